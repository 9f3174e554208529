"""Norms, and factorisations of small matrices, with pivots chosen at run time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from ..branching import raise_where
from ..graph import apply, select
from ..symbols import FUNCTIONS, Sym, SymArray
from ..trace import TooLarge
from .values import (
    VARYING,
    axis_tuple,
    evaluate_now,
    floats,
    fold,
    implements,
    known,
    lifted,
    multiply,
    operand,
    static,
    variation,
    wrap,
)

MAX_FACTORED = 32
Rows = list[list[Any]]


@implements(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if type(x) is SymArray and x.size == 1 and ord is None and axis is None and not keepdims:
        return apply("fabs", x.item())
    x, ord = floats(x), static(ord)
    axes = tuple(range(x.ndim)) if axis is None else axis_tuple(axis, x.ndim)
    if ord is None or (ord, len(axes)) in ((2, 1), ("fro", 2)):
        return _vector_norm(x, axis=axes, keepdims=keepdims)
    if len(axes) == 1 and not isinstance(ord, str):
        return _vector_norm(x, axis=axes, keepdims=keepdims, ord=ord)
    if len(axes) != 2 or ord not in (1, -1, np.inf, -np.inf):
        return evaluate_now(np.linalg.norm, (x, ord, axis, keepdims), {}, f"the norm {ord=}")
    sums = np.sum(abs(x), axes[0 if abs(ord) == 1 else 1], keepdims=True)
    return (np.max if ord > 0 else np.min)(sums, axes, keepdims=keepdims)


@implements(np.linalg.vector_norm)
def _vector_norm(x: Any, *, axis: Any = None, keepdims: bool = False, ord: Any = 2) -> Any:
    x, ord = floats(x), static(ord)
    if (
        x.size == 1
        and ord == 2
        and not keepdims
        and (axis is None or len(np.ravel(axis)) == x.ndim)
    ):
        return abs(x.ravel()[0])
    if abs(ord) == np.inf:
        return (np.max if ord > 0 else np.min)(abs(x), axis, keepdims=keepdims)
    if ord == 0:
        return np.sum(x != 0, axis, keepdims=keepdims)
    return np.sum(x * x if ord == 2 else abs(x) ** ord, axis, keepdims=keepdims) ** (1 / ord)


def _square(a: Any) -> Any:
    a = operand(a)
    if a.ndim < 2 or a.shape[-1] != a.shape[-2]:
        raise np.linalg.LinAlgError(f"a square matrix is needed, not shape {a.shape}")
    return a


def _rows(a: Any) -> Rows:
    if len(a) > MAX_FACTORED:
        raise TooLarge(f"a traced matrix of more than {MAX_FACTORED} rows was factorised")
    return floats(a).tolist()  # type: ignore[no-any-return]


def _less_multiple(row: list[Any], factor: Any, other: list[Any]) -> list[Any]:
    if type(factor) is not Sym and factor == 0:
        return row
    return [apply("sub", x, multiply(factor, y)) for x, y in zip(row, other, strict=True)]


def _eliminate(rows: Rows) -> Any:
    """Make the leading square upper triangular, in place, and give the sign of the swaps."""
    sign: Any = 1.0
    for k in range(len(rows)):
        for i in range(k + 1, len(rows)):
            if type(rows[i][k]) is Sym or rows[i][k] != 0:
                swap = apply("fabs", rows[i][k]) > apply("fabs", rows[k][k])
                pairs = list(zip(rows[k], rows[i], strict=True))
                rows[k] = [select(swap, y, x) for x, y in pairs]
                rows[i] = [select(swap, x, y) for x, y in pairs]
                sign = select(swap, -sign, sign)
        pivot = select(rows[k][k] == 0, 1.0, rows[k][k])
        for row in rows[k + 1 :]:
            if type(row[k]) is Sym or row[k] != 0:
                factor = apply("div", row[k], pivot)
                row[k:] = [0.0, *_less_multiple(row[k + 1 :], factor, rows[k][k + 1 :])]
    return sign


def _factored_now(a: Any, b: Rows) -> Rows:
    """`_eliminate` for a matrix that is known, whose factors LAPACK can find."""
    order, lower, upper = scipy.linalg.lu(known(a), p_indices=True, check_finite=False)
    level = variation(a)
    lower, upper = lifted(lower, level).tolist(), lifted(upper, level).tolist()
    b = [b[k] for k in np.argsort(order)]
    for i, factors in enumerate(lower):
        for k in range(i):
            b[i] = _less_multiple(b[i], factors[k], b[k])
    return [left + right for left, right in zip(upper, b, strict=True)]


def _solve_one(a: Any, b: Any) -> Any:
    size, right = len(a), floats(b).tolist()
    if size > 4 and variation(a) != VARYING:
        rows = _factored_now(a, right)
    else:
        rows = [x + y for x, y in zip(_rows(a), right, strict=True)]
        _eliminate(rows)
    singular = np.linalg.LinAlgError("Singular matrix")
    solution: Rows = [[]] * size
    for i in reversed(range(size)):
        raise_where(apply("eq", rows[i][i], 0.0), singular)
        rest = rows[i][size:]
        for k in range(i + 1, size):
            rest = _less_multiple(rest, rows[i][k], solution[k])
        solution[i] = [apply("div", x, rows[i][i]) for x in rest]
    return solution


def _batched(rule: Callable[..., Any], core: tuple[int, ...], *matrices: Any) -> Any:
    batch = np.broadcast_shapes(*(a.shape[:-2] for a in matrices))
    stacks = [np.broadcast_to(a, batch + a.shape[-2:]) for a in matrices]
    result = np.empty(batch + core, object)
    for k in np.ndindex(batch):
        result[k] = rule(*(stack[k] for stack in stacks))
    return wrap(result)


@implements(np.linalg.solve, scipy.linalg.solve)
def _solve(a: Any, b: Any) -> Any:
    a, b = _square(a), operand(b)
    columns = b[:, None] if b.ndim == 1 else b
    if columns.ndim < 2 or columns.shape[-2] != a.shape[-1]:
        raise ValueError(f"solve: shapes {a.shape} and {b.shape} do not fit")
    solution = _batched(_solve_one, columns.shape[-2:], a, columns)
    return solution[..., 0] if b.ndim == 1 else solution


@implements(scipy.linalg.solve_triangular)
def _solve_triangular(a: Any, b: Any, *, lower: bool = False, check_finite: bool = True) -> Any:
    return _solve((np.tril if lower else np.triu)(floats(a)), b)


@implements(scipy.linalg.cho_solve)
def _cho_solve(c_and_lower: Any, b: Any, *, check_finite: bool = True) -> Any:
    factor, lower = c_and_lower
    factor = floats(factor) if lower else floats(factor).T
    return _solve_triangular(factor.T, _solve_triangular(factor, b, lower=True))


def _unless_known(func: Any, rule: Callable[..., Any]) -> None:
    """Register a rule for a function of one matrix. LAPACK is left those that are known."""

    def choose(a: Any, **options: Any) -> Any:
        if variation(a) != VARYING:
            return evaluate_now(func, (a,), options)
        return rule(_square(a), **options)

    FUNCTIONS[func] = choose


def _det_one(a: Any) -> Any:
    rows = _rows(a)
    sign = _eliminate(rows)
    return fold(multiply, [sign, *(row[k] for k, row in enumerate(rows))])


def _cholesky_one(a: Any) -> Rows:
    rows = _rows(a)
    indefinite = np.linalg.LinAlgError("Matrix is not positive definite")
    for i, row in enumerate(rows):
        for j in range(i + 1):
            rest = row[j]
            for k in range(j):
                rest = apply("sub", rest, multiply(row[k], rows[j][k]))
            if j == i:
                raise_where(apply("le", rest, 0.0), indefinite)
            row[j] = apply("sqrt", rest) if j == i else apply("div", rest, rows[j][j])
        row[i + 1 :] = [0.0] * (len(rows) - i - 1)
    return rows


def _cholesky(a: Any, upper: bool = False) -> Any:
    if upper:
        return _cholesky(a.swapaxes(-1, -2)).swapaxes(-1, -2)
    return _batched(_cholesky_one, a.shape[-2:], a)


for _library in (np.linalg, scipy.linalg):
    _unless_known(_library.inv, lambda a: _solve(a, np.eye(a.shape[-1])))
    _unless_known(_library.det, lambda a: _batched(_det_one, (), a))
_unless_known(np.linalg.cholesky, _cholesky)
_unless_known(scipy.linalg.cholesky, lambda a, lower=False: _cholesky(a, not lower))
FUNCTIONS[scipy.linalg.norm] = _norm
FUNCTIONS[np.linalg.matrix_norm] = lambda x, *, keepdims=False, ord="fro": _norm(
    x, ord, (-2, -1), keepdims
)
