"""sdepy's Euler scheme with fixed steps. Jumps fall on the grid."""

from __future__ import annotations

from typing import Any

import numpy as np
import sdepy

from ..contenders import Task
from ..known import H_MAX, two_moments


@sdepy.integrate(q=0, sources={"dt", "dw", "dj"})
def _process(t: Any, x: Any) -> Any:
    square = x * x
    return {"dt": x * (1 - 3 * square), "dw": 0.2 - 0.2 * square, "dj": x}


def paper(paths: int, seed: int) -> Task:
    def run() -> Any:
        rng, grid = np.random.Generator(np.random.SFC64(seed)), round(1 / H_MAX) + 1
        jumps = {"lam": 2.0, "y": sdepy.norm_rv(0, 0.1)}
        return _process(x0=0.5, paths=paths, steps=grid, rng=rng, getinfo=False, **jumps)((0, 1))

    return Task(run, lambda x: (two_moments(np.asarray(x)[-1]), paths / H_MAX))
