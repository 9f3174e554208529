"""Symbolic scalars and arrays of them, which stand in for floats while code is traced."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from .primitives import BITS, BOOL, FLOAT
from .trace import active, refuse

# Filled by `numpy_rules`: a ufunc's rule works on scalars, a function's on arrays.
UFUNCS: dict[Any, Callable[..., Any]] = {}
FUNCTIONS: dict[Any, Callable[..., Any]] = {}
HOOKS: dict[str, Callable[..., Any]] = {}

next_serial = itertools.count().__next__
_PLAIN = frozenset({float, int, bool, np.float64, np.bool_})


def _operator(ufunc: np.ufunc, *, reflected: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        operands = (other, self) if reflected else (self, other)
        if type(other) is Sym or type(other) in _PLAIN:
            return UFUNCS[ufunc](*operands)
        if isinstance(other, list | tuple):
            # As with NumPy's scalars, ``n * [x]`` repeats the list.
            return NotImplemented if ufunc is np.multiply else ufunc(*operands)
        if isinstance(other, np.ndarray | numbers.Number):
            return HOOKS["ufunc"](ufunc, "__call__", *operands)
        return ufunc(*operands) if getattr(other, "__array_ufunc__", None) else NotImplemented

    return method


def _additive(ufunc: np.ufunc, *, reflected: bool = False) -> Callable[[Any, Any], Any]:
    """``+`` or ``-``, in which Python's truth values and NumPy's differ. A node may be either."""
    usual = _operator(ufunc, reflected=reflected)

    def method(self: Any, other: Any) -> Any:
        if self.kind == BOOL and (
            type(other) is bool or (type(other) is Sym and other.kind == BOOL)
        ):
            if ufunc is np.add:
                refuse("two truth values were added", "Write a | b, or 1 * a + 1 * b.")
            self = 1.0 * self  # only Python's can be subtracted
        return usual(self, other)

    return method


def _method(function: Callable[..., Any]) -> Callable[..., Any]:
    """A method that is NumPy's function of the same name."""

    def method(self: Any, *args: Any, **kwargs: Any) -> Any:
        return function(self, *args, **kwargs)

    return method


def _unboxed(value: Any) -> Any:
    return value[()] if type(value) is SymArray and not value.ndim else value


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

    __add__, __radd__ = _additive(np.add), _additive(np.add, reflected=True)
    __sub__, __rsub__ = _additive(np.subtract), _additive(np.subtract, reflected=True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, reflected=True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, reflected=True)
    __floordiv__ = _operator(np.floor_divide)
    __rfloordiv__ = _operator(np.floor_divide, reflected=True)
    __mod__, __rmod__ = _operator(np.remainder), _operator(np.remainder, reflected=True)
    __divmod__, __rdivmod__ = _operator(np.divmod), _operator(np.divmod, reflected=True)
    __pow__, __rpow__ = _operator(np.power), _operator(np.power, reflected=True)
    __and__, __rand__ = _operator(np.bitwise_and), _operator(np.bitwise_and, reflected=True)
    __or__, __ror__ = _operator(np.bitwise_or), _operator(np.bitwise_or, reflected=True)
    __xor__, __rxor__ = _operator(np.bitwise_xor), _operator(np.bitwise_xor, reflected=True)
    __lshift__, __rshift__ = _operator(np.left_shift), _operator(np.right_shift)
    __lt__, __le__ = _operator(np.less), _operator(np.less_equal)
    __gt__, __ge__ = _operator(np.greater), _operator(np.greater_equal)
    __eq__, __ne__ = _operator(np.equal), _operator(np.not_equal)

    def __neg__(self) -> Any:
        return UFUNCS[np.negative](self)

    def __pos__(self) -> Sym:
        return self

    def __abs__(self) -> Any:
        return UFUNCS[np.absolute](self)

    def __invert__(self) -> Any:
        return UFUNCS[np.invert](self)

    def __floor__(self) -> Any:
        return HOOKS["int"](UFUNCS[np.floor](self))

    def __ceil__(self) -> Any:
        return HOOKS["int"](UFUNCS[np.ceil](self))

    def __trunc__(self) -> Any:
        return HOOKS["int"](self)

    def __round__(self, ndigits: int | None = None) -> Any:
        if ndigits is None:
            return HOOKS["int"](UFUNCS[np.rint](self))
        return FUNCTIONS[np.round](self, ndigits)

    def is_integer(self) -> Any:
        return self - UFUNCS[np.floor](self) == 0

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype({BOOL: np.bool_, BITS: np.uint64}.get(self.kind, np.float64))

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

    def __int__(self) -> int:
        return int(HOOKS["value"](self)) if self.uniform else self.__index__()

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
        if not name.startswith("_"):
            if hasattr(np.float64, name):
                found = getattr(as_array(self), name)
                if callable(found):
                    return lambda *args, **kwargs: _unboxed(found(*args, **kwargs))
                return _unboxed(found)
            # On a plain array of objects, `np.exp` calls each entry's ``exp``.
            if isinstance(ufunc := vars(np).get(name), np.ufunc):
                return lambda *others: ufunc(self, *others)
        raise AttributeError(f"a scalar has no attribute {name!r}")

    def __copy__(self) -> Sym:
        return self

    def __deepcopy__(self, memo: Any) -> Sym:
        return self

    def __repr__(self) -> str:
        return "<traced value>"

    def __str__(self) -> str:
        if self.uniform:  # it may become a key, so it is traced again as a plain number
            refuse("a number from args was turned into text")
        return repr(self)

    def __format__(self, spec: str) -> str:
        return str(self)


numbers.Real.register(Sym)
NUMBERS = (Sym, float, int, np.number, np.bool_)
SCALARS = _PLAIN | {Sym}  # the usual ones among them, for a quick test of the exact type


class SymArray(np.ndarray[Any, Any]):
    """An object array of `Sym` and plain numbers, on which NumPy's functions build a graph.

    Its entries are all of one kind, which stands for the dtype.
    """

    __array_ufunc__ = _array_ufunc
    __array_function__ = _array_function
    __array_priority__ = 1.0  # so that ``plain.dot(traced)`` is a `SymArray`

    def __getitem__(self, index: Any) -> Any:
        if type(index) is int or type(index) is slice:
            found: Any = _get_entry(self, index)
        else:
            found = HOOKS["getitem"](self, index)
        # Python's own numbers raise on 1/0, and have ~True == -2.
        kind = type(found)
        return np.float64(found) if kind is float else np.bool_(found) if kind is bool else found

    def __setitem__(self, index: Any, value: Any) -> None:
        HOOKS["setitem"](self, index, value)

    # NumPy's own methods would test entries with ``if``, or turn them into floats.
    argmax, argmin, argsort = _method(np.argmax), _method(np.argmin), _method(np.argsort)
    mean, std, var = _method(np.mean), _method(np.std), _method(np.var)
    cumprod, cumsum, trace = _method(np.cumprod), _method(np.cumsum), _method(np.trace)
    all, any, nonzero = _method(np.all), _method(np.any), _method(np.nonzero)
    choose, put, take = _method(np.choose), _method(np.put), _method(np.take)
    dot, round, searchsorted = _method(np.dot), _method(np.round), _method(np.searchsorted)

    # From NumPy 2.5 on, these would call ufuncs that have no public name.
    real: Any = property(lambda self: self)
    imag: Any = property(np.zeros_like)

    def astype(self, dtype: Any, *args: Any, copy: Any = True, **kwargs: Any) -> Any:
        result = HOOKS["array"](self, dtype)
        return result.copy() if copy and result is self else result

    def clip(self, min: Any = None, max: Any = None, out: Any = None) -> Any:  # type: ignore[override]
        return np.clip(self, min, max, out=out)

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, *args: Any, **kwargs: Any) -> None:
        self[...] = np.sort(self, *args, **kwargs)

    def tobytes(self, order: Any = "C") -> NoReturn:
        refuse("the bytes of a traced array were read", "Remove the cache from this function.")


_get_entry = np.ndarray.__getitem__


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
