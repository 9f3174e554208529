from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, final

import attrs
import numpy as np

from .. import _checks
from .base import BasicTerm

_ROUNDING = 1e-10


def _correlation(name: str, value: Any) -> Any:
    matrix = _checks.real_array(name, value)
    got = f"but got {_checks.show(matrix)}"
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(f"{name} must be a square matrix, {got}. For two, pass [[1, r], [r, 1]].")
    if np.abs(matrix - matrix.T).max() > _ROUNDING:
        raise ValueError(f"{name} must be symmetric, {got}. Pass the matrix, not a factor of it.")
    if np.abs(matrix.diagonal() - 1).max() > _ROUNDING:
        raise ValueError(f"{name} must have ones on its diagonal, {got}. Put the sizes into g.")
    if (lowest := np.linalg.eigvalsh(matrix)[0]) < -_ROUNDING * len(matrix):
        raise ValueError(
            f"{name} must be positive semi-definite, {got}, with the eigenvalue {lowest:.3g}. "
            "Move the entries off the diagonal towards zero."
        )
    return matrix


def symmetric_root(correlation: Any) -> Any:
    values, vectors = np.linalg.eigh(correlation)
    # The root of a rounding error is 1e-8, which would spoil a singular matrix.
    values = np.where(values > len(values) * 1e-15 * values[-1], values, 0.0)
    return vectors * np.sqrt(values) @ vectors.T


@final
@attrs.frozen
class DiffusionTerm(BasicTerm):
    """The term ``g(t, y, args) dW``, with Brownian motions of its own.

    Parameters
    ----------
    g : callable
        If it returns a scalar or the shape of `y`, each entry has its own Brownian motion. If it
        returns shape ``(*y.shape, m)``, there are m, which all entries share.
    correlation : array_like, shape (m, m), optional
        Of this term's Brownian motions; it may be singular. Its symmetric square root is
        multiplied into `g`, so the motions that maps and trajectories see stay independent.
    calculus : {"ito", "stratonovich"}
        A Stratonovich term is converted, so every solver solves the same equation.

    Examples
    --------
    >>> apart = sj.DiffusionTerm(lambda t, y, args: [1, 2])
    >>> together = sj.DiffusionTerm(lambda t, y, args: [[1], [2]])
    >>> linked = sj.DiffusionTerm(lambda t, y, args: y, correlation=[[1, -0.7], [-0.7, 1]])
    """

    g: Callable[[Any, Any, Any], Any] = _checks.field(_checks.function, "t, y, args")
    correlation: Any = _checks.array_field(
        _checks.optional(_correlation), default=None, kw_only=True
    )
    calculus: Literal["ito", "stratonovich"] = _checks.field(
        _checks.one_of, ("ito", "stratonovich"), default="ito", kw_only=True
    )
