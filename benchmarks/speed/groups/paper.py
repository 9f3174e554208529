"""The paper's scalar problem, against hand-written loops and the other libraries."""

from __future__ import annotations

from collections.abc import Iterator

from .. import models
from ..contenders import Apart, Contender, Settings, race
from ..known import paper_moments
from ..rows import Row, compare, faster


def c_baseline(settings: Settings) -> Iterator[Row]:
    paths = settings.size(2**17)
    for rate in (2, 250):
        ours = Contender("sdejump", models.paper(paths, rate=rate), paper_moments(rate))
        c = Apart("C", "peers.c_baseline:paper", paper_moments(rate), paths, rate=rate)
        race([ours, c], settings.repeats)
        yield compare(f"Scalar problem, λ = {rate}: hand-vectorised C", faster(1), ours, c)


def _against(
    settings: Settings,
    name: str,
    module: str,
    times: float | None,
    paths: int,
    *,
    jumps: bool,
    split: bool = True,
) -> Row:
    """We always solve the whole problem, also when the peer leaves the jumps out."""
    ours = Contender("sdejump", models.paper(settings.size(2**17)), paper_moments(2))
    known = paper_moments(2 if jumps else 0)
    peer = Apart(name, f"peers.{module}:paper", known, settings.size(paths), split=split)
    race([ours, peer], settings.repeats)
    work = f"Scalar problem: {name}" + ("" if jumps else " (no jumps)")
    return compare(work, faster(times), ours, peer)


def numba_loop(settings: Settings) -> Iterator[Row]:
    yield _against(settings, "Numba loop", "numba_loops", 8, 2**15, jumps=True, split=False)


def numpy_loop(settings: Settings) -> Iterator[Row]:
    yield _against(settings, "NumPy loop", "numpy_loops", 8, 2**15, jumps=False)


def jax_loop(settings: Settings) -> Iterator[Row]:
    yield _against(settings, "JAX loop", "jax_loop", 8, 2**15, jumps=False)


def diffrax(settings: Settings) -> Iterator[Row]:
    yield _against(settings, "diffrax", "with_diffrax", 40, 2**13, jumps=False)


def sdepy(settings: Settings) -> Iterator[Row]:
    yield _against(settings, "sdepy", "with_sdepy", 40, 2**15, jumps=True)


def pyito(settings: Settings) -> Iterator[Row]:
    yield _against(settings, "pyito", "with_pyito", 40, 2**14, jumps=False, split=False)


def jitcsde(settings: Settings) -> Iterator[Row]:
    yield _against(settings, "jitcsde", "with_jitcsde", None, 2**9, jumps=True)


def sdeint(settings: Settings) -> Iterator[Row]:
    yield _against(settings, "sdeint", "with_sdeint", None, 2**7, jumps=False)
