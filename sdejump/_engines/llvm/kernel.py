"""The function that runs a batch: it hands paths to lanes, turns the main loop, and retires them.

A lane that has ended is retired at once, so the main loop never masks its own values. It then
shadows a live lane, which asks for no branch of its own and writes nothing, until enough idle time
has built up to pay for starting new paths.
"""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Iterator

from ..._tracing.primitives import BITS, FLOAT, TOKEN, TUPLE
from ..._tracing.symbols import Sym
from .assembly import SCALAR_TYPES, UNLIKELY, Code, Module, literal
from .buffers import BLOCK, EXIT, Buffers, Field
from .emitter import Emitter, Memory, Slot, Value
from .large import LargeEmitter
from .regions import Choice, Item, Layout, Repeat, operands
from .residents import resident_versions

ENTRY = "run"
IDLE_TURNS = 4  # starting new paths costs about this many turns of the main loop
TURNS_BETWEEN_LOOKS = 1024


class KernelWriter:
    """Writes the kernel for `count` registers of `width` lanes into `module`.

    A `large` kernel has one register, and keeps its values in memory.
    """

    def __init__(self, module: Module, layout: Layout, width: int, count: int, large: bool) -> None:
        self.code = code = Code(module)
        self.layout, self.width, self.count, self.lanes = layout, width, count, width * count
        self.buffers = Buffers(code)
        reads = operands(layout.root.items) if large else ()
        self.uses = Counter(x.serial for x in reads if type(x) is Sym) if large else None
        self.before, self.loop, self.after = split_at_main_loop(layout.root.items)
        self.carries = [c for c in self.loop.carries if c.kind != TOKEN] if self.loop else []
        self.variables = {name: code.allocate(1) for name in ("alive", "taken", "idle", "turns")}
        self.kept = self._outliving_start()
        # One slot for each value that a lane holds: its row, its path, and nodes.
        self.slots = 2 + len(self.kept) + len(self.carries)
        self.arena = code.allocate(self.slots * self.lanes)
        rows, self.paths = self.arena, code.word(self.arena, self.lanes)
        vectors = {
            node.serial: Slot(self.arena, k * self.lanes)
            for k, node in enumerate(self.kept + self.carries, 2)
        }
        vectors.update((x.serial, Slot(self.paths)) for x in layout.inputs if x.kind == BITS)
        self.memory = Memory({}, vectors, set(), rows, self.variables["alive"], self.buffers)

    def _get(self, name: str) -> str:
        return self.code.load("i64", self.variables[name])

    def _set(self, name: str, instruction: str) -> None:
        self.code.store("i64", self.code.let(instruction), self.variables[name])

    def _ones(self, bits: str) -> str:
        return self.code.call("i64", "llvm.ctpop.i64", ("i64", bits))

    def write(self) -> None:
        code = self.code
        self._hoist_uniforms()
        with code.counting(self.slots * self.lanes) as index:
            code.store("i64", 0, self.arena, index)
        for variable in self.variables.values():
            code.store("i64", 0, variable)
        code.enter("%refill")
        self._start_paths(self._take_rows())
        code.enter("%retire")
        self._retire()
        self._publish()
        turns = self._plan()
        if self.loop:
            self._shadow()
            self._turn(self.loop, turns)
        code.jump("%retire")
        code.start(EXIT)
        code.do("ret void")
        code.finish(ENTRY, f"void @{ENTRY}(ptr noalias {BLOCK})")

    def _hoist_uniforms(self) -> None:
        code, scalars = self.code, self.memory.scalars
        numbers = self.buffers.field(Field.NUMBERS, "ptr")
        single = Emitter(code, 1, 1, self.memory)
        for node in self.layout.uniforms.items:
            assert isinstance(node, Sym)
            if node.op == "parameter":
                scalars[node.serial] = (numbers, node.attr)
                continue
            single.emit([node], single.get(True))
            if node.kind != TUPLE:
                vector = f"{single.register.types[node.kind]} {single.get(node)[0]}"
                scalars[node.serial] = (code.allocate(1), 0)
                value = code.let(f"extractelement {vector}, i64 0")
                code.store(SCALAR_TYPES[node.kind], value, scalars[node.serial][0])

    def _outliving_start(self) -> list[Sym]:
        """The nodes that are worked out before the main loop, and read in it or after it."""
        later = list(operands(self.after))
        if self.loop:
            later += [*operands(self.loop.body.items), *map(self.loop.update, self.carries)]
        read_later = set(map(id, later))
        made = [n for item in self.before for n in _results(item)]
        return [n for n in made if id(n) in read_later and n.kind not in (TOKEN, TUPLE)]

    def _take_rows(self) -> str:
        """Give the next rows to the free lanes, and return those lanes."""
        code, let, alive = self.code, self.code.let, self._get("alive")
        with code.set_bits(let(f"xor i64 {alive}, {2**self.lanes - 1}")) as lane:
            row = self._get("taken")
            with code.only_if(let(f"icmp slt i64 {row}, {self.buffers.field(Field.ROWS)}")):
                offset = let(f"mul i64 {row}, {self.buffers.field(Field.PATH_STRIDE)}")
                path = let(f"add i64 {offset}, {self.buffers.field(Field.FIRST_PATH)}")
                code.store("i64", row, self.memory.rows, lane)
                code.store("i64", path, self.paths, lane)
                self._set("taken", f"add i64 {row}, 1")
                self._set("alive", f"or i64 {self._get('alive')}, {let(f'shl i64 1, {lane}')}")
        for name in ("idle", "turns"):
            code.store("i64", 0, self.variables[name])
        return let(f"xor i64 {alive}, {self._get('alive')}")

    @contextlib.contextmanager
    def _each_register(self, bits: str) -> Iterator[tuple[Emitter, Value]]:
        """Work that is done once a path is written once, and run for each register in need."""
        with self.code.set_bits(bits, self.width) as lane:
            emitter = Emitter(self.code, self.width, 1, self.memory, lane)
            if self.uses is not None:
                emitter = LargeEmitter(self.code, self.width, self.memory, self.uses)
            yield emitter, (emitter.register.mask(bits, lane),)

    def _start_paths(self, fresh: str) -> None:
        with self._each_register(fresh) as (emitter, mask):
            emitter.emit(self.before, mask)
            for node in self.kept + self.carries:
                value = emitter.get(node.args[0] if node.op == "carry" and node.attr.main else node)
                emitter.put(node.kind, value, self.memory.vectors[node.serial], mask)

    def _retire(self) -> None:
        let, alive = self.code.let, self._get("alive")
        wide = Emitter(self.code, self.width, self.count, self.memory)
        going = wide.bits(wide.get(self.carries[0])) if self.loop else "0"
        ended = let(f"and i64 {alive}, {let(f'xor i64 {going}, -1')}")
        with self._each_register(ended) as (emitter, mask):
            emitter.emit(self.after, mask)
        self._set("alive", f"xor i64 {alive}, {ended}")

    def _publish(self) -> None:
        code, alive = self.code, self._get("alive")
        self.buffers.leave_if_stopped()
        ended = code.let(f"sub i64 {self._get('taken')}, {self._ones(alive)}")
        code.store("i64", ended, self.buffers.field(Field.FLAGS, "ptr"), 1)
        if len(self.carries) > 1 and self.carries[1].kind == FLOAT:
            wide = Emitter(code, self.width, self.count, self.memory)
            mask = tuple(wide.register.mask(alive, lane) for lane in wide.lanes())
            clocks = wide.select(FLOAT, mask, wide.get(self.carries[1]), wide.get(float("nan")))
            wide.store(FLOAT, clocks, Slot(self.buffers.field(Field.CLOCKS, "ptr")))

    def _plan(self) -> str:
        """Leave or refill if it is time; otherwise return how many turns to run."""
        code, let, alive = self.code, self.code.let, self._get("alive")
        waiting = let(f"icmp slt i64 {self._get('taken')}, {self.buffers.field(Field.ROWS)}")
        with code.only_if(let(f"icmp eq i64 {alive}, 0")):
            code.fork(waiting, "%refill", EXIT)
            code.start(code.name())
        free = let(f"sub i64 {self.lanes}, {self._ones(alive)}")
        wanted = let(f"and i1 {waiting}, {let(f'icmp ne i64 {free}, 0')}")
        patience = let(f"sub i64 {IDLE_TURNS * self.lanes}, {self._get('idle')}")
        # Paths start on even turns only. Work that a path does on every second turn, such as
        # drawing a pair of normals, then falls on the same turns in all lanes.
        odd = let(f"and i64 {self._get('turns')}, 1")
        due = let(f"and i1 {let(f'icmp sle i64 {patience}, 0')}, {let(f'icmp eq i64 {odd}, 0')}")
        code.leave_if(let(f"and i1 {wanted}, {due}"), "%refill")
        divisor = code.call("i64", "llvm.smax.i64", ("i64", free), ("i64", "1"))
        until = let(f"sdiv i64 {patience}, {divisor}")
        until = code.call("i64", "llvm.smax.i64", ("i64", until), ("i64", "0"))
        even = let(f"and i64 {let(f'add i64 {until}, 2')}, -2")
        until = let(f"sub i64 {even}, {odd}")
        return let(f"select i1 {wanted}, i64 {until}, i64 {TURNS_BETWEEN_LOOKS}")

    def _shadow(self) -> None:
        """Make each idle lane a copy of a live one."""
        code, alive = self.code, self._get("alive")
        donor = code.call("i64", "llvm.cttz.i64", ("i64", alive), ("i1", "true"))
        idle = code.let(f"xor i64 {alive}, {literal(2**self.lanes - 1, BITS)}")
        with (
            self._each_register(idle) as (emitter, (mask,)),
            code.counting(self.slots * self.lanes, self.lanes) as start,
        ):
            slot, register = code.word(self.arena, start), emitter.register
            copy = register.splat(BITS, code.load("i64", slot, donor))
            merged = register.select(
                BITS, mask, copy, register.load(BITS, slot, emitter.first_lane)
            )
            register.store(BITS, merged, slot, emitter.first_lane)

    def _turn(self, loop: Repeat, turns: str) -> None:
        """Run the main loop until a lane ends, for at most `turns` turns."""
        code, let, alive = self.code, self.code.let, self._get("alive")
        if self.uses is None:
            wide, carries = self._with_residents(loop)
        else:
            wide, carries = LargeEmitter(code, self.width, self.memory, self.uses), []
        firsts, before = [wide.get(carry) for carry in carries], code.block
        top, done = code.name(), code.name()
        code.enter(top)
        place = code.reserve()
        wide.name_carries(carries)
        wide.emit(loop.body.items, wide.get(True))
        going, *lasts = (wide.get(loop.update(carry)) for carry in [self.carries[0], *carries])
        ended = wide.any(wide.operate("not", going))
        if isinstance(wide, LargeEmitter):
            wide.assign([(carry, loop.update(carry)) for carry in self.carries[1:]], None)
        more = let(f"add i64 {done}, 1")
        counter = f"{done} = phi i64 [0, {before}], [{more}, {code.block}]"
        code.fill(place, [counter, *wide.phis(carries, (firsts, before), (lasts, code.block))])
        leave = let(f"or i1 {ended}, {let(f'icmp sge i64 {more}, {turns}')}")
        code.fork(leave, "%pause", top, UNLIKELY)
        code.start("%pause")
        for carry, last in zip([self.carries[0], *carries], [going, *lasts], strict=True):
            wide.store(carry.kind, last, self.memory.vectors[carry.serial])
        idle = let(f"mul i64 {more}, {let(f'sub i64 {self.lanes}, {self._ones(alive)}')}")
        self._set("idle", f"add i64 {self._get('idle')}, {idle}")
        self._set("turns", f"add i64 {self._get('turns')}, {more}")

    def _with_residents(self, loop: Repeat) -> tuple[Emitter, list[Sym]]:
        """An emitter for the main loop, and the carries that it keeps in registers."""
        residents, vectors = resident_versions(loop), dict(self.memory.vectors)
        vectors.update((x.serial, vectors[serial]) for serial, xs in residents.items() for x in xs)
        changed = {x.serial for versions in residents.values() for x in versions}
        memory = self.memory._replace(vectors=vectors, residents=changed)
        carries = [carry for carry in self.carries[1:] if carry.serial not in residents]
        return Emitter(self.code, self.width, self.count, memory), carries


def split_at_main_loop(items: list[Item]) -> tuple[list[Item], Repeat | None, list[Item]]:
    for k, item in enumerate(items):
        if isinstance(item, Repeat) and item.closed.attr.main:
            return items[:k], item, items[k + 1 :]
    return [], None, items


def _results(item: Item) -> list[Sym]:
    if isinstance(item, Choice):
        return item.results
    return item.carries if isinstance(item, Repeat) else [item]
