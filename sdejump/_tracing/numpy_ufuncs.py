"""NumPy's ufuncs on traced values."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .graph import apply, convert, select
from .primitives import ALL_BITS, BITS, BOOL, ELEMENTARY, FLOAT
from .symbols import HOOKS, UFUNCS, Sym, SymArray, as_array, is_traced, kind_of
from .trace import refuse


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


_equal, _less = _by_kind("eq", "eq", "ieq"), _by_kind("lt", "lt", "ilt")


def _not_equal(a: Any, b: Any) -> Any:
    return apply("not", _equal(a, b)) if BITS in (kind_of(a), kind_of(b)) else apply("ne", a, b)


def _invert(a: Any) -> Any:
    if kind_of(a) == FLOAT:
        refuse("~ is traced on comparisons only")
    return apply("ixor", a, ALL_BITS) if kind_of(a) == BITS else apply("not", a)


def _extreme(beats: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """`minimum` or `maximum`, which pass NaN on."""

    def rule(a: Any, b: Any) -> Any:
        if type(b) is not Sym and b == b:
            return select(beats(b, a), b, a)
        return select(apply("or", beats(a, b), apply("ne", a, a)), a, b)

    return rule


def _power(x: Any, p: Any) -> Any:
    if type(p) is Sym or type(x) is not Sym:
        return apply("power", x, p)
    x, p = convert(x, FLOAT), convert(p, FLOAT)
    if p == 0.5:
        return apply("sqrt", x)
    if p == -1:
        return apply("div", 1.0, x)
    if p not in range(9):
        return apply("power", x, p)
    if p < 2:
        return x if p else np.float64(1)
    half = _power(x, p // 2)
    return half * half * x if p % 2 else half * half


def _sign(x: Any) -> Any:
    return select(x > 0, 1.0, select(x < 0, -1.0, select(x == 0, 0.0, np.nan)))


def _divmod(a: Any, b: Any) -> tuple[Any, Any]:
    rest = apply("fmod", a, b)
    adjust = (rest != 0) & ((rest < 0) != (b < 0))
    quotient = np.rint((a - rest) / b) - select(adjust, 1.0, 0.0)
    quotient = select(quotient == 0, np.copysign(0.0, a / b), quotient)
    rest = select(adjust, rest + b, select(rest == 0, np.copysign(0.0, b), rest))
    return select(b == 0, a / b, quotient), rest


UFUNCS.update({ufunc: functools.partial(apply, ufunc.__name__) for ufunc in ELEMENTARY})
UFUNCS.update(
    {
        np.add: _by_kind("add", "or", "iadd"),
        np.subtract: _by_kind("sub", "", "isub"),
        np.multiply: _by_kind("mul", "and", "imul"),
        np.divide: functools.partial(apply, "div"),
        np.negative: functools.partial(apply, "neg"),
        np.positive: lambda x: x,
        np.absolute: functools.partial(apply, "fabs"),
        np.square: lambda x: apply("mul", x, x),
        np.power: _power,
        np.sign: _sign,
        np.floor_divide: lambda a, b: _divmod(a, b)[0],
        np.remainder: lambda a, b: _divmod(a, b)[1],
        np.less: _less,
        np.greater: lambda a, b: _less(b, a),
        np.less_equal: functools.partial(apply, "le"),
        np.greater_equal: lambda a, b: apply("le", b, a),
        np.equal: _equal,
        np.not_equal: _not_equal,
        np.minimum: _extreme(_less),
        np.maximum: _extreme(lambda a, b: _less(b, a)),
        np.isnan: lambda x: apply("ne", x, x),
        np.isinf: lambda x: apply("eq", apply("fabs", x), np.inf),
        np.isfinite: lambda x: apply("lt", apply("fabs", x), np.inf),
        np.logical_and: functools.partial(apply, "and"),
        np.logical_or: functools.partial(apply, "or"),
        np.logical_xor: functools.partial(apply, "xor"),
        np.logical_not: functools.partial(apply, "not"),
        np.bitwise_and: _by_kind("", "and", "iand"),
        np.bitwise_or: _by_kind("", "or", "ior"),
        np.bitwise_xor: _by_kind("", "xor", "ixor"),
        np.invert: _invert,
        np.left_shift: functools.partial(apply, "shl"),
        np.right_shift: functools.partial(apply, "shr"),
    }
)


def elementwise(rule: Callable[..., Any], *operands: Any) -> Any:
    """Apply a rule for scalars across broadcast operands. No dimensions in, a scalar out."""
    if not any(isinstance(x, np.ndarray | list | tuple) for x in operands):
        return rule(*operands)
    arrays = [np.asarray(as_array(x)) for x in operands]
    result = np.frompyfunc(rule, len(arrays), 1)(*arrays)
    return result.view(SymArray) if isinstance(result, np.ndarray) else result


def fold(rule: Callable[[Any, Any], Any], entries: list[Any]) -> Any:
    """Reduce short lists in order, as NumPy does, and long ones in halves, to stay shallow."""
    if len(entries) <= 8:
        return functools.reduce(rule, entries)
    half = len(entries) // 2
    return rule(fold(rule, entries[:half]), fold(rule, entries[half:]))


def _reduce(ufunc: np.ufunc, array: Any, axis: Any = 0, keepdims: bool = False, **rest: Any) -> Any:
    if rest.get("where", True) is not True or rest.get("out") is not None:
        refuse(f"where= and out= are not traced in a reduction with {ufunc.__name__}")
    array = np.asarray(as_array(array))
    if axis is None or not array.ndim:
        axis = tuple(range(array.ndim))
    axes = np.lib.array_utils.normalize_axis_tuple(axis, array.ndim)
    kept = [k for k in range(array.ndim) if k not in axes]
    moved = array.transpose(*kept, *axes) if array.ndim else array
    result = np.empty(moved.shape[: len(kept)], object)
    start = [rest["initial"]] if isinstance(rest.get("initial"), float | int | Sym) else []
    kind = {"add": FLOAT, "multiply": FLOAT, "logical_and": BOOL, "logical_or": BOOL}
    for index in np.ndindex(result.shape):
        entries = start + moved[(*index, ...)].ravel().tolist()
        if ufunc.__name__ in kind:
            entries = [convert(x, kind[ufunc.__name__]) for x in entries or [ufunc.identity]]
        result[index] = fold(UFUNCS[ufunc], entries)
    if keepdims:
        result = np.expand_dims(result, axes)
    return result.view(SymArray) if result.ndim else result[()]


def _matmul(a: Any, b: Any) -> Any:
    a, b = as_array(a), as_array(b)
    if not a.ndim or not b.ndim or a.shape[-1] != b.shape[-min(b.ndim, 2)]:
        raise ValueError(f"matmul: shapes {a.shape} and {b.shape} do not fit")
    if b.ndim == 1:
        return _reduce(np.add, a * b, -1)
    if a.ndim == 1:
        return _reduce(np.add, a[:, None] * b, -2)
    return _reduce(np.add, a[..., None] * b[..., None, :, :], -2)


def dispatch(ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    name = ufunc.__name__
    if method == "reduce" and ufunc in UFUNCS:
        return _reduce(ufunc, *inputs, **options)
    out = options.pop("out", None)
    if method != "__call__" or options:
        refuse(f"{name}.{method} is not traced with these arguments")
    if ufunc is np.matmul:
        result = _matmul(*inputs)
    elif ufunc in UFUNCS:
        result = elementwise(UFUNCS[ufunc], *inputs)
    elif not is_traced(inputs):
        result = ufunc(*(np.asarray(x, np.float64) for x in inputs))
    else:
        refuse(f"{name} is not traced", "Write it with elementary functions, or use np.interp.")
    if out is None:
        return result
    if np.asarray(out[0]).dtype != object:
        refuse("a traced value was stored in an array of floats", "Write x = x + ..., not x += ...")
    out[0][...] = result
    return out[0]


HOOKS["ufunc"] = dispatch
