"""Functions that cannot be traced must give the answers of their twins that can."""

import math

import numpy as np
import pytest
import scipy.integrate
import scipy.optimize

import sdejump as sj


def sin_by_quad(x):
    return scipy.integrate.quad(math.cos, 0, x)[0]


def hidden(fn):
    """`fn` behind a wall that only floats get through."""
    return lambda t, y, *rest: fn(t, np.frombuffer(np.float64(y).tobytes()).reshape(y.shape), *rest)


def solve_opaque(*arguments, **options):
    with pytest.warns(sj.FallbackWarning, match=r"test_opaque\.py") as caught:
        sol = sj.solve(*arguments, **options)
    assert len(caught) == 1
    assert sol.engine == "numpy"
    return sol


def test_one_milstein_step_by_hand():
    terms = sj.DriftTerm(lambda t, y, args: -sin_by_quad(y)) + sj.DiffusionTerm(
        lambda t, y, args: sin_by_quad(y)
    )
    y, h, dw = 0.7, 0.25, 0.9
    solver, path = sj.FixedGridSolver(sj.Milstein(), h), sj.BrownianPath([0, h], [0, dw])
    sol = solve_opaque(terms, solver, 0, h, y, brownian=path)
    wanted = y + math.sin(y) * (dw - h + math.cos(y) * (dw**2 - h) / 2)
    assert sol.ys[-1] == pytest.approx(wanted, rel=1e-9)


NOISES = {
    "additive": lambda sin, y: [0.3, sin(0.5)],
    "decoupled": lambda sin, y: [sin(y[0]), 0.5 * sin(y[1])],
    "scalar": lambda sin, y: [[sin(y[1])], [y[0] * y[1]]],
    "commutative": lambda sin, y: [[sin(y[0]), 2 * sin(y[0])], [0.1 * y[1], -y[1]]],
    "crossed": lambda sin, y: [sin(y[1]), sin(y[0])],
    "general": lambda sin, y: [[1, 0, y[1]], [0, sin(y[0]), 0.5]],
}
SOLVERS = {
    "milstein": sj.FixedGridSolver(sj.Milstein(), 0.125),
    "adaptive": sj.adaptive_milstein(0.125, scale=3),
    "robust": sj.robust_milstein(0.125),
    "split": sj.FixedGridSolver(sj.SplitStepBackwardMilstein(), 0.125),
}


@pytest.mark.parametrize(
    ("noise", "solver", "calculus"),
    [(noise, "milstein", "ito") for noise in NOISES]
    + [("general", solver, "ito") for solver in ("adaptive", "robust", "split")]
    + [("decoupled", "robust", "stratonovich"), ("general", "milstein", "stratonovich")],
)
def test_quad_in_the_drift_and_the_diffusion(noise, solver, calculus):
    def model(sin):
        return (
            sj.DriftTerm(lambda t, y, args: [sin(y[1]) - y[0], -(y[1] ** 3)])
            + sj.DiffusionTerm(lambda t, y, args: NOISES[noise](sin, y), calculus=calculus)
            + sj.JumpTerm(lambda t, y, z, args: -0.2 * y, sj.CompoundPoisson(2.0))
        )

    rest, options = (SOLVERS[solver], 0, 1, [0.0, 0.7]), {"paths": 3, "rng": 0}
    wanted = sj.solve(model(np.sin), *rest, engine="numpy", **options)
    got = solve_opaque(model(sin_by_quad), *rest, **options)
    np.testing.assert_allclose(got.ys, wanted.ys, atol=1e-5)


def test_areas_give_the_right_moments(assert_mean):
    """For dX = dW1 and dY = X dW2, one step with no area has E Y² = 1/4, and not 1/2."""
    terms = sj.DiffusionTerm(hidden(lambda t, y, args: [1, y[0]]))
    sol = solve_opaque(terms, sj.FixedGridSolver(sj.Milstein(), 1), 0, 1, [0, 0], paths=900, rng=0)
    assert_mean(sol.ys[:, -1, 1] ** 2, 0.5)


@pytest.mark.parametrize("unit", [1e-12, 1e-3, 1e9])
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_slopes_are_right_in_any_units(unit, start):
    def g(t, y, args):
        return unit * (1 + 0.5 * np.sin(y / unit))

    rest = (SOLVERS["milstein"], 0, 1, start * unit)
    wanted = sj.solve(sj.DiffusionTerm(g), *rest, paths=4, rng=0, engine="numpy")
    got = solve_opaque(sj.DiffusionTerm(hidden(g)), *rest, paths=4, rng=0)
    np.testing.assert_allclose(got.ys / unit, wanted.ys / unit, atol=1e-5)


def test_a_step_of_the_differences_may_leave_the_domain():
    def g(t, y, args):
        return math.sqrt(y)

    terms = sj.DriftTerm(lambda t, y, args: 1.0) + sj.DiffusionTerm(hidden(g))
    h, dw = 0.125, 0.5
    path = sj.BrownianPath([0, h], [0, dw])
    for y, milstein in ((0.0, 0), (1e-12, (dw**2 - h) / 4)):
        sol = solve_opaque(terms, SOLVERS["milstein"], 0, h, y, brownian=path)
        assert sol.ys[-1] == pytest.approx(y + h + math.sqrt(y) * dw + milstein, rel=1e-6)


def test_a_coupling_that_appears_only_later_is_found():
    def g(t, y, args):
        return 0.2 * y + (t >= 0.9) * np.roll(y, 1)

    solver = sj.FixedGridSolver(sj.Milstein(), 0.05, levy_area=sj.NoArea())
    rest = (solver, 0, 1, np.linspace(1, 2, 9))
    wanted = sj.solve(sj.DiffusionTerm(g), *rest, rng=0, engine="numpy")
    got = solve_opaque(sj.DiffusionTerm(hidden(g)), *rest, rng=0)
    np.testing.assert_allclose(got.ys, wanted.ys, rtol=1e-7)


def test_a_path_does_not_depend_on_the_paths_before_it():
    def g(t, y, args):
        return 0.5 + np.maximum(np.roll(y, 1) - 1.5, 0) + 0.1 * np.sin(y)

    rest = (sj.DiffusionTerm(hidden(g)), sj.robust_milstein(0.25), 0, 1, np.full(8, 0.5))
    together = solve_opaque(*rest, paths=8, rng=0).ys
    for k in (5, 6, 7):
        np.testing.assert_array_equal(
            solve_opaque(*rest, paths=range(k, k + 1), rng=0).ys[0], together[k]
        )


def test_a_stiff_drift():
    terms = sj.DriftTerm(hidden(lambda t, y, args: -(y**3)))
    sol = solve_opaque(terms, sj.robust_milstein(0.01), 0, 2, 1e6)
    assert sol.ys[-1] == pytest.approx(0.5, abs=0.01)


def test_a_map_that_needs_decoupled_noise_fails_where_that_ends():
    terms = sj.DiffusionTerm(hidden(lambda t, y, args: 0.1 * (y[::-1] if t > 0.9 else y)))
    solver = sj.FixedGridSolver(sj.SRIW1(), 0.05)
    assert solve_opaque(terms, solver, 0, 0.5, [1, 2], rng=0).ok
    with pytest.raises(sj.SolveError, match="decoupled"):
        solve_opaque(terms, solver, 0, 1, [1, 2], rng=0)


@pytest.mark.parametrize(
    "sin",
    [
        lambda x: np.sin(np.float32(x)),
        lambda x: round(math.sin(x), 7),
        lambda x: round(math.sin(x), 10),
        lambda x: scipy.optimize.bisect(lambda s: math.asin(s) - x, -1, 1, xtol=1e-7),
    ],
    ids=["float32", "seven digits", "ten digits", "bisection"],
)
def test_a_function_with_few_digits_keeps_its_slope(sin):
    """With no noise drawn, a Stratonovich Euler step moves by h g g' / 2."""
    terms = sj.DiffusionTerm(hidden(lambda t, y, args: 2 + float(sin(y))), calculus="stratonovich")
    starts, still = np.linspace(0, 1.3, 60), sj.BrownianPath([1], [0.0])
    solver = sj.FixedGridSolver(sj.Euler(), 1)
    ends = solve_opaque(terms, solver, 0, 1, sj.PerPath(starts), brownian=still).ys[:, -1]
    np.testing.assert_allclose(ends - starts, (2 + np.sin(starts)) * np.cos(starts) / 2, rtol=0.01)


@pytest.mark.parametrize("edge", [0.0, 1.0])
@pytest.mark.parametrize(
    ("g", "slope"),
    [
        (lambda x: 1 + x + (x > 0), 1),
        (lambda x: 1 + x - (x < 0), 1),
        (lambda x: 1 + np.sign(x) / 2, 0),
    ],
)
def test_a_start_on_a_jump_of_the_diffusion(g, slope, edge):
    terms, h, dw = sj.DiffusionTerm(hidden(lambda t, y, args: g(y - edge))), 0.125, 0.5
    path = sj.BrownianPath([h], [dw])
    sol = solve_opaque(terms, SOLVERS["milstein"], 0, h, edge, brownian=path)
    assert sol.ys[-1] == pytest.approx(edge + dw + slope * (dw**2 - h) / 2)
