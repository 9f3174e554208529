"""x^y as exp(y log x), with the logarithm and the product each carried in two parts."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..graph import select
from ..scalars import muladd, negate
from .base import ROUNDER, either, expansion, polynomial, split, unless
from .exponential import clamp, exp_of_sum, scale
from .logarithmic import ARTANH, decompose

# The high part of a logarithm is a multiple of this, and so has at most 25 bits.
_GRID = 2.0**-15
_LOG_2_HIGH, _LOG_2_LOW = 0.693145751953125, 1.4286068203094173e-06
# Rounding costs a few u of y times the logarithm's low part, so that product is kept below this,
# as it is for any |y| up to 32.
_LOW_LIMIT = 0.125


def _log_in_parts(x: Any) -> tuple[Any, Any, Any]:
    """The high and low parts of log x, and the series' tail, which is most of the low part."""
    k, m = decompose(x)
    f, inverse = m - 1, 2 / (m + 1)
    # log m = t + tail, where t = 2f/(2 + f); the remainder of that division is found exactly.
    t_high = muladd(f, inverse, _GRID * ROUNDER) - _GRID * ROUNDER
    f_high, f_low = split(f)
    minus_half = -0.5 * t_high
    t_low = inverse * muladd(minus_half, f_low, muladd(minus_half, f_high, f - t_high))
    s = muladd(t_low, 0.5, -minus_half)
    tail = s * (s * s) * polynomial(s * s, ARTANH)
    return muladd(k, _LOG_2_HIGH, t_high), muladd(k, _LOG_2_LOW, t_low) + tail, tail


def _not_positive(x: Any, y: Any, magnitude: Any) -> Any:
    """x^y for x <= 0, given |x|^y where x is not 0."""
    at_zero = select(y > 0, 0.0, select(y < 0, math.inf, 1.0))
    magnitude = select(x == 0, at_zero, magnitude)
    whole = np.floor(y) == y
    odd = whole & (np.floor(0.5 * y) != 0.5 * y)
    signed = select(odd, np.copysign(magnitude, x), magnitude)
    return select((x < 0) & negate(whole), math.nan, signed)


@expansion("power")
def power(x: Any, y: Any) -> Any:
    high, low, tail = _log_in_parts(abs(x))
    y_high, y_low = split(y)
    magnitude = scale(
        *exp_of_sum(clamp(y_high * high, -750.0, 750.0), muladd(y, low, y_low * high))
    )
    result = either(x <= 0, _not_positive(x, y, magnitude), magnitude)
    easy = (abs(x) < math.inf) & (abs(y) * (abs(tail) + _GRID) < _LOW_LIMIT)
    return unless(negate(easy), result, "power", x, y)
