"""The extension point for Lévy areas."""

from __future__ import annotations

import abc
import contextlib
import math
from typing import Any

import attrs
import numpy as np

from ... import _checks
from ..._tracing.branching import explore
from ..._tracing.failures import PathFailure, taking_notes
from ..._tracing.trace import activate, current
from ..._tracing.user_code.rebinding import rebound
from ..generator import Generator
from ..streams import Streams

MAX_TERMS = 10**8


class LevyArea(abc.ABC):
    """A way to draw the Lévy areas of one step: the skew part of the iterated integrals.

    An implementer must

    - write `error`, which the solver inverts to choose the number of terms;
    - write `sample` for one path, drawing only from its `rng`.

    An attribute `terms` other than `None` fixes the number of terms.

    Coupled solvers share one set of areas, drawn by the method with the least `error`. A solver
    whose method returns zeros, as `NoArea` does, goes without them.

    Examples
    --------
    >>> class Gaussian(sj.LevyArea):  # the right variance on average, but strong order 1/2
    ...     def error(self, m, h, terms):
    ...         return h / np.sqrt(2)
    ...     def sample(self, dw, h, terms, rng):
    ...         z = np.triu(rng.standard_normal((len(dw), len(dw))), 1)
    ...         return h / 2 * (z - z.T)
    >>> solver = sj.JumpAdaptedSolver(sj.Milstein(), sj.UniformGrid(0.1), levy_area=Gaussian())
    """

    __slots__ = ()

    @abc.abstractmethod
    def error(self, m: int, h: float, terms: int) -> float:
        """A bound on the root mean square error of each entry. It must not grow with `terms`."""

    @abc.abstractmethod
    def sample(self, dw: Any, h: Any, terms: int, rng: Any) -> Any:
        """The skew ``(m, m)`` matrix of areas, given the increments `dw` of shape ``(m,)``."""


def terms_for(method: LevyArea, m: int, h: float, tol: float) -> int:
    """The fewest terms that meet `tol`; or one, for a method that more terms do not improve."""
    if (fixed := getattr(method, "terms", None)) is not None:
        return _checks.count(f"{type(method).__name__}.terms", fixed, 0)
    if m < 2:
        return 1
    low, high = 0, 1
    while not method.error(m, h, high) <= tol:
        if high >= MAX_TERMS:
            return MAX_TERMS if method.error(m, h, high) < method.error(m, h, 1) else 1
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if method.error(m, h, middle) > tol else (low, middle)
    return high


@attrs.frozen
class AreaPlan:
    """A method with its number of terms."""

    method: LevyArea
    terms: int

    @classmethod
    def for_order_one(cls, method: LevyArea, m: int, h_max: float, span: float) -> AreaPlan:
        """Errors in proportion to h that sum to order `h_max`, in time units of min(span, 1)."""
        h = min(h_max, span)
        tol = h * math.sqrt(h / min(span, 1.0)) if h > 0 else math.inf
        return cls(method, terms_for(method, m, h, tol))

    def ignores_areas(self, m: int) -> bool:
        """Whether the method gives zeros, as `NoArea` does. Any other gives them with chance 0."""
        area = self._trial(m)
        return area is not None and not np.any(area)

    def _trial(self, m: int) -> Any:
        """A cheap sample on plain numbers, or None."""
        terms = min(self.terms, 1)
        # What goes wrong here goes wrong in the solve too, which reports it.
        with activate(None), taking_notes(), contextlib.suppress(Exception, PathFailure):
            rng = Generator(Streams(0, 0).open("trial"))
            dw = rng.standard_normal(m)
            return np.asarray(self.method.sample(dw, np.float64(1), terms, rng), float)
        return None

    def sample(self, dw: Any, h: Any, rng: Any) -> Any:
        if self.terms >= MAX_TERMS:
            raise ValueError(
                f"{self.method!r} needs over {MAX_TERMS:,} terms for each step. "
                "Use sj.MrongowiusRoessler(), a longer step, or fix the number with terms=."
            )
        if current():
            sample = rebound(self.method).sample
            area = explore(lambda dw: sample(dw, h, self.terms, rng), dw)
        else:
            area = self.method.sample(dw.copy(), h, self.terms, rng)
        if np.shape(area) != (len(dw), len(dw)):
            raise ValueError(
                f"{type(self.method).__name__}.sample must return shape {(len(dw), len(dw))}, "
                f"but returned {np.shape(area)}."
            )
        known = self._trial(len(dw)) if current() else np.asarray(area)
        if known is not None and np.abs(known + known.T).max() > 1e-9 * np.abs(known).max():
            raise ValueError(
                f"{type(self.method).__name__}.sample must return a skew matrix, but returned "
                f"{_checks.show(known)}. For iterated integrals I, return (I - I.T) / 2."
            )
        return area
