"""The forms that `marks=` may take, each turned into a function that draws one mark."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from .. import _checks
from .from_scipy import is_distribution, law_of
from .laws import Law

Sampler = Callable[[Any, Any, Any, Any], Any]


@attrs.frozen(eq=False)
class _Constant:
    value: Any

    def __call__(self, t: Any, y: Any, rng: Any, args: Any) -> Any:
        return self.value


@attrs.frozen(eq=False)
class _Drawn:
    law: Law

    def __call__(self, t: Any, y: Any, rng: Any, args: Any) -> Any:
        return self.law.draw(rng)


def fixed_marks(name: str, value: Any) -> Any:
    """A read-only array. Ints stay ints, to serve as indices."""
    array = _checks.real_array(name, value)
    if np.asarray(value).dtype.kind in "iu" and (np.abs(array) < 2**53).all():
        array = array.astype(np.int64)
        array.flags.writeable = False
    return array


def sampler_for(marks: Any) -> Sampler:
    """``sampler(t, y, rng, args)`` for a constant, a SciPy distribution or such a function."""
    if is_distribution(marks):
        return _Drawn(law_of(marks))
    if callable(marks):
        return _checks.function("marks", marks, "t, y, rng, args")  # type: ignore[no-any-return]
    return _Constant(fixed_marks("marks", marks)[()])


def marks_key(marks: Any) -> Any:
    """What measures compare: a constant's value, and the identity of anything else."""
    if isinstance(marks, int | float | list | tuple | np.ndarray | np.number):
        return np.shape(marks), np.asarray(marks, np.float64).tobytes()
    return id(marks)
