"""The context in which symbolic code runs, and the mutable cells that it tracks."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any, NoReturn

import numpy as np

MAX_NODES = 600_000


class Untraceable(BaseException):
    """The code cannot be turned into a graph.

    It is no `Exception`, so that a user's ``except Exception`` cannot hide it.
    """

    def __init__(self, cause: str, remedy: str = "", where: str = "") -> None:
        super().__init__(cause, remedy, where)
        self.cause, self.remedy, self.where = cause, remedy, where

    def __str__(self) -> str:
        place = f"{self.where}: " if self.where else ""
        return f"{place}{self.cause}. {self.remedy}".strip()


class TooLarge(Untraceable):
    """The graph would be so large that whole-array NumPy is the better engine."""


class Cell:
    """A mutable tuple of scalars, which `cond` and `while_loop` carry along unasked."""

    __slots__ = ("value",)

    def __init__(self, *value: Any) -> None:
        self.value = value
        if trace := current():
            trace.cells.append(self)


class Trace:
    """What the symbolic runs for one solve share. With `expanding`, routines are spelt out."""

    def __init__(self, *, expanding: bool = False) -> None:
        self.expanding = expanding
        self.nodes: dict[tuple[Any, ...], Any] = {}
        self.calls: dict[tuple[Any, ...], Any] = {}
        self.cells: list[Cell] = []
        self.failures: dict[int, Any] = {}
        self.warnings: list[tuple[type[Warning], str]] = []
        self.decide: Any = None  # answers ``if`` on a traced value, inside `explore`
        self.refusal: Untraceable | None = None  # outlives a bare ``except:``
        self.loops = 0
        with activate(self):
            self.failure = Cell(False, 0.0)
            self.warned = Cell(np.uint64(0))

    def snapshot(self) -> list[tuple[Any, ...]]:
        return [cell.value for cell in self.cells]

    def restore(self, values: list[tuple[Any, ...]]) -> None:
        """Go back to a snapshot, forgetting the cells made since."""
        del self.cells[len(values) :]
        for cell, value in zip(self.cells, values, strict=True):
            cell.value = value


_CURRENT: ContextVar[Trace | None] = ContextVar("sdejump_trace", default=None)
current = _CURRENT.get


@contextlib.contextmanager
def activate(trace: Trace | None) -> Iterator[None]:
    """Make `trace` current; with `None`, run on plain numbers."""
    token = _CURRENT.set(trace)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def active() -> Trace:
    trace = current()
    if trace is None:
        raise Untraceable("a traced value was kept and used after its function had returned")
    return trace


def refuse(cause: str, remedy: str = "") -> NoReturn:
    """Give up tracing, in a way that the traced code cannot swallow."""
    error = Untraceable(cause, remedy)
    if trace := current():
        trace.refusal = error
    raise error
