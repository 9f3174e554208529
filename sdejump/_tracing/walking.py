"""Listing the nodes that a result needs, and building them again on other inputs."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .control import Loop
from .graph import Group, apply, branch, call, item, node, select
from .primitives import BITS, PRIMITIVES, ROUTINES
from .symbols import Sym


def needed(outputs: Iterable[Any], since: int = 0) -> list[Sym]:
    """The nodes that `outputs` depend on, oldest first, leaving out those older than `since`."""
    seen: dict[int, Sym] = {}
    stack = list(outputs)
    while stack:
        top = stack.pop()
        if type(top) is Sym and top.serial not in seen and top.serial >= since:
            seen[top.serial] = top
            stack.extend(top.args)
            if top.op == "carry":
                stack.append(top.attr.updates.get(top.serial))
    return [seen[serial] for serial in sorted(seen)]


class Rebuilder:
    """Builds nodes again, in order, with `values` (by serial) in place of the old ones."""

    def __init__(self, values: dict[int, Any]) -> None:
        self.values = values
        self._twins: dict[Any, Any] = {}
        self._carried: dict[Loop, list[Sym]] = {}

    def __getitem__(self, old: Any) -> Any:
        return self.values.get(old.serial, old) if type(old) is Sym else old

    def run(self, nodes: list[Sym], build: Callable[[Sym, list[Any]], Any] | None = None) -> None:
        values, build = self.values, build or self.build
        for old in nodes:
            if old.serial not in values:
                args = [values.get(a.serial, a) if type(a) is Sym else a for a in old.args]
                values[old.serial] = build(old, args)

    def build(self, old: Sym, args: list[Any]) -> Any:
        op = old.op
        if op in PRIMITIVES:
            return apply(op, *args)
        if op in ("select", "branch") and old.kind == BITS:  # a bare int would count as a float
            args = [np.uint64(a) if type(a) is int else a for a in args]
        if op == "select":
            return select(*args)
        if op == "branch":
            group = self._twins.setdefault(old.attr, Group(old.attr.rare))
            return branch(group, args[0], [(args[1], args[2])])[0]
        if op == "lookup":
            return old.attr.at(args[0])
        if op == "item":
            whole = args[0]
            return whole[old.attr] if type(whole) is tuple else item(whole, old.attr, old.finite)
        if op in ROUTINES:
            return call(op, *args)
        if op in ("carry", "loop", "exit"):
            return self._build_loop(old, args)
        return node(op, old.kind, tuple(args), old.attr) if args else old

    def _build_loop(self, old: Sym, args: list[Any]) -> Sym:
        if old.op == "exit":
            return args[0].attr.exit(*args)  # type: ignore[no-any-return]
        loop: Loop = self._twins.setdefault(old.attr, Loop(old.attr.main, old.attr.rare))
        carried = self._carried.setdefault(old.attr, [])
        if old.op == "carry":
            carried.append(old)
            return loop.carry(args[0], old.kind)
        for carry in carried:
            loop.update(self[carry], self[old.attr.updates[carry.serial]])
        return loop.close()
