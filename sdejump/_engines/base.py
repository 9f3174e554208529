"""What the engines have in common: a job takes a batch of paths and fills its outputs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import attrs
import numpy as np
from numpy.typing import NDArray

from .._tracing.failures import Failure

Arrays = dict[str, NDArray[np.float64]]


class Batch(NamedTuple):
    """Some paths, with one row for each in every input and output. Rows are C-contiguous."""

    paths: range
    inputs: Arrays
    outputs: Arrays

    def part(self, start: int, stop: int) -> Batch:
        inputs, outputs = (
            {name: rows[start:stop] for name, rows in arrays.items()}
            for arrays in (self.inputs, self.outputs)
        )
        return Batch(self.paths[start:stop], inputs, outputs)


@attrs.define
class Report:
    """What a batch yields beside its outputs.

    Attributes
    ----------
    logs
        Records, ordered by path and then in time. Column 0 is the path's row in the batch.
    warnings
        How many paths gave each ``(category, message)``.
    failures
        The meaning of each failure code that the outputs may hold.
    """

    logs: Arrays = attrs.Factory(dict)
    warnings: Counter[tuple[type[Warning], str]] = attrs.Factory(Counter)
    failures: dict[int, Failure] = attrs.Factory(dict)

    @classmethod
    def join(cls, parts: list[tuple[int, Report]]) -> Report:
        """Join the reports of a batch's parts, each given with its first row."""
        whole, ordered = cls(), sorted(parts, key=lambda part: part[0])
        for start, part in ordered:
            whole.warnings.update(part.warnings)
            for code, failure in part.failures.items():
                whole.failures.setdefault(code, failure)
            for records in part.logs.values():
                records[:, 0] += start
        for name in ordered[0][1].logs if ordered else ():
            whole.logs[name] = np.concatenate([part.logs[name] for _, part in ordered])
        return whole


class Monitor:
    """The link between one thread's running batch and whoever waits for it.

    Compiled code writes straight into these arrays.

    Attributes
    ----------
    flags
        Whether to stop, and how many of the batch's paths have ended.
    clocks
        The clocks of the paths under way; NaN in unused places.
    poll
        Called often by a job that runs in the waiting thread itself.
    """

    def __init__(self, poll: Callable[[], Any] = lambda: None) -> None:
        self.flags = np.zeros(16, np.int64)
        self.clocks = np.full(64, np.nan)
        self.poll = poll

    def stop(self) -> None:
        self.flags[0] = 1

    @property
    def stopped(self) -> bool:
        return bool(self.flags[0])

    @property
    def ended(self) -> int:
        return int(self.flags[1])

    def reset(self) -> None:
        self.flags[1], self.clocks[:] = 0, np.nan


class Job(Protocol):
    """A program made ready for one engine."""

    engine: str
    outputs: Mapping[str, int]

    def prepare(self) -> int:
        """Do any slow setting up, and give the number of paths that run side by side."""

    def run(self, batch: Batch, monitor: Monitor) -> Report: ...


class Gatherer(Protocol):
    """Runs a job on runs of its paths, and keeps what is wanted of them.

    What it keeps must not depend on how the rows are split, nor on the order of the runs.

    Attributes
    ----------
    needed
        Rows from this one on need not be run. It may fall as results come in.
    largest
        The most rows to run at once.
    returned
        The floats for each row in `result`.
    """

    job: Job
    paths: range
    inputs: Arrays
    needed: int
    largest: int
    returned: int

    def run(self, start: int, stop: int, monitor: Monitor) -> None:
        """Run these rows. Several threads may call it at once."""

    def result(self) -> tuple[Any, Report]: ...

    def absorb(self, start: int, kept: Any, report: Report) -> None:
        """Take in the result of another gatherer, which ran the rows from `start` on."""


Recipe = Callable[[Job, range, Arrays, int], Gatherer]
"""Makes a gatherer from a job, its paths, their inputs, and the first one's row in the run."""


def empty_outputs(job: Job, paths: int) -> Arrays:
    return {name: np.empty((paths, width)) for name, width in job.outputs.items()}
