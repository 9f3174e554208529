"""The operations that a graph is made of, each with its meaning in NumPy."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.special

# Kinds of value. Integers of the user's are floats; BITS are unsigned 64-bit words; a TOKEN orders
# writes; a TUPLE is the several results of one routine.
FLOAT, BOOL, BITS, TOKEN, TUPLE = "f", "b", "u", "t", "*"
ALL_BITS = 2**64 - 1


class Primitive(NamedTuple):
    operands: str
    result: str
    evaluate: Callable[..., Any]


class Routine(NamedTuple):
    """A function of scalars that is one node in a trace, and is spelt out only when compiled."""

    operands: str
    results: str
    expand: Callable[..., Any]


def _words(x: Any) -> Any:
    return np.asarray(x, np.uint64)


def _on_words(ufunc: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a, b: ufunc(_words(a), _words(b))


def _either(pred: Any, a: Any, b: Any) -> Any:
    chosen: Any = np.where(pred, a, b)
    return chosen[()]


def _strong_mul(direction: Any, slope: Any) -> Any:
    return np.where(direction == 0, 0.0, direction * slope)[()]


def _fma(a: Any, b: Any, c: Any) -> Any:
    return (np.longdouble(1) * a * b + c).astype(np.float64)


PRIMITIVES: dict[str, Primitive] = {
    "add": Primitive("ff", FLOAT, np.add),
    "sub": Primitive("ff", FLOAT, np.subtract),
    "mul": Primitive("ff", FLOAT, np.multiply),
    "div": Primitive("ff", FLOAT, np.divide),
    "neg": Primitive("f", FLOAT, np.negative),
    "lesser": Primitive("ff", FLOAT, lambda a, b: _either(a < b, a, b)),
    "greater": Primitive("ff", FLOAT, lambda a, b: _either(b < a, a, b)),
    "strong_mul": Primitive("ff", FLOAT, _strong_mul),
    # `fma` always rounds once; `muladd` does where the processor can.
    "fma": Primitive("fff", FLOAT, _fma),
    "muladd": Primitive("fff", FLOAT, lambda a, b, c: a * b + c),
    "lt": Primitive("ff", BOOL, np.less),
    "le": Primitive("ff", BOOL, np.less_equal),
    "eq": Primitive("ff", BOOL, np.equal),
    "ne": Primitive("ff", BOOL, np.not_equal),
    "and": Primitive("bb", BOOL, np.logical_and),
    "or": Primitive("bb", BOOL, np.logical_or),
    "xor": Primitive("bb", BOOL, np.logical_xor),
    "not": Primitive("b", BOOL, np.logical_not),
    "iadd": Primitive("uu", BITS, _on_words(np.add)),
    "isub": Primitive("uu", BITS, _on_words(np.subtract)),
    "imul": Primitive("uu", BITS, _on_words(np.multiply)),
    "iand": Primitive("uu", BITS, _on_words(np.bitwise_and)),
    "ior": Primitive("uu", BITS, _on_words(np.bitwise_or)),
    "ixor": Primitive("uu", BITS, _on_words(np.bitwise_xor)),
    "shl": Primitive("uu", BITS, _on_words(np.left_shift)),
    "shr": Primitive("uu", BITS, _on_words(np.right_shift)),
    "ieq": Primitive("uu", BOOL, _on_words(np.equal)),
    "ilt": Primitive("uu", BOOL, _on_words(np.less)),
    "as_bits": Primitive("f", BITS, lambda x: np.asarray(x, np.float64).view(np.uint64)[()]),
    "as_float": Primitive("u", FLOAT, lambda x: _words(x).view(np.float64)[()]),
    # Cheap forms for callers that know their range: a normal positive x, and |x| <= pi/4.
    "log_positive": Primitive("f", FLOAT, np.log),
    "sin_small": Primitive("f", FLOAT, np.sin),
    "cos_small": Primitive("f", FLOAT, np.cos),
}

# With SCIPY_ARRAY_API set, SciPy wraps its ufuncs in plain functions.
_SPECIAL = (scipy.special.erf, scipy.special.erfc, scipy.special.gamma, scipy.special.gammaln)

# Each of these is the primitive of the same name.
ELEMENTARY: tuple[np.ufunc, ...] = (
    *(np.fabs, np.sqrt, np.cbrt, np.floor, np.ceil, np.trunc, np.rint, np.copysign, np.fmod),
    *(np.exp, np.exp2, np.expm1, np.log, np.log2, np.log10, np.log1p, np.power, np.hypot),
    *(np.sin, np.cos, np.tan, np.arcsin, np.arccos, np.arctan, np.arctan2),
    *(np.sinh, np.cosh, np.tanh, np.arcsinh, np.arccosh, np.arctanh),
    *map(inspect.unwrap, _SPECIAL),
)
PRIMITIVES.update({f.__name__: Primitive(FLOAT * f.nin, FLOAT, f) for f in ELEMENTARY})
# The same functions as the C library has them, to which expansions leave their rare hard ranges.
PRIMITIVES.update({f"libm_{f.__name__}": PRIMITIVES[f.__name__] for f in ELEMENTARY})

# How to compile what the processor has no instruction for. A primitive that is missing here is
# called in the C library, one lane at a time.
ROUTINES: dict[str, Routine] = {}
