"""Binding a user's functions to one solve: flat states in, checked shapes out."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._tracing.calculus.duals import Dual
from .._tracing.failures import PathFailure, taking_notes
from .._tracing.function import MAX_TRACED_SIZE, Function, is_worth_tracing
from .._tracing.primitives import FLOAT
from .._tracing.symbols import Sym, SymArray, as_array, from_entries, is_traced
from .._tracing.trace import TooLarge, activate, active, current
from .._tracing.user_code.arguments import Arguments
from .._tracing.user_code.probing import answers_at
from .._tracing.user_code.user_function import UserFunction

Point = tuple[Any, ...]
_FLOAT64 = np.dtype(np.float64)


def as_real(name: str, value: Any) -> Any:
    """What a user's function returned, as an array of floats or of traced values."""
    if type(value) is SymArray or type(value) is Sym or (current() and is_traced(value)):
        if isinstance(value, list | tuple):
            value = np.stack([as_real(name, part) for part in value])
        return as_array(value) + 0.0  # turns truth values into numbers
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    objects = list(array.flat) if array.dtype == object else []
    if array.dtype.kind == "c" or any(isinstance(x, complex | np.complexfloating) for x in objects):
        raise TypeError(f"{name} returned {_checks.show(value)}. {_checks.SPLIT_COMPLEX}")
    if array.dtype.kind not in "fiubO" or not all(hasattr(x, "__float__") for x in objects):
        raise TypeError(
            f"{name} must return a real number or a rectangular array of them, but returned "
            f"{_checks.show(value)}. Check its return statement."
        )
    array = array.astype(np.float64)
    if isinstance(value, np.ma.MaskedArray):  # what lies under a mask is no result
        array[np.ma.getmaskarray(value)] = np.nan
    return array


def as_flat(name: str, value: Any, shape: tuple[int, ...], what: str, repeat: bool = True) -> Any:
    """`value` as a flat array of this shape's size. With `repeat`, a scalar fills it."""
    if type(value) is np.ndarray and value.shape == shape and value.dtype is _FLOAT64:
        return value.flatten()
    if type(value) is np.float64 or type(value) is float:
        if shape in ((), (1,)):
            return np.array([value])
        if repeat:
            return np.full(math.prod(shape), value)
    elif type(value) is Dual and value.shape == shape:
        return value if len(shape) == 1 else value.reshape(-1)
    array, size = as_real(name, value), math.prod(shape)
    found = np.shape(array)
    if found == shape or size == 1 == math.prod(found):
        return array.reshape(size)
    if repeat and found == ():
        return from_entries([array[()]] * size) if is_traced(array) else np.full(size, array)
    raise ValueError(
        f"{name} must return {what}, but returned shape {found}. Reshape its result to {shape}."
    )


def as_scalar(name: str, value: Any) -> Any:
    if type(value) is np.float64 or (type(value) is Sym and value.kind == FLOAT):
        return value
    if type(value) is float:
        return np.float64(value)
    return as_flat(name, value, (), "a scalar")[0]


class _OnLargeState(UserFunction):
    """A function in a solve that never compiles. It is traced only if a graph is of use."""

    def __init__(
        self, target: Any, invoke: Callable[..., Any], arguments: Arguments, probes: Sequence[Point]
    ) -> None:
        self.target, self.invoke, self.arguments = target, invoke, arguments
        self.refusal = TooLarge(f"the state has over {MAX_TRACED_SIZE:,} entries")
        self._probes, self._trace = probes, active()
        (first,) = answers_at(self, probes[:1], sure=True)
        self._results = len(first) if isinstance(first, list) else 0

    @functools.cached_property
    def graph(self) -> Function | None:  # type: ignore[override]
        if not is_worth_tracing(len(self._probes[0][1]), self._results):
            return None
        with activate(self._trace):
            # Its nodes must not use up the allowance of the other functions.
            nodes, self._trace.nodes = self._trace.nodes, {}
            try:
                return UserFunction(self.target, self.invoke, self.arguments, self._probes).graph
            finally:
                self._trace.nodes = nodes


class Setting:
    """The state's shape, `args`, and points ``(t, y, row)`` at which functions may be tried.

    `row` is the flat array of the values in `args` that differ by path.
    """

    def __init__(self, shape: tuple[int, ...], arguments: Arguments, points: list[Point]) -> None:
        self.shape, self.size = shape, math.prod(shape)
        self.arguments, self.points = arguments, points
        self.functions: list[UserFunction] = []
        self._like_y = f"a scalar or the shape of y, {shape}"

    def shaped(self, y: Any) -> Any:
        """A flat state as the user sees it: a copy, which is theirs to change."""
        if len(self.shape) == 1:
            return y.copy()
        return y.reshape(self.shape).copy() if self.shape else y[0]

    def like_state(self, name: str, value: Any) -> Any:
        return as_flat(name, value, self.shape, self._like_y)

    def bind(
        self, target: Any, invoke: Callable[..., Any], points: Sequence[Point] | None = None
    ) -> UserFunction:
        kind = UserFunction if self.size <= MAX_TRACED_SIZE else _OnLargeState
        self.functions.append(kind(target, invoke, self.arguments, points or self.points))
        return self.functions[-1]

    def first_result(
        self, target: Any, invoke: Callable[..., Any], points: Sequence[Point], *, certain: bool
    ) -> tuple[Any, list[Point]]:
        """A result on plain numbers, and `points` with the one that gave it first.

        With `certain`, the solve is sure to call the function at the first point.
        """
        errors: list[BaseException] = []
        with activate(None), taking_notes(), np.errstate(all="ignore"):
            for k, (*inputs, row) in enumerate(points):
                try:
                    result = invoke(target, self.arguments.plain(row), *inputs)
                    return result, [*points[k:], *points[:k]]
                except PathFailure as stop:
                    errors.append(stop.failure.error or ValueError(stop.failure.message))
                except Exception as error:
                    if certain and k == 0:
                        raise
                    errors.append(error)
        raise errors[0]

    def bind_state_function(
        self, target: Any, finish: Callable[[Any], Any], *, certain: bool = True
    ) -> UserFunction:
        """Bind ``target(t, y, args)``, whose result goes through `finish`."""

        def invoke(fn: Any, args: Any, t: Any, y: Any) -> Any:
            return finish(fn(t, self.shaped(y), args))

        if certain:
            return self.bind(target, invoke)
        return self.bind(
            target, invoke, self.first_result(target, invoke, self.points, certain=False)[1]
        )

    def result_shape(self, name: str, target: Any, *, certain: bool = True) -> tuple[int, ...]:
        """The shape that ``target(t, y, args)`` returns."""

        def invoke(fn: Any, args: Any, t: Any, y: Any) -> Any:
            return as_real(name, fn(t, self.shaped(y), args))

        return tuple(np.shape(self.first_result(target, invoke, self.points, certain=certain)[0]))
