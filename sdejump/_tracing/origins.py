"""Telling the user's code from that of libraries, and finding its file and line."""

from __future__ import annotations

import functools
import os
import sys
import types
from typing import Any

# Any other package counts as the user's, wherever it is installed.
_LIBRARIES = frozenset(
    {"numpy", "scipy", "pandas", "sympy", "mpmath", "xarray", "dask", "distributed", "matplotlib"}
    | {"numba", "llvmlite", "jax", "jaxlib", "torch", "tensorflow", "sklearn", "statsmodels"}
    | {"attr", "attrs", "pydantic", "typing_extensions", "tqdm", "networkx", "pint", "astropy"}
)
_OWN_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep
_STANDARD_FOLDER = os.path.dirname(os.__file__) + os.sep
_HEAP_TYPE, _IMMUTABLE_TYPE = 1 << 9, 1 << 8
USER, LIBRARY, OWN = "user", "library", "own"


@functools.lru_cache(maxsize=1024)
def origin_of_file(filename: str) -> str:
    if filename.startswith(_OWN_FOLDER):
        return OWN
    if filename.startswith("<frozen "):
        return LIBRARY
    if filename.startswith(_STANDARD_FOLDER) and "-packages" not in filename:
        return LIBRARY
    for name in _LIBRARIES.intersection(filename.removesuffix(".py").split(os.sep)):
        home = getattr(sys.modules.get(name), "__file__", None)
        if home and filename.startswith(home.removesuffix("__init__.py")):
            return LIBRARY
    return USER


@functools.lru_cache(maxsize=1024)
def origin_of_module(name: str) -> str:
    package = name.partition(".")[0]
    if package == "sdejump":
        return OWN
    if package in _LIBRARIES:
        return LIBRARY
    if package not in sys.stdlib_module_names:
        return USER
    # A module of the user's may share its name with a standard one.
    filename = getattr(sys.modules.get(package), "__file__", None)
    return origin_of_file(filename) if filename and filename.endswith(".py") else LIBRARY


def origin_of_class(cls: type) -> str:
    if not cls.__flags__ & _HEAP_TYPE or cls.__flags__ & _IMMUTABLE_TYPE:
        return LIBRARY
    module = str(cls.__module__)
    # These are the modules that classes made by `exec` or by a factory claim.
    if module in ("builtins", "types", "abc") and not hasattr(sys.modules[module], cls.__name__):
        return USER
    return origin_of_module(module)


def is_users(function: Any) -> bool:
    """Whether this is a Python function that the user wrote."""
    return (
        type(function) is types.FunctionType
        and origin_of_file(function.__code__.co_filename) == USER
    )


def place_of_error(error: BaseException) -> str:
    """The user's ``file:line`` nearest to where `error` was raised, or an empty string."""
    places = []
    entry = error.__traceback__
    while entry:
        filename = entry.tb_frame.f_code.co_filename
        if origin_of_file(filename) == USER:
            places.append(f"{filename}:{entry.tb_lineno}")
        entry = entry.tb_next
    written = [place for place in places if not place.startswith(("<lambdify", "<attrs"))]
    return (written or places or [""])[-1]


def place_of_definition(target: Any) -> str:
    """The ``file:line`` at which a callable, or the class of an object, was written."""
    for _ in range(16):
        if is_users(target):
            break
        inner = (getattr(target, n, None) for n in ("__func__", "func", "pyfunc", "__wrapped__"))
        found = next(filter(callable, inner), None)
        if found is None:
            members = [m for cls in type(target).__mro__ for m in vars(cls).items()]
            members.sort(key=lambda member: (member[0] != "__call__", member[0].startswith("_")))
            found = next((value for _, value in members if is_users(value)), None)
        if found is None:
            break
        target = found
    code = getattr(target, "__code__", None)
    return f"{code.co_filename}:{code.co_firstlineno}" if code else repr(target)[:80]
