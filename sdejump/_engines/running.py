"""Running a job over all its paths, wherever the user asked for it to run."""

from __future__ import annotations

import contextlib
import math
import sys
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from .. import _checks
from .base import Arrays, Job, Recipe, Report
from .collector import Collector
from .progress import Progress
from .threads import available_cores, run_rows

Span = tuple[float, float]


def _executor(name: str, value: Any) -> Any:
    import concurrent.futures

    distributed = sys.modules.get("distributed")
    if distributed and isinstance(value, distributed.Client):
        if value.asynchronous:
            raise ValueError(
                f"{name} must be a blocking Dask Client, but got an asynchronous one. "
                "Make it with asynchronous=False."
            )
        return value
    example = "concurrent.futures.ProcessPoolExecutor(), or a dask.distributed.Client"
    if not isinstance(value, concurrent.futures.Executor):
        raise TypeError(
            f"{name} must be an Executor or a Dask Client, but got {name}={_checks.show(value)}. "
            f"Pass one, such as {example}."
        )
    return value


def _progress(name: str, value: Any) -> Any:
    if isinstance(value, Progress):
        return value
    return _checks.one_of(
        name, bool(value) if isinstance(value, np.bool_) else value, (None, True, False)
    )


@attrs.frozen
class Resources:
    """The `workers`, `executor` and `progress` arguments, checked."""

    workers: int | None = _checks.field(_checks.optional(_checks.count), default=None)
    executor: Any = _checks.field(_checks.optional(_executor), default=None)
    progress: Any = _checks.field(_progress, default=None)

    @contextlib.contextmanager
    def one_bar(self) -> Iterator[Resources]:
        """The same resources, on which all runs add to one progress bar."""
        if isinstance(self.progress, Progress):
            yield self
            return
        with contextlib.closing(Progress(self.progress)) as bar:
            yield attrs.evolve(self, progress=bar)


def gather(
    recipe: Recipe, job: Job, paths: range, inputs: Arrays, resources: Resources, span: Span
) -> tuple[Any, Report]:
    """The result of the recipe's gatherer. `span` is the range of the paths' clocks."""
    gatherer = recipe(job, paths, inputs, 0)
    with resources.one_bar() as shared:
        bar: Progress = shared.progress
        bar.begin(len(paths), span)
        if resources.executor is None:
            run_rows(gatherer, range(len(paths)), resources.workers or available_cores(), bar.watch)
        else:
            from .executors import run_on_executor

            run_on_executor(resources.executor, recipe, gatherer, resources.workers, bar.watch)
        if gatherer.needed == len(paths):
            bar.end()
    return gatherer.result()


def collect(
    job: Job, paths: range, inputs: Arrays, resources: Resources, span: Span = (0.0, math.inf)
) -> tuple[Arrays, Report]:
    """Every output of every path, and the report."""
    return gather(Collector, job, paths, inputs, resources, span)
