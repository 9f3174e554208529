"""The extension point for step controllers."""

from __future__ import annotations

import abc
from typing import TYPE_CHECKING, Any, NamedTuple

import attrs

from .. import _checks
from .._terms.sde import SDE
from .._terms.setting import as_scalar
from .._tracing.scalars import clip


class State(NamedTuple):
    """What is known at a node, as controllers and solvers see it.

    Attributes
    ----------
    t : float
    y : ndarray, shape (d,)
        The state, after any jump at `t`.
    t0, t1 : float
        The ends of the solve.
    next_jump : float
        When the next jump is due: later than `t`, and infinite if there is none.

    Examples
    --------
    >>> state = sj.State(t=0.0, y=np.array([4.0]), t0=0.0, t1=1.0, next_jump=np.inf)
    >>> float(sj.PathBounded(h_max=0.1).step_size(None, state))
    0.025
    """

    t: Any
    y: Any
    t0: Any
    t1: Any
    next_jump: Any


class StepController(abc.ABC):
    """Chooses each step's length from what is known at its start. No step is ever rejected.

    An implementer must

    - have the attributes `h_min` and `h_max`, with ``0 <= h_min <= h_max``. Steps no longer than
      `h_min` go to the solver's backstop;
    - write `step_size` for one path, in plain NumPy, with no state and no randomness;
    - override `next_time` too, only if nodes must land on exact times.

    Examples
    --------
    >>> class SlowWhenFast(sj.StepController):
    ...     h_min, h_max = 1e-4, 1e-2
    ...     def step_size(self, sde, state):
    ...         return self.h_max / (1 + np.linalg.norm(sde.drift(state.t, state.y)))
    >>> solver = sj.JumpAdaptedSolver(sj.Milstein(), SlowWhenFast())
    """

    __slots__ = ()

    if TYPE_CHECKING:  # a subclass may use a class attribute, a field or a property

        @property
        def h_min(self) -> float: ...
        @property
        def h_max(self) -> float: ...

    @abc.abstractmethod
    def step_size(self, sde: SDE, state: State) -> Any:
        """The proposed length, which is then clipped to ``[h_min, h_max]``."""

    def next_time(self, sde: SDE, state: State) -> Any:
        """The next node: ``state.t`` plus the clipped proposal."""
        proposal = as_scalar(f"{type(self).__name__}.step_size", self.step_size(sde, state))
        return state.t + clip(proposal, self.h_min, self.h_max)


def controller(name: str, value: Any) -> StepController:
    _checks.instance(name, value, StepController, "sj.PathBounded(h_max=0.01)")
    kind = type(value).__name__
    if not (hasattr(value, "h_min") and hasattr(value, "h_max")):
        raise TypeError(f"{name} must have h_min and h_max, but {kind} lacks one. Define both.")
    h_min = _checks.above(f"{kind}.h_min", value.h_min, or_equal=True)
    if _checks.above(f"{kind}.h_max", value.h_max) < h_min:
        raise ValueError(f"{kind} has h_min={h_min} above h_max={value.h_max}. Lower h_min.")
    return value  # type: ignore[no-any-return]


@attrs.frozen
class RatioBounded(StepController):
    """A controller whose shortest step is ``h_max / rho``."""

    h_max: float = _checks.field(_checks.above)
    rho: float = _checks.field(_checks.above, 1, default=128)

    @property
    def h_min(self) -> float:
        return self.h_max / self.rho
