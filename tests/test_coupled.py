"""Several solvers on one Brownian path, and the errors that only a shared path can show."""

import numpy as np
import pytest
import scipy.stats

import sdejump as sj

BROWNIAN = sj.DiffusionTerm(lambda t, y, args: 1.0)
KICKS = sj.JumpTerm(lambda t, y, z, args: z, sj.CompoundPoisson(5, scipy.stats.norm()))
EVERY_STEP = sj.SaveAt(t1=True, steps=True)


class Uneven(sj.Solver):
    """A user's solver, whose nodes depend on the path."""

    def next_time(self, sde, state):
        return min(state.t + 0.2 / (1 + state.y @ state.y), state.next_jump)

    def advance(self, sde, state, t_next, noise):
        return sj.Milstein().step(sde, state.t, state.y, noise)


def ends(terms, solvers, y0, paths, **options):
    solutions = sj.solve_coupled(terms, solvers, 0, 1, y0, paths=paths, rng=0, **options)
    return [solution.ys[:, -1] for solution in solutions]


def test_solvers_share_the_path_and_the_jumps_but_keep_their_meshes(engine, uniform):
    solvers = [uniform(1 / 7), sj.FixedGridSolver(sj.Euler(), 0.25), Uneven()]
    options = {"paths": 12, "rng": 0, "saveat": EVERY_STEP, "engine": engine}
    sevenths, quarters, uneven = sj.solve_coupled(BROWNIAN + KICKS, solvers, 0, 1, 0.0, **options)
    alone = sj.solve(BROWNIAN + KICKS, solvers[0], 0, 1, 0.0, **options)
    for solution in (sevenths, quarters, uneven):
        assert solution.engine == engine
        np.testing.assert_allclose(solution.ys, sevenths.ys, atol=1e-13)
        for path, single in zip(solution.trajectories, alone.trajectories, strict=True):
            np.testing.assert_allclose(path.jump_times, single.jump_times, rtol=1e-14)
            assert np.array_equal(path.marks, single.marks)
            assert path.ys[-1] == pytest.approx(path.ws[-1, 0] + path.marks.sum())
    assert np.array_equal(sevenths.stats["num_steps"], 7 + alone.stats["num_jumps"])
    assert np.all(quarters.stats["num_steps"] == 4)


def test_the_shared_path_is_brownian(uniform, assert_mean):
    # Uneven's nodes depend on W, and cut the other's steps.
    halves = sj.SaveAt(ts=[0.5, 1])
    solvers = [uniform(0.5), Uneven()]
    w = sj.solve_coupled(BROWNIAN, solvers, 0, 1, 0.0, paths=100_000, rng=1, saveat=halves)[0].ys
    assert_mean(w[:, :, None] * w[:, None, :], [[0.5, 0.5], [0.5, 1]])
    assert_mean(w[:, 1] ** 4, 3)


def test_areas_are_joined_exactly(engine, uniform):
    # Milstein's map is exact here, so every mesh gives the same integral of W1 dW2.
    terms = sj.DiffusionTerm(lambda t, y, args: np.array([1, y[0]]))
    solvers = [uniform(1), uniform(1 / 7, levy_area=sj.Wiktorsson()), Uneven()]
    first, *others = ends(terms, solvers, [0, 0], 10, engine=engine)
    np.testing.assert_allclose(others, [first, first], atol=1e-13)


def test_space_time_integrals_are_joined_exactly(engine, uniform):
    # SRA1 is exact for the integral of W dt.
    terms = sj.DriftTerm(lambda t, y, args: [0, y[0]]) + sj.DiffusionTerm(lambda *_: [[1], [0]])
    solvers = [uniform(h, sj.SRA1()) for h in (1, 0.3, 1 / 7)]
    first, *others = ends(terms, solvers, [0, 0], 10, engine=engine)
    np.testing.assert_allclose(others, [first, first], atol=1e-13)


@pytest.mark.parametrize("h", [1 / 4, 1 / 16])
def test_leaving_areas_out_costs_half_the_root_of_the_step(h, uniform, assert_mean):
    terms = sj.DiffusionTerm(lambda t, y, args: np.array([1, y[0]]))
    without, exact = ends(
        terms, [uniform(h, levy_area=sj.NoArea()), uniform(1 / 3)], [0, 0], 400_000
    )
    assert_mean((without - exact)[:, 1] ** 2, h / 4)
    assert_mean(exact[:, 1] ** 2, 1 / 2)
    assert_mean(exact[:, 1] ** 4, 7 / 4)


@pytest.mark.parametrize("h", [1 / 4, 1 / 32])
def test_the_exact_error_with_areas_and_without(h, uniform, assert_mean):
    terms = sj.DiffusionTerm(lambda t, y, args: np.array([1, y[0] ** 2]))
    fine = h / 32
    solvers = [uniform(fine), uniform(h), uniform(h, levy_area=sj.NoArea())]
    truth, with_areas, without = (x[:, 1] for x in ends(terms, solvers, [1, 0], 20_000))
    # The reference's own error, of size `fine`, moves a mean square by about 2 h·fine at most.
    assert_mean((with_areas - truth) ** 2, h**2, bias=2 * h * fine)
    assert_mean((without - truth) ** 2, 1.5 * h + 0.5 * h**2, bias=2 * h * fine)


@pytest.mark.filterwarnings("ignore::sdejump.ProjectionWarning")
def test_every_rival_has_order_one_against_an_exact_solution(uniform):
    problem, steps = sj.problems.ginzburg_landau(), [2.0**-4, 2.0**-7]
    rivals = [sj.ProjectedMilstein(), sj.SplitStepBackwardMilstein(), sj.TamedMilstein()]
    solvers = [uniform(h, rule) for rule in rivals for h in steps]
    solvers += [make(h) for make in (sj.adaptive_milstein, sj.robust_milstein) for h in steps]
    options = {"paths": 200, "rng": 0, "saveat": EVERY_STEP}
    solvers.insert(0, uniform(2.0**-11))
    fine, *others = sj.solve_coupled(problem.terms, solvers, 0, 1, problem.y0, **options)
    exact = np.array([problem.exact(path) for path in fine.trajectories])
    errors = np.reshape([np.abs(x.ys[:, -1] - exact).mean() for x in others], (-1, 2))
    np.testing.assert_allclose(np.log2(errors[:, 0] / errors[:, 1]) / 3, 1, atol=0.15)


def test_with_a_varying_rate_each_solver_follows_its_own(uniform, assert_mean):

    count = sj.JumpTerm(lambda t, y, z, args: z, sj.CompoundPoisson(lambda t, y, args: 1 + t))
    solvers = [sj.FixedGridSolver(sj.Euler(), h) for h in (1 / 2, 1 / 64, 1 / 64)]
    coarse, fine, twin = ends(count, solvers, 0.0, 40_000)
    assert np.array_equal(fine, twin)
    assert_mean(fine, 1.5, bias=1 / 128)
    # Shared waiting draws: the counts differ only by what the rates' integrals do.
    assert np.abs(fine - coarse).mean() < 0.3


def test_paths_do_not_depend_on_the_split_or_the_engine(uniform):
    problem, solvers = sj.problems.paper_noncommutative(), [uniform(0.1), Uneven()]
    every = np.array(ends(problem.terms, solvers, problem.y0, 300, workers=2))
    some = ends(problem.terms, solvers, problem.y0, range(5, 9), workers=1)
    assert np.array_equal(some, every[:, 5:9])
    plain = ends(problem.terms, solvers, problem.y0, range(5, 9), engine="numpy")
    np.testing.assert_allclose(plain, some, rtol=1e-10)


def test_per_path_inputs_reach_every_solver(uniform):
    terms = sj.DriftTerm(lambda t, y, args: args)
    starts, speeds = sj.PerPath([1.0, 2.0, 3.0]), sj.PerPath([10.0, 20.0, 30.0])
    found = ends(terms, [uniform(0.5), uniform(0.3)], starts, 3, args=speeds)
    np.testing.assert_allclose(found, [[11, 22, 33]] * 2)


def test_one_solvers_failure_leaves_the_others_whole(engine, uniform):
    terms = sj.DriftTerm(lambda t, y, args: -(y**3)) + BROWNIAN
    solvers = [uniform(0.1, sj.Euler()), sj.robust_milstein(0.1)]
    with pytest.raises(sj.SolveError, match="throw=False"):
        ends(terms, solvers, 10.0, 4, engine=engine)
    euler, robust = sj.solve_coupled(
        terms, solvers, 0, 1, 10.0, paths=4, rng=0, engine=engine, throw=False
    )
    assert np.all(euler.result == sj.Result.NONFINITE) and np.isnan(euler.ys).all()
    assert robust.ok.all() and np.all(np.abs(robust.ys) < 3)


@pytest.mark.parametrize("solvers", [[], sj.robust_milstein(0.1), [sj.Milstein()]])
def test_solvers_must_be_a_list_of_solvers(solvers):
    with pytest.raises(TypeError, match="solver"):
        ends(BROWNIAN, solvers, 0.0, 2)
