from __future__ import annotations

import math
from typing import Any, final

import attrs
import numpy as np

from .. import _checks
from .._errors import warn_caller
from .base import JumpMeasure, Schedule
from .marks import Sampler, fixed_marks, marks_key, sampler_for


@final
@attrs.frozen
class ScheduledJumps(JumpMeasure):
    """Jumps at known times, such as dividends or doses.

    Those in ``(t0, t1]`` fire, so solves can be chained. One at `t0` itself gets a warning,
    as does one that misses `t1` by a rounding error.

    Parameters
    ----------
    times : array_like, shape (n,)
        In any order. Jumps at one time fire in the order given.
    marks : array_like, distribution or callable
        As for `CompoundPoisson`: an array is one vector mark, which every jump gets.
    values : array_like, shape (n, ...), optional
        The mark for each time, in place of `marks`.

    Examples
    --------
    >>> doses = sj.JumpTerm(lambda t, y, z, args: z, sj.ScheduledJumps([1, 2], values=[5, 3]))
    >>> float(sj.solve(doses, sj.robust_milstein(1.0), 0, 2, 0.0).ys[-1])
    8.0
    """

    times: Any = _checks.array_field(_checks.times, ordered=False)
    marks: Any = attrs.field(default=1.0, eq=marks_key)
    values: Any = _checks.array_field(_checks.optional(fixed_marks), default=None, kw_only=True)
    _draw: Sampler = attrs.field(init=False, repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        if self.values is not None and self.values.shape[:1] != self.times.shape:
            raise ValueError(
                f"values must have one row for each of the {len(self.times)} times, but has "
                f"shape {self.values.shape}. For one mark at every time, use marks=."
            )
        object.__setattr__(self, "_draw", sampler_for(self.marks))

    def intensity(self, t: Any, y: Any, args: Any) -> Any:
        return 0.0

    def mark(self, t: Any, y: Any, rng: Any, args: Any) -> Any:
        return self._draw(t, y, rng, args)

    def _schedule(self, t0: float, t1: float) -> Schedule:
        if t0 in self.times:
            warn_caller(
                f"The jump scheduled at t0={t0} does not fire: only those in (t0, t1] do. "
                "Add it to y0, unless an earlier solve has applied it."
            )
        rounding = max(1e-12 * (t1 - t0), 4 * math.ulp(t1))
        if (late := self.times[(self.times > t1) & (self.times <= t1 + rounding)]).size:
            warn_caller(
                f"The jump scheduled at {late[0]} does not fire: it is just after t1={t1}. "
                "If it is meant for t1, round the times, or make them with np.linspace."
            )
        order = np.argsort(self.times, kind="stable")
        due = order[(self.times[order] > t0) & (self.times[order] <= t1)]
        return Schedule(self.times[due], None if self.values is None else self.values[due])
