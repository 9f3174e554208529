"""Functions that only move entries about. NumPy's own code does that well on arrays of objects."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..primitives import BITS, BOOL, FLOAT
from ..symbols import SymArray, as_array
from .values import (
    array_kind,
    cast,
    evaluate_now,
    implements,
    operand,
    static,
    traced_array,
)


def _wrapped(result: Any) -> Any:
    if isinstance(result, list | tuple):
        return type(result)(map(_wrapped, result))
    if isinstance(result, np.ndarray) and result.dtype == object:
        return result.view(SymArray)
    return result


def _call(func: Any, data: Any, args: Any, kwargs: dict[str, Any]) -> Any:
    return func(*data, *static(args), **{name: static(x) for name, x in kwargs.items()})


def _rearranging(func: Any) -> Callable[..., Any]:
    """For a function of one array, whose result may be a view."""
    return lambda a, *args, **kwargs: _wrapped(_call(func, [operand(a)], args, kwargs))


def _each(func: Any) -> Callable[..., Any]:
    """For a function of many arrays, which stay apart."""
    return lambda *arrays, **kwargs: _wrapped(_call(func, map(operand, arrays), (), kwargs))


def _filling(func: Any) -> Callable[..., Any]:
    """For a function that adds zeros, which are integers in an array of objects."""

    def rule(a: Any, *args: Any, **kwargs: Any) -> Any:
        a = operand(a)
        result = _call(func, [a], args, kwargs)
        return as_array(result if np.may_share_memory(result, a) else cast(result, array_kind(a)))

    return rule


def _alike(values: Any) -> list[Any]:
    """Arrays of objects, all of the kind that NumPy would promote these to."""
    arrays = [operand(x) for x in values]
    kinds = {array_kind(a) for a in arrays}
    kind = BOOL if kinds == {BOOL} else BITS if BITS in kinds else FLOAT
    return [cast(a, kind) for a in arrays]


def _joining(func: Any) -> Callable[..., Any]:
    def rule(arrays: Any, *args: Any, dtype: Any = None, **kwargs: Any) -> Any:
        return traced_array(as_array(_call(func, [_alike(arrays)], args, kwargs)), dtype)

    return rule


@implements(np.append)
def _append(arr: Any, values: Any, axis: Any = None) -> Any:
    first, second = _alike([arr, values])
    return as_array(np.append(first, second, axis))


@implements(np.insert)
def _insert(arr: Any, obj: Any, values: Any, axis: Any = None) -> Any:
    arr = operand(arr).astype(object)
    return as_array(np.insert(arr, static(obj), cast(operand(values), array_kind(arr)), axis))


@implements(np.block)
def _block(arrays: Any) -> Any:
    def plain(x: Any) -> Any:
        return list(map(plain, x)) if type(x) is list else operand(x)

    return traced_array(np.block(plain(arrays)))


@implements(np.compress)
def _compress(condition: Any, a: Any, axis: Any = None) -> Any:
    return as_array(np.compress(static(condition), operand(a), axis))


@implements(np.pad)
def _pad(array: Any, pad_width: Any, mode: Any = "constant", **options: Any) -> Any:
    array, pad_width = operand(array), static(pad_width)
    if mode == "constant":
        fill = cast(operand(options.pop("constant_values", 0)), array_kind(array))
        padded = np.pad(array.astype(object), pad_width, constant_values=fill, **options)
        return traced_array(padded)
    if mode not in ("edge", "wrap", "reflect", "symmetric") or "odd" in options.values():
        return evaluate_now(np.pad, (array, pad_width, mode), options, f"np.pad with {mode=}")
    sources = np.pad(np.arange(array.size).reshape(array.shape), pad_width, mode, **options)
    return as_array(array.ravel()[sources])


_REARRANGING = (
    *(np.reshape, np.ravel, np.squeeze, np.expand_dims, np.broadcast_to, np.copy, np.resize),
    *(np.transpose, np.swapaxes, np.moveaxis, np.rollaxis, np.matrix_transpose, np.diagonal),
    *(np.linalg.matrix_transpose, np.linalg.diagonal, np.flip, np.fliplr, np.flipud, np.rot90),
    *(np.roll, np.tile, np.repeat, np.delete, np.lib.stride_tricks.sliding_window_view),
    *(np.split, np.array_split, np.hsplit, np.vsplit, np.dsplit, np.fft.fftshift, np.fft.ifftshift),
    *([np.unstack] if hasattr(np, "unstack") else []),
)
for _functions, _make in (
    (_REARRANGING, _rearranging),
    ((np.atleast_1d, np.atleast_2d, np.atleast_3d, np.broadcast_arrays, np.meshgrid), _each),
    ((np.diag, np.diagflat, np.tril, np.triu), _filling),
    ((np.concatenate, np.stack, np.hstack, np.vstack, np.dstack, np.column_stack), _joining),
):
    for _function in _functions:
        implements(_function, always=True)(_make(_function))
