"""A jump term bound to one solve."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._noise.generator import Generator
from .._noise.streams import Stream
from .._tracing.graph import Table
from .._tracing.symbols import from_entries
from .._tracing.tables import Times
from .._tracing.trace import current
from .jump import JumpTerm
from .setting import Point, Setting, as_flat, as_real, as_scalar

_MARK = "A measure's mark"


class JumpSource:
    """The rate, the marks and the effect of one jump term. Marks are flat arrays of floats.

    Attributes
    ----------
    times
        The jump times, if they are scheduled.
    varies
        Whether the rate may change along a path.
    """

    def __init__(self, term: JumpTerm, setting: Setting, t0: float, t1: float) -> None:
        schedule = term.measure._schedule(t0, t1)
        self.times = None if schedule is None else Times(schedule.times)
        self.varies = False
        self._values: Table | None = None
        if schedule is None:
            self.rate = setting.bind_state_function(
                term.measure.intensity, lambda rate: as_scalar("A jump rate", rate)
            )
            graph = self.rate.graph
            self.varies = not graph or graph.reads(0) or graph.reads(1)
        if schedule is None or schedule.values is None:
            marks = self._bind_marks(term, setting)
        else:
            marks = self._use_values(schedule.values, len(setting.points))

        def invoke(gamma: Any, args: Any, t: Any, y: Any, mark: Any) -> Any:
            change = gamma(t, setting.shaped(y), self._shaped(mark), args)
            return setting.like_state("The jump coefficient gamma", change)

        points = [(t, y, z, row) for (t, y, row), z in zip(setting.points, marks, strict=True)]
        try:
            points = setting.first_result(term.gamma, invoke, points, certain=False)[1]
        except ValueError as error:
            if schedule is not None and schedule.values is None and self.mark_shape:
                error.add_note(
                    f"Every scheduled jump gets a mark of shape {self.mark_shape}. "
                    "To give each time a mark of its own, pass values= in place of marks."
                )
            raise
        self.change = setting.bind(term.gamma, invoke, points)

    def _shaped(self, mark: Any) -> Any:
        """A mark as `gamma` gets it. Whole marks stay ints, to serve as indices."""
        mark = mark.reshape(self.mark_shape).copy()
        if self._whole and not current() and (np.abs(mark) < 2**53).all() and not (mark % 1).any():
            mark = mark.astype(np.int64)
        return mark[()]

    def _use_values(self, values: Any, count: int) -> list[Any]:
        self.mark_shape, self._whole = values.shape[1:], values.dtype.kind == "i"
        rows = values if len(values) else np.zeros((1, *self.mark_shape))
        self._values = Table(rows)
        return [rows[k % len(rows)].ravel().astype(np.float64) for k in range(count)]

    def _bind_marks(self, term: JumpTerm, setting: Setting) -> list[Any]:
        def draw(mark: Any, args: Any, t: Any, y: Any, *words: Any) -> Any:
            return mark(t, setting.shaped(y), Generator(Stream(*words)), args)

        def invoke(*inputs: Any) -> Any:
            shape = self.mark_shape
            return as_flat(_MARK, draw(*inputs), shape, f"shape {shape} every time")

        words = np.arange(1, 3 * len(setting.points) + 1, dtype=np.uint64) * 0x9E3779B97F4A7C15
        seeds = words.reshape(-1, 3)
        points: list[Point] = [
            (t, y, *seed, row) for (t, y, row), seed in zip(setting.points, seeds, strict=True)
        ]
        first, points = setting.first_result(term.measure.mark, draw, points, certain=False)
        mark = as_real(_MARK, first)
        self.mark_shape, self._whole = mark.shape, np.asarray(first).dtype.kind in "iu"
        self._draw = setting.bind(term.measure.mark, invoke, points)
        return [mark.ravel()] * len(points)

    def mark(self, t: Any, y: Any, row: Any, number: Any, stream: Stream) -> Any:
        """The mark of this term's jump `number`, counted from 0."""
        if self._values is not None:
            size = math.prod(self.mark_shape)
            return from_entries([self._values.at(number * size + k) for k in range(size)])
        # A stream for each mark: however much one draws, the later times and marks stay the same.
        return self._draw(t, y, stream.word(), stream.word(), stream.word(), row)
