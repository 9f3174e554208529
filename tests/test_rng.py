"""The `rng` that marks draw from, against SciPy's distributions and NumPy's semantics."""

import inspect

import numpy as np
import pytest
from scipy import stats

import sdejump as sj
from sdejump._noise.generator import Generator
from sdejump._noise.streams import Streams

LEVEL = 1e-5  # of each test of fit; there are under a hundred
ONE_STEP = sj.JumpAdaptedSolver(sj.Euler(), sj.UniformGrid(1.0))


def solve_marks(draw, shape=(), args=None, *, paths, engine="compiled", **options):
    """One mark for each path, from ``draw(rng, args)``."""
    measure = sj.ScheduledJumps([1.0], lambda t, y, rng, args: draw(rng, args))
    terms = sj.JumpTerm(lambda t, y, z, args: z, measure)
    y0 = np.zeros(shape)
    return sj.solve(terms, ONE_STEP, 0, 1, y0, args, paths=paths, rng=7, engine=engine, **options)


def sample(draw, shape=(), args=None, paths=200_000):
    """Compiled marks, whose first few are checked against the NumPy engine."""
    marks = solve_marks(draw, shape, args, paths=paths).ys[:, -1]
    few = args if not isinstance(args, sj.PerPath) else sj.PerPath(args.values[:30])
    plain = solve_marks(draw, shape, few, paths=30, engine="numpy").ys[:, -1]
    np.testing.assert_allclose(marks[:30], plain, rtol=1e-10, atol=1e-13)
    return marks


def assert_fits(marks, law):
    """Kolmogorov's test, with each atom spread evenly over its probability."""
    levels = law.cdf(marks)
    if hasattr(law, "pmf"):
        assert (marks % 1 == 0).all()
        levels -= np.random.default_rng(0).random(len(marks)) * law.pmf(marks)
    assert stats.ks_1samp(levels, lambda u: u, method="asymp").pvalue > LEVEL


@pytest.fixture
def rng():
    return Generator(Streams(0, 0).open("test"))


LAWS = {
    "random": ((), stats.uniform()),
    "uniform": ((-1, 3), stats.uniform(-1, 4)),
    "standard_normal": ((), stats.norm()),
    "normal": ((2, 0.5), stats.norm(2, 0.5)),
    "lognormal": ((1, 0.5), stats.lognorm(0.5, scale=np.e)),
    "standard_exponential": ((), stats.expon()),
    "exponential": ((3,), stats.expon(scale=3)),
    "standard_gamma": ((0.3,), stats.gamma(0.3)),
    "gamma": ((2.5, 2), stats.gamma(2.5, scale=2)),
    "chisquare": ((3,), stats.chi2(3)),
    "beta": ((0.4, 2), stats.beta(0.4, 2)),
    "standard_t": ((1.5,), stats.t(1.5)),
    "standard_cauchy": ((), stats.cauchy()),
    "laplace": ((1, 2), stats.laplace(1, 2)),
    "logistic": ((1, 2), stats.logistic(1, 2)),
    "gumbel": ((1, 2), stats.gumbel_r(1, 2)),
    "rayleigh": ((2,), stats.rayleigh(scale=2)),
    "pareto": ((1.2,), stats.lomax(1.2)),
    "weibull": ((0.7,), stats.weibull_min(0.7)),
    "triangular": ((1, 2, 5), stats.triang(0.25, 1, 4)),
    "integers": ((-2, 5), stats.randint(-2, 5)),
    "geometric": ((0.2,), stats.geom(0.2)),
    "poisson": ((3.5,), stats.poisson(3.5)),
    "binomial": ((12, 0.3), stats.binom(12, 0.3)),
    "negative_binomial": ((2.5, 0.4), stats.nbinom(2.5, 0.4)),
    "zipf": ((2.2,), stats.zipf(2.2)),
}


@pytest.mark.parametrize("name", LAWS)
def test_each_method_has_its_law(name):
    parameters, law = LAWS[name]
    marks = sample(lambda rng, args: getattr(rng, name)(*args), args=parameters, paths=50_000)
    assert_fits(marks, law)


@pytest.mark.parametrize("name", LAWS)
def test_shapes_and_types_are_numpys(name, rng):
    parameters, reference = LAWS[name][0], np.random.default_rng(0)
    wide = [np.full(3, parameters[0]), *parameters[1:]] if parameters else []
    for given in (parameters, wide):
        for size in (None, 3, (2, 3), (0, 3)):
            got, wanted = (
                np.asarray(getattr(r, name)(*given, size=size)) for r in (rng, reference)
            )
            assert (got.shape, got.dtype) == (wanted.shape, wanted.dtype)
            assert got.dtype.kind == "i" or len(np.unique(got)) == got.size


def test_signatures_are_numpys():
    for name in (n for n in vars(Generator) if not n.startswith("_")):
        listed = getattr(np.random.Generator, name).__doc__.strip().partition(")")[0]
        wanted = [x.partition("=")[0].strip() for x in listed.partition("(")[2].split(",")]
        ours = list(inspect.signature(getattr(Generator, name)).parameters)[1:]
        assert ours == [x for x in wanted if x not in ("*", "out", "method") or x in ours], name


@pytest.mark.parametrize("shape", [0.02, 0.999, 1.0, 40.0, 1e14])
def test_gamma_of_any_shape(shape):
    marks = sample(lambda rng, args: rng.gamma(args), args=shape)
    assert_fits(marks, stats.gamma(shape) if shape < 1e9 else stats.norm(shape, shape**0.5))


@pytest.mark.parametrize("mean", [0.05, 1.0, 37.2, 1e9])
def test_poisson_of_any_mean(mean):
    marks = sample(lambda rng, args: rng.poisson(args), args=mean, paths=50_000)
    assert_fits(marks, stats.poisson(mean) if mean < 1e6 else stats.norm(mean, mean**0.5))


@pytest.mark.parametrize(("n", "p"), [(1, 0.7), (1000, 0.999), (10**9, 2e-9), (500, 0.5)])
def test_binomial_of_any_size(n, p):
    marks = sample(lambda rng, args: rng.binomial(*args), args=(n, p), paths=50_000)
    assert_fits(marks, stats.binom(n, p))


def test_parameters_at_the_edge_of_their_range():
    def draw(rng, args):
        zero, one = args
        counts = [rng.poisson(zero), rng.binomial(5, zero), rng.binomial(5, one)]
        return [*counts, rng.geometric(one), rng.gamma(zero), rng.normal(2, zero)]

    assert (sample(draw, 6, (0.0, 1.0), paths=1000) == [0, 0, 5, 1, 0, 2]).all()


def test_beta_whose_gammas_underflow(assert_mean):
    assert_mean(sample(lambda rng, args: rng.beta(1e-4, 3e-4)), 0.25)


def test_parameters_that_differ_by_path_and_broadcast():
    shapes = np.linspace(0.1, 3, 50_000)
    marks = sample(
        lambda rng, a: rng.gamma([a, 2 * a], [[1], [3]]), (2, 2), sj.PerPath(shapes), len(shapes)
    )
    levels = stats.gamma(shapes[:, None, None] * [1, 2], scale=[[1], [3]]).cdf(marks)
    assert_fits(levels.ravel(), stats.uniform())
    assert np.abs(np.corrcoef(levels.reshape(-1, 4).T) - np.eye(4)).max() < 4.5 / len(marks) ** 0.5


def test_choice_of_values_with_probabilities(assert_mean):
    values, p = [-1.5, 2, 7, 9, 11, 12], [0.2, 0, 0.5, 0.25, 0.05, 0]
    for draw in (lambda rng, _: rng.choice(values, p=p), lambda rng, q: rng.choice(values, p=q)):
        assert_mean(sample(draw, args=np.array(p))[:, None] == values, p)


def test_choice_of_rows_with_probabilities_that_differ_by_path(assert_mean):
    rows, first = np.array([[1, 0], [0, 1], [5, 5]]), np.tile([0.1, 0.6], 50_000)
    marks = sample(
        lambda rng, a: rng.choice(rows, p=[a, 0.9 - a, 0.1]), 2, sj.PerPath(first), len(first)
    )
    assert_mean(marks[::2], [0.6, 1.3])
    assert_mean(marks[1::2], [1.1, 0.8])


def test_choice_from_a_large_sample(assert_mean):
    data = np.random.default_rng(0).exponential(size=5000)
    assert_mean(sample(lambda rng, _: rng.choice(data, size=2), 2), data.mean())
    weighted = sample(lambda rng, _: rng.choice(data, p=data / data.sum()))
    assert_mean(weighted, data @ data / data.sum())


def test_choice_without_replacement(assert_mean):
    p = np.array([0.5, 0.3, 0.2])
    marks = sample(lambda rng, _: rng.choice(3, 2, replace=False, p=p), 2)
    assert (marks[:, 0] != marks[:, 1]).all()
    assert_mean(marks[:, 1:] == np.arange(3), p * (np.sum(p / (1 - p)) - p / (1 - p)))
    orders = sample(lambda rng, _: rng.permutation([1, 2, 4]), 3)
    assert (orders.sum(axis=1) == 7).all()
    assert_mean(orders, 7 / 3)


def test_choice_has_numpys_shapes_and_types(rng):
    table = np.arange(12).reshape(3, 4)
    for a, options in [
        (5, {}),
        (5, {"size": (2, 2)}),
        ([1, 2], {"p": [0.5, 0.5]}),
        ([1.0, 2], {"size": 0}),
        (table, {"size": 2}),
        (table, {"size": (2, 1), "axis": 1}),
        (["up", "no"], {}),
    ]:
        got, wanted = (np.asarray(r.choice(a, **options)) for r in (rng, np.random.default_rng(0)))
        assert (got.shape, got.dtype) == (wanted.shape, wanted.dtype)


@pytest.mark.parametrize(
    "measure",
    [
        sj.ScheduledJumps([1], lambda t, y, rng, args: rng.choice(3, p=[0, 0, 1])),
        sj.ScheduledJumps([1], lambda t, y, rng, args: rng.integers(2, 3)),
        sj.ScheduledJumps([1], stats.randint(2, 3)),
        sj.ScheduledJumps([1], stats.binom(1, 1.0, loc=1)),
        sj.ScheduledJumps([1], 2),
        sj.ScheduledJumps([1], values=[2]),
    ],
)
def test_whole_marks_serve_as_indices(measure, engine):
    sizes = [10.0, 20.0, 30.0]
    terms = sj.JumpTerm(lambda t, y, z, args: sizes[z], measure)
    assert sj.solve(terms, ONE_STEP, 0, 1, 0.0, engine=engine).ys[-1] == 30


@pytest.mark.parametrize("cov", [[[4, -1], [-1, 1]], [[1, 2], [2, 4]], [[0, 0], [0, 1e-20]]])
def test_multivariate_normal(cov, assert_mean):
    cov = np.array(cov, float)
    marks = sample(lambda rng, c: rng.multivariate_normal([1, 0], c), 2, cov) - [1, 0]
    assert_mean(marks, 0)
    assert_mean(marks[:, :, None] * marks[:, None], cov)


def test_dirichlet_and_multinomial():
    shares = sample(lambda rng, _: rng.dirichlet([0.5, 1, 2]), 3, paths=50_000)
    counts = sample(lambda rng, _: rng.multinomial(9, [0.2, 0.3, 0.5]), 3, paths=50_000)
    for k, (alpha, p) in enumerate([(0.5, 0.2), (1, 0.3), (2, 0.5)]):
        assert_fits(shares[:, k], stats.beta(alpha, 3.5 - alpha))
        assert_fits(counts[:, k], stats.binom(9, p))
    assert (counts.sum(axis=1) == 9).all()


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda rng, x: rng.normal(0, x), "scale"),
        (lambda rng, x: rng.uniform(0, x), "high - low"),
        (lambda rng, x: rng.gamma(np.sqrt(x)), "shape"),
        (lambda rng, x: rng.poisson(x), "lam"),
        (lambda rng, x: rng.choice(2, p=[x, 1 - x]), "at least 0"),
        (lambda rng, x: rng.choice(2, p=[0.5, x + 1 if x < 0 else 0.5]), "sum to 1"),
        (lambda rng, x: rng.multivariate_normal([0, 0], [[1, 1 - x], [1 - x, 1]])[0], "cov"),
    ],
)
def test_a_bad_parameter_fails_its_path_alone(draw, cause, engine):
    args = sj.PerPath([0.5, -0.25, 0.5])
    sol = solve_marks(draw, args=args, paths=3, engine=engine, throw=False)
    assert sol.ok.tolist() == [True, False, True]
    with pytest.raises(sj.SolveError, match=cause):
        solve_marks(draw, args=args, paths=3, engine=engine)


@pytest.mark.parametrize(
    ("draw", "error", "words"),
    [
        (lambda rng, _: rng.vonmises(0, 1), AttributeError, "no 'vonmises'.*gamma.*scipy.stats"),
        (lambda rng, _: rng.normal([0, 1], size=1), ValueError, "size"),
        (lambda rng, _: rng.choice(3, p=[0.5, 0.5]), ValueError, "each of the 3"),
        (lambda rng, _: rng.choice(2, 3, replace=False), ValueError, "size"),
        (lambda rng, _: rng.exponential(-1), ValueError, "scale"),
        (lambda rng, _: stats.t(3).rvs(random_state=rng), ValueError, "as marks="),
    ],
)
def test_misuse_is_refused_before_any_work(draw, error, words):
    with pytest.raises(error, match=words):
        solve_marks(draw, paths=1)
