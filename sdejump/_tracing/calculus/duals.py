"""Exact slopes of functions that act entry by entry, at the speed of whole arrays."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from ..derivatives import SLOPES
from ..failures import PathFailure

_Rule = Callable[..., Any]
_FLAT = frozenset(
    {"less", "less_equal", "greater", "greater_equal", "equal", "not_equal", "isfinite", "isnan"}
    | {"sign", "floor", "ceil", "trunc", "rint", "heaviside"}
)
# For each operand, the partial derivative of z = op(x, y).
_BINARY: dict[str, tuple[_Rule, _Rule]] = {
    "add": (lambda z, x, y: 1.0, lambda z, x, y: 1.0),
    "subtract": (lambda z, x, y: 1.0, lambda z, x, y: -1.0),
    "multiply": (lambda z, x, y: y, lambda z, x, y: x),
    "divide": (lambda z, x, y: np.divide(1.0, y), lambda z, x, y: -z / y),
    "power": (lambda z, x, y: _chain(y, x ** (y - 1.0)), lambda z, x, y: _chain(z, np.log(x))),
    "maximum": (lambda z, x, y: 1.0 * (x > y), lambda z, x, y: 1.0 * (x <= y)),
    "minimum": (lambda z, x, y: 1.0 * (x < y), lambda z, x, y: 1.0 * (x >= y)),
}
_UNARY: dict[str, _Rule] = SLOPES | {
    "negative": SLOPES["neg"],
    "absolute": SLOPES["fabs"],
    "positive": lambda z, x: (1.0,),
    "square": lambda z, x: (2 * x,),
}


class _NotEntrywise(BaseException):
    """No `Exception`, so that the user's code cannot hide it."""


def _chain(a: Any, b: Any) -> Any:
    """A product in which zero times infinity is zero."""
    for one, other in ((a, b), (b, a)):
        if type(one) is float and one == 1:
            return other
    product = np.multiply(a, b)
    return np.where((a == 0) | (b == 0), 0.0, product) if np.isnan(product).any() else product


def _value(x: Any) -> Any:
    return x.value if type(x) is Dual else np.asarray(x) if type(x) in (list, tuple) else x


class Dual(np.lib.mixins.NDArrayOperatorsMixin):
    """An array, with each entry's derivative in the same entry of the state.

    Whatever could mix entries raises, so a result proves that the Jacobian is diagonal there.
    """

    __slots__ = ("slope", "value")

    def __init__(self, value: Any, slope: Any) -> None:
        self.value, self.slope = value, slope

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.value.shape)

    @property
    def size(self) -> int:
        return int(self.value.size)

    def __len__(self) -> int:
        return len(self.value)

    def copy(self) -> Dual:
        return Dual(self.value, self.slope)

    def reshape(self, *shape: Any) -> Dual:
        slope = self.slope
        if type(slope) is np.ndarray:
            slope = np.broadcast_to(slope, self.shape).reshape(*shape)
        return Dual(self.value.reshape(*shape), slope)

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise _NotEntrywise

    __array__ = __getitem__ = __setitem__ = __bool__ = _refuse

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        (out,), name = options.pop("out", (None,)), ufunc.__name__
        known = name in _FLAT or name in (_UNARY if len(inputs) == 1 else _BINARY)
        if method != "__call__" or options or not known or type(out) not in (Dual, type(None)):
            self._refuse()
        values = [_value(x) for x in inputs]
        z = ufunc(*values)
        if name in _FLAT:
            return z if out is None else self._refuse()
        if len(inputs) == 1:
            slope = _chain(self.slope, _UNARY[name](z, *values)[0])
        else:
            pairs = zip(inputs, _BINARY[name], strict=True)
            parts = [_chain(x.slope, rule(z, *values)) for x, rule in pairs if type(x) is Dual]
            slope = sum(parts[1:], parts[0])
        result = self._checked(z, slope, inputs)
        if out is not None:
            out.value, out.slope = z, slope
        return result if out is None else out

    def _checked(self, value: Any, slope: Any, inputs: Any) -> Dual:
        if any(type(x) is Dual and x.value.shape != value.shape for x in inputs):
            self._refuse()
        return Dual(value, slope)

    def __array_function__(self, func: Any, types: Any, args: Any, options: Any) -> Any:
        if func in (np.shape, np.ndim, np.size, np.ones_like, np.zeros_like, np.full_like):
            return func(_value(args[0]), *args[1:], **options)
        if func is np.where and len(args) == 3:
            slopes = (x.slope if type(x) is Dual else 0.0 for x in args[1:])
            value = np.where(*map(_value, args))
            return self._checked(value, np.where(_value(args[0]), *slopes), args)
        if func is np.clip and len(args) == 3 and not options:
            x, low, high = args
            x = x if low is None else np.maximum(x, low)
            return x if high is None else np.minimum(x, high)
        self._refuse()


def entrywise_slopes(fn: Callable[[Any], Any], y: Any, here: Any) -> Any:
    """The diagonal of the Jacobian at `y`, or `None` unless `fn` plainly acts entry by entry.

    It is empty if `fn` does not depend on `y`. `here` is ``fn(y)``, which duals must repeat.
    """
    try:
        result = fn(Dual(y, 1.0))
    except (Exception, PathFailure, _NotEntrywise):
        return None
    value, slope = (result.value, result.slope) if type(result) is Dual else (result, 0.0)
    if value.shape != y.shape:
        return None
    if not (value == here).all() and not np.allclose(value, here, 1e-9, 0, equal_nan=True):
        return None
    return np.full(len(y), slope, np.float64) if np.ndim(slope) or slope != 0 else np.zeros(0)
