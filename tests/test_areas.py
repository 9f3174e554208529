"""The law of each method's Lévy areas, and `iterated_integrals`."""

import functools
import itertools

import numpy as np
import pytest
import scipy.special

import sdejump as sj


class Pieces(sj.LevyArea):
    """A user's method: the area of a polygon on the bridge, and a normal for what it leaves out."""

    terms = 8

    def error(self, m, h, terms):
        return h / np.sqrt(terms)

    def sample(self, dw, h, terms, rng):
        m, short = len(dw), h / terms
        moves = np.sqrt(short) * rng.standard_normal((terms, m))
        moves = moves - moves.mean(axis=0) + dw / terms
        total = np.zeros((m, m))
        for k in range(terms):
            tail = np.outer(moves[k], rng.standard_normal(m)) * np.sqrt(short / 12)
            tail += np.triu(rng.standard_normal((m, m)), 1) * short / np.sqrt(12)
            total += np.outer(moves[:k].sum(axis=0), moves[k]) / 2 + tail
        return total - total.T


METHODS = [sj.MrongowiusRoessler(10), sj.Wiktorsson(10), sj.Fourier(400), Pieces()]
every_method = pytest.mark.parametrize("method", METHODS, ids=lambda x: type(x).__name__)
H = 0.25
DW = np.sqrt(H) * np.array([1.0, -0.5, 1.5, 0.0, -2.0])


def areas(dw, h, method, **options):
    integrals = sj.iterated_integrals(dw, h, method=method, **{"rng": 0, **options})
    return (integrals - np.swapaxes(integrals, -1, -2)) / 2


def characteristic(u, h, r):
    """Lévy's formula for E exp(iuA), given r = ΔW_1² + ΔW_2²."""
    v = u * h / 2
    return v / np.sinh(v) * np.exp(-r * (v / np.tanh(v) - 1) / (2 * h))


def covariance(dw, h):
    """Of A_ij and A_kl, given the increments."""
    one, ww = np.eye(len(dw)), np.outer(dw, dw)
    half = h**2 / 24 * np.einsum("ik,jl->ijkl", one, one) + h / 12 * np.einsum(
        "ik,jl->ijkl", one, ww
    )
    half = half - half.transpose(1, 0, 2, 3)
    return half - half.transpose(0, 1, 3, 2)


def assert_covariance(sample, dw, assert_mean, bias=0.0):
    i, j = np.triu_indices(len(dw), 1)
    upper = sample[:, i, j]
    assert_mean(upper, 0)
    assert_mean(upper[:, :, None] * upper[:, None, :], covariance(dw, H)[i, j][:, i, j], bias)


def test_the_formulas_above_give_the_known_values():
    assert characteristic(3, 1, 1.25) == pytest.approx(0.4672, abs=5e-5)
    known = covariance(DW, H)
    assert known[0, 1, 0, 1] == pytest.approx(H**2 / 12 + H * (DW[0] ** 2 + DW[1] ** 2) / 12)
    assert known[0, 1, 0, 2] == pytest.approx(H * DW[1] * DW[2] / 12)


@every_method
@pytest.mark.parametrize("m", [2, 3, 4, 5])
def test_the_law_given_the_increments(method, m, engine, assert_mean):
    dw, rows = DW[:m], 50_000 if engine == "compiled" else 200
    sample = areas(np.tile(dw, (rows, 1)), H, method, engine=engine)
    # Fourier's method lacks its tail's variance. The others only have the tail's shape wrong.
    cut = isinstance(method, sj.Fourier)
    lost = H * (H + dw @ dw) / (2 * np.pi**2 * method.terms) if cut else 0.0
    for (i, j), u in itertools.product(itertools.combinations(range(m), 2), (3 / H, 6 / H)):
        expected = characteristic(u, H, dw[i] ** 2 + dw[j] ** 2)
        assert_mean(np.cos(u * sample[:, i, j]), expected, bias=0.003)
    if engine == "numpy":  # so the compiled sample's sharper test holds for this engine too
        same = areas(np.tile(dw, (rows, 1)), H, method, engine="compiled")
        np.testing.assert_allclose(sample, same, atol=1e-12)
    else:  # products of areas are too skewed for a small sample's standard error
        assert_covariance(sample, dw, assert_mean, bias=lost)


@pytest.mark.parametrize("kind", [sj.MrongowiusRoessler, sj.Wiktorsson])
@pytest.mark.parametrize("terms", [0, 1])
def test_the_tail_makes_the_covariance_exact(kind, terms, assert_mean):
    assert_covariance(areas(np.tile(DW, (50_000, 1)), H, kind(terms)), DW, assert_mean)


def test_the_characteristic_function_tells_a_normal_stand_in(assert_mean):
    sample = areas(np.tile([1, -0.5], (50_000, 1)), 1, sj.MrongowiusRoessler(0))[:, 0, 1]
    assert_mean(np.cos(3 * sample), np.exp(-9 * 2.25 / 24))
    with pytest.raises(AssertionError):
        assert_mean(np.cos(3 * sample), 0.4672, bias=0.003)


@every_method
def test_moments_over_all_increments(method, assert_mean):
    dw = np.sqrt(H) * np.random.default_rng(0).standard_normal((200_000, 2))
    integrals = sj.iterated_integrals(dw, H, method=method, rng=1) / H
    area = (integrals[:, 0, 1] - integrals[:, 1, 0]) / 2
    assert_mean(area**2, 1 / 4, bias=4e-4)
    assert_mean(area**4, 5 / 16, bias=2e-3)
    assert_mean(integrals[:, 0, 1] ** 2, 1 / 2, bias=4e-4)


@pytest.mark.parametrize("terms", [1, 5])
def test_fouriers_error_is_within_its_bound(terms, assert_mean):
    dw = np.random.default_rng(1).standard_normal((20_000, 2))
    # With one seed, the longer series starts with the shorter one's terms.
    missed = (areas(dw, 1, sj.Fourier(terms)) - areas(dw, 1, sj.Fourier(400)))[:, 0, 1]
    tail = scipy.special.zeta(2, terms + 1) - scipy.special.zeta(2, 401)
    assert_mean(missed**2, 3 * tail / (2 * np.pi**2))
    assert np.sqrt(np.mean(missed**2)) < sj.Fourier().error(2, 1, terms)


@pytest.mark.parametrize(
    ("kind", "tol", "terms"),
    [
        (sj.MrongowiusRoessler, None, 16),  # sqrt(m/(12h))/π = 15.9
        (sj.MrongowiusRoessler, 1e-5, 2),
        (sj.Wiktorsson, None, 36),
        (sj.Fourier, None, 1520),
    ],
)
def test_the_fewest_terms_that_meet_the_tolerance_are_used(kind, tol, terms):
    dw = [0.01, -0.02, 0.005]
    assert np.array_equal(areas(dw, 1e-4, kind(), tol=tol), areas(dw, 1e-4, kind(terms)))


@pytest.mark.parametrize("shape", [(1,), (3,), (4, 1), (2, 3, 4), (0, 2), (2, 20)])
def test_shapes_and_the_symmetric_part(shape):
    dw = np.random.default_rng(2).standard_normal(shape)
    integrals = sj.iterated_integrals(dw, 0.5, rng=0)
    assert integrals.shape == (*shape, shape[-1])
    expected = dw[..., :, None] * dw[..., None, :] - 0.5 * np.eye(shape[-1])
    np.testing.assert_allclose(integrals + np.swapaxes(integrals, -1, -2), expected, atol=1e-14)


def test_no_area_gives_the_symmetric_part_alone(engine):
    assert not areas(DW, H, sj.NoArea(), engine=engine).any()


def test_a_row_depends_only_on_the_seed_and_its_place():
    dw, method = np.tile(DW, (300, 1)), sj.MrongowiusRoessler()
    many = areas(dw, H, method, workers=2)
    assert np.array_equal(many[:7], areas(dw[:7], H, method, workers=1))
    assert len(np.unique([many[:, 0, 1], areas(dw, H, method, rng=1)[:, 0, 1]])) == 600


@every_method
def test_a_solver_draws_its_areas_by_the_method(method, uniform, assert_mean):
    # In one step, Milstein's map gives X2 = I_12 itself.
    terms = sj.DiffusionTerm(lambda t, y, args: np.array([1, y[0]]))
    sol = sj.solve(terms, uniform(1, levy_area=method), 0, 1, [0, 0], paths=100_000, rng=3)
    assert sol.engine == "compiled"
    assert_mean(sol.ys[:, -1, 1] ** 2, 1 / 2, bias=4e-4)
    assert_mean(np.cos(2 * sol.ys[:, -1, 1]), np.cosh(2) ** -0.5, bias=0.002)


def test_a_method_that_cannot_compile_falls_back():
    class Opaque(Pieces):
        def sample(self, dw, h, terms, rng):
            return scipy.special.struve(0, dw[0]) * np.array([[0, 1], [-1, 0]])

    with pytest.warns(sj.FallbackWarning):
        found = areas([1.0, 2.0], 1, Opaque())
    assert found[0, 1] == pytest.approx(scipy.special.struve(0, 1.0))
    with pytest.raises(ValueError, match="cannot compile"):
        areas([1.0, 2.0], 1, Opaque(), engine="compiled")


def returning(change):
    class Faulty(Pieces):
        def sample(self, dw, h, terms, rng):
            return change(rng.standard_normal((len(dw), len(dw))))

    return Faulty()


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"dw": 0.3}, ValueError, r"dw must have shape"),
        ({"dw": [0.3, np.nan]}, ValueError, "dw"),
        ({"h": 0}, ValueError, "h must"),
        ({"tol": -1}, ValueError, "tol must"),
        ({"method": sj.Fourier}, TypeError, "method"),
        ({"method": sj.NoArea(), "tol": 1e-3}, ValueError, "cannot meet tol"),
        ({"method": sj.Wiktorsson(1), "tol": 1e-6}, ValueError, "cannot meet tol"),
        ({"method": sj.Fourier(), "tol": 1e-9}, ValueError, "needs over"),
        ({"method": returning(lambda z: z[0])}, ValueError, r"must return shape \(2, 2\)"),
        ({"method": returning(np.triu)}, ValueError, "must return a skew matrix"),
    ],
)
def test_bad_arguments(changes, error, message, engine):
    with pytest.raises(error, match=message):
        sj.iterated_integrals(**{"dw": [0.3, 0.1], "h": 0.1, "engine": engine, **changes})


@pytest.mark.parametrize("m", [17, 50])
@pytest.mark.parametrize("method", [sj.MrongowiusRoessler(), sj.Wiktorsson(), sj.Fourier(400)])
def test_many_motions_give_what_the_numpy_engine_gives(method, m):
    dw = np.random.default_rng(0).normal(0, 0.1, (70, m))
    draw = functools.partial(sj.iterated_integrals, h=0.01, method=method, rng=3)
    whole = draw(dw)
    np.testing.assert_allclose(whole, draw(dw, engine="numpy"), rtol=0, atol=1e-15)
    np.testing.assert_array_equal(whole[:5], draw(dw[:5], workers=1))
