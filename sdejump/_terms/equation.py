"""All the terms, bound to one solve."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._tracing.jacobians import Indices, Jacobian
from .._tracing.scalars import strong_mul, sum_by
from .base import BasicTerm
from .diffusion import DiffusionTerm
from .drift import DriftTerm
from .jump import JumpTerm
from .jump_source import JumpSource
from .noise_matrix import NoiseMatrix, find
from .reflection import Walls
from .setting import Setting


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
        self.drift_jacobian = Jacobian(self.drift, self.d, setting.points[0])

    def drift(self, t: Any, y: Any, row: Any) -> Any:
        parts = [part(t, y, row) for part in self._drifts]
        if self.noise.has_stratonovich:
            parts.append(self.noise.ito_correction(t, y, row))
        return sum(parts[1:], parts[0]) if parts else np.zeros(self.d)

    def drift_rate(self, t: Any, y: Any, row: Any) -> Any:
        """max_i sqrt(Σ_j |J_ij J_ji|) for J = Df: a rate that no change of units alters."""
        rows, first, second = self._drift_pairs
        if not len(rows):
            return np.float64(0)
        slopes = self.drift_jacobian(t, y, row)
        if (first == second).all():
            return np.abs(slopes[first]).max()
        return np.sqrt(self._largest_sum(slopes, rows, first, second))

    def noise_rate(self, t: Any, y: Any, row: Any) -> Any:
        """max_i Σ_k Σ_j |G_ij G_ji| for G = Dg_k, likewise."""
        if not len(self._noise_pairs[0]):
            return np.float64(0)
        return self._largest_sum(self.noise.jacobian(t, y, row), *self._noise_pairs)

    def _largest_sum(self, slopes: Any, rows: Indices, first: Indices, second: Indices) -> Any:
        a, b = slopes[first], slopes[second]
        return sum_by(rows, np.abs(strong_mul(a, b)), self.d).max()

    @functools.cached_property
    def _drift_pairs(self) -> tuple[Indices, Indices, Indices]:
        rows, columns = self.drift_jacobian.pattern
        return self._mirrored(rows, columns, 0)

    @functools.cached_property
    def _noise_pairs(self) -> tuple[Indices, Indices, Indices]:
        entries, columns = self.noise.jacobian.pattern
        return self._mirrored(self.noise.rows[entries], columns, self.noise.columns[entries])

    def _mirrored(self, i: Indices, j: Indices, matrix: Any) -> tuple[Indices, Indices, Indices]:
        """The row and the two places of each pair of entries (i, j) and (j, i) of one matrix."""
        d = self.d
        first, second = find((matrix * d + i) * d + j, (matrix * d + j) * d + i)
        return i[first], first, second
