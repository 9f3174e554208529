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
class Fourier(LevyArea):
    """Lévy areas by the Brownian bridge's Fourier series, cut off with no tail.

    The error is at most h sqrt(3/(2p))/π with p terms. So strong order 1 takes about 1/h terms,
    where `MrongowiusRoessler` takes about 1/√h.

    Parameters
    ----------
    terms : int, optional
        Fixes p. By default it is the least that keeps strong order 1.

    Examples
    --------
    >>> round(sj.Fourier().error(m=3, h=0.01, terms=5), 6)
    0.001743
    """

    terms: int | None = _checks.field(series.checked_terms, default=None)

    def error(self, m: int, h: float, terms: int) -> float:
        return h * math.sqrt(3 / (2 * terms)) / math.pi if terms else h / 2

    def sample(self, dw: Any, h: Any, terms: int, rng: Any) -> Any:
        return series.areas_from(series.partial_sum(dw / np.sqrt(h), terms, rng), h)
