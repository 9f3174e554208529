"""exp, exp2 and expm1, from x = k log 2 + r with k an integer and |r| <= (log 2)/2."""

from __future__ import annotations

import math
from typing import Any

from ..graph import select
from ..scalars import as_bits, as_float, greater, lesser, muladd
from .base import ROUNDER, expansion, polynomial

LOG2_E = 1 / math.log(2)
# log 2 in two parts. The first has 40 bits, so that its product with k is exact.
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471805592082, 7.371002565167799e-13
_TWO_BIASES = ROUNDER + 2 * 1023

# (e^r - 1 - r)/r² on |r| <= (log 2)/2: 0.04 u for exp, and 0.17 u for expm1.
_EXP = (
    0.5000000000000011, 0.16666666666666413, 0.04166666666653029,
    0.008333333333493795, 0.0013888888943605193, 0.00019841269508338432,
    2.480149311794213e-05, 2.755758459455683e-06, 2.7630243381782184e-07,
    2.5000673730925163e-08,
)  # fmt: skip
_EXPM1 = (
    0.5000000000000006, 0.1666666666666659, 0.041666666666576604,
    0.008333333333388477, 0.00138888889316216, 0.0001984126972159666,
    2.480150520487467e-05, 2.755740513024916e-06, 2.7626064462602164e-07,
    2.505455072254584e-08,
)  # fmt: skip
# (2^r - 1)/r on |r| <= 1/2: 0.04 u.
_EXP2 = (
    0.6931471805599453, 0.2402265069591013, 0.05550410866482009,
    0.00961812910759411, 0.0013333558146773807, 0.00015403530457121288,
    1.5252733493703745e-05, 1.3215435278856987e-06, 1.0178199388714156e-07,
    7.073783701704235e-09, 4.434792685158582e-10,
)  # fmt: skip


def reduce(x: Any, rounder: float, unit: float = 1.0) -> tuple[Any, Any]:
    """``rounder + k`` and r, where x = k unit log 2 + r. `unit` is a power of two."""
    rounded = muladd(x, LOG2_E / unit, rounder)
    k = rounded - rounder
    return rounded, muladd(k, -unit * _LOG_2_LOW, muladd(k, -unit * _LOG_2_HIGH, x))


def power_of_two(biased: Any) -> Any:
    """2^k, from ``ROUNDER + 1023 + k``."""
    return as_float(as_bits(biased) << 52)


def scale(x: Any, exponent: Any) -> Any:
    """x 2^k, from ``_TWO_BIASES + k``. Two factors reach the subnormals and infinity."""
    whole = as_bits(exponent)
    half = whole >> 1
    return x * as_float(half << 52) * as_float((whole - half) << 52)


def clamp(x: Any, low: float, high: float) -> Any:
    """`x` within the bounds; NaN passes."""
    return lesser(high, greater(low, x))


def exp_of_sum(high: Any, low: Any) -> tuple[Any, Any]:
    """The operands of `scale` for exp(high + low), where |high| < 1000 and |low| < 1/4."""
    exponent = muladd(high + low, LOG2_E, _TWO_BIASES)
    k = exponent - _TWO_BIASES
    high, low = muladd(k, -_LOG_2_HIGH, high), muladd(k, -_LOG_2_LOW, low)
    r = high + low
    return 1 + (high + muladd(r * r, polynomial(r, _EXP), low)), exponent


@expansion("exp")
def exp(x: Any) -> Any:
    exponent, r = reduce(clamp(x, -746.0, 710.0), _TWO_BIASES)
    return scale(polynomial(r, (1.0, 1.0, *_EXP)), exponent)


@expansion("exp2")
def exp2(x: Any) -> Any:
    x = clamp(x, -1076.0, 1024.0)
    exponent = x + _TWO_BIASES
    return scale(polynomial(x - (exponent - _TWO_BIASES), (1.0, *_EXP2)), exponent)


@expansion("expm1")
def expm1(x: Any) -> Any:
    # Half of 2^k (e^r - 1) + (2^k - 1), because 2^k may overflow where the result does not.
    rounded, r = reduce(clamp(x, -40.0, 710.0), ROUNDER + 1022)
    half = power_of_two(rounded)
    result = 2 * muladd(half, muladd(r * r, polynomial(r, _EXPM1), r), half - 0.5)
    return select(abs(x) < 2.0**-54, x, result)
