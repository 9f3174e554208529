"""Sums, moments, differences and sorting."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..graph import apply, select
from ..primitives import BOOL
from ..symbols import FUNCTIONS, as_array
from ..trace import TooLarge
from .scalars import is_nan, less
from .values import (
    VARYING,
    across,
    add,
    along,
    array_kind,
    check_scan,
    evaluate_now,
    floats,
    fold,
    implements,
    multiply,
    static,
    traced_array,
    variation,
)

MAX_SORTED = 128


def _total(ufunc: np.ufunc) -> Callable[..., Any]:
    def rule(
        a: Any, axis: Any = None, dtype: Any = None, out: Any = None, *rest: Any, **options: Any
    ) -> Any:
        return ufunc.reduce(traced_array(a), axis, dtype, out, *rest, **options)

    return rule


def _extreme(ufunc: np.ufunc) -> Callable[..., Any]:
    def rule(a: Any, axis: Any = None, out: Any = None, *rest: Any, **options: Any) -> Any:
        return ufunc.reduce(traced_array(a), axis, None, out, *rest, **options)

    return rule


def _running(ufunc: np.ufunc) -> Callable[..., Any]:
    def rule(a: Any, axis: Any = None, dtype: Any = None, include_initial: bool = False) -> Any:
        a = traced_array(a)
        if axis is None:
            a, axis = a.ravel(), 0
        result = ufunc.accumulate(a, axis, dtype)
        return np.insert(result, 0, ufunc.identity, axis) if include_initial else result

    return rule


def _count(a: Any, axis: Any, keepdims: bool, where: Any) -> Any:
    return np.sum(np.broadcast_to(where, a.shape), axis, keepdims=keepdims)


@implements(np.mean)
def _mean(
    a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False, where: Any = True
) -> Any:
    a = floats(a)
    total = np.sum(a, axis, dtype, keepdims=keepdims, where=where)
    return np.divide(total, _count(a, axis, keepdims, where))


@implements(np.var)
def _var(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    *,
    ddof: Any = 0,
    keepdims: bool = False,
    where: Any = True,
) -> Any:
    a = floats(a)
    gaps = a - _mean(a, axis, dtype, keepdims=True, where=where)
    total = np.sum(gaps * gaps, axis, keepdims=keepdims, where=where)
    return np.divide(total, np.maximum(_count(a, axis, keepdims, where) - ddof, 0))


@implements(np.average)
def _average(a: Any, axis: Any = None, weights: Any = None, *, keepdims: bool = False) -> Any:
    if weights is None:
        return _mean(a, axis, keepdims=keepdims)
    a, weights = floats(a), floats(weights)
    if weights.shape != a.shape:
        weights = np.moveaxis(weights.reshape((-1,) + (1,) * (a.ndim - 1)), 0, axis)
    return np.sum(a * weights, axis, keepdims=keepdims) / np.sum(weights, axis, keepdims=keepdims)


def _skipping_nan(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a, *args, **kwargs: function(a, *args, where=~np.isnan(floats(a)), **kwargs)


def _position_of_best(beats: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    def first_best(entries: list[Any]) -> Any:
        check_scan(len(entries))
        best, position = entries[0], 0.0
        for k, entry in enumerate(entries[1:], 1):
            wins = beats(entry, best) | (is_nan(entry) & ~is_nan(best))
            best, position = select(wins, entry, best), select(wins, float(k), position)
        return apply("floor", position) if variation(position) else int(position)

    return lambda a, axis=None, *, keepdims=False: along(first_best, a, axis, keepdims)


def _precedes(a: Any, b: Any) -> Any:
    """The order of `np.sort`, in which NaN is last."""
    return less(a, b) | (is_nan(b) & ~is_nan(a))


@functools.cache
def _network(count: int) -> list[tuple[int, int]]:
    """The pairs to put in order, by Batcher's merge exchange."""
    if count > MAX_SORTED:
        raise TooLarge(f"more than {MAX_SORTED} traced values were sorted")
    pairs: list[tuple[int, int]] = []
    top = stride = 1 << max(count - 1, 1).bit_length() - 1
    while stride:
        span, remainder, gap = top, 0, stride
        while gap:
            pairs += [(i, i + gap) for i in range(count - gap) if i & stride == remainder]
            span, remainder, gap = span // 2, stride, span - stride
        stride //= 2
    return pairs


def _sorted(entries: list[Any]) -> list[Any]:
    for i, j in _network(len(entries)):
        a, b = entries[i], entries[j]
        swap = _precedes(b, a)
        entries[i], entries[j] = select(swap, b, a), select(swap, a, b)
    return entries


def _sorting_order(entries: list[Any]) -> list[Any]:
    order: list[Any] = [float(k) for k in range(len(entries))]
    for i, j in _network(len(entries)):
        a, b, p, q = entries[i], entries[j], order[i], order[j]
        swap = _precedes(b, a) | (~_precedes(a, b) & less(q, p))
        entries[i], entries[j] = select(swap, b, a), select(swap, a, b)
        order[i], order[j] = select(swap, q, p), select(swap, p, q)
    return [apply("floor", k) if variation(k) else int(k) for k in order]


def _ordering(rule: Callable[[list[Any]], list[Any]]) -> Callable[..., Any]:
    return lambda a, axis=-1, kind=None, *, stable=None: across(rule, a, axis)


@implements(np.median)
def _median(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    def middle(entries: list[Any]) -> Any:
        ordered, half = _sorted(entries), len(entries) // 2
        value = ordered[half] if len(entries) % 2 else add(ordered[half - 1], ordered[half]) / 2
        return select(is_nan(ordered[-1]), np.nan, value)

    return along(middle, floats(a), axis, keepdims)


@implements(np.quantile)
def _quantile(a: Any, q: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    if np.ndim(q := static(q)):
        return np.stack([_quantile(a, level, axis, keepdims=keepdims) for level in q])
    if not 0 <= q <= 1:
        raise ValueError(f"a quantile must lie in [0, 1], not at {q}")

    def between(entries: list[Any]) -> Any:
        ordered, (below, share) = _sorted(entries), divmod(q * (len(entries) - 1), 1)
        low, high = ordered[int(below)], ordered[min(int(below) + 1, len(entries) - 1)]
        return select(is_nan(ordered[-1]), np.nan, low + (high - low) * share)

    return along(between, floats(a), axis, keepdims)


@implements(np.percentile)
def _percentile(a: Any, q: Any, *args: Any, **kwargs: Any) -> Any:
    return _quantile(a, np.divide(static(q), 100), *args, **kwargs)


@implements(np.diff)
def _diff(a: Any, n: Any = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    a = traced_array(a)
    edge = list(a.shape)
    edge[axis] = 1
    parts = [x for x in (prepend, a, append) if x is not None]
    a = np.concatenate([x if np.ndim(x) else np.broadcast_to(x, edge) for x in parts], axis)
    a, difference = a.swapaxes(axis, 0), np.not_equal if array_kind(a) == BOOL else np.subtract
    for _ in range(n):
        a = difference(a[1:], a[:-1])
    return a.swapaxes(axis, 0)


@implements(np.ediff1d)
def _ediff1d(ary: Any, to_end: Any = None, to_begin: Any = None) -> Any:
    parts = (to_begin, _diff(floats(ary).ravel()), to_end)
    return np.concatenate([floats(x).ravel() for x in parts if x is not None])


def _slope_along(f: Any, spacing: Any, axis: int, edge_order: int) -> Any:
    """NumPy's stencil is read off the identity matrix, and applied without its zeros."""
    even = not np.ndim(spacing)
    size = f.shape[axis]
    if size > 4096:
        raise TooLarge(f"np.gradient was taken over {size:,} traced values")
    points = 1.0 if even else static(spacing)
    stencil = np.gradient(np.eye(size), points, axis=0, edge_order=edge_order)  # type: ignore[call-overload]
    terms = [[(row[k], k) for k in np.flatnonzero(row)] for row in stencil]

    def line(values: list[Any]) -> list[Any]:
        return [fold(add, [multiply(w, values[k]) for w, k in row]) for row in terms]

    result = across(line, f, axis)
    return result / spacing if even else result


@implements(np.gradient)
def _gradient(f: Any, *spacings: Any, axis: Any = None, edge_order: int = 1) -> Any:
    f = floats(f)
    axes = range(f.ndim) if axis is None else np.atleast_1d(axis).tolist()
    if len(spacings) <= 1:
        spacings = (spacings or (1.0,)) * len(axes)
    slopes = [_slope_along(f, h, k, edge_order) for h, k in zip(spacings, axes, strict=True)]
    return slopes[0] if len(slopes) == 1 else tuple(slopes)


@implements(np.trapezoid)
def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    y = np.moveaxis(floats(y), axis, -1)
    if x is not None:
        x = floats(x)
        dx = _diff(x if x.ndim == 1 else np.moveaxis(x, axis, -1))
    return np.sum(dx * (y[..., 1:] + y[..., :-1]) / 2, axis=-1)


@implements(np.bincount)
def _bincount(x: Any, weights: Any = None, minlength: Any = 0) -> Any:
    if weights is None or variation(x) == VARYING:
        return evaluate_now(np.bincount, (static(x), weights, static(minlength)), {})
    groups = np.asarray(static(x))
    totals = as_array(np.zeros(len(np.bincount(groups, minlength=static(minlength)))))
    np.add.at(totals, groups, floats(weights))
    return totals


FUNCTIONS.update(
    {
        np.sum: _total(np.add),
        np.prod: _total(np.multiply),
        np.max: _extreme(np.maximum),
        np.amax: _extreme(np.maximum),
        np.min: _extreme(np.minimum),
        np.amin: _extreme(np.minimum),
        np.nanmax: _extreme(np.fmax),
        np.nanmin: _extreme(np.fmin),
        np.any: _extreme(np.logical_or),
        np.all: _extreme(np.logical_and),
        np.ptp: lambda a, *args, **kw: np.max(a, *args, **kw) - np.min(a, *args, **kw),
        np.count_nonzero: lambda a, *args, **kw: np.sum(traced_array(a, bool), *args, **kw),
        np.cumsum: _running(np.add),
        np.cumprod: _running(np.multiply),
        np.std: lambda *args, **kwargs: np.sqrt(_var(*args, **kwargs)),
        np.nansum: _skipping_nan(np.sum),
        np.nanprod: _skipping_nan(np.prod),
        np.nanmean: _skipping_nan(np.mean),
        np.nanvar: _skipping_nan(np.var),
        np.nanstd: _skipping_nan(np.std),
        np.argmin: _position_of_best(less),
        np.argmax: _position_of_best(lambda a, b: less(b, a)),
        np.sort: _ordering(_sorted),
        np.argsort: _ordering(_sorting_order),
    }
)
if hasattr(np, "cumulative_sum"):
    FUNCTIONS[np.cumulative_sum] = FUNCTIONS[np.cumsum]
    FUNCTIONS[np.cumulative_prod] = FUNCTIONS[np.cumprod]
