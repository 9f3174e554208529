"""Inverse distribution functions that compiled code reads from tables."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._noise.parameters import whole
from .._tracing.graph import Table, parameter
from .._tracing.scalars import choose, greater, lesser
from .._tracing.symbols import Sym
from .._tracing.trace import current


def at_run_time(value: float) -> Any:
    """A number that can change without anything being compiled again."""
    return parameter(value) if current() else np.float64(value)


class Cells(NamedTuple):
    """Picks one of a row of cells by its probability.

    A uniform u above 1/2 is replaced by u - 1, and the cells there are measured from the top, so
    that both tails keep their relative precision.
    """

    starts: Table

    @classmethod
    def of(cls, masses: Any) -> tuple[Cells, Any]:
        """The cells for probabilities that sum to 1, and which of these each one stands for."""
        below = np.append(0.0, np.cumsum(masses)[:-1])
        above = np.cumsum(masses[::-1])[::-1]
        upper = np.flatnonzero((masses > 0) & (np.append(above[1:], 0.0) < 0.5))
        lower = np.flatnonzero((masses > 0) & (below < 0.5))
        starts = np.concatenate([-above[upper], below[lower], [np.inf]])
        return cls(Table(starts)), np.append(upper, lower)

    def find(self, u: Any) -> tuple[Any, Any]:
        """The cell that holds the uniform `u`, and the probability from its start up to `u`."""
        key, starts = choose(u < 0.5, u, u - 1), self.starts
        if type(key) is not Sym:
            found = max(np.searchsorted(starts.values, key, "right") - 1, 0)
        else:
            # The depth is rounded up, so that tables of like sizes share their machine code.
            found, depth = 0.0, -(-starts.values.size.bit_length() // 4) * 4
            for level in reversed(range(depth)):
                found = choose(starts.at(found + 2**level) <= key, found + 2**level, found)
        return found, key - starts.at(found)


class Atoms(NamedTuple):
    """A law on finitely many values."""

    cells: Cells
    values: Table
    is_whole: bool

    @classmethod
    def of(cls, values: Any, masses: Any) -> Atoms:
        cells, rows = Cells.of(masses / masses.sum())
        return cls(cells, Table(values[rows]), values.dtype.kind in "iu")

    def draw(self, rng: Any) -> Any:
        value = self.values.at(self.cells.find(rng.random())[0])
        return whole(value) if self.is_whole else value


class Pieces(NamedTuple):
    """A continuous law. In each cell, its quantile is a polynomial in w, on [-1, 1]."""

    cells: Cells
    slopes: Table  # of w against probability
    coefficients: tuple[Table, ...]  # from the highest power down
    low: float
    high: float

    @classmethod
    def of(cls, masses: Any, coefficients: Any, low: float, high: float) -> Pieces:
        """`coefficients` has a row for each cell, from the highest power down."""
        masses = np.where(masses > 1e-300, masses / masses.sum(), 0.0)
        cells, rows = Cells.of(masses)
        columns = tuple(map(Table, coefficients[rows].T))
        return cls(cells, Table(2 / masses[rows]), columns, float(low), float(high))

    def quantile(self, u: Any) -> Any:
        row, within = self.cells.find(u)
        w = lesser(within * self.slopes.at(row) - 1, 1.0)
        x = self.coefficients[0].at(row)
        for column in self.coefficients[1:]:
            x = x * w + column.at(row)
        return lesser(greater(x, at_run_time(self.low)), at_run_time(self.high))

    def draw(self, rng: Any) -> Any:
        return self.quantile(rng.random())
