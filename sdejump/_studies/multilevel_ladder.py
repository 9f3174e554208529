"""The levels of a multilevel estimate: making them, and counting their work."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from .. import _checks
from .._controllers.jump_time_clamp import JumpTimeClamp
from .._controllers.stability_limited import StabilityLimited
from .._engines.running import Resources
from .._errors import SolveError
from .._noise.streams import seed_from
from .._paths.problem import Request
from .._plan import Engine, make_plan
from .._solvers.base import Solver
from .._solvers.jump_adapted import JumpAdaptedSolver
from .multilevel_sampler import Sampler

_GROWTH = 1.5  # of the mean steps, from one level to the next
_PATIENCE = {"compiled": 4e8, "numpy": 4e5}
_MOST_HALVINGS = 20
_FEWEST_PATHS = 32
_GOLDEN = (1 + 5**0.5) / 2


class Ladder:
    """Levels from coarse to fine, each with a seed of its own and a mesh finer than the last.

    Attributes
    ----------
    free
        Whether the first level is ours to choose.
    """

    def __init__(
        self,
        request: Request,
        solver_at: Callable[[float], Solver],
        h0: float | None,
        seed: int,
        engine: Engine,
        resources: Resources,
    ) -> None:
        self.request, self.seed, self.free = request, seed, h0 is None
        self._solver_at, self._engine, self._resources = solver_at, engine, resources
        self._samplers: list[Sampler] = []
        self.span = _checks.real("t1", request.t1) - _checks.real("t0", request.t0)
        self._h0 = h0 or (self.span if self.span > 0 else 1.0)
        self.levels: list[Sampler] = []

    @property
    def num_steps(self) -> int:
        """All steps so far, also those of levels that were tried and dropped."""
        return sum(sampler.num_steps for sampler in self._samplers)

    @property
    def patience(self) -> float:
        """The effort still to be had, a second's worth in all, for work that may lead nowhere."""
        spent = sum(x.paths * x.effort if x.paths else x.num_steps for x in self._samplers)
        return float(_PATIENCE[self._samplers[-1].plan.job.engine] - spent)

    @property
    def random(self) -> bool:
        problem = self._samplers[-1].plan.program.problem
        return self.span > 0 and bool(problem.motion.m or problem.equation.jumps)

    @property
    def has_random_jumps(self) -> bool:
        return any(x.times is None for x in self._samplers[-1].plan.program.problem.equation.jumps)

    def pilot_paths(self, steps: float) -> int:
        return int(np.clip(2**20 / max(steps, 1), _FEWEST_PATHS, 256)) if self.random else 2

    def _solver(self, h: float) -> Solver:
        name, example = f"solver_at({h:g})", "sj.robust_milstein(h)"
        return _checks.instance(name, self._solver_at(h), Solver, example)  # type: ignore[no-any-return]

    def _pilot(
        self, hs: Sequence[float], solvers: Sequence[Solver] = (), *, brief: bool = False
    ) -> Sampler:
        seed = np.random.SeedSequence(self.seed, spawn_key=(len(self._samplers),))
        solvers = solvers or [self._solver(h) for h in hs]
        plan = make_plan(self.request, solvers, paths=2, rng=seed_from(seed), engine=self._engine)
        if plan.job.engine == "numpy":
            self._engine = "numpy"  # one warning will do
        self._samplers.append(sampler := Sampler(hs, plan, self._resources))
        sampler.draw(self.pilot_paths(np.inf if brief else self.span / hs[-1]), survey=True)
        return sampler

    def extend(self) -> None:
        """Add a finer level, and more if there are not yet three."""
        while True:
            try:
                self._add_level()
            except SolveError:
                failed = self._samplers[-1]
                shortest = self.span * 2.0**-_MOST_HALVINGS
                if not (self.free and failed.blew_up and self.patience > 0):
                    raise
                if failed.hs[0] < shortest or self.span == 0:
                    raise
                self.levels, self._h0 = [], failed.hs[0] / 2  # that step was our guess
            if len(self.levels) >= 3 or self.span == 0:
                return

    def _add_level(self) -> None:
        if not self.levels and (self.span == 0 or not self.free):
            self.levels = [self._pilot([self._h0])]
            return
        coarse = self.levels[-1].hs[-1] if self.levels else self._h0
        fine = coarse / 2
        while (pair := self._pilot([coarse, fine])).steps[1] < _GROWTH * pair.steps[0]:
            if self.span / fine > 2**10 * pair.steps[1]:
                raise ValueError(
                    f"solver_at must give a solver whose steps shrink with h, but at h={fine:g} "
                    f"it took only {pair.steps[1]:g} steps. Pass, say, sj.robust_milstein."
                )
            coarse, fine = coarse if self.levels else fine, fine / 2
        self.levels = [*(self.levels or [self._pilot([coarse])]), pair]

    def start_from(self, k: int) -> None:
        """Drop the levels below the k-th, which then draws fn itself."""
        self.levels = [self._pilot(self.levels[k].hs[-1:]), *self.levels[k + 1 :]]

    def off_grid_probe(self) -> Sampler | None:
        """The finest solver beside one with hundreds of steps or more, and no node in common.

        Halved grids can all miss a short pulse, or all meet a periodic force at the same phase.
        """
        finest = self.levels[-1].hs[-1]
        h = min(finest, self.span / 256) / _GOLDEN
        if self.span / h + 2 * self.levels[-1].steps[-1] > self.request.max_steps:
            return None
        return self._pilot([finest, h], brief=True)

    def stability_probe(self) -> Sampler | None:
        """The finest solver beside itself with half the stability limit, if that limit binds.

        Steps that it sets are alike on all levels, so no correction shows their error.
        """
        finest = self.levels[-1]
        solver = finest.plan.program.solvers[-1]
        if not isinstance(solver, JumpAdaptedSolver):
            return None
        clamp = solver.controller
        if not (isinstance(clamp, JumpTimeClamp) and isinstance(clamp.inner, StabilityLimited)):
            return None
        limit = attrs.evolve(clamp.inner, safety=clamp.inner.safety / 2, rho=clamp.inner.rho * 2)
        stricter = attrs.evolve(solver, controller=attrs.evolve(clamp, inner=limit))
        probe = self._pilot(finest.hs[-1:] * 2, [solver, stricter])
        return probe if probe.steps[1] > probe.steps[0] else None
