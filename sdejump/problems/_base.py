from __future__ import annotations

from collections.abc import Callable
from typing import Any, final

import attrs

from .._terms.base import Term


@final
@attrs.frozen(eq=False, kw_only=True)
class Problem:
    """An equation with its span and its start.

    Attributes
    ----------
    terms : Term
    t0, t1 : float
    y0 : float or ndarray
    exact : callable or None
        ``exact(trajectory)`` is the true state at `t1` on that trajectory's noise, where known.
    mean, variance : float, ndarray or None
        Of each entry of the true state at `t1`, where known.
    call_price : callable or None
        For a model of prices, ``call_price(strike)`` is the discounted value of a European call
        that expires at `t1`.

    Examples
    --------
    >>> p = sj.problems.paper_additive()
    >>> sj.solve(p.terms, sj.adaptive_milstein(2**-6), p.t0, p.t1, p.y0, paths=4).ys.shape
    (4, 1)
    """

    terms: Term
    t0: float = 0.0
    t1: float = 1.0
    y0: Any
    # `| Any` and not `| None`, so that a typed caller need not first test for None.
    exact: Callable[[Any], Any] | Any = attrs.field(default=None, repr=False)
    mean: Any = attrs.field(default=None, repr=False)
    variance: Any = attrs.field(default=None, repr=False)
    call_price: Callable[[float], float] | Any = attrs.field(default=None, repr=False)
