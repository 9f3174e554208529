"""cbrt, hypot and fmod."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..graph import select
from ..scalars import as_bits, as_float, muladd, negate
from .base import ROUNDER, expansion, polynomial, split, unless, word_to_float

# A float's bits are nearly linear in its logarithm, so this high word, less a third of that of x,
# is a y with |1 - x y³| < 0.11. The 0.066 centres the error.
_INVERSE_CBRT_WORD = round((4 / 3 * 1023 - 0.066) * 2**20)
# ((1 - e)^(-1/3) - 1)/e on |e| <= 0.11: an error of 3e-10, which Newton's step squares.
_INVERSE_CBRT = (
    0.3333333523881373, 0.22222227344123224, 0.17282661612936115,
    0.14401236617447757, 0.12697116442493872, 0.11343294752541692,
)  # fmt: skip


@expansion("cbrt")
def cbrt(x: Any) -> Any:
    small = abs(x) < 1
    a = abs(x) * select(small, 2.0**150, 2.0**-150)
    word = muladd(word_to_float(as_bits(a) >> 32), -1 / 3, ROUNDER + _INVERSE_CBRT_WORD)
    y = as_float(as_bits(word) << 32)
    e = muladd(-(a * y), y * y, 1.0)
    y = muladd(y * e, polynomial(e, _INVERSE_CBRT), y)
    root = a * (y * y)
    root = muladd(muladd(-root, root * root, a), y * y * (1 / 3), root)
    return select(a < math.inf, np.copysign(root * select(small, 2.0**-50, 2.0**50), x), x)


@expansion("hypot")
def hypot(x: Any, y: Any) -> Any:
    square = muladd(x, x, y * y)
    underflows = (square < 1e-290) & ((x != 0) | (y != 0))
    return unless(underflows | negate(square < math.inf), np.sqrt(square), "hypot", x, y)


@expansion("fmod")
def fmod(x: Any, y: Any) -> Any:
    # Each step is exact for a quotient of 26 bits, which rounding may leave too large by one.
    a, b = abs(x), abs(y)
    quotient = np.floor(a / b)
    high, low = split(b, 27)
    rest = muladd(quotient, -low, muladd(quotient, -high, a))
    rest = select(a < b, a, select(rest < 0, rest + b, rest))
    return unless(quotient >= 2.0**26, np.copysign(rest, x), "fmod", x, y)
