"""What is asked of maps and controllers alike."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._paths.problem import Problem, Request
from .._terms.base import Term
from .._terms.sde import SDE
from .._tracing.failures import PathFailure, taking_notes
from .._tracing.trace import Cell, Trace, activate


def require(holds: Any, reason: str) -> None:
    """Like ``assert``, but also under ``python -O``."""
    if not holds:
        raise AssertionError(reason)


def bound(terms: Term, y0: Any) -> tuple[SDE, frozenset[str]]:
    """The `sde` that a solve would hand over, and the noise types that it would detect."""
    with activate(Trace()):
        equation = Problem(Request(terms, 0.0, 1.0, y0)).equation
        structure = equation.noise.structure
    return SDE(equation, np.zeros(0), Cell(0.0)), structure


@contextlib.contextmanager
def trying(what: str) -> Iterator[None]:
    """Run on plain numbers as the NumPy engine does, and blame `what` for any error."""
    try:
        with taking_notes(), np.errstate(all="ignore"):
            yield
    except AssertionError:
        raise
    except PathFailure as stop:
        raise AssertionError(f"{what} failed the path: {stop.failure.message}") from None
    except Exception as error:
        raise AssertionError(f"{what} raised {type(error).__name__}: {error}") from error


def real_result(what: str, value: Any) -> Any:
    array = np.asarray(value)
    require(
        array.dtype.kind in "fiu",
        f"{what} must return real numbers, but returned {_checks.show(value)}.",
    )
    return array


def check_pure(what: str, calls: Sequence[Callable[[], Any]]) -> None:
    """Each call must give the same again, whatever was called in between."""
    results, copies = [], []
    for call in calls:
        results.append(call())
        copies.append(np.array(results[-1]))
    require(
        all(np.array_equal(a, b, equal_nan=True) for a, b in zip(results, copies, strict=True)),
        f"{what} overwrites a result that it returned earlier. Return a new array each time.",
    )
    for call, first in reversed(list(zip(calls, copies, strict=True))):
        require(
            np.array_equal(again := call(), first, equal_nan=True),
            f"{what} gave {_checks.show(first)} and then {_checks.show(again)} for the same input. "
            "It must keep no state and draw no random numbers of its own.",
        )


def check_engines_agree(what: str, run: Callable[[Any], Any]) -> None:
    """`run(engine)` gives an array. What cannot compile gives its `FallbackWarning` here."""
    with trying(f"In a solve, {what}"):
        plain = run("numpy")
    compiled = run("auto")
    require(
        plain.shape == compiled.shape and np.allclose(plain, compiled, rtol=1e-6, atol=1e-9),
        f"{what} gives {_checks.show(compiled)} when compiled, but {_checks.show(plain)} on the "
        "NumPy engine. It must depend on nothing but its arguments.",
    )
