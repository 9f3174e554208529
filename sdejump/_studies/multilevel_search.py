"""Giles's adaptive algorithm: add paths and levels until the error is below the target."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from . import multilevel_rules as rules
from .multilevel_ladder import Ladder
from .multilevel_sampler import Sampler

# A level's paths grow at most so many times in a round, as the plan rests on those it has.
_BOLD, _WARY = 64, 4
_FEWEST_JUMPS = 10


class Search:
    """Works on a ladder until `rmse` is reached, or a looser target if that one is out of reach.

    Attributes
    ----------
    needed
        The steps that `rmse` would have taken, if they were too many.
    """

    def __init__(self, ladder: Ladder, rmse: float, max_work: float) -> None:
        self.ladder, self._target, self._limit = ladder, rmse, max_work
        self.needed: float | None = None
        self._hidden_bias: Any = None  # until it is probed, on the finest level

    @property
    def bias(self) -> Any:
        levels = self.ladder.levels
        shown = rules.bias(levels) if len(levels) > 1 else 0 * levels[0].mean
        return shown if self._hidden_bias is None else shown + self._hidden_bias

    @property
    def blind(self) -> Any:
        """The entries of fn about whose error the paths say nothing."""
        return rules.never_varied(self.ladder.levels) & self.ladder.random

    def run(self) -> None:
        self._extend()
        while self.ladder.span and self._improve():
            pass

    def _improve(self) -> bool:
        """Do the most pressing thing, and say whether there was any."""
        ladder, levels = self.ladder, self.ladder.levels
        if rules.unsettled(levels, self._target) and self._extend_on_trial():
            return True
        if ladder.free and (start := rules.best_start(levels, self._target)):
            ladder.start_from(start)
            return True
        if self._loosen():
            return True
        small, largest = rules.SMALL_BIAS * self._target, rules.LARGEST_BIAS * self._target
        if (rules.bias(levels, at_least=True) > small).any() and self._extend():
            return True
        if self._draw(small) or self._look_for_rare_events():
            return True
        if (self.bias > largest).any() and self._extend():
            return True
        if self._hidden_bias is None:
            self._hidden_bias = self._probe_for_bias()
            return True
        return self._draw(self.bias)

    @property
    def _room(self) -> float:
        return max(self._limit - self.ladder.num_steps, 0)

    def _pilot_work(self, steps: float) -> float:
        """For the pilot of a level with so many steps, and those that lead up to it."""
        return 3 * steps * self.ladder.pilot_paths(steps)

    def _extend(self) -> bool:
        if self.ladder.levels:
            steps = 2 * self.ladder.levels[-1].steps[-1]
            if self._pilot_work(steps) > self._room or 2 * steps > self.ladder.request.max_steps:
                return False
        self.ladder.extend()
        self._hidden_bias = None
        return True

    def _extend_on_trial(self) -> bool:
        return self.ladder.patience > 0 and self._extend()

    def _work_left(self) -> float:
        """A low estimate, so that only a hopeless target is given up."""
        levels = self.ladder.levels
        paths = rules.paths_for_variance(levels, rules.allowed_stderr(self._target))
        work = float(sum((n - x.paths) * x.cost for n, x in zip(paths, levels, strict=True)))
        excess = rules.bias(levels, at_least=True) / (rules.LARGEST_BIAS * self._target)
        if (excess > 1).any():
            growth = (excess ** (1 / np.maximum(rules.weak_order(levels), 1))).max()
            work += self._pilot_work(levels[-1].steps[-1] * growth)
        return work

    def _loosen(self) -> bool:
        """If the target is out of reach, settle for what a little more work can give."""
        if (left := self._work_left()) <= self._room:
            return False
        if self.needed is None:
            if rules.loosely_coupled(self.ladder.levels) and self._extend_on_trial():
                return True
            spent, base = self.ladder.num_steps, self.ladder.levels[0]
            more = max(self.ladder.patience, 0) * base.cost / base.effort
            self.needed, self._limit = spent + left, min(self._limit, spent + more)
        while self._work_left() > self._room:
            self._target *= 1.25
        return True

    def _draw(self, bias: Any) -> bool:
        """Add paths, until the standard error leaves room for this bias."""
        levels, drew = self.ladder.levels, False
        trust = rules.paths_for_trust(levels, self._target)
        allowed = rules.allowed_stderr(self._target, bias)
        wanted = np.maximum(rules.paths_for_variance(levels, allowed), trust)
        for level, paths, doubt in zip(levels, wanted, trust, strict=True):
            thin = bool(doubt > level.paths)
            paths = min(paths, (_WARY if thin else _BOLD) * level.paths)
            if (more := min(math.ceil(paths) - level.paths, int(self._room / level.cost))) > 0:
                level.draw(more, survey=thin)
                drew = True
        return drew

    def _look_for_rare_events(self) -> bool:
        """Draw more while fn has never varied, or the first level has hardly met a jump."""
        levels = self.ladder.levels
        if not self.blind.any():
            levels = levels[:1]
            if levels[0].jumps >= _FEWEST_JUMPS or not self.ladder.has_random_jumps:
                return False
        more = min(level.paths for level in levels)
        if more * sum(x.effort for x in levels) > min(self.ladder.patience, self._room):
            return False
        for level in levels:
            level.draw(more, survey=True)
        return True

    def _probe_for_bias(self) -> Any:
        """What the corrections cannot show. At order 1, halving a limit removes half its bias."""
        limited = 2 * self._sure_change(self.ladder.stability_probe(), share=1 / 2, doubt=2)
        missed = self._sure_change(self.ladder.off_grid_probe(), share=1 / 16, doubt=3)
        return np.maximum(limited, missed - rules.bias(self.ladder.levels))

    def _sure_change(self, probe: Sampler | None, share: float, doubt: float) -> Any:
        """The probe's mean less `doubt` standard errors, for at most a `share` of the work done."""
        if probe is None:
            return 0.0
        affordable = min(share * self.ladder.num_steps, self._room) / probe.cost
        wanted = min(max(probe.variance.max() * (8 / self._target) ** 2, 256), affordable)
        if self.ladder.random and (more := int(wanted) - probe.paths) > 0:
            probe.draw(more, survey=False)
        return np.maximum(np.abs(probe.mean) - doubt * probe.stderr, 0)
