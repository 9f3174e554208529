"""Models from other fields, in the styles of their fields: each compiles and agrees with NumPy."""

import collections
import dataclasses
import functools
import math
import types
from math import exp, pi, sin

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse
import scipy.special
import scipy.stats
import sympy
from numpy import array, cos, sqrt, zeros

import sdejump as sj

MODELS = []


def model(build):
    MODELS.append(build)
    return build


def sde(drift, diffusion):
    return sj.DriftTerm(drift) + sj.DiffusionTerm(diffusion)


@model
def lorenz_96():
    N, F = 8, 8

    def L96(t, x, args):
        d = np.zeros(N)
        for i in range(N):
            d[i] = (x[(i + 1) % N] - x[i - 2]) * x[i - 1] - x[i] + F
        return d

    x0 = F * np.ones(N)
    x0[0] += 0.01
    return sde(L96, lambda t, x, args: 0.1 * np.eye(N)), x0, None


@model
def fitzhugh_nagumo():
    def current(t):
        if 0.1 < t <= 0.3 or t > 0.4:
            return 0.5
        return 0

    def f(t, state, p):
        v, w = state
        return [v - v**3 / 3 - w + current(t), (v + p["a"] - p["b"] * w) / p["tau"]]

    return sde(f, lambda t, s, p: (p["D"], 0)), [-1, 1], {"a": 0.7, "b": 0.8, "tau": 12, "D": 0.1}


class HodgkinHuxley:
    C_m = 1.0
    g_Na, g_K, g_L = 120.0, 36.0, 0.3
    E_Na, E_K, E_L = 50.0, -77.0, -54.387

    @staticmethod
    def vtrap(x, y):
        if abs(x / y) < 1e-6:
            return y * (1 - x / y / 2)
        return x / (exp(x / y) - 1)

    def rates(self, V):
        return {
            "m": (0.1 * self.vtrap(-(V + 40), 10), 4 * exp(-(V + 65) / 18)),
            "h": (0.07 * exp(-(V + 65) / 20), 1 / (1 + exp(-(V + 35) / 10))),
            "n": (0.01 * self.vtrap(-(V + 55), 10), 0.125 * exp(-(V + 65) / 80)),
        }

    def I_inj(self, t):
        return 10 * (t > 0.1) - 10 * (t > 0.2) + 35 * (t > 0.3)

    def dALLdt(self, t, X, args):
        V, m, h, n = X
        ionic = self.g_Na * m**3 * h * (V - self.E_Na) + self.g_K * n**4 * (V - self.E_K)
        out = [(self.I_inj(t) - ionic - self.g_L * (V - self.E_L)) / self.C_m]
        for x, (a, b) in zip((m, h, n), self.rates(V).values(), strict=True):
            out.append(a * (1 - x) - b * x)
        return np.asarray(out, dtype=np.float64)

    def noise(self, t, X, args):
        G = np.zeros((4, 3))
        for k, (a, b) in enumerate(self.rates(X[0]).values()):
            G[k + 1, k] = math.sqrt(abs(a * (1 - X[k + 1]) + b * X[k + 1]) / 1000)
        return G


@model
def hodgkin_huxley():
    cell = HodgkinHuxley()
    return sde(cell.dALLdt, cell.noise), [-65, 0.05, 0.6, 0.32], None


@model
def sir():
    Params = collections.namedtuple("Params", "beta gamma N lockdown")

    def flows(t, y, p):
        susceptible, infected, _ = (max(v, 0) for v in y)
        start, end = p.lockdown
        beta = p.beta * (0.3 if start <= t < end else 1)
        return beta * susceptible * infected / p.N, p.gamma * infected

    def drift(t, y, p):
        a, b = flows(t, y, p)
        return -a, a - b, b

    def diffusion(t, y, p):
        a, b = map(sqrt, flows(t, y, p))
        return array([[-a, 0], [a, -b], [0, b]])

    return sde(drift, diffusion), (990, 10, 0), Params(3, 1.0, 1000, (0.2, 0.4))


@model
def kuramoto():
    class Network:
        def __init__(self, n, coupling):
            rng = np.random.default_rng(1)
            self.rng, self.n, self.K = rng, n, coupling
            self.omega = rng.normal(size=n)
            self.adj = (rng.random((n, n)) < 0.5).astype(int)

        def __call__(self, t, theta, args):
            a, b = np.meshgrid(theta, theta)
            return self.omega + self.K / self.n * (self.adj * np.sin(a - b)).sum(axis=1)

    return sde(Network(5, 2), lambda t, y, args: 0.3), np.linspace(0, 2 * pi, 5), None


@model
def chemical_langevin():
    S = np.array([[-1, 1, 0], [-1, 1, 1], [1, -1, -1], [0, 0, 1]])

    def propensities(x, c):
        a = np.array([c[0] * x[0] * x[1], c[1] * x[2], c[2] * x[2]])
        a[a < 0] = 0
        return a

    def drift(t, x, c):
        return S.dot(propensities(x, c))

    def noise(t, x, c):
        return S @ np.diag(np.sqrt(propensities(x, c)))

    return sde(drift, noise), [300, 120, 5, 0], np.array([1.7e-3, 1e-4, 0.1])


@model
def allen_cahn():
    n = 16
    dx = 1 / (n + 1)
    laplacian = scipy.sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(n, n)).tocsr() / dx**2

    def rhs(t, u, eps):
        return eps**2 * laplacian @ u + u - u**3

    return sde(rhs, lambda t, u, eps: np.full(n, 0.1)), np.sin(np.arange(n)), 0.1


@model
def gray_scott():
    def laplace(Z):
        P = np.pad(Z, 1, mode="edge")
        return P[:-2, 1:-1] + P[2:, 1:-1] + P[1:-1, :-2] + P[1:-1, 2:] - 4 * Z

    def rhs(t, state, p):
        U, V = state.reshape(2, 3, 3)
        uvv = U * V * V
        dU = p.Du * laplace(U) - uvv + p.F * (1 - U)
        dV = p.Dv * laplace(V) + uvv - (p.F + p.k) * V
        return np.r_[dU.ravel(), dV.flatten()]

    p = types.SimpleNamespace(Du=0.16, Dv=0.08, F=0.035, k=0.065)
    return sde(rhs, lambda t, y, p: 0.01 * y), np.linspace(0.1, 1, 18), p


@model
def double_pendulum():
    q1, q2, p1, p2 = z = sympy.symbols("q1 q2 p1 p2")
    kinetic = (p1**2 + 2 * p2**2 - 2 * p1 * p2 * sympy.cos(q1 - q2)) / (
        2 + 2 * sympy.sin(q1 - q2) ** 2
    )
    H = kinetic - 2 * sympy.cos(q1) - sympy.cos(q2)
    field = sympy.Matrix([H.diff(p1), H.diff(p2), -H.diff(q1), -H.diff(q2)])
    f = sympy.lambdify([z], field, "numpy", cse=True)
    return (
        sde(lambda t, y, args: f(y).squeeze(), lambda t, y, args: [0, 0, 0.1, 0.1]),
        [1, 0.5, 0, 0],
        None,
    )


@model
def lennard_jones():
    def forces(t, pos, args):
        F = np.zeros_like(pos)
        for i in range(len(pos)):
            for j in range(i + 1, len(pos)):
                r = pos[i] - pos[j]
                r -= args["box"] * np.round(r / args["box"])
                d = np.linalg.norm(r)
                if d > args["cutoff"]:
                    continue
                f = 24 * (2 / d**13 - 1 / d**7) * r / d
                F[i] += f
                F[j] -= f
        return 0.01 * F

    start = [[0, 0], [1.2, 0], [0, 1.3], [1.4, 1.4], [2.6, 0.5], [2.7, 2.0]]
    return sde(forces, lambda t, y, args: 0.02), start, {"box": 6.0, "cutoff": 2.5}


@model
def pharmacokinetics():
    p = pd.Series({"ka": 1.1, "CL": 0.3, "V": 2.0, "Vmax": 0.5, "Km": 0.4})
    infusions = [(0.0, 0.1, 5.0), (0.25, 0.35, 2.5)]

    def odes(t, A, args):
        rate = sum(r for on, off, r in infusions if on <= t < off)
        C = A[1] / p.V
        return np.hstack([-p["ka"] * A[0], p.ka * A[0] + rate - p.CL * C - p.Vmax * C / (p.Km + C)])

    doses = sj.JumpTerm(lambda t, A, z, args: [z, 0], sj.ScheduledJumps([0.2, 0.4], 10.0))
    return sde(odes, lambda t, A, args: 0.05 * A) + doses, [10, 0], None


@dataclasses.dataclass(frozen=True)
class Climate:
    years: np.ndarray
    co2: np.ndarray
    heat_capacity: float = 8.0
    emissivity: float = 0.61

    @property
    def sigma(self):
        return 5.67e-8 * self.emissivity

    def albedo(self, T):
        if T <= 260:
            a = 0.6
        elif 260 < T < 290:
            a = 0.6 - 0.01 * (T - 260)
        elif T >= 290:
            a = 0.3
        return a


@model
def energy_balance():
    def dTdt(t, T, c):
        forcing = 5.35 * np.log(np.interp(t, c.years, c.co2) / 280)
        return (342 * (1 - c.albedo(T)) - c.sigma * T**4 + forcing) / c.heat_capacity

    years = np.linspace(0, 1, 2000)
    return sde(dTdt, lambda t, T, c: 2), 289.0, Climate(years, 280 + 140 * years**2)


@model
def rainfall_runoff():
    rain = [float(k % 7) for k in range(365)]

    def bucket(t, S, args, capacity=50.0, k=0.4):
        day = min(int(t * 365), len(rain) - 1)
        evaporation = 2 * (1 + sin(2 * pi * t)) * min(1, S / capacity)
        return rain[day] - evaporation - k * math.pow(max(S, 0.0), 1.5)

    return sde(bucket, lambda t, S, args: 0.1 * float(S)), 20, None


@model
def repressilator():
    def hill(x, K=1, n=2):
        return 1 / (1 + (x / K) ** n)

    def network(t, y, args, *, alpha, beta, repress):
        m, p = np.split(y, 2)
        return np.concatenate((alpha * repress(np.roll(p, 1)) + 0.2 - m, beta * (m - p)))

    drift = functools.partial(network, alpha=20, beta=5, repress=functools.partial(hill, n=2.5))
    return sde(drift, lambda t, y, args: 0.05 * np.sqrt(np.abs(y))), [1, 2, 3, 2, 1, 3], None


@model
def wilson_cowan():
    @np.vectorize
    def gain(x):
        if x < 0:
            return 0.0
        return math.tanh(x)

    def rates(t, r, args):
        W, tau, inputs, phi = args
        drive = np.einsum("ij,j->i", W, r) + [u(t) for u in inputs]
        return (-r + phi(drive) + scipy.special.expit(r)) / tau

    inputs = [lambda t: 1.25, lambda t: cos(10 * t)]
    args = (array([[16, -12], [15, -3]]), array([1.0, 2.0]), inputs, gain)
    return sde(rates, lambda t, r, args: np.ones(2) * 0.1), zeros(2), args


@model
def heston_with_jumps():
    corr = np.array([[1, -0.7], [-0.7, 1]])

    def mu(t, x, p):
        return np.array([p["r"] * x[0], p["kappa"] * (p["theta"] - x[1])])

    def sigma(t, x, p):
        L = scipy.linalg.cholesky(corr, lower=True)
        vol = np.sqrt(np.clip(x[1], 1e-8, None))
        return np.diag([vol * x[0], p["xi"] * vol]).dot(L)

    crashes = sj.JumpTerm(
        lambda t, x, z, p: np.array([x[0] * (math.exp(z) - 1), 0]),
        sj.CompoundPoisson(4, scipy.stats.norm(-0.05, 0.1)),
    )
    p = {"r": 0.03, "kappa": 2, "theta": 0.04, "xi": 0.2, "name": "SPX"}
    return sde(mu, sigma) + crashes, [100, 0.04], p


@model
def regime_switching():
    growth = {0: 0.08, 1: -0.02}
    leave = (3.0, 5.0)

    def drift(t, y, args):
        return [growth[int(y[1])] * y[0], 0]

    def diffusion(t, y, args):
        volatility = [0.1, 0.4]
        return [volatility[round(y[1])] * y[0], 0]

    switch = sj.JumpTerm(
        lambda t, y, z, args: [0, 1 - 2 * y[1]],
        sj.CompoundPoisson(lambda t, y, args: leave[int(y[1])]),
    )
    return sde(drift, diffusion) + switch, [1, 0], None


@model
def robot_arm():
    class Plant:
        def __init__(self):
            self._dx = np.empty(4)

        def torque(self, t, x):
            return np.zeros(2)

        def __call__(self, t, x, args):
            q, dq = x[:2], x[2:]
            M = np.array([[3 + 2 * cos(q[1]), 1 + cos(q[1])], [1 + cos(q[1]), 1]])
            self._dx[:2] = dq
            self._dx[2:] = np.linalg.inv(M) @ (self.torque(t, x) - 0.1 * np.sign(dq))
            return self._dx

    class Controlled(Plant):
        K = np.array([[10, 0, 3, 0], [0, 10, 0, 3]])

        def torque(self, t, x):
            u = super().torque(t, x)
            u -= self.K @ x
            return u.clip(-5, 5)

    B = np.vstack([np.zeros((2, 2)), 0.1 * np.identity(2)])
    return sde(Controlled(), lambda t, x, args: B), [1, -1, 0.1, 0.1], None


@model
def food_web():
    def glv(t, N, args):
        r, A, n = args
        dN = np.empty(n)
        for i in range(n):
            if N[i] < 1e-6:
                dN[i] = 0
            else:
                dN[i] = N[i] * (r[i] + sum(A[i][j] * N[j] for j in range(n) if A[i][j] != 0))
        return dN

    n = 24
    A = (-np.eye(n) + 0.2 * np.eye(n, k=1) - 0.3 * np.eye(n, k=-1)).tolist()
    return sde(glv, lambda t, N, args: 0.1 * N), np.linspace(0, 1, n), ([1.0] * n, A, n)


@model
def spin_in_a_field():
    def llg(t, m, args):
        import numpy.linalg as la
        from numpy import cross

        m = m / la.norm(m)
        H = np.array([0.0, 0.0, 1.0])
        H[0] += args.drive * math.cos(2 * math.pi * t)
        return -cross(m, H) - args.damping * cross(m, cross(m, H))

    def thermal(t, m, args):
        x, y, z = m.tolist()
        return math.sqrt(2 * args.damping * args.kT) * np.array(
            [[0, z, -y], [-z, 0, x], [y, -x, 0]]
        )

    Magnet = dataclasses.make_dataclass("Magnet", ["drive", "damping", "kT"])
    terms = sj.DriftTerm(llg) + sj.DiffusionTerm(thermal, calculus="stratonovich")
    return terms, [1, 0, 0], Magnet(0.2, 0.1, 0.05)


@pytest.mark.parametrize("build", MODELS, ids=lambda build: build.__name__)
def test_a_model_compiles_and_agrees_with_numpy(build):
    terms, y0, args = build()
    solver = sj.FixedGridSolver(sj.Euler(), 2**-6)
    compiled, plain = (
        sj.solve(terms, solver, 0, 0.5, y0, args, paths=2, rng=1, engine=engine)
        for engine in ("compiled", "numpy")
    )
    assert not np.allclose(plain.ys[0], plain.ys[1])
    np.testing.assert_allclose(compiled.ys, plain.ys, rtol=1e-9, atol=1e-11)
