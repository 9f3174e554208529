"""sdeint's Euler scheme with no jumps, and its iterated integrals."""

from __future__ import annotations

from typing import Any

import numpy as np
import sdeint

from ..contenders import Task
from ..known import H_MAX, squared_areas, two_moments

_BLOCK = 2**14  # entries in each call's result, so that its arrays fit in the cache


def paper(paths: int, seed: int) -> Task:
    rng, ts = np.random.Generator(np.random.SFC64(seed)), np.linspace(0, 1, round(1 / H_MAX) + 1)

    def one_path() -> Any:
        f, g = (lambda y, t: y - 3 * y * y * y), (lambda y, t: 0.2 * (1 - y * y))
        return sdeint.itoEuler(f, g, 0.5, ts, generator=rng)[-1]

    return Task(
        lambda: [one_path() for _ in range(paths)],
        lambda ends: (two_moments(ends), paths / H_MAX),
    )


def areas(count: int, seed: int, *, method: str, m: int, h: float, terms: int) -> Task:
    rng, draw = np.random.Generator(np.random.SFC64(seed)), getattr(sdeint, method)
    blocks = np.array_split(rng.normal(0, h**0.5, (count, m)), -(-count * m * m // _BLOCK))
    return Task(
        lambda: [draw(dw, h, terms, rng)[1] for dw in blocks],
        lambda parts: (squared_areas(np.concatenate(parts), h), count),
    )
