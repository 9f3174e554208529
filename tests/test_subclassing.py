"""A user's own parts run compiled, and get all that the built-in ones get."""

import math
import pickle

import attrs
import numpy as np
import pytest

import sdejump as sj

SYSTEM = sj.problems.paper_noncommutative()


@attrs.frozen
class Heun(sj.OneStepMap):
    strong_order = 0.5

    def step(self, sde, t, y, noise):
        kick = sde.diffusion_prod(t, y, noise.dw)
        guess = y + noise.h * sde.drift(t, y) + kick
        return y + noise.h * (sde.drift(t, y) + sde.drift(t + noise.h, guess)) / 2 + kick


@attrs.frozen
class SlowWhenFast(sj.StepController):
    h_max: float
    h_min: float

    def step_size(self, sde, state):
        return self.h_max / (1 + np.linalg.norm(sde.drift(state.t, state.y)))


class Shocks(sj.JumpMeasure):
    def intensity(self, t, y, args):
        return 3.0

    def mark(self, t, y, rng, args):
        return rng.exponential(0.1) * np.where(rng.uniform() < 0.4, 1, -2)


class ShockedDecay(sj.Term):
    def parts(self):
        yield sj.DriftTerm(lambda t, y, args: -y) + sj.DiffusionTerm(lambda t, y, args: 0.3)
        yield sj.JumpTerm(lambda t, y, z, args: z, Shocks())


class LonghandMilstein(sj.OneStepMap):
    def step(self, sde, t, y, noise):
        g = sde.diffusion(t, y)
        y_next = y + noise.h * sde.drift(t, y) + g @ noise.dw
        for i in range(len(noise.dw)):
            for j in range(len(noise.dw)):
                _, slope = sj.ops.jvp(lambda x, i=i: sde.diffusion(t, x)[:, i], y, g[:, j])
                y_next += slope * noise.iterated[j, i]
        return y_next


class PlainSolver(sj.Solver):
    def __init__(self, h):
        self.h = h

    def next_time(self, sde, state):
        if state.t + self.h < state.next_jump:
            return state.t + self.h
        return state.next_jump

    def advance(self, sde, state, t_next, noise):
        y = state.y
        y += noise.h * sde.drift(state.t, y.copy()) + sde.diffusion_prod(state.t, y, noise.dw)
        return y


def on_both(terms, solver, y0, **options):
    compiled, plain = (
        sj.solve(terms, solver, 0, 1, y0, paths=4, rng=0, engine=engine, **options)
        for engine in ("compiled", "numpy")
    )
    np.testing.assert_allclose(compiled.ys, plain.ys, rtol=1e-10, atol=1e-14)
    np.testing.assert_array_equal(compiled.result, plain.result)
    np.testing.assert_array_equal(compiled.stats["num_steps"], plain.stats["num_steps"])
    return compiled


@pytest.mark.parametrize(
    ("solver", "bias"),
    [(sj.JumpAdaptedSolver(Heun(), SlowWhenFast(0.05, 0.001)), 1e-3), (PlainSolver(0.002), 1e-3)],
)
def test_own_term_measure_map_controller_and_solver(solver, bias, assert_mean):
    on_both(ShockedDecay(), solver, 1.0, saveat=sj.SaveAt(ts=[0.123, 0.5, 1]))
    sol = sj.solve(ShockedDecay(), solver, 0, 1, 1.0, paths=100_000, rng=1, engine="compiled")
    pull = 3.0 * 0.1 * (0.4 - 2 * 0.6)
    assert_mean(sol.ys, pull + (1 - pull) / math.e, bias)


def test_milstein_written_longhand_equals_the_built_in_one(uniform):
    own = on_both(SYSTEM.terms, uniform(0.25, LonghandMilstein()), SYSTEM.y0)
    built_in = sj.solve(SYSTEM.terms, uniform(0.25), 0, 1, SYSTEM.y0, paths=4, rng=0)
    np.testing.assert_allclose(own.ys, built_in.ys, rtol=1e-12)


def test_noise_read_in_a_loop_or_in_one_branch_is_drawn_once():
    class Fussy(sj.OneStepMap):
        def step(self, sde, t, y, noise):
            def add(state):
                return state[0] + 1, state[1] + noise.iterated[0, 1] + noise.space_time

            return sj.ops.while_loop(lambda s: s[0] < 4 * noise.dw[0], add, (0, y))[1]

    solver = sj.JumpAdaptedSolver(Fussy(), sj.PathBounded(0.1, rho=2), sj.Milstein())
    assert on_both(SYSTEM.terms, solver, [1.1, 1.6]).stats["num_backstop_steps"].any()


def test_a_map_can_fail_paths_and_warn(uniform):
    class Wary(sj.OneStepMap):
        def step(self, sde, t, y, noise):
            sj.ops.warn(y[0] > 1.5, RuntimeWarning, "getting large")
            sj.ops.fail(y[0] > 2.5, "too large")
            return y

    terms, starts = sj.MultiTerm(), sj.PerPath([1.0, 2.0, 3.0, 0.0])
    with pytest.warns(RuntimeWarning, match="2 of 4 paths: getting large") as given:
        sol = on_both(terms, uniform(0.25, Wary()), starts, throw=False)
    assert len(given) == 2  # once for each engine
    assert sol.result.tolist() == [0, 0, sj.Result.FAILED, 0]


def test_declared_noise_types_are_enforced_even_inside_an_own_solver():
    class ForAdditive(sj.OneStepMap):
        noise_types = frozenset({"additive"})

        def step(self, sde, t, y, noise):
            return y

    holder = PlainSolver(0.1)
    holder.rule = ForAdditive()
    for solver in (holder, sj.FixedGridSolver(sj.Projected(ForAdditive()), 0.1)):
        with pytest.raises(ValueError, match=r"additive.*general.*Milstein"):
            sj.solve(SYSTEM.terms, solver, 0, 1, SYSTEM.y0)


def test_a_bug_in_a_map_raises_as_itself(engine, uniform):
    class Buggy(sj.OneStepMap):
        def step(self, sde, t, y, noise):
            return y + noise.dt

    with pytest.raises(AttributeError, match="dt"):
        sj.solve(SYSTEM.terms, uniform(0.1, Buggy()), 0, 1, SYSTEM.y0, engine=engine)


def test_a_map_with_its_own_randomness_is_not_compiled(uniform):
    class Noisy(sj.OneStepMap):
        def step(self, sde, t, y, noise):
            return y + np.random.normal()

    with pytest.warns(sj.FallbackWarning, match="test_subclassing.py"):
        sol = sj.solve(sj.MultiTerm(), uniform(0.5, Noisy()), 0, 1, 0.0, paths=3)
    assert len(np.unique(sol.ys)) == 3


def test_built_in_solvers_are_immutable_values():
    for solver in (sj.adaptive_milstein(0.1), sj.robust_milstein(0.1, stops=[0.5])):
        copy = pickle.loads(pickle.dumps(solver))
        assert copy == solver and hash(copy) == hash(solver)
        with pytest.raises(AttributeError):
            solver.main = sj.Euler()
