"""Turning whatever goes wrong in a trace into a refusal that tells the user where and why."""

from __future__ import annotations

import contextlib
import types
from collections.abc import Iterator
from typing import Any

from ..branching import after_each_run
from ..origins import USER, is_users, origin_of_class, place_of_definition, place_of_error
from ..trace import MAX_NODES, TooLarge, Untraceable, active, refuse
from .ledger import label_of
from .outside import STATE_REMEDY
from .rebinding import Rebinder, shared
from .rebound_objects import fields_of, slots_of

_REMEDY = (
    "Write this part with NumPy's functions or with scipy.special (ndtr is the normal cdf), "
    "or tabulate it and use np.interp."
)


def explained(error: BaseException, target: Any) -> Untraceable:
    """A refusal with a place, a cause and a remedy. The place defaults to that of `target`."""
    if isinstance(error, TooLarge):  # it needs no remedy, and no one line need be at fault
        return TooLarge(error.cause, "", error.where or place_of_error(error))
    where = place_of_error(error) or place_of_definition(_users_part(target) or target)
    if isinstance(error, Untraceable):
        refusal = type(error)(error.cause, error.remedy or _REMEDY, error.where or where)
    else:
        text = str(error).partition("\n")[0].rstrip(".")
        cause = f"this code does not accept traced values ({type(error).__name__}: {text})"
        refusal = Untraceable(cause, _REMEDY, where)
    refusal.__cause__ = error
    return refusal


def _users_part(value: Any, depth: int = 8) -> Any:
    """The first function or object of a user's in `value`, which may be a built-in wrapper."""
    if isinstance(value, types.MethodType) and not is_users(value.__func__):
        value = value.__self__
    if origin_of_class(type(value)) == USER or is_users(getattr(value, "__func__", value)):
        return value
    parts = value if isinstance(value, tuple | list) else fields_of(value, slots_of(type(value)))
    found = (_users_part(part, depth - 1) for part in parts if depth)
    return next((part for part in found if part is not None), None)


@contextlib.contextmanager
def guarded(target: Any, room: int = MAX_NODES) -> Iterator[None]:
    """Watch, in the current trace, over code that uses ``rebound(target)``.

    Any error leaves as an `Untraceable` with the user's file and line. So does a change to
    anything that outlives a call, which compiled code would not repeat. Once the trace has grown
    by `room` nodes, it is given up as too large.
    """
    trace = active()
    most = len(trace.nodes) + room
    rebinder = shared(trace, "rebinder", Rebinder)

    def check() -> None:
        if len(trace.nodes) > most:
            raise TooLarge(f"one step takes over {room:,} operations")
        if state := rebinder.ledger.state():
            refuse(f"the code changes {label_of(state)} as it runs", STATE_REMEDY)

    try:
        with after_each_run(check):
            yield
        if trace.refusal:
            raise trace.refusal
        check()
        rebinder.outside.check()
    except (Exception, Untraceable) as error:
        cause, trace.refusal = trace.refusal or error, None
        raise explained(cause, target) from cause
