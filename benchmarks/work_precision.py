"""Strong error against time, for maps of order 1/2, 1 and 1.5. Rewrites docs/solvers.md's results.

Run it as ``python -m benchmarks.work_precision``. It takes three minutes of processor time.
"""

from __future__ import annotations

import math
import time
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import sdejump as sj

from ._pages import save_figure, table, write_results
from .speed.report import machine

PATHS = 1000
TIMED_STEPS = 10**7
TARGETS = (1e-2, 1e-3, 1e-4, 1e-5)


def bounded(main: sj.OneStepMap) -> Any:
    return lambda h: sj.JumpAdaptedSolver(main, sj.PathBounded(h), sj.Projected(main))


# For each: from h to a solver, and the power of 1/2 that is its shortest step.
SOLVERS = {
    "Euler": (bounded(sj.Euler()), 12),
    "Milstein": (bounded(sj.Milstein()), 13),
    "robust_milstein": (sj.robust_milstein, 13),
    "SRA1": (bounded(sj.SRA1()), 9),
    "SRIW1": (bounded(sj.SRIW1()), 9),
}
ANY_NOISE = ("Euler", "Milstein", "robust_milstein")
PROBLEMS = {
    "Additive": (sj.problems.paper_additive(), (*ANY_NOISE, "SRA1", "SRIW1")),
    "Scalar": (sj.problems.paper_multiplicative(), (*ANY_NOISE, "SRIW1")),
    "Non-commutative": (sj.problems.paper_noncommutative(), ANY_NOISE),
}


class Curve(NamedTuple):
    errors: Any
    microseconds: Any
    order: float

    def time_for(self, error: float) -> float:
        """Infinite beyond the shortest step; for an error that the longest meets, its time."""
        logs = np.log([self.errors[::-1], self.microseconds[::-1]])
        return math.exp(np.interp(math.log(error), *logs, left=math.inf))


def microseconds_a_path(p: sj.problems.Problem, solver: sj.Solver, steps: float) -> float:
    """On one core, less what a call takes whatever its number of paths."""

    def seconds(paths: int) -> float:
        began = time.process_time()
        sj.solve(p.terms, solver, p.t0, p.t1, p.y0, paths=paths, rng=0, workers=1)
        return time.process_time() - began

    paths = 128 * math.ceil(TIMED_STEPS / (steps + 40) / 128)
    few, many = np.min([(seconds(128), seconds(128 + paths)) for _ in range(3)], axis=0)
    return 1e6 * (many - few) / paths


def measure(p: sj.problems.Problem, name: str) -> Curve:
    solver_at, finest = SOLVERS[name]
    steps = 2.0 ** -np.arange(3 if finest % 2 else 2, finest + 1, 2)
    study = sj.strong_convergence(
        p.terms, {name: solver_at}, p.t0, p.t1, p.y0, steps=steps, paths=PATHS, rng=0
    )
    levels = zip(steps, study.mean_steps[name], strict=True)
    times = np.array([microseconds_a_path(p, solver_at(h), count) for h, count in levels])
    return Curve(study.errors[name], times, study.order[name])


def rows(noise: str, curves: dict[str, Curve]) -> list[list[str]]:
    best = [min(x.time_for(error) for x in curves.values()) for error in TARGETS]

    def cell(time: float, least: float) -> str:
        if time == math.inf:
            return "–"
        text = f"{time:.2g}" if time < 10 else f"{time:.0f}"
        return f"**{text}**" if time <= 1.2 * least else text

    return [
        [noise, f"`{name}`", f"{x.order:.2f}", *map(cell, map(x.time_for, TARGETS), best)]
        for name, x in curves.items()
    ]


def draw(results: dict[str, dict[str, Curve]]) -> None:
    figure = Figure(figsize=(9.5, 3.6), layout="constrained")
    axes = figure.subplots(1, len(results), sharey=True, sharex=True)
    for ax, (noise, curves) in zip(axes, results.items(), strict=True):
        for name, curve in curves.items():
            k = list(SOLVERS).index(name)
            style = {"color": f"C{k}", "marker": "osD^v"[k], "markersize": 4, "linewidth": 1.2}
            ax.loglog(curve.microseconds, curve.errors, label=name, **style)
        ax.set(title=f"{noise} noise", xlabel="microseconds a path")
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("root mean square error at t = 1")
    axes[0].legend(fontsize="small")
    save_figure(figure, "work-precision.png")


def main() -> None:
    hardware = machine().partition("\n")[0]
    results = {
        noise: {name: measure(problem, name) for name in names}
        for noise, (problem, names) in PROBLEMS.items()
    }
    draw(results)
    headings = ["Noise", "Map or preset", "Fitted order", *(f"{x:.0e}" for x in TARGETS)]
    lines = [row for noise, curves in results.items() for row in rows(noise, curves)]
    write_results("solvers.md", [table(headings, lines), hardware])


if __name__ == "__main__":
    main()
