"""`robust_milstein` on Merton's and Bates's models, by hand in Numba.

Neither drift is ever stiff, so the implicit backstop is left out.
"""

from __future__ import annotations

import math
from typing import Any

import scipy.special

from ..contenders import Task
from ..known import RHO, bates_payoff, merton_payoff
from .numba_paths import fast, over_paths

_SAFETY = 0.25
_BATES_EXPIRY = 183 / 365
_AREA_TERMS = 3  # the fewest that keep strong order 1 at 252 steps
_AREA_TAIL = math.sqrt(2 * scipy.special.polygamma(1, _AREA_TERMS + 1))


@fast
def _next_time(t: float, stop: float, rate: float, h_max: float) -> float:
    h = h_max if rate * h_max <= _SAFETY else max(_SAFETY / rate, h_max / RHO)
    return stop if t + h > stop - 1e-12 else t + h


@fast
def _merton_path(rng: Any, h_max: float) -> Any:
    mu, sigma, spread, expiry = 0.08, 0.25 * math.sqrt(0.75), 0.125, 0.5
    s, t, steps, jump = 100.0, 0.0, 0, rng.standard_exponential()
    while t < expiry:
        t_next = _next_time(t, min(jump, expiry), mu + sigma**2, h_max)
        h = t_next - t
        kick = sigma * math.sqrt(h) * rng.standard_normal()
        s *= 1 + (mu - sigma**2 / 2) * h + kick + kick * kick / 2
        t, steps = t_next, steps + 1
        if t == jump:
            s *= math.exp(spread * rng.standard_normal() - spread**2 / 2)
            jump += rng.standard_exponential()
    return s, 0.0, steps


def merton(paths: int, seed: int) -> Task:
    return over_paths(_merton_path, 0.5 / 252, paths, seed, lambda y: merton_payoff(y[:, 0]))


@fast
def _area(rng: Any, w0: float, w1: float) -> float:
    """Mrongowius and Rößler's area over a step of length 1."""
    total, root2 = 0.0, math.sqrt(2)
    for k in range(1, _AREA_TERMS + 1):
        a0, a1 = rng.standard_normal(), rng.standard_normal()
        b0, b1 = rng.standard_normal() - root2 * w0, rng.standard_normal() - root2 * w1
        total += (a0 * b1 - a1 * b0) / k
    tail = w0 * rng.standard_normal() - w1 * rng.standard_normal() + rng.standard_normal()
    return (total + _AREA_TAIL * tail) / (2 * math.pi)


@fast
def _bates_path(rng: Any, h_max: float) -> Any:
    kappa, theta, xi, rho, rate, spread = 1.0, 0.05, 0.2, -0.7, 2.0, 0.08
    mu, centre = 0.03 - 0.02 - rate * 0.02, math.log(1.02) - spread**2 / 2
    across = math.sqrt(1 - rho**2)
    s, v, t, steps, jump = 80.0, 0.04, 0.0, 0, rng.standard_exponential() / rate
    while t < _BATES_EXPIRY:
        noise_rate = max(v, xi**2 / (4 * v)) if v > 0 else 0.0
        t_next = _next_time(t, min(jump, _BATES_EXPIRY), kappa + noise_rate, h_max)
        h = t_next - t
        growth, v_next = 1 + mu * h, v + kappa * (theta - v) * h
        if v > 0:
            w0, w1 = rng.standard_normal(), rng.standard_normal()
            b, root = rho * w0 + across * w1, math.sqrt(v * h)
            mixed = (w0 * b - rho) / 2 - across * _area(rng, w0, w1)
            growth += root * w0 + h * (v * (w0 * w0 - 1) + xi * mixed) / 2
            v_next += xi * root * b + h * xi**2 * (b * b - 1) / 4
        s, v, t, steps = s * growth, v_next, t_next, steps + 1
        if t == jump:
            s *= math.exp(centre + spread * rng.standard_normal())
            jump += rng.standard_exponential() / rate
    return s, v, steps


def bates(paths: int, seed: int) -> Task:
    return over_paths(
        _bates_path, _BATES_EXPIRY / 252, paths, seed, lambda y: bates_payoff(y[:, 0])
    )
