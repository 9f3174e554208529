"""Multilevel Monte Carlo: its true error, what must not fool it, and what it reports."""

import math
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import attrs
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import sdejump as sj
from sdejump._studies import multilevel_ladder

PAPER = sj.problems.paper_multiplicative().terms
NOISE = sj.DiffusionTerm(lambda t, y, args: 1.0)


def drift(f):
    return sj.DriftTerm(lambda t, y, args: f(t, y))


def noise(g):
    return sj.DiffusionTerm(lambda t, y, args: g(y))


def jumps(size, rate):
    return sj.JumpTerm(lambda t, y, z, args: size, sj.CompoundPoisson(rate))


def square(t, y, args):
    return y**2


def euler(h):
    return sj.JumpAdaptedSolver(sj.Euler(), sj.UniformGrid(h))


def run(terms, solver_at=sj.robust_milstein, *, t1=1, y0=0.0, rng=0, workers=1, **options):
    return sj.multilevel(terms, solver_at, 0, t1, y0, rng=rng, workers=workers, **options)


class LaterPaths:
    """A job whose paths are numbered from `offset`."""

    def __init__(self, job, offset):
        self.job, self.offset = job, offset

    def __getattr__(self, name):
        return getattr(self.job, name)

    def run(self, batch, monitor):
        paths = range(batch.paths.start + self.offset, batch.paths.stop + self.offset)
        return self.job.run(batch._replace(paths=paths), monitor)


@pytest.fixture
def many_runs(monkeypatch):
    """``many_runs(seeds, ...)`` runs one problem with each seed.

    Tracing would take most of the time, so each level is traced once, and its seed picks a
    far-off range of that job's paths. benchmarks/multilevel.py does without this.
    """
    make_plan, plans = multilevel_ladder.make_plan, {}

    def traced_once(request, solvers, *, rng, **options):
        if (key := repr(solvers)) not in plans:
            plans[key] = make_plan(request, solvers, rng=0, **options)
        return plans[key]._replace(job=LaterPaths(plans[key].job, rng % 2**62))

    monkeypatch.setattr(multilevel_ladder, "make_plan", traced_once)
    return lambda seeds, *args, **options: [run(*args, rng=k, **options) for k in range(seeds)]


def true_error(results, truth):
    assert all(result.converged for result in results)
    return math.sqrt(np.mean([(result.mean - truth) ** 2 for result in results]))


def assert_on_target(results, truth, rmse):
    """The sum of n squared errors is at most rmse² χ²(n); this is its 99.99% point."""
    n = len(results)
    assert true_error(results, truth) < rmse * math.sqrt(stats.chi2.isf(1e-4, n) / n)


@pytest.mark.parametrize(
    ("problem", "solver_at", "fn", "truth", "rmse"),
    [
        (
            sj.problems.merton(),
            sj.robust_milstein,
            lambda t, y, args: math.exp(-0.04) * max(y - 100, 0),
            8.95420,
            0.04,
        ),
        (sj.problems.paper_multiplicative(), sj.adaptive_milstein, square, 0.30976, 4e-4),
    ],
    ids=["Merton", "paper"],
)
def test_true_error_over_a_hundred_seeds(problem, solver_at, fn, truth, rmse, many_runs):
    p = problem
    results = many_runs(100, p.terms, solver_at, t1=p.t1, y0=p.y0, fn=fn, rmse=rmse)
    assert 0.6 * rmse < true_error(results, truth) <= 1.2 * rmse  # far less would waste paths
    assert abs(np.mean([x.levels[0].mean for x in results]) - truth) > 2 * rmse
    # The levels are independent, so stderr is the true spread (here known to 7%).
    scores = [(x.mean - truth) / x.stderr for x in results]
    assert np.std(scores) == pytest.approx(1, abs=0.28)


STIFF = drift(lambda t, y: -50 * y) + noise(lambda y: 10.0)
TRAPS = {
    # Every h_max from 1/2 to 1/200 gives one mesh, and a variance near 1.14.
    "a stability limit sets the mesh": (STIFF, 1.0, {"fn": square, "rmse": 0.025}),
    "long steps are unstable": (STIFF, 1.0, {"solver_at": euler, "fn": square, "rmse": 0.025}),
    "long steps overflow": (
        drift(lambda t, y: -(y**3)) + NOISE,
        0.47799,
        {"solver_at": euler, "t1": 10, "y0": 10.0, "fn": square, "rmse": 0.01},
    ),
    # Steps between these jumps give about 47.
    "idle jumps set the mesh": (
        drift(lambda t, y: 4 * y) + jumps(0.0, 100),
        math.exp(4),
        {"y0": 1.0, "rmse": 0.5},
    ),
    "frequent jumps": (
        sj.problems.paper_multiplicative(rate=250).terms,
        0.18803,
        {"y0": 0.5, "fn": square, "rmse": 4e-3},
    ),
    "halved grids meet a force at one phase": (
        drift(lambda t, y: np.cos(2 * np.pi * t)) + NOISE,
        0.0,
        {"solver_at": euler, "t1": 8, "rmse": 0.05},
    ),
    "halved grids meet a rate at one phase": (
        jumps(1.0, lambda t, y, args: 0.01 + 5 * np.sin(16 * np.pi * t) ** 2),
        2.51,
        {"solver_at": euler, "rmse": 0.03, "h0": 1},
    ),
    "halved grids miss a pulse": (
        drift(lambda t, y: 50.0 * (0.3 < t < 0.32)) + NOISE,
        1.0,
        {"solver_at": euler, "rmse": 0.05},
    ),
    "a rare jump carries the mean": (
        NOISE + jumps(1000.0, 2e-4),
        0.2,
        {"solver_at": euler, "rmse": 0.03},
    ),
    "fn is seldom nonzero": (
        NOISE,
        stats.norm.sf(3.5),
        {"solver_at": euler, "fn": lambda t, y, args: y > 3.5, "rmse": 4e-5},
    ),
}


@pytest.mark.parametrize("trap", TRAPS)
def test_levels_that_agree_by_accident_do_not_fool_it(trap, many_runs):
    terms, truth, options = TRAPS[trap]
    results = many_runs(3, terms, **options)
    assert_on_target(results, truth, options["rmse"])
    for result in results:
        steps = np.array([level.mean_steps for level in result.levels])
        assert (steps[1:] > 1.4 * steps[:-1]).all()  # 1.5, less the noise between levels


def test_a_given_h0_is_kept_and_idle_halvings_are_skipped():
    result = run(STIFF, fn=square, rmse=0.03, h0=0.25)
    assert_on_target([result], 1.0, 0.03)
    assert result.levels[0].h == 0.25
    assert result.levels[1].h < 1 / 200


def test_a_limit_that_binds_only_briefly_is_not_overlooked():
    # Levels are finer outside the burst, but all take the limit's steps within it.
    def rate(t):
        return 400.0 if t >= 0.97 else 0.0

    terms = drift(lambda t, y: -rate(t) * y) + sj.DiffusionTerm(
        lambda t, y, args: np.sqrt(2 * rate(t))
    )
    result = run(terms, lambda h: sj.robust_milstein(h, stops=[0.97]), fn=square, rmse=0.025)
    assert_on_target([result], 1.0, 0.025)


def test_a_rate_that_follows_the_state_is_unbiased(many_runs):
    # A Hawkes process's intensity, whose mean follows m' = 2 - m.
    terms = drift(lambda t, y: 2 * (1 - y)) + jumps(1.0, lambda t, y, args: y)
    results, truth = many_runs(30, terms, euler, y0=5.0, rmse=0.02), 2 + 3 / math.e
    assert_on_target(results, truth, 0.02)
    assert abs(np.mean([x.mean for x in results]) - truth) < 0.02 * (0.5 + 4 / math.sqrt(30))
    # Rare pairs in which only one path jumps carry the variance. A level must look for them.
    for result in results:
        for coarse, fine in zip(result.levels[1:], result.levels[2:], strict=False):
            assert fine.variance > coarse.variance / 12 or fine.paths >= min(coarse.paths, 500)


def test_each_level_is_the_difference_of_two_plain_estimates():
    terms = noise(lambda y: [0.8 * y[0], 0]) + jumps([0, 1], lambda t, y, args: 3 * y[0] ** 2)
    options = {"y0": [1.0, 0.0], "fn": lambda t, y, args: y[1]}
    first, *rest = run(terms, euler, rmse=0.02, h0=0.5, **options).levels[:3]
    plain = [
        sj.estimate(terms, euler(x.h), 0, 1, **options, paths=400_000, rng=k + 1)
        for k, x in enumerate((first, *rest))
    ]
    assert first.variance == pytest.approx(plain[0].variance, rel=0.1)
    for level, coarse, fine in zip(rest, plain, plain[1:], strict=False):
        stderr = math.sqrt(level.variance / level.paths + coarse.stderr**2 + fine.stderr**2)
        assert abs(level.mean - (fine.mean - coarse.mean)) < 4 * stderr < abs(level.mean)


def test_cost_grows_as_the_inverse_square_of_the_target():
    options = {"y0": 0.5, "fn": square, "h0": 0.25}
    loose, tight = (run(PAPER, sj.adaptive_milstein, rmse=x, **options) for x in (4e-4, 1e-4))
    assert math.log(tight.num_steps / loose.num_steps, 4) == pytest.approx(2, abs=0.25)
    variances = [level.variance for level in tight.levels[1:]]
    np.testing.assert_allclose(np.log2(np.divide(variances[:-1], variances[1:])), 2, atol=0.5)


def test_every_entry_of_an_array_meets_the_target():
    terms = sj.DriftTerm(lambda t, y, args: args["growth"] * y) + noise(lambda y: 0.3 * y)
    y0 = np.array([[1.0, 2.0], [3.0, 0.1]])
    result = run(terms, euler, y0=y0, args={"growth": 0.5}, rmse=0.01)
    assert result.converged
    assert result.stderr.shape == result.bias.shape == result.levels[1].variance.shape == (2, 2)
    assert np.hypot(result.stderr, result.bias).max() <= 0.01
    np.testing.assert_allclose(result.mean, y0 * math.exp(0.5), atol=0.04)


def test_without_noise_or_without_time():
    decay = run(drift(lambda t, y: -y), euler, y0=1.0, rmse=1e-3)
    assert decay.converged and decay.stderr == 0
    assert abs(decay.mean - 1 / math.e) == pytest.approx(decay.bias, rel=0.2)
    assert decay.bias < 1e-3
    still = run(NOISE, t1=0, y0=3.0, fn=square, rmse=1e-3)
    assert (still.mean, still.stderr, still.bias, still.converged) == (9, 0, 0, True)


def missed(reason, *args, **options):
    with pytest.warns(RuntimeWarning, match=f"did not reach rmse=.*{reason}") as caught:
        result = run(*args, **options)
    assert [x.filename for x in caught] == [__file__]
    assert not result.converged and "NOT reached" in repr(result)
    return result


def test_a_target_beyond_max_work_is_reported_with_an_honest_error():
    options = {"y0": 0.5, "fn": square, "rmse": 1e-6, "max_work": 3e6}
    result = missed(r"steps or more, but max_work=3e\+06", PAPER, sj.adaptive_milstein, **options)
    assert result.num_steps < 1.1 * 3e6
    assert abs(result.mean - 0.30976) < 4 * result.stderr + result.bias < 3e-3


def test_a_hopeless_target_is_given_up_early():
    result = missed("Raise max_work", PAPER, sj.adaptive_milstein, y0=0.5, rmse=1e-9)
    assert result.num_steps < 1e9


def test_a_bias_that_max_steps_forbids_removing_is_reported():
    result = missed("max_steps", drift(lambda t, y: -y), euler, y0=1.0, rmse=1e-4, max_steps=100)
    assert result.bias == pytest.approx(1 / math.e - result.mean, rel=0.2)


def test_a_fn_that_never_varied_is_not_called_exact():
    missed("fn was 0 on all", NOISE, fn=lambda t, y, args: y > 9, rmse=1e-3, max_work=1e5)


def test_a_failed_path_is_never_left_out():
    with pytest.raises(sj.SolveError, match="fn returned nan"):
        run(NOISE, y0=3.5, fn=lambda t, y, args: np.sqrt(y), rmse=1e-3, h0=1)
    with pytest.raises(sj.SolveError, match="NONFINITE") as failure:
        run(drift(lambda t, y: -(y**3)) + NOISE, euler, t1=10, y0=10.0, rmse=0.01, h0=1)
    assert "smaller h0" in failure.value.__notes__[-1]


def test_a_projection_is_reported_only_if_the_finest_level_has_it():
    def projected(h):
        return sj.JumpAdaptedSolver(sj.ProjectedMilstein(), sj.UniformGrid(h))

    terms = drift(lambda t, y: -y) + noise(lambda y: 0.1)
    with warnings.catch_warnings(action="error"):
        assert_on_target([run(terms, projected, y0=1.5, rmse=0.01, h0=1)], 1.5 / math.e, 0.01)
    with pytest.warns(sj.ProjectionWarning), warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=RuntimeWarning)
        run(terms, projected, y0=1000.0, rmse=1, max_work=1e5)


def small_run(**options):
    return run(PAPER, euler, **{"y0": 0.5, "fn": square, "rmse": 2e-3, **options})


@pytest.fixture(scope="module")
def small():
    return small_run(rng=7)


def numbers(result):
    return [result.mean, result.bias, result.num_steps, *map(attrs.astuple, result.levels)]


def test_the_bits_depend_on_the_seed_alone(small):
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(1, spawn) as processes:
        for options in ({"workers": 2}, {"executor": threads}, {"executor": processes}):
            assert numbers(small_run(rng=small.seed, **options)) == numbers(small)
    assert small_run(rng=8).mean != small.mean


def test_the_engines_agree():
    terms = drift(lambda t, y: -0.2 * y) + NOISE
    a, b = (run(terms, euler, rmse=0.2, h0=1, engine=x) for x in ("compiled", "numpy"))
    assert (a.engine, b.engine) == ("compiled", "numpy")
    assert b.mean == pytest.approx(a.mean, abs=1e-12)


def test_progress_is_one_bar(capsys):
    small_run(progress=True)
    assert capsys.readouterr().err.count("\n") == 1
    small_run()
    assert capsys.readouterr().err == ""


def test_the_levels_add_up_and_are_printed(small):
    levels, lines = small.levels, repr(small).splitlines()
    assert small.mean == pytest.approx(sum(x.mean for x in levels))
    assert small.stderr**2 == pytest.approx(sum(x.variance / x.paths for x in levels))
    assert small.num_steps > sum(x.cost * x.paths for x in levels)
    assert levels[2].cost == pytest.approx(levels[1].mean_steps + levels[2].mean_steps, rel=0.05)
    assert "target reached" in lines[0]
    assert [line.split()[2] for line in lines[2:]] == [f"{x.paths:,}" for x in levels]


def test_the_plot_shows_every_level(small):
    axes = Figure().subplots(2, 2)
    assert small.plot(axes) is axes
    first, rest = axes[0, 1].lines
    assert [*first.get_ydata(), *rest.get_ydata()] == [x.variance for x in small.levels]
    assert [*first.get_xdata(), *rest.get_xdata()] == [x.h for x in small.levels]
    with pytest.raises(ValueError, match="ax must be four axes"):
        small.plot(axes[0])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"rmse": 0}, ValueError, "rmse=0"),
        ({"rmse": math.nan}, ValueError, "rmse must be finite"),
        ({"rmse": "tight"}, TypeError, "rmse"),
        ({"h0": -1}, ValueError, "h0=-1"),
        ({"max_work": 0}, ValueError, "max_work=0"),
        ({"fn": 3}, TypeError, "fn"),
        ({"solver_at": sj.robust_milstein(0.1)}, TypeError, "solver_at"),
        ({"solver_at": lambda h: sj.Euler()}, TypeError, r"solver_at\(1\)"),
        ({"solver_at": lambda h: euler(0.5)}, ValueError, "steps shrink with h"),
        ({"y0": sj.PerPath([1.0, 2.0])}, TypeError, "PerPath"),
        ({"args": {"k": sj.PerPath([1.0, 2.0])}}, TypeError, "PerPath"),
        ({"t1": -1}, ValueError, "t1"),
        ({"t1": math.inf}, ValueError, "t1"),
        ({"engine": "gpu"}, ValueError, "engine"),
        ({"executor": 3}, TypeError, "executor"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        run(NOISE, **{"rmse": 0.1, **options})
