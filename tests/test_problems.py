"""The ready-made problems, against published prices and their own exact answers."""

import numpy as np
import pytest
from scipy import stats

import sdejump as sj

problems = sj.problems


def solve(problem, solver, paths, **options):
    return sj.solve(
        problem.terms, solver, problem.t0, problem.t1, problem.y0, paths=paths, rng=1, **options
    )


PRICES = [
    (problems.merton(), 100, 0.08, 8.95420),
    (problems.kou(), 98, 0.05, 9.14732),
    (problems.bates(), 80, 0.03, 5.34838),
]


@pytest.mark.parametrize(("problem", "strike", "r", "price"), PRICES)
def test_published_prices(problem, strike, r, price, assert_mean):
    assert problem.call_price(strike) == pytest.approx(price, abs=1e-5)
    sol = solve(problem, sj.robust_milstein(2**-7), 400_000)
    ends = sol.ys[:, -1].reshape(400_000, -1)
    # The forward is a control variate, and is itself checked below.
    payoff = np.maximum(ends[:, 0] - strike, 0) - 0.6 * (ends[:, 0] - np.ravel(problem.mean)[0])
    assert_mean(np.exp(-r * problem.t1) * payoff, price, bias=0.005)
    assert_mean(ends, problem.mean, bias=5e-4 * problem.mean)
    assert sol.stats["num_steps"].mean() < 1.05 * problem.t1 * 2**7
    if problem.variance is not None:
        assert_mean((ends - problem.mean) ** 2, problem.variance, bias=2e-3 * problem.variance)


@pytest.mark.parametrize("strike", [20, 90, 130, 400])
def test_mertons_price_is_a_mixture_of_black_scholes_prices(strike):
    r, q, sigma, rate, k, spread, t = 0.03, 0.01, 0.3, 4.0, -0.1, 0.2, 2.0
    n = np.arange(80)
    forward = 100 * np.exp((r - q - rate * k) * t) * (1 + k) ** n
    width = np.sqrt(sigma**2 * t + n * spread**2)
    d = np.log(forward / strike) / width + width / 2
    calls = forward * stats.norm.cdf(d) - strike * stats.norm.cdf(d - width)
    problem = problems.merton(
        r=r, dividend=q, sigma=sigma, rate=rate, mean_jump=k, jump_sigma=spread, t1=t
    )
    expected = np.exp(-r * t) * stats.poisson(rate * t).pmf(n) @ calls
    assert problem.call_price(strike) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("unit", [100, 1e-6])
def test_prices_in_other_units(unit):
    dollars, other = problems.merton(), problems.merton(s0=100 * unit)
    ends = [solve(p, sj.robust_milstein(2**-6), 1000).ys for p in (dollars, other)]
    np.testing.assert_allclose(ends[1], unit * ends[0], rtol=1e-12)
    assert other.call_price(100 * unit) == pytest.approx(8.95420 * unit, rel=1e-6)


def test_a_state_of_the_wrong_size_is_reported(engine):
    problem = problems.merton(s0=140)  # above rho, so every path starts with the backstop
    with pytest.warns(sj.ProjectionWarning, match=r"(?s)scale=.*robust_milstein") as caught:
        solve(problem, sj.adaptive_milstein(2**-3), 3, engine=engine)
    assert len(caught) == 1 and "3 of 3 paths" in str(caught[0].message)


@pytest.mark.filterwarnings("error")
def test_scale_is_the_remedy_for_the_warning(assert_mean):
    problem = problems.merton()
    with pytest.warns(sj.ProjectionWarning):
        solve(problem, sj.adaptive_milstein(2**-6), 100)
    ends = solve(problem, sj.adaptive_milstein(2**-6, scale=100), 100_000).ys[:, -1]
    assert_mean(np.exp(-0.04) * np.maximum(ends - 100, 0), 8.95420, bias=0.01)


def test_cir_without_jumps(assert_mean):
    ends = solve(problems.cir_with_jumps(rate=0), sj.robust_milstein(2**-8), 100_000).ys[:, -1]
    assert_mean(ends, 0.058394, bias=4e-5)
    assert_mean((ends - 0.058394) ** 2, 0.007230, bias=3e-5)


@pytest.mark.parametrize("y0", [0.0, 0.09])
def test_cir_with_jumps(y0, assert_mean):
    problem = problems.cir_with_jumps(y0=y0, rate=3, mean_jump=0.05)
    ends = solve(problem, sj.robust_milstein(2**-8), 100_000).ys[:, -1]
    assert_mean(ends, problem.mean, bias=2**-8 * problem.mean)
    assert_mean((ends - problem.mean) ** 2, problem.variance, bias=2**-7 * problem.variance)


@pytest.mark.parametrize("problem", [problems.merton(rate=5), problems.kou(rate=5)])
def test_exact_prices_are_approached_with_order_one(problem):
    def error(h):
        sol = solve(problem, sj.robust_milstein(h), 300, saveat=sj.SaveAt(steps=True))
        return np.mean([abs(x.ys[-1] - problem.exact(x)) for x in sol.trajectories])

    assert np.log2(error(2**-5) / error(2**-10)) / 5 == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("y0", [1.0, -30.0])
def test_ginzburg_landau_is_approached_with_order_one(y0):
    p = problems.ginzburg_landau(y0=y0)
    solvers = [sj.robust_milstein(2.0**-k) for k in (8, 11, 15)]
    *coarse, fine = sj.solve_coupled(
        p.terms, solvers, 0, 1, y0, paths=30, rng=0, saveat=sj.SaveAt(t1=True, steps=True)
    )
    truth = [p.exact(x) for x in fine.trajectories]
    errors = [np.abs(sol.ys[:, -1] - truth).mean() for sol in coarse]
    assert errors[1] < 1e-3 and np.log2(errors[0] / errors[1]) / 3 > 0.8


@pytest.mark.parametrize(
    ("make", "name", "value"),
    [
        (problems.merton, "s0", 0),
        (problems.merton, "rate", -1),
        (problems.merton, "mean_jump", -1),
        (problems.kou, "eta_up", 1),
        (problems.kou, "p_up", 1.5),
        (problems.bates, "rho", -2),
        (problems.cir_with_jumps, "y0", -0.1),
        (problems.ginzburg_landau, "b", -1),
    ],
)
def test_bad_parameters_are_named(make, name, value):
    with pytest.raises(ValueError, match=f"{name} must"):
        make(**{name: value})
