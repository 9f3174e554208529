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
class Wiktorsson(LevyArea):
    """Lévy areas by Wiktorsson's method (2001), in time and memory of order m² a term.

    The series' tail is replaced by c (G + (Gw) ∧ w/(1 + sqrt(1 + w·w))), with the skew matrix G
    standard normal. The error is at most h sqrt(5m/12)/(π p) with p terms.

    Parameters
    ----------
    terms : int, optional
        Fixes p. By default it is the least that keeps strong order 1.

    Examples
    --------
    >>> round(sj.Wiktorsson().error(m=3, h=0.01, terms=5), 6)
    0.000712
    """

    terms: int | None = _checks.field(series.checked_terms, default=None)

    def error(self, m: int, h: float, terms: int) -> float:
        return h * math.sqrt(5 * m / 12) / (math.pi * terms) if terms else math.inf

    def sample(self, dw: Any, h: Any, terms: int, rng: Any) -> Any:
        w = dw / np.sqrt(h)
        total = series.partial_sum(w, terms, rng)
        upper = series.upper_normals(w.shape[-1], rng)
        size = 1 + np.sqrt(1 + np.sum(w * w, axis=-1, keepdims=True))
        tail = upper + series.outer((series.skew(upper) @ w[..., None])[..., 0] / size, w)
        return series.areas_from(total + series.tail_size(terms) * tail, h)
