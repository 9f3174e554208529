"""Telling the user of failed paths and of warnings."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np

from .. import _checks
from .._engines.base import Arrays, Batch, Monitor, Report, empty_outputs
from .._engines.plain import PlainJob
from .._errors import SolveError, warn_caller
from .._paths.problem import ROWS
from .._paths.records import Names, Summary
from .._plan import Plan
from .._tracing.failures import RAISED, Failure, PathFailure, taking_notes

_REPLAY_STEPS = 20_000
_DOMAIN = (
    "If the state left the function's domain, guard it, as in np.sqrt(np.maximum(y, 0)); if it "
    "grew too large, use sj.robust_milstein or a shorter step"
)
_UNSTABLE = (
    "If the equation does not explode, the step was unstable: use sj.robust_milstein or a "
    "shorter step"
)


def give_warnings(report: Report, paths: int) -> None:
    for (category, message), count in report.warnings.items():
        warn_caller(f"On {count} of {paths} paths: {message}", category)


def raise_first_failure(plan: Plan, outputs: Arrays, report: Report, *, advice: str = "") -> None:
    """Raise for the first failed path, given the outputs of all the plan's paths."""
    for k in range(len(plan.program.solvers)):
        names = Names.of(k)
        if len(failed := report.logs[names.failed]):
            row, y = int(failed[0, 0]), failed[0, 1:]
            footer = f"{len(failed)} of {len(plan.paths)} paths failed. {advice}".strip()
            _raise(plan, k, row, outputs[names.summary][row], y, report.failures, footer)


def raise_failure(
    plan: Plan, row: int, outputs: Arrays, logs: Arrays, failures: dict[int, Failure], advice: str
) -> None:
    """Raise if one path failed, given its own row of each output and its own records."""
    for k in range(len(plan.program.solvers)):
        names = Names.of(k)
        for y in logs[names.failed]:
            _raise(plan, k, row, outputs[names.summary], y, failures, advice)


def replay_advice(plan: Plan, row: int) -> str:
    path, inputs = plan.paths[row], plan.program.problem.inputs
    own_row = f", with only row {row} of each PerPath" if inputs else ""
    return f"Replay it with rng={plan.program.seed} and paths=range({path}, {path + 1}){own_row}."


def _raise(
    plan: Plan,
    solver: int,
    row: int,
    summary: Any,
    y: Any,
    failures: dict[int, Failure],
    footer: str,
) -> NoReturn:
    failure = failures[int(summary[Summary.CODE])]
    problem, t = plan.program.problem, summary[Summary.TIME]
    which = f" with solver {solver}" if len(plan.program.solvers) > 1 else ""
    path, state = plan.paths[row], _checks.show(y.reshape(problem.setting.shape))
    place = f"Path {path} failed{which} in the step from t={t:.9g}, y={state}"
    replay = replay_advice(plan, row)
    if failure.result == RAISED:
        # Exceptions do not travel back from other processes: not all of them pickle.
        traced = plan.job.engine == "compiled" and summary[Summary.STEPS] < _REPLAY_STEPS
        if traced or failure.error is None:
            failure = _on_plain_numbers(plan, solver, row) or failure
        if failure.error is not None:
            failure.error.add_note(f"{place}. {replay} {footer}")
            raise failure.error
    cause = failure.message.rstrip(".")
    if failure.result == "NONFINITE":
        own = problem.inputs[ROWS][row] if ROWS in problem.inputs else np.zeros(0)
        cause += _culprit(plan, t, y, own)
    raise SolveError(f"{place} ({failure.result}): {cause}. {replay} {footer}")


def _on_plain_numbers(plan: Plan, solver: int, row: int) -> Failure | None:
    """The exception again, with real values in its message and a traceback to debug."""
    job, inputs = PlainJob(plan.program), plan.program.problem.inputs
    own = {name: rows[row : row + 1] for name, rows in inputs.items()}
    batch = Batch(plan.paths[row : row + 1], own, empty_outputs(job, 1))
    failures = job.run(batch, Monitor()).failures
    found = failures.get(int(batch.outputs[Names.of(solver).summary][0, Summary.CODE]))
    return found if found and found.error else None


def _culprit(plan: Plan, t: Any, y: Any, row: Any) -> str:
    equation = plan.program.problem.equation
    for name, function in (
        ("the diffusion g", equation.noise.values),
        ("the drift f", equation.drift),
        ("the diffusion's derivative", equation.noise.jacobian),
    ):
        try:
            with taking_notes(), np.errstate(all="ignore"):
                values = function(t, y, row)
        except (Exception, PathFailure):
            continue
        if (bad := values[~np.isfinite(values)]).size:
            return f", as {name} is {bad[0]} there. {_DOMAIN}"
    return f". {_UNSTABLE}"
