from __future__ import annotations

from typing import Any, final

import attrs
import numpy as np

from .._noise.noise import Noise
from .._terms.sde import SDE
from .base import OneStepMap


def last_moment(t: Any, h: Any) -> Any:
    """t + h, less a rounding error: never past t1, and before a coefficient's jump at a stop."""
    return np.maximum(t, t + h - 2.0**-51 * (abs(t) + h))


@final
@attrs.frozen
class SRA1(OneStepMap):
    """Rößler's (2010) Runge-Kutta map of strong order 1.5 for additive noise.

    g may be any matrix and depend on t, but not on y. With U = I_(1,0), the step is::

        ỹ = y + ¾ h f(t, y) + (3/2) g(t + h) U/h
        y + h (f(t, y) + 2 f(t + ¾h, ỹ))/3 + g(t + h) (ΔW - U/h) + g(t) U/h

    The order needs a drift with two derivatives. The map is explicit, so for superlinear drift
    use `PathBounded`, with ``Projected(SRA1())`` as the backstop.

    Examples
    --------
    >>> solver = sj.JumpAdaptedSolver(sj.SRA1(), sj.PathBounded(2**-4), sj.Projected(sj.SRA1()))
    >>> p = sj.problems.paper_additive()
    >>> sol = sj.solve(p.terms, solver, p.t0, p.t1, p.y0, paths=100_000, rng=0)
    >>> round(float(sol.ys.mean()), 2)
    0.54
    """

    strong_order = 1.5
    noise_types = frozenset({"additive"})

    def step(self, sde: SDE, t: Any, y: Any, noise: Noise) -> Any:
        h, end = noise.h, last_moment(t, noise.h)
        mean_w, f = noise.space_time * (1 / h), sde.drift(t, y)
        stage = y + 0.75 * h * f + sde.diffusion_prod(end, y, 1.5 * mean_w)
        kick = sde.diffusion_prod(end, y, noise.dw - mean_w) + sde.diffusion_prod(t, y, mean_w)
        return y + h * (1 / 3) * (f + 2 * sde.drift(t + 0.75 * h, stage)) + kick
