"""Regions of a graph as masked vector code, several registers wide."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from ..._tracing.graph import convert, placeholder
from ..._tracing.primitives import BITS, BOOL, FLOAT, PRIMITIVES, ROUTINES, TOKEN, TUPLE
from ..._tracing.symbols import Sym
from ..._tracing.trace import Trace, activate
from .assembly import SCALAR_TYPES, UNLIKELY, Code, literal
from .buffers import Buffers
from .instructions import Register
from .regions import Choice, Item, Layout, Repeat, Side, operands

Value = tuple[Any, ...]  # one IR name for each register; nothing for a token
Values = dict[int, Value]
Work = Callable[["Emitter", Value, Callable[[Sym], Value]], list[Value]]
_REDONE_UP_TO = 8
_LINES_IN_BLOCK = 200


class Slot(NamedTuple):
    """Where the words of a value's lanes begin."""

    base: str
    offset: int = 0


class Memory(NamedTuple):
    """What the parts of a kernel share. Addresses are kept by the node's serial."""

    scalars: dict[int, tuple[str, int]]  # values that all lanes share
    vectors: dict[int, Slot]  # values with a word for each lane
    residents: set[int]  # those of `vectors` that are changed in place
    rows: str  # each lane's row in the batch
    alive: str  # a word with a bit for each lane that has a path of its own
    buffers: Buffers | None


class Emitter:
    """Works on `count` registers of `width` lanes, from `first_lane` on."""

    def __init__(
        self, code: Code, width: int, count: int, memory: Memory, first_lane: int | str = 0
    ) -> None:
        self.code, self.memory, self.first_lane = code, memory, first_lane
        self.register, self.count = Register(code, width), count
        self.values: dict[int, Value] = {}
        self._deferred: dict[int, int] = {}  # the size of each test that is worked out on use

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
        if node.serial in self._deferred:
            return self._node(node, ())
        if node.serial in self.memory.vectors:
            return self.fetch(node.kind, self.memory.vectors[node.serial])
        scalar = self.code.load(SCALAR_TYPES[node.kind], *self.memory.scalars[node.serial])
        return (self.register.splat(node.kind, scalar),) * self.count

    def fetch(self, kind: str, slot: Slot) -> Value:
        address = self.code.word(*slot)
        return tuple(self.register.load(kind, address, lane) for lane in self.lanes())

    def store(self, kind: str, value: Value, slot: Slot) -> None:
        address = self.code.word(*slot)
        for part, lane in zip(value, self.lanes(), strict=True):
            self.register.store(kind, part, address, lane)

    def put(self, kind: str, value: Value, slot: Slot, mask: Value | None) -> None:
        """One of perhaps very many stores, in the lanes of `mask` or in all."""
        merged = value if mask is None else self.select(kind, mask, value, self.fetch(kind, slot))
        self.store(kind, merged, slot)
        self.pause()

    def pause(self) -> None:
        """End a long block, with a branch that LLVM cannot remove."""
        if self.memory.buffers and self.code.block_length() > _LINES_IN_BLOCK:
            self.memory.buffers.leave_if_stopped()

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
            elif item.op in ("write", "append"):
                self._access(item, mask)
            elif item.kind != TOKEN and not self._defer(item):
                self.values[item.serial] = self._node(item, mask)

    def _defer(self, node: Sym) -> bool:
        """Mask registers are few and slow to spill, so a small test is redone where it is used."""
        if node.op == "exit" and node.args[1].serial in self.memory.residents:
            size = 0
        elif node.kind == BOOL and node.op in PRIMITIVES:
            size = 1 + sum(self._deferred.get(a.serial, 0) for a in node.args if type(a) is Sym)
        else:
            return False
        if size <= _REDONE_UP_TO:
            self._deferred[node.serial] = size
        return size <= _REDONE_UP_TO

    def _node(self, node: Sym, mask: Value) -> Value:
        op = node.op
        if op in ("lookup", "read"):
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
        args = node.args[1:]
        if node.op == "read":
            return tuple(
                buffers.read(register, node.attr, register.load(BITS, rows, lane), column)
                for lane, column in zip(self.lanes(), self.get(args[0]), strict=True)
            )
        width = register.width * self.count
        staged = buffers.staging(len(args) * width)
        for k, arg in enumerate(args):
            for j, part in enumerate(self.get(arg)):
                register.store(FLOAT, part, staged, k * width + j * register.width)
            if k % 32 == 31:
                self.pause()
        store = buffers.write if node.op == "write" else buffers.append
        alive = self.code.let(
            f"lshr i64 {self.code.load('i64', self.memory.alive)}, {self.first_lane}"
        )
        with self.code.set_bits(self.code.let(f"and i64 {alive}, {self.bits(mask)}")) as lane:
            row = self.code.load("i64", self.code.word(rows, self.first_lane), lane)
            store(node.attr, row, self.code.word(staged, lane), len(args), width)
        return ()

    def _choice(self, choice: Choice, mask: Value) -> None:
        results = [result for result in choice.results if result.kind != TOKEN]
        pred, (first, last) = choice.results[0].args[0], choice.sides()
        fresh = [r for r in results if r.serial not in self.memory.residents]
        zeros = {r.serial: self.get(convert(0, r.kind)) for r in fresh}
        others = self._side(first, pred, mask, fresh, zeros, merge=False)
        self.values.update(self._side(last, pred, mask, results, others, merge=True))

    def _side(
        self, side: Side, pred: Sym, mask: Value, results: list[Sym], others: Values, merge: bool
    ) -> Values:
        """The results after one side. Those that `others` lacks are changed in memory."""
        taken = self.get(pred) if side.operand == 1 else self.operate("not", self.get(pred))
        mask = self.operate("and", mask, taken)

        def work(emitter: Emitter, mask: Value, old: Callable[[Sym], Value]) -> list[Value]:
            emitter.emit(side.region.items, mask)
            new = [emitter.get(result.args[side.operand]) for result in results]
            if not merge:
                return new
            return [
                emitter.select(r.kind, mask, x, old(r)) for r, x in zip(results, new, strict=True)
            ]

        if not side.guarded:
            worked = work(self, mask, lambda result: others[result.serial])
            return {r.serial: value for r, value in zip(results, worked, strict=True)}
        reads = [*operands(side.region.items), *(r.args[side.operand] for r in results)]
        return self._if_any(mask, work, reads, results, others, side.rare)

    def _repeat(self, repeat: Repeat, mask: Value) -> None:
        code, carries = self.code, [carry for carry in repeat.carries if carry.kind != TOKEN]
        mask = self.operate("and", self.get(carries[0].args[0]), mask)

        def work(emitter: Emitter, mask: Value, old: Callable[[Sym], Value]) -> list[Value]:
            firsts, before, top = [mask, *map(old, carries[1:])], code.block, code.name()
            code.enter(top)
            place = code.reserve()
            emitter.name_carries(carries)
            going = emitter.get(carries[0])
            assert self.memory.buffers is not None
            self.memory.buffers.leave_if_stopped()
            emitter.emit(repeat.body.items, going)
            lasts = [
                emitter.select(c.kind, going, emitter.get(repeat.update(c)), emitter.get(c))
                for c in carries
            ]
            again = emitter.any(lasts[0])
            code.fill(place, emitter.phis(carries, (firsts, before), (lasts, code.block)))
            code.leave_if(again, top, UNLIKELY if repeat.closed.attr.rare else "")
            for carry in carries:
                del emitter.values[carry.serial]
            return lasts[1:]

        fresh = [c for c in carries[1:] if c.serial not in self.memory.residents]
        firsts = {c.serial: self.get(c.args[0]) for c in fresh}
        reads = [*operands(repeat.body.items), *map(repeat.update, carries)]
        rare = repeat.closed.attr.rare
        self.values.update(self._if_any(mask, work, reads, carries[1:], firsts, rare))

    def _if_any(
        self, mask: Value, work: Work, reads: list[Any], results: list[Sym], old: Values, rare: bool
    ) -> Values:
        """The new values of the `results` in `old`. The other results are changed in memory."""
        code, kinds = self.code, {result.serial: result.kind for result in results}
        test, before = self.any(mask), code.block
        with code.only_if(test, UNLIKELY if rare else ""):
            if self.register.width * self.count == 1:  # any lane is every lane
                mask = self.get(True)
            if rare and self.count > 1:
                new = self._by_register(mask, work, reads, results, old)
            else:
                worked = work(self, mask, lambda x: old.get(x.serial) or self._load(x))
                new = {r.serial: value for r, value in zip(results, worked, strict=True)}
                for serial in [serial for serial in new if serial not in old]:
                    self.store(kinds[serial], new[serial], self.memory.vectors[serial])
            end = code.block
        return {
            serial: tuple(
                code.let(f"phi {self.register.types[kinds[serial]]} [{a}, {end}], [{b}, {before}]")
                for a, b in zip(new[serial], old[serial], strict=True)
            )
            for serial in old
        }

    def _by_register(
        self, mask: Value, work: Work, reads: list[Any], results: list[Sym], old: Values
    ) -> Values:
        """Rare work is written once, and run only for the registers that need it."""
        code, width, vectors = self.code, self.register.width, dict(self.memory.vectors)
        known = {x.serial: x for x in reads if type(x) is Sym and self._is_known(x)}
        passed = [(x, self.get(x)) for x in known.values()]
        for node, value in passed + [(r, old[r.serial]) for r in results if r.serial in old]:
            vectors[node.serial] = Slot(*code.scratch(width * self.count))
            self.store(node.kind, value, vectors[node.serial])
        bits = self.bits(mask)
        with code.set_bits(bits, width) as lane:
            inner = Emitter(code, width, 1, self.memory._replace(vectors=vectors), lane)
            own = (inner.register.mask(bits, lane),)
            for result, value in zip(results, work(inner, own, inner._load), strict=True):
                inner.store(result.kind, value, vectors[result.serial])
        return {r.serial: self.fetch(r.kind, vectors[r.serial]) for r in results if r.serial in old}

    def _is_known(self, node: Sym) -> bool:
        return node.kind != TUPLE and (node.serial in self.values or node.serial in self._deferred)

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
        inner = Emitter(code, self.register.width, 1, Memory({}, {}, set(), "", "", None))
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
