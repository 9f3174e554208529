"""What the levels drawn so far say about the bias, and about the paths still needed.

`levels` runs from coarse to fine. The first draws fn itself, and the others its corrections.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .multilevel_sampler import Sampler, effort

# Shares of the target error, of which the standard error gets the rest, in squares. Fine levels
# cost little, so a bias that is no noise is brought down to the first.
SMALL_BIAS, LARGEST_BIAS = 0.2, 0.5
_SIGNIFICANT = 3  # standard errors
_ROUNDING = 1e-9
_STEEPEST_FALL = 12  # of the variance from level to level; at strong order 1.5 it is 8
_UNSEEN = 4  # among n paths, an event of probability 4/n is missed one time in fifty


def allowed_stderr(target: float, bias: Any = 0.0) -> Any:
    return target * np.sqrt(1 - np.clip(bias / target, SMALL_BIAS, LARGEST_BIAS) ** 2)


def best_paths(variances: Any, efforts: Any, allowed: Any) -> Any:
    """Giles's allocation, N ∝ sqrt(V/C). `variances` has shape ``(levels, entries)``."""
    deviations, roots = np.sqrt(variances) / allowed, np.sqrt(efforts)[:, None]
    return (deviations / roots * (deviations * roots).sum(axis=0)).max(axis=1)


def paths_for_variance(levels: Sequence[Sampler], allowed: Any) -> Any:
    """The paths that each level needs in all, for the `allowed` standard error."""
    paths = np.array([float(level.paths) for level in levels])
    if (stderr(levels) <= allowed).all():
        return paths
    best = best_paths([x.variance for x in levels], [x.effort for x in levels], allowed)
    return np.where(best > paths, 1.01 * best + 1, paths)  # the margin saves many tiny rounds


def paths_for_trust(levels: Sequence[Sampler], target: float) -> Any:
    """The paths after which an event that a thin level has not shown is too rare to matter."""
    whole = value_range(levels)
    sizes = [
        np.where(x.sample_range > _ROUNDING * whole, x.sample_range, whole) * x.thin for x in levels
    ]
    # The first level must also account for values that only the others have shown. Its paths are
    # cheap, so allow for the first few rare values being small ones.
    first = levels[0]
    sizes[0] = 8 * whole * (first.thin | (whole**2 > first.paths * first.variance))
    paths = _UNSEEN * np.max(sizes, axis=1) / target
    # No map makes the variance fall so steeply. More likely, rare pairs that part at a jump or at a
    # step in fn carry it, and only the level before has had the paths to meet one.
    for k in range(2, len(levels)):
        steep = _STEEPEST_FALL * levels[k].variance < levels[k - 1].variance
        enough = _UNSEEN * (whole * steep).max() / target
        paths[k] = max(paths[k], min(levels[k - 1].paths, enough))
    return paths


def value_range(levels: Sequence[Sampler]) -> Any:
    return np.max([level.value_range for level in levels], axis=0)


def never_varied(levels: Sequence[Sampler]) -> Any:
    """The entries of fn that had one value on every path of every level."""
    return (value_range(levels) == 0) & np.all([x.mean == 0 for x in levels[1:]], axis=0)


def stderr(levels: Sequence[Sampler]) -> Any:
    return np.sqrt(sum(level.variance / level.paths for level in levels))


def weak_order(levels: Sequence[Sampler]) -> Any:
    """How fast the last corrections shrink with the steps, where they stand clear of noise."""
    last = levels[1:][-4:]
    sizes, noise = np.abs([x.mean for x in last]), np.array([x.stderr for x in last])
    steps, orders = np.log([x.steps[0] for x in last]), np.ones(sizes.shape[1])
    for entry, clear in enumerate((sizes > _SIGNIFICANT * noise).T):
        if clear.sum() > 1:
            centred = steps[clear] - steps[clear].mean()
            orders[entry] = -centred @ np.log(sizes[clear, entry]) / (centred @ centred)
    return np.clip(orders, 0.5, 2)


def bias(levels: Sequence[Sampler], *, at_least: bool = False) -> Any:
    """The finest level's bias, if it is c steps^-α; with `at_least`, the part that is no noise.

    One correction may be small by chance, so each of the last two gives a c, and the larger
    counts. An order above 1 is not relied on, since long steps often feign one.
    """
    order, finest, found = np.minimum(weak_order(levels), 1), levels[-1].steps[-1], []
    for level in levels[-2:]:
        size = np.maximum(np.abs(level.mean) - at_least * _SIGNIFICANT * level.stderr, 0)
        coarse, fine = (finest / steps for steps in level.steps)
        found.append(size / (coarse**order - fine**order))
    return np.max(found, axis=0)


def unsettled(levels: Sequence[Sampler], target: float) -> bool:
    """Whether the very size of fn still changes between levels, as it does at unstable steps."""
    for level in levels[-2:]:
        sizes = np.hypot(level.values.mean, np.sqrt(level.values.variance))
        if (sizes.max(axis=0) > 3 * sizes.min(axis=0) + target).any():
            return True
    return False


def loosely_coupled(levels: Sequence[Sampler]) -> bool:
    """Whether the last corrections vary so much that finer levels may change the whole plan."""
    return any((x.variance > 0.1 * x.values.variance.min(axis=0)).any() for x in levels[-2:])


def best_start(levels: Sequence[Sampler], target: float) -> int:
    """The level from which the work left is clearly least. Two corrections always stay."""
    work = []
    for k, base in enumerate(levels[:-2]):
        rest = levels[k + 1 :]
        variance = base.values.variance[-1] if k else base.variance
        efforts = np.array([effort(base.steps[-1], 1), *(x.effort for x in rest)])
        paths = best_paths([variance, *(x.variance for x in rest)], efforts, target)
        drawn = [0 if k else base.paths, *(x.paths for x in rest)]
        work.append(np.maximum(paths - drawn, 0) @ efforts)
    return int(np.argmin(work)) if min(work) < 0.85 * work[0] else 0
