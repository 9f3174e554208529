"""The extension point for jump measures."""

from __future__ import annotations

import abc
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Schedule(NamedTuple):
    """Known jump times and, if the marks are known too, one row of `values` for each."""

    times: NDArray[np.float64]
    values: NDArray[Any] | None


class JumpMeasure(abc.ABC):
    """When jumps come, and the marks that they carry.

    An implementer must

    - write `intensity` and `mark` for one path, with `y` in the shape of `y0`;
    - draw only from the `rng` that `mark` is given, and keep no state between calls;
    - return marks of one shape.

    Examples
    --------
    >>> class Shocks(sj.JumpMeasure):
    ...     def intensity(self, t, y, args):
    ...         return 3.0
    ...     def mark(self, t, y, rng, args):
    ...         return rng.exponential(0.1) * np.where(rng.uniform() < 0.4, 1, -2)
    >>> jumps = sj.JumpTerm(lambda t, y, z, args: z, Shocks())
    """

    __slots__ = ()

    @abc.abstractmethod
    def intensity(self, t: Any, y: Any, args: Any) -> Any:
        """The expected number of jumps in unit time: a finite scalar, zero or more.

        It is read at every node and after every jump, and held in between. No bound is needed.
        """

    @abc.abstractmethod
    def mark(self, t: Any, y: Any, rng: Any, args: Any) -> Any:
        """Draw the mark, a scalar or an array, of a jump from the left limit `y`.

        `rng` has the usual methods of `numpy.random.Generator`.
        """

    def _schedule(self, t0: float, t1: float) -> Schedule | None:
        """The jumps in (t0, t1], for a measure whose times are not random."""
        return None
