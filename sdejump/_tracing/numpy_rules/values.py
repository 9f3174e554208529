"""What NumPy's protocols share: reading operands, casting, and values known while tracing."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from ..branching import raise_where
from ..graph import apply, convert, parameter, select
from ..interpreter import interpret, value_of
from ..primitives import BITS, BOOL, FLOAT
from ..symbols import FUNCTIONS, HOOKS, Sym, SymArray, as_array, kind_of
from ..trace import MAX_NODES, TooLarge, refuse
from ..walking import needed

F = TypeVar("F", bound=Callable[..., Any])

# How much a value varies: it is in the code, it follows from `args`, or it differs between calls.
CONSTANT, UNIFORM, VARYING = range(3)

# Functions whose rules run even on constants, since they share memory, write or call back.
ALWAYS_TRACED: set[Any] = set()

# A scan is spelt out entry by entry. Past this length it compiles slowly, and NumPy is as fast.
MAX_SCANNED = 2048

_WHOLE = frozenset({"floor", "ceil", "trunc", "rint"})
_SEQUENCES = (np.ndarray, list, tuple, range)

add, multiply = functools.partial(apply, "add"), functools.partial(apply, "mul")


def implements(*functions: Any, always: bool = False) -> Callable[[F], F]:
    """Register a rule for these array functions."""

    def register(rule: F) -> F:
        FUNCTIONS.update(dict.fromkeys(functions, rule))
        ALWAYS_TRACED.update(functions if always else ())
        return rule

    return register


def operand(value: Any) -> Any:
    """`value` as a base-class array, which has dtype object if it may hold nodes."""
    kind = type(value)
    if kind is SymArray or kind is Sym:
        return as_array(value).view(np.ndarray)
    if kind is not np.ndarray and isinstance(value, np.matrix | np.ma.MaskedArray):
        refuse(f"a {kind.__name__} met a traced value", "Convert it with np.asarray first.")
    array = np.asarray(value)
    if array.dtype.kind == "c":
        convert(1j, FLOAT)
    if array.dtype.kind not in "biufO":
        refuse(f"an array of dtype {array.dtype} met a traced value")
    return _promoted(array) if array.dtype == object else array


def _promoted(array: Any) -> Any:
    """The array with truth values and integers as floats, if it mixes them with other kinds."""
    entries = array.ravel().tolist()
    sorts = {x.kind if type(x) is Sym else type(x) for x in entries}
    if sorts <= {FLOAT, float, np.float64} or sorts <= {BOOL, bool, np.bool_}:
        return array
    if sorts <= {int, np.int64} or sorts & {BITS, np.uint64}:
        return array
    entries = [x[()] if isinstance(x, np.ndarray) else x for x in entries]
    kind = BOOL if all(kind_of(x) == BOOL for x in entries) else FLOAT
    return objects([convert(x, kind) for x in entries], array.shape)


def objects(entries: Iterable[Any], shape: tuple[int, ...]) -> Any:
    return np.fromiter(entries, object).reshape(shape)


def wrap(array: Any) -> Any:
    """A `SymArray` of a base-class array; no dimensions give a scalar."""
    if isinstance(array, np.ndarray):
        array = array.astype(object, copy=False).view(SymArray)
        return array if array.ndim else array[()]
    return np.float64(array) if type(array) is float else array


def array_kind(array: Any) -> str:
    if array.dtype != object:
        return BOOL if array.dtype == bool else FLOAT
    return kind_of(array.flat[0]) if array.size else FLOAT


def cast(array: Any, kind: str) -> Any:
    """A base-class array of objects of this kind: `array` itself if it is one."""
    if array.dtype != object:
        return array.astype(bool if kind == BOOL else np.float64, copy=False).astype(object)
    entries = array.ravel().tolist()
    sorts = {x.kind if type(x) is Sym else type(x) for x in entries}
    if kind == BITS or sorts <= ({BOOL, bool} if kind == BOOL else {FLOAT, float}):
        return array
    return objects([convert(x, kind) for x in entries], array.shape)


def floats(value: Any) -> Any:
    """`value` as a `SymArray` of floats."""
    return cast(operand(value), FLOAT).view(SymArray)


def is_whole(value: Any) -> bool:
    """Whether a scalar is sure to have no fractional part."""
    return value.op in _WHOLE if type(value) is Sym else float(value).is_integer()


def to_integer(value: Any) -> Any:
    """A scalar cast to int64. What does not fit becomes the least int64, as on x86."""
    x = convert(value, FLOAT)
    size = apply("fabs", x)
    result = apply("trunc", select(size < 1, 0.0, select(size < 2.0**63, x, -(2.0**63))))
    return result if type(result) is Sym else int(result)


def python_int(value: Any) -> Any:
    """``int(value)``, which raises on NaN and on infinity."""
    x = convert(value, FLOAT)
    size = apply("fabs", x)
    raise_where(x != x, ValueError("cannot convert float NaN to integer"))
    overflow = OverflowError("cannot convert float infinity to integer")
    raise_where(size == np.inf, overflow)
    return apply("trunc", select(size < 1, 0.0, x))


def dtype_kind(dtype: Any) -> str:
    """Which of floats, truth values and integers (``"i"``) a dtype stands for."""
    dtype = np.dtype(dtype)
    if dtype.kind == "c":
        convert(1j, FLOAT)
    if dtype.kind == "i" and dtype.itemsize >= 4:
        return "i"
    if dtype not in (np.float64, bool, object):
        refuse(f"dtype {dtype} is not traced", "Use float, int or bool.")
    return BOOL if dtype.kind == "b" else FLOAT


def traced_array(value: Any, dtype: Any = None) -> Any:
    """`np.asarray` for a trace: a `SymArray`, which is `value` itself if that will do."""
    before = after = operand(value)
    if dtype is not None:
        kind = dtype_kind(dtype)
        if kind == "i":
            after = objects(map(to_integer, before.ravel().tolist()), before.shape)
        else:
            after = cast(before, kind)
    if after is before and type(value) is SymArray:
        return value
    return after.astype(object, copy=False).view(SymArray)


def elementwise(rule: Callable[..., Any], *operands: Any) -> Any:
    """Apply a rule for scalars across broadcast operands. No dimensions in, a scalar out."""
    if not any(isinstance(x, _SEQUENCES) for x in operands):
        return rule(*operands)
    arrays = [operand(x) for x in operands]
    shapes = {a.shape for a in arrays if a.ndim}
    shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    result = np.empty(shape, object)
    if result.size > MAX_NODES:
        raise TooLarge(f"an array of shape {shape} was worked out entry by entry")
    columns = [_spread(a, shape, result.size) for a in arrays]
    if not shape:
        return rule(*(column[0] for column in columns))
    return np.fromiter(map(rule, *columns), object, result.size).reshape(shape).view(SymArray)


def _spread(array: Any, shape: tuple[int, ...], size: int) -> list[Any]:
    if array.ndim and array.shape != shape:
        array = np.broadcast_to(array, shape)
    # Words stay NumPy's own scalars, which is how their kind is told.
    entries: list[Any] = list(array.flat) if array.dtype == np.uint64 else array.ravel().tolist()
    return entries if array.ndim else entries * size


def check_scan(length: int) -> None:
    if length > MAX_SCANNED:
        refuse(
            f"a table of {length:,} entries is scanned for a traced value",
            "Find the row with np.searchsorted, or use np.interp.",
        )


def fold(rule: Callable[[Any, Any], Any], entries: list[Any]) -> Any:
    """Reduce short lists in order, as NumPy does, and long ones in halves, to stay shallow."""
    if len(entries) <= 8:
        return functools.reduce(rule, entries)
    half = len(entries) // 2
    return rule(fold(rule, entries[:half]), fold(rule, entries[half:]))


def along(rule: Callable[[list[Any]], Any], value: Any, axis: Any, keepdims: bool = False) -> Any:
    """Reduce the axes in `axis` with a rule that turns a list of scalars into one."""
    array = operand(value)
    every = range(array.ndim)
    axes = tuple(every) if axis is None or not array.ndim else axis_tuple(axis, array.ndim)
    kept = [k for k in every if k not in axes]
    if not kept and not keepdims:
        return wrap(rule(array.ravel().tolist()))
    moved = array.transpose([*kept, *axes])
    shape = moved.shape[: len(kept)]
    rows = moved.reshape(int(np.prod(shape)), int(np.prod(moved.shape[len(kept) :]))).tolist()
    result = objects(map(rule, rows), shape)
    return wrap(np.expand_dims(result, axes) if keepdims else result)


def across(rule: Callable[[list[Any]], list[Any]], value: Any, axis: Any) -> Any:
    """Replace each line along `axis`, or the flat array, with a list of the same length."""
    array = operand(value)
    if axis is None:
        array, axis = array.ravel(), 0
    moved = array.swapaxes(axis, -1)
    rows = moved.reshape(-1, moved.shape[-1]).tolist() if moved.size else []
    return wrap(objects((x for row in rows for x in rule(row)), moved.shape).swapaxes(axis, -1))


def axis_tuple(axis: Any, ndim: int) -> tuple[int, ...]:
    return np.lib.array_utils.normalize_axis_tuple(axis, ndim)


def variation(value: Any) -> int:
    """`CONSTANT`, `UNIFORM` or `VARYING`, for a scalar or any nesting of sequences."""
    if isinstance(value, np.ndarray):
        if value.dtype != object:
            return CONSTANT
        value = value.view(np.ndarray).ravel().tolist()
    elif not isinstance(value, list | tuple):
        value = [value]
    if len(value) > 16 and set(map(type, value)) <= {float, int, bool, np.float64}:
        return CONSTANT
    most = CONSTANT
    for entry in value:
        if type(entry) is Sym:
            most = UNIFORM if entry.uniform else VARYING
        elif type(entry) is np.uint64:
            most = VARYING  # words would lose their kind in an array of numbers
        elif isinstance(entry, np.ndarray | list | tuple):
            most = max(most, variation(entry))
        if most == VARYING:
            break
    return most


def known(value: Any) -> Any:
    """What a value that is not `VARYING` comes to in this solve, in plain numbers and arrays."""
    if type(value) in (list, tuple):
        return type(value)(map(known, value))
    if type(value) is Sym:
        return known(as_array(value))[()]
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype != object:
        return np.asarray(value)
    entries = value.view(np.ndarray).ravel().tolist()
    if Sym in set(map(type, entries)):
        values: dict[int, Any] = {}
        interpret(needed(entries), values)
        entries = [value_of(x, values) for x in entries]
    result = np.array(entries).reshape(value.shape)
    result.flags.writeable = False  # it is a copy, so a write would be lost
    return result


def static(value: Any) -> Any:
    """A size, an axis or a count in plain numbers, with whole ones as integers."""
    if type(value) in (list, tuple):
        return type(value)(map(static, value))
    if type(value) is not Sym and not (isinstance(value, np.ndarray) and value.dtype == object):
        return value
    if variation(value) == VARYING:
        refuse("a traced value sets a shape, an axis or a count", "Keep these fixed.")
    plain = np.asarray(known(value))
    if plain.dtype.kind == "f" and np.all(np.abs(plain) < 2.0**63) and not np.any(plain % 1):
        plain = plain.astype(np.intp)
    return plain[()]


def lifted(result: Any, level: int) -> Any:
    """A result worked out on plain numbers, with floats that follow from `args` as parameters."""
    if isinstance(result, list | tuple):
        parts = [lifted(part, level) for part in result]
        return type(result)(*parts) if hasattr(result, "_fields") else type(result)(parts)
    if not isinstance(result, np.ndarray | float | complex | np.inexact):
        return result
    array = operand(result)
    if array.dtype.kind not in "fO":
        return result
    if level == UNIFORM:
        array = objects(map(parameter, array.ravel().tolist()), array.shape)
    return as_array(array) if isinstance(result, np.ndarray) else wrap(array)


def evaluate_now(func: Any, args: Any, kwargs: dict[str, Any], what: str = "") -> Any:
    """Call a function that has no rule, provided that its arguments are known already."""
    level = variation([*args, *kwargs.values()])
    if level == VARYING:
        refuse(
            f"{what or func.__name__} is not traced",
            "Write it with elementary functions, or tabulate it and use np.interp.",
        )
    with np.errstate(all="ignore"):
        result = func(*known(tuple(args)), **{k: known(v) for k, v in kwargs.items()})
    return lifted(result, level)


HOOKS.update(array=traced_array, int=python_int)
