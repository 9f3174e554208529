"""The functions of `scipy.special` that can be written accurately from the primitives."""

from __future__ import annotations

import inspect
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from ..graph import select
from ..symbols import FUNCTIONS, UFUNCS
from .scalars import formula
from .values import floats, implements

_ROOT_HALF = math.sqrt(0.5)
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)

# The asymptotic series of digamma, with terms B_2k / (2k x^2k), is good to rounding from here on.
_DIGAMMA_SHIFT = 10
_DIGAMMA = [1 / 12, -1 / 120, 1 / 252, -1 / 240, 1 / 132, -691 / 32760, 1 / 12]


def _series(x: Any, coefficients: Sequence[float]) -> Any:
    total: Any = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


@formula(special.logit)
def _logit(p: Any) -> Any:
    s = 2 * (p - 0.5)
    return select((p < 0.3) | (p > 0.65), np.log(p / (1 - p)), np.log1p(s) - np.log1p(-s))


@formula(special.log_expit)
def _log_expit(x: Any) -> Any:
    return select(x < 0, x, 0.0) - np.log1p(np.exp(select(x < 0, x, -x)))


@formula(special.exprel)
def _exprel(x: Any) -> Any:
    # The series near zero keeps the derivative from cancelling.
    series = _series(x, [1 / math.factorial(k) for k in range(1, 9)])
    return select(abs(x) < 0.02, series, select(x == np.inf, x, np.expm1(x) / x))


def _times_log(x: Any, y: Any, log: Any) -> Any:
    product = x * log
    return select((x == 0) & np.isnan(product) & ~np.isnan(y), 0.0, product)


@formula(special.entr)
def _entr(x: Any) -> Any:
    return select(x < 0, -np.inf, -_times_log(x, x, np.log(x)))


@formula(special.rel_entr)
def _rel_entr(x: Any, y: Any) -> Any:
    ratio = x / y
    far = select((ratio > 1e-300) & (ratio < np.inf), np.log(ratio), np.log(x) - np.log(y))
    inside = x * select((ratio > 0.5) & (ratio < 2), np.log1p((x - y) / y), far)
    edge = select(np.isnan(x) | np.isnan(y), np.nan, select((x == 0) & (y >= 0), 0.0, np.inf))
    return select((x > 0) & (y > 0), inside, edge)


@formula(special.huber)
def _huber(delta: Any, r: Any) -> Any:
    return select(
        delta < 0, np.inf, select(abs(r) <= delta, r * r / 2, delta * (abs(r) - delta / 2))
    )


def _box_cox(log: Any, power: Any) -> Any:
    return select(abs(power) < 1e-19, log, np.expm1(power * log) / power)


def _mills_series(x: Any) -> Any:
    """sqrt(pi) x erfcx(x), for x of 10 or more."""
    return _series(-0.5 / (x * x), [float(math.prod(range(1, 2 * k, 2))) for k in range(13)])


@formula(special.erfcx)
def _erfcx(x: Any) -> Any:
    # The leading part of x has an exact square, whose rounding exp would otherwise magnify.
    head = np.trunc(x * 4096) / 4096
    near = np.exp(head * head) * np.exp((x - head) * (x + head)) * special.erfc(x)
    return select(x >= 10, _mills_series(x) / x / math.sqrt(math.pi), select(x < -27, np.inf, near))


@formula(special.log_ndtr)
def _log_ndtr(x: Any) -> Any:
    z = x * _ROOT_HALF
    tail = special.erfc(abs(z)) / 2
    far = np.log(_mills_series(z) / -x) - z * z - _LOG_ROOT_TWO_PI
    upper = np.log1p(-special.erfc(z) / 2)
    return select(z < -10, far, select(z < 0, np.log(tail), upper))


@formula(special.ndtri)
def _ndtri(p: Any) -> Any:
    """Newton's method on log Φ, from a start that is right to leading order in the tail."""
    tail = select(p < 0.5, p, 1 - p)
    target = np.log(tail)
    s = -2 * np.log(2 * tail)
    x = -np.sqrt(abs(s - np.log1p(s * math.pi / 2) * s / (2 + s))) * s / (0.25 + s)
    for _ in range(5):
        log_cdf = _log_ndtr(x)
        x = x - (log_cdf - target) * np.exp(log_cdf + x * x / 2 + _LOG_ROOT_TWO_PI)
    x = select(p < 0.5, x, -x)
    # Near the middle a last step on erf restores the relative accuracy.
    gap = special.erf(x * _ROOT_HALF) / 2 - (p - 0.5)
    x = select(tail > 0.25, x - gap * np.exp(x * x / 2 + _LOG_ROOT_TWO_PI), x)
    return select(
        p == 0,
        -np.inf,
        select(p == 1, np.inf, select(p == 0.5, (p - 0.5) * math.sqrt(2 * math.pi), x)),
    )


@formula(special.erfinv)
def _erfinv(y: Any) -> Any:
    x = np.copysign(_ndtri((1 - abs(y)) / 2) * _ROOT_HALF, y)
    # 1 - |y| has lost the last digits of a small y, which Newton's step restores.
    x = select(abs(y) < 1e-5, y * (math.sqrt(math.pi) / 2), x)
    step = (special.erf(x) - y) * np.exp(x * x) * (math.sqrt(math.pi) / 2)
    return select(abs(y) < 0.5, x - step, x)


@formula(special.digamma)
def _digamma(x: Any) -> Any:
    positive = select(x < 0, 1 - x, x)
    z = positive + _DIGAMMA_SHIFT
    value = np.log(z) - 0.5 / z - _series(1 / (z * z), _DIGAMMA) / (z * z)
    value = value - sum(1 / (positive + k) for k in range(_DIGAMMA_SHIFT - 1, 0, -1)) - 1 / positive
    part = x - np.rint(x)
    return select(x < 0, select(part == 0, np.nan, value - math.pi / np.tan(math.pi * part)), value)


formula(special.expit)(lambda x: 1 / (1 + np.exp(-x)))
formula(special.ndtr)(lambda x: special.erfc(x * -_ROOT_HALF) / 2)
formula(special.xlogy)(lambda x, y: _times_log(x, y, np.log(y)))
formula(special.xlog1py)(lambda x, y: _times_log(x, y, np.log1p(y)))
formula(special.erfcinv)(lambda x: _ndtri(x / 2) * -_ROOT_HALF)
formula(special.cosm1)(lambda x: -2 * np.sin(x / 2) ** 2)
formula(special.exp10)(lambda x: 10.0**x)
formula(special.boxcox)(lambda x, power: _box_cox(np.log(x), power))
formula(special.boxcox1p)(lambda x, power: _box_cox(np.log1p(x), power))
for _name in ("log1p", "expm1", "exp2", "cbrt"):
    UFUNCS[inspect.unwrap(getattr(special, _name))] = UFUNCS[getattr(np, _name)]


def _shift(a: Any, axis: Any) -> Any:
    """The largest entry, or zero if that is not finite."""
    top = np.max(a, axis, keepdims=True)
    return np.where(np.isfinite(top), top, 0.0)


@implements(special.logsumexp)
def _logsumexp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    a = floats(a)
    if b is not None:
        a = floats(np.where(floats(b) == 0, -np.inf, a))
    top = _shift(a, axis)
    terms = np.exp(a - top) if b is None else np.exp(a - top) * b
    return np.log(np.sum(terms, axis, keepdims=keepdims)) + np.sum(top, axis, keepdims=keepdims)


@implements(special.softmax)
def _softmax(x: Any, axis: Any = None) -> Any:
    terms = np.exp(floats(x) - np.max(floats(x), axis, keepdims=True))
    return terms / np.sum(terms, axis, keepdims=True)


@implements(special.log_softmax)
def _log_softmax(x: Any, axis: Any = None) -> Any:
    shifted = floats(x) - _shift(floats(x), axis)
    return shifted - np.log(np.sum(np.exp(shifted), axis, keepdims=True))


FUNCTIONS[special.softplus] = lambda x: np.logaddexp(0.0, floats(x))
