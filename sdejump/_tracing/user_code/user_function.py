"""A user's function, and its graph if that can be trusted."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..branching import FEW_RUNS, MAX_SECONDS, ManyWays, on_purpose, settling_parameters, time_limit
from ..function import Function
from ..trace import TooLarge, Untraceable, active, current, refuse
from ..trees import copy_arrays, map_leaves
from .arguments import Arguments
from .guard import explained
from .ledger import State, label_of, outline
from .outside import STATE_REMEDY, warnings_muted
from .probing import Answer, answers_at, check_agreement, same_graph
from .rebinding import Rebinder, shared
from .rebound_arrays import TRUNCATION
from .rewriting import rewritten

MAX_STATES = 32


class _Method(NamedTuple):
    """How to trace. The defaults are the quickest, and the others are tried if those fail."""

    lift: int  # what in args becomes a run-time input: see `Arguments.lifts`
    settle: bool = False  # whether tests of these inputs are decided now
    rewrite: bool = False  # whether the code is rewritten, so that its branches join early
    max_runs: float = FEW_RUNS


class _Tracing:
    """One way to trace a function, which can be repeated from any state of the stand-ins."""

    def __init__(self, owner: UserFunction, example: Any, method: _Method) -> None:
        self.owner, self.example, self.method = owner, example, method
        self._source: Any = None
        self._args: tuple[Any] | None = None

    def parts_of_args(self, rebinder: Rebinder) -> set[int]:
        """The ids of the stand-ins for the containers and the arrays in this trace's `args`."""
        parts: list[Any] = []

        def note(part: Any) -> bool:
            parts.append(part)
            return False

        map_leaves(parts.append, self._source, note)
        return {id(rebinder(part)) for part in parts}

    def run(self, rebinder: Rebinder, start: State) -> tuple[Function, list[State]]:
        """The graph if every call begins in the state `start`, and the states that calls end in."""
        owner, method, ends = self.owner, self.method, list[State]()
        rebinder.run_code(rewritten if method.rewrite else None)
        stand_in = rebinder(owner.target)

        def target(*args: Any, **kwargs: Any) -> Any:
            result = stand_in(*args, **kwargs)
            if result is None:  # an `elif` with no `else`, which perhaps only NaN gets past
                raise on_purpose(TypeError("the function returned None"))
            return result

        def traced(*inputs: Any) -> Any:
            if len(ends) >= method.max_runs:
                raise ManyWays("there are many ways through this function")
            if self._args is None:
                args = owner.arguments.traced(
                    inputs[-1], lift=method.lift > 0, ints=method.lift > 1
                )
                self._source, self._args = args, (rebinder(args, "args"),)
            if ends or start:
                rebinder.ledger.restore(start)
            try:
                result = owner.invoke(
                    target if callable(stand_in) else stand_in, *self._args, *inputs[:-1]
                )
                return copy_arrays(result)  # it may be a buffer, which the next run overwrites
            finally:
                ends.append(rebinder.ledger.state())

        try:
            with settling_parameters(method.settle), time_limit():
                graph = Function(traced, *self.example)
        except BaseException:
            rebinder.ledger.restore({})
            raise
        if start or any(ends):
            rebinder.ledger.restore({})
        return graph, [end for end in ends if end]


class _Family:
    """The functions of one solve, and every state in which one may leave things for another.

    A scratch buffer or a cache does no harm: the graphs are the same from each of these states.
    A counter never runs out of new states, and a remembered value changes a graph.
    """

    def __init__(self) -> None:
        self.rebinder = Rebinder()
        self.members: list[tuple[_Tracing, Function]] = []
        self.states: dict[Any, State] = {}

    def check(self, tracing: _Tracing, graph: Function, ends: list[State]) -> dict[Any, State]:
        """All the states, once this function has joined. Refuse if any of them matters."""
        outside, states = self.rebinder.outside, dict(self.states)
        members = [*self.members, (tracing, graph)]
        pending = [(tracing, graph, state) for state in states.values()]
        deadline = time.thread_time() + MAX_SECONDS
        if outside.reached:
            outside.start_again()
            pending.append((tracing, graph, {}))
        while True:
            for end in ends:
                key = tuple((holder, outline(content)) for holder, content in end.items())
                if states.setdefault(key, end) is end:
                    late = len(states) > 2 and time.thread_time() > deadline
                    self._check_new(end, too_many=late or len(states) > MAX_STATES)
                    pending.extend((*member, end) for member in members)
            if not pending:
                if states:
                    self._check_args([member for member, _ in members], states)
                return states
            again, expected, start = pending.pop()
            found, ends = again.run(self.rebinder, start)
            outside.check()
            if not same_graph(expected, found):
                cause = "the function does something else each time that it is called"
                if start:
                    cause = f"what one call leaves in {label_of(start)} changes a later call"
                refuse(cause, STATE_REMEDY)

    def _check_args(self, tracings: list[_Tracing], states: dict[Any, State]) -> None:
        """Functions may have copies of `args` of their own, and so miss what another one wrote."""
        parts = [tracing.parts_of_args(self.rebinder) for tracing in tracings]
        unshared = set.union(*parts) - set.intersection(*parts)
        if any(id(holder.owner) in unshared for state in states.values() for holder in state):
            refuse("a function writes to args", STATE_REMEDY)

    def _check_new(self, state: State, *, too_many: bool) -> None:
        if too_many:
            refuse(f"the function changes {label_of(state)} at every call", STATE_REMEDY)
        arrays = self.rebinder.arrays
        for holder, array in arrays:
            if holder in state and sum(np.shares_memory(array, a) for _, a in arrays) > 1:
                refuse(
                    f"the function writes to {holder.label}, of which it also holds a view",
                    "Make the array inside the function.",
                )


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
        self._probes = probes
        self._answers: list[Answer] = answers_at(self, probes[:1], sure=True)
        began = time.thread_time()
        for method in self._methods():
            self._attempt(method)
            if self.graph or isinstance(self.refusal, TooLarge):
                break
            out_of_time = time.thread_time() - began > MAX_SECONDS
            if out_of_time and not isinstance(self.refusal, ManyWays):
                break

    def _methods(self) -> Iterator[_Method]:
        """What to try next, given the latest refusal."""
        # Numbers in args may have to be plain: first the ints, and then all of them.
        for lift in self.arguments.lifts():
            yield _Method(lift)
            if lift and isinstance(self.refusal, ManyWays):
                yield _Method(lift, settle=True)
            branchy = isinstance(self.refusal, ManyWays)
            if branchy or self._failed_to_index():
                yield _Method(lift, settle=True, rewrite=True)
            if branchy or isinstance(self.refusal, ManyWays):
                yield _Method(lift, settle=True, rewrite=not branchy, max_runs=np.inf)

    def _failed_to_index(self) -> bool:
        """Whether the trouble may be a traced index into a list that the function itself made."""
        return "a plain int" in str(self.refusal) or "as a key" in str(self.refusal)

    def _attempt(self, method: _Method) -> None:
        trace = active()
        size = len(trace.nodes)
        family = shared(trace, "functions", _Family)
        try:
            tracing = _Tracing(self, self._probes[0], method)
            with np.errstate(all="ignore"):
                graph, ends = tracing.run(family.rebinder, {})
                size = len(trace.nodes)
                states = family.check(tracing, graph, ends)
                if method.lift > 1 and family.rebinder.may_store():
                    self._check_truncation(family.rebinder, method)
            check_agreement(graph, self._probes, self._all_answers(family.rebinder))
        except (Exception, Untraceable) as error:
            self.refusal = explained(trace.refusal or error, self.target)
        else:
            family.members.append((tracing, graph))
            family.states, self.graph, self.refusal = states, graph, None
        trace.refusal = None
        while len(trace.nodes) > size:  # only the nodes that are kept count towards the limit
            trace.nodes.popitem()

    def _check_truncation(self, rebinder: Rebinder, method: _Method) -> None:
        """Lifted ints are floats, so only a trace with plain ones shows a store among integers."""
        try:
            _Tracing(self, self._probes[0], method._replace(lift=1)).run(rebinder, {})
        except Untraceable as refusal:
            if refusal.cause == TRUNCATION:
                raise
            active().refusal = None

    def _all_answers(self, rebinder: Rebinder) -> list[Answer]:
        """The later probes wait until it is known that they would move no state of the user's."""
        with contextlib.ExitStack() as stack:
            if rebinder.outside.reached or active().warnings:
                stack.enter_context(warnings_muted())
            rest = self._probes[len(self._answers) :]
            self._answers += answers_at(self, rest, sure=False)
        return self._answers

    def __call__(self, *inputs: Any) -> Any:
        """The result for ``(*inputs, row)``, where `row` holds this path's own arguments."""
        if current() is None:
            return self.invoke(self.target, self.arguments.plain(inputs[-1]), *inputs[:-1])
        if self.graph is None:
            assert self.refusal is not None
            raise self.refusal
        return self.graph(*inputs)
