from __future__ import annotations

from typing import Any, final

import attrs

from .._noise.noise import Noise
from .._terms.sde import SDE
from .._tracing.control import cond
from .base import OneStepMap, Wrapper
from .split_step import SplitStep

_STABLE = 0.25


@final
@attrs.frozen
class ImplicitWhenStiff(Wrapper):
    """`SplitStep(inner)` where the drift is too fast for the step, and `inner` itself elsewhere.

    A backstop also takes steps that a jump made short. These need no implicit solve, which under
    a discontinuous drift may have no solution.
    """

    inner: OneStepMap

    @property
    def strong_order(self) -> float:
        return min(self.inner.strong_order, 1.0)

    def step(self, sde: SDE, t: Any, y: Any, noise: Noise) -> Any:
        stiff = noise.h * sde._drift_rate(t, y) > _STABLE
        return cond(stiff, SplitStep(self.inner).step, self.inner.step, sde, t, y, noise, rare=True)
