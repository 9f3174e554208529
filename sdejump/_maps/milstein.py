from __future__ import annotations

from typing import Any, final

import attrs

from .._noise.noise import Noise
from .._terms.sde import SDE
from .base import OneStepMap


@final
@attrs.frozen
class Milstein(OneStepMap):
    """Milstein's map, y + h f + Σ g_i ΔW_i + Σ Dg_i g_j I_{j,i}. Strong order 1 for any noise.

    Derivatives are automatic, and Lévy areas are drawn only if the noise does not commute.

    Examples
    --------
    >>> solver = sj.JumpAdaptedSolver(sj.Milstein(), sj.UniformGrid(0.01))
    """

    strong_order = 1.0

    def step(self, sde: SDE, t: Any, y: Any, noise: Noise) -> Any:
        kick = sde.diffusion_prod(t, y, noise.dw) + sde.milstein_term(t, y, noise)
        return y + noise.h * sde.drift(t, y) + kick
