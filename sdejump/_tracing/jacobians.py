"""Derivatives for both engines: exact where a function can be traced, by differences where not."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .failures import PathFailure
from .function import Function
from .rebinding import rebound
from .symbols import Sym, as_array, entries_of, from_entries
from .trace import Trace, Untraceable, activate, active, current
from .trees import unflatten

Indices = NDArray[np.intp]
_STEP = float(np.cbrt(np.finfo(float).eps))


def jvp(fn: Callable[[Any], Any], x: Any, v: Any) -> tuple[Any, Any]:
    if np.shape(x) != np.shape(v):
        raise ValueError(f"v must have the shape of x, {np.shape(x)}, but has {np.shape(v)}.")
    if current():
        return _traced_jvp(fn, as_array(x)[()], as_array(v)[()])
    x, v = np.array(x, np.float64)[()], np.array(v, np.float64)[()]
    value = np.asarray(fn(x.copy()), np.float64)[()]
    try:
        with activate(Trace()):
            stand_in = rebound(fn)
            exact = Function(lambda x, v: _traced_jvp(stand_in, x, v)[1], x, v)
    except (Untraceable, Exception):
        return value, difference(lambda x: np.asarray(fn(x), np.float64), x, v, 1.0)[()]
    return value, exact.evaluate(x, v)


def _traced_jvp(fn: Callable[[Any], Any], x: Any, v: Any) -> tuple[Any, Any]:
    graph = Function(lambda x: as_array(fn(x))[()], np.zeros(np.shape(x))[()])
    seeds = [{0: d} if type(d) is Sym or d != 0 else {} for d in entries_of(v)]
    value, tangents = graph.differentiate((x,), seeds)
    return value, unflatten(value, [tangent.get(0, 0.0) for tangent in tangents])


def difference(fn: Callable[[Any], Any], x: Any, v: Any, typical: Any) -> Any:
    """The derivative along `v` by a central difference, or a one-sided one at a domain's edge."""
    reach = np.max(np.abs(v) / np.maximum(np.abs(x), 1e-3 * typical), initial=0.0)
    if reach == 0:
        return np.zeros_like(fn(x))
    step = _STEP / reach
    ahead, behind = _tried(fn, x + step * v), _tried(fn, x - step * v)
    slope = (ahead - behind) / (2 * step)
    if np.isfinite(slope).all():
        return slope
    here = fn(x)
    one_sided = np.where(np.isfinite(ahead), ahead - here, here - behind) / step
    return np.where(np.isfinite(slope), slope, one_sided)


def _tried(fn: Callable[[Any], Any], x: Any) -> Any:
    """`fn` at a point that the path itself never visits, where failing is no error."""
    try:
        return fn(x)
    except (Exception, PathFailure):
        return np.float64("nan")


class Pattern(NamedTuple):
    """The places in a matrix that may be other than zero."""

    rows: Indices
    columns: Indices


class Jacobian:
    """The derivative in `y` of ``fn(t, y, row)``, whose `size` results lie flat.

    `fn` must work both on numbers and in the current trace, or raise `Untraceable` there.
    Nothing is worked out before it is needed.
    """

    def __init__(self, fn: Callable[..., Any], size: int, example: tuple[Any, Any, Any]) -> None:
        self._fn, self._size, self._example, self._trace = fn, size, example, active()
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
            try:
                graph = Function(self._fn, *self._example)
                derivative = Function(slopes, *self._example)
            except Untraceable as refusal:
                self.refusal, self._trace.refusal = refusal, None
                return None
        return Pattern(*np.array(places, np.intp).reshape(-1, 2).T), graph, derivative

    @property
    def graphs(self) -> tuple[Function, Function] | None:
        """The graphs of the function and of the Jacobian's entries, if it can be traced."""
        return self._exact and self._exact[1:]

    @functools.cached_property
    def pattern(self) -> Pattern:
        if self._exact:
            return self._exact[0]
        return Pattern(*np.indices((self._size, len(self._example[1]))).reshape(2, -1))

    def __call__(self, t: Any, y: Any, row: Any) -> Any:
        """The entries at the places of `pattern`."""
        if self._exact:
            derivative = self._exact[2]
            return derivative(t, y, row) if current() else derivative.evaluate(t, y, row)
        if current():
            assert self.refusal is not None
            raise self.refusal
        typical = np.where(self._example[1] == 0, 1.0, np.abs(self._example[1]))
        columns = [difference(lambda x: self._fn(t, x, row), y, v, typical) for v in np.eye(len(y))]
        return np.stack([np.broadcast_to(c, self._size) for c in columns], axis=1).ravel()
