"""Code for large graphs, in short blocks that pass their values on through memory.

LLVM's schedulers and its register allocator take time that grows faster than the size of a block,
or than the number of values alive at once. Here both are bounded.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator
from typing import Any

from ..._tracing.primitives import TOKEN, TUPLE
from ..._tracing.symbols import Sym
from .assembly import UNLIKELY, Code
from .emitter import Emitter, Memory, Slot, Value
from .regions import Choice, Item, Repeat

_NODES_IN_BLOCK = 96


class LargeEmitter(Emitter):
    """Works on one register. `uses` counts how often each node is read, by serial."""

    def __init__(self, code: Code, width: int, memory: Memory, uses: Counter[int]) -> None:
        super().__init__(code, width, 1, memory._replace(vectors=dict(memory.vectors)))
        self._uses, self._own = uses, set[int]()
        self._loop_start = -1  # a value from before a loop is read again on every turn

    def _new_slot(self, node: Sym) -> Slot:
        self._own.add(node.serial)
        self.memory.vectors[node.serial] = Slot(*self.code.scratch(self.register.width))
        return self.memory.vectors[node.serial]

    def emit(self, items: list[Item], mask: Value) -> None:
        for plain, run in itertools.groupby(items, lambda item: isinstance(item, Sym)):
            if not plain:
                super().emit(list(run), mask)
                continue
            block: list[Sym] = []
            for node in self._depth_first([x for x in run if isinstance(x, Sym)]):
                if len(block) >= _NODES_IN_BLOCK and node.op != "item":
                    self._block(block, mask)
                    block = []
                block.append(node)
            self._block(block, mask)

    def _depth_first(self, nodes: list[Sym]) -> Iterator[Sym]:
        """Whole-array code comes operation by operation; this order finishes an entry at a time."""
        left, inside, items = {n.serial: n for n in nodes}, _reads(nodes), dict[int, list[Sym]]()
        for node in nodes:
            if node.op == "item":
                items.setdefault(node.args[0].serial, []).append(node)
        for root in nodes:
            only_inside = 0 < inside[root.serial] == self._uses[root.serial]
            stack = [] if only_inside else [root]
            while stack:
                top = stack[-1]
                waiting = [a for a in top.args if type(a) is Sym and a.serial in left]
                if top.serial in left and waiting:
                    stack += reversed(waiting)
                    continue
                for node in (stack.pop(), *items.get(top.serial, ())):
                    if left.pop(node.serial, None) is not None:
                        yield node

    def _block(self, nodes: list[Sym], mask: Value) -> None:
        self.pause()
        inside = _reads(nodes)
        for node in nodes:
            if node.op in ("write", "append"):
                self._access(node, mask)
            elif node.op == "exit" and node.kind != TOKEN:
                self.memory.vectors[node.serial] = self.memory.vectors[node.args[1].serial]
            elif node.kind != TOKEN:
                self.values[node.serial] = value = self._node(node, mask)
                if node.kind != TUPLE and self._uses[node.serial] > inside[node.serial]:
                    self.store(node.kind, value, self._new_slot(node))
        self.values.clear()

    def assign(self, pairs: list[tuple[Sym, Any]], mask: Value | None) -> None:
        """Give each node's slot the value beside it, all at once, in the lanes of `mask`."""
        pairs = [(node, value) for node, value in pairs if value is not node]
        slots = {self.memory.vectors[node.serial] for node, _ in pairs}
        for _, value in pairs:
            if type(value) is Sym and self.memory.vectors.get(value.serial) in slots:
                self.values[value.serial] = self.get(value)  # it is about to be overwritten
        for node, value in pairs:
            self.put(node.kind, self.get(value), self.memory.vectors[node.serial], mask)
        self.values.clear()
        self.code.reusable.clear()

    def _choice(self, choice: Choice, mask: Value) -> None:
        results, pred = [r for r in choice.results if r.kind != TOKEN], choice.results[0].args[0]
        for merge, side in enumerate(choice.sides()):
            taken = self.get(pred) if side.operand == 1 else self.operate("not", self.get(pred))
            own = self.operate("and", mask, taken)
            test = self.any(own) if side.guarded else "true"
            with self.code.only_if(test, UNLIKELY if side.rare else ""):
                self.emit(side.region.items, own)
                pairs = [(result, result.args[side.operand]) for result in results]
                self.assign(pairs if merge else self._take_over(pairs), own if merge else None)

    def _take_over(self, pairs: list[tuple[Sym, Any]]) -> list[tuple[Sym, Any]]:
        """Give each node a slot: its value's, if nothing else reads it. List those to copy."""
        copies = []
        for node, value in pairs:
            spare = type(value) is Sym and value.op != "carry" and value.serial in self._own
            if spare and self._uses[value.serial] == 1 and value.serial > self._loop_start:
                self._own.add(node.serial)
                self.memory.vectors[node.serial] = self.memory.vectors[value.serial]
            else:
                self._new_slot(node)
                copies.append((node, value))
        return copies

    def _repeat(self, repeat: Repeat, mask: Value) -> None:
        code, carries = self.code, [carry for carry in repeat.carries if carry.kind != TOKEN]
        self.assign(self._take_over([(carry, carry.args[0]) for carry in carries]), None)
        outer, self._loop_start = self._loop_start, carries[0].serial
        top, after = code.name(), code.name()
        code.enter(top)
        going = self.operate("and", self.get(carries[0]), mask)
        code.leave_if(code.let(f"xor i1 {self.any(going)}, true"), after)
        assert self.memory.buffers is not None
        self.memory.buffers.leave_if_stopped()
        self.emit(repeat.body.items, going)
        self.assign([(carry, repeat.update(carry)) for carry in carries], going)
        code.jump(top)
        code.start(after)
        self._loop_start = outer


def _reads(nodes: list[Sym]) -> Counter[int]:
    return Counter(a.serial for node in nodes for a in node.args if type(a) is Sym)
