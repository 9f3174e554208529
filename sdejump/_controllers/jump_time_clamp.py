from __future__ import annotations

from typing import Any, final

import attrs
import numpy as np

from .. import _checks
from .._terms.sde import SDE
from .._terms.setting import as_scalar
from .._tracing.scalars import choose, lesser
from .._tracing.tables import Times
from .base import State, StepController, controller


def _stops(name: str, value: Any) -> tuple[float, ...]:
    listed = list(value) if isinstance(value, set | frozenset) else value
    return tuple(np.unique(_checks.times(name, listed, ordered=False)).tolist())


def land(inner: StepController, sde: SDE, state: State, limit: Any) -> Any:
    """`inner`'s next node, cut at `limit`.

    A node that falls short of it only by the rounding that steps add up is moved onto it, so that
    ten steps of 0.1 end at 1. That never lengthens a step of `h_min` into one for the main map.
    """
    proposal = as_scalar(f"{type(inner).__name__}.next_time", inner.next_time(sde, state))
    steps = 2 + (state.t1 - state.t0) / inner.h_max
    rounding = 2.0**-52 * steps * np.maximum(abs(state.t0), abs(state.t1))
    slack = lesser(rounding, 2.0**-16 * inner.h_max)
    near = (proposal + slack >= limit) & (proposal > state.t + inner.h_min)
    return choose(near, limit, lesser(limit, proposal))


@final
@attrs.frozen
class JumpTimeClamp(StepController):
    """Cuts `inner`'s step at the next jump, stop or `t1`, and lands on that time exactly.

    Parameters
    ----------
    inner : StepController
    stops : array_like
        Further times that the mesh must hit, such as those at which a coefficient jumps.

    Examples
    --------
    >>> clamp = sj.JumpTimeClamp(sj.UniformGrid(0.1), stops=[0.5, 0.51])
    >>> pulse = sj.DriftTerm(lambda t, y, args: 100 * (0.5 <= t < 0.51))
    >>> sj.solve(pulse, sj.JumpAdaptedSolver(sj.Euler(), clamp), 0, 1, 0.0).ys.round(12)
    array([1.])
    """

    inner: StepController = _checks.field(controller)
    stops: Any = _checks.field(_stops, default=(), repr=_checks.show)
    _times: Times = attrs.field(init=False, repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "_times", Times(self.stops))

    @property
    def h_min(self) -> float:
        return self.inner.h_min

    @property
    def h_max(self) -> float:
        return self.inner.h_max

    def step_size(self, sde: SDE, state: State) -> Any:
        return self.next_time(sde, state) - state.t

    def next_time(self, sde: SDE, state: State) -> Any:
        limit = lesser(state.next_jump, state.t1)
        if self.stops:
            limit = lesser(self._times.at(self._times.count_up_to(state.t)), limit)
        return land(self.inner, sde, state, limit)
