"""A whole path, as a program for the engines."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._controllers.base import State
from .._noise.areas.base import AreaPlan, LevyArea
from .._noise.areas.mrongowius_roessler import MrongowiusRoessler
from .._noise.noise import Noise, NoiseSource
from .._noise.streams import Streams
from .._solvers.base import Solver, check_noise
from .._terms.sde import SDE
from .._terms.setting import as_scalar
from .._tracing.control import while_loop
from .._tracing.failures import PathFailure, taking_notes
from .._tracing.program import PathIO
from .._tracing.scalars import lesser
from .._tracing.trace import Cell, Trace, activate
from .problem import Problem, Request
from .records import Names, Summary
from .walker import Node, Walker, mark_width


@contextlib.contextmanager
def _at_start(problem: Problem) -> Iterator[tuple[SDE, State]]:
    """Try a solver on plain numbers. A failure is left for the solve itself to report."""
    t, y, row = problem.setting.points[0]
    with (
        activate(None),
        taking_notes(),
        np.errstate(all="ignore"),
        contextlib.suppress(PathFailure),
    ):
        state = State(t, y.copy(), t, np.float64(problem.t1), np.float64("inf"))
        yield SDE(problem.equation, row, Cell(0.0)), state


def _longest_step(problem: Problem, solver: Solver) -> float:
    """`h_max`, or the first step of a solver that has none."""
    t, span = problem.t0, problem.t1 - problem.t0
    if (h_max := getattr(solver, "h_max", None)) is not None:
        h_max = _checks.above(f"{type(solver).__name__}.h_max", h_max)
        far = max(abs(problem.t0), abs(problem.t1) if span < math.inf else 0.0)
        if span > 0 and h_max < math.ulp(far):
            raise ValueError(
                f"The step {h_max:g} is below the spacing of floating-point times near t={far:g}, "
                f"{math.ulp(far):g}. Use a longer step, or shift time so that t0 is near 0."
            )
        return h_max
    with _at_start(problem) as (sde, state):
        t_next = solver.next_time(sde, state)
        if 0 < (first := as_scalar(f"{type(solver).__name__}.next_time", t_next) - t) < math.inf:
            return float(first)
    return min(span, 1.0)


def _area_plan(problem: Problem, solver: Solver) -> AreaPlan:
    method = getattr(solver, "levy_area", MrongowiusRoessler())
    _checks.instance("levy_area", method, LevyArea, "sj.MrongowiusRoessler()")
    h_max, span = _longest_step(problem, solver), problem.t1 - problem.t0
    return AreaPlan.for_order_one(method, problem.motion.m, h_max, span)


class PathProgram:
    """Solvers bound to a problem. It pickles as its request, and is bound again on arrival."""

    def __init__(self, problem: Problem, solvers: Sequence[Solver], seed: int) -> None:
        self.problem, self.solvers, self.seed = problem, tuple(solvers), seed
        for solver in solvers:
            check_noise(solver, problem.equation.noise)
        self.areas = [_area_plan(problem, solver) for solver in solvers]
        self.outputs: dict[str, int] = {}
        self.logs: dict[str, int] = {}
        for names in map(Names.of, range(len(solvers))):
            self.outputs[names.summary] = len(Summary)
            self.outputs[names.saves] = len(problem.ts) * problem.saved_size
            self.logs[names.failed] = problem.setting.size
            if problem.saveat.steps:
                self.logs[names.nodes] = 1 + problem.motion.m + problem.saved_size
                self.logs[names.jumps] = 2 + mark_width(problem)

    def __reduce__(self) -> tuple[Any, ...]:
        return _bind_again, (type(self), self.problem.request, self.solvers, self.seed)

    def try_first_steps(self) -> None:
        """Let each solver raise whatever it raises on its first step."""
        problem = self.problem
        for solver, areas in zip(self.solvers, self.areas, strict=True):
            with _at_start(problem) as (sde, state):
                source = NoiseSource(Streams(self.seed, 0), "step", problem.motion.m, areas)
                t_next = lesser(state.t1, as_scalar("next_time", solver.next_time(sde, state)))
                if (h := t_next - state.t) > 0:
                    solver.advance(
                        sde, state, t_next, source.noise(h, np.sqrt(h) * source.normals())
                    )

    def _set_out(self, io: PathIO, areas: AreaPlan) -> tuple[list[Walker], NoiseSource, Any]:
        """The walkers, their source of noise, and W at the start."""
        problem, streams = self.problem, Streams(self.seed, io.path)
        walkers = [
            Walker(problem, solver, self.areas[k], Names.of(k), io, streams)
            for k, solver in enumerate(self.solvers)
        ]
        m = problem.motion.m
        w = problem.motion.start(io, walkers[0].t0, lambda: streams.open("start").normals(m))
        return walkers, NoiseSource(streams, "step", m, areas), w


def _bind_again(kind: Any, request: Request, solvers: Sequence[Solver], seed: int) -> Any:
    with activate(Trace()):
        return kind(Problem(request), solvers, seed)


class SingleProgram(PathProgram):
    def __call__(self, io: PathIO) -> None:
        (walker,), source, w = self._set_out(io, self.areas[0])
        motion, h_max = self.problem.motion, float(getattr(self.solvers[0], "h_max", None) or 0)

        def noise_until(node: Node, t_next: Any) -> Noise:
            dw = motion.increment(io, node.w, node.t, t_next, source.normals(), h_max)
            return source.noise(t_next - node.t, dw)

        def turn(node: Node) -> Node:
            io.tick(node.t)
            return walker.step_alone(node, noise_until)

        walker.finish(while_loop(lambda node: node.going, turn, walker.start(w), main=True))
