"""Where each node is worked out: as deep inside branches as its uses allow, but not in loops."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..._tracing.primitives import PRIMITIVES, ROUTINES
from ..._tracing.symbols import Sym
from ..._tracing.walking import needed

_COSTS = {"div": 8, "sqrt": 12, "lookup": 16, "read": 16, "select": 1, "item": 0, "exit": 0}
_HEAVY = 40
_WORTH_SKIPPING = 6


class Region:
    """Straight-line work under one mask. A loop's body knows the serial at which the loop began."""

    def __init__(self, parent: Region | None = None, loop_start: int = -1) -> None:
        self.parent, self.loop_start = parent, loop_start
        self.depth: int = parent.depth + 1 if parent else 0
        self.items: list[Item] = []

    def cost(self) -> int:
        """Roughly the cycles that one register's worth of lanes takes."""
        return sum(map(_cost, self.items))


class Side(NamedTuple):
    """One side of a choice. If `guarded`, it is skipped when no lane needs it."""

    region: Region
    operand: int  # of each result, that this side gives
    guarded: bool
    rare: bool


class Choice(NamedTuple):
    results: list[Sym]
    if_true: Region
    if_false: Region

    def sides(self) -> tuple[Side, Side]:
        """In the order of working. The last one also merges, so that skipping it skips that too."""
        rare = self.results[0].attr.rare
        true = Side(self.if_true, 1, rare or self.if_true.cost() >= _WORTH_SKIPPING, rare)
        false = Side(self.if_false, 2, not rare and self.if_false.cost() >= _WORTH_SKIPPING, False)
        return (true, false) if false.guarded and not true.guarded else (false, true)


class Repeat(NamedTuple):
    closed: Sym
    carries: list[Sym]
    body: Region

    def update(self, carry: Sym) -> Any:
        return self.closed.attr.updates[carry.serial]


Item = Sym | Choice | Repeat


def _cost(item: Item) -> int:
    if isinstance(item, Choice):
        return len(item.results) + item.if_true.cost() + item.if_false.cost()
    if isinstance(item, Repeat):
        return _HEAVY + item.body.cost()
    simple = item.op in PRIMITIVES and item.op not in ROUTINES and not item.op.startswith("libm")
    return _COSTS.get(item.op, 1 if simple else _HEAVY)


def operands(items: list[Item]) -> Iterator[Any]:
    """Everything that these items read, at any depth."""
    for item in items:
        if isinstance(item, Choice):
            yield item.results[0].args[0]
            yield from (a for result in item.results for a in result.args[1:])
            yield from operands(item.if_true.items + item.if_false.items)
        elif isinstance(item, Repeat):
            yield from (a for c in item.carries for a in (c.args[0], item.update(c)))
            yield from operands(item.body.items)
        else:
            yield from item.args


def _common(a: Region, b: Region) -> Region:
    while a is not b:
        if a.depth < b.depth:
            a, b = b, a
        assert a.parent is not None
        a = a.parent
    return a


class Layout:
    """The nodes that `outputs` need, sorted into `root` and, with `hoist`, into `uniforms`."""

    def __init__(self, outputs: list[Any], *, hoist: bool) -> None:
        self.root, self.uniforms = Region(), Region()
        self.inputs: list[Sym] = []
        self._used_in: dict[int, Region] = {}
        self._members: dict[Any, list[Sym]] = defaultdict(list)
        self._regions = [self.root, self.uniforms]
        nodes = needed(outputs)
        self.size = sum(not node.uniform for node in nodes)
        for node in nodes:
            if node.op in ("branch", "carry"):
                self._members[node.attr].append(node)
            elif node.op == "item":
                self._members[node.args[0].serial].append(node)
        self._use(outputs, self.root)
        for node in reversed(nodes):
            if node.op == "input":
                self.inputs.append(node)
            elif node.uniform and hoist:
                self.uniforms.items.append(node)
            elif node.op != "carry":
                self._place(node)
        for region in self._regions:
            region.items.reverse()

    def _use(self, values: Any, region: Region) -> None:
        for value in values:
            if type(value) is Sym:
                self._used_in[value.serial] = _common(
                    self._used_in.get(value.serial, region), region
                )

    def _home(self, nodes: list[Sym]) -> Region:
        home = self._used_in[nodes[0].serial]
        for node in nodes[1:]:
            home = _common(home, self._used_in[node.serial])
        region = home
        while region.parent:
            if region.loop_start > nodes[0].serial:
                home = region.parent
            region = region.parent
        return home

    def _inside(self, parent: Region, loop_start: int = -1) -> Region:
        self._regions.append(Region(parent, loop_start))
        return self._regions[-1]

    def _place(self, node: Sym) -> None:
        if node.op == "branch":
            if results := self._members.pop(node.attr, None):
                self._place_choice(results)
        elif node.op == "loop":
            home = self.root if node.attr.main else self._home([node])
            carries = self._members[node.attr]
            repeat = Repeat(node, carries, self._inside(home, carries[0].serial))
            home.items.append(repeat)
            self._use([carry.args[0] for carry in carries], home)
            self._use(map(repeat.update, carries), repeat.body)
        elif node.op == "item":  # it is placed with its routine
            self._use(node.args, self._home([node]))
        else:
            home = self._home([node])
            home.items += [*self._members.pop(node.serial, ()), node]
            self._use(node.args, home)

    def _place_choice(self, results: list[Sym]) -> None:
        home = self._home(results)
        choice = Choice(results, self._inside(home), self._inside(home))
        home.items.append(choice)
        for position, region in enumerate((home, choice.if_true, choice.if_false)):
            self._use([result.args[position] for result in results], region)
