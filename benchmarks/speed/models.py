"""Our side of each comparison, written as a user would."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.stats

import sdejump as sj

from .contenders import Task
from .known import H_MAX, lorenz_summary, two_moments


def solving(values: Callable[[Any], Any], *arguments: Any, **options: Any) -> Task:
    """A call of `sj.solve`. Its work is its steps, and `values` sees the last save of each path."""
    options = {"rng": 0, "progress": False} | options
    return Task(
        lambda: sj.solve(*arguments, **options),
        lambda sol: (values(sol.ys[:, -1]), sol.stats["num_steps"].sum()),
    )


def paper_terms(rate: float = 2) -> sj.Term:
    shocks = sj.CompoundPoisson(rate=rate, marks=scipy.stats.norm(0, 0.1))
    return (
        sj.DriftTerm(lambda t, y, args: y - 3 * y**3)
        + sj.DiffusionTerm(lambda t, y, args: 0.2 * (1 - y**2))
        + sj.JumpTerm(lambda t, y, z, args: z * y, shocks)
    )


def paper(
    paths: int, seed: int = 0, *, rate: float = 2, solver: sj.Solver | None = None, **options: Any
) -> Task:
    terms, solver = paper_terms(rate), solver or sj.adaptive_milstein(H_MAX)
    return solving(two_moments, terms, solver, 0, 1, 0.5, paths=paths, rng=seed, **options)


def daily(problem: Any, payoff: Callable[[Any], Any], paths: int, **options: Any) -> Task:
    """A model of prices, with 252 steps of `robust_milstein`."""
    solver = sj.robust_milstein(problem.t1 / 252)
    return solving(payoff, problem.terms, solver, 0, problem.t1, problem.y0, paths=paths, **options)


def lorenz(paths: int, seed: int, *, d: int, steps: int) -> Task:
    def drift(t: Any, y: Any, args: Any) -> Any:
        return (np.roll(y, -1) - np.roll(y, 2)) * np.roll(y, 1) - y + 8

    terms = sj.DriftTerm(drift) + sj.DiffusionTerm(lambda t, y, args: 0.1 * y)
    solver = sj.JumpAdaptedSolver(sj.Milstein(), sj.UniformGrid(1 / steps))
    return Task(
        lambda: sj.solve(
            terms, solver, 0, 1, np.full(d, 8.0), paths=paths, rng=seed, progress=False
        ),
        lambda sol: (lorenz_summary(sol.ys[:, -1]), d * sol.stats["num_steps"].sum()),
    )
