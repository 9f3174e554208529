"""The paper's adaptive Milstein scheme, by hand in Numba."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..contenders import Task
from ..known import H_MAX, RHO, generator_of_square, products, two_moments
from .numba_paths import fast, generator, over_paths


@fast
def _scalar_leg(rng: Any, h_max: float, x: float, t: float, stop: float) -> Any:
    """From t to `stop`, with no jump in between."""
    h_min, steps = h_max / RHO, 0
    while t < stop:
        h = h_max if abs(x) <= 1 else max(h_max / abs(x), h_min)
        t_next = min(t + h, stop)
        h = t_next - t
        if h <= h_min:
            radius = h**-0.25
            x = min(max(x, -radius), radius)
        dw = math.sqrt(h) * rng.standard_normal()
        x += h * (x - 3 * x**3) + 0.2 * (1 - x * x) * (dw - 0.2 * x * (dw * dw - h))
        t, steps = t_next, steps + 1
    return x, steps


@fast
def _scalar_unit(rng: Any, h_max: float, x: float) -> Any:
    """One unit of time, with jumps at rate 2."""
    t, steps = 0.0, 0
    while t < 1:
        stop = min(t + rng.standard_exponential() / 2, 1.0)
        x, taken = _scalar_leg(rng, h_max, x, t, stop)
        t, steps = stop, steps + taken
        if t < 1:
            x += 0.1 * rng.standard_normal() * x
    return x, steps


@fast
def _scalar_path(rng: Any, h_max: float) -> Any:
    x, steps = _scalar_unit(rng, h_max, 0.5)
    return x, 0.0, steps


def paper(paths: int, seed: int) -> Task:
    return over_paths(_scalar_path, H_MAX, paths, seed, lambda ends: two_moments(ends[:, 0]))


@fast
def _long_path(rng: Any, h_max: float, span: int) -> Any:
    x, steps, saved = 0.5, 0, np.empty(span)
    for k in range(span):
        x, taken = _scalar_unit(rng, h_max, x)
        saved[k], steps = x, steps + taken
    return saved, steps


def one_path(paths: int, seed: int, *, span: int) -> Task:
    return Task(
        lambda: _long_path(generator(seed), H_MAX, span),
        lambda result: (generator_of_square(result[0]), result[1]),
    )


@fast
def _g2_path(rng: Any, h_max: float) -> Any:
    x, y, t, steps, h_min = 0.5, 0.7, 0.0, 0, h_max / RHO
    jump = rng.standard_exponential() / 2.5
    while t < 1:
        square = x * x + y * y
        h = h_max if square <= 1 else max(h_max / math.sqrt(square), h_min)
        t_next = min(t + h, jump, 1.0)
        h = t_next - t
        if h <= h_min:
            shrink = min(h**-0.25 / math.sqrt(square), 1.0)
            x, y = shrink * x, shrink * y
        # The two columns are equal, so only the sum of the increments matters.
        dw = math.sqrt(h) * (rng.standard_normal() + rng.standard_normal())
        twice = 0.04 * x * y * (dw * dw - 2 * h)
        x, y = (
            x + h * (y - 3 * x**3) + 0.2 * y * y * dw + x * twice,
            y + h * (x - 3 * y**3) + 0.2 * x * x * dw + y * twice,
        )
        t, steps = t_next, steps + 1
        if t == jump:
            factor = 1 + 0.1 * rng.standard_normal()
            x, y, jump = factor * x, factor * y, t + rng.standard_exponential() / 2.5
    return x, y, steps


def g2(paths: int, seed: int, *, h_max: float) -> Task:
    return over_paths(_g2_path, h_max, paths, seed, products)
