"""What `multilevel` returns."""

from __future__ import annotations

from typing import Any, final

import attrs
import numpy as np

from .. import _checks
from .._output.extras import require

_HEADINGS = ("level", "h", "paths", "mean", "variance", "mean steps", "cost")


@final
@attrs.frozen(eq=False, kw_only=True)
class Level:
    """One term of a multilevel sum: `fn` on the first level, and its change on each later one."""

    h: float
    paths: int
    mean: Any
    variance: Any
    mean_steps: float
    cost: float


def _largest(values: Any) -> float:
    return float(np.ravel(values)[np.abs(values).argmax()])


@final
@attrs.frozen(eq=False, repr=False, kw_only=True)
class MultilevelEstimate:
    """What `multilevel` returns. It prints as a table; of an array, the largest entry shows.

    Attributes
    ----------
    mean, stderr, bias : float or ndarray
        In the shape of `fn`'s value. `bias` is a cautious estimate of the size of the finest
        level's bias, which `stderr` leaves out.
    converged : bool
        Whether ``hypot(stderr, bias)`` is at most the target. If not, a warning said why.
    levels : tuple
        From coarse to fine. Each has its step `h`; its `paths`; the `mean` and `variance` of `fn`
        (on the first) or of its change from the level before; `mean_steps`, for one path at `h`;
        and `cost`, which adds the steps of the coarser path beside it.
    num_steps : int
        All steps taken, with those of trial runs.
    engine : str
        ``"compiled"`` or ``"numpy"``.
    seed : int
        Pass it as `rng` to repeat the run.

    Examples
    --------
    >>> p = sj.problems.paper_additive()
    >>> result = sj.multilevel(
    ...     p.terms, sj.adaptive_milstein, p.t0, p.t1, p.y0, rmse=1e-3, h0=0.25, rng=0
    ... )
    >>> result.converged, [level.h for level in result.levels[:2]]
    (True, [0.25, 0.125])
    """

    mean: Any
    stderr: Any
    bias: Any
    converged: bool
    levels: tuple[Level, ...]
    num_steps: int
    engine: str
    seed: int

    def __repr__(self) -> str:
        rows = [_HEADINGS] + [
            (
                str(k),
                f"{level.h:.4g}",
                f"{level.paths:,}",
                f"{_largest(level.mean):.3e}",
                f"{_largest(level.variance):.2e}",
                f"{level.mean_steps:,.1f}",
                f"{level.cost:,.1f}",
            )
            for k, level in enumerate(self.levels)
        ]
        widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
        heading = (
            f"Multilevel estimate {_checks.show(self.mean)}: stderr {_largest(self.stderr):.2g}, "
            f"bias about {_largest(self.bias):.2g}, {self.num_steps:,} steps, "
            f"target {'reached' if self.converged else 'NOT reached'}"
        )
        return "\n".join([heading, *("".join(map(str.rjust, row, widths)) for row in rows)])

    def plot(self, ax: Any = None) -> Any:
        """Draw each level's mean, variance, paths and steps against h. Needs the ``plot`` extra.

        The first level, which is no correction, stands apart.

        Parameters
        ----------
        ax : four matplotlib.axes.Axes, optional
            By default, those of a new figure.

        Returns
        -------
        The four axes.
        """
        if ax is None:
            pyplot = require("matplotlib.pyplot", "plot")
            ax = pyplot.subplots(1, 4, figsize=(11, 2.8), layout="constrained")[1]
        if np.size(ax) != 4:
            raise ValueError(f"ax must be four axes, as from plt.subplots(2, 2), but got {ax!r}.")
        hs = np.array([level.h for level in self.levels])
        panels: dict[str, list[float]] = {
            "|mean|": [abs(_largest(level.mean)) for level in self.levels],
            "variance": [_largest(level.variance) for level in self.levels],
            "paths": [level.paths for level in self.levels],
            "steps in all": [level.paths * level.cost for level in self.levels],
        }
        axes: list[Any] = list(np.ravel(ax))
        for panel, (title, values) in zip(axes, panels.items(), strict=True):
            panel.plot(hs[:1], values[:1], "s", color="C1", label="first level")
            panel.plot(hs[1:], values[1:], "o-", color="C0", markersize=4, label="corrections")
            panel.set_xscale("log", base=2)
            if max(values) > 0:
                panel.set_yscale("log", nonpositive="mask")
            panel.set(xlabel="h", title=title, xlim=(1.5 * hs[0], hs[-1] / 1.5))
            panel.grid(True, alpha=0.3)
        axes[0].legend(fontsize="small")
        return ax
