"""Correlation, Stratonovich's calculus and walls."""

import numpy as np
import pytest
from scipy import linalg, stats

import sdejump as sj

LEVEL = 1e-4  # of each test of fit
UNIT_NOISE = sj.DiffusionTerm(lambda t, y, args: 1)


def ends(terms, y0, h=1.0, t1=1.0, paths=100_000, solver=None):
    """Compiled end states, whose first two are checked against the NumPy engine."""
    solver = solver or sj.robust_milstein(h)
    many, two = (
        sj.solve(terms, solver, 0, t1, y0, paths=n, rng=4, engine=engine).ys[:, -1]
        for n, engine in [(paths, "compiled"), (2, "numpy")]
    )
    np.testing.assert_allclose(many[:2], two, rtol=1e-8, atol=1e-12)
    return many


def products(sample):
    return sample[:, :, None] * sample[:, None]


@pytest.mark.parametrize("g", [np.array([1, 2, 3]), np.array([[1, 0, 2], [0, -1, 1]])])
def test_correlation_sets_the_covariance(g, assert_mean):
    correlation = np.array([[1, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1]])
    terms = sj.DiffusionTerm(lambda t, y, args: g, correlation=correlation)
    matrix = np.diag(g) if g.ndim == 1 else g
    assert_mean(products(ends(terms, np.zeros(len(g)))), matrix @ correlation @ matrix.T)


@pytest.mark.parametrize(
    ("correlation", "null"),
    [
        ([[1, 1], [1, 1]], [1, -1]),
        ([[1, -1], [-1, 1]], [1, 1]),
        (1.5 * np.eye(3) - 0.5, [1, 1, 1]),
        ([[1, 0, 0.6], [0, 1, 0.8], [0.6, 0.8, 1]], [0.6, 0.8, -1]),
    ],
)
def test_a_singular_correlation_ties_the_motions_exactly(correlation, null, assert_mean):
    terms = sj.DiffusionTerm(lambda t, y, args: 1, correlation=correlation)
    found = ends(terms, np.zeros(len(null)))
    assert np.abs(found @ null).max() < 1e-13
    assert_mean(products(found), correlation)


def test_a_correlation_of_the_wrong_size_is_refused():
    terms = sj.DiffusionTerm(lambda t, y, args: y, correlation=np.eye(3))
    with pytest.raises(ValueError, match="correlation"):
        sj.solve(terms, sj.robust_milstein(1), 0, 1, [1, 1])


@pytest.mark.parametrize(("calculus", "mean"), [("ito", 1.0), ("stratonovich", 1.64872)])
@pytest.mark.parametrize(
    "solver",
    [
        sj.robust_milstein(2**-7),
        sj.FixedGridSolver(sj.Euler(), 2**-7),
        sj.JumpAdaptedSolver(sj.Milstein(), sj.PathBounded(2**-7)),
        sj.JumpAdaptedSolver(sj.SplitStepBackwardMilstein(), sj.UniformGrid(2**-7)),
        sj.JumpAdaptedSolver(sj.SRIW1(), sj.UniformGrid(2**-5)),
    ],
)
def test_every_solver_solves_the_same_equation(solver, calculus, mean, assert_mean):
    terms = sj.DiffusionTerm(lambda t, y, args: y, calculus=calculus)
    assert_mean(ends(terms, 1.0, solver=solver, paths=30_000), mean, bias=2e-3)


def test_stratonovich_obeys_the_chain_rule(engine):
    terms = sj.DiffusionTerm(lambda t, y, args: np.sqrt(1 + y**2), calculus="stratonovich")
    options = {"paths": 3, "rng": 0, "saveat": sj.SaveAt(steps=True), "engine": engine}
    for path in sj.solve(terms, sj.robust_milstein(2**-9), 0, 1, 0.0, **options).trajectories:
        np.testing.assert_allclose(np.arcsinh(path.ys), path.ws[:, 0], atol=5e-3)


def test_stratonovich_with_correlation_beside_an_ito_term(assert_mean):
    a = np.array([[[0, -0.8], [0.8, 0]], [[0.5, 0], [0.3, -0.5]]])
    correlation = np.array([[1, 0.7], [0.7, 1]])
    terms = sj.DiffusionTerm(
        lambda t, y, args: (a @ y).T, correlation=correlation, calculus="stratonovich"
    ) + sj.DiffusionTerm(lambda t, y, args: 0.5 * y)
    growth = np.einsum("kl,kij,ljm->im", correlation, a, a) / 2
    found = ends(terms, [1, 2], 2**-6, paths=40_000)
    assert_mean(found, linalg.expm(growth) @ [1, 2], bias=2e-3)


@pytest.mark.parametrize("h", [1.0, 2**-4])
def test_reflected_brownian_motion(h, assert_mean):
    terms, times = UNIT_NOISE + sj.ReflectionTerm(lower=0), np.array([0.1, 0.3, 1.0])
    saveat = sj.SaveAt(ts=times)
    ys = sj.solve(terms, sj.robust_milstein(h), 0, 1, 0.0, paths=100_000, rng=0, saveat=saveat).ys
    assert ys.min() >= 0
    assert_mean(ys, 0.79788 * np.sqrt(times))
    assert stats.kstest(ys[:, -1], stats.halfnorm.cdf).pvalue > LEVEL


def test_saves_between_reflected_nodes_belong_to_one_path(assert_mean):
    terms, saveat = UNIT_NOISE + sj.ReflectionTerm(lower=0), sj.SaveAt(ts=[0.25, 0.5])
    ys = sj.solve(terms, sj.robust_milstein(1), 0, 1, 0.0, paths=100_000, rng=0, saveat=saveat).ys
    assert_mean(ys[:, 0] * ys[:, 1], (1 + np.pi / 4) / (2 * np.pi))  # E |W(1/4) W(1/2)|


def test_long_steps_between_two_walls():
    found = ends(UNIT_NOISE + sj.ReflectionTerm(2, 2.1), 2.0)
    assert stats.kstest(found, stats.uniform(2, 0.1).cdf).pvalue > LEVEL


def test_a_wall_for_each_entry(assert_mean):
    walls = sj.ReflectionTerm(lower=[0, -np.inf, -np.inf]) + sj.ReflectionTerm(
        upper=[np.inf, 0, np.inf]
    )
    assert_mean(ends(UNIT_NOISE + walls, np.zeros(3), 0.25), [0.79788, -0.79788, 0])


def test_a_drift_into_a_wall(assert_mean):
    terms = sj.DriftTerm(lambda t, y, args: -1) + UNIT_NOISE + sj.ReflectionTerm(lower=0)
    assert_mean(ends(terms, 0.5, 2**-6, t1=10, paths=20_000), 0.5, bias=2**-6)


def test_a_jump_through_a_wall_lands_on_it(engine):
    kicks = sj.JumpTerm(lambda t, y, z, args: z, sj.ScheduledJumps([1, 2], values=[-5, 9]))
    terms, saveat = kicks + sj.ReflectionTerm(0, 3), sj.SaveAt(ts=[1, 2])
    sol = sj.solve(terms, sj.robust_milstein(1), 0, 2, 1.0, saveat=saveat, engine=engine)
    assert sol.ys.tolist() == [0, 3]


def test_a_wall_keeps_a_bare_root_defined():
    terms = (
        sj.DriftTerm(lambda t, y, args: 0.04 - y)
        + sj.DiffusionTerm(lambda t, y, args: 0.5 * np.sqrt(y))
        + sj.ReflectionTerm(lower=0)
    )
    assert ends(terms, 0.0, 2**-3, paths=10_000).min() >= 0


@pytest.mark.parametrize(
    ("walls", "y0", "words"),
    [
        ([(1, 1)], 1.0, "below upper"),
        ([(2, 3), (0, 1)], 1.0, "below upper"),
        ([(0, 1)], 2.0, "y0 must lie between"),
        ([([0, 0, 0], 1)], [0.5, 0.5], "shape"),
        ([(np.nan, 1)], 0.0, "NaN"),
    ],
)
def test_bad_walls(walls, y0, words):
    with pytest.raises(ValueError, match=words):
        terms = sj.MultiTerm(UNIT_NOISE, *(sj.ReflectionTerm(*pair) for pair in walls))
        sj.solve(terms, sj.robust_milstein(1), 0, 1, y0)
