from __future__ import annotations

from typing import Any

import numpy as np

from .. import _checks
from .._measures.compound_poisson import CompoundPoisson
from .._terms.diffusion import DiffusionTerm
from .._terms.drift import DriftTerm
from .._terms.jump import JumpTerm
from ._base import Problem


def ginzburg_landau(
    *,
    a: float = 1.0,
    b: float = 1.0,
    sigma: float = 0.5,
    rate: float = 2.0,
    jump_sigma: float = 0.1,
    y0: float = 1.0,
    t1: float = 1.0,
) -> Problem:
    """dX = (aX - bX³) dt + σ X dW + z X dN, with z ~ N(0, `jump_sigma`²).

    The solution is X = y0 E / sqrt(1 + 2b y0² ∫E² dt), where E = exp((a - σ²/2) t + σW) Π(1 + z).
    `exact` takes that integral by the trapezoidal rule on the trajectory's nodes, with an error of
    order 1 in its step. So give it a fine trajectory, such as the finest from `solve_coupled`.

    Examples
    --------
    >>> p = sj.problems.ginzburg_landau()
    >>> every = sj.SaveAt(steps=True)
    >>> sol = sj.solve(p.terms, sj.robust_milstein(1e-4), p.t0, p.t1, p.y0, rng=0, saveat=every)
    >>> path = sol.trajectories[0]
    >>> bool(abs(path.ys[-1] - p.exact(path)) < 1e-3)
    True
    """
    a, sigma, y0 = _checks.real("a", a), _checks.real("sigma", sigma), _checks.real("y0", y0)
    b = _checks.above("b", b, or_equal=True)
    spread = _checks.above("jump_sigma", jump_sigma, or_equal=True)
    measure = CompoundPoisson(rate, lambda t, y, rng, args: rng.normal(0.0, spread))

    def exact(trajectory: Any) -> Any:
        ts, factors = trajectory.ts, np.cumprod([1.0, *(1 + trajectory.marks)])
        exponent = (a - sigma**2 / 2) * (ts - ts[0]) + sigma * trajectory.ws[:, 0]
        top = exponent.max()  # taken out, so that nothing overflows on a long span
        smooth = np.exp(exponent - top)
        jumped = factors[np.searchsorted(trajectory.jump_times, ts[:-1], "right")]
        twice_integral = np.sum(np.diff(ts) * jumped**2 * (smooth[:-1] ** 2 + smooth[1:] ** 2))
        size = np.hypot(np.exp(-top), y0 * np.sqrt(b * twice_integral))
        return y0 * smooth[-1] * factors[-1] / size

    terms = (
        DriftTerm(lambda t, y, args: a * y - b * y**3)
        + DiffusionTerm(lambda t, y, args: sigma * y)
        + JumpTerm(lambda t, y, z, args: z * y, measure)
    )
    return Problem(terms=terms, t1=_checks.above("t1", t1), y0=y0, exact=exact)
