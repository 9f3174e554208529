"""Copies of a user's functions and objects that can run on traced values.

A copy shares its code with the original, but every name in it leads to a stand-in: `np.zeros` to a
maker of symbolic arrays, a helper to its copy, a list to a list of stand-ins. So no real module is
patched, no traced value reaches the user's own state, and a ledger sees each change to the copies.
"""

from __future__ import annotations

import builtins
import collections
import copy
import enum
import functools
import logging
import types
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..numpy_rules.splines import interpolant
from ..origins import (
    LIBRARY,
    OWN,
    USER,
    is_users,
    origin_of_class,
    origin_of_file,
    origin_of_module,
    place_of_definition,
)
from ..symbols import Sym, SymArray, is_traced
from ..trace import Trace, Untraceable, active
from . import rebound_arrays, rebound_scalars
from .ledger import ABSENT, Holder, Ledger, holder_of, holder_of_cell
from .outside import SEEDABLE, Forbidden, Outside, objection_to, seeded_only
from .rebound_arrays import MAX_SYMBOLIC, Dict, List, NumpyCall, Sparse, Tuple, adapted
from .rebound_objects import (
    ATOMS,
    Super,
    built_in_stand_in,
    class_stand_in,
    instance_stand_in,
)
from .rejoining import joined
from .rewriting import ITEM, JOINED, stores

T = TypeVar("T")

_UNCHANGING = ATOMS | {Sym, np.float64, np.int64, np.bool_, type(...), type(NotImplemented)}
_CONSTANTS = (
    np.generic,
    np.dtype,
    types.UnionType,
    types.WrapperDescriptorType,
    types.MethodDescriptorType,
    types.MemberDescriptorType,
)
_REPLACEMENTS = rebound_scalars.REPLACEMENTS | rebound_arrays.REPLACEMENTS | {id(super): Super}
_PURE_MODULES = frozenset({"builtins", "math", "operator", "_operator", "itertools", "_functools"})
_UNPREDICTABLE_BUILTINS = frozenset({"id", "hash", "exec", "__import__"})
_ARITHMETIC_ERRORS = frozenset({"ZeroDivisionError", "FloatingPointError", "ArithmeticError"})
_LOG_LEVELS = frozenset({"debug", "info", "warning", "error", "critical", "log"})
_SOMETHING = "a value that outlives the call"


class Namespace(dict[str, Any]):
    """A copy's globals. It stores only what the copy assigns, and rebinds the rest on reading."""

    def __init__(self, rebind: Rebinder, real: dict[str, Any]) -> None:
        self.rebind, self.real = rebind, real
        # As its own builtins, it also serves `eval` and `import`. The registry is that of warnings.
        super().__init__(__builtins__=self, __import__=self._import, __warningregistry__={})
        self["__name__"] = real.get("__name__")
        rebind.ledger.holders.append(holder_of(self, "the global `{}`"))

    def __missing__(self, name: str) -> Any:
        value = self.real.get(name, ABSENT)
        if value is ABSENT:
            if name == JOINED:
                return functools.partial(joined, self.rebind)
            if name == ITEM:
                return rebound_arrays.item
            value = vars(builtins)[name]
        return value if type(value) in _UNCHANGING else self.rebind(value, f"`{name}`")

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in self.real

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401

    def _import(self, name: str, _: Any = None, scope: Any = None, *rest: Any) -> Any:
        return self.rebind(__import__(name, self.real, scope, *rest))


class _Module:
    """A module whose attributes are stand-ins."""

    def __init__(self, rebind: Rebinder, real: types.ModuleType) -> None:
        object.__setattr__(self, "_parts", (rebind, real))

    def __getattribute__(self, name: str) -> Any:
        rebind, real = object.__getattribute__(self, "_parts")
        assigned = rebind.namespaces.get(id(vars(real)))
        if assigned is not None and dict.__contains__(assigned, name):
            return assigned[name]
        return rebind(getattr(real, name), f"`{name}`")

    def __setattr__(self, name: str, value: Any) -> None:
        rebind, real = object.__getattribute__(self, "_parts")
        rebind.namespace(vars(real))[name] = value


class Rebinder:
    """Makes stand-ins, one for each original, so that what was shared stays shared.

    Attributes
    ----------
    ledger, outside
        The state that the stand-ins hold, and the state that they reach but do not hold.
    unread
        Attributes of the user's objects, by id, that are rebound only when they are read.
    arrays
        The user's own arrays, each with the holder of its copy.
    """

    def __init__(self) -> None:
        self.ledger, self.outside = Ledger(), Outside()
        self._rewrite: Callable[[Any], types.CodeType] | None = None
        self._functions: list[tuple[Any, Any]] = []
        self.unread: dict[int, Any] = {}
        self.attributes: dict[int, Holder] = {}
        self.namespaces: dict[int, Namespace] = {}
        self.arrays: list[tuple[Holder | None, Any]] = []
        self._made: dict[int, tuple[Any, Any]] = {}

    def __call__(self, value: Any, label: str = _SOMETHING) -> Any:
        if type(value) in _UNCHANGING:
            return value
        if id(value) in _REPLACEMENTS:
            return _REPLACEMENTS[id(value)]
        if made := self._made.get(id(value)):
            return made[1]
        return self.remember(value, self._make(value, label))

    def remember(self, real: Any, stand_in: T) -> T:
        self._made[id(real)] = self._made[id(stand_in)] = (real, stand_in)
        return stand_in

    def run_code(self, rewrite: Callable[[Any], types.CodeType] | None) -> None:
        """Let each copy run `rewrite(original)` from now on, or with `None`, its own code."""
        if rewrite is not self._rewrite:
            self._rewrite = rewrite
            for real, function in self._functions:
                function.__code__ = rewrite(real) if rewrite else real.__code__

    def may_store(self) -> bool:
        """Whether any function reached so far has code that puts values in an array."""
        return any(stores(real.__code__) for real, _ in self._functions)

    def knows(self, value: Any) -> bool:
        return id(value) in self._made

    def namespace(self, real: dict[str, Any]) -> Namespace:
        if id(real) not in self.namespaces:
            self.namespaces[id(real)] = Namespace(self, real)
        return self.namespaces[id(real)]

    def _make(self, value: Any, label: str) -> Any:
        kind = type(value)
        if kind is types.FunctionType:
            if is_users(value) or is_users(getattr(value, "__wrapped__", None)):
                return self._function(value)
            if origin_of_file(value.__code__.co_filename) == OWN:
                return value
        elif isinstance(value, types.ModuleType):
            return _Module(self, value)
        elif kind in (np.ndarray, SymArray):
            return self._array(value, label)
        elif kind in _CONTAINERS:
            return self._container(value, label)
        elif kind is types.MethodType and is_users(value.__func__):
            return types.MethodType(self(value.__func__), self(value.__self__))
        elif kind is functools.partial:
            keywords = {name: self(item) for name, item in value.keywords.items()}
            return functools.partial(self(value.func), *map(self, value.args), **keywords)
        elif isinstance(value, type):
            return self._class(value)
        return self._object(value, label)

    def _function(self, real: Any) -> Any:
        code = real.__code__
        if code.co_exceptiontable and not _ARITHMETIC_ERRORS.isdisjoint(code.co_names):
            return _forbid_catching(real)
        cells, unfilled = [], []
        for name, cell in zip(code.co_freevars, real.__closure__ or (), strict=True):
            if name != "__class__" and id(cell) not in self._made:
                unfilled.append((f"`{name}`", cell, self.remember(cell, types.CellType())))
            cells.append(cell if name == "__class__" else self._made[id(cell)][1])
        scope = self.namespace(real.__globals__) if is_users(real) else real.__globals__
        function = types.FunctionType(code, scope, real.__name__, None, tuple(cells))
        self.remember(real, function)
        if is_users(real):
            self._functions.append((real, function))
            function.__code__ = self._rewrite(real) if self._rewrite else code
        for label, cell, twin in unfilled:
            if (content := holder_of_cell(cell, label).initial[0]) is not ABSENT:
                twin.cell_contents = self(content, label)
            self.ledger.holders.append(holder_of_cell(twin, label))
        if real.__defaults__:
            function.__defaults__ = tuple(self(x, "a default argument") for x in real.__defaults__)
        if real.__kwdefaults__:
            function.__kwdefaults__ = {k: self(x, f"`{k}`") for k, x in real.__kwdefaults__.items()}
        vars(function).update({k: self(x, f"`{k}`") for k, x in vars(real).items()})
        self.ledger.holders.append(holder_of(vars(function), f"`{real.__name__}.{{}}`"))
        return function

    def _array(self, real: Any, label: str) -> Any:
        plain = real.view(np.ndarray)
        if plain.dtype == object:
            array = plain.copy()
            if type(real) is not SymArray:
                array.flat = np.fromiter(map(self, plain.flat), object, plain.size)
            array = array.view(SymArray) if type(real) is SymArray else adapted(array)
        elif plain.size <= MAX_SYMBOLIC:
            array = adapted(plain.copy())
        else:
            self.arrays.append((None, plain))
            return rebound_arrays.read_only(plain)
        self.ledger.holders.append(holder_of(array, label))
        self.arrays.append((self.ledger.holders[-1], plain))
        return array

    def _container(self, real: Any, label: str) -> Any:
        kind = type(real)

        def items(source: Any) -> Any:
            simple = _UNCHANGING.issuperset(map(type, source))
            return source if simple else [self(item, label) for item in source]

        if kind in (tuple, frozenset):
            return (Tuple if kind is tuple else kind)(items(real))
        twin: Any = List() if kind is list else Dict() if kind is dict else copy.copy(real)
        self.remember(real, twin).clear()
        if isinstance(real, dict):
            for key, item in zip(items(real.keys()), items(real.values()), strict=True):
                twin[key] = item
        else:
            (twin.update if kind is set else twin.extend)(items(real))
        self.ledger.holders.append(holder_of(twin, label))
        return twin

    def _class(self, cls: type) -> Any:
        origin = origin_of_class(cls)
        if origin == USER and not issubclass(cls, BaseException | enum.Enum):
            return class_stand_in(self, cls)
        if origin == OWN or cls.__module__ in ("builtins", "numpy"):
            return cls
        if objection := objection_to(cls):
            make = seeded_only(cls) if cls.__name__ in SEEDABLE else Forbidden(*objection)
            return rebound_scalars.stand_in_type(cls, make)
        self.outside.reach()
        if cls.__module__.startswith(("scipy.sparse", "scipy.interpolate")):
            make = functools.partial(rebound_arrays.call_library, cls)
            return rebound_scalars.stand_in_type(cls, make)
        return cls

    def _object(self, value: Any, label: str) -> Any:
        origin = origin_of_class(type(value))
        if origin == OWN:
            return built_in_stand_in(self, value)
        if isinstance(value, _CONSTANTS):
            return value
        if origin == USER and not isinstance(value, enum.Enum):
            try:
                return instance_stand_in(self, value, label)
            except TypeError:
                origin = LIBRARY
        if type(value) is types.SimpleNamespace:
            twin = self.remember(value, types.SimpleNamespace())
            vars(twin).update({k: self(x, f"`{k}`") for k, x in vars(value).items()})
            self.ledger.holders.append(holder_of(vars(twin), "the attribute `{}`"))
            return twin
        if type(value) is types.MappingProxyType:
            return types.MappingProxyType(self(dict(value), label))
        if rebound_arrays.is_sparse(value):
            return Sparse(value)
        if curve := interpolant(value):
            return curve
        if isinstance(value, logging.Logger):
            return logging.Logger(value.name, logging.CRITICAL + 1)
        if objection := objection_to(value):
            seedable = getattr(value, "__name__", "") in SEEDABLE
            return seeded_only(value) if seedable else Forbidden(*objection)
        if callable(value) and (stand_in := self._callable(value)):
            return stand_in
        self.outside.watch(value)
        return value

    def _callable(self, real: Any) -> Any:
        """The stand-in for a library's function, or `None` if this is some other object."""
        if isinstance(real, np.vectorize):
            options = {"signature": real.signature, "excluded": real.excluded}
            given = {name: option for name, option in options.items() if option}
            return self(np.vectorize)(self(real.pyfunc), real.otypes, **given)
        if is_users(getattr(real, "py_func", None)):  # compiled by Numba
            return self(real.py_func)
        if hasattr(real, "cache_info"):
            return self._cached(real)
        owner = getattr(real, "__self__", None)
        if owner is not None and not isinstance(owner, types.ModuleType | np.ufunc):
            twin = self(owner)
            if twin is not owner:
                return getattr(twin, real.__name__)
        module, name = str(getattr(real, "__module__", "")), getattr(real, "__name__", None)
        if name is None:
            return None
        if origin_of_module(module) == OWN:
            return real
        if module in _PURE_MODULES and name not in _UNPREDICTABLE_BUILTINS:
            return real
        if module == "logging" and name in _LOG_LEVELS:
            return rebound_scalars.silent
        if isinstance(real, np.ufunc) or module.partition(".")[0] == "numpy":
            if isinstance(real, np.ufunc) and "(vectorized)" in name:
                self.outside.reach()
            return NumpyCall(real)
        self.outside.reach()
        if origin_of_module(module) == LIBRARY and not module.startswith("scipy"):
            return real
        return functools.partial(rebound_arrays.call_library, real)

    def _cached(self, real: Any) -> Any:
        """A function under `functools.cache`, whose cache is used for plain arguments only."""
        self.outside.reach()
        uncached = self(real.__wrapped__)

        def function(*args: Any, **kwargs: Any) -> Any:
            given = (*args, *kwargs.values())
            if is_traced(given):
                return uncached(*args, **kwargs)
            originals = [self._made.get(id(x), (x,))[0] for x in args]
            return self(real(*originals, **kwargs))

        return function


_CONTAINERS = frozenset(
    {tuple, list, dict, set, frozenset, bytearray, collections.deque}
    | {collections.OrderedDict, collections.defaultdict, collections.Counter}
)


def _forbid_catching(real: Any) -> Callable[..., Any]:
    def forbidden(*args: Any, **kwargs: Any) -> Any:
        refusal = active().refusal = Untraceable(
            f"{real.__name__} catches an error of arithmetic, which compiled code does not raise",
            "Test for the case with `if`.",
            place_of_definition(real),
        )
        raise refusal

    return forbidden


def shared(trace: Trace, key: str, make: Callable[[], T]) -> T:
    """The one object of this name that belongs to a trace."""
    if (key,) not in trace.calls:
        trace.calls[key,] = make()
    return trace.calls[key,]  # type: ignore[no-any-return]


def rebound(value: T) -> T:
    """A stand-in for a function or an object, for use in the current trace."""
    return shared(active(), "rebinder", Rebinder)(value)  # type: ignore[no-any-return]
