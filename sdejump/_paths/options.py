"""What a user may say about a solve, beside the equation and the solver."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, final

import attrs
import numpy as np

from .. import _checks


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, but got {value!r}. Times go in ts=[...].")
    return bool(value)


def _rows(name: str, value: Any) -> Any:
    rows = _checks.real_array(f"PerPath's {name}", value, allow_inf=True, allow_nan=True)
    if not rows.ndim or not len(rows):
        raise ValueError(f"PerPath needs one row for each path, but got {_checks.show(value)}.")
    if np.asarray(value).dtype.kind in "iub":
        rows = np.array(value)
        rows.flags.writeable = False
    return rows


@final
@attrs.frozen
class PerPath:
    """Marks a leading path axis, on `y0`, on `args` or on a value inside `args`.

    Row k belongs to the k-th path asked for.

    Examples
    --------
    >>> decay = sj.DriftTerm(lambda t, y, args: -args["k"] * y)
    >>> sweep = {"k": sj.PerPath([1.0, 2.0, 3.0])}
    >>> sj.solve(decay, sj.robust_milstein(1e-4), 0, 1, 1.0, sweep).ys[:, -1].round(2)
    array([0.37, 0.14, 0.05])
    """

    values: Any = _checks.array_field(_rows)


@final
@attrs.frozen(kw_only=True)
class SaveAt:
    """What to keep of each path. Saving never changes the path.

    Between nodes, values follow the scheme's continuous form, with W from the Brownian bridge. At a
    jump time, the value is the one after the jump.

    Parameters
    ----------
    t0, t1 : bool
        Save at the start, or at the end.
    ts : array_like, shape (n,), optional
        Sorted times in ``[t0, t1]``. They come after `t0`'s save and before `t1`'s.
    steps : bool
        Keep every node and jump, in `Solution.trajectories`.
    fn : callable, optional
        ``fn(t, y, args)`` is saved in place of `y`.

    Examples
    --------
    >>> saveat = sj.SaveAt(ts=[0.25, 0.5], t1=True, fn=lambda t, y, args: y**2)
    >>> noise = sj.DiffusionTerm(lambda t, y, args: 1)
    >>> sj.solve(noise, sj.robust_milstein(0.1), 0, 1, 0.0, paths=10, saveat=saveat).ys.shape
    (10, 3)
    """

    t0: bool = _checks.field(_flag, default=False)
    t1: bool = _checks.field(_flag, default=False)
    ts: Any = _checks.array_field(_checks.optional(_checks.times), default=None, allow_inf=True)
    steps: bool = _checks.field(_flag, default=False)
    fn: Callable[[Any, Any, Any], Any] | None = _checks.field(
        _checks.optional(_checks.function), "t, y, args", default=None
    )

    def _times(self, t0: float, t1: float) -> Any:
        if not (self.t0 or self.t1 or self.steps) and self.ts is None:
            raise ValueError(f"saveat={self!r} saves nothing. Add t1=True, ts=[...] or steps=True.")
        ts = np.zeros(0) if self.ts is None else self.ts
        if (outside := ts[(ts < t0) | (ts > t1)]).size:
            raise ValueError(
                f"ts must lie in [t0, t1] = [{t0}, {t1}], but holds {outside[0]}. "
                "Leave it out, or lengthen the solve."
            )
        return np.concatenate([[t0] * self.t0, ts, [t1] * self.t1])


@final
@attrs.frozen
class Event:
    """Stops a path where ``cond_fn(t, y, args)`` changes sign. A zero at `t0` is no event.

    Crossings inside a step are found too, with the Brownian bridge's probability. A continuous
    crossing leaves the state on the barrier; a jump across it leaves the state where it landed.

    Parameters
    ----------
    cond_fn : callable
        Returns a scalar that is zero on the barrier, and smooth near it.
    direction : {None, "up", "down"}
        Whether to stop only where it rises, or only where it falls.

    Examples
    --------
    >>> rise = sj.DriftTerm(lambda t, y, args: 2.0)
    >>> event = sj.Event(lambda t, y, args: y - 1, direction="up")
    >>> sj.solve(rise, sj.robust_milstein(0.3), 0, np.inf, 0.0, event=event).event_times.round(9)
    np.float64(0.5)
    """

    cond_fn: Callable[[Any, Any, Any], Any] = _checks.field(_checks.function, "t, y, args")
    direction: Literal["up", "down"] | None = _checks.field(
        _checks.one_of, (None, "up", "down"), default=None
    )


def _pins(name: str, value: Any) -> Any:
    if isinstance(value, PerPath):
        return PerPath(_checks.real_array(name, value.values))
    return _checks.real_array(name, value)


@final
@attrs.frozen
class BrownianPath:
    """Pins W at given times. Between them it is a Brownian bridge, and after them it is free.

    Lévy areas and `noise.space_time` are not pinned: they are drawn given each step's increment.

    Parameters
    ----------
    ts : array_like, shape (n,)
        Sorted times, which may repeat. If all come after `t0`, W starts from 0 there.
    ws : array_like or PerPath, shape (n,) or (n, m)
        W itself, not its increments.

    Examples
    --------
    >>> given = sj.BrownianPath([0, 0.5, 1], [0, 0.3, 0.2])
    >>> growth, solver = sj.DiffusionTerm(lambda t, y, args: y), sj.FixedGridSolver(sj.Euler(), 0.5)
    >>> sj.solve(growth, solver, 0, 1, 1.0, brownian=given).ys
    array([1.17])
    """

    ts: Any = _checks.array_field(_checks.times)
    ws: Any = _checks.array_field(_pins)

    def __attrs_post_init__(self) -> None:
        rows = self.ws.values if isinstance(self.ws, PerPath) else self.ws[None]
        n = len(self.ts)
        if not n or rows.shape[1:2] != (n,) or rows.ndim > 3:
            raise ValueError(
                f"ws must have shape ({n},) or ({n}, m) for {n} times, but has {rows.shape[1:]}. "
                "Pass W itself at one or more times, with sj.PerPath(ws) if it has a path axis."
            )
        for k in np.flatnonzero(np.diff(self.ts) == 0):
            if (rows[:, k] != rows[:, k + 1]).any():
                raise ValueError(f"ws has two values at the time {self.ts[k]}. W does not jump.")
