"""The primitives as instructions on one vector register."""

from __future__ import annotations

from ..._tracing.primitives import BITS, BOOL, FLOAT, PRIMITIVES
from .assembly import SCALAR_TYPES, Code

_BINARY = {
    **{op: f"f{op}" for op in ("add", "sub", "mul", "div")},
    **{"lt": "fcmp olt", "le": "fcmp ole", "eq": "fcmp oeq", "ne": "fcmp une"},
    **{op: op for op in ("and", "or", "xor", "shl")},
    **{f"i{op}": op for op in ("add", "sub", "mul", "and", "or", "xor")},
    **{"shr": "lshr", "ieq": "icmp eq", "ilt": "icmp ult"},
}
_INTRINSICS = frozenset({"fabs", "sqrt", "floor", "ceil", "trunc", "rint", "copysign", "fma"})
_C_NAMES = {"power": "pow", "gammaln": "lgamma", "gamma": "tgamma"}


class Register:
    """Writes operations on vectors of `width` lanes."""

    def __init__(self, code: Code, width: int) -> None:
        self.code, self.width = code, width
        self.types = {kind: f"<{width} x {name}>" for kind, name in SCALAR_TYPES.items()}

    def operate(self, op: str, *args: str) -> str:
        let, floats = self.code.let, self.types[FLOAT]
        operands, result, _ = PRIMITIVES[op]
        if op in _BINARY:
            return let(f"{_BINARY[op]} {self.types[operands[0]]} {args[0]}, {args[1]}")
        if op in _INTRINSICS:
            name = f"llvm.{op}.v{self.width}f64"
            return self.code.call(floats, name, *((floats, a) for a in args))
        if op == "neg":
            return let(f"fneg {floats} {args[0]}")
        if op == "not":
            return self.operate("xor", args[0], "splat (i1 true)")
        if op in ("as_bits", "as_float"):
            return let(f"bitcast {self.types[operands]} {args[0]} to {self.types[result]}")
        if op == "muladd":
            if self.code.module.fused:
                return self.operate("fma", *args)
            return self.operate("add", self.operate("mul", *args[:2]), args[2])
        if op in ("lesser", "greater"):
            ordered = args if op == "lesser" else args[::-1]
            return self.select(FLOAT, self.operate("lt", *ordered), *args)
        if op == "strong_mul":
            moving = self.operate("ne", args[0], "zeroinitializer")
            return self.select(FLOAT, moving, self.operate("mul", *args), "zeroinitializer")
        name = op.removeprefix("libm_")
        return self._call_by_lane(_C_NAMES.get(name, name.replace("arc", "a")), args)

    def _call_by_lane(self, name: str, args: tuple[str, ...]) -> str:
        code, floats, result = self.code, self.types[FLOAT], "zeroinitializer"
        for lane in range(self.width):
            scalars = [code.let(f"extractelement {floats} {a}, i64 {lane}") for a in args]
            value = code.call("double", name, *(("double", x) for x in scalars))
            result = code.let(f"insertelement {floats} {result}, double {value}, i64 {lane}")
        return result

    def select(self, kind: str, pred: str, a: str, b: str) -> str:
        vector = self.types[kind]
        return self.code.let(f"select {self.types[BOOL]} {pred}, {vector} {a}, {vector} {b}")

    def splat(self, kind: str, scalar: str) -> str:
        vector, let = self.types[kind], self.code.let
        first = let(f"insertelement {vector} poison, {SCALAR_TYPES[kind]} {scalar}, i64 0")
        order = f"<{self.width} x i32> zeroinitializer"
        return let(f"shufflevector {vector} {first}, {vector} poison, {order}")

    def bits(self, mask: str) -> str:
        """A mask as a 64-bit word, with bit k for lane k."""
        packed = self.code.let(f"bitcast {self.types[BOOL]} {mask} to i{self.width}")
        return self.code.let(f"zext i{self.width} {packed} to i64")

    def mask(self, bits: str, first_lane: int | str) -> str:
        shifted = self.code.let(f"lshr i64 {bits}, {first_lane}")
        packed = self.code.let(f"trunc i64 {shifted} to i{self.width}")
        return self.code.let(f"bitcast i{self.width} {packed} to {self.types[BOOL]}")

    def load(self, kind: str, base: str, index: int | str = 0) -> str:
        if kind != BOOL:
            return self.code.load(self.types[kind], base, index)
        words = self.code.load(self.types[BITS], base, index)
        return self.code.let(f"icmp slt {self.types[BITS]} {words}, zeroinitializer")

    def store(self, kind: str, value: str, base: str, index: int | str = 0) -> None:
        if kind == BOOL:
            kind = BITS
            value = self.code.let(f"sext {self.types[BOOL]} {value} to {self.types[BITS]}")
        self.code.store(self.types[kind], value, base, index)

    def clipped_index(self, position: str, length: str) -> str:
        """`position` rounded down into ``range(length)``, with NaN as 0."""
        let, zero = self.code.let, "zeroinitializer"
        last = self.splat(FLOAT, let(f"sitofp i64 {let(f'sub i64 {length}, 1')} to double"))
        position = self.select(FLOAT, self.operate("lt", zero, position), position, zero)
        position = self.select(FLOAT, self.operate("lt", position, last), position, last)
        return let(f"fptosi {self.types[FLOAT]} {position} to {self.types[BITS]}")

    def gather(self, base: str, index: str) -> str:
        """Plain loads, which beat the gather instructions on many processors."""
        code, floats, result = self.code, self.types[FLOAT], "poison"
        for lane in range(self.width):
            place = code.let(f"extractelement {self.types[BITS]} {index}, i64 {lane}")
            value = code.load("double", base, place)
            result = code.let(f"insertelement {floats} {result}, double {value}, i64 {lane}")
        return result
