"""Models of prices and interest rates. Prices are risk-neutral: their drift offsets the jumps."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._measures.compound_poisson import CompoundPoisson
from .._terms.diffusion import DiffusionTerm
from .._terms.drift import DriftTerm
from .._terms.jump import JumpTerm
from ._base import Problem
from ._pricing import call_pricer


def _not_negative(**values: float) -> list[float]:
    return [_checks.above(name, value, or_equal=True) for name, value in values.items()]


def _between(name: str, value: float, low: float, high: float) -> float:
    if not low <= (number := _checks.real(name, value)) <= high:
        raise ValueError(f"{name} must lie in [{low}, {high}], but got {name}={number}.")
    return number


class _LogJumps(NamedTuple):
    """Jumps that multiply a price by exp(z)."""

    measure: CompoundPoisson
    moment: Callable[[Any], Any]  # E exp(s z), for a complex s

    @property
    def growth(self) -> float:
        """The rate at which they raise the mean."""
        return float(self.measure.rate * (self.moment(1.0) - 1))

    def exponent(self, s: Any) -> Any:
        """log E Sˢ for the price S that the jumps and their offset make of 1 in unit time."""
        return self.measure.rate * (self.moment(s) - 1) - s * self.growth


def _lognormal_jumps(rate: float, mean_jump: float, jump_sigma: float) -> _LogJumps:
    rate, spread = _not_negative(rate=rate, jump_sigma=jump_sigma)
    centre = math.log1p(_checks.above("mean_jump", mean_jump, -1.0)) - spread**2 / 2
    measure = CompoundPoisson(rate, lambda t, y, rng, args: rng.normal(centre, spread))
    return _LogJumps(measure, lambda s: np.exp(s * centre + (s * spread) ** 2 / 2))


class _Market(NamedTuple):
    s0: float
    t1: float
    carry: float
    forward: float
    discount: float


def _market(s0: float, r: float, dividend: float, t1: float) -> _Market:
    s0, t1, r = _checks.above("s0", s0), _checks.above("t1", t1), _checks.real("r", r)
    carry = r - _checks.real("dividend", dividend)
    return _Market(s0, t1, carry, s0 * math.exp(carry * t1), math.exp(-r * t1))


def _geometric(market: _Market, sigma: float, jumps: _LogJumps, *, has_variance: bool) -> Problem:
    (sigma,) = _not_negative(sigma=sigma)
    mu, t1 = market.carry - jumps.growth, market.t1

    def exact(trajectory: Any) -> Any:
        noise = sigma * trajectory.ws[-1, 0] + trajectory.marks.sum()
        return market.s0 * np.exp((mu - sigma**2 / 2) * t1 + noise)

    def log_moment(s: Any) -> Any:
        return t1 * (sigma**2 * s * (s - 1) / 2 + jumps.exponent(s))

    return Problem(
        terms=DriftTerm(lambda t, y, args: mu * y)
        + DiffusionTerm(lambda t, y, args: sigma * y)
        + JumpTerm(lambda t, y, z, args: np.expm1(z) * y, jumps.measure),
        t1=t1,
        y0=market.s0,
        exact=exact,
        mean=market.forward,
        variance=float(market.forward**2 * np.expm1(log_moment(2.0))) if has_variance else math.inf,
        call_price=call_pricer(lambda u: log_moment(1j * u), market.forward, market.discount),
    )


def merton(
    *,
    s0: float = 100.0,
    r: float = 0.08,
    dividend: float = 0.0,
    sigma: float = 0.25 * math.sqrt(0.75),
    rate: float = 1.0,
    mean_jump: float = 0.0,
    jump_sigma: float = 0.125,
    t1: float = 0.5,
) -> Problem:
    """Merton's model: dS = (r - q - λk) S dt + σ S dW + (exp(z) - 1) S dN, with a normal z.

    It has `exact`, `mean`, `variance` and `call_price`.

    Parameters
    ----------
    s0, r, dividend, sigma, rate, t1 : float
        The first price, the interest rate, the dividend yield q, σ, λ and the expiry.
    mean_jump, jump_sigma : float
        The mean relative jump k = E exp(z) - 1, and the standard deviation of z.

    Examples
    --------
    >>> round(sj.problems.merton().call_price(100), 4)
    8.9542
    """
    jumps = _lognormal_jumps(rate, mean_jump, jump_sigma)
    return _geometric(_market(s0, r, dividend, t1), sigma, jumps, has_variance=True)


def kou(
    *,
    s0: float = 100.0,
    r: float = 0.05,
    dividend: float = 0.0,
    sigma: float = 0.16,
    rate: float = 1.0,
    p_up: float = 0.4,
    eta_up: float = 10.0,
    eta_down: float = 5.0,
    t1: float = 0.5,
) -> Problem:
    """Kou's model: as `merton`, with an exponential z that is either positive or negative.

    It has `exact`, `mean`, `variance` and `call_price`.

    Parameters
    ----------
    s0, r, dividend, sigma, rate, t1 : float
        As for `merton`.
    p_up : float
        The probability that a jump goes up.
    eta_up, eta_down : float
        One over the mean of ``abs(z)`` in each direction. The price has a mean only if `eta_up`
        is above 1, and a finite variance only if it is above 2.

    Examples
    --------
    >>> round(sj.problems.kou().call_price(98), 5)
    9.14732
    """
    p, rate = _between("p_up", p_up, 0, 1), _checks.above("rate", rate, or_equal=True)
    up, down = _checks.above("eta_up", eta_up, 1.0), _checks.above("eta_down", eta_down)

    def mark(t: Any, y: Any, rng: Any, args: Any) -> Any:
        return rng.exponential() * np.where(rng.random() < p, 1 / up, -1 / down)

    def moment(s: Any) -> Any:
        rises = p * up / (up - s) if s != up else 0.0  # only asked for when none can happen
        return rises + (1 - p) * down / (down + s)

    jumps = _LogJumps(CompoundPoisson(rate, mark), moment)
    finite = up > 2 or p * rate == 0
    return _geometric(_market(s0, r, dividend, t1), sigma, jumps, has_variance=finite)


def _heston_exponent(
    s: Any, t: float, v0: float, kappa: float, theta: float, xi: float, rho: float
) -> Any:
    """log E (S / forward)ˢ without jumps, in a form that stays on one branch of the logarithm."""
    b, c = kappa - rho * xi * s, s * (s - 1)
    d = np.sqrt(b * b - xi**2 * c)
    root, gone = c / (b + d), -np.expm1(-d * t) / d
    x = xi**2 * root * gone / 2
    log_ratio = np.log(1 + x) / x if abs(x) > 1e-5 else 1 - x / 2 + x * x / 3
    return kappa * theta * root * (t - gone * log_ratio) + v0 * c * gone / (2 + 2 * x)


def bates(
    *,
    s0: float = 80.0,
    v0: float = 0.04,
    r: float = 0.03,
    dividend: float = 0.02,
    kappa: float = 1.0,
    theta: float = 0.05,
    xi: float = 0.2,
    rho: float = -0.7,
    rate: float = 2.0,
    mean_jump: float = 0.02,
    jump_sigma: float = 0.08,
    t1: float = 183 / 365,
) -> Problem:
    """Bates's model: as `merton` with σ² = v, where dv = κ (θ - v) dt + ξ √v dB.

    The state is ``(S, v)``, and roots are taken of max(v, 0). With ``rate=0`` it is Heston's model.
    It has `mean` and `call_price`.

    Parameters
    ----------
    s0, r, dividend, rate, mean_jump, jump_sigma, t1 : float
        As for `merton`.
    v0, kappa, theta, xi : float
        The first variance, its speed of reversion, its long-run mean and its volatility.
    rho : float
        The correlation of W and B.

    Examples
    --------
    >>> round(sj.problems.bates().call_price(80), 5)
    5.34838
    """
    market, jumps = _market(s0, r, dividend, t1), _lognormal_jumps(rate, mean_jump, jump_sigma)
    v0, theta, xi = _not_negative(v0=v0, theta=theta, xi=xi)
    kappa, rho = _checks.above("kappa", kappa), _between("rho", rho, -1, 1)
    mu, t1 = market.carry - jumps.growth, market.t1

    def diffusion(t: Any, y: Any, args: Any) -> Any:
        volatility = np.sqrt(np.maximum(y[1], 0.0))
        return np.stack([volatility * y[0], xi * volatility])

    def log_moment(s: Any) -> Any:
        return _heston_exponent(s, t1, v0, kappa, theta, xi, rho) + t1 * jumps.exponent(s)

    return Problem(
        terms=DriftTerm(lambda t, y, args: np.stack([mu * y[0], kappa * (theta - y[1])]))
        + DiffusionTerm(diffusion, correlation=[[1, rho], [rho, 1]])
        + JumpTerm(lambda t, y, z, args: np.stack([np.expm1(z) * y[0], 0.0]), jumps.measure),
        t1=t1,
        y0=_checks.real_array("y0", [market.s0, v0]),
        mean=np.array([market.forward, theta + (v0 - theta) * math.exp(-kappa * t1)]),
        call_price=call_pricer(lambda u: log_moment(1j * u), market.forward, market.discount),
    )


def cir_with_jumps(
    *,
    y0: float = 0.09,
    kappa: float = 1.0,
    theta: float = 0.04,
    sigma: float = 0.5,
    rate: float = 1.0,
    mean_jump: float = 0.02,
    t1: float = 1.0,
) -> Problem:
    """dX = κ (θ - X) dt + σ √max(X, 0) dW + z dN, where z is exponential with mean `mean_jump`.

    It has `mean` and `variance`. The defaults break Feller's condition 2κθ ≥ σ², so paths reach
    zero, and a numerical one may dip just below it.

    Examples
    --------
    >>> problem = sj.problems.cir_with_jumps(rate=0)
    >>> round(problem.mean, 6), round(problem.variance, 6)
    (0.058394, 0.00723)
    """
    y0, theta, sigma, rate, size = _not_negative(
        y0=y0, theta=theta, sigma=sigma, rate=rate, mean_jump=mean_jump
    )
    kappa, t1 = _checks.above("kappa", kappa), _checks.above("t1", t1)
    measure = CompoundPoisson(rate, lambda t, y, rng, args: rng.exponential(size))
    kept, span = math.exp(-kappa * t1), -math.expm1(-kappa * t1) / kappa
    inflow = kappa * theta + rate * size
    return Problem(
        terms=DriftTerm(lambda t, y, args: kappa * (theta - y))
        + DiffusionTerm(lambda t, y, args: sigma * np.sqrt(np.maximum(y, 0.0)))
        + JumpTerm(lambda t, y, z, args: z, measure),
        t1=t1,
        y0=y0,
        mean=y0 * kept + inflow * span,
        variance=span * (sigma**2 * (y0 * kept + inflow * span / 2) + rate * size**2 * (1 + kept)),
    )
