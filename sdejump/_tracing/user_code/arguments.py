"""A solve's `args`, with its numbers turned into run-time inputs."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from ..graph import parameter
from ..symbols import as_array, entries_of, from_entries
from ..trees import map_leaves

# Larger arrays stay plain. Their entries are still read at run time, but their zeros are folded.
MAX_LIFTED = 512


@attrs.frozen
class Columns:
    """Stands in `args` for a value that differs by path, and lies in that path's row."""

    start: int
    shape: tuple[int, ...]
    dtype: Any
    finite: bool = True

    def read(self, row: Any) -> Any:
        return row[self.start : self.start + int(np.prod(self.shape))].reshape(self.shape)

    def read_traced(self, row: Any) -> Any:
        values = self.read(row)
        for entry in entries_of(values):
            entry.finite = self.finite  # or else 0 * nan would fold to 0
        return values[()]


def _is_leaf(value: Any) -> bool:
    if type(value) in (list, tuple) and len(value) > MAX_LIFTED:
        return set(map(type, value)) <= {float, int, np.float64}  # a table
    return isinstance(value, Columns)


def _kind(leaf: Any) -> str:
    """NumPy's letter for a number or an array that can become a run-time input, or else none."""
    if type(leaf) is float:
        return "f"
    if type(leaf) is int:
        return "i" if abs(leaf) <= 2**53 else ""
    if not (type(leaf) is np.ndarray or isinstance(leaf, np.number)):
        return ""
    if not 0 < leaf.size <= MAX_LIFTED:
        return ""
    if leaf.dtype.kind in "iu":
        return "i" if np.abs(leaf).max() <= 2**53 else ""
    return "f" if leaf.dtype.kind == "f" else ""


class Arguments:
    """Builds `args` for one path from its row: the flat array of its own values."""

    def __init__(self, template: Any, per_path: bool) -> None:
        self.template, self.per_path = template, per_path
        self._lifted: dict[bool, Any] = {}
        self._kinds: set[str] = set()
        self._last: tuple[Any, Any] = (None, None)

    def plain(self, row: Any) -> Any:
        """`args` as the user's own function gets it."""
        if not self.per_path:
            return self.template
        last_row, args = self._last
        if row is not last_row:
            args = self._fill(self.template, lambda c: c.read(row).astype(c.dtype)[()])
            self._last = (row, args)
        return args

    def traced(self, row: Any, *, lift: bool = True, ints: bool = True) -> Any:
        """`args` for a trace. Shared numbers stay plain without `lift`, and ints without `ints`."""
        template = self._lift(ints) if lift else self.template
        return self._fill(template, lambda c: c.read_traced(row)) if self.per_path else template

    def lifts(self) -> list[int]:
        """The ways to trace that differ, best first: lifting all (2), floats (1) or nothing (0)."""
        self._lift(True)
        return [level for level, kind in ((2, "i"), (1, "f")) if kind in self._kinds] + [0]

    def _lift(self, ints: bool) -> Any:
        def lifted(leaf: Any) -> Any:
            kind = _kind(leaf)
            self._kinds.add(kind)
            if not kind or (kind == "i" and not ints):
                return leaf
            if type(leaf) is not np.ndarray:
                return parameter(leaf)
            return as_array(from_entries([parameter(x) for x in entries_of(leaf)], leaf.shape))

        if self._lifted and "i" not in self._kinds:
            return next(iter(self._lifted.values()))
        if ints not in self._lifted:
            self._lifted[ints] = map_leaves(lifted, self.template, _is_leaf)
        return self._lifted[ints]

    @staticmethod
    def _fill(template: Any, read: Any) -> Any:
        return map_leaves(lambda x: read(x) if isinstance(x, Columns) else x, template, _is_leaf)
