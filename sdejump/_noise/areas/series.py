"""The Fourier series of the Brownian bridge, which the built-in methods share.

With w = ΔW/√h and standard normal vectors a_k and b_k, the areas are

    A = (h/2π) (Σ_{k=1..p} a_k ∧ (b_k - √2 w)/k + tail).

Each function here returns a matrix S that stands for the skew matrix S - Sᵀ.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.special

from ... import _checks
from ..._tracing.control import while_loop
from ..._tracing.symbols import from_entries
from ..._tracing.trace import current

_TERMS_AT_ONCE = 4096


def checked_terms(name: str, value: Any) -> int | None:
    return None if value is None else _checks.count(name, value, 0)


def partial_sum(w: Any, terms: int, rng: Any) -> Any:
    m, shift = len(w), math.sqrt(2) * w

    def add_terms(state: tuple[Any, Any]) -> tuple[Any, Any]:
        done, total = state
        # NumPy is quick on many terms at once; compiled code is small with one.
        count = 1 if current() else min(terms - done, _TERMS_AT_ONCE)
        draws = rng.standard_normal((count, 2, m))
        weights = 1 / (done + np.arange(1.0, count + 1))
        return done + count, total + (draws[:, 0] * weights[:, None]).T @ (draws[:, 1] - shift)

    return while_loop(lambda state: state[0] < terms, add_terms, (0, np.zeros((m, m))))[1]


def tail_size(terms: int) -> float:
    """c = sqrt(2 ψ'(p + 1)), the deviation of what the first p terms leave out."""
    return math.sqrt(2 * scipy.special.zeta(2, terms + 1))


def upper_normals(m: int, rng: Any) -> Any:
    """Standard normals above the diagonal, and zeros elsewhere."""
    drawn = iter(rng.standard_normal(m * (m - 1) // 2))
    return from_entries([next(drawn) if i < j else 0.0 for i in range(m) for j in range(m)], (m, m))


def areas_from(total: Any, h: Any) -> Any:
    return h / (2 * math.pi) * skew(total)


def skew(matrix: Any) -> Any:
    """S - Sᵀ, with a diagonal that is known to be zero."""
    return np.where(np.eye(len(matrix), dtype=bool), 0.0, matrix - matrix.T)
