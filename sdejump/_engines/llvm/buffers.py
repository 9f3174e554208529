"""A kernel's one argument, a block of words, and every access to the memory that it points to."""

from __future__ import annotations

import enum

from ..._tracing.primitives import BITS
from .assembly import UNLIKELY, Code
from .instructions import Register

BLOCK, EXIT = "%block", "%exit"


class Field(enum.IntEnum):
    """The block's first words. Three words for each buffer follow: address, size and count."""

    ROWS = 0
    FIRST_PATH = 1
    PATH_STRIDE = 2
    NUMBERS = 3
    FLAGS = 4
    CLOCKS = 5
    BUFFERS = 6


class Buffers:
    """Every index is checked or clipped here, so no graph can reach outside an array."""

    def __init__(self, code: Code) -> None:
        self.code = code
        self._staging: dict[int, str] = {}

    def field(self, field: Field, kind: str = "i64") -> str:
        return self.code.load(kind, BLOCK, int(field))

    def _describe(self, buffer: int) -> tuple[str, str]:
        start = Field.BUFFERS + 3 * buffer
        return self.code.load("ptr", BLOCK, start), self.code.load("i64", BLOCK, start + 1)

    def staging(self, words: int) -> str:
        if words not in self._staging:
            self._staging[words] = self.code.allocate(words)
        return self._staging[words]

    def leave_if_stopped(self) -> None:
        code = self.code
        flag = code.let(f"load atomic i64, ptr {self.field(Field.FLAGS, 'ptr')} monotonic, align 8")
        code.leave_if(code.let(f"icmp ne i64 {flag}, 0"), EXIT, UNLIKELY)

    def lookup(self, register: Register, buffer: int, position: str) -> str:
        address, length = self._describe(buffer)
        return register.gather(address, register.clipped_index(position, length))

    def read(self, register: Register, buffer: int, rows: str, column: str) -> str:
        address, width = self._describe(buffer)
        starts = register.operate("imul", rows, register.splat(BITS, width))
        index = register.operate("iadd", starts, register.clipped_index(column, width))
        return register.gather(address, index)

    def write(self, buffer: int, row: str, staged: str, count: int, stride: int) -> None:
        """Store one lane's values. The first of the `count` staged words is the column."""
        code, let = self.code, self.code.let
        address, width = self._describe(buffer)
        rounded = let(f"fptosi double {code.load('double', staged)} to i64")
        column = let(f"freeze i64 {rounded}")
        room = let(f"sub i64 {width}, {count - 1}")
        inside = let(f"icmp sge i64 {column}, 0"), let(f"icmp sle i64 {column}, {room}")
        with code.only_if(let(f"and i1 {inside[0]}, {inside[1]}")):
            start = let(f"add i64 {let(f'mul i64 {row}, {width}')}, {column}")
            self._copy(code.word(staged, stride), stride, code.word(address, start), count - 1)

    def append(self, buffer: int, row: str, staged: str, count: int, stride: int) -> None:
        """Log one lane's record. A full log goes on counting, so the caller learns its size."""
        code, let = self.code, self.code.let
        address, capacity = self._describe(buffer)
        counter = Field.BUFFERS + 3 * buffer + 2
        used = code.load("i64", BLOCK, counter)
        code.store("i64", let(f"add i64 {used}, 1"), BLOCK, counter)
        with code.only_if(let(f"icmp slt i64 {used}, {capacity}")):
            record = code.word(address, let(f"mul i64 {used}, {count + 1}"))
            code.store("double", let(f"sitofp i64 {row} to double"), record)
            self._copy(staged, stride, code.word(record, 1), count)

    def _copy(self, source: str, stride: int, target: str, count: int) -> None:
        code = self.code
        if count <= 8:
            for k in range(count):
                code.store("i64", code.load("i64", source, k * stride), target, k)
            return
        with code.counting(count) as index:
            value = code.load("i64", source, code.let(f"mul i64 {index}, {stride}"))
            code.store("i64", value, target, index)
