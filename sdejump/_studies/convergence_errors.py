"""From the ends of coupled paths to errors, an order, and intervals for both."""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from .convergence_runs import Ends, Group

_RESAMPLES, _MOST_BLOCKS = 1000, 1000
_QUANTILES = (0.025, 0.975)
_GROWTH = 0.55  # steps must grow as this power of 1/h: about 1.5 times when h is halved


def lengths(vectors: Any) -> Any:
    """Euclidean norms along the last axis, with no overflow or underflow in any units."""
    return np.hypot.reduce(np.abs(vectors), axis=-1)


def root_mean_square(values: Any) -> Any:
    return lengths(values) / math.sqrt(values.shape[-1])


def _distances(ends: Ends, truth: Ends) -> Any:
    with np.errstate(over="ignore"):
        return np.where(ends.ok, lengths(ends.y - truth.y), np.inf)


def _rounding(ends: Ends) -> float:
    """The error that rounding alone may add up to."""
    size = root_mean_square(lengths(ends.y))
    return float(2.0**-52 * size * (16 + ends.mean_steps))


class Comparison(NamedTuple):
    """One solver's levels against the reference."""

    distances: Any  # (levels, paths); infinite where the path failed
    errors: Any
    reference_error: float  # an estimate; 0 for a reference that the user chose
    exact: Any  # for each level, whether no error of its own can be seen

    @classmethod
    def of(cls, groups: list[Group]) -> Comparison:
        """A second reference, if there is one, is four times as coarse as the first."""
        distances = np.array([_distances(x, g.references[0]) for g in groups for x in g.levels])
        errors, (truth, *twins) = root_mean_square(distances), groups[0].references
        own = 0.0
        if twins and twins[0].ok.any():
            own = float(root_mean_square(_distances(twins[0], truth)[twins[0].ok])) / 3
        exact = errors <= _rounding(truth)
        # An exact solver's levels agree with each other, and show just the reference's error.
        if _all_agree(groups[0].levels) and errors.max() <= 4 * own:
            exact[:] = True
        return cls(distances, errors, own, exact)

    @property
    def reference_share(self) -> float:
        """The reference's error, as a share of the least error that is to be measured."""
        measured = self.errors[~self.exact]
        return self.reference_error / float(measured.min()) if measured.size else 0.0


def _all_agree(levels: list[Ends]) -> bool:
    if not all(level.ok.all() for level in levels):
        return False
    finest = max(levels, key=lambda level: level.mean_steps)
    if min(level.mean_steps for level in levels) > finest.mean_steps / 1.5:
        return False  # on one mesh, any solver agrees with itself
    return all(root_mean_square(_distances(x, finest)) <= _rounding(finest) for x in levels)


def refining(steps: Any, mean_steps: Any, usable: Any) -> Any:
    """A mask of the longest run of usable levels in which each mesh is finer than the last."""
    order = [k for k in np.argsort(-steps) if usable[k]]
    runs = [order[:1]]
    for a, b in itertools.pairwise(order):
        if mean_steps[b] >= mean_steps[a] * (steps[a] / steps[b]) ** _GROWTH:
            runs[-1].append(b)
        else:
            runs.append([b])
    return np.isin(np.arange(len(steps)), max(reversed(runs), key=len))


def resampled_errors(comparison: Comparison, seed: int) -> Any:
    """The errors of bootstrap samples, shape (resamples, levels).

    Whole paths are drawn, each with all its levels, since errors on one path go together. Many
    paths are first summed in blocks.
    """
    errors, count = comparison.errors, comparison.distances.shape[1]
    scalable = np.isfinite(errors) & (errors > 0)
    squares = np.ones_like(comparison.distances)
    squares[scalable] = (comparison.distances[scalable] / errors[scalable, None]) ** 2
    blocks = min(count, _MOST_BLOCKS)
    starts = np.arange(blocks) * count // blocks
    sums, sizes = np.add.reduceat(squares, starts, axis=1), np.diff(starts, append=count)
    picks = np.random.default_rng(seed).integers(blocks, size=(_RESAMPLES, blocks))
    means = np.stack([level[picks].sum(axis=1) for level in sums], axis=1)
    return errors * np.sqrt(means / sizes[picks].sum(axis=1, keepdims=True))


def interval(samples: Any) -> Any:
    """The central 95% of each column, shape (..., 2)."""
    return np.quantile(samples, _QUANTILES, axis=0, method="nearest").T


def slope(steps: Any, errors: Any) -> Any:
    """Of the least-squares line through log error against log step, along the last axis."""
    x = np.log(steps) - np.log(steps).mean()
    # A resample may miss all of the few paths that have any error.
    return np.log(np.maximum(errors, np.finfo(float).tiny)) @ x / (x @ x)
