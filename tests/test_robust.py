"""`robust_milstein`: its order, its stability from any start, and its freedom from units."""

import math
import warnings

import numpy as np
import pytest
from scipy import integrate

import sdejump as sj

problems = sj.problems
SYSTEMS = [problems.paper_diagonal, problems.paper_commutative, problems.paper_noncommutative]


def drift(f):
    return sj.DriftTerm(lambda t, y, args: f(y))


def duffing(y):
    return np.array([y[1], y[0] - y[0] ** 3 - 0.5 * y[1]])


def van_der_pol(y):
    return np.array([y[1], 5 * (1 - y[0] ** 2) * y[1] - y[0]])


def lorenz(y):
    return np.array([10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]])


def energy(y):
    return y[..., 0] ** 4 / 4 + y[..., 1] ** 2 / 2


DUFFING = drift(duffing) + sj.DiffusionTerm(lambda t, y, args: [[0], [0.3 * y[0]]])


@pytest.mark.parametrize(
    "problem",
    [
        problems.paper_additive(),
        problems.paper_multiplicative(),
        *(make() for make in SYSTEMS),
        problems.Problem(terms=DUFFING, y0=[0.1, 2.0]),
    ],
)
def test_strong_order_one(problem):
    steps, solvers = 2.0 ** -np.arange(5, 9), {"robust": sj.robust_milstein}
    study = sj.strong_convergence(
        problem.terms, solvers, 0, 1, problem.y0, steps=steps, paths=200, rng=0
    )
    assert study.order["robust"] == pytest.approx(1, abs=0.1)
    assert np.all(study.mean_steps["robust"] < 1 / steps + 3)


@pytest.mark.parametrize("make", SYSTEMS)
@pytest.mark.parametrize("y0", [(7, 9), (700, 900)])
def test_no_path_is_lost_from_a_large_start(make, y0):
    for h in (2**-1, 2**-7):
        sol = sj.solve(make().terms, sj.robust_milstein(h), 0, 1, y0, paths=5000, rng=0)
        assert np.abs(sol.ys).max() < 3


def test_a_large_start_is_forgotten_at_the_right_speed(assert_mean):
    # An equation that keeps its exact solution, however far out it starts.
    terms = drift(lambda y: -3 * y**3) + sj.DiffusionTerm(lambda t, y, args: 0.2 * y)
    sol = sj.solve(terms, sj.robust_milstein(2**-10), 0, 0.5, [700, -900], paths=20_000, rng=0)
    inverse_square = 6 * np.expm1(0.12 * 0.5) / 0.12  # E X⁻² solves a linear equation
    assert_mean(sol.ys[:, -1] ** -2.0, inverse_square, bias=0.01 * inverse_square)


@pytest.mark.filterwarnings("ignore:.*spread is too large")  # a few paths, in their first steps
@pytest.mark.parametrize("y0", [1e6, 1e40])
def test_superlinear_noise_from_a_large_start(y0, assert_mean):
    terms = drift(lambda y: 2.5 * y * (1 - abs(y))) + sj.DiffusionTerm(
        lambda t, y, args: abs(y) ** 1.5
    )
    sol = sj.solve(terms, sj.robust_milstein(2**-8), 0, 1, y0, paths=20_000, rng=0)
    assert_mean(1 / sol.ys, 1.4 * -np.expm1(-2.5), bias=0.01)  # 1/X is a CIR process


@pytest.mark.parametrize(
    ("f", "y0", "end"),
    [
        (lambda y: -(y**3), 1e100, 0.5**0.5),
        (lambda y: -(y**5), -1e50, -(0.25**0.25)),
        (lambda y: -2 * y**2, 1e150, 0.5),
        (lambda y: -4 * abs(y) ** 1.5, 1e100, 0.25),
        (lambda y: -np.sinh(y), 600.0, 2 * np.arctanh(np.exp(-1))),
        (lambda y: 1e5 * y * (1 - y), 1e-9, 1.0),  # one backward Euler step would settle on 0
        (lambda y: 1e12 - y**3, 0.0, 1e4),  # these two start where the drift is flat
        (lambda y: 1e9 - np.exp(y), -50.0, np.log(1e9)),
    ],
)
def test_stiff_scalar_drifts(f, y0, end):
    sol = sj.solve(drift(f), sj.robust_milstein(2**-10), 0, 1, y0)
    assert sol.ys[-1] == pytest.approx(end, rel=0.02 if abs(end) < 1 else 1e-9)


@pytest.mark.parametrize(
    ("f", "y0", "t1", "h", "tolerance"),
    [
        (duffing, [10, 0], 2, 2**-9, 2e-3),
        (van_der_pol, [0, 1e4], 5, 2**-6, 1e-2),
        (lorenz, [100, 100, 100], 0.5, 2**-11, 2e-2),
        (lambda y: np.array([y[1], -400 * y[0] - y[1]]), [1, 0], 2, 2**-8, 2e-3),
    ],
)
def test_oscillators_follow_their_true_paths(f, y0, t1, h, tolerance):
    truth = integrate.solve_ivp(lambda t, y: f(y), (0, t1), y0, "LSODA", rtol=1e-9).y[:, -1]
    end = sj.solve(drift(f), sj.robust_milstein(h), 0, t1, y0).ys[-1]
    assert np.linalg.norm(end - truth) < tolerance * np.linalg.norm(truth)


@pytest.mark.parametrize("y0", [(10, 0), (1e3, 0), (0, 1e6), (1e30, 0), (0, -1e12)])
@pytest.mark.parametrize("h", [2**-2, 2**-7])
def test_a_damped_quartic_well_loses_energy(y0, h):
    sol = sj.solve(DUFFING, sj.robust_milstein(h), 0, 5, y0, paths=8, rng=0)
    # The true share that is left is about exp(-10/3) = 0.036.
    assert np.all(energy(sol.ys) < 0.06 * energy(np.array(y0, float)))


def test_stiff_reactions():
    def robertson(y):
        slow, fast = 1e4 * y[1] * y[2] - 0.04 * y[0], 3e7 * y[1] ** 2
        return np.array([slow, -slow - fast, fast])

    truth = integrate.solve_ivp(
        lambda t, y: robertson(y), (0, 40), [1, 0, 0], "Radau", rtol=1e-8, atol=1e-12
    )
    end = sj.solve(drift(robertson), sj.robust_milstein(1.0), 0, 40, [1, 0, 0]).ys[-1]
    np.testing.assert_allclose(end, truth.y[:, -1], rtol=1e-3)


@pytest.mark.parametrize("power", [1 / 3, 0.5, 0.7])
def test_a_drift_that_reaches_rest_in_finite_time(power):
    terms = drift(lambda y: -np.sign(y) * abs(y) ** power)
    assert abs(sj.solve(terms, sj.robust_milstein(2**-6), 0, 4, 1.0).ys[-1]) < 1e-7


@pytest.mark.parametrize("push", [0, 1])
def test_a_root_that_drains_onto_a_wall(push):
    terms = drift(lambda y: -push - np.sqrt(y)) + sj.ReflectionTerm(lower=0)
    assert 0 <= sj.solve(terms, sj.robust_milstein(2**-6), 0, 3, 1.0).ys[-1] < 1e-7


def test_only_an_exception_on_the_path_is_passed_on(engine):
    solver = sj.robust_milstein(1.0)
    sol = sj.solve(drift(lambda y: 1e9 - math.exp(y)), solver, 0, 0.1, -50.0, engine=engine)
    assert sol.ys[-1] == pytest.approx(np.log(1e9))  # trial points overflow, and the path does not

    def growth(y):
        if y > 2:
            raise KeyError("too large")
        return 1e6 * y

    with pytest.raises(KeyError, match="too large"):
        sj.solve(drift(growth), solver, 0, 1, 1.0, engine=engine)


def test_a_true_explosion_is_reported():
    sol = sj.solve(drift(lambda y: y**2), sj.robust_milstein(0.01), 0, 2, 1.0, throw=False)
    assert not sol.ok and np.isnan(sol.ys).all()


def in_units(terms, unit):
    """The equation of ``unit * y``."""
    f, g, *jumps = terms.parts()

    def diffusion(t, y, args):
        return (np.asarray(g.g(t, y / unit, args)).T * unit).T

    return sj.MultiTerm(
        sj.DriftTerm(lambda t, y, args: unit * f.f(t, y / unit, args)),
        sj.DiffusionTerm(diffusion, correlation=g.correlation),
        *(
            sj.JumpTerm(lambda t, y, z, args, x=x: unit * x.gamma(t, y / unit, z, args), x.measure)
            for x in jumps
        ),
    )


CRITICAL = drift(lambda y: np.array([y[1], -y[0] - 2 * y[1]])) + sj.DiffusionTerm(
    lambda t, y, args: [0, 1]
)


@pytest.mark.parametrize(
    ("terms", "y0"),
    [
        (problems.bates(xi=0.6).terms, (80, 0.04)),
        (problems.paper_noncommutative().terms, (700, 900)),
        (DUFFING, (0, 1e5)),
        (CRITICAL, (1, 0)),
    ],
)
def test_units_and_engines_change_no_path(terms, y0):
    def solve(unit, paths, engine):
        unit = np.array(unit)
        scaled, solver = in_units(terms, unit), sj.robust_milstein(2**-4)
        sol = sj.solve(scaled, solver, 0, 0.25, unit * y0, paths=paths, rng=0, engine=engine)
        return sol.ys / unit, sol.stats["num_steps"]

    ys, steps = solve((1.0, 1.0), 50, "compiled")
    for unit, paths, engine in [((3e7, -7e-9), 50, "compiled"), ((1e-5, 13.0), 1, "numpy")]:
        others, counts = solve(unit, paths, engine)
        np.testing.assert_allclose(others, ys[:paths], rtol=1e-6)
        np.testing.assert_array_equal(counts, steps[:paths])


def test_the_step_is_safety_over_the_rate(engine):
    terms = drift(lambda y: -41 * y) + sj.DiffusionTerm(lambda t, y, args: 3 * y)
    solver = sj.JumpAdaptedSolver(sj.Milstein(), sj.StabilityLimited(0.1, safety=0.5))
    sol = sj.solve(terms, solver, 0, 0.1, 1.0, saveat=sj.SaveAt(steps=True), engine=engine)
    np.testing.assert_allclose(np.diff(sol.trajectories[0].ts), 0.5 / (41 + 3**2))


def test_looking_ahead_beyond_a_wall_fails_no_path(engine):
    def f(t, y, args):
        if y[0] < 0:
            raise ValueError("beyond the wall")
        return np.array([y[1], -(y[0] ** 3) - y[0] - 1])

    terms = sj.DriftTerm(f) + sj.ReflectionTerm(lower=[0, -np.inf])
    sol = sj.solve(terms, sj.robust_milstein(0.1), 0, 2, [0.1, -3], engine=engine)
    assert sol.ok and sol.ys[-1, 0] >= 0


@pytest.mark.parametrize("noisy", [0, 1])
def test_noise_on_an_entry_too_fast_for_the_shortest_step_gets_a_warning(noisy, engine):
    terms = sj.DriftTerm(lambda t, y, args: -np.array([1, 1e6]) * y) + sj.DiffusionTerm(
        lambda t, y, args: np.eye(2)[noisy]
    )
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        sj.solve(terms, sj.robust_milstein(0.1), 0, 0.01, [1, 1], paths=2, rng=0, engine=engine)
    assert ["spread is too large" in str(x.message) for x in given] == [True] * noisy
