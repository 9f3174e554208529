"""The five test equations of Kelly, Lord and Sun (arXiv:2312.06910). Jumps multiply y by 1 + z."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _checks
from .._measures.compound_poisson import CompoundPoisson
from .._terms.diffusion import DiffusionTerm
from .._terms.drift import DriftTerm
from .._terms.jump import JumpTerm
from ._base import Problem


def _problem(f: Any, g: Callable[[Any], Any], rate: float, sigma: float, y0: Any) -> Problem:
    sigma = _checks.real("sigma", sigma)
    measure = CompoundPoisson(rate, lambda t, y, rng, args: rng.normal(0.0, 0.1))
    terms = (
        DriftTerm(f)
        + DiffusionTerm(lambda t, y, args: sigma * g(y))
        + JumpTerm(lambda t, y, z, args: z * y, measure)
    )
    return Problem(terms=terms, y0=_checks.real_array("y0", y0)[()])


def _scalar_drift(t: Any, y: Any, args: Any) -> Any:
    return y - 3 * y**3


def _system_drift(t: Any, y: Any, args: Any) -> Any:
    return y[::-1] - 3 * y**3


def paper_additive(rate: float = 2.0, sigma: float = 0.2, y0: float = 0.5) -> Problem:
    """dX = (X - 3X³) dt + σ dW + z X dN, with z ~ N(0, 0.1²).

    Examples
    --------
    >>> problem = sj.problems.paper_additive(rate=25)
    """
    return _problem(_scalar_drift, lambda y: 1.0, rate, sigma, y0)


def paper_multiplicative(rate: float = 2.0, sigma: float = 0.2, y0: float = 0.5) -> Problem:
    """dX = (X - 3X³) dt + σ (1 - X²) dW + z X dN, with z ~ N(0, 0.1²).

    Examples
    --------
    >>> problem = sj.problems.paper_multiplicative(rate=250)
    """
    return _problem(_scalar_drift, lambda y: 1 - y**2, rate, sigma, y0)


def paper_diagonal(rate: float = 2.5, sigma: float = 0.2, y0: Any = (0.5, 0.7)) -> Problem:
    """The drift (x₂ - 3x₁³, x₁ - 3x₂³) with G1 = σ diag(x₁², x₂²), and jumps as in the scalar ones.

    Examples
    --------
    >>> problem = sj.problems.paper_diagonal(y0=(7, 9))
    """
    return _problem(_system_drift, lambda y: y**2, rate, sigma, y0)


def paper_commutative(rate: float = 2.5, sigma: float = 0.2, y0: Any = (0.5, 0.7)) -> Problem:
    """As `paper_diagonal`, with G2 = σ [[x₂², x₂²], [x₁², x₁²]].

    Examples
    --------
    >>> problem = sj.problems.paper_commutative()
    """

    def g(y: Any) -> Any:
        return np.stack([y[::-1] ** 2] * 2, axis=1)

    return _problem(_system_drift, g, rate, sigma, y0)


def paper_noncommutative(rate: float = 2.5, sigma: float = 0.2, y0: Any = (0.5, 0.7)) -> Problem:
    """As `paper_diagonal`, with G3 = σ [[1.5x₁², x₂], [x₂², 1.5x₁]], which needs Lévy areas.

    Examples
    --------
    >>> problem = sj.problems.paper_noncommutative()
    """

    def g(y: Any) -> Any:
        x1, x2 = y
        return np.stack([1.5 * x1**2, x2, x2**2, 1.5 * x1]).reshape(2, 2)

    return _problem(_system_drift, g, rate, sigma, y0)
