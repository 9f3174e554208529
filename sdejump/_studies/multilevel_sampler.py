"""The paths of one level of a multilevel estimate."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._engines.base import Arrays
from .._engines.running import Resources, collect
from .._errors import SolveError
from .._output.diagnosis import raise_first_failure, replay_advice
from .._paths.records import Names, Summary
from .._plan import Plan
from .moments import Moments
from .streaming import stream_moments

_PATH_OVERHEAD = 40  # starting and averaging a path take about as long as this many steps
_SURVEY_FLOATS = 2**20
_FEWEST_CARRIERS = 5
_UNSTABLE = ("NONFINITE", "NOT_CONVERGED", "BAD_RATE")


def _columns(solvers: int, outputs: Arrays) -> Any:
    """For each path, the level's sample and then its steps."""
    fine = Names.of(solvers - 1)
    sample, steps = outputs[fine.saves], outputs[fine.summary][:, Summary.STEPS]
    if solvers == 2:
        coarse = Names.of(0)
        sample = sample - outputs[coarse.saves]
        steps = steps + outputs[coarse.summary][:, Summary.STEPS]
    columns = np.empty((len(sample), sample.shape[1] + 1), order="F")
    columns[:, :-1], columns[:, -1] = sample, steps
    return columns


def _joined(old: Moments | None, samples: Any) -> Moments:
    offsets = samples - samples[0]  # so that equal samples have no variance, even by rounding
    centre = offsets.mean(axis=0)
    new = Moments(len(samples), samples[0] + centre, ((offsets - centre) ** 2).sum(axis=0))
    return old.merge(new) if old else new


class Sampler:
    """Draws fn from one solver, or its change from a coarse solver to a fine one.

    A survey looks at the paths themselves. Once they have shown the level's variance, the rest are
    streamed. Arrays have an item for each entry of fn.

    Attributes
    ----------
    hs
        The step of each solver, the fine one last.
    jumps
        How many the surveys saw.
    blew_up
        Whether a survey failed in a way that too long a step can cause.
    """

    def __init__(self, hs: Sequence[float], plan: Plan, resources: Resources) -> None:
        self.hs, self.plan, self._resources = tuple(hs), plan, resources
        self.paths = self.num_steps = self.jumps = 0
        self.blew_up = False
        self.warnings: Counter[tuple[type[Warning], str]] = Counter()
        self._total: Any = None
        self._values: Any = None
        self._steps: Any = None
        self._lows: Any = np.inf
        self._highs: Any = -np.inf

    @property
    def mean(self) -> Any:
        return self._total.mean[:-1]

    @property
    def variance(self) -> Any:
        return self._total.variance[:-1]

    @property
    def stderr(self) -> Any:
        return self._total.stderr[:-1]

    @property
    def cost(self) -> float:
        """Steps for each path, of both solvers."""
        return self.num_steps / self.paths

    @property
    def effort(self) -> float:
        """The time that a path takes, in steps of one solver alone."""
        return effort(self.cost, len(self.hs))

    @property
    def steps(self) -> Any:
        """The mean steps of each solver."""
        return self._steps.mean

    @property
    def values(self) -> Moments:
        """Of fn itself, with a row for each solver."""
        return self._values  # type: ignore[no-any-return]

    @property
    def sample_range(self) -> Any:
        return (self._highs - self._lows)[0]

    @property
    def value_range(self) -> Any:
        return (self._highs - self._lows)[1:].max(axis=0)

    @property
    def thin(self) -> Any:
        """Where the variance rests on a few paths, or on none, and so may be far too low."""
        farthest = np.maximum(self._highs[0] - self.mean, self.mean - self._lows[0])
        return self._total.squares[:-1] <= _FEWEST_CARRIERS * farthest**2

    def draw(self, paths: int, *, survey: bool) -> None:
        """Run this many more paths."""
        stop = self.paths + paths
        chunk = max(_SURVEY_FLOATS // sum(self.plan.job.outputs.values()), 32) if survey else paths
        try:
            for start in range(self.paths, stop, chunk):
                plan = self.plan._replace(paths=range(start, min(start + chunk, stop)))
                (self._survey if survey else self._stream)(plan)
                self.paths = plan.paths.stop
        except SolveError as error:
            solvers = ", ".join(f"solver_at({h!r})" for h in self.hs)
            error.add_note(
                f"This was sj.solve_coupled with [{solvers}], in multilevel, which cannot leave "
                "failed paths out. If that step is too long for the equation, pass a smaller h0."
            )
            raise

    def _stream(self, plan: Plan) -> None:
        sample = functools.partial(_columns, len(self.hs))
        moments, warnings = stream_moments(plan, sample, self._resources)
        self._total = self._total.merge(moments)
        self.num_steps += round(moments.mean[-1] * moments.paths)
        self.warnings.update(warnings)

    def _survey(self, plan: Plan) -> None:
        problem, names = plan.program.problem, [Names.of(k) for k in range(len(self.hs))]
        outputs, report = collect(
            plan.job, plan.paths, {}, self._resources, (problem.t0, problem.t1)
        )
        steps, codes, jumps = (
            np.array([outputs[x.summary][:, column] for x in names]).T
            for column in (Summary.STEPS, Summary.CODE, Summary.JUMPS)
        )
        self.num_steps += int(steps.sum())
        failures = [report.failures[int(code)] for code in np.unique(codes[codes > 0])]
        self.blew_up = bool(failures) and all(x.result in _UNSTABLE for x in failures)
        raise_first_failure(plan, outputs, report)
        values = np.stack([outputs[x.saves] for x in names], axis=1)
        self._check_size(plan, values)
        columns = _columns(len(names), outputs)
        self._total, self._steps = _joined(self._total, columns), _joined(self._steps, steps)
        self._values = _joined(self._values, values)
        seen = np.concatenate([columns[:, None, :-1], values], axis=1)
        self._lows = np.minimum(self._lows, seen.min(axis=0))
        self._highs = np.maximum(self._highs, seen.max(axis=0))
        self.jumps += int(jumps[:, -1].sum())
        self.warnings.update(report.warnings)

    def _check_size(self, plan: Plan, values: Any) -> None:
        bad = ~(np.abs(values) < 1e140)  # beyond this, sums of squares overflow
        if bad.any():
            self.blew_up, row = True, int(bad.any(axis=(1, 2)).argmax())
            raise SolveError(
                f"fn returned {values[bad][0]} on path {plan.paths[row]}, which cannot be "
                "averaged. Keep fn finite on every state that a path may reach. "
                f"{replay_advice(plan, row)}"
            )


def effort(steps: float, solvers: int) -> float:
    """A model of a path's time, as timing it would not repeat. Coupled steps take twice as long."""
    return solvers * (steps + _PATH_OVERHEAD)
