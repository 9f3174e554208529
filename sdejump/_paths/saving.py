"""Saving a path's values at given times, which never changes the path."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._noise.areas.base import AreaPlan
from .._noise.noise import Noise, NoiseSource
from .._noise.streams import Streams
from .._tracing.control import when, while_loop
from .._tracing.failures import fail
from .._tracing.program import PathIO
from .._tracing.scalars import all_finite, negate
from .barriers import Spot
from .motion import Known
from .problem import Problem
from .watch import Watch


class Cursor(NamedTuple):
    """The next save: its position, and its time or infinity."""

    index: Any
    time: Any


class Step(NamedTuple):
    """A step that has been taken, with its continuous form and its events' levels at both ends."""

    start: Spot
    end: Spot
    w: Any
    form: Callable[[Noise], Any]
    levels: tuple[Any, Any]


class Saver:
    """Writes one path's row of saved values."""

    def __init__(
        self,
        problem: Problem,
        io: PathIO,
        output: str,
        row: Any,
        streams: Streams,
        areas: AreaPlan,
        watch: Watch | None,
    ) -> None:
        self._problem, self._io, self._output, self._row, self._watch = (
            problem,
            io,
            output,
            row,
            watch,
        )
        self._inside = bool(((problem.ts > problem.t0) & (problem.ts < problem.t1)).any())
        if self._inside:
            self._source = NoiseSource(streams, "save", problem.motion.m, areas)
            self._trials = streams.open("save trials") if watch else None

    def _cursor(self, index: Any) -> Cursor:
        return Cursor(index, self._problem.save_times.at(index))

    def first(self) -> Cursor:
        return self._cursor(0.0)

    def _write(self, cursor: Cursor, value: Any) -> Cursor:
        self._io.write(self._output, cursor.index * self._problem.saved_size, value)
        return self._cursor(cursor.index + 1)

    def _save(self, cursor: Cursor, t: Any, y: Any) -> Cursor:
        return self._write(cursor, self._problem.saved_value(t, y, self._row))

    def at_start(self, cursor: Cursor, t0: Any, y: Any) -> Cursor:
        if self._problem.t0 not in self._problem.ts[:1]:
            return cursor
        return while_loop(lambda c: c.time <= t0, lambda c: self._save(c, t0, y), cursor)

    def during(self, cursor: Cursor, step: Step, until: Callable[[], Any]) -> Cursor:
        """Save from the step's start up to `until()`. The end's own save waits for its jumps."""
        if not self._inside:
            return cursor

        def save(state: tuple[Cursor, Spot]) -> tuple[Cursor, Spot]:
            cursor, last = state
            spot = when(cursor.time > last.t, lambda x: self._visit(step, x, cursor.time), last)
            return self._save(cursor, spot.t, spot.y), spot

        def save_all(cursor: Cursor) -> Cursor:
            end = until()
            return while_loop(lambda x: x[0].time < end, save, (cursor, step.start))[0]

        return when(cursor.time < step.end.t, save_all, cursor)

    def _visit(self, step: Step, last: Spot, s: Any) -> Spot:
        """The path at `s`. With events, it is drawn given that it has not stopped by then."""

        def draw() -> Any:
            left, right = Known(last.t, last.dw), Known(step.end.t, step.end.dw)
            normals = self._source.normals()
            return self._problem.motion.between(self._io, step.w, left, right, s, normals)

        def place(dw: Any) -> Spot:
            y = step.form(self._source.noise(s - step.start.t, dw))
            fail(negate(all_finite(y)), "the state became NaN or infinite at a save", "NONFINITE")
            return Spot(s, y, dw)

        if self._watch is None or self._trials is None:
            return place(draw())
        spots = (step.start, last, step.end)
        return self._watch.survivor(spots, step.levels, s, draw, place, self._trials)

    def rest(self, cursor: Cursor, t: Any, y: Any, failed: Any) -> Cursor:
        """Hold the last state for all later saves; after a failure, only for those up to `t`."""

        def hold(cursor: Cursor) -> Cursor:
            value = self._problem.saved_value(t, y, self._row)
            return while_loop(due, lambda c: self._write(c, value), cursor)

        def due(cursor: Cursor) -> Any:
            return self._pending(cursor) & (negate(failed) | (cursor.time <= t))

        return when(due(cursor), hold, cursor)

    def blank(self, cursor: Cursor) -> None:
        nothing = np.full(self._problem.saved_size, np.nan)
        while_loop(self._pending, lambda c: self._write(c, nothing), cursor)

    def _pending(self, cursor: Cursor) -> Any:
        return cursor.index < len(self._problem.ts)
