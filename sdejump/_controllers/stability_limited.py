from __future__ import annotations

from typing import Any, final

import attrs
import numpy as np

from .. import _checks
from .._terms.sde import SDE
from .._tracing.control import cond, when
from .._tracing.scalars import greater, negate
from .base import RatioBounded, State


@final
@attrs.frozen
class StabilityLimited(RatioBounded):
    """h = safety / L(y), where L is the equation's local rate, whatever the state's units.

    With J = Df and G = Dg_k, L = max_i sqrt(Σ_j |J_ij J_ji|) + max_i Σ_k Σ_j |G_ij G_ji|. In one
    dimension that is |f'| + g'². The step is shorter still if the drift would carry the state to
    where h times its rate is above twice `safety`, as when a fast particle crosses a flat well.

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
        t, y = state.t, state.y
        drift, noise = sde._drift_rate(t, y), sde._noise_rate(t, y)
        # A rate that is NaN, as at the edge of a root's domain, counts as infinite.
        h = cond(
            negate(drift.within(self.safety / self.h_max - noise)),
            lambda: greater(self.safety / (drift.value() + noise), 0.0),
            lambda: self.h_max,
        )
        ahead = sde._drift_rate_ahead(t, y, h, drift)
        return when(
            ahead.exceeds(2 * self.safety, h),
            lambda h: greater(np.sqrt(h * self.safety / ahead.value()), 0.0),
            h,
            rare=True,
        )
