"""Nested containers of numbers and arrays, taken apart and put together again."""

from __future__ import annotations

import copy
import dataclasses
import types
from collections.abc import Callable, Iterable
from typing import Any

import attrs
import numpy as np

from .symbols import NUMBERS, SCALARS, SymArray, entries_of

_LEAVES = (np.ndarray, *NUMBERS)


def map_leaves(
    fn: Callable[[Any], Any], tree: Any, is_leaf: Callable[[Any], bool] = lambda _: False
) -> Any:
    """Apply `fn` inside (named) tuples, lists, dicts, namespaces, dataclasses and attrs classes."""
    if isinstance(tree, _LEAVES) or tree is None or is_leaf(tree):
        return fn(tree)
    kind = type(tree)
    if kind is tuple or kind is list:
        return kind([map_leaves(fn, child, is_leaf) for child in tree])
    if isinstance(tree, tuple) and hasattr(tree, "_fields"):
        return tuple.__new__(kind, [map_leaves(fn, child, is_leaf) for child in tree])
    if isinstance(tree, dict):
        result = copy.copy(tree)
        for key, child in tree.items():
            result[key] = map_leaves(fn, child, is_leaf)
        return result
    if attrs.has(kind):
        names = [field.name for field in attrs.fields(kind)]
    elif dataclasses.is_dataclass(kind):
        names = [field.name for field in dataclasses.fields(kind)]
    elif kind is types.SimpleNamespace:
        names = list(vars(tree))
    else:
        return fn(tree)
    result = copy.copy(tree)  # not through __init__, whose checks expect plain numbers
    for name in names:
        if hasattr(tree, name):
            object.__setattr__(result, name, map_leaves(fn, getattr(tree, name), is_leaf))
    return result


def flatten(tree: Any) -> tuple[list[Any], list[Any]]:
    """The scalars of a tree, and an outline that is equal for trees of one form."""
    scalars: list[Any] = []
    outline: list[Any] = []

    def visit(leaf: Any) -> Any:
        if isinstance(leaf, np.ndarray):
            scalars.extend(entries_of(leaf))
            outline.append(leaf.shape)
        elif isinstance(leaf, NUMBERS):
            scalars.append(leaf)
            outline.append(())
        else:
            outline.append(leaf)
        return leaf

    def walk(children: Any) -> None:
        for child in children:
            if type(child) in SCALARS:
                scalars.append(child)
                outline.append(())
            elif isinstance(child, tuple) and _is_plain(type(child)):
                walk(child)
            else:
                map_leaves(visit, child)

    walk((tree,))
    return scalars, outline


def _is_plain(kind: type) -> bool:
    return kind is tuple or hasattr(kind, "_fields")


def _rebuilt(tree: Any, scalar: Callable[[], Any] | None, other: Callable[[Any], Any]) -> Any:
    """`map_leaves(other, tree)`, but quick on tuples of scalars, of which traces are full."""
    kind = type(tree)
    if kind in SCALARS:
        return scalar() if scalar else tree
    if isinstance(tree, tuple) and _is_plain(kind):
        children = [
            (scalar() if scalar else x) if type(x) in SCALARS else _rebuilt(x, scalar, other)
            for x in tree
        ]
        return tuple.__new__(kind, children)
    return other(tree) if kind is SymArray else map_leaves(other, tree)


def unflatten(like: Any, scalars: Iterable[Any], *, symbolic: bool = True) -> Any:
    """A tree of the form of `like`, filled from `scalars`."""
    source = iter(scalars)

    def fill(leaf: Any) -> Any:
        if not isinstance(leaf, np.ndarray):
            return next(source) if isinstance(leaf, NUMBERS) else leaf
        flat = np.fromiter(source, object if symbolic else np.float64, leaf.size)
        return flat.reshape(leaf.shape).view(SymArray) if symbolic else flat.reshape(leaf.shape)

    return _rebuilt(like, source.__next__, fill)


def _fresh(leaf: Any) -> Any:
    if not isinstance(leaf, np.ndarray):
        return leaf
    plain = np.asarray(leaf)
    return plain.astype(object).view(SymArray) if plain.dtype.kind in "fO" else leaf.copy()


def copy_arrays(tree: Any) -> Any:
    """A tree that traced code may change in place without harm."""
    return _rebuilt(tree, None, _fresh)
