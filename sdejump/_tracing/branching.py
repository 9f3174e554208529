"""Python's ``if`` on traced values: run the function once for each way through, and merge."""

from __future__ import annotations

import dis
from collections.abc import Callable
from typing import Any, NamedTuple

from .failures import Failure, fail_with
from .graph import Group, branch, select
from .symbols import Sym
from .trace import Trace, active, refuse
from .trees import copy_arrays, flatten, unflatten

MAX_RUNS = 1024
MAX_DEPTH = 128
NO_VALUE = object()  # the result of a run that raised
_REMEDY = "Use np.where for choices entry by entry, and sj.ops.while_loop for loops."


class Outcome(NamedTuple):
    value: Any
    cells: list[tuple[Any, ...]]


def merge(pred: Sym, first: Outcome, second: Outcome, group: Group | None) -> Outcome:
    """The outcome that is `first` where `pred` holds, and `second` elsewhere."""
    like = second.value if first.value is NO_VALUE else first.value
    a, outline = flatten(like)
    b, other = flatten(like if second.value is NO_VALUE else second.value)
    if outline != other:
        refuse(
            f"two branches give results of different forms, {outline} and {other}",
            "Return the same shapes from every branch.",
        )
    changed = [k for k, cell in enumerate(first.cells) if cell is not second.cells[k]]
    for k in changed:
        a.extend(first.cells[k])
        b.extend(second.cells[k])
    pairs = list(zip(a, b, strict=True))
    merged = iter(branch(group, pred, pairs) if group else [select(pred, *p) for p in pairs])
    value, cells = unflatten(like, merged), list(first.cells)
    for k in changed:
        cells[k] = tuple(next(merged) for _ in cells[k])
    return Outcome(value, cells)


def _raised_on_purpose(error: Exception) -> bool:
    """Whether the traced code's own ``raise`` or ``assert`` is the source, and not a library."""
    last = error.__traceback__
    assert last is not None
    while last.tb_next:
        last = last.tb_next
    frame = last.tb_frame
    package = str(frame.f_globals.get("__name__", "")).partition(".")[0]
    installed = "site-packages" in frame.f_code.co_filename
    opcode = dis.opname[frame.f_code.co_code[last.tb_lasti]]
    return opcode == "RAISE_VARARGS" and package != "sdejump" and not installed


class _Run:
    """One way through a function: it follows `script`, and then answers True."""

    def __init__(self, script: list[bool]) -> None:
        self.script = script
        self.asked: list[Sym] = []
        self.known: dict[int, bool] = {}

    def decide(self, pred: Sym) -> bool:
        if pred.op == "not":
            return not self.decide(pred.args[0])
        if pred.serial not in self.known:
            position = len(self.asked)
            if position == MAX_DEPTH:
                refuse(f"more than {MAX_DEPTH} tests of traced values follow each other", _REMEDY)
            self.asked.append(pred)
            self.known[pred.serial] = position >= len(self.script) or self.script[position]
        return self.known[pred.serial]


class _Explorer:
    def __init__(self, trace: Trace, fn: Callable[..., Any], args: tuple[Any, ...]) -> None:
        self.trace, self.fn, self.args = trace, fn, args
        self.start, self.loops_before = trace.snapshot(), trace.loops
        self.runs = 0

    def outcome(self, script: list[bool]) -> Outcome:
        run = _Run(script)
        result = self._run(run)
        for position in reversed(range(len(script), len(run.asked))):
            other = self.outcome([*script, *[True] * (position - len(script)), False])
            # A loop may end only on its own side of a test; all else is cheaper unguarded.
            group = Group() if self.trace.loops > self.loops_before else None
            result = merge(run.asked[position], result, other, group)
        return result

    def _run(self, run: _Run) -> Outcome:
        trace = self.trace
        self.runs += 1
        if self.runs > MAX_RUNS:
            refuse(f"there are more than {MAX_RUNS:,} ways through this function", _REMEDY)
        trace.restore(self.start)
        outer, trace.decide = trace.decide, run.decide
        try:
            value = self.fn(*copy_arrays(self.args))
        except Exception as error:
            if trace.refusal or not _raised_on_purpose(error):
                raise
            fail_with(True, Failure.from_exception(error))
            value = NO_VALUE
        finally:
            trace.decide = outer
        if trace.refusal:
            raise trace.refusal
        return Outcome(value, trace.snapshot()[: len(self.start)])


def outcome_of(fn: Callable[..., Any], *args: Any) -> Outcome:
    """What `fn` returns and does to the cells, which are left as they were."""
    explorer = _Explorer(active(), fn, args)
    outcome = explorer.outcome([])
    explorer.trace.restore(explorer.start)
    return outcome


def adopt(outcome: Outcome) -> Any:
    trace = active()
    trace.restore(outcome.cells)
    if outcome.value is NO_VALUE:
        raise list(trace.failures.values())[-1].error
    return outcome.value


def explore(fn: Callable[..., Any], *args: Any) -> Any:
    """Call `fn` in the current trace, allowing it to use ``if`` on traced values."""
    return adopt(outcome_of(fn, *args))
