from __future__ import annotations

from typing import Any, final

import attrs

from .. import _checks
from .._controllers.base import State
from .._controllers.jump_time_clamp import land
from .._controllers.uniform_grid import UniformGrid
from .._maps.base import OneStepMap, checked_map
from .._noise.areas.base import LevyArea
from .._noise.areas.mrongowius_roessler import MrongowiusRoessler
from .._noise.noise import Noise
from .._terms.sde import SDE
from .base import Solver, checked_area
from .jump_adapted import take_step


@final
@attrs.frozen
class FixedGridSolver(Solver):
    """The usual method that is not jump-adapted: each jump takes effect at the next grid point.

    Every jump keeps its own mark, and is recorded at the time when it arrived. Moving jumps lowers
    the strong order to 1/2, unless their effect commutes with the rest of the equation.

    Parameters
    ----------
    main : OneStepMap
    h : float
        The grid is t0 + n h.
    levy_area : LevyArea
        How areas are drawn, if the map needs them.

    Examples
    --------
    >>> solver = sj.FixedGridSolver(sj.Euler(), h=0.01)
    """

    main: OneStepMap = _checks.field(checked_map)
    h: float = _checks.field(_checks.above)
    levy_area: LevyArea = _checks.field(checked_area, default=MrongowiusRoessler(), kw_only=True)

    @property
    def h_max(self) -> float:
        """The longest step."""
        return self.h

    def next_time(self, sde: SDE, state: State) -> Any:
        return land(UniformGrid(self.h), sde, state, state.t1)

    def advance(self, sde: SDE, state: State, t_next: Any, noise: Noise) -> Any:
        return take_step(self.main, sde, state, noise)
