"""Random choices among the entries of an array."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._tracing.numpy_rules.values import operand, static
from .._tracing.symbols import FUNCTIONS, from_entries
from .._tracing.trace import current
from .parameters import NOT_NEGATIVE, checked, numbers, require, shape_for, whole
from .streams import Stream

SUM_SLACK = 2.0**-26  # as in NumPy


def choice(stream: Stream, a: Any, size: Any, replace: bool, p: Any, axis: int) -> Any:
    """As `numpy.random.Generator.choice`."""
    items = operand(a) if current() else np.asarray(a)
    shape = shape_for(size)
    count = math.prod(shape)
    if items.ndim:
        n = numbers(items.shape[axis])
    else:
        n = numbers(items[()] if p is None and replace else static(items[()]))
    require((np.floor(n) == n) & (n >= min(count, 1)), "choice", "a to be an array or a count")
    if p is None and replace:
        picks = [np.floor(stream.uniform() * n) for _ in range(count)]
    else:
        weights = np.ones(int(n)) if p is None else _probabilities(p, int(n))
        picks = _weighted(stream, weights, count, replace)
    index = whole(from_entries(picks, shape))
    if not items.ndim:
        return index
    # NumPy itself would look for traced values in `items` only.
    return (FUNCTIONS[np.take] if current() else np.take)(items, index, axis=axis)


def _probabilities(p: Any, n: int) -> Any:
    p = checked("choice", "p", p, NOT_NEGATIVE)
    if p.shape != (n,):
        raise ValueError(f"p must have one entry for each of the {n} items, but has {p.shape}.")
    require(abs(p.sum() - 1) <= SUM_SLACK, "choice", "p to sum to 1")
    return p


def _weighted(stream: Stream, weights: Any, count: int, replace: bool) -> list[Any]:
    picks: list[Any] = []
    for _ in range(count):
        if not (picks and replace):
            if picks:
                weights = np.where(np.arange(len(weights)) == picks[-1], 0.0, weights)
            totals = np.cumsum(weights)
            require(totals[-1] > 0, "choice", "size to be at most the number of possible items")
            edges = totals / totals[-1]
        picks.append(np.searchsorted(edges, stream.uniform(), "right"))
    return picks
