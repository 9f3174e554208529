"""Large states. Those too large to compile run on whole arrays, with no warning."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse

import sdejump as sj

pytestmark = pytest.mark.filterwarnings("error")

D = 2100  # just past the limit
START = 1 + 0.5 * np.sin(np.arange(D))
SOLVERS = {
    "euler": lambda h: sj.FixedGridSolver(sj.Euler(), h),
    "milstein": lambda h: sj.FixedGridSolver(sj.Milstein(), h),
    "adaptive": lambda h: sj.adaptive_milstein(h, scale=1000),
    "robust": sj.robust_milstein,
    "sriw1": lambda h: sj.FixedGridSolver(sj.SRIW1(), h),
    "split": lambda h: sj.FixedGridSolver(sj.SplitStepBackwardMilstein(), h),
}


def equation(f, g, **options):
    return sj.DriftTerm(lambda t, y, args: f(y)) + sj.DiffusionTerm(
        lambda t, y, args: g(y), **options
    )


def lorenz(y):
    return (np.roll(y, -1) - np.roll(y, 2)) * np.roll(y, 1) - y + 8


def one_step(terms, y0, dw, h):
    path = sj.BrownianPath([0, h], [0 * dw, dw])
    sol = sj.solve(terms, SOLVERS["milstein"](h), 0, h, y0, brownian=path)
    assert sol.engine == "numpy"
    return sol.ys[-1]


@pytest.mark.parametrize("name", SOLVERS)
def test_ten_thousand_entries_have_the_right_variance(name, assert_mean):
    h, terms = 2**-6, equation(np.negative, lambda y: 1.0)
    sol = sj.solve(terms, SOLVERS[name](h), 0, 1, np.zeros(10_000), paths=2, rng=0)
    assert sol.engine == "numpy"
    ends = sol.ys[:, -1]
    assert_mean(ends.ravel() ** 2, (1 - np.exp(-2)) / 2, bias=h / 2)
    assert_mean(ends[0] * ends[1], 0)
    assert_mean(ends[0, 1:] * ends[0, :-1], 0)


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("g", [lambda y: 0.1, lambda y: 0.1 * y, lambda y: 0.1 * y[:]])
def test_work_and_memory_are_linear_in_the_size(name, g):
    """Each call costs time linear in the size, so their number must hardly grow."""

    def measure(d):
        calls = []
        terms = equation(lambda y: calls.append(1) or lorenz(y), lambda y: calls.append(1) or g(y))
        y0 = 8 + np.sin(np.arange(d))
        tracemalloc.start()
        try:
            sj.solve(terms, SOLVERS[name](2**-9), 0, 2**-8, y0, rng=0)
            return len(calls), tracemalloc.get_traced_memory()[1] / d
        finally:
            tracemalloc.stop()

    (calls, bytes_each), (more_calls, more_bytes_each) = measure(D), measure(4 * D)
    assert more_calls <= 1.5 * calls
    assert more_bytes_each <= 1.5 * bytes_each


@pytest.mark.parametrize("name", ["milstein", "sriw1"])
def test_a_huge_state_needs_no_dense_matrix(name, assert_mean):
    terms = equation(np.zeros_like, lambda y: 0.5 * y)
    ends = sj.solve(terms, SOLVERS[name](0.05), 0, 0.1, np.ones(200_000), rng=0).ys[-1]
    assert_mean(ends**2, np.exp(0.025), bias=1e-5)


def _filled(y):
    out = np.zeros(len(y))
    out[:] = y * y
    return out


def _in_place(y):
    y *= y
    return y


def _through_a_view(y):
    view = y.reshape(-1)
    view *= 3
    return y


ENTRYWISE = {
    "linear": (lambda y: 0.3 * y, lambda y: 0.3),
    "weights": (lambda y: START * y, lambda y: START),
    "constant": (lambda y: START, lambda y: 0),
    "root": (lambda y: np.sqrt(np.maximum(y - 1, 0)), lambda y: 0.5 / np.sqrt(abs(y - 1) + 1e-99)),
    "ratio": (lambda y: np.sin(y) / y, lambda y: np.cos(y) / y - np.sin(y) / y**2),
    "powers": (lambda y: y**1.5 + 2**y, lambda y: 1.5 * y**0.5 + np.log(2) * 2**y),
    "where": (lambda y: np.where(y > 1.2, y**2, -y), lambda y: np.where(y > 1.2, 2 * y, -1)),
    "clip": (lambda y: np.clip(y, 0.8, 1.2), lambda y: abs(y - 1) < 0.2),
    "abs": (lambda y: abs(y - 1.1), lambda y: np.sign(y - 1.1)),
    "filled": (_filled, lambda y: 2 * y),
    "in place": (_in_place, lambda y: 2 * y),
    "view": (_through_a_view, lambda y: 3),
    "asarray": (lambda y: np.exp(np.asarray(y)), np.exp),
}


@pytest.mark.parametrize("name", ENTRYWISE)
@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
def test_milstein_on_noise_that_acts_entry_by_entry(name, calculus):
    (g, slope), h = ENTRYWISE[name], 0.1
    y, dw = START + 0.01, np.random.default_rng(0).normal(0, h**0.5, D)
    got = one_step(equation(np.negative, g, calculus=calculus), y, dw, h)
    size, square = g(y.copy()), dw**2 - h * (calculus == "ito")
    np.testing.assert_allclose(got, y - h * y + size * (dw + slope(y) * square / 2), atol=1e-6)


def test_a_state_that_is_a_grid():
    y, h = START.reshape(30, 70), 0.1
    dw = np.random.default_rng(0).normal(0, h**0.5, y.shape)
    got = one_step(equation(np.negative, lambda y: y**2 * START[:70]), y, dw.ravel(), h)
    size = y**2 * START[:70]
    np.testing.assert_allclose(got, y - h * y + size * (dw + START[:70] * y * (dw**2 - h)))


@pytest.mark.parametrize(
    ("g", "along"),
    [
        (lambda y: y * np.roll(y, 1), lambda y, v: v * np.roll(y, 1) + y * np.roll(v, 1)),
        (lambda y: y * y.mean(), lambda y, v: v * y.mean() + y * v.mean()),
    ],
    ids=["sparse", "dense"],
)
def test_milstein_on_one_motion_that_all_entries_share(g, along):
    y, h, dw = START, 0.1, np.array([0.5])
    got = one_step(equation(np.zeros_like, lambda y: g(y)[:, None]), y, dw, h)
    np.testing.assert_allclose(got, y + g(y) * dw + along(y, g(y)) * (dw**2 - h) / 2, rtol=1e-7)


def test_noise_that_does_not_commute_gets_its_areas():
    """Each dY = X dW2, with dX = dW1, is the iterated integral itself after one step."""

    def g(y):
        out = np.zeros((D, 2))
        out[0, 0], out[1:, 1] = 1, y[0]
        return out

    solver, options = sj.FixedGridSolver(sj.Milstein(), 0.5), {"paths": 3, "rng": 0}
    large = sj.solve(equation(np.zeros_like, g), solver, 0, 1, np.zeros(D), **options)
    pair = equation(np.zeros_like, lambda y: [[1, 0], [0, y[0]]])
    small = sj.solve(pair, solver, 0, 1, [0, 0], **options)
    np.testing.assert_allclose(large.ys[..., [0, -1]], small.ys, rtol=1e-7)


def test_too_many_areas_are_refused_with_a_remedy():
    terms = equation(np.zeros_like, lambda y: np.roll(y, 1))
    with pytest.raises(sj.SolveError, match=r"does not commute.*sj\.Euler"):
        sj.solve(terms, SOLVERS["milstein"](0.5), 0, 1, np.ones(20_000), rng=0)


def test_a_map_for_decoupled_noise_refuses_neighbours():
    with pytest.raises((ValueError, TypeError), match="decoupled"):
        sj.solve(equation(np.negative, lambda y: np.roll(y, 1)), SOLVERS["sriw1"](1), 0, 1, START)


@pytest.mark.parametrize("kind", ["diagonal", "banded", "sparse", "dense"])
@pytest.mark.parametrize(("d", "engine"), [(D, "auto"), (24, "numpy"), (24, "compiled")])
def test_an_implicit_step_solves_its_equation(kind, d, engine):
    bands = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(d, d)).tocsr()
    coupling = {
        "diagonal": lambda y: -y,
        "banded": lambda y: bands @ y,
        "sparse": lambda y: np.roll(y, 9) + np.roll(y, 1) - 2 * y,
        "dense": lambda y: y.mean() - y,
    }[kind]

    def f(y):
        return 1000 * coupling(y) - y**3

    h, terms = 0.1, equation(f, lambda y: 0.0)
    end = sj.solve(terms, SOLVERS["split"](h), 0, h, START[:d], engine=engine).ys[-1]
    np.testing.assert_allclose(end - h * f(end), START[:d], atol=1e-6)


def test_two_terms_that_commute_need_no_areas():
    d, h = 12_000, 0.1  # too many for areas
    y, dw = np.linspace(1, 2, d), np.random.default_rng(0).normal(0, h**0.5, (2, d))
    terms = equation(np.zeros_like, lambda y: y) + sj.DiffusionTerm(lambda t, y, args: 2 * y[:])
    kick = dw[0] + 2 * dw[1]
    wanted = y * (1 + kick + (kick**2 - 5 * h) / 2)
    np.testing.assert_allclose(one_step(terms, y, dw.ravel(), h), wanted, atol=1e-7)


def test_noise_that_depends_on_entries_with_none_needs_no_areas():
    d, h = 6000, 0.1
    y, dw = np.linspace(1, 2, 2 * d), np.random.default_rng(0).normal(0, h**0.5, 2 * d)

    def g(y):
        return np.concatenate([np.zeros(d), np.sin(y[:d])])

    np.testing.assert_allclose(one_step(equation(np.zeros_like, g), y, dw, h), y + g(y) * dw)


def test_stratonovich_noise_under_an_adaptive_solver(assert_mean):
    terms = equation(np.zeros_like, lambda y: y, calculus="stratonovich")
    sol = sj.solve(terms, sj.robust_milstein(2**-5), 0, 0.5, np.ones(10_000), rng=0)
    assert_mean(sol.ys[-1], np.exp(0.25), bias=0.003)
    assert sol.stats["num_steps"] == 16


@pytest.mark.parametrize(
    "f", [lambda y: np.roll(y, 1) + np.roll(y, -1) - 2 * y, lambda y: y.mean() - y]
)
def test_robust_milstein_damps_a_stiff_drift(f):
    """Explicit steps would grow by a factor of over 70 each."""
    terms = equation(lambda y: 1e6 * f(y), lambda y: 0.0)
    end = sj.solve(terms, sj.robust_milstein(0.01), 0, 0.001, START).ys[-1]
    np.testing.assert_allclose(end, START.mean(), atol=0.01)


def test_jumps_saves_walls_and_events(assert_mean):
    terms = (
        sj.DiffusionTerm(lambda t, y, args: 1.0)
        + sj.JumpTerm(lambda t, y, z, args: z, sj.ScheduledJumps([0.25], 100.0))
        + sj.DriftTerm(lambda t, y, args: args)
        + sj.ReflectionTerm(lower=-50)
    )
    options = {"event": sj.Event(lambda t, y, args: y.mean() - 150), "rng": 0}
    saveat = sj.SaveAt(ts=[0.2, 1])
    sol = sj.solve(terms, sj.robust_milstein(0.1), 0, 1, 0 * START, 100, saveat=saveat, **options)
    assert abs(sol.event_times - 0.5) < 4 * (0.5 / D) ** 0.5 / 100
    assert_mean((sol.ys[0] - 20) ** 2, 0.2)


def test_the_compiled_engine_names_its_limit():
    with pytest.raises(ValueError, match="limit is 2,048"):
        sj.solve(equation(lorenz, np.cos), SOLVERS["euler"](1), 0, 1, START, engine="compiled")


def test_a_step_of_too_many_operations_turns_to_whole_arrays():
    """The state is small enough to trace, but the solver's implicit backstop is not."""
    terms, y0 = equation(lorenz, lambda y: 0.1 * y), 8 + np.sin(np.arange(1000))
    rest = (sj.robust_milstein(2**-9), 0, 2**-6, y0)
    sol = sj.solve(terms, *rest, rng=0)
    assert sol.engine == "numpy"
    wanted = sj.solve(terms, *rest, rng=0, engine="numpy")
    np.testing.assert_allclose(sol.ys, wanted.ys, rtol=1e-8)


def test_a_masked_or_a_complex_entry_is_never_taken_for_a_number():
    solver = SOLVERS["euler"](1)
    with pytest.raises(sj.SolveError, match="drift f is"):
        sj.solve(equation(lambda y: np.ma.log(y - 1), np.cos), solver, 0, 1, START)
    with pytest.raises(TypeError, match="real and imaginary"):
        sj.solve(
            equation(lambda y: np.array([*y[1:], np.complex128(1j)], object), np.cos),
            solver,
            0,
            1,
            START,
        )
