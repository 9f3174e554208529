"""The front door."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from . import _checks
from ._engines.running import Resources, collect
from ._output.building import build_solution
from ._output.diagnosis import give_warnings, raise_first_failure
from ._output.solution import Solution
from ._paths.options import BrownianPath, Event, SaveAt
from ._paths.problem import Request
from ._plan import Engine, Plan, make_plan
from ._solvers.base import Solver
from ._terms.base import Term

Seed = int | np.integer[Any] | np.random.SeedSequence | np.random.Generator | None
_AT_END = SaveAt(t1=True)


def run_plan(plan: Plan, resources: Resources, *, throw: bool = True) -> list[Solution]:
    """One solution for each of the plan's solvers."""
    problem = plan.program.problem
    outputs, report = collect(
        plan.job, plan.paths, problem.inputs, resources, (problem.t0, problem.t1)
    )
    give_warnings(report, len(plan.paths))
    if throw:
        raise_first_failure(plan, outputs, report, advice="Pass throw=False to keep the others.")
    return [build_solution(plan, k, outputs, report) for k in range(len(plan.program.solvers))]


def solve(
    terms: Term,
    solver: Solver,
    t0: float,
    t1: float,
    y0: Any,
    args: Any = None,
    *,
    paths: int | range | None = None,
    rng: Seed = None,
    saveat: SaveAt = _AT_END,
    event: Event | Sequence[Event] | None = None,
    brownian: BrownianPath | None = None,
    max_steps: int = 10**8,
    throw: bool = True,
    engine: Engine = "auto",
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Solution:
    """Simulate paths of a stochastic differential equation with jumps.

    Path i depends only on the seed and on i. Its nodes and its end are the same to the bit for any
    `paths`, `workers`, `executor` and `saveat`, and the same to rounding on both engines.

    Parameters
    ----------
    terms : Term
        The right-hand side. Its functions see one path, with `y` in the shape of `y0`.
    solver : Solver
        If in doubt, ``robust_milstein(h_max)``.
    t0, t1 : float
        With an event, `t1` may be infinite.
    y0 : array_like or PerPath
        Real, of any shape.
    args : object
        Handed to every function. Numbers and arrays in it (in a tuple, list, dict, named tuple,
        dataclass or attrs class) are run-time inputs: changing them compiles nothing. It may be,
        or hold, a `PerPath`.
    paths : int or range, optional
        An int runs paths ``0..n-1``, and a range just those. By default there is one path and no
        path axis, or as many paths as `PerPath` has rows.
    rng : int, SeedSequence or Generator, optional
        No global state is used.
    saveat : SaveAt
    event : Event or sequence of Event, optional
    brownian : BrownianPath, optional
        Pins W at given times.
    max_steps : int
        A path fails if it needs more steps than this, or more jumps.
    throw : bool
        If false, failures show in `Solution.result`, and the other paths are kept.
    engine : {"auto", "compiled", "numpy"}
        ``"numpy"`` is plain Python, for ``print`` and ``pdb``. ``"auto"`` compiles if it can.
    workers : int, optional
        Threads. By default, every core that the process may use; with an executor, one for each
        task.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
    progress : bool, optional
        By default, a bar shows on a terminal or in a notebook once a run has taken two seconds.

    Returns
    -------
    Solution

    Raises
    ------
    SolveError
        If a path fails and `throw` is true. An exception from your own function is passed on.

    Examples
    --------
    >>> import scipy.stats
    >>> shocks = sj.CompoundPoisson(rate=2.0, marks=scipy.stats.norm(0, 0.1))
    >>> terms = (
    ...     sj.DriftTerm(lambda t, y, args: y - 3 * y**3)
    ...     + sj.DiffusionTerm(lambda t, y, args: 0.2 * (1 - y**2))
    ...     + sj.JumpTerm(lambda t, y, z, args: z * y, shocks)
    ... )
    >>> sol = sj.solve(terms, sj.robust_milstein(2**-8), 0, 1, 0.5, paths=100_000, rng=0)
    >>> round(float(sol.ys[:, -1].mean()), 2)
    0.55
    """
    resources = Resources(workers, executor, progress)
    _checks.one_of("throw", throw, (True, False))
    request = Request(terms, t0, t1, y0, args, saveat, event, brownian, max_steps)
    plan = make_plan(request, [solver], paths=paths, rng=rng, engine=engine)
    return run_plan(plan, resources, throw=throw)[0]


def solve_coupled(
    terms: Term,
    solvers: Sequence[Solver],
    t0: float,
    t1: float,
    y0: Any,
    args: Any = None,
    *,
    paths: int | range | None,
    rng: Seed = None,
    saveat: SaveAt = _AT_END,
    max_steps: int = 10**8,
    throw: bool = True,
    engine: Engine = "auto",
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> list[Solution]:
    """Run several solvers on the same Brownian paths, Lévy areas and jumps.

    No path is stored: noise is drawn up to the earliest node of any solver, to the strictest
    tolerance, and joined for the others. So a path depends on the whole list of solvers. With a
    rate that varies, the solvers share each term's waiting draws and marks, and each follows its
    own rate. Saves between nodes are bridged by each solver alone, and so are not coupled.

    The other arguments are those of `solve`.

    Returns
    -------
    list of Solution
        One for each solver.

    Examples
    --------
    >>> growth = sj.DiffusionTerm(lambda t, y, args: 0.2 * y)
    >>> solvers = [sj.robust_milstein(0.1), sj.robust_milstein(0.001)]
    >>> coarse, fine = sj.solve_coupled(growth, solvers, 0, 1, 1.0, paths=1000, rng=0)
    >>> bool(np.abs(coarse.ys - fine.ys).max() < 0.01)
    True
    """
    if not isinstance(solvers, list | tuple) or not solvers:
        raise TypeError(
            f"solvers must be a list of one or more solvers, but got {_checks.show(solvers)}."
        )
    resources = Resources(workers, executor, progress)
    _checks.one_of("throw", throw, (True, False))
    request = Request(terms, t0, t1, y0, args, saveat, max_steps=max_steps)
    plan = make_plan(request, solvers, paths=paths, rng=rng, engine=engine)
    return run_plan(plan, resources, throw=throw)
