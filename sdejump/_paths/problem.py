"""Everything about a solve but its solvers, checked and bound to the current trace."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._terms.base import Term, basic_terms
from .._terms.equation import Equation
from .._terms.reflection import ReflectionTerm, Walls
from .._terms.setting import Point, Setting, as_flat
from .._tracing.graph import parameter
from .._tracing.program import PathIO
from .._tracing.symbols import entries_of, from_entries
from .._tracing.tables import Times
from .._tracing.trace import current
from .._tracing.trees import map_leaves
from .._tracing.user_code.arguments import Arguments, Columns
from .barriers import Barrier
from .motion import PINS, Motion, PinnedMotion
from .options import BrownianPath, Event, PerPath, SaveAt

STARTS, ROWS = "y0", "args"  # the inputs that differ by path


class Request(NamedTuple):
    """The arguments of `solve` that describe the problem, as the user gave them."""

    terms: Term
    t0: float
    t1: float
    y0: Any
    args: Any = None
    saveat: SaveAt = SaveAt(t1=True)
    event: Event | Sequence[Event] | None = None
    brownian: BrownianPath | None = None
    max_steps: int = 10**8


def _events(event: Any) -> list[Event]:
    listed = [] if event is None else list(event) if isinstance(event, list | tuple) else [event]
    return [
        _checks.instance("event", x, Event, "sj.Event(lambda t, y, args: y - 1)") for x in listed
    ]


def _span(request: Request, has_events: bool) -> tuple[float, float]:
    t0, t1 = _checks.real("t0", request.t0), _checks.real("t1", request.t1, allow_inf=True)
    if t1 < t0:
        raise ValueError(f"t1 must not be before t0, but got t0={t0} and t1={t1}. Solve forwards.")
    if t1 == math.inf and not has_events:
        raise ValueError("t1=inf needs an event to stop the paths. Pass event=, or a finite t1.")
    return t0, t1


def _split_args(args: Any, inputs: dict[str, Any]) -> Arguments:
    """Take the values that differ by path out of `args`, and lay them side by side."""
    blocks: list[Any] = []

    def take(leaf: Any) -> Any:
        if not isinstance(leaf, PerPath):
            return leaf
        start, rows = sum(block.shape[1] for block in blocks), leaf.values
        blocks.append(rows.reshape(len(rows), -1))
        return Columns(start, rows.shape[1:], rows.dtype, bool(np.isfinite(rows).all()))

    template = map_leaves(take, args, lambda leaf: isinstance(leaf, PerPath))
    if not blocks:
        return Arguments(args, per_path=False)
    _same_rows(blocks)
    inputs[ROWS] = np.ascontiguousarray(np.hstack(blocks), np.float64)
    return Arguments(template, per_path=True)


def _same_rows(arrays: Any) -> int | None:
    counts = sorted({len(array) for array in arrays})
    if len(counts) > 1:
        raise ValueError(f"Every PerPath must have one row for each path, but they have {counts}.")
    return counts[0] if counts else None


def _trial_points(t0: float, t1: float, y0: Any, row: Any, walls: Walls) -> list[Point]:
    """The start, and other points in the solve's span and between its walls."""
    span, points = t1 - t0 if t1 < math.inf else 1.0, [(np.float64(t0), y0, row)]
    for k, share in enumerate((0.137, 0.519, 0.883), 1):
        wobble = np.sin(2.4 * k + 1.7 * k * np.arange(len(y0)))
        y = np.where(y0 == 0, 0.7 * wobble, y0 * (1 + 0.4 * wobble))
        points.append((np.float64(min(t0 + share * span, t1)), walls.clip(y), row))
    return points


@contextlib.contextmanager
def _hinting(args: Any, shape: tuple[int, ...]) -> Iterator[None]:
    """Note the likely cause on an error from the first calls of the user's functions."""
    try:
        yield
    except (TypeError, AttributeError) as error:
        if args is None and "NoneType" in str(error):
            error.add_note("Your functions got args=None. If they need parameters, pass args=.")
        raise
    except IndexError as error:
        error.add_note(f"Your functions see one path: y has the shape of y0, {shape}.")
        raise


class Problem:
    """A checked request.

    Attributes
    ----------
    inputs
        The arrays with a row for each path, and `rows` their length if there are any.
    ts, saved_shape
        The times at which values are saved, and the shape of one value.
    """

    def __init__(self, request: Request) -> None:
        self.request = request
        self.inputs: dict[str, Any] = {}
        events, terms = _events(request.event), basic_terms(request.terms)
        self.t0, self.t1 = _span(request, bool(events))
        self.max_steps = _checks.count("max_steps", request.max_steps)
        self.saveat = _checks.instance("saveat", request.saveat, SaveAt, "sj.SaveAt(ts=[0.5, 1])")
        self.ts = self.saveat._times(self.t0, self.t1)
        self.save_times = Times(self.ts)
        shape, starts = self._starts(request.y0)
        walls = Walls([term for term in terms if isinstance(term, ReflectionTerm)], shape)
        walls.check_starts(starts)
        arguments = _split_args(request.args, self.inputs)
        self.y0, row = starts[0], self.inputs[ROWS][0] if arguments.per_path else np.zeros(0)
        points = _trial_points(self.t0, self.t1, self.y0, row, walls)
        self.setting, self._row_width = Setting(shape, arguments, points), len(row)
        with _hinting(request.args, shape):
            self.equation = Equation(terms, walls, self.setting, self.t0, self.t1)
            self.barriers = [Barrier(event, self.equation) for event in events]
            self._bind_saved_value()
        self.motion = self._motion(request.brownian)
        self.rows = _same_rows(self.inputs.values())

    def _starts(self, y0: Any) -> tuple[tuple[int, ...], Any]:
        per_path = isinstance(y0, PerPath)
        starts = (
            _checks.real_array("y0", y0.values) if per_path else _checks.real_array("y0", y0)[None]
        )
        if not starts.size:
            raise ValueError(f"y0 must have an entry or more, but has shape {starts.shape[1:]}.")
        flat = starts.reshape(len(starts), -1)
        if per_path:
            self.inputs[STARTS] = flat
        return starts.shape[1:], flat

    def _bind_saved_value(self) -> None:
        fn, name = self.saveat.fn, "The saved function fn"
        self.saved_shape, self._saved = self.setting.shape, None
        if fn is not None:
            shape = self.saved_shape = self.setting.result_shape(name, fn, certain=False)
            self._saved = self.setting.bind_state_function(
                fn, lambda x: as_flat(name, x, shape, f"shape {shape} every time"), certain=False
            )
        self.saved_size = math.prod(self.saved_shape)

    def _motion(self, brownian: BrownianPath | None) -> Motion:
        if brownian is None:
            return Motion(self.equation.noise.m)
        _checks.instance("brownian", brownian, BrownianPath, "sj.BrownianPath(ts, ws)")
        motion = PinnedMotion(self.equation.noise.m, brownian, self.t0)
        if motion.per_path:
            self.inputs[PINS] = motion.rows
        return motion

    def saved_value(self, t: Any, y: Any, row: Any) -> Any:
        return y if self._saved is None else self._saved(t, y, row)

    def ends(self) -> tuple[Any, Any]:
        return _at_run_time(self.t0), _at_run_time(self.t1)

    def start(self, io: PathIO) -> tuple[Any, Any]:
        """A path's first state, and its own values from `args`."""
        row = io.read_row(ROWS, self._row_width) if self._row_width else np.zeros(0)
        if STARTS in self.inputs:
            return io.read_row(STARTS, len(self.y0)), row
        if current():
            return from_entries([parameter(x) for x in entries_of(self.y0)]), row
        return self.y0.copy(), row


def _at_run_time(value: float) -> Any:
    """A number on which the shape of the graph must not depend, even if it is 0 or 1."""
    return parameter(value) if current() else np.float64(value)
