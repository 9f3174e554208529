"""The default reference: a solver that is refined until its own error is too small to matter."""

from __future__ import annotations

import math

import attrs

from .._controllers.jump_time_clamp import JumpTimeClamp
from .._controllers.stability_limited import StabilityLimited
from .._maps.base import OneStepMap
from .._maps.implicit_when_stiff import ImplicitWhenStiff
from .._maps.milstein import Milstein
from .._maps.sra1 import SRA1
from .._maps.sriw1 import SRIW1
from .._noise.areas.mrongowius_roessler import MrongowiusRoessler
from .._plan import Plan
from .._solvers.base import Solver, maps_in
from .._solvers.jump_adapted import JumpAdaptedSolver
from .convergence_errors import Comparison
from .convergence_runs import Group, Runner

TOLERATED_SHARE = 1 / 5  # of a level's error; with more, the level is left out of the fit
_AIMED_SHARE = 1 / 10
_FIRST_RATIO = 16  # of the reference's steps to those of the finest level
_PILOT_PATHS = {"compiled": 128, "numpy": 8}
# Refining stops at these numbers of steps, over all paths and on one.
_MOST_STEPS, _MOST_STEPS_A_PATH = {"compiled": 2**32, "numpy": 2**20}, 2**23
# Every level shares the reference's areas, so the error of their series cancels.
_AREAS = MrongowiusRoessler(terms=4)


@attrs.frozen
class _Recipe:
    """A reference that no choice of units or of start upsets: it never projects or tames."""

    main: OneStepMap
    h: float
    safety: float
    stops: tuple[float, ...]

    def finer(self, factor: float) -> _Recipe:
        """Both limits shrink, so the mesh is finer where stability sets the step, too."""
        return attrs.evolve(self, h=self.h / factor, safety=self.safety / factor)

    def solver(self) -> Solver:
        controller = JumpTimeClamp(StabilityLimited(self.h, safety=self.safety), self.stops)
        backstop = ImplicitWhenStiff(Milstein())
        return JumpAdaptedSolver(self.main, controller, backstop, levy_area=_AREAS)


def _first_recipe(levels: list[Solver], span: float, most_steps: float) -> _Recipe:
    controllers = [getattr(level, "controller", None) for level in levels]
    stops = {t for x in controllers if isinstance(x, JumpTimeClamp) for t in x.stops}
    return _Recipe(Milstein(), span / most_steps, 0.25, tuple(stops)).finer(_FIRST_RATIO)


def _sharper_map(plan: Plan) -> OneStepMap | None:
    """A map of order 1.5 that suits the noise, and is not the one under test."""
    tested = {type(held) for held in maps_in(plan.program.solvers, set())}
    noise = plan.program.problem.equation.noise.structure
    suitable = (x for x in (SRA1(), SRIW1()) if type(x) not in tested and x.noise_types & noise)
    return next(suitable, None)


def against_default(
    runner: Runner, levels: list[Solver], alone: Plan, most_steps: float
) -> tuple[Solver, list[Group]]:
    """Find a reference on a few paths, confirm it on all, and return it with the last runs.

    `alone` is the plan of one level. A copy of the reference with four times the step runs beside
    it, and their distance gives its error.
    """
    problem, engine, paths = alone.program.problem, alone.job.engine, len(alone.paths)
    recipe = _first_recipe(levels, problem.t1 - problem.t0, most_steps)
    sharper, budget = _sharper_map(alone), min(_MOST_STEPS[engine] / paths, _MOST_STEPS_A_PATH)
    count = _PILOT_PATHS[engine] if paths > 2 * _PILOT_PATHS[engine] else paths
    piloted = False
    while True:
        pair = [recipe.solver(), recipe.finer(1 / 4).solver()]
        groups = runner.coupled(pair, levels, count, "numpy" if engine == "numpy" else "auto")
        share, steps = Comparison.of(groups).reference_share, groups[0].references[0].mean_steps
        # After a pilot, a near miss is not worth a second run of every path.
        enough = share <= (TOLERATED_SHARE if piloted else _AIMED_SHARE)
        wanted = max(2.0, (1.5 * share / _AIMED_SHARE) ** (1 / recipe.main.strong_order))
        factor = min(wanted, 16, budget / steps, _room_in_time(alone, recipe))
        if not enough and sharper and wanted > 4:
            recipe, sharper = attrs.evolve(recipe, main=sharper), None
        elif not enough and factor >= 2:
            recipe = recipe.finer(factor)
        elif count < paths:
            count, piloted = paths, True
        else:
            return pair[0], groups


def _room_in_time(plan: Plan, recipe: _Recipe) -> float:
    """How much finer the shortest step can get before floating-point times cannot hold it."""
    problem = plan.program.problem
    return recipe.h / 256 / math.ulp(max(abs(problem.t0), abs(problem.t1)))
