"""Means and variances over any number of paths."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, final

import attrs

from .. import _checks
from .._engines.base import Arrays, Report
from .._engines.running import Resources
from .._output.diagnosis import give_warnings
from .._paths.options import Event, SaveAt
from .._paths.problem import Request
from .._paths.records import Names
from .._plan import Engine, make_plan
from .._solve import Seed
from .._solvers.base import Solver
from .._terms.base import Term
from .streaming import stream_moments


@final
@attrs.frozen(eq=False, repr=False, kw_only=True)
class Estimate:
    """What `estimate` returns.

    Attributes
    ----------
    mean, variance, stderr : float or ndarray
        In the shape of `fn`'s value, behind a leading axis for `ts` if that was given. `variance`
        is that of one path (unbiased), and `stderr` is the standard error of `mean`, which leaves
        out the bias of the step. From a single path, both are NaN.
    paths : int
    ts : ndarray of shape (n,), or None
    engine : str
        ``"compiled"`` or ``"numpy"``.
    seed : int
        Pass it as `rng` to repeat the run.

    Examples
    --------
    >>> rise = sj.DriftTerm(lambda t, y, args: 2.0)
    >>> sj.estimate(rise, sj.robust_milstein(0.25), 0, 1, 0.0, paths=1000)
    Estimate(mean=2., stderr=0., paths=1000)
    """

    mean: Any
    variance: Any
    stderr: Any
    paths: int
    ts: Any
    engine: str
    seed: int

    def __repr__(self) -> str:
        mean, stderr = _checks.show(self.mean), _checks.show(self.stderr)
        return f"Estimate(mean={mean}, stderr={stderr}, paths={self.paths})"


def _saved_values(outputs: Arrays) -> Any:
    return outputs[Names.of(0).saves]


def estimate(
    terms: Term,
    solver: Solver,
    t0: float,
    t1: float,
    y0: Any,
    args: Any = None,
    *,
    paths: int | range | None = None,
    fn: Callable[[Any, Any, Any], Any] | None = None,
    ts: Any = None,
    event: Event | Sequence[Event] | None = None,
    rng: Seed = None,
    max_steps: int = 10**8,
    engine: Engine = "auto",
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Estimate:
    """The mean and variance of ``fn(t, y, args)`` over many paths, in constant memory.

    The paths are those that `solve` gives for the same `rng`, and the result is the same to the
    bit for any `workers` and `executor`. The arguments not listed here are those of `solve`.

    Parameters
    ----------
    paths : int or range
        It may be left out only where a `PerPath` sets it.
    fn : callable, optional
        Returns a scalar or an array; by default, the state. For a path that an event has stopped,
        it receives the stopping time and the stopped state.
    ts : array_like, shape (n,), optional
        Sorted times at which to average, in place of `t1`. They add a leading axis.

    Returns
    -------
    Estimate

    Raises
    ------
    SolveError
        For the first path that fails, or on which `fn` is NaN or infinite.

    Examples
    --------
    >>> noise, solver = sj.DiffusionTerm(lambda t, y, args: 1.0), sj.robust_milstein(0.1)
    >>> result = sj.estimate(
    ...     noise, solver, 0, 1, 0.0, paths=10**6, fn=lambda t, y, args: y**2, ts=[0.5, 1], rng=0
    ... )
    >>> result.mean.round(2), result.stderr.round(4)
    (array([0.5, 1. ]), array([0.0007, 0.0014]))
    """
    resources, saveat = Resources(workers, executor, progress), SaveAt(t1=ts is None, ts=ts, fn=fn)
    request = Request(terms, t0, t1, y0, args, saveat, event, max_steps=max_steps)
    plan = make_plan(request, [solver], paths=paths, rng=rng, engine=engine)
    if plan.single:
        raise TypeError("estimate needs a number of paths, but got none. Pass paths=100_000, say.")
    moments, warnings = stream_moments(plan, _saved_values, resources)
    give_warnings(Report(warnings=warnings), moments.paths)
    problem = plan.program.problem
    shape = problem.saved_shape if ts is None else (len(problem.ts), *problem.saved_shape)
    return Estimate(
        mean=moments.mean.reshape(shape)[()],
        variance=moments.variance.reshape(shape)[()],
        stderr=moments.stderr.reshape(shape)[()],
        paths=moments.paths,
        ts=None if ts is None else problem.ts,
        engine=plan.job.engine,
        seed=plan.program.seed,
    )
