"""NumPy's array functions on traced values: their dispatch, and those that work entry by entry."""

from __future__ import annotations

import functools
import inspect
from typing import Any

import numpy as np

from ..graph import apply, select
from ..primitives import BOOL
from ..symbols import FUNCTIONS, HOOKS, UFUNCS, as_array
from .indexing import nonzero
from .scalars import is_nan, where
from .selection import Selection
from .ufuncs import store
from .values import (
    ALWAYS_TRACED,
    CONSTANT,
    VARYING,
    array_kind,
    elementwise,
    evaluate_now,
    floats,
    implements,
    operand,
    static,
    traced_array,
    variation,
)

_LARGEST = float(np.finfo(np.float64).max)


@functools.cache
def _out_position(func: Any) -> int | None:
    try:
        parameters = inspect.signature(func).parameters
    except ValueError:
        return 2 if func in (np.dot, np.concatenate) else None
    if "out" in parameters and parameters["out"].kind is not inspect.Parameter.KEYWORD_ONLY:
        return list(parameters).index("out")
    return None


def dispatch(func: Any, args: Any, kwargs: Any) -> Any:
    """Use our rule, or work the result out now if it is known. NumPy's own code is not trusted."""
    if Selection in map(type, args):
        return NotImplemented
    kwargs = dict(kwargs)
    out = kwargs.pop("out", None)
    if func is not np.concatenate and len(args) > 2 and _out_position(func) == len(args) - 1:
        *args, out = args
    if func in FUNCTIONS and (
        func in ALWAYS_TRACED or variation([*args, *kwargs.values()]) != CONSTANT
    ):
        result = FUNCTIONS[func](*args, **kwargs)
    else:
        result = evaluate_now(func, args, kwargs, f"{func.__module__}.{func.__name__}")
    return result if out is None else store(out, result)


@implements(np.where)
def _where(condition: Any, *choices: Any) -> Any:
    return elementwise(where, condition, *choices) if choices else nonzero(condition)


@implements(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = elementwise(where, condition, choice, default)
    return default


@implements(np.piecewise, always=True)
def _piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **kwargs: Any) -> Any:
    x, conditions = floats(x), traced_array(condlist, bool)
    if not conditions.ndim or (conditions.ndim == 1 and x.ndim):
        conditions = conditions[None]
    masks = [conditions[k, ...] for k in range(len(conditions))]
    if len(funclist) == len(masks) + 1:
        masks.append(traced_array(~np.any(conditions, axis=0)))
    result = np.zeros_like(x)
    for mask, piece in zip(masks, funclist, strict=True):
        if not callable(piece):
            result[mask] = piece
        elif variation(mask) == VARYING or static(mask).any():
            result[mask] = piece(x[mask], *args, **kwargs)
    return result


@implements(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = a_min if min is None else min, a_max if max is None else max
    result = np.copy(a)[()] if low is None else elementwise(UFUNCS[np.maximum], a, low)
    return result if high is None else elementwise(UFUNCS[np.minimum], result, high)


@implements(np.round, np.around)
def _round(a: Any, decimals: Any = 0) -> Any:
    scale = 10.0 ** abs(decimals := static(decimals))
    a = floats(a)
    return np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale


@implements(np.isclose)
def _isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8, equal_nan: bool = False) -> Any:
    a, b = floats(a), floats(b)
    close = (abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b) | (a == b)
    return close | np.isnan(a) & np.isnan(b) if equal_nan else close


@implements(np.array_equal)
def _array_equal(a1: Any, a2: Any, equal_nan: bool = False) -> Any:
    a, b = floats(a1), floats(a2)
    return a.shape == b.shape and np.all((a == b) | (np.isnan(a) & np.isnan(b) & equal_nan))


@implements(np.isin)
def _isin(element: Any, test_elements: Any, assume_unique: Any = False, invert: Any = False) -> Any:
    return np.any(np.equal.outer(floats(element), floats(test_elements).ravel()), -1) ^ bool(invert)


@implements(np.nan_to_num, always=True)
def _nan_to_num(
    x: Any, copy: bool = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    def one(x: Any, nan: Any, high: Any, low: Any) -> Any:
        return where(is_nan(x), nan, where(x == np.inf, high, where(x == -np.inf, low, x)))

    high, low = _LARGEST if posinf is None else posinf, -_LARGEST if neginf is None else neginf
    result = elementwise(one, x, nan, high, low)
    return result if copy or not isinstance(x, np.ndarray) else store(x, result)


@implements(np.sinc)
def _sinc(x: Any) -> Any:
    def one(x: Any) -> Any:
        angle = apply("mul", np.pi, x)
        # Near zero the series keeps the derivative from cancelling.
        square = apply("mul", angle, angle)
        series = 1 - square * (1 / 6 - square / 120)
        return select(square < 1e-5, series, apply("div", apply("sin", angle), angle))

    return elementwise(one, x)


@implements(np.polyval)
def _polyval(p: Any, x: Any) -> Any:
    x, result = floats(x), np.float64(0)
    for coefficient in floats(p):
        result = result * x + coefficient
    return result


@implements(np.linspace)
def _linspace(start: Any, stop: Any, num: Any = 50, endpoint: bool = True, **options: Any) -> Any:
    num, start, stop = static(num), floats(start), floats(stop)
    if num < 2 or options.keys() - {"retstep"}:
        return evaluate_now(np.linspace, (start, stop, num, endpoint), options)
    step = (stop - start) / (num - 1 if endpoint else num)
    points = np.multiply.outer(np.arange(num), traced_array(step)) + start
    if endpoint:
        points[-1] = stop
    return (points, step) if options.get("retstep") else points


@implements(np.full_like, always=True)
def _full_like(
    a: Any,
    fill_value: Any,
    dtype: Any = None,
    order: Any = "K",
    subok: Any = True,
    shape: Any = None,
) -> Any:
    like = operand(a)
    if dtype is None:
        whole = like.size and all(isinstance(x, int | np.integer) for x in like.flat)
        dtype = bool if array_kind(like) == BOOL else int if whole else float
    result = np.empty(like.shape if shape is None else static(shape), object)
    result[...] = operand(traced_array(fill_value, dtype))
    return as_array(result)


def _filled_with(value: float) -> Any:
    return lambda a, *args, **kwargs: _full_like(a, value, *args, **kwargs)


@implements(np.copyto, always=True)
def _copyto(dst: Any, src: Any, casting: Any = "same_kind", where: Any = True) -> None:
    store(dst, src, where)


@implements(np.putmask, always=True)
def _putmask(a: Any, mask: Any, values: Any) -> None:
    store(a, np.resize(operand(values), a.shape), operand(mask).reshape(a.shape))


@implements(np.fill_diagonal, always=True)
def _fill_diagonal(a: Any, val: Any, wrap: bool = False) -> None:
    values, sources = operand(val).ravel(), np.full(a.shape, -1)
    np.fill_diagonal(sources, np.arange(values.size), wrap)
    store(a, values[sources], sources >= 0)


@implements(np.apply_along_axis, always=True)
def _apply_along_axis(func1d: Any, axis: int, arr: Any, *args: Any, **kwargs: Any) -> Any:
    moved = np.moveaxis(traced_array(arr), axis, -1)
    outer = moved.shape[:-1]
    results = traced_array([func1d(moved[k], *args, **kwargs) for k in np.ndindex(outer)])
    results = results.reshape(outer + results.shape[1:])
    first, count = range(moved.ndim)[axis], results.ndim - len(outer)
    return np.moveaxis(results, range(len(outer), results.ndim), range(first, first + count))


def _result_type(*values: Any) -> Any:
    def plain(x: Any) -> Any:
        if isinstance(x, np.ndarray) and x.dtype == object:
            return np.dtype(bool if array_kind(operand(x)) == BOOL else float)
        return x.dtype if variation(x) != CONSTANT else x

    return np.result_type(*map(plain, values))


def _entrywise(rule: Any) -> Any:
    return lambda x: elementwise(rule, x)


def _angle(z: Any, deg: bool = False) -> Any:
    return np.arctan2(0.0, floats(z)) * (180 / np.pi if deg else 1.0)


FUNCTIONS.update(
    {
        np.allclose: lambda *args, **kwargs: np.all(_isclose(*args, **kwargs)),
        np.angle: _angle,
        np.fix: np.trunc,
        np.isposinf: _entrywise(lambda x: apply("eq", x, np.inf)),
        np.isneginf: _entrywise(lambda x: apply("eq", x, -np.inf)),
        np.isreal: _entrywise(lambda x: np.True_),
        np.iscomplex: _entrywise(lambda x: np.False_),
        np.imag: _entrywise(lambda x: np.float64(0)),
    }
)
for _function, _rule in {
    np.zeros_like: _filled_with(0.0),
    np.empty_like: _filled_with(0.0),
    np.ones_like: _filled_with(1.0),
    np.ndim: lambda a: operand(a).ndim,
    np.shape: lambda a: operand(a).shape,
    np.size: lambda a, axis=None: np.size(operand(a), axis),
    np.real: lambda val: val,
    np.real_if_close: lambda a, tol=100: traced_array(a),
    np.iscomplexobj: lambda x: False,
    np.isrealobj: lambda x: True,
    np.result_type: _result_type,
    np.astype: lambda x, dtype, copy=True: x.astype(dtype, copy=copy),
}.items():
    implements(_function, always=True)(_rule)

HOOKS["function"] = dispatch
