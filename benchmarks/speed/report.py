"""The table, the plot and the description of the machine."""

from __future__ import annotations

import contextlib
import importlib.metadata
import math
import os
import platform
import re
import subprocess
from collections.abc import Sequence
from pathlib import Path

from .contenders import cores
from .rows import Row

PAGE = Path(__file__).parents[2] / "docs" / "performance.md"
PLOT = PAGE.parent / "figures" / "performance.png"
_START, _END = "<!-- results: start -->", "<!-- results: end -->"
_PACKAGES = ("numpy", "llvmlite", "numba", "jax", "diffrax", "sdepy", "pyito", "jitcsde", "sdeint")
_COLOURS = {"met": "#2a7ab9", "missed": "#d9622b"}


def _processor() -> str:
    from sdejump._engines.llvm.machine import host

    name = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, TypeError):
        name = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    return f"{name} ({host().cpu}, {64 * host().width}-bit vectors)"


def machine() -> str:
    versions = [f"Python {platform.python_version()}"]
    for package in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions.append(f"{package} {importlib.metadata.version(package)}")
    with contextlib.suppress(OSError, subprocess.CalledProcessError):
        versions.append(subprocess.check_output(["cc", "--version"], text=True).partition("\n")[0])
    load = f", load {os.getloadavg()[0]:.1f} at the start" if hasattr(os, "getloadavg") else ""
    hardware = f"{_processor()}, {len(cores())} cores, {platform.system()}{load}"
    return f"Hardware: {hardware}.\nVersions: {', '.join(versions)}."


def line(row: Row) -> str:
    return f"{row.work:<48}{row.target!s:<20}{row.measured:<20}{row.status:<9}{row.detail}"


def _table(rows: Sequence[Row]) -> str:
    lines = ["| Work: compared with | Target | Measured | Result | Detail |", "|---" * 5 + "|"]
    for row in rows:
        status = row.status if row.status in ("met", "") else f"**{row.status}**"
        cells = row.work, str(row.target), row.measured, status, row.detail.replace("|", r"\|")
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def write_page(rows: Sequence[Row], heading: str) -> None:
    before, start, rest = PAGE.read_text(encoding="utf-8").partition(_START)
    _, end, after = rest.partition(_END)
    if not end:
        raise ValueError(f"{PAGE} must hold {_START} and then {_END}.")
    PAGE.write_text(f"{before}{start}\n\n{heading}\n\n{_table(rows)}\n\n{end}{after}", "utf-8")


def draw(rows: Sequence[Row]) -> None:
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    rows = [row for row in rows if math.isfinite(row.margin)]
    figure = Figure(figsize=(8.5, 1 + 0.21 * len(rows)), layout="constrained")
    axes, places = figure.subplots(), range(len(rows))
    widest = 16  # a longer bar is cut here; its label has the figure
    ends = [min(max(row.margin, 1 / widest), widest) for row in rows]
    colours = [_COLOURS[row.status] for row in rows]
    axes.barh(places, [end - 1 for end in ends], left=1, height=0.7, color=colours)
    for place, row, end in zip(places, rows, ends, strict=True):
        axes.text(1.06 * max(end, 1), place, row.measured, va="center", fontsize=8)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_xscale("log", base=2)
    powers = range(min(math.floor(math.log2(min(ends))), -1), 5)
    ticks = {2.0**p: f"1/{2**-p}" if p < 0 else str(2**p) if p else "target" for p in powers}
    axes.set_xticks(list(ticks), ticks.values(), fontsize=9)
    axes.set_yticks(places, [row.work for row in rows], fontsize=8.5)
    axes.set(xlim=(min(ticks), 3.5 * widest), ylim=(len(rows) - 0.4, -0.6))
    axes.set_xlabel("Times better than the target")
    axes.spines[["top", "right"]].set_visible(False)
    legend = [Patch(color=colour, label=status) for status, colour in _COLOURS.items()]
    axes.legend(handles=legend, loc="upper right", frameon=False, fontsize=9)
    PLOT.parent.mkdir(exist_ok=True)
    figure.savefig(PLOT, dpi=100)
