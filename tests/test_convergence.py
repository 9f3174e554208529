"""`strong_convergence`: its errors and orders, its reference, and what it says when it cannot."""

import math

import numpy as np
import pytest
import scipy.integrate
import scipy.stats
from matplotlib.figure import Figure

import sdejump as sj

GROWTH = sj.DiffusionTerm(lambda t, y, args: 0.5 * y)
STEPS = 2.0 ** -np.arange(3, 7)


def on_grid(rule, **options):
    return lambda h: sj.JumpAdaptedSolver(rule, sj.UniformGrid(h), **options)


def study_of(terms, solvers, y0=1.0, t1=1.0, **options):
    options = {"steps": STEPS, "paths": 1000, "rng": 0, **options}
    return sj.strong_convergence(terms, solvers, 0, t1, y0, **options)


@pytest.fixture(scope="module")
def growth():
    solvers = {"Euler": on_grid(sj.Euler()), "Milstein": on_grid(sj.Milstein())}
    return study_of(GROWTH, solvers, paths=10_000)


@pytest.fixture(scope="module")
def blown_up():
    terms = sj.DriftTerm(lambda t, y, args: -(y**3)) + sj.DiffusionTerm(lambda t, y, args: 1.0)
    steps = [2.0**-7, 0.25, 2.0**-6, 2.0**-5]
    with pytest.warns(RuntimeWarning, match=r"'Euler'.*h = 0.25, paths failed"):
        return study_of(terms, {"Euler": on_grid(sj.Euler())}, 2.7, 4, steps=steps, paths=200)


@pytest.mark.parametrize(("name", "order"), [("Euler", 0.5), ("Milstein", 1)])
def test_errors_match_their_closed_form(growth, name, order):
    # Each step multiplies by a Hermite polynomial: the exact factor's series, cut short.
    s = 0.25 * STEPS
    kept = 1 + s + (s**2 / 2 if name == "Milstein" else 0)
    exact = np.sqrt(np.exp(0.25) - kept ** (1 / STEPS))
    low, high = growth.error_intervals[name].T
    # The interval's width is four standard errors; the reference may add 2%.
    assert np.all(np.abs(growth.errors[name] - exact) < high - low + 0.02 * exact)
    assert np.all((low < growth.errors[name]) & (growth.errors[name] < high) & (high < 1.2 * low))
    assert growth.order[name] == pytest.approx(order, abs=0.05)
    assert growth.order_interval[name][0] < growth.order[name] < growth.order_interval[name][1]
    assert np.array_equal(growth.mean_steps[name], 1 / STEPS)
    assert np.all(growth.seconds[name] > 0)


def test_the_intervals_have_the_width_of_the_sampling_error():
    solvers, steps = {"Euler": on_grid(sj.Euler())}, [0.25, 0.125]
    options = {"steps": steps, "paths": 300, "reference": on_grid(sj.Milstein())(2.0**-6)}
    studies = [study_of(GROWTH, solvers, rng=seed, **options) for seed in range(16)]
    spread = np.std([x.order["Euler"] for x in studies], ddof=1)
    width = np.mean([np.ptp(x.order_interval["Euler"]) for x in studies])
    assert width / 3.92 == pytest.approx(spread, rel=3 / np.sqrt(2 * 15))


@pytest.mark.parametrize("rate", [0, 5])
def test_order_one_needs_areas(rate):
    terms = (
        sj.DriftTerm(lambda t, y, args: -(y**3))
        + sj.DiffusionTerm(lambda t, y, args: np.array([1, y[0]]))
        + sj.JumpTerm(lambda t, y, z, a: z * y, sj.CompoundPoisson(rate, scipy.stats.norm(0, 0.1)))
    )
    solvers = {
        "with": on_grid(sj.Milstein()),
        "without": on_grid(sj.Milstein(), levy_area=sj.NoArea()),
    }
    steps = 2.0 ** -np.arange(4, 10)
    reference = on_grid(sj.Milstein(), levy_area=sj.MrongowiusRoessler(4))(2.0**-13)
    study = study_of(terms, solvers, [0.5, 0.7], steps=steps, paths=256, reference=reference)
    assert study.order == pytest.approx({"with": 1, "without": 0.5}, abs=0.1)


def test_the_default_reference_is_sharp_enough_for_order_three_halves():
    problem = sj.problems.ginzburg_landau()
    study = study_of(problem.terms, {"SRIW1": on_grid(sj.SRIW1())}, steps=STEPS / 2, paths=128)
    assert study.order["SRIW1"] == pytest.approx(1.5, abs=0.15)
    assert study.fitted["SRIW1"].all() and study.references["SRIW1"].main != sj.SRIW1()


def test_the_default_reference_shows_a_wrong_limit():
    class Stratonovich(sj.OneStepMap):
        strong_order = 1.0

        def step(self, sde, t, y, noise):
            return sj.Milstein().step(sde, t, y, noise) + noise.h * y / 8

    study = study_of(GROWTH, {"wrong": on_grid(Stratonovich())})
    assert abs(study.order["wrong"]) < 0.1
    assert study.errors["wrong"][-1] == pytest.approx(np.expm1(1 / 8) * np.exp(1 / 8), rel=0.1)


def test_the_default_reference_works_in_any_units():
    solvers = {"robust": sj.robust_milstein}
    plain = study_of(GROWTH, solvers)
    fast = sj.DiffusionTerm(lambda t, y, args: 0.5 * 2**10 * y)
    scaled = study_of(fast, solvers, 1e9, 2.0**-20, steps=STEPS * 2.0**-20)
    np.testing.assert_allclose(scaled.errors["robust"], 1e9 * plain.errors["robust"], rtol=1e-6)


def test_failed_paths_are_counted_and_never_dropped(blown_up):
    assert 0 < blown_up.failures["Euler"][1] < 200
    assert blown_up.errors["Euler"][1] == math.inf
    assert blown_up.fitted["Euler"].tolist() == [True, False, True, True]
    assert blown_up.order["Euler"] == pytest.approx(1, abs=0.15)
    row = next(line for line in str(blown_up).splitlines() if line.split()[:1] == ["0.25"])
    assert row.split()[1] == "inf" and row.endswith(f"{blown_up.failures['Euler'][1]}  not fitted")


def test_a_failing_reference_is_an_error():
    explosion = sj.DriftTerm(lambda t, y, args: y**3)
    with pytest.raises(sj.SolveError, match="This is the reference"):
        study_of(explosion, {"tamed": on_grid(sj.TamedMilstein())}, 2.0, paths=4)


def test_an_exact_solver_is_called_exact():
    study = study_of(sj.DiffusionTerm(lambda t, y, args: 2.0), {"Euler": on_grid(sj.Euler())})
    assert study.order["Euler"] == math.inf and "Euler: exact" in str(study)


def test_levels_on_the_same_mesh_give_no_order():
    terms = GROWTH + sj.JumpTerm(lambda t, y, z, args: 0 * y, sj.CompoundPoisson(200))
    with pytest.warns(RuntimeWarning, match="number of steps does not grow"):
        study = study_of(terms, {"robust": sj.robust_milstein}, paths=50)
    assert math.isnan(study.order["robust"]) and "order unknown" in str(study)


def test_a_seed_repeats_the_study_on_either_engine():
    options = {"steps": [0.5, 0.25], "paths": 6, "reference": sj.robust_milstein(2.0**-6)}
    solvers = {"Euler": on_grid(sj.Euler())}
    first = study_of(GROWTH, solvers, rng=None, **options)
    again = study_of(GROWTH, solvers, rng=first.seed, engine="numpy", **options)
    np.testing.assert_allclose(again.errors["Euler"], first.errors["Euler"])
    assert first.references == {"Euler": options["reference"]}


def test_a_function_that_cannot_compile_warns_once():
    terms = sj.DriftTerm(lambda t, y, args: -scipy.integrate.quad(lambda s: 1, 0, y)[0])
    with pytest.warns(sj.FallbackWarning) as caught:
        study = study_of(terms, {"Euler": on_grid(sj.Euler())}, steps=STEPS[:2], paths=2)
    assert len(caught) == 1
    exact = np.exp(-1) - (1 - STEPS[:2]) ** (1 / STEPS[:2])
    np.testing.assert_allclose(study.errors["Euler"], exact, rtol=0.1)


def test_the_table(growth):
    title, *tables = str(growth).split("\n\n")
    assert title == "Strong convergence on 10,000 paths"
    for name, table in zip(growth.errors, tables, strict=True):
        heading, _, *rows = table.splitlines()
        assert heading.startswith(f"{name}: order {growth.order[name]:.2f} (95% interval")
        shown = [[float(cell) for cell in row.split()[:2]] for row in rows]
        np.testing.assert_allclose(np.transpose(shown), [STEPS, growth.errors[name]], rtol=0.01)


def test_the_plot(growth, blown_up):
    by_step, by_time = growth.plot(Figure().subplots(1, 2))
    lines = {line.get_label().split(":")[0]: line.get_xydata() for line in by_step.lines}
    assert np.array_equal(lines["Euler"].T, [STEPS[::-1], growth.errors["Euler"][::-1]])
    for slope in (0.5, 1):
        run, rise = np.diff(np.log(lines[f"slope {slope}"]), axis=0)[0]
        assert rise / run == pytest.approx(slope)
    assert np.array_equal(by_time.lines[0].get_xdata(), growth.seconds["Euler"][::-1])
    line = blown_up.plot(Figure().subplots(1, 2))[0].lines[0]
    assert len(line.get_xdata()) == 3 and "with failed paths" in line.get_label()


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"steps": [0.1]}, ValueError, "steps must"),
        ({"steps": [0.1, 0.1]}, ValueError, "steps must"),
        ({"steps": [0.1, -0.1]}, ValueError, "steps must"),
        ({"paths": 1}, ValueError, "paths must"),
        ({"t1": 0}, ValueError, "t1 must"),
        ({"solvers": [sj.robust_milstein]}, TypeError, "solvers must"),
        ({"solvers": {"a": sj.robust_milstein(0.1)}}, TypeError, r"solvers\['a'\]"),
        ({"solvers": {"a": lambda h: sj.Euler()}}, TypeError, r"solvers\['a'\]\(0.125\)"),
        ({"reference": sj.robust_milstein}, TypeError, "reference"),
    ],
)
def test_bad_arguments(changes, error, message):
    with pytest.raises(error, match=message):
        study_of(GROWTH, **{"solvers": {"robust": sj.robust_milstein}, **changes})
