"""The check of a step controller."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import _checks
from .._controllers import base
from .._controllers.base import State, StepController
from .._errors import Result
from .._maps.euler import Euler
from .._measures.compound_poisson import CompoundPoisson
from .._paths.options import SaveAt
from .._solve import solve
from .._solvers.jump_adapted import JumpAdaptedSolver
from .._terms.diffusion import DiffusionTerm
from .._terms.drift import DriftTerm
from .._terms.jump import JumpTerm
from .._terms.sde import SDE
from ._contract import bound, check_engines_agree, check_pure, real_result, require, trying
from ._equations import EQUATIONS

_SIZES = (1.0, -1.0, 10.0, 0.0, 1e-9, -1e6)
_CUBIC = DriftTerm(lambda t, y, args: -(y**3)) + DiffusionTerm(lambda t, y, args: y)
_STEPS = 8  # the span, in steps of h_max


def check_controller(controller: StepController) -> None:
    """Check that a controller keeps its contract, in a second or so.

    It must have ``0 <= h_min <= h_max``. At states from zero to very large, `step_size` must give
    one positive number, which may be infinite, and `next_time` a later time that is at most `h_max`
    away. Both must leave the state alone, and give the same result each time and on both engines.
    At a state that is zero, tiny or huge, a proposal of 0 is accepted if `h_min` is positive.

    Raises
    ------
    AssertionError
        With the reason, and the state at which the controller fails.

    Examples
    --------
    >>> sj.testing.check_controller(sj.PathBounded(h_max=0.01))
    """
    _checks.instance("controller", controller, StepController, "sj.PathBounded(h_max=0.01)")
    name = type(controller).__name__
    try:
        base.controller("A controller", controller)
    except (TypeError, ValueError) as error:
        raise AssertionError(str(error)) from None
    cases = [(_CUBIC, np.ones(1)), *((x.terms, x.starts[0]) for x in EQUATIONS[-2:])]
    for terms, start in cases:
        sde, states = bound(terms, start)[0], list(_states(controller.h_max, start))
        for method, check in (("step_size", _proposal), ("next_time", _next_time)):
            calls = [functools.partial(check, controller, sde, state) for state in states]
            check_pure(f"{name}.{method}", calls)
    check_engines_agree(name, functools.partial(_first_nodes, controller))


def _states(h_max: float, start: Any) -> Iterator[State]:
    h = np.float64(h_max)
    times = [(0, 0), (0, 3), (1.7, 1.7), (1.7, 4.1), (-2.5, 5.4)]  # t0 and t, in steps
    for size, (t0, t), wait in itertools.product(_SIZES, times, (math.inf, 0.3)):
        yield State(t * h, size * start, t0 * h, (t0 + _STEPS) * h, (t + wait) * h)


def _ask(controller: StepController, method: str, sde: SDE, state: State) -> tuple[float, str]:
    """A method's answer, and the words that say which call gave it."""
    what = f"At t={state.t:g} and y={_checks.show(state.y)}, {type(controller).__name__}.{method}"
    given = state._replace(y=state.y.copy())
    with trying(what):
        answer = real_result(what, getattr(controller, method)(sde, given))
    require(answer.size == 1, f"{what} must return a scalar, but returned shape {answer.shape}.")
    require(np.array_equal(given.y, state.y), f"{what} modifies state.y in place. Use a copy.")
    return float(answer.item()), what


def _proposal(controller: StepController, sde: SDE, state: State) -> float:
    h, what = _ask(controller, "step_size", sde, state)
    require(not math.isnan(h), f"{what} returned NaN, which fails the path. Guard against 0/0.")
    extreme = not 0.1 < np.abs(state.y).max() < 2
    require(
        h > 0 or (h == 0 and extreme and controller.h_min > 0),
        f"{what} must be positive, but returned {h:g}.",
    )
    return h


def _next_time(controller: StepController, sde: SDE, state: State) -> float:
    t_next, what = _ask(controller, "next_time", sde, state)
    require(
        t_next > state.t,
        f"{what} must return a later time, but returned {t_next:g}. A step must not be NaN, or "
        "vanish beside t; a positive h_min prevents the second.",
    )
    require(
        t_next - state.t <= controller.h_max * (1 + 1e-9),
        f"{what} takes a step of {t_next - state.t:g}, longer than h_max={controller.h_max:g}.",
    )
    return t_next


def _first_nodes(controller: StepController, engine: Any) -> Any:
    """In steps of `h_max`. Later ones could differ between engines by amplified rounding."""
    h, equation = controller.h_max, EQUATIONS[-1]
    kicks = JumpTerm(lambda t, y, z, args: 0.1, CompoundPoisson(0.5 / h))
    solution = solve(
        equation.terms + kicks, JumpAdaptedSolver(Euler(), controller), 0, _STEPS * h,
        equation.starts[0], rng=0, saveat=SaveAt(steps=True), max_steps=200, throw=False,
        engine=engine,
    )  # fmt: skip
    assert solution.trajectories is not None
    times = solution.trajectories[0].ts
    require(
        solution.result in (Result.SUCCESS, Result.MAX_STEPS),
        f"With {type(controller).__name__}, a solve ended in {Result(solution.result).name} "
        f"at t={times[-1]:g}.",
    )
    return times[:3] / h
