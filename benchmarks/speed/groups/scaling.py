"""How time and memory grow with the state, the paths, the steps and the jumps."""

from __future__ import annotations

import tracemalloc
from collections.abc import Iterator

import scipy.stats

import sdejump as sj

from .. import models
from ..contenders import Apart, Contender, Known, Settings, Task, race
from ..known import H_MAX, paper_moments, two_moments
from ..rows import Row, Target, compare, duration, figure, within

_LORENZ_PATHS = {10: 2**14, 100: 2**11, 1000: 2**8, 10_000: 2**5}


def lorenz(settings: Settings) -> Iterator[Row]:
    """No moment is known, so the answer is checked against the hand-written loop's."""
    for d, full in _LORENZ_PATHS.items():
        paths, shape = max(settings.size(full), 8), {"d": d, "steps": 256}
        loop = Apart("NumPy", "peers.numpy_loops:lorenz", None, paths, split=True, **shape)
        ours = Apart("sdejump", "models:lorenz", None, paths, **shape)
        race([ours, loop], min(settings.repeats, 3))
        name = f"Lorenz-96, d = {d:,}"
        if not (ours.failure or loop.failure):
            Known.from_sample(loop.best.values).check(ours.best.values)
        yield compare(f"{name}: NumPy loop", within(2), ours, loop, "entry and step")
        if not ours.failure:
            first, later = ours.timings[0].seconds, ours.best.seconds
            detail = f"first call {duration(first)}, later {duration(later)}"
            yield Row(f"{name}, compiling", Target(5, " s"), max(first - later, 1e-3), detail)


def _scalar(paths: int, h: float) -> Contender:
    task = models.paper(paths, solver=sj.adaptive_milstein(h))
    return Contender("sdejump", task, paper_moments(2, h))


def _mostly_jumps(paths: int, rate: float) -> Contender:
    shocks = sj.CompoundPoisson(rate, scipy.stats.norm(0, 1))
    terms = sj.DiffusionTerm(lambda t, y, args: 1.0) + sj.JumpTerm(lambda t, y, z, args: z, shocks)
    task = models.solving(two_moments, terms, sj.robust_milstein(0.1), 0, 1, 0.0, paths=paths)
    return Contender("sdejump", task, Known([0, 1 + rate]))


def _peak_bytes(task: Task) -> int:
    """Kernels allocate nothing themselves, so Python and NumPy see all the memory of a solve."""
    tracemalloc.start()
    try:
        task.run()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def scaling(settings: Settings) -> Iterator[Row]:
    paths = settings.size(2**15)
    pairs = {
        "paths": (_scalar(10 * paths, H_MAX), _scalar(paths, H_MAX)),
        "steps": (_scalar(paths, H_MAX / 10), _scalar(paths, H_MAX)),
        "jumps": (_mostly_jumps(paths, 2500), _mostly_jumps(paths, 250)),
    }
    for name, pair in pairs.items():
        race(pair, settings.repeats)
        large, small = (contender.best.seconds for contender in pair)
        detail = f"{duration(large)} against {duration(small)}"
        yield Row(f"Ten times the {name}, time", within(11), large / small, detail)
        large, small = (_peak_bytes(contender.task) for contender in pair)
        target = Target(11 if name == "paths" else 1.1, "× the memory")
        detail = f"{figure(large / 1e6)} MB against {figure(small / 1e6)} MB at the peak"
        yield Row(f"Ten times the {name}, memory", target, large / small, detail)
