"""Properties of the jump-adapted mesh, for any settings."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdejump as sj

pytestmark = pytest.mark.filterwarnings("ignore::sdejump.ProjectionWarning")
EVERY_STEP = sj.SaveAt(steps=True)
spans = st.floats(0.1, 2.0)
steps = st.floats(0.01, 0.3) | st.sampled_from([0.1, 0.125, 0.05])
seeds = st.integers(0, 2**32)


def steps_of(path):
    """The start, the end and the first state of each step."""
    moves = np.diff(path.ts) > 0
    return path.ts[:-1][moves], path.ts[1:][moves], path.ys[:-1][moves]


@settings(max_examples=40)
@given(
    h_max=steps, rho=st.floats(1.5, 40), kappa=st.sampled_from([1, 0.6, 2]), rate=st.floats(0, 60),
    y0=st.floats(-30, 30), t0=st.sampled_from([0, -1.3, 7]), span=spans, seed=seeds,
    shares=st.lists(st.floats(0.01, 0.99), max_size=3),
)  # fmt: skip
def test_the_adaptive_mesh(h_max, rho, kappa, rate, y0, t0, span, seed, shares):
    t1, h_min = t0 + span, h_max / rho
    stops = [t0 + share * span for share in shares]
    controller = sj.JumpTimeClamp(sj.PathBounded(h_max, rho, kappa, scale=0.7), stops)
    solver = sj.JumpAdaptedSolver(sj.TamedMilstein(), controller, sj.TamedMilstein())
    terms = sj.problems.paper_additive(rate).terms
    sol = sj.solve(terms, solver, t0, t1, y0, paths=4, rng=seed, saveat=EVERY_STEP)
    for k, path in enumerate(sol.trajectories):
        starts, ends, states = steps_of(path)
        count, jumps = sol.stats["num_steps"][k], sol.stats["num_jumps"][k]
        assert (path.ts[0], path.ts[-1], len(ends), len(path.marks)) == (t0, t1, count, jumps)
        assert all(np.count_nonzero(path.ts == time) == 2 for time in path.jump_times)
        assert np.isin(stops, ends).all()
        # One more for the sliver that rounding may leave after steps of h_min.
        most = math.ceil(span / h_min) + jumps + len(stops) + 1
        assert math.floor(span / h_max - 1e-9) <= count <= most
        by_main = ends > starts + h_min
        assert sol.stats["num_backstop_steps"][k] == np.count_nonzero(~by_main)
        assert (np.abs(states[by_main]) / 0.7 < rho**kappa).all()
        free = ~np.isin(ends, [*path.jump_times, *stops, t1])
        with np.errstate(divide="ignore", over="ignore"):
            wanted = np.clip(h_max / (np.abs(states) / 0.7) ** (1 / kappa), h_min, h_max)
        np.testing.assert_allclose((ends - starts)[free], wanted[free], rtol=1e-9)
        assert (ends - starts <= wanted * (1 + 1e-9)).all()


@settings(max_examples=25)
@given(h=steps, rate=st.floats(0, 60), t0=st.floats(-5, 5), span=spans, seed=seeds)
def test_jumps_do_not_shift_a_uniform_grid(h, rate, t0, span, seed):
    solver = sj.JumpAdaptedSolver(sj.TamedMilstein(), sj.UniformGrid(h), sj.Euler())
    terms, t1 = sj.problems.paper_additive(rate).terms, t0 + span
    sol = sj.solve(terms, solver, t0, t1, 0.5, rng=seed, saveat=EVERY_STEP)
    (path,) = sol.trajectories
    grid = t0 + h * np.arange(math.ceil(span / h - 1e-12))
    np.testing.assert_array_equal(np.unique(path.ts), np.unique([*grid, *path.jump_times, t1]))
    assert sol.stats["num_backstop_steps"] == 0


def test_the_backstop_projects_as_its_formula_says(engine):
    solver = sj.adaptive_milstein(h_max=0.5, rho=8)
    with pytest.warns(sj.ProjectionWarning, match="1 of 1 paths.*scale=.*robust_milstein"):
        sol = sj.solve(
            sj.DriftTerm(lambda t, y, args: -y), solver, 0, 1 / 16, [30, 40], engine=engine
        )
    np.testing.assert_allclose(sol.ys[-1], np.array([0.6, 0.8]) * 16**0.25 * (1 - 1 / 16))
    assert sol.stats["num_backstop_steps"] == 1


def test_a_stop_within_rounding_of_the_grid_adds_no_sliver():
    clamp = sj.JumpTimeClamp(sj.UniformGrid(0.1), stops=[0.3, 0.7])
    sol = sj.solve(
        sj.DriftTerm(lambda t, y, args: 1), sj.JumpAdaptedSolver(sj.Euler(), clamp), 0, 1, 0
    )
    assert sol.stats["num_steps"] == 10
