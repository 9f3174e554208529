from __future__ import annotations

from collections.abc import Callable
from typing import Any, final

import attrs

from .. import _checks
from .._measures.base import JumpMeasure
from .base import BasicTerm


@final
@attrs.frozen
class JumpTerm(BasicTerm):
    """At each jump of `measure`, ``y += gamma(t, y, z, args)``. It is not compensated.

    Jump terms are independent of each other, even when they hold the same measure.

    Parameters
    ----------
    gamma : callable
        Gets the left limit `y` and the mark `z`, and returns the shape of `y` or a scalar.
    measure : JumpMeasure

    Examples
    --------
    >>> crashes = sj.JumpTerm(lambda t, y, z, args: z * y, sj.CompoundPoisson(0.5, marks=-0.2))
    """

    gamma: Callable[[Any, Any, Any, Any], Any] = _checks.field(_checks.function, "t, y, z, args")
    measure: JumpMeasure = _checks.field(
        _checks.instance, JumpMeasure, "sj.CompoundPoisson(rate=1.0)"
    )
