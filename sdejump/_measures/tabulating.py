"""Tables of a law's quantiles, made to a checked accuracy or not at all.

A continuous law is cut into cells. In each, x is interpolated as a polynomial in probability, and
the cell is halved until the polynomial is right between its nodes too. Probabilities come from
integrating the density, which unlike many of SciPy's quantile functions is accurate far out in the
tails. Where that fails, as at a pole, they come from the distribution function.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .quantiles import Atoms, Pieces

RELATIVE_ERROR = 1e-10  # in probability, as a share of the nearer tail
_TOTAL_ERROR = 1e-9
_NEGLIGIBLE = 1e-20  # well below 2^-53, the least probability that a uniform resolves
_DEGREE = 7
_MAX_CELLS = 12_000
_MAX_ATOMS = 2**20
_OCTAVES = 8  # tried at a time, since a density may misbehave far beyond its mass

# Chebyshev's points: the even ones are interpolated, and the odd ones are checked.
_NODES = (1 - np.cos(np.linspace(0, np.pi, 2 * _DEGREE + 1))) / 2
_GAUSS, _WEIGHTS = np.polynomial.legendre.leggauss(4)

Curve = Callable[[Any], Any]


class Inaccurate(Exception):
    """No table of the required accuracy was found."""


class Description(NamedTuple):
    """A law of one variable, by functions of arrays. `density` or `cdf` may be unknown."""

    low: float
    high: float
    ppf: Curve
    density: Curve | None
    cdf: Curve | None
    sf: Curve


class _ByDensity(NamedTuple):
    law: Any
    noise: float = _NEGLIGIBLE

    def masses(self, nodes: Any) -> Any:
        """The probability between neighbours along the last axis."""
        half = np.diff(nodes) / 2
        points = (nodes[..., :-1] + half)[..., None] + half[..., None] * _GAUSS
        return np.where(half == 0, 0.0, self.law.density(points) @ _WEIGHTS * np.abs(half))

    def is_spent(self, edges: Any) -> Any:
        """For each edge after the first, whether the law has nothing left beyond it."""
        return self.masses(edges) < _NEGLIGIBLE


class _ByDistribution(NamedTuple):
    law: Any
    median: float
    noise: float = 2.0**-50  # SciPy often takes a tail as one minus the rest

    def _tail(self, x: Any, upper: Any) -> Any:
        tail, upper = np.empty(x.shape), np.broadcast_to(upper, x.shape)
        tail[upper], tail[~upper] = -self.law.sf(x[upper]), self.law.cdf(x[~upper])
        return tail

    def masses(self, nodes: Any) -> Any:
        return np.diff(self._tail(nodes, nodes[..., :1] >= self.median))

    def is_spent(self, edges: Any) -> Any:
        return np.abs(self._tail(edges[1:], edges[-1] > self.median)) < 2.0**-54


def _outwards(source: Any, median: float, spread: float, end: float) -> Any:
    """Edges from the median towards one end, an octave apart, for as long as there is mass."""
    reach = abs(end - median)
    distances = np.ldexp(spread, np.arange(-1, 2100))
    edges = median + np.copysign(distances[distances < reach / 2], end - median)
    if np.isfinite(end):
        edges = np.append(edges, end - np.ldexp(end - median, -np.arange(1, 2100)))
    edges = np.append(median, edges[np.isfinite(edges)])
    edges = edges[np.append(True, np.diff(edges) != 0)]
    for start in range(0, len(edges) - 1, _OCTAVES):
        spent = source.is_spent(edges[start : start + _OCTAVES + 1])
        if spent.any():
            return edges[: start + spent.argmax() + 2]
    if edges[-1] != end:
        raise Inaccurate("its tail reaches beyond the largest float")
    return edges


def _fit(source: Any, lows: Any, highs: Any) -> tuple[Any, Any, Any]:
    """Each cell's probability, its polynomial, and that one's error as a share of the cell."""
    widths = (highs - lows)[:, None]
    nodes = lows[:, None] + widths * _NODES
    nodes[:, -1] = highs
    parts = source.masses(nodes)
    if not np.isfinite(parts).all() or parts.min() < -_TOTAL_ERROR:
        raise Inaccurate("SciPy gives probabilities that are negative or not finite")
    totals = np.cumsum(np.pad(parts, ((0, 0), (1, 0))), axis=1)
    w, x = 2 * totals / totals[:, -1:] - 1, (nodes - lows[:, None]) / widths
    usable = (np.diff(w) > 1e-4).all(axis=1)
    w[~usable] = 2 * _NODES - 1
    powers = w[..., None] ** np.arange(_DEGREE, -1, -1)
    polynomials = np.linalg.solve(powers[:, ::2], x[:, ::2, None])
    errors = np.abs((powers @ polynomials)[..., 0] - x).max(axis=1)
    rough = ~usable | (errors > 1e-2)
    polynomials[rough], errors[rough] = 0.0, 1.0
    polynomials[rough, -2:] = 0.5  # a straight line, which at least stays inside the cell
    coefficients = polynomials[..., 0] * widths
    coefficients[:, -1] += lows
    return np.maximum(totals[:, -1], 0.0), coefficients, errors


def _refine(source: Any, edges: Any) -> Pieces:
    masses, coefficients, errors = _fit(source, edges[:-1], edges[1:])
    while len(masses) <= _MAX_CELLS:
        lows, highs = edges[:-1], edges[1:]
        tails = np.minimum(np.cumsum(masses), np.cumsum(masses[::-1])[::-1])
        rounding = 4 * np.spacing(np.maximum(np.abs(lows), np.abs(highs)))
        wrong = np.flatnonzero(
            (errors * masses > RELATIVE_ERROR * tails + source.noise)
            & (errors * (highs - lows) > rounding)
        )
        if not wrong.size:
            if abs(masses.sum() - 1) > _TOTAL_ERROR:
                raise Inaccurate(f"its probabilities sum to {masses.sum():.12g}")
            return Pieces.of(masses, coefficients, edges[0], edges[-1])
        middles = lows[wrong] / 2 + highs[wrong] / 2
        halves = _fit(source, np.append(lows[wrong], middles), np.append(middles, highs[wrong]))
        edges, merged = np.insert(edges, wrong + 1, middles), []
        for old, new in zip((masses, coefficients, errors), halves, strict=True):
            old[wrong] = new[: len(wrong)]
            merged.append(np.insert(old, wrong + 1, new[len(wrong) :], axis=0))
        masses, coefficients, errors = merged
    raise Inaccurate("SciPy's values for it are too rough")


def continuous_table(law: Description) -> Pieces:
    lower, median, upper = law.ppf(np.array([0.25, 0.5, 0.75]))
    if not (law.low <= lower <= median <= upper <= law.high and 0 < upper - lower < np.inf):
        raise Inaccurate("SciPy does not give its quartiles")
    sources: list[Any] = [_ByDensity(law)] if law.density else []
    sources += [_ByDistribution(law, median)] if law.cdf else []
    problem: Exception = Inaccurate("it has neither a density nor a distribution function")
    for source in sources:
        try:
            sides = [_outwards(source, median, upper - lower, end) for end in (law.low, law.high)]
            return _refine(source, np.unique(np.concatenate(sides)))
        except (Inaccurate, ArithmeticError) as error:
            problem = error
    raise problem


def discrete_table(law: Description) -> Atoms:
    """For a law on the integers, whose `density` gives their probabilities."""
    median, reach = law.ppf(np.array([0.5]))[0], 64
    if not (law.density and abs(median) < 2.0**52):
        raise Inaccurate("SciPy does not give its median and its probabilities")
    while reach <= _MAX_ATOMS:
        first, last = max(law.low, median - reach), min(law.high, median + reach)
        values = np.arange(int(first), int(last) + 1)
        masses = law.density(values)
        if not (masses >= 0).all():
            raise Inaccurate("SciPy gives probabilities that are negative or not finite")
        outer = ((values < median - reach / 2) & (first > law.low)) | (
            (values > median + reach / 2) & (last < law.high)
        )
        if masses[outer].sum() < 100 * _NEGLIGIBLE and abs(masses.sum() - 1) < _TOTAL_ERROR:
            return Atoms.of(values, masses)
        if (first, last) == (law.low, law.high):
            raise Inaccurate(f"its probabilities sum to {masses.sum():.12g}")
        reach *= 4
    raise Inaccurate(f"its mass is not found within {_MAX_ATOMS:,} of its median")
