"""A user's function, and its graph if that can be trusted."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from .arguments import Arguments
from .function import Function
from .rebinding import rebound
from .trace import Untraceable, active, current


class UserFunction:
    """Calls the user's code on numbers, and stands for its graph in a trace.

    Parameters
    ----------
    target
        The user's function or bound method.
    invoke
        ``invoke(target, args, *inputs)`` calls it, and returns scalars and arrays of fixed shapes.
    arguments
        The solve's `args`.
    probes
        Tuples ``(*inputs, row)`` at which it is fair to call the function. The first is a point
        that the solve is sure to reach; an exception elsewhere is no error.

    Attributes
    ----------
    graph
        The function of ``(*inputs, row)``, or `None`, with the reason in `refusal`.
    """

    def __init__(
        self,
        target: Callable[..., Any],
        invoke: Callable[..., Any],
        arguments: Arguments,
        probes: Sequence[tuple[Any, ...]],
    ) -> None:
        self.target, self.invoke, self.arguments = target, invoke, arguments
        self.graph: Function | None = None
        self.refusal: Untraceable | None = None
        try:
            self.graph = self._trace(probes)
        except Untraceable as refusal:
            self.refusal = refusal
        except Exception as error:
            self.refusal = Untraceable(f"{type(error).__name__}: {error}")
        active().refusal = None

    def _trace(self, probes: Sequence[tuple[Any, ...]]) -> Function:
        stand_in = rebound(self.target)

        def traced(*inputs: Any) -> Any:
            return self.invoke(stand_in, self.arguments.traced(inputs[-1]), *inputs[:-1])

        return Function(traced, *probes[0])

    def __call__(self, *inputs: Any) -> Any:
        """The result for ``(*inputs, row)``, where `row` holds this path's own arguments."""
        if current() is None:
            return self.invoke(self.target, self.arguments.plain(inputs[-1]), *inputs[:-1])
        if self.graph is None:
            assert self.refusal is not None
            raise self.refusal
        return self.graph(*inputs)
