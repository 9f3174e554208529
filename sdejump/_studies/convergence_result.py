"""What a convergence study returns."""

from __future__ import annotations

import math
from typing import Any, final

import attrs
import numpy as np

from .._output.extras import require
from .._solvers.base import Solver

_HEADINGS = ("h", "error", "95% interval", "mean steps", "seconds", "failed", "")


def _two_and_five(x: float, position: Any) -> str:
    """Labels for minor ticks, which would overlap if all had one."""
    return f"{x:g}" if f"{x:.0e}"[0] in "25" else ""


@final
@attrs.frozen(eq=False, repr=False, kw_only=True)
class ConvergenceStudy:
    """What `strong_convergence` returns. It prints as a table.

    Each dict has the solvers' names as keys, and each array follows the order of `steps`.

    Attributes
    ----------
    steps : ndarray, shape (levels,)
    errors : dict of ndarray, shape (levels,)
        The root mean square distance from the reference at `t1`; infinite if any path failed.
    error_intervals : dict of ndarray, shape (levels, 2)
        95% confidence intervals.
    order : dict of float
        The slope of log error against log h. It is infinite for a solver that is exact, and NaN
        where fewer than two levels can be fitted.
    order_interval : dict of tuple
        Its 95% confidence interval. This covers sampling error, not the bend of long steps.
    fitted : dict of ndarray of bool, shape (levels,)
        Which levels the order comes from.
    failures : dict of ndarray of int, shape (levels,)
        How many paths failed.
    mean_steps : dict of ndarray, shape (levels,)
        Per path that did not fail.
    seconds : dict of ndarray, shape (levels,)
        The wall time for all paths of that level alone, once compiled.
    references : dict of Solver
    notes : dict of tuple of str
        Why levels were left out of the fit.
    paths, seed : int
        Pass `seed` as `rng` to repeat the study.

    Examples
    --------
    >>> growth = sj.DiffusionTerm(lambda t, y, args: 0.5 * y)
    >>> euler = {"Euler": lambda h: sj.FixedGridSolver(sj.Euler(), h)}
    >>> study = sj.strong_convergence(growth, euler, 0, 1, 1.0, steps=[0.1, 0.05], paths=99, rng=0)
    >>> study.mean_steps["Euler"], study.failures["Euler"]
    (array([10., 20.]), array([0, 0]))
    """

    steps: Any
    errors: dict[str, Any]
    error_intervals: dict[str, Any]
    order: dict[str, float]
    order_interval: dict[str, tuple[float, float]]
    fitted: dict[str, Any]
    failures: dict[str, Any]
    mean_steps: dict[str, Any]
    seconds: dict[str, Any]
    references: dict[str, Solver]
    notes: dict[str, tuple[str, ...]]
    paths: int
    seed: int

    def __repr__(self) -> str:
        title = f"Strong convergence on {self.paths:,} paths"
        return "\n\n".join([title, *map(self._table, self.errors)])

    def _table(self, name: str) -> str:
        rows = [_HEADINGS]
        for k, h in enumerate(self.steps):
            low, high = self.error_intervals[name][k]
            rows.append(
                (
                    f"{h:.4g}",
                    f"{self.errors[name][k]:.2e}",
                    f"{low:.2e} to {high:.2e}",
                    f"{self.mean_steps[name][k]:,.1f}",
                    f"{self.seconds[name][k]:#.3g}",
                    f"{self.failures[name][k]:,}",
                    "" if self.fitted[name][k] else "not fitted",
                )
            )
        widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
        lines = ["".join(map(str.rjust, row, widths)).rstrip() for row in rows]
        heading = f"{name}: {self._order_text(name)}"
        if math.isfinite(self.order[name]):
            heading += " (95% interval {:.2f} to {:.2f})".format(*self.order_interval[name])
        return "\n".join([heading, *lines, *(f"  {note}" for note in self.notes[name])])

    def _order_text(self, name: str) -> str:
        order = self.order[name]
        return "exact" if order == math.inf else f"order {order:.2f}".replace("nan", "unknown")

    def plot(self, ax: Any = None) -> Any:
        """Draw error against step, and error against time. Needs the ``plot`` extra.

        Levels that were not fitted have hollow markers; those with failed paths have none.

        Parameters
        ----------
        ax : pair of matplotlib.axes.Axes, optional
            By default, those of a new figure.

        Returns
        -------
        The two axes.
        """
        axes = ax
        if axes is None:
            pyplot = require("matplotlib.pyplot", "plot")
            axes = pyplot.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")[1]
        if np.shape(axes) != (2,):
            raise ValueError(f"ax must be a pair, as from plt.subplots(1, 2), but got {ax!r}.")
        for k, name in enumerate(self.errors):
            style = {"color": f"C{k}", "marker": "os^vD<>"[k % 7], "markersize": 5}
            self._draw(axes[0], self.steps, name, style)
            self._draw(axes[1], self.seconds[name], name, style)
        self._draw_slopes(axes[0])
        axes[0].set_xscale("log", base=2)
        if (decades := np.ptp(np.log10(list(self.seconds.values())))) < 2:
            axes[1].xaxis.set_major_formatter("{x:g}")
            axes[1].xaxis.set_minor_formatter(_two_and_five if decades > 0.5 else "{x:g}")
        axes[0].set(xlabel="h", ylabel="root mean square error")
        axes[1].set(xlabel=f"seconds for {self.paths:,} paths")
        axes[0].legend(fontsize="small")
        return axes

    def _draw(self, ax: Any, x: Any, name: str, style: dict[str, Any]) -> None:
        errors, label = self.errors[name], f"{name}: {self._order_text(name)}"
        if self.failures[name].any():
            label += ", with failed paths"
        shown = [k for k in np.argsort(self.steps) if 0 < errors[k] < math.inf]
        hollow = [k for k in shown if not self.fitted[name][k]]
        ax.plot(x[shown], errors[shown], label=label, linewidth=1.2, **style)
        ax.vlines(x[shown], *self.error_intervals[name][shown].T, color=style["color"])
        ax.plot(x[hollow], errors[hollow], linestyle="none", markerfacecolor="white", **style)
        if shown:
            ax.set(xscale="log", yscale="log")
            ax.grid(True, alpha=0.3)

    def _draw_slopes(self, ax: Any) -> None:
        """For each multiple of 1/2 that is near some order, a line below those solvers."""
        below: dict[float, float] = {}
        for name, order in self.order.items():
            if 0.25 < order < math.inf:
                near, fitted = round(2 * order) / 2, self.fitted[name]
                height = (self.errors[name] / self.steps**near)[fitted].min() / 2
                below[near] = min(height, below.get(near, math.inf))
        ends = np.array([self.steps.min(), self.steps.max()])
        for k, (near, height) in enumerate(sorted(below.items())):
            style = {"color": "0.4", "linestyle": ("--", ":", "-.")[k % 3], "linewidth": 1}
            ax.plot(ends, height * ends**near, label=f"slope {near:g}", **style)
