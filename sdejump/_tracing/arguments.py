"""A solve's `args`, with its numbers turned into run-time inputs."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

from .graph import parameter
from .symbols import entries_of, from_entries
from .trees import map_leaves

# Larger arrays stay plain. Their entries are still read at run time, but their zeros are folded.
MAX_LIFTED = 512


@attrs.frozen
class Columns:
    """Stands in `args` for a value that differs by path, and lies in that path's row."""

    start: int
    shape: tuple[int, ...]
    dtype: Any

    def read(self, row: Any) -> Any:
        return row[self.start : self.start + int(np.prod(self.shape))].reshape(self.shape)


def _is_columns(leaf: Any) -> bool:
    return isinstance(leaf, Columns)


def _lift(leaf: Any) -> Any:
    if isinstance(leaf, float | int | np.floating | np.integer) and not isinstance(leaf, bool):
        return parameter(leaf) if type(leaf).__module__ in ("builtins", "numpy") else leaf
    if type(leaf) is np.ndarray and leaf.dtype.kind in "fiu" and 0 < leaf.size <= MAX_LIFTED:
        return from_entries([parameter(x) for x in entries_of(leaf)], leaf.shape)
    return leaf


class Arguments:
    """Builds `args` for one path from its row: the flat array of its own values."""

    def __init__(self, template: Any, per_path: bool) -> None:
        self.template, self.per_path = template, per_path
        self._lifted: tuple[Any] | None = None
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

    def traced(self, row: Any, *, lift: bool = True) -> Any:
        """`args` for a trace. Without `lift`, shared numbers stay plain."""
        if lift and self._lifted is None:
            self._lifted = (map_leaves(_lift, self.template, _is_columns),)
        template = self._lifted[0] if lift and self._lifted else self.template
        return self._fill(template, lambda c: c.read(row)[()]) if self.per_path else template

    @staticmethod
    def _fill(template: Any, read: Any) -> Any:
        return map_leaves(lambda x: read(x) if _is_columns(x) else x, template, _is_columns)
