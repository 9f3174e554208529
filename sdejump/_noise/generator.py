"""The `rng` that marks and Lévy areas draw from."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._tracing.symbols import from_entries
from .streams import Stream


def _shape(size: Any, *parameters: Any) -> tuple[int, ...]:
    if size is None:
        return np.broadcast_shapes(*map(np.shape, parameters))
    return tuple(size) if np.iterable(size) else (size,)


class Generator:
    """One path's random numbers, under the names of `numpy.random.Generator`."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream

    def _each(self, draw: Callable[[], Any], shape: tuple[int, ...]) -> Any:
        return from_entries([draw() for _ in range(math.prod(shape))], shape)

    def random(self, size: Any = None) -> Any:
        return self._each(self._stream.uniform, _shape(size))

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        return low + np.subtract(high, low) * self.random(_shape(size, low, high))

    def standard_normal(self, size: Any = None) -> Any:
        shape = _shape(size)
        return self._stream.normals(math.prod(shape)).reshape(shape)[()]

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return loc + scale * self.standard_normal(_shape(size, loc, scale))

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        return scale * self._each(self._stream.exponential, _shape(size, scale))
