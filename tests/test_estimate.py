"""Means and variances in constant memory."""

import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sdejump as sj
from sdejump._studies.moments import MomentTree

NOISE = sj.DiffusionTerm(lambda t, y, args: 1.0)
ONE_STEP = sj.FixedGridSolver(sj.Euler(), 1.0)


@given(st.lists(st.integers(1, 70), min_size=1, max_size=6), st.sampled_from([1, 3, 40]), st.data())
def test_moments_do_not_depend_on_the_split_or_the_order(sizes, width, data):
    samples = np.random.default_rng(sum(sizes)).normal(5, 1, (sum(sizes), width))
    ends, tree = np.cumsum([0, *sizes]).tolist(), MomentTree()
    for k in data.draw(st.permutations(range(len(sizes)))):
        tree.update(MomentTree.of(samples[ends[k] : ends[k + 1]], ends[k]))
    whole, parts = MomentTree.of(samples, 0).total(), tree.total()
    assert all(np.array_equal(a, b) for a, b in zip(whole, parts, strict=True))
    np.testing.assert_allclose(parts.mean, samples.mean(axis=0), rtol=1e-14)
    np.testing.assert_allclose(parts.squares, len(samples) * samples.var(axis=0), rtol=1e-11)


def test_it_summarises_the_paths_of_solve(engine, uniform):
    def fn(t, y, args):
        return np.outer(y, [t, args])

    terms, ts = sj.DiffusionTerm(lambda t, y, args: args * y), [0, 0.3, 1]
    problem = (terms, uniform(0.25), 0, 1, [1, 2, 3], sj.PerPath(np.linspace(0.1, 0.5, 37)))
    options = {"rng": 0, "engine": engine, "event": sj.Event(lambda t, y, args: y[0] - 1.2)}
    result = sj.estimate(*problem, fn=fn, ts=ts, **options)
    ys = sj.solve(*problem, saveat=sj.SaveAt(ts=ts, fn=fn), **options).ys
    assert (result.paths, result.engine, result.seed, result.ts.tolist()) == (37, engine, 0, ts)
    np.testing.assert_allclose(result.mean, ys.mean(axis=0), rtol=1e-13, strict=True)
    np.testing.assert_allclose(result.variance, ys.var(axis=0, ddof=1), atol=1e-14, strict=True)
    np.testing.assert_allclose(result.stderr, np.sqrt(result.variance / 37))


def test_a_mean_exit_time(uniform):
    terms = sj.DriftTerm(lambda t, y, args: 1.0) + NOISE
    options = {
        "event": [sj.Event(lambda t, y, args: y - 1), sj.Event(lambda t, y, args: y + 1)],
        "fn": lambda t, y, args: [t, y >= 1],
    }
    result = sj.estimate(terms, uniform(2**-6), 0, np.inf, 0.0, paths=50_000, rng=1, **options)
    assert np.all(abs(result.mean - [0.76159, 0.88080]) < 4 * result.stderr)


def test_the_same_bits_for_any_workers():
    results = [
        sj.estimate(NOISE, ONE_STEP, 0, 1, 0.3, paths=300_007, rng=2, workers=n) for n in (1, 2, 7)
    ]
    assert len({(x.mean, x.variance, x.stderr) for x in results}) == 1
    assert isinstance(results[0].mean, float) and results[0].ts is None


def test_a_mean_that_dwarfs_the_spread():
    ys = list(map(Fraction, sj.solve(NOISE, ONE_STEP, 0, 1, 1e11, paths=5001, rng=3).ys[:, 0]))
    mean = sum(ys) / len(ys)
    result = sj.estimate(NOISE, ONE_STEP, 0, 1, 1e11, paths=5001, rng=3)
    assert result.mean == pytest.approx(float(mean), rel=1e-15)
    assert result.variance == pytest.approx(
        float(sum((y - mean) ** 2 for y in ys) / 5000), rel=1e-5
    )


def test_a_constant_and_a_single_path():
    result = sj.estimate(NOISE, ONE_STEP, 0, 1, 0.0, paths=777, fn=lambda t, y, args: 0.1)
    assert (result.mean, result.variance) == (0.1, 0)
    assert np.isnan(sj.estimate(NOISE, ONE_STEP, 0, 1, 0.0, paths=1).stderr)


def test_memory_does_not_grow_with_the_paths():
    def peak(paths):
        tracemalloc.start()
        try:
            sj.estimate(NOISE, ONE_STEP, 0, 1, 0.0, paths=paths, rng=0, workers=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    small = peak(500_000)
    assert peak(5_000_000) < small + 2**20


@pytest.mark.parametrize("workers", [1, 3])
def test_the_first_failed_path_raises_without_waiting_for_the_rest(workers):
    problem = (sj.DiffusionTerm(lambda t, y, args: np.sqrt(y)), ONE_STEP, 0, 2, 12.0)
    first = np.argmin(sj.solve(*problem, paths=50_000, rng=4, throw=False).ok)
    assert first > 256
    with pytest.raises(sj.SolveError, match=f"Path {first} failed.*the diffusion g is nan"):
        sj.estimate(*problem, paths=10**15, rng=4, workers=workers)


def test_max_steps_and_the_users_exception(engine):
    with pytest.raises(sj.SolveError, match="MAX_STEPS"):
        sj.estimate(NOISE, ONE_STEP, 0, 9, 0.0, paths=5, max_steps=3, engine=engine)

    def fn(t, y, args):
        if y > 1.5:
            raise KeyError("too high")
        return y

    with pytest.raises(KeyError, match="too high"):
        sj.estimate(NOISE, ONE_STEP, 0, 1, 0.0, paths=200, rng=0, fn=fn, engine=engine)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_value_that_is_not_finite_is_not_averaged(bad, engine):
    def fn(t, y, args):
        return [y, np.where(y > 2, bad, y)]

    options = {"paths": range(1000, 1500), "rng": 5, "engine": engine}
    first = 1000 + np.argmax(sj.solve(NOISE, ONE_STEP, 0, 1, 0.0, **options).ys > 2)
    with pytest.raises(sj.SolveError, match=f"fn returned {bad} on path {first},"):
        sj.estimate(NOISE, ONE_STEP, 0, 1, 0.0, fn=fn, **options)


def test_one_warning_counts_all_paths():
    def drift(t, y, args):
        sj.ops.warn(y > 0.75, UserWarning, "high")
        return 0.0

    starts = sj.PerPath(np.arange(200_000) % 4 / 3)
    with pytest.warns(UserWarning, match="On 50000 of 200000 paths: high") as caught:
        sj.estimate(sj.DriftTerm(drift), ONE_STEP, 0, 1, starts, workers=2)
    assert len(caught) == 1 and caught[0].filename == __file__


def test_paths_must_be_given():
    with pytest.raises(TypeError, match="number of paths"):
        sj.estimate(NOISE, ONE_STEP, 0, 1, 0.0)
