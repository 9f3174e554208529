"""One experiment's errors and costs. Arrays have a row for each method, in the order of METHODS."""

from __future__ import annotations

import math
import time
from typing import Any

import attrs
import numpy as np

import sdejump as sj

from .experiments import METHODS, RIVALS, Experiment

SEED = 0
_RESAMPLES = 1000
_FEW_PATHS, _MOST_PATHS = 256, 2**17


@attrs.frozen
class Outcome:
    title: str
    steps: Any  # h_max at each level
    h_mean: Any
    squares: Any  # (methods, levels, paths): squared distances from the reference at t1
    seconds: Any  # (methods, levels): CPU time for one path

    @property
    def errors(self) -> Any:
        return np.sqrt(self.squares.mean(axis=-1))

    def resampled_errors(self) -> Any:
        """(resamples, methods, levels). Whole paths are drawn, so comparisons stay paired."""
        paths = self.squares.shape[-1]
        counts = np.random.default_rng(SEED).multinomial(paths, [1 / paths] * paths, _RESAMPLES)
        return np.sqrt(np.einsum("rp,mlp->rml", counts, self.squares) / paths)

    def orders(self, errors: Any = None) -> Any:
        """Least-squares slopes against h_max, over every level."""
        x = np.log(self.steps) - np.log(self.steps).mean()
        return np.log(self.errors if errors is None else errors) @ x / (x @ x)

    @property
    def common_error(self) -> float:
        """The least error that every method reaches."""
        return float(self.errors.min(axis=1).max())

    def seconds_at_common_error(self) -> Any:
        """Interpolated. A method that is always more accurate is charged for its longest step."""
        pairs = zip(np.log(self.errors), np.log(self.seconds), strict=True)
        target = math.log(self.common_error)
        return np.exp([np.interp(target, np.sort(x), y[np.argsort(x)]) for x, y in pairs])


def measure(experiment: Experiment, *, quick: bool) -> Outcome:
    problem, paths = experiment.problem, experiment.paths
    span = problem.t0, problem.t1, problem.y0
    adaptive = [sj.adaptive_milstein(h) for h in experiment.steps]
    h_mean = [_h_mean(problem, solver, paths) for solver in adaptive]
    solvers = adaptive + [_on_grid(rule, h) for rule in RIVALS.values() for h in h_mean]
    reference = _on_grid(sj.ProjectedMilstein(), 2.0**-experiment.reference)
    # One solve for all, so that the methods are compared on the same paths.
    truth, *solutions = sj.solve_coupled(
        problem.terms, [reference, *solvers], *span, paths=paths, rng=SEED, progress=False
    )
    squares = [((x.ys - truth.ys) ** 2).reshape(paths, -1).sum(axis=1) for x in solutions]
    seconds = [
        _seconds_a_path(problem, solver, solution.stats["num_steps"].mean(), quick)
        for solver, solution in zip(solvers, solutions, strict=True)
    ]
    return Outcome(
        experiment.title,
        np.array(experiment.steps),
        np.array(h_mean),
        np.reshape(squares, (len(METHODS), -1, paths)),
        np.reshape(seconds, (len(METHODS), -1)),
    )


def solve(problem: Any, solver: sj.Solver, paths: int, **options: Any) -> sj.Solution:
    span = problem.t0, problem.t1, problem.y0
    return sj.solve(problem.terms, solver, *span, paths=paths, rng=SEED, progress=False, **options)


def _on_grid(rule: sj.OneStepMap, h: float) -> sj.Solver:
    return sj.JumpAdaptedSolver(rule, sj.UniformGrid(h))


def _h_mean(problem: Any, solver: sj.Solver, paths: int) -> float:
    """Jumps are taken out, since they will add their nodes to the rivals' grids too."""
    stats = solve(problem, solver, paths).stats
    return float(np.mean((problem.t1 - problem.t0) / (stats["num_steps"] - stats["num_jumps"])))


def _seconds_a_path(problem: Any, solver: sj.Solver, mean_steps: float, quick: bool) -> float:
    """On one thread. The time of a small solve is taken off, and with it the cost of tracing."""

    def seconds(paths: int) -> float:
        began = time.process_time()
        solve(problem, solver, paths, workers=1)
        return time.process_time() - began

    more = min(_FEW_PATHS * math.ceil(2**23 / mean_steps / _FEW_PATHS), _MOST_PATHS)
    few = min(seconds(_FEW_PATHS) for _ in range(3))  # the first call compiles
    many = min(seconds(_FEW_PATHS + more) for _ in range(1 if quick else 3))
    # On a machine so noisy that the difference says nothing, keep the overhead in.
    return (many - few if many > few else many) / more
