"""The `rng` that marks and Lévy areas draw from."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from .._tracing.scalars import choose, lesser
from .._tracing.symbols import entries_of, from_entries
from . import choosing, variates
from .parameters import (
    ABOVE_ONE,
    CHANCE,
    COUNT,
    FINITE,
    NOT_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    checked,
    numbers,
    require,
    shape_for,
    whole,
)
from .streams import Stream


class Generator:
    """One path's random numbers, under the names and signatures of `numpy.random.Generator`.

    Parameters may be traced. A bad one fails the path.
    """

    def __init__(self, stream: Stream) -> None:
        self._stream = stream

    def __repr__(self) -> str:
        # SciPy quotes this when it rejects `random_state=rng`.
        return "<sdejump's rng: call its methods, or pass a SciPy distribution itself as marks=>"

    def __getattr__(self, name: str) -> NoReturn:
        offered = ", ".join(n for n in sorted(vars(Generator)) if not n.startswith("_"))
        raise AttributeError(
            f"rng has no {name!r}. It offers these methods of numpy.random.Generator: {offered}. "
            "For another law, transform one of these, or pass a scipy.stats distribution as marks=."
        )

    def _each(self, draw: Callable[..., Any], size: Any, *parameters: Any) -> Any:
        """``draw(stream, *parameters)`` for each entry of the result."""
        shape = shape_for(size, *parameters)
        if not shape:
            return draw(self._stream, *parameters)
        columns = [map(numbers, entries_of(np.broadcast_to(p, shape))) for p in parameters]
        entries = [draw(self._stream, *map(next, columns)) for _ in range(math.prod(shape))]
        return from_entries(entries, shape)

    def _rows(self, draw: Callable[[], list[Any]], size: Any, width: int) -> Any:
        shape = shape_for(size)
        return from_entries([x for _ in range(math.prod(shape)) for x in draw()], (*shape, width))

    def _located(self, method: str, draw: Any, loc: Any, scale: Any, size: Any) -> Any:
        loc = checked(method, "loc", loc, FINITE)
        scale = checked(method, "scale", scale, NOT_NEGATIVE)
        return loc + scale * draw(shape_for(size, loc, scale))

    def random(self, size: Any = None, dtype: Any = np.float64) -> Any:
        _check_float(dtype)
        return self._each(Stream.uniform, size)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        low = numbers(low)
        width = checked("uniform", "high - low", numbers(high) - low, NOT_NEGATIVE)
        return low + width * self.random(shape_for(size, width))

    def standard_normal(self, size: Any = None, dtype: Any = np.float64) -> Any:
        _check_float(dtype)
        shape = shape_for(size)
        return self._stream.normals(math.prod(shape)).reshape(shape)[()]

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return self._located("normal", self.standard_normal, loc, scale, size)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        mean = checked("lognormal", "mean", mean, FINITE)
        sigma = checked("lognormal", "sigma", sigma, NOT_NEGATIVE)
        return np.exp(mean + sigma * self.standard_normal(shape_for(size, mean, sigma)))

    def standard_exponential(self, size: Any = None, dtype: Any = np.float64) -> Any:
        _check_float(dtype)
        return self._each(Stream.exponential, size)

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        return self._located("exponential", self.standard_exponential, 0.0, scale, size)

    def standard_gamma(self, shape: Any, size: Any = None, dtype: Any = np.float64) -> Any:
        _check_float(dtype)
        return self.gamma(shape, 1.0, size)

    def gamma(self, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
        shape = checked("gamma", "shape", shape, NOT_NEGATIVE)
        scale = checked("gamma", "scale", scale, NOT_NEGATIVE)
        return scale * self._each(variates.gamma, shape_for(size, shape, scale), shape)

    def chisquare(self, df: Any, size: Any = None) -> Any:
        return self.gamma(checked("chisquare", "df", df, POSITIVE) / 2, 2.0, size)

    def beta(self, a: Any, b: Any, size: Any = None) -> Any:
        a, b = checked("beta", "a", a, POSITIVE), checked("beta", "b", b, POSITIVE)
        return self._each(lambda stream, *both: variates.shares(stream, both)[0], size, a, b)

    def standard_t(self, df: Any, size: Any = None) -> Any:
        df = checked("standard_t", "df", df, POSITIVE)
        return self.standard_normal(shape_for(size, df)) * np.sqrt(df / self.chisquare(df, size))

    def standard_cauchy(self, size: Any = None) -> Any:
        return self._each(_symmetric(lambda tail: 1 / np.tan(math.pi * tail)), size)

    def laplace(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        draw = _symmetric(lambda tail: -np.log(2 * tail))
        return self._located("laplace", lambda shape: self._each(draw, shape), loc, scale, size)

    def logistic(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        draw = _symmetric(lambda tail: np.log((1 - tail) / tail))
        return self._located("logistic", lambda shape: self._each(draw, shape), loc, scale, size)

    def gumbel(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        def draw(shape: Any) -> Any:
            return -np.log(self.standard_exponential(shape))

        return self._located("gumbel", draw, loc, scale, size)

    def rayleigh(self, scale: Any = 1.0, size: Any = None) -> Any:
        scale = checked("rayleigh", "scale", scale, NOT_NEGATIVE)
        return scale * np.sqrt(2 * self.standard_exponential(shape_for(size, scale)))

    def pareto(self, a: Any, size: Any = None) -> Any:
        a = checked("pareto", "a", a, POSITIVE)
        return np.expm1(self.standard_exponential(shape_for(size, a)) / a)

    def weibull(self, a: Any, size: Any = None) -> Any:
        a = checked("weibull", "a", a, POSITIVE)
        return self.standard_exponential(shape_for(size, a)) ** (1 / a)

    def triangular(self, left: Any, mode: Any, right: Any, size: Any = None) -> Any:
        left, mode, right = numbers(left), numbers(mode), numbers(right)
        width = checked("triangular", "right - left", right - left, POSITIVE)
        require((left <= mode) & (mode <= right), "triangular", "mode to be in [left, right]")
        u = self.random(shape_for(size, width, mode))
        rising = left + np.sqrt(u * width * (mode - left))
        falling = right - np.sqrt((1 - u) * width * (right - mode))
        return choose(u * width < mode - left, rising, falling)

    def integers(
        self,
        low: Any,
        high: Any = None,
        size: Any = None,
        dtype: Any = np.int64,
        endpoint: bool = False,
    ) -> Any:
        if np.dtype(dtype).kind not in "iu":
            raise TypeError(f"dtype must be an integer type, but got {np.dtype(dtype)}.")
        low, high = (np.trunc(numbers(x)) for x in ((0, low) if high is None else (low, high)))
        count = high - low + bool(endpoint)
        # One uniform has 2**52 values, so the probabilities are even to one part in 2**20.
        require((count > 0) & (count <= 2.0**32), "integers", "from 1 to 2**32 possible values")
        require(abs(low) <= 2.0**52, "integers", "low to be within 2**52 of 0")
        return whole(low + np.floor(count * self.random(shape_for(size, count))))

    def geometric(self, p: Any, size: Any = None) -> Any:
        p = checked("geometric", "p", p, CHANCE)
        with np.errstate(divide="ignore"):
            failures = self.standard_exponential(shape_for(size, p)) / -np.log1p(-p)
        return whole(np.floor(failures) + 1)

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any:
        lam = checked("poisson", "lam", lam, NOT_NEGATIVE)
        require(lam <= 2.0**52, "poisson", "lam to be at most 2**52")
        return whole(self._each(variates.poisson, size, lam))

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        n = checked("binomial", "n", np.trunc(numbers(n)), COUNT)
        p = checked("binomial", "p", p, PROBABILITY)
        return whole(self._each(variates.binomial, size, n, p))

    def negative_binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        n = checked("negative_binomial", "n", n, POSITIVE)
        p = checked("negative_binomial", "p", p, CHANCE)
        return self.poisson(self.gamma(n, (1 - p) / p, size))

    def zipf(self, a: Any, size: Any = None) -> Any:
        return whole(self._each(variates.zipf, size, checked("zipf", "a", a, ABOVE_ONE)))

    def choice(
        self,
        a: Any,
        size: Any = None,
        replace: bool = True,
        p: Any = None,
        axis: int = 0,
        shuffle: bool = True,
    ) -> Any:
        return choosing.choice(self._stream, a, size, replace, p, axis)

    def permutation(self, x: Any, axis: int = 0) -> Any:
        return self.choice(x, np.shape(x)[axis] if np.ndim(x) else x, replace=False, axis=axis)

    def dirichlet(self, alpha: Any, size: Any = None) -> Any:
        alpha = _vector("alpha", checked("dirichlet", "alpha", alpha, NOT_NEGATIVE))
        require(alpha.sum() > 0, "dirichlet", "some alpha to be above 0")
        return self._rows(lambda: variates.shares(self._stream, alpha), size, len(alpha))

    def multinomial(self, n: Any, pvals: Any, size: Any = None) -> Any:
        n = checked("multinomial", "n", np.trunc(numbers(n)), COUNT)
        pvals = _vector("pvals", checked("multinomial", "pvals", pvals, PROBABILITY))
        require(pvals[:-1].sum() <= 1 + 1e-12, "multinomial", "pvals to sum to at most 1")
        counts, rest, n = [], 1.0, n + np.zeros(shape_for(size, n))
        for p in pvals[:-1]:
            share = lesser(p / choose(rest > 0, rest, 1.0), 1.0)
            counts.append(self._each(variates.binomial, None, n, numbers(share)))
            n, rest = n - counts[-1], rest - p
        return whole(np.stack([*counts, n], axis=-1))

    def multivariate_normal(
        self,
        mean: Any,
        cov: Any,
        size: Any = None,
        check_valid: str = "warn",
        tol: float = 1e-8,
        *,
        method: str = "svd",
    ) -> Any:
        """A bad `cov` always fails the path, and the factor is always Cholesky's."""
        mean = _vector("mean", checked("multivariate_normal", "mean", mean, FINITE))
        cov, d = numbers(cov), len(mean)
        if cov.shape != (d, d):
            raise ValueError(f"cov must have shape {(d, d)}, to match mean, but has {cov.shape}.")
        return mean + self.standard_normal((*shape_for(size), d)) @ _factor(cov, tol).T


def _check_float(dtype: Any) -> None:
    if dtype is not np.float64 and np.dtype(dtype) != np.float64:
        raise TypeError(f"rng draws only float64, but got dtype={np.dtype(dtype)}. Leave it out.")


def _vector(name: str, value: Any) -> Any:
    if value.ndim != 1 or not value.size:
        raise ValueError(f"{name} must be a flat array, but has shape {value.shape}.")
    return value


def _symmetric(quantile: Callable[[Any], Any]) -> Callable[[Stream], Any]:
    """A sampler from the upper quantiles of a symmetric law, which keeps both tails exact."""

    def draw(stream: Stream) -> Any:
        u = stream.uniform()
        return np.copysign(quantile(lesser(u, 1 - u)), u - 0.5)

    return draw


def _factor(cov: Any, tol: float) -> Any:
    """A lower triangular L for which L Lᵀ = cov, with a zero column for each singular pivot."""
    variances, rest, columns = np.diagonal(cov), cov, []
    for k in range(len(cov)):
        live = rest[k, k] > 1e-14 * abs(variances[k])
        columns.append(rest[:, k] * choose(live, 1 / np.sqrt(choose(live, rest[k, k], 1.0)), 0.0))
        rest = rest - np.outer(columns[-1], columns[-1])
    sizes = np.sqrt(np.abs(variances))
    fits = np.abs(rest) <= max(tol, 1e-6) * np.outer(sizes, sizes)
    require(fits, "multivariate_normal", "cov to be symmetric and positive semi-definite")
    return np.stack(columns, axis=1)
