"""The share of steps that go to the backstop, against ρ and λ."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np

import sdejump as sj

from .experiments import FAR
from .measuring import solve

H_MAX = 2.0**-7
RATES = np.array([2, 25, 250])
RHOS = 2 ** np.arange(1, 10)
PROBLEMS = {
    "Multiplicative, from 0.5": sj.problems.paper_multiplicative,
    "G1 from (7, 9)": lambda rate: sj.problems.paper_diagonal(rate, y0=FAR),
}
# The paper's bound is C/ρ plus this, for κ = 1.
JUMP_TERM = -np.expm1(-RATES[:, None] * H_MAX / RHOS)


@attrs.frozen
class Shares:
    title: str
    shares: Any  # (rates, rhos)

    @property
    def least_constant(self) -> float:
        """The paper gives no value for C. This is the least with which its bound holds here."""
        return max(float(((self.shares - JUMP_TERM) * RHOS).max()), 0.0)

    @property
    def slopes(self) -> Any:
        """For each rate, against the values of ρ that are above the size of every start."""
        large = RHOS >= 16
        return np.polyfit(np.log(RHOS[large]), np.log(self.shares[:, large].T), 1)[0]


def measure_shares(title: str, *, quick: bool) -> Shares:
    def share(rate: float, rho: float) -> float:
        # The short steps are rare, so a low rate needs more paths.
        paths = int((20_000 if quick else 400_000) / rate)
        stats = solve(PROBLEMS[title](rate), sj.adaptive_milstein(H_MAX, rho), paths).stats
        return stats["num_backstop_steps"].sum() / stats["num_steps"].sum()

    return Shares(title, np.array([[share(rate, rho) for rho in RHOS] for rate in RATES]))
