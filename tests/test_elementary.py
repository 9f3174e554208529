"""The vectorised elementary functions, in machine code, against NumPy, SciPy and mpmath."""

import functools

import mpmath
import numpy as np
import pytest
import scipy.special

from sdejump._tracing.graph import apply
from sdejump._tracing.primitives import ELEMENTARY, ROUTINES
from sdejump._tracing.scalars import root_near

EXPANDED = {f.__name__: f for f in ELEMENTARY if f.__name__ in ROUTINES}
# SciPy's own errors in these reach tens or hundreds of ulps.
BY_MPMATH = {
    "erf": mpmath.erf,
    "erfc": mpmath.erfc,
    "gamma": mpmath.gamma,
    "gammaln": lambda x: mpmath.log(abs(mpmath.gamma(x))),
}
LARGEST = np.finfo(float).max
EDGES = np.array(
    [
        *(0, 5e-324, 1e-323, 2.5e-323, 1e-310, 2.0**-1022, 1e-160, 1e-17),
        *(0.5, 1 - 2.0**-53, 1, 1 + 2.0**-52, 1.5, 2, 3, 27.2, 709.78, 709.79, 710.47, 710.48),
        *(745.13, 745.14, 1023.99, 1024, 1074, 1075, 2.0**23, 2.0**53 - 1, 2.0**53, 1e160),
        *(LARGEST, np.inf, np.nan),
    ]
)
EDGES = np.concatenate([EDGES, -EDGES])


@pytest.fixture(params=["host", "plain"])
def run(request, on_target, in_machine_code):
    """``run(name, *columns)``, on this processor and on one without fused multiply-adds."""
    with on_target(plain=request.param == "plain"), np.errstate(all="ignore"):
        yield lambda name, *columns: in_machine_code(functools.partial(apply, name), *columns)


def sample(rng, n):
    """Points of every size, and near 1 and the multiples of π/2, where digits cancel."""

    def signed(low, high):
        return rng.choice([-1, 1], n) * 2 ** rng.uniform(low, high, n)

    return np.concatenate(
        [
            *(rng.uniform(-reach, reach, n) for reach in (0.6, 1, 2, 7, 30, 760, 1100, 1e7)),
            *(signed(-60, 60), signed(-1074, 1024), signed(-1074, -1000), signed(1000, 1024)),
            rng.choice([-1, 1], n) * (1 + signed(-53, 0)),
            np.rint(signed(0, 24)) * (np.pi / 2),
            np.rint(signed(0, 5)),
        ]
    )


def arguments(name, n):
    rng = np.random.default_rng(1)
    x = sample(rng, n)
    if EXPANDED[name].nin == 1:
        return [np.concatenate([EDGES, x])]
    # The last pairs have powers that span the range of floats.
    pairs = [
        [grid.ravel() for grid in np.meshgrid(EDGES, EDGES)],
        (x, rng.permutation(x)),
        (x, x * rng.uniform(-3, 3, x.size)),
        (abs(x), rng.uniform(-750, 715, x.size) * rng.choice([1, 0.03], x.size) / np.log(abs(x))),
    ]
    return list(np.concatenate(pairs, axis=1))


def assert_within(ulps, got, expected, *columns):
    """NaN, infinities and the signs of zeros must agree exactly."""
    error = abs(got - expected) / np.spacing(np.minimum(abs(expected), LARGEST / 2))
    error[np.isnan(error) | (np.signbit(got) != np.signbit(expected))] = np.inf
    error[(np.isinf(got) & (got == expected)) | (np.isnan(got) & np.isnan(expected))] = 0
    k = error.argmax()
    assert error[k] <= ulps, f"{got[k]!r} for {expected[k]!r} at {[c[k] for c in columns]}"


@functools.cache
def judged_by_mpmath(name):
    (x,) = arguments(name, 150)
    expected = EXPANDED[name](x)
    poles = (x <= 0) & (x == np.rint(x)) & name.startswith("gamma")
    with mpmath.workdps(40):
        for k in np.flatnonzero((x != 0) & (abs(x) < 1e16) & ~poles):
            expected[k] = float(BY_MPMATH[name](mpmath.mpf(x[k])))
    return x, expected


@pytest.mark.parametrize("name", [name for name in EXPANDED if name not in BY_MPMATH])
def test_within_four_ulps_of_numpy(run, name):
    columns = arguments(name, 4000)
    ulps = 0 if name == "fmod" else 4
    assert_within(ulps, run(name, *columns), EXPANDED[name](*columns), *columns)


@pytest.mark.parametrize("name", ["erf", "erfc"])
def test_error_functions_within_four_ulps(run, name):
    x, expected = judged_by_mpmath(name)
    assert_within(4, run(name, x), expected, x)


@pytest.mark.parametrize("name", ["gamma", "gammaln"])
def test_gamma_functions_and_their_poles(run, name):
    # These are the C library's, and such libraries promise less for them.
    x, expected = judged_by_mpmath(name)
    assert_within(16, run(name, x), expected, x)
    poles = np.array([0.0, -0.0, -1, -2, -171, -1e300, -np.inf])
    np.testing.assert_array_equal(run(name, poles), getattr(scipy.special, name)(poles))


def test_forms_for_a_known_range(run):
    rng = np.random.default_rng(2)
    x = np.concatenate([1 - rng.random(50_000), 2 ** rng.uniform(-1022, 1024, 10_000), [1.0]])
    assert_within(3, run("log_positive", x), np.log(x), x)
    x = np.concatenate([rng.uniform(-np.pi / 4, np.pi / 4, 50_000), [0.0, -0.0, np.pi / 4]])
    assert_within(2, run("sin_small", x), np.sin(x), x)
    assert_within(2, run("cos_small", x), np.cos(x), x)


def test_exact_results_are_exact(run):
    """Users round these down, as in ``floor(log10(x))``."""
    k = np.arange(-1074.0, 1024)
    np.testing.assert_array_equal(run("exp2", k), np.ldexp(1.0, k.astype(int)))
    np.testing.assert_array_equal(run("log2", np.ldexp(1.0, k.astype(int))), k)
    np.testing.assert_array_equal(run("log10", [float(10**n) for n in range(23)]), range(23))
    n = np.arange(-20_000.0, 20_000)
    np.testing.assert_array_equal(run("cbrt", n * n * n), n)
    np.testing.assert_array_equal(run("power", n * n, 0.5), abs(n))
    triples = [(b, p, b**p) for b in range(-300, 300) for p in range(54) if abs(b**p) < 2**53]
    base, exponent, power = np.array(triples, float).T
    np.testing.assert_array_equal(run("power", base, exponent), power)
    for name in ("exp", "cos", "cosh", "erfc"):
        assert run(name, [0.0]) == 1


def test_bounded_functions_keep_their_bounds(run):
    near_peaks = np.add.outer(np.arange(-8, 9) * np.pi / 2, np.linspace(-1e-7, 1e-7, 201)).ravel()
    x = np.concatenate([near_peaks, np.linspace(-25, 25, 50_001)])
    for name in ("sin", "cos", "tanh", "erf"):
        assert abs(run(name, x)).max() == 1
    assert run("cosh", x).min() == 1


@pytest.mark.parametrize("name", ["sin", "cosh", "power", "fmod", "hypot", "arctan2", "erf"])
def test_a_lane_does_not_depend_on_its_neighbours(run, name):
    columns = arguments(name, 200)
    order = np.random.default_rng(3).permutation(len(columns[0]))
    shuffled = run(name, *(column[order] for column in columns))
    assert_within(0, shuffled, run(name, *columns)[order])


@pytest.mark.parametrize("name", ["power", "fmod", "hypot", "arctan2"])
def test_one_operand_may_be_a_constant(in_machine_code, name):
    constants = [0.0, -0.0, 1.0, -1.0, 2.5, -3.0, np.inf, np.nan]
    with np.errstate(all="ignore"):
        for c in constants:
            got = in_machine_code(lambda x, c=c: [apply(name, x, c), apply(name, c, x)], EDGES)
            column = np.full_like(EDGES, c)
            assert_within(4, got[:, 0], EXPANDED[name](EDGES, column), EDGES, column)
            assert_within(4, got[:, 1], EXPANDED[name](column, EDGES), column, EDGES)


def test_many_calls_give_the_same_bits_as_one(in_machine_code):
    """Past a dozen calls, an expansion is compiled once as a function."""
    x, shifts = sample(np.random.default_rng(4), 50), np.arange(1.0, 21)
    for f in (np.sin, np.arcsinh, scipy.special.erf):
        many = in_machine_code(lambda x, f=f: [f(x + shift) for shift in shifts], x)
        np.testing.assert_array_equal(
            many.ravel(), in_machine_code(f, (x[:, None] + shifts).ravel())
        )


@pytest.mark.parametrize("usual", [2.0**-10, 0.5 / 252, 1e-300, 7e12])
def test_the_tangent_to_a_root_is_taken_only_where_it_is_right(in_machine_code, usual):
    gaps = np.geomspace(2.0**-53, 0.9, 2000)
    x = usual * np.concatenate([1 + gaps, 1 - gaps])
    np.testing.assert_allclose(
        in_machine_code(lambda x: root_near(x, usual), x), np.sqrt(x), rtol=2.0**-51
    )
