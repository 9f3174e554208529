"""Sharing a run among the workers of an executor."""

from __future__ import annotations

import concurrent.futures as cf
import contextlib
import os
import queue
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from typing import Any

from .._errors import warn_caller
from .base import Gatherer, Monitor, Recipe
from .shipping import Cancelled, Parcel, Reply, Task, Work, restore, simulate
from .threads import POLL_SECONDS, Watcher, available_cores, run_rows

_TASK_SECONDS = 0.25
_TASKS_PER_SECOND = 100  # in all; a large cluster gets longer tasks, so that this end keeps up
_TASK_FLOATS = 2**19  # of inputs and outputs; Dask warns of tasks of more than twice this
_SMALL_PARCEL = 2**17  # bytes; sending these with every task is cheaper than being asked
_TASKS_PER_SLOT = 2
_GROWTH = 16
_LANES = 16  # the workers' processors may differ from this one, so this is the widest kernel's


class _Threads:
    """An executor whose workers share this process's memory."""

    def __init__(self, executor: Any, work: Work) -> None:
        self._executor, self._work = executor, work
        self._under_way: dict[int, tuple[int, Sequence[Monitor]]] = {}
        self._wanted = True

    def slots(self) -> int:
        return 1 if self._work.job.engine == "numpy" else _pool_size(self._executor)

    def submit(self, task: Task, again: bool) -> Any:
        def watch(finished: int, monitors: Sequence[Monitor]) -> None:
            if not self._wanted:
                raise Cancelled
            self._under_way[task.first_row] = (finished, monitors)

        def run() -> Reply:
            try:
                return task.run(self._work, watch)
            finally:
                self._under_way.pop(task.first_row, None)

        return self._executor.submit(run)

    def receive(self, reply: Reply) -> None:
        pass

    def under_way(self) -> list[tuple[int, Sequence[Monitor]]]:
        return list(self._under_way.values())

    def close(self) -> None:
        self._wanted = False


class _Processes:
    """An executor whose workers may be anywhere. Each is sent a large job only once or twice."""

    def __init__(self, executor: Any, work: Work, lease: str | None = None) -> None:
        self._executor, self._job, self._parcel = executor, work.job, Parcel.of(work, lease)
        self._sent = 0

    def slots(self) -> int:
        return _pool_size(self._executor)

    def submit(self, task: Task, again: bool) -> Any:
        parcel, self._sent = self._parcel, self._sent + 1
        if len(parcel.data or b"") > _SMALL_PARCEL and not again and self._sent > self.slots():
            parcel = parcel.label()
        return self._send(parcel, task)

    def _send(self, parcel: Parcel, task: Task) -> Any:
        return self._executor.submit(simulate, parcel, task)

    def receive(self, reply: Reply) -> None:
        restore(reply.report, self._job)

    def under_way(self) -> list[tuple[int, Sequence[Monitor]]]:
        return []

    def close(self) -> None:
        pass


class _Dask(_Processes):
    """A Dask client. Its scheduler runs the tasks of a lost worker again by itself."""

    _slots, _counted = 1, -float("inf")

    def slots(self) -> int:
        if time.monotonic() > self._counted + 2:  # a cluster may grow and shrink
            self._slots = max(1, sum(self._executor.nthreads().values()))
            self._counted = time.monotonic()
        return self._slots

    def _send(self, parcel: Parcel, task: Task) -> Any:
        # Large data is sent once on purpose: what is scattered is lost with its worker.
        limit = {"distributed.admin.large-graph-warning-threshold": "1 TB"}
        with sys.modules["dask"].config.set(limit):
            return self._executor.submit(simulate, parcel, task, pure=False)


def _pool_size(executor: Any) -> int:
    size = getattr(executor, "_max_workers", None)  # executors have no public way to tell
    return size if isinstance(size, int) and size > 0 else available_cores()


@contextlib.contextmanager
def _lease() -> Iterator[str | None]:
    """A file whose end tells a pool's running tasks to stop, which the pool itself cannot do."""
    try:
        handle, path = tempfile.mkstemp(prefix="sdejump-")
    except OSError:
        yield None
        return
    os.close(handle)
    try:
        yield path
    finally:
        with contextlib.suppress(OSError):
            os.remove(path)


class _Dispatch:
    """Keeps a few tasks in flight for each worker, sized by how long the earlier ones took."""

    def __init__(self, pool: _Threads | _Processes, gatherer: Gatherer, workers: int) -> None:
        self._pool, self._gatherer, self._workers = pool, gatherer, workers
        self._grain = workers * _LANES if gatherer.job.engine == "compiled" else 1
        floats = gatherer.returned + sum(rows.shape[1] for rows in gatherer.inputs.values())
        self._largest = max(_TASK_FLOATS // floats, self._grain) if floats else sys.maxsize
        self._size = 4 * self._grain
        self._futures: dict[Any, range] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._open: set[range] = set()
        self._taken = self.finished = 0

    def run(self, watcher: Watcher) -> None:
        due = 0.0
        try:
            while self._fill():
                with contextlib.suppress(queue.Empty):
                    self._receive(self._done.get(timeout=POLL_SECONDS))
                if time.monotonic() >= due:
                    due, parts = time.monotonic() + POLL_SECONDS / 2, self._pool.under_way()
                    monitors = [monitor for _, own in parts for monitor in own]
                    watcher(self.finished + sum(count for count, _ in parts), monitors)
        finally:
            self._pool.close()
            for future in self._futures:
                with contextlib.suppress(Exception):  # the executor may be what has failed
                    future.cancel()

    def _fill(self) -> bool:
        """Submit what there is room for, and say whether any needed row is still to come."""
        slots, needed = self._pool.slots(), self._gatherer.needed
        while len(self._futures) < _TASKS_PER_SLOT * slots and self._taken < needed:
            share = (needed - self._taken) // (2 * slots)
            size = min(self._size, max(share, self._size // 16), self._largest)
            if not self.finished:
                size = min(size, -(-needed // slots))
            stop = min(needed, self._taken + max(1, size // self._grain) * self._grain)
            rows, self._taken = range(self._taken, stop), stop
            self._open.add(rows)
            self._submit(rows)
        return any(rows.start < needed for rows in self._open)

    def _submit(self, rows: range, again: bool = False) -> None:
        gatherer, part = self._gatherer, slice(rows.start, rows.stop)
        inputs = {name: values[part] for name, values in gatherer.inputs.items()}
        task = Task(gatherer.paths[part], inputs, rows.start, self._workers)
        future = self._pool.submit(task, again)
        self._futures[future] = rows
        future.add_done_callback(self._done.put)

    def _receive(self, future: Any) -> None:
        rows, reply = self._futures.pop(future), future.result()
        if reply is None:
            self._submit(rows, again=True)
            return
        self._pool.receive(reply)
        seconds = max(_TASK_SECONDS, self._pool.slots() / _TASKS_PER_SECOND)
        fitting = len(rows) * seconds / max(reply.seconds, 1e-6)
        if logged := sum(records.size for records in reply.report.logs.values()):
            fitting = min(fitting, len(rows) * 8 * _TASK_FLOATS / logged)
        # Lanes stand idle at the end of a task, so even long paths go several to a lane.
        self._size = max(min(int(fitting), _GROWTH * self._size), 4 * self._grain)
        self._gatherer.absorb(rows.start, reply.kept, reply.report)
        self._open.remove(rows)
        self.finished += len(rows)

    def salvage(self) -> list[range]:
        """Take in every task that did finish, and list the rows that are left."""
        for future in list(self._futures):
            succeeded = future.done() and not future.cancelled() and not future.exception()
            if succeeded and future.result() is not None:
                self._receive(future)
        left: list[range] = []
        rest = range(self._taken, len(self._gatherer.paths))
        for rows in [*sorted(self._open, key=lambda rows: rows.start), rest]:
            joins = left and left[-1].stop == rows.start
            left.append(range(left.pop().start, rows.stop) if joins else rows)
        return left


def run_on_executor(
    executor: Any, recipe: Recipe, gatherer: Gatherer, workers: int | None, watcher: Watcher
) -> None:
    """Run the gatherer's rows as tasks of `workers` threads, by default one."""
    work = Work(gatherer.job, recipe)
    with contextlib.ExitStack() as stack:
        pool: _Threads | _Processes
        if isinstance(executor, cf.ThreadPoolExecutor):
            gatherer.job.prepare()
            pool = _Threads(executor, work)
        elif isinstance(executor, cf.ProcessPoolExecutor):
            pool = _Processes(executor, work, stack.enter_context(_lease()))
        else:
            pool = (_Processes if isinstance(executor, cf.Executor) else _Dask)(executor, work)
        dispatch = _Dispatch(pool, gatherer, workers or 1)
        try:
            return dispatch.run(watcher)
        except cf.BrokenExecutor as error:
            warn_caller(
                f"The executor is broken, so the remaining paths run in this process, with the "
                f"same results. Make a new executor for later runs. It said: {error}",
                RuntimeWarning,
            )
    _finish_here(gatherer, dispatch, min(pool.slots() * (workers or 1), available_cores()), watcher)


def _finish_here(gatherer: Gatherer, dispatch: _Dispatch, workers: int, watcher: Watcher) -> None:
    left = dispatch.salvage()
    before = dispatch.finished

    def watch(finished: int, monitors: Sequence[Monitor]) -> None:
        watcher(before + finished, monitors)

    for rows in left:
        run_rows(gatherer, rows, workers, watch)
        before += len(rows)
