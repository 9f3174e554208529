"""Indexing with traced integers and masks."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..branching import raise_where
from ..graph import apply, convert, select
from ..primitives import BITS, BOOL, FLOAT
from ..symbols import HOOKS, Sym, SymArray, as_array, kind_of
from ..trace import refuse
from .scalars import where
from .selection import Selection, refuse_mask
from .tables import MAX_CHAIN, pick, stored
from .ufuncs import store
from .values import (
    UNIFORM,
    VARYING,
    add,
    array_kind,
    cast,
    elementwise,
    fold,
    implements,
    is_whole,
    known,
    multiply,
    objects,
    operand,
    static,
    to_integer,
    traced_array,
    variation,
    wrap,
)

_BASIC = frozenset({int, slice, type(None), type(...)})

# An index that follows from `args` stays a run-time input while it costs at most this many
# choices. Past that it is taken for structure, such as a list of edges, and is built in.
MAX_UNIFORM_CHOICES = 64


def _is_traced(part: Any) -> bool:
    return type(part) is np.ndarray and part.dtype == object


def _parts(array: Any, index: Any) -> list[Any]:
    """The parts of an index: what NumPy takes as it is, or base-class arrays of objects."""
    parts = []
    for part in index if type(index) is tuple else (index,):
        if type(part) is Selection:
            part = part.mask if part.positions else np.asarray(part)
        if type(part) is Sym or isinstance(part, np.ndarray | list | tuple):
            level = variation(part)
            part = static(part) if _is_structure(array, part, level) else operand(part)
        parts.append(part)
    return parts


def _is_structure(array: Any, part: Any, level: int) -> bool:
    if level != UNIFORM:
        return level != VARYING
    part = operand(part)
    if array_kind(part) == BOOL:
        return True
    return bool(part.size * array.size > MAX_UNIFORM_CHOICES and variation(array) == VARYING)


def _spelt_out(parts: list[Any], ndim: int) -> list[tuple[int, Any]]:
    """Each part with the first axis that it indexes."""

    def width(part: Any) -> int:
        if part is None or part is ...:
            return 0
        if type(part) is not slice and array_kind(array := np.asarray(part)) == BOOL:
            return array.ndim
        return 1

    spare, axis, result = ndim - sum(map(width, parts)), 0, []
    if spare < 0:
        raise IndexError(f"too many indices for an array of {ndim} dimensions")
    for part in parts:
        result.append((axis, part))
        axis += spare if part is ... else width(part)
    return result


def _checked(index: Any, axis: int, size: int) -> Any:
    """An index counted from the start. The path fails where NumPy would raise."""
    if kind_of(index) == BITS:
        refuse("a word of random bits was used as an index")
    index = convert(index, FLOAT)
    valid = apply("and", index >= -size, index < size)
    error = IndexError(f"an index is out of bounds for axis {axis} with size {size}")
    raise_where(apply("not", valid), error)
    if not is_whole(index):
        error = IndexError("an index is not an integer")
        raise_where(apply("floor", index) != index, error)
    return select(index < 0, index + size, index)


class _Places:
    """Where each entry of ``array[index]`` lies, for an index with traced integers.

    Attributes
    ----------
    shape
        That of the result.
    axes
        The axes that traced integers index.
    coordinates
        For each entry of the result, in C order, its position along every axis.
    """

    def __init__(self, shape: tuple[int, ...], parts: list[Any]) -> None:
        # NumPy lays the result out, with each traced part replaced by its entries' positions.
        lengths, stand_ins = list(shape), []
        traced: dict[int, list[Any]] = {}
        for axis, part in _spelt_out(parts, len(shape)):
            if _is_traced(part):
                if not shape[axis]:
                    raise IndexError(f"axis {axis} has no entries")
                traced[axis] = [_checked(x, axis, shape[axis]) for x in part.ravel().tolist()]
                lengths[axis], part = part.size, np.arange(part.size).reshape(part.shape)
            stand_ins.append(part)
        columns = []
        for axis, grid in enumerate(np.indices(lengths, sparse=True)):
            picked = np.broadcast_to(grid, lengths)[tuple(stand_ins)]
            column = picked.ravel().tolist()
            columns.append([traced[axis][k] for k in column] if axis in traced else column)
        self.shape, self.axes = picked.shape, list(traced)
        self.coordinates = list(zip(*columns, strict=True))

    def candidates(self, array: Any, place: tuple[Any, ...]) -> tuple[Any, Any]:
        """A view of the entries that `place` may mean, and its flat position among them."""
        view = array[tuple(slice(None) if k in self.axes else x for k, x in enumerate(place))]
        return view, _flat_position([place[k] for k in self.axes], view.shape)


def _flat_position(place: Any, shape: tuple[int, ...]) -> Any:
    return fold(add, [multiply(x, math.prod(shape[k + 1 :])) for k, x in enumerate(place)])


def _gather(array: Any, parts: list[Any]) -> Any:
    places = _Places(array.shape, parts)
    choices = math.prod(array.shape[k] for k in places.axes)
    if choices > MAX_CHAIN and variation(array) != VARYING:
        table, kind = stored(known(array)), array_kind(array)
        entries = [table.at(_flat_position(p, array.shape)) for p in places.coordinates]
        entries = [convert(x, kind) for x in entries]
    else:
        found = (places.candidates(array, place) for place in places.coordinates)
        entries = [pick(view.ravel().tolist(), position) for view, position in found]
    return wrap(objects(entries, places.shape))


def _scatter(array: Any, parts: list[Any], value: Any) -> None:
    places = _Places(array.shape, parts)
    values = np.empty(places.shape, object)
    values[...] = _as_stored(array, value)
    for place, new in zip(places.coordinates, values.ravel().tolist(), strict=True):
        view, position = places.candidates(array, place)
        olds = enumerate(view.ravel().tolist())
        merged = [new if old is None else select(position == k, new, old) for k, old in olds]
        view[...] = objects(merged, view.shape)


def _under_mask(array: Any, parts: list[Any]) -> tuple[Any, Any] | None:
    """If the index has a traced mask: the view that it picks from, and the mask lined up."""
    masks = [part for part in parts if _is_traced(part) and array_kind(part) == BOOL]
    if not masks:
        return None
    mask = masks[0]
    if not all(part is mask or type(part) in _BASIC for part in parts):
        refuse_mask()
    spelt = _spelt_out(parts, array.ndim)
    axis = next(axis for axis, part in spelt if part is mask)
    if array.shape[axis : axis + mask.ndim] != mask.shape:
        raise IndexError(f"a mask of shape {mask.shape} does not fit an array of {array.shape}")
    basic = [x for p in parts for x in ([slice(None)] * mask.ndim if p is mask else [p])]
    index = tuple(basic if any(part is ... for part in parts) else [*basic, ...])
    lined_up = mask.reshape(mask.shape + (1,) * (array.ndim - axis - mask.ndim))
    return array[index], np.broadcast_to(lined_up, array.shape)[index]


def _selected(parts: list[Any], view: Any, mask: Any) -> Any:
    """The mask for a `Selection`, which must be flat: one entry of the mask for each value."""
    if view.shape != next(part for part in parts if _is_traced(part)).shape:
        refuse_mask()
    return as_array(mask.copy())


def getitem(array: Any, index: Any) -> Any:
    """``array[index]``, where the array may be plain and the index traced."""
    if type(index) in _BASIC or (type(index) is tuple and _BASIC.issuperset(map(type, index))):
        return np.ndarray.__getitem__(array, index)
    plain = np.asarray(array)
    parts = _parts(plain, index)
    if not any(map(_is_traced, parts)):
        return np.ndarray.__getitem__(array, tuple(parts))
    plain = operand(array)
    if masked := _under_mask(plain, parts):
        return Selection(masked[0].copy(), _selected(parts, *masked))
    result = _gather(plain, parts)
    if type(result) is SymArray and all(not p.ndim for p in parts if isinstance(p, np.ndarray)):
        result.flags.writeable = False  # NumPy gives a view, so a write would be lost here
    return result


def _as_stored(array: Any, value: Any) -> Any:
    """`value` cast as NumPy would for the dtype that `array` stands for."""
    old = array.flat[0] if array.size else None
    if (
        type(value) is Sym
        and (type(old) is float or type(old) is Sym)
        and value.kind == kind_of(old)
    ):
        return value
    new = operand(value)
    if old is None or BITS in (kind_of(old), array_kind(new)) or new.dtype == np.uint64:
        return new if new.ndim else value
    if _holds_integers(array):
        new = objects(map(to_integer, new.ravel().tolist()), new.shape)
    else:
        new = cast(new, kind_of(old))
    return new if new.ndim else new[()]


def _holds_integers(array: Any) -> bool:
    """Whether some entries are Python's or NumPy's integers, and the others are whole."""
    found = False
    for x in array.flat:
        if isinstance(x, int | np.integer) and type(x) is not bool:
            found = True
        elif type(x) is not Sym or not is_whole(x):
            return False
    return found


def setitem(array: Any, index: Any, value: Any) -> None:
    plain = array.view(np.ndarray)
    parts = [index] if type(index) in _BASIC else _parts(plain, index)
    if not any(map(_is_traced, parts)):
        value = _as_stored(plain, value)
        if isinstance(value, np.ndarray) and not any(part is ... for part in parts):
            parts.append(...)  # or an array would be stored as one entry
        plain[tuple(parts)] = value
    elif masked := _under_mask(plain, parts):
        view, mask = masked
        if type(value) is Selection:
            value = value.under(_selected(parts, view, mask))
        elif operand(value).size != 1:
            refuse_mask()
        view[...] = operand(elementwise(where, mask, _as_stored(plain, value), view))
    else:
        _scatter(plain, parts, value)


def _in_mode(indices: Any, size: int, mode: str) -> Any:
    if array_kind(operand(indices)) == BOOL:
        indices = traced_array(indices, int)
    if mode == "raise":
        return indices
    return np.clip(indices, 0, size - 1) if mode == "clip" else np.remainder(indices, size)


@implements(np.take)
def _take(a: Any, indices: Any, axis: Any = None, *, mode: str = "raise") -> Any:
    a = operand(a)
    if axis is None:
        a, axis = a.ravel(), 0
    before = (slice(None),) * range(a.ndim)[axis]
    return wrap(np.copy(operand(getitem(a, (*before, _in_mode(indices, a.shape[axis], mode))))))


@implements(np.put, always=True)
def _put(a: Any, ind: Any, v: Any, mode: str = "raise") -> None:
    flat, places = traced_array(a).flatten(), operand(ind).ravel()
    flat[_in_mode(wrap(places), flat.size, mode)] = np.resize(operand(v), places.size)
    store(a, flat.reshape(a.shape))


@implements(np.take_along_axis)
def _take_along_axis(arr: Any, indices: Any, axis: Any = -1) -> Any:
    arr = operand(arr)
    if axis is None:
        arr, axis = arr.ravel(), 0
    index = list(np.indices(arr.shape, sparse=True))
    index[axis] = indices
    return wrap(getitem(arr, tuple(index)))


@implements(np.choose)
def _choose(a: Any, choices: Any, *, mode: str = "raise") -> Any:
    options = [traced_array(choice) for choice in choices]
    if any(array_kind(operand(x)) != BOOL for x in options):
        options = [traced_array(x, float) for x in options]

    def one(index: Any, *entries: Any) -> Any:
        invalid = apply("or", index < 0, index >= len(entries))
        raise_where(invalid, ValueError("invalid entry in choice array"))
        return pick(list(entries), index)

    return elementwise(one, _in_mode(a, len(options), mode), *options)


@implements(np.nonzero)
def nonzero(a: Any) -> Any:
    if variation(a) != VARYING:
        return np.nonzero(known(operand(a)))
    mask = traced_array(a, bool).copy()
    if mask.ndim != 1:
        refuse_mask()
    return (Selection(np.arange(mask.size), mask, positions=True),)


@implements(np.extract)
def _extract(condition: Any, arr: Any) -> Any:
    return traced_array(arr).ravel()[traced_array(condition, bool).ravel()]


implements(np.flatnonzero)(lambda a: nonzero(operand(a).ravel())[0])
HOOKS.update(getitem=getitem, setitem=setitem)
