from __future__ import annotations

from typing import Any, final

import attrs

from .._errors import Result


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
