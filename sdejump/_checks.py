"""Checks on arguments. Each error names the argument, the value received and the fix."""

from __future__ import annotations

import inspect
import math
import operator
import reprlib
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from ._errors import warn_caller

SPLIT_COMPLEX = (
    "Only real equations are solved: split it into real and imaginary parts, "
    "as in np.array([z.real, z.imag])."
)


def show(value: Any) -> str:
    """A short `repr`."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
        return np.array2string(np.asarray(value), threshold=8, separator=", ")
    short = reprlib.Repr()
    short.maxother = 100
    return short.repr(value)


def real_array(
    name: str, value: Any, *, allow_inf: bool = False, allow_nan: bool = False
) -> NDArray[np.float64]:
    """A read-only float64 copy."""
    try:
        array = np.asarray(value)
        is_complex = array.dtype.kind == "c"
        if not is_complex and (array.dtype.kind not in "fiubO" or value is None):
            raise TypeError
        result = np.array(array.real if is_complex else array, np.float64, order="C")
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be a real number or an array of them, but got {show(value)}."
        ) from None
    if is_complex:
        raise TypeError(f"{name} is complex: got {show(value)}. {SPLIT_COMPLEX}")
    bad = np.isnan(result) if allow_inf else ~np.isfinite(result)
    if np.ma.is_masked(value) or (bad.any() and not allow_nan):
        wanted = "not be NaN" if allow_inf else "be finite"
        raise ValueError(f"{name} must {wanted}, but got {show(value)}. Replace such entries.")
    result.flags.writeable = False
    return result


def real(name: str, value: Any, *, allow_inf: bool = False) -> float:
    if type(value) in (float, int) and math.isfinite(value):
        return float(value)
    if type(value).__name__ == "PerPath":
        raise TypeError(
            f"{name} must be one number for all paths, but got {show(value)}. PerPath goes on y0 "
            "or in args, from where a function of (t, y, args) can read it."
        )
    array = real_array(name, value, allow_inf=allow_inf)
    if array.ndim:
        raise TypeError(f"{name} must be one number, but got {show(value)}.")
    return float(array)


def above(name: str, value: Any, low: float = 0.0, *, or_equal: bool = False) -> float:
    number = real(name, value)
    if number < low or (number == low and not or_equal):
        bound = f"at least {low:g}" if or_equal else f"greater than {low:g}"
        raise ValueError(
            f"{name} must be {bound}, but got {name}={show(value)}. Pass a larger one."
        )
    return number


def count(name: str, value: Any, low: int = 1) -> int:
    """A whole number; 1e6 will do."""
    try:
        if isinstance(value, bool):
            raise TypeError
        number = (
            int(value) if isinstance(value, float) and value % 1 == 0 else operator.index(value)
        )
    except TypeError:
        raise TypeError(f"{name} must be a whole number, but got {name}={show(value)}.") from None
    if number < low:
        raise ValueError(f"{name} must be at least {low}, but got {name}={number}.")
    return number


def one_of(name: str, value: Any, choices: tuple[Any, ...]) -> Any:
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, but got {name}={show(value)}.")
    return value


def instance(name: str, value: Any, kind: type, example: str) -> Any:
    if not isinstance(value, kind):
        is_class = isinstance(value, type) and issubclass(value, kind)
        fix = f"Call it: {value.__name__}(...)." if is_class else f"Pass one, such as {example}."
        article = "an" if kind.__name__[0] in "AEI" else "a"
        raise TypeError(f"{name} must be {article} {kind.__name__}, but got {show(value)}. {fix}")
    return value


def function(name: str, value: Any, parameters: str) -> Any:
    """Something that can be called with these positional parameters."""
    unused = ", taking them all even if some go unused" if "," in parameters else ""
    fix = f"Write it as `lambda {parameters}: ...`{unused}."
    if not callable(value):
        raise TypeError(
            f"{name} must be a function of ({parameters}), but got {show(value)}. {fix}"
        )
    try:
        signature = inspect.signature(value, follow_wrapped=False)
    except (TypeError, ValueError):  # some built-ins have none
        return value
    try:
        signature.bind(*parameters.split(", "))
    except TypeError:
        raise TypeError(
            f"{name} must take ({parameters}), but got a function that takes {signature}. {fix}"
        ) from None
    if parameters.startswith("t, y") and list(signature.parameters)[:2] in (["y", "t"], ["x", "t"]):
        warn_caller(
            f"{name} is called with ({parameters}), the time first, but it takes {signature}. "
            "Swap its first two parameters, or rename them if their order is right."
        )
    return value


def times(
    name: str, value: Any, *, ordered: bool = True, allow_inf: bool = False
) -> NDArray[np.float64]:
    array = np.atleast_1d(real_array(name, value, allow_inf=allow_inf))
    if array.ndim != 1:
        raise ValueError(f"{name} must be a flat sequence of times, but has shape {array.shape}.")
    if ordered and (drops := np.flatnonzero(array[1:] < array[:-1])).size:
        first, second = array[drops[0] : drops[0] + 2]
        raise ValueError(f"{name} must be sorted, but {first} comes before {second}. Use np.sort.")
    return array


def field(
    check: Callable[..., Any],
    *details: Any,
    default: Any = attrs.NOTHING,
    kw_only: bool = False,
    repr: Any = True,
    eq: Any = None,
    **options: Any,
) -> Any:
    """An attrs field that holds ``check(field name, value, *details, **options)``."""

    def convert(value: Any, attribute: Any) -> Any:
        return check(attribute.name, value, *details, **options)

    converter = attrs.Converter(convert, takes_field=True)
    only: Any = {"kw_only": True} if kw_only else {}  # an explicit False would override the class
    return attrs.field(default=default, converter=converter, repr=repr, eq=eq, **only)


def optional(check: Callable[..., Any]) -> Callable[..., Any]:
    return lambda name, value, *more, **options: (
        None if value is None else check(name, value, *more, **options)
    )


def _array_key(value: Any) -> Any:
    return (value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value


def array_field(check: Callable[..., Any], **options: Any) -> Any:
    """A `field` for an array, which compares and hashes by value."""
    return field(check, repr=show, eq=_array_key, **options)
