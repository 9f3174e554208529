"""All the terms, bound to one solve."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._tracing.calculus.jacobians import Jacobian, JacobianSum
from .._tracing.scalars import negate, strong_mul
from .._tracing.sparsity import Index, Indices, MatrixFree, Pattern, PerPattern, find
from .._tracing.trace import current
from .base import BasicTerm
from .diffusion import DiffusionTerm
from .drift import DriftTerm
from .jump import JumpTerm
from .jump_source import JumpSource
from .noise_matrix import NoiseMatrix
from .reflection import Walls
from .setting import Setting
from .visits import Visits


class _Pairs(NamedTuple):
    """The row and the two places of each pair of entries (i, j) and (j, i) of one matrix."""

    rows: Index
    first: Index
    second: Index
    diagonal: bool

    def largest_sum(self, slopes: Any) -> Any:
        first, second = self.first.pick(slopes), self.second.pick(slopes)
        products = np.abs(strong_mul(first, second))
        if current():  # the same numbers in fewer instructions
            products = np.where(self.first.places == self.second.places, first * first, products)
        return self.rows.sum(products).max()


class Rate(NamedTuple):
    """A rate, or its square: most steps only compare it, and then need no root."""

    size: Any
    squared: bool = False

    def value(self) -> Any:
        return np.sqrt(self.size) if self.squared else self.size

    def within(self, limit: Any) -> Any:
        return self.size <= (limit * abs(limit) if self.squared else limit)

    def exceeds(self, bound: float, h: Any) -> Any:
        """Whether h times the rate is above `bound`, or NaN."""
        return negate(h * h * self.size <= bound**2 if self.squared else h * self.size <= bound)


class Equation:
    """The Itô form of an equation, as functions of ``(t, y, row)`` with a flat `y`."""

    def __init__(
        self, terms: Sequence[BasicTerm], walls: Walls, setting: Setting, t0: float, t1: float
    ) -> None:
        self.setting, self.walls, self.d = setting, walls, setting.size
        finish = functools.partial(setting.like_state, "The drift f")
        self._drifts = [
            setting.bind_state_function(term.f, finish)
            for term in terms
            if isinstance(term, DriftTerm)
        ]
        self.noise = NoiseMatrix([x for x in terms if isinstance(x, DiffusionTerm)], setting)
        self.jumps = [JumpSource(x, setting, t0, t1) for x in terms if isinstance(x, JumpTerm)]
        self.drift_jacobian = JacobianSum(self._jacobian_of(self.drift), self._parts(), self.d)
        self._visits = Visits(self.drift, self.drift_jacobian)
        self._drift_pairs = PerPattern(
            lambda pattern: self._mirrored(pattern.rows, pattern.columns, 0)
        )
        self._noise_pairs = PerPattern(
            lambda pattern: self._mirrored(
                self.noise.rows[pattern.rows], pattern.columns, self.noise.columns[pattern.rows]
            )
        )

    def _jacobian_of(self, fn: Callable[..., Any]) -> Jacobian:
        return Jacobian(fn, self.d, *self.setting.points)

    def _parts(self) -> list[tuple[Jacobian, int]]:
        """The summands of the drift, if only some of them have graphs."""
        parts: list[Callable[..., Any]] = [*self._drifts]
        traced = [part.graph is not None for part in self._drifts]
        if self.noise.has_stratonovich:
            parts.append(self.noise.ito_correction)
            traced.append(all(self.noise.graphs))
        return [(self._jacobian_of(part), 0) for part in parts] if len(set(traced)) > 1 else []

    def drift(self, t: Any, y: Any, row: Any) -> Any:
        parts = [part(t, y, row) for part in self._drifts]
        if self.noise.has_stratonovich:
            parts.append(self.noise.ito_correction(t, y, row))
        return sum(parts[1:], parts[0]) if parts else np.zeros(self.d)

    def drift_slopes(self, t: Any, y: Any, row: Any) -> tuple[Pattern, Any]:
        """Df, as `solve_shifted` takes it. The entries must not be changed."""
        return self._visits.slopes(t, y, row) or self.drift_jacobian.whole.matrix_free((t, y, row))

    def drift_rate(self, t: Any, y: Any, row: Any) -> Rate:
        """max_i sqrt(Σ_j |J_ij J_ji|) for J = Df: a rate that no change of units alters.

        If J is too full to store, an estimate of its spectral radius stands in.
        """
        pattern, slopes = self.drift_slopes(t, y, row)
        if isinstance(pattern, MatrixFree):
            return Rate(slopes[0])
        pairs = self._drift_pairs(pattern)
        if not len(pairs.rows.places):
            return Rate(np.float64(0))
        if pairs.diagonal:
            return Rate(np.abs(pairs.first.pick(slopes)).max())
        return Rate(pairs.largest_sum(slopes), squared=True)

    def noise_rate(self, t: Any, y: Any, row: Any) -> Any:
        """max_i Σ_k Σ_j |G_ij G_ji| for G = Dg_k, likewise."""
        whole = self.noise.jacobian.whole
        if whole.graphs and not len(self._noise_pairs(whole.pattern).rows.places):
            return np.float64(0)
        if (sparse := self.noise.with_slopes((t, y, row))[1]) is None:
            return self.noise.matrix_free_rate((t, y, row))
        return self._noise_pairs(sparse[0]).largest_sum(sparse[1])

    def _mirrored(self, i: Indices, j: Indices, matrix: Any) -> _Pairs:
        d = self.d
        if (i == j).all():
            first = second = np.arange(len(i))
        else:  # as complex numbers, the keys cannot overflow
            first, second = find(matrix + 1j * (i * d + j), matrix + 1j * (j * d + i))
        diagonal = bool((first == second).all())
        return _Pairs(Index(i[first], d), Index(first, len(i)), Index(second, len(i)), diagonal)
