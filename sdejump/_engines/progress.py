"""The progress bar. Nothing is imported or printed until one is due."""

from __future__ import annotations

import contextlib
import functools
import importlib.util
import math
import sys
import threading
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from .base import Monitor

DELAY_SECONDS = 2.0
_LAYOUT = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


def _has_audience() -> bool:
    with contextlib.suppress(AttributeError, ValueError):  # stderr may be None, or closed
        return _in_notebook() or sys.stderr.isatty()
    return False


@functools.cache
def _bar_class() -> Any:
    widgets = _in_notebook() and importlib.util.find_spec("ipywidgets")
    base = importlib.import_module("tqdm.notebook" if widgets else "tqdm").tqdm
    # tqdm's monitor thread would outlive the solve, and its own lock would fix the way in which
    # multiprocessing starts its processes.
    kind: Any = type("Bar", (base,), {"monitor_interval": 0})
    kind.set_lock(threading.RLock())
    return kind


class Progress:
    """One bar, for one run of paths or for several in a row. `show` is the user's `progress`."""

    def __init__(self, show: bool | None) -> None:
        self._show, self._began = show, time.time()
        self._bar: Any = None
        self._before = self._total = 0
        self._span = (0.0, math.inf)

    def begin(self, paths: int, span: tuple[float, float]) -> None:
        """Add a run of paths, whose clocks go from one end of `span` to the other."""
        self._before, self._total, self._span = self._total, self._total + paths, span
        if self._show:
            self.watch(0, ())

    def watch(self, finished: int, monitors: Sequence[Monitor]) -> None:
        if self._show is None and time.time() - self._began >= DELAY_SECONDS:
            self._show = _has_audience()
        if not self._show:
            return
        ended = min(self._before + finished + sum(m.ended for m in monitors), self._total)
        clocks = np.concatenate([[], *(monitor.clocks for monitor in monitors)])
        clocks, (t0, t1) = clocks[np.isfinite(clocks)], self._span
        text = f"{ended:,}/{self._total:,} paths"
        if t1 == math.inf and clocks.size:  # there is no share to show, so show the clock itself
            text += f", t={clocks.max():.4g}"
        under_way = np.clip((clocks - t0) / (t1 - t0), 0, 1).sum() if t1 > t0 else 0.0
        self._draw(min(ended + float(under_way), self._total), text)

    def end(self) -> None:
        """The run is complete."""
        if self._bar is not None:
            self.watch(self._total - self._before, ())

    def _draw(self, done: float, text: str) -> None:
        if self._bar is None:
            self._bar = _bar_class()(
                total=self._total, desc=text, bar_format=_LAYOUT, dynamic_ncols=True, smoothing=0
            )
            self._bar.start_t = self._began
        self._bar.total, self._bar.n = self._total, max(self._bar.n, done)
        self._bar.set_description_str(text)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
