"""The `prange` loop around a function for one path."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from ..contenders import Task

_BLOCKS_A_THREAD = 8

# Every fast-math flag, and no checks for division by zero.
fast = numba.njit(fastmath=True, error_model="numpy")


def generator(seed: Any) -> np.random.Generator:
    """Under Numba, its normals are several times faster than those of `np.random.normal`."""
    return np.random.Generator(np.random.SFC64(seed))


@numba.njit(parallel=True)
def _run(path: Any, step: float, generators: Any, out: Any) -> None:
    blocks, paths = len(generators), len(out)
    for block in numba.prange(blocks):
        rng = generators[np.int64(block)]
        for i in range(block * paths // blocks, (block + 1) * paths // blocks):
            out[i, 0], out[i, 1], out[i, 2] = path(rng, step)


def over_paths(path: Any, step: float, paths: int, seed: int, values: Callable[[Any], Any]) -> Task:
    """``path(rng, step)`` returns two entries of the last state, and its number of steps."""
    seeds = np.random.SeedSequence(seed).spawn(_BLOCKS_A_THREAD * numba.get_num_threads())
    generators, out = numba.typed.List(map(generator, seeds)), np.empty((paths, 3))
    return Task(
        lambda: _run(path, step, generators, out),
        lambda _: (values(out[:, :2].copy()), out[:, 2].sum()),
    )
