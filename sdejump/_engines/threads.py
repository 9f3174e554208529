"""Sharing rows among this process's threads."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence

from .base import Batch, Gatherer, Job, Monitor, Report
from .collector import Collector

POLL_SECONDS = 0.1
_SHORTEST_SECONDS = 1e-3  # below this, handing out a chunk costs more than it balances
_FIRST_CHUNK = 256  # a small start finds failures, and logs that will not fit, early
_GROWTH = 16

Watcher = Callable[[int, Sequence[Monitor]], None]
"""Told now and then how many paths are in finished chunks, and what is under way."""


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Chunks:
    """Hands out runs of rows in order. They shrink at the end, so that the threads end together."""

    def __init__(self, gatherer: Gatherer, rows: range, lanes: int, workers: int) -> None:
        self._gatherer, self._stop, self._lanes, self._workers = gatherer, rows.stop, lanes, workers
        self._taken, self.finished = rows.start, 0
        self._worthwhile = lanes
        self._lock = threading.Lock()

    def _take(self) -> tuple[int, int]:
        start, left = self._taken, min(self._stop, self._gatherer.needed) - self._taken
        largest = self._gatherer.largest
        size = max(left // (2 * self._workers - 1), self._worthwhile)
        size = min(size, max(_FIRST_CHUNK, _GROWTH * self.finished), largest)
        if size == largest:  # chunks that end on multiples of it are the quickest to merge
            size -= start % largest
        self._taken += max(0, min(left, -(-size // self._lanes) * self._lanes))
        return start, self._taken

    def __iter__(self) -> Iterator[tuple[int, int]]:
        while True:
            with self._lock:
                start, stop = self._take()
            if start == stop:
                return
            began = time.perf_counter()
            yield start, stop
            rate = (stop - start) / (time.perf_counter() - began + 1e-9)
            with self._lock:
                self.finished += stop - start
                self._worthwhile = max(self._lanes, int(rate * _SHORTEST_SECONDS))

    def run(self, monitor: Monitor) -> None:
        for start, stop in self:
            if monitor.stopped:
                return
            self._gatherer.run(start, stop, monitor)
            monitor.reset()


def run_rows(gatherer: Gatherer, rows: range, workers: int, watcher: Watcher | None = None) -> None:
    """Run these rows. Ctrl-C, or an exception from `watcher`, first stops every thread."""
    lanes = gatherer.job.prepare()
    if gatherer.job.engine == "numpy":  # threads gain nothing under the GIL, and hinder pdb
        _run_here(_Chunks(gatherer, rows, lanes, 1), watcher)
    else:
        workers = max(1, min(workers, -(-len(rows) // lanes)))
        _run_in_threads(_Chunks(gatherer, rows, lanes, workers), workers, watcher)


def run_batch(job: Job, batch: Batch, workers: int) -> Report:
    """Fill the batch's outputs."""
    collector = Collector(job, batch.paths, batch.inputs, outputs=batch.outputs)
    run_rows(collector, range(len(batch.paths)), workers)
    return collector.result()[1]


def _run_in_threads(chunks: _Chunks, workers: int, watcher: Watcher | None) -> None:
    monitors = [Monitor() for _ in range(workers)]
    endings: list[threading.Event] = []  # an interrupted Thread.join may take a thread for dead
    errors: list[BaseException] = []

    def work(monitor: Monitor, ended: threading.Event) -> None:
        try:
            chunks.run(monitor)
        except BaseException as error:
            errors.append(error)
            for other in monitors:
                other.stop()
        finally:
            ended.set()

    try:
        # The threads are new for each run, so a forked process inherits no dead pool.
        for monitor in monitors:
            ended = threading.Event()
            threading.Thread(target=work, args=(monitor, ended), daemon=True).start()
            endings.append(ended)
        for ended in endings:
            while not ended.wait(POLL_SECONDS):
                if watcher:
                    watcher(chunks.finished, monitors)
    finally:
        for monitor in monitors:
            monitor.stop()
        for ended in endings:
            ended.wait()
    if errors:
        raise errors[0]


def _run_here(chunks: _Chunks, watcher: Watcher | None) -> None:
    due = time.monotonic() + POLL_SECONDS

    def poll() -> None:
        nonlocal due
        if watcher and time.monotonic() > due:
            due = time.monotonic() + POLL_SECONDS
            watcher(chunks.finished, [monitor])

    monitor = Monitor(poll)
    chunks.run(monitor)
