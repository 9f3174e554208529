"""The library against itself: what subclasses, uneven paths, saves and threads cost."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

import sdejump as sj

from .. import models
from ..contenders import Contender, Known, Settings, Task, cores, race
from ..known import H_MAX, MERTON_CALL, merton_payoff, paper_moments, two_moments
from ..rows import Row, compare, faster, within


@attrs.frozen
class OwnMilstein(sj.OneStepMap):
    strong_order = 1.0

    def step(self, sde: Any, t: Any, y: Any, noise: Any) -> Any:
        kick = sde.diffusion_prod(t, y, noise.dw) + sde.milstein_term(t, y, noise)
        return y + noise.h * sde.drift(t, y) + kick


@attrs.frozen
class OwnPathBounded(sj.StepController):
    h_max: float
    h_min: float

    def step_size(self, sde: Any, state: Any) -> Any:
        return self.h_max / np.linalg.norm(state.y)


def own_copies(settings: Settings) -> Iterator[Row]:
    paths, known = settings.size(2**17), paper_moments(2)
    solvers = {
        "Milstein": (OwnMilstein(), sj.PathBounded(H_MAX)),
        "PathBounded": (sj.Milstein(), OwnPathBounded(H_MAX, H_MAX / 128)),
    }
    built_in, copies = Contender("built in", models.paper(paths), known), []
    for name, parts in solvers.items():
        solver = sj.JumpAdaptedSolver(*parts, sj.ProjectedMilstein())
        copies.append(Contender(name, models.paper(paths, solver=solver), known))
    race([built_in, *copies], settings.repeats)
    for copy in copies:
        yield compare(f"A user's {copy.name}: the built-in one", within(1.1), copy, built_in)


def _from_starts(name: str, starts: Any) -> Contender:
    """dX = 0.05 X dW stays near its start, so a path's steps are in proportion to it."""
    terms = sj.DiffusionTerm(lambda t, y, args: 0.05 * y)
    solver = sj.JumpAdaptedSolver(sj.Milstein(), sj.PathBounded(2**-6))
    task = models.solving(
        lambda y: two_moments(y / starts), terms, solver, 0, 1, sj.PerPath(starts)
    )
    return Contender(name, task, Known([1, np.exp(0.05**2)], 1e-6))


def _to_barrier(name: str, barrier: float, t1: float, paths: int, known: Known) -> Contender:
    terms = sj.DriftTerm(lambda t, y, args: 1.0) + sj.DiffusionTerm(lambda t, y, args: 1.0)
    events = [sj.Event(lambda t, y, args: y - args), sj.Event(lambda t, y, args: y + args)]
    solver = sj.robust_milstein(H_MAX)
    task = models.solving(np.ravel, terms, solver, 0, t1, 0.0, barrier, paths=paths, event=events)
    return Contender(name, task, known)


def uneven(settings: Settings) -> Iterator[Row]:
    paths = settings.size(2**16)
    starts = np.random.default_rng(0).permutation(np.geomspace(0.5, 100, paths))
    pair = _from_starts("uneven", starts), _from_starts("even", np.full(paths, starts.mean()))
    race(pair, settings.repeats)
    yield compare("Starts from 0.5 to 100: equal starts", within(1.5), *pair)

    mean = np.tanh(1)  # of the time at which dX = dt + dW leaves (-1, 1), and so of X then
    pair = (
        _to_barrier("first passage", 1.0, np.inf, paths, Known(mean, H_MAX)),
        _to_barrier("far barriers", 100.0, mean, paths, Known(mean)),
    )
    race(pair, settings.repeats)
    yield compare("First passage: barriers out of reach", within(1.5), *pair)


def saves(settings: Settings) -> Iterator[Row]:
    paths, merton = settings.size(2**17), sj.problems.merton()
    ts = np.linspace(0, merton.t1, 253)
    saving = models.daily(merton, merton_payoff, paths, saveat=sj.SaveAt(ts=ts))

    def observe(sol: sj.Solution) -> tuple[Any, float]:
        payoffs, steps = saving.observe(sol)
        return np.column_stack([payoffs, sol.ys[:, 126]]), steps

    known = Known([MERTON_CALL.mean, 100 * np.exp(0.08 * ts[126])], MERTON_CALL.slack)
    pair = (
        Contender("253 saves", Task(saving.run, observe), known),
        Contender("the end", models.daily(merton, merton_payoff, paths), MERTON_CALL),
    )
    race(pair, settings.repeats)
    yield compare("Merton, 253 saves: the end only", within(4), *pair)


def threads(settings: Settings) -> Iterator[Row]:
    work, paths = "Two threads: one", settings.size(2**17)
    if len(cores()) < 2:
        yield Row(work, faster(1.8), detail="there is only one core", forced="skipped")
        return
    pair = [Contender(str(n), models.paper(paths, workers=n), paper_moments(2)) for n in (2, 1)]
    race(pair, settings.repeats)
    yield compare(work, faster(1.8), *pair)
