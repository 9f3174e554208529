"""NumPy's functions on traced values give NumPy's values, and the derivatives of differences."""

import math

import numpy as np
import pytest
from scipy import interpolate, special

from sdejump._tracing.function import Function
from sdejump._tracing.graph import parameter
from sdejump._tracing.numpy_rules.splines import interpolant
from sdejump._tracing.symbols import HOOKS, Sym, entries_of, from_entries
from sdejump._tracing.trace import Trace, Untraceable, activate

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

RNG = np.random.default_rng(0)
SPECIAL = [0.0, 1.0, -1.0, 0.5, 2.0, -2.5, 3.0, np.inf, -np.inf, np.nan]
GRID = np.linspace(-2, 2, 10_000)
NAMES = {
    "np": np,
    "math": math,
    "special": special,
    "la": np.linalg,
    "A": RNG.normal(size=(4, 4)),
    "BANDED": np.eye(12, 4) - 2 * np.eye(12, 4, -1),
    "SIX": RNG.normal(size=(6, 6)),
    "CUBE": RNG.normal(size=(3, 4, 5)),
    "GRID": GRID,
    "UNEVEN": np.sort(RNG.normal(size=1000)),
    "WAVE": np.sin(3 * GRID),
    "STEPS": np.array([-1.0, 0.0, 0.0, 0.5, 2.0, 2.0]),
}

# In each, y has shape (4,), x and z are its first entries, M is y as (2, 2), k is -2, -1, 0 or 1.
EXPRESSIONS = """
x + z; x - 2; 3 * x; x / z; -x; +x; abs(x); x // z; x % z; x % 2; x % -2; 7 // x; divmod(x, z)
x**z; 2**x; 3.0**y; y**0; y**1; y**3; y**12; y**13; y**-1; y**-6; y**1.5; y**-0.5; y**(1 / 3)
np.sqrt(y); np.float_power(y, 2); np.reciprocal(y); np.square(y); np.sign(y); np.signbit(y)
np.heaviside(y, 0.5); np.heaviside(x, z); np.fmin(x, y); np.fmax(y, 0); np.fmax(np.nan, y)
np.minimum(y, z); np.maximum(0, y); np.maximum(np.nan, y); np.maximum(y > 0, y > 1); np.conj(y)
np.logaddexp(x, y); np.logaddexp2(x, y); np.deg2rad(y); np.degrees(y); np.modf(y); np.divmod(y, z)
np.ldexp(y, k); np.hypot(x, y); np.arctan2(x, y); np.copysign(x, y); np.fmod(y, z)
np.round(y); np.round(y, 2); y.round(1); np.around(30 * y, -1); round(x, 1); x.round(); np.angle(y)
np.floor(y); np.isnan(y); np.isinf(y); np.isfinite(y); np.isposinf(y); np.isneginf(y)
x.is_integer()
(y > 0) + (y > 1); (y > 0) * 1 + (y > 1); ~(y > 0) | (y == 1); (y > 0) ^ (x < z)
abs(y > 0) + (y > 1)
np.logical_and(y, x); np.logical_not(y); (y > 0).astype(float) + (y > 1); y.astype(bool); y != z
np.clip(np.nan_to_num(y), -9, 9).astype(int); x.astype(float); x.item(); x.real; y.real; y.imag; x.T
x + [1, 2]; [x, 1] + y[:2]; np.add([x, 1], (2, z)); x == None; np.ndim(x); np.shape(y)
np.size(M, 0)
np.isscalar(x); x.dtype == float; np.iscomplexobj(y); np.result_type(y, 1) == float; len(y); x[None]
np.add.reduce(M); np.subtract.reduce(y); np.maximum.accumulate(y); np.multiply.outer(y, [1, 2])
np.subtract.outer(y, y); np.add.reduceat(y, [0, 3, 1]); np.add(y, 1, dtype=float); y.sum(initial=1)
np.add(y > 0, y > 1, dtype=float); np.divide(1, y, out=np.zeros_like(y), where=y != 0)
np.sum(y, where=y > 0); np.max(y, where=y < 1, initial=-3); M.sum(axis=1, keepdims=True); sum(y)
np.sum(y > 0); np.sum(y[:0]); M.prod(0); y.max(); M.min(axis=-1); np.ptp(y); np.max([x, z] + y[2:])
y.mean(); M.mean(0); (y > 0).mean(); y.std(); M.var(1, ddof=1); np.mean(y, where=y > 0); np.sum(x)
np.average(y, weights=[1, 2, 3, 4]); np.average(M, 1, [1, 3]); np.median(y); np.median(y[:3])
np.nansum(y); np.nanmean(y); np.nanmax(y); np.nanstd(y); np.count_nonzero(y); y.any()
(M > 0).all(0)
y.cumsum(); np.cumprod(M, 1); np.cumsum(y > 0); np.diff(y); np.diff(y, 2); np.diff(M, axis=0)
np.diff(y, prepend=0, append=x); np.diff(y > 0); np.ediff1d(y, to_begin=1); np.trapezoid(y, dx=0.1)
np.trapezoid(y, [0, 1, 3, 4]); np.gradient(y); np.gradient(y, 0.1, edge_order=2); np.gradient(M)
np.gradient(y, [0, 1, 3, 7]); np.bincount([0, 2, 2, 0], y, 4); y.argmax(); np.argmin(M, axis=0)
np.sort(y); np.sort(M, axis=0); np.sort(np.r_[-1.5, 0.25, 7.0][:, None] * y, None); y[y.argmin()]
np.argsort(y, kind="stable"); y[np.argsort(y)]; np.take_along_axis(M, M.argsort(1), 1)
np.where(y > 0, y, 0); np.where(x, y, z); np.where([True, False], x > 0, 2.0) + (z > 0); y.clip(0)
np.clip(y, -1, 1); np.clip(y, None, z); y.clip(max=1); np.clip(0.5, x, z); np.nan_to_num(y) / 4
np.select([y < 0, y < 1], [-y, y * y], 7); np.choose(k + 2, [x, z, 1, x * z]); np.isin(y, [1, 2])
np.piecewise(y, [y < 0, y > 1], [lambda v: -v, 4, np.sin]); np.piecewise(x, [x < 0], [1, np.exp])
np.isclose(y, 1); np.allclose(y, z); np.array_equal(y, y); np.sinc(y); np.polyval([1, -2, 3], y)
np.polyval(y, 2.0); np.polynomial.polynomial.polyval(x, [1, 2, 3]); np.linspace(x, z, 4)[1:]
np.hstack([x, y, 1]); np.stack([y, -y], 1); np.vstack([y, A]); np.concatenate([y[1:], [0]])
np.concatenate([y > 0, [2.0]]) + (x > 0); np.append(y, 1); np.append(x, z); np.column_stack([y, y])
np.insert(y, 1, x); np.delete(y, 1); np.block([[M, M], [np.eye(2), M]]); np.roll(y, 1); np.flip(y)
np.tile(y, 2); np.repeat(y, 2); y.reshape(2, 2).T.ravel(); np.split(y, 2); np.atleast_2d(x)
np.pad(y, 1); np.pad(y, (1, 2), constant_values=(3, x)); np.pad(y, 2, "wrap"); np.pad(M, 1, "edge")
np.diag(y); np.diag(M); np.diag(y, 1); np.tril(M); np.meshgrid(y, [1, 2]); np.broadcast_to(x, 3)
np.zeros_like(y) + 1; np.ones_like(x); np.full_like(y, x); np.full_like(y, 2.5, dtype=int)
np.copy(y)
1 / np.zeros_like(y)[0]; np.exp(np.ones_like(y)); np.apply_along_axis(np.cumsum, 0, M); y.tolist()
A @ y; y @ A; A.dot(y); y.dot(y); np.dot(y, 2); M @ M; np.dot(CUBE, np.append(y, 1)); np.inner(M, M)
BANDED @ y; BANDED @ np.exp(y); np.exp(y) @ BANDED.T; y @ CUBE; np.vdot(M, M); np.vecdot(M, y[:2])
np.outer(y, y); np.outer(x, y); np.kron(M, np.eye(2)); np.cross(y[:3], y[1:]); M.trace()
np.vander(y)
np.einsum("ij,j->i", A, y); np.einsum("i,i", y, y); np.einsum("ii", M); np.einsum("i,j,ij", y, y, A)
np.tensordot(CUBE, y, (1, 0)); np.tensordot(M, M); la.matrix_power(M, 3); (y > 0) @ (y > 1)
np.convolve(y, [1, -2, 3]); np.convolve(y, [1, 2], "same"); np.convolve(y, [1, 2], "valid")
np.convolve(y, SIX[0], "same"); np.correlate(y, SIX[0], "same"); np.correlate(y, SIX[0], "full")
np.correlate(y, [1, 2], "same"); np.correlate(y, [1, 2, 3]); la.multi_dot([A, A, y])
la.norm(y); la.norm(x); la.norm(y[:1]); la.norm(y, 1); la.norm(y, np.inf); la.norm(y, 3); la.norm(M)
la.norm(y, 0); la.norm(M, 1); la.norm(M, -np.inf); la.norm(M, axis=1)
la.norm(M, "fro", keepdims=True)
y[[0, 2]]; y[::-1]; M[0, 1]; M[:, None]; y[np.array([True, False, True, True])]; y[k]; M[k]; M[k, 0]
M[:, k]; M[k, k]; M[..., k]; y[[k, 0, k + 1]]; M[[0, 1], k]; M[None, k]; np.take(y, k); M.take(k, 1)
np.take(y, 3 * k, mode="wrap"); np.take(y, [3 * k, 1] + 0 * k, mode="clip"); (y > 0)[k] | (x > 0)
y[y > 0].sum(); np.sum(np.log(y[y > 0])); y[y > 0].size; np.mean(M[M < 1]); (y[y > 0] > 1).any()
np.interp(y, GRID, WAVE); np.interp(x, UNEVEN, WAVE[:1000]); np.interp(y, STEPS, SIX[0])
np.interp(y, GRID, WAVE, left=5, right=z); np.interp(y, [0, 1, 2.5], [1, 2, 4], period=3)
np.interp(0.3, [0, 1, 2, 3], y); np.interp(x, [0, 1, 2], y[1:]); np.interp(y, [1], [2], 0, 3)
np.interp(y, [-1, 0, 1, 2], [1, np.inf, np.inf, 2]); np.searchsorted(GRID, y); np.digitize(y, STEPS)
np.searchsorted(STEPS, y); np.searchsorted(STEPS, y, "right"); np.digitize(y, STEPS[::-1], True)
special.erf(y); special.erfc(y); special.expit(y); special.logit(y); special.log_expit(y)
special.ndtr(y); special.log_ndtr(9 * y); special.ndtri(y); special.erfcx(5 * y); special.exprel(y)
special.xlogy(x, y); special.xlog1py(x, y); special.entr(y); special.rel_entr(x, y)
special.log1p(y)
special.expm1(y); special.cosm1(y); special.exp10(y); special.huber(x, y); special.boxcox(y, 0.5)
special.erfinv(y); special.erfcinv(y); np.extract(y > 0, y).sum(); k & 1; (k + 9) & 3
special.gamma(4 * y); special.gammaln(4 * y); special.digamma(4 * y)
"""

# These have no agreed value at NaN or infinity, or fail there.
FINITE_ONLY = """
la.solve(M, y[2:]); la.solve(A, y); la.solve(SIX, np.append(y, [1, 2])); la.solve(A + np.diag(y), A)
la.inv(M); la.det(M); la.det(A * y); la.cholesky(M @ M.T + np.eye(2)); la.matrix_power(M, -2)
la.solve(np.stack([M, M.T]), M); np.interp(x, np.cumsum(y * y) - 1, y); round(x); math.floor(x)
(y.item(0) > 0) - (y.item(0) < 0)
np.quantile(y, 0.3); np.percentile(M, [0, 60, 100], axis=1); np.where(STEPS < abs(x))[0][-1]
np.extract(STEPS > np.tanh(x), STEPS)[0]
math.ceil(x); math.trunc(x); np.exp(np.array([x, z])); np.searchsorted(np.sort(y), 0.1)
"""


def expressions(text):
    return [part.strip() for line in text.splitlines() for part in line.split(";") if part.strip()]


def function_of(expression):
    inner = eval(f"lambda y, x, z, M, k: {expression}", NAMES)
    return lambda y: inner(y, y[0], y[1], y.reshape(2, 2), 2 * (y[2] > 0) + (y[3] > 0) - 2)


def points(count, special_share):
    rng = np.random.default_rng(1)
    plain = rng.normal(size=(count, 4))
    return np.where(rng.random((count, 4)) < special_share, rng.choice(SPECIAL, (count, 4)), plain)


def assert_same_values(fn, ys):
    with activate(Trace()):
        graph = Function(fn, ys[0], finite=False)
    for y in ys:
        expected, actual = np.array(fn(y.copy()), float), np.array(graph.evaluate(y), float)
        assert actual.shape == expected.shape
        np.testing.assert_allclose(actual, expected, rtol=1e-11, atol=1e-13, err_msg=f"at {y}")


def slope_function(fn, example, direction):
    graph = Function(fn, example)

    def slope(y):
        tangents = graph.differentiate((y,), [{0: v} for v in direction])[1]
        return from_entries([tangent.get(0, 0.0) for tangent in tangents])

    return Function(slope, example)


def assert_same_slopes(fn, ys):
    direction, h = np.array([0.3, -0.7, 0.5, 0.9]), 1e-7
    with activate(Trace()):
        slope = slope_function(fn, ys[0], direction)
    for y in ys:
        above, below = (np.array(fn(y + s * direction), float).ravel() for s in (h, -h))
        expected = (above - below) / (2 * h)
        smooth = np.isfinite(expected)
        error = np.abs(slope.evaluate(y) - expected)[smooth]
        # The differences lose about 1e-16 / h of the value to rounding.
        assert np.all(error <= (1e-5 * np.abs(expected) + 1e-7 * (1 + np.abs(above)))[smooth]), y


@pytest.mark.parametrize("expression", expressions(EXPRESSIONS))
def test_values_and_slopes(expression):
    fn = function_of(expression)
    assert_same_values(fn, points(40, 0.5))
    assert_same_slopes(fn, points(4, 0))


@pytest.mark.parametrize("expression", expressions(FINITE_ONLY))
def test_values_and_slopes_at_finite_points(expression):
    fn = function_of(expression)
    assert_same_values(fn, points(20, 0))
    assert_same_slopes(fn, points(4, 0))


# Each of these changes `out`, a copy of y.
STATEMENTS = """
out[0] = x > 0; out[1] = z > 0; out[2] = out[0] + out[1]
out[:] = y > 0; out = out + out
out[y < 0] = 0
out[out < 0] *= -2
mask = y > 0; out[mask] = np.log(y[mask]) + x; out[~mask] = np.clip(y[~mask], -1, 0)
i = np.where(y > 0)[0]; out[i] = 1 / y[i]
out = np.outer(y, y); out[y > 0] = 1; out[0, y < 0] = x; out[:, y == 1] = 3
out = np.outer(y, y); out[y > 0, 1] += y[y > 0]
out[k] = 5
out[k] += x
out[[k, 0]] = [x, z]
out = np.outer(y, y); out[k] = y; out[1:, k] = 0; out[k, k + 1] = 7
np.add.at(out, [0, 0, 1], x); np.multiply.at(out, k, 2)
out.fill(x > 0); out = out + out
out.sort()
view = out[1:]; view *= 2; view += y[:-1]
view = np.reshape(out, (2, 2)); view[0] = 1
np.clip(out, 0, 1, out=out); np.negative(out, out); np.dot(A, y, out)
np.copyto(out, 2, where=y > 0); np.putmask(out, y < -1, y * y); np.put(out, [0], x)
out = np.zeros_like(A * x); np.fill_diagonal(out, y)
np.nan_to_num(out, copy=False, posinf=1, neginf=-1)
out = np.zeros_like(y, dtype=int); out[0] = np.clip(np.nan_to_num(x), -5, 5); out[1] = 2.5
out = np.zeros_like(y > 0); out[0] = x; out[1] = 2; out = out + out
"""


@pytest.mark.parametrize("statement", STATEMENTS.strip().splitlines())
def test_changes_in_place(statement):
    def fn(y):
        names = dict(NAMES, y=y, out=y.copy(), x=y[0], z=y[1], k=2 * (y[2] > 0) + (y[3] > 0) - 2)
        exec(statement, names)
        return names["out"]

    assert_same_values(fn, points(40, 0.5))
    assert_same_slopes(fn, points(4, 0))


REFUSED = """
x * 1j; y + np.array([1j]); y.astype(complex); np.fft.fft(y); np.sqrt(y, dtype=complex)
np.full_like(y, 1j); np.where(y > 0, 1j, 0); np.append(y, 1j); np.interp(x, [0, 1], [0, 1j])
y.astype(np.float32); la.eigvals(M); la.norm(M, 2); special.j0(x); np.unique(y); np.roll(y, k)
y[y > 0] + y[y > 1]; len(y[y > 0]); y[y > 0] * y; y[y > 0][1]; np.cumsum(y[y > 0]); y[:k]
np.interp(x, [2, 1, 3], [1, 2, 3]); np.add(y, 1, out=np.zeros(4)); np.sqrt(y, where=y > 0)
(x > 0) + (z > 0); np.sum(GRID < x); np.argmin(GRID * x); y.tobytes(); y @ np.ma.array(A)
"""


@pytest.mark.parametrize("expression", expressions(REFUSED))
def test_what_would_be_wrong_is_refused(expression):
    with activate(Trace()), pytest.raises(Untraceable):
        Function(function_of(expression), np.ones(4))


@pytest.mark.parametrize(
    "index",
    ["k", "k, 1", "1, k", "k, k, k", "..., k", "k, :, k", "[k, 0], :, [1, k]", "None, k, 1:3"],
)
def test_plain_tables_take_traced_indices(index):
    def fn(y):
        where = eval(f"np.s_[{index}]", {"np": np, "k": 2 * (y[2] > 0) + (y[3] > 0) - 2})
        return HOOKS["getitem"](NAMES["CUBE"], where)

    assert_same_values(fn, points(20, 0))


@pytest.mark.parametrize("table", [lambda y: y, lambda y: np.zeros_like(y, shape=10)])
def test_an_index_out_of_range_fails_that_point_alone(table):
    size = len(table(np.ones(4)))
    ks = np.array([-size - 1, -size, -1, 0, size - 1, size, 0.5, 1e300, np.nan, -np.inf])
    with activate(Trace()):
        graph = Function(lambda k, y: table(y)[k], 0.0, np.ones(4))
    failed = graph.interpret([ks, 1.0, 2.0, 3.0, 4.0])[1][0]
    assert failed.tolist() == [True, False, False, False, False, True, True, True, True, True]


@pytest.mark.parametrize("function", [np.linalg.inv, np.linalg.cholesky])
def test_a_singular_matrix_fails_that_point_alone(function):
    with activate(Trace()):
        graph = Function(function, np.eye(2))
    assert graph.interpret([1.0, 2.0, 2.0, np.array([4.0, 5.0])])[1][0].tolist() == [True, False]


def test_any_function_of_parameters_is_worked_out_and_stays_a_parameter():
    with activate(Trace()):
        matrix = from_entries([parameter(x) for x in (2, 1, 1, 2)], (2, 2))
        results = [*np.linalg.eigvalsh(matrix * 2), special.j0(parameter(0))]
    assert [(x.op, x.attr) for x in results] == [("parameter", pytest.approx(v)) for v in (2, 6, 1)]


def test_a_whole_parameter_repeats_a_list():
    with activate(Trace()):
        assert [0.0] * parameter(3) == [0.0, 0.0, 0.0]


def test_a_table_changed_in_place_is_read_afresh():
    def fn(y):
        values = NAMES["WAVE"].copy()
        before = np.interp(y, GRID, values)
        values[1:-1:2] += 1
        return before, np.interp(y, GRID, values)

    assert_same_values(fn, points(5, 0))


@pytest.mark.parametrize("grid", [GRID, NAMES["UNEVEN"]])
def test_searches_are_exact_at_and_beside_every_point(grid):
    xs = np.concatenate([grid, np.nextafter(grid, 9), np.nextafter(grid, -9)])
    for side in ("left", "right"):
        with activate(Trace()):
            graph = Function(lambda x, side=side: np.searchsorted(grid, x, side), 0.0)
        np.testing.assert_array_equal(graph.interpret([xs])[0][0], np.searchsorted(grid, xs, side))


def test_a_banded_product_has_as_many_terms_as_its_band():
    size = 500
    laplacian = np.eye(size, k=1) - 2 * np.eye(size) + np.eye(size, k=-1)
    with activate(Trace()):
        assert len(Function(lambda y: laplacian @ y, np.ones(size)).nodes) <= 5 * size


@pytest.mark.parametrize(
    ("expression", "at", "slope"),
    [
        ("x * np.sqrt(x)", 0.0, 0.0),
        ("x**1.5", 0.0, 0.0),
        ("np.sqrt(x * x + 0 * z)", 0.0, 0.0),
        ("x / (1 + np.sqrt(x))", 0.0, 1.0),
        ("np.sqrt(np.maximum(x, 0))", -1.0, 0.0),
        ("np.where(x > 0, np.log(x), x)", 0.0, 1.0),
        ("1 / (1 + np.exp(-x))", -1000.0, 0.0),
        ("np.logaddexp(x, 0)", 0.0, 0.5),
        ("np.arctan2(x, np.exp(1000 * z))", 1.0, 0.0),
        ("special.log_expit(x)", 0.0, 0.5),
        ("special.exprel(x)", 0.0, 0.5),
        ("special.log_ndtr(x)", 0.0, math.sqrt(2 / math.pi)),
        ("special.ndtri(x)", 0.5, math.sqrt(2 * math.pi)),
        ("np.sinc(x)", 0.0, 0.0),
        ("x % 2", 0.0, 1.0),
        ("np.modf(x)[0]", 1.0, 1.0),
        ("np.interp(x, [0, 1, 2], [0, 1, 4])", 1.0, 3.0),
        ("np.interp(x, [0, 1, 2], [0, z, 4])", 1.0, 3.0),
        ("np.interp(x, [0, 1, 2], [0, 1, 4])", 2.0, 0.0),
    ],
)
def test_slopes_at_awkward_points(expression, at, slope):
    y = np.array([at, 1.0, 1.0, 1.0])
    with activate(Trace()):
        graph = slope_function(function_of(expression), y, [1.0, 0.0, 0.0, 0.0])
    assert graph.evaluate(y)[0] == pytest.approx(slope, abs=1e-14)


WIDE = np.concatenate([s * np.geomspace(1e-300, 1e300, 601) for s in (1, -1)])
WIDE = np.concatenate([WIDE, np.linspace(-180, 180, 7201), np.linspace(-1, 1, 2001), SPECIAL])


@pytest.mark.parametrize(
    "name",
    [
        "expit",
        "logit",
        "log_expit",
        "ndtr",
        "log_ndtr",
        "ndtri",
        "erfinv",
        "erfcx",
        "exprel",
        "entr",
        "cosm1",
        "digamma",
    ],
)
def test_special_functions_over_their_range(name):
    function = getattr(special, name)
    with activate(Trace()):
        graph = Function(function, 0.0, finite=False)
    # Near their zeros, our digamma and SciPy's cosm1 are accurate in absolute terms only.
    atol = {"digamma": 2e-14, "cosm1": 2e-16}.get(name, 1e-290)
    np.testing.assert_allclose(graph.interpret([WIDE])[0][0], function(WIDE), 5e-13, atol)


@pytest.mark.parametrize("name", ["logsumexp", "softmax", "log_softmax", "softplus"])
def test_functions_that_only_a_rebound_name_reaches(name):
    function = getattr(special, name)

    def fn(y):
        return HOOKS["function"](function, (500 * y,), {})

    with activate(Trace()):
        graph = Function(fn, np.ones(4))
        assert all(type(x) is Sym for x in entries_of(graph.result))
    for y in points(20, 0):
        np.testing.assert_allclose(graph.evaluate(y), function(500 * y), 1e-12, 1e-15)


KNOTS = np.array([-2.5, -1.0, 0.0, 0.5, 0.7, 2.0])
HEIGHTS = np.array([1.0, -2.0, 0.5, 3.0, 2.0, 1.0])
CURVES = np.array([HEIGHTS, HEIGHTS**2])
KINDS = ["linear", "nearest", "nearest-up", "previous", "next", "zero", "quadratic", "cubic"]


@pytest.mark.parametrize(
    "real",
    [
        interpolate.CubicSpline(KNOTS, HEIGHTS),
        interpolate.CubicSpline(KNOTS, HEIGHTS, bc_type="periodic"),
        interpolate.CubicSpline(KNOTS, CURVES, axis=1, extrapolate=False),
        interpolate.PchipInterpolator(KNOTS, CURVES.T),
        interpolate.Akima1DInterpolator(KNOTS, HEIGHTS),
        interpolate.make_interp_spline(KNOTS, CURVES, axis=1),
        interpolate.interp1d(KNOTS, HEIGHTS, bounds_error=False),
        *(interpolate.interp1d(KNOTS, HEIGHTS, k, fill_value="extrapolate") for k in KINDS),
        *(interpolate.interp1d(KNOTS, CURVES, k, -1, True, False, (4, 5)) for k in KINDS),
    ],
)
def test_interpolants(real):
    def fn(y):
        return (interpolant(real) if y.dtype == object else real)(y.reshape(2, 2))

    ys = np.nan_to_num(points(30, 0.5), nan=0.25, posinf=5, neginf=-5)
    assert_same_values(fn, ys)
    assert_same_slopes(fn, points(4, 0))
