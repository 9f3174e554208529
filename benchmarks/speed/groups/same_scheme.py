"""More models, against Numba loops of the same scheme."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

import sdejump as sj

from .. import known, models
from ..contenders import Apart, Contender, Failure, Known, Settings, Task, race
from ..rows import Row, compare, faster, within


def _versus(settings: Settings, ours: Contender, loop: Apart) -> None:
    """The same scheme takes as many steps a path."""
    race([ours, loop], settings.repeats)
    if not loop.failure:
        mine, theirs = (side.best.work / len(side.best.values) for side in (ours, loop))
        if abs(mine / theirs - 1) > 0.002:
            raise Failure(f"the schemes differ: {mine:.2f} steps against Numba's {theirs:.2f}")


def g2(settings: Settings) -> Iterator[Row]:
    """No moment is known, so the answer is checked against the hand-written loop's."""
    paths, h_max, problem = settings.size(2**16), 2.0**-9, sj.problems.paper_commutative()
    solver = sj.adaptive_milstein(h_max)
    task = models.solving(known.products, problem.terms, solver, 0, 1, problem.y0, paths=paths)
    ours = Contender("sdejump", task, None)
    loop = Apart("Numba", "peers.numba_loops:g2", None, paths, h_max=h_max)
    _versus(settings, ours, loop)
    if not loop.failure:
        Known.from_sample(loop.best.values).check(ours.best.values)
    yield compare("G2: Numba loop", faster(8), ours, loop)


def merton(settings: Settings) -> Iterator[Row]:
    paths = settings.size(2**18)
    task = models.daily(sj.problems.merton(), known.merton_payoff, paths)
    ours = Contender("sdejump", task, known.MERTON_CALL)
    loop = Apart("Numba", "peers.numba_prices:merton", known.MERTON_CALL, paths)
    _versus(settings, ours, loop)
    yield compare("Merton: Numba loop", faster(8), ours, loop)


def bates(settings: Settings) -> Iterator[Row]:
    paths = settings.size(2**16)
    task = models.daily(sj.problems.bates(), lambda y: known.bates_payoff(y[:, 0]), paths)
    ours = Contender("sdejump", task, known.BATES_CALL)
    loop = Apart("Numba", "peers.numba_prices:bates", known.BATES_CALL, paths)
    _versus(settings, ours, loop)
    yield compare("Bates: Numba loop", faster(8), ours, loop)


def one_path(settings: Settings) -> Iterator[Row]:
    """The scalar problem for a long time, saved once a unit of time to check its long-run law."""
    span = round(settings.size(10**7) * known.H_MAX)
    terms, solver = models.paper_terms(), sj.adaptive_milstein(known.H_MAX)
    saveat = sj.SaveAt(ts=np.arange(1, span + 1))

    def run() -> Any:
        return sj.solve(terms, solver, 0, span, 0.5, rng=0, saveat=saveat, progress=False)

    task = Task(run, lambda sol: (known.generator_of_square(sol.ys), sol.stats["num_steps"]))
    settled = Known(0, known.H_MAX)
    ours = Contender("sdejump", task, settled)
    loop = Apart("Numba", "peers.numba_loops:one_path", settled, 1, span=span)
    _versus(settings, ours, loop)
    yield compare("One path of 10⁷ steps: scalar Numba loop", within(1.5), ours, loop)
