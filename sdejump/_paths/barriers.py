"""One event's barrier: whether a step crossed it, and when and where."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._noise.streams import Stream
from .._terms.equation import Equation
from .._terms.setting import as_flat
from .._tracing.calculus.jacobians import Jacobian
from .._tracing.control import cond, when, while_loop
from .._tracing.failures import fail
from .._tracing.scalars import choose, negate, sum_by
from .._tracing.symbols import kind_of
from .._tracing.trace import current
from .options import Event

_NEVER = 37.0  # the largest exponential that a stream draws is below this
_NOISY_TURNS = 12  # of Newton's method; the noise alone may never reach a barrier
_MAX_TURNS = 100
_BENT = 0.1  # a level's distance from a straight line that matters, in deviations of a step


class Spot(NamedTuple):
    """A point on a step. `dw` is W there, less W at the step's start."""

    t: Any
    y: Any
    dw: Any


def along(start: Spot, end: Spot, share: Any) -> Spot:
    """A point on the chord."""
    t = choose(share < 1, start.t + share * (end.t - start.t), end.t)
    return Spot(t, start.y + share * (end.y - start.y), start.dw + share * (end.dw - start.dw))


class Barrier:
    """An event bound to one solve. Its level is the value of `cond_fn`.

    Inside a step the path is taken for a Brownian bridge, with the diffusion of the step's start.
    """

    def __init__(self, event: Event, equation: Equation) -> None:
        setting, self._noise, self._walls = equation.setting, equation.noise, equation.walls
        self.function = setting.bind_state_function(event.cond_fn, _signed)
        self.moves = not self.function.graph or self.function.graph.reads(0)
        self._jacobian = Jacobian(self.function, 1, setting.points[0])
        self._direction = event.direction

    def level(self, t: Any, y: Any, row: Any) -> Any:
        level = self.function(t, y, row)[0]
        fail(level != level, "an event's cond_fn returned NaN", "NONFINITE")
        return level

    def gradient(self, t: Any, y: Any, row: Any) -> Any:
        slopes = self._jacobian(t, y, row)
        slopes = np.where(np.isfinite(slopes), slopes, 0.0)
        return sum_by(self._jacobian.pattern.columns, slopes, len(y))

    def _through(self, g: Any, gradient: Any) -> Any:
        noise = self._noise
        return sum_by(noise.columns, g * gradient[noise.rows], noise.m)

    def exposure(self, at: Spot, row: Any) -> Any:
        """How each Brownian motion moves the level: gᵀ ∇c."""
        return self._through(self._noise.values(at.t, at.y, row), self.gradient(at.t, at.y, row))

    def variance_rate(self, at: Spot, row: Any) -> Any:
        return _square(self.exposure(at, row))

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

    def confirm(self, start: Spot, end: Spot, levels: Any, row: Any, stream: Stream) -> Any:
        """Whether a bridge that `crossed` has indeed changed the sign at its farthest point.

        That takes the level for linear, while it may bend away short of zero, or a wall intervene.
        """
        (before, after), exposure = levels, self.exposure(start, row)
        rate, h = _square(exposure), end.t - start.t

        def farthest() -> Spot:
            moved = self.level(end.t, start.y, row) if self.moves else before
            linear = moved + np.sum(self.gradient(start.t, start.y, row) * (end.y - start.y))
            a, b = abs(before), np.sign(before) * linear
            # The exponential of `crossed` has no memory, so its excess is a fresh one.
            reach = 4 * before * after + 2 * rate * h * stream.exponential()
            low = (a + b - np.sqrt((a - b) ** 2 + reach)) / 2
            share = (a - low) / (a + b - 2 * low)
            chord, depth = along(start, end, share), np.sign(before) * (low - a - share * (b - a))
            g = self._noise.values(start.t, start.y, row)
            return chord._replace(y=chord.y + self._noise.times(g, depth / rate * exposure))

        spot = cond(self.passed(before, after), lambda: end, farthest)
        level = self.function(spot.t, self._walls.clip(spot.y), row)[0]
        return self.passed(before, level) | (level != level)

    def share(self, start: Spot, end: Spot, levels: Any, row: Any, stream: Stream) -> Any:
        """The share of a step that comes before the first passage, given that there is one."""
        before, after = levels
        variance = self.variance_rate(start, row) * (end.t - start.t)

        def by_noise() -> tuple[Any, Any, Any]:
            """The share if the level is linear, its value on the chord then, and if it is not."""
            share = _passage_share(abs(before), abs(after), variance, stream)
            spot, linear = along(start, end, share), before + share * (after - before)
            inside = self._walls.clip(spot.y)
            bend = self.function(spot.t, inside, row)[0] - linear
            bent = (abs(bend) > _BENT * np.sqrt(variance)) & np.all(inside == spot.y)
            return share, linear, bent & self.passed(before, after)

        share, aim, bent = cond(variance > 0, by_noise, lambda: (0.0, 0.0, np.True_))

        def halve(bounds: tuple[Any, Any]) -> tuple[Any, Any]:
            middle = (bounds[0] + bounds[1]) / 2
            spot = along(start, end, middle)
            passed = self.passed(before, self.level(spot.t, self._walls.clip(spot.y), row) - aim)
            return choose(passed, bounds[0], middle), choose(passed, middle, bounds[1])

        def on_chord(_: Any) -> Any:
            """Else `settle` would make up for the bend with more noise than there may be."""
            return while_loop(lambda x: x[1] - x[0] > 2.0**-52, halve, (0.0, 1.0))[1]

        return when(bent, on_chord, share)

    def settle(self, start: Spot, end: Spot, share: Any, row: Any, stream: Stream) -> Spot:
        """Add the bridge's spread to a point on the chord, and move that onto the barrier.

        Moving along g gᵀ ∇c conditions the Gaussian spread on the level being zero.
        """
        noise, walls, chord = self._noise, self._walls, along(start, end, share)
        t, g, inside = chord.t, noise.values(start.t, start.y, row), walls.clip(chord.y)
        spread = np.sqrt((end.t - start.t) * share * (1 - share)) * stream.normals(noise.m)
        # A level that jumps as the state moves has no slope by which to come back to the barrier.
        flat = np.all(self.gradient(t, inside, row) == 0)
        jumps = when(
            flat, lambda _: self.level(t, start.y, row) != self.level(t, inside, row), False
        )
        spread = choose(jumps, 0.0, 1.0) * spread

        def newton(state: tuple[Any, ...]) -> tuple[Any, ...]:
            y, dw, turns, _ = state
            level, gradient = self.level(t, y, row), self.gradient(t, y, row)
            if walls.present:  # an entry that a wall holds back leaves the work to the others
                held = np.where(level * gradient > 0, y <= walls.lower, y >= walls.upper)
                gradient = np.where(held, 0.0, gradient)
            exposure = self._through(g, gradient)
            variance, steepness = _square(exposure), _square(gradient)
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
        if walls.present:  # W must account for all of the level's way to zero
            mirrored = walls.mirror(guess)
            gradient = self.gradient(t, mirrored, row)
            exposure, shift = self._through(g, gradient), np.sum(gradient * (mirrored - guess))
            variance = _square(exposure)
            guess, dw = mirrored, dw + choose(variance > 0, shift / variance, 0.0) * exposure
        y, dw, _, settled = while_loop(
            lambda s: negate(s[3]) & (s[2] < _MAX_TURNS), newton, (guess, dw, 0.0, False)
        )
        fail(
            negate(settled),
            "no point on an event's barrier was found near the step that crossed it. Make cond_fn "
            "smooth near zero, with a slope that is not zero, or use a shorter step",
            "NOT_CONVERGED",
        )
        return Spot(t, y, dw)

    def approach(
        self, spots: tuple[Spot, Spot, Spot], left: Any, s: Any, row: Any, stream: Stream, dw: Any
    ) -> Any:
        """Turn a draw of W at `s` into one of a path that first meets the barrier at the end.

        `spots` are the step's start, the last known point, whose level is `left`, and the end. The
        level is then a Bessel bridge: the length of a bridge in three dimensions, of which `dw`
        gives the first.
        """
        start, last, end = spots
        share, exposure = (s - last.t) / (end.t - last.t), self.exposure(start, row)
        rate, off_chord = _square(exposure), dw - along(last, end, share).dw
        first = (1 - share) * left + np.sum(exposure * off_chord)
        others = 2 * stream.exponential() * rate * (s - last.t) * (1 - share)
        level = np.sign(left) * np.sqrt(first * first + others)
        return dw + (level - first) / rate * exposure


def _square(vector: Any) -> Any:
    return np.sum(vector * vector)


def _signed(value: Any) -> Any:
    is_truth = kind_of(value) == "b" or (not current() and np.asarray(value).dtype == bool)
    if is_truth:
        raise TypeError(
            "An event's cond_fn must return a number that changes sign, but returned a truth "
            "value. Write y - 1 in place of y > 1."
        )
    return as_flat("An event's cond_fn", value, (), "a scalar (use one Event for each barrier)")


def _passage_share(a: Any, b: Any, variance: Any, stream: Stream) -> Any:
    """The share of a step before a bridge from distance a to ±b first meets zero, if it does.

    share/(1 - share) is inverse Gaussian; this is Michael, Schucany and Haas's way to draw it.
    """
    q = stream.normals(1)[0] ** 2 * variance / (2 * a)
    root = b + q + np.sqrt(q * (q + 2 * b))
    smaller = stream.uniform() * (root + b) <= root
    return choose(smaller, a / (a + root), a * root / (a * root + b * b))
