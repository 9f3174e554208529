from __future__ import annotations

from typing import Any, final

import attrs

from .. import _checks
from .._noise.noise import Noise
from .._terms.sde import SDE
from .base import OneStepMap, Wrapper, checked_map
from .milstein import Milstein
from .newton import backward_step


@attrs.frozen
class SplitStep(Wrapper):
    """Solves x = y + h f(x), then applies `inner` from x without the drift.

    After Beyn, Isaak and Kruse (2017). It needs h L < 1, for the drift's one-sided Lipschitz
    constant L. Newton's method uses automatic Jacobians, and a step for which it finds no solution
    fails the path with `Result.NOT_CONVERGED`.

    Examples
    --------
    >>> sj.SplitStep(sj.Euler())
    SplitStep(inner=Euler())
    """

    inner: OneStepMap = _checks.field(checked_map)

    @property
    def strong_order(self) -> float:
        return min(self.inner.strong_order, 1.0)

    def step(self, sde: SDE, t: Any, y: Any, noise: Noise) -> Any:
        x = backward_step(sde, t + noise.h, y, noise.h)
        return self.inner.step(sde._without_drift(), t, x, noise)


@final
@attrs.frozen
class SplitStepBackwardMilstein(SplitStep):
    """`SplitStep` around `Milstein`.

    Examples
    --------
    >>> solver = sj.JumpAdaptedSolver(sj.SplitStepBackwardMilstein(), sj.UniformGrid(0.01))
    """

    inner: OneStepMap = attrs.field(default=Milstein(), init=False, repr=False)
