"""The hyperbolic functions, by their addition formulas, and their inverses."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..graph import select
from ..scalars import as_bits, as_float, lesser, muladd
from .base import ROUNDER, expansion, polynomial, unless
from .exponential import power_of_two, reduce

# Up to these, 2^-k is a normal number and x² is finite.
_EXP_LIMIT, _SQUARE_LIMIT = 707.0, 1e150

# In r², on |r| <= (log 2)/2: (sinh r - r)/r³, 0.01 u; (cosh r - 1)/r², 0.04 u.
_SINH = (
    0.16666666666666677, 0.008333333333321615, 0.0001984126988615984,
    2.7557244180361653e-06, 2.5109045473505947e-08,
)  # fmt: skip
_COSH = (
    0.5000000000000013, 0.04166666666651429, 0.0013888888947260708,
    2.4801489723048177e-05, 2.7631349771261623e-07,
)  # fmt: skip
# (tanh r - r)/r³ in r², on |r| <= (log 2)/4: 0.04 u.
_TANH = (
    -0.3333333333333249, 0.1333333333278522, -0.05396825278425161,
    0.0218693708641889, -0.008857313317663292, 0.0034448893134155557,
)  # fmt: skip


def _at_multiple(a: Any) -> tuple[Any, Any, Any]:
    """sinh and cosh of k log 2, and r, where a = k log 2 + r."""
    rounded, r = reduce(a, ROUNDER + 1022)
    up = power_of_two(rounded)
    down = as_float((2 * 1022 << 52) - as_bits(up))
    return up - down, up + down, r


def _combine(even: Any, odd: Any, r: Any) -> Any:
    """even cosh(r) + odd sinh(r)."""
    z = r * r
    bend = muladd(odd * r, polynomial(z, _SINH), even * polynomial(z, _COSH))
    return even + muladd(odd, r, z * bend)


@expansion("sinh")
def sinh(x: Any) -> Any:
    sinh_k, cosh_k, r = _at_multiple(abs(x))
    return unless(abs(x) > _EXP_LIMIT, np.copysign(_combine(sinh_k, cosh_k, r), x), "sinh", x)


@expansion("cosh")
def cosh(x: Any) -> Any:
    sinh_k, cosh_k, r = _at_multiple(abs(x))
    return unless(abs(x) > _EXP_LIMIT, _combine(cosh_k, sinh_k, r), "cosh", x)


@expansion("tanh")
def tanh(x: Any) -> Any:
    # |x| = k (log 2)/2 + r, and the first term's tanh is (2^k - 1)/(2^k + 1).
    rounded, r = reduce(lesser(20.0, abs(x)), ROUNDER + 1023, unit=0.5)
    below, above = power_of_two(rounded) - 1, power_of_two(rounded) + 1
    z = r * r
    t = muladd(r * z, polynomial(z, _TANH), r)
    return np.copysign(muladd(above, t, below) / muladd(below, t, above), x)


@expansion("arcsinh")
def arcsinh(x: Any) -> Any:
    a, square = abs(x), x * x
    d = np.sqrt(1 + square) - 1
    # d solves d = (x² - d²)/2. One turn of that restores the bits that a small x lost.
    d = select(a < 1, 0.5 * muladd(-d, d, square), d)
    return unless(a > _SQUARE_LIMIT, np.copysign(np.log1p(a + d), x), "arcsinh", x)


@expansion("arccosh")
def arccosh(x: Any) -> Any:
    t = select(x < 1, math.nan, x - 1)
    return unless(x > _SQUARE_LIMIT, np.log1p(t + np.sqrt(muladd(t, t, 2 * t))), "arccosh", x)


@expansion("arctanh")
def arctanh(x: Any) -> Any:
    a = abs(x)
    return np.copysign(0.5 * np.log1p(2 * a / (1 - a)), x)
