from __future__ import annotations

from typing import Any, Literal, final

import attrs
import numpy as np

from .._errors import Result
from .labelled import as_dataset
from .plotting import plot_solution


@final
@attrs.frozen(eq=False, repr=False)
class Trajectory:
    """Every node and jump of one path, from ``SaveAt(steps=True)``.

    A jump's node appears twice: with the left limit, and then with the new value. A failed path
    ends at its last good node.

    Attributes
    ----------
    ts : ndarray, shape (nodes,)
    ys : ndarray, shape (nodes, ...)
        The state, or `SaveAt`'s `fn` of it.
    ws : ndarray, shape (nodes, m)
        W itself: the independent Brownian motions, in the order of the terms.
    jump_times : ndarray, shape (jumps,)
    marks : ndarray, shape (jumps, ...)
        If the terms' marks differ in shape, each is flattened and padded with NaN.
    jump_terms : ndarray of int, shape (jumps,)
        Which of the jump terms fired, counted from 0.

    Examples
    --------
    >>> kick = sj.JumpTerm(lambda t, y, z, args: z, sj.ScheduledJumps([0.3]))
    >>> sol = sj.solve(kick, sj.robust_milstein(1), 0, 1, 0.0, saveat=sj.SaveAt(steps=True))
    >>> sol.trajectories[0].ts, sol.trajectories[0].ys
    (array([0. , 0.3, 0.3, 1. ]), array([0., 0., 1., 1.]))
    """

    ts: Any
    ys: Any
    ws: Any
    jump_times: Any
    marks: Any
    jump_terms: Any

    def __repr__(self) -> str:
        return f"Trajectory(nodes={len(self.ts)}, jumps={len(self.jump_times)})"


@final
@attrs.frozen(eq=False, repr=False, kw_only=True)
class Solution:
    """What `solve` returns. With ``paths=None``, no array has a path axis.

    Attributes
    ----------
    ts : ndarray, shape (n_saved,)
    ys : ndarray, shape (paths, n_saved, ...)
        NaN after a failure, and the stopped state after an event.
    result : ndarray of int, shape (paths,)
        A code of `Result` for each path.
    stats : dict of ndarray, shape (paths,)
        ``num_steps``, ``num_jumps`` and ``num_backstop_steps``.
    trajectories : list of Trajectory, or None
        One for each path, with ``SaveAt(steps=True)``.
    event_times, event_index : ndarray, shape (paths,)
        When an event stopped the path, and which one; NaN and -1 where none did.
    engine : str
        ``"compiled"`` or ``"numpy"``.
    seed : int
        Pass it as `rng` to repeat the run.

    Examples
    --------
    >>> noise = sj.DiffusionTerm(lambda t, y, args: 1.0)
    >>> sol = sj.solve(noise, sj.robust_milstein(0.1), 0, 1, [0, 0], paths=5, rng=0)
    >>> sol.ys.shape, bool(sol.ok.all()), sol.engine
    ((5, 1, 2), True, 'compiled')
    """

    ts: Any
    ys: Any
    result: Any
    stats: dict[str, Any]
    trajectories: list[Trajectory] | None
    event_times: Any
    event_index: Any
    engine: str
    seed: int
    _paths: range | None  # None where the arrays have no path axis

    @property
    def ok(self) -> Any:
        """For each path, whether it reached `t1` or an event."""
        return self.result <= Result.EVENT

    def __repr__(self) -> str:
        counts = np.bincount(np.atleast_1d(self.result))
        results = ", ".join(f"{n} {Result(k).name}" for k, n in enumerate(counts) if n)
        parts = [f"ys of shape {self.ys.shape}", results, f"engine={self.engine!r}"]
        if self.trajectories is not None:
            parts.insert(1, "trajectories")
        return f"Solution({', '.join(parts)})"

    def plot(
        self,
        ax: Any = None,
        *,
        kind: Literal["auto", "paths", "fan", "histogram"] = "auto",
        entry: Any = None,
        **style: Any,
    ) -> Any:
        """Draw the solution. This needs the ``plot`` extra.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, that of a new figure.
        kind : {"auto", "paths", "fan", "histogram"}
            ``"paths"`` draws every path; with ``SaveAt(steps=True)``, its jumps are drawn as jumps.
            ``"fan"`` draws the median and the central 50% and 90% over time. ``"histogram"`` draws
            the last saved values. ``"auto"`` takes a histogram if only one time was saved, a fan
            for more than 20 paths, and else the paths.
        entry : int, tuple or list, optional
            An index into the state, to draw only those entries.
        **style
            Passed on to Matplotlib's ``plot`` or ``hist``.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> noise = sj.DiffusionTerm(lambda t, y, args: 1.0)
        >>> sj.solve(noise, sj.robust_milstein(0.1), 0, 1, 0.0, paths=1000).plot().get_xlabel()
        'y at t = 1'
        """
        return plot_solution(self, ax, kind, entry, style)

    def to_xarray(self) -> Any:
        """The saved values and each path's results, labelled. This needs the ``xarray`` extra.

        Returns
        -------
        xarray.Dataset
            ``ys`` has the dimensions ``path`` (if there is a path axis), ``time``, and ``state``
            (or ``state_0``, ``state_1``, ...). ``result``, ``ok``, ``event_times``, ``event_index``
            and the entries of `stats` go along ``path``. Trajectories are left out.

        Examples
        --------
        >>> noise = sj.DiffusionTerm(lambda t, y, args: 1.0)
        >>> sj.solve(noise, sj.robust_milstein(0.1), 0, 1, [0, 0], paths=5).to_xarray().ys.dims
        ('path', 'time', 'state')
        """
        return as_dataset(self, self._paths)
