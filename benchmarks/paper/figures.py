"""The results as pictures."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from PIL import Image

from .backstop import JUMP_TERM, RATES, RHOS, Shares
from .experiments import METHODS
from .measuring import Outcome

_GROUPS = {
    "scalar": ("additive", "rate 2", "rate 25", "rate 250"),
    "systems": ("G1", "G2", "G3", "G3 fine"),
    "far": ("G1 far", "G2 far", "G3 far"),
}


def draw(outcomes: Mapping[str, Outcome], shares: Sequence[Shares], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for group, names in _GROUPS.items():
        figure = Figure(figsize=(8, 0.4 + 2.3 * len(names)), layout="constrained")
        rows = figure.subplots(len(names), 2, sharey="row")
        for name, (by_step, by_time) in zip(names, rows, strict=True):
            _errors(outcomes[name], by_step, by_time)
        _save(figure, folder / f"paper-{group}.png")
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    for measured, axes in zip(shares, figure.subplots(1, len(shares), sharey=True), strict=True):
        _shares(measured, axes)
    figure.axes[0].set_ylabel("share of backstop steps")
    _save(figure, folder / "paper-backstop.png")


def _errors(outcome: Outcome, by_step: Any, by_time: Any) -> None:
    steps, errors = outcome.steps, outcome.errors
    for k, name in enumerate(METHODS):
        # Hollow markers, since the methods often coincide.
        style = {"color": f"C{k}", "marker": "os^v"[k], "fillstyle": "none", "linewidth": 1}
        by_step.loglog(steps, errors[k], label=name, **style)
        by_time.loglog(1e6 * outcome.seconds[k], errors[k], **style)
    by_step.loglog(steps, steps * (errors / steps).min() / 1.6, "k--", linewidth=1, label="slope 1")
    by_step.set_xscale("log", base=2)
    by_step.set(xlabel="$h_{max}$", ylabel="RMS error")
    by_step.set_title(outcome.title, loc="left", fontsize="medium", fontweight="bold")
    by_time.set_xlabel("CPU µs a path")
    by_time.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
    by_time.xaxis.set_major_formatter("{x:g}")
    for axes in (by_step, by_time):
        axes.grid(alpha=0.3)


def _shares(measured: Shares, axes: Any) -> None:
    for k, rate in enumerate(RATES):
        axes.loglog(RHOS, measured.shares[k], "o", color=f"C{k}", markersize=4, label=f"λ = {rate}")
    bounds = JUMP_TERM + measured.least_constant / RHOS
    for values, line, label in ((bounds, "-", "the bound"), (JUMP_TERM, ":", "its jump term")):
        axes.plot([], [], line, color="0.4", linewidth=1, label=label)
        for k, row in enumerate(values):
            axes.loglog(RHOS, row, line, color=f"C{k}", linewidth=1)
    axes.set_xscale("log", base=2)
    axes.set_xlabel("ρ")
    axes.set_title(f"{measured.title}; C = {measured.least_constant:.2g}", fontsize="medium")
    axes.grid(alpha=0.3)


def _save(figure: Figure, path: Path) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(labels), frameon=False)
    figure.savefig(png := io.BytesIO(), dpi=100)
    # With a palette, the file is a third of the size.
    image = Image.open(png).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
