"""Remembering a coefficient at the latest points, as a step asks for each part several times."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._tracing.calculus.jacobians import JacobianSum
from .._tracing.sparsity import Pattern
from .._tracing.trace import current

Sparse = tuple[Pattern, Any] | None


class _Visit:
    __slots__ = ("key", "row", "sparse", "value")

    def __init__(self, key: Any, row: Any) -> None:
        self.key, self.row = key, row
        self.value: Any = None
        self.sparse: tuple[Sparse] | None = None


class Visits:
    """``fn(t, y, row)`` and its Jacobian. A trace shares equal nodes, and so needs no memory.

    The arrays that it returns must not be changed.
    """

    def __init__(self, fn: Callable[..., Any], jacobian: JacobianSum) -> None:
        self._fn, self._jacobian = fn, jacobian
        self._latest = (_Visit(None, None),) * 2  # a node, and a look ahead from it

    def _visit(self, t: Any, y: Any, row: Any) -> _Visit:
        if current():
            return _Visit(None, row)
        key, latest = (t, y.tobytes()), self._latest
        for visit in latest:
            if visit.row is row and visit.key == key:  # each path has a row of its own
                return visit
        visit = _Visit(key, row)
        self._latest = (visit, latest[0])
        return visit

    def value(self, t: Any, y: Any, row: Any) -> Any:
        visit = self._visit(t, y, row)
        if visit.value is None:
            visit.value = self._fn(t, y, row)
        return visit.value

    def with_slopes(self, t: Any, y: Any, row: Any) -> tuple[Any, Sparse]:
        """The value and the Jacobian, or `None` in place of one that is too full to store."""
        visit = self._visit(t, y, row)
        if visit.value is None:
            visit.value = self._fn(t, y, row)
        if visit.sparse is None:
            visit.sparse = (self._jacobian.sparse((t, y, row), visit.value),)
        return visit.value, visit.sparse[0]

    def slopes(self, t: Any, y: Any, row: Any) -> Sparse:
        """The Jacobian alone."""
        visit = self._visit(t, y, row)
        if visit.sparse is None:
            visit.sparse = (self._jacobian.sparse((t, y, row), visit.value),)
        return visit.sparse[0]
