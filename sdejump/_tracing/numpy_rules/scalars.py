"""What each of NumPy's ufuncs does to scalars, of which at least one is traced."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..graph import apply, common_kind, convert, select
from ..primitives import ALL_BITS, BITS, BOOL, ELEMENTARY, FLOAT
from ..symbols import UFUNCS, Sym, kind_of
from ..trace import refuse

# Whole powers up to this one are multiplied out, at about half a rounding error for each factor.
MAX_EXPANDED_POWER = 12


def formula(*ufuncs: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Register a rule for ufuncs of floats. Its constant operands are `numpy.float64`."""

    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        def rule(*operands: Any) -> Any:
            args = [convert(x, FLOAT) for x in operands]
            args = [x if type(x) is Sym else np.float64(x) for x in args]
            with np.errstate(all="ignore"):
                return function(*args) if Sym in map(type, args) else ufuncs[0](*args)

        UFUNCS.update(dict.fromkeys(map(inspect.unwrap, ufuncs), rule))  # SciPy may wrap its own
        return rule

    return register


def _by_kind(on_floats: str, on_bools: str, on_bits: str) -> Callable[[Any, Any], Any]:
    def rule(a: Any, b: Any) -> Any:
        first, second = kind_of(a), kind_of(b)
        if first == BITS or second == BITS:
            return apply(on_bits, a, b)
        op = on_bools if first == second == BOOL else on_floats
        if not op:
            refuse("this operation is not traced on such values", "Use arithmetic, or np.where.")
        return apply(op, a, b)

    return rule


_equal, less = _by_kind("eq", "eq", "ieq"), _by_kind("lt", "lt", "ilt")


def _greater(a: Any, b: Any) -> Any:
    return less(b, a)


def _not_equal(a: Any, b: Any) -> Any:
    return apply("not", _equal(a, b)) if BITS in (kind_of(a), kind_of(b)) else apply("ne", a, b)


def _less_equal(a: Any, b: Any) -> Any:
    return apply("not", less(b, a)) if BITS in (kind_of(a), kind_of(b)) else apply("le", a, b)


def _invert(a: Any) -> Any:
    if kind_of(a) == FLOAT:
        refuse("~ is traced on comparisons only")
    return apply("ixor", a, ALL_BITS) if kind_of(a) == BITS else apply("not", a)


_and = _by_kind("", "and", "iand")


def _bitwise_and(a: Any, b: Any) -> Any:
    """Integers are floats here, which will do for ``k & 1``, ``k & 3`` and so on."""
    if type(a) is Sym and a.kind == FLOAT and type(b) is int and b > 0 and not b & (b + 1):
        return _remainder(a, b + 1)
    return _and(a, b)


def _keeping_truth(op: str) -> Callable[[Any], Any]:
    return lambda x: x if kind_of(x) == BOOL else apply(op, x)


def is_nan(x: Any) -> Any:
    return apply("ne", x, x)


def where(pred: Any, a: Any, b: Any) -> Any:
    """`select`, whose result has the common kind even if `pred` is a constant."""
    kind = common_kind(a, b)
    return select(pred, a, b) if kind == BITS else select(pred, convert(a, kind), convert(b, kind))


def _extreme(beats: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """`minimum` or `maximum`, which pass NaN on."""

    def rule(a: Any, b: Any) -> Any:
        if type(a) is not Sym:
            a, b = b, a
        if type(b) is not Sym and b == b:
            return where(beats(b, a), b, a)
        return where(apply("or", beats(a, b), is_nan(a)), a, b)

    return rule


def _extreme_number(beats: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """`fmin` or `fmax`, which skip NaN."""
    return lambda a, b: where(apply("or", beats(b, a), is_nan(a)), b, a)


def _whole_power(x: Sym, n: int) -> Any:
    if n < 2:
        return x if n else np.float64(1)
    half = _whole_power(x, n // 2)
    square = apply("mul", half, half)
    return apply("mul", square, x) if n % 2 else square


def _power(x: Any, p: Any) -> Any:
    if type(p) is Sym or type(x) is not Sym:
        return apply("exp2", p) if type(x) is not Sym and x == 2 else apply("power", x, p)
    x, p = convert(x, FLOAT), convert(p, FLOAT)
    if p.is_integer() and abs(p) <= MAX_EXPANDED_POWER:
        return _whole_power(x if p >= 0 else apply("div", 1.0, x), int(abs(p)))
    if p == 0.5:
        return apply("sqrt", x)
    if p not in (-0.5, 1.5):
        return apply("power", x, p)
    root = apply("sqrt", x)
    return select(x == -np.inf, np.inf**p, x * root if p > 0 else 1 / abs(root))


def _sign(x: Any) -> Any:
    return select(x > 0, 1.0, select(x < 0, -1.0, select(x == 0, 0.0, np.nan)))


@formula(np.remainder)
def _remainder(a: Any, b: Any) -> Any:
    rest = apply("fmod", a, b)
    # A zero takes the sign of b. Written so, it keeps the slope of `rest`, as `trunc` is flat.
    flat = np.trunc(rest)
    zero = select(b < 0, -(flat - rest), rest - flat)
    return select(rest == 0, zero, select(select(b < 0, rest > 0, rest < 0), rest + b, rest))


@formula(np.floor_divide)
def _floor_divide(a: Any, b: Any) -> Any:
    rest = apply("fmod", a, b)
    ratio = (a - rest) / b - select(select(b < 0, rest > 0, rest < 0), 1.0, 0.0)
    below = np.floor(ratio)
    nearest = select(ratio - below > 0.5, below + 1, below)
    return np.floor(select(b == 0, a / b, select(ratio == 0, np.copysign(0.0, a / b), nearest)))


@formula(np.modf)
def _modf(x: Any) -> tuple[Any, Any]:
    whole = np.trunc(x)
    part = select(np.signbit(x), -(whole - x), x - whole)
    return select(np.isinf(x), np.copysign(0.0, x), part), whole


@formula(np.heaviside)
def _heaviside(x: Any, at_zero: Any) -> Any:
    return select(x > 0, 1.0, select(x < 0, 0.0, select(x == 0, at_zero, np.nan)))


def _log_of_sum(a: Any, b: Any, exp: Any, scale: float) -> Any:
    high, low = select(a > b, a, b), select(a > b, b, a)
    gap = select(np.isinf(a) & (a == b), 0.0, low - high)
    return high + scale * np.log1p(exp(gap))


@formula(np.ldexp)
def _ldexp(x: Any, n: Any) -> Any:
    # Three factors, since 2**n alone may overflow where the product does not.
    n = np.minimum(np.maximum(n, -2200.0), 2200.0)
    third = np.trunc(n / 3)
    return x * np.exp2(third) * np.exp2(third) * np.exp2(n - 2 * third)


formula(np.deg2rad, np.radians)(lambda x: x * (math.pi / 180))
formula(np.rad2deg, np.degrees)(lambda x: x * (180 / math.pi))
formula(np.logaddexp)(lambda a, b: _log_of_sum(a, b, np.exp, 1.0))
formula(np.logaddexp2)(lambda a, b: _log_of_sum(a, b, np.exp2, 1 / math.log(2)))

UFUNCS.update({ufunc: functools.partial(apply, ufunc.__name__) for ufunc in ELEMENTARY})
UFUNCS.update(
    {
        np.add: _by_kind("add", "or", "iadd"),
        np.subtract: _by_kind("sub", "", "isub"),
        np.multiply: _by_kind("mul", "and", "imul"),
        np.divide: functools.partial(apply, "div"),
        np.reciprocal: functools.partial(apply, "div", 1.0),
        np.negative: functools.partial(apply, "neg"),
        np.positive: lambda x: x,
        np.conjugate: lambda x: convert(x, FLOAT),
        np.absolute: _keeping_truth("fabs"),
        np.square: lambda x: apply("mul", x, x),
        np.power: _power,
        np.float_power: _power,
        np.sign: _sign,
        np.signbit: lambda x: apply("lt", apply("copysign", 1.0, x), 0.0),
        np.divmod: lambda a, b: (_floor_divide(a, b), _remainder(a, b)),
        np.less: less,
        np.greater: _greater,
        np.less_equal: _less_equal,
        np.greater_equal: lambda a, b: _less_equal(b, a),
        np.equal: _equal,
        np.not_equal: _not_equal,
        np.minimum: _extreme(less),
        np.maximum: _extreme(_greater),
        np.fmin: _extreme_number(less),
        np.fmax: _extreme_number(_greater),
        np.isnan: is_nan,
        np.isinf: lambda x: apply("eq", apply("fabs", x), np.inf),
        np.isfinite: lambda x: apply("lt", apply("fabs", x), np.inf),
        np.logical_and: functools.partial(apply, "and"),
        np.logical_or: functools.partial(apply, "or"),
        np.logical_xor: functools.partial(apply, "xor"),
        np.logical_not: functools.partial(apply, "not"),
        np.bitwise_and: _bitwise_and,
        np.bitwise_or: _by_kind("", "or", "ior"),
        np.bitwise_xor: _by_kind("", "xor", "ixor"),
        np.invert: _invert,
        np.left_shift: functools.partial(apply, "shl"),
        np.right_shift: functools.partial(apply, "shr"),
    }
)
