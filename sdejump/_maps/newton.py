"""The backward Euler step of the drift, by a damped Newton method that is free of units."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._terms.sde import SDE
from .._tracing.control import cond, while_loop
from .._tracing.failures import fail
from .._tracing.linear import solve_shifted
from .._tracing.scalars import choose, negate, sum_by

# Far out on a polynomial drift an iteration only shrinks the state by a fixed factor.
MAX_ITERATIONS = 1000
_STUCK = (
    "the implicit step did not converge. It needs h L < 1, where L is the drift's one-sided "
    "Lipschitz constant, and a continuous drift: use a shorter step"
)


class _Search(NamedTuple):
    y: Any  # the best point so far
    move: Any  # to be tried from it
    weights: Any  # make residuals free of units
    merit: Any  # the weighted residual at `y`
    iterations: Any
    solved: Any


def backward_step(sde: SDE, t: Any, x: Any, h: Any) -> Any:
    """The y for which y = x + h f(t, y)."""

    def iterate(search: _Search) -> _Search:
        y = search.y + search.move
        residual = y - x - h * sde.drift(t, y)

        def accept() -> _Search:
            pattern, slopes = sde._sparse_drift_jacobian(t, y)
            slopes = np.where(np.isfinite(slopes), -h * slopes, 0.0)
            spread = sum_by(pattern.rows, np.abs(slopes * y[pattern.columns]), len(x))
            size = np.abs(x) + np.abs(y) + np.abs(residual) + spread
            weights = np.where(size > 0, 1 / np.maximum(size, 1e-300), 0.0)
            merit = np.sum(np.abs(residual) * weights)
            move = -solve_shifted(pattern, slopes, residual, weights)
            # One more Newton step from here leaves only rounding.
            return _Search(y, move, weights, merit, search.iterations + 1, merit < 1e-9)

        def retreat() -> _Search:
            return search._replace(move=search.move / 2, iterations=search.iterations + 1)

        return cond(np.sum(np.abs(residual) * search.weights) < search.merit, accept, retreat)

    zeros = np.zeros(len(x))
    found = while_loop(
        lambda search: negate(search.solved) & (search.iterations < MAX_ITERATIONS),
        iterate,
        _Search(x, zeros, zeros, np.inf, 0, False),
    )
    # If the drift is not finite at x itself, say that instead, by passing it on.
    started = found.merit < np.inf
    fail(started & negate(found.solved), _STUCK, "NOT_CONVERGED")
    return found.y + choose(started, found.move, zeros + np.nan)
