"""Calls of ufuncs on traced values: broadcasting, keywords, and methods such as `reduce`."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..graph import convert
from ..primitives import BITS, BOOL, FLOAT
from ..symbols import FUNCTIONS, HOOKS, SCALARS, UFUNCS, Sym, SymArray, as_array, kind_of
from ..trace import refuse
from .scalars import where
from .selection import Selection
from .values import (
    CONSTANT,
    across,
    along,
    check_scan,
    dtype_kind,
    elementwise,
    evaluate_now,
    fold,
    objects,
    operand,
    traced_array,
    variation,
)

__all__ = ["dispatch", "elementwise", "fold", "store"]

_LOGICAL = (np.logical_and, np.logical_or, np.logical_xor)
_ORDERINGS = (np.less, np.less_equal, np.greater, np.greater_equal)
_ASSOCIATIVE = (np.add, np.multiply, np.minimum, np.maximum, np.fmin, np.fmax, *_LOGICAL)


def store(out: Any, result: Any, mask: Any = True) -> Any:
    """Carry out ``out=`` and ``where=``."""
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be an array, not {type(out).__name__}")
    if out.dtype != object:
        if variation([result, mask]) != CONSTANT:
            refuse(
                "a traced value was stored in a plain array",
                "Write x = x + ..., not x += ..., or create the array inside the function.",
            )
        out[...] = np.where(np.asarray(mask, bool), np.asarray(result, np.float64), out)
    else:
        as_array(out)[...] = result if mask is True else elementwise(where, mask, result, out)
    return out


def _call(ufunc: np.ufunc, *inputs: Any, **options: Any) -> Any:
    if ufunc.signature:
        if ufunc not in FUNCTIONS:
            return evaluate_now(ufunc, inputs, options)
        return FUNCTIONS[ufunc](*inputs, **options)
    if ufunc not in UFUNCS or options or variation(inputs) == CONSTANT:
        return evaluate_now(ufunc, inputs, options)
    if ufunc in _ORDERINGS and Sym in map(type, inputs):
        check_scan(max(np.size(x) if variation(x) == CONSTANT else 0 for x in inputs))
    rule = UFUNCS[ufunc]
    if ufunc.nout == 1:
        return elementwise(rule, *inputs)
    return tuple(elementwise(lambda *x, k=k: rule(*x)[k], *inputs) for k in range(ufunc.nout))


def _on_alike(ufunc: np.ufunc, inputs: tuple[Any, ...]) -> Any:
    """A quick way for the usual call, on scalars and traced arrays of one shape; else `None`."""
    shape, varies = None, False
    columns: list[Any] = []
    for x in inputs:
        if type(x) is SymArray and x.size and x.ndim and shape in (None, x.shape):
            shape, entries = x.shape, x.ravel().tolist()
            x = entries[0]
            columns.append(entries)
        elif type(x) in SCALARS:
            columns.append(itertools.repeat(x))
        else:
            return None
        varies = varies or type(x) is Sym
    if shape is None or not varies or ufunc.nout > 1:
        return None
    entries = list(map(UFUNCS[ufunc], *columns))
    return np.fromiter(entries, object, len(entries)).reshape(shape).view(SymArray)


def _prepared(ufunc: np.ufunc, entries: list[Any]) -> list[Any]:
    """Sums and products count truth values, and logic tests numbers."""
    if ufunc in _LOGICAL:
        return [convert(x, BOOL) for x in entries]
    if ufunc in (np.add, np.multiply):
        return [x if kind_of(x) == BITS else convert(x, FLOAT) for x in entries]
    return entries


def _reduce(
    ufunc: np.ufunc, array: Any, axis: Any = 0, keepdims: bool = False, **options: Any
) -> Any:
    initial, mask = options.get("initial"), options.get("where", True)
    start = [] if initial is None or initial is np._NoValue else [initial]
    neutral = start or ([] if ufunc.identity is None else [ufunc.identity])
    if mask is not True:
        if ufunc.identity is None and not (start and ufunc in _ASSOCIATIVE):
            refuse(f"where= is not traced in this reduction with {ufunc.__name__}")
        skip = start[0] if ufunc.identity is None else ufunc.identity
        array = elementwise(where, mask, array, skip)
    combine: Callable[..., Any] = fold if ufunc in _ASSOCIATIVE else functools.reduce

    def reduce_list(entries: list[Any]) -> Any:
        entries = start + entries or neutral
        if not entries:
            raise ValueError(f"{ufunc.__name__} of an empty array has no value")
        return combine(UFUNCS[ufunc], _prepared(ufunc, entries))

    return along(reduce_list, array, axis, keepdims)


def _accumulate(ufunc: np.ufunc, array: Any, axis: Any = 0) -> Any:
    rule = UFUNCS[ufunc]
    return across(lambda row: list(itertools.accumulate(_prepared(ufunc, row), rule)), array, axis)


def _outer(ufunc: np.ufunc, a: Any, b: Any) -> Any:
    a, b = operand(a), operand(b)
    return _call(ufunc, a.reshape(a.shape + (1,) * b.ndim), b)


def _at(ufunc: np.ufunc, array: Any, index: Any, *others: Any) -> None:
    flat = traced_array(array).flatten()
    places = operand(HOOKS["getitem"](np.arange(flat.size).reshape(array.shape), index))
    columns = [np.broadcast_to(operand(x), places.shape).ravel().tolist() for x in others]
    for place, *values in zip(places.ravel().tolist(), *columns, strict=True):
        flat[place] = UFUNCS[ufunc](flat[place], *values)
    store(array, flat.reshape(array.shape))


def _reduceat(ufunc: np.ufunc, array: Any, indices: Any, axis: int = 0) -> Any:
    moved = operand(array).swapaxes(axis, 0)
    starts = [k.__index__() for k in indices]
    if not all(0 <= k < len(moved) for k in starts):
        raise IndexError(f"an index is out of bounds in {ufunc.__name__}.reduceat")
    parts = [
        operand(_reduce(ufunc, moved[start : max(stop, start + 1)]))
        for start, stop in zip(starts, [*starts[1:], len(moved)], strict=True)
    ]
    entries = (x for part in parts for x in part.ravel().tolist())
    return as_array(objects(entries, (len(parts), *moved.shape[1:])).swapaxes(axis, 0))


_METHODS: dict[str, Callable[..., Any]] = {
    "reduce": _reduce,
    "accumulate": _accumulate,
    "outer": _outer,
    "at": _at,
    "reduceat": _reduceat,
}


def _with_dtype(method: str, inputs: tuple[Any, ...], dtype: Any) -> tuple[Any, ...]:
    if dtype_kind(dtype) == BOOL:
        return inputs  # NumPy allows it on comparisons and logic, where it changes nothing
    count = len(inputs) if method in ("__call__", "outer") else 1
    return (*(traced_array(x, dtype) for x in inputs[:count]), *inputs[count:])


def dispatch(ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    simple = method == "__call__" and not options
    if simple and ufunc in UFUNCS and SCALARS.issuperset(map(type, inputs)):
        return UFUNCS[ufunc](*inputs)
    if simple and ufunc in UFUNCS and (result := _on_alike(ufunc, inputs)) is not None:
        return result
    if Selection in map(type, inputs):
        return NotImplemented
    if simple:
        return _call(ufunc, *inputs)
    out, dtype = options.pop("out", None), options.pop("dtype", None)
    for name in ("casting", "order", "subok"):
        options.pop(name, None)
    if dtype is not None:
        if np.dtype(dtype) == bool and ufunc is np.add:
            ufunc = np.logical_or
        inputs = _with_dtype(method, inputs, dtype)
    mask = True if method == "reduce" else options.pop("where", True)
    if method == "__call__":
        result = _call(ufunc, *inputs, **options)
    elif ufunc in UFUNCS:
        result = _METHODS[method](ufunc, *inputs, **options)
    else:
        result = evaluate_now(getattr(ufunc, method), inputs, options, f"{ufunc.__name__}.{method}")
    if out is None:
        if mask is not True:
            refuse("where= without out= leaves entries unset", "Pass out= too, or use np.where.")
        return result
    if ufunc.nout == 1:
        return store(out[0], result, mask)
    return tuple(r if o is None else store(o, r, mask) for o, r in zip(out, result, strict=True))


HOOKS["ufunc"] = dispatch
