"""Stand-ins for the user's classes and their instances."""

from __future__ import annotations

import abc
import contextlib
import enum
import functools
import operator
import sys
import types
from typing import TYPE_CHECKING, Any

from ..origins import OWN, USER, is_users, origin_of_class
from .ledger import ABSENT, Holder, holder_of
from .rebound_scalars import REAL, real_class, silent

if TYPE_CHECKING:
    from .rebinding import Rebinder

ATOMS = frozenset({float, int, bool, str, bytes, complex, type(None), range, slice, object})
# These run on the real class's terms: they hold no mathematics, and some must not run twice.
_LEFT_ALONE = frozenset(
    {"__repr__", "__str__", "__eq__", "__ne__", "__hash__", "__getstate__", "__setstate__"}
    | {"__getattribute__", "__new__", "__init_subclass__", "__class_getitem__", "__del__"}
    | {"_abc_impl", "_fields", "_field_defaults"}
)


class _Unannounced:
    """Comes first among a stand-in's bases, so that no registry of subclasses hears of it."""

    __slots__ = ()

    def __init_subclass__(cls) -> None:
        pass


def slots_of(cls: type) -> list[Any]:
    return [
        member
        for base in cls.__mro__
        if "__slots__" in vars(base)
        for member in vars(base).values()
        if type(member) is types.MemberDescriptorType
    ]


def _slot(slot: Any, instance: Any) -> Any:
    try:
        return slot.__get__(instance)
    except AttributeError:
        return ABSENT


def _own_dict(instance: Any) -> dict[str, Any]:
    try:
        return object.__getattribute__(instance, "__dict__")  # type: ignore[no-any-return]
    except AttributeError:
        return {}


def fields_of(instance: Any, slots: list[Any]) -> tuple[Any, ...]:
    """The names of an instance's attributes, followed by their values."""
    named = {slot.__name__: _slot(slot, instance) for slot in slots} | _own_dict(instance)
    return (*named, *named.values())


def set_fields(instance: Any, slots: list[Any], fields: Any) -> None:
    half = len(fields) // 2
    named = dict(zip(fields[:half], fields[half:], strict=True))
    for slot in slots:
        value = named.pop(slot.__name__, ABSENT)
        if value is not ABSENT:
            slot.__set__(instance, value)
        elif _slot(slot, instance) is not ABSENT:
            slot.__delete__(instance)
    _own_dict(instance).clear()
    _own_dict(instance).update(named)


def member_stand_in(rebind: Rebinder, name: str, member: Any) -> Any:
    """What a stand-in class has in place of one member of the real class."""
    kind = type(member)
    if kind is types.FunctionType:
        if member.__code__.co_filename.startswith("<attrs generated getattr"):
            return _without_storing(rebind(member))
        wraps_users = is_users(getattr(member, "__wrapped__", None))
        return rebind(member) if is_users(member) or wraps_users else member
    if kind is staticmethod or kind is classmethod:
        return kind(rebind(member.__func__)) if is_users(member.__func__) else member
    if kind is property:
        return property(rebind(member.fget), rebind(member.fset), rebind(member.fdel))
    if kind is functools.partialmethod:
        keywords = {key: rebind(value) for key, value in member.keywords.items()}
        return kind(rebind(member.func), *map(rebind, member.args), **keywords)
    if kind is functools.cached_property:
        return _Uncached(rebind(member.func))
    if name.startswith("__") and name.endswith("__"):
        return member
    if hasattr(kind, "__get__") and not hasattr(member, "cache_info"):
        if callable(member) or origin_of_class(kind) == USER:
            rebind.outside.reach()
        return member
    return rebind(member, f"`{name}`")


def _without_storing(getattr_: Any) -> Any:
    """attrs fills the cached properties of a slotted class here, through a default argument."""
    names = getattr_.__code__.co_varnames[: getattr_.__code__.co_argcount]
    if names[-1] == "_cached_setattr_get":
        getattr_.__defaults__ = (*getattr_.__defaults__[:-1], lambda _: silent)
    return getattr_


class _Uncached:
    """A `cached_property` that stores nothing, so that reading it changes no state."""

    def __init__(self, compute: Any) -> None:
        self._compute = compute

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        return self if instance is None else self._compute(instance)


def class_stand_in(rebind: Rebinder, cls: type) -> type:
    """A subclass whose methods are rebound, and whose instances rebind attributes on reading."""
    inherited: Any = cls.__getattribute__

    def getattribute(self: Any, name: str) -> Any:
        if name == "__dict__":
            _read_all(rebind, self)
        value = inherited(self, name)
        return rebind(value, f"the attribute `{name}`") if id(value) in rebind.unread else value

    members = {"__slots__": (), "__module__": cls.__module__, REAL: cls}
    members |= {"__getattribute__": getattribute, "__qualname__": cls.__qualname__}
    if hasattr(cls, "__del__"):
        members["__del__"] = silent
    # Past any metaclass of the user's, which might register the new class too.
    maker: Any = abc.ABCMeta if isinstance(cls, abc.ABCMeta) else type
    stand_in: type = maker.__new__(type(cls), cls.__name__, (_Unannounced, cls), members)
    rebind.remember(cls, stand_in)
    seen = set(_LEFT_ALONE)
    for base in cls.__mro__[:-1]:
        if origin_of_class(base) == USER:
            for name, member in vars(base).items():
                if name not in seen and type(member) not in ATOMS:
                    replacement = member_stand_in(rebind, name, member)
                    if replacement is not member:
                        type.__setattr__(stand_in, name, replacement)
        seen.update(vars(base))
    rebind.ledger.holders.append(_holder_of_class(stand_in))
    return stand_in


def _holder_of_class(cls: type) -> Holder:
    def read() -> tuple[Any, ...]:
        # `copy` leaves this note on a class.
        named = {name: value for name, value in vars(cls).items() if name != "__slotnames__"}
        return (*named, *named.values())

    def write(content: Any) -> None:
        half = len(content) // 2
        for name in vars(cls).keys() - content[:half]:
            type.__delattr__(cls, name)
        for name, value in zip(content[:half], content[half:], strict=True):
            if vars(cls).get(name, ABSENT) is not value:
                type.__setattr__(cls, name, value)

    return Holder(cls, f"`{cls.__name__}.{{}}`", read, write)


def _read_all(rebind: Rebinder, instance: Any) -> None:
    """Rebind every attribute now, because the code is about to see them all."""
    holder = rebind.attributes.get(id(instance))
    if holder is not None:
        now, holder.initial = (
            tuple(rebind(x) if id(x) in rebind.unread else x for x in content)
            for content in (holder.read(), holder.initial)
        )
        holder.write(now)


def instance_stand_in(rebind: Rebinder, real: Any, label: str) -> Any:
    """A copy of a user's object. It raises `TypeError` if part of the object is written in C."""
    cls = rebind(real_class(type(real)))
    if isinstance(real, tuple):
        copy: Any = tuple.__new__(cls, [rebind(item, label) for item in real])
    else:
        base: Any = next(
            b for b in (dict, list, types.SimpleNamespace, object) if isinstance(real, b)
        )
        copy = base.__new__(cls)
    rebind.remember(real, copy)
    if isinstance(real, dict):
        for key, item in dict.items(real):
            _dict_base(real).__setitem__(copy, key, rebind(item, label))
    elif isinstance(real, list):
        list.extend(copy, [rebind(item, label) for item in real])
    if isinstance(real, dict | list):
        rebind.ledger.holders.append(holder_of(copy, label))
    slots = slots_of(cls)
    fields = fields_of(real, slots)
    set_fields(copy, slots, fields)
    rebind.unread.update({id(x): x for x in fields if type(x) not in ATOMS})
    holder = Holder(
        copy,
        "the attribute `{}`",
        functools.partial(fields_of, copy, slots),
        functools.partial(set_fields, copy, slots),
    )
    rebind.attributes[id(copy)] = holder
    rebind.ledger.holders.append(holder)
    return copy


def _dict_base(real: Any) -> Any:
    return next(
        base
        for base in type(real).__mro__
        if origin_of_class(base) != USER and issubclass(base, dict)
    )


_own_slots: Any = functools.cache(slots_of)


def built_in_stand_in(rebind: Rebinder, value: Any) -> Any:
    """One of this package's objects, or a part of one, copied only if it holds the user's code."""
    cls = type(value)
    if cls in ATOMS or isinstance(value, enum.Enum):
        return value
    if cls in (tuple, list):
        items = [x if type(x) in ATOMS else built_in_stand_in(rebind, x) for x in value]
        return value if all(map(operator.is_, items, value)) else cls(items)
    origin = origin_of_class(cls)
    known = origin == OWN and rebind.knows(value)
    if known or origin == USER or cls in (types.FunctionType, types.MethodType, functools.partial):
        return rebind(value)
    if origin != OWN or isinstance(value, tuple) or cls.__module__.startswith("sdejump._tracing"):
        return value
    rebind.remember(value, value)  # in case it holds itself
    slots = _own_slots(cls)
    fields = fields_of(value, slots)
    rebound_fields = built_in_stand_in(rebind, fields)
    if rebound_fields is fields:
        return value
    twin = object.__new__(cls)
    set_fields(twin, slots, rebound_fields)
    return rebind.remember(value, twin)


class Super:
    """`super`, whose methods are rebound like those found on the instance."""

    def __init__(self, *args: Any) -> None:
        frame = sys._getframe(1)
        if not args:
            args = (frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]])
        namespace: Any = frame.f_globals
        self._found = (namespace.rebind, real_class(args[0]), args[1])

    def __getattribute__(self, name: str) -> Any:
        rebind, after, instance = object.__getattribute__(self, "_found")
        owner = instance if isinstance(instance, type) else type(instance)
        with contextlib.suppress(StopIteration):
            bases = owner.__mro__[owner.__mro__.index(after) + 1 :]
            base = next(base for base in bases if name in vars(base))
            if origin_of_class(base) == USER:
                member = member_stand_in(rebind, name, vars(base)[name])
                bind = getattr(type(member), "__get__", None)
                return (
                    bind(member, None if instance is owner else instance, owner) if bind else member
                )
        return getattr(super(after, instance), name)
