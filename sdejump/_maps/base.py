"""The extension point for one-step maps."""

from __future__ import annotations

import abc
from collections.abc import Set
from typing import TYPE_CHECKING, Any

from .. import _checks
from .._noise.noise import Noise
from .._terms.sde import SDE

NOISE_TYPES = ("additive", "scalar", "decoupled", "commutative", "general")


class OneStepMap(abc.ABC):
    """A rule that takes the state across one step, without jumps.

    An implementer must

    - write `step` for one path, in plain NumPy, with no state and no randomness of its own;
    - make it work for any ``noise.h > 0``, as saves call it on parts of a step;
    - set `strong_order`, which `sj.testing.check_map` checks;
    - set `noise_types`, if it is not right for all noise, to a set out of ``"additive"``,
      ``"scalar"``, ``"decoupled"`` (diagonal, with g_i depending on y_i alone) and
      ``"commutative"``. `solve` refuses other noise.

    Examples
    --------
    >>> class Heun(sj.OneStepMap):
    ...     strong_order = 0.5
    ...     def step(self, sde, t, y, noise):
    ...         kick = sde.diffusion_prod(t, y, noise.dw)
    ...         guess = y + noise.h * sde.drift(t, y) + kick
    ...         return y + noise.h * (sde.drift(t, y) + sde.drift(t + noise.h, guess)) / 2 + kick
    >>> solver = sj.JumpAdaptedSolver(Heun(), sj.UniformGrid(0.01))
    """

    __slots__ = ()

    if TYPE_CHECKING:  # a subclass may use a class attribute, a field or a property

        @property
        def strong_order(self) -> float: ...
        @property
        def noise_types(self) -> Set[str]: ...

    else:
        strong_order = 0.5
        noise_types = frozenset({"general"})

    @abc.abstractmethod
    def step(self, sde: SDE, t: Any, y: Any, noise: Noise) -> Any:
        """The state at ``t + noise.h``, before any jump. `y` and the result have shape ``(d,)``."""


def checked_map(name: str, value: Any) -> Any:
    return _checks.instance(name, value, OneStepMap, "sj.Milstein()")


class Wrapper(OneStepMap):
    """A map that changes what goes into another, or what comes out."""

    __slots__ = ()
    if TYPE_CHECKING:

        @property
        def inner(self) -> OneStepMap: ...

    @property
    def noise_types(self) -> Set[str]:
        return self.inner.noise_types
