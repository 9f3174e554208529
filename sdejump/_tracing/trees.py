"""Nested containers of numbers and arrays, taken apart and put together again."""

from __future__ import annotations

import copy
import dataclasses
import operator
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
    return _mapped(fn, tree, is_leaf, {})


def _mapped(fn: Any, tree: Any, is_leaf: Any, above: dict[int, Any]) -> Any:
    """`above` holds the copies of the enclosing containers, to which a part may refer back."""
    if isinstance(tree, _LEAVES) or tree is None or is_leaf(tree):
        return fn(tree)
    if id(tree) in above:
        return above[id(tree)]
    kind = type(tree)
    if isinstance(tree, tuple) and _is_plain(kind):
        return tuple.__new__(kind, [_mapped(fn, child, is_leaf, above) for child in tree])
    put: Any = operator.setitem
    if kind is list or isinstance(tree, dict):
        children = list(enumerate(tree) if kind is list else tree.items())
    elif (names := _field_names(tree)) is not None:
        put, children = (
            object.__setattr__,
            [(n, getattr(tree, n)) for n in names if hasattr(tree, n)],
        )
    else:
        return fn(tree)
    # Not through __init__, whose checks expect plain numbers.
    result = above[id(tree)] = copy.copy(tree)
    for key, child in children:
        put(result, key, _mapped(fn, child, is_leaf, above))
    return above.pop(id(tree))


def _field_names(value: Any) -> list[str] | None:
    kind = type(value)
    if attrs.has(kind):
        return [field.name for field in attrs.fields(kind)]
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    return list(vars(value)) if kind is types.SimpleNamespace else None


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
