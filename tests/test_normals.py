"""The random streams, in machine code. Every tolerance is a chance of about 1e-5 or less."""

import numpy as np
import pytest
from scipy import stats

from sdejump._engines.base import Batch, empty_outputs
from sdejump._engines.compiled import CompiledJob
from sdejump._engines.threads import run_batch
from sdejump._noise.streams import Stream, Streams, _box_muller
from sdejump._tracing.control import while_loop
from sdejump._tracing.graph import select
from sdejump._tracing.scalars import as_bits, as_float
from sdejump._tracing.trace import Trace, activate

CHANCE = 1e-5


def over_paths(draw, paths):
    """Shape (paths, n): the n numbers that ``draw(path)`` gives."""

    class Program:
        outputs, logs = {}, {}

        def __call__(self, io):
            values = list(draw(io.path))
            self.outputs = {"y": len(values)}
            io.write("y", 0, values)

    with activate(Trace()):
        job = CompiledJob(Program())
    batch = Batch(range(paths), {}, empty_outputs(job, paths))
    run_batch(job, batch, workers=1)
    return batch.outputs["y"]


def first_normals(count, paths, seed=0, purpose="increments"):
    return over_paths(lambda path: Streams(seed, path).open(purpose).normals(count), paths)


def totals(statistics, paths, pairs):
    """The sums of ``statistics(z)`` over 2 * paths * pairs normals, none of which is stored."""

    def draw(path):
        stream = Streams(1, path).open("increments")

        def turn(sums):
            first, second = map(statistics, stream.normals(2))
            return (
                sums[0] + 1,
                *(s + a + b for s, a, b in zip(sums[1:], first, second, strict=True)),
            )

        start = (0.0,) * (1 + len(statistics(0.0)))
        return while_loop(lambda sums: sums[0] < pairs, turn, start, main=True)[1:]

    return over_paths(draw, paths).sum(axis=0)


def assert_standard(scores):
    """`scores` should each be standard normal."""
    assert np.max(np.abs(scores)) < stats.norm.isf(CHANCE / 2 / np.size(scores))


def assert_independent(a, b):
    """Any column of `a` against any of `b`: values, squares, and a grid of equally likely cells."""
    n = len(a)

    def scores(z):
        return np.hstack([z, (z * z - 1) / np.sqrt(2)])

    assert_standard(scores(a).T @ scores(b) / np.sqrt(n))
    rows, columns = ((16 * stats.norm.cdf(z)).astype(int).T for z in (a, b))
    chances = [
        stats.chisquare(np.bincount(16 * row + column, minlength=256)).pvalue
        for row in rows
        for column in columns
    ]
    assert min(chances) > CHANCE / len(chances)


@pytest.mark.parametrize("plain", [False, True])
def test_words_are_numpys_sfc64(in_machine_code, on_target, plain):
    states = np.random.default_rng(0).integers(2**64, size=(50, 3), dtype=np.uint64)
    states[:2] = [[0], [2**64 - 1]]
    expected = []
    for state in states:
        generator = np.random.SFC64(0)
        generator.state = generator.state | {"state": {"state": np.append(state, np.uint64(1))}}
        expected.append(generator.random_raw(30))

    def words(*state):
        stream = Stream(*map(as_bits, state))
        return [as_float(stream.word()) for _ in range(30)]

    with on_target(plain=plain):
        compiled = in_machine_code(words, *states.view(float).T)
    np.testing.assert_array_equal(compiled.view(np.uint64), expected)
    streams = [Stream(*state) for state in states]
    assert [[s.word() for _ in range(30)] for s in streams] == np.array(expected).tolist()


@pytest.mark.parametrize("count", [3, 12])
@pytest.mark.parametrize("plain", [False, True])
def test_machine_code_draws_what_plain_numbers_draw(on_target, plain, count):
    with on_target(plain=plain):
        compiled = first_normals(count, 200)
    expected = [Streams(0, path).open("increments").normals(count) for path in range(200)]
    np.testing.assert_allclose(compiled, expected, rtol=8 * 2.0**-52)


def test_a_spare_normal_is_used_once_and_in_order():
    def one_by_one(path):
        stream = Streams(0, path).open("increments")
        return [stream.thrifty_normals(1)[0] for _ in range(6)]

    np.testing.assert_array_equal(over_paths(one_by_one, 100), first_normals(6, 100))


def test_extreme_words_give_finite_normals(in_machine_code):
    words = np.array([0, 1, 2, 3, 2**63, 2**64 - 1], np.uint64)
    u, v = (grid.ravel() for grid in np.meshgrid(words, words))
    pairs = in_machine_code(
        lambda u, v: _box_muller(as_bits(u), as_bits(v)), u.view(float), v.view(float)
    )
    uniform = ((u >> 12) + 0.5) / 2**52
    np.testing.assert_allclose(np.hypot(*pairs.T), np.sqrt(-2 * np.log(uniform)), rtol=1e-14)


def test_moments():
    paths, pairs, orders = 1024, 50_000, range(1, 9)
    n = 2 * paths * pairs
    means = totals(lambda z: [z**k for k in orders], paths, pairs) / n
    moment = stats.norm.moment
    for k, mean in zip(orders, means, strict=True):
        assert_standard((mean - moment(k)) / np.sqrt((moment(2 * k) - moment(k) ** 2) / n))


def test_tails_to_five_deviations():
    paths, pairs, levels = 1024, 500_000, (1, 2, 3, 4, 4.5, 5)  # some 290 beyond 5 on each side

    def beyond(z):
        return [select(past, 1.0, 0.0) for level in levels for past in (z > level, z < -level)]

    n, chance = 2 * paths * pairs, np.repeat(stats.norm.sf(levels), 2)
    assert_standard(
        (totals(beyond, paths, pairs) - n * chance) / np.sqrt(n * chance * (1 - chance))
    )


def test_the_first_draws_of_paths_are_already_normal():
    for column in first_normals(4, 400_000).T:
        assert stats.kstest(column, "norm").pvalue > CHANCE / 4


def test_the_two_normals_of_a_pair_are_independent():
    z = first_normals(2, 1_000_000)
    assert_independent(z[:, :1], z[:, 1:])
    # The angle is pieced together from four quarters.
    angles, _ = np.histogram(np.arctan2(*z.T), 256, (-np.pi, np.pi))
    assert stats.chisquare(angles).pvalue > CHANCE


def test_successive_pairs_are_independent():
    z = first_normals(8, 400_000)
    assert_independent(z[:, :2], z[:, 2:])


@pytest.mark.parametrize("gap", [1, 2, 8, 32, 1024, 2**16])
def test_neighbouring_paths_are_independent(gap):
    blocks = first_normals(4, 2**19).reshape(-1, 2, gap, 4)
    assert_independent(blocks[:, 0].reshape(-1, 4), blocks[:, 1].reshape(-1, 4))


def test_the_streams_of_a_path_are_independent():
    first, second = (first_normals(4, 300_000, purpose=p) for p in ("jump 0", "jump 1"))
    assert_independent(first, second)


@pytest.mark.parametrize("other", [1, 2**32, 2**64])
def test_neighbouring_seeds_are_independent(other):
    first, second = (first_normals(4, 300_000, seed=seed) for seed in (0, other))
    assert_independent(first, second)
    # Nor is one seed's path another seed's under a different number.
    assert not np.intersect1d(first[:, 0], second[:, 0]).size


def test_one_path_is_normal_and_independent_across_seeds():
    z = np.array([Streams(seed, 0).open("increments").normals(2) for seed in range(20_000)])
    assert stats.kstest(z.ravel(), "norm").pvalue > CHANCE
    assert_independent(z[::2], z[1::2])


def test_uniforms_and_exponentials():
    def draw(path):
        stream = Streams(0, path).open("marks")
        return stream.uniform(), stream.exponential()

    uniform, exponential = over_paths(draw, 400_000).T
    assert stats.kstest(uniform, "uniform").pvalue > CHANCE
    assert stats.kstest(exponential, "expon").pvalue > CHANCE
    assert_independent(
        stats.norm.ppf(uniform)[:, None], stats.norm.isf(np.exp(-exponential))[:, None]
    )
