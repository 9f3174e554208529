from __future__ import annotations

from typing import Any, final

import attrs

from .._noise.noise import Noise
from .._terms.sde import SDE
from .base import OneStepMap


@final
@attrs.frozen
class Euler(OneStepMap):
    """The Euler-Maruyama map, y + h f + g ΔW. Strong order 1/2, or 1 for additive noise.

    Examples
    --------
    >>> solver = sj.JumpAdaptedSolver(sj.Euler(), sj.UniformGrid(0.01))
    """

    strong_order = 0.5

    def step(self, sde: SDE, t: Any, y: Any, noise: Noise) -> Any:
        return y + noise.h * sde.drift(t, y) + sde.diffusion_prod(t, y, noise.dw)
