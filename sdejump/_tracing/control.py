"""Branches, loops and recovery from failure, alike on plain numbers and in a trace."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from .branching import Outcome, adopt, explore, merge, outcome_of
from .failures import Failure, PathFailure, merge_effects, note_failure
from .graph import Group, apply, convert
from .primitives import BOOL, FLOAT, TUPLE
from .symbols import Sym, entries_of, kind_of
from .trace import Trace, current, refuse
from .trees import flatten, unflatten

T = TypeVar("T")


def truth(pred: Any) -> Any:
    """A condition as one scalar; an array of one entry will do."""
    if isinstance(pred, np.ndarray):
        if pred.size != 1:
            raise ValueError(
                f"pred must be one truth value, but has shape {pred.shape}. "
                "Reduce it with np.any or np.all, or choose entry by entry with np.where."
            )
        pred = entries_of(pred)[0]
    return convert(pred, BOOL)


def cond(
    pred: Any,
    if_true: Callable[..., T],
    if_false: Callable[..., T],
    *operands: Any,
    rare: bool = False,
) -> T:
    """Call one of two functions. With `rare`, even a cheap `if_true` is skipped when unneeded."""
    if type(pred) is not np.bool_:
        pred = truth(pred)
    if type(pred) is not Sym:
        return if_true(*operands) if pred else if_false(*operands)
    first, second = outcome_of(if_true, *operands), outcome_of(if_false, *operands)
    return adopt(merge(pred, first, second, Group(rare)))  # type: ignore[no-any-return]


def when(pred: Any, update: Callable[[T], T], value: T, *, rare: bool = False) -> T:
    """`update(value)` where `pred` holds, and `value` elsewhere."""
    return cond(pred, update, lambda same: same, value, rare=rare)


class Loop:
    """Ties together the nodes of one loop. Its first carried value says whether to go on.

    A ``carry`` node has the first value as its operand, and is a key of `updates`. The ``loop``
    node follows the body, and an ``exit`` node reads a carried value after it.
    """

    def __init__(self, main: bool = False, rare: bool = False) -> None:
        self.main, self.rare = main, rare
        self.carries: list[Sym] = []
        self.updates: dict[int, Any] = {}

    def carry(self, first: Any, kind: str) -> Sym:
        self.carries.append(Sym("carry", kind, (convert(first, kind),), self))
        return self.carries[-1]

    def update(self, carry: Sym, value: Any) -> None:
        if (carry.kind, kind_of(value)) == (BOOL, FLOAT):
            refuse("a loop turns a truth value into a number", "Start it from a number.")
        self.updates[carry.serial] = convert(value, carry.kind)

    def close(self) -> Sym:
        return Sym("loop", TUPLE, (self.carries[0],), self)

    def exit(self, closed: Sym, carry: Sym) -> Sym:
        return Sym("exit", carry.kind, (closed, carry))


def while_loop(
    go_on: Callable[[T], Any],
    body: Callable[[T], T],
    init: T,
    *,
    main: bool = False,
    rare: bool = False,
) -> T:
    """Apply `body` while `go_on` holds.

    An engine may swap paths between turns of a `main` loop. A `rare` one seldom turns at all.
    """
    trace = current()
    if trace is None:
        while go_on(init):
            init = body(init)
        return init
    trace.loops += 1
    loop = Loop(main, rare)
    firsts, outline = flatten(init)
    go = loop.carry(_goes_on(trace, go_on, init), BOOL)
    carried = [loop.carry(first, kind_of(first)) for first in firsts]
    before = trace.snapshot()
    # A path that has failed leaves the loop, so every turn starts with no failure.
    inside: list[tuple[Any, ...]] = [
        (False, 0.0) if cell is trace.failure else tuple(loop.carry(v, kind_of(v)) for v in value)
        for cell, value in zip(trace.cells, before, strict=True)
    ]
    trace.restore(inside)
    result = explore(body, unflatten(init, carried))
    lasts, other = flatten(result)
    if other != outline:
        refuse(
            f"a loop's body turns a value of the form {outline} into one of the form {other}",
            "Return the shapes that the loop started with.",
        )
    loop.update(go, _goes_on(trace, go_on, result))
    after = trace.snapshot()[: len(before)]
    for k, cell in enumerate(trace.cells[: len(before)]):
        if cell is trace.failure and after[k] is not inside[k]:
            inside[k] = (loop.carry(False, BOOL), loop.carry(0.0, FLOAT))
    changed = [k for k in range(len(before)) if after[k] is not inside[k]]
    for carry in loop.carries[1:]:
        loop.update(carry, carry)
    for carry, last in zip(carried, lasts, strict=True):
        loop.update(carry, last)
    for k in changed:
        for carry, last in zip(inside[k], after[k], strict=True):
            loop.update(carry, last)
    closed = loop.close()
    trace.restore(before)
    for k in changed:
        value = tuple(loop.exit(closed, carry) for carry in inside[k])
        if trace.cells[k] is trace.failure:
            merge_effects(value[0], value[1], 0)
        else:
            trace.cells[k].value = value
    exits = [
        first if last is carry else loop.exit(closed, carry)
        for first, carry, last in zip(firsts, carried, lasts, strict=True)
    ]
    return unflatten(init, exits)  # type: ignore[no-any-return]


def _goes_on(trace: Trace, go_on: Callable[[T], Any], value: T) -> Any:
    wanted = explore(lambda v: truth(go_on(v)), value)
    return apply("and", wanted, apply("not", trace.failure.value[0]))


def attempt(update: Callable[[T], T], value: T, recover: Callable[[T, Any], T]) -> T:
    """`update(value)`, or where that fails, `recover(value, code)` with the failure's code."""
    trace = current()
    if trace is None:
        try:
            return update(value)
        except PathFailure as stop:
            return recover(value, note_failure(stop.failure))
        except Exception as error:
            return recover(value, note_failure(Failure.from_exception(error)))
    outer, trace.failure.value = trace.failure.value, (False, 0.0)
    result = explore(update, value)
    failed, code = trace.snapshot()[trace.cells.index(trace.failure)]
    trace.failure.value = outer
    if type(failed) is not Sym:
        return recover(value, code) if failed else result
    kept = Outcome(result, trace.snapshot())
    merged = merge(failed, outcome_of(recover, value, code), kept, Group(rare=True))
    return adopt(merged)  # type: ignore[no-any-return]


class Lazy(Generic[T]):
    """A value worked out on first use, as if at its creation. It must own the cells it changes."""

    def __init__(self, compute: Callable[[], T]) -> None:
        self._compute = compute
        self._result: tuple[T] | None = None
        self._trace = current()
        self._start = [(c, c.value) for c in self._trace.cells] if self._trace else []
        self._changes: list[tuple[Any, Any]] = []

    def __call__(self) -> T:
        if self._result is None:
            self._result = (self._compute() if self._trace is None else self._traced(self._trace),)
        # Each branch that reads the value must move the cells on, not only the first one traced.
        for cell, value in self._changes:
            cell.value = value
        return self._result[0]

    def _traced(self, trace: Trace) -> T:
        now = [(cell, cell.value) for cell in trace.cells]
        for cell, value in self._start:
            cell.value = value
        result: T = explore(self._compute)
        self._changes = [(c, c.value) for c, value in self._start if c.value is not value]
        for cell, value in now:
            if cell is not trace.failure or all(c is not cell for c, _ in self._changes):
                cell.value = value
        return result
