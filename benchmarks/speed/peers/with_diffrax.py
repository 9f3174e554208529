"""diffrax's `ItoMilstein` with fixed steps and no jumps, on its cheapest Brownian path."""

from __future__ import annotations

from typing import Any

import diffrax
import jax

from ..contenders import Task
from ..known import H_MAX, two_moments

jax.config.update("jax_enable_x64", True)


def _one_path(key: Any) -> Any:
    brownian = diffrax.UnsafeBrownianPath(shape=(), key=key)
    terms = diffrax.MultiTerm(
        diffrax.ODETerm(lambda t, y, args: y - 3 * y**3),
        diffrax.ControlTerm(lambda t, y, args: 0.2 * (1 - y**2), brownian),
    )
    options = {"adjoint": diffrax.ForwardMode(), "max_steps": round(1 / H_MAX), "throw": False}
    return diffrax.diffeqsolve(terms, diffrax.ItoMilstein(), 0, 1, H_MAX, 0.5, **options).ys


def paper(paths: int, seed: int) -> Task:
    @jax.jit
    def solve(seed: Any) -> Any:
        return jax.vmap(_one_path)(jax.random.split(jax.random.key(seed), paths))

    return Task(lambda: solve(seed).block_until_ready(), lambda x: (two_moments(x), paths / H_MAX))
