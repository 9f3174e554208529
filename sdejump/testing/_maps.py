"""The check of a one-step map."""

from __future__ import annotations

import functools
import itertools
import math
import numbers
from collections.abc import Set
from typing import Any

import numpy as np

from .. import _checks
from .._maps.base import NOISE_TYPES, OneStepMap
from .._noise.noise import Noise
from .._paths.options import SaveAt
from .._solve import solve
from .._solvers.fixed_grid import FixedGridSolver
from .._terms.sde import SDE
from ._contract import bound, check_engines_agree, check_pure, real_result, require, trying
from ._equations import EQUATIONS, Equation

_T = 0.25
_SLACK = 0.15  # in the order
_ROUNDING = 1e-13


def check_map(map: OneStepMap) -> None:
    """Check that a map keeps its contract and has its declared strong order, in a second or two.

    On an equation of each kind in its `noise_types`, `step` must return a finite state of the right
    shape, leave its arguments alone, and give the same result each time and on both engines.

    The order comes from single short steps, set against the solution's Itô-Taylor expansion. For
    strong order p, a step's error must be O(h^(p + 1/2)), and its mean O(h^(p + 1)). Means are
    found by quadrature, so the check has no sampling error. It says nothing about stability, or
    about coefficients that are not smooth: use `strong_convergence` on your own equation for those.

    Raises
    ------
    AssertionError
        With the reason, and the kinds of noise on which the map fails.

    Examples
    --------
    >>> class Boastful(sj.OneStepMap):
    ...     strong_order, noise_types = 1.0, {"additive", "scalar"}
    ...     def step(self, sde, t, y, noise):
    ...         return sj.Euler().step(sde, t, y, noise)
    >>> sj.testing.check_map(Boastful())
    Traceback (most recent call last):
    AssertionError: Boastful declares strong order 1, but has order 0.5 on scalar noise.
    """
    _checks.instance("map", map, OneStepMap, "sj.Milstein()")
    name, declared, kinds = type(map).__name__, _declared_order(map), _declared_kinds(map)
    # Additive, scalar and decoupled noise all commute.
    wider = {"general", "commutative"} & kinds
    equations = [x for x in EQUATIONS if x.kind in kinds or (wider and x.kind != "general")]
    faults, solvable = {}, equations[0]
    for equation in equations:
        sde, structure = bound(equation.terms, equation.starts[0])
        solvable = equation if structure & kinds else solvable
        with trying(f"On {equation}, {name}.step"):
            _check_contract(map, equation, sde)
            order = _order(map, equation, sde, min(declared, equation.order))
        if fault := _fault(equation, order, declared):
            faults[equation.kind] = fault
    listed = "; ".join(faults.values())
    require(not faults, f"{name} declares strong order {declared:g}, but {listed}.")
    check_engines_agree(f"{name}.step", functools.partial(_solved, map, solvable))


def _declared_order(map: OneStepMap) -> float:
    order = map.strong_order
    require(
        isinstance(order, numbers.Real) and 0 < order < math.inf,
        f"{type(map).__name__}.strong_order must be a positive number, but is {order!r}.",
    )
    return float(order)


def _declared_kinds(map: OneStepMap) -> Set[str]:
    declared: Any = map.noise_types
    kinds = set(declared if np.iterable(declared) and not isinstance(declared, str) else [declared])
    require(
        kinds and kinds <= set(NOISE_TYPES),
        f"{type(map).__name__}.noise_types must be a set out of {NOISE_TYPES}, "
        f"but is {declared!r}.",
    )
    return kinds


def _fault(equation: Equation, order: float, declared: float) -> str:
    if order < min(declared, equation.order) - min(_SLACK, declared / 2):
        if order < _SLACK:
            return f"does not converge to the Itô solution on {equation}"
        return f"has order {order:.1f} on {equation}"
    if declared > equation.order:
        return (
            f"a step's noise holds too little for an order above {equation.order:g} on {equation}"
        )
    return ""


@functools.cache
def _above_diagonal(m: int) -> Any:
    return np.triu_indices(m, 1)


def _noise(h: float, m: int, normals: Any) -> Noise:
    """The noise of a step, made from 2m + m(m - 1)/2 standard normals."""
    dw, upper = math.sqrt(h) * normals[:m], np.zeros((m, m))
    upper[_above_diagonal(m)] = h / 2 * normals[2 * m :]
    space_time = h * (dw / 2 + math.sqrt(h / 12) * normals[m : 2 * m])
    return Noise(np.float64(h), dw, lambda: upper - upper.T, lambda: space_time)


@functools.cache
def _quadrature(m: int) -> tuple[Any, Any]:
    """Points and weights that give the normal mean of any polynomial of degree up to 5."""
    n = 2 * m + m * (m - 1) // 2
    axes = math.sqrt(3) * np.eye(n)
    pairs = [a + sign * b for a, b in itertools.combinations(axes, 2) for sign in (1, -1)]
    half, weights = np.array([*axes, *pairs]), [(4 - n) / 18] * n + [1 / 36] * len(pairs)
    return np.vstack([np.zeros(n), half, -half]), np.array([1 - 2 * sum(weights), *weights * 2])


def _check_contract(map: OneStepMap, equation: Equation, sde: SDE) -> None:
    what = f"On {equation}, {type(map).__name__}.step"

    def step(start: Any, h: float, normals: Any) -> Any:
        y, noise = start.copy(), _noise(h, equation.m, normals)
        dw = noise.dw.copy()
        result = real_result(what, map.step(sde, np.float64(_T), y, noise))
        require(
            result.shape == start.shape or result.size == 1 == start.size,
            f"{what} must return shape {start.shape}, but returned {result.shape}.",
        )
        require(
            np.array_equal(y, start) and np.array_equal(noise.dw, dw) and noise.h == h,
            f"{what} modifies y or noise in place. Write y = y + ..., not y += ....",
        )
        require(
            np.isfinite(result).all(),
            f"{what} must be finite, but returned {_checks.show(result)} for "
            f"y={_checks.show(start)}, h={h:g} and dw={_checks.show(dw)}.",
        )
        return result

    # A jump or a save can make a step as short as it likes.
    count = _quadrature(equation.m)[0].shape[1]
    starts, normals = [*equation.starts, np.zeros(equation.d)], np.sin(1 + np.arange(count))
    cases = itertools.product(starts, (2.0**-6, 2.0**-50), (normals, 0 * normals))
    check_pure(what, [functools.partial(step, *case) for case in cases])


def _order(map: OneStepMap, equation: Equation, sde: SDE, sought: float) -> float:
    """The strong order that the errors of single steps imply, or infinity if they show none."""
    points, weights = _quadrature(equation.m)

    def error(h: float, start: Any, normals: Any) -> Any:
        truth = equation.truth(_T, start, _noise(h, equation.m, normals))
        step = map.step(sde, np.float64(_T), start.copy(), _noise(h, equation.m, normals))
        return np.reshape(step, -1) - truth

    def sizes(h: float) -> Any:
        """Of the error, and of its mean."""
        errors = np.array([[error(h, y, x) for x in points] for y in equation.starts])
        require(
            np.isfinite(errors).all(),
            f"On {equation}, {type(map).__name__}.step is NaN or infinite for some steps of {h:g}.",
        )
        return np.array([np.sqrt(np.mean(errors**2)), np.abs(weights @ errors).max()])

    # Steps are as short as rounding allows, so that the leading term of the error stands out.
    h = 2.0**-14 if sought > 1 else 2.0**-18
    long, short = sizes(16 * h), sizes(h)
    rates = np.where(short > _ROUNDING, np.log(long / short) / np.log(16), np.inf)
    return float(np.min(rates - [0.5, 1]))


def _solved(map: OneStepMap, equation: Equation, engine: Any) -> Any:
    solver, saveat = FixedGridSolver(map, 2**-6), SaveAt(ts=[0.01], t1=True)
    start = equation.starts[0]
    return solve(
        equation.terms, solver, 0, 2**-4, start, paths=2, rng=0, saveat=saveat, engine=engine
    ).ys
