"""SciPy's interpolants of one variable, on traced values."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ..branching import raise_where
from ..graph import select
from ..symbols import is_traced
from ..trace import refuse
from .indexing import getitem
from .tables import searchsorted, stored
from .values import floats, operand, traced_array, wrap

_CLASSES = (
    *("PPoly", "CubicSpline", "CubicHermiteSpline", "PchipInterpolator", "Akima1DInterpolator"),
    *("BSpline", "interp1d"),
)
_REMEDY = "Use a CubicSpline, or np.interp."


def _polynomial(breaks: Any, coefficients: Any, x: Any) -> Any:
    """Piecewise polynomials laid out as in `PPoly`, whose first and last pieces go on for ever."""
    starts = stored(breaks[:-1])
    if not starts.is_sorted:
        refuse("the breakpoints of a spline decrease", "Sort them first.")
    piece = starts.locate(x, "le")
    offset = x - starts.at(piece)
    results = []
    for rows in coefficients.reshape(*coefficients.shape[:2], -1).transpose(2, 0, 1):
        total = stored(rows[0]).at(piece)
        for row in rows[1:]:
            total = total * offset + stored(row).at(piece)
        results.append(select(x != x, x, total))
    return traced_array(results).reshape(coefficients.shape[2:])


def _outside(value: Any, x: Any, low: float, high: float, fills: tuple[Any, Any]) -> Any:
    return np.where(x < low, fills[0], np.where(x > high, fills[1], value))


def _piecewise(breaks: Any, coefficients: Any, extrapolate: Any) -> Callable[[Any], Any]:
    operand(coefficients)  # refuses complex ones
    low, high = float(breaks[0]), float(breaks[-1])

    def at(x: Any) -> Any:
        if extrapolate == "periodic":
            x = low + (x - low) % (high - low)
        value = _polynomial(breaks, coefficients, x)
        return value if extrapolate else _outside(value, x, low, high, (np.nan, np.nan))

    return at


def _from_basis(spline: Any, extrapolate: Any) -> Callable[[Any], Any]:
    """A `BSpline`, as the Taylor coefficients at the start of each of its intervals."""
    degree = spline.k
    breaks = np.unique(spline.t[degree : len(spline.t) - degree])
    if not degree and spline.t[-1] == spline.t[-2]:
        breaks = np.append(breaks, breaks[-1])  # the last step starts at the very end
    rows = [np.moveaxis(spline(breaks[:-1], n), spline.axis, 0) for n in range(degree + 1)]
    factorials = np.cumprod([1, *range(1, degree + 1)])
    taylor = np.array([row / factorial for row, factorial in zip(rows, factorials, strict=True)])
    return _piecewise(breaks, taylor[::-1], extrapolate)


def _inside_interp1d(real: Any, points: Any, values: Any) -> Callable[[Any], Any]:
    kind = real._kind
    if kind == "spline":
        spline = _from_basis(real._spline, True)
        return lambda x: traced_array(spline(x)).reshape(values.shape[1:])
    if kind == "linear":
        slopes = (np.diff(values, axis=0).T / np.diff(points)).T
        if not np.isfinite(slopes).all():
            refuse("this interp1d has repeated points, or values that are not finite", _REMEDY)
        return _piecewise(points, np.array([slopes, values[:-1]]), True)
    edges, side = {
        "previous": (points[1:], "right"),
        "next": (points[:-1], "left"),
        "nearest": (points[1:] / 2 + points[:-1] / 2, "left"),
        "nearest-up": (points[1:] / 2 + points[:-1] / 2, "right"),
    }[kind]
    return lambda x: getitem(values, searchsorted(edges, x, side))


def _from_interp1d(real: Any) -> Callable[[Any], Any]:
    points = np.asarray(real.x, np.float64)
    values = np.moveaxis(operand(real.y), real.axis, 0)
    inside, low, high = _inside_interp1d(real, points, values), points[0], points[-1]
    fill = real.fill_value

    def at(x: Any) -> Any:
        value = inside(x)
        if real.bounds_error:
            raise_where((x < low) | (x > high), ValueError("a value is outside interp1d's range"))
            return value
        if not isinstance(fill, str):
            return _outside(value, x, low, high, fill if isinstance(fill, tuple) else (fill, fill))
        below, above = (np.nan if real._kind == kind else value for kind in ("previous", "next"))
        return _outside(value, x, low, high, (below, above))

    return at


class Interpolant:
    """Stands for one of SciPy's interpolants in a trace."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __call__(self, x: Any, *args: Any, **kwargs: Any) -> Any:
        real = self._real
        if not is_traced(x):
            return traced_array(real(np.asarray(x, np.float64), *args, **kwargs))[()]
        at, x = self._rule(real, *args, **kwargs), floats(x)
        result = operand([at(entry) for entry in x.ravel()])
        result = result.reshape(x.shape + result.shape[1:])
        return wrap(np.moveaxis(result, range(x.ndim), range(real.axis, real.axis + x.ndim)))

    @staticmethod
    def _rule(real: Any, nu: int = 0, extrapolate: Any = None) -> Callable[[Any], Any]:
        if type(real).__name__ == "interp1d":
            return _from_interp1d(real)
        extrapolate = real.extrapolate if extrapolate is None else extrapolate
        real = real.derivative(int(nu)) if nu else real
        if type(real).__name__ == "BSpline":
            return _from_basis(real, extrapolate)
        return _piecewise(real.x, real.c, extrapolate)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._real, name)


def interpolant(value: Any) -> Interpolant | None:
    """A stand-in for `value`, if it is an interpolant that can be traced."""
    module = sys.modules.get("scipy.interpolate")
    if module and any(type(value) is getattr(module, name, None) for name in _CLASSES):
        return Interpolant(value)
    return None
