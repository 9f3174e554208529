from __future__ import annotations

from typing import Any, final

import attrs
import numpy as np

from .. import _checks, ops
from .._errors import ProjectionWarning
from .._noise.noise import Noise
from .._terms.sde import SDE
from .._tracing.control import when
from .base import OneStepMap, Wrapper, checked_map
from .milstein import Milstein

_MOVED = (
    "A projection moved the state, which biases the result. Projected maps and adaptive_milstein "
    "expect states of size about 1: pass the state's usual size as scale=, or use "
    "sj.robust_milstein, which never projects."
)


@attrs.frozen
class Projected(Wrapper):
    """Pulls the state back to a ball of radius ``scale * h**-alpha``, then applies `inner`.

    This keeps explicit maps convergent under superlinear drift (Beyn, Isaak and Kruse 2017). A
    solve in which it moved any state gives `ProjectionWarning`.

    Parameters
    ----------
    inner : OneStepMap
    alpha : float
        1/(2(q - 1)) for a drift of polynomial degree q.
    scale : float
        The state's usual size.

    Examples
    --------
    >>> sj.Projected(sj.Euler(), scale=100)
    Projected(inner=Euler(), alpha=0.25, scale=100.0)
    """

    inner: OneStepMap = _checks.field(checked_map)
    alpha: float = _checks.field(_checks.above, default=0.25)
    scale: float = _checks.field(_checks.above, default=1.0)

    @property
    def strong_order(self) -> float:
        return self.inner.strong_order

    def step(self, sde: SDE, t: Any, y: Any, noise: Noise) -> Any:
        size = np.linalg.norm(y)

        def project(y: Any) -> Any:
            radius = self.scale * noise.h**-self.alpha
            ops.warn(size > radius, ProjectionWarning, _MOVED)
            return np.minimum(radius / size, 1.0) * y

        # For h <= 1 the radius is at least `scale`, so most steps need no power.
        y = when((size > self.scale) | (noise.h > 1), project, y)
        return self.inner.step(sde, t, y, noise)


@final
@attrs.frozen
class ProjectedMilstein(Projected):
    """`Projected` around `Milstein`: the backstop of `adaptive_milstein`.

    Examples
    --------
    >>> sj.ProjectedMilstein()
    ProjectedMilstein(alpha=0.25, scale=1.0)
    """

    inner: OneStepMap = attrs.field(default=Milstein(), init=False, repr=False)
