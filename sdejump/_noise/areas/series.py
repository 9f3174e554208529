"""The Fourier series of the Brownian bridge, which the built-in methods share.

With w = ΔW/√h and standard normal vectors a_k and b_k, the areas are

    A = (h/2π) (Σ_{k=1..p} a_k ∧ (b_k - √2 w)/k + tail).

Each function here returns a matrix S that stands for the skew matrix S - Sᵀ.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
import scipy.special

from ... import _checks
from ..._tracing.control import while_loop
from ..._tracing.trace import current

_NORMALS_AT_ONCE = 2**14


def checked_terms(name: str, value: Any) -> int | None:
    return None if value is None else _checks.count(name, value, 0)


def partial_sum(w: Any, terms: int, rng: Any) -> Any:
    m, shift = len(w), math.sqrt(2) * w

    def add_terms(state: tuple[Any, Any]) -> tuple[Any, Any]:
        done, total = state
        # NumPy is quick on many terms at once; compiled code is small with one.
        count = 1 if current() else min(terms - done, 1 + _NORMALS_AT_ONCE // m)
        draws = rng.standard_normal((count, 2, m))
        weights = 1 / (done + np.arange(1.0, count + 1))
        return done + count, total + (draws[:, 0] * weights[:, None]).T @ (draws[:, 1] - shift)

    return while_loop(lambda state: state[0] < terms, add_terms, (0, np.zeros((m, m))))[1]


def tail_size(terms: int) -> float:
    """c = sqrt(2 ψ'(p + 1)), the deviation of what the first p terms leave out."""
    return math.sqrt(2 * scipy.special.zeta(2, terms + 1))


def upper_normals(m: int, rng: Any) -> Any:
    """Standard normals above the diagonal, and zeros elsewhere."""
    return np.append(0.0, rng.standard_normal(m * (m - 1) // 2))[_upper_places(m)]


@functools.lru_cache(maxsize=4)
def _upper_places(m: int) -> Any:
    """Numbers the entries above the diagonal from 1, row by row."""
    above = np.triu(np.ones((m, m), bool), 1)
    return above * above.cumsum().reshape(m, m)


def areas_from(total: Any, h: Any) -> Any:
    return h / (2 * math.pi) * skew(total)


def skew(matrix: Any) -> Any:
    """S - Sᵀ, with a diagonal that is known to be zero."""
    return np.where(np.eye(len(matrix), dtype=bool), 0.0, matrix - matrix.T)
