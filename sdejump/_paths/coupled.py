"""Several solvers on one Brownian path, as a program for the engines."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._noise.areas.base import AreaPlan
from .._noise.areas.series import skew
from .._noise.noise import Noise
from .._solvers.base import Solver
from .._tracing.control import attempt, when, while_loop
from .._tracing.program import PathIO
from .._tracing.scalars import lesser
from .._tracing.trace import current
from .problem import Problem
from .programs import PathProgram
from .walker import Node, Walker, give_up


class _Member(NamedTuple):
    """A solver part of the way through a step, with the noise gathered so far."""

    node: Node
    t_next: Any
    dw: Any
    area: Any
    space_time: Any


class _NotGathered(BaseException):
    """A map read a part of the noise that had been left out."""


class CoupledProgram(PathProgram):
    """Draws the noise up to the earliest node of any solver, and adds it to each one's step.

    No path is stored. Areas and space-time integrals are joined by Chen's relation.
    """

    def __init__(self, problem: Problem, solvers: Sequence[Solver], seed: int) -> None:
        super().__init__(problem, solvers, seed)
        # A part is gathered once a map has missed it. It has its own stream, so nothing else moves.
        self._gathered: set[str] = set()

    @functools.cached_property
    def _without_areas(self) -> list[bool]:
        """Asked only once a map reads areas, since a trial takes m² memory."""
        return [plan.ignores_areas(self.problem.motion.m) for plan in self.areas]

    def _strictest_areas(self) -> AreaPlan:
        if "area" not in self._gathered:
            return self.areas[0]
        real = [x for x, none in zip(self.areas, self._without_areas, strict=True) if not none]
        return min(real, key=lambda x: x.method.error(self.problem.motion.m, 1.0, x.terms))

    def __call__(self, io: PathIO) -> None:
        trace = current()
        while True:
            start = trace.snapshot() if trace else []
            try:
                return self._run(io)
            except _NotGathered as missed:
                self._gathered.add(missed.args[0])
                io.forget()
                if trace:
                    trace.restore(start)

    def _run(self, io: PathIO) -> None:
        walkers, source, w = self._set_out(io, self._strictest_areas())

        def turn(state: tuple[Any, list[_Member]]) -> tuple[Any, list[_Member]]:
            t, members = state
            io.tick(t)
            t_next = functools.reduce(lesser, [member.t_next for member in members])
            piece = source.noise(t_next - t, np.sqrt(t_next - t) * source.normals())
            joined = [self._join(member, piece) for member in members]
            return t_next, [
                when(member.t_next == t_next, functools.partial(self._step, walkers, k), member)
                for k, member in enumerate(joined)
            ]

        members = [self._plan(walker, walker.start(w)) for walker in walkers]
        _, members = while_loop(
            _any_going, lambda x: attempt(turn, x, _fail_all), (walkers[0].t0, members), main=True
        )
        for walker, member in zip(walkers, members, strict=True):
            walker.finish(member.node)

    def _plan(self, walker: Walker, node: Node) -> _Member:
        def ask(pair: tuple[Node, Any]) -> tuple[Node, Any]:
            return attempt(
                lambda x: (x[0], walker.next_time(x[0])),
                pair,
                lambda x, code: (give_up(x[0], code), np.inf),
            )

        m = self.problem.motion.m
        area = np.zeros((m, m) if "area" in self._gathered else 0)
        return _Member(*when(node.going, ask, (node, np.inf)), np.zeros(m), area, np.zeros(m))

    def _join(self, member: _Member, piece: Noise) -> _Member:
        area, space_time = member.area, member.space_time
        if area.size > 1:
            cross = np.outer(member.dw, piece.dw)
            area = area + piece._area() + skew(cross) / 2
        if "space_time" in self._gathered:
            space_time = space_time + piece.space_time + piece.h * member.dw
        return member._replace(dw=member.dw + piece.dw, area=area, space_time=space_time)

    def _step(self, walkers: list[Walker], k: int, member: _Member) -> _Member:
        def read(part: str) -> Any:
            if part == "area" and self._without_areas[k]:
                return np.zeros((len(member.dw),) * 2)
            if part not in self._gathered:
                raise _NotGathered(part)
            return getattr(member, part)

        h = member.t_next - member.node.t
        noise = Noise(h, member.dw, lambda: read("area"), lambda: read("space_time"))
        node = attempt(lambda x: walkers[k].step(x, member.t_next, noise), member.node, give_up)
        return self._plan(walkers[k], node)


def _any_going(state: tuple[Any, list[_Member]]) -> Any:
    return functools.reduce(lesser, [member.t_next for member in state[1]]) < np.inf


def _fail_all(state: tuple[Any, list[_Member]], code: Any) -> tuple[Any, list[_Member]]:
    """The shared noise could not be drawn, so no solver that is still going can go on."""

    def stop(member: _Member) -> _Member:
        return member._replace(node=give_up(member.node, code), t_next=np.inf)

    return state[0], [when(member.t_next < np.inf, stop, member) for member in state[1]]
