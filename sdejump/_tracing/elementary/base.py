"""What the expansions of all families share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..control import cond
from ..graph import apply, select
from ..primitives import FLOAT, PRIMITIVES, ROUTINES, Routine
from ..scalars import as_bits, as_float, muladd
from ..symbols import Sym

# Adding this rounds a number to an integer, and leaves that integer in the low bits of the sum.
ROUNDER = 1.5 * 2.0**52
SMALLEST_NORMAL = 2.0**-1022


def expansion(op: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Register a function of nodes as the way to compile the primitive `op`."""

    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        def expand(*operands: Any) -> Any:
            # An operand may be a constant, which must overflow and compare as a node does.
            with np.errstate(all="ignore"):
                return function(*(x if type(x) is Sym else np.float64(x) for x in operands))

        ROUTINES[op] = Routine(PRIMITIVES[op].operands, FLOAT, expand)
        return function

    return register


def either(pred: Any, first: Any, second: Any, *, rare: bool = False) -> Any:
    """`cond`, but a function of parameters alone stays uniform, and so is worked out only once."""
    if all(type(x) is not Sym or x.uniform for x in (pred, first, second)):
        return select(pred, first, second)
    return cond(pred, lambda: first, lambda: second, rare=rare)


def unless(hard: Any, result: Any, op: str, *operands: Any) -> Any:
    """`result`, but the C library's `op` in the rare lanes that are `hard`."""
    return either(hard, apply(f"libm_{op}", *operands), result, rare=True)


def polynomial(x: Any, coefficients: Sequence[float]) -> Any:
    """Horner's rule, with the constant term first."""
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = muladd(total, x, coefficient)
    return total


def split(x: Any, bits: int = 26) -> tuple[Any, Any]:
    """The leading `bits` of `x`, and the rest."""
    high = as_float(as_bits(x) & np.uint64(2**64 - 2 ** (53 - bits)))
    return high, x - high


def word_to_float(word: Any, offset: float = 0.0) -> Any:
    """``word - offset`` for a word below 2^52. Few processors convert 64-bit vectors."""
    return as_float(word | 0x4330000000000000) - (2.0**52 + offset)
