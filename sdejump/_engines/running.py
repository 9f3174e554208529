"""Running a job over all its paths, wherever the user asked for it to run."""

from __future__ import annotations

from typing import Any, NamedTuple

from .. import _checks
from .base import Arrays, Batch, Job, Report, empty_outputs
from .memory import check_room
from .threads import available_cores, run_batch


class Resources(NamedTuple):
    """The `workers`, `executor` and `progress` arguments, as the user gave them."""

    workers: int | None = None
    executor: Any = None
    progress: bool | None = None


def collect(job: Job, paths: range, inputs: Arrays, resources: Resources) -> tuple[Arrays, Report]:
    """Every output of every path, and the report."""
    workers = (
        available_cores()
        if resources.workers is None
        else _checks.count("workers", resources.workers)
    )
    check_room(
        len(paths) * float(sum(job.outputs.values()) + 4), f"The output of {len(paths):,} paths"
    )
    batch = Batch(paths, inputs, empty_outputs(job, len(paths)))
    return batch.outputs, run_batch(job, batch, workers)
