from __future__ import annotations

import math
from typing import Any, final

import attrs
import numpy as np

from ... import _checks
from . import series
from .base import LevyArea


@final
@attrs.frozen
class MrongowiusRoessler(LevyArea):
    """Lévy areas by Mrongowius and Rößler's method (2022): the default, and the cheapest.

    The series' tail is replaced by c (w ∧ z + G), with z and the skew matrix G standard normal.
    The error is at most h sqrt(m/12)/(π p) with p terms.

    Parameters
    ----------
    terms : int, optional
        Fixes p. By default it is the least that keeps strong order 1.

    Examples
    --------
    >>> round(sj.MrongowiusRoessler().error(m=3, h=0.01, terms=5), 6)
    0.000318
    """

    terms: int | None = _checks.field(series.checked_terms, default=None)

    def error(self, m: int, h: float, terms: int) -> float:
        return h * math.sqrt(m / 12) / (math.pi * terms) if terms else math.inf

    def sample(self, dw: Any, h: Any, terms: int, rng: Any) -> Any:
        m, w = dw.shape[-1], dw / np.sqrt(h)
        if m == 2:
            return series.areas_from(_only_area(w, terms, rng), h)
        total = series.partial_sum(w, terms, rng)
        tail = series.outer(w, rng.standard_normal(m)) + series.upper_normals(m, rng)
        return series.areas_from(total + series.tail_size(terms) * tail, h)


def _only_area(w: Any, terms: int, rng: Any) -> Any:
    """The same law for m = 2, from half the draws: given the b_k, the sum is one normal."""
    tail = series.tail_size(terms) ** 2 * (1 + np.sum(w * w))
    total = np.sqrt(series.variance_given_b(w, terms, rng) + tail) * rng.standard_normal()
    return total * np.array([[0.0, 1.0], [0.0, 0.0]])
