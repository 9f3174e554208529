"""Marks from SciPy's distributions: their laws, their tails, and both engines."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

import sdejump as sj
from sdejump._engines.llvm import machine

LEVEL = 1e-5  # of each test of fit; there are under a hundred
ONE_STEP = sj.JumpAdaptedSolver(sj.Euler(), sj.UniformGrid(1.0))


def solve_marks(marks, shape=(), paths=50_000, engine="compiled"):
    terms = sj.JumpTerm(lambda t, y, z, args: z, sj.ScheduledJumps([1.0], marks))
    return sj.solve(terms, ONE_STEP, 0, 1, np.zeros(shape), paths=paths, rng=3, engine=engine)


def sample(marks, shape=(), paths=50_000):
    """Compiled marks, whose first few are checked against the NumPy engine."""
    drawn = solve_marks(marks, shape, paths).ys[:, -1]
    plain = solve_marks(marks, shape, 20, "numpy").ys[:, -1]
    np.testing.assert_allclose(drawn[:20], plain, rtol=1e-10, atol=1e-13)
    return drawn


def assert_uniform(levels):
    assert stats.ks_1samp(np.ravel(levels), lambda u: u, method="asymp").pvalue > LEVEL


def levels_of(marks, law):
    """The distribution function at each mark, with each atom spread over its probability."""
    if not hasattr(law, "pmf"):
        return law.cdf(marks)
    values, places = np.unique(marks, return_inverse=True)
    masses = law.pmf(values)[places]
    return law.cdf(values)[places] - np.random.default_rng(0).random(marks.shape) * masses


class Parabola(stats.rv_continuous):
    def _pdf(self, x):
        return 3 * x**2


class Weibull(stats.rv_continuous):
    def _cdf(self, x, c):
        return -np.expm1(-(x**c))


class Islands(stats.rv_continuous):
    def _pdf(self, x):
        return 0.7 * (x < 1) + 0.1 * (x > 97)

    def _cdf(self, x):
        return 0.7 * np.minimum(x, 1) + 0.1 * np.maximum(x - 97, 0)


class Halving(stats.rv_discrete):
    def _pmf(self, k):
        return 0.5**k


HISTOGRAM = stats.rv_histogram(([0, 3, 0, 1, 2], [-1, 0, 0.5, 2, 2.1, 6]), density=False)
NORMAL = stats.Normal(mu=1.0, sigma=0.5)
LAWS = {
    "norm": stats.norm(-1, 0.1),
    "unfrozen": stats.expon,
    "halfnorm": stats.halfnorm(scale=2),
    "lognorm": stats.lognorm(s=1.5, scale=3),
    "uniform": stats.uniform(-1, 3),
    "laplace": stats.laplace(1, 2),
    "logistic": stats.logistic(),
    "cauchy": stats.cauchy(1, 2),
    "gumbel_r": stats.gumbel_r(),
    "gumbel_l": stats.gumbel_l(),
    "rayleigh": stats.rayleigh(),
    "pareto": stats.pareto(0.7, scale=2),
    "lomax": stats.lomax(2),
    "weibull_min": stats.weibull_min(0.5),
    "gamma": stats.gamma(0.2, 1e-300, 3),
    "erlang": stats.erlang(3),
    "chi2": stats.chi2(5),
    "beta": stats.beta(0.5, 0.7, 1, 2),
    "t": stats.t(2.5, scale=0.1),
    "t at infinity": stats.t(np.inf),
    "levy": stats.levy(),
    "genpareto": stats.genpareto(1.5),
    "truncnorm": stats.truncnorm(3, np.inf, loc=1e6),
    "skewnorm": stats.skewnorm(-4),
    "invgauss": stats.invgauss(0.5),
    "arcsine": stats.arcsine(),
    "dgamma": stats.dgamma(0.5),
    "triang": stats.triang(0.3),
    "laplace_asymmetric": stats.laplace_asymmetric(2),
    "vonmises": stats.vonmises(2),
    "histogram": HISTOGRAM,
    "moved histogram": HISTOGRAM(loc=1, scale=2),
    "own distribution function": Weibull(a=0)(0.8),
    "gap": Islands(a=0, b=100),
    "bernoulli": stats.bernoulli(0.3, loc=-1),
    "randint": stats.randint(-3, 4),
    "geom": stats.geom(0.01),
    "poisson": stats.poisson(4, loc=1),
    "wide poisson": stats.poisson(3e4),
    "binom": stats.binom(20, 0.9),
    "nbinom": stats.nbinom(0.5, 0.1),
    "skellam": stats.skellam(2, 5),
    "hypergeom": stats.hypergeom(30, 12, 6),
    "logser": stats.logser(0.99),
    "zipf": stats.zipf(2.5),
    "yulesimon": stats.yulesimon(0.8),
    "betanbinom": stats.betanbinom(3, 3, 2),
    "poisson_binom": stats.poisson_binom([0.1, 0.5, 0.8]),
    "values": stats.rv_discrete(values=([-0.5, 0.25, 3], [0.2, 0.5, 0.3])),
    "own probabilities": Halving(a=1),
}
NEWER = {
    "Normal": NORMAL,
    "standard": stats.Normal(),
    "Uniform": stats.Uniform(a=1.0, b=4.0),
    "shifted and flipped": 3 - 2 * stats.exp(NORMAL),
    "truncated": stats.truncate(NORMAL, 0.0, 1.2),
    "folded": abs(NORMAL),
    "order statistic": stats.order_statistic(NORMAL, r=2, n=5),
    "made": stats.make_distribution(stats.pareto)(b=1.1),
    "Mixture": stats.Mixture(
        [NORMAL, stats.Normal(mu=1e4), stats.exp(NORMAL)], weights=[0.5, 0.2, 0.3]
    ),
}


@pytest.mark.parametrize("name", LAWS)
def test_classic_distributions(name):
    assert_uniform(levels_of(sample(LAWS[name]), LAWS[name]))


@pytest.mark.parametrize("name", NEWER)
def test_newer_distributions(name):
    assert_uniform(NEWER[name].cdf(sample(NEWER[name])))


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="it came with SciPy 1.16")
def test_newer_discrete_distribution():
    assert_uniform(levels_of(sample(stats.Binomial(n=9, p=0.3)), stats.binom(9, 0.3)))


def test_a_law_with_only_a_density():
    assert_uniform(sample(Parabola(a=0, b=1)) ** 3)


@pytest.mark.parametrize("form", ["S0", "S1"])
@pytest.mark.parametrize(("alpha", "beta"), [(1.5, 0.5), (1.0, -0.7), (0.6, 1.0), (2.0, 0.0)])
def test_stable_laws(alpha, beta, form):
    law = stats.levy_stable(alpha, beta, loc=1, scale=3)
    law.dist.parameterization = form
    theirs = law.dist.rvs(alpha, beta, loc=1, scale=3, size=50_000, random_state=0)
    assert stats.ks_2samp(sample(law), theirs, method="asymp").pvalue > LEVEL


class Fixed:
    """An `rng` that always gives one uniform."""

    def __init__(self, u):
        self.random = lambda: np.float64(u)


# Each with its lower and its upper tail in closed form.
TAILS = [
    (stats.levy(), lambda x: special.erfc((2 * x) ** -0.5), lambda x: special.erf((2 * x) ** -0.5)),
    (stats.fisk(0.2), lambda x: 1 / (1 + x**-0.2), lambda x: 1 / (1 + x**0.2)),
    (stats.invweibull(3), lambda x: np.exp(-(x**-3)), lambda x: -np.expm1(-(x**-3))),
    (stats.gennorm(2), lambda x: special.erfc(-x) / 2, lambda x: special.erfc(x) / 2),
    (stats.exp(stats.Normal()), stats.lognorm(1).cdf, stats.lognorm(1).sf),
]


@pytest.mark.parametrize(("law", "below", "above"), TAILS)
def test_tables_are_right_out_to_the_last_uniform(law, below, above):
    measure = sj.CompoundPoisson(1, law)
    for tail in np.unique(np.floor(2 ** np.linspace(-1, 50.99, 300)) + 0.5) * 2.0**-52:
        low, high = (measure.mark(0, 0, Fixed(u), None) for u in (tail, 1 - tail))
        np.testing.assert_allclose([below(low), above(high)], tail, rtol=1e-9, atol=1e-19)


@pytest.mark.parametrize("law", [stats.poisson(3), stats.dlaplace(0.05), stats.nbinom(2, 0.01)])
def test_discrete_tables_reach_the_last_uniform(law):
    measure = sj.CompoundPoisson(1, law)
    for tail in 2.0 ** -np.arange(3, 54, 5):
        low, high = (measure.mark(0, 0, Fixed(u), None) for u in (tail, 1 - tail))
        assert law.cdf(low - 1) <= tail <= law.cdf(low)
        assert law.sf(high) <= tail <= law.sf(high - 1)


@pytest.mark.parametrize("law", [stats.t(1.5), stats.genpareto(1), stats.zipf(2), stats.cauchy()])
def test_heavy_tails_in_machine_code(law):
    marks = solve_marks(law, paths=1_000_000).ys[:, -1]
    for level in (1e2, 1e3, 1e4):
        count = int(np.sum(marks > level))
        assert stats.binomtest(count, len(marks), law.sf(level)).pvalue > LEVEL


@pytest.mark.parametrize(
    "law",
    [
        stats.norm([0, 5], [[1], [0.1]]),
        stats.burr([[1], [2]], [3, 0.5], scale=2),
        stats.Normal(mu=[[0.0, 1.0], [2.0, 3.0]]),
        stats.truncate(stats.Normal(mu=[[0.0, 1.0], [2.0, 3.0]]), 0.0, 2.0),
        stats.Normal() * [[1.0], [2.0]] + [0.0, 1.0],
    ],
)
def test_arrays_of_parameters_give_independent_entries(law):
    levels = law.cdf(sample(law, (2, 2), 20_000)).reshape(-1, 4)
    assert_uniform(levels)
    assert np.abs(np.corrcoef(levels.T) - np.eye(4)).max() < 4.5 / len(levels) ** 0.5


@pytest.mark.parametrize("cov", [[[4, -1], [-1, 1]], [[1, 2], [2, 4]], [[1e4, 0.9], [0.9, 1e-4]]])
def test_multivariate_normal(cov, assert_mean):
    marks = sample(stats.multivariate_normal([1, 0], cov, allow_singular=True), 2) - [1, 0]
    assert_mean(marks, 0)
    assert_mean(marks[:, :, None] * marks[:, None], cov)


def test_other_multivariate_laws():
    shape = np.array([[2, 1], [1, 3]])
    marks = sample(stats.multivariate_t([1, 2], shape, df=3), 2) - [1, 2]
    assert_uniform(stats.f(2, 3).cdf(np.sum(marks @ np.linalg.inv(shape) * marks, axis=1) / 2))
    assert_uniform(stats.beta(2, 1.5).cdf(sample(stats.dirichlet([1, 2, 0.5]), 3)[:, 1]))
    counts = sample(stats.multinomial(5, [0.2, 0.8]), 2)
    assert_uniform(levels_of(counts[:, 1], stats.binom(5, 0.8)))


class OnlyDraws(stats.rv_continuous):
    def _rvs(self, size=None, random_state=None):
        return random_state.uniform(size=size) ** 2


class HalfMissing(OnlyDraws):
    """A density that does not sum to one, which a table must not quietly repair."""

    def _pdf(self, x):
        return np.full_like(x, 0.9)


@pytest.mark.parametrize("law", [OnlyDraws(a=0, b=1), HalfMissing(a=0, b=1)])
def test_a_law_with_no_accurate_table_is_left_to_scipy(law):
    with pytest.warns(sj.FallbackWarning, match="SciPy's own sampler"):
        sol = solve_marks(law, paths=500, engine="auto")
    assert_uniform(np.sqrt(sol.ys))
    assert (solve_marks(law, paths=range(3, 5), engine="numpy").ys == sol.ys[3:5]).all()


def test_a_tail_beyond_the_largest_float_is_not_cut_off():
    with pytest.warns(sj.FallbackWarning, match="largest float"):
        solve_marks(stats.fisk(0.04), paths=2, engine="auto")


@pytest.mark.parametrize(
    ("marks", "error", "words"),
    [
        (stats.gamma, TypeError, r"gamma\(a\)"),
        (stats.Normal, TypeError, "Call it"),
        (stats.multivariate_normal, TypeError, "needs its parameters"),
        (stats.norm(0, -1), ValueError, "scale=-1"),
        (stats.norm(np.nan), ValueError, "loc"),
        (stats.beta(1, [1, -2]), ValueError, "rejects"),
        (stats.Normal(sigma=-1.0), ValueError, "rejects"),
        ("normal", TypeError, "marks"),
        (lambda rng: 1.0, TypeError, "t, y, rng, args"),
    ],
)
def test_bad_marks_are_refused_at_once(marks, error, words):
    with pytest.raises(error, match=words):
        sj.CompoundPoisson(1, marks)


def test_a_scale_of_zero_is_a_constant():
    assert (sample(stats.norm(2, 0), paths=100) == 2).all()


@pytest.mark.parametrize("family", [stats.norm, stats.gamma, stats.skewnorm, stats.poisson])
def test_new_parameters_compile_nothing(family, monkeypatch):
    shapes, get = [], machine.cache.get
    monkeypatch.setattr(machine.cache, "get", lambda x, **k: shapes.append(x) or get(x, **k))
    first, second = (solve_marks(family(x), paths=100).ys for x in (1.0, 2.5))
    assert shapes[0] == shapes[-1] and len(shapes) > 1
    assert first.mean() < second.mean()


@pytest.mark.parametrize(
    "marks", [2.0, [1, 2], stats.t(3), stats.burr(2, 3), stats.poisson(2), NORMAL]
)
def test_measures_pickle(marks):
    for measure in (sj.CompoundPoisson(2, marks), sj.ScheduledJumps([0.5], marks)):
        ends = [
            sj.solve(
                sj.JumpTerm(lambda t, y, z, args: z, m), ONE_STEP, 0, 1, [0, 0], paths=9, rng=0
            ).ys
            for m in (measure, pickle.loads(pickle.dumps(measure)))
        ]
        assert (ends[0] == ends[1]).all() and ends[0].any()


def test_measures_with_constant_marks_compare_by_value():
    assert sj.CompoundPoisson(1, [1, 2]) == sj.CompoundPoisson(1, np.array([1.0, 2.0]))
    assert sj.CompoundPoisson(1, [1, 2]) != sj.CompoundPoisson(1, [1, 3])
    assert len({sj.CompoundPoisson(1, 0.5 * k) for k in (1, 1, 2)}) == 2
