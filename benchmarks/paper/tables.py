"""The results as Markdown."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from .backstop import JUMP_TERM, RATES, RHOS, Shares
from .experiments import METHODS, RIVALS
from .findings import findings, time_ratios
from .measuring import Outcome


def _table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *rows)]
    return f"### {title}\n\n" + "\n".join(lines)


def _orders(outcome: Outcome) -> list[str]:
    low, high = np.quantile(outcome.orders(outcome.resampled_errors()), [0.025, 0.975], axis=0)
    cells = zip(outcome.orders(), (high - low) / 2, strict=True)
    return [outcome.title, *(f"{order:.2f} ± {margin:.2f}" for order, margin in cells)]


def _errors(outcome: Outcome) -> Iterable[list[str]]:
    for title, k in ((outcome.title, 0), ("", -1)):
        steps = f"2^{math.log2(outcome.steps[k]):.0f}", f"{outcome.h_mean[k]:.2e}"
        yield [title, *steps, *(f"{error:.1e}" for error in outcome.errors[:, k])]


def _times(outcome: Outcome) -> list[str]:
    own = f"{1e6 * outcome.seconds_at_common_error()[0]:.3g}"
    ratios = (f"{ratio:.2f}" for ratio in time_ratios(outcome))
    return [outcome.title, f"{outcome.common_error:.1e}", own, *ratios]


def _shares(shares: Sequence[Shares]) -> str:
    rows = [
        [f"{RATES[i]}", f"{RHOS[j]}", *(f"{x:.2e}" for x in cells)]
        for i in range(len(RATES))
        for j in np.flatnonzero(np.isin(RHOS, (4, 128)))
        for cells in [[JUMP_TERM[i, j], *(x.shares[i, j] for x in shares)]]
    ]
    headings = ["λ", "ρ", "1 − exp(−λ h_max/ρ)", *(x.title for x in shares)]
    return _table("Share of backstop steps", headings, rows)


def markdown(outcomes: Mapping[str, Outcome], shares: Sequence[Shares]) -> str:
    every = outcomes.values()
    tables = [
        _table("Claim by claim", ["Claim", "Verdict", "Measured"], findings(outcomes, shares)),
        _table("Orders, with 95% intervals", ["Problem", *METHODS], map(_orders, every)),
        _table(
            "Errors at the longest and shortest steps",
            ["Problem", "h_max", "h_mean", *METHODS],
            [row for outcome in every for row in _errors(outcome)],
        ),
        _table(
            "Time for the same error",
            ["Problem", "Error", "JA-AMM, µs a path", *(f"{name}, ratio" for name in RIVALS)],
            map(_times, every),
        ),
        _shares(shares),
    ]
    return "\n\n".join(tables)
