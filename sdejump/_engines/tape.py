"""A traced program as plain data: its shape, which keys the machine code, and its numbers."""

from __future__ import annotations

import struct
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._tracing.control import Loop
from .._tracing.graph import Group, Table, convert, key_of, node, placeholder
from .._tracing.primitives import BITS, FLOAT, ROUTINES, TOKEN
from .._tracing.program import Program
from .._tracing.symbols import Sym, entries_of, from_entries
from .._tracing.trace import Cell, TooLarge, active
from .._tracing.walking import needed

MAX_OPERATIONS = 60_000
MAX_INLINE = 12  # a routine with more calls than this is compiled once, as a function
WARNED = "warned"  # the output that holds each path's warnings, as bits

# (operation, kind, operands, detail). An operand is an earlier entry's position, None for the next
# of the tape's numbers, or a literal in a 1-tuple.
Entry = tuple[str, str, tuple[Any, ...], Any]
Shape = tuple[Entry, ...]


class Tape(NamedTuple):
    """`buffers` names, in the order that the code expects, each input, output, log or table."""

    shape: Shape
    numbers: bytes
    buffers: tuple[tuple[str, Any], ...]


class _TracedIO:
    def __init__(self) -> None:
        self.path: Any = placeholder(BITS)
        self._nothing_yet = placeholder(TOKEN)
        self.order = Cell(self._nothing_yet)

    def read(self, name: str, column: Any) -> Any:
        return node("read", FLOAT, (self.path, convert(column, FLOAT)), name)

    def read_row(self, name: str, width: int) -> Any:
        return from_entries([self.read(name, column) for column in range(width)])

    def write(self, name: str, column: Any, values: Any) -> None:
        listed = entries_of(values) if isinstance(values, np.ndarray) else values
        self._effect("write", name, [column, *listed])

    def append(self, name: str, values: Sequence[Any]) -> None:
        self._effect("append", name, values)

    def forget(self) -> None:
        self.order.value = (self._nothing_yet,)

    def tick(self, clock: Any) -> None:
        pass

    def _effect(self, op: str, name: str, values: Sequence[Any]) -> None:
        operands = (*self.order.value, *(convert(value, FLOAT) for value in values))
        self.order.value = (Sym(op, TOKEN, operands, name),)


def record(program: Program) -> Tape:
    """Trace `program` in the current trace."""
    trace, io = active(), _TracedIO()
    program(io)
    if trace.warnings:
        warned = trace.warned.value[0]
        as_float = node("as_float", FLOAT, (convert(warned, BITS),))
        io.write(WARNED, 0, [as_float])
    nodes = needed(io.order.value)
    if len(nodes) > MAX_OPERATIONS:
        raise TooLarge(f"one step takes {len(nodes):,} operations; the limit is {MAX_OPERATIONS:,}")
    return _Writer().tape(nodes)


class _Writer:
    def __init__(self) -> None:
        self.positions: dict[int, int] = {}
        self.numbers: list[bytes] = []
        self.buffers: dict[tuple[str, Any], int] = {}
        self.marks: dict[Any, int] = {}

    def tape(self, nodes: list[Sym]) -> Tape:
        self.positions = {n.serial: k for k, n in enumerate(nodes)}
        shape = tuple(map(self._entry, nodes))
        buffers = tuple((op, x.values if isinstance(x, Table) else x) for op, x in self.buffers)
        return Tape(shape, b"".join(self.numbers), buffers)

    def _operand(self, value: Any, literal_zero: bool) -> Any:
        if type(value) is not float:
            return (value,)
        packed = struct.pack("=d", value)
        if literal_zero and packed == bytes(8):
            return ("0.0",)
        self.numbers.append(packed)
        return None

    def _entry(self, n: Sym) -> Entry:
        op, detail, args = n.op, n.attr, n.args
        if op == "select" and args[0].op == "lt":
            # Each use of a constant gets its own slot, so LLVM could no longer see this itself.
            compared, chosen = ([key_of(x) for x in pair] for pair in (args[0].args, args[1:]))
            if chosen in (compared, compared[::-1]):
                op, args = "lesser" if chosen == compared else "greater", args[1:]
        elif op == "parameter":
            self.numbers.append(struct.pack("=d" if n.kind == FLOAT else "=Q", detail))
            detail = None
        elif op == "branch":
            detail = (self.marks.setdefault(detail, len(self.marks)), detail.rare)
        elif op in ("carry", "loop"):
            if op == "loop":
                live = [c for c in detail.carries if c.serial in self.positions]
                args = tuple(detail.updates[c.serial] for c in live)
            detail = (self.marks.setdefault(detail, len(self.marks)), detail.main, detail.rare)
        elif op in ("lookup", "read", "write", "append"):
            detail = self.buffers.setdefault((op, detail), len(self.buffers))
        positions = self.positions
        operands = [
            positions[a.serial] if type(a) is Sym else self._operand(a, op not in ROUTINES)
            for a in args
        ]
        return (op, n.kind, tuple(operands), detail)


class _Reader:
    def __init__(self, shape: Shape) -> None:
        self.slots = 0
        self.marks: dict[int, Any] = {}
        self.calls = Counter(op for op, *_ in shape if op in ROUTINES)
        # Made first, so that none of them comes between the results of one branch.
        count = sum(ops.count(None) + (op == "parameter") for op, _, ops, _ in shape)
        self.numbers = [Sym("parameter", FLOAT, attr=k, uniform=True) for k in range(count)]

    def _number(self) -> Sym:
        self.slots += 1
        return self.numbers[self.slots - 1]

    def _operand(self, operand: Any, built: list[Any]) -> Any:
        if type(operand) is int:
            return built[operand]
        if operand is None:
            return self._number()
        return 0.0 if operand[0] == "0.0" else operand[0]

    def build(self, entry: Entry, built: list[Any]) -> Any:
        op, kind, operands, detail = entry
        if op == "parameter":
            number = self._number()
            number.kind = kind
            return number
        args = tuple(self._operand(operand, built) for operand in operands)
        if op in ROUTINES and self.calls[op] <= MAX_INLINE:
            return ROUTINES[op].expand(*args)
        if op == "item" and type(args[0]) is tuple:
            return args[0][detail]
        if op == "branch":
            return Sym(op, kind, args, self.marks.setdefault(detail[0], Group(detail[1])))
        if op in ("carry", "loop"):
            loop = self.marks.setdefault(detail[0], Loop(*detail[1:]))
            if op == "carry":
                return loop.carry(args[0], kind)
            for carry, update in zip(loop.carries, args, strict=True):
                loop.update(carry, update)
            return loop.close()
        uniform = op != "input" and all(a.uniform for a in args if type(a) is Sym)
        return Sym(op, kind, args, detail, uniform=uniform)


def replay(shape: Shape) -> Sym:
    """The graph of a tape, in an expanding trace. A parameter's `attr` is its number's position."""
    reader = _Reader(shape)
    built: list[Any] = []
    for entry in shape:
        built.append(reader.build(entry, built))
    return built[-1]  # type: ignore[no-any-return]
