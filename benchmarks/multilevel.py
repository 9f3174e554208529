"""The cost and the true error of `multilevel`. Rewrites the results in docs/multilevel.md.

Run it as ``python -m benchmarks.multilevel``. It takes about four minutes of processor time.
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

TARGETS = 2e-5 * 2.0 ** np.arange(4, -1, -1)
TIMED_SEEDS, CHECKED_SEEDS = 3, 100


class Case(NamedTuple):
    name: str
    problem: sj.problems.Problem
    solver_at: Any
    fn: Any
    truth: float
    checked_rmse: float

    def multilevel(self, rmse: float, seed: int) -> Any:
        p = self.problem
        return sj.multilevel(
            p.terms, self.solver_at, p.t0, p.t1, p.y0, fn=self.fn, rmse=rmse, rng=seed
        )

    def estimate(self, h: float, paths: int) -> Any:
        p = self.problem
        return sj.estimate(
            p.terms, self.solver_at(h), p.t0, p.t1, p.y0, fn=self.fn, paths=paths, rng=0
        )


PAPER = Case(
    "E X² of the paper's problem",
    sj.problems.paper_multiplicative(),
    sj.adaptive_milstein,
    lambda t, y, args: y**2,
    0.30976,  # from the backward Kolmogorov equation, to 1e-5
    1e-4,
)
MERTON = Case(
    "Merton call",
    sj.problems.merton(),
    sj.robust_milstein,
    lambda t, y, args: math.exp(-0.08 * t) * max(y - 100, 0),
    sj.problems.merton().call_price(100),
    5e-3,
)


class Cost(NamedTuple):
    """Arrays with an item for each target. `errors` are in units of the target."""

    seconds: Any
    steps: Any
    errors: Any


def timed(run: Any, *args: Any) -> tuple[Any, float]:
    began = time.process_time()
    return run(*args), time.process_time() - began


def multilevel_cost(case: Case) -> tuple[Cost, Any]:
    """The means over a few seeds, and the last result."""
    case.multilevel(TARGETS[0], 0)  # compiles
    rows = []
    for rmse in TARGETS:
        results, seconds = zip(
            *(timed(case.multilevel, rmse, seed) for seed in range(TIMED_SEEDS)), strict=True
        )
        steps = np.mean([x.num_steps for x in results])
        rows.append((np.mean(seconds), steps, true_error(case, results) / rmse))
    return Cost(*np.transpose(rows)), results[-1]


def estimate_cost(case: Case, tight: Any) -> Cost:
    """`estimate` at its best: it is told the bias and the variance, which `tight` has measured.

    With a bias of c h, the work is least when the bias is a third of the mean square error.
    """
    fine = tight.levels[-5:]
    c = abs(sum(x.mean for x in fine)) / sum(x.h for x in fine)
    variance, rows = case.estimate(2**-8, 10**6).variance, []
    for rmse in TARGETS:
        h, paths = rmse / math.sqrt(3) / c, math.ceil(1.5 * variance / rmse**2)
        result, seconds = timed(case.estimate, h, paths)
        p = case.problem
        some = sj.solve(p.terms, case.solver_at(h), p.t0, p.t1, p.y0, paths=1000, rng=0)
        steps = paths * some.stats["num_steps"].mean()
        rows.append((seconds, steps, true_error(case, [result]) / rmse))
    return Cost(*np.transpose(rows))


def true_error(case: Case, results: Any) -> float:
    return math.sqrt(np.mean([(x.mean - case.truth) ** 2 for x in results]))


def exponent(values: Any, last: int = len(TARGETS)) -> str:
    return f"{np.polyfit(np.log(TARGETS[-last:]), np.log(values[-last:]), 1)[0]:.2f}"


def cost_table(ours: Cost, plain: Cost) -> str:
    headings = ["`rmse`", "`multilevel`: steps", "seconds", "`estimate`: steps", "seconds"]
    rows = [
        [
            f"{rmse:.1e}",
            *(
                x
                for cost in (ours, plain)
                for x in (f"{cost.steps[k]:.1e}", f"{cost.seconds[k]:.2f}")
            ),
            f"{plain.seconds[k] / ours.seconds[k]:.1f}",
        ]
        for k, rmse in enumerate(TARGETS)
    ]
    slopes = [
        x for cost in (ours, plain) for x in (exponent(cost.steps), exponent(cost.seconds, 2))
    ]
    return table([*headings, "Times sooner"], [*rows, ["Exponent", *slopes, ""]])


def accuracy_row(case: Case) -> list[str]:
    results = [case.multilevel(case.checked_rmse, seed) for seed in range(CHECKED_SEEDS)]
    levels = [len(x.levels) for x in results]
    return [
        case.name,
        f"{case.truth:.5f}",
        f"{case.checked_rmse:.0e}",
        f"{true_error(case, results) / case.checked_rmse:.2f}",
        f"{sum(x.converged for x in results)} of {len(results)}",
        f"{min(levels)} to {max(levels)}",
    ]


def draw(ours: Cost, plain: Cost) -> None:
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    panels = zip(figure.subplots(1, 2), ("steps", "seconds"), strict=True)
    for ax, field in panels:
        for name, cost, power, marker in (
            ("estimate", plain, 3, "s"),
            ("multilevel", ours, 2, "o"),
        ):
            values, style = getattr(cost, field), ":" if power == 3 else "--"
            ax.loglog(TARGETS, values, marker=marker, color=f"C{power - 2}", label=name)
            guide = 0.6 * values[-1] * (TARGETS[-1] / TARGETS[-3:]) ** power
            ax.plot(TARGETS[-3:], guide, style, color="0.4", lw=1, label=f"slope −{power}")
        ax.set_xticks(TARGETS, [f"{x:.1e}" for x in TARGETS])
        ax.set_xticks([], minor=True)
        ax.set(xlabel="rmse", ylabel="steps" if field == "steps" else "processor seconds")
        ax.invert_xaxis()
        ax.grid(alpha=0.3)
    figure.axes[0].legend(fontsize="small")
    save_figure(figure, "multilevel-cost.png")


def main() -> None:
    hardware = machine().partition("\n")[0]
    ours, tight = multilevel_cost(PAPER)
    plain = estimate_cost(PAPER, tight)
    if max(*ours.errors, *plain.errors) > 4:
        raise SystemExit(f"A timed run is wrong. In targets: {ours.errors} and {plain.errors}.")
    draw(ours, plain)
    headings = ["Mean", "True value", "`rmse`", "True error / `rmse`", "Converged", "Levels"]
    accuracy = table(headings, [accuracy_row(case) for case in (PAPER, MERTON)])
    seeds = f"The true root mean square error, over {CHECKED_SEEDS} seeds:"
    write_results("multilevel.md", [cost_table(ours, plain), seeds, accuracy, hardware])


if __name__ == "__main__":
    main()
