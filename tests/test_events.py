"""First passage, against the laws of Brownian motion."""

import numpy as np
import pytest
import scipy.stats
from scipy.stats import norm

import sdejump as sj

NOISE = sj.DiffusionTerm(lambda t, y, args: 1.0)
RISE = sj.DriftTerm(lambda t, y, args: 1.0)


def at(level, direction=None):
    return sj.Event(lambda t, y, args: y - level, direction)


def kicks(times, values):
    return sj.JumpTerm(lambda t, y, z, args: z, sj.ScheduledJumps(times, values=values))


def assert_law(sample, cdf):
    """Kolmogorov and Smirnov's test, at about the level of four standard errors."""
    assert scipy.stats.kstest(sample, cdf).pvalue > 1e-4


def test_exit_from_an_interval(uniform, assert_mean):
    sol = sj.solve(
        RISE + NOISE, uniform(2**-6), 0, np.inf, 0.0, paths=100_000, rng=0, event=[at(1), at(-1)]
    )
    assert (sol.result == sj.Result.EVENT).all() and sol.ok.all()
    assert_mean(sol.event_index == 0, 0.88080)
    assert_mean(sol.event_times, 0.76159)
    assert np.array_equal(sol.ys[:, 0], np.where(sol.event_index == 0, 1.0, -1.0))


@pytest.mark.parametrize("cond_fn", [lambda t, y, args: abs(y) - 1, lambda t, y, args: 1 - y**2])
def test_one_function_for_both_ends(cond_fn, uniform, assert_mean):
    event = sj.Event(cond_fn)
    sol = sj.solve(RISE + NOISE, uniform(2**-6), 0, np.inf, 0.0, paths=50_000, rng=1, event=event)
    assert_mean(sol.event_times, 0.76159, bias=0.01)  # without the correction it is 0.08 late
    assert_mean(sol.ys[:, 0] > 0, 0.88080, bias=0.003)
    np.testing.assert_allclose(abs(sol.ys), 1, rtol=1e-14)


@pytest.mark.parametrize("h", [0.1, 50.0])
def test_the_passage_time_is_inverse_gaussian_at_any_step(h, uniform):
    terms = RISE + sj.DiffusionTerm(lambda t, y, args: 0.8)
    sol = sj.solve(terms, uniform(h), 0, np.inf, 0.0, paths=20_000, rng=2, event=at(1.5))
    shape = 1.5**2 / 0.8**2
    assert_law(sol.event_times, scipy.stats.invgauss(1.5 / shape, scale=shape).cdf)


def test_a_moving_barrier(uniform):
    event = sj.Event(lambda t, y, args: y - (1 - t))
    sol = sj.solve(NOISE, uniform(0.4), 0, np.inf, 0.0, paths=20_000, rng=3, event=event)
    assert_law(sol.event_times, scipy.stats.invgauss(1).cdf)
    np.testing.assert_allclose(sol.ys[:, 0], 1 - sol.event_times, atol=1e-14)


def test_paths_that_survive_have_the_killed_law(uniform, assert_mean):
    sol = sj.solve(NOISE, uniform(0.5), 0, 1, 0.0, paths=40_000, rng=4, event=at(0.7))
    alive = sol.result == sj.Result.SUCCESS
    assert_mean(alive, 2 * norm.cdf(0.7) - 1)
    assert np.isnan(sol.event_times[alive]).all() and (sol.event_index[alive] == -1).all()
    assert_law(
        sol.ys[alive, 0], lambda x: (norm.cdf(x) - norm.cdf(x - 1.4)) / (2 * norm.cdf(0.7) - 1)
    )


def test_saves_inside_a_step_agree_with_the_stop(uniform, assert_mean):
    ts = np.array([0.2, 0.5, 0.9])
    options = {"paths": 40_000, "rng": 5, "event": at(0.7)}
    sol = sj.solve(NOISE, uniform(1), 0, 1, 0.0, saveat=sj.SaveAt(ts=ts, t1=True), **options)
    ys, stopped = sol.ys[:, :3], sol.event_times[:, None] <= ts
    assert (ys[stopped] == 0.7).all() and (ys[~stopped] < 0.7).all()
    assert_mean(ys, 0)  # stopped Brownian motion is a martingale, and so is W² - t
    assert_mean(ys**2 - np.fmin(sol.event_times[:, None], ts), 0)
    plain = sj.solve(NOISE, uniform(1), 0, 1, 0.0, **options)
    assert np.array_equal(plain.ys[:, 0], sol.ys[:, -1])
    assert np.array_equal(plain.event_times, sol.event_times, equal_nan=True)


def test_leaving_a_disc(uniform, assert_mean):
    event = sj.Event(lambda t, y, args: np.linalg.norm(y) - 1)
    sol = sj.solve(NOISE, uniform(2**-7), 0, np.inf, [0.5, 0], paths=30_000, rng=6, event=event)
    np.testing.assert_allclose(np.linalg.norm(sol.ys[:, 0], axis=1), 1, rtol=1e-13)
    assert_mean(sol.event_times, (1 - 0.25) / 2, bias=2**-8)
    assert_mean(sol.ys[:, 0], [0.5, 0], bias=2**-8)


def test_the_other_entries_are_right_at_the_stop(uniform):
    terms = sj.DriftTerm(lambda t, y, args: [1, 0]) + sj.DiffusionTerm(
        lambda t, y, args: 1.0, correlation=[[1, 0.6], [0.6, 1]]
    )
    event = sj.Event(lambda t, y, args: y[0] - 1)
    sol = sj.solve(terms, uniform(3), 0, np.inf, [0, 0], paths=20_000, rng=7, event=event)
    time, other = sol.event_times, sol.ys[:, 0, 1]
    assert_law((other - 0.6 * (1 - time)) / (0.8 * np.sqrt(time)), norm.cdf)


@pytest.mark.parametrize("levels", [(1.05, 1.0), (1.0, 1.0)])
def test_a_barrier_behind_another_never_fires(levels, uniform):
    events = [at(level) for level in levels]
    sol = sj.solve(RISE + NOISE, uniform(0.5), 0, np.inf, 0.0, paths=20_000, rng=8, event=events)
    assert (sol.event_index == np.argmin(levels)).all()
    assert_law(sol.event_times, scipy.stats.invgauss(1).cdf)


def test_no_stop_lies_beyond_another_barrier(uniform, assert_mean):
    events = [sj.Event(lambda t, y, args, k=k: y[k] - 0.5) for k in (0, 1)]
    sol = sj.solve(NOISE, uniform(2**-4), 0, 1, [0, 0], paths=40_000, rng=9, event=events)
    assert sol.ys.max() == 0.5
    assert_mean(sol.result == sj.Result.SUCCESS, (2 * norm.cdf(0.5) - 1) ** 2)
    assert_mean(sol.event_index[sol.event_index >= 0], 0.5)


def test_a_barrier_at_zero_is_met_exactly(uniform):
    terms = sj.DriftTerm(lambda t, y, args: -1.0) + sj.DiffusionTerm(lambda t, y, args: 0.3 + y / 7)
    sol = sj.solve(terms, uniform(0.1), 0, np.inf, 0.5, paths=2000, rng=0, event=at(0))
    assert (sol.ys == 0).all()


@pytest.mark.parametrize(
    ("direction", "y0", "time"),
    [
        (None, 0.5, 7 * np.pi / 6),
        ("down", 0.5, 7 * np.pi / 6),
        ("up", 0.5, 11 * np.pi / 6),
        (None, 0.0, np.pi),  # a zero at t0 is no event
        ("up", 0.0, 2 * np.pi),
    ],
)
def test_direction(direction, y0, time, engine, uniform):
    wave, event = sj.DriftTerm(lambda t, y, args: np.cos(t + 0.005)), at(0, direction)
    sol = sj.solve(wave, uniform(0.01), 0, 10, y0, event=event, engine=engine)
    assert sol.result is sj.Result.EVENT and sol.event_index == 0
    assert sol.event_times == pytest.approx(time, abs=1e-4) and sol.ys[0] == 0


def test_the_earliest_event_in_a_step_wins(engine, uniform):
    events = [at(0.8), sj.Event(lambda t, y, args: t - 0.3), at(0.6), at(0.3)]
    sol = sj.solve(RISE, uniform(1), 0, 1, 0.0, event=events, engine=engine)
    assert sol.event_index == 1 and sol.event_times == pytest.approx(0.3, abs=1e-15)


def test_a_stop_at_a_time_leaves_the_law_alone(uniform):
    event = sj.Event(lambda t, y, args: t - 0.3)
    sol = sj.solve(NOISE, uniform(1), 0, 1, 0.0, paths=10_000, rng=10, event=event)
    assert_law(sol.ys[:, 0], norm(scale=np.sqrt(0.3)).cdf)


@pytest.mark.parametrize(
    ("direction", "time", "end"), [(None, 0.25, 3.0), ("up", 0.25, 3.0), ("down", 0.5, -2.0)]
)
def test_a_jump_across_keeps_its_overshoot(direction, time, end, engine, uniform):
    saveat = sj.SaveAt(ts=[0.1, 0.75], steps=True, fn=lambda t, y, args: [t, y])
    terms, event = kicks([0.25, 0.5, 0.6], [3, -5, 9]), at(1, direction)
    sol = sj.solve(terms, uniform(1), 0, 1, 0.0, event=event, saveat=saveat, engine=engine)
    assert sol.event_times == time
    assert sol.ys.tolist() == [[0.1, 0], [time, end]]
    assert sol.trajectories[0].ys[-1].tolist() == [time, end]


def test_a_count_stops_on_reaching_its_level(uniform):
    count = sj.JumpTerm(lambda t, y, z, args: 1, sj.CompoundPoisson(2.0))
    sol = sj.solve(count, uniform(10), 0, np.inf, 0.0, paths=10_000, rng=11, event=at(3))
    assert (sol.ys == 3).all()
    assert_law(sol.event_times, scipy.stats.gamma(3, scale=0.5).cdf)


def test_walds_identity_holds_with_noise_and_jumps(uniform, assert_mean):
    jumps = sj.JumpTerm(lambda t, y, z, args: z, sj.CompoundPoisson(2, scipy.stats.expon(0, 0.5)))
    sol = sj.solve(NOISE + jumps, uniform(0.5), 0, np.inf, 0.0, paths=50_000, rng=12, event=at(1))
    overshoot = sol.ys[:, 0] - 1
    assert_mean(sol.ys[:, 0] - sol.event_times, 0)
    assert overshoot.min() == 0
    assert_law(overshoot[overshoot > 0], scipy.stats.expon(0, 0.5).cdf)


def test_a_barrier_for_each_path(engine, uniform):
    event, levels = sj.Event(lambda t, y, args: y - args), sj.PerPath([0.25, 0.5, 2.0])
    sol = sj.solve(RISE, uniform(0.3), 0, 1, 0.0, levels, event=event, engine=engine)
    np.testing.assert_allclose(sol.event_times, [0.25, 0.5, np.nan])
    assert sol.result.tolist() == [sj.Result.EVENT, sj.Result.EVENT, sj.Result.SUCCESS]


def test_the_engines_agree(uniform):
    jumps = sj.JumpTerm(lambda t, y, z, args: z * y, sj.CompoundPoisson(3, norm(0, 0.3)))
    terms = sj.DiffusionTerm(lambda t, y, args: 0.5 * y) + jumps
    events = [
        sj.Event(lambda t, y, args: y @ y - 3 + t, "up"),
        sj.Event(lambda t, y, args: y[0] - 0.6),
        sj.Event(lambda t, y, args: y[0] - 0.59),
    ]
    options = {"paths": 40, "rng": 13, "event": events, "saveat": sj.SaveAt(ts=[0.1, 0.3, 1])}
    a, b = (
        sj.solve(terms, uniform(0.25), 0, 1, [1, 1], engine=engine, **options)
        for engine in ("compiled", "numpy")
    )
    assert np.array_equal(a.event_index, b.event_index) and {-1, 0, 1} <= set(a.event_index)
    np.testing.assert_allclose(a.event_times, b.event_times, rtol=1e-9)
    np.testing.assert_allclose(a.ys, b.ys, rtol=1e-9)


def test_a_barrier_that_cannot_be_traced(uniform, assert_mean):
    event = sj.Event(lambda t, y, args: float(repr(float(y))) - 0.7)
    sol = sj.solve(NOISE, uniform(1), 0, 1, 0.0, paths=400, rng=14, event=event, engine="numpy")
    assert_mean(sol.result == sj.Result.EVENT, 2 * norm.sf(0.7))
    assert sol.ys.max() == pytest.approx(0.7, abs=1e-12)


def test_a_function_that_jumps_at_the_barrier(engine, uniform):
    event = sj.Event(lambda t, y, args: np.where(y > 1, 1.0, -1.0))
    options = {"paths": 20, "rng": 15, "event": event, "engine": engine}
    sol = sj.solve(RISE + NOISE, uniform(0.25), 0, np.inf, 0.0, **options)
    np.testing.assert_allclose(sol.ys, 1, rtol=1e-12)


def test_an_event_that_never_comes_fails_the_path(engine, uniform):
    with pytest.raises(sj.SolveError, match="MAX_STEPS"):
        sj.solve(RISE, uniform(1), 0, np.inf, 0.0, event=at(-1), max_steps=50, engine=engine)


@pytest.mark.parametrize(
    ("cond_fn", "error", "message"),
    [
        (lambda t, y, args: y[0] > 1, TypeError, "truth value"),
        (lambda t, y, args: y - 1, ValueError, "one Event for each barrier"),
        (lambda t, y, args: np.sqrt(0.5 - y[0]) + 1, sj.SolveError, "cond_fn returned NaN"),
    ],
)
def test_bad_functions(cond_fn, error, message, engine, uniform):
    with pytest.raises(error, match=message):
        sj.solve(RISE, uniform(0.2), 0, 1, [0, 0], event=sj.Event(cond_fn), engine=engine)


def test_bad_arguments(uniform):
    with pytest.raises(ValueError, match="direction must be one of"):
        at(1, direction=1)
    with pytest.raises(TypeError, match="event must be"):
        sj.solve(RISE, uniform(1), 0, 1, 0.0, event=lambda t, y, args: y)
    with pytest.raises(ValueError, match="t1=inf needs an event"):
        sj.solve(RISE, uniform(1), 0, np.inf, 0.0, event=[])


WALL = sj.ReflectionTerm(lower=0)


@pytest.mark.parametrize("level", [0.0, 0.1])
def test_a_wall_behind_or_on_the_barrier_changes_nothing(level, uniform, assert_mean):
    ts, options = [0.2, 0.7, 1], {"paths": 40_000, "rng": 16, "event": at(level)}
    sol = sj.solve(NOISE + WALL, uniform(0.5), 0, 1, 0.7, saveat=sj.SaveAt(ts=ts), **options)
    assert_mean(sol.event_times[:, None] <= ts, 2 * norm.sf((0.7 - level) / np.sqrt(ts)))
    assert_mean(sol.ys, 0.7)
    assert sol.ys.min() == pytest.approx(level, abs=1e-15)


def test_a_drift_reaches_a_barrier_on_a_wall(engine, uniform):
    terms = RISE + sj.ReflectionTerm(upper=1)
    sol = sj.solve(terms, uniform(0.3), 0, 2, 0.0, event=[at(1.01), at(1)], engine=engine)
    assert (sol.event_times, sol.event_index, sol.ys[0]) == (pytest.approx(1), 1, 1)


def test_a_barrier_behind_a_wall_never_fires(uniform, assert_mean):
    events = [at(-0.01), at(1)]
    sol = sj.solve(NOISE + WALL, uniform(2**-5), 0, np.inf, 0.0, paths=20_000, rng=17, event=events)
    assert (sol.event_index == 1).all()
    assert_mean(sol.event_times, 1)  # |W| leaves [0, 1) when W leaves (-1, 1)


def test_a_stop_lies_on_the_barrier_and_inside_the_walls(uniform, assert_mean):
    event = sj.Event(lambda t, y, args: np.linalg.norm(y) - 1)
    options = {"paths": 20_000, "rng": 18, "event": event}
    sol = sj.solve(NOISE + WALL, uniform(2**-7), 0, np.inf, [0.1, 0.1], **options)
    np.testing.assert_allclose(np.linalg.norm(sol.ys[:, 0], axis=1), 1, rtol=1e-12)
    assert sol.ys.min() >= 0
    assert_mean(sol.event_times, 0.49, bias=2**-8)


@pytest.mark.parametrize(
    ("cond_fn", "h"),
    [
        (lambda t, y, args: y - (50 if t < 0.5 else 0.2), 0.25),
        (lambda t, y, args: y - (np.inf if t < 0.5 else 0.2), 1),
        (lambda t, y, args: y - 0.2 if t > 0.5 else -1, 0.25),
        (lambda t, y, args: y - 0.2 if t > 0.5 else -1, 0.3),
    ],
)
def test_a_barrier_that_leaps_across_the_path_leaves_the_state_alone(
    cond_fn, h, uniform, assert_mean
):
    sol = sj.solve(NOISE, uniform(h), 0, 1, 0.0, paths=40_000, rng=19, event=sj.Event(cond_fn))
    middle = norm(scale=0.5**0.5)
    assert np.nanmin(sol.event_times) == pytest.approx(0.5, abs=1e-15)
    assert_mean(sol.event_times < 0.5 + 1e-15, middle.sf(0.2))
    survival = middle.expect(lambda x: 2 * middle.cdf(0.2 - x) - 1, ub=0.2)
    assert_mean(sol.result == sj.Result.SUCCESS, survival)
    assert_mean(sol.ys, 0)


def test_a_barrier_watched_only_on_dates(engine, uniform):
    event = sj.Event(lambda t, y, args: y - 0.6 if t in (0.5, 0.75) else -1)
    sol = sj.solve(RISE, uniform(0.25), 0, 1, 0.0, event=event, engine=engine)
    assert (sol.event_times, sol.ys[0]) == (0.75, 0.75)


@pytest.mark.parametrize(
    ("cond_fn", "chance"),
    [
        (lambda t, y, args: (y - 1) ** 3, 2 * norm.sf(1)),
        (lambda t, y, args: (y - 1) ** 2 + 0.01, 0),
    ],
)
def test_a_level_that_bends_away_from_zero(cond_fn, chance, uniform, assert_mean):
    sol = sj.solve(NOISE, uniform(0.05), 0, 1, 0.0, paths=20_000, rng=20, event=sj.Event(cond_fn))
    assert_mean(sol.result == sj.Result.EVENT, chance)


@pytest.mark.parametrize("faint", [1e-8, 1e-2])
def test_faint_noise_is_not_stretched_to_meet_a_curved_barrier(faint, uniform, assert_mean):
    rise = sj.DriftTerm(lambda t, y, args: [1, 0])
    noise = sj.DiffusionTerm(lambda t, y, args: [[faint], [1]])
    event = sj.Event(lambda t, y, args: y[0] ** 2 - 0.55**2)
    given = (rise + noise, uniform(0.1), 0, 1, [0, 0])
    sol = sj.solve(*given, event=event, paths=5000, rng=0)
    assert_mean(sol.event_times, 0.55)  # both by optional stopping
    assert_mean(sol.ys[:, -1, 1], 0.0)
    plain = sj.solve(*given, event=event, paths=3, rng=0, engine="numpy")
    np.testing.assert_allclose(plain.ys, sol.ys[:3], atol=1e-6)
