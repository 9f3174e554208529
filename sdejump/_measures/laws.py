"""Laws that draw one mark from `rng`. They hold plain numbers, and so trace quickly and pickle."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._tracing.scalars import choose
from .._tracing.symbols import from_entries
from .._tracing.trace import current, refuse
from .quantiles import Atoms, at_run_time


class Law(Protocol):
    def draw(self, rng: Any) -> Any: ...


def _stable(rng: Any, alpha: Any, beta: Any) -> Any:
    """Chambers, Mallows and Stuck's formula, for alpha other than 1."""
    angle, skew = math.pi * (rng.random() - 0.5), beta * np.tan(math.pi / 2 * alpha)
    turned = alpha * angle + np.arctan(skew)
    ratio = abs(np.cos(angle - turned)) / (rng.standard_exponential() * np.cos(angle))
    return (
        np.sin(turned) / np.cos(angle) * (np.hypot(1, skew) * ratio ** (1 - alpha)) ** (1 / alpha)
    )


def _stable_at_one(rng: Any, alpha: Any, beta: Any) -> Any:
    angle = math.pi * (rng.random() - 0.5)
    lever = 1 + 2 / math.pi * beta * angle
    size = rng.standard_exponential() * np.cos(angle) / lever
    return lever * np.tan(angle) - 2 / math.pi * beta * np.log(size)


def _array(values: Any) -> Any:
    return from_entries([at_run_time(x) for x in values.flat], values.shape)


# SciPy's families in standard form, as functions of `rng` and their shape parameters.
FORMULAS: dict[str, Callable[..., Any]] = {
    "norm": lambda rng: rng.standard_normal(),
    "halfnorm": lambda rng: abs(rng.standard_normal()),
    "lognorm": lambda rng, s: np.exp(s * rng.standard_normal()),
    "uniform": lambda rng: rng.random(),
    "expon": lambda rng: rng.standard_exponential(),
    "laplace": lambda rng: rng.laplace(),
    "logistic": lambda rng: rng.logistic(),
    "cauchy": lambda rng: rng.standard_cauchy(),
    "gumbel_r": lambda rng: rng.gumbel(),
    "gumbel_l": lambda rng: -rng.gumbel(),
    "rayleigh": lambda rng: rng.rayleigh(),
    "pareto": lambda rng, b: 1 + rng.pareto(b),
    "lomax": lambda rng, c: rng.pareto(c),
    "weibull_min": lambda rng, c: rng.weibull(c),
    "gamma": lambda rng, a: rng.standard_gamma(a),
    "erlang": lambda rng, a: rng.standard_gamma(a),
    "chi2": lambda rng, df: rng.chisquare(df),
    "beta": lambda rng, a, b: rng.beta(a, b),
    "t": lambda rng, df: rng.standard_t(df),
    "levy_stable": _stable,
    "levy_stable at 1": _stable_at_one,
    "bernoulli": lambda rng, p: choose(rng.random() < p, np.int64(1), np.int64(0)),
    "randint": lambda rng, low, high: rng.integers(low, high),
    "geom": lambda rng, p: rng.geometric(p),
    "zipf": lambda rng, a: rng.zipf(a),
    "yulesimon": lambda rng, a: rng.geometric(np.exp(-rng.standard_exponential() / a)),
    "betanbinom": lambda rng, n, a, b: rng.negative_binomial(n, rng.beta(a, b)),
    "poisson": lambda rng, mu: rng.poisson(mu),
    "binom": lambda rng, n, p: rng.binomial(n, p),
    "nbinom": lambda rng, n, p: rng.negative_binomial(n, p),
    "dirichlet": lambda rng, *alpha: rng.dirichlet(alpha),
    "multinomial": lambda rng, n, *p: rng.multinomial(n, p),
}
# These loop for longer than it takes to search a table, so they serve only where none fits.
TABLE_FIRST = frozenset({"poisson", "binom", "nbinom"})


class Formula(NamedTuple):
    family: str
    shapes: tuple[float, ...] = ()

    def draw(self, rng: Any) -> Any:
        return FORMULAS[self.family](rng, *map(at_run_time, self.shapes))


class Scaled(NamedTuple):
    inner: Law
    loc: float
    scale: float

    def draw(self, rng: Any) -> Any:
        return at_run_time(self.loc) + at_run_time(self.scale) * self.inner.draw(rng)


class Shifted(NamedTuple):
    """A law on the integers, moved by an integer."""

    inner: Law
    loc: int

    def draw(self, rng: Any) -> Any:
        return (at_run_time(self.loc) if current() else self.loc) + self.inner.draw(rng)


class Wrapped(NamedTuple):
    """An angle in [-π, π)."""

    inner: Law

    def draw(self, rng: Any) -> Any:
        return (self.inner.draw(rng) + math.pi) % math.tau - math.pi


class Independent(NamedTuple):
    """An array with a law for each entry."""

    entries: tuple[Law, ...]
    shape: tuple[int, ...]

    def draw(self, rng: Any) -> Any:
        return np.stack([law.draw(rng) for law in self.entries]).reshape(self.shape)


class Mixture(NamedTuple):
    which: Atoms
    components: tuple[Law, ...]

    def draw(self, rng: Any) -> Any:
        which = self.which.draw(rng)
        value = self.components[0].draw(rng)
        for k, law in enumerate(self.components[1:], 1):
            value = choose(which == k, law.draw(rng), value)
        return value


class Elliptical(NamedTuple):
    """A multivariate normal, or with a finite `df`, Student's t. One dimension gives a scalar."""

    centre: Any
    factor: Any
    df: float = math.inf

    def draw(self, rng: Any) -> Any:
        spread = _array(self.factor) @ rng.standard_normal(len(self.centre))
        if self.df < math.inf:
            df = at_run_time(self.df)
            spread = spread * np.sqrt(df / rng.chisquare(df))
        value = _array(self.centre) + spread
        return value if len(value) > 1 else value[0]


class LeftToSciPy(NamedTuple):
    """A law that only SciPy's own sampler can draw from, and so only on the NumPy engine."""

    distribution: Any
    reason: str

    def draw(self, rng: Any) -> Any:
        if current():
            refuse(
                f"the distribution in marks= is left to SciPy's own sampler, as {self.reason}",
                "Write marks(t, y, rng, args) with the methods of rng.",
            )
        seeded = np.random.default_rng([int(rng.random() * 2**52) for _ in range(2)])
        if hasattr(self.distribution, "rvs"):
            return self.distribution.rvs(random_state=seeded)
        return self.distribution.sample(rng=seeded)
