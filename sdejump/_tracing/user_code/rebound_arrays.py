"""Arrays and containers that accept traced values, and NumPy's functions that make them."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ..branching import explore, on_purpose
from ..numpy_rules.splines import interpolant
from ..numpy_rules.values import traced_array
from ..symbols import FUNCTIONS, HOOKS, NUMBERS, Sym, SymArray, as_array, entries_of, is_traced
from ..trace import TooLarge, refuse
from .rebound_scalars import REAL, stand_in_type

MAX_SYMBOLIC = 1024  # a larger array of constants is taken for a table, and stays one of floats
MAX_BLANK = 250_000  # the same for np.zeros and its like, which are made to be filled
TRUNCATION = "a traced value was stored in an array of integers, which drops its fraction"
_TAKE_SEQUENCES = frozenset(
    {"concatenate", "stack", "hstack", "vstack", "dstack", "column_stack", "block", "select"}
    | {"choose", "piecewise", "multi_dot"}
)


class Plain(np.ndarray[Any, Any]):
    """An array of integers, of truth values or of many floats, which a traced value may index."""

    _sdejump_real_ = np.ndarray

    def __getitem__(self, index: Any) -> Any:
        return adapted(HOOKS["getitem"](self.view(np.ndarray), _bare(index)), (self,))

    def __setitem__(self, index: Any, value: Any) -> None:
        if self.dtype == np.float64 and is_traced(value):
            raise TooLarge(f"an array of {self.size:,} entries is filled")
        if self.dtype.kind in "iu" and is_traced(value):
            refuse(TRUNCATION, "Make the array one of floats, as in np.array([0.0, 0.0]).")
        self.view(np.ndarray)[concrete(index)] = concrete(value)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        out = options.get("out")
        if out:
            options["out"] = _bare(out)
        result = getattr(ufunc, method)(*_bare(inputs), **options)
        return out[0] if out and len(out) == 1 else adapted(result)

    def __array_function__(self, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
        bare = {name: _bare(value) for name, value in kwargs.items()}
        if SymArray in types or Sym in types:
            return HOOKS["function"](func, _bare(args), bare)
        return adapted(getattr(func, "_implementation", func)(*_bare(args), **bare), args)

    def astype(self, *args: Any, **kwargs: Any) -> Any:
        return adapted(self.view(np.ndarray).astype(*args, **kwargs), (self,))

    def copy(self, order: Any = "C") -> Any:
        return adapted(self.view(np.ndarray).copy(order), limit=MAX_BLANK)

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return np.dot(self, other)


def _bare(value: Any) -> Any:
    if type(value) is Plain:
        return value.view(np.ndarray)
    return type(value)(map(_bare, value)) if type(value) in (list, tuple) else value


def symbolic(array: Any) -> Any:
    return array.astype(object).view(SymArray)


def read_only(array: Any) -> Any:
    """A view of an array of the user's, which spares the cost of a copy."""
    view = array.view(Plain)
    view.flags.writeable = False
    return view


def _int_to_float(entry: Any) -> Any:
    return float(entry) if type(entry) is int else entry


def adapted(result: Any, sources: Any = (), limit: int = MAX_SYMBOLIC) -> Any:
    """What a library returned, in a form that takes traced values. A view stays a view."""
    kind = type(result)
    if kind is np.ndarray:
        if result.dtype == object:
            # With ``dtype=y.dtype``, zeros are ints, which would stand for an array of integers.
            if int in map(type, result.flat):
                result = np.frompyfunc(_int_to_float, 1, 1)(result, out=result.copy())
            return result.view(SymArray)
        if result.dtype != np.float64 or result.size > limit:
            return result.view(Plain)
        if any(type(x) is Plain and np.may_share_memory(_bare(x), result) for x in sources):
            return result.view(Plain)
        return symbolic(result)
    if kind is tuple or kind is list:
        return kind([adapted(x, sources) for x in result])
    return Sparse(result) if kind is not Sym and is_sparse(result) else result


def concrete(value: Any) -> Any:
    """`value` as a library expects it, as far as it holds nothing traced."""
    kind = type(value)
    if kind is SymArray and not is_traced(value):
        return np.array(entries_of(value)).reshape(value.shape)
    if kind is Sparse:
        return value.matrix
    if kind is NumpyCall:
        return value._real
    if kind in (list, tuple):
        return kind(map(concrete, value))
    return _bare(value)


def call_library(function: Any, *args: Any, **kwargs: Any) -> Any:
    """Call a function that NumPy's protocols do not reach."""
    if function in FUNCTIONS and is_traced([*args, *kwargs.values()]):
        return HOOKS["function"](function, _bare(args), kwargs)
    options = {name: concrete(value) for name, value in kwargs.items()}
    result = function(*concrete(args), **options)
    return interpolant(result) or adapted(result, args)


def is_sparse(value: Any) -> bool:
    module = sys.modules.get("scipy.sparse")
    return module is not None and bool(module.issparse(value))


class Sparse:
    """A `scipy.sparse` matrix that can multiply traced arrays."""

    __array_ufunc__ = None  # so that an array on the left leaves the product to this class

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix

    def __matmul__(self, other: Any) -> Any:
        if not is_traced(other):
            return call_library(self.matrix.__matmul__, other)
        other, entries = _array(other), self.matrix.tocoo()
        if other.shape[:1] != entries.shape[1:]:
            raise ValueError(f"matmul: shapes {entries.shape} and {other.shape} do not fit")
        result = symbolic(np.zeros((entries.shape[0], *other.shape[1:])))
        for i, j, weight in zip(
            entries.row.tolist(), entries.col.tolist(), entries.data, strict=True
        ):
            result[i] = result[i] + weight * other[j]
        return result

    def __rmatmul__(self, other: Any) -> Any:
        return (Sparse(self.matrix.T) @ _array(other).T).T

    dot = __matmul__

    def _star_is_matmul(self, other: Any) -> bool:
        return isinstance(self.matrix, sys.modules["scipy.sparse"].spmatrix) and np.ndim(other) > 0

    def __mul__(self, other: Any) -> Any:
        if is_traced(other) and self._star_is_matmul(other):
            return self @ other
        return self._forward("__mul__", other)

    def __rmul__(self, other: Any) -> Any:
        if is_traced(other) and self._star_is_matmul(other):
            return self.__rmatmul__(other)
        return self._forward("__rmul__", other)

    def _forward(self, name: str, *args: Any, **kwargs: Any) -> Any:
        if is_traced(args):
            refuse(
                "a sparse matrix was combined with a traced value other than by a matrix product",
                "Multiply the matrix by the state first, as in k * (A @ y).",
            )
        return call_library(getattr(self.matrix, name), *args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        value = getattr(self.matrix, name)
        if type(value) is np.ndarray:
            return read_only(value)
        return functools.partial(self._forward, name) if callable(value) else adapted(value)


for _name in ("add", "radd", "sub", "rsub", "neg", "truediv", "pow", "abs", "getitem"):
    setattr(Sparse, f"__{_name}__", functools.partialmethod(Sparse._forward, f"__{_name}__"))


def _item_at(items: Any, index: Sym) -> Any:
    """The item of a list or a tuple at a traced index."""
    if all(isinstance(x, NUMBERS) for x in items):
        return HOOKS["getitem"](_bare(_array(list(items))), index)
    if len(items) > 16 and isinstance(items[0], np.ndarray | list | tuple):
        row = HOOKS["getitem"](_bare(_array(list(items))), index)
        return row if isinstance(items[0], np.ndarray) else type(items[0])(row)
    for position, found in enumerate(items):
        if (index == position) | (index == position - len(items)):
            return found
    raise on_purpose(IndexError("index out of range"))


def _indexable(real: Any) -> Any:
    def getitem(self: Any, index: Any) -> Any:
        if type(index) is Sym and not index.uniform:
            return _item_at(self, index)
        return real.__getitem__(self, index)

    return type(real.__name__, (real,), {"__getitem__": getitem, "__slots__": (), REAL: real})


List, Tuple = _indexable(list), _indexable(tuple)


class Dict(dict[Any, Any]):
    """A dict whose numeric keys may be looked up by a traced value."""

    _sdejump_real_ = dict

    def __getitem__(self, key: Any) -> Any:
        if type(key) is not Sym:
            return super().__getitem__(key)
        for known, found in self.items():
            if isinstance(known, NUMBERS) and key == known:
                return found
        raise on_purpose(KeyError(key))


def item(container: Any, index: Any) -> Any:
    """``container[index]`` for a list, a tuple, a dict or an array that is no stand-in."""
    kind = type(container)
    if kind is np.ndarray and is_traced(index):
        return HOOKS["getitem"](container, index)
    if type(index) is Sym and kind in (list, tuple, dict):
        return (Dict if kind is dict else List)(container)[index]
    return container[index]


def _holds_symbols(value: Any) -> bool:
    kind = type(value)
    if kind is Sym or kind is SymArray:
        return True
    return isinstance(value, list | tuple) and any(map(_holds_symbols, value))


def _array(object: Any, dtype: Any = None, *, copy: Any = True, **options: Any) -> Any:
    """`np.array`."""
    source = object
    if not _holds_symbols(source) and not is_traced(source):
        return adapted(np.array(_bare(source), dtype, copy=copy, **options), (source,))
    if dtype is not None and np.dtype(dtype).kind not in "fO" and not is_traced(source):
        return adapted(np.array(concrete(source), dtype, **options))
    array = traced_array(source, dtype)
    missing = options.get("ndmin", 0) - array.ndim
    array = array[(None,) * missing] if missing > 0 else array
    array = array.copy() if copy else array
    if dtype is None and isinstance(source, list | tuple) and _are_ints(source):
        array.flags.writeable = False  # a store would have to drop its fraction
    return array


def _are_ints(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_are_ints, value))
    return type(value) is int or (type(value) is Sym and value.op == "trunc")


def _asarray(a: Any, dtype: Any = None, order: Any = None, *, copy: Any = None) -> Any:
    return _array(a, dtype, copy=copy)


def _full(shape: Any, fill_value: Any, dtype: Any = None, order: Any = "C") -> Any:
    if not _holds_symbols(fill_value):
        return adapted(np.full(shape, fill_value, dtype, order), limit=MAX_BLANK)
    blank = np.empty(shape, object)
    blank[...] = _array(fill_value)
    return _array(blank.view(SymArray), dtype)


def _blank(make: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args, **kwargs: adapted(make(*args, **kwargs), limit=MAX_BLANK)


def _vectorize(pyfunc: Any, otypes: Any = None, **options: Any) -> Any:
    """`np.vectorize`, with each entry's branches merged before the next entry is begun."""
    if options.keys() - {"doc", "cache"} or any(np.dtype(t) != float for t in otypes or ()):
        refuse("np.vectorize is traced with no options", "Use np.where, or a loop.")

    def each(*scalars: Any, **kwargs: Any) -> Any:
        def once() -> Any:
            result = pyfunc(*scalars, **kwargs)
            if not otypes and isinstance(result, int | np.integer):
                refuse(
                    "a function under np.vectorize returns an int, so that its other results "
                    "may lose their fractions",
                    "Return floats, or pass otypes=[float].",
                )
            return result

        return explore(once)

    def vectorized(*args: Any, **kwargs: Any) -> Any:
        arrays = np.broadcast_arrays(*(np.asarray(x, object) for x in args))
        results = [each(*xs, **kwargs) for xs in zip(*(x.flat for x in arrays), strict=True)]
        return _array(results).reshape(arrays[0].shape)

    return vectorized


def _prepared(value: Any, sequence: bool) -> Any:
    if not isinstance(value, list | tuple) or not _holds_symbols(value):
        return value
    if not sequence:
        return _array(value)
    return [x if type(x) is not Sym else as_array(x) for x in value]


class NumpyCall:
    """A function of NumPy's that sees traced values inside lists, and whose results take them."""

    def __init__(self, real: Any) -> None:
        self._real = real
        self._sequence = getattr(real, "__name__", "") in _TAKE_SEQUENCES

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        real, sequence = self._real, self._sequence
        args = tuple(_prepared(x, sequence) for x in args)
        if sequence and _holds_symbols(args):
            return adapted(HOOKS["function"](real, _bare(args), kwargs))
        return adapted(real(*args, **kwargs), args)

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._real, name)
        return NumpyCall(value) if callable(value) and not name.startswith("_") else value


class _Joiner:
    """`np.r_` or `np.c_`."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getitem__(self, parts: Any) -> Any:
        parts = parts if type(parts) is tuple else (parts,)
        joined = self._real[tuple(np.asarray(x, "O") if _holds_symbols(x) else x for x in parts)]
        return _array(as_array(joined)) if joined.dtype == object else adapted(joined)


REPLACEMENTS: dict[int, Any] = {
    **{id(f): _blank(f) for f in (np.zeros, np.ones, np.eye, np.identity)},
    **{id(f): _asarray for f in (np.asarray, np.asanyarray)},
    **{id(joiner): _Joiner(joiner) for joiner in (np.r_, np.c_)},
    id(np.empty): _blank(np.zeros),
    id(np.full): _full,
    id(np.take): functools.partial(call_library, np.take),  # NumPy looks at the table alone
    # The dtype of a traced array is `object`.
    id(np.finfo): lambda dtype: np.finfo(float if np.dtype(dtype).kind == "O" else np.dtype(dtype)),
    id(np.array): _array,
    id(np.ascontiguousarray): lambda a, dtype=None: _array(a, dtype, copy=None, ndmin=1),
    id(np.fromiter): lambda items, dtype, count=-1: _array(list(items), dtype)[
        : None if count < 0 else count
    ],
    id(np.vectorize): stand_in_type(np.vectorize, _vectorize),
}
