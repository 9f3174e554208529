"""Drawing a solution: sample paths, a fan of quantiles, or a histogram."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .._errors import Result
from .extras import require

if TYPE_CHECKING:
    from .solution import Solution, Trajectory

KINDS = ("auto", "paths", "fan", "histogram")
_FEW_PATHS = 20
_FEW_ENTRIES = 10
_FAN_TIMES = 200
_BANDS = ((0.05, 0.95), (0.25, 0.75))


def plot_solution(solution: Solution, ax: Any, kind: str, entry: Any, style: dict[str, Any]) -> Any:
    _checks.one_of("kind", kind, KINDS)
    pyplot = require("matplotlib.pyplot", "plot")
    if ax is not None and not isinstance(ax, pyplot.Axes):
        raise TypeError(
            f"ax must be a Matplotlib axes, but got {_checks.show(ax)}. "
            "Give the kind of plot by name, as in plot(kind='fan')."
        )
    view = _View(solution)
    kind, entries = view.checked_kind(kind), view.entries(entry)
    ax = pyplot.subplots()[1] if ax is None else ax
    draw = {"paths": _draw_paths, "fan": _draw_fan, "histogram": _draw_histogram}[kind]
    for column, name in entries:
        own = {"label": name} if len(entries) > 1 else {}
        draw(ax, view, column, own | style, len(entries) > 1)
    name = entries[0][1] if len(entries) == 1 else "y"
    if kind == "histogram":
        end = f"t = {solution.ts[-1]:g}" if (view.result != Result.EVENT).all() else "the end"
        ax.set(xlabel=f"{name} at {end}", ylabel="density")
    else:
        ax.set(xlabel="t", ylabel=name)
    if failed := np.count_nonzero(view.result > Result.EVENT):
        ax.set_title(f"{failed:,} of {len(view.ys):,} paths failed and drop out")
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    return ax


class _View:
    """A solution with a path axis and a flat state."""

    def __init__(self, solution: Solution) -> None:
        self.ts, self.trajectories = solution.ts, solution.trajectories
        self.result = np.atleast_1d(solution.result)
        self.event_times = np.atleast_1d(solution.event_times)
        self.shape = solution.ys.shape[np.ndim(solution.result) + 1 :]
        self.ys = solution.ys.reshape(len(self.result), len(self.ts), math.prod(self.shape))
        self._times = len(np.unique(self.ts[np.isfinite(self.ts)]))

    def checked_kind(self, kind: str) -> str:
        curves = self._times > 1 or self.trajectories
        if kind == "auto":
            kind = "histogram" if not curves else "fan" if len(self.ys) > _FEW_PATHS else "paths"
        if kind != "histogram" and not curves:
            need = "sj.SaveAt(steps=True), or sj.SaveAt(ts=...) with two or more times"
        elif kind == "histogram" and not len(self.ts):
            need = "sj.SaveAt(t1=True)"
        else:
            return kind
        raise ValueError(f"Too little was saved for kind={kind!r}. Solve with saveat={need}.")

    def entries(self, entry: Any) -> list[tuple[int, str]]:
        """The column and the name of each entry to draw."""
        columns = np.arange(math.prod(self.shape)).reshape(self.shape)
        if entry is None and columns.size > _FEW_ENTRIES:
            raise ValueError(
                f"The state has {columns.size:,} entries, too many for one plot. "
                "Choose some, as in plot(entry=0) or plot(entry=[0, 5])."
            )
        try:
            chosen = np.ravel(columns if entry is None else columns[entry])
            chosen[0]
        except IndexError:
            raise ValueError(
                f"entry must index a state of shape {self.shape}, but got entry={entry!r}."
            ) from None
        places = [list(map(int, np.unravel_index(k, self.shape))) for k in chosen]
        return [(k, f"y{place or ''}") for k, place in zip(chosen, places, strict=True)]

    def curves(self, column: int) -> Iterator[tuple[Any, Any]]:
        """Each path's times and values. Two values at one time stand for a jump."""
        if self.trajectories:
            for path in self.trajectories:
                yield path.ts, _column(path, column)
            return
        for ys, stop in zip(self.ys[:, :, column], self.event_times, strict=True):
            count = np.searchsorted(self.ts, stop) + 1  # NaN sorts last
            yield np.fmin(self.ts, stop)[:count], ys[:count]

    def on_shared_times(self, column: int) -> tuple[Any, Any]:
        """Times, and a row of values for each path. Trajectories give their last node's value."""
        if self._times > 2 or not self.trajectories:
            return self.ts, self.ys[:, :, column]
        ends = np.concatenate([[*path.ts[:1], *path.ts[-1:]] for path in self.trajectories])
        ts = np.linspace(ends.min(), ends.max(), _FAN_TIMES) if ends.size else ends
        ys = np.full((len(self.ys), len(ts)), np.nan)
        for row, path, result in zip(ys, self.trajectories, self.result, strict=True):
            if len(path.ts):
                row[:] = _column(path, column)[np.searchsorted(path.ts, ts, "right") - 1]
                row[(ts > path.ts[-1]) & (result > Result.EVENT)] = np.nan
        return ts, ys


def _column(path: Trajectory, column: int) -> Any:
    return path.ys.reshape(len(path.ts), -1)[:, column] if len(path.ts) else path.ts


def _draw_paths(ax: Any, view: _View, column: int, style: dict[str, Any], several: bool) -> None:
    """Each path is broken at its jumps, which are dotted. With `several`, colours go by entry."""
    many = len(view.ys) > _FEW_PATHS
    style = _with_defaults(style, linewidth=1.0, alpha=0.3 if many else 1)
    for ts, ys in view.curves(column):
        jumps = np.flatnonzero((np.diff(ts) == 0) & (np.diff(ys) != 0)) + 1
        (line,) = ax.plot(np.insert(ts, jumps, np.nan), np.insert(ys, jumps, np.nan), **style)
        look = {"color": line.get_color(), "alpha": line.get_alpha()}
        if jumps.size:
            ax.vlines(ts[jumps], ys[jumps - 1], ys[jumps], linestyles=":", linewidth=1.0, **look)
            ax.scatter(ts[jumps], ys[jumps], s=9, **look)
        style.pop("label", None)
        if several or many:
            style["color"] = line.get_color()


def _with_defaults(style: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    """A line's style, with aliases such as ``lw`` spelt out so that they can replace a default."""
    line = require("matplotlib.lines", "plot").Line2D
    return defaults | dict(require("matplotlib.cbook", "plot").normalize_kwargs(style, line))


def _draw_fan(ax: Any, view: _View, column: int, style: dict[str, Any], several: bool) -> None:
    ts, ys = view.on_shared_times(column)
    shown = np.isfinite(ts) & ~np.isnan(ys).all(axis=0)
    levels = [0.5, *np.ravel(_BANDS)]
    median, *edges = np.nanquantile(ys[:, shown], levels, axis=0).reshape(len(levels), -1)
    (line,) = ax.plot(ts[shown], median, **({"label": "median"} | style))
    for k, (low, high) in enumerate(_BANDS):
        ax.fill_between(
            ts[shown],
            *edges[2 * k : 2 * k + 2],
            color=line.get_color(),
            alpha=0.15 * (k + 1),
            linewidth=0,
            label=None if "label" in style else f"{low:.0%} to {high:.0%}",
        )


def _draw_histogram(
    ax: Any, view: _View, column: int, style: dict[str, Any], several: bool
) -> None:
    values = view.ys[:, -1, column]
    values = values[np.isfinite(values)]
    defaults = {"bins": _bins(values), "density": values.size > 0, "alpha": 0.6 if several else 1}
    ax.hist(values, **(defaults | style))


def _bins(values: Any) -> Any:
    """One bin for each value of a count; else a bounded number, however far the outliers lie."""
    if not values.size:
        return 1
    low, high = values.min(), values.max()
    if high - low <= 1e-12 * abs(high):
        half = max(0.5, 1e-6 * abs(high))
        return [low - half, high + half]
    if high - low <= 100 and (values % 1 == 0).all():
        return np.arange(low, high + 2) - 0.5
    return int(np.clip(2 * values.size ** (1 / 3), 5, 100))
