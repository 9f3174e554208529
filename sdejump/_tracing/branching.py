"""Python's ``if`` on traced values: run the function once for each way through, and merge."""

from __future__ import annotations

import contextlib
import dis
import functools
import itertools
import sys
import time
import types
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple

from .failures import Failure, fail_with
from .graph import Group, branch, select
from .origins import USER, origin_of_file
from .symbols import HOOKS, Sym
from .trace import Trace, Untraceable, active, refuse
from .trees import copy_arrays, flatten, unflatten

MAX_RUNS = 1024
MAX_DEPTH = 128
MAX_SECONDS = 1.5  # of this thread's processor time, counted once there are more than a few runs
FEW_RUNS = 16
_MARK = "_sdejump_on_purpose"
_CHECK: ContextVar[Callable[[], None] | None] = ContextVar("sdejump_check", default=None)
NO_VALUE = object()  # the result of a run that raised
_SETTLE = ContextVar("sdejump_settle", default=False)
_TOO_SLOW = f"following every way through this function takes over {MAX_SECONDS} seconds"
_REMEDY = "Use np.where for choices entry by entry, and sj.ops.while_loop for loops."


class ManyWays(Untraceable):
    """There are so many branches that only joining them early can help."""


class Outcome(NamedTuple):
    value: Any
    cells: list[tuple[Any, ...]]
    error: Exception | None = None  # what was raised, if every way through raised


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
    return Outcome(value, cells, first.error if value is NO_VALUE else None)


def on_purpose(error: Exception) -> Exception:
    """Mark an error that the code raises on plain numbers too, and not because it is traced."""
    vars(error)[_MARK] = True
    return error


def _raised_on_purpose(error: BaseException) -> bool:
    """Whether a path that came this way on plain numbers would meet this error."""
    if _MARK in vars(error):
        return True
    earlier = error.__context__
    if earlier and earlier is not sys.exception() and not _raised_on_purpose(earlier):
        return False
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    if last is None or origin_of_file(last.tb_frame.f_code.co_filename) != USER:
        return False
    opcode = dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]]
    return opcode == "RAISE_VARARGS" or isinstance(error, NameError | ZeroDivisionError)


@functools.lru_cache(maxsize=256)
def _has_except(code: types.CodeType) -> bool:
    opcodes = code.co_code[::2]
    return opcodes.count(dis.opmap["PUSH_EXC_INFO"]) > opcodes.count(dis.opmap["WITH_EXCEPT_START"])


def _may_be_caught() -> bool:
    """Whether a copy of a user's function that has an ``except`` is among the callers."""
    frame: types.FrameType | None = sys._getframe(1)
    while frame:
        if type(frame.f_globals) is not dict and _has_except(frame.f_code):
            return True
        frame = frame.f_back
    return False


def raise_where(pred: Any, error: Exception) -> None:
    """Raise `error` on the paths for which `pred` holds, with no branch unless it may be caught."""
    if type(pred) is Sym and not _may_be_caught():
        fail_with(pred, Failure.from_exception(error))
    elif pred:
        raise on_purpose(error)


@contextlib.contextmanager
def _setting(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def after_each_run(check: Callable[[], None]) -> contextlib.AbstractContextManager[None]:
    return _setting(_CHECK, check)


def time_limit() -> contextlib.AbstractContextManager[None]:
    """Bound the runs of nested explorers together, each of which may keep within its own bounds."""
    deadline, runs = time.thread_time() + MAX_SECONDS, itertools.count()

    def check() -> None:
        if next(runs) > FEW_RUNS and time.thread_time() > deadline:
            refuse(_TOO_SLOW, _REMEDY)

    return after_each_run(check)


def settling_parameters(settle: bool) -> contextlib.AbstractContextManager[None]:
    """Let tests of parameters alone go only the way that they go in this solve."""
    return _setting(_SETTLE, settle)


class _Run:
    """One way through a function: it follows `script`, and then answers True."""

    def __init__(self, script: list[bool], objection: str) -> None:
        self.script, self.objection = script, objection
        self.asked: list[Sym] = []
        self.known: dict[int, bool] = {}

    def decide(self, pred: Sym) -> bool:
        if pred.op == "not":
            return not self.decide(pred.args[0])
        if pred.uniform and _SETTLE.get():
            return bool(HOOKS["value"](pred))
        if pred.serial not in self.known:
            position = len(self.asked)
            # Refusing from here puts the line of the user's test in the traceback.
            if self.objection and position + 1 >= len(self.script):
                refuse(self.objection, _REMEDY)
            if position == MAX_DEPTH:
                cause = f"more than {MAX_DEPTH} tests of traced values follow each other"
                refusal = active().refusal = ManyWays(cause, _REMEDY)
                raise refusal
            self.asked.append(pred)
            self.known[pred.serial] = position >= len(self.script) or self.script[position]
        return self.known[pred.serial]


class Explorer:
    """Runs `fn` once for each way through it. `join` merges the outcomes on two sides of a test."""

    def __init__(
        self,
        trace: Trace,
        fn: Callable[..., Any],
        args: tuple[Any, ...],
        join: Callable[[Sym, Outcome, Outcome, Group | None], Outcome] = merge,
    ) -> None:
        self.trace, self.fn, self.args, self.join = trace, fn, args, join
        self.start, self.loops_before = trace.snapshot(), trace.loops
        self.runs, self.began = 0, 0.0

    def everything(self) -> Outcome:
        try:
            return self.outcome([])
        finally:
            self.trace.restore(self.start)

    def outcome(self, script: list[bool]) -> Outcome:
        run = _Run(script, self._objection())
        result = self._run(run)
        if len(run.asked) < len(script):
            refuse("the code makes other tests each time it runs", "Keep what evolves in y.")
        for position in reversed(range(len(script), len(run.asked))):
            other = self.outcome([*script, *[True] * (position - len(script)), False])
            # A loop may end only on its own side of a test; all else is cheaper unguarded.
            group = Group() if self.trace.loops > self.loops_before else None
            result = self.join(run.asked[position], result, other, group)
        return result

    def _objection(self) -> str:
        """Why there should be no further run, if there is a reason."""
        self.runs += 1
        if self.runs > MAX_RUNS:
            return f"there are more than {MAX_RUNS:,} ways through this function"
        if self.runs == 2:
            self.began = time.thread_time()
        if self.runs > FEW_RUNS and time.thread_time() - self.began > MAX_SECONDS:
            return _TOO_SLOW
        return ""

    def _run(self, run: _Run) -> Outcome:
        trace = self.trace
        trace.restore(self.start)
        outer, trace.decide = trace.decide, run.decide
        try:
            value, raised = self.fn(*copy_arrays(self.args)), None
        except Exception as error:
            value, raised = NO_VALUE, error
        finally:
            trace.decide = outer
        if trace.refusal:
            raise trace.refusal
        if raised is not None:
            if not _raised_on_purpose(raised):
                raise raised
            if _may_be_caught():
                refuse(
                    "an error raised in one branch may be caught outside it",
                    "Test for the case with `if`, in place of `try`.",
                )
            fail_with(True, Failure.from_exception(raised))
        if check := _CHECK.get():
            check()
        return Outcome(value, trace.snapshot()[: len(self.start)], raised)


def outcome_of(fn: Callable[..., Any], *args: Any) -> Outcome:
    """What `fn` returns and does to the cells, which are left as they were."""
    return Explorer(active(), fn, args).everything()


def adopt(outcome: Outcome) -> Any:
    trace = active()
    trace.restore(outcome.cells)
    if outcome.error is not None:
        raise outcome.error
    return outcome.value


def explore(fn: Callable[..., Any], *args: Any) -> Any:
    """Call `fn` in the current trace, allowing it to use ``if`` on traced values."""
    return adopt(outcome_of(fn, *args))
