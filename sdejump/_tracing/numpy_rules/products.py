"""Products of vectors, matrices and tensors."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..graph import is_finite, select
from ..primitives import BOOL, FLOAT
from ..symbols import FUNCTIONS, UFUNCS, as_array
from ..trace import MAX_NODES, TooLarge, refuse
from .values import (
    CONSTANT,
    add,
    array_kind,
    axis_tuple,
    cast,
    evaluate_now,
    floats,
    fold,
    implements,
    known,
    multiply,
    objects,
    operand,
    static,
    traced_array,
    variation,
    wrap,
)


def _check_work(products: int) -> None:
    if products > MAX_NODES:
        raise TooLarge(f"a product of arrays has {products:,} terms")


def _dot(a: list[Any], b: list[Any]) -> Any:
    return fold(add, list(map(multiply, a, b)) or [0.0])


def _sparse_times(matrix: Any, vector: list[Any]) -> list[Any]:
    """A constant matrix times a vector, in time that grows with its nonzero entries."""
    unsafe = {
        k: select(UFUNCS[np.isfinite](x), 0.0, 1.0)
        for k, x in enumerate(vector)
        if not is_finite(x)
    }
    everywhere = fold(add, list(unsafe.values()) or [0.0])
    result = []
    for row in matrix:
        used = np.flatnonzero(row).tolist()
        total = _dot(row[used].tolist(), [vector[k] for k in used])
        here = [unsafe[k] for k in used if k in unsafe]
        # Zero times NaN or infinity is NaN. Counting finds such an entry among those skipped.
        if len(here) < len(unsafe):
            total = select(everywhere > fold(add, here or [0.0]), np.nan, total)
        result.append(total)
    return result


def _matrix_product(a: Any, b: Any) -> Any:
    """The product of two base-class matrices."""
    shape = (a.shape[0], b.shape[1])
    for matrix, other, flipped in ((a, b.T, False), (b.T, a, True)):
        if matrix.size > 16 and variation(matrix) == CONSTANT:
            matrix = known(matrix)
            _check_work(int(np.count_nonzero(matrix)) * len(other))
            entries = [x for v in cast(other, FLOAT).tolist() for x in _sparse_times(matrix, v)]
            return objects(entries, shape) if flipped else objects(entries, shape[::-1]).T
    _check_work(a.size * b.shape[1])
    columns = b.T.tolist()
    return objects((_dot(row, column) for row in a.tolist() for column in columns), shape)


@implements(np.matmul, np.linalg.matmul)
def matmul(x1: Any, x2: Any) -> Any:
    a, b = operand(x1), operand(x2)
    if not a.ndim or not b.ndim or a.shape[-1] != b.shape[-min(b.ndim, 2)]:
        raise ValueError(f"matmul: shapes {a.shape} and {b.shape} do not fit")
    if variation([a, b]) == CONSTANT:
        return evaluate_now(np.matmul, (a, b), {})
    left, right = a[None] if a.ndim == 1 else a, b[:, None] if b.ndim == 1 else b
    if left.ndim == right.ndim == 2:
        result = _matrix_product(left, right)
    else:
        batch = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
        left, right = (np.broadcast_to(x, batch + x.shape[-2:]) for x in (left, right))
        result = np.empty((*batch, left.shape[-2], right.shape[-1]), object)
        for k in np.ndindex(batch):
            result[k] = _matrix_product(left[k], right[k])
    if array_kind(a) == array_kind(b) == BOOL:
        result = cast(result, BOOL)
    return wrap(result[..., 0 if a.ndim == 1 else slice(None), 0 if b.ndim == 1 else slice(None)])


@implements(np.tensordot, np.linalg.tensordot)
def _tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a, b, axes = operand(a), operand(b), static(axes)
    if not isinstance(axes, list | tuple):
        axes = (tuple(range(a.ndim - axes, a.ndim)), tuple(range(axes)))
    ours, theirs = axis_tuple(axes[0], a.ndim), axis_tuple(axes[1], b.ndim)
    if [a.shape[k] for k in ours] != [b.shape[k] for k in theirs]:
        raise ValueError(f"shapes {a.shape} and {b.shape} do not fit along axes {axes}")
    a = np.moveaxis(a, ours, range(a.ndim - len(ours), a.ndim))
    b = np.moveaxis(b, theirs, range(len(theirs)))
    rows, columns = a.shape[: a.ndim - len(ours)], b.shape[len(theirs) :]
    inner = math.prod(b.shape[: len(theirs)])
    product = matmul(a.reshape(math.prod(rows), inner), b.reshape(inner, math.prod(columns)))
    return wrap(operand(product).reshape(rows + columns))


@implements(np.dot)
def _dot_arrays(a: Any, b: Any) -> Any:
    a, b = operand(a), operand(b)
    if not a.ndim or not b.ndim:
        return as_array(a) * as_array(b)
    return matmul(a, b) if b.ndim <= 2 else _tensordot(a, b, (-1, -2))


@implements(np.inner)
def _inner(a: Any, b: Any) -> Any:
    return _tensordot(a, b, (-1, -1)) if operand(a).ndim and operand(b).ndim else _dot_arrays(a, b)


@implements(np.vecdot, np.linalg.vecdot)
def _vecdot(x1: Any, x2: Any, axis: int = -1) -> Any:
    a, b = np.moveaxis(operand(x1), axis, -1), np.moveaxis(operand(x2), axis, -1)
    return wrap(operand(matmul(a[..., None, :], b[..., None]))[..., 0, 0])


@implements(np.linalg.matrix_power)
def _matrix_power(a: Any, n: Any) -> Any:
    a, n = floats(a), static(n)
    if n < 0:
        a, n = np.linalg.inv(a), -n
    if n < 2:
        return a if n else as_array(np.broadcast_to(np.eye(a.shape[-1]), a.shape))
    half = _matrix_power(a, n // 2)
    return half @ half @ a if n % 2 else half @ half


@implements(np.linalg.multi_dot)
def _multi_dot(arrays: Any) -> Any:
    if operand(arrays[-1]).ndim == 1:
        return functools.reduce(lambda vector, matrix: matmul(matrix, vector), reversed(arrays))
    return functools.reduce(matmul, arrays)


def _numbers(*values: Any) -> list[Any]:
    arrays = [operand(x) for x in values]
    if all(array_kind(a) == BOOL for a in arrays):
        refuse("this product of truth values is not traced", "Convert them with .astype(float).")
    return [cast(a, FLOAT) for a in arrays]


def _bilinear(func: Any) -> Callable[..., Any]:
    """For a function whose own code, on arrays of objects, only adds and multiplies them."""

    def rule(a: Any, b: Any, *args: Any, **kwargs: Any) -> Any:
        a, b = _numbers(a, b)
        _check_work(a.size * b.size)
        return wrap(func(a, b, *args, **kwargs))

    return rule


def _sliding(flip: bool) -> Callable[..., Any]:
    """`np.convolve` or `np.correlate`."""

    def rule(a: Any, v: Any, mode: str = "full" if flip else "valid") -> Any:
        first, second = (np.atleast_1d(x).tolist() for x in _numbers(a, v))
        n, m = len(first), len(second)
        _check_work(n * m)
        second, short = second[::-1] if flip else second, min(n, m)
        # NumPy centres the window the other way when it swaps the operands of a correlation.
        centred = short // 2 if not flip and m > n else (short - 1) // 2
        start = {"full": 0, "same": centred, "valid": short - 1}[mode]
        count = {"full": n + m - 1, "same": max(n, m), "valid": abs(n - m) + 1}[mode]
        shifts = range(start - m + 1, start - m + 1 + count)
        entries = (_dot(first[max(k, 0) : k + m], second[max(-k, 0) :]) for k in shifts)
        return wrap(objects(entries, (count,)))

    return rule


@implements(np.einsum)
def _einsum(*operands: Any, optimize: Any = False, dtype: Any = None) -> Any:
    subscripts, *values = operands
    if not isinstance(subscripts, str):
        refuse("np.einsum is traced with a string of subscripts only")
    arrays = _numbers(*(traced_array(x, dtype) for x in values))
    # On arrays of ones that take no memory, the result adds up to the number of terms.
    _check_work(max(a.size for a in arrays))
    _check_work(int(np.einsum(subscripts, *(np.broadcast_to(1.0, a.shape) for a in arrays)).sum()))
    return wrap(np.einsum(subscripts, *arrays))


@implements(np.trace)
def _trace(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1, dtype: Any = None) -> Any:
    return np.sum(as_array(operand(a).diagonal(offset, axis1, axis2)), -1, dtype)


@implements(np.vander)
def _vander(x: Any, N: Any = None, increasing: bool = False) -> Any:
    x = floats(x)
    powers = np.arange(len(x) if N is None else static(N))
    return x[:, None] ** (powers if increasing else powers[::-1])


@implements(np.outer, np.linalg.outer)
def _outer(a: Any, b: Any) -> Any:
    return as_array(operand(a).reshape(-1, 1)) * operand(b).reshape(1, -1)


FUNCTIONS.update(
    {
        np.kron: _bilinear(np.kron),
        np.cross: _bilinear(np.cross),
        np.linalg.cross: _bilinear(np.linalg.cross),
        np.convolve: _sliding(flip=True),
        np.correlate: _sliding(flip=False),
        np.vdot: lambda a, b: matmul(operand(a).ravel(), operand(b).ravel()),
        np.linalg.trace: functools.partial(_trace, axis1=-2, axis2=-1),
    }
)
if hasattr(np, "matvec"):
    FUNCTIONS[np.matvec] = lambda a, v: matmul(a, operand(v)[..., None])[..., 0]
    FUNCTIONS[np.vecmat] = lambda v, a: matmul(operand(v)[..., None, :], a)[..., 0, :]
