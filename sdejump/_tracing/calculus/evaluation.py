"""Working one graph out on plain numbers, many times over."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ..graph import key_of
from ..interpreter import interpret
from ..primitives import BOOL, FLOAT, PRIMITIVES
from ..symbols import Sym
from ..walking import needed

_WAVE_COST = 16  # a gather and a ufunc take about as long as this many scalar operations
_ON_SCALARS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "fabs": operator.abs,
    "lt": operator.lt,
    "le": operator.le,
    "eq": operator.eq,
    "ne": operator.ne,
    "and": operator.and_,
    "or": operator.or_,
    "lesser": lambda a, b: a if a < b else b,
    "greater": lambda a, b: a if b < a else b,
    "select": lambda pred, a, b: a if pred else b,
    "strong_mul": lambda direction, slope: direction * slope if direction else abs(direction),
}


def _operation(node: Sym) -> Callable[..., Any] | None:
    """The node's operation on arrays in which truth values are 0 and 1, if it has one."""
    if node.kind not in (FLOAT, BOOL):
        return None
    if node.op in ("select", "branch"):
        return np.where
    if node.op == "lookup":
        return node.attr.at  # type: ignore[no-any-return]
    primitive = PRIMITIVES.get(node.op)
    return primitive.evaluate if primitive and "u" not in primitive.operands else None


def evaluator(inputs: list[Sym], outputs: list[Any]) -> Callable[[Any], Any] | None:
    """A map from a flat array of the inputs to one of the outputs, unless there are loops or words.

    Nodes of one depth and operation form a wave, which is one call of a ufunc. A graph that came
    from whole-array code has few waves, however large it is. A narrow one is run node by node.
    """
    nodes = [node for node in needed(outputs) if node.op != "input"]
    fixed: dict[Any, Any] = {}
    interpret([node for node in nodes if node.uniform], fixed)
    waves: dict[tuple[int, Any], list[Sym]] = {}
    depths: dict[int, int] = {}
    for node in nodes:
        if not node.uniform:
            if (operation := _operation(node)) is None:
                return None
            below = max([depths.get(a.serial, 0) for a in node.args if type(a) is Sym])
            depths[node.serial] = below + 1
            waves.setdefault((below, operation), []).append(node)
    ordered = [waves[key] for key in sorted(waves, key=lambda key: key[0])]
    slots = {x.serial: k for k, x in enumerate([*inputs, *(n for wave in ordered for n in wave)])}
    start: list[Any] = [0.0] * len(slots)

    def slot(value: Any) -> int:
        if (key := key_of(value)) not in slots:
            slots[key] = len(start)
            start.append(np.asarray(fixed[key] if type(value) is Sym else value)[()])
        return slots[key]

    wide = len(depths) + len(inputs) + len(outputs) > _WAVE_COST * (len(ordered) + 1)
    results = [slot(output) for output in outputs]
    return (_by_waves if wide else _by_nodes)(ordered, slot, start, results)


def _by_waves(
    waves: list[list[Sym]], slot: Callable[[Any], int], start: list[Any], results: list[int]
) -> Callable[[Any], Any]:
    steps = [
        (
            _operation(wave[0]),
            slice(slot(wave[0]), slot(wave[-1]) + 1),
            np.array([[slot(a) for a in node.args] for node in wave]).T.copy(),
        )
        for wave in waves
    ]
    first, wanted = np.array(start, np.float64), np.array(results, np.intp)

    def run(inputs: Any) -> Any:
        values = first.copy()
        values[: len(inputs)] = inputs
        for operation, target, sources in steps:
            values[target] = operation(*values.take(sources))  # type: ignore[misc]
        return values.take(wanted)

    return run


def _by_nodes(
    waves: list[list[Sym]], slot: Callable[[Any], int], start: list[Any], results: list[int]
) -> Callable[[Any], Any]:
    steps: list[tuple[Any, ...]] = []
    for node in (node for wave in waves for node in wave):
        operation = _ON_SCALARS.get("select" if node.op == "branch" else node.op)
        sources = [*map(slot, node.args), None, None][:3]
        steps.append((operation or _operation(node), slot(node), *sources))

    def run(inputs: Any) -> Any:
        values = start.copy()
        values[: len(inputs)] = inputs
        for operation, target, a, b, c in steps:
            if b is None:
                values[target] = operation(values[a])
            elif c is None:
                values[target] = operation(values[a], values[b])
            else:
                values[target] = operation(values[a], values[b], values[c])
        return np.array([values[k] for k in results], np.float64)

    return run
