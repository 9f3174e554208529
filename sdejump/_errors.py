"""Result codes, exceptions and warnings."""

from __future__ import annotations

import enum
import warnings
from pathlib import Path
from sys import _getframe


class Result(enum.IntEnum):
    """How a path ended. The first two are successes.

    Examples
    --------
    >>> sj.Result(2).name
    'NONFINITE'
    """

    SUCCESS = 0
    """It reached `t1`."""
    EVENT = 1
    """An event stopped it."""
    NONFINITE = 2
    """Its state became NaN or infinite."""
    MAX_STEPS = 3
    """It needed more than `max_steps` steps or jumps."""
    STALLED = 4
    """The solver's next node was not after the current one."""
    BAD_RATE = 5
    """A jump rate was negative, infinite or NaN."""
    NOT_CONVERGED = 6
    """An implicit step, or the search for a barrier, found no solution."""
    FAILED = 7
    """`sj.ops.fail` was called."""
    RAISED = 8
    """One of your functions raised an exception."""


class SolveError(RuntimeError):
    """A path failed. The message names the path, the time, the cause and a remedy.

    Examples
    --------
    >>> blow_up = sj.DriftTerm(lambda t, y, args: y**2)
    >>> try:
    ...     sj.solve(blow_up, sj.FixedGridSolver(sj.Euler(), 0.1), 0, 9, 1.0)
    ... except sj.SolveError as error:
    ...     print(str(error)[:13])
    Path 0 failed
    """


class ProjectionWarning(UserWarning):
    """A projection moved the state of some paths, which biases them.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", sj.ProjectionWarning)  # treat it as a failure
    """


class FallbackWarning(UserWarning):
    """``engine="auto"`` could not compile the model, and used the far slower NumPy engine.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", sj.FallbackWarning)  # like engine="compiled"
    """


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, and point at the nearest line outside this package."""
    package, level, frame = str(Path(__file__).parent), 1, _getframe()
    while frame.f_back and frame.f_code.co_filename.startswith((package, "<attrs generated")):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
