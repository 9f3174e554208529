"""Events: whether a step or a jump crossed a barrier, and when and where."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._noise.streams import Stream
from .._terms.equation import Equation
from .._terms.setting import as_flat
from .._tracing.control import cond, when, while_loop
from .._tracing.failures import fail
from .._tracing.jacobians import Jacobian
from .._tracing.scalars import all_finite, choose, negate, sum_by
from .._tracing.symbols import from_entries, kind_of
from .._tracing.trace import current
from .options import Event

_NEVER = 37.0  # the largest exponential that a stream draws is below this
_TIE = 1e-9  # barriers that agree to this share are one, and the earlier event has it
_MAX_CUTS = 50
_MAX_TRIES = 200
_NOISY_TURNS = 12  # the noise alone may never reach a barrier


class Spot(NamedTuple):
    """A point on a step. `dw` is W there, less W at the step's start."""

    t: Any
    y: Any
    dw: Any


class Cut(NamedTuple):
    """Where a step really ends, the levels there, and the event that ended it or -1."""

    end: Spot
    levels: Any
    event: Any


class Barrier:
    """An event bound to one solve."""

    def __init__(self, event: Event, equation: Equation) -> None:
        setting, self._noise, self._direction = equation.setting, equation.noise, event.direction
        self.function = setting.bind_state_function(event.cond_fn, _signed)
        self._jacobian = Jacobian(self.function, 1, setting.points[0])

    def level(self, t: Any, y: Any, row: Any) -> Any:
        level = self.function(t, y, row)[0]
        fail(level != level, "an event's cond_fn returned NaN", "NONFINITE")
        return level

    def gradient(self, t: Any, y: Any, row: Any) -> Any:
        slopes = self._jacobian(t, y, row)
        slopes = np.where(np.isfinite(slopes), slopes, 0.0)
        return sum_by(self._jacobian.pattern.columns, slopes, len(y))

    def exposure(self, g: Any, gradient: Any) -> Any:
        """How each Brownian motion moves the level: gᵀ ∇c."""
        noise = self._noise
        return sum_by(noise.columns, g * gradient[noise.rows], noise.m)

    def variance_rate(self, t: Any, y: Any, row: Any) -> Any:
        exposure = self.exposure(self._noise.values(t, y, row), self.gradient(t, y, row))
        return np.sum(exposure * exposure)

    def armed(self, level: Any) -> Any:
        """Whether leaving this side is an event."""
        if self._direction is None:
            return level != 0
        return level < 0 if self._direction == "up" else level > 0

    def passed(self, before: Any, after: Any) -> Any:
        return self.armed(before) & choose(before > 0, after <= 0, after >= 0)

    def crossed(self, before: Any, after: Any, variance: Any, stream: Stream) -> Any:
        """Between ends on one side, a bridge crosses with probability exp(-2ab/variance)."""
        gap = 2 * before * after
        near = self.armed(before) & (gap > 0) & (gap < _NEVER * variance)
        passed = self.passed(before, after)
        return cond(near, lambda: gap < variance * stream.exponential(), lambda: passed)


def _signed(value: Any) -> Any:
    is_truth = kind_of(value) == "b" or (not current() and np.asarray(value).dtype == bool)
    if is_truth:
        raise TypeError(
            "An event's cond_fn must return a number that changes sign, but returned a truth "
            "value. Write y - 1 in place of y > 1."
        )
    return as_flat("An event's cond_fn", value, (), "a scalar (use one Event for each barrier)")


def _passage_share(a: Any, b: Any, variance: Any, stream: Stream) -> Any:
    """The share of a step before a bridge from distance a to ±b first meets zero, given that it does.

    share/(1 - share) is inverse Gaussian; this is Michael, Schucany and Haas's way to draw it.
    """
    q = stream.normals(1)[0] ** 2 * variance / (2 * a)
    root = b + q + np.sqrt(q * (q + 2 * b))
    smaller = stream.uniform() * (root + b) <= root
    return choose(smaller, a / (a + root), a * root / (a * root + b * b))


class Watch:
    """The events of one path."""

    def __init__(self, barriers: Sequence[Barrier], equation: Equation, row: Any, stream: Stream):
        self.barriers, self._equation, self._row, self._stream = barriers, equation, row, stream
        self._walls = equation.walls

    def levels(self, t: Any, y: Any) -> Any:
        return from_entries([barrier.level(t, y, self._row) for barrier in self.barriers])

    def variance_rates(self, t: Any, y: Any) -> Any:
        return from_entries([barrier.variance_rate(t, y, self._row) for barrier in self.barriers])

    def passed_first(self, before: Any, after: Any) -> Any:
        """The first event whose barrier a jump went across, or -1."""
        index: Any = -1.0
        for k, barrier in reversed(list(enumerate(self.barriers))):
            index = choose(barrier.passed(before[k], after[k]), float(k), index)
        return index

    def cut(self, start: Spot, end: Spot, before: Any, free: Any = None) -> Cut:
        """`free` is the step's last state before any wall mirrored it."""
        after = aims = self.levels(end.t, end.y)
        walled = self._walls.present and free is not None
        if walled:
            unfold = functools.partial(self._unmirrored, end, free, before)
            aims = when(np.any(free != end.y), unfold, after)
        variances = self.variance_rates(start.t, start.y) * (end.t - start.t)
        crossed = [
            barrier.crossed(before[k], aims[k], variances[k], self._stream)
            for k, barrier in enumerate(self.barriers)
        ]
        for k, barrier in enumerate(self.barriers if self._walls.present else ()):
            reach = functools.partial(self._within_reach, barrier, end, before[k], after[k])
            crossed[k] = when(crossed[k], reach, crossed[k], rare=True)

        def stop(_: Any) -> Cut:
            goal = end
            if walled:  # a path that stops on its way to a wall is never mirrored
                early = np.any(np.stack(crossed) & (aims != after))
                goal = end._replace(y=choose(early, free, end.y))
            if len(self.barriers) == 1:
                return self._earliest(start, goal, (before, aims), crossed)
            hidden = self._hidden(start, before, aims)
            first = np.stack([x & negate(h) for x, h in zip(crossed, hidden, strict=True)])
            cut = while_loop(_is_open, shorten, (Cut(goal, aims, -1.0), first, 0.0))[0]
            return cond(cut.event >= 0, lambda: cut, lambda: Cut(end, after, -1.0))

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

    def _within_reach(self, barrier: Barrier, end: Spot, before: Any, after: Any, yes: Any) -> Any:
        """False if walls stand between the step's end and the barrier."""
        gradient = barrier.gradient(end.t, end.y, self._row)
        beyond = end.y - 2 * after / np.sum(gradient * gradient) * gradient
        at_wall = self._walls.clip(beyond)
        blocked = np.all((gradient == 0) | (at_wall != beyond)) & all_finite(beyond)
        return when(
            blocked & negate(barrier.passed(before, after)),
            lambda _: barrier.passed(before, barrier.level(end.t, at_wall, self._row)),
            yes,
        )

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
        (start, last, end), right = spots, levels[1]
        rates, left = self.variance_rates(start.t, start.y), self.levels(last.t, last.y)
        hidden = self._hidden(start, *levels) if len(self.barriers) > 1 else [np.False_]
        live = [
            barrier.armed(levels[0][k]) & (rates[k] > 0) & negate(hidden[k])
            for k, barrier in enumerate(self.barriers)
        ]

        def retry(state: tuple[Spot, Any, Any]) -> tuple[Spot, Any, Any]:
            dw = draw()
            for k, barrier in enumerate(self.barriers):
                approach = functools.partial(self._approach, barrier, spots, left[k], s, stream)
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
        chord = _along(last, end, (s - last.t) / (end.t - last.t))._replace(t=s)
        return cond(stopped, lambda: chord, lambda: spot)

    def _approach(
        self,
        barrier: Barrier,
        spots: tuple[Spot, Spot, Spot],
        left: Any,
        s: Any,
        stream: Stream,
        dw: Any,
    ) -> Any:
        """Turn a draw of W at `s` into one of a path that first meets the barrier at the end.

        The distance from the barrier is then a Bessel bridge: the length of a bridge in three
        dimensions, of which `dw` gives the first.
        """
        start, last, end = spots
        share = (s - last.t) / (end.t - last.t)
        g = self._equation.noise.values(start.t, start.y, self._row)
        exposure = barrier.exposure(g, barrier.gradient(start.t, start.y, self._row))
        rate, off_chord = np.sum(exposure * exposure), dw - _along(last, end, share).dw
        first = (1 - share) * left + np.sum(exposure * off_chord)
        others = 2 * stream.exponential() * rate * (s - last.t) * (1 - share)
        level = np.sign(left) * np.sqrt(first * first + others)
        return dw + (level - first) / rate * exposure

    def _hidden(self, start: Spot, before: Any, after: Any) -> list[Any]:
        """Which barriers lie behind a parallel one for the whole step, and so cannot come first."""
        g = self._equation.noise.values(start.t, start.y, self._row)
        directions, distances = [], []
        for barrier, a, b in zip(self.barriers, before, after, strict=True):
            exposure = barrier.exposure(g, barrier.gradient(start.t, start.y, self._row))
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
        variances = self.variance_rates(start.t, start.y) * (end.t - start.t)
        share, index = np.inf, -1.0
        for k, barrier in enumerate(self.barriers):
            ends = (levels[0][k], levels[1][k], variances[k])
            own = cond(crossed[k], self._share, lambda *_: np.inf, barrier, start, end, *ends)
            share, index = choose(own < share, own, share), choose(own < share, float(k), index)
        spot = _along(start, end, share)
        for k, barrier in enumerate(self.barriers):
            spot = cond(
                index == k, self._settle, lambda *x: x[-1], barrier, start, end, share, spot
            )
        on_it = np.arange(len(self.barriers)) == index
        return Cut(spot, choose(on_it, 0.0, self.levels(spot.t, spot.y)), index)

    def _share(
        self, barrier: Barrier, start: Spot, end: Spot, a: Any, b: Any, variance: Any
    ) -> Any:
        def bisect() -> Any:
            def halve(bounds: tuple[Any, Any]) -> tuple[Any, Any]:
                middle = (bounds[0] + bounds[1]) / 2
                spot = _along(start, end, middle)
                level = barrier.level(spot.t, self._walls.clip(spot.y), self._row)
                passed = barrier.passed(a, level)
                return choose(passed, bounds[0], middle), choose(passed, middle, bounds[1])

            return while_loop(lambda x: x[1] - x[0] > 2.0**-52, halve, (0.0, 1.0))[1]

        return cond(
            variance > 0, lambda: _passage_share(abs(a), abs(b), variance, self._stream), bisect
        )

    def _settle(self, barrier: Barrier, start: Spot, end: Spot, share: Any, chord: Spot) -> Spot:
        """Add the bridge's spread to a point on the chord, and move that onto the barrier.

        Moving along g gᵀ ∇c conditions the Gaussian spread on the level being zero.
        """
        noise, walls, row, t = self._equation.noise, self._walls, self._row, chord.t
        g = noise.values(start.t, start.y, row)
        spread = np.sqrt((end.t - start.t) * share * (1 - share)) * self._stream.normals(noise.m)
        # A level that jumps as the state moves has no slope by which to come back to the barrier.
        inside = walls.clip(chord.y)
        flat = np.all(barrier.gradient(t, inside, row) == 0)
        jumps = when(
            flat, lambda _: barrier.level(t, start.y, row) != barrier.level(t, inside, row), False
        )
        spread = choose(jumps, 0.0, 1.0) * spread

        def newton(state: tuple[Any, ...]) -> tuple[Any, ...]:
            y, dw, turns, _ = state
            level, gradient = barrier.level(t, y, row), barrier.gradient(t, y, row)
            if walls.present:  # an entry that a wall holds back leaves the work to the others
                held = np.where(level * gradient > 0, y <= walls.lower, y >= walls.upper)
                gradient = np.where(held, 0.0, gradient)
            exposure = barrier.exposure(g, gradient)
            variance, steepness = np.sum(exposure * exposure), np.sum(gradient * gradient)
            by_noise = (variance > 0) & (turns < _NOISY_TURNS)
            push = choose(by_noise, -level / variance, 0.0) * exposure
            pull = choose(negate(by_noise) & (steepness > 0), -level / steepness, 0.0) * gradient
            move = noise.times(g, push) + pull
            size = np.abs(start.y) + np.abs(end.y)
            settled = np.all(np.abs(move) <= 1e-9 * (size + np.abs(y)))
            # A barrier at zero is met exactly, not to a residue of either sign.
            y = np.where(np.abs(y + move) <= 2.0**-50 * np.abs(y), 0.0, y + move)
            return walls.clip(y), dw + push, turns + 1, settled

        guess, dw = chord.y + noise.times(g, spread), chord.dw + spread
        if walls.present:  # W must still match the level, to which the guess is only a first try
            mirrored = walls.mirror(guess)
            gradient = barrier.gradient(t, mirrored, row)
            exposure = barrier.exposure(g, gradient)
            variance, shift = np.sum(exposure * exposure), np.sum(gradient * (mirrored - guess))
            guess, dw = mirrored, dw + choose(variance > 0, shift / variance, 0.0) * exposure
        first = (guess, dw, 0.0, False)
        y, dw, _, settled = while_loop(lambda s: negate(s[3]) & (s[2] < 100), newton, first)
        fail(
            negate(settled),
            "no point on an event's barrier was found near the step that crossed it. Make cond_fn "
            "smooth near zero, with a slope that is not zero, or use a shorter step",
            "NOT_CONVERGED",
        )
        return Spot(t, y, dw)


def _is_open(state: tuple[Cut, Any, Any]) -> Any:
    return np.any(state[1]) & (state[2] < _MAX_CUTS)


def _along(start: Spot, end: Spot, share: Any) -> Spot:
    t = choose(share < 1, start.t + share * (end.t - start.t), end.t)
    return Spot(t, start.y + share * (end.y - start.y), start.dw + share * (end.dw - start.dw))
