"""Regions of a graph as masked vector code, several registers wide."""

from __future__ import annotations

from typing import Any, NamedTuple

from ..._tracing.graph import placeholder
from ..._tracing.primitives import BITS, BOOL, FLOAT, ROUTINES, TOKEN, TUPLE
from ..._tracing.symbols import Sym
from ..._tracing.trace import Trace, activate
from .assembly import SCALAR_TYPES, UNLIKELY, Code, literal
from .buffers import Buffers
from .instructions import Register
from .regions import Choice, Item, Layout, Region, Repeat

Value = tuple[Any, ...]  # one IR name for each register; nothing for a token
WORTH_SKIPPING = 6


class Memory(NamedTuple):
    """What the parts of a kernel share. Addresses are kept by the node's serial."""

    scalars: dict[int, tuple[str, int]]  # values that all lanes share
    vectors: dict[int, str]  # values with a word for each lane
    rows: str  # each lane's row in the batch
    buffers: Buffers | None


class Emitter:
    """Works on `count` registers of `width` lanes, from `first_lane` on."""

    def __init__(
        self, code: Code, width: int, count: int, memory: Memory, first_lane: int | str = 0
    ) -> None:
        self.code, self.memory, self.first_lane = code, memory, first_lane
        self.register, self.count = Register(code, width), count
        self.values: dict[int, Value] = {}

    def lanes(self) -> list[Any]:
        """The first lane of each register."""
        if self.count == 1:
            return [self.first_lane]
        return [k * self.register.width for k in range(self.count)]

    def get(self, operand: Any) -> Value:
        if type(operand) is not Sym:
            kind = {float: FLOAT, bool: BOOL, int: BITS}[type(operand)]
            return (f"splat ({SCALAR_TYPES[kind]} {literal(operand, kind)})",) * self.count
        if operand.kind == TOKEN:
            return ()
        if operand.serial in self.values:
            return self.values[operand.serial]
        if operand.serial not in self.code.reusable:
            self.code.reusable[operand.serial] = self._load(operand)
        return self.code.reusable[operand.serial]  # type: ignore[no-any-return]

    def _load(self, node: Sym) -> Value:
        if node.serial in self.memory.vectors:
            address = self.memory.vectors[node.serial]
            return tuple(self.register.load(node.kind, address, lane) for lane in self.lanes())
        scalar = self.code.load(SCALAR_TYPES[node.kind], *self.memory.scalars[node.serial])
        return (self.register.splat(node.kind, scalar),) * self.count

    def store(self, kind: str, value: Value, address: str) -> None:
        for part, lane in zip(value, self.lanes(), strict=True):
            self.register.store(kind, part, address, lane)

    def operate(self, op: str, *args: Value) -> Value:
        return tuple(self.register.operate(op, *parts) for parts in zip(*args, strict=True))

    def select(self, kind: str, pred: Value, a: Value, b: Value) -> Value:
        return tuple(self.register.select(kind, *parts) for parts in zip(pred, a, b, strict=False))

    def any(self, mask: Value) -> str:
        joined = mask[0]
        for part in mask[1:]:
            joined = self.register.operate("or", joined, part)
        return self.code.let(f"icmp ne i64 {self.register.bits(joined)}, 0")

    def bits(self, mask: Value) -> str:
        """The lanes of a mask as a word, counted from this emitter's first."""
        word = "0"
        for k, part in enumerate(mask):
            shifted = self.code.let(
                f"shl i64 {self.register.bits(part)}, {k * self.register.width}"
            )
            word = self.code.let(f"or i64 {word}, {shifted}")
        return word

    def emit(self, items: list[Item], mask: Value) -> None:
        for item in items:
            if isinstance(item, Choice):
                self._choice(item, mask)
            elif isinstance(item, Repeat):
                self._repeat(item, mask)
            elif item.kind != TOKEN or item.op in ("write", "append"):
                self.values[item.serial] = self._node(item, mask)

    def _node(self, node: Sym, mask: Value) -> Value:
        op = node.op
        if op in ("lookup", "read", "write", "append"):
            return self._access(node, mask)
        if op == "exit":
            return self.get(node.args[1])
        args = [self.get(a) for a in node.args]
        if op == "select":
            return self.select(node.kind, *args)
        if op == "item":
            return tuple(results[node.attr] for results in args[0])
        if op in ROUTINES:
            results = [self._call(op, parts) for parts in zip(*args, strict=True)]
            return tuple(results if node.kind == TUPLE else (only for (only,) in results))
        return self.operate(op, *args)

    def _access(self, node: Sym, mask: Value) -> Value:
        buffers, register, rows = self.memory.buffers, self.register, self.memory.rows
        assert buffers is not None
        if node.op == "lookup":
            return tuple(buffers.lookup(register, node.attr, x) for x in self.get(node.args[0]))
        args = [self.get(a) for a in node.args[1:]]
        if node.op == "read":
            return tuple(
                buffers.read(register, node.attr, register.load(BITS, rows, lane), column)
                for lane, column in zip(self.lanes(), args[0], strict=True)
            )
        width = register.width * self.count
        staged = buffers.staging(len(args) * width)
        for k, value in enumerate(args):
            for j, part in enumerate(value):
                register.store(FLOAT, part, staged, k * width + j * register.width)
        store = buffers.write if node.op == "write" else buffers.append
        with self.code.set_bits(self.bits(mask)) as lane:
            row = self.code.load("i64", self.code.word(rows, self.first_lane), lane)
            store(node.attr, row, self.code.word(staged, lane), len(args), width)
        return ()

    def _choice(self, choice: Choice, mask: Value) -> None:
        first = choice.results[0]
        pred, rare = self.get(first.args[0]), first.attr.rare
        sides = [(choice.if_false, 2, self.operate("not", pred)), (choice.if_true, 1, pred)]
        # The side that comes last also does the merging, so that skipping it skips that too.
        if not rare and choice.if_true.cost() < WORTH_SKIPPING <= choice.if_false.cost():
            sides.reverse()
        results = [result for result in choice.results if result.kind != TOKEN]
        values = None
        for region, position, taken in sides:
            hint = UNLIKELY if rare and position == 1 else ""
            operands = [(result.kind, result.args[position]) for result in results]
            values = self._side(region, (mask, taken), operands, values, hint)
        assert values is not None
        self.values.update((r.serial, value) for r, value in zip(results, values, strict=True))

    def _side(
        self,
        region: Region,
        masks: tuple[Value, Value],
        operands: list[tuple[str, Any]],
        others: list[Value] | None,
        hint: str,
    ) -> list[Value]:
        """One side's results, merged with the other's if those are known."""
        code, mask = self.code, self.operate("and", *masks)

        def work() -> list[Value]:
            self.emit(region.items, mask)
            if others is None:
                return [self.get(operand) for _, operand in operands]
            return [
                self.select(kind, mask, self.get(operand), other)
                for (kind, operand), other in zip(operands, others, strict=True)
            ]

        if not hint and region.cost() < WORTH_SKIPPING:
            return work()
        test, before = self.any(mask), code.block
        with code.only_if(test, hint):
            worked, end = work(), code.block
        skipped = others or [("zeroinitializer",) * self.count] * len(operands)
        return [
            tuple(
                code.let(f"phi {self.register.types[kind]} [{a}, {end}], [{b}, {before}]")
                for a, b in zip(new, old, strict=True)
            )
            for (kind, _), new, old in zip(operands, worked, skipped, strict=True)
        ]

    def phis(
        self, carries: list[Sym], first: tuple[list[Value], str], last: tuple[list[Value], str]
    ) -> list[str]:
        """The lines that join a loop's first and later values, each given with its block."""
        return [
            f"{name} = phi {self.register.types[carry.kind]} [{a}, {first[1]}], [{b}, {last[1]}]"
            for carry, firsts, lasts in zip(carries, first[0], last[0], strict=True)
            for name, a, b in zip(self.values[carry.serial], firsts, lasts, strict=True)
        ]

    def name_carries(self, carries: list[Sym]) -> None:
        for carry in carries:
            self.values[carry.serial] = tuple(self.code.name() for _ in range(self.count))

    def _repeat(self, repeat: Repeat, mask: Value) -> None:
        code, top, after = self.code, self.code.name(), self.code.name()
        carries = [carry for carry in repeat.carries if carry.kind != TOKEN]
        firsts = [self.get(carry.args[0]) for carry in carries]
        firsts[0] = self.operate("and", firsts[0], mask)
        before = code.block
        code.enter(top)
        place = code.reserve()
        self.name_carries(carries)
        going = self.get(carries[0])
        body = code.name()
        code.fork(self.any(going), body, after)
        code.start(body)
        assert self.memory.buffers is not None
        self.memory.buffers.leave_if_stopped()
        self.emit(repeat.body.items, going)
        lasts = [
            self.select(c.kind, going, self.get(repeat.update(c)), self.get(c)) for c in carries
        ]
        code.fill(place, self.phis(carries, (firsts, before), (lasts, code.block)))
        code.jump(top)
        code.start(after)

    def _call(self, op: str, args: tuple[str, ...]) -> Value:
        types, routine = self.register.types, ROUTINES[op]
        name = f"{op}.{self.register.width}"
        result = "{" + ", ".join(types[kind] for kind in routine.results) + "}"
        if name not in self.code.module.parts:
            self._define(op, name, result)
        typed = ", ".join(f"{types[k]} {a}" for k, a in zip(routine.operands, args, strict=True))
        whole = self.code.let(f"call fastcc {result} @{name}({typed})")
        count = len(routine.results)
        return tuple(self.code.let(f"extractvalue {result} {whole}, {k}") for k in range(count))

    def _define(self, op: str, name: str, result: str) -> None:
        code, routine, types = Code(self.code.module), ROUTINES[op], self.register.types
        with activate(Trace(expanding=True)):
            inputs = [placeholder(kind) for kind in routine.operands]
            expanded = routine.expand(*inputs)
        outputs = list(expanded) if type(expanded) is tuple else [expanded]
        inner = Emitter(code, self.register.width, 1, Memory({}, {}, "", None))
        inner.values = {x.serial: (f"%a{k}",) for k, x in enumerate(inputs)}
        inner.emit(Layout(outputs, hoist=False).root.items, inner.get(True))
        whole = "poison"
        for k, (kind, output) in enumerate(zip(routine.results, outputs, strict=True)):
            whole = code.let(
                f"insertvalue {result} {whole}, {types[kind]} {inner.get(output)[0]}, {k}"
            )
        code.do(f"ret {result} {whole}")
        typed = ", ".join(f"{types[x.kind]} %a{k}" for k, x in enumerate(inputs))
        code.finish(name, f"internal fastcc {result} @{name}({typed})")
