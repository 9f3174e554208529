from __future__ import annotations

from typing import Any, final

import attrs
import numpy as np

from .._noise.noise import Noise
from .._terms.sde import SDE
from .base import OneStepMap
from .sra1 import last_moment

# For each stage, the weights of ΔW, I_11/√h, U/h and I_111/h.
_WEIGHTS = (
    (-1, -1, 2, -2),
    (4 / 3, 4 / 3, -4 / 3, 5 / 3),
    (2 / 3, -1 / 3, -2 / 3, -2 / 3),
    (0, 0, 0, 1),
)


@final
@attrs.frozen
class SRIW1(OneStepMap):
    """Rößler's (2010) Runge-Kutta map of strong order 1.5 for scalar or decoupled noise.

    Scalar noise is one Brownian motion, for a state of any size. Decoupled noise gives each entry
    at most one, of its own, with g_i depending on t and y_i alone. With f = f(t, y) and
    U = I_(1,0), the step is::

        g1 = g(t, y)
        g2 = g(t + h/4, y + h f/4 + √h g1/2)
        g3 = g(t + h, y + h f - √h g1)
        g4 = g(t + h/4, y + h f/4 + √h (-5 g1 + 3 g2 + g3/2))
        ỹ = y + ¾ h f + (3/2) g1 U/h
        y + h (f + 2 f(t + ¾h, ỹ))/3 + Σ g_k (a_k ΔW + b_k I_11/√h + c_k U/h + d_k I_111/h)

    The order needs smooth coefficients, and g must be defined within a few √h g of the path. The
    map is explicit, so for superlinear drift use `PathBounded`, with ``Projected(SRIW1())`` as
    the backstop.

    Examples
    --------
    >>> solver = sj.JumpAdaptedSolver(sj.SRIW1(), sj.PathBounded(2**-4), sj.Projected(sj.SRIW1()))
    >>> p = sj.problems.paper_multiplicative()
    >>> sol = sj.solve(p.terms, solver, p.t0, p.t1, p.y0, paths=100_000, rng=0)
    >>> round(float(sol.ys.mean()), 2)
    0.55
    """

    strong_order = 1.5
    noise_types = frozenset({"scalar", "decoupled"})

    def step(self, sde: SDE, t: Any, y: Any, noise: Noise) -> Any:
        h, dw, f = noise.h, noise.dw, sde.drift(t, y)
        root, per_h = np.sqrt(h), 1 / h

        def spread(t: Any, y: Any) -> Any:
            """√h g as a vector: no row of g has more than one entry."""
            return sde.diffusion_prod(t, y, root * np.ones(len(dw)))

        first = spread(t, y)
        second = (t + h / 4, y + h / 4 * f + first / 2)
        third = (last_moment(t, h), y + h * f - first)
        fourth = (t + h / 4, y + h / 4 * f - 5 * first + 3 * spread(*second) + spread(*third) / 2)

        mean_w = noise.space_time * per_h
        double, triple = (dw * dw - h) * (root * per_h / 2), dw * (dw * dw * (per_h / 6) - 0.5)
        kick = sum(
            sde.diffusion_prod(*point, a * dw + b * double + c * mean_w + d * triple)
            for point, (a, b, c, d) in zip(((t, y), second, third, fourth), _WEIGHTS, strict=True)
        )
        stage = y + 0.75 * h * f + sde.diffusion_prod(t, y, 1.5 * mean_w)
        return y + h * (1 / 3) * (f + 2 * sde.drift(t + 0.75 * h, stage)) + kick
