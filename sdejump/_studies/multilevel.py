"""A mean to a given accuracy, by multilevel Monte Carlo."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _checks
from .._engines.base import Report
from .._engines.running import Resources
from .._errors import ProjectionWarning, warn_caller
from .._noise.streams import seed_from
from .._output.diagnosis import give_warnings
from .._paths.options import PerPath, SaveAt
from .._paths.problem import Request
from .._plan import Engine
from .._solve import Seed
from .._solvers.base import Solver
from .._terms.base import Term
from .._tracing.trees import map_leaves
from . import multilevel_rules as rules
from .multilevel_ladder import Ladder
from .multilevel_result import Level, MultilevelEstimate
from .multilevel_sampler import Sampler
from .multilevel_search import Search


def multilevel(
    terms: Term,
    solver_at: Callable[[float], Solver],
    t0: float,
    t1: float,
    y0: Any,
    args: Any = None,
    *,
    fn: Callable[[Any, Any, Any], Any] | None = None,
    rmse: float,
    h0: float | None = None,
    max_work: float = 1e11,
    rng: Seed = None,
    max_steps: int = 10**8,
    engine: Engine = "auto",
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> MultilevelEstimate:
    """The mean of ``fn(t, y, args)`` at `t1`, to a root mean square error of `rmse`.

    This is Giles's multilevel Monte Carlo. Many paths at a long step give a rough mean, and ever
    fewer pairs of coupled paths at ever shorter steps correct it. The levels, and the paths on
    each, are chosen to bring bias and standard error together below `rmse`. At strong order 1 the
    work grows as ``rmse**-2``, where that of `estimate` grows as ``rmse**-3``.

    From level to level, h is halved until the mean number of steps has grown 1.5 times, since
    jumps or a stability limit may set the mesh. The finest level is checked against a mesh that
    shares no grid point with it, since halved grids can all miss the same feature.

    The levels are independent, and the result is the same to the bit for any `workers` and
    `executor`. The arguments not listed here are those of `solve`, but `PerPath` is refused.

    Parameters
    ----------
    solver_at : callable
        From h to a `Solver`, such as `robust_milstein`.
    fn : callable, optional
        Returns a scalar or an array; by default, the state.
    rmse : float
        The target, in the units of `fn`, for each of its entries.
    h0 : float, optional
        The first level's step. By default it is the longest from which halving refines the mesh,
        less any levels that are unstable or cost more than they save.
    max_work : float
        A cap on the steps of all paths together, beyond a few trial runs. If the target would
        need more, that is reported at once, with a rougher estimate.

    Returns
    -------
    MultilevelEstimate

    Warns
    -----
    RuntimeWarning
        If the target was not reached, or `fn` never varied. `converged` is then false.

    Raises
    ------
    SolveError
        If a path fails, or `fn` is NaN or infinite on it.

    Examples
    --------
    >>> p = sj.problems.paper_multiplicative()
    >>> result = sj.multilevel(
    ...     p.terms, sj.robust_milstein, 0, 1, p.y0, fn=lambda t, y, args: y**2, rmse=2e-4, rng=0
    ... )
    >>> round(float(result.mean), 2), result.converged
    (0.31, True)
    """
    _checks.function("solver_at", solver_at, "h")
    rmse, max_work = _checks.above("rmse", rmse), _checks.above("max_work", max_work)
    h0 = None if h0 is None else _checks.above("h0", h0)
    map_leaves(_refuse_per_path, (y0, args), lambda leaf: isinstance(leaf, PerPath))
    max_steps = _checks.count("max_steps", max_steps)
    request = Request(terms, t0, t1, y0, args, SaveAt(t1=True, fn=fn), max_steps=max_steps)
    with Resources(workers, executor, progress).one_bar() as resources:
        ladder = Ladder(request, solver_at, h0, seed_from(rng), engine, resources)
        search = Search(ladder, rmse, max_work)
        search.run()
    _pass_on_warnings(ladder.levels)
    if shortfall := _shortfall(search, rmse, max_work):
        warn_caller(f"multilevel did not reach rmse={rmse:g}: {shortfall}", RuntimeWarning)
    return _result(search, converged=not shortfall)


def _refuse_per_path(leaf: Any) -> Any:
    if isinstance(leaf, PerPath):
        raise TypeError(
            "multilevel chooses its own number of paths, but y0 or args holds a PerPath. Call it "
            "once for each value, or use sj.estimate."
        )
    return leaf


def _pass_on_warnings(levels: list[Sampler]) -> None:
    """A projection on a coarse level is corrected by the finer ones, and so biases nothing."""
    counts = sum((level.warnings for level in levels), Counter())
    for key in list(counts):
        if key[0] is ProjectionWarning and key not in levels[-1].warnings:
            del counts[key]
    give_warnings(Report(warnings=counts), sum(level.paths for level in levels))


def _shortfall(search: Search, rmse: float, max_work: float) -> str:
    """Why the target cannot be said to be reached, if it cannot."""
    levels = search.ladder.levels
    stderr, bias = rules.stderr(levels), search.bias
    cap = f"max_work={max_work:g}"
    if (error := np.hypot(stderr, bias).max()) > rmse:
        cause = f"A finer level would pass {cap} or max_steps. Raise them"
        if search.needed is not None:
            cause = f"It would take {search.needed:.0e} steps or more, but {cap}. Raise max_work"
        return (
            f"the error is about {error:.2g} (stderr {stderr.max():.2g}, bias {bias.max():.2g}). "
            f"{cause} or rmse; if the levels' variances do not fall, try a smaller h0."
        )
    paths = f"{sum(level.paths for level in levels):,} paths"
    if (blind := search.blind).any():
        which = f"fn's flat entry {blind.argmax()}" if blind.size > 1 else "fn"
        return (
            f"{which} was {levels[0].mean[blind][0]:g} on all {paths}, so its error is unknown. "
            "Unless it is constant, its other values are too rare to be found by sampling."
        )
    if (rules.paths_for_trust(levels, rmse) > [level.paths for level in levels]).any():
        return (
            f"too few of the {paths} differ from the rest for stderr to be trusted, and {cap} "
            "allows no more. Raise max_work or rmse."
        )
    return ""


def _result(search: Search, *, converged: bool) -> MultilevelEstimate:
    ladder, levels = search.ladder, search.ladder.levels
    plan = levels[-1].plan

    def shaped(values: Any) -> Any:
        return np.reshape(values, plan.program.problem.saved_shape)[()]

    return MultilevelEstimate(
        mean=shaped(sum(level.mean for level in levels)),
        stderr=shaped(rules.stderr(levels)),
        bias=shaped(search.bias),
        converged=converged,
        levels=tuple(
            Level(
                h=level.hs[-1],
                paths=level.paths,
                mean=shaped(level.mean),
                variance=shaped(level.variance),
                mean_steps=float(level.steps[-1]),
                cost=level.cost,
            )
            for level in levels
        ),
        num_steps=ladder.num_steps,
        engine=plan.job.engine,
        seed=ladder.seed,
    )
