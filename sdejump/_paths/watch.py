"""All the events of one path: which of them ends a step, and what that means for its saves."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._noise.streams import Stream
from .._terms.equation import Equation
from .._tracing.control import cond, when, while_loop
from .._tracing.scalars import choose, negate
from .._tracing.symbols import from_entries
from .barriers import Barrier, Spot, along

_TIE = 1e-9  # barriers that agree to this share are one, and the earlier event has it
_LEAP = 0.6  # the least share of a barrier's move in half a step that is noticed as a leap
_HALVINGS = 60
_MAX_CUTS = 50
_MAX_TRIES = 200


class Cut(NamedTuple):
    """Where a step really ends, the levels on arriving there, and the event that ended it or -1."""

    end: Spot
    levels: Any
    event: Any


class _Span(NamedTuple):
    """Two times, with the levels of one state at each."""

    early: Any
    late: Any
    before: Any
    after: Any

    @property
    def change(self) -> Any:
        return np.abs(self.after - self.before)


class Watch:
    """The events of one path."""

    def __init__(self, barriers: Sequence[Barrier], equation: Equation, row: Any, stream: Stream):
        self.barriers, self._row, self._stream = barriers, row, stream
        self._noise, self._walls = equation.noise, equation.walls

    def levels(self, t: Any, y: Any) -> Any:
        return from_entries([barrier.level(t, y, self._row) for barrier in self.barriers])

    def passed_first(self, before: Any, after: Any) -> Any:
        """The first event whose barrier a jump went across, or -1."""
        index: Any = -1.0
        for k, barrier in reversed(list(enumerate(self.barriers))):
            index = choose(barrier.passed(before[k], after[k]), float(k), index)
        return index

    def cut(self, start: Spot, end: Spot, before: Any, free: Any) -> Cut:
        """`free` is the step's last state before any wall mirrored it.

        A step is taken in pieces if a barrier leaps in it, as one does that holds only for a while.
        A leap across the path is an event that leaves the state where it is.
        """
        if not any(barrier.moves for barrier in self.barriers):
            return self._cut_piece(start, end, before, free)

        def piece(state: tuple[Cut, Any, Any]) -> tuple[Cut, Any, Any]:
            (here, levels, _), _, count = state
            span, leaps = self._leap(here, end.t, levels)
            leaps = leaps & (count < _MAX_CUTS)
            there = when(leaps, functools.partial(self._between, here, span), end, rare=True)
            unmirrored = choose(leaps, there.y, free) if self._walls.present else there.y
            cut = self._cut_piece(here, there, levels, unmirrored)

            def land(cut: Cut) -> Cut:
                landed = self.levels(span.late, there.y)
                event = self.passed_first(cut.levels, landed)
                levels = choose(event < 0, landed, cut.levels)
                return Cut(there._replace(t=span.late), levels, event)

            cut = when(leaps & (cut.event < 0), land, cut, rare=True)
            return cut, (cut.event < 0) & (cut.end.t < end.t), count + 1

        return while_loop(lambda x: x[1], piece, (Cut(start, before, -1.0), True, 0.0))[0]

    def _leap(self, start: Spot, t: Any, levels: Any) -> tuple[_Span, Any]:
        """Halve the time up to `t` while a level's change stays in one half; say if it did."""

        def halves(span: _Span) -> tuple[_Span, _Span]:
            middle = span.early + (span.late - span.early) / 2
            level = _bounded(self.levels(middle, start.y))
            first = span._replace(late=middle, after=level)
            return first, span._replace(early=middle, before=level)

        def changes(span: _Span) -> Any:
            return np.any(span.change > least)

        def pick(first: _Span, second: _Span) -> _Span:
            return cond(changes(first), lambda: first, lambda: second)

        whole = _Span(start.t, t, _bounded(levels), _bounded(self.levels(t, start.y)))
        first, second = halves(whole)
        largest = np.maximum(first.change, second.change)
        least = np.maximum(_LEAP * largest, _TIE * np.abs(whole.before))
        span, _ = while_loop(
            lambda x: changes(x[0]) & (x[1] < _HALVINGS),
            lambda x: (pick(*halves(x[0])), x[1] + 1),
            (pick(first, second), 0.0),
        )
        return span, changes(span)

    def _between(self, start: Spot, span: _Span, end: Spot) -> Spot:
        """The bridge's point at a leap, with the time just before it."""
        share = (span.late - start.t) / (end.t - start.t)
        chord, noise = along(start, end, share), self._noise
        spread = np.sqrt((end.t - span.late) * share) * self._stream.normals(noise.m)
        y = chord.y + noise.times(noise.values(start.t, start.y, self._row), spread)
        inner = Spot(span.early, self._walls.mirror(y), chord.dw + spread)
        return cond(span.late < end.t, lambda: inner, lambda: end._replace(t=span.early))

    def _cut_piece(self, start: Spot, end: Spot, before: Any, free: Any) -> Cut:
        row, stream, walled = self._row, self._stream, self._walls.present
        after = aims = self.levels(end.t, end.y)
        if walled:
            unfold = functools.partial(self._unmirrored, end, free, before)
            aims = when(np.any(free != end.y), unfold, after)
        crossed = [
            barrier.crossed(a, b, barrier.variance_rate(start, row) * (end.t - start.t), stream)
            for barrier, a, b in zip(self.barriers, before, aims, strict=True)
        ]

        def towards(early: Any) -> Spot:
            """A path that stops on its way to a wall is never mirrored."""
            return end._replace(y=choose(early, free, end.y)) if walled else end

        def confirm(k: int, _: Any) -> Any:
            goal = towards(aims[k] != after[k])
            return self.barriers[k].confirm(start, goal, (before[k], aims[k]), row, stream)

        def stop(uncut: Cut) -> Cut:
            hidden, first = self._hidden(start, before, aims), []
            for k, barrier in enumerate(self.barriers):
                guessed = crossed[k] & negate(barrier.passed(before[k], after[k]))
                first.append(when(guessed, functools.partial(confirm, k), crossed[k]))
            chosen = np.stack([x & negate(h) for x, h in zip(first, hidden, strict=True)])
            goal = Cut(towards(np.any(chosen & (aims != after))), aims, -1.0)
            cut = while_loop(_is_open, shorten, (goal, chosen, 0.0))[0]
            return cond(cut.event >= 0, lambda: cut, lambda: uncut)

        def shorten(state: tuple[Cut, Any, Any]) -> tuple[Cut, Any, Any]:
            """A stop that lies beyond another barrier shows that that one was crossed earlier."""
            cut = self._earliest(start, state[0].end, (before, state[0].levels), state[1])
            beyond = [
                barrier.passed(a, b) & (abs(b) > _TIE * abs(a))
                for barrier, a, b in zip(self.barriers, before, cut.levels, strict=True)
            ]
            return cut, np.stack(beyond), state[2] + 1

        return when(np.any(np.stack(crossed)), stop, Cut(end, after, -1.0), rare=True)

    def _unmirrored(self, end: Spot, free: Any, before: Any, after: Any) -> Any:
        """The levels at `free`, for the barriers that the path neared on its way to a wall.

        They are extrapolated, as `cond_fn` need not be defined beyond a wall.
        """
        shifts = from_entries(
            [np.sum(x.gradient(end.t, end.y, self._row) * (free - end.y)) for x in self.barriers]
        )
        return np.where(shifts * before < 0, after + shifts, after)

    def _hidden(self, start: Spot, before: Any, after: Any) -> list[Any]:
        """Which barriers lie behind a parallel one for the whole step, and so cannot come first."""
        directions, distances = [], []
        for barrier, a, b in zip(self.barriers, before, after, strict=True):
            exposure = barrier.exposure(start, self._row)
            unit = np.sign(a) * np.sqrt(np.sum(exposure * exposure))
            directions.append(exposure / unit)  # NaN without noise, which hides nothing
            distances.append(from_entries([a / unit, b / unit]))
        hidden: list[Any] = [np.False_] * len(self.barriers)
        for j, k in itertools.permutations(range(len(self.barriers)), 2):
            slack = (_TIE if j < k else -_TIE) * np.abs(distances[k])
            parallel = np.sum(directions[j] * directions[k]) > 1 - _TIE
            nearer = np.all(distances[j] <= distances[k] + slack)
            hidden[k] = hidden[k] | (self.barriers[j].armed(before[j]) & parallel & nearer)
        return hidden

    def _earliest(self, start: Spot, end: Spot, levels: tuple[Any, Any], crossed: Any) -> Cut:
        """The first passage among the barriers that were crossed, of which there must be one."""
        share, index, own = np.inf, -1.0, (self._row, self._stream)
        for k, barrier in enumerate(self.barriers):
            ends = (levels[0][k], levels[1][k])
            part = cond(crossed[k], barrier.share, lambda *_: np.inf, start, end, ends, *own)
            share, index = choose(part < share, part, share), choose(part < share, float(k), index)
        spot = end
        for k, barrier in enumerate(self.barriers):
            spot = cond(index == k, barrier.settle, lambda *_, x=spot: x, start, end, share, *own)
        on_it = np.arange(len(self.barriers)) == index
        return Cut(spot, choose(on_it, 0.0, self.levels(spot.t, spot.y)), index)

    def survivor(
        self,
        spots: tuple[Spot, Spot, Spot],
        levels: tuple[Any, Any],
        s: Any,
        draw: Callable[[], Any],
        place: Callable[[Any], Spot],
        stream: Stream,
    ) -> Spot:
        """The path at `s` inside a step, given that no event stopped it before the step's end.

        `spots` are the step's start, the last save in it and its end; `levels` are those at its two
        ends. `draw` gives W at `s` from the plain bridge, and `place` the spot for a value of W.
        """
        (start, last, end), right, row = spots, levels[1], self._row
        rates = [barrier.variance_rate(start, row) for barrier in self.barriers]
        left, hidden = self.levels(last.t, last.y), self._hidden(start, *levels)
        live = [
            barrier.armed(levels[0][k]) & (rates[k] > 0) & negate(hidden[k])
            for k, barrier in enumerate(self.barriers)
        ]

        def retry(state: tuple[Spot, Any, Any]) -> tuple[Spot, Any, Any]:
            dw = draw()
            for k, barrier in enumerate(self.barriers):
                approach = functools.partial(barrier.approach, spots, left[k], s, row, stream)
                dw = when(live[k] & (right[k] == 0), approach, dw, rare=True)
            spot = place(dw)
            here, stopped = self.levels(s, spot.y), np.False_
            for k, barrier in enumerate(self.barriers):
                early = barrier.crossed(left[k], here[k], rates[k] * (s - last.t), stream)
                late = barrier.crossed(here[k], right[k], rates[k] * (end.t - s), stream)
                crossed = choose(right[k] == 0, barrier.passed(left[k], here[k]), early | late)
                stopped = stopped | (live[k] & crossed)
            return spot, stopped, state[2] + 1

        spot, stopped, _ = while_loop(
            lambda x: x[1] & (x[2] < _MAX_TRIES), retry, (last, True, 0.0)
        )
        # A path so hemmed in by barriers that no draw fits has next to no spread there.
        chord = along(last, end, (s - last.t) / (end.t - last.t))._replace(t=s)
        return cond(stopped, lambda: chord, lambda: spot)


def _is_open(state: tuple[Cut, Any, Any]) -> Any:
    return np.any(state[1]) & (state[2] < _MAX_CUTS)


def _bounded(levels: Any) -> Any:
    """A barrier may wait at infinity, from where no change could be measured."""
    return np.clip(levels, -1e300, 1e300)
