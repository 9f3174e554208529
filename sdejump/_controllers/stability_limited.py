from __future__ import annotations

from typing import Any, final

import attrs

from .. import _checks
from .._terms.sde import SDE
from .._tracing.control import cond
from .._tracing.scalars import greater, negate
from .base import RatioBounded, State


@final
@attrs.frozen
class StabilityLimited(RatioBounded):
    """h = safety / L(y), where L is the equation's local rate, whatever the state's units.

    With J = Df and G = Dg_k, L = max_i sqrt(Σ_j |J_ij J_ji|) + max_i Σ_k Σ_j |G_ij G_ji|. In one
    dimension that is |f'| + g'².

    The limit buys stability, not accuracy. While it sets the step, a smaller `h_max` changes
    nothing: dX = -50 X dt + 10 dW then has a variance about 14% too high. Lower `safety`, or lower
    `h_max` until the number of steps grows.

    Parameters
    ----------
    h_max : float
    rho : float
        The ratio of `h_max` to `h_min`, above 1.
    safety : float
        The largest h L allowed.

    Examples
    --------
    >>> sj.StabilityLimited(0.01)
    StabilityLimited(h_max=0.01, rho=128.0, safety=0.25)
    """

    safety: float = _checks.field(_checks.above, default=0.25)

    def step_size(self, sde: SDE, state: State) -> Any:
        rate = sde._drift_rate(state.t, state.y) + sde._noise_rate(state.t, state.y)
        # A rate that is NaN, as at the edge of a root's domain, counts as infinite.
        limited = negate(rate * self.h_max <= self.safety)
        return cond(limited, lambda: greater(self.safety / rate, 0.0), lambda: self.h_max)
