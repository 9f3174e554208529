"""Following a stiff drift across one step, in linearly implicit parts.

One backward Euler step would be stable too, but it comes in from a huge state far too slowly, and
can settle on an unstable equilibrium. So a part is shortened until the local rates are much the
same at its two ends, and nothing grows by much. A linear drift that decays needs just one part.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._terms.sde import SDE
from .._tracing.control import attempt, cond, while_loop
from .._tracing.failures import fail
from .._tracing.linear import solve_shifted
from .._tracing.scalars import all_finite, choose, lesser, sum_by
from .._tracing.sparsity import MatrixFree, Pattern
from .couplings import Couplings

# Enough to cross the whole range of floats, as when the drift explodes or comes in from 1e100.
MAX_TURNS = 20_000
_GROWTH = 0.25
# By how much 1 + length * rate may change in a part. However long a part is, a drift -y^q changes
# it by only (1 - 1/q)^(1 - q), so this must be less than that.
_CHANGE = 1.3
_STUCK = (
    "the drift is too fast to follow within the shortest step. If the equation does not explode or "
    "leave the drift's domain, use a smaller h_max"
)


class _Flow(NamedTuple):
    y: Any
    rates: Any  # of each entry, at `y`
    left: Any  # the time still to go from `y`
    trial: Any
    length: Any  # of the part from `y` to `trial`; zero to set out from `y` afresh
    longest: Any  # that the next part may be
    turns: Any


def _rounding(y: Any) -> Any:
    return 1e-15 * np.abs(y) + 1e-300


def _implicit_move(pattern: Pattern, slopes: Any, y: Any, push: Any) -> tuple[Any, Any]:
    """The solution of (I - slopes) move = push, and whether it was found."""
    rows, columns = pattern
    size = np.abs(y) + np.abs(push) + sum_by(rows, np.abs(slopes * y[columns]), len(y))
    weights = np.where(size > 0, 1 / np.maximum(size, 1e-300), 0.0)
    move = solve_shifted(pattern, -slopes, push, weights)
    if (rows == columns).all() and not isinstance(pattern, MatrixFree):
        return move, all_finite(move)
    parts = slopes * (pattern.product(move) if isinstance(pattern, MatrixFree) else move[columns])
    miss = np.sum(weights * np.abs(move - sum_by(rows, parts, len(y)) - push))
    return move, miss <= 1e-3 * np.sum(weights * np.abs(push)) + 1e-13


def follow_drift(sde: SDE, t: Any, x: Any, h: Any) -> Any:
    """Where the drift at time `t` takes `x` in the time `h`."""

    def turn(flow: _Flow) -> _Flow:
        drift = attempt(lambda y: sde.drift(t, y), flow.trial, lambda y, code: y + np.nan)
        finite = all_finite(drift)
        y, moved = choose(finite, flow.trial, flow.y), flow.trial - flow.y
        pattern, slopes = sde._sparse_drift_jacobian(t, y)
        slopes = np.where(np.isfinite(slopes), slopes, 0.0)
        couplings = Couplings.of(sde, pattern, slopes)
        rates, flow = couplings.rates(), flow._replace(turns=flow.turns + 1)
        before, after = 1 + flow.length * flow.rates, 1 + flow.length * rates

        def go_on() -> _Flow:
            left = flow.left - flow.length
            # Within rounding of rest is at rest, or -√y would take endless parts to get there.
            moving = np.abs(drift) > np.maximum(-couplings.own, 0.0) * _rounding(y)
            length, growth = lesser(left, flow.longest), couplings.growth(moving)
            length = choose(length * growth > _GROWTH, _GROWTH / growth, length)
            push = np.where(moving, length * drift, 0.0)
            move, found = _implicit_move(pattern, length * slopes, y, push)
            trial = choose(found, sde._equation.walls.clip(y + move), y)
            longest = choose(found, 2 * length, length / 4)
            return _Flow(y, rates, left, trial, choose(found, length, 0.0), longest, flow.turns)

        def go_back() -> _Flow:
            # A part no longer than one over the rate is sure to do, if the rates only fall.
            falling = np.max(np.where(before > _CHANGE * after, flow.rates, 0.0))
            longest = choose(falling * flow.length > 4, 1 / falling, flow.length / 4)
            return flow._replace(trial=flow.y, length=0.0, longest=longest)

        def give_up() -> _Flow:
            """The drift raises or is not finite, and no shorter part avoids it: report that."""
            return flow._replace(y=y + sde.drift(t, flow.trial), left=0.0)

        # A stiff entry that passes its rest and lands further off, as on -∛y, would never settle.
        passed = (np.sign(moved) * drift < 0) & (flow.length * couplings.own < -1)
        even = (before <= np.where(passed, 1.001, _CHANGE) * after) & (after <= _CHANGE * before)
        steady = finite & np.all(even)
        room = np.any(np.abs(moved) > _rounding(y) / 4)
        return cond(steady, go_on, lambda: cond(finite | room, go_back, give_up))

    with np.errstate(all="ignore"):
        start = _Flow(x, np.zeros(len(x)), h, x, 0.0, h, 0.0)
        end = while_loop(lambda flow: (flow.left > 0) & (flow.turns < MAX_TURNS), turn, start)
    fail(end.left > 0, _STUCK, "NOT_CONVERGED")
    return end.y
