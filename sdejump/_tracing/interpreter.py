"""Working a graph out in NumPy, at one point or at an array of points."""

from __future__ import annotations

from typing import Any

import numpy as np

from .primitives import BITS, PRIMITIVES, ROUTINES
from .symbols import HOOKS, Sym
from .trace import Untraceable
from .walking import needed

MAX_TURNS = 100_000


def interpret(nodes: list[Sym], values: dict[int, Any]) -> None:
    """Add the value of each of `nodes` to `values`, which holds the inputs, by serial."""
    with np.errstate(all="ignore"):
        _run(nodes, values)


def value_of(value: Any, values: dict[int, Any]) -> Any:
    return values[value.serial] if type(value) is Sym else value


def uniform_value(value: Any) -> Any:
    """What a node that depends on parameters alone comes to in this solve."""
    if type(value) is Sym and value.op == "parameter":
        return value.attr
    values: dict[int, Any] = {}
    interpret(needed([value]), values)
    return value_of(value, values)


def _run(nodes: list[Sym], values: dict[int, Any], again: Any = None) -> None:
    for position, node in enumerate(nodes):
        op = node.op
        if op == "input" or (op == "carry" and node.attr is again):
            continue
        args = [values[a.serial] if type(a) is Sym else a for a in node.args]
        if op in PRIMITIVES:
            result = PRIMITIVES[op].evaluate(*args)
        elif op in ("select", "branch"):
            result = _choose(node.kind, *args)
        elif op == "parameter":
            result = node.attr
        elif op == "lookup":
            result = node.attr.at(args[0])
        elif op == "item":
            result = args[0][node.attr]
        elif op in ("carry", "exit"):
            result = args[-1]
        elif op == "loop":
            first = node.args[0].serial
            _turn([n for n in nodes[:position] if n.serial >= first], node, values)
            result = None
        else:
            words = [np.uint64(a) if type(a) is int else a for a in args]
            result = ROUTINES[op].expand(*words)
        values[node.serial] = result


def _choose(kind: str, pred: Any, a: Any, b: Any) -> Any:
    if kind == BITS:
        a, b = np.asarray(a, np.uint64), np.asarray(b, np.uint64)
    return np.where(pred, a, b)[()]


def _turn(body: list[Sym], closed: Sym, values: dict[int, Any]) -> None:
    """Finish a loop whose body has been worked out once, on the first values."""
    loop = closed.attr
    carries = [node for node in body if node.op == "carry" and node.attr is loop]
    for _ in range(MAX_TURNS):
        go = values[closed.args[0].serial]
        if not np.any(go):
            return
        values.update(
            {
                c.serial: _choose(
                    c.kind, go, value_of(loop.updates[c.serial], values), values[c.serial]
                )
                for c in carries
            }
        )
        _run(body, values, again=loop)
    raise Untraceable(f"a loop did not end within {MAX_TURNS:,} turns when it was tried")


HOOKS["value"] = uniform_value
