from __future__ import annotations

from typing import Any, final

import attrs

from .. import _checks
from .base import JumpMeasure
from .marks import Sampler, marks_key, sampler_for


def _rate(name: str, value: Any) -> Any:
    if callable(value):
        return _checks.function(name, value, "t, y, args")
    return _checks.above(name, value, or_equal=True)


@final
@attrs.frozen
class CompoundPoisson(JumpMeasure):
    """Jumps at a given rate, each with a mark of its own.

    Parameters
    ----------
    rate : float or callable
        Jumps in unit time: a number, or ``rate(t, y, args)``. A rate that changes only at jumps is
        followed exactly, and any other with weak order 1.
    marks : array_like, distribution or callable
        A constant, a `scipy.stats` distribution, or ``marks(t, y, rng, args)``.

    Examples
    --------
    >>> import scipy.stats
    >>> shocks = sj.CompoundPoisson(rate=2.0, marks=scipy.stats.norm(0, 0.1))
    >>> deaths = sj.CompoundPoisson(rate=lambda t, y, args: 0.5 * y, marks=-1)
    """

    rate: Any = _checks.field(_rate)
    marks: Any = attrs.field(default=1.0, eq=marks_key)
    _draw: Sampler = attrs.field(init=False, repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "_draw", sampler_for(self.marks))

    def intensity(self, t: Any, y: Any, args: Any) -> Any:
        return self.rate(t, y, args) if callable(self.rate) else self.rate

    def mark(self, t: Any, y: Any, rng: Any, args: Any) -> Any:
        return self._draw(t, y, rng, args)
