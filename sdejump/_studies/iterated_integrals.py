"""Iterated Itô integrals on their own, by running a `LevyArea` on the engines."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._engines.base import Job
from .._engines.compiled import CompiledJob
from .._engines.plain import PlainJob
from .._engines.running import Resources, collect
from .._errors import FallbackWarning, SolveError, warn_caller
from .._noise.areas.base import MAX_TERMS, AreaPlan, LevyArea, terms_for
from .._noise.areas.mrongowius_roessler import MrongowiusRoessler
from .._noise.generator import Generator
from .._noise.noise import NoiseSource
from .._noise.streams import Streams, seed_from
from .._output.diagnosis import give_warnings
from .._plan import Engine
from .._solve import Seed
from .._tracing.control import attempt
from .._tracing.graph import parameter
from .._tracing.program import PathIO
from .._tracing.trace import TooLarge, Trace, Untraceable, activate, current
from .._tracing.user_code.guard import guarded
from .stacked_areas import stacked_job

_DEFAULT = MrongowiusRoessler()
_MOST_COMPILED = 16  # Brownian motions; beyond this, compiling takes seconds


@attrs.frozen
class _Sampler:
    """The program for one step: it reads the increments and writes the matrix."""

    areas: AreaPlan
    m: int
    h: float
    seed: int

    @property
    def outputs(self) -> dict[str, int]:
        return {"integrals": self.m**2}

    @property
    def logs(self) -> dict[str, int]:
        return {"failed": 1}

    def __call__(self, io: PathIO) -> None:
        source = NoiseSource(Streams(self.seed, io.path), "step", self.m, self.areas)
        h = parameter(self.h) if current() else np.float64(self.h)

        def draw(_: None) -> None:
            io.write("integrals", 0, source.noise(h, io.read_row("dw", self.m)).iterated.ravel())

        attempt(draw, None, lambda _, code: io.append("failed", [code]))


def iterated_integrals(
    dw: Any,
    h: float,
    *,
    method: LevyArea = _DEFAULT,
    tol: float | None = None,
    rng: Seed = None,
    engine: Engine = "auto",
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> NDArray[np.float64]:
    """Draw the twofold Itô integrals of a Brownian motion, given its increments.

    The k-th matrix depends only on the seed, on k and on its own increments. For Stratonovich
    integrals, add ``h / 2 * np.eye(m)``.

    The arguments not listed here are those of `solve`.

    Parameters
    ----------
    dw : array_like, shape (..., m)
        Increments over steps of length `h`, so of variance `h`.
    h : float
    method : LevyArea
    tol : float, optional
        The root mean square error allowed in each entry. By default ``h**1.5``, which keeps strong
        order 1, unless `method` has a fixed accuracy.
    engine : {"auto", "compiled", "numpy"}
        ``"auto"`` compiles for m up to 16, and works on whole arrays beyond that, which spares
        seconds of compiling. There a method of your own runs one step at a time, far more slowly.

    Returns
    -------
    ndarray, shape (..., m, m)
        Entry ``[j, i]`` is the integral of dW_j (inner) dW_i, as in `Noise.iterated`.

    Examples
    --------
    >>> dw = np.array([0.3, -0.1])
    >>> integrals = sj.iterated_integrals(dw, 0.01, rng=0)
    >>> np.allclose(integrals + integrals.T, np.outer(dw, dw) - 0.01 * np.eye(2))
    True
    """
    increments, h = _checks.real_array("dw", dw), _checks.above("h", h)
    if not increments.ndim:
        raise ValueError(f"dw must have shape (..., m), but got the number {dw}. Pass [{dw}].")
    _checks.instance("method", method, LevyArea, "sj.MrongowiusRoessler()")
    _checks.one_of("engine", engine, ("auto", "compiled", "numpy"))
    resources, m = Resources(workers, executor, progress), increments.shape[-1]
    sampler = _Sampler(_area_plan(method, m, h, tol), m, h, seed_from(rng))
    if not increments.size:
        return np.zeros((*increments.shape, m))
    rows = increments.reshape(-1, m)
    outputs, report = collect(_job(sampler, engine), range(len(rows)), {"dw": rows}, resources)
    give_warnings(report, len(rows))
    for row, code in report.logs["failed"][:1]:
        failure = report.failures[int(code)]
        raise failure.error or SolveError(f"{method!r} failed on row {row:.0f}: {failure.message}")
    return outputs["integrals"].reshape(*increments.shape, m)


def _area_plan(method: LevyArea, m: int, h: float, tol: float | None) -> AreaPlan:
    wanted = h * math.sqrt(h) if tol is None else _checks.above("tol", tol)
    terms = terms_for(method, m, h, wanted)
    if terms >= MAX_TERMS:
        raise ValueError(
            f"{method!r} needs over {MAX_TERMS:,} terms for tol={wanted:g}. Pass a larger tol."
        )
    if tol is not None and m > 1 and not (error := method.error(m, h, terms)) <= wanted:
        raise ValueError(
            f"{method!r} has an error of up to {error:.3g}, and cannot meet tol={tol:g}. "
            "Leave tol out, or use sj.MrongowiusRoessler() with no fixed terms."
        )
    return AreaPlan(method, terms)


def _job(sampler: _Sampler, engine: Engine) -> Job:
    if engine == "numpy":
        return PlainJob(sampler)
    if engine == "auto" and sampler.m > _MOST_COMPILED:
        return stacked_job(sampler.areas, sampler.m, sampler.h, sampler.seed) or PlainJob(sampler)
    try:
        with activate(Trace()), guarded(sampler.areas.method):
            return CompiledJob(sampler)
    except Untraceable as refusal:
        rng = Generator(Streams(sampler.seed, 0).open("trial"))
        # What cannot be traced may simply have a bug.
        sampler.areas.sample(np.full(sampler.m, math.sqrt(sampler.h)), np.float64(sampler.h), rng)
        if engine == "compiled":
            raise ValueError(
                f"engine='compiled' cannot compile this method. {refusal} "
                "With engine='auto' it runs on the NumPy engine."
            ) from refusal.__cause__
        if not isinstance(refusal, TooLarge):
            warn_caller(
                f"This method runs on the NumPy engine, which is far slower. {refusal} "
                "Pass engine='numpy' to accept this in silence.",
                FallbackWarning,
            )
    return PlainJob(sampler)
