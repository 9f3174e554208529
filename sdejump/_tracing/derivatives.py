"""Forward differentiation of a graph, along many sparse directions at once."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.special

from .control import Loop
from .graph import Group, apply, branch, is_finite, select
from .primitives import FLOAT
from .symbols import Sym
from .trace import MAX_NODES, TooLarge, refuse
from .walking import Rebuilder

Tangent = dict[int, Any]  # the derivative along each direction in which it is not zero

_ERF_SLOPE = 2 / math.sqrt(math.pi)


def _power_slopes(z: Any, x: Any, p: Any) -> tuple[Any, Any]:
    return apply("strong_mul", p, np.power(x, p - 1)), apply("strong_mul", z, np.log(x))


def _arctan2_slopes(z: Any, y: Any, x: Any) -> tuple[Any, Any]:
    square = x * x + y * y
    inverse = select(square == 0, 0.0, 1 / square)
    return apply("strong_mul", inverse, x), apply("strong_mul", inverse, -y)


# The partial derivatives of z = op(x, ...), given z and the operands.
SLOPES: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda z, x, y: (1.0, 1.0),
    "sub": lambda z, x, y: (1.0, -1.0),
    "mul": lambda z, x, y: (y, x),
    "strong_mul": lambda z, x, y: (y, x),
    "fma": lambda z, x, y, c: (y, x, 1.0),
    "muladd": lambda z, x, y, c: (y, x, 1.0),
    "div": lambda z, x, y: (np.divide(1.0, y), -np.divide(z, y)),
    "neg": lambda z, x: (-1.0,),
    "fabs": lambda z, x: (np.sign(x),),
    "copysign": lambda z, x, y: (np.sign(x) * np.copysign(1.0, y), 0.0),
    "fmod": lambda z, x, y: (1.0, -np.rint((x - z) / y)),
    "sqrt": lambda z, x: (0.5 / z,),
    "cbrt": lambda z, x: (1 / (3 * z * z),),
    "power": _power_slopes,
    "hypot": lambda z, x, y: (select(z == 0, 0.0, x / z), select(z == 0, 0.0, y / z)),
    "exp": lambda z, x: (z,),
    "exp2": lambda z, x: (math.log(2) * z,),
    "expm1": lambda z, x: (np.exp(x),),
    "log": lambda z, x: (1 / x,),
    "log2": lambda z, x: (1 / math.log(2) / x,),
    "log10": lambda z, x: (1 / math.log(10) / x,),
    "log1p": lambda z, x: (1 / (1 + x),),
    "sin": lambda z, x: (np.cos(x),),
    "cos": lambda z, x: (-np.sin(x),),
    "tan": lambda z, x: (1 + z * z,),
    "arcsin": lambda z, x: (1 / np.sqrt((1 - x) * (1 + x)),),
    "arccos": lambda z, x: (-1 / np.sqrt((1 - x) * (1 + x)),),
    "arctan": lambda z, x: (1 / (1 + x * x),),
    "arctan2": _arctan2_slopes,
    "sinh": lambda z, x: (np.cosh(x),),
    "cosh": lambda z, x: (np.sinh(x),),
    "tanh": lambda z, x: (1 - z * z,),
    "arcsinh": lambda z, x: (1 / np.hypot(x, 1.0),),
    "arccosh": lambda z, x: (1 / np.sqrt((x - 1) * (x + 1)),),
    "arctanh": lambda z, x: (1 / ((1 - x) * (1 + x)),),
    "gamma": lambda z, x: (z * scipy.special.digamma(x),),
    "gammaln": lambda z, x: (scipy.special.digamma(x),),
    "erf": lambda z, x: (_ERF_SLOPE * np.exp(-x * x),),
    "erfc": lambda z, x: (-_ERF_SLOPE * np.exp(-x * x),),
}
SLOPES.update(log_positive=SLOPES["log"], sin_small=SLOPES["sin"], cos_small=SLOPES["cos"])
_FLAT = frozenset({"floor", "ceil", "trunc", "rint", "lookup"})


class Differentiator(Rebuilder):
    """Rebuilds a graph together with its derivatives along the directions in `seeds`."""

    def __init__(self, values: dict[int, Any], seeds: dict[int, Tangent]) -> None:
        super().__init__(values)
        self._tangents = dict(seeds)
        self._directions = sorted({k for seed in seeds.values() for k in seed})
        self._work = 0

    def tangent(self, old: Any) -> Tangent:
        return self._tangents.get(old.serial, {}) if type(old) is Sym else {}

    def build(self, old: Sym, args: list[Any]) -> Any:
        if old.op == "loop":
            self._update_tangent_carries(old.attr)
        new = super().build(old, args)
        if old.kind == FLOAT and old.op not in _FLAT:
            with np.errstate(all="ignore"):
                tangent = self._differentiate(old, new, args)
            self._work += len(tangent)
            if self._work > 4 * MAX_NODES:
                raise TooLarge("the derivative has too many entries")
            self._tangents[old.serial] = {
                k: v for k, v in tangent.items() if type(v) is Sym or v != 0
            }
        return new

    def _differentiate(self, old: Sym, new: Any, args: list[Any]) -> Tangent:
        inner = [self.tangent(a) for a in old.args]
        if old.op == "carry":
            return {k: new.attr.carry(inner[0].get(k, 0.0), FLOAT) for k in self._directions}
        if not any(inner):
            return {}
        if old.op == "exit":
            return {k: args[0].attr.exit(args[0], carry) for k, carry in inner[1].items()}
        if old.op in ("select", "branch"):
            pairs = {k: (inner[1].get(k, 0.0), inner[2].get(k, 0.0)) for k in inner[1] | inner[2]}
            if old.op == "select":
                return {k: select(args[0], *pair) for k, pair in pairs.items()}
            return {k: branch(Group(), args[0], [pair])[0] for k, pair in pairs.items()}
        if old.op not in SLOPES:
            refuse(f"the derivative of {old.op} is not known")
        operands = [a if type(a) is Sym else np.float64(a) for a in args]
        total: Tangent = {}
        for slope, tangent in zip(SLOPES[old.op](new, *operands), inner, strict=True):
            for k, direction in tangent.items():
                part = _chain(direction, slope)
                total[k] = apply("add", total[k], part) if k in total else part
        return total

    def _update_tangent_carries(self, old: Loop) -> None:
        for carry in self._carried[old]:
            update = self.tangent(old.updates[carry.serial])
            for k, twin in self.tangent(carry).items():
                twin.attr.update(twin, update.get(k, 0.0))


def _chain(direction: Any, slope: Any) -> Any:
    """Zero times infinity is zero here: take x sqrt(x) at 0, or 1/(1 + exp(x)) at 1000."""
    if type(slope) is not Sym and slope == 1:
        return direction
    if is_finite(direction):
        return apply("strong_mul", direction, slope)
    if is_finite(slope):
        return apply("strong_mul", slope, direction)
    product = apply("mul", direction, slope)
    return select((product != product) & ((direction == 0) | (slope == 0)), 0.0, product)
