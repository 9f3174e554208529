"""Comparing a graph with the function that it was traced from, and with another trace of it."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..control import Loop
from ..failures import PathFailure, taking_notes
from ..function import Function
from ..graph import Group, Table
from ..interpreter import interpret, value_of
from ..primitives import FLOAT
from ..symbols import Sym
from ..trace import activate, refuse
from ..trees import flatten

Answer = list[Any] | BaseException  # the scalars of a result, or what was raised in its place
_SHAKES = 8
_EXACT = frozenset({"select", "branch", "carry", "exit", "neg", "fabs", "parameter", "lookup"})
_REMEDY = "Make the result depend on the arguments alone, and keep to arrays of float64."


def answers_at(call: Callable[..., Any], probes: Sequence[Any], *, sure: bool) -> list[Answer]:
    """Call the real function. Only at points that are `sure` to be reached may it raise."""
    answers: list[Answer] = []
    with activate(None), taking_notes(), np.errstate(all="ignore"):
        for probe in probes:
            try:
                result = call(*[x.copy() if isinstance(x, np.ndarray) else x for x in probe])
                answers.append(_scalars([result]))
            except PathFailure as failure:
                answers.append(failure)
            except Exception as error:
                if sure:
                    raise
                answers.append(error)
    return answers


def _scalars(parts: Sequence[Any]) -> list[Any]:
    """What `flatten` finds, but quick on floats and their arrays."""
    scalars = []
    for part in parts:
        if isinstance(part, float):
            scalars.append(part)
        elif type(part) is np.ndarray and part.dtype == np.float64:
            scalars += part.ravel().tolist()
        else:
            scalars += flatten(part)[0]
    return scalars


def check_agreement(graph: Function, probes: Sequence[Any], answers: list[Answer]) -> None:
    """Refuse unless the graph gives these answers at these points, to rounding."""
    points = [_scalars(probe) for probe in probes]
    outputs, (failed, *_) = graph.interpret([np.array(x) for x in zip(*points, strict=True)])
    table = np.empty((len(outputs) + 1, len(points)))
    for row, output in enumerate([*outputs, failed]):
        table[row] = output
    for point, answer, (*got, fails) in zip(points, answers, table.T.tolist(), strict=True):
        if isinstance(answer, BaseException):
            # Python's own floats raise where NumPy's give NaN or infinity. Either ends the path.
            if not fails and np.isfinite(got).all():
                refuse(f"the function raises {answer!r} where its trace does not", _REMEDY)
        elif fails or len(got) != len(answer):
            refuse("the trace fails where the function itself does not", _REMEDY)
        elif got != answer and not all(map(_is_close, got, answer)):
            _check_rounding(graph, point, np.array(got), np.array(answer, np.float64))


def _is_close(got: float, wanted: Any) -> bool:
    return abs(got - float(wanted)) <= 1e-13 * min(abs(got), 1e300)


class _Shaken(dict[int, Any]):
    """The values of nodes, each moved by a few roundings as it is stored."""

    def __init__(self, nodes: list[Sym]) -> None:
        self._inexact = {n.serial for n in nodes if n.kind == FLOAT and n.op not in _EXACT}
        factors = 1 + 1e-15 * np.random.default_rng(0).standard_normal((61, _SHAKES))
        self._factors = itertools.cycle(factors)

    def __setitem__(self, serial: int, value: Any) -> None:
        if serial in self._inexact:
            is_count = (value == np.rint(value)) & (np.abs(value) < 2**31)
            value = np.where(is_count, value, value * next(self._factors))
        super().__setitem__(serial, value)


def _check_rounding(graph: Function, point: list[Any], got: Any, wanted: Any) -> None:
    """Allow for what rounding can do here, which cancellation may make far more than an ulp."""
    values = _Shaken(graph.nodes)
    with np.errstate(all="ignore"):
        for node, value in zip(graph.inputs, point, strict=True):
            values[node.serial] = value
        interpret(graph.nodes, values)
        shaken = np.array([value_of(x, values) + np.zeros(_SHAKES) for x in graph.outputs])
        spread = np.max(np.abs(shaken - got[:, None]), axis=1)
        largest = np.max(np.abs(wanted), initial=0, where=np.isfinite(wanted))
        allowed = 100 * np.nan_to_num(spread) + 1e-11 * np.abs(got) + 1e-14 * largest
        close = np.abs(got - wanted) <= allowed
    agree = np.where(np.isfinite(got), close, ~np.isfinite(wanted))
    if not agree.all():
        k = int(np.argmin(agree))
        refuse(f"the function gives {wanted[k]} where its trace gives {got[k]}", _REMEDY)


def same_graph(first: Function, second: Function) -> bool:
    """Whether two traces of a function do the same. They may share their last argument, the row."""
    numbers: dict[Any, int] = {}
    start = len(first.inputs) - len(flatten(first.arguments[-1])[0])
    row = dict(list(enumerate(first.inputs))[start:])
    return _numbered(first, row, numbers) == _numbered(second, row, numbers)


def _numbered(graph: Function, row: dict[int, Sym], numbers: dict[Any, int]) -> list[Any]:
    """A number for each output, which is equal for equal expressions."""
    known: dict[int, Any] = {
        node.serial: ("input", k) for k, node in [*enumerate(graph.inputs), *row.items()]
    }

    def name(x: Any) -> Any:
        return known.get(x.serial) if type(x) is Sym else float(x).hex()

    for node in graph.nodes:
        detail: Any = node.attr
        if node.op == "input":
            known.setdefault(node.serial, ("kept from another call", node.serial))
            continue
        if isinstance(detail, Table):
            detail = detail.values.tobytes()
        elif isinstance(detail, Group):
            detail = None
        elif node.op == "loop":
            used = [carry for carry in detail.carries if carry.serial in known]
            detail = tuple(name(detail.updates[carry.serial]) for carry in used)
        elif isinstance(detail, Loop):
            detail = [carry.serial for carry in detail.carries].index(node.serial)
        elif node.op == "parameter":
            detail = repr(detail)
        operands = [name(x) if type(x) is Sym else repr(x) for x in node.args]
        known[node.serial] = numbers.setdefault((node.op, detail, *operands), len(numbers))
    return [name(x) for x in (*graph.outputs, *graph.effects)]
