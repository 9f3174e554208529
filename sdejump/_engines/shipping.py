"""Sending a job to other processes, and running parts of it there."""

from __future__ import annotations

import copy
import importlib
import os
import pickle
import sys
import threading
import time
import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from .base import Arrays, Job, Monitor, Recipe, Report
from .compiled import CompiledJob
from .threads import run_rows

_KEPT_JOBS = 4


class Work:
    """A job and the recipe of its gatherer."""

    def __init__(self, job: Job, recipe: Recipe) -> None:
        self.job, self.recipe = job, recipe
        # A program on plain numbers may not be run by two threads at once.
        self.turn = threading.Lock() if job.engine == "numpy" else threading.Semaphore(2**30)


class Reply(NamedTuple):
    """A task's result, and the seconds that its paths took."""

    kept: Any
    report: Report
    seconds: float


class Cancelled(Exception):
    """Nobody waits for this task any more."""


class Task:
    """Some rows of a run. It is no tuple or dataclass, as Dask would search those for futures."""

    def __init__(self, paths: range, inputs: Arrays, first_row: int, workers: int) -> None:
        self.paths, self.inputs, self.first_row, self.workers = paths, inputs, first_row, workers

    def run(self, work: Work, watcher: Any) -> Reply:
        work.job.prepare()
        gatherer = work.recipe(work.job, self.paths, self.inputs, self.first_row)
        with work.turn:
            watcher(0, ())
            began = time.perf_counter()
            run_rows(gatherer, range(len(self.paths)), self.workers, watcher)
        return Reply(*gatherer.result(), time.perf_counter() - began)


class Parcel:
    """Work for other processes. Without `data`, it is for those that have had it before.

    While the file `lease` exists, the work is still wanted.
    """

    def __init__(self, key: str, data: bytes | None, lease: str | None) -> None:
        self.key, self.data, self.lease = key, data, lease

    @classmethod
    def of(cls, work: Work, lease: str | None) -> Parcel:
        job = work.job
        if isinstance(job, CompiledJob):  # so that it holds no object or class of the user's
            job = copy.copy(job)
            job.failures = {}
            job.warnings = [_by_name(warning) for warning in job.warnings]
        return cls(uuid.uuid4().hex, _dumps((job, work.recipe)), lease)

    def label(self) -> Parcel:
        return Parcel(self.key, None, self.lease)

    def check_wanted(self, finished: int = 0, monitors: Sequence[Monitor] = ()) -> None:
        if (self.lease and not os.path.exists(self.lease)) or _cancelled_in_dask():
            raise Cancelled


def _cancelled_in_dask() -> bool:
    """Dask marks a running task as cancelled, but cannot stop it."""
    try:
        worker = sys.modules["distributed"].get_worker()
        return bool(worker.state.tasks[worker.get_current_task()].state == "cancelled")
    except (KeyError, ValueError, AttributeError):  # this is no task of Dask's
        return False


def _dumps(value: Any) -> bytes:
    try:
        dumps, remedy = importlib.import_module("cloudpickle").dumps, ""
    except ImportError:
        dumps = pickle.dumps
        remedy = (
            "Lambdas and local classes need cloudpickle, which the 'dask' extra provides: "
            "pip install 'sdejump[dask]'. "
        )
    try:
        return bytes(dumps(value))
    except Exception as error:
        raise TypeError(
            "This model runs on the NumPy engine, so its functions and args must be pickled for "
            f"the executor, but that failed: {error}. {remedy}Keep open files, locks and the like "
            "out of them, or leave executor out."
        ) from error


class _Arrivals:
    """The last few pieces of work that this process was sent."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._works: dict[str, Work] = {}
        self._lock = threading.Lock()

    def open(self, parcel: Parcel) -> Work | None:
        with self._lock:
            work = self._works.pop(parcel.key, None)
            if work is None and parcel.data is not None:
                work = Work(*_loads(parcel.data))
            if work is not None:
                self._works[parcel.key] = work
            for key in list(self._works)[:-_KEPT_JOBS]:
                del self._works[key]
            return work


def _loads(data: bytes) -> Any:
    try:
        return pickle.loads(data)
    except (ImportError, AttributeError) as error:
        raise RuntimeError(
            f"The executor's worker could not load the model: {error}. Install the same sdejump "
            "there, and the modules that define your functions."
        ) from error


_arrivals = _Arrivals()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_arrivals.clear)


def simulate(parcel: Parcel, task: Task) -> Reply | None:
    """What a worker runs. `None` asks for the task again, with the parcel's data."""
    try:
        parcel.check_wanted()
        work = _arrivals.open(parcel)
        if work is None:
            return None
        reply = task.run(work, parcel.check_wanted)
    except Cancelled:  # it may be wanted after all: Dask can resume a task that it has cancelled
        if parcel.lease:
            raise
        return None
    report = reply.report
    report.failures = {code: x._replace(error=None) for code, x in report.failures.items()}
    report.warnings = Counter({_by_name(key): count for key, count in report.warnings.items()})
    return reply


def restore(report: Report, job: Job) -> None:
    """Put this process's own exceptions and warning classes back into a worker's report."""
    known = {}
    if isinstance(job, CompiledJob):
        report.failures = job.failures
        known = {_by_name(warning): warning for warning in job.warnings}
    named: Any = report.warnings
    report.warnings = Counter()
    for key, count in named.items():
        report.warnings[known.get(key) or (_category(*key[0]), key[1])] += count


def _by_name(warning: tuple[Any, str]) -> Any:
    """A class from a notebook or a script may not exist, or be a copy, in the other process."""
    category, message = warning
    if isinstance(category, type):
        category = (category.__module__.replace("__mp_main__", "__main__"), category.__name__)
    return category, message


def _category(module: str, name: str) -> type[Warning]:
    def descendants(kind: type[Warning]) -> Iterator[type[Warning]]:
        yield kind
        for child in kind.__subclasses__():
            yield from descendants(child)

    found = [x for x in descendants(Warning) if (x.__module__, x.__name__) == (module, name)]
    return found[-1] if found else UserWarning  # a cell that was run again leaves older namesakes
