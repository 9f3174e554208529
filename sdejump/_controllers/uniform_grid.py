from __future__ import annotations

from typing import Any, final

import attrs
import numpy as np

from .. import _checks
from .._terms.sde import SDE
from .._tracing.scalars import choose
from .base import State, StepController

_FEW_ULPS = 2.0**-51


@final
@attrs.frozen
class UniformGrid(StepController):
    """Steps to the next point of t0 + n h. Jumps add nodes and do not shift the grid.

    Its `h_min` is 0, so it never calls a backstop.

    Examples
    --------
    >>> solver = sj.JumpAdaptedSolver(sj.Euler(), sj.UniformGrid(0.1))
    >>> int(sj.solve(sj.DriftTerm(lambda t, y, args: 1), solver, 0, 1, 0.0).stats["num_steps"])
    10
    """

    h: float = _checks.field(_checks.above)

    @property
    def h_min(self) -> float:
        return 0.0

    @property
    def h_max(self) -> float:
        return self.h

    def step_size(self, sde: SDE, state: State) -> Any:
        return self.next_time(sde, state) - state.t

    def next_time(self, sde: SDE, state: State) -> Any:
        nearest = np.rint((state.t - state.t0) * (1 / self.h))
        # A node within rounding of a grid point stands for that point.
        passed = state.t + np.minimum(_FEW_ULPS * (abs(state.t) + abs(state.t0)), self.h / 4)
        ahead = state.t0 + nearest * self.h > passed
        return state.t0 + choose(ahead, nearest, nearest + 1) * self.h
