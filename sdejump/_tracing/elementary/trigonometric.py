"""The circular functions, from x = k π/2 + r with |r| <= π/4, and their inverses."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..graph import select
from ..scalars import as_bits, as_float, muladd
from .base import ROUNDER, expansion, polynomial, unless

# π/2 in positive parts. All but the last have 30 bits, so their products with k are exact up to
# this limit on |x|.
_HALF_PI = (1.570796325802803, 9.920935791635221e-10, 5.17018297889025e-19, 2.9038559739793605e-28)
_LIMIT = 2.0**23

# In r², on |r| <= π/4: (sin r - r)/r³, 0.04 u; (cos r - 1)/r², 0.6 u; (r cot r - 1)/r², 0.06 u.
_SIN = (
    -0.1666666666666663, 0.008333333333322108, -0.00019841269829581,
    2.7557313618285976e-06, -2.505074725768527e-08, 1.5896199809376507e-10,
)  # fmt: skip
_COS = (
    -0.4999999999999941, 0.041666666666487655, -0.0013888888870576372,
    2.480157864403042e-05, -2.755524157110088e-07, 2.063058739999723e-09,
)  # fmt: skip
_COT = (
    -0.33333333333333454, -0.022222222222147165, -0.002116402118046085,
    -0.00021164019396993026, -2.137790657020609e-05, -2.164010681335021e-06,
    -2.2014375683671201e-07, -2.103057606729648e-08, -3.101551355526289e-09,
)  # fmt: skip
# (arcsin s - s)/s³ in s², on |s| <= 1/2: 0.14 u.
_ARCSIN = (
    0.16666666666665383, 0.07500000000343138, 0.04464285682339215,
    0.03038195933487111, 0.02237175344323776, 0.017359772206569486,
    0.013884588580507992, 0.012173338663654722, 0.00651061789667527,
    0.019574498303245435, -0.01629492814373339, 0.03195950418378621,
)  # fmt: skip
# (arctan t - t)/t³ in t², on |t| <= tan(π/8): 0.31 u.
_ARCTAN = (
    -0.3333333333333022, 0.19999999999104234, -0.1428571419648575,
    0.11111106701699676, -0.09090783481859242, 0.07690082654722363,
    -0.0664123986792468, 0.056931300925432055, -0.04360721804638701,
    0.021278838132690384,
)  # fmt: skip


@expansion("sin_small")
def sin_small(x: Any) -> Any:
    # Adding 0 turns a cube of -0 into +0, so that sin(-0) is -0.
    z = x * x
    return muladd(muladd(x, z, 0.0), polynomial(z, _SIN), x)


@expansion("cos_small")
def cos_small(x: Any) -> Any:
    return polynomial(x * x, (1.0, *_COS))


def _reduce(x: Any) -> tuple[Any, Any]:
    """A word that ends in the bits of k, and r."""
    rounded = muladd(x, 2 / math.pi, ROUNDER)
    k = rounded - ROUNDER
    for part in _HALF_PI:
        x = muladd(k, -part, x)
    return as_bits(rounded), x


def _is_even(k: Any) -> Any:
    return (k & 1) == 0


def _turned(x: Any, half_turns: Any) -> Any:
    return as_float(as_bits(x) ^ half_turns << 63)


@expansion("sin")
def sin(x: Any) -> Any:
    k, r = _reduce(x)
    result = _turned(select(_is_even(k), sin_small(r), cos_small(r)), k >> 1)
    return unless(abs(x) > _LIMIT, result, "sin", x)


@expansion("cos")
def cos(x: Any) -> Any:
    k, r = _reduce(x)
    result = _turned(select(_is_even(k), cos_small(r), sin_small(r)), (k + 1) >> 1)
    return unless(abs(x) > _LIMIT, result, "cos", x)


@expansion("tan")
def tan(x: Any) -> Any:
    k, r = _reduce(x)
    even, r_cot = _is_even(k), polynomial(r * r, (1.0, *_COT))
    return unless(abs(x) > _LIMIT, select(even, r, -r_cot) / select(even, r_cot, r), "tan", x)


def _arcsin_reduced(x: Any) -> tuple[Any, Any]:
    """Whether |x| <= 1/2; and arcsin |x| if so, but otherwise half of arccos |x|."""
    a = abs(x)
    small = a <= 0.5
    z = select(small, a * a, muladd(a, -0.5, 0.5))
    s = select(small, a, np.sqrt(z))
    return small, muladd(s * z, polynomial(z, _ARCSIN), s)


@expansion("arcsin")
def arcsin(x: Any) -> Any:
    small, angle = _arcsin_reduced(x)
    return np.copysign(select(small, angle, muladd(angle, -2.0, math.pi / 2)), x)


@expansion("arccos")
def arccos(x: Any) -> Any:
    small, angle = _arcsin_reduced(x)
    start = select(small, math.pi / 2, select(x < 0, math.pi, 0.0))
    return muladd(np.copysign(angle, x), select(small, -1.0, 2.0), start)


def _first_quadrant(y: Any, x: Any) -> Any:
    """The angle of (x, y), both at least 0, measured from the nearest multiple of π/4."""
    low, high = y * (1 + math.sqrt(2)) <= x, x * (1 + math.sqrt(2)) < y
    t = select(low, y, select(high, -x, y - x)) / select(low, x, select(high, y, y + x))
    start = select(low, 0.0, select(high, math.pi / 2, math.pi / 4))
    z = t * t
    return start + muladd(t * z, polynomial(z, _ARCTAN), t)


@expansion("arctan")
def arctan(x: Any) -> Any:
    return np.copysign(_first_quadrant(abs(x), 1.0), x)


@expansion("arctan2")
def arctan2(y: Any, x: Any) -> Any:
    size = abs(x) + abs(y)
    angle = _first_quadrant(abs(y), select(size == 0, 1.0, abs(x)))
    result = np.copysign(select(np.copysign(1.0, x) < 0, math.pi - angle, angle), y)
    return unless((size == math.inf) | ((size > 0) & (size < 1e-300)), result, "arctan2", y, x)
