"""The Fourier series of the Brownian bridge, which the built-in methods share.

With w = ΔW/√h and standard normal vectors a_k and b_k, the areas are

    A = (h/2π) (Σ_{k=1..p} a_k ∧ (b_k - √2 w)/k + tail).

A matrix S here stands for the skew matrix S - Sᵀ. Beyond m = 2, the functions also work on a stack
of steps, given an `rng` that draws for each of them.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.special

from ... import _checks
from ..._tracing.control import while_loop
from ..._tracing.trace import current

_NORMALS_AT_ONCE = 2**14


def checked_terms(name: str, value: Any) -> int | None:
    return None if value is None else _checks.count(name, value, 0)


def _summed(part: Callable[[int, Any], Any], terms: int, m: int, zero: Any) -> Any:
    """The sum of ``part(count, weights)`` over runs of terms, whose weights are 1/k."""

    def add_terms(state: tuple[Any, Any]) -> tuple[Any, Any]:
        done, total = state
        # NumPy is quick on many terms at once; compiled code is small with one.
        count = 1 if current() else min(terms - done, 1 + _NORMALS_AT_ONCE // m)
        return done + count, total + part(count, 1 / (done + np.arange(1.0, count + 1)))

    return while_loop(lambda state: state[0] < terms, add_terms, (0, zero))[1]


def partial_sum(w: Any, terms: int, rng: Any) -> Any:
    m, shift = w.shape[-1], math.sqrt(2) * w[..., None, :]

    def part(count: int, weights: Any) -> Any:
        draws = rng.standard_normal((count, 2, m))
        return _flipped(draws[..., 0, :] * weights[:, None]) @ (draws[..., 1, :] - shift)

    return _summed(part, terms, m, np.zeros((m, m)))


def variance_given_b(w: Any, terms: int, rng: Any) -> Any:
    """Σ ‖b_k - √2 w‖²/k²: for m = 2, the variance of the partial sum once the b_k are drawn."""
    shift = math.sqrt(2) * w

    def part(count: int, weights: Any) -> Any:
        return np.sum(((rng.standard_normal((count, 2)) - shift) * weights[:, None]) ** 2)

    return _summed(part, terms, 2, 0.0)


def tail_size(terms: int) -> float:
    """c = sqrt(2 ψ'(p + 1)), the deviation of what the first p terms leave out."""
    return math.sqrt(2 * scipy.special.zeta(2, terms + 1))


def upper_normals(m: int, rng: Any) -> Any:
    """Standard normals above the diagonal, and zeros elsewhere."""
    draws = rng.standard_normal(m * (m - 1) // 2)
    padded = np.concatenate([np.zeros((*draws.shape[:-1], 1)), draws], axis=-1)
    return np.take(padded, _upper_places(m), axis=-1)


@functools.lru_cache(maxsize=4)
def _upper_places(m: int) -> Any:
    """Numbers the entries above the diagonal from 1, row by row."""
    above = np.triu(np.ones((m, m), bool), 1)
    return above * above.cumsum().reshape(m, m)


def areas_from(total: Any, h: Any) -> Any:
    return h / (2 * math.pi) * skew(total)


def skew(matrix: Any) -> Any:
    """S - Sᵀ, with a diagonal that is known to be zero."""
    difference = matrix - _flipped(matrix)
    return np.where(np.eye(len(matrix), dtype=bool), 0.0, difference) if current() else difference


def _flipped(matrix: Any) -> Any:
    return np.swapaxes(matrix, -1, -2)


def outer(u: Any, v: Any) -> Any:
    return u[..., :, None] * v[..., None, :]
