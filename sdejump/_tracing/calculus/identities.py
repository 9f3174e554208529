"""Telling whether an expression is identically zero, by working it out in a finite field.

Sums, products and quotients are exact modulo a large prime. Every other operation counts as an
unknown function of its operands. A rational function that is zero at a random point is then zero
everywhere, but for a chance of about its degree in 2^127. Identities that need the meaning of the
unknown functions, such as sin² + cos² = 1, are missed.
"""

from __future__ import annotations

import math
import random
from collections.abc import Iterable
from typing import Any

from ..function import Function
from ..symbols import Sym

PRIME = 2**127 - 1


class Residues:
    """One random point, the same on every run."""

    def __init__(self) -> None:
        self._random = random.Random(0)
        self._unknowns: dict[Any, int] = {}

    def unknown(self, key: Any) -> int:
        if key not in self._unknowns:
            self._unknowns[key] = self._random.randrange(1, PRIME)
        return self._unknowns[key]

    def of(self, function: Function) -> list[int]:
        """The function's outputs at this point."""
        values = {x.serial: self.unknown(k) for k, x in enumerate(function.inputs)}
        for node in function.nodes:
            if node.serial not in values:
                values[node.serial] = self._apply(node, self._operands(node.args, values)) % PRIME
        return self._operands(function.outputs, values)

    def _operands(self, args: Iterable[Any], values: dict[int, int]) -> list[int]:
        return [values[a.serial] if type(a) is Sym else self._constant(float(a)) for a in args]

    def _constant(self, value: float) -> int:
        if not math.isfinite(value):
            return self.unknown(repr(value))
        top, bottom = value.as_integer_ratio()
        return top * pow(bottom, -1, PRIME) % PRIME

    def _apply(self, node: Sym, args: list[int]) -> int:
        op = node.op
        if op == "add":
            return args[0] + args[1]
        if op == "sub":
            return args[0] - args[1]
        if op in ("mul", "strong_mul"):
            return args[0] * args[1]
        if op == "neg":
            return -args[0]
        if op == "div" and args[1]:
            return args[0] * pow(args[1], -1, PRIME)
        if op in ("select", "branch"):
            return args[0] * args[1] + (1 - args[0]) * args[2]
        if op in ("parameter", "carry", "loop", "input"):
            return self.unknown(("node", node.serial))
        return self.unknown((op, node.attr, *args))
