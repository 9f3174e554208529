from __future__ import annotations

from collections.abc import Callable
from typing import Any, final

import attrs

from .. import _checks
from .base import BasicTerm


@final
@attrs.frozen
class DriftTerm(BasicTerm):
    """The term ``f(t, y, args) dt``.

    Parameters
    ----------
    f : callable
        Returns the shape of `y`, or a scalar for every entry.

    Examples
    --------
    >>> decay = sj.DriftTerm(lambda t, y, args: -args * y)
    >>> sj.solve(decay, sj.robust_milstein(1e-4), 0, 1, 1.0, args=2.0).ys.round(3)
    array([0.135])
    """

    f: Callable[[Any, Any, Any], Any] = _checks.field(_checks.function, "t, y, args")
