"""Sorted times that compiled code can search."""

from __future__ import annotations

from typing import Any

import numpy as np

from .graph import Table, select
from .symbols import Sym


class Times:
    """Sorted times. Position `len(times)` and beyond hold infinity."""

    def __init__(self, times: Any) -> None:
        self.count = len(times)
        self._table = Table(np.append(times, np.inf))

    def at(self, position: Any) -> Any:
        return self._table.at(position)

    def count_up_to(self, t: Any) -> Any:
        """How many of the times are at most the finite `t`."""
        if type(t) is not Sym:
            return np.float64(np.searchsorted(self._table.values, t, "right"))
        found: Any = 0.0
        for level in reversed(range(self.count.bit_length())):
            found = select(self.at(found + (2**level - 1)) <= t, found + 2**level, found)
        return found
