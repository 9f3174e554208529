"""Iterated integrals of many motions, for which a kernel would take seconds to compile.

Machine code draws only the normals. A built-in method then works on a stack of steps at once.
"""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np

from .._engines.base import Batch, Job, Monitor, Report, empty_outputs
from .._engines.compiled import CompiledJob
from .._noise.areas.base import AreaPlan
from .._noise.areas.fourier import Fourier
from .._noise.areas.mrongowius_roessler import MrongowiusRoessler
from .._noise.areas.wiktorsson import Wiktorsson
from .._noise.noise import symmetric_part
from .._noise.streams import Streams
from .._tracing.control import while_loop
from .._tracing.graph import parameter
from .._tracing.program import PathIO
from .._tracing.trace import Trace, activate

_AT_ONCE = 8  # normals in each turn of the kernel's loop
_STACK_FLOATS = 2**17
_MOST_NORMALS = 2**20  # for one step


@attrs.frozen
class _Normals:
    """The program that draws the start of a step's stream of areas."""

    count: int
    seed: int

    @property
    def outputs(self) -> dict[str, int]:
        return {"normals": -(-self.count // _AT_ONCE) * _AT_ONCE}

    @property
    def logs(self) -> dict[str, int]:
        return {}

    def __call__(self, io: PathIO) -> None:
        stream, count = Streams(self.seed, io.path).open("step areas"), parameter(self.count)

        def draw(done: Any) -> Any:
            io.write("normals", done, stream.normals(_AT_ONCE))
            return done + _AT_ONCE

        while_loop(lambda done: done < count, draw, 0.0)


class _Dealer:
    """Stands for each step's `rng`, and deals out the normals that it would draw."""

    def __init__(self, normals: Any) -> None:
        self._left = normals

    def standard_normal(self, size: Any) -> Any:
        shape = np.atleast_1d(size).tolist()
        count = math.prod(shape)
        drawn, self._left = self._left[:, :count], self._left[:, count + count % 2 :]
        return drawn.reshape(len(drawn), *shape)


class _StackedJob:
    engine = "compiled"

    def __init__(self, areas: AreaPlan, m: int, h: float, normals: _Normals) -> None:
        self._areas, self._h = areas, h
        self._rows = max(16, _STACK_FLOATS // max(m * m, normals.count) // 16 * 16)
        self.outputs: Any = {"integrals": m * m}
        with activate(Trace()):
            self._normals = CompiledJob(normals)

    def prepare(self) -> int:
        return self._normals.prepare()

    def run(self, batch: Batch, monitor: Monitor) -> Report:
        for start in range(0, len(batch.paths), self._rows):
            paths, inputs, outputs = batch.part(start, start + self._rows)
            drawn = empty_outputs(self._normals, len(paths))
            self._normals.run(Batch(paths, {}, drawn), monitor)
            if monitor.stopped:
                break
            dw, rng = inputs["dw"], _Dealer(drawn["normals"])
            area = self._areas.method.sample(dw, self._h, self._areas.terms, rng)
            np.add(symmetric_part(dw, self._h), area, out=outputs["integrals"].reshape(area.shape))
        return Report(logs={"failed": np.empty((0, 2))})


def stacked_job(areas: AreaPlan, m: int, h: float, seed: int) -> Job | None:
    """The job, if the method can take a stack and the normals of a step are not too many."""
    count = 2 * m * areas.terms + m * (m + 1) // 2 + 2  # for the series, the tail and odd ones out
    if type(areas.method) not in (MrongowiusRoessler, Wiktorsson, Fourier) or count > _MOST_NORMALS:
        return None
    return _StackedJob(areas, m, h, _Normals(count, seed))
