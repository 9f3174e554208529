"""State that lies in libraries, where it cannot be copied: generators, clocks and iterators."""

from __future__ import annotations

import contextlib
import io
import pickle
import random
import threading
import warnings
import zlib
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

from ..trace import refuse
from .ledger import outline
from .rebound_arrays import NumpyCall

DRAWS = "the code draws random numbers of its own"
DRAW_REMEDY = (
    "No seed of the solve fixes them. A DiffusionTerm or a JumpTerm draws its noise for you, and "
    "marks must use the rng that they are given. Draw anything else once, and pass it in args."
)
STATE_REMEDY = "Make the result depend on the arguments alone: keep what evolves in y."

_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
_RANDOM_MODULES = ("numpy.random", "random", "_random", "secrets", "uuid")
_SYSTEM_MODULES = ("time", "posix", "nt", "io", "_io", "subprocess", "socket")
SEEDABLE = frozenset(
    {"default_rng", "RandomState", "Random", "SeedSequence", "Generator"}
    | {"PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64"}
)


def objection_to(value: Any) -> tuple[str, str] | None:
    """The cause and the remedy, if a library's function or object may answer anew at each use."""
    owner = getattr(value, "__self__", None) if callable(value) else None
    if isinstance(value, _GENERATORS) or isinstance(owner, _GENERATORS):
        return DRAWS, DRAW_REMEDY
    if isinstance(value, Iterator) or isinstance(owner, Iterator):
        return "the code uses an iterator or a file that outlives the call", STATE_REMEDY
    if not callable(value):
        return None
    module, name = str(getattr(value, "__module__", "")), getattr(value, "__name__", "")
    if module in _RANDOM_MODULES or module.startswith("numpy.random.") or name == "rvs":
        return DRAWS, DRAW_REMEDY
    if module in _SYSTEM_MODULES or name in ("input", "breakpoint"):
        return f"the code calls {name}, which reaches outside the program", STATE_REMEDY
    return None


class Forbidden:
    """Stands for something that may be held, but not used, in a trace."""

    def __init__(self, cause: str, remedy: str) -> None:
        self._objection = (cause, remedy)

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        refuse(*self._objection)

    __call__ = __getattr__ = __iter__ = __next__ = _refuse


def seeded_only(make: Any) -> Any:
    """A maker of generators that accepts a fixed seed, after which every call draws the same."""

    def checked(*args: Any, **kwargs: Any) -> Any:
        seed = next(iter((*args, *kwargs.values())), None)
        if seed is None or isinstance(seed, Forbidden):
            refuse(DRAWS, DRAW_REMEDY)
        made = make(*args, **kwargs)
        return NumpyCall(made) if isinstance(made, _GENERATORS[:2]) else made

    return checked


def global_random_state() -> Any:
    state: Any = np.random.get_state(legacy=False)
    words = [np.asarray(part).tobytes() for part in state["state"].values()]
    return words, state["has_gauss"], random.getstate()


def fingerprint(value: Any) -> int:
    """A checksum of what a library's object holds, as far as that can be seen."""
    stream = io.BytesIO()
    try:
        pickle.dump(value, stream, protocol=5)
    except Exception:
        return hash(outline(getattr(value, "__dict__", None)))
    return zlib.crc32(stream.getbuffer())


@contextlib.contextmanager
def warnings_muted() -> Iterator[None]:
    """Ignore this thread's warnings. `warnings.catch_warnings` would upset those of the others."""
    thread = threading.get_ident()

    class InThisThread(type):
        def __subclasscheck__(cls, other: type) -> bool:
            return threading.get_ident() == thread

    filters: Any = warnings.filters
    rule = ("ignore", None, InThisThread("Muted", (Warning,), {}), None, 0)
    filters.insert(0, rule)
    try:
        yield
    finally:
        for found in list[Any]([filters, warnings.filters]):
            with contextlib.suppress(ValueError):
                found.remove(rule)


class Outside:
    """Watches what traced code reaches that is neither copied nor known to be pure.

    Nothing is looked at until something of the kind is reached, which is rare.
    """

    def __init__(self) -> None:
        self.reached = False
        self._random: Any = None
        self._objects: list[tuple[Any, int]] = []

    def reach(self) -> None:
        if not self.reached:
            self.reached, self._random = True, global_random_state()

    def watch(self, value: Any) -> None:
        self.reach()
        self._objects.append((value, fingerprint(value)))

    def start_again(self) -> None:
        if self.reached:
            self._random = global_random_state()
            self._objects = [(value, fingerprint(value)) for value, _ in self._objects]

    def check(self) -> None:
        if self.reached and global_random_state() != self._random:
            refuse(DRAWS, DRAW_REMEDY)
        for value, before in self._objects:
            if fingerprint(value) != before:
                refuse(f"the code changes a {type(value).__name__} that outlives it", STATE_REMEDY)
