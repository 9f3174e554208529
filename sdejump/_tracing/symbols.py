"""Symbolic scalars and arrays of them, which stand in for floats while code is traced."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from .primitives import BITS, BOOL, FLOAT
from .trace import active, refuse

# Filled by the `numpy_*` modules: a ufunc's rule works on scalars, a function's on arrays.
UFUNCS: dict[Any, Callable[..., Any]] = {}
FUNCTIONS: dict[Any, Callable[..., Any]] = {}
HOOKS: dict[str, Callable[..., Any]] = {}

next_serial = itertools.count().__next__
_SCALARS = frozenset({float, int, bool, np.float64, np.bool_})


def _operator(ufunc: np.ufunc, *, reflected: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        operands = (other, self) if reflected else (self, other)
        if type(other) is Sym or type(other) in _SCALARS:
            return UFUNCS[ufunc](*operands)
        return HOOKS["ufunc"](ufunc, "__call__", *operands)

    return method


def _array_function(self: Any, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
    return HOOKS["function"](func, args, kwargs)


def _array_ufunc(self: Any, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
    return HOOKS["ufunc"](ufunc, method, *inputs, **kwargs)


class Sym:
    """One node of an expression graph. It behaves like a `numpy.float64` or a `numpy.bool`.

    Attributes
    ----------
    op, args, attr
        The operation, its operands (nodes or plain constants) and any static detail.
    serial
        The order of creation, which is a topological order.
    finite
        Whether only overflow can make the value NaN or infinite.
    uniform
        Whether the value is the same for every path and at every step.
    """

    __slots__ = ("args", "attr", "finite", "kind", "op", "serial", "uniform")
    shape: tuple[int, ...] = ()
    ndim, size = 0, 1

    def __init__(
        self,
        op: str,
        kind: str,
        args: tuple[Any, ...] = (),
        attr: Any = None,
        finite: bool = False,
        uniform: bool = False,
    ) -> None:
        self.op, self.kind, self.args, self.attr = op, kind, args, attr
        self.finite, self.uniform = finite, uniform
        self.serial = next_serial()

    __array_ufunc__ = _array_ufunc
    __array_function__ = _array_function

    __add__, __radd__ = _operator(np.add), _operator(np.add, reflected=True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, reflected=True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, reflected=True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, reflected=True)
    __floordiv__ = _operator(np.floor_divide)
    __rfloordiv__ = _operator(np.floor_divide, reflected=True)
    __mod__, __rmod__ = _operator(np.remainder), _operator(np.remainder, reflected=True)
    __pow__, __rpow__ = _operator(np.power), _operator(np.power, reflected=True)
    __and__, __rand__ = _operator(np.bitwise_and), _operator(np.bitwise_and, reflected=True)
    __or__, __ror__ = _operator(np.bitwise_or), _operator(np.bitwise_or, reflected=True)
    __xor__, __rxor__ = _operator(np.bitwise_xor), _operator(np.bitwise_xor, reflected=True)
    __lshift__, __rshift__ = _operator(np.left_shift), _operator(np.right_shift)
    __lt__, __le__ = _operator(np.less), _operator(np.less_equal)
    __gt__, __ge__ = _operator(np.greater), _operator(np.greater_equal)
    __eq__, __ne__ = _operator(np.equal), _operator(np.not_equal)  # type: ignore[assignment]

    def __neg__(self) -> Any:
        return UFUNCS[np.negative](self)

    def __pos__(self) -> Sym:
        return self

    def __abs__(self) -> Any:
        return UFUNCS[np.absolute](self)

    def __invert__(self) -> Any:
        return UFUNCS[np.invert](self)

    def __bool__(self) -> bool:
        decide = active().decide
        if decide is None:
            refuse("a traced value was tested with `if` here", "Use np.where or sj.ops.cond.")
        return bool(decide(self if self.kind == BOOL else self != 0))

    def __float__(self) -> NoReturn:
        refuse(
            "a traced value was handed to code that needs a plain float",
            "Write this part with NumPy's functions, or tabulate it and use np.interp.",
        )

    def __index__(self) -> int:
        if not self.uniform:
            refuse(
                "a traced value was used as a size, a count or a plain int",
                "Index a NumPy array with it, or loop with sj.ops.while_loop.",
            )
        value = HOOKS["value"](self)
        if not float(value).is_integer():
            refuse(f"{value} was used as an integer")
        return int(value)

    def __hash__(self) -> NoReturn:
        refuse("a traced value was used as a key", "Index a NumPy array with it instead.")

    def __getitem__(self, index: Any) -> Any:
        return as_array(self)[index]

    __iter__ = None

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.float64, name):
            raise AttributeError(f"a scalar has no attribute {name!r}")
        return getattr(as_array(self), name)

    def __copy__(self) -> Sym:
        return self

    def __deepcopy__(self, memo: Any) -> Sym:
        return self

    def __repr__(self) -> str:
        return "<traced value>"

    def __format__(self, spec: str) -> str:
        return repr(self)


class SymArray(np.ndarray[Any, Any]):
    """An object array of `Sym` and plain numbers, on which NumPy's functions build a graph."""

    __array_ufunc__ = _array_ufunc  # type: ignore[assignment]
    __array_function__ = _array_function  # type: ignore[assignment]

    def __getitem__(self, index: Any) -> Any:
        if type(index) is int or type(index) is slice:
            return super().__getitem__(index)
        return HOOKS["getitem"](self, index)


def as_array(value: Any) -> Any:
    """`value` as a `SymArray`; an object array is viewed, not copied."""
    if type(value) is SymArray:
        return value
    if type(value) is Sym:
        box = np.empty((), object)
        box[()] = value
        return box.view(SymArray)
    return np.asarray(value, object).view(SymArray)


def from_entries(entries: Any, shape: tuple[int, ...] | None = None) -> Any:
    """An array of a flat sequence of scalars: symbolic while tracing, and of floats otherwise."""
    from_trace = any(type(entry) is Sym for entry in entries)
    if not from_trace:
        flat = np.array(entries, np.float64)
    else:
        flat = np.fromiter(entries, object, len(entries)).view(SymArray)
    return flat if shape is None else flat.reshape(shape)[()]


def entries_of(value: Any) -> list[Any]:
    """The scalars of a scalar or an array, in C order."""
    if isinstance(value, np.ndarray):
        return np.asarray(value).ravel().tolist()  # type: ignore[no-any-return]
    return [value]


def is_traced(value: Any) -> bool:
    """Whether `value` is a node, or an array or a sequence that holds one."""
    if type(value) is Sym:
        return True
    if isinstance(value, np.ndarray):
        return np.asarray(value).dtype == object and any(map(is_traced, entries_of(value)))
    return isinstance(value, list | tuple) and any(map(is_traced, value))


def kind_of(value: Any) -> str:
    if type(value) is Sym:
        return value.kind
    if isinstance(value, bool | np.bool_):
        return BOOL
    return BITS if isinstance(value, np.uint64) else FLOAT
