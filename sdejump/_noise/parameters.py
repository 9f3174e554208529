"""The parameters and sizes that `rng`'s methods are given, which may be traced."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from .._tracing.failures import fail
from .._tracing.numpy_rules.values import CONSTANT, floats, known, operand, static, variation
from .._tracing.scalars import negate
from .._tracing.symbols import Sym, is_traced
from .._tracing.trace import current

_RULES: dict[str, Callable[[Any], Any]] = {
    "finite": lambda x: abs(x) < np.inf,
    "finite and at least 0": lambda x: (x >= 0) & (x < np.inf),
    "finite and above 0": lambda x: (x > 0) & (x < np.inf),
    "finite and above 1": lambda x: (x > 1) & (x < np.inf),
    "in [0, 1]": lambda x: (x >= 0) & (x <= 1),
    "in (0, 1]": lambda x: (x > 0) & (x <= 1),
    "a whole number in [0, 2**53]": lambda x: (x >= 0) & (x <= 2.0**53) & (np.floor(x) == x),
}
FINITE, NOT_NEGATIVE, POSITIVE, ABOVE_ONE, PROBABILITY, CHANCE, COUNT = _RULES


def numbers(value: Any) -> Any:
    """A scalar or an array of floats, which is plain unless `value` is traced."""
    if isinstance(value, float | int):
        return np.float64(value)
    if type(value) is Sym:
        return value + 0.0  # turns a truth value into a number
    if current():
        if variation(value) != CONSTANT:
            return floats(value)[()]
        value = known(operand(value))
    return np.asarray(value).astype(np.float64, casting="same_kind")[()]


def require(holds: Any, method: str, what: str) -> None:
    """Fail the path unless `holds` everywhere."""
    if isinstance(holds, np.ndarray):
        holds = holds.all()
    if type(holds) is Sym or not holds:
        fail(negate(holds), f"rng.{method} needs {what}. Check what it is given")


def checked(method: str, name: str, value: Any, rule: str) -> Any:
    value = numbers(value)
    require(_RULES[rule](value), method, f"{name} to be {rule}")
    return value


def shape_for(size: Any, *parameters: Any) -> tuple[int, ...]:
    """The shape of a draw: `size` if it is given, and otherwise that of the parameters."""
    shapes = [p.shape for p in parameters if p.ndim]
    if size is None:
        return np.broadcast_shapes(*shapes) if shapes else ()
    size = static(list(size) if np.iterable(size) else [size])
    shape = tuple(map(operator.index, size))
    if min(shape, default=0) < 0:
        raise ValueError(f"size must not be negative, but got size={shape}.")
    if shapes and np.broadcast_shapes(shape, *shapes) != shape:
        raise ValueError(f"size={shape} cannot hold parameters of shapes {shapes}. Enlarge it.")
    return shape


def whole(value: Any) -> Any:
    """Whole numbers as ints, where they are plain and fit. A trace has only floats."""
    if is_traced(value) or not np.all(np.abs(value) < 2.0**63):
        return value
    return np.asarray(value).astype(np.int64)[()]
