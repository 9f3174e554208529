from __future__ import annotations

from typing import Any, final

import attrs
import numpy as np

from .base import LevyArea


@final
@attrs.frozen
class NoArea(LevyArea):
    """Takes every Lévy area as zero. It is free, but non-commutative noise gets strong order 1/2.

    Examples
    --------
    >>> solver = sj.JumpAdaptedSolver(sj.Milstein(), sj.UniformGrid(0.01), levy_area=sj.NoArea())
    """

    def error(self, m: int, h: float, terms: int) -> float:
        return h / 2

    def sample(self, dw: Any, h: Any, terms: int, rng: Any) -> Any:
        return np.zeros((len(dw), len(dw)))
