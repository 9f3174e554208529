"""Elementary functions as polynomials and bit operations, which stay in vector registers."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

from .primitives import FLOAT, PRIMITIVES, ROUTINES, Routine
from .scalars import as_bits, as_float, muladd


def expansion(op: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Register a function of nodes as the way to compile the primitive `op`."""

    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        ROUTINES[op] = Routine(PRIMITIVES[op].operands, FLOAT, function)
        return function

    return register


def polynomial(x: Any, coefficients: Sequence[float]) -> Any:
    """Horner's rule, with the constant term first."""
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = muladd(total, x, coefficient)
    return total


@expansion("log_positive")
def log_positive(x: Any) -> Any:
    # x = 2^k m with m within a factor sqrt(2) of 1, and log m = 2 artanh((m - 1)/(m + 1)).
    root_half = 0x3FE6A09E00000000
    shifted = as_bits(x) + (0x3FF0000000000000 - root_half)
    k = as_float(shifted >> 52 | 0x4330000000000000) - (2.0**52 + 1023)
    m = as_float((shifted & (2**52 - 1)) + root_half)
    r = (m - 1) / (m + 1)
    return muladd(k, math.log(2), r * polynomial(r * r, [2 / n for n in range(1, 21, 2)]))


@expansion("sin_small")
def sin_small(x: Any) -> Any:
    return x * polynomial(x * x, [(-1) ** n / math.factorial(2 * n + 1) for n in range(8)])


@expansion("cos_small")
def cos_small(x: Any) -> Any:
    return polynomial(x * x, [(-1) ** n / math.factorial(2 * n) for n in range(9)])
