"""Known answers for the adaptive Milstein scheme and for the basic shapes of noise and jumps."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.stats

import sdejump as sj

BROWNIAN = sj.DiffusionTerm(lambda t, y, args: 1.0)


def add_marks(rate, marks=1.0):
    return sj.JumpTerm(lambda t, y, z, args: z, sj.CompoundPoisson(rate, marks))


def test_the_front_page_example(assert_mean):
    terms = sj.MultiTerm(
        sj.DriftTerm(lambda t, y, args: y - 3 * y**3),
        sj.DiffusionTerm(lambda t, y, args: 0.2 * (1 - y**2)),
        sj.JumpTerm(
            lambda t, y, z, args: z * y,
            sj.CompoundPoisson(rate=2.0, marks=scipy.stats.norm(0, 0.1)),
        ),
    )
    solver = sj.JumpAdaptedSolver(
        main=sj.Milstein(),
        controller=sj.JumpTimeClamp(sj.PathBounded(h_max=2**-10, rho=128)),
        backstop=sj.ProjectedMilstein(),
    )
    sol = sj.solve(terms, solver, t0=0.0, t1=1.0, y0=0.5, paths=100_000, rng=0)
    assert (sol.engine, sol.ys.shape, sol.ts.tolist()) == ("compiled", (100_000, 1), [1.0])
    assert_mean(sol.ys[:, -1], 0.54882, bias=1e-4)


# The moments solve the backward Kolmogorov equation. The weak error is below h_max / 4.
@pytest.mark.filterwarnings("ignore::sdejump.ProjectionWarning")
@pytest.mark.parametrize(
    ("problem", "mean", "square"),
    [
        (sj.problems.paper_additive(rate=2), 0.53733, 0.30374),
        (sj.problems.paper_multiplicative(rate=2), 0.54882, 0.30976),
        (sj.problems.paper_multiplicative(rate=25), 0.51138, 0.29065),
        (sj.problems.paper_multiplicative(rate=250), 0.28399, 0.18803),
    ],
)
def test_moments_of_the_scalar_problems(problem, mean, square, assert_mean):
    ends = sj.solve(problem.terms, sj.adaptive_milstein(2**-9), 0, 1, 0.5, paths=200_000, rng=1).ys
    assert_mean(ends, mean, bias=2**-11)
    assert_mean(ends**2, square, bias=2**-11)


@pytest.mark.parametrize(("main", "order"), [(sj.Milstein(), 1.0), (sj.Euler(), 0.5)])
def test_pathwise_error_against_the_exact_solution(main, order, uniform):
    terms = (
        sj.DriftTerm(lambda t, y, args: 0.1 * y)
        + sj.DiffusionTerm(lambda t, y, args: 0.6 * y)
        + sj.JumpTerm(
            lambda t, y, z, args: z * y, sj.CompoundPoisson(3, scipy.stats.uniform(-0.3, 0.6))
        )
    )
    steps, errors = 2.0 ** -np.arange(4, 9), []
    for h in steps:
        saveat = sj.SaveAt(steps=True)
        sol = sj.solve(terms, uniform(h, main), 0, 1, 1.0, paths=2000, rng=2, saveat=saveat)
        misses = [
            path.ys[-1] - np.exp(0.1 - 0.18 + 0.6 * path.ws[-1, 0]) * np.prod(1 + path.marks)
            for path in sol.trajectories
        ]
        errors.append(np.mean(np.abs(misses)))
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("solver", [sj.robust_milstein(0.1), sj.FixedGridSolver(sj.Euler(), 0.1)])
def test_each_jump_in_a_step_has_its_own_mark(solver, assert_mean):
    sol = sj.solve(add_marks(50, scipy.stats.norm()), solver, 0, 1, 0.0, paths=40_000, rng=3)
    assert_mean(sol.ys**2, 50)
    assert_mean(sol.stats["num_jumps"], 50)


@pytest.mark.parametrize(("h", "steps"), [(0.1, 10), (1e-5, 100_000), (1 / 3, 3), (1 / 252, 252)])
@pytest.mark.parametrize("kind", ["grid", "fixed", "robust"])
def test_even_steps_end_exactly(h, steps, kind, uniform):
    solver = {
        "grid": uniform(h),
        "fixed": sj.FixedGridSolver(sj.Euler(), h),
        "robust": sj.robust_milstein(h),
    }[kind]
    terms = sj.DriftTerm(lambda t, y, args: 1) + BROWNIAN
    sol = sj.solve(terms, solver, 0, 1, 0.0, rng=0, saveat=sj.SaveAt(steps=True))
    (path,) = sol.trajectories
    assert (sol.stats["num_steps"], len(path.ts), path.ts[-1]) == (steps, steps + 1, 1.0)
    assert path.ys[-1] == pytest.approx(1 + path.ws[-1, 0], abs=1e-10)


@pytest.mark.parametrize(
    ("g", "covariance"), [([1, 2], [[1, 0], [0, 4]]), ([[1], [2]], [[1, 2], [2, 4]])]
)
def test_the_shape_of_g_sets_the_covariance(g, covariance, uniform, assert_mean):
    terms = sj.DiffusionTerm(lambda t, y, args: g)
    ends = sj.solve(terms, uniform(0.25), 0, 1, [0, 0], paths=50_000, rng=4).ys[:, -1]
    assert_mean(ends[:, :, None] * ends[:, None, :], np.array(covariance))


def test_a_matrix_state_has_independent_entries(uniform, assert_mean):
    sol = sj.solve(BROWNIAN, uniform(0.5), 0, 1, np.zeros((3, 2)), paths=50_000, rng=5)
    assert sol.ys.shape == (50_000, 1, 3, 2)
    ends = sol.ys.reshape(-1, 6)
    assert_mean(ends[:, :, None] * ends[:, None, :], np.eye(6))


def test_levy_areas_give_the_iterated_integrals_moments(uniform, assert_mean):
    terms = sj.DiffusionTerm(lambda t, y, args: np.array([1, y[0]]))
    ends = sj.solve(terms, uniform(0.5), 0, 1, [0, 0], paths=2_000_000, rng=6).ys[:, -1, 1]
    assert_mean(ends**2, 1 / 2)
    assert_mean(ends**4, 7 / 4)


@pytest.mark.parametrize("start", [10, 1e4])
def test_superlinear_drift_from_far_out(start, assert_mean):
    terms = sj.DriftTerm(lambda t, y, args: -(y**3)) + BROWNIAN
    sol = sj.solve(terms, sj.robust_milstein(2**-7), 0, 10, start, paths=20_000, rng=7)
    assert_mean(sol.ys**2, 0.47799, bias=2**-8)


def test_the_command_prints_an_estimate_near_the_truth():
    command = [sys.executable, "-m", "sdejump", "--paths", "20000"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    found = {line[:20].strip(): line[20:].split()[0] for line in lines[3:]}
    assert abs(float(found["estimate of E X(1)"]) - 0.54882) < 4 * float(found["standard error"])
    assert {"steps", "jumps", "backstop steps", "speed"} <= set(found)
