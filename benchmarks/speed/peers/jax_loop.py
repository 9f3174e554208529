"""Milstein's scheme with fixed steps and no jumps, as a JAX `scan` over all paths."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp

from ..contenders import Task
from ..known import H_MAX, two_moments

jax.config.update("jax_enable_x64", True)


def paper(paths: int, seed: int) -> Task:
    h = H_MAX

    def step(x: Any, key: Any) -> Any:
        dw = h**0.5 * jax.random.normal(key, x.shape, jnp.float64)
        return x + h * (x - 3 * x**3) + 0.2 * (1 - x * x) * (dw - 0.2 * x * (dw * dw - h)), None

    @jax.jit
    def solve(seed: Any) -> Any:
        keys = jax.random.split(jax.random.key(seed), round(1 / h))
        return jax.lax.scan(step, jnp.full(paths, 0.5, jnp.float64), keys)[0]

    return Task(lambda: solve(seed).block_until_ready(), lambda x: (two_moments(x), paths / h))
