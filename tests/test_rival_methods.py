"""Tamed, split-step and projected maps, the fixed grid and the drift-bounded controller."""

import numpy as np
import pytest
import scipy.optimize

import sdejump as sj

CUBIC = sj.DriftTerm(lambda t, y, args: y - 3 * y**3)
SQUARE = sj.DiffusionTerm(lambda t, y, args: 0.2 * y**2)
H, DW = 1 / 16, np.array([0.3, -0.2])
EVERY_STEP = sj.SaveAt(t1=True, steps=True)


def drift(y):
    return y - 3 * y**3


def milstein_noise(y):
    return 0.2 * y**2 * DW + 0.04 * y**3 * (DW**2 - H)


def one_step(rule, y0, engine):
    path = sj.BrownianPath([0, H], [0 * DW, DW])
    solver = sj.FixedGridSolver(rule, H)
    return sj.solve(CUBIC + SQUARE, solver, 0, H, y0, brownian=path, engine=engine).ys[-1]


@pytest.mark.parametrize(("degree", "scale"), [(3, 1), (2.5, 4)])
def test_a_tamed_step(degree, scale, engine):
    y = np.array([3.0, -4.0])
    expected = y + (H * drift(y) + milstein_noise(y)) / (1 + H * (5 / scale) ** (2 * degree - 2))
    assert one_step(sj.TamedMilstein(degree, scale), y, engine) == pytest.approx(expected)


def test_a_split_step(engine):
    y = np.array([3.0, -4.0])
    x = np.array([scipy.optimize.brentq(lambda x, y=y: x - y - H * drift(x), -9, 9) for y in y])
    found = one_step(sj.SplitStepBackwardMilstein(), y, engine)
    assert found == pytest.approx(x + milstein_noise(x), rel=1e-11)
    assert one_step(sj.SplitStep(sj.Euler()), y, engine) == pytest.approx(x + 0.2 * x**2 * DW)


def test_a_projected_step(engine):
    inside = np.array([1.2, -1.5])  # the radius is H^(-1/4) = 2
    found = one_step(sj.ProjectedMilstein(), inside, engine)
    assert found == pytest.approx(inside + H * drift(inside) + milstein_noise(inside))
    with pytest.warns(sj.ProjectionWarning):
        found = one_step(sj.ProjectedMilstein(), [3.0, -4.0], engine)
    x = np.array([1.2, -1.6])
    assert found == pytest.approx(x + H * drift(x) + milstein_noise(x))


@pytest.mark.parametrize("d", [1, 3, 12])
@pytest.mark.parametrize("size", [1e-8, 1.0, 1e8])
def test_the_implicit_equation_is_solved_in_any_dimension(d, size, engine):
    rng = np.random.default_rng(d)
    mixing, y0 = rng.standard_normal((d, d)), size * rng.standard_normal(d)
    matrix = 20 * (mixing - mixing.T) - 50 * mixing @ mixing.T

    def f(t, y, args):
        return (1 + t) * (matrix @ y) - y**3

    solver = sj.FixedGridSolver(sj.SplitStep(sj.Euler()), 0.5)
    y = sj.solve(sj.DriftTerm(f), solver, 0, 0.5, y0, engine=engine).ys[-1]
    np.testing.assert_allclose(y - 0.5 * f(0.5, y, None), y0, atol=1e-10 * size)


def test_an_implicit_step_with_no_solution_is_a_reported_failure(engine):
    # x = y + x²/2 has a real root only for y <= 1/2.
    terms, y0 = sj.DriftTerm(lambda t, y, args: y**2), sj.PerPath([0.375, 2.0])
    solver = sj.FixedGridSolver(sj.SplitStepBackwardMilstein(), 0.5)
    sol = sj.solve(terms, solver, 0, 0.5, y0, throw=False, engine=engine)
    assert sol.result.tolist() == [sj.Result.SUCCESS, sj.Result.NOT_CONVERGED]
    np.testing.assert_allclose(sol.ys[:, -1], [0.5, np.nan])
    with pytest.raises(sj.SolveError, match="did not converge"):
        sj.solve(terms, solver, 0, 0.5, y0, engine=engine)


def test_the_fixed_grid_moves_jumps_to_the_next_node_in_order(engine):
    jumps = sj.ScheduledJumps([0.1, 0.2, 0.5, 0.9], values=[2.0, 3.0, 5.0, 7.0])
    terms = sj.DriftTerm(lambda t, y, args: 2) + sj.JumpTerm(lambda t, y, z, args: z * y + 1, jumps)
    solver = sj.FixedGridSolver(sj.Euler(), 0.5)
    sol = sj.solve(terms, solver, 0, 1, 0.0, saveat=EVERY_STEP, engine=engine)
    (path,) = sol.trajectories
    assert sol.ys[-1] == 8 * (6 * (4 * (3 * 1 + 1) + 1) + 1 + 1) + 1
    assert set(path.ts) == {0, 0.5, 1}
    assert (path.jump_times.tolist(), path.marks.tolist()) == ([0.1, 0.2, 0.5, 0.9], [2, 3, 5, 7])


def test_the_fixed_grid_has_order_one_half_only_if_a_jump_does_not_commute(uniform):
    solvers = {"fixed": lambda h: sj.FixedGridSolver(sj.Milstein(), h), "adapted": uniform}
    options = {"steps": 2.0 ** -np.arange(3, 8, 2), "paths": 600, "reference": uniform(2.0**-11)}
    growth = sj.DiffusionTerm(lambda t, y, args: 0.3 * y)
    for gamma, order in [(lambda t, y, z, args: z, 0.5), (lambda t, y, z, args: z * y / 10, 1)]:
        terms = growth + sj.JumpTerm(gamma, sj.CompoundPoisson(3))
        study = sj.strong_convergence(terms, solvers, 0, 1, 1.0, rng=0, **options)
        assert study.order == pytest.approx({"fixed": order, "adapted": 1}, abs=0.1)


def test_drift_bounded_steps_follow_the_drift(engine):
    terms = sj.DriftTerm(lambda t, y, args: -(y**3)) + sj.DiffusionTerm(lambda t, y, args: 0.1)
    solver = sj.JumpAdaptedSolver(sj.Milstein(), sj.DriftBounded(0.05, 16), sj.Euler())
    sol = sj.solve(terms, solver, 0, 2, [3.0, -2.0], rng=0, saveat=EVERY_STEP, engine=engine)
    (path,) = sol.trajectories
    wanted = 0.05 / np.linalg.norm(path.ys[:-2] ** 3, axis=1)
    assert wanted.min() < 0.05 / 16 and wanted.max() > 0.05
    np.testing.assert_allclose(np.diff(path.ts)[:-1], np.clip(wanted, 0.05 / 16, 0.05))
    assert sol.stats["num_backstop_steps"] == np.sum(np.diff(path.ts) < 0.05 / 16 + 1e-15)


@pytest.mark.filterwarnings("error")
def test_drift_bounded_takes_the_longest_step_where_there_is_no_drift(engine):
    solver = sj.JumpAdaptedSolver(sj.Euler(), sj.DriftBounded(0.125))
    assert sj.solve(SQUARE, solver, 0, 1, 1.0, engine=engine).stats["num_steps"] == 8


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: sj.Tamed(sj.Euler), "inner"),
        (lambda: sj.TamedMilstein(degree=0.5), "degree"),
        (lambda: sj.TamedMilstein(scale=0), "scale"),
        (lambda: sj.SplitStep(sj.robust_milstein(0.1)), "inner"),
        (lambda: sj.ProjectedMilstein(alpha=-1), "alpha"),
        (lambda: sj.DriftBounded(0.1, rho=1), "rho"),
        (lambda: sj.FixedGridSolver(sj.Euler(), 0), "h"),
        (lambda: sj.FixedGridSolver(sj.Euler(), 0.1, levy_area=sj.NoArea), "levy_area"),
        (lambda: sj.Fourier(terms=-1), "terms"),
    ],
)
def test_bad_arguments_are_named(make, name):
    with pytest.raises((TypeError, ValueError), match=rf"\b{name}\b"):
        make()
