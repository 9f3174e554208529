"""SciPy's distributions as laws that compile: by a formula where there is one, or by a table."""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _checks
from .._tracing.user_code.outside import warnings_muted
from . import laws
from .laws import Formula, Law, Scaled
from .quantiles import Atoms, Pieces
from .tabulating import Description, Inaccurate, continuous_table, discrete_table

# Each value of its density is a double integral, so a table would take minutes.
_TOO_SLOW = frozenset({"studentized_range"})


def _scipy_classes(kind: type) -> set[str]:
    """The names of SciPy's classes that `kind` derives from; most of them are not public."""
    return {cls.__name__ for cls in kind.__mro__ if cls.__module__.startswith("scipy.stats")}


def is_distribution(value: Any) -> bool:
    kind = value if isinstance(value, type) else type(value)
    return bool(_scipy_classes(kind)) and (hasattr(value, "rvs") or hasattr(value, "sample"))


def law_of(distribution: Any) -> Law:
    if isinstance(distribution, type):
        name = distribution.__name__
        raise TypeError(f"marks is the class {name}, not a distribution. Call it: {name}(...).")
    kinds = _scipy_classes(type(distribution))
    try:
        if "rv_frozen" in kinds:
            return _classic(distribution.dist, distribution.args, distribution.kwds)
        if "rv_generic" in kinds:
            return _classic(distribution, (), {})
        if hasattr(distribution, "icdf"):
            return _newer(distribution)
        return _multivariate(distribution, kinds)
    except Inaccurate as problem:
        return laws.LeftToSciPy(distribution, str(problem))


def _entry_by_entry(shape: tuple[int, ...], law_at: Callable[[tuple[int, ...]], Law]) -> Law:
    if not shape:
        return law_at(())
    if not math.prod(shape):
        raise ValueError(f"marks has parameters of the empty shape {shape}. Give it some.")
    return laws.Independent(tuple(map(law_at, np.ndindex(shape))), shape)


def _tabulate(law: Description, *, discrete: bool) -> Law:
    # SciPy warns of overflow and lost precision far out in the tails. The table has its own checks.
    with np.errstate(all="ignore"), warnings_muted():
        try:
            return discrete_table(law) if discrete else continuous_table(law)
        except (ArithmeticError, RuntimeError, ValueError) as error:
            raise Inaccurate(f"SciPy raised {error!r} when it was tabulated") from error


def _classic(family: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> Law:
    """A law of `rv_continuous` or `rv_discrete`."""
    names = (family.shapes or "").replace(",", " ").split()
    given = dict(zip([*names, "loc", "scale"], args, strict=False)) | keywords
    if not given.keys() >= set(names):
        raise TypeError(
            f"marks is the family {family.name}, which needs its parameters. "
            f"Pass {family.name}({family.shapes})."
        )
    if family.name == "poisson_binom":  # its one parameter is a vector
        return _poisson_binomial(given["p"], given.get("loc", 0))
    shapes = [_checks.real_array(f"{n} in marks", given[n], allow_inf=True) for n in names]
    loc = _checks.real_array("loc in marks", given.get("loc", 0))
    scale = _checks.real_array("scale in marks", given.get("scale", 1))
    if (scale < 0).any() or (shapes and np.isnan(family.support(*shapes)).any()):
        listed = ", ".join(f"{name}={_checks.show(value)}" for name, value in given.items())
        raise ValueError(
            f"marks has parameters that SciPy rejects: {family.name}({listed}). "
            "See its documentation for their ranges."
        )
    columns = np.broadcast_arrays(loc, scale, *shapes)
    return _entry_by_entry(
        columns[0].shape, lambda index: _member(family, *(float(c[index]) for c in columns))
    )


def _moved(law: Law, loc: float) -> Law:
    return laws.Shifted(law, int(loc)) if loc % 1 == 0 else Scaled(law, loc, 1.0)


def _poisson_binomial(p: Any, loc: Any) -> Law:
    p, loc = _checks.real_array("p in marks", p), _checks.real_array("loc in marks", loc)
    if not p.ndim or ((p < 0) | (p > 1)).any():
        raise ValueError(f"p in marks must be a list of probabilities, but got {_checks.show(p)}.")
    shape = np.broadcast_shapes(p.shape[:-1], loc.shape)

    def law_at(index: tuple[int, ...]) -> Law:
        row = np.broadcast_to(p, (*shape, p.shape[-1]))[index]
        masses = functools.reduce(np.convolve, np.stack([1 - row, row], axis=1), np.ones(1))
        return _moved(Atoms.of(np.arange(len(masses)), masses), np.broadcast_to(loc, shape)[index])

    return _entry_by_entry(shape, law_at)


def _member(family: Any, loc: float, scale: float, *shapes: float) -> Law:
    kinds = _scipy_classes(type(family))
    original: Any = getattr(sys.modules["scipy.stats"], str(family.name), None)
    if type(family) is type(original) and (family.a, family.b) == (original.a, original.b):
        if family.name == "levy_stable":
            return _stable(family.parameterization, loc, scale, *shapes)
        if family.name == "vonmises":  # its density repeats for ever, and SciPy's draws wrap round
            return laws.Wrapped(Scaled(_named("vonmises_line", shapes), loc, scale))
        law = _named(family.name, shapes)
    elif "rv_sample" in kinds:
        law = Atoms.of(np.asarray(family.xk), np.asarray(family.pk, np.float64))
    elif type(family).__name__ == "rv_histogram" and hasattr(family, "_hbins"):
        edges = np.asarray(family._hbins, np.float64)
        halves = np.diff(edges) / 2
        middles = edges[:-1] + halves
        lines = np.stack([halves, middles], axis=1)
        law = Pieces.of(family.pdf(middles) * halves, lines, edges[0], edges[-1])
    else:
        law = _classic_table(family, shapes)
    return _moved(law, loc) if "rv_discrete" in kinds else Scaled(law, loc, scale)


@functools.lru_cache(maxsize=32)
def _named(name: str, shapes: tuple[float, ...]) -> Law:
    """One of SciPy's own families, in standard form."""
    has_formula = name in laws.FORMULAS and all(map(math.isfinite, shapes))
    if name == "randint" and shapes[1] - shapes[0] > 2**32:
        raise Inaccurate("it has more than 2**32 values")
    if name in _TOO_SLOW:
        raise Inaccurate("its density is too slow to tabulate")
    # The last test is a bound on the width of the table.
    if has_formula and (name not in laws.TABLE_FIRST or shapes[0] > 1e4):
        return Formula(name, shapes)
    try:
        return _classic_table(getattr(sys.modules["scipy.stats"], name), shapes)
    except Inaccurate:
        if not has_formula:
            raise
        return Formula(name, shapes)


def _stable(form: str, loc: float, scale: float, alpha: float, beta: float) -> Law:
    if alpha == 1:
        shift = 2 / math.pi * beta * math.log(scale) if form == "S1" and scale else 0.0
        return Scaled(Formula("levy_stable at 1", (alpha, beta)), loc + scale * shift, scale)
    shift = 0.0 if form == "S1" else -beta * math.tan(math.pi / 2 * alpha)
    return Scaled(Formula("levy_stable", (alpha, beta)), loc + scale * shift, scale)


def _classic_table(family: Any, shapes: tuple[float, ...]) -> Law:
    stats = sys.modules["scipy.stats"]
    discrete = isinstance(family, stats.rv_discrete)
    base, density = (stats.rv_discrete, "pmf") if discrete else (stats.rv_continuous, "pdf")

    def defines(*names: str) -> bool:
        """Whether the family has a formula of its own, and not SciPy's slow numerical default."""
        return any(getattr(type(family), n) is not getattr(base, n) for n in names)

    def bound(name: str) -> Callable[[Any], Any]:
        return lambda x: getattr(family, name)(x, *shapes)

    has_cdf = defines("_cdf", "cdf")
    has_density = defines(f"_{density}", f"_log{density}", density) or (discrete and has_cdf)
    if not (has_density or has_cdf):
        raise Inaccurate("it has neither a density nor a distribution function")
    low, high = family.support(*shapes)
    curves = (bound(density) if has_density else None, bound("cdf") if has_cdf else None)
    return _tabulate(Description(low, high, bound("ppf"), *curves, bound("sf")), discrete=discrete)


def _newer(variable: Any) -> Law:
    """A law of the classes that came with SciPy 1.15, such as `Normal`, or a transform of one."""
    kinds, name = _scipy_classes(type(variable)), type(variable).__name__
    if "Mixture" in kinds:
        weights = np.asarray(variable.weights, np.float64)
        which = Atoms.of(np.arange(len(weights)), weights)
        return laws.Mixture(which, tuple(map(_newer, variable.components)))
    low, high = np.broadcast_arrays(*variable.support())
    if np.isnan(low).any() or np.isnan(high).any():
        raise ValueError(
            f"marks has parameters that SciPy rejects: {variable!r}. "
            "See its documentation for their ranges."
        )

    def law_at(index: tuple[int, ...]) -> Law:
        def entry(value: Any) -> float:
            return float(np.broadcast_to(value, low.shape)[index])

        def curve(method: Any) -> Callable[[Any], Any]:
            return lambda x: method(np.reshape(x, x.shape + (1,) * low.ndim))[(..., *index)]

        if name in kinds and name in ("Normal", "StandardNormal"):
            return Scaled(Formula("norm"), entry(variable.mu), entry(variable.sigma))
        if name in kinds and name == "Uniform":
            return Scaled(Formula("uniform"), entry(low), entry(high - low))
        if name == "ShiftedScaledDistribution" and not index and hasattr(variable, "_dist"):
            return Scaled(_newer(variable._dist), entry(variable.loc), entry(variable.scale))
        discrete = "DiscreteDistribution" in kinds
        density = variable.pmf if discrete else variable.pdf
        curves = map(curve, (variable.icdf, density, variable.cdf, variable.ccdf))
        return _tabulate(Description(entry(low), entry(high), *curves), discrete=discrete)

    return _entry_by_entry(low.shape, law_at)


def _root(covariance: Any) -> Any:
    """A factor of a covariance that may be singular, and whose entries differ hugely in size."""
    sizes = np.sqrt(np.diagonal(covariance))
    divisors = np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(divisors, divisors))
    values = np.where(values > len(values) * 1e-15 * values[-1], values, 0.0)
    return sizes[:, None] * (vectors * np.sqrt(values) @ vectors.T)


def _multivariate(law: Any, kinds: set[str]) -> Law:
    if "multi_rv_generic" in kinds:
        name = type(law).__name__.removesuffix("_gen")
        raise TypeError(f"marks is the family {name}, which needs its parameters: {name}(...).")
    if "multivariate_normal_frozen" in kinds:
        return laws.Elliptical(_checks.real_array("mean in marks", law.mean), _root(law.cov))
    if "multivariate_t_frozen" in kinds:
        centre = _checks.real_array("loc in marks", law.loc)
        return laws.Elliptical(centre, _root(law.shape), float(law.df))
    if "dirichlet_frozen" in kinds:
        return Formula("dirichlet", tuple(map(float, law.alpha)))
    if "multinomial_frozen" in kinds and np.ndim(law.n) == 0 and np.ndim(law.p) == 1:
        return Formula("multinomial", (float(law.n), *map(float, law.p)))
    raise Inaccurate("there is no formula for it here")
