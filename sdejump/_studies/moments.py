"""Means and variances that are the same to the bit however the samples are split or ordered.

The samples are the leaves of one fixed binary tree, and each node is worked out from its two
children by Chan, Golub and LeVeque's update, which never squares the mean.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

_NARROW = 32  # with fewer columns than this, NumPy is quicker along the columns


class Moments(NamedTuple):
    """The mean of some samples, and the sum of their squared distances from it."""

    paths: int
    mean: Any
    squares: Any

    @property
    def variance(self) -> Any:
        """The unbiased estimate; NaN from one sample."""
        return self.squares / (self.paths - 1) if self.paths > 1 else self.squares * np.nan

    @property
    def stderr(self) -> Any:
        return np.sqrt(self.variance / self.paths)

    def merge(self, other: Moments) -> Moments:
        paths = self.paths + other.paths
        with np.errstate(over="ignore", invalid="ignore"):
            gap = other.mean - self.mean
            squares = gap * gap
            squares *= self.paths * other.paths / paths
            squares += self.squares
            squares += other.squares
            gap *= other.paths / paths
            gap += self.mean
        return Moments(paths, gap, squares)


class MomentTree:
    """The finished nodes whose siblings are not, by ``(level, position)``."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[int, int], Moments] = {}

    @classmethod
    def of(cls, samples: Any, first: int) -> MomentTree:
        """From samples of shape ``(n, k)``, which are the leaves from `first` on."""
        tree, level = cls(), 0
        means = np.asfortranarray(samples) if samples.shape[1] < _NARROW else samples
        squares = np.broadcast_to(0.0, means.shape)
        while len(means):
            start = first % 2
            stop = len(means) - (first + len(means)) % 2
            for k in [*range(start), *range(stop, len(means))]:
                tree._nodes[level, first + k] = Moments(
                    2**level, means[k].copy(), squares[k].copy()
                )
            left, right = (
                Moments(2**level, means[k:stop:2], squares[k:stop:2]) for k in (start, start + 1)
            )
            _, means, squares = left.merge(right)
            level, first = level + 1, (first + 1) // 2
        return tree

    def update(self, other: MomentTree) -> None:
        for (level, position), node in other._nodes.items():
            while (sibling := self._nodes.pop((level, position ^ 1), None)) is not None:
                node = sibling.merge(node) if position % 2 else node.merge(sibling)
                level, position = level + 1, position // 2
            self._nodes[level, position] = node

    def total(self) -> Moments:
        order = sorted(self._nodes, key=lambda key: key[1] << key[0])
        return functools.reduce(Moments.merge, [self._nodes[key] for key in order])
