"""Milstein's scheme with fixed steps, in place, on blocks of paths that fit in the cache."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..contenders import Task
from ..known import H_MAX, lorenz_summary, two_moments

_BLOCK = 2**13  # numbers in each array


def _blocks(paths: int, size: int) -> list[int]:
    return [min(size, paths - start) for start in range(0, paths, size)]


def _paper_block(paths: int, rng: Any) -> Any:
    h, x = H_MAX, np.full(paths, 0.5)
    w, square, kick = np.empty((3, paths))
    for _ in range(round(1 / h)):
        rng.standard_normal(out=w)
        w *= 0.2 * h**0.5
        np.multiply(w, w, out=kick)  # kick = (1 - x²)(w - x (w² - 0.04 h)), with w = 0.2 ΔW
        kick -= 0.04 * h
        kick *= x
        w -= kick
        np.multiply(x, x, out=square)
        np.subtract(1, square, out=kick)
        kick *= w
        square *= -3 * h
        square += 1 + h
        x *= square
        x += kick
    return x


def paper(paths: int, seed: int) -> Task:
    def run() -> Any:
        rng = np.random.Generator(np.random.SFC64(seed))
        return np.concatenate([_paper_block(size, rng) for size in _blocks(paths, _BLOCK)])

    return Task(run, lambda ends: (two_moments(ends), paths / H_MAX))


def _lorenz_block(paths: int, d: int, steps: int, rng: Any) -> Any:
    h, padded = 1 / steps, np.full((d + 3, paths), 8.0)  # rows at the ends close the ring
    x, (w, factor, push) = padded[2:-1], np.empty((3, d, paths))
    for _ in range(steps):
        padded[:2], padded[-1] = x[-2:], x[0]
        np.subtract(padded[3:], padded[:-3], out=push)
        push *= padded[1:-2]
        push += 8
        push *= h
        rng.standard_normal(out=w)
        np.multiply(w, 0.005 * h, out=factor)  # factor = 1 - h + 0.1 ΔW + 0.005 (ΔW² - h)
        factor += 0.1 * h**0.5
        factor *= w
        factor += 1 - 1.005 * h
        x *= factor
        x += push
    return x.T


def lorenz(paths: int, seed: int, *, d: int, steps: int) -> Task:
    def run() -> Any:
        rng = np.random.Generator(np.random.SFC64(seed))
        sizes = _blocks(paths, max(_BLOCK // d, 1))
        return np.concatenate([_lorenz_block(size, d, steps, rng) for size in sizes])

    return Task(run, lambda ends: (lorenz_summary(ends), paths * d * steps))
