"""Where a Jacobian is not zero: finding that out by probes, and sharing probes among columns."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .scalars import sum_by

Indices = NDArray[np.intp]
T = TypeVar("T")

Moves = Callable[[Indices], NDArray[np.bool_]]
"""Which results change, in any bit, when these entries of the state are nudged."""

MAX_PER_ROW = 48  # a Jacobian with a fuller row counts as dense
_PRIMES = [n for n in range(2, 4 * MAX_PER_ROW) if all(n % k for k in range(2, n))]


class Pattern(NamedTuple):
    """The places in a matrix that may be other than zero."""

    rows: Indices
    columns: Indices

    @classmethod
    def full(cls, height: int, width: int) -> Pattern:
        return cls(*np.divmod(np.arange(height * width), width))


class MatrixFree(Pattern):
    """A square matrix, too full to store, that is a diagonal one times a linear map.

    The places are those of the diagonal.

    Attributes
    ----------
    product
        The linear map, whose spectral radius is about 1.
    """

    product: Callable[[Any], Any]


class Index:
    """Picks entries out of an array of some length, or sums into one. The identity is free."""

    def __init__(self, places: Indices, length: int) -> None:
        self.places, self._length = places, length
        self._identity = len(places) == length and bool((places == np.arange(length)).all())

    def pick(self, values: Any) -> Any:
        return values if self._identity else values[self.places]

    def sum(self, values: Any) -> Any:
        return values if self._identity else sum_by(self.places, values, self._length)


class PerPattern(Generic[T]):
    """Remembers what was worked out from the latest patterns, which seldom change."""

    def __init__(self, derive: Callable[..., T]) -> None:
        self._derive = derive
        self._last: tuple[tuple[Pattern, ...], T] | None = None

    def __call__(self, *patterns: Pattern) -> T:
        last = self._last
        if last is None or any(a is not b for a, b in zip(last[0], patterns, strict=True)):
            last = self._last = (patterns, self._derive(*patterns))
        return last[1]


def find(keys: NDArray[Any], wanted: NDArray[Any]) -> tuple[Indices, Indices]:
    """Which of `wanted` occur among the distinct `keys`, and where."""
    if not len(keys):
        return np.zeros(0, np.intp), np.zeros(0, np.intp)
    order = np.argsort(keys, kind="stable")
    places = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    found = np.flatnonzero(keys[places] == wanted)
    return found, places[found]


def union(patterns: list[Pattern], width: int) -> tuple[Pattern, Indices]:
    """All these places, and where each of them, one pattern after another, lies in the result."""
    keys = np.concatenate([rows * width + columns for rows, columns in patterns])
    distinct, where = np.unique(keys, return_inverse=True)
    return Pattern(*np.divmod(distinct, width)), where


def colours_of(pattern: Pattern, height: int, width: int) -> Indices:
    """A small number for each column, such that no row holds two columns with the same one."""
    if np.bincount(pattern.rows).max(initial=0) <= 1:
        return np.zeros(width, np.intp)
    order = np.argsort(pattern.columns, kind="stable")
    rows, ends = pattern.rows[order].tolist(), np.cumsum(np.bincount(pattern.columns, None, width))
    taken, colours, start = [0] * height, [], 0
    for end in ends.tolist():
        own, used, start = rows[start:end], 0, end
        for row in own:
            used |= taken[row]
        lowest_free = ~used & (used + 1)
        for row in own:
            taken[row] |= lowest_free
        colours.append(lowest_free.bit_length() - 1)
    return np.array(colours, np.intp)


def search(moves: Moves, rows: Indices, columns: Indices) -> Pattern | None:
    """Which of `columns` each of `rows` depends on, or `None` if a row depends on too many.

    Each row keeps the blocks of columns that it may depend on, and these are halved again and
    again. A block is dropped only if nudging it left the row the same to the bit. Blocks that are
    equal modulo a prime are nudged together, so the probes grow with the logarithm of the size.
    """
    if len(columns) > 1024 and _has_full_row(moves, rows, columns):
        return None
    shift, blocks, recent = (len(columns) - 1).bit_length(), np.zeros(len(rows), np.intp), [0, 0]
    while len(rows) and len(columns):
        fullest = np.bincount(rows).max()
        if fullest > 2 * MAX_PER_ROW:
            return None
        prime = next(p for p in _PRIMES if p >= fullest and p not in recent[-2:])
        recent.append(prime)
        groups, own = (np.arange(len(columns)) >> shift) % prime, blocks % prime
        moved = np.zeros((prime, rows[-1] + 1), bool)
        for group in np.flatnonzero(np.bincount(own)):
            moved[group] = moves(columns[groups == group])[: moved.shape[1]]
        kept = moved[own, rows]
        rows, blocks = rows[kept], blocks[kept]
        if shift:
            shift -= 1
            rows, blocks = np.repeat(rows, 2), np.stack([2 * blocks, 2 * blocks + 1], 1).ravel()
            inside = blocks << shift < len(columns)
            rows, blocks = rows[inside], blocks[inside]
        elif kept.all():
            return Pattern(rows, columns[blocks])
    return Pattern(rows[:0], rows[:0])


def _has_full_row(moves: Moves, rows: Indices, columns: Indices) -> bool:
    """Whether some row notices every one of many thin samples of the columns."""
    rng = np.random.default_rng(0)
    for _ in range(16):
        rows = rows[moves(rng.choice(columns, len(columns) // 128))[rows]]
        if not len(rows):
            return False
    return True
