"""Ready-made solvers."""

from __future__ import annotations

from typing import Any

from .._controllers.jump_time_clamp import JumpTimeClamp
from .._controllers.path_bounded import PathBounded
from .._controllers.stability_limited import StabilityLimited
from .._maps.implicit_when_stiff import ImplicitWhenStiff
from .._maps.milstein import Milstein
from .._maps.projected import ProjectedMilstein
from .._maps.third_order_when_turning import ThirdOrderWhenTurning
from .jump_adapted import JumpAdaptedSolver


def adaptive_milstein(
    h_max: float, rho: float = 128, kappa: float = 1, scale: float = 1.0
) -> JumpAdaptedSolver:
    """Kelly, Lord and Sun's scheme: `Milstein` under `PathBounded`, backed by `ProjectedMilstein`.

    It is proved to have strong order 1, but expects states of size about `scale`. Much larger ones
    are projected, with a `ProjectionWarning`. The arguments are those of `PathBounded`.

    Examples
    --------
    >>> sj.adaptive_milstein(2**-6, scale=100).backstop
    ProjectedMilstein(alpha=0.25, scale=100.0)
    """
    controller = PathBounded(h_max, rho, kappa, scale)
    return JumpAdaptedSolver(Milstein(), controller, ProjectedMilstein(scale=scale))


def robust_milstein(h_max: float, *, stops: Any = ()) -> JumpAdaptedSolver:
    """The solver for everyday use: stable with no tuning, in any units.

    It is `Milstein` under `StabilityLimited`, with two changes to the drift's part of a step. Where
    the drift oscillates, that part is a third-order Runge-Kutta step, since Euler's spirals
    outwards. Where even ``h_max / 128`` is too long, it is followed in linearly implicit pieces,
    which damp an oscillation that is too fast for them. No state is ever projected or tamed.

    Its strong order, 1 with constant rates and no walls, is measured and not proved. To check that
    `h_max` is small enough, halve it until ``stats["num_steps"]`` nearly doubles, and see that the
    answer stays; or use `strong_convergence`. Steps in which the drift is too fast are stable but
    rough, so lower `h_max` too while they make ``stats["num_backstop_steps"]`` large. Noise that is
    too fast for them, with g'² above ``128 / h_max``, can still fail a path.

    Parameters
    ----------
    h_max : float
        The longest step. A mild problem takes about ``(t1 - t0) / h_max`` steps.
    stops : array_like
        Times that the mesh must hit, such as those at which a coefficient jumps.

    Examples
    --------
    >>> cubic = sj.DriftTerm(lambda t, y, args: -(y**3))
    >>> sj.solve(cubic, sj.robust_milstein(0.001), 0, 2, 1e6).ys.round(2)
    array([0.5])
    """
    controller = JumpTimeClamp(StabilityLimited(h_max), stops)
    main = ThirdOrderWhenTurning(Milstein())
    return JumpAdaptedSolver(main, controller, ImplicitWhenStiff(Milstein()))
