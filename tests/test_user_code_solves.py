"""Code as people write it, from `solve` to the answer."""

import dataclasses
import functools
import math
import re
import warnings

import attrs
import numpy as np
import pytest
import scipy.integrate
import scipy.sparse
import sympy

import sdejump as sj
from sdejump._engines.llvm import machine

EULER = sj.FixedGridSolver(sj.Euler(), 2**-5)
MILSTEIN = sj.JumpAdaptedSolver(sj.Milstein(), sj.UniformGrid(2**-5))
TIMES = np.linspace(0, 1, 10_000)
VALUES = np.sin(9 * TIMES)
ROWS = VALUES.tolist()
SPARSE = scipy.sparse.csr_matrix([[-1.0, 0.5], [0, -2]])
RATE = 1.0
SYMBOLS = sympy.symbols("t x v")
LAMBDIFIED = sympy.lambdify(SYMBOLS, [SYMBOLS[2], -sympy.sin(SYMBOLS[0] * SYMBOLS[1])])


def assert_engines_agree(terms, solver=EULER, y0=(0.5, -0.3), args=None):
    compiled, plain = (
        sj.solve(terms, solver, 0, 1, y0, args, paths=3, rng=0, engine=engine)
        for engine in ("compiled", "numpy")
    )
    np.testing.assert_allclose(compiled.ys, plain.ys, rtol=1e-10, atol=1e-12)


def noisy(drift):
    return sj.DriftTerm(drift) + sj.DiffusionTerm(lambda t, y, args: 0.5)


def fill(out, y):
    out[0] = y[1]
    out[1] += math.cos(y[0])
    return out


@dataclasses.dataclass
class Spring:
    k: float

    def force(self, t, y, args):
        x, v = y
        return v, -self.k * math.sin(x) if x > 0 or t < 0.2 else 1


@pytest.mark.parametrize(
    "f",
    [
        lambda t, y, args: 1,
        lambda t, y, args: [y[1], 2],
        lambda t, y, args: fill(np.zeros(2), y),
        lambda t, y, args: fill(np.eye(2)[1], y),
        lambda t, y, args: [min(y[0], t), max(abs(y[1]), 0.4)],
        lambda t, y, args: SPARSE @ y,
        lambda t, y, args: np.interp(t, TIMES, VALUES) * y,
        lambda t, y, args: VALUES[int(t / 1.1e-4)] * y + ROWS[int(t / 1.1e-4)],
        lambda t, y, args: LAMBDIFIED(t, *y),
        lambda t, y, args, k=2: -k * RATE * y,
        lambda t, y, args: args["spring"].force(t, y, None),
        functools.partial(lambda k, t, y, args: k * np.array([math.exp(-v * v) for v in y]), 0.5),
        Spring(2).force,
    ],
)
def test_an_idiom_as_a_drift_and_as_a_differentiated_diffusion(f):
    terms = sj.DriftTerm(f) + sj.DiffusionTerm(f)
    assert_engines_agree(terms, MILSTEIN, args={"spring": Spring(3)})


def test_a_mark_indexes_a_table():
    reactions = np.array([[1, 0], [-1, 1], [0, -1]])
    measure = sj.CompoundPoisson(5, lambda t, y, rng, args: np.floor(3 * rng.random()))
    assert_engines_agree(sj.JumpTerm(lambda t, y, z, args: reactions[int(z)], measure), MILSTEIN)


def test_parameters_are_never_stale(monkeypatch):
    rates = np.zeros(1)
    for k in (1, 2, 3):
        monkeypatch.setitem(globals(), "RATE", k)
        rates[0] = k
        for f in (
            lambda t, y, args: -args * y,
            lambda t, y, args: -RATE * y,
            lambda t, y, args: -rates[0] * y,
        ):
            sol = sj.solve(sj.DriftTerm(f), EULER, 0, 1, 1.0, k, engine="compiled")
            assert sol.ys[-1] == pytest.approx((1 - k / 32) ** 32, rel=1e-12)


@pytest.mark.parametrize(
    ("pack", "rate"),
    [
        (lambda k: k, lambda args: args),
        (lambda k: {"k": [np.array([k, 0.0])]}, lambda args: args["k"][0].sum()),
        (Spring, lambda args: args.k),
    ],
)
def test_new_numbers_in_args_compile_nothing(pack, rate):
    terms, counts = sj.DriftTerm(lambda t, y, args: -rate(args) * y), []
    for k in (1, 2, 3, 0, 0.5):
        sol = sj.solve(terms, sj.robust_milstein(1e-4), 0, 1, 1.0, pack(k), engine="compiled")
        assert sol.ys[-1] == pytest.approx(math.exp(-k), rel=1e-3)
        counts.append(machine.cache.compilations)
    assert len(set(counts)) == 1


@pytest.mark.parametrize(
    "term",
    [
        sj.DriftTerm(lambda t, y, args: y if t < 0.7 else 1j * y),
        sj.DriftTerm(lambda t, y, args: args * y),
        sj.DiffusionTerm(lambda t, y, args: [y[0], 1j]),
        sj.JumpTerm(lambda t, y, z, args: np.exp(1j * z), sj.ScheduledJumps([0.5])),
    ],
)
def test_a_complex_coefficient_is_refused(term):
    with (
        warnings.catch_warnings(action="ignore", category=sj.FallbackWarning),
        pytest.raises(TypeError, match="real and imaginary"),
    ):
        sj.solve(term, EULER, 0, 1, [1, 2], 1j)


@pytest.mark.parametrize("result", [{"x": 1}, (k for k in "ab"), [1, None]])
def test_a_result_that_is_no_number_is_named(result):
    with pytest.raises(TypeError, match="drift f must return a real number"):
        sj.solve(sj.DriftTerm(lambda t, y, args: result), EULER, 0, 1, [1, 2])


def test_a_correlation_that_no_motions_have_is_refused():
    correlation = [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]
    with pytest.raises(ValueError, match=r"(?s)correlation must be positive semi-definite.*0\.9"):
        sj.DiffusionTerm(lambda t, y, args: 1, correlation=correlation)


@pytest.mark.parametrize("main", [sj.SRA1(), sj.SRIW1(), sj.SplitStepBackwardMilstein()])
def test_no_function_is_called_outside_the_span(main):
    """Not by a probe, a difference or a stage."""
    times = []

    def noted(t, *rest):
        times.append(t)
        return 2.0

    jumps = sj.JumpTerm(noted, sj.CompoundPoisson(noted, noted))
    terms = sj.DriftTerm(noted) + sj.DiffusionTerm(noted) + jumps
    options = {"saveat": sj.SaveAt(ts=[0.1, 0.3, 0.7], fn=noted), "event": sj.Event(noted)}
    with pytest.warns(sj.FallbackWarning):
        sj.solve(terms, sj.FixedGridSolver(main, 0.07), 0.1, 0.7, 0.0, rng=0, **options)
    assert (min(times), max(times)) == (0.1, 0.7)


def opaque(t, y, args):
    return scipy.integrate.quad(lambda x: 1.0, 0, y)[0]


def test_opaque_code_falls_back_with_one_warning():
    terms = sj.DriftTerm(opaque) + sj.DiffusionTerm(opaque)
    with pytest.warns(sj.FallbackWarning) as caught:
        sol = sj.solve(terms, MILSTEIN, 0, 1, 1.0, rng=0)
    same = sj.DriftTerm(lambda t, y, args: y) + sj.DiffusionTerm(lambda t, y, args: y)
    assert sol.engine == "numpy"
    assert sol.ys == pytest.approx(sj.solve(same, MILSTEIN, 0, 1, 1.0, rng=0).ys, rel=1e-6)
    assert len(caught) == 1
    assert f"{__file__}:{opaque.__code__.co_firstlineno + 1}" in str(caught[0].message)
    assert "np.interp" in str(caught[0].message)


def test_draws_and_counters_are_not_frozen():
    calls = []

    def counts(t, y, args):
        calls.append(t)
        return len(calls)

    for f in (counts, lambda t, y, args: np.random.normal()):
        with pytest.warns(sj.FallbackWarning):
            sol = sj.solve(sj.DriftTerm(f), EULER, 0, 1, 0.0, paths=2)
        assert sol.ys[0] != sol.ys[1]
    assert all(isinstance(t, float) for t in calls)


class Broken(Exception):
    pass


@pytest.mark.parametrize("after", [-1, 0.7])
def test_the_users_exception_comes_through(engine, after):
    def breaks(t, y, args):
        if t > after:
            raise Broken("too late")
        return y

    with pytest.raises(Broken, match="too late") as caught:
        sj.solve(sj.DriftTerm(breaks), EULER, 0, 1, 1.0, engine=engine)
    assert "breaks" in [entry.name for entry in caught.traceback]


def test_an_error_of_math_fails_only_the_paths_that_meet_it(engine):
    terms = sj.DriftTerm(lambda t, y, args: math.sqrt(y) - 3)
    sol = sj.solve(terms, EULER, 0, 1, sj.PerPath([20.0, 1.0]), throw=False, engine=engine)
    assert sol.ok.tolist() == [True, False]


@attrs.frozen
class Capped(sj.OneStepMap):
    inner: sj.OneStepMap
    caps: tuple = (0.6, 0.4)
    strong_order = 0.5

    def step(self, sde, t, y, noise):
        out = np.zeros(len(y))
        for i, v in enumerate(self.inner.step(sde, t, y, noise)):
            out[i] = v if v < self.caps[int(t > 0.5)] else math.tanh(v)
        return out


class Damped(Capped):
    def step(self, sde, t, y, noise):
        return super().step(sde, t, y, noise) * math.exp(-noise.h)


class Careful(sj.StepController):
    h_min, h_max = 2**-8, 2**-4

    def step_size(self, sde, state):
        if state.y[0] > 0.5:
            return self.h_max / 3
        return self.h_max / max(1, math.hypot(*state.y))


def test_a_users_methods_inside_built_in_wrappers():
    main = sj.Tamed(Damped(sj.Milstein()))
    solver = sj.JumpAdaptedSolver(main, sj.JumpTimeClamp(Careful()), Capped(sj.Euler()))
    assert_engines_agree(noisy(lambda t, y, args: -y), solver)


class Trapezoid(sj.Solver):
    def __init__(self, h):
        self.h, self.weights = h, np.array([0.5, 0.5])

    def next_time(self, sde, state):
        return min(state.t + self.h, state.t1, state.next_jump)

    def advance(self, sde, state, t_next, noise):
        k = np.zeros((2, len(state.y)))
        k[0] = sde.drift(state.t, state.y)
        k[1] = sde.drift(t_next, state.y + noise.h * k[0])
        kick = sde.diffusion_prod(state.t, state.y, noise.dw)
        return state.y + noise.h * self.weights @ k + kick


class GaussianArea(sj.LevyArea):
    def error(self, m, h, terms):
        return h / terms

    def sample(self, dw, h, terms, rng):
        area = np.zeros((2, 2))
        area[0, 1] = h * rng.normal() / math.sqrt(12) if h > 0 else 0
        return area - area.T


def test_a_users_solver():
    assert_engines_agree(noisy(lambda t, y, args: -y), Trapezoid(0.125))


def test_a_users_area():
    solver = sj.JumpAdaptedSolver(sj.Milstein(), sj.UniformGrid(0.125), levy_area=GaussianArea())
    assert_engines_agree(sj.DiffusionTerm(lambda t, y, args: [[1, 0], [0, y[0]]]), solver)


def test_a_map_with_memory_falls_back():
    class TwoStep(sj.OneStepMap):
        strong_order = 0.5
        before = 0.0

        def step(self, sde, t, y, noise):
            slope, self.before = self.before if t > 0 else 0, sde.drift(t, y)
            return y + noise.h * slope

    solver = sj.FixedGridSolver(TwoStep(), 0.25)
    with pytest.warns(sj.FallbackWarning, match=f"{re.escape(__file__)}.*`before`"):
        sol = sj.solve(sj.DriftTerm(lambda t, y, args: 1), solver, 0, 1, 0.0)
    assert sol.ys[-1] == 0.75
