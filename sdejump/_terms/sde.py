"""The equation as maps, controllers and solvers see it."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._tracing.control import attempt
from .._tracing.scalars import sum_by
from .._tracing.sparsity import Pattern
from .._tracing.symbols import as_array
from .._tracing.trace import Cell, current
from .equation import Equation, Rate


class SDE:
    """One path's equation in Itô form, with `args` bound. States are flat, of shape ``(d,)``.

    Examples
    --------
    >>> class MyMilstein(sj.OneStepMap):
    ...     strong_order = 1.0
    ...     def step(self, sde, t, y, noise):
    ...         euler = y + noise.h * sde.drift(t, y) + sde.diffusion_prod(t, y, noise.dw)
    ...         return euler + sde.milstein_term(t, y, noise)
    >>> growth = sj.DiffusionTerm(lambda t, y, args: y)
    >>> solver, given = sj.FixedGridSolver(MyMilstein(), 1), sj.BrownianPath([1], [0.2])
    >>> sj.solve(growth, solver, 0, 1, 1.0, brownian=given).ys
    array([0.72])
    """

    __slots__ = ("_backstops", "_equation", "_row")

    def __init__(self, equation: Equation, row: Any, backstops: Cell) -> None:
        self._equation, self._row, self._backstops = equation, row, backstops

    def _point(self, t: Any, y: Any) -> tuple[Any, Any, Any]:
        y = as_array(y) if current() else np.asarray(y, np.float64)
        if y.shape != (self._equation.d,):
            raise ValueError(f"y must be flat, of shape ({self._equation.d},), but has {y.shape}.")
        return t, y, self._row

    def drift(self, t: Any, y: Any) -> Any:
        """f, of shape ``(d,)``."""
        return self._equation.drift(*self._point(t, y))

    def diffusion(self, t: Any, y: Any) -> Any:
        """g, of shape ``(d, m)``."""
        return self._equation.noise.dense(self._noise_entries(t, y))

    def diffusion_prod(self, t: Any, y: Any, dw: Any) -> Any:
        """``g @ dw``, of shape ``(d,)``, in time linear in d for diagonal noise."""
        noise = self._equation.noise
        if np.shape(dw) != (noise.m,):
            raise ValueError(f"dw must have shape ({noise.m},), but has {np.shape(dw)}.")
        dw = as_array(dw) if current() else np.asarray(dw, np.float64)
        return noise.times(self._noise_entries(t, y), dw)

    def _noise_entries(self, t: Any, y: Any) -> Any:
        noise, point = self._equation.noise, self._point(t, y)
        if noise.promises and not current():
            noise.check_promises(point)
        return noise.values(*point)

    def drift_jacobian(self, t: Any, y: Any) -> Any:
        """Df, of shape ``(d, d)``: entry ``[i, j]`` is the derivative of f_i in y_j."""
        jacobian, point = self._equation.drift_jacobian, self._point(t, y)
        (rows, columns), values = jacobian.sparse(point) or jacobian.whole.at(*point)
        d = self._equation.d
        return sum_by(rows * d + columns, values, d * d).reshape(d, d)

    def milstein_term(self, t: Any, y: Any, noise: Any) -> Any:
        """The sum over i and j of Dg_i g_j I_{j,i}, of shape ``(d,)``.

        It reads ``noise.iterated`` only if the noise is not commutative.
        """
        return self._equation.noise.milstein_term(*self._point(t, y), noise)

    def _sparse_drift_jacobian(self, t: Any, y: Any) -> tuple[Pattern, Any]:
        return self._equation.drift_slopes(*self._point(t, y))

    def _drift_rate(self, t: Any, y: Any) -> Rate:
        return self._equation.drift_rate(*self._point(t, y))

    def _drift_rate_ahead(self, t: Any, y: Any, h: Any, here: Rate) -> Rate:
        """The rate where Euler's step of the drift ends, like `here`. Infinite if it raises."""

        def look(_: Any) -> Any:
            rate = self._drift_rate(t, self._equation.walls.clip(y + h * self.drift(t, y)))
            # The pattern of a function with no graph can grow between the two points.
            return rate.size if rate.squared == here.squared else rate.value() ** (1 + here.squared)

        with np.errstate(all="ignore"):
            return here._replace(size=attempt(look, here.size, lambda _, code: np.float64(np.inf)))

    def _noise_rate(self, t: Any, y: Any) -> Any:
        return self._equation.noise_rate(*self._point(t, y))

    def _count_backstop(self) -> None:
        self._backstops.value = (self._backstops.value[0] + 1,)

    def _without_drift(self) -> SDE:
        return _Driftless(self._equation, self._row, self._backstops)


class _Driftless(SDE):
    __slots__ = ()

    def drift(self, t: Any, y: Any) -> Any:
        return np.zeros(self._equation.d)

    def drift_jacobian(self, t: Any, y: Any) -> Any:
        return np.zeros((self._equation.d, self._equation.d))

    def _sparse_drift_jacobian(self, t: Any, y: Any) -> tuple[Pattern, Any]:
        return Pattern(*np.zeros((2, 0), np.intp)), np.zeros(0)

    def _drift_rate(self, t: Any, y: Any) -> Rate:
        return Rate(np.float64(0))
