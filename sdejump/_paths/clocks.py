"""When each jump term fires next.

A random clock runs down an Exp(1) draw at its current rate, so no bound on the rate is needed.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._noise.streams import Streams
from .._terms.jump_source import JumpSource
from .._tracing.failures import fail
from .._tracing.scalars import choose, greater, negate

_TINY = 1e-300


class Clock(NamedTuple):
    due: Any = np.inf
    fired: Any = 0.0
    rate: Any = 0.0
    since: Any = 0.0  # when `rate` was set
    left: Any = 0.0  # what was left of the draw then


def after(clock: Clock, t: Any) -> Clock:
    """The clock, with a jump that only rounding put at `t` moved just past it."""
    return clock._replace(due=greater(clock.due, t + (2.0**-52 * abs(t) + _TINY)))


class JumpTimer:
    """One jump term on one path."""

    def __init__(self, source: JumpSource, position: int, streams: Streams, row: Any) -> None:
        self.source, self._position, self._row = source, position, row
        self._stream = streams.open(f"jump term {position}")

    def _rate(self, t: Any, y: Any) -> Any:
        rate = self.source.rate(t, y, self._row)
        fail(
            negate((rate >= 0) & (rate < np.inf)),
            f"the rate of jump term {self._position} is negative, infinite or NaN. Keep it at "
            "zero or more, as with np.maximum(rate, 0)",
            "BAD_RATE",
        )
        return abs(rate)  # a rate of -0.0 would put the jump at minus infinity

    def first(self, t0: Any, y: Any) -> Clock:
        """The clock at the start. Rounding would distort waits of only a few ulps."""
        if not self.source.times:
            fail(
                self._rate(t0, y) * abs(t0) > 2.0**50,
                f"jump term {self._position} fires too often for the spacing of floating-point "
                "times here. Shift time so that t0 is near 0",
                "STALLED",
            )
        return after(self.wind(t0, y, 0.0), t0)

    def wind(self, t: Any, y: Any, fired: Any) -> Clock:
        """The clock from `t` on, once it has fired this often."""
        if self.source.times:
            return Clock(self.source.times.at(fired), fired)
        rate, draw = self._rate(t, y), self._stream.exponential()
        if not self.source.varies:
            return Clock(t + draw / rate, fired)
        return Clock(t + draw / rate, fired, rate, t, draw)

    def adjust(self, clock: Clock, t: Any, y: Any) -> Clock:
        """Go on from `t` at the rate there. An unchanged rate leaves the clock exactly as it is."""
        if not self.source.varies:
            return clock
        rate = self._rate(t, y)
        left = greater(clock.left - clock.rate * (t - clock.since), _TINY)
        new = Clock(t + left / rate, clock.fired, rate, t, left)
        return Clock(*(choose(rate == clock.rate, a, b) for a, b in zip(clock, new, strict=True)))

    def jump(self, clock: Clock, y: Any) -> tuple[Any, Any]:
        """The mark of the jump that is due, and the change that it makes."""
        mark = self.source.mark(clock.due, y, self._row, clock.fired, self._stream)
        return mark, self.source.change(clock.due, y, mark, self._row)
