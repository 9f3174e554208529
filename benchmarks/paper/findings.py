"""The paper's findings, each judged by a fixed rule from what was measured."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from .backstop import Shares
from .experiments import METHODS, RIVALS
from .measuring import Outcome

Finding = tuple[str, str, str]  # the claim, the verdict and the evidence
_ORDER_SLACK = 0.1
_TIME_SLACK = 1.25  # times closer than this are a tie
_PMIL, _TMIL = METHODS.index("JA-PMil"), METHODS.index("JA-TMil")


def _verdict(*holds: bool) -> str:
    return "holds" if all(holds) else "holds in part" if any(holds) else "**does not hold**"


def _each(values: Sequence[float], form: str = ".2f") -> str:
    return ", ".join(format(value, form) for value in values)


def _order_one(claim: str, outcomes: Sequence[Outcome]) -> Finding:
    orders = [x.orders()[0] for x in outcomes]
    return claim, _verdict(*(x >= 1 - _ORDER_SLACK for x in orders)), f"Order {_each(orders)}"


def error_ratios(errors: np.ndarray) -> np.ndarray:
    """Each rival's error over JA-AMM's, as a geometric mean over the levels."""
    return np.exp(np.log(errors[..., 1:, :] / errors[..., :1, :]).mean(axis=-1))


def time_ratios(outcome: Outcome) -> np.ndarray:
    seconds = outcome.seconds_at_common_error()
    return seconds[1:] / seconds[0]


def _closest(ratios: Sequence[np.ndarray]) -> str:
    return ", ".join(f"{x.min():.2f} ({list(RIVALS)[x.argmin()]})" for x in ratios)


def _least_error(claim: str, outcomes: Sequence[Outcome]) -> Finding:
    lows = [np.quantile(error_ratios(x.resampled_errors()), 0.025, axis=0) for x in outcomes]
    best = _closest([error_ratios(x.errors) for x in outcomes])
    return claim, _verdict(*(x.min() > 1 for x in lows)), f"Best rival's error ratio: {best}"


def _least_time(claim: str, outcomes: Sequence[Outcome]) -> Finding:
    ratios = [time_ratios(x) for x in outcomes]
    verdict = _verdict(*(x.min() > _TIME_SLACK for x in ratios))
    if all(1 / _TIME_SLACK <= x.min() <= _TIME_SLACK for x in ratios):
        verdict = "a tie"
    return claim, verdict, f"Best rival's time ratio: {_closest(ratios)}"


def _as_the_rate_grows(slow: Outcome, fast: Outcome) -> Iterator[Finding]:
    before, after = error_ratios(slow.errors), error_ratios(fast.errors)
    changes = zip(RIVALS, before, after, strict=True)
    yield (
        "JA-AMM gains on its rivals from λ = 25 to 250",
        _verdict(*(after > before)),
        "Error ratios: " + ", ".join(f"{name} {a:.2f} to {b:.2f}" for name, a, b in changes),
    )
    yield (
        "At λ = 250, JA-TMil's error is 100 times the others' or more",
        _verdict(after[_TMIL - 1] >= 100),
        f"Error ratio {after[_TMIL - 1]:.2f}",
    )
    orders, resampled = fast.orders(), fast.orders(fast.resampled_errors())
    yield (
        "At λ = 250, JA-PMil does not converge",
        _verdict(orders[_PMIL] < 0.25),
        f"Order {orders[_PMIL]:.2f}",
    )
    lead = np.quantile(resampled[:, :1] - resampled[:, 1:], 0.025, axis=0)
    yield (
        "At λ = 250, JA-AMM has the best order",
        _verdict(lead.min() > 0),
        f"Order {orders[0]:.2f}, against {_each(orders[1:])}",
    )
    yield _least_error("At λ = 250, JA-AMM has the least error", [fast])


def _backstop(shares: Sequence[Shares]) -> Finding:
    slopes = np.concatenate([x.slopes for x in shares])
    return (
        "The backstop's share is at most C/ρ + 1 − exp(−λ h_max/ρ)",
        _verdict(*(slopes < _ORDER_SLACK - 1)),
        f"It falls as ρ to a power from {slopes.min():.2f} to {slopes.max():.2f}; "
        f"C = {_each([x.least_constant for x in shares], '.2g')} is enough",
    )


def findings(outcomes: Mapping[str, Outcome], shares: Sequence[Shares]) -> Iterator[Finding]:
    def of(*names: str) -> list[Outcome]:
        return [outcomes[name] for name in names]

    scalar, near = of("additive", "rate 2"), of("G1", "G2", "G3")
    far = of("G1 far", "G2 far", "G3 far")
    yield _order_one("Order 1 on the scalar problems", scalar + of("rate 25", "rate 250"))
    yield _order_one("Order 1 on G1 and G2", of("G1", "G2"))
    yield _order_one("Order 1 on G3, at the paper's steps", of("G3"))
    yield _order_one("Order 1 on G3, at shorter steps", of("G3 fine"))
    yield _order_one("Order 1 on the systems from (7, 9)", far)
    yield _least_error("JA-AMM has the least error at λ = 2", scalar)
    yield _least_time("JA-AMM needs the least time at λ = 2", scalar)
    yield from _as_the_rate_grows(*of("rate 25", "rate 250"))
    yield _least_error("JA-AMM has the least error on the systems from (0.5, 0.7)", near)
    yield _least_time("JA-AMM needs the least time from (0.5, 0.7)", near)
    yield _least_error("JA-AMM has the least error on the systems from (7, 9)", far)
    yield _least_time("JA-AMM needs the least time from (7, 9)", far)
    yield _backstop(shares)
