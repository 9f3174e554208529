from __future__ import annotations

from typing import Any, final

import attrs
import numpy as np

from .._terms.sde import SDE
from .base import RatioBounded, State


@final
@attrs.frozen
class DriftBounded(RatioBounded):
    """h = h_max / max(1, ‖f(y)‖), so that the drift moves the state by at most `h_max` a step.

    Parameters
    ----------
    h_max : float
    rho : float
        The ratio of `h_max` to `h_min`, above 1.

    Examples
    --------
    >>> solver = sj.JumpAdaptedSolver(sj.Euler(), sj.DriftBounded(0.01), sj.Projected(sj.Euler()))
    """

    def step_size(self, sde: SDE, state: State) -> Any:
        return self.h_max / np.maximum(np.linalg.norm(sde.drift(state.t, state.y)), 1.0)
