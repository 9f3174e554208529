"""The paper's settings, and further experiments on its systems."""

from __future__ import annotations

import attrs

import sdejump as sj
from sdejump import problems

ADAPTIVE = "JA-AMM"
RIVALS = {
    "JA-PMil": sj.ProjectedMilstein(),
    "JA-SSBM": sj.SplitStepBackwardMilstein(),
    "JA-TMil": sj.TamedMilstein(),
}
METHODS = (ADAPTIVE, *RIVALS)
FAR = (7.0, 9.0)


@attrs.frozen
class Experiment:
    """Steps are given as k in 2^-k."""

    title: str
    problem: problems.Problem
    levels: range
    reference: int = 18
    paths: int = 500

    @property
    def steps(self) -> list[float]:
        return [2.0**-k for k in self.levels]

    def quick(self) -> Experiment:
        # A reference coarser than 2^-15 would project the start (7, 9).
        reference = min(self.reference, 15)
        return attrs.evolve(self, levels=self.levels[:3], reference=reference, paths=64)


_SCALAR, _SYSTEM = range(10, 15), range(5, 10)
EXPERIMENTS = {
    "additive": Experiment("Additive, λ = 2", problems.paper_additive(2), _SCALAR),
    "rate 2": Experiment("Multiplicative, λ = 2", problems.paper_multiplicative(2), _SCALAR),
    "rate 25": Experiment("Multiplicative, λ = 25", problems.paper_multiplicative(25), _SCALAR),
    "rate 250": Experiment("Multiplicative, λ = 250", problems.paper_multiplicative(250), _SCALAR),
    "G1": Experiment("G1", problems.paper_diagonal(), _SYSTEM),
    "G2": Experiment("G2", problems.paper_commutative(), _SYSTEM),
    "G3": Experiment("G3", problems.paper_noncommutative(), range(1, 7), 9, paths=100),
    "G3 fine": Experiment("G3, shorter steps", problems.paper_noncommutative(), range(4, 10), 15),
    "G1 far": Experiment("G1 from (7, 9)", problems.paper_diagonal(y0=FAR), _SYSTEM),
    "G2 far": Experiment("G2 from (7, 9)", problems.paper_commutative(y0=FAR), _SYSTEM),
    "G3 far": Experiment("G3 from (7, 9)", problems.paper_noncommutative(y0=FAR), _SYSTEM, 16),
}
