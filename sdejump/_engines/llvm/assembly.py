"""Writing LLVM's textual IR: functions, blocks, types and stack memory."""

from __future__ import annotations

import contextlib
import struct
from collections.abc import Iterator
from typing import Any

from ..._tracing.primitives import BITS, BOOL, FLOAT

SCALAR_TYPES = {FLOAT: "double", BOOL: "i1", BITS: "i64"}
UNLIKELY = ", !prof !0"
_FOOTER = """
attributes #0 = { nounwind "min-legal-vector-width"="512" "prefer-vector-width"="512" }
!0 = !{!"branch_weights", i32 1, i32 200}
"""


class Module:
    """Declarations and finished functions, each under its name."""

    def __init__(self, fused: bool) -> None:
        self.fused = fused
        self.parts: dict[str, str] = {}

    def declare(self, result: str, name: str, operands: list[str]) -> None:
        self.parts.setdefault(name, f"declare {result} @{name}({', '.join(operands)})")

    def text(self) -> str:
        return "\n".join(self.parts.values()) + _FOOTER


class Code:
    """One function under construction."""

    def __init__(self, module: Module) -> None:
        self.module = module
        self.block = "%start"
        self.reusable: dict[Any, Any] = {}  # values that the current block has already loaded
        self._stack: list[str] = []
        self._lines: list[str] = []
        self._count = self._scratch = self._block_start = 0

    def name(self) -> str:
        self._count += 1
        return f"%v{self._count}"

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def let(self, instruction: str) -> str:
        name = self.name()
        self._lines.append(f"{name} = {instruction}")
        return name

    def reserve(self) -> int:
        """A place for lines, such as a loop's phis, that can only be written later."""
        self._lines.append("")
        return len(self._lines) - 1

    def fill(self, place: int, lines: list[str]) -> None:
        self._lines[place] = "\n".join(lines)

    def call(self, result: str, name: str, *operands: tuple[str, str]) -> str:
        self.module.declare(result, name, [kind for kind, _ in operands])
        return self.let(f"call {result} @{name}({', '.join(map(' '.join, operands))})")

    def allocate(self, words: int) -> str:
        name = self.name()
        self._stack.append(
            f"{name} = alloca [{words} x i64], align {min(64, 8 << (words > 1) * 3)}"
        )
        return name

    def scratch(self, words: int) -> tuple[str, int]:
        """Stack memory as a base and an index. Thousands of allocations would compile slowly."""
        self._scratch += words
        return "%scratch", self._scratch - words

    def block_length(self) -> int:
        return len(self._lines) - self._block_start

    def word(self, base: str, index: Any) -> str:
        """The address of the `index`-th 8-byte word from `base`."""
        return self.let(f"getelementptr i64, ptr {base}, i64 {index}")

    def load(self, kind: str, base: str, index: Any = 0) -> str:
        return self.let(f"load {kind}, ptr {self.word(base, index) if index else base}, align 8")

    def store(self, kind: str, value: Any, base: str, index: Any = 0) -> None:
        self.do(f"store {kind} {value}, ptr {self.word(base, index) if index else base}, align 8")

    def start(self, label: str) -> None:
        self._lines.append(f"{label[1:]}:")
        self.block, self.reusable, self._block_start = label, {}, len(self._lines)

    def jump(self, label: str) -> None:
        self.do(f"br label {label}")

    def enter(self, label: str) -> None:
        self.jump(label)
        self.start(label)

    def fork(self, test: str, if_true: str, if_false: str, hint: str = "") -> None:
        self.do(f"br i1 {test}, label {if_true}, label {if_false}{hint}")

    def leave_if(self, test: str, label: str, hint: str = "") -> None:
        onward = self.name()
        self.fork(test, label, onward, hint)
        self.start(onward)

    @contextlib.contextmanager
    def only_if(self, test: str, hint: str = "") -> Iterator[None]:
        inside, after = self.name(), self.name()
        self.fork(test, inside, after, hint)
        self.start(inside)
        yield
        self.enter(after)

    @contextlib.contextmanager
    def counting(self, stop: int, step: int = 1) -> Iterator[str]:
        """A loop over ``range(0, stop, step)``, which must not be empty."""
        before, top, index = self.block, self.name(), self.name()
        self.enter(top)
        place = self.reserve()
        yield index
        following = self.let(f"add i64 {index}, {step}")
        self.fill(place, [f"{index} = phi i64 [0, {before}], [{following}, {self.block}]"])
        self.leave_if(self.let(f"icmp slt i64 {following}, {stop}"), top)

    @contextlib.contextmanager
    def set_bits(self, bits: str, group: int = 1) -> Iterator[str]:
        """A loop over the first position of each `group` of a word's bits that holds a one."""
        with self.only_if(self.let(f"icmp ne i64 {bits}, 0")):
            before, top, left = self.block, self.name(), self.name()
            self.enter(top)
            place = self.reserve()
            first = self.call("i64", "llvm.cttz.i64", ("i64", left), ("i1", "true"))
            first = self.let(f"and i64 {first}, {-group}")
            later = self.let(
                f"sub i64 {left}, 1" if group == 1 else f"shl i64 {-(2**group)}, {first}"
            )
            rest = self.let(f"and i64 {left}, {later}")
            yield first
            self.fill(place, [f"{left} = phi i64 [{bits}, {before}], [{rest}, {self.block}]"])
            self.leave_if(self.let(f"icmp ne i64 {rest}, 0"), top)

    def finish(self, name: str, header: str) -> None:
        scratch = f"%scratch = alloca [{self._scratch} x i64], align 64"
        lines = [f"define {header} #0 {{", "start:", scratch, *self._stack, *self._lines, "}"]
        self.module.parts[name] = "\n".join(lines)


def literal(value: Any, kind: str) -> str:
    if kind == FLOAT:
        return "0x" + struct.pack(">d", value).hex()
    if kind == BOOL:
        return "true" if value else "false"
    return str(value - 2**64 if value >= 2**63 else value)
