"""Linear systems with a known pattern of zeros."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from .control import while_loop
from .scalars import choose, sum_by
from .sparsity import MatrixFree, Pattern
from .symbols import entries_of, from_entries
from .trace import current

_DENSE_UP_TO, _BANDED_UP_TO = 100, 8
_LEAST_PIVOT = 2.0**-26
_TOLERANCE = 1e-11


def solve_shifted(pattern: Pattern, values: Any, rhs: Any, weights: Any = None) -> Any:
    """Solve (I + M) x = rhs, where M has `values` at the places of `pattern`.

    An iterative solve gives its best try, by the size of ``weights * residual``, so the caller
    must check the result. A direct solve of a singular system gives NaN or infinity.
    """
    if isinstance(pattern, MatrixFree):
        return _solve_matrix_free(pattern, values, rhs, weights)
    if not current():
        return _solve_on_numbers(pattern, values, rhs, weights)
    # The graph of an iteration has about this many products.
    if _elimination_fits(pattern, len(rhs), budget=3 * len(pattern.rows) + 24 * len(rhs)):
        return _eliminate(pattern, entries_of(values), entries_of(rhs))
    return _biconjugate_gradients(pattern, values, rhs, weights)


def _solve_on_numbers(pattern: Pattern, values: Any, rhs: Any, weights: Any) -> Any:
    size, offsets = len(rhs), pattern.rows - pattern.columns
    try:
        if not offsets.any():
            return rhs / (1 + sum_by(pattern.rows, values, size))
        if size <= _DENSE_UP_TO or len(values) > size * size / 8:
            matrix = np.eye(size)
            matrix[pattern] += values
            return np.linalg.solve(matrix, rhs)
        if (reach := np.abs(offsets[values != 0]).max(initial=0)) <= _BANDED_UP_TO:
            bands, near = np.zeros((2 * reach + 1, size)), np.abs(offsets) <= reach
            bands[reach + offsets[near], pattern.columns[near]] = values[near]
            bands[reach] += 1
            return scipy.linalg.solve_banded((reach, reach), bands, rhs, check_finite=False)
        return _solve_sparse(pattern, values, rhs, _positive(weights, size))
    except (np.linalg.LinAlgError, RuntimeError):
        return np.full(size, np.nan)


def _positive(weights: Any, size: int) -> Any:
    return np.ones(size) if weights is None else np.where(weights > 0, weights, weights.max() or 1)


def _solve_sparse(pattern: Pattern, values: Any, rhs: Any, weights: Any) -> Any:
    """Iterate first: the factors of a grid's or a network's matrix are far larger than it is."""
    size = len(rhs)
    matrix = scipy.sparse.csr_array((values, pattern), shape=(size, size))
    matrix = matrix + scipy.sparse.eye_array(size, format="csr")
    damping = weights / np.maximum(matrix.diagonal(), 1.0)
    target = damping * rhs
    if 0 < (norm := np.linalg.norm(target)) < np.inf:
        operator = _operator(lambda z: damping * (matrix @ (z / weights)), size)
        z, _ = scipy.sparse.linalg.bicgstab(operator, target / norm, rtol=_TOLERANCE, maxiter=100)
        if np.linalg.norm(operator @ z - target / norm) < 100 * _TOLERANCE:
            return z * norm / weights
    return scipy.sparse.linalg.splu(matrix.tocsc()).solve(rhs) if rhs.any() else rhs


def _operator(product: Any, size: int) -> Any:
    return scipy.sparse.linalg.LinearOperator((size, size), product, dtype=np.float64)


def _solve_matrix_free(pattern: MatrixFree, values: Any, rhs: Any, weights: Any) -> Any:
    weights = _positive(weights, len(rhs))
    operator = _operator(lambda z: z + weights * values * pattern.product(z / weights), len(rhs))
    scaled = scipy.sparse.linalg.gmres(operator, weights * rhs, rtol=1e-5, restart=30, maxiter=20)
    return scaled[0] / weights


def _elimination_fits(pattern: Pattern, size: int, budget: int) -> bool:
    """Whether `_eliminate` takes at most `budget` products, fill-in included."""
    right, below = ([set[int]() for _ in range(size)] for _ in "rb")
    for i, j in zip(pattern.rows.tolist(), pattern.columns.tolist(), strict=True):
        right[i].add(j)
        below[j].add(i)
    for k in range(size):
        columns, rows = {j for j in right[k] if j > k}, {i for i in below[k] if i > k}
        budget -= (len(columns) + 1) * (len(rows) + 1) + len(columns)
        if budget < 0:
            return False
        for i in rows:
            right[i] |= columns
        for j in columns:
            below[j] |= rows
    return True


def _eliminate(pattern: Pattern, values: list[Any], rhs: list[Any]) -> Any:
    """Gaussian elimination on the nonzeros, with no exchange of rows.

    A pivot on the diagonal has no units. One that vanishes is replaced by the root of the rounding
    unit, which leaves half of the digits right: enough for a step of Newton's method.
    """
    size = len(rhs)
    rows: list[dict[int, Any]] = [{k: np.float64(1)} for k in range(size)]
    below: list[set[int]] = [set() for _ in range(size)]
    for i, j, value in zip(pattern.rows.tolist(), pattern.columns.tolist(), values, strict=True):
        rows[i][j] = rows[i].get(j, 0.0) + value
        below[j].add(i)
    for k in range(size):
        pivot, later = rows[k].pop(k), sorted(i for i in below[k] if i > k)
        if later and rows[k]:
            pivot = choose(abs(pivot) < _LEAST_PIVOT, _LEAST_PIVOT, pivot)
        inverse = np.divide(1.0, pivot)
        rows[k] = {j: value * inverse for j, value in rows[k].items()}
        rhs[k] = rhs[k] * inverse
        for i in later:
            factor = rows[i].pop(k)
            rhs[i] = rhs[i] - factor * rhs[k]
            for j, value in rows[k].items():
                rows[i][j] = rows[i].get(j, 0.0) - factor * value
                below[j].add(i)
    for k in reversed(range(size)):
        for j, value in rows[k].items():
            rhs[k] = rhs[k] - value * rhs[j]
    return from_entries(rhs)


class _Iterate(NamedTuple):
    x: Any
    residual: Any
    shadow: Any  # the residual of the transposed system
    direction: Any
    shadow_direction: Any
    overlap: Any  # of the two residuals
    best: Any
    least: Any  # the squared, weighted residual at `best`
    turns: Any


def _biconjugate_gradients(pattern: Pattern, values: Any, rhs: Any, weights: Any) -> Any:
    """A loop whose graph is linear in the nonzeros, with the diagonal as its preconditioner.

    Only the first shadow and the test of convergence compare entries, and both use `weights`. So
    a change of units alters no iterate.
    """
    (rows, columns), size = pattern, len(rhs)
    own = np.flatnonzero(rows == columns)
    damping = 1 / np.maximum(1 + sum_by(rows[own], values[own], size), 1.0)
    if weights is None:
        reach = np.abs(rhs) + sum_by(rows, np.abs(values * (damping * rhs)[columns]), size)
        weights = np.where(reach > 0, 1 / reach, 0.0)
    start = np.sum((weights * rhs) ** 2)

    def turn(now: _Iterate) -> _Iterate:
        p, q = now.direction, now.shadow_direction
        image = p + sum_by(rows, values * p[columns], size)
        length = now.overlap / np.sum(q * image)
        x, residual = now.x + length * p, now.residual - length * image
        shadow = now.shadow - length * (q + sum_by(columns, values * q[rows], size))
        damped = damping * residual
        overlap, error = np.sum(shadow * damped), np.sum((weights * residual) ** 2)
        memory, better = overlap / now.overlap, error < now.least
        return _Iterate(
            *(x, residual, shadow, damped + memory * p, damping * shadow + memory * q, overlap),
            *(choose(better, x, now.best), choose(better, error, now.least), now.turns + 1),
        )

    def unfinished(now: _Iterate) -> Any:
        sound = abs(now.overlap) > 0
        return sound & (now.least > _TOLERANCE**2 * start) & (now.turns < 4 * size + 20)

    zeros, shadow = np.zeros(size), weights * (weights * rhs)
    overlap = np.sum(shadow * damping * rhs)
    first = _Iterate(zeros, rhs, shadow, damping * rhs, damping * shadow, overlap, zeros, start, 0)
    return while_loop(unfinished, turn, first).best
