"""Finding the main loop's values that can stay in memory, and be changed there in place.

A value that only branches and inner loops change, such as a jump clock, then costs nothing on the
turns that skip them.
"""

from __future__ import annotations

from typing import Any

from ..._tracing.primitives import BITS, BOOL, FLOAT
from ..._tracing.symbols import Sym
from .regions import Choice, Repeat, operands


def resident_versions(loop: Repeat) -> dict[int, list[Sym]]:
    """For each such carry, by serial, the nodes that take turns in its memory."""
    items, updates = loop.body.items, {id(loop.update(carry)) for carry in loop.carries}
    last_read: dict[int, int] = {}
    makers: dict[int, tuple[int, Any, list[Sym]]] = {}  # position, value if skipped, aliases
    for position, item in reversed(list(enumerate(items))):
        read_at = position
        if isinstance(item, Sym) and (item.kind == BOOL or item.op == "exit"):
            # A comparison, or an alias, is worked out only where it is used.
            read_at = len(items) if id(item) in updates else last_read.get(id(item), position)
        for operand in operands([item]):
            last_read[id(operand)] = max(read_at, last_read.get(id(operand), 0))
        if isinstance(item, Choice) and (sides := item.sides())[1].guarded:
            for result in item.results:
                makers[id(result)] = (position, result.args[sides[0].operand], [result])
    for position, item in enumerate(items):
        if isinstance(item, Repeat):
            makers.update((id(c), (position, c.args[0], [c])) for c in item.carries)
        elif isinstance(item, Sym) and item.op == "exit" and id(item.args[1]) in makers:
            position, first, aliases = makers[id(item.args[1])]
            makers[id(item)] = (position, first, [*aliases, item])
    found: dict[int, list[Sym]] = {}
    taken: set[int] = set()
    for carry in loop.carries[1:]:
        versions, node = [], loop.update(carry)
        while node is not carry and id(node) in makers and carry.kind in (FLOAT, BITS):
            position, node, aliases = makers[id(node)]
            versions += aliases
            if last_read.get(id(node), 0) > position or id(node) in updates:
                break
        else:
            if node is carry and taken.isdisjoint(map(id, versions)):
                found[carry.serial] = versions
                taken.update(map(id, versions))
    return found
