"""How one path fails or warns, alike on plain numbers and in a trace."""

from __future__ import annotations

import contextlib
import warnings
import zlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from .graph import apply, select
from .trace import current, refuse

FAILED, RAISED = "FAILED", "RAISED"


class Failure(NamedTuple):
    """Why a path stopped: the name of a result code, the cause, and any exception behind it."""

    result: str
    message: str
    error: BaseException | None = None

    @property
    def code(self) -> int:
        """A positive number that is the same in every process."""
        return 1 + zlib.crc32(f"{self.result}:{self.message}".encode())

    @classmethod
    def from_exception(cls, error: BaseException) -> Failure:
        return cls(RAISED, f"{type(error).__name__}: {error}", error)


class PathFailure(BaseException):
    """Unwinds a path that runs on plain numbers."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(failure.message)
        self.failure = failure


class Notes:
    """The failures and warnings of a path that runs on plain numbers."""

    def __init__(self) -> None:
        self.failures: dict[int, Failure] = {}
        self.warnings: set[tuple[type[Warning], str]] = set()


_NOTES: ContextVar[Notes | None] = ContextVar("sdejump_notes", default=None)


@contextlib.contextmanager
def taking_notes() -> Iterator[Notes]:
    notes = Notes()
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)


def note_failure(failure: Failure) -> float:
    if notes := _NOTES.get():
        notes.failures.setdefault(failure.code, failure)
    return float(failure.code)


def fail(pred: Any, message: str, result: str = FAILED) -> None:
    """Fail this path where `pred` holds. The first failure is the one reported."""
    if current() is not None or pred:
        fail_with(pred, Failure(result, message))


def fail_with(pred: Any, failure: Failure) -> None:
    trace = current()
    if trace is None:
        if not pred:
            return
        raise PathFailure(failure) if _NOTES.get() else ValueError(failure.message)
    trace.failures.setdefault(failure.code, failure)
    merge_effects(pred, float(failure.code), 0)


def fail_either(pred: Any, which: Any, if_true: Failure, if_false: Failure) -> None:
    """Fail where `pred` holds. Compiled code looks at `which` only then."""
    trace = current()
    if trace is None:
        return fail_with(pred, if_true if which else if_false)
    trace.failures.update({failure.code: failure for failure in (if_true, if_false)})
    merge_effects(pred, select(which, float(if_true.code), float(if_false.code)), 0)


def warn(pred: Any, category: type[Warning], message: str) -> None:
    """Count this path towards a warning where `pred` holds."""
    trace, warning = current(), (category, message)
    if trace is None:
        if pred and (notes := _NOTES.get()):
            notes.warnings.add(warning)
        elif pred:
            warnings.warn(message, category, stacklevel=3)
        return
    if warning not in trace.warnings:
        if len(trace.warnings) == 64:
            refuse("more than 64 different warnings can be given", "Reuse their messages.")
        trace.warnings.append(warning)
    bit = np.uint64(1 << trace.warnings.index(warning))
    merge_effects(False, 0.0, select(pred, bit, np.uint64(0)))


def merge_effects(failed: Any, code: Any, warned: Any) -> None:
    """Add a failure and a set of warnings to those of the current trace."""
    trace = current()
    assert trace is not None
    before, first_code = trace.failure.value
    if failed is not False and failed is not np.False_:
        trace.failure.value = (apply("or", before, failed), select(before, first_code, code))
    trace.warned.value = (apply("ior", trace.warned.value[0], warned),)
