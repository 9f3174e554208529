"""The solves behind a convergence study: timed ones alone, and coupled ones for the errors."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._engines.base import Report
from .._engines.running import Resources, collect
from .._errors import Result
from .._output.building import build_solution
from .._output.diagnosis import raise_first_failure
from .._paths.problem import Request
from .._paths.records import Names
from .._plan import Engine, Plan, make_plan
from .._solvers.base import Solver

_BRIEF_SECONDS = 0.05  # a shorter run is timed again, and its best time kept
_REPEATS = 5
_NO_REFERENCE = (
    "This is the reference, without which no error is known. If the equation does not explode, "
    "pass a reference= that can solve it."
)


class Ends(NamedTuple):
    """What one solver made of each path. A failed path's `y` is NaN."""

    y: Any  # (paths, d)
    ok: Any
    steps: Any

    @property
    def mean_steps(self) -> float:
        """Of the paths that ended, since a failed one may have taken any number."""
        return float(self.steps[self.ok].mean()) if self.ok.any() else np.nan


class Group(NamedTuple):
    """Solvers that ran on the same noise."""

    references: list[Ends]
    levels: list[Ends]
    report: Report


class Runner:
    """Solves one problem, always with the same seed and paths."""

    def __init__(
        self, request: Request, paths: Any, seed: int, engine: Engine, resources: Resources
    ) -> None:
        self.request, self._paths, self.seed = request, paths, seed
        self.engine, self._resources = engine, resources

    def plan(self, solvers: Sequence[Solver], engine: Engine | None = None) -> Plan:
        engine = engine or self.engine
        return make_plan(self.request, solvers, paths=self._paths, rng=self.seed, engine=engine)

    def timed(self, plan: Plan) -> tuple[Ends, float]:
        """One solver by itself, and the seconds that it takes once compiled."""
        plan.job.prepare()
        times: list[float] = []
        # An executor's workers compile in the first run.
        least = 1 if self._resources.executor is None else 2
        while len(times) < least or (len(times) < _REPEATS and sum(times) < _BRIEF_SECONDS):
            began = time.perf_counter()
            outputs, report = self._collect(plan)
            times.append(time.perf_counter() - began)
        return _ends(plan, outputs, report, references=0)[0], min(times)

    def coupled(
        self, references: list[Solver], levels: list[Solver], count: int, engine: Engine
    ) -> list[Group]:
        """The first `count` paths, in as few groups as will compile.

        One group is best: the reference, which is most of the cost, runs once, and all levels see
        the same paths, which steadies the slope.
        """
        may_split = engine != "numpy" and len(levels) > 1
        plan = self.plan([*references, *levels], "auto" if may_split else engine)
        if may_split and plan.job.engine == "numpy":
            halves = levels[: len(levels) // 2], levels[len(levels) // 2 :]
            return [x for half in halves for x in self.coupled(references, half, count, engine)]
        plan = plan._replace(paths=plan.paths[:count])
        outputs, report = self._collect(plan)
        ends = _ends(plan, outputs, report, len(references))
        return [Group(ends[: len(references)], ends[len(references) :], report)]

    def _collect(self, plan: Plan) -> tuple[Any, Report]:
        problem = plan.program.problem
        inputs = {name: rows[: len(plan.paths)] for name, rows in problem.inputs.items()}
        return collect(plan.job, plan.paths, inputs, self._resources, (problem.t0, problem.t1))


def _ends(plan: Plan, outputs: Any, report: Report, references: int) -> list[Ends]:
    """Each solver's ends. A user's exception is passed on, as is a failure of the reference."""
    found = []
    for k in range(len(plan.program.solvers)):
        solution = build_solution(plan, k, outputs, report)
        if references and k == 0 and not solution.ok.all():
            raise_first_failure(plan, outputs, report, advice=_NO_REFERENCE)
        if (raised := solution.result == Result.RAISED).any():
            raise_first_failure(plan, outputs, _only(report, k, raised))
        y = solution.ys.reshape(len(plan.paths), -1)
        found.append(Ends(y, solution.ok, solution.stats["num_steps"]))
    return found


def _only(report: Report, solver: int, chosen: Any) -> Report:
    """The report with no failures but those of one solver on the chosen paths."""
    logs = {name: records[:0] for name, records in report.logs.items()}
    failed = report.logs[Names.of(solver).failed]
    logs[Names.of(solver).failed] = failed[chosen[failed[:, 0].astype(int)]]
    return Report(logs=logs, failures=report.failures)
