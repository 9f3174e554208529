"""What the drift's Jacobian J says of growth and turning, in terms that no change of units alters.

Those terms are its diagonal, and the products J_ij J_ji.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._terms.sde import SDE
from .._tracing.scalars import sum_by
from .._tracing.sparsity import MatrixFree, Pattern

# With 4 itself, rounding would decide at critical damping, and so would the choice of units.
_NEARLY_FOUR = 3.87


class Couplings(NamedTuple):
    """J_ii for each entry, and J_ij and J_ji for each pair i < j that drive each other."""

    own: Any
    i: Any
    j: Any
    forth: Any
    back: Any

    @classmethod
    def of(cls, sde: SDE, pattern: Pattern, slopes: Any) -> Couplings:
        d, (rows, columns) = sde._equation.d, pattern
        if isinstance(pattern, MatrixFree):  # only the size of the rates is known: call them decay
            return cls(-slopes, rows[:0], rows[:0], slopes[:0], slopes[:0])
        pairs = sde._equation._drift_pairs(pattern)
        first, second = pairs.first.places, pairs.second.places
        own, upper = first[first == second], rows[first] < columns[first]
        first, second = first[upper], second[upper]
        diagonal = sum_by(rows[own], slopes[own], d)
        return cls(diagonal, rows[first], columns[first], slopes[first], slopes[second])

    def _strengths(self) -> Any:
        return np.sqrt(np.abs(self.forth)) * np.sqrt(np.abs(self.back))

    def rates(self) -> Any:
        """How fast each entry moves."""
        if not len(self.i):
            return np.abs(self.own)
        strengths, d = self._strengths(), len(self.own)
        return np.abs(self.own) + sum_by(self.i, strengths, d) + sum_by(self.j, strengths, d)

    def growth(self, moving: Any) -> Any:
        """The fastest growth of any entry or pair of entries, of those that are `moving`."""
        fastest = np.max(np.where(moving, self.own, 0.0), initial=0.0)
        if not len(self.i):
            return fastest
        a, b = self.own[self.i] / 2, self.own[self.j] / 2
        mutual = (self.forth * self.back > 0) & (moving[self.i] | moving[self.j])
        roots = a + b + np.hypot(a - b, self._strengths())
        return np.maximum(fastest, np.max(np.where(mutual, roots, 0.0)))

    def turns(self) -> Any:
        """Whether some pair of entries has complex eigenvalues, and so oscillates."""
        if not len(self.i):
            return np.False_
        product, gap = self.forth * self.back, self.own[self.i] - self.own[self.j]
        # The first test costs nothing where the couplings are constant, and often settles it.
        return np.any((product < 0) & (gap**2 < -_NEARLY_FOUR * product))
