"""Rates that vary, several jump terms, scheduled jumps and stops."""

import numpy as np
import pytest
from scipy import linalg, stats

import sdejump as sj

LEVEL = 1e-4  # of each test of fit
LONG = sj.robust_milstein(1.0)


def jumps(rate, marks=1.0):
    return sj.JumpTerm(lambda t, y, z, args: z, sj.CompoundPoisson(rate, marks))


def scheduled(*given, **options):
    return sj.JumpTerm(lambda t, y, z, args: z, sj.ScheduledJumps(*given, **options))


def ends(terms, solver, t1=1.0, y0=0.0, args=None, paths=100_000):
    """Compiled end states, whose first two are checked against the NumPy engine."""
    many, few = (
        sj.solve(terms, solver, 0, t1, y0, args, paths=n, rng=2, engine=engine).ys[:, -1]
        for n, engine in [(paths, "compiled"), (2, "numpy")]
    )
    np.testing.assert_allclose(many[:2], few, rtol=1e-9, atol=1e-12)
    return many


def assert_counts(counts, law):
    top = int(law.isf(1e-3))
    seen = np.bincount(np.minimum(counts, top).astype(int), minlength=top + 1)
    shares = np.append(law.pmf(np.arange(top)), law.sf(top - 1))
    assert seen[shares == 0].sum() == 0
    assert stats.chisquare(seen[shares > 0], len(counts) * shares[shares > 0]).pvalue > LEVEL


@pytest.mark.parametrize("solver", [LONG, sj.adaptive_milstein(1.0, scale=1e3)])
def test_birth_and_death_are_exact_at_any_step(solver):
    terms = jumps(10) + jumps(lambda t, y, args: y, -1)
    assert_counts(ends(terms, solver), stats.poisson(6.32121))


def test_a_rate_from_args_and_the_state():
    terms = jumps(lambda t, y, args: args["birth"] * y)
    assert_counts(ends(terms, LONG, y0=1, args={"birth": 1.5}), stats.geom(np.exp(-1.5)))


def test_a_rate_for_each_path(assert_mean):
    rates = np.repeat([0.0, 1.0, 30.0], 20_000)
    sol = sj.solve(jumps(lambda t, y, rate: rate), LONG, 0, 1, 0, sj.PerPath(rates), rng=0)
    assert_mean(sol.ys.reshape(3, -1).T, [0, 1, 30])


@pytest.mark.parametrize("rate", [0, lambda t, y, args: 0, lambda t, y, args: -1 * y])
def test_a_rate_of_zero_gives_no_jumps(rate, engine):
    sol = sj.solve(jumps(rate), LONG, 0, 5, 0.0, paths=20, engine=engine)
    assert not sol.ys.any() and not sol.stats["num_jumps"].any()


def test_a_rate_that_starts_at_zero(assert_mean):
    counts = ends(jumps(lambda t, y, args: 6 * t), sj.robust_milstein(2**-8))
    assert_mean(counts, 3, bias=3 * 2**-8)
    assert_mean((counts - 3) ** 2, 3, bias=3 * 2**-8)


def test_a_rate_that_switches_at_stops_is_exact():
    terms = jumps(lambda t, y, args: 200 if 0.5 <= t < 0.51 else 0)
    assert_counts(ends(terms, sj.robust_milstein(1.0, stops=[0.5, 0.51])), stats.poisson(2))


def test_a_rate_that_follows_the_diffusion(assert_mean):
    terms = sj.DiffusionTerm(lambda t, y, args: [[1], [0]]) + jumps(
        lambda t, y, args: y[0] ** 2, [0, 1]
    )
    counts = ends(terms, sj.robust_milstein(2**-7), y0=[0, 0])[:, 1]
    assert_mean(counts == 0, np.cosh(2**0.5) ** -0.5, bias=2**-8)  # E exp(-∫W²)


def test_a_hawkes_process(assert_mean):
    base, kick, decay, t1, h = 1.0, 1.5, 2.0, 3.0, 2**-7
    terms = sj.DriftTerm(lambda t, y, args: [decay * (base - y[0]), 0]) + jumps(
        lambda t, y, args: y[0], [kick, 1]
    )
    level, gap = decay * base / (decay - kick), decay - kick
    rate = level + (base - level) * np.exp(-gap * t1)
    count = level * t1 + (base - level) * -np.expm1(-gap * t1) / gap
    found = ends(terms, sj.robust_milstein(h), t1, [base, 0], paths=40_000)
    assert_mean(found, [rate, count], bias=h * np.array([rate, count]))


def test_regime_switching(assert_mean):
    leave, growth, sigma = np.array([1.0, 3.0]), np.array([0.3, -0.5]), np.array([0.1, 0.4])
    terms = (
        sj.DriftTerm(lambda t, y, args: [growth[int(y[1])] * y[0], 0])
        + sj.DiffusionTerm(lambda t, y, args: [[sigma[int(y[1])] * y[0]], [0]])
        + sj.JumpTerm(
            lambda t, y, z, args: [0, 1 - 2 * y[1]],
            sj.CompoundPoisson(lambda t, y, args: leave[int(y[1])]),
        )
    )
    price, regime = ends(terms, sj.robust_milstein(2**-7), y0=[1, 0]).T
    generator = leave[:, None] * np.array([[-1, 1], [1, -1]])
    assert_mean(regime, linalg.expm(generator)[0, 1])
    assert_mean(price, linalg.expm(generator + np.diag(growth))[0].sum(), bias=1e-3)
    squares = linalg.expm(generator + np.diag(2 * growth + sigma**2))[0].sum()
    assert_mean(price**2, squares, bias=2e-3)


def test_marks_that_depend_on_time_and_state(assert_mean):
    terms = jumps(2, lambda t, y, rng, args: rng.exponential(t * y))
    assert_mean(ends(terms, LONG, y0=1.0), np.e)


def test_terms_that_hold_one_measure_are_independent(assert_mean):
    measure = sj.CompoundPoisson(3)
    terms = sj.MultiTerm(*(sj.JumpTerm(lambda t, y, z, args, e=e: e, measure) for e in np.eye(2)))
    counts = ends(terms, LONG, y0=[0, 0]) - 3
    assert_mean(counts[:, :, None] * counts[:, None], 3 * np.eye(2))


def test_many_terms(assert_mean):
    rates = np.arange(1, 13) / 4
    terms = sj.MultiTerm(*(jumps(rate, e) for rate, e in zip(rates, np.eye(12), strict=True)))
    assert_mean(ends(terms, LONG, y0=np.zeros(12), paths=20_000), rates)


def test_an_exploding_rate_ends_at_max_steps(engine):
    terms = jumps(lambda t, y, args: (1 + y) ** 2)
    options = {"paths": 2, "rng": 0, "max_steps": 500, "throw": False, "engine": engine}
    sol = sj.solve(terms, sj.robust_milstein(0.1), 0, 20, 0.0, **options)
    assert (sol.result == sj.Result.MAX_STEPS).all()


@pytest.mark.parametrize("bad", [-1e-9, np.nan, np.inf])
def test_a_bad_rate_fails_its_path_alone(bad, engine):
    terms = jumps(0) + jumps(lambda t, y, args: np.where(y > 0, bad, 0.5))
    sol = sj.solve(terms, LONG, 0, 1, 0.0, paths=30, rng=0, throw=False, engine=engine)
    jumped = sj.solve(jumps(0) + jumps(0.5), LONG, 0, 1, 0.0, paths=30, rng=0).ys[:, -1] > 0
    assert 0 < jumped.sum() < 30 and (sol.ys[~jumped] == 0).all()
    np.testing.assert_array_equal(sol.result == sj.Result.BAD_RATE, jumped)
    with pytest.raises(sj.SolveError, match="rate of jump term 1"):
        sj.solve(terms, LONG, 0, 1, 0.0, paths=30, rng=0, engine=engine)


def test_doses_fire_at_their_times(engine):
    times, doses = np.array([0.7, 0.2, 1.0, 3.0, -1.0]), np.array([1.0, 2.0, 4.0, 8.0, 16.0])
    terms = sj.DriftTerm(lambda t, y, args: 1) + scheduled(times, values=doses)
    sol = sj.solve(terms, LONG, 0, 1, 0.0, saveat=sj.SaveAt(ts=[0.1, 0.2, 0.8, 1]), engine=engine)
    np.testing.assert_allclose(sol.ys, [0.1, 2.2, 3.8, 8])


def test_jumps_at_one_time_fire_in_order(engine):
    def digits(values):
        measure = sj.ScheduledJumps([0.5] * len(values), values=values)
        return sj.JumpTerm(lambda t, y, z, args: 9 * y + z, measure)

    assert sj.solve(digits([1, 2]) + digits([3]), LONG, 0, 1, 0, engine=engine).ys[-1] == 123


def test_chained_solves_fire_each_jump_once(engine):
    terms = scheduled([0.5, 1, 2], values=[[1, 0], [0, 2], [4, 4]])
    middle = sj.solve(terms, LONG, 0, 1, [0, 0], engine=engine).ys[-1]
    with pytest.warns(UserWarning, match="t0=1"):
        assert sj.solve(terms, LONG, 1, 2, middle, engine=engine).ys[-1].tolist() == [5, 6]


def test_a_jump_that_misses_the_end_by_rounding_gets_a_warning():
    with pytest.warns(UserWarning, match=r"0\.30000000000000004 does not fire.*t1=0\.3"):
        assert sj.solve(scheduled(0.1 * np.arange(1, 4)), LONG, 0, 0.3, 0).ys[-1] == 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("t0", "t1", "late"), [(0, 1, 1e-9), (1e9, 1e9 + 1, 1e-4)])
def test_a_jump_well_after_the_end_gets_none(t0, t1, late):
    assert sj.solve(scheduled([t1, t1 + late]), LONG, t0, t1, 0).ys[-1] == 1


def test_marks_given_for_values_get_a_hint():
    with pytest.raises(ValueError, match="pass values="):
        sj.solve(scheduled([0.25, 0.5], [2, 3]), LONG, 0, 1, 0)


def test_a_scheduled_jump_changes_a_rate_at_once():
    terms = scheduled([0.25], [8, 0]) + jumps(lambda t, y, args: y[0], [0, 1])
    assert_counts(ends(terms, LONG, y0=[0, 0])[:, 1], stats.poisson(6))


def test_scheduled_marks_are_independent(assert_mean):
    assert_mean(ends(scheduled(np.linspace(0.1, 1, 10), stats.norm()), LONG) ** 2, 10)


def test_an_empty_schedule(engine):
    for terms in (scheduled([]), scheduled([], values=[])):
        assert sj.solve(terms, LONG, 0, 1, 2.0, engine=engine).ys[-1] == 2


@pytest.mark.parametrize("inner", [sj.UniformGrid(0.3), sj.PathBounded(0.3), None])
def test_a_pulse_between_stops(inner, engine):
    stops = [0.51, 0.5, 7.0]
    solver = sj.robust_milstein(0.3, stops=stops)
    if inner:
        solver = sj.JumpAdaptedSolver(sj.Milstein(), sj.JumpTimeClamp(inner, stops))
    terms = sj.DriftTerm(lambda t, y, args: 100 * (0.5 <= t < 0.51)) + jumps(20, 0)
    sol = sj.solve(terms, solver, 0, 1, 0.0, paths=10, rng=0, engine=engine)
    np.testing.assert_allclose(sol.ys, 1, rtol=1e-13)


def test_a_rate_that_a_jump_makes_negative_is_reported_with_the_state_after_it(engine):
    deaths = jumps(lambda t, y, args: y, -3.0)
    with pytest.raises(sj.SolveError, match=r"y=-2\. \(BAD_RATE\)"):
        sj.solve(deaths, LONG, 0, 50, 1.0, rng=0, engine=engine)


@pytest.mark.parametrize("h", [0.1, 0.3])  # 3 * 0.1 > 0.3, and 3 * 0.3 < 0.9
def test_a_fixed_grid_meets_jumps_and_saves_that_it_misses_only_by_rounding(h, engine):
    times = [0.3, 0.6, 0.9]
    terms = jumps(30.0, [0, 1]) + scheduled(times, [1, 0])
    saveat = sj.SaveAt(ts=times)
    fixed, exact = (
        sj.solve(terms, solver, 0, 2, [0, 0], paths=3, rng=0, saveat=saveat, engine=engine).ys
        for solver in (sj.FixedGridSolver(sj.Euler(), h), LONG)
    )
    assert (fixed[..., 0] == [1, 2, 3]).all()
    np.testing.assert_array_equal(fixed, exact)


def test_a_rate_too_high_for_the_spacing_of_times_is_refused(engine):
    with pytest.raises(sj.SolveError, match="spacing of floating-point times"):
        sj.solve(jumps(1e7), LONG, 1e9, 1e9 + 1e-3, 0.0, engine=engine)


def test_a_path_that_waits_for_ever_fails_at_once(engine):
    class JumpToJump(sj.Solver):
        def next_time(self, sde, state):
            return state.next_jump

        def advance(self, sde, state, t_next, noise):
            return state.y

    deaths, never = jumps(lambda t, y, args: y, -1.0), sj.Event(lambda t, y, args: y + 1e9)
    with pytest.raises(sj.SolveError, match=r"y=0\. .* next node is at t=inf"):
        sj.solve(deaths, JumpToJump(), 0, np.inf, 3.0, event=never, max_steps=99, engine=engine)


def test_a_fallback_names_the_users_marks_and_not_the_measure_that_holds_them():
    with pytest.warns(sj.FallbackWarning, match=r"test_jump_rates\.py:\d+: the code draws"):
        sj.solve(jumps(1.0, lambda t, y, rng, args: stats.norm.rvs()), LONG, 0, 1, 0.0)
