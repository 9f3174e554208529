"""Constructors of nodes. They share equal nodes and fold what is known while tracing."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .primitives import ALL_BITS, BITS, BOOL, FLOAT, PRIMITIVES, ROUTINES, TUPLE, Routine
from .symbols import Sym, kind_of
from .trace import MAX_NODES, TooLarge, active, refuse

_KEEP_FINITE = frozenset(
    {"add", "sub", "mul", "neg", "fabs", "floor", "ceil", "trunc", "rint", "copysign"}
    | {"sin", "cos", "tanh", "arctan", "erf", "erfc", "cbrt"}
)


def key_of(value: Any) -> Any:
    """What identifies an operand. Text keeps constants apart from serials, and -0.0 from 0.0."""
    return value.serial if type(value) is Sym else repr(value)


def is_finite(value: Any) -> bool:
    return value.finite if type(value) is Sym else math.isfinite(value)


def node(op: str, kind: str, args: tuple[Any, ...], attr: Any = None, finite: bool = False) -> Sym:
    """The one node with this operation, these operands and this hashable `attr`."""
    nodes = active().nodes
    key = (op, attr, *[a.serial if type(a) is Sym else repr(a) for a in args])
    found: Sym | None = nodes.get(key)
    if found is None:
        if len(nodes) > MAX_NODES:
            raise TooLarge(f"the trace grew past {MAX_NODES:,} operations")
        uniform = True
        for a in args:
            if type(a) is Sym and not a.uniform:
                uniform = False
        found = nodes[key] = Sym(op, kind, args, attr, finite, uniform)
    return found


def placeholder(kind: str = FLOAT, *, finite: bool = False) -> Sym:
    return Sym("input", kind, finite=finite)


def parameter(value: Any, kind: str = FLOAT) -> Sym:
    """A run-time input: a number on whose value the graph's shape does not depend."""
    value = convert(value, kind)
    return Sym("parameter", kind, attr=value, finite=math.isfinite(value), uniform=True)


def convert(value: Any, kind: str) -> Any:
    """`value` as an operand of this kind: a node, or a plain Python constant."""
    if type(value) is Sym:
        if value.kind == kind:
            return value
        if (value.kind, kind) == (BOOL, FLOAT):
            return select(value, 1.0, 0.0)
        if (value.kind, kind) == (FLOAT, BOOL):
            return apply("ne", value, 0.0)
        refuse("bitwise operations work on comparisons only", "Use arithmetic, or np.where.")
    if kind == FLOAT:
        if type(value) is float:
            return value
        if isinstance(value, complex | np.complexfloating):
            refuse("a complex number appeared", "Split it into its real and imaginary parts.")
        if isinstance(value, str | bytes):
            refuse(f"the text {value!r} appeared where a number belongs")
        return float(value)
    if kind == BITS:
        return int(value) & ALL_BITS
    return bool(value) if kind == BOOL else value


def apply(op: str, *operands: Any) -> Any:
    """The primitive `op` on scalars, which may be nodes or numbers."""
    kinds, result, evaluate = PRIMITIVES[op]
    args = [
        a if type(a) is Sym and a.kind == k else convert(a, k)
        for a, k in zip(operands, kinds, strict=True)
    ]
    if Sym not in map(type, args):
        with np.errstate(all="ignore"):
            return evaluate(*args)
    if (fold := _FOLDS.get(op)) and (folded := fold(*args)) is not None:
        return folded
    if op in ROUTINES and active().expanding:
        return ROUTINES[op].expand(*(a if type(a) is Sym else _opaque(a) for a in args))
    return node(op, result, tuple(args), None, op in _KEEP_FINITE and all(map(is_finite, args)))


def _opaque(constant: Any) -> Sym:
    """A constant as a node, for a routine that expects nodes."""
    return node("as_float", FLOAT, (int(np.float64(constant).view(np.uint64)),))


def common_kind(a: Any, b: Any) -> str:
    first, second = kind_of(a), kind_of(b)
    if first == second:
        return first
    return BITS if BITS in (first, second) else FLOAT


def select(pred: Any, a: Any, b: Any) -> Any:
    """`a` where `pred` holds and `b` elsewhere, with both worked out."""
    if type(pred) is not Sym:
        return a if pred else b
    if a is b:
        return a
    pred, kind = convert(pred, BOOL), common_kind(a, b)
    first, second = convert(a, kind), convert(b, kind)
    if key_of(first) == key_of(second):
        return a
    if kind == BOOL:
        return apply("or", apply("and", pred, first), apply("and", apply("not", pred), second))
    return node("select", kind, (pred, first, second), None, is_finite(first) and is_finite(second))


class Group:
    """Marks the results of one `cond`, whose sides run only if some lane needs them."""

    def __init__(self, rare: bool = False) -> None:
        self.rare = rare


def branch(group: Group, pred: Any, pairs: list[tuple[Any, Any]]) -> list[Any]:
    """`select` on each pair. The nodes are made in one run, so that nothing comes between them."""
    if type(pred) is not Sym:
        return [a if pred else b for a, b in pairs]
    merged: list[Any] = []
    pending = []
    for a, b in pairs:
        if a is not b:
            kind = common_kind(a, b)
            first, second = convert(a, kind), convert(b, kind)
            if key_of(first) != key_of(second):
                pending.append((len(merged), kind, first, second))
        merged.append(a)
    for position, kind, a, b in pending:
        finite = kind == FLOAT and is_finite(a) and is_finite(b)
        merged[position] = Sym("branch", kind, (pred, a, b), group, finite)
    return merged


class Table:
    """A flat array that compiled code reads at run time."""

    def __init__(self, values: Any) -> None:
        self.values = np.array(values, np.float64).ravel()
        if not self.values.size:
            raise IndexError("cannot look up an entry of an empty table")

    def at(self, index: Any) -> Any:
        """The entry at `index`, which is rounded down and clipped to the table; NaN counts as 0."""
        if type(index) is Sym:
            return node("lookup", FLOAT, (convert(index, FLOAT),), self)
        return self.values[np.fmin(np.fmax(index, 0), self.values.size - 1).astype(np.intp)]


def call(name: str, *operands: Any) -> Sym:
    """The node for all the results of a routine; `item` picks one."""
    return node(name, TUPLE, tuple(map(convert, operands, ROUTINES[name].operands)))


def item(results: Sym, position: int, finite: bool = False) -> Sym:
    return node("item", ROUTINES[results.op].results[position], (results,), position, finite)


def routine(operands: str, results: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Keep a branch-free function of scalars out of traces, which keeps them quick.

    It must return a tuple, whose floats are finite, and work on NumPy arrays too.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        name = function.__name__
        ROUTINES[name] = Routine(operands, results, function)

        @functools.wraps(function)
        def wrapper(*args: Any) -> Any:
            if Sym not in map(type, args) or active().expanding:
                return function(*args)
            whole = call(name, *args)
            return tuple(item(whole, k, finite=True) for k in range(len(results)))

        return wrapper

    return decorate


def _is(value: Any, constant: float) -> bool:
    return type(value) is not Sym and bool(value == constant)


def _fold_add(a: Any, b: Any) -> Any:
    return b if _is(a, 0) else a if _is(b, 0) else None


def _fold_mul(a: Any, b: Any) -> Any:
    if type(a) is Sym:
        a, b = b, a
    if type(a) is Sym:
        return None
    if a == 0 and b.finite:
        return np.float64(0)
    return b if a == 1 else apply("neg", b) if a == -1 else None


def _fold_strong_mul(direction: Any, slope: Any) -> Any:
    if _is(direction, 0) or _is(slope, 0):
        return np.float64(0)
    plain = type(direction) is not Sym or is_finite(slope)
    return apply("mul", direction, slope) if plain else None


def _fold_div(a: Any, b: Any) -> Any:
    # Only these reciprocals: they are exact, and no step size is likely to equal one.
    return apply("mul", a, 1 / b) if type(b) is not Sym and b in (1, -1, 2, 4) else None


def _fold_logic(absorbing: bool) -> Callable[[Any, Any], Any]:
    def fold(a: Any, b: Any) -> Any:
        if type(a) is Sym:
            a, b = b, a
        if type(a) is Sym:
            return a if a is b else None
        return np.bool_(absorbing) if a == absorbing else b

    return fold


def _fold_involution(op: str) -> Callable[[Any], Any]:
    return lambda a: a.args[0] if a.op == op else None


_FOLDS: dict[str, Callable[..., Any]] = {
    "add": _fold_add,
    "sub": lambda a, b: a if _is(b, 0) else None,
    "mul": _fold_mul,
    "strong_mul": _fold_strong_mul,
    "div": _fold_div,
    "neg": _fold_involution("neg"),
    "not": _fold_involution("not"),
    "and": _fold_logic(False),
    "or": _fold_logic(True),
    "iand": lambda a, b: a if _is(b, ALL_BITS) else None,
    "ior": _fold_add,
}
