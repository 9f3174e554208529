"""Strong errors, orders and costs of solvers, in one call."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .. import _checks
from .._engines.base import Report
from .._engines.running import Resources
from .._errors import warn_caller
from .._noise.streams import seed_from
from .._output.diagnosis import give_warnings
from .._paths.problem import Request
from .._plan import Engine, Plan
from .._solve import Seed
from .._solvers.base import Solver
from .._terms.base import Term
from .convergence_errors import Comparison, interval, refining, resampled_errors, slope
from .convergence_reference import TOLERATED_SHARE, against_default
from .convergence_result import ConvergenceStudy
from .convergence_runs import Runner


def strong_convergence(
    terms: Term,
    solvers: Mapping[str, Callable[[float], Solver]],
    t0: float,
    t1: float,
    y0: Any,
    args: Any = None,
    *,
    steps: Any,
    paths: int | range,
    reference: Solver | None = None,
    rng: Seed = None,
    max_steps: int = 10**8,
    engine: Engine = "auto",
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> ConvergenceStudy:
    """Measure the strong error, the order and the cost of solvers.

    All levels of a solver run beside a reference, on the same Brownian paths, areas and jumps. The
    error is the root mean square of their distance at `t1`. Cost is timed in separate runs.

    The order is fitted to the longest run of levels in which the mean number of steps grows about
    1.5 times, or more, when h is halved: a smaller h is no finer mesh where jumps or a stability
    limit set the steps. A level in which any path fails has an infinite error, and gives a
    warning. Intervals come from a bootstrap over whole paths.

    Since the areas are shared, the study cannot show the error of a `LevyArea`'s series.

    The arguments not listed here are those of `solve`.

    Parameters
    ----------
    solvers : dict
        Maps a name to a function from h to a `Solver`.
    steps : array_like, shape (levels,)
        Two or more different values of h.
    paths : int or range
        Two or more.
    reference : Solver, optional
        By default, a stability-limited solver of order 1 or 1.5 that is not the one under test. It
        takes 16 times the steps of the finest level, or more: its own error is measured, and it is
        refined until that is about a tenth of the least error.

    Returns
    -------
    ConvergenceStudy

    Raises
    ------
    SolveError
        If the reference fails on a path. An exception from your own function is passed on.

    Examples
    --------
    >>> growth = sj.DiffusionTerm(lambda t, y, args: 0.5 * y)
    >>> solvers = {"Euler": lambda h: sj.FixedGridSolver(sj.Euler(), h)}
    >>> steps = 2.0 ** -np.arange(3, 8)
    >>> study = sj.strong_convergence(growth, solvers, 0, 1, 1.0, steps=steps, paths=2000, rng=0)
    >>> round(study.order["Euler"], 1)
    0.5
    """
    hs = _checked_steps(steps)
    levels = _levels(solvers, hs)
    if reference is not None:
        _checks.instance("reference", reference, Solver, "sj.robust_milstein(2**-14)")
    request = Request(terms, t0, t1, y0, args, max_steps=max_steps)
    with Resources(workers, executor, progress).one_bar() as resources:
        runner = Runner(request, paths, seed_from(rng), engine, resources)
        plans = {name: _plans(runner, listed) for name, listed in levels.items()}
        first = next(iter(plans.values()))[0]
        _check_size(first, paths)
        given = None if reference is None else runner.plan([reference])
        found = {name: _study(runner, name, hs, plans[name], given) for name in plans}
    fields = {key: {name: found[name][key] for name in found} for key in next(iter(found.values()))}
    return ConvergenceStudy(steps=hs, paths=len(first.paths), seed=runner.seed, **fields)


def _checked_steps(steps: Any) -> Any:
    hs = _checks.real_array("steps", steps)
    if hs.ndim != 1 or len(hs) < 2 or len(np.unique(hs)) < len(hs) or hs.min() <= 0:
        raise ValueError(
            f"steps must be two or more different positive step lengths, but got "
            f"steps={_checks.show(steps)}. Pass, say, 2.0 ** -np.arange(4, 9)."
        )
    return hs


def _levels(solvers: Any, hs: Any) -> dict[str, list[Solver]]:
    if not isinstance(solvers, Mapping) or not solvers:
        raise TypeError(
            "solvers must map one or more names to functions from h to a solver, but got "
            f"{_checks.show(solvers)}. Pass, say, {{'robust': sj.robust_milstein}}."
        )
    levels = {}
    for name, make in solvers.items():
        _checks.function(f"solvers[{name!r}]", make, "h")
        levels[name] = [
            _checks.instance(f"solvers[{name!r}]({h:g})", make(h), Solver, "sj.robust_milstein(h)")
            for h in hs.tolist()
        ]
    return levels


def _plans(runner: Runner, levels: list[Solver]) -> list[Plan]:
    """A plan for each level alone. One that cannot compile has said so for all."""
    first = runner.plan(levels[:1])
    engine: Engine | None = "numpy" if first.job.engine == "numpy" else None
    return [first, *(runner.plan([level], engine) for level in levels[1:])]


def _check_size(plan: Plan, paths: Any) -> None:
    problem = plan.program.problem
    if len(plan.paths) < 2:
        raise ValueError(f"paths must be two or more, but got paths={paths}. Pass, say, 1000.")
    if problem.t1 == problem.t0:
        raise ValueError(f"t1 must be after t0 for a study, but both are {problem.t0}.")


def _study(
    runner: Runner, name: str, hs: Any, plans: list[Plan], given: Plan | None
) -> dict[str, Any]:
    """One solver's entry in each field of the result. `given` is the user's reference."""
    alone, seconds = zip(*map(runner.timed, plans), strict=True)
    levels, paths = [plan.program.solvers[0] for plan in plans], len(plans[0].paths)
    if given is None:
        span = plans[0].program.problem.t1 - plans[0].program.problem.t0
        counts = [x.mean_steps for x in alone if x.ok.any()] or [max(span / hs.min(), 1.0)]
        reference, groups = against_default(runner, levels, plans[0], max(counts))
    else:
        reference = given.program.solvers[0]
        plain = "numpy" in (given.job.engine, plans[0].job.engine)
        groups = runner.coupled([reference], levels, paths, "numpy" if plain else "auto")
    warned: Counter[Any] = Counter()
    for group in groups:
        warned |= group.report.warnings
    give_warnings(Report(warnings=warned), paths)
    ends, comparison = [x for group in groups for x in group.levels], Comparison.of(groups)
    mean_steps = np.array([x.mean_steps for x in ends])
    failures = np.array([np.count_nonzero(~x.ok) for x in ends])
    fitted, notes = _levels_to_fit(name, hs, comparison, mean_steps, failures)
    samples = resampled_errors(comparison, runner.seed)
    order = low = high = math.inf if comparison.exact[hs.argmin()] else math.nan
    if fitted.any():
        order = float(slope(hs[fitted], comparison.errors[fitted]))
        low, high = interval(slope(hs[fitted], samples[:, fitted])).tolist()
    return {
        "errors": comparison.errors,
        "error_intervals": interval(samples),
        "order": order,
        "order_interval": (low, high),
        "fitted": fitted,
        "failures": failures,
        "mean_steps": mean_steps,
        "seconds": np.array(seconds),
        "references": reference,
        "notes": notes,
    }


def _levels_to_fit(
    name: str, hs: Any, comparison: Comparison, mean_steps: Any, failures: Any
) -> tuple[Any, tuple[str, ...]]:
    """A mask of two or more levels, or of none, and why the others are left out."""
    errors, exact, notes = comparison.errors, comparison.exact, []

    def note(which: Any, text: str, *, warn: bool) -> None:
        if which.any():
            notes.append(f"At h = {', '.join(f'{h:.4g}' for h in hs[which])}, {text}.")
            if warn:
                warn_caller(f"Solver {name!r}: {notes[-1]}", RuntimeWarning)

    blurred = ~exact & (comparison.reference_error > TOLERATED_SHARE * errors)
    usable = np.isfinite(errors) & ~exact & ~blurred
    fitted = refining(hs, mean_steps, usable)
    failed = f"paths failed (up to {failures.max():,} of {comparison.distances.shape[1]:,})"
    note(failures > 0, f"{failed}, so the error is infinite. Call solve to see why", warn=True)
    note(exact, "no error shows beyond rounding and the reference's own", warn=False)
    too_coarse = f"the reference's own error, about {comparison.reference_error:.1e}, is too near"
    note(blurred, f"{too_coarse}. Use longer steps, or pass a better reference=", warn=True)
    if fitted.sum() < 2:
        fitted[:] = False
    note(
        usable & ~fitted,
        "the number of steps does not grow with 1/h, as when jumps or a stability limit set the "
        "mesh. Use shorter steps"
        if usable.sum() > 1
        else "the error is known, but an order needs two such levels",
        warn=not fitted.any() and not exact[hs.argmin()],
    )
    return fitted, tuple(notes)
