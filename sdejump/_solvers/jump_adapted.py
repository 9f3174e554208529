from __future__ import annotations

from typing import Any, final

import attrs

from .. import _checks
from .._controllers.base import State, StepController, controller
from .._controllers.jump_time_clamp import JumpTimeClamp
from .._maps.base import OneStepMap, checked_map
from .._noise.areas.base import LevyArea
from .._noise.areas.mrongowius_roessler import MrongowiusRoessler
from .._noise.noise import Noise
from .._terms.sde import SDE
from .._terms.setting import as_flat
from .._tracing.control import cond
from .base import Solver, checked_area


def _clamped(name: str, value: Any) -> StepController:
    return value if isinstance(value, JumpTimeClamp) else JumpTimeClamp(controller(name, value))


def take_step(rule: OneStepMap, sde: SDE, state: State, noise: Noise) -> Any:
    y, shape = rule.step(sde, state.t, state.y.copy(), noise), state.y.shape
    return as_flat(f"{type(rule).__name__}.step", y, shape, f"shape {shape}", repeat=False)


@final
@attrs.frozen
class JumpAdaptedSolver(Solver):
    """A mesh that has every jump time as a node, with a main map and a backstop.

    This is the scheme of Kelly, Lord and Sun (arXiv:2312.06910). If both maps have strong order δ,
    the rate is constant, the jumps are Lipschitz and the coefficients are monotone, so has it.

    Parameters
    ----------
    main : OneStepMap
        Takes the steps longer than ``controller.h_min``.
    controller : StepController
        It is put in a `JumpTimeClamp`, unless it is one.
    backstop : OneStepMap, optional
        Takes the other steps, also those that a jump made short. By default `main` takes all.
    levy_area : LevyArea
        How areas are drawn, if a map needs them.

    Examples
    --------
    >>> solver = sj.JumpAdaptedSolver(sj.Milstein(), sj.PathBounded(2**-8), sj.ProjectedMilstein())
    >>> solver == sj.adaptive_milstein(2**-8)
    True
    """

    main: OneStepMap = _checks.field(checked_map)
    controller: StepController = _checks.field(_clamped)
    backstop: OneStepMap | None = _checks.field(
        _checks.optional(_checks.instance), OneStepMap, "sj.ProjectedMilstein()", default=None
    )
    levy_area: LevyArea = _checks.field(checked_area, default=MrongowiusRoessler(), kw_only=True)

    @property
    def h_max(self) -> float:
        """The longest step."""
        return self.controller.h_max

    def next_time(self, sde: SDE, state: State) -> Any:
        return self.controller.next_time(sde, state)

    def advance(self, sde: SDE, state: State, t_next: Any, noise: Noise) -> Any:
        backstop, h_min = self.backstop, self.controller.h_min
        if backstop is None or h_min == 0:
            return take_step(self.main, sde, state, noise)

        def fall_back() -> Any:
            sde._count_backstop()
            return take_step(backstop, sde, state, noise)

        # In this form the test is exact: t_next - t may round to just above h_min.
        short = t_next <= state.t + h_min
        return cond(short, fall_back, lambda: take_step(self.main, sde, state, noise), rare=True)
