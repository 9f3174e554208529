"""The compiled engine: it traces the program once, and runs its kernel on batches of paths."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._tracing.primitives import ALL_BITS
from .._tracing.program import Program
from .._tracing.trace import active
from .base import Arrays, Batch, Monitor, Report
from .llvm.buffers import Field
from .llvm.machine import Kernel, cache
from .memory import check_room
from .tape import WARNED, record

_SPARE_RECORDS = 2**20  # floats; pages that are never written cost nothing


class CompiledJob:
    """A program recorded in the current trace. It pickles, and compiles where it is run."""

    engine = "compiled"

    def __init__(self, program: Program, *, one_lane: bool = False) -> None:
        self.tape, self.one_lane = record(program), one_lane
        self.outputs, self.logs = program.outputs, dict(program.logs)
        self.failures, self.warnings = dict(active().failures), list(active().warnings)
        self._records_per_path = dict.fromkeys(self.logs, 1.0)
        self._kernel: Kernel | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kernel": None}

    def prepare(self) -> int:
        if self._kernel is None:
            self._kernel = cache.get(self.tape.shape, one_lane=self.one_lane)
        return self._kernel.lanes

    def run(self, batch: Batch, monitor: Monitor) -> Report:
        rows = len(batch.paths)
        warned = np.zeros((rows, 1))
        batch = batch._replace(outputs=batch.outputs | {WARNED: warned})
        sizes = {
            name: int(1.25 * rows * self._records_per_path[name]) + _SPARE_RECORDS // (1 + width)
            for name, width in self.logs.items()
        }
        while True:
            for name, width in self.logs.items():
                check_room(2 * sizes[name] * (1 + width), "Keeping every step (saveat steps=True)")
            logs = {name: np.empty((sizes[name], 1 + width)) for name, width in self.logs.items()}
            counts = self._call(batch, logs, monitor)
            if monitor.stopped or all(counts[name] <= sizes[name] for name in sizes):
                break
            sizes = counts  # paths repeat exactly, so a second run fits
        report = Report(failures=self.failures)
        for name, records in logs.items():
            self._records_per_path[name] = max(1.0, counts[name] / max(rows, 1))
            used = records[: counts[name]]
            report.logs[name] = used[np.argsort(used[:, 0], kind="stable")]
        for bit, warning in enumerate(self.warnings):
            if count := int(np.count_nonzero(warned.view(np.uint64) & np.uint64(1 << bit))):
                report.warnings[warning] = count
        return report

    def _call(self, batch: Batch, logs: Arrays, monitor: Monitor) -> dict[str, int]:
        """Run the kernel, and return how many records each log was asked to hold."""
        self.prepare()
        assert self._kernel is not None
        paths, numbers = batch.paths, np.frombuffer(self.tape.numbers, np.uint64)
        words = [len(paths), paths.start, paths.step & ALL_BITS]
        words += [array.ctypes.data for array in (numbers, monitor.flags, monitor.clocks)]
        by_name = {"read": batch.inputs, "write": batch.outputs, "append": logs}
        for op, source in self.tape.buffers:
            array = source if op == "lookup" else by_name[op][source]
            by_row = op in ("read", "write")
            fits = not by_row or len(array) == len(paths)
            assert fits and array.flags.c_contiguous and array.dtype == np.float64
            words += [array.ctypes.data, array.shape[by_row], 0]
        block = np.array(words, np.uint64)
        self._kernel.run(block.ctypes.data)
        counts = dict.fromkeys(logs, 0)
        for k, (op, source) in enumerate(self.tape.buffers):
            if op == "append":
                counts[source] = int(block[Field.BUFFERS + 3 * k + 2])
        return counts
