"""A line of the table: what was measured, and against which target."""

from __future__ import annotations

import math
from typing import NamedTuple

from .contenders import Contender


def figure(value: float) -> str:
    """Three significant digits, with no exponent."""
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def duration(seconds: float) -> str:
    units = ((1, "s"), (1e-3, "ms"), (1e-6, "µs"))
    size, unit = next((pair for pair in units if seconds >= pair[0]), (1e-9, "ns"))
    return f"{figure(seconds / size)} {unit}"


class Target(NamedTuple):
    """A floor if `higher_is_better`, or else a ceiling. With no `bound`, a figure is only shown."""

    bound: float | None
    unit: str
    higher_is_better: bool = False

    def __str__(self) -> str:
        sign = "≥" if self.higher_is_better else "≤"
        return "none" if self.bound is None else f"{sign} {self.bound:.3g}{self.unit}"


def faster(times: float | None) -> Target:
    return Target(times, "× as fast", higher_is_better=True)


def within(times: float | None) -> Target:
    return Target(times, "× the time")


class Row(NamedTuple):
    """`forced` is a status that does not follow from the value: skipped, failed or missed."""

    work: str
    target: Target
    value: float = math.nan
    detail: str = ""
    forced: str | None = None

    @property
    def margin(self) -> float:
        """How many times better than its target the value is."""
        ratio = self.value / (self.target.bound or math.nan)
        return ratio if self.target.higher_is_better else 1 / ratio

    @property
    def status(self) -> str:
        if self.forced or self.target.bound is None:
            return self.forced or ""
        return "met" if self.margin >= 1 else "missed"

    @property
    def measured(self) -> str:
        return "" if math.isnan(self.value) else figure(self.value) + self.target.unit


def unmeasured(work: str, target: Target, ours: Contender, other: Contender) -> Row | None:
    """Our own failure is a fault; a peer's only skips the row."""
    for contender, status in ((ours, "failed"), (other, "skipped")):
        if contender.failure:
            return Row(work, target, detail=f"{contender.name}: {contender.failure}", forced=status)
    return None


def compare(work: str, target: Target, ours: Contender, other: Contender, per: str = "step") -> Row:
    """The ratio of two contenders' best costs for each unit of work."""
    if row := unmeasured(work, target, ours, other):
        return row
    mine, theirs = ours.best.cost, other.best.cost
    ratio = theirs / mine if target.higher_is_better else mine / theirs
    return Row(work, target, ratio, f"{duration(mine)} against {duration(theirs)} per {per}")
