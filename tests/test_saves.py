"""Saves, supplied Brownian paths, replays and sweeps."""

import collections
import dataclasses
import pickle

import attrs
import numpy as np
import pytest
from scipy.stats import norm

import sdejump as sj
from sdejump._engines.llvm.machine import cache

NOISE = sj.DiffusionTerm(lambda t, y, args: 1.0)
GROWTH = sj.DiffusionTerm(lambda t, y, args: y)
CUBIC = sj.DriftTerm(lambda t, y, args: y - 3 * y**3)
CUBIC_NOISE = CUBIC + sj.DiffusionTerm(lambda t, y, args: 0.4 * (1 - y**2))
CROSSED = sj.DiffusionTerm(lambda t, y, args: np.array([1, y[0]]))  # it needs Lévy areas
STEPS = sj.SaveAt(steps=True, t1=True)


def scaled_by(measure):
    return sj.JumpTerm(lambda t, y, z, args: z * y, measure)


JUMPS = scaled_by(sj.CompoundPoisson(4, norm(0, 0.2)))


def products(ys):
    return ys[:, :, None] * ys[:, None, :]


def test_saves_in_one_step_are_brownian(uniform, assert_mean):
    ts = np.array([0.25, 0.5, 1.0])
    sol = sj.solve(NOISE, uniform(1), 0, 1, 0.0, paths=50_000, rng=0, saveat=sj.SaveAt(ts=ts))
    assert (sol.stats["num_steps"] == 1).all()
    assert_mean(products(sol.ys), np.minimum.outer(ts, ts))


def test_saves_see_jumps_between_long_steps(uniform, assert_mean):
    ts, death = np.linspace(0, 1, 9), sj.JumpTerm(lambda t, y, z, a: -y, sj.CompoundPoisson(4))
    sol = sj.solve(death, uniform(1), 0, 1, 1.0, paths=50_000, rng=1, saveat=sj.SaveAt(ts=ts))
    assert_mean(sol.ys, np.exp(-4 * ts))


def test_saves_under_a_diffusion_from_a_table(uniform, assert_mean):
    noise = sj.DiffusionTerm(lambda t, y, args: np.interp(t, [0, 0.5, 1], [0, 2, 0]))
    saveat = sj.SaveAt(ts=[0.3, 1])
    sol = sj.solve(noise, uniform(2**-8), 0, 1, 0.0, paths=20_000, rng=10, saveat=saveat)
    assert_mean(sol.ys**2, [16 / 3 * 0.3**3, 4 / 3], bias=2**-8)


def test_saves_are_right_continuous(engine, uniform):
    terms = sj.DriftTerm(lambda t, y, args: 1) + sj.JumpTerm(
        lambda t, y, z, args: z, sj.ScheduledJumps([0.5, 0.5, 1], values=[10, 20, 100])
    )
    ts = [np.nextafter(0.5, 0), 0.5, 0.5, 0.75, 1]
    sol = sj.solve(terms, uniform(1), 0, 1, 0.0, saveat=sj.SaveAt(ts=ts), engine=engine)
    np.testing.assert_allclose(sol.ys, [0.5, 30.5, 30.5, 30.75, 131])


@pytest.mark.parametrize(
    ("saveat", "ts"),
    [
        (sj.SaveAt(t0=True), [0]),
        (sj.SaveAt(t0=True, t1=True, ts=[0, 0.1, 0.1, 3]), [0, 0, 0.1, 0.1, 3, 3]),
        (sj.SaveAt(ts=range(4)), [0, 1, 2, 3]),
        (sj.SaveAt(ts=1.7), [1.7]),
        (sj.SaveAt(ts=[]), []),
    ],
)
def test_the_times_are_those_asked_for(saveat, ts, engine, uniform):
    clock = sj.DriftTerm(lambda t, y, args: 1)
    sol = sj.solve(clock, uniform(0.7), 0, 3, 0.0, saveat=saveat, engine=engine)
    assert sol.ts.tolist() == ts
    np.testing.assert_allclose(sol.ys, ts, rtol=1e-15)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"ts": [0.5, 0.2]}, ValueError, "sorted"),
        ({"ts": [0.5, 1.1]}, ValueError, "must lie in"),
        ({"ts": [-0.1]}, ValueError, "must lie in"),
        ({"ts": [np.nan]}, ValueError, "NaN"),
        ({"ts": [[0.1, 0.2]]}, ValueError, "flat"),
        ({"t1": 1.0}, TypeError, "Times go in ts"),
        ({}, ValueError, "saves nothing"),
    ],
)
def test_bad_saves(options, error, message, uniform):
    with pytest.raises(error, match=message):
        sj.solve(NOISE, uniform(1), 0, 1, 0.0, saveat=sj.SaveAt(**options))


@pytest.mark.parametrize(
    ("terms", "solver", "y0", "event"),
    [
        (CUBIC_NOISE + JUMPS, sj.robust_milstein(0.2), 2.0, None),
        (CUBIC_NOISE + JUMPS, sj.FixedGridSolver(sj.Euler(), 0.1), 0.5, None),
        (CROSSED + JUMPS, sj.robust_milstein(0.3), [1, 2], sj.Event(lambda t, y, a: y[0] - 2)),
    ],
)
def test_saving_never_changes_the_path(terms, solver, y0, event, engine):
    saveat = sj.SaveAt(t0=True, ts=np.linspace(0, 1, 14), t1=True, steps=True)
    plain, saved = (
        sj.solve(terms, solver, 0, 1, y0, paths=6, rng=2, saveat=x, event=event, engine=engine)
        for x in (sj.SaveAt(t1=True), saveat)
    )
    assert np.array_equal(plain.ys[:, -1], saved.ys[:, -1])
    assert np.array_equal(plain.ys[:, -1], [path.ys[-1] for path in saved.trajectories])
    assert all(np.array_equal(plain.stats[name], saved.stats[name]) for name in plain.stats)


@pytest.mark.parametrize(("main", "end"), [(sj.Euler(), 1.17), (sj.Milstein(), 0.717225)])
def test_a_given_brownian_path(main, end, engine, uniform):
    given = sj.BrownianPath([0, 0.5, 1], [0, 0.3, 0.2])
    sol = sj.solve(GROWTH, uniform(0.5, main), 0, 1, 1.0, brownian=given, engine=engine)
    assert sol.ys[0] == pytest.approx(end, rel=1e-14)


@pytest.mark.parametrize("h", [0.13, 2.0])
def test_w_is_a_bridge_between_pins_and_free_after_them(h, uniform, assert_mean):
    given, saveat = sj.BrownianPath([1, 1], [2, 2]), sj.SaveAt(ts=[0.25, 0.5, 1, 1.5, 2])
    ys = sj.solve(
        NOISE, uniform(h), 0, 2, 0.0, paths=30_000, rng=3, brownian=given, saveat=saveat
    ).ys
    np.testing.assert_allclose(ys[:, 2], 2, rtol=1e-14)
    centred = ys[:, [0, 1, 3, 4]] - [0.5, 1, 2, 2]
    assert_mean(centred, 0)
    covariance = [[3 / 16, 1 / 8, 0, 0], [1 / 8, 1 / 4, 0, 0], [0, 0, 0.5, 0.5], [0, 0, 0.5, 1]]
    assert_mean(products(centred), covariance)


def test_a_solve_may_start_between_pins(uniform, assert_mean):
    given = sj.BrownianPath([0, 1], [5, 7])
    ys = sj.solve(NOISE, uniform(0.2), 0.5, 1, 0.0, paths=20_000, rng=4, brownian=given).ys
    assert_mean(ys, 1)
    assert_mean((ys - 1) ** 2, 0.25)


def test_a_brownian_path_for_each_path(engine, uniform):
    ts, ws = [0, 0.1, 0.5, 1], np.random.default_rng(0).normal(size=(5, 4, 2))
    given, saveat = sj.BrownianPath(ts, sj.PerPath(ws)), sj.SaveAt(ts=ts)
    sol = sj.solve(NOISE, uniform(0.3), 0, 1, [0, 0], brownian=given, saveat=saveat, engine=engine)
    np.testing.assert_allclose(sol.ys, ws - ws[:, :1], atol=1e-14)


@pytest.mark.parametrize(
    ("ts", "ws", "message"),
    [
        ([0, 1], [0, 1, 2], "must have shape"),
        ([0, 1, 1], [0, 1, 2], "does not jump"),
        ([1, 0], [0, 1], "sorted"),
        ([0, 1], [0, np.nan], "finite"),
        ([0, 1], [[0, 0], [1, 1]], "2 Brownian motions, but the equation has 1"),
    ],
)
def test_bad_brownian_paths(ts, ws, message, uniform):
    with pytest.raises(ValueError, match=message):
        sj.solve(NOISE, uniform(1), 0, 1, 0.0, brownian=sj.BrownianPath(ts, ws))


@pytest.mark.parametrize(
    ("terms", "solver", "y0"),
    [
        (CUBIC_NOISE, sj.robust_milstein(0.1), 2.0),
        (CUBIC_NOISE, sj.FixedGridSolver(sj.Milstein(), 0.1), 0.5),
        (CUBIC, sj.robust_milstein(0.1), 0.5),
        (CROSSED, sj.JumpAdaptedSolver(sj.Euler(), sj.PathBounded(0.1)), [1, 2]),
    ],
)
def test_a_trajectory_replays_under_any_seed(terms, solver, y0, engine):
    rare = scaled_by(sj.CompoundPoisson(1.5, norm(0, 0.2)))
    sol = sj.solve(terms + rare, solver, 0, 1, y0, paths=30, rng=5, saveat=STEPS, engine="numpy")
    jumps = sol.stats["num_jumps"]
    assert jumps.min() == 0 and jumps.max() > 2
    for path in (sol.trajectories[jumps.argmin()], sol.trajectories[jumps.argmax()]):
        same_jumps = scaled_by(sj.ScheduledJumps(path.jump_times, values=path.marks))
        options = {"brownian": sj.BrownianPath(path.ts, path.ws), "saveat": STEPS, "engine": engine}
        (again,) = sj.solve(terms + same_jumps, solver, 0, 1, y0, rng=6, **options).trajectories
        for name in ("ts", "ys", "ws"):
            np.testing.assert_allclose(getattr(again, name), getattr(path, name), atol=1e-12)


def test_areas_replay_only_under_the_same_seed(uniform):
    def run(rng, **options):
        return sj.solve(CROSSED, uniform(0.1), 0, 1, [1, 2], rng=rng, saveat=STEPS, **options)

    first = run(7)
    given = sj.BrownianPath(first.trajectories[0].ts, first.trajectories[0].ws)
    np.testing.assert_allclose(run(7, brownian=given).ys, first.ys, rtol=1e-12)
    assert abs(run(8, brownian=given).ys - first.ys)[0, 1] > 1e-3


@dataclasses.dataclass
class Data:
    k: object


@attrs.frozen
class Frozen:
    k: object


Named = collections.namedtuple("Named", "k other")


@pytest.mark.parametrize(
    ("wrap", "read"),
    [
        (lambda k: k, lambda args: args),
        (lambda k: (1.0, [k]), lambda args: args[0] * args[1][0]),
        (lambda k: {"a": {"k": k}, "name": "x"}, lambda args: args["a"]["k"]),
        (lambda k: Named(k, 2), lambda args: args.k),
        (Data, lambda args: args.k),
        (Frozen, lambda args: args.k),
    ],
)
def test_a_sweep_anywhere_in_args(wrap, read, engine, uniform):
    decay, rates = sj.DriftTerm(lambda t, y, args: -read(args) * y), np.array([1.0, 2.0, 3.0])
    sol = sj.solve(decay, uniform(0.1), 0, 1, 1.0, wrap(sj.PerPath(rates)), engine=engine)
    np.testing.assert_allclose(sol.ys[:, 0], (1 - 0.1 * rates) ** 10)


def test_each_row_is_the_solve_of_its_own_values(engine, uniform):
    terms = (
        sj.DriftTerm(lambda t, y, args: args["A"] @ y)
        + sj.DiffusionTerm(lambda t, y, args: args["sigmas"][args["which"]])
        + sj.JumpTerm(lambda t, y, z, a: z, sj.CompoundPoisson(lambda t, y, args: args["rate"]))
    )
    rng, paths = np.random.default_rng(0), range(20, 5, -5)
    starts = rng.normal(size=(3, 2))
    rows = {"A": rng.normal(size=(3, 2, 2)), "which": [1, 0, 1], "rate": [0.0, 2.0, 9.0]}

    def run(y0, args, paths):
        args = args | {"sigmas": np.array([0.1, 0.7])}
        saveat = sj.SaveAt(t1=True, fn=lambda t, y, args: y + args["rate"])
        options = {"paths": paths, "rng": 9, "saveat": saveat, "engine": engine}
        return sj.solve(terms, uniform(0.25), 0, 1, y0, args, **options).ys

    swept = run(sj.PerPath(starts), {name: sj.PerPath(x) for name, x in rows.items()}, paths)
    for k in range(3):
        alone = run(starts[k], {name: x[k] for name, x in rows.items()}, paths[k : k + 1])
        np.testing.assert_allclose(swept[k], alone[0], rtol=1e-12)


def test_other_sweeps_compile_nothing_new(uniform):
    decay = sj.DriftTerm(lambda t, y, args: -args * y)
    sj.solve(decay, uniform(0.1), 0, 1, 1.0, sj.PerPath([1.5, 2.5]))
    before = cache.compilations
    sol = sj.solve(decay, uniform(0.1), 0, 1, 1.0, sj.PerPath(np.linspace(0, 3, 1000)))
    assert cache.compilations == before
    np.testing.assert_allclose(sol.ys[:, 0], (1 - np.linspace(0, 0.3, 1000)) ** 10)


def test_bad_sweeps(uniform):
    with pytest.raises(ValueError, match="one row for each path"):
        sj.PerPath(1.0)
    with pytest.raises(ValueError, match=r"\[2, 3\]"):
        sj.solve(NOISE, uniform(1), 0, 1, sj.PerPath([1, 2]), sj.PerPath([1, 2, 3]))
    with pytest.raises(ValueError, match="asks for 5 paths, but PerPath has 2"):
        sj.solve(NOISE, uniform(1), 0, 1, sj.PerPath([1, 2]), paths=5)
    with pytest.raises(ValueError, match="y0 must be finite"):
        sj.solve(NOISE, uniform(1), 0, 1, sj.PerPath([1, np.nan]))


@pytest.mark.parametrize("paths", [None, 3])
def test_a_solution_pickles(paths, engine, uniform):
    sol = sj.solve(
        GROWTH + JUMPS, uniform(0.5), 0, 1, 1.0, paths=paths, saveat=STEPS, engine=engine
    )
    copy = pickle.loads(pickle.dumps(sol))
    assert np.array_equal(copy.ys, sol.ys) and copy.seed == sol.seed and repr(copy) == repr(sol)
    assert np.array_equal(copy.trajectories[-1].ws, sol.trajectories[-1].ws)
