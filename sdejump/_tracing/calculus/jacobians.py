"""Derivatives for both engines: exact where a function can be traced, by differences where not."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..failures import taking_notes
from ..function import MAX_TRACED_SIZE, Function, is_worth_tracing
from ..interpreter import interpret, value_of
from ..primitives import FLOAT
from ..scalars import sum_by
from ..sparsity import Indices, MatrixFree, Pattern, PerPattern, union
from ..symbols import Sym, as_array, entries_of, from_entries
from ..trace import TooLarge, Trace, Untraceable, activate, active, current
from ..trees import unflatten
from ..user_code.rebinding import rebound
from ..walking import needed
from .differences import Differences, Point, difference, spectral_radius, tried
from .duals import entrywise_slopes
from .evaluation import evaluator

__all__ = ["Indices", "Jacobian", "JacobianSum", "Pattern", "jvp"]

MAX_ENTRIES = 50_000  # of an exact Jacobian
_MAX_NODES, _MAX_WORK = 150_000, 1_000_000  # of its function, and of all the nodes' derivatives


def jvp(fn: Callable[[Any], Any], x: Any, v: Any) -> tuple[Any, Any]:
    if np.shape(x) != np.shape(v):
        raise ValueError(f"v must have the shape of x, {np.shape(x)}, but has {np.shape(v)}.")
    if current():
        return _traced_jvp(fn, as_array(x)[()], as_array(v)[()])
    x, v = np.array(x, np.float64)[()], np.array(v, np.float64)[()]
    value = np.array(fn(x.copy()), np.float64)[()]
    slope = _exact_slope(fn, x, v, value) if x.size <= MAX_TRACED_SIZE else None
    if slope is None:
        typical = np.maximum(np.abs(x), 1.0)
        slope = difference(lambda x: np.array(fn(x), np.float64), x, v, typical, value)
    return value, slope[()]


def _exact_slope(fn: Callable[[Any], Any], x: Any, v: Any, value: Any) -> Any:
    """The derivative from a trace, if there is one that agrees with `value`.

    No trace is kept for a later call, which would miss a change to a closure or a global.
    """
    try:
        with activate(Trace()), np.errstate(all="ignore"):
            entries = [e for part in _traced_jvp(rebound(fn), x, v) for e in entries_of(part)]
            values: dict[int, Any] = {}
            interpret(needed(entries), values)
            both = np.array([value_of(entry, values) for entry in entries], np.float64)
            traced, slope = both.reshape(2, *value.shape)
            wrong = np.abs(traced - value) > 1e-6 * np.max(np.abs(value), initial=0.0)
    except (Untraceable, Exception):
        return None
    return None if wrong.any() else slope


def _traced_jvp(fn: Callable[[Any], Any], x: Any, v: Any) -> tuple[Any, Any]:
    graph = Function(lambda x: as_array(fn(x))[()], np.zeros(np.shape(x))[()])
    seeds = [{0: d} if type(d) is Sym or d != 0 else {} for d in entries_of(v)]
    value, tangents = graph.differentiate((x,), seeds)
    return value, unflatten(value, [tangent.get(0, 0.0) for tangent in tangents])


def _check_size(graph: Function) -> None:
    """Refuse a derivative that is too large, at a small part of the cost of making it."""
    if len(graph.nodes) > _MAX_NODES:
        raise TooLarge(f"a function of {len(graph.nodes):,} operations is differentiated")
    reads, work = {x.serial: 1 << k for k, x in enumerate(entries_of(graph.arguments[1]))}, 0
    for node in graph.nodes:
        if node.kind == FLOAT and node.args:
            mask = 0
            for a in node.args:
                mask |= reads.get(a.serial, 0) if type(a) is Sym else 0
            reads[node.serial], work = mask, work + mask.bit_count()
    entries = sum(reads.get(x.serial, 0).bit_count() for x in graph.outputs if type(x) is Sym)
    if entries > MAX_ENTRIES or work > _MAX_WORK:
        raise TooLarge(f"a Jacobian has {entries:,} entries, which take {work:,} operations")


class Jacobian:
    """The derivative in `y` of ``fn(t, y, row)``, whose `size` results lie flat.

    `fn` must work both on numbers and in the current trace, or raise `Untraceable` there. It may
    be tried at `example` and at `others`. Nothing is worked out before it is needed.
    """

    def __init__(self, fn: Callable[..., Any], size: int, example: Point, *others: Point) -> None:
        self._fn, self._points, self._trace = fn, (example, *others), active()
        self.size, self._width = size, len(example[1])
        self.refusal: Untraceable | None = None

    @functools.cached_property
    def _exact(self) -> tuple[Pattern, Function, Function] | None:
        places: list[tuple[int, int]] = []

        def slopes(t: Any, y: Any, row: Any) -> Any:
            seeds = [{}, *({k: 1.0} for k in range(len(y)))]
            tangents = graph.differentiate((t, y, row), seeds)[1]
            places.extend((r, k) for r, tangent in enumerate(tangents) for k in sorted(tangent))
            return from_entries([tangents[r][k] for r, k in places])

        with activate(self._trace):
            earlier = self._trace.refusal
            try:
                if not is_worth_tracing(self._width, self.size):
                    raise TooLarge(f"the state has {self._width:,} entries")
                graph = Function(self._fn, *self._points[0])
                if self.size > 1:
                    _check_size(graph)
                derivative = Function(slopes, *self._points[0])
            except Untraceable as refusal:
                self.refusal, self._trace.refusal = refusal, earlier
                return None
        return Pattern(*np.array(places, np.intp).reshape(-1, 2).T.copy()), graph, derivative

    @functools.cached_property
    def _evaluate(self) -> Callable[[Any], Any]:
        assert self._exact
        derivative = self._exact[2]
        quick = evaluator(derivative.inputs, derivative.outputs)
        return quick or (lambda x: np.array(derivative.interpret(list(x))[0], np.float64))

    @functools.cached_property
    def differences(self) -> Differences:
        return Differences(self._fn, self.size, self._points)

    @property
    def graphs(self) -> tuple[Function, Function] | None:
        """The graphs of the function and of the Jacobian's entries, if it can be traced."""
        return self._exact and self._exact[1:]

    def sparse(self, point: Point, here: Any = None) -> tuple[Pattern, Any] | None:
        """The places and the values of the entries, or `None` if there are too many to work out.

        The pattern of a function with no graph may grow from call to call. `here` is the
        function's value, if that is at hand.
        """
        if exact := self._exact:
            t, y, row = point
            if current():
                return exact[0], exact[2](t, y, row)
            return exact[0], self._evaluate(np.concatenate(((t,), y, row)))
        if current():
            assert self.refusal is not None
            raise self.refusal
        found = self._by_duals(point, here) if self._is_entrywise else None
        return found or self.differences.sparse(point, here)

    @functools.cached_property
    def _is_entrywise(self) -> bool:
        if not self.size == self._width > MAX_TRACED_SIZE:
            return False
        with taking_notes(), np.errstate(all="ignore"):
            return bool(self._by_duals(self._points[0]))

    @functools.cached_property
    def _diagonals(self) -> dict[int, Pattern]:
        return {size: Pattern(np.arange(size), np.arange(size)) for size in (0, self.size)}

    def _by_duals(self, point: Point, here: Any = None) -> tuple[Pattern, Any] | None:
        t, y, row = point
        here = tried(lambda x: self._fn(t, x, row), self.size, y) if here is None else here
        slopes = entrywise_slopes(lambda x: self._fn(t, x, row), y, here)
        return None if slopes is None else (self._diagonals[len(slopes)], slopes)

    def at(self, t: Any, y: Any, row: Any) -> tuple[Pattern, Any]:
        """The places and the values of the entries, however many there are."""
        return self.sparse((t, y, row)) or self.differences.dense((t, y, row))

    @functools.cached_property
    def pattern(self) -> Pattern:
        """Places that are sure to hold every entry: all of them, if there is no graph."""
        return self._exact[0] if self._exact else Pattern.full(self.size, self._width)

    def __call__(self, t: Any, y: Any, row: Any) -> Any:
        """The entries at the places of `pattern`."""
        (rows, columns), values = self.at(t, y, row)
        if self._exact:
            return values
        return sum_by(rows * self._width + columns, values, self.size * self._width)

    def matrix_free(self, point: Point) -> tuple[MatrixFree, Any]:
        """A square Jacobian as its spectral radius, on the diagonal, times a linear map."""
        product, scale = self.differences.operator(point)
        radius, diagonal = spectral_radius(product, scale), np.arange(self.size)
        factor = radius if 0 < radius < np.inf else 1e-100
        pattern = MatrixFree(diagonal, diagonal)
        pattern.product = lambda v: product(v) / factor
        return pattern, np.full(self.size, factor if radius == 0 else radius)


class JacobianSum:
    """The Jacobian of `whole`, from those of parts that add to it, each from some first row on.

    The parts that can be traced then keep their exact derivatives beside those that cannot.
    """

    def __init__(self, whole: Jacobian, parts: Sequence[tuple[Jacobian, int]], width: int) -> None:
        self.whole, self._parts, self._width = whole, parts, width
        self._union = PerPattern(self._join)

    def _join(self, *patterns: Pattern) -> tuple[Pattern, Indices]:
        pairs = zip(patterns, self._parts, strict=True)
        return union([Pattern(p.rows + first, p.columns) for p, (_, first) in pairs], self._width)

    def sparse(self, point: Point, here: Any = None) -> tuple[Pattern, Any] | None:
        """As `Jacobian.sparse`."""
        if not self._parts:
            return self.whole.sparse(point, here)
        found = []
        for part, _ in self._parts:
            if (entries := part.sparse(point)) is None:
                return None
            found.append(entries)
        pattern, places = self._union(*(pattern for pattern, _ in found))
        return pattern, sum_by(places, np.concatenate([x for _, x in found]), len(pattern.rows))

    def __call__(self, t: Any, y: Any, row: Any) -> Any:
        """The entries; or, if there are too many, the derivative along `y`."""
        if found := self.sparse((t, y, row)):
            return found[1]
        return self.whole.differences.along((t, y, row), y, None)
