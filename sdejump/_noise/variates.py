"""Exact samplers of one number that need a loop. Their parameters are valid scalars."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._tracing.control import when, while_loop
from .._tracing.scalars import choose, greater, lesser, negate
from .streams import Stream

_ZERO = np.float64(0)


def _gamma_from_one(stream: Stream, shape: Any) -> Any:
    """Marsaglia and Tsang's rejection from a cubed normal, for a shape of 1 or more."""
    d = shape - 1 / 3
    c = 1 / np.sqrt(9 * d)

    def trial(_: Any) -> Any:
        x = stream.normals(1)[0]
        e = greater(c * x, -1.0)
        # log v + 1 - v for v = (1 + e)³, by its series where a huge d would magnify cancellation.
        series = e * e * (-4.5 + e * e * (-0.75 + 0.6 * e))
        gap = choose(abs(e) < 1e-4, series, 3 * np.log1p(e) - e * (3 + e * (3 + e)))
        return choose(-stream.exponential() < x * x / 2 + d * gap, d * (1 + e) ** 3, -1.0)

    with np.errstate(divide="ignore"):
        return while_loop(lambda value: value < 0, trial, np.float64(-1))


def _gamma_parts(stream: Stream, shape: Any) -> tuple[Any, Any]:
    """A gamma variate as g exp(-e), since one of a small shape may underflow."""
    small = shape < 1
    large = _gamma_from_one(stream, choose(small, shape + 1, shape))
    return large, when(small, lambda _: stream.exponential() / greater(shape, 1e-300), _ZERO)


def gamma(stream: Stream, shape: Any) -> Any:
    large, exponent = _gamma_parts(stream, shape)
    return large * np.exp(-exponent)


def shares(stream: Stream, shapes: Any) -> list[Any]:
    """Gamma variates over their sum: Dirichlet's law."""
    parts = [_gamma_parts(stream, shape) for shape in shapes]
    least = parts[0][1]
    for _, exponent in parts[1:]:
        least = lesser(least, exponent)
    sizes = [large * np.exp(least - exponent) for large, exponent in parts]
    total = sum(sizes)
    return [size / total for size in sizes]


def binomial(stream: Stream, n: Any, p: Any) -> Any:
    """How many of n uniforms lie below p.

    Each turn draws the one whose rank is likely to put it nearest to p, which settles all those on
    one side of it. So there are about log log n turns.
    """

    def split(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, n, p = state
        rank = lesser(np.floor(n * p) + 1, n)
        left = _gamma_from_one(stream, rank)
        point = left / (left + _gamma_from_one(stream, n - rank + 1))
        below = point < p
        return (
            choose(below, count + rank, count),
            choose(below, n - rank, rank - 1),
            choose(below, p - point, p) / choose(below, 1 - point, point),
        )

    count, n, p = while_loop(lambda s: (s[1] > 0) & (s[2] > 0) & (s[2] < 1), split, (_ZERO, n, p))
    return choose(p < 1, count, count + n)


def poisson(stream: Stream, mean: Any) -> Any:
    """Arrivals at unit rate by the time `mean`: leap over them, and share out the last leap."""

    def leap(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, left, arrivals, wait = state
        count, left = count + arrivals, left - wait
        arrivals = greater(np.floor(left), 1.0)
        return count, left, arrivals, _gamma_from_one(stream, arrivals)

    start = (_ZERO, mean, _ZERO, _ZERO)
    count, left, arrivals, wait = while_loop(lambda s: s[3] <= s[1], leap, start)
    return count + binomial(stream, arrivals - 1, left / wait)


def zipf(stream: Stream, a: Any) -> Any:
    """Devroye's rejection from the whole part of a Pareto variate."""
    power = a - 1

    def weight(k: Any) -> Any:
        """In proportion to the proposal's probability over the target's, which is least at 1."""
        return -k * np.expm1(-power * np.log1p(1 / k))

    def trial(_: Any) -> Any:
        k = np.floor(np.exp(stream.exponential() / power))
        # An overflow is kept, to be reported: dropping it would cut the tail off.
        return choose(negate(stream.uniform() * weight(k) > weight(np.float64(1))), k, 0.0)

    return while_loop(lambda k: k < 1, trial, _ZERO)
