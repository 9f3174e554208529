"""Python's builtins and `math`, for traced values. On plain numbers they are the real ones."""

from __future__ import annotations

import builtins
import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.special

from ..branching import raise_where
from ..failures import warn
from ..graph import convert, select
from ..primitives import BOOL, FLOAT
from ..symbols import NUMBERS, Sym, SymArray, entries_of, is_traced
from ..trace import refuse

REAL = "_sdejump_real_"  # the attribute by which a stand-in class names the class it stands for


def _scalar(x: Any) -> Any:
    return entries_of(x)[0] if type(x) is SymArray and x.size == 1 else x


def real_class(cls: Any) -> Any:
    """The classes that stand-ins stand for, also inside a tuple or a union."""
    if isinstance(cls, type):
        return vars(cls).get(REAL, cls)
    members = cls if isinstance(cls, tuple) else getattr(cls, "__args__", None)
    return cls if members is None else tuple(map(real_class, members))


def _example(x: Any) -> Any:
    """A plain value of the type that `x` has when the function is not traced."""
    if type(x) is not Sym:
        return x
    if x.uniform:
        refuse("the type of a number in args was tested", "Leave the test out.")
    return np.True_ if x.kind == BOOL else np.float64(0)


def _isinstance(x: Any, classes: Any) -> bool:
    classes = real_class(classes)
    if type(x) is Sym and x.kind == FLOAT:
        answers = {isinstance(number, classes) for number in (0, 0.0, np.float64(0), np.int64(0))}
        if len(answers) == 1:
            return answers.pop()
    return isinstance(_example(x), classes)


class _Converter(type):
    """The type of stand-ins for `float` and its like, which must also serve as dtypes."""

    convert: Callable[..., Any]

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        return cls.convert(*args, **kwargs)

    def __instancecheck__(cls, x: Any) -> bool:
        return _isinstance(x, cls)

    def __eq__(cls, other: object) -> bool:
        return bool(real_class(cls) == real_class(other))

    def __hash__(cls) -> int:
        return hash(real_class(cls))

    def __getattr__(cls, name: str) -> Any:
        return getattr(real_class(cls), name)


def stand_in_type(real: type, call: Callable[..., Any]) -> type:
    members = {REAL: real, "convert": staticmethod(call), "dtype": np.dtype(real)}
    return _Converter(real.__name__, (), members)


def _number_type(real: type, rule: Callable[[Sym], Any]) -> type:
    def call(*args: Any, **kwargs: Any) -> Any:
        if len(args) != 1 or not is_traced(args[0]):
            return real(*args, **kwargs)
        x = args[0]
        if issubclass(real, np.generic) and np.ndim(x):
            return np.asarray(x, object).view(SymArray).astype(real)
        x = _scalar(x)
        return rule(x) if type(x) is Sym else real(x)

    return stand_in_type(real, call)


def _whole(ufunc: np.ufunc) -> Callable[[Any], Any]:
    """Rounding to a Python int, which has no NaN, no infinity and no negative zero."""

    def rule(x: Any) -> Any:
        x = convert(x, FLOAT)
        if not x.finite:
            raise_where(x != x, ValueError("cannot convert float NaN to integer"))
            raise_where(np.isinf(x), OverflowError("cannot convert float infinity to integer"))
        whole = ufunc(x)
        return np.trunc(select(whole == 0, 0.0, whole))

    return rule


def _round(number: Any, ndigits: Any = None) -> Any:
    number = _scalar(number)
    if type(number) is not Sym:
        return round(number, ndigits)
    return _whole(np.rint)(number) if ndigits is None else np.round(number, ndigits)


def _extreme(real: Callable[..., Any], beats: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    """`min` or `max` with no branches. As in Python, the earlier value wins against NaN."""

    def function(*args: Any, **options: Any) -> Any:
        if options or not args:
            return real(*args, **options)
        items = list(args[0]) if len(args) == 1 else args
        if not is_traced(items) or not all(isinstance(x, NUMBERS) for x in items):
            return real(items)
        return functools.reduce(lambda best, x: select(beats(x, best), x, best), items)

    return function


def _warn(message: Any, category: Any = None, *args: Any, **kwargs: Any) -> None:
    kind = type(message) if isinstance(message, Warning) else category or UserWarning
    warn(True, kind, str(message))


def silent(*args: Any, **kwargs: Any) -> None:
    """Stands for `print`, which would show branches that no path takes."""


def _domain(rule: Callable[..., Any], outside: Callable[[Any], Any]) -> Callable[..., Any]:
    def checked(x: Any) -> Any:
        raise_where(outside(x), ValueError("math domain error"))
        return rule(x)

    return checked


def _range(rule: Callable[..., Any]) -> Callable[..., Any]:
    def checked(*args: Any) -> Any:
        result = rule(*args)
        overflow = np.isinf(result)
        for x in args:
            if type(x) is not Sym or not x.finite:
                overflow = overflow & np.isfinite(x)
        raise_where(overflow, OverflowError("math range error"))
        return result

    return checked


def _periodic(rule: Callable[..., Any]) -> Callable[..., Any]:
    return _domain(rule, lambda x: not x.finite and np.isinf(x))


def _log(x: Any, base: Any = None) -> Any:
    log = _domain(np.log, lambda v: v <= 0)
    return log(x) if base is None else log(x) / log(base)


def _pow(x: Any, p: Any) -> Any:
    no_root = np.less(x, 0) & np.not_equal(np.floor(p), p) & np.isfinite(x) & np.isfinite(p)
    pole = np.equal(x, 0) & np.less(p, 0) & np.isfinite(p)
    raise_where(no_root | pole, ValueError("math domain error"))
    return _range(np.power)(x, p)


def _fmod(x: Any, y: Any) -> Any:
    undefined = (np.isinf(x) | np.equal(y, 0)) & ~np.isnan(x) & ~np.isnan(y)
    raise_where(undefined, ValueError("math domain error"))
    return np.fmod(x, y)


def _remainder(x: Any, y: Any) -> Any:
    """x less the nearest multiple of y, the even one in a tie. Every step is exact."""
    size = abs(y)
    rest = abs(_fmod(x, 2 * size))
    rest = select(2 * rest > size, rest - select(2 * (rest - size) >= size, 2 * size, size), rest)
    return rest * np.copysign(1.0, x)


def _isclose(a: Any, b: Any, *, rel_tol: Any = 1e-9, abs_tol: Any = 0.0) -> Any:
    bound = np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol)
    return np.equal(a, b) | (np.less_equal(abs(a - b), bound) & np.isfinite(a - b))


def _hypot(*sides: Any) -> Any:
    return functools.reduce(np.hypot, sides) if len(sides) > 1 else abs(sides[0])


def _is_pole(x: Any) -> Any:
    return (x <= 0) & (np.floor(x) == x)


_MATH: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("tanh", "fabs", "cbrt", "copysign")},
    **{name: getattr(np, name) for name in ("isnan", "isinf", "isfinite")},
    **{name: _periodic(getattr(np, name)) for name in ("sin", "cos", "tan")},
    **{name: _range(getattr(np, name)) for name in ("exp", "exp2", "expm1", "sinh", "cosh")},
    **{name: _whole(getattr(np, name)) for name in ("floor", "ceil", "trunc")},
    **{name: _domain(getattr(np, name), lambda x: x <= 0) for name in ("log2", "log10")},
    "log": _log,
    "log1p": _domain(np.log1p, lambda x: x <= -1),
    "sqrt": _domain(np.sqrt, lambda x: x < 0),
    "asin": _domain(np.arcsin, lambda x: abs(x) > 1),
    "acos": _domain(np.arccos, lambda x: abs(x) > 1),
    "acosh": _domain(np.arccosh, lambda x: x < 1),
    "atanh": _domain(np.arctanh, lambda x: abs(x) >= 1),
    "atan": np.arctan,
    "atan2": np.arctan2,
    "asinh": np.arcsinh,
    "erf": scipy.special.erf,
    "erfc": scipy.special.erfc,
    "gamma": _domain(_range(scipy.special.gamma), _is_pole),
    "lgamma": _domain(scipy.special.gammaln, _is_pole),
    "degrees": lambda x: x * (180 / math.pi),
    "radians": lambda x: x * (math.pi / 180),
    "modf": lambda x: (np.copysign(np.where(np.isinf(x), 0, x - np.trunc(x))[()], x), np.trunc(x)),
    "pow": _pow,
    "fmod": _fmod,
    "remainder": _remainder,
    "hypot": _hypot,
    "isclose": _isclose,
}


def _math_function(real: Callable[..., Any], rule: Callable[..., Any]) -> Callable[..., Any]:
    def function(*args: Any, **kwargs: Any) -> Any:
        scalars = [_scalar(x) for x in args]
        if Sym not in map(type, scalars):
            return real(*scalars, **kwargs)
        return rule(*[convert(x, FLOAT) for x in scalars], **kwargs)

    return function


def _fsum(terms: Any) -> Any:
    terms = list(terms)
    return sum(terms) if is_traced(terms) else math.fsum(terms)


def _dist(p: Any, q: Any) -> Any:
    return _math_function(math.hypot, _hypot)(*[a - b for a, b in zip(p, q, strict=True)])


def _type(*args: Any, **kwargs: Any) -> Any:
    if len(args) != 1:
        return type(*args, **kwargs)
    cls = type(_example(args[0]))
    if cls is SymArray:
        return np.ndarray
    if cls.__module__.startswith("sdejump._tracing"):
        cls = real_class(cls)
    return REPLACEMENTS.get(id(cls), cls)


# By the id of the real thing, which lives as long as the process.
REPLACEMENTS: dict[int, Any] = {
    **{id(getattr(math, n)): _math_function(getattr(math, n), rule) for n, rule in _MATH.items()},
    **{id(cls): _number_type(cls, lambda x: convert(x, FLOAT)) for cls in (float, np.float64)},
    **{id(cls): _number_type(cls, _whole(np.trunc)) for cls in (int, np.int64)},
    id(math.fsum): _fsum,
    id(math.dist): _dist,
    id(type): stand_in_type(type, _type),
    id(isinstance): _isinstance,
    id(issubclass): lambda cls, classes: issubclass(real_class(cls), real_class(classes)),
    id(min): _extreme(min, np.less),
    id(max): _extreme(max, np.greater),
    id(round): _round,
    id(builtins.print): silent,
    id(warnings.warn): _warn,
}
