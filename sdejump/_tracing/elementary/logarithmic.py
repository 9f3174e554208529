"""Logarithms, from x = 2^k (1 + f) with 1 + f within a factor sqrt(2) of 1.

With s = f/(2 + f), log(1 + f) = 2 artanh(s), which is odd in s.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from ..graph import select
from ..scalars import as_bits, as_float, muladd
from .base import SMALLEST_NORMAL, expansion, polynomial, word_to_float

_ONE, _ROOT_HALF = 0x3FF0000000000000, 0x3FE6A09E00000000
_EXPONENT = 0xFFF << 52
# log10(2) in two parts. The first has 40 bits, so that its product with k is exact.
_LOG10_2_HIGH, _LOG10_2_LOW = 0.30102999566361177, 3.694239077158931e-13

# (2 artanh(s) - 2s)/s³ in s², on |s| <= 3 - sqrt(8): 0.02 u, and 1.7 u with one term fewer.
ARTANH = (
    0.6666666666666734, 0.3999999999941439, 0.2857142874246237,
    0.2222219856463598, 0.18183564812293004, 0.15314037111488896,
    0.1479609363245027,
)  # fmt: skip
_ARTANH_SHORT = (
    0.6666666666658717, 0.4000000005229532, 0.2857141712596874,
    0.22223371974422265, 0.18123632600226489, 0.16819947856187398,
)  # fmt: skip


def _decompose_normal(x: Any, bias: Any = 1023.0) -> tuple[Any, Any]:
    shifted = as_bits(x) + (_ONE - _ROOT_HALF)
    return word_to_float(shifted >> 52, bias), as_float((shifted & (2**52 - 1)) + _ROOT_HALF)


def decompose(x: Any) -> tuple[Any, Any]:
    """k and m = 1 + f for a positive finite `x`. Both are finite for any other."""
    subnormal = x < SMALLEST_NORMAL
    lifted = x * select(subnormal, 2.0**54, 1.0)
    return _decompose_normal(lifted, select(subnormal, 1023.0 + 54, 1023.0))


def _log_near_one(f: Any, coefficients: Sequence[float] = ARTANH) -> Any:
    # 2s = f - s f, which leaves the rounding of s to the smaller term.
    s = f / (2 + f)
    z = s * s
    return muladd(s, muladd(z, polynomial(z, coefficients), -f), f)


def _with_limits(x: Any, result: Any) -> Any:
    """`result` where `x` is positive and finite, and any logarithm of `x` elsewhere."""
    return select(x > 0, select(x < math.inf, result, x), select(x == 0, -math.inf, math.nan))


@expansion("log_positive")
def log_positive(x: Any) -> Any:
    k, m = _decompose_normal(x)
    return muladd(k, math.log(2), _log_near_one(m - 1, _ARTANH_SHORT))


@expansion("log")
def log(x: Any) -> Any:
    k, m = decompose(x)
    return _with_limits(x, muladd(k, math.log(2), _log_near_one(m - 1)))


@expansion("log2")
def log2(x: Any) -> Any:
    k, m = decompose(x)
    return _with_limits(x, muladd(_log_near_one(m - 1), 1 / math.log(2), k))


@expansion("log10")
def log10(x: Any) -> Any:
    # The small terms are summed first, so that powers of ten give whole numbers.
    k, m = decompose(x)
    small = muladd(_log_near_one(m - 1), math.log10(math.e), k * _LOG10_2_LOW)
    return _with_limits(x, muladd(k, _LOG10_2_HIGH, small))


@expansion("log1p")
def log1p(x: Any) -> Any:
    # The rounded 1 + x only chooses k; f = x 2^-k + (2^-k - 1) keeps every bit of x.
    shifted = as_bits(1 + x) + (_ONE - _ROOT_HALF)
    inverse = 0.25 * as_float(((2 * 1023 + 2) << 52) - (shifted & _EXPONENT))  # k can be 1024
    f = muladd(x, inverse, inverse - 1)
    result = muladd(word_to_float(shifted >> 52, 1023.0), math.log(2), _log_near_one(f))
    return select(x == 0, x, _with_limits(1 + x, result))
