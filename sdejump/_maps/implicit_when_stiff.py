from __future__ import annotations

from typing import Any, final

import attrs

from .._noise.noise import Noise
from .._terms.sde import SDE
from .._tracing.control import cond
from .base import OneStepMap, Wrapper
from .stiff_flow import follow_drift

# Far below the limit of stability, so that `inner` cannot pump up an oscillation either.
_SLOW = 0.01


@final
@attrs.frozen
class ImplicitWhenStiff(Wrapper):
    """A split step where the drift is fast for the step, and `inner` itself elsewhere.

    The split step follows the drift implicitly, and then applies `inner` without the drift. A
    backstop also takes steps that a jump or the noise made short, and most need none of that.
    """

    inner: OneStepMap

    @property
    def strong_order(self) -> float:
        return min(self.inner.strong_order, 1.0)

    def step(self, sde: SDE, t: Any, y: Any, noise: Noise) -> Any:
        def split() -> Any:
            return self.inner.step(sde._without_drift(), t, follow_drift(sde, t, y, noise.h), noise)

        rate = sde._drift_rate(t, y)
        ahead = sde._drift_rate_ahead(t, y, noise.h, rate)
        stiff = rate.exceeds(_SLOW, noise.h) | ahead.exceeds(_SLOW, noise.h)
        return cond(stiff, split, lambda: self.inner.step(sde, t, y, noise), rare=True)
