"""Running a plan in constant memory, for the mean and variance of a function of its outputs."""

from __future__ import annotations

import functools
import threading
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._engines.base import Arrays, Batch, Job, Monitor, Report, empty_outputs
from .._engines.memory import check_room
from .._engines.running import Resources, gather
from .._errors import SolveError
from .._output.diagnosis import raise_failure, replay_advice
from .._plan import Plan
from .moments import Moments, MomentTree

Sample = Callable[[Arrays], Any]
"""From the outputs of some paths to an array of shape ``(paths, k)``, row by row."""

_CHUNK_FLOATS = 2**19
_FEWEST_ROWS = 32
_ADVICE = (
    "An estimate cannot leave failed paths out, as that would bias it; "
    "sj.solve with throw=False shows which ones fail."
)


class _Fault(NamedTuple):
    """The first path that cannot be averaged: its outputs, and its records if it failed."""

    row: int
    outputs: Arrays
    logs: Arrays
    samples: Any


class _Summariser:
    """A gatherer that keeps only moments. Any record in a log stands for a failed path."""

    returned = 0

    def __init__(
        self, sample: Sample, job: Job, paths: range, inputs: Arrays, first_row: int
    ) -> None:
        self.job, self.paths, self.inputs, self.needed = job, paths, inputs, len(paths)
        width = sum(job.outputs.values())
        self.largest = max(2 ** (_CHUNK_FLOATS // width).bit_length() // 2, _FEWEST_ROWS)
        check_room(3.0 * width * min(self.largest, len(paths)), "The saves of a few paths")
        self._sample, self._first_row = sample, first_row
        self._tree, self._report = MomentTree(), Report()
        self._fault: _Fault | None = None
        self._lock = threading.Lock()

    def run(self, start: int, stop: int, monitor: Monitor) -> None:
        inputs = {name: rows[start:stop] for name, rows in self.inputs.items()}
        batch = Batch(self.paths[start:stop], inputs, empty_outputs(self.job, stop - start))
        report = self.job.run(batch, monitor)
        if monitor.stopped:
            return
        with np.errstate(all="ignore"):
            samples = np.asarray(self._sample(batch.outputs), np.float64)
        bad = [int(records[0, 0]) for records in report.logs.values() if len(records)]
        if not np.isfinite(samples).all():
            bad.append(int(np.isfinite(samples).all(axis=1).argmin()))
        first = self._first_row + start
        if not bad:
            self.absorb(start, (MomentTree.of(samples, first), None), report)
            return
        row = min(bad)
        outputs = {name: rows[row].copy() for name, rows in batch.outputs.items()}
        logs = {name: records[records[:, 0] == row, 1:] for name, records in report.logs.items()}
        fault = _Fault(first + row, outputs, logs, samples[row].copy())
        self.absorb(start, (MomentTree(), fault), report)

    def absorb(self, start: int, kept: tuple[MomentTree, _Fault | None], report: Report) -> None:
        tree, fault = kept
        with self._lock:
            self._tree.update(tree)
            self._report.warnings.update(report.warnings)
            if fault and fault.row - self._first_row < self.needed:
                self._fault, self.needed = fault, fault.row - self._first_row
                self._report.failures = report.failures

    def result(self) -> tuple[tuple[MomentTree, _Fault | None], Report]:
        return (self._tree, self._fault), self._report


def stream_moments(
    plan: Plan, sample: Sample, resources: Resources
) -> tuple[Moments, Counter[tuple[type[Warning], str]]]:
    """The moments of `sample` over the plan's paths, and how many paths gave each warning.

    It raises for the first path that fails, or whose sample is not finite.
    """
    problem = plan.program.problem
    assert not problem.saveat.steps
    recipe, span = functools.partial(_Summariser, sample), (problem.t0, problem.t1)
    (tree, fault), report = gather(recipe, plan.job, plan.paths, problem.inputs, resources, span)
    if fault is None:
        return tree.total(), report.warnings
    raise_failure(plan, fault.row, fault.outputs, fault.logs, report.failures, _ADVICE)
    value = fault.samples[~np.isfinite(fault.samples)][0]
    raise SolveError(
        f"fn returned {value} on path {plan.paths[fault.row]}, which cannot be averaged. Keep fn "
        f"finite on every state that a path may reach. {replay_advice(plan, fault.row)}"
    )
