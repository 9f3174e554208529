"""Control flow, derivatives and failure for code that runs on both engines.

On the NumPy engine these are ordinary Python. Compiled, they act on each path by itself.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from . import _checks
from ._tracing import control, failures
from ._tracing.calculus import jacobians

__all__ = ["cond", "fail", "jvp", "warn", "while_loop"]

_T = TypeVar("_T")


def cond(pred: Any, if_true: Callable[..., _T], if_false: Callable[..., _T], *operands: Any) -> _T:
    """Return ``if_true(*operands)`` where `pred` holds, and ``if_false(*operands)`` elsewhere.

    Unlike with `numpy.where` or a plain ``if``, compiled code skips a side that none of the paths
    running together needs. Both sides must return the same shapes: scalars, arrays, or tuples,
    lists and dicts of them.

    Examples
    --------
    >>> sj.ops.cond(2 > 1, lambda x: x + 1, lambda x: x - 1, 10)
    11
    """
    return control.cond(pred, if_true, if_false, *operands)


def while_loop(cond: Callable[[_T], Any], body: Callable[[_T], _T], init: _T) -> _T:
    """Apply `body` to `init` for as long as `cond` holds, and return the last value.

    Use it when the number of turns differs between paths. `body` must keep the value's shapes.

    Examples
    --------
    >>> sj.ops.while_loop(lambda x: x > 1, lambda x: x / 2, 12.0)
    0.75
    """
    return control.while_loop(cond, body, init)


def jvp(fn: Callable[[Any], Any], x: Any, v: Any) -> tuple[Any, Any]:
    """Return ``fn(x)`` and its derivative along `v`, which has the shape of `x`.

    The derivative is exact if `fn` can be traced, and a central difference otherwise.

    Examples
    --------
    >>> value, slope = sj.ops.jvp(lambda x: x**3, 2.0, 1.0)
    >>> float(value), float(slope)
    (8.0, 12.0)
    """
    return jacobians.jvp(fn, x, v)


def fail(pred: Any, message: str) -> None:
    """Fail this path, with `Result.FAILED` and a fixed `message`, if `pred` holds.

    Outside a solve, it raises `ValueError`.

    Examples
    --------
    >>> def drift(t, y, args):
    ...     sj.ops.fail(y < 0, "the population went negative")
    ...     return -1.0
    >>> sol = sj.solve(sj.DriftTerm(drift), sj.robust_milstein(0.1), 0, 1, 0.5, throw=False)
    >>> sj.Result(sol.result).name
    'FAILED'
    """
    _checks.instance("message", message, str, '"the state left its domain"')
    failures.fail(control.truth(pred), message)


def warn(pred: Any, category: type[Warning], message: str) -> None:
    """Give a warning once a solve, with the number of paths for which `pred` held.

    Examples
    --------
    >>> def drift(t, y, args):
    ...     sj.ops.warn(y > 100, UserWarning, "the model is not fitted above 100")
    ...     return -y
    """
    if not (isinstance(category, type) and issubclass(category, Warning)):
        raise TypeError(f"category must be a class such as UserWarning, but got {category!r}.")
    _checks.instance("message", message, str, '"the state is large"')
    failures.warn(control.truth(pred), category, message)
