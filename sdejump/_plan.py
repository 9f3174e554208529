"""From a user's arguments to a job: the checks, and the choice of engine."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from . import _checks
from ._engines.base import Job
from ._engines.compiled import CompiledJob
from ._engines.plain import PlainJob
from ._engines.tape import MAX_OPERATIONS
from ._errors import FallbackWarning, warn_caller
from ._noise.streams import seed_from
from ._paths.coupled import CoupledProgram
from ._paths.problem import Problem, Request
from ._paths.programs import SingleProgram
from ._solvers.base import Solver
from ._tracing.function import MAX_TRACED_SIZE
from ._tracing.trace import TooLarge, Trace, Untraceable, activate, active
from ._tracing.user_code.guard import guarded

Engine = Literal["auto", "compiled", "numpy"]
MAX_COMPILED_SIZE = MAX_TRACED_SIZE  # of the state, and of the Brownian motion


class Plan(NamedTuple):
    """A solve that is ready to run. With `single`, results have no path axis."""

    program: SingleProgram | CoupledProgram
    job: Job
    paths: range
    single: bool


def _path_numbers(paths: Any, rows: int | None) -> range:
    if paths is None:
        return range(rows or 1)
    if not isinstance(paths, range):
        if isinstance(paths, list | tuple):
            raise TypeError(f"paths must be an int or a range, but got {_checks.show(paths)}.")
        paths = range(_checks.count("paths", paths))
    if not paths or min(paths[0], paths[-1]) < 0 or max(paths[0], paths[-1]) >= 2**63 - 1:
        raise ValueError(
            f"paths must hold one or more numbers from 0 to 2**63 - 2, but got paths={paths}."
        )
    if rows not in (None, len(paths)):
        raise ValueError(
            f"paths asks for {len(paths)} paths, but PerPath has {rows} rows. "
            "Leave paths out, or give one row for each path."
        )
    return paths  # type: ignore[no-any-return]


def make_plan(
    request: Request, solvers: Sequence[Solver], *, paths: Any, rng: Any, engine: Engine
) -> Plan:
    """Check everything, and trace the program unless the NumPy engine is asked for."""
    _checks.one_of("engine", engine, ("auto", "compiled", "numpy"))
    for solver in solvers:
        _checks.instance("solver", solver, Solver, "sj.robust_milstein(h_max=0.01)")
    with activate(Trace()):
        problem = Problem(request)
        numbers = _path_numbers(paths, problem.rows)
        kind = SingleProgram if len(solvers) == 1 else CoupledProgram
        program = kind(problem, solvers, seed_from(rng))
        job = None if engine == "numpy" else _compiled(program, engine, len(numbers))
    return Plan(program, job or PlainJob(program), numbers, paths is None and problem.rows is None)


def _check_functions(problem: Problem) -> None:
    """Refuse at once what is sure not to compile. Size comes first, as it needs no warning."""
    size, functions = max(problem.setting.size, problem.motion.m), problem.setting.functions
    if size > MAX_COMPILED_SIZE:
        raise TooLarge(f"the model has size {size:,}; the limit is {MAX_COMPILED_SIZE:,}")
    for function in functions:
        if isinstance(function.refusal, TooLarge):
            raise function.refusal
        work = sum(not x.uniform for x in function.graph.nodes) if function.graph else 0
        if work > MAX_OPERATIONS:
            raise TooLarge(f"a function takes {work:,} operations; the limit is {MAX_OPERATIONS:,}")
    for function in functions:
        if function.refusal:
            raise function.refusal


def _compiled(program: SingleProgram | CoupledProgram, engine: Engine, paths: int) -> Job | None:
    problem = program.problem
    try:
        _check_functions(problem)
        # Derivatives leave spare nodes, but a trace this large would hardly fit when finished.
        with guarded(program.solvers, room=5 * MAX_OPERATIONS // 2):
            return CompiledJob(program, one_lane=paths == 1)
    except Untraceable as refusal:
        active().nodes.clear()  # or the abandoned graph would leave no room for derivatives
        if not isinstance(refusal, TooLarge):
            program.try_first_steps()  # what cannot be traced may simply have a bug
        if engine == "compiled":
            raise ValueError(
                f"engine='compiled' cannot compile this model. {refusal} "
                "With engine='auto' it runs on the NumPy engine."
            ) from refusal.__cause__
        if not isinstance(refusal, TooLarge):
            warn_caller(
                f"This model runs on the NumPy engine, which is far slower. {refusal} "
                "Pass engine='numpy' to accept this in silence.",
                FallbackWarning,
            )
    return None
