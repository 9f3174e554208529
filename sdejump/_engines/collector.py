"""Keeping every output of every path."""

from __future__ import annotations

import threading

from .base import Arrays, Batch, Job, Monitor, Report, empty_outputs
from .memory import check_room

_BOOKKEEPING = 6  # floats for each path that a solution needs beside the outputs


class Collector:
    """A gatherer that fills one array for each output."""

    largest = 2**18

    def __init__(
        self,
        job: Job,
        paths: range,
        inputs: Arrays,
        first_row: int = 0,
        outputs: Arrays | None = None,
    ) -> None:
        self.job, self.paths, self.inputs, self.needed = job, paths, inputs, len(paths)
        self.returned = sum(job.outputs.values())
        check_room(
            len(paths) * float(self.returned + _BOOKKEEPING), f"The output of {len(paths):,} paths"
        )
        self._batch = Batch(paths, inputs, outputs or empty_outputs(job, len(paths)))
        self._parts: list[tuple[int, Report]] = []
        self._rows = self._logged = 0
        self._lock = threading.Lock()

    def run(self, start: int, stop: int, monitor: Monitor) -> None:
        self._keep(start, stop - start, self.job.run(self._batch.part(start, stop), monitor))

    def absorb(self, start: int, kept: Arrays, report: Report) -> None:
        for name, rows in kept.items():
            self._batch.outputs[name][start : start + len(rows)] = rows
        self._keep(start, len(rows), report)

    def _keep(self, start: int, rows: int, report: Report) -> None:
        with self._lock:
            self._parts.append((start, report))
            self._rows += rows
            self._logged += sum(records.size for records in report.logs.values())
            # Joining the logs takes a second copy; the paths so far only hint at the rest.
            expected = max(2 * self._logged, self._logged * len(self.paths) / self._rows)
        check_room(expected, f"Keeping every step (saveat steps=True) of {len(self.paths):,} paths")

    def result(self) -> tuple[Arrays, Report]:
        parts, self._parts = self._parts, []
        return self._batch.outputs, Report.join(parts)
