"""The mutable things that stand-ins hold, so that changes to them can be seen and undone."""

from __future__ import annotations

import collections
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..symbols import Sym, entries_of

ABSENT = object()  # an attribute or a variable that has no value


class Holder:
    """Something mutable, whose content is read and written as a flat sequence."""

    def __init__(
        self, owner: Any, label: str, read: Callable[[], Sequence[Any]], write: Callable[[Any], Any]
    ) -> None:
        self.owner, self.label, self.read, self.write = owner, label, read, write
        self.initial: Any = read()

    def holds(self, content: Any) -> bool:
        now = self.read()
        if isinstance(now, np.ndarray):
            return bool(now.tobytes() == content.tobytes())  # of an object array: its addresses
        return len(now) == len(content) and all(map(operator.is_, now, content))


State = dict[Holder, Any]  # the content of each holder that is not as it first was


def holder_of(value: Any, label: str) -> Holder:
    """The holder for an array, a dict, a list, a deque or a set."""
    if isinstance(value, np.ndarray):
        plain: Any = np.ndarray.view(value, np.ndarray)
        return Holder(value, label, plain.copy, lambda content: np.copyto(plain, content))
    if isinstance(value, dict):
        kind: Any = collections.OrderedDict if isinstance(value, collections.OrderedDict) else dict

        def refill_dict(content: Any) -> None:
            half = len(content) // 2
            kind.clear(value)
            for key, item in zip(content[:half], content[half:], strict=True):
                kind.__setitem__(value, key, item)

        return Holder(value, label, lambda: (*kind.keys(value), *kind.values(value)), refill_dict)

    def refill(content: Any) -> None:
        value.clear()
        (value.update if isinstance(value, set) else value.extend)(content)

    return Holder(value, label, lambda: tuple(value), refill)


def holder_of_cell(cell: Any, label: str) -> Holder:
    def read() -> tuple[Any]:
        try:
            return (cell.cell_contents,)
        except ValueError:
            return (ABSENT,)

    def write(content: Any) -> None:
        cell.cell_contents = content[0]
        if content[0] is ABSENT:
            del cell.cell_contents

    return Holder(cell, label, read, write)


class Ledger:
    def __init__(self) -> None:
        self.holders: list[Holder] = []

    def state(self) -> State:
        return {h: h.read() for h in self.holders if not h.holds(h.initial)}

    def restore(self, state: State) -> None:
        for holder in self.holders:
            content = state.get(holder, holder.initial)
            if not holder.holds(content):
                holder.write(content)


def outline(value: Any) -> Any:
    """A hashable account of a value, in which all that differs from call to call looks alike."""
    if type(value) is Sym:
        return ("node", value.serial if value.uniform else None)
    if isinstance(value, float | int | str | np.generic):
        return repr(value)
    if isinstance(value, np.ndarray):
        return (value.shape, *map(outline, entries_of(value)))
    if isinstance(value, dict):
        return tuple((outline(key), outline(item)) for key, item in dict.items(value))
    if isinstance(value, list | tuple | set | collections.deque):
        return tuple(map(outline, value))
    return id(value)


def label_of(state: State) -> str:
    """Words for the first thing that has changed."""
    holder, content = next(iter(state.items()))
    if "{}" not in holder.label:
        return holder.label
    before, after = (
        dict(zip(c[: len(c) // 2], c[len(c) // 2 :], strict=True))
        for c in (holder.initial, content)
    )
    names = [k for k in {**before, **after} if before.get(k, ABSENT) is not after.get(k, ABSENT)]
    return holder.label.replace("{}", str(names[0]) if names else "?")
