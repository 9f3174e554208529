"""Small operations for the library's own formulas, on plain and on traced values."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .control import cond
from .graph import apply, key_of, parameter, select
from .numpy_rules.ufuncs import elementwise, fold
from .primitives import PRIMITIVES
from .symbols import Sym, SymArray, entries_of, from_entries
from .trace import current


def primitive(op: str) -> Callable[..., Any]:
    """The primitive `op` as a function of scalars or arrays."""
    traced, plain = functools.partial(apply, op), PRIMITIVES[op].evaluate

    def function(*args: Any) -> Any:
        for arg in args:
            if type(arg) is Sym or type(arg) is SymArray:
                return elementwise(traced, *args)
        return plain(*args)

    return function


as_bits, as_float = primitive("as_bits"), primitive("as_float")
fma, muladd = primitive("fma"), primitive("muladd")
strong_mul = primitive("strong_mul")


def choose(pred: Any, a: Any, b: Any) -> Any:
    """`np.where`, but quick on scalars, which it leaves as scalars."""
    if isinstance(pred, np.ndarray) or (type(pred) is Sym and np.ndim(a) + np.ndim(b)):
        return np.where(pred, a, b)
    return select(pred, a, b)


def lesser(a: Any, b: Any) -> Any:
    """The smaller scalar in one instruction: `b` if either is NaN."""
    return select(a < b, a, b)


def greater(a: Any, b: Any) -> Any:
    """The larger scalar in one instruction: `b` if either is NaN."""
    return select(a > b, a, b)


def clip(x: Any, low: float, high: float) -> Any:
    """`x` between positive bounds; NaN passes. ``high / size`` is not divided out if size <= 1."""

    def bounded() -> Any:
        return lesser(high, greater(low, x))

    if type(x) is Sym and x.op == "div" and key_of(x.args[0]) == key_of(float(high)):
        size = x.args[1]
        small = size <= 1 if size.op == "fabs" else (size <= 1) & (size > 0)
        return cond(small, lambda: high, bounded)
    return bounded()


def root_near(x: Any, usual: float) -> Any:
    """The root of `x`, to rounding. Compiled code takes a tangent where `x` is all but `usual`."""
    if type(x) is not Sym or not usual > 0:
        return np.sqrt(x)
    centre = parameter(usual)
    root, gap = np.sqrt(centre), x - centre
    near = abs(gap) <= 2.0**-26 * centre
    return cond(near, lambda: muladd(gap, 0.5 / root, root), lambda: np.sqrt(x))


def known_finite(*values: Any) -> None:
    """Vouch that these are finite on any path that has not failed, so that zeros fold."""
    for value in values if current() else ():
        for entry in entries_of(value):
            if type(entry) is Sym:
                entry.finite = True


def negate(pred: Any) -> Any:
    """``not pred``, where ``~`` would go wrong on Python's own bool."""
    return ~pred if type(pred) is Sym else np.bool_(not pred)


def all_finite(values: Any) -> Any:
    return np.isfinite(values).all()


def sum_by(groups: Any, values: Any, count: int) -> Any:
    """The sum of the `values` in each of `count` groups; `groups` is a plain array of ints."""
    if type(values) is not SymArray:
        return np.bincount(groups, values, count).astype(np.float64, copy=False)
    members: list[list[Any]] = [[] for _ in range(count)]
    for group, value in zip(groups.tolist(), entries_of(values), strict=True):
        members[group].append(value)
    return from_entries([fold(functools.partial(apply, "add"), m or [0.0]) for m in members])
