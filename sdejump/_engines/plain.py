"""The NumPy engine: it calls the program on plain numbers, path after path."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._tracing.failures import taking_notes
from .._tracing.program import Program
from .._tracing.trace import activate
from .base import Batch, Monitor, Report


class _PlainIO:
    def __init__(self, batch: Batch, row: int, logs: dict[str, list[Any]], monitor: Monitor):
        self.path: Any = batch.paths[row]
        self._batch, self._row, self._logs, self._monitor = batch, row, logs, monitor

    def read(self, name: str, column: Any) -> Any:
        row = self._batch.inputs[name][self._row]
        return row[min(max(int(column), 0), len(row) - 1)]

    def read_row(self, name: str, width: int) -> Any:
        return self._batch.inputs[name][self._row].copy()

    def write(self, name: str, column: Any, values: Any) -> None:
        self._batch.outputs[name][self._row, int(column) : int(column) + len(values)] = values

    def append(self, name: str, values: Sequence[Any]) -> None:
        self._logs[name].append(np.array([self._row, *values], np.float64))

    def forget(self) -> None:
        for records in self._logs.values():
            while records and records[-1][0] == self._row:
                records.pop()

    def tick(self, clock: Any) -> None:
        self._monitor.clocks[0] = clock
        self._monitor.poll()


class PlainJob:
    """A program for the NumPy engine."""

    engine = "numpy"

    def __init__(self, program: Program) -> None:
        self.program, self.outputs = program, program.outputs

    def prepare(self) -> int:
        return 1

    def run(self, batch: Batch, monitor: Monitor) -> Report:
        report = Report()
        logs: dict[str, list[Any]] = {name: [] for name in self.program.logs}
        # Overflow and NaN are reported as failed paths, as they are by compiled code.
        with activate(None), np.errstate(all="ignore"):
            for row in range(len(batch.paths)):
                if monitor.stopped:
                    break
                with taking_notes() as notes:
                    self.program(_PlainIO(batch, row, logs, monitor))
                report.warnings.update(notes.warnings)
                report.failures = notes.failures | report.failures
                monitor.flags[1] += 1
        for name, width in self.program.logs.items():
            report.logs[name] = np.array(logs[name], np.float64).reshape(-1, 1 + width)
        return report
