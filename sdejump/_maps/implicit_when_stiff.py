from __future__ import annotations

from typing import Any, final

import attrs
import numpy as np

from .._noise.noise import Noise
from .._terms.sde import SDE
from .._tracing.control import cond
from .._tracing.failures import warn
from .base import OneStepMap, Wrapper
from .couplings import Couplings
from .stiff_flow import follow_drift

# Far below the limit of stability, so that `inner` cannot pump up an oscillation either.
_SLOW = 0.01
_UNRESOLVED = 3.0  # relaxations in a step; a drift that comes in from afar stays below this
_UNDAMPED = (
    "a noisy entry relaxes faster than the shortest step, h_max/128, so its spread is too large. "
    "If that entry matters, lower h_max until stats['num_backstop_steps'] is a small share."
)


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
            flowed = follow_drift(sde, t, y, noise.h)
            end = self.inner.step(sde._without_drift(), t, flowed, noise)
            decay = -noise.h * Couplings.of(sde, *sde._sparse_drift_jacobian(t, y)).own
            # On the way in from a large start the drift outdoes the noise, and little is lost.
            noisy = np.abs(end - flowed) > np.abs(flowed - y)
            warn(np.any((decay > _UNRESOLVED) & noisy), RuntimeWarning, _UNDAMPED)
            return end

        rate = sde._drift_rate(t, y)
        ahead = sde._drift_rate_ahead(t, y, noise.h, rate)
        stiff = rate.exceeds(_SLOW, noise.h) | ahead.exceeds(_SLOW, noise.h)
        return cond(stiff, split, lambda: self.inner.step(sde, t, y, noise), rare=True)
