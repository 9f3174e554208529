"""From an engine's arrays to a `Solution`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._engines.base import Arrays, Report
from .._errors import Result
from .._paths.problem import Problem
from .._paths.records import Names, Summary
from .._plan import Plan
from .solution import Solution, Trajectory

_STATS = {
    "num_steps": Summary.STEPS,
    "num_jumps": Summary.JUMPS,
    "num_backstop_steps": Summary.BACKSTOPS,
}


def build_solution(plan: Plan, solver: int, outputs: Arrays, report: Report) -> Solution:
    problem, names, count = plan.program.problem, Names.of(solver), len(plan.paths)
    summary = outputs[names.summary]
    result, times = np.zeros(count, np.int64), np.full(count, np.nan)
    index = np.full(count, -1)
    if problem.barriers or len(report.logs[names.failed]):
        codes = summary[:, Summary.CODE]
        stopped = codes < 0
        result[stopped], index[stopped] = Result.EVENT, -1 - codes[stopped]
        times[stopped] = summary[stopped, Summary.TIME]
        for code in np.unique(codes[codes > 0]):
            result[codes == code] = Result[report.failures[int(code)].result]
    rows: Any = 0 if plan.single else slice(None)
    return Solution(
        ts=problem.ts,
        ys=outputs[names.saves].reshape(count, len(problem.ts), *problem.saved_shape)[rows],
        result=Result(result[0]) if plan.single else result,
        stats={name: summary[rows, column].astype(np.int64) for name, column in _STATS.items()},
        trajectories=_trajectories(problem, names, summary, report)
        if problem.saveat.steps
        else None,
        event_times=times[rows],
        event_index=index[rows],
        engine=plan.job.engine,
        seed=plan.program.seed,
        paths=None if plan.single else plan.paths,
    )


def _by_path(records: Any, counts: Any) -> list[Any]:
    """Each path's records, less any that it wrote in a step that then failed."""
    starts = np.searchsorted(records[:, 0], np.arange(len(counts))).tolist()
    return [records[a : a + int(n), 1:] for a, n in zip(starts, counts.tolist(), strict=True)]


def _trajectories(problem: Problem, names: Names, summary: Any, report: Report) -> list[Trajectory]:
    m, shapes = problem.motion.m, {source.mark_shape for source in problem.equation.jumps}
    mark_shape = (max(map(math.prod, shapes)),) if len(shapes) > 1 else next(iter(shapes), ())
    return [
        Trajectory(
            ts=nodes[:, 0],
            ys=nodes[:, 1 + m :].reshape(len(nodes), *problem.saved_shape),
            ws=nodes[:, 1 : 1 + m],
            jump_times=jumps[:, 0],
            marks=jumps[:, 2:].reshape(len(jumps), *mark_shape),
            jump_terms=jumps[:, 1].astype(np.int64),
        )
        for nodes, jumps in zip(
            _by_path(report.logs[names.nodes], summary[:, Summary.NODES]),
            _by_path(report.logs[names.jumps], summary[:, Summary.JUMPS]),
            strict=True,
        )
    ]
