"""The extension point for solvers."""

from __future__ import annotations

import abc
from collections.abc import Iterator
from typing import Any

from .. import _checks
from .._controllers.base import State
from .._maps.base import NOISE_TYPES, OneStepMap
from .._noise.areas.base import LevyArea
from .._noise.noise import Noise
from .._terms.noise_matrix import NoiseMatrix
from .._terms.sde import SDE


def checked_area(name: str, value: Any) -> Any:
    return _checks.instance(name, value, LevyArea, "sj.MrongowiusRoessler()")


class Solver(abc.ABC):
    """Says where the next node goes, and takes the state there.

    The two are separate so that noise can be drawn, shared or supplied in between. The loop around
    a solver cuts the step at `t1`, and then applies the jumps that fell in it, in order.

    An implementer must

    - write both methods for one path, in plain NumPy, with no state and no randomness;
    - return a time after ``state.t`` from `next_time`, and, to be jump-adapted, none after
      ``state.next_jump``;
    - make `advance` work for a `noise` shorter than the step, which is how saves are taken.

    Two attributes are optional. `levy_area` replaces the default way to draw areas, and `h_max`
    sets their accuracy; without it, the first step's length does.

    Examples
    --------
    >>> class Simple(sj.Solver):
    ...     def next_time(self, sde, state):
    ...         return min(state.t + 0.01, state.next_jump)
    ...     def advance(self, sde, state, t_next, noise):
    ...         return sj.Milstein().step(sde, state.t, state.y, noise)
    """

    __slots__ = ()

    @abc.abstractmethod
    def next_time(self, sde: SDE, state: State) -> Any:
        """The next node."""

    @abc.abstractmethod
    def advance(self, sde: SDE, state: State, t_next: Any, noise: Noise) -> Any:
        """The state at ``state.t + noise.h``, before any jump, on the step to `t_next`."""


def maps_in(holder: Any, seen: set[int]) -> Iterator[OneStepMap]:
    if isinstance(holder, OneStepMap):
        yield holder
    elif isinstance(holder, Solver | list | tuple) and id(holder) not in seen:
        seen.add(id(holder))
        parts: Any = holder
        if isinstance(holder, Solver):
            kinds = type(holder).__mro__
            names = [name for kind in kinds for name in vars(kind) if name[:2] != "__"]
            parts = [getattr(holder, n, None) for n in (*names, *getattr(holder, "__dict__", ()))]
        for part in parts:
            yield from maps_in(part, seen)


def check_noise(solver: Solver, noise: NoiseMatrix) -> None:
    """Refuse noise that one of the maps that `solver` holds does not support."""
    for held in maps_in(solver, set()):
        declared = held.noise_types
        allowed = {declared} if isinstance(declared, str) else set(declared)
        if not allowed or not allowed <= set(NOISE_TYPES):
            raise ValueError(
                f"{type(held).__name__}.noise_types must be a set out of {NOISE_TYPES}, "
                f"but is {declared!r}."
            )
        if "general" not in allowed and not noise.rely_on(allowed):
            found = next(name for name in NOISE_TYPES if name in noise.structure)
            best = {"additive": "SRA1", "scalar": "SRIW1", "decoupled": "SRIW1"}.get(found)
            higher = f"sj.{best}(), of order 1.5, or " if best else ""
            raise ValueError(
                f"{held!r} supports only {' or '.join(sorted(allowed))} noise, but this equation's "
                f"noise is {found}. Use {higher}sj.Milstein(), which supports any noise."
            )
