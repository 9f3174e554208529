"""Random functions, compiled, against NumPy in value and against differences in derivative.

Set SDEJUMP_RANDOM_EXAMPLES for a longer run.
"""

import itertools
import os

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from sdejump._tracing.function import Function
from sdejump._tracing.symbols import as_array, from_entries

EXAMPLES = int(os.environ.get("SDEJUMP_RANDOM_EXAMPLES", "25"))
GRID = np.linspace(-3, 3, 200)
NAMES = {
    "np": np,
    "special": special,
    "GRID": GRID,
    "UNEVEN": GRID**3,
    "WAVE": np.cos(GRID),
    "A": np.array([[1.0, 0.0, -2.0], [0.5, 0.25, 0.0], [0.0, 0.0, 3.0]]),
}

# Each operation takes a, b and c of shape (3,) to one array of that shape.
# These give the same bits on any machine, down to the sign of a zero.
EXACT = """
-a; abs(a); np.floor(a); np.ceil(a); np.trunc(a); np.rint(a); np.sign(a); np.heaviside(a, b)
np.copysign(a, np.where(np.isnan(b), 1, b)); np.signbit(np.where(np.isnan(a), 1, a)) * 1.0
np.fmod(a, b); a % b; a // b; np.modf(a)[0]; np.where(a > b, b, c); np.where(a <= b, 1, c)
np.where((a == b) | ~(c < 0), a, c); (a != b) + 0.0; np.isfinite(a) - 0.5; np.isinf(a) * 3.0
np.select([a < 0, b < 0], [b, c], a); np.roll(a, 1); np.hstack([a[0], b[1], c[2]]); np.sqrt(a)
a[np.argmax(b)] + np.arange(1, 4); a[np.argsort(b, stable=True)]; np.searchsorted(GRID, a) / 64
np.nan_to_num(a, posinf=9, neginf=-9); np.isclose(a, b) * 1.0
"""
# NumPy leaves the sign of a zero open in these.
TIED = """
np.maximum(a, b); np.minimum(a, b); np.fmax(a, b); np.fmin(a, b); np.clip(a, b, c); np.sort(a)
np.full_like(a, a.max()); np.maximum.accumulate(a)
"""
ROUNDED = """
a + b; a - b; a * b; a / b; a * b + c; a * b - c; a**2; a**3; a**-1; a**-2; a**1.5; a**-0.5; a**0.3
np.power(a, b); 2**a; np.exp(a); np.expm1(a); np.log(a); np.log1p(a); np.log2(a); np.log10(a)
np.sin(a); np.cos(a); np.tan(a); np.arcsin(a); np.arccos(a); np.arctan(a); np.arctan2(a, b)
np.sinh(a); np.cosh(a); np.tanh(a); np.arcsinh(a); np.arccosh(a); np.arctanh(a); np.cbrt(a)
np.hypot(a, b); np.logaddexp(a, b); np.deg2rad(a); special.erf(a); special.erfc(a); special.expit(a)
special.ndtr(a); special.logit(a); special.exprel(a); special.log_ndtr(a); special.gamma(a)
"""
# These add many terms, in any order, so they are accurate only relative to the largest.
SUMMED = """
np.cumsum(a); a - a.mean(); A @ a; np.full_like(a, a @ b); np.cross(a, b); np.diff(a, prepend=b[0])
np.interp(a, GRID, WAVE); np.interp(a, UNEVEN, WAVE); np.sinc(a); np.polyval([1, -2, 0.5], a)
np.full_like(a, np.linalg.norm(a)); np.full_like(a, np.sum(a, where=b > 0)); special.xlogy(a, b)
"""
OPERATIONS = {
    text.strip(): (group, eval(f"lambda a, b, c: {text}", NAMES))
    for group in (EXACT, TIED, ROUNDED, SUMMED)
    for line in group.strip().splitlines()
    for text in line.split(";")
}
ORDINARY = [0.0, 1.0, -1.0, 2.0, 0.5, -3.0, 0.1, 4.0]
SPECIAL = [*ORDINARY, -0.0, np.inf, -np.inf, np.nan, 1e-30, -1e30, 800.0, -800.0]


@st.composite
def programs(draw):
    """Steps of an operation and its operands: a constant, or how far back an earlier value lies."""
    source = st.integers(1, 4) | st.just(1) | st.sampled_from(SPECIAL)
    operation = st.sampled_from(list(OPERATIONS)) | st.sampled_from(["a + b", "a - b", "a * b"])
    return draw(st.lists(st.tuples(operation, source, source, source), min_size=1, max_size=8))


def run(program, y, shake=None):
    """The program's last two values. `shake` changes each value as another machine might."""
    values = [y[6:], y[3:6], y[:3], y[:3]]
    for name, *sources in program:
        group, operation = OPERATIONS[name]
        operands = [values[-k] if type(k) is int else np.full_like(y[:3], k) for k in sources]
        value = operation(*operands)
        value = as_array(value) if y.dtype == object else np.asarray(value, float)
        values.append(shake(group, value, operands) if shake else value)
    return np.concatenate(values[-2:])


def shaker(rng):
    def shake(group, value, operands):
        if group is EXACT:
            return value
        # The sign of a zero is lost where the tracer drops a term that is zero, as in x + 0.
        if group is not ROUNDED or any(np.any(x == 0) for x in operands):
            value = np.where(value == 0, rng.choice([0.0, -0.0], 3), value)
        if group is TIED:
            return value
        size = np.abs(value)
        if group is SUMMED:
            largest = max(1.0, *np.abs(np.nan_to_num(operands[:2], posinf=0, neginf=0)).ravel())
            size = size + largest
        noise = rng.choice([-4e-16, 4e-16], 3) * rng.uniform(0.6, 2, 3) * size
        return np.where(np.isfinite(noise) & (noise != 0), value + noise, value)

    return shake


def unexplained(program, y, wanted, got):
    """Which entries differ from NumPy's by more than rounding in earlier steps could explain."""
    shake = shaker(np.random.default_rng(0))
    others = np.array([wanted, *(run(program, y, shake) for _ in range(200))])
    seen = np.any((others == got) | (np.isnan(others) & np.isnan(got)), axis=0)
    spread = np.fmax.reduce(np.abs(others - wanted), axis=0)
    near = np.isfinite(got) & (np.abs(got - wanted) <= 30 * spread + 1e-300)
    unstable = np.any(np.isfinite(others) != np.isfinite(wanted), axis=0)
    return ~(seen | near | unstable)


def largest_value(program, y):
    values = []
    run(program, y, lambda group, value, operands: values.append(value) or value)
    return np.max(np.abs(values), where=np.isfinite(values), initial=0)


def points(count, special_share):
    rng = np.random.default_rng(count)
    plain = rng.normal(size=(count, 9)) * rng.choice([0.5, 2.0], (count, 1))
    return np.where(rng.random((count, 9)) < special_share, rng.choice(SPECIAL, (count, 9)), plain)


@settings(max_examples=EXAMPLES)
@given(programs())
def test_values_equal_numpys(in_machine_code, program):
    def traced(*y):
        return Function(lambda y: run(program, y), np.ones(9), finite=False)(from_entries(y))

    ys = points(150, 0.6)
    with np.errstate(all="ignore"):
        for y, got in zip(ys, in_machine_code(traced, *ys.T), strict=True):
            wanted = run(program, y)
            if not np.allclose(got, wanted, rtol=1e-13, atol=0, equal_nan=True):
                wrong = unexplained(program, y, wanted, got)
                assert not wrong.any(), f"at {y.tolist()}: {got.tolist()}, not {wanted.tolist()}"


@settings(max_examples=EXAMPLES)
@given(programs())
def test_derivatives_equal_differences(in_machine_code, program):
    direction = np.cos(np.arange(9.0))

    def slopes(*y):
        graph = Function(lambda y: run(program, y), np.ones(9), finite=False)
        tangents = graph.differentiate((from_entries(y),), [{0: v} for v in direction])[1]
        return from_entries([tangent.get(0, 0.0) for tangent in tangents])

    ys, shake = points(12, 0), shaker(np.random.default_rng(0))
    with np.errstate(all="ignore"):
        for y, got in zip(ys, in_machine_code(slopes, *ys.T), strict=True):
            if largest_value(program, y) > 1e6:
                continue  # rounding would swallow the steps
            here, steps = run(program, y), (1e-5, -1e-5, 1.3e-6, -1.3e-6)
            quotients = [(run(program, y + h * direction) - here) / h for h in steps]
            wanted = (quotients[2] + quotients[3]) / 2
            spread = np.max([abs(p - q) for p, q in itertools.combinations(quotients, 2)], axis=0)
            blur = np.max([abs(run(program, y, shake) - here) for _ in range(8)], axis=0)
            allowed = 3 * spread + 1e7 * (blur + 1e-16 * abs(here)) + 1e-7 * (1 + abs(wanted))
            # Where the differences disagree with each other, a kink or a pole is near.
            smooth = allowed < 0.01 * (1 + abs(wanted))
            # So too for a sawtooth whose teeth are far finer than the steps, as in a % 1e-30.
            teeth = (spread > np.max(np.abs(quotients), axis=0) / 2) & (spread > 1e3 * abs(here))
            smooth &= ~teeth
            assert np.all((abs(got - wanted) <= allowed)[smooth]), f"at {y}: {got}, not {wanted}"
