"""Running a block once for each way through it, and merging what the ways did to its variables.

Twenty tests in a loop then take forty short runs, where whole runs would number a million.
"""

from __future__ import annotations

import functools
import itertools
import operator
import types
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..branching import NO_VALUE, Explorer, Outcome, adopt, merge
from ..graph import Group
from ..origins import OWN, origin_of_class, origin_of_file
from ..symbols import NUMBERS, Sym, SymArray, entries_of
from ..trace import active
from .ledger import ABSENT, Holder, holder_of, holder_of_cell
from .rebound_objects import ATOMS

if TYPE_CHECKING:
    from .rebinding import Rebinder


class _Apart(BaseException):
    """The ways cannot be joined here, so they stay apart until an outer block ends."""


class _Way(NamedTuple):
    result: Any
    changes: dict[Holder, Any]


def _local_holders(roots: list[Any], rebind: Rebinder) -> list[Holder]:
    """The variables, arrays and containers that this call has made and a block can reach."""
    holders, seen = [], set()
    while roots:
        value = roots.pop()
        kind = type(value)
        if kind in ATOMS or kind is Sym or id(value) in seen or rebind.knows(value):
            continue
        seen.add(id(value))
        if kind is types.CellType:
            holders.append(holder_of_cell(value, ""))
            roots.extend(holders[-1].initial)
        elif isinstance(value, np.ndarray):
            if value.flags.writeable:
                holders.append(holder_of(value, ""))
        elif kind in (list, dict, set):
            holders.append(holder_of(value, ""))
            roots.extend(holders[-1].initial)
        elif isinstance(value, tuple):
            roots.extend(value)
        elif kind is types.FunctionType:
            if origin_of_file(value.__code__.co_filename) != OWN:
                roots.extend([*(value.__closure__ or ()), *(value.__defaults__ or ())])
        elif not isinstance(value, np.generic | type) and origin_of_class(kind) != OWN:
            raise _Apart
    return holders


def _replaced(items: Any, parts: dict[int, Any], made: list[Any]) -> tuple[Any, ...]:
    items = list(items)
    for k, part in parts.items():
        items[k] = part(made)
    return tuple(items)


class _Block:
    def __init__(self, rebind: Rebinder, block: Callable[[], Any]) -> None:
        self.block, self.ledger = block, rebind.ledger
        self.start = self.ledger.state()
        kept = [x for content in self.start.values() if type(content) is tuple for x in content]
        self.own = _local_holders([block, *kept], rebind)

    def _holders(self) -> list[Holder]:
        return self.own + self.ledger.holders

    def _before(self, holder: Holder) -> Any:
        return self.start.get(holder, holder.initial)

    def put(self, changes: dict[Holder, Any]) -> None:
        """Go back to the start, and then make these changes."""
        for holder in self._holders():
            if not holder.holds(self._before(holder)):
                holder.write(self._before(holder))
        for holder, content in changes.items():
            holder.write(content)

    def run(self) -> _Way:
        self.put({})
        result = self.block()
        return _Way(result, {h: h.read() for h in self._holders() if not h.holds(self._before(h))})

    def join(self, pred: Sym, first: Outcome, second: Outcome, group: Group | None) -> Outcome:
        if first.value is NO_VALUE or second.value is NO_VALUE:
            survivor = second if first.value is NO_VALUE else first
            cells = merge(
                pred, Outcome(None, first.cells), Outcome(None, second.cells), group
            ).cells
            return survivor._replace(cells=cells)
        a, b = first.value, second.value
        pairs: list[tuple[Any, Any]] = []
        result = self._pair(a.result, b.result, pairs)
        changes = {}
        for holder in a.changes | b.changes:
            contents = (way.changes.get(holder, self._before(holder)) for way in (a, b))
            changes[holder] = self._pair(*contents, pairs)  # type: ignore[call-arg]
        left, right = [x for x, _ in pairs], [y for _, y in pairs]
        merged = merge(pred, Outcome(left, first.cells), Outcome(right, second.cells), group)
        made = merged.value
        way = _Way(result(made), {holder: build(made) for holder, build in changes.items()})
        return Outcome(way, merged.cells)

    def _pair(self, a: Any, b: Any, pairs: list[tuple[Any, Any]]) -> Callable[[list[Any]], Any]:
        """Add the scalars in which two values differ to `pairs`; return a maker of their merger."""
        if a is b or a is ABSENT or b is ABSENT:
            return lambda _: b if a is ABSENT else a
        if bool in (type(a), type(b)):
            raise _Apart  # a node acts as NumPy's truth values do, and Python's differ
        if isinstance(a, NUMBERS) and isinstance(b, NUMBERS):
            position = len(pairs)
            pairs.append((a, b))
            return lambda made: made[position]
        if type(a) is type(b) is tuple and len(a) == len(b):
            differing = itertools.compress(itertools.count(), map(operator.is_not, a, b))
            parts = {k: self._pair(a[k], b[k], pairs) for k in differing}
            return functools.partial(_replaced, a, parts)
        if not (self._is_fresh(a) and self._is_fresh(b) and a.shape == b.shape):
            raise _Apart
        entries = self._pair(tuple(entries_of(a)), tuple(entries_of(b)), pairs)

        def build(made: list[Any]) -> Any:
            array = np.fromiter(entries(made), object, a.size).reshape(a.shape).view(SymArray)
            array.flags.writeable = False  # a write would not reach other names for `a` or `b`
            return array

        return build

    def _is_fresh(self, array: Any) -> bool:
        """Whether this is an array of scalars that no earlier array shares its memory with."""
        if not isinstance(array, np.ndarray) or np.asarray(array).dtype != object:
            return False
        older = (np.asarray(h.owner) for h in self._holders() if isinstance(h.owner, np.ndarray))
        return not any(np.may_share_memory(np.asarray(array), other) for other in older)


def joined(rebind: Rebinder, block: Callable[[], Any]) -> Any:
    """Run `block` so that its caller sees no branch, where that is possible."""
    try:
        state = _Block(rebind, block)
    except _Apart:
        return block()
    try:
        outcome = Explorer(active(), state.run, (), state.join).everything()
    except _Apart:
        state.put({})
    else:
        way = adopt(outcome)
        state.put(way.changes)
        return way.result
    return block()
