"""The space-time integral, and the maps of order 1.5 that are built on it."""

import re
import struct
import tracemalloc

import attrs
import numpy as np
import pytest

import sdejump as sj

STEPS = 2.0 ** -np.arange(4, 8)
JUMPS = sj.JumpTerm(
    lambda t, y, z, args: z * y, sj.CompoundPoisson(2, lambda t, y, rng, args: rng.normal(0, 0.1))
)
CUBIC = sj.DriftTerm(lambda t, y, args: y[::-1] * np.cos(2 * t) - y**3)


def noise(g):
    return sj.DiffusionTerm(lambda t, y, args: g(t, y))


def bounded(main, h):
    return sj.JumpAdaptedSolver(main, sj.PathBounded(h), sj.Projected(main))


def rms(a, b):
    return np.sqrt(np.mean((a - b) ** 2))


def slope(steps, errors):
    return np.polyfit(np.log(steps), np.log(errors), 1)[0]


@attrs.frozen
class Integrator(sj.OneStepMap):
    """Exact for two pairs dW = dW, dX = W dt, with the state (W1, W2, X1, X2)."""

    def step(self, sde, t, y, noise):
        return np.concatenate([y[:2] + noise.dw, y[2:] + noise.h * y[:2] + noise.space_time])


TWO_MOTIONS = noise(lambda t, y: np.eye(4, 2))


def assert_law_of_integrated_motion(ys, t, assert_mean):
    covariance = np.kron([[t, t**2 / 2], [t**2 / 2, t**3 / 3]], np.eye(2))
    assert_mean(ys, 0)
    assert_mean(ys[:, :, None] * ys[:, None, :], covariance)
    assert_mean((ys[:, 2:] - t * ys[:, :2] / 2) ** 4, 3 * (t**3 / 12) ** 2)


@pytest.mark.parametrize("h", [2.0, 0.7])
def test_space_time_has_the_law_of_integrated_motion(h, engine, uniform, assert_mean):
    paths = 100_000 if engine == "compiled" else 1000
    sol = sj.solve(
        TWO_MOTIONS, uniform(h, Integrator()), 0, 2, np.zeros(4),
        paths=paths, rng=1, saveat=sj.SaveAt(ts=[0.5, 2]), engine=engine,
    )  # fmt: skip
    for k, t in enumerate(sol.ts):
        assert_law_of_integrated_motion(sol.ys[:, k], t, assert_mean)


def test_joined_space_time_is_the_same_integral_on_any_mesh(engine, uniform, assert_mean):
    solvers = [uniform(h, Integrator()) for h in (2.0, 0.7, 0.3)]
    idle = sj.JumpTerm(lambda t, y, z, args: 0 * y, sj.CompoundPoisson(0.5))
    paths = 100_000 if engine == "compiled" else 100
    first, *others = sj.solve_coupled(
        TWO_MOTIONS + idle, solvers, 0, 2, np.zeros(4), paths=paths, rng=2, engine=engine
    )
    assert_law_of_integrated_motion(first.ys[:, 0], 2, assert_mean)
    for other in others:
        np.testing.assert_allclose(other.ys, first.ys, atol=1e-13)


NOISES = {
    "additive, a full matrix": (
        sj.SRA1(),
        noise(lambda t, y: np.array([[0.5, np.sin(3 * t), 0], [0.3, -t, 0.2], [0, 0, 0.4]])),
    ),
    "additive, correlated": (
        sj.SRA1(),
        sj.DiffusionTerm(lambda t, y, args: 0.5 + t, correlation=0.5 + 0.5 * np.eye(3)),
    ),
    "scalar, on a vector": (
        sj.SRIW1(),
        noise(lambda t, y: 0.5 * np.array([[y[1]], [np.sin(y[0] + 3 * t)], [y[0] * t]])),
    ),
    "a vector": (sj.SRIW1(), noise(lambda t, y: 0.6 * np.cos(y + 3 * t))),
    "a diagonal matrix": (sj.SRIW1(), noise(lambda t, y: np.diag(0.5 * np.hypot(y, 1 + t)))),
    "an entry without noise": (sj.SRIW1(), noise(lambda t, y: [0.5 * y[0], 0, np.cos(y[2])])),
    "terms out of order": (
        sj.SRIW1(),
        noise(lambda t, y: [[0], [0], [np.cos(y[2] + t)]]) + noise(lambda t, y: [y[0] / 2, 0, 0]),
    ),
    "Stratonovich": (
        sj.SRIW1(),
        sj.DiffusionTerm(lambda t, y, args: 0.6 * np.cos(y), calculus="stratonovich"),
    ),
}


@pytest.mark.parametrize("kind", NOISES)
def test_order_with_jumps_and_the_limit_is_milsteins(kind, uniform):
    main, diffusion = NOISES[kind]
    solvers = [bounded(main, h) for h in (*STEPS, 2**-10)] + [uniform(2**-11)]
    *runs, fine, milstein = sj.solve_coupled(
        CUBIC + diffusion + JUMPS, solvers, 0, 1, [0.5, 0.7, -0.3], paths=1000, rng=3
    )
    errors = [rms(run.ys, fine.ys) for run in runs]
    assert 1.4 < slope(STEPS, errors) < 1.9
    assert rms(fine.ys, milstein.ys) < 2 * 2**-11


@pytest.mark.parametrize("main", [sj.SRIW1(), sj.Projected(sj.SRIW1())], ids=repr)
def test_order_against_the_exact_solution(main, uniform):
    # The second entry is W, and the third the product of the jumps' factors.
    terms = (
        sj.DriftTerm(lambda t, y, args: [-0.5 * y[0], 0, 0])
        + noise(lambda t, y: [[0.5 * y[0]], [0.01], [0]])
        + sj.JumpTerm(lambda t, y, z, args: z * y * np.array([1, 0, 1]), JUMPS.measure)
    )
    errors = []
    for h in STEPS:
        sol = sj.solve(terms, uniform(h, main), 0, 1, [0.2, 0, 0.1], paths=20_000, rng=4)
        x, w, factor = sol.ys[:, 0].T
        errors.append(rms(x, 2 * factor * np.exp(-0.625 + 50 * w)))
    assert 1.4 < slope(STEPS, errors) < 1.65


@pytest.mark.parametrize("main", [sj.SRA1(), sj.SRIW1()], ids=repr)
def test_a_projected_backstop_tames_a_large_start(main, assert_mean):
    terms = sj.DriftTerm(lambda t, y, args: -(y**3)) + noise(lambda t, y: 1.0)
    with pytest.warns(sj.ProjectionWarning):
        sol = sj.solve(terms, bounded(main, 2**-7), 0, 10, 1e4, paths=20_000, rng=5)
    assert_mean(sol.ys**2, 0.47799, bias=1e-3)


@pytest.mark.parametrize("main", [sj.SRA1(), sj.SRIW1()], ids=repr)
def test_saves_inside_steps_have_the_right_law_and_move_nothing(main, uniform, assert_mean):
    terms = sj.DriftTerm(lambda t, y, args: -y) + noise(lambda t, y: 1.0)
    ts = np.array([0.03, 0.06, 0.52, 1])
    problem = (terms, uniform(0.1, main), 0, 1, 1.0)
    sol = sj.solve(*problem, paths=200_000, rng=6, saveat=sj.SaveAt(ts=ts))
    assert_mean(sol.ys, np.exp(-ts), bias=1e-3)  # the deterministic error is h² t exp(-t)/6
    assert_mean((sol.ys - np.exp(-ts)) ** 2, -np.expm1(-2 * ts) / 2, bias=2e-3 * ts)
    np.testing.assert_array_equal(sol.ys[:50, -1], sj.solve(*problem, paths=50, rng=6).ys[:, 0])


@pytest.mark.parametrize("main", [sj.SRA1(), sj.SRIW1()], ids=repr)
def test_noise_that_ends_at_a_stop_is_whole_up_to_it(main):
    solver = sj.JumpAdaptedSolver(main, sj.JumpTimeClamp(sj.UniformGrid(0.25), stops=[0.6]))
    terms = noise(lambda t, y: 1.0 if t < 0.6 else 0.0)
    path = sj.solve(terms, solver, 0, 1, 0.0, rng=7, saveat=sj.SaveAt(steps=True)).trajectories[0]
    assert path.ys[-1] == pytest.approx(path.ws[path.ts == 0.6].item(), abs=1e-13)


@pytest.mark.parametrize("kind", ["additive, a full matrix", "terms out of order"])
def test_the_engines_agree(kind):
    main, diffusion = NOISES[kind]
    problem = (CUBIC + diffusion + JUMPS, bounded(main, 0.1), 0, 1, [0.5, 0.7, -0.3])
    a, b = (sj.solve(*problem, paths=3, rng=8, engine=x).ys for x in ("compiled", "numpy"))
    np.testing.assert_allclose(a, b, atol=1e-12)


@pytest.mark.parametrize("main", [sj.SRA1(), sj.SRIW1()], ids=repr)
def test_without_noise_the_order_is_two(main, uniform):
    growth = sj.DriftTerm(lambda t, y, args: 2 * t * y)
    errors = [abs(sj.solve(growth, uniform(h, main), 0, 1, 1.0).ys[0] - np.e) for h in STEPS]
    assert slope(STEPS, errors) == pytest.approx(2, abs=0.1)


def test_a_large_diagonal_model_needs_no_matrix(uniform, assert_mean):
    size = 4000
    terms = sj.DriftTerm(lambda t, y, args: -y) + noise(lambda t, y: 0.5 * y)
    tracemalloc.start()
    sol = sj.solve(terms, uniform(1 / 16, sj.SRIW1()), 0, 1, np.ones(size), rng=9)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * size**2 / 2
    assert_mean(sol.ys[0] ** 2, np.exp(-1.75), bias=5e-4)


@pytest.mark.parametrize(
    ("main", "g", "advice"),
    [
        (sj.SRA1(), lambda t, y: y, r"decoupled\. Use sj\.SRIW1"),
        (sj.Projected(sj.SRA1()), lambda t, y: y[::-1, None], r"scalar\. Use sj\.SRIW1"),
        (sj.SRIW1(), lambda t, y: [[1, 2], [3, 4]], r"additive\. Use sj\.SRA1"),
        (sj.SRIW1(), lambda t, y: [y[0] * y[1], y[1]], r"general\. Use sj\.Milstein"),
        (sj.SRIW1(), lambda t, y: np.outer(y, [1, 2]), r"commutative\. Use sj\.Milstein"),
    ],
)
def test_other_noise_is_refused_with_a_map_that_works(main, g, advice, uniform):
    with pytest.raises(ValueError, match=advice) as refusal:
        sj.solve(noise(g), uniform(0.1, main), 0, 1, [1.0, 1.0])
    named = re.search(r"Use sj\.(\w+)", str(refusal.value))[1]
    assert sj.solve(noise(g), uniform(0.1, getattr(sj, named)()), 0, 1, [1.0, 1.0], rng=0).ok


def opaque(g):
    return lambda t, y: g(t, np.array(struct.unpack(f"{len(y)}d", struct.pack(f"{len(y)}d", *y))))


@pytest.mark.parametrize(
    ("hide", "size"), [(opaque, 2), (lambda g: g, 4000)], ids=["opaque", "large"]
)
@pytest.mark.parametrize(
    ("main", "g"),
    [
        (sj.SRA1(), lambda t, y: np.maximum(y / 30, 1)),
        (sj.SRIW1(), lambda t, y: np.maximum(y[::-1] / 30, 1)),
    ],
    ids=["SRA1", "SRIW1"],
)
def test_noise_without_a_graph_is_refused_where_it_changes_kind(main, g, hide, size, uniform):
    terms = sj.DriftTerm(lambda t, y, args: 50.0) + noise(hide(g))

    def solve_until(t1):
        return sj.solve(terms, uniform(0.1, main), 0, t1, np.zeros(size), rng=0, engine="numpy")

    assert solve_until(0.4).ok
    with pytest.raises(sj.SolveError, match=r"supports only .* not here\. Use sj\.Milstein"):
        solve_until(1)
