"""Known answers, none of them from the library under test."""

from __future__ import annotations

from typing import Any

import numpy as np

from .contenders import Known

H_MAX = 2.0**-10
RHO = 128.0

# E X(1) and E X(1)² of the paper's scalar problem, by jump rate, from the backward Kolmogorov
# equation.
_MOMENTS = {0: (0.55232, 0.31161), 2: (0.54882, 0.30976), 250: (0.28399, 0.18803)}


def two_moments(x: Any) -> Any:
    x = np.ravel(x)
    return np.column_stack([x, x * x])


def paper_moments(rate: int, h: float = H_MAX) -> Known:
    """Frequent jumps reach large states, where a step's bias is larger."""
    return Known(_MOMENTS[rate], (3 if rate > 2 else 0.25) * h)


def generator_of_square(x: Any) -> Any:
    """The scalar problem's generator at λ = 2, applied to x². Its long-run mean is zero."""
    return 2 * x * (x - 3 * x**3) + 0.04 * (1 - x * x) ** 2 + 0.02 * x * x


def call_payoff(prices: Any, strike: float, r: float, expiry: float) -> Any:
    return np.exp(-r * expiry) * np.maximum(prices - strike, 0)


def merton_payoff(prices: Any) -> Any:
    return call_payoff(prices, 100, 0.08, 0.5)


def bates_payoff(prices: Any) -> Any:
    return call_payoff(prices, 80, 0.03, 183 / 365)


MERTON_CALL = Known(8.95420, 0.005)
BATES_CALL = Known(5.34838, 0.005)


def lorenz_summary(states: Any) -> Any:
    """For each path: the mean entry, its square, and a product that shows which way waves go."""
    skewed = states * np.roll(states, 1, axis=1) * np.roll(states, 3, axis=1)
    return np.column_stack([part.mean(axis=1) for part in (states, states**2, skewed)])


def squared_areas(integrals: Any, h: float) -> Any:
    """For each matrix, the mean of (A/h)² off the diagonal. Its mean is 1/4."""
    m = integrals.shape[-1]
    areas = (integrals - integrals.swapaxes(1, 2)) / (2 * h)
    return (areas**2).sum(axis=(1, 2)) / (m * (m - 1))


def products(states: Any) -> Any:
    """The first and second moments' samples, for states of two entries."""
    return np.column_stack([states, states**2, states.prod(axis=1)])
