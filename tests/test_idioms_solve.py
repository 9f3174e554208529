"""Drifts and diffusions as people write them compile, and agree with the NumPy engine."""

import dataclasses
import functools
import math
from math import cos, exp

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import sympy
from numpy import sin, zeros
from scipy import special

import sdejump as sj

A = np.array([[-1.0, 0.3, 0.0], [0.2, -1.5, 0.1], [0.0, 0.4, -0.7]])
SPARSE = scipy.sparse.csr_array(A)
TIMES = np.linspace(0, 1, 10_000)
UNEVEN = TIMES**2
VALUES = np.sin(20 * TIMES)
STOICHIOMETRY = np.array([[1, 0, -1], [-1, 1, 0], [0, -1, 1]])
RATE = 0.7
Y0 = [0.5, -0.3, 1.2]


def unpacked(t, y, args):
    x, v, w = y
    return [v, -x - 0.1 * v, x * v - w]


def filled(t, y, args):
    out = np.zeros(3)
    out[0] = -y[1]
    out[1:] += y[:2]
    return out


def add_decay(out, y):
    for i in range(len(y)):
        out[i] -= y[i]


def filled_by_a_helper(t, y, args):
    out = zeros(3)
    add_decay(out, y)
    return out


def filled_matrix(t, y, args):
    matrix, out = np.eye(3), np.empty(3)
    matrix[0, 1] = y[2]
    out[:] = -matrix @ y
    return out


def masked(t, y, args):
    out, low = np.zeros_like(y), y < 0.4
    out[low] = 1 - y[low]
    out[~low] = -np.log(y[~low])
    out[out > 1] = 1
    return out


def branching(t, y, args):
    if t < 0.5 and y[0] > 0:
        return -y
    if y[1] > 0 or t > 0.8:
        return np.sin(y)
    return 1 - y


def reaction(t, y, args):
    counts = np.zeros(3)
    counts[np.argmax(y)] += 1
    return STOICHIOMETRY[np.argmin(y)] * 0.3 - counts * y


def decay(k, t, y, args):
    return -k * y


def closure(k):
    return lambda t, y, args: -k * y


@dataclasses.dataclass
class Model:
    rate: float = 0.4

    def drift(self, t, y, args):
        return -self.rate * y


def lambdified():
    t, *y = sympy.symbols("t x v w")
    x, v, w = y
    rates = sympy.Matrix([v, -sympy.sin(x) * sympy.exp(-t), sympy.Abs(x) - w**3 / 2])
    f = sympy.lambdify((t, y), rates)
    return lambda t, y, args: f(t, y).ravel()


IDIOMS = {
    "array": lambda t, y, args: np.array([y[1], -y[0], 1]),
    "tuple": lambda t, y, args: (y[1], -y[0], 0),
    "hstack": lambda t, y, args: np.hstack([y[1:], -y[0]]),
    "stack": lambda t, y, args: np.stack([y[2], y[0], -y[1]]),
    "concatenate": lambda t, y, args: np.concatenate([y[1:], [-y[0]]]),
    "append": lambda t, y, args: np.append(y[1:], -y[0]),
    "constant": lambda t, y, args: 1,
    "indexing": lambda t, y, args: y[[2, 0, 1]] - y[::-1] + y.reshape(3, 1)[0],
    "roll": lambda t, y, args: (np.roll(y, -1) - np.roll(y, 2)) * np.roll(y, 1) - y,
    "comprehension": lambda t, y, args: [sum(sin(b - a) for b in y) for a in y],
    "products": lambda t, y, args: A @ y + A.dot(y) + np.diag(y) @ y - np.outer(y, y).sum(0),
    "reductions": lambda t, y, args: y.mean() - np.sum(y) * y / np.linalg.norm(y),
    "solve": lambda t, y, args: np.linalg.solve(A - np.diag(y * y), y),
    "scipy solve": lambda t, y, args: scipy.linalg.solve(A, y),
    "factors": lambda t, y, args: -scipy.linalg.cho_solve(scipy.linalg.cho_factor(A @ A.T), y),
    "sparse": lambda t, y, args: SPARSE @ y,
    "conditional": lambda t, y, args: -y if y[0] > t else y / 2,
    "builtins": lambda t, y, args: [min(y[0], t), max(y[1], 0, -y[2]), -abs(y[2])],
    "choices": lambda t, y, args: np.where(y > 0, np.clip(-y, -1, 0), np.maximum(y, -0.2)),
    "steps": lambda t, y, args: np.heaviside(t - 0.5, 1) - np.sign(y) * y * y,
    "math": lambda t, y, args: [exp(-y[0]), cos(y[1]), math.atan2(y[0], y[2])],
    "powers": lambda t, y, args: abs(y) ** 1.5 - 2**y + (1 + y * y) ** y[0] - y**3,
    "division": lambda t, y, args: t % 0.3 - y // 0.7 + np.floor(3 * y) / 9 - y % 2,
    "special": lambda t, y, args: special.erf(y) - special.expit(y) * special.ndtr(y),
    "softmax": lambda t, y, args: special.softmax(y) - special.logsumexp(y) * y,
    "interp": lambda t, y, args: np.interp(t, TIMES, VALUES) - y,
    "interp on y": lambda t, y, args: np.interp(y, UNEVEN, TIMES) / 4 - y,
    "table": lambda t, y, args: VALUES[int(t / 0.001)] - y,
    "piecewise": lambda t, y, args: np.piecewise(y, [y < 0], [np.cos, lambda v: -v * v]),
    "global": lambda t, y, args: -RATE * y,
    "default": lambda t, y, args, k=0.3: -k * y,
    "closure": closure(0.6),
    "partial": functools.partial(decay, 0.2),
    "method": Model().drift,
    "dict": lambda t, y, args: args["matrix"] @ y * args["model"].rate,
    "tables in args": lambda t, y, args: np.interp(t, *args["curve"]) - y[args["order"]],
    "function of args": lambda t, y, args: -np.linalg.eigvalsh(args["matrix"]) * sin(y),
    "lambdify": lambdified(),
    **{
        f.__name__: f
        for f in (unpacked, filled, filled_by_a_helper, filled_matrix, masked, branching, reaction)
    },
}
ARGS = {
    "matrix": A,
    "model": Model(0.9),
    "curve": (np.array([0, 0.2, 0.7, 1]), np.array([1, -1, 0.5, 2])),
    "order": np.array([2, 0, 1]),
}


def both_engines(terms, solver):
    return [
        sj.solve(terms, solver, 0.0, 1.0, Y0, ARGS, paths=2, rng=0, engine=engine).ys
        for engine in ("compiled", "numpy")
    ]


@pytest.mark.parametrize("name", IDIOMS)
def test_drift_compiles_and_agrees(name, uniform):
    terms = sj.DriftTerm(IDIOMS[name]) + sj.DiffusionTerm(lambda t, y, args: 0.3)
    np.testing.assert_allclose(*both_engines(terms, uniform(1 / 16, sj.Euler())), 1e-10, 1e-12)


@pytest.mark.parametrize("name", ["masked", "solve", "interp on y", "special", "branching"])
def test_milstein_differentiates_it(name):
    """One step along one Brownian motion is y + g w + Dg g (w² - h)/2."""
    g, y, w, h = IDIOMS[name], np.array(Y0), 0.4, 0.01
    sol = sj.solve(
        sj.DiffusionTerm(lambda t, y, args: np.reshape(g(t, y, args), (3, 1))),
        sj.FixedGridSolver(sj.Milstein(), h),
        0.0,
        h,
        y,
        brownian=sj.BrownianPath([0, h], [0, w]),
        engine="compiled",
    )
    here = g(0.0, y, None)
    slope = (g(0.0, y + 1e-6 * here, None) - g(0.0, y - 1e-6 * here, None)) / 2e-6
    np.testing.assert_allclose(sol.ys[-1], y + here * w + slope * (w * w - h) / 2, atol=1e-9)


def test_an_index_out_of_range_fails_only_its_path(engine, uniform):
    sol = sj.solve(
        sj.DriftTerm(lambda t, y, args: VALUES[int(args * t)]),
        uniform(0.25, sj.Euler()),
        0.0,
        1.0,
        0.0,
        sj.PerPath([4.0, 1e5, -4.0, -1e300]),
        throw=False,
        engine=engine,
    )
    assert sol.ok.tolist() == [True, False, True, False]
    expected = [VALUES[[0, 1, 2, 3]].mean(), VALUES[[0, -1, -2, -3]].mean()]
    np.testing.assert_allclose(sol.ys[::2, -1], expected, rtol=1e-13)
