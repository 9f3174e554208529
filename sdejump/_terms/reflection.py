from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, final

import attrs
import numpy as np

from .. import _checks
from .._tracing.control import when
from .base import BasicTerm


@final
@attrs.frozen
class ReflectionTerm(BasicTerm):
    """Keeps the state between walls. A step beyond one is mirrored; a jump through one lands on it.

    Walls lower the strong order to about 1/2.

    Parameters
    ----------
    lower, upper : array_like
        A scalar, or one wall for each entry of the state.

    Examples
    --------
    >>> terms = sj.DiffusionTerm(lambda t, y, args: 1) + sj.ReflectionTerm(lower=0)
    >>> bool(sj.solve(terms, sj.robust_milstein(0.1), 0, 1, 0.0, paths=100).ys.min() >= 0)
    True
    """

    lower: Any = _checks.array_field(_checks.real_array, default=-math.inf, allow_inf=True)
    upper: Any = _checks.array_field(_checks.real_array, default=math.inf, allow_inf=True)

    def __attrs_post_init__(self) -> None:
        if self.lower.shape == self.upper.shape or not (self.lower.ndim and self.upper.ndim):
            _check_order(self.lower, self.upper)


def _check_order(lower: Any, upper: Any) -> None:
    if np.any(lower >= upper):
        raise ValueError(
            f"lower must be below upper, but got lower={_checks.show(lower)} and "
            f"upper={_checks.show(upper)}. Leave room between the walls."
        )


class Walls:
    """The tightest walls of some terms, for a flat state."""

    def __init__(self, terms: Sequence[ReflectionTerm], shape: tuple[int, ...]) -> None:
        self.present = bool(terms)
        self.lower, self.upper = (np.full(math.prod(shape), x) for x in (-np.inf, np.inf))
        for term in terms:
            for name, wall in (("lower", term.lower), ("upper", term.upper)):
                if wall.shape not in ((), shape):
                    raise ValueError(
                        f"{name} must be a scalar or have y0's shape {shape}, "
                        f"but has shape {wall.shape}."
                    )
            self.lower = np.maximum(self.lower, term.lower.ravel())
            self.upper = np.minimum(self.upper, term.upper.ravel())
            _check_order(self.lower, self.upper)

    def check_starts(self, starts: Any) -> None:
        if self.present and (outside := (starts < self.lower) | (starts > self.upper)).any():
            raise ValueError(
                f"y0 must lie between the walls lower={_checks.show(self.lower)} and "
                f"upper={_checks.show(self.upper)}, but got "
                f"{_checks.show(starts[outside.any(axis=1)][0])}. Move it inside."
            )

    def clip(self, y: Any) -> Any:
        """An infinite state stays so, to be reported."""
        if not self.present:
            return y
        return np.where(np.isfinite(y), np.minimum(np.maximum(y, self.lower), self.upper), y)

    def mirror(self, y: Any) -> Any:
        if not self.present:
            return y
        low, high = np.isfinite(self.lower), np.isfinite(self.upper)
        if (both := low & high).any():
            y = when(
                np.any(both & (self._beyond(y) > self.upper - self.lower)), self._fold, y, rare=True
            )
        y = np.where(low & (y < self.lower), 2 * self.lower - y, y)
        y = np.where(high & (y > self.upper), 2 * self.upper - y, y)
        return self.clip(y) if both.any() else y

    def _beyond(self, y: Any) -> Any:
        return np.maximum(self.lower - y, y - self.upper)

    def _fold(self, y: Any) -> Any:
        """Take whole round trips between two walls out of a long step."""
        period = 2 * (self.upper - self.lower)
        far = self._beyond(y) > period / 2
        return np.where(far, y - period * np.floor((y - self.lower) / period), y)
