"""Sharing a batch among this process's threads."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Iterator

from .base import Batch, Job, Monitor, Report

POLL_SECONDS = 0.1
_SHORTEST_SECONDS = 1e-3  # below this, handing out a chunk costs more than it balances
_LARGEST_CHUNK = 2**18

Watcher = Callable[[int, list[Monitor]], None]
"""Told now and then how many paths are in finished chunks, and what is under way."""


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Chunks:
    """Hands out ever smaller runs of rows, so that the threads end together."""

    def __init__(self, rows: int, lanes: int, workers: int) -> None:
        self.rows, self.lanes, self.workers = rows, lanes, workers
        self.taken = self.finished = 0
        self._worthwhile = lanes
        self._lock = threading.Lock()

    def __iter__(self) -> Iterator[tuple[int, int]]:
        while True:
            with self._lock:
                start = self.taken
                share = (self.rows - start) // (2 * self.workers - 1)
                size = min(max(share, self._worthwhile), _LARGEST_CHUNK)
                stop = self.taken = min(self.rows, start + -(-size // self.lanes) * self.lanes)
            if start == stop:
                return
            began = time.perf_counter()
            yield start, stop
            rate = (stop - start) / (time.perf_counter() - began + 1e-9)
            with self._lock:
                self.finished += stop - start
                self._worthwhile = max(self.lanes, int(rate * _SHORTEST_SECONDS))


def run_batch(job: Job, batch: Batch, workers: int, watcher: Watcher | None = None) -> Report:
    """Fill the batch's outputs. Ctrl-C stops every thread before it is passed on."""
    lanes, rows = job.prepare(), len(batch.paths)
    if job.engine == "numpy":  # threads gain nothing under the GIL, and would get in pdb's way
        return _run_here(job, batch, watcher)
    workers = max(1, min(workers, -(-rows // lanes)))
    chunks, monitors = _Chunks(rows, lanes, workers), [Monitor() for _ in range(workers)]
    parts: list[tuple[int, Report]] = []
    errors: list[BaseException] = []

    def work(monitor: Monitor) -> None:
        try:
            for start, stop in chunks:
                if monitor.stopped:
                    return
                parts.append((start, job.run(batch.part(start, stop), monitor)))
                monitor.reset()
        except BaseException as error:
            errors.append(error)
            for other in monitors:
                other.stop()

    # The threads are new for each batch, so a forked process inherits no dead pool.
    threads = [threading.Thread(target=work, args=(m,), daemon=True) for m in monitors]
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            while thread.is_alive():
                thread.join(POLL_SECONDS)
                if watcher:
                    watcher(chunks.finished, monitors)
    finally:
        for monitor in monitors:
            monitor.stop()
    if errors:
        raise errors[0]
    return Report.join(parts) if rows else job.run(batch, Monitor())


def _run_here(job: Job, batch: Batch, watcher: Watcher | None) -> Report:
    due = time.monotonic() + POLL_SECONDS

    def poll() -> None:
        nonlocal due
        if watcher and time.monotonic() > due:
            due = time.monotonic() + POLL_SECONDS
            watcher(0, [monitor])

    monitor = Monitor(poll)
    return job.run(batch, monitor)
