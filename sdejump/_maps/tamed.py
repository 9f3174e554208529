from __future__ import annotations

from typing import Any, final

import attrs
import numpy as np

from .. import _checks
from .._noise.noise import Noise
from .._terms.sde import SDE
from .base import OneStepMap, Wrapper, checked_map
from .milstein import Milstein


@attrs.frozen
class Tamed(Wrapper):
    """Divides the change that `inner` makes by 1 + h (‖y‖/scale)^(2(degree - 1)).

    After Kumar and Sabanis (2019). It nearly freezes large states, so it is a poor backstop.

    Parameters
    ----------
    inner : OneStepMap
    degree : float
        The drift's polynomial degree.
    scale : float
        The state's usual size.

    Examples
    --------
    >>> sj.Tamed(sj.Euler(), degree=5)
    Tamed(inner=Euler(), degree=5.0, scale=1.0)
    """

    inner: OneStepMap = _checks.field(checked_map)
    degree: float = _checks.field(_checks.above, 1, or_equal=True, default=3)
    scale: float = _checks.field(_checks.above, default=1.0)

    @property
    def strong_order(self) -> float:
        return min(self.inner.strong_order, 1.0)

    def step(self, sde: SDE, t: Any, y: Any, noise: Noise) -> Any:
        change = self.inner.step(sde, t, y.copy(), noise) - y
        return y + change / (1 + noise.h * np.sum((y / self.scale) ** 2) ** (self.degree - 1))


@final
@attrs.frozen
class TamedMilstein(Tamed):
    """`Tamed` around `Milstein`.

    Examples
    --------
    >>> sj.TamedMilstein()
    TamedMilstein(degree=3.0, scale=1.0)
    """

    inner: OneStepMap = attrs.field(default=Milstein(), init=False, repr=False)
