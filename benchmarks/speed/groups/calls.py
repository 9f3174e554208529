"""The wait for a first result, and for later ones."""

from __future__ import annotations

import itertools
import statistics
from collections.abc import Iterator
from typing import Any

import scipy.stats

import sdejump as sj
from sdejump._engines.llvm.machine import cache

from ..contenders import Apart, Contender, Settings, Task, race
from ..known import paper_moments, two_moments
from ..rows import Row, Target, duration, unmeasured, within


def _first(contender: Contender) -> float:
    return contender.timings[0].seconds


def _with_imports(contender: Apart) -> float:
    return contender.timings[0].ended - contender.launched


def first_call(settings: Settings) -> Iterator[Row]:
    """Building the model and solving 128 paths, in a fresh process, after the imports."""
    work, target, pairs = "First call: diffrax's", within(1 / 3), []
    for _ in range(1 if settings.quick else 3):
        pair = (
            Apart("sdejump", "models:paper", paper_moments(2), 128),
            Apart("diffrax", "peers.with_diffrax:paper", paper_moments(0), 128),
        )
        race(pair, 0)
        if row := unmeasured(work, target, *pair):
            yield row
            return
        pairs.append(pair)
    sides = list(zip(*pairs, strict=True))
    ours, theirs = (min(map(_first, side)) for side in sides)
    whole = " against ".join(duration(min(map(_with_imports, side))) for side in sides)
    detail = f"{duration(ours)} against {duration(theirs)}; with start-up and imports, {whole}"
    yield Row(work, target, ours / theirs, detail)


def example(settings: Settings) -> Iterator[Row]:
    paths = settings.size(100_000)
    work, target = f"First call of {paths:,} paths: a later one", within(None)
    tries = [Apart("sdejump", "models:paper", paper_moments(2), paths) for _ in range(3)]
    tries = tries[: settings.repeats - 1]
    for ours in tries:
        race([ours], 2)
        if row := unmeasured(work, target, ours, ours):
            yield row
            return
    first, later = min(map(_first, tries)), min(ours.best.seconds for ours in tries)
    yield Row(work, target, first / later, f"{duration(first)} against {duration(later)}")


def _short_solves(sizes: Iterator[float], steps: Iterator[float]) -> Task:
    """The scalar problem, in units that `args` sets: X/size has the same law for any size."""
    shocks = sj.CompoundPoisson(rate=2.0, marks=scipy.stats.norm(0, 0.1))
    terms = (
        sj.DriftTerm(lambda t, y, size: y - 3 * y**3 / size**2)
        + sj.DiffusionTerm(lambda t, y, size: 0.2 * (size - y**2 / size))
        + sj.JumpTerm(lambda t, y, z, size: z * y, shocks)
    )

    def run() -> Any:
        size, solver = next(sizes), sj.adaptive_milstein(next(steps))
        return sj.solve(terms, solver, 0, 1, size / 2, size, paths=100, rng=0).ys / size

    return Task(run, lambda ys: (two_moments(ys), 1))


def later_calls(settings: Settings) -> Iterator[Row]:
    h = 2.0**-6
    tasks = {
        "new args": _short_solves(itertools.count(0.9, -0.01), itertools.repeat(h)),
        "a new h_max": _short_solves(itertools.repeat(0.9), itertools.count(h, -h / 100)),
    }
    for name, task in tasks.items():
        ours = Contender(name, task, paper_moments(2, h))
        ours.take_turn()
        before = cache.compilations
        for _ in range(5 * settings.repeats):
            ours.take_turn()
        compiled = cache.compilations - before
        median = statistics.median(timing.seconds for timing in ours.timings[1:])
        yield Row(
            f"Later call of 100 short paths, {name}",
            Target(5, " ms"),
            1e3 * ours.best.seconds,
            f"median {duration(median)}; {compiled} compilations in {len(ours.timings) - 1} calls",
            "missed" if compiled else None,
        )
