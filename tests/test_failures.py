"""Floating-point time, bad arguments and failed paths."""

import types

import numpy as np
import pandas as pd
import pytest

import sdejump as sj
from sdejump._engines.llvm import machine

DECAY = sj.DriftTerm(lambda t, y, args: -y)
BROWNIAN = sj.DiffusionTerm(lambda t, y, args: 1.0)
EULER = sj.FixedGridSolver(sj.Euler(), 0.1)


def test_tiny_time_scales(engine, uniform):
    terms = sj.DriftTerm(lambda t, y, tau: -y / tau)
    sol = sj.solve(terms, uniform(1e-15, sj.Euler()), 0, 1e-12, 1.0, 1e-12, engine=engine)
    assert (sol.stats["num_steps"], sol.ys[-1]) == (1000, pytest.approx(0.999**1000, rel=1e-10))


@pytest.mark.parametrize(
    "solver_at", [sj.robust_milstein, lambda h: sj.FixedGridSolver(sj.Euler(), h)]
)
def test_huge_times(solver_at, assert_mean):
    assert_mean(sj.solve(BROWNIAN, solver_at(1e-3), 1e9, 1e9 + 1, 0, paths=9999, rng=0).ys ** 2, 1)
    with pytest.raises(ValueError, match="spacing of floating-point times"):
        sj.solve(BROWNIAN, solver_at(1e-9), 1e9, 1e9 + 1, 0)


@pytest.mark.parametrize(
    ("step", "result"), [(0.0, "STALLED"), (-1.0, "STALLED"), (np.nan, "NONFINITE")]
)
def test_a_solver_that_does_not_advance_fails_at_once(step, result, engine):
    class Stuck(sj.Solver):
        def next_time(self, sde, state):
            return state.t + step

        def advance(self, sde, state, t_next, noise):
            return state.y

    with pytest.raises(sj.SolveError, match=f"t=0.*{result}"):
        sj.solve(DECAY, Stuck(), 0, 1, 1.0, engine=engine)


def test_an_empty_span_returns_the_start(engine):
    saveat = sj.SaveAt(t0=True, t1=True, steps=True)
    sol = sj.solve(DECAY + BROWNIAN, EULER, 2, 2, [1, 3], saveat=saveat, engine=engine)
    assert (sol.ys.tolist(), sol.stats["num_steps"], sol.ok) == ([[1, 3], [1, 3]], 0, True)
    assert sol.trajectories[0].ts.tolist() == [2]


def test_functions_are_never_called_outside_the_span(engine):
    def drift(t, y, args):
        if not 2 <= t <= 5:
            raise ValueError(t)
        return 1.0

    sol = sj.solve(sj.DriftTerm(drift), sj.robust_milstein(0.07), 2, 5, 0, engine=engine)
    assert sol.ys[-1] == pytest.approx(3)


def test_one_overflow_among_many_paths(engine):
    count = 1000 if engine == "compiled" else 30
    terms = sj.DriftTerm(lambda t, y, args: -(y**3)) + BROWNIAN
    starts, options = np.full(count, 0.5), {"rng": 0, "engine": engine}
    options["saveat"] = sj.SaveAt(t0=True, ts=[0.1, 0.95], t1=True, steps=True)
    clean = sj.solve(terms, EULER, 0, 1, sj.PerPath(starts), **options)
    starts[17] = 100
    with pytest.raises(sj.SolveError, match=r"Path 17 .*t=0\.\d.*robust_milstein.*throw=False"):
        sj.solve(terms, EULER, 0, 1, sj.PerPath(starts), **options)
    sol = sj.solve(terms, EULER, 0, 1, sj.PerPath(starts), throw=False, **options)
    assert np.flatnonzero(~sol.ok).tolist() == [17] and sol.result[17] == sj.Result.NONFINITE
    assert np.isnan(sol.ys[17]).tolist() == [False, False, True, True]
    assert np.isfinite(sol.trajectories[17].ys).all()
    np.testing.assert_array_equal(sol.ys[sol.ok], clean.ys[sol.ok])


def test_a_bare_root_of_a_negative_state_is_named(engine):
    terms = sj.DriftTerm(lambda t, y, args: -1) + sj.DiffusionTerm(lambda t, y, args: np.sqrt(y))
    with pytest.raises(sj.SolveError, match=r"y=-.*diffusion g is nan.*maximum"):
        sj.solve(terms, EULER, 0, 9, 0.01, rng=0, engine=engine)


def test_a_jump_to_infinity_fails_from_its_own_time_on(engine):
    terms = sj.JumpTerm(lambda t, y, z, args: z / (y - 1), sj.ScheduledJumps([0.5]))
    saveat = sj.SaveAt(ts=[0.4, 0.5, 1])
    sol = sj.solve(terms, EULER, 0, 1, 1.0, saveat=saveat, throw=False, engine=engine)
    np.testing.assert_array_equal(sol.ys, [1, np.nan, np.nan])
    assert sol.result == sj.Result.NONFINITE


def test_max_steps_is_a_limit_that_may_be_reached(engine):
    assert sj.solve(DECAY, EULER, 0, 1, 1.0, max_steps=10, engine=engine).ok
    sol = sj.solve(DECAY, EULER, 0, 1, 1.0, max_steps=9, throw=False, engine=engine)
    assert (sol.result, sol.stats["num_steps"]) == (sj.Result.MAX_STEPS, 9) and np.isnan(sol.ys[0])


def test_an_exception_in_a_branch_belongs_to_the_paths_that_reach_it(engine):
    def drift(t, y, args):
        if y > 1.45:
            raise KeyError(f"no data at {y:.1f}")
        return 1.0

    terms, starts = sj.DriftTerm(drift), sj.PerPath([0.0, 1.0])
    with pytest.raises(KeyError, match=r"no data at 1\.5") as raised:
        sj.solve(terms, EULER, 0, 1, starts, engine=engine)
    assert raised.traceback[-1].name == "drift"
    sol = sj.solve(terms, EULER, 0, 1, starts, throw=False, engine=engine)
    assert sol.result.tolist() == [sj.Result.SUCCESS, sj.Result.RAISED]


def test_any_real_array_like_is_a_start(engine):
    def careless(t, y, args):
        y *= -1
        return y

    frozen = np.array([1.0, 2.0])
    frozen.flags.writeable = False
    starts = [
        [1, 2],
        (1.0, 2),
        np.float32([1, 2]),
        pd.Series([1, 2]),
        frozen,
        np.array([1.0, 9, 2])[::2],
    ]
    for y0 in starts:
        sol = sj.solve(sj.DriftTerm(careless), EULER, 0, 1, y0, engine=engine)
        np.testing.assert_allclose(sol.ys[-1], 0.9**10 * np.array([1, 2]), rtol=1e-14)
        assert list(y0) == [1, 2]


def solve(terms=DECAY, solver=EULER, t0=0, t1=1, y0=1.0, **options):
    return sj.solve(terms, solver, t0, t1, y0, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve(y0=[1, np.nan]), r"y0 must be finite.*nan"),
        (lambda: solve(y0=np.inf), r"y0 must be finite.*inf"),
        (lambda: solve(y0=1j), r"y0 is complex.*real and imaginary"),
        (lambda: solve(y0="1"), r"y0 must be a real.*'1'"),
        (lambda: solve(y0=[]), r"y0 must have an entry"),
        (lambda: solve(t1=-1), r"t1 must not be before t0.*-1"),
        (lambda: solve(t1=np.inf), r"t1=inf needs an event"),
        (lambda: solve(t0=np.nan), r"t0 must be finite"),
        (lambda: solve(paths=0), r"paths must be at least 1.*0"),
        (lambda: solve(paths=2.5), r"paths must be a whole number.*2.5"),
        (lambda: solve(paths=range(-1, 3)), r"paths must hold.*range\(-1, 3\)"),
        (lambda: solve(rng=-1), r"rng must not be negative"),
        (lambda: solve(rng=0.5), r"rng must be an int.*0.5"),
        (lambda: solve(engine="fast"), r"engine must be one of.*'fast'"),
        (lambda: solve(max_steps=0), r"max_steps must be at least 1"),
        (lambda: solve(saveat=[0.5]), r"saveat must be a SaveAt.*\[0.5\]"),
        (lambda: solve(event=lambda t, y, args: y), r"event must be an Event"),
        (lambda: solve(solver=sj.Euler()), r"solver must be a Solver.*Euler"),
        (lambda: solve(terms=lambda t, y, args: y), r"terms must be a Term"),
        (lambda: solve(sj.DriftTerm(lambda t, y, args: [1, 2])), r"drift f must return.*\(2,\)"),
        (lambda: solve(sj.DriftTerm(lambda t, y, args: None)), r"drift f must return.*None"),
        (lambda: solve(sj.DriftTerm(lambda t, y, args: 1j * y)), r"real and imaginary"),
        (lambda: solve(sj.DiffusionTerm(lambda *_: np.ones((3, 2))), y0=[1, 2]), r"shape \(3, 2\)"),
        (lambda: sj.DriftTerm(lambda t, y: y), r"f must take \(t, y, args\).*\(t, y\)"),
        (lambda: sj.adaptive_milstein(0), r"h_max must be greater than 0.*h_max=0"),
        (lambda: sj.adaptive_milstein(0.1, rho=1), r"rho must be greater than 1.*rho=1"),
        (lambda: sj.UniformGrid(np.nan), r"h must be finite"),
        (lambda: sj.CompoundPoisson(-2), r"rate must be at least 0.*-2"),
        (lambda: sj.JumpAdaptedSolver(sj.Euler, sj.UniformGrid(1)), r"main must.*Call it"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_time_and_state_in_the_wrong_order_get_a_warning():
    with pytest.warns(UserWarning, match=r"the time first.*\(y, t, args\)") as caught:
        sj.DriftTerm(lambda y, t, args: -y)
    assert caught[0].filename == __file__


def test_a_users_own_error_gets_a_note_of_the_likely_cause(engine):
    with pytest.raises(TypeError, match="pass args="):
        solve(sj.DriftTerm(lambda t, y, args: args["r"] * y), engine=engine)
    with pytest.raises(IndexError, match=r"one path.*\(2,\)"):
        solve(sj.DriftTerm(lambda t, y, args: y[:, 0]), y0=[1, 2], engine=engine)
    with pytest.raises(TypeError) as caught:
        solve(sj.DriftTerm(lambda t, y, args: args["r"] * y), args={"r": None}, engine=engine)
    assert not hasattr(caught.value, "__notes__")


def test_the_cache_of_machine_code_is_bounded(monkeypatch):
    monkeypatch.setattr(machine, "MAX_KERNELS", 3)
    for power in [2, 3, 4, 5, 6, 2]:
        terms = sj.DriftTerm(lambda t, y, args, power=power: t**power + 0.25)
        expected = 1.25 + 0.1 * np.sum((np.arange(10) / 10) ** power)
        assert solve(terms).ys[-1] == pytest.approx(expected)
        assert len(machine.cache.kernels) <= 3


def test_per_path_works_in_a_namespace_and_says_where_it_does_not(engine):
    rates = sj.PerPath([1.0, 2.0])
    rise = sj.DriftTerm(lambda t, y, args: args.k)
    sol = sj.solve(rise, EULER, 0, 1, 0.0, types.SimpleNamespace(k=rates), engine=engine)
    np.testing.assert_allclose(sol.ys[:, -1], [1, 2])
    with pytest.raises(TypeError, match="PerPath goes on y0 or in args"):
        sj.CompoundPoisson(rates)


def test_args_may_refer_back_to_themselves(engine):
    plant = {"k": sj.PerPath([1.0, 2.0])}
    plant["parts"] = [types.SimpleNamespace(owner=plant)]
    rise = sj.DriftTerm(lambda t, y, args: args["parts"][0].owner["k"])
    np.testing.assert_allclose(
        sj.solve(rise, EULER, 0, 1, 0.0, plant, engine=engine).ys, [[1], [2]]
    )
