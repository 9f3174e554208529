"""Linear systems with a known pattern of zeros."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from .jacobians import Pattern
from .symbols import entries_of, from_entries
from .trace import current

_DENSE_UP_TO = 100


def solve_shifted(pattern: Pattern, values: Any, rhs: Any) -> Any:
    """Solve (I + M) x = rhs, where M has `values` at the places of `pattern`. NaN if singular."""
    size = len(rhs)
    if current():
        return _eliminate(pattern, entries_of(values), entries_of(rhs))
    try:
        if size <= _DENSE_UP_TO:
            matrix = np.eye(size)
            matrix[pattern] += values
            return np.linalg.solve(matrix, rhs)
        sparse = scipy.sparse.csc_array((values, pattern), shape=(size, size))
        return scipy.sparse.linalg.splu(sparse + scipy.sparse.eye_array(size, format="csc")).solve(
            rhs
        )
    except (np.linalg.LinAlgError, RuntimeError):
        return np.full(size, np.nan)


def _eliminate(pattern: Pattern, values: list[Any], rhs: list[Any]) -> Any:
    """Gaussian elimination on the nonzeros. It needs no pivoting if I + M is positive definite."""
    size = len(rhs)
    rows: list[dict[int, Any]] = [{k: np.float64(1)} for k in range(size)]
    below: list[set[int]] = [set() for _ in range(size)]
    for i, j, value in zip(pattern.rows.tolist(), pattern.columns.tolist(), values, strict=True):
        rows[i][j] = rows[i].get(j, 0.0) + value
        below[j].add(i)
    for k in range(size):
        inverse = 1 / rows[k].pop(k)
        rows[k] = {j: value * inverse for j, value in rows[k].items()}
        rhs[k] = rhs[k] * inverse
        for i in sorted(i for i in below[k] if i > k):
            factor = rows[i].pop(k)
            rhs[i] = rhs[i] - factor * rhs[k]
            for j, value in rows[k].items():
                rows[i][j] = rows[i].get(j, 0.0) - factor * value
                below[j].add(i)
    for k in reversed(range(size)):
        for j, value in rows[k].items():
            rhs[k] = rhs[k] - value * rhs[j]
    return from_entries(rhs)
