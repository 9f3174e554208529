"""The Brownian motion over one step."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._tracing.control import Lazy
from .areas.base import AreaPlan
from .areas.series import outer
from .generator import Generator
from .streams import Streams


def symmetric_part(dw: Any, h: Any) -> Any:
    """What the increments alone say of the iterated integrals."""
    return (outer(dw, dw) - h * np.eye(dw.shape[-1])) * 0.5


class Noise:
    """The Brownian motion over one step, as a map sees it. What it does not read is never drawn.

    Attributes
    ----------
    h : float
        The step's length.
    dw : ndarray, shape (m,)
        The increments of the independent Brownian motions.

    Examples
    --------
    >>> class Driftless(sj.OneStepMap):
    ...     def step(self, sde, t, y, noise):
    ...         return y + sde.diffusion_prod(t, y, noise.dw)
    """

    __slots__ = ("_area", "_space_time", "dw", "h")

    def __init__(
        self, h: Any, dw: Any, area: Callable[[], Any], space_time: Callable[[], Any]
    ) -> None:
        self.h, self.dw, self._area, self._space_time = h, dw, area, space_time

    @property
    def iterated(self) -> Any:
        """Shape ``(m, m)``: entry ``[j, i]`` is the Itô integral of dW_j (inner) dW_i."""
        symmetric = symmetric_part(self.dw, self.h)
        return symmetric + self._area() if len(self.dw) > 1 else symmetric

    @property
    def space_time(self) -> Any:
        """Shape ``(m,)``: the integral of W(s) - W(t) over the step.

        Its law given `dw` is exact, but it is drawn independently of the Lévy areas.
        """
        return self._space_time().copy()


class NoiseSource:
    """Draws the noise of one path's steps, for one purpose."""

    def __init__(self, streams: Streams, purpose: str, m: int, areas: AreaPlan) -> None:
        self.m, self._areas = m, areas
        self._increments = streams.open(f"{purpose} increments")
        self._area_rng = Generator(streams.open(f"{purpose} areas"))
        self._space_time = streams.open(f"{purpose} space-time")

    def normals(self) -> Any:
        return self._increments.thrifty_normals(self.m)

    def noise(self, h: Any, dw: Any) -> Noise:
        """The noise of a step whose increment is known."""

        def space_time() -> Any:
            return h * (dw / 2 + np.sqrt(h / 12) * self._space_time.thrifty_normals(self.m))

        area = Lazy(lambda: self._areas.sample(dw, h, self._area_rng))
        return Noise(h, dw.copy(), area, Lazy(space_time))
