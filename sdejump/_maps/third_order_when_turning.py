from __future__ import annotations

from typing import Any, final

import attrs
import numpy as np

from .._noise.noise import Noise
from .._terms.sde import SDE
from .._tracing.control import attempt, when
from .._tracing.scalars import all_finite, choose
from .base import OneStepMap, Wrapper
from .couplings import Couplings


@final
@attrs.frozen
class ThirdOrderWhenTurning(Wrapper):
    """`inner`, with its h f replaced by a Runge-Kutta step wherever the drift oscillates.

    Euler's step spirals outwards at any length. Where the frequency grows with the state, as in a
    quartic well, that outruns the damping and the path blows up. A third-order one spirals in.
    """

    inner: OneStepMap

    @property
    def strong_order(self) -> float:
        return self.inner.strong_order

    def step(self, sde: SDE, t: Any, y: Any, noise: Noise) -> Any:
        def corrected(end: Any) -> Any:
            # Time stands still, since at the step's end a coefficient may already have jumped.
            h, first = noise.h, sde.drift(t, y)
            second = sde.drift(t, y + h * first)
            third = sde.drift(t, y + h / 4 * (first + second))
            change = h / 6 * ((second - first) + 4 * (third - first))
            return choose(all_finite(change), end + change, end)

        def if_defined(end: Any) -> Any:
            """A stage may lie beyond a wall, where the drift need not be defined."""
            with np.errstate(all="ignore"):
                return attempt(corrected, end, lambda same, code: same)

        end = self.inner.step(sde, t, y, noise)
        if len(y) == 1:
            return end
        return when(Couplings.of(sde, *sde._sparse_drift_jacobian(t, y)).turns(), if_defined, end)
