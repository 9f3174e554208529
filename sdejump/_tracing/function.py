"""A Python function traced once, to be used many times in graphs and on numbers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .branching import explore
from .derivatives import Differentiator, Tangent
from .failures import merge_effects
from .graph import key_of, placeholder
from .interpreter import interpret, value_of
from .symbols import Sym, kind_of, next_serial
from .trace import active
from .trees import flatten, unflatten
from .walking import Rebuilder, needed

MAX_TRACED_SIZE = 2048
_MAX_TRACED_TO_A_SCALAR = 100_000


def is_worth_tracing(inputs: int, results: int) -> bool:
    """Whether to make a graph. One of a scalar gives a whole gradient, so it may be larger."""
    return inputs <= (_MAX_TRACED_TO_A_SCALAR if results == 1 else MAX_TRACED_SIZE)


class Function:
    """The graph of `fn` on arguments of the form of `examples`, made in the current trace.

    Attributes
    ----------
    inputs, outputs
        The scalars of the arguments and of the result.
    effects
        Whether the call fails, the failure's code, and the warnings that it gives.
    nodes
        Every node that these need, in order.
    """

    def __init__(self, fn: Callable[..., Any], *examples: Any, finite: bool = True) -> None:
        trace, start = active(), next_serial()
        self.inputs = [placeholder(kind_of(x), finite=finite) for x in flatten(examples)[0]]
        self.arguments = unflatten(examples, self.inputs)
        outer = trace.snapshot()
        trace.failure.value, trace.warned.value = (False, 0.0), (np.uint64(0),)
        try:
            self.result = explore(fn, *self.arguments)
            self.effects = [*trace.failure.value, *trace.warned.value]
        finally:
            trace.restore(outer)
        self.outputs = flatten(self.result)[0]
        self.nodes = needed([*self.outputs, *self.effects])
        self._own_nodes = [n for n in self.nodes if n.serial > start and not n.uniform]
        self._start = start

    def _bind(self, args: tuple[Any, ...]) -> dict[int, Any]:
        return {old.serial: new for old, new in zip(self.inputs, flatten(args)[0], strict=True)}

    def __call__(self, *args: Any) -> Any:
        """The result on these arguments, as nodes of the current trace."""
        values, calls = self._bind(args), active().calls
        key = (self._start, *map(key_of, values.values()))
        if key not in calls:
            calls[key] = Rebuilder(values)
            calls[key].run(self._own_nodes)
        return self._finish(calls[key])

    def _finish(self, built: Rebuilder) -> Any:
        merge_effects(*(built[effect] for effect in self.effects))
        return unflatten(self.result, [built[output] for output in self.outputs])

    def differentiate(self, args: tuple[Any, ...], seeds: list[Tangent]) -> tuple[Any, list[Any]]:
        """The result, and a tangent for each output, given one for each of the first inputs."""
        by_serial = {old.serial: seed for old, seed in zip(self.inputs, seeds, strict=False)}
        built = Differentiator(self._bind(args), by_serial)
        built.run(self._own_nodes)
        return self._finish(built), [built.tangent(output) for output in self.outputs]

    def interpret(self, inputs: list[Any]) -> tuple[list[Any], list[Any]]:
        """The outputs and the effects for flat inputs, each a number or an array of points."""
        values = {old.serial: new for old, new in zip(self.inputs, inputs, strict=True)}
        interpret(self.nodes, values)
        outputs = [value_of(output, values) for output in self.outputs]
        return outputs, [value_of(effect, values) for effect in self.effects]

    def evaluate(self, *args: Any) -> Any:
        """The result on plain numbers."""
        return unflatten(self.result, self.interpret(flatten(args)[0])[0], symbolic=False)

    def reads(self, argument: int) -> bool:
        """Whether the result or a failure depends on this argument."""
        used = {n.serial for n in self.nodes}
        return any(
            type(x) is Sym and x.serial in used for x in flatten(self.arguments[argument])[0]
        )
