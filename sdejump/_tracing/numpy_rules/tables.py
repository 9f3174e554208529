"""Reading and searching an array at traced positions: `np.interp`, `np.searchsorted`."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ..graph import Table, apply, convert, parameter, select
from ..primitives import FLOAT
from ..symbols import Sym, as_array
from ..trace import active, refuse
from .scalars import is_nan
from .values import (
    VARYING,
    add,
    elementwise,
    fold,
    implements,
    known,
    operand,
    static,
    variation,
)

# Up to this many entries, comparisons are quicker than reading memory.
MAX_CHAIN = 4


def pick(entries: list[Any], index: Any, first: int = 0) -> Any:
    """``entries[index - first]`` by comparisons alone, with the index clipped."""
    if len(entries) == 1:
        return entries[0]
    half = len(entries) // 2
    lower, upper = pick(entries[:half], index, first), pick(entries[half:], index, first + half)
    return select(apply("lt", index, first + half), lower, upper)


class Column:
    """A flat array of traced entries."""

    def __init__(self, entries: list[Any]) -> None:
        self.entries = [convert(x, FLOAT) for x in entries]
        self.size, self.first, self.last = len(entries), self.entries[0], self.entries[-1]

    def at(self, index: Any) -> Any:
        return pick(self.entries, index)

    def locate(self, x: Any, op: str) -> Any:
        """The last position whose entry is `op` (``"lt"`` or ``"le"``) `x`, or else 0."""
        passed = [convert(apply(op, entry, x), FLOAT) for entry in self.entries[1:]]
        return fold(add, passed or [0.0])


class StoredColumn:
    """A flat array that is known while tracing, and is read from memory at run time."""

    def __init__(self, values: Any) -> None:
        self._table = Table(values)
        self.values, self.size, self.at = self._table.values, values.size, self._table.at
        self.first, self.last = parameter(values[0]), parameter(values[-1])

    @functools.cached_property
    def is_sorted(self) -> bool:
        return bool(np.all(self.values[1:] >= self.values[:-1]))

    @functools.cached_property
    def _density(self) -> Any:
        """Entries per unit, if they are about evenly spaced."""
        values = self.values
        with np.errstate(all="ignore"):
            density = (self.size - 1) / (values[-1] - values[0])
            drift = np.abs((values - values[0]) * density - np.arange(self.size))
        return parameter(density) if self.size > 16 and np.all(drift < 0.25) else None

    def locate(self, x: Any, op: str) -> Any:
        """The last position whose entry is `op` (``"lt"`` or ``"le"``) `x`, or else 0."""
        if self._density is not None:
            # The nearest entry is either the one sought or the next.
            near = apply("rint", (x - self.first) * self._density)
            near = select(near > 1, select(near < self.size - 1, near, self.size - 1.0), 1.0)
            return select(apply(op, self.at(near), x), near, near - 1)
        base, count = 0.0, self.size
        while count > 1:
            middle = base + count // 2
            base = select(apply(op, self.at(middle), x), middle, base)
            count -= count // 2
        return base


def stored(values: Any) -> StoredColumn:
    """The trace's one column with these values. Contents count, since arrays change in place."""
    flat = np.ascontiguousarray(values, np.float64).ravel()
    key = ("column", flat.size, flat[:: 1 + flat.size // 16].tobytes())
    similar: list[StoredColumn] = active().calls.setdefault(key, [])
    for column in similar:
        if np.array_equal(column.values.view(np.uint64), flat.view(np.uint64)):
            return column
    similar.append(StoredColumn(flat))
    return similar[-1]


def _column(array: Any) -> Column | StoredColumn:
    return Column(array.tolist()) if variation(array) == VARYING else stored(known(array))


def _sorted_column(array: Any, name: str) -> Column | StoredColumn:
    column = _column(array)
    if isinstance(column, StoredColumn) and not column.is_sorted:
        refuse(f"{name} was given points that are not in increasing order", "Sort them first.")
    return column


def _periodic(x: Any, xp: Any, fp: Any, period: Any) -> tuple[Any, Any, Any]:
    period = abs(static(period))
    if period == 0:
        raise ValueError("period must be a non-zero value")
    xp = static(xp) % period
    order = np.argsort(xp)
    around = np.concatenate([order[-1:], order, order[:1]])
    xp = xp[around].astype(np.float64)
    xp[0], xp[-1] = xp[0] - period, xp[-1] + period
    return np.remainder(x, period), xp, fp[around]


def _slopes(xs: Any, fs: Any) -> StoredColumn | None:
    """The slope after each point, if both columns are known and need no special care."""
    if not isinstance(xs, StoredColumn) or not isinstance(fs, StoredColumn):
        return None
    calls, key = active().calls, ("slopes", xs, fs)
    if key not in calls:
        with np.errstate(all="ignore"):
            widths = np.diff(xs.values)
            slopes = np.append(np.where(widths == 0, 0.0, np.diff(fs.values) / widths), 0.0)
        tame = all(np.isfinite(part).all() for part in (slopes, widths, fs.values))
        calls[key] = stored(slopes) if tame else None
    return calls[key]  # type: ignore[no-any-return]


def _between(x: Any, xs: Any, fs: Any) -> Any:
    """The line through the two points around `x`. At a point, its slope is the one to the right."""
    j = xs.locate(x, "le")
    x0, f0 = xs.at(j), fs.at(j)
    if slopes := _slopes(xs, fs):
        return slopes.at(j) * (x - x0) + f0
    x1, f1 = xs.at(j + 1), fs.at(j + 1)
    slope = apply("div", f1 - f0, x1 - x0)
    forward, backward = slope * (x - x0) + f0, slope * (x - x1) + f1
    rescued = select(is_nan(backward) & (f0 == f1), f0, backward)
    inner = select(is_nan(forward), select(x == x0, f0, rescued), forward)
    return select(is_nan(x), x, select(x == xs.last, fs.last, inner))


@implements(np.interp)
def interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    xp, fp = operand(xp), operand(fp)
    if xp.ndim != 1 or xp.shape != fp.shape or not xp.size:
        raise ValueError(f"np.interp needs two flat arrays alike, not {xp.shape} and {fp.shape}")
    if period is not None:
        (x, xp, fp), left, right = _periodic(x, xp, fp, period), None, None
    xs, fs = _sorted_column(xp, "np.interp"), _column(fp)
    below = fs.first if left is None else convert(left, FLOAT)
    above = fs.last if right is None else convert(right, FLOAT)

    def one(x: Any) -> Any:
        x = convert(x, FLOAT)
        with np.errstate(all="ignore"):
            inside = _between(x, xs, fs) if xs.size > 1 else fs.first
        return select(x < xs.first, below, select(x > xs.last, above, inside))

    return elementwise(one, x)


@implements(np.searchsorted)
def searchsorted(a: Any, v: Any, side: str = "left", sorter: Any = None) -> Any:
    a = operand(a if sorter is None else as_array(a)[sorter])
    if a.ndim != 1 or side not in ("left", "right"):
        raise ValueError("np.searchsorted needs a flat array, and side 'left' or 'right'")
    if not a.size:
        return np.zeros(operand(v).shape, np.intp)[()]
    column, op = _sorted_column(a, "np.searchsorted"), "lt" if side == "left" else "le"

    def one(x: Any) -> Any:
        x = convert(x, FLOAT)
        count = select(apply(op, column.first, x), column.locate(x, op) + 1, 0.0)
        count = apply("floor", select(is_nan(x), float(column.size), count))
        return count if type(count) is Sym else int(count)

    return elementwise(one, v)


@implements(np.digitize)
def _digitize(x: Any, bins: Any, right: bool = False) -> Any:
    bins, side = operand(bins), "left" if right else "right"
    if variation(bins) == VARYING:
        refuse("np.digitize is traced with fixed bins only", "Use np.searchsorted.")
    values = known(bins)
    if values.size and values[0] > values[-1]:
        return values.size - searchsorted(values[::-1], x, side)
    return searchsorted(values, x, side)
