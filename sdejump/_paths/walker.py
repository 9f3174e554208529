"""One solver taking one path from node to node."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._controllers.base import State
from .._noise.areas.base import AreaPlan
from .._noise.noise import Noise
from .._noise.streams import Streams
from .._solvers.base import Solver
from .._terms.sde import SDE
from .._terms.setting import as_flat, as_scalar
from .._tracing.branching import explore
from .._tracing.control import attempt, cond, when, while_loop
from .._tracing.failures import Failure, fail, fail_either
from .._tracing.program import PathIO
from .._tracing.scalars import all_finite, choose, known_finite, lesser, negate
from .._tracing.trace import Cell, current
from .._tracing.user_code.rebinding import rebound
from .barriers import Spot
from .clocks import Clock, JumpTimer, after
from .problem import Problem
from .records import Names
from .saving import Cursor, Saver, Step
from .watch import Watch

_NO_TIME = Failure("NONFINITE", "the next node's time is NaN")
_STALLED = Failure(
    "STALLED",
    "the next node is not after this one. If the step is below the spacing of floating-point times "
    "here, use a longer step or move t0 nearer to 0; otherwise check the solver's next_time",
)
_TOO_MANY = (
    "it needed more than max_steps steps or jumps. If the path is not exploding, and an event is "
    "sure to stop it where t1 is infinite, raise max_steps or lengthen the step"
)
_ENDLESS = (
    "the solver's next node is at t=inf, so no event will stop it. Pass a finite t1, or add an "
    "event for the state in which it rests"
)


class Node(NamedTuple):
    """All that is known at a node. `t` comes first, as the clock that progress is read from."""

    t: Any
    y: Any
    w: Any
    clocks: tuple[Clock, ...]
    levels: Any
    cursor: Cursor
    allowance: Any  # of steps: none once the path has stopped
    going: Any = True
    code: Any = 0.0
    jumps: Any = 0.0
    recorded: Any = 0.0


def give_up(node: Node, code: Any) -> Node:
    """Stop at this node, with a failure's or an event's code."""
    clocks = (Clock(),) * len(node.clocks)
    return node._replace(clocks=clocks, allowance=0.0, going=False, code=code)


def _give_up_in_jump(node: Node, code: Any) -> Node:
    """The left limit is no value to save, as saves are right-continuous."""
    return give_up(node, code)._replace(cursor=node.cursor._replace(time=np.inf))


class Walker:
    """The steps of one solver on one path. Whoever drives it supplies the noise."""

    def __init__(
        self,
        problem: Problem,
        solver: Solver,
        areas: AreaPlan,
        names: Names,
        io: PathIO,
        streams: Streams,
    ) -> None:
        self._problem, self._names, self._io = problem, names, io
        self._solver = rebound(solver) if current() else solver
        self._kind = type(solver).__name__
        self.t0, self.t1 = problem.ends()
        self._y0, row = problem.start(io)
        equation, self._row, self._backstops = problem.equation, row, Cell(0.0)
        self._steps = Cell(0.0)
        self._sde, self._walls = SDE(equation, row, self._backstops), equation.walls
        self._timers = [JumpTimer(x, k, streams, row) for k, x in enumerate(equation.jumps)]
        self._watch = None
        if problem.barriers:
            self._watch = Watch(problem.barriers, equation, row, streams.open("events"))
        self._saver = Saver(problem, io, names.saves, row, streams, areas, self._watch)

    def start(self, w: Any) -> Node:
        t, y = self.t0, self._y0

        def begin(node: Node) -> Node:
            clocks = tuple(timer.first(t, y) for timer in self._timers)
            levels = self._watch.levels(t, y) if self._watch else node.levels
            cursor = self._saver.at_start(node.cursor, t, y)
            return node._replace(clocks=clocks, levels=levels, cursor=cursor)

        clocks, levels = (Clock(),) * len(self._timers), np.zeros(len(self._problem.barriers))
        node = Node(t, y, w, clocks, levels, self._saver.first(), self._problem.max_steps)
        node = attempt(self._record, node, give_up)
        return self._decide(when(node.code == 0, lambda x: attempt(begin, x, give_up), node))

    def _decide(self, node: Node) -> Node:
        return node._replace(going=(node.t < self.t1) & (self._steps.value[0] < node.allowance))

    def _state(self, node: Node) -> State:
        return State(node.t, node.y.copy(), self.t0, self.t1, _next_jump(node))

    def next_time(self, node: Node) -> Any:
        def ask() -> Any:
            t_next = self._solver.next_time(self._sde, self._state(node))
            return as_scalar(f"{self._kind}.next_time", t_next)

        known_finite(node.t, node.y)
        self._steps.value = (self._steps.value[0] + 1,)
        t_next = lesser(self.t1, _call(ask))
        fail_either(negate(t_next > node.t), t_next != t_next, _NO_TIME, _STALLED)
        if self._problem.t1 == math.inf:
            fail(t_next == math.inf, _ENDLESS, "MAX_STEPS")
        return self._meet_schedules(node, t_next)

    def _meet_schedules(self, node: Node, t_next: Any) -> Any:
        """A scheduled jump that a grid misses only by rounding must not wait a whole step."""
        for timer, clock in zip(self._timers, node.clocks, strict=True):
            if timer.source.times:
                near = (t_next < clock.due) & (clock.due <= t_next + self._rounding(t_next))
                t_next = choose(near & (t_next != _next_jump(node)), clock.due, t_next)
        return t_next

    def _rounding(self, t: Any) -> Any:
        return 2.0**-51 * (abs(t) + abs(self.t0))

    def _saves_until(self, node: Node, t: Any) -> Any:
        """Where jumps wait for the node `t`, so does a save that is at `t` but for rounding."""
        return choose(_next_jump(node) < t, t - self._rounding(t), t) if self._timers else t

    def step(self, node: Node, t_next: Any, noise: Noise) -> Node:
        """The node at `t_next`, after its jumps."""
        return self._arrive(attempt(lambda x: self._move(x, t_next, noise), node, give_up))

    def step_alone(self, node: Node, noise_until: Callable[[Node, Any], Noise]) -> Node:
        """`next_time` and `step` in one, with a single test for failure."""

        def move(node: Node) -> Node:
            t_next = self.next_time(node)
            return self._move(node, t_next, noise_until(node, t_next))

        return self._arrive(attempt(move, node, give_up))

    def _move(self, node: Node, t_next: Any, noise: Noise) -> Node:
        """The map, then events and saves."""

        def advance(noise: Noise) -> Any:
            y = self._solver.advance(self._sde, self._state(node), t_next, noise)
            shape = node.y.shape
            return as_flat(f"{self._kind}.advance", y, shape, f"shape {shape}", repeat=False)

        def form(noise: Noise) -> Any:
            return self._walls.mirror(_call(lambda: advance(noise)))

        known_finite(node.t, node.y, noise.h, noise.dw)
        dw = noise.dw.copy()
        start, free = Spot(node.t, node.y, np.zeros(len(dw))), _call(lambda: advance(noise))
        end = Spot(t_next, self._walls.mirror(free), dw)
        fail(negate(all_finite(end.y)), "the state became NaN or infinite", "NONFINITE")
        levels, event, backstops = node.levels, -1.0, self._backstops.value
        if self._watch:
            end, levels, event = self._watch.cut(start, end, levels, free)
        step = Step(start, end, node.w, form, (node.levels, levels))
        cursor = self._saver.during(node.cursor, step, lambda: self._saves_until(node, end.t))
        self._backstops.value = backstops  # a save is no step
        moved = node._replace(t=end.t, y=end.y, w=node.w + end.dw, levels=levels, cursor=cursor)
        return _stop_at(event, self._record(moved))

    def _arrive(self, node: Node) -> Node:
        node = node._replace(going=True)  # `_decide` works it out afresh
        if self._timers:
            node = while_loop(
                lambda x: _next_jump(x) <= x.t,
                lambda x: attempt(self._jump, x, _give_up_in_jump)._replace(going=x.going),
                node,
                rare=True,
            )
        if any(timer.source.varies for timer in self._timers):
            node = when(
                self._decide(node).going, lambda x: attempt(self._adjust_clocks, x, give_up), node
            )
        return self._decide(node)

    def _adjust_clocks(self, node: Node) -> Node:
        clocks = [
            after(timer.adjust(clock, node.t, node.y), node.t) if timer.source.varies else clock
            for timer, clock in zip(self._timers, node.clocks, strict=True)
        ]
        return node._replace(clocks=tuple(clocks))

    def _jump(self, node: Node) -> Node:
        """Apply the earliest jump. Of two at one time, the earlier term's comes first."""
        fail(node.jumps >= self._problem.max_steps, _TOO_MANY, "MAX_STEPS")
        time, y, taken, firing = _next_jump(node), node.y, np.False_, []
        for k, clock in enumerate(node.clocks):
            last = k == len(node.clocks) - 1
            firing.append(negate(taken) if last else negate(taken) & (clock.due == time))
            y, taken = (
                when(firing[k], functools.partial(self._fire, k, clock), y),
                taken | firing[k],
            )
        fail(negate(all_finite(y)), "a jump made the state NaN or infinite", "NONFINITE")
        node = self._record(node._replace(y=self._walls.clip(y), jumps=node.jumps + 1))
        if self._watch:
            levels = self._watch.levels(node.t, node.y)
            node = _stop_at(
                self._watch.passed_first(node.levels, levels), node._replace(levels=levels)
            )

        def rewind(node: Node) -> Node:
            clocks = [
                _rewound(timer, clock, fired, time, node.y)
                for timer, clock, fired in zip(self._timers, node.clocks, firing, strict=True)
            ]
            return node._replace(clocks=tuple(clocks))

        def rewind_or_fail(node: Node) -> Node:
            """A rate that the jump made bad is reported with the state that made it so."""
            return attempt(rewind, node, _give_up_in_jump)

        varies = any(timer.source.varies for timer in self._timers)
        going = node.code == 0 if self._watch else True
        return when(going, rewind_or_fail if varies else rewind, node)

    def _fire(self, k: int, clock: Clock, y: Any) -> Any:
        mark, change = self._timers[k].jump(clock, y)
        if self._problem.saveat.steps:
            padding = [math.nan] * (mark_width(self._problem) - len(mark))
            self._io.append(self._names.jumps, [clock.due, k, *mark, *padding])
        return y + change

    def _record(self, node: Node) -> Node:
        if not self._problem.saveat.steps:
            return node
        value = self._problem.saved_value(node.t, node.y, self._row)
        self._io.append(self._names.nodes, [node.t, *node.w, *value])
        return node._replace(recorded=node.recorded + 1)

    def finish(self, node: Node) -> None:
        def check_end(node: Node) -> Node:
            fail((node.code == 0) & (node.t < self.t1), _TOO_MANY, "MAX_STEPS")
            return node

        def save(node: Node) -> Node:
            return node._replace(
                cursor=self._saver.rest(node.cursor, node.t, node.y, node.code > 0)
            )

        node = attempt(check_end, node, give_up)
        node = attempt(save, node, lambda x, code: give_up(x, choose(x.code > 0, x.code, code)))
        (steps,), (backstops,) = self._steps.value, self._backstops.value
        summary = [node.code, node.t, steps, node.jumps, backstops, node.recorded]
        self._io.write(self._names.summary, 0, summary)

        def report_failure(_: None) -> None:
            self._saver.blank(node.cursor)
            self._io.append(self._names.failed, list(node.y))

        when(node.code > 0, report_failure, None, rare=True)


def mark_width(problem: Problem) -> int:
    return max((math.prod(source.mark_shape) for source in problem.equation.jumps), default=1)


def _call(users_code: Any) -> Any:
    """Run a solver's method, which in a trace may use ``if`` on the state."""
    return explore(users_code) if current() else users_code()


def _next_jump(node: Node) -> Any:
    return functools.reduce(lesser, [clock.due for clock in node.clocks] or [np.float64("inf")])


def _stop_at(event: Any, node: Node) -> Node:
    return when(event >= 0, lambda x: give_up(x, -1 - event), node, rare=True)


def _rewound(timer: JumpTimer, clock: Clock, fired: Any, t: Any, y: Any) -> Clock:
    return cond(fired, lambda: timer.wind(t, y, clock.fired + 1), lambda: timer.adjust(clock, t, y))
