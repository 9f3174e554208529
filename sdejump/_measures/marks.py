"""The forms that `marks=` may take, each turned into a function that draws one mark."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .. import _checks

Sampler = Callable[[Any, Any, Any, Any], Any]


def sampler_for(marks: Any) -> Sampler:
    """``sampler(t, y, rng, args)`` for a constant, a SciPy distribution or such a function."""
    if getattr(getattr(marks, "dist", None), "name", None) == "norm":
        mean, deviation = marks.mean(), marks.std()
        return lambda t, y, rng, args: rng.normal(mean, deviation)
    if callable(marks):
        return _checks.function("marks", marks, "t, y, rng, args")  # type: ignore[no-any-return]
    value = _checks.real_array("marks", marks)[()]
    return lambda t, y, rng, args: value
