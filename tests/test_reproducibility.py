"""A path depends only on the seed and its number: not on lanes, threads, saves or the engine."""

import itertools

import numpy as np
import pytest

import sdejump as sj
from sdejump._engines.llvm import machine
from sdejump._engines.llvm.machine import cache

pytestmark = pytest.mark.filterwarnings("ignore::sdejump.ProjectionWarning")

PAPER = [
    sj.problems.paper_additive(),
    sj.problems.paper_multiplicative(rate=25),
    sj.problems.paper_diagonal(y0=(7, 9)),
    sj.problems.paper_commutative(),
    sj.problems.paper_noncommutative(),
]


def busy(**options):
    """Paths of uneven length that take every kind of branch: areas, Newton, jumps and events."""
    counter = sj.CompoundPoisson(
        lambda t, y, args: 3 * np.exp(-(y[0] ** 2)), lambda t, y, rng, args: rng.gamma(0.7)
    )
    terms = sj.problems.paper_noncommutative(rate=5).terms + sj.JumpTerm(
        lambda t, y, z, args: 40 * z if z > 1 else -0.1 * z, counter
    )
    event = sj.Event(lambda t, y, args: y[0] - 0.35, "down")
    options = {"paths": 150, "rng": 3, "event": event, **options}
    return sj.solve(terms, sj.robust_milstein(2**-4), 0, 1, [0.5, 0.7], **options)


def assert_same(a, b, rows=slice(None)):
    np.testing.assert_array_equal(a.ys[rows, -1], b.ys[:, -1])
    for name, counts in a.stats.items():
        np.testing.assert_array_equal(counts[rows], b.stats[name])


@pytest.fixture(scope="module")
def reference():
    sol = busy()
    assert 0 < (sol.result == sj.Result.EVENT).mean() < 1 and sol.stats["num_backstop_steps"].any()
    return sol


@pytest.mark.parametrize("problem", PAPER)
def test_the_engines_agree_on_the_papers_equations(problem):
    compiled, plain = (
        sj.solve(
            problem.terms, sj.adaptive_milstein(2**-5, rho=4), 0, 1, problem.y0,
            paths=8, rng=1, engine=engine, saveat=sj.SaveAt(steps=True),
        )
        for engine in ("compiled", "numpy")
    )  # fmt: skip
    assert (compiled.engine, plain.engine) == ("compiled", "numpy")
    for name, counts in compiled.stats.items():
        np.testing.assert_array_equal(counts, plain.stats[name])
    for a, b in zip(compiled.trajectories, plain.trajectories, strict=True):
        for name in ("ts", "ys", "ws", "jump_times", "marks"):
            np.testing.assert_allclose(getattr(a, name), getattr(b, name), rtol=1e-10, atol=1e-13)


def test_the_engines_agree_when_every_branch_is_taken(reference):
    plain = busy(paths=20, engine="numpy")
    np.testing.assert_allclose(plain.ys, reference.ys[:20], rtol=1e-9)
    np.testing.assert_allclose(plain.event_times, reference.event_times[:20], rtol=1e-9)


@pytest.mark.parametrize(("width", "registers"), [(1, 1), (2, 4), (4, 2), (8, 1), (8, 4), (8, 8)])
def test_the_same_bits_at_any_width(width, registers, reference, on_target):
    with on_target(width=width, registers=registers):
        assert_same(reference, busy())


def test_the_code_for_large_graphs_gives_the_same_bits(reference, on_target, monkeypatch):
    monkeypatch.setattr(machine, "LARGE_GRAPH", 0)
    with on_target(width=4, registers=3):  # a target that no other test leaves in the cache
        assert_same(reference, busy(saveat=sj.SaveAt(ts=np.linspace(0, 1, 9), steps=True)))


def test_a_processor_without_vector_extensions_agrees_to_rounding(reference, on_target):
    with on_target(plain=True):
        np.testing.assert_allclose(busy().ys, reference.ys, rtol=1e-9)


@pytest.mark.parametrize("paths", [range(5, 9), range(77, 78), range(140, 3, -7)])
def test_a_range_replays_its_paths(paths, reference):
    assert_same(reference, busy(paths=paths), list(paths))


@pytest.mark.parametrize("workers", [1, 2, 7])
def test_threads_change_nothing(workers, reference):
    assert_same(reference, busy(workers=workers))


def test_saving_changes_nothing(reference):
    assert_same(reference, busy(saveat=sj.SaveAt(ts=np.linspace(0, 1, 41), steps=True)))


def test_no_two_paths_are_alike_within_or_across_seeds():
    terms = sj.DiffusionTerm(lambda t, y, args: 1) + sj.JumpTerm(
        lambda t, y, z, args: z, sj.CompoundPoisson(1.0)
    )
    seeds = [0, 1, 2**64, np.random.SeedSequence(0), np.random.default_rng(0), None]
    runs = [sj.solve(terms, sj.robust_milstein(0.5), 0, 1, 0, paths=9999, rng=s) for s in seeds]
    assert len(np.unique([sol.ys for sol in runs])) == 9999 * len(seeds)
    for sol in runs:
        assert_same(
            sol, sj.solve(terms, sj.robust_milstein(0.5), 0, 1, 0, paths=9999, rng=sol.seed)
        )


def test_jumps_do_not_depend_on_the_solver():
    solvers = [
        sj.adaptive_milstein(0.1),
        sj.robust_milstein(0.03),
        sj.FixedGridSolver(sj.Euler(), 0.2),
    ]
    runs = [
        sj.solve(PAPER[1].terms, solver, 0, 1, 0.5, rng=5, saveat=sj.SaveAt(steps=True))
        for solver in solvers
    ]
    for a, b in itertools.pairwise(sol.trajectories[0] for sol in runs):
        assert len(a.marks) > 10
        np.testing.assert_array_equal([a.jump_times, a.marks], [b.jump_times, b.marks])


@pytest.mark.parametrize("preset", [sj.adaptive_milstein, sj.robust_milstein])
def test_new_numbers_compile_nothing(preset):
    terms = sj.DriftTerm(lambda t, y, args: -args["k"] * y) + PAPER[4].terms

    def run(k, h, t0, t1, y0, paths, seed):
        sj.solve(terms, preset(h), t0, t1, y0, {"k": k}, paths=paths, rng=seed)

    run(3.0, 0.01, 0, 1, [0.5, 0.7], 10, 0)
    before = cache.compilations
    run(1, 2**-5, 1, 2, [0, 1], 1000, 1)
    run(0.0, 0.5, -3, 0.5, [0.1, 0.1], 2, 2**70)
    assert cache.compilations == before


def test_zero_times_a_paths_own_nan_is_nan(engine):
    saveat = sj.SaveAt(t1=True, fn=lambda t, y, args: 0 * args)
    args, solver = sj.PerPath([1.0, np.nan]), sj.robust_milstein(1)
    sol = sj.solve(sj.MultiTerm(), solver, 0, 1, 0, args, saveat=saveat, engine=engine)
    np.testing.assert_array_equal(sol.ys[:, 0], [0, np.nan])
