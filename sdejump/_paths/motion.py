"""The Brownian motion that drives a path: free, or pinned at given times."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._tracing.graph import Table
from .._tracing.program import PathIO
from .._tracing.scalars import choose, root_near
from .._tracing.symbols import from_entries
from .._tracing.tables import Times
from .options import BrownianPath, PerPath

PINS = "pins"  # the input that holds each path's own values of W
# A replayed mesh meets its pins only to rounding, and a bridge would turn 1e-16 into 1e-8.
_SNAP = 1e-9


class Known(NamedTuple):
    """W at a time, less its value at the start of the step."""

    t: Any
    dw: Any


def bridge(left: Known, right: Known, s: Any, normals: Any) -> Any:
    """W at `s`, given its values on both sides. The right one may be infinitely far."""
    elapsed = s - left.t
    share = elapsed / (right.t - left.t)
    return left.dw + share * (right.dw - left.dw) + np.sqrt(elapsed * (1 - share)) * normals


class Motion:
    """Brownian motion that starts from zero. `w` is always W at the start of the step."""

    def __init__(self, m: int) -> None:
        self.m = m

    def start(self, io: PathIO, t0: Any, draw: Any) -> Any:
        return np.zeros(self.m)

    def increment(self, io: PathIO, w: Any, t: Any, t_next: Any, normals: Any, h_max: float) -> Any:
        return root_near(t_next - t, h_max) * normals

    def between(self, io: PathIO, w: Any, left: Known, right: Known, s: Any, normals: Any) -> Any:
        return bridge(left, right, s, normals)


class PinnedMotion(Motion):
    """Brownian motion through the points of a `BrownianPath`."""

    def __init__(self, m: int, path: BrownianPath, t0: float) -> None:
        super().__init__(m)
        self.per_path = isinstance(path.ws, PerPath)
        ws = path.ws.values if self.per_path else path.ws[None]
        ws = ws.reshape(*ws.shape[:2], -1)
        if ws.shape[2] != m:
            raise ValueError(
                f"brownian has {ws.shape[2]} Brownian motions, but the equation has {m}. "
                f"Pass ws of shape ({len(path.ts)}, {m})."
            )
        ts, firsts = np.unique(path.ts, return_index=True)
        ws = ws[:, firsts]
        if ts[0] > t0:
            ts, ws = np.append(t0, ts), np.pad(ws, ((0, 0), (1, 0), (0, 0)))
        self.rows = np.ascontiguousarray(ws.reshape(len(ws), -1))
        self._times, self._shared = Times(ts), Table(np.append(self.rows[0], 0.0))
        gaps = np.diff(ts)
        self._slack = _SNAP * float(np.median(gaps)) if len(gaps) else 0.0

    def _pin(self, io: PathIO, k: Any, w: Any) -> Known:
        columns = [k * self.m + i for i in range(self.m)]
        values = [io.read(PINS, c) if self.per_path else self._shared.at(c) for c in columns]
        return Known(self._times.at(k), from_entries(values) - w)

    def start(self, io: PathIO, t0: Any, draw: Any) -> Any:
        zero = np.zeros(self.m)
        return self.between(io, zero, Known(-np.inf, zero), Known(np.inf, zero), t0, draw())

    def increment(self, io: PathIO, w: Any, t: Any, t_next: Any, normals: Any, h_max: float) -> Any:
        zero = np.zeros(self.m)
        return self.between(io, w, Known(t, zero), Known(np.inf, zero), t_next, normals)

    def between(self, io: PathIO, w: Any, left: Known, right: Known, s: Any, normals: Any) -> Any:
        passed = self._times.count_up_to(s)
        before, after = self._pin(io, passed - 1, w), self._pin(io, passed, w)
        nearest = _either(s - before.t <= after.t - s, before, after)
        left = _either(before.t > left.t, before, left)
        right = _either(after.t < right.t, after, right)
        on_pin = abs(s - nearest.t) <= self._slack + 2.0**-51 * abs(s)
        return choose(on_pin, nearest.dw, bridge(left, right, s, normals))


def _either(pred: Any, a: Known, b: Known) -> Known:
    return Known(choose(pred, a.t, b.t), choose(pred, a.dw, b.dw))
