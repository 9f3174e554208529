from __future__ import annotations

from typing import Any, final

import attrs
import numpy as np

from .. import _checks
from .._terms.sde import SDE
from .base import RatioBounded, State


@final
@attrs.frozen
class PathBounded(RatioBounded):
    """Kelly, Lord and Sun's rule: h = h_max / (‖y‖/scale)^(1/κ).

    The main map then only sees states with ‖y‖/scale < ρ^κ.

    Parameters
    ----------
    h_max : float
    rho : float
        The ratio ρ of `h_max` to `h_min`, above 1.
    kappa : float
    scale : float
        The state's usual size. Smaller states take steps of `h_max`.

    Examples
    --------
    >>> sj.PathBounded(h_max=1.0, rho=4).h_min
    0.25
    """

    kappa: float = _checks.field(_checks.above, default=1)
    scale: float = _checks.field(_checks.above, default=1.0)

    def step_size(self, sde: SDE, state: State) -> Any:
        return self.h_max / (np.linalg.norm(state.y) / self.scale) ** (1 / self.kappa)
