"""pyito's Milstein scheme with fixed steps and no jumps, on its own threads."""

from __future__ import annotations

import pyito

from ..contenders import Task
from ..known import H_MAX, two_moments


def paper(paths: int, seed: int) -> Task:
    # With a tuple and floats in place of arrays, a step allocates nothing.
    sde = pyito.SDE(
        lambda t, y, args: (y[0] - 3 * y[0] ** 3,),
        lambda t, y, args: 0.2 * (1 - y[0] ** 2),
        lambda t, y, args: -0.4 * y[0],
    )
    return Task(
        lambda: pyito.integrate(sde, 0.5, (0.0, 1.0), H_MAX, "milstein", paths, "final", seed),
        lambda ends: (two_moments(ends), paths / H_MAX),
    )
