"""The extension point for terms, and their sum."""

from __future__ import annotations

import abc
from collections.abc import Iterable
from typing import final

import attrs

from .. import _checks

_EXAMPLE = "sj.DriftTerm(lambda t, y, args: -y)"


class Term(abc.ABC):
    """A summand of an equation's right-hand side, or a whole model. Terms add with ``+``.

    An implementer must write `parts`, to return the terms that this one is made of. They may be
    composite too, but must end in `DriftTerm`, `DiffusionTerm`, `JumpTerm` or `ReflectionTerm`.

    Examples
    --------
    >>> class OrnsteinUhlenbeck(sj.Term):
    ...     def parts(self):
    ...         return sj.DriftTerm(lambda t, y, args: -y), sj.DiffusionTerm(lambda t, y, args: 1)
    >>> sj.solve(OrnsteinUhlenbeck(), sj.robust_milstein(0.1), 0, 1, 0.0, paths=3).ys.shape
    (3, 1)
    """

    __slots__ = ()

    @abc.abstractmethod
    def parts(self) -> Iterable[Term]:
        """The terms that this one is made of, in order."""

    def __add__(self, other: Term) -> MultiTerm:
        if not isinstance(other, Term):
            return NotImplemented
        sides = [side.terms if isinstance(side, MultiTerm) else (side,) for side in (self, other)]
        return MultiTerm(*sides[0], *sides[1])

    def __radd__(self, other: int) -> Term:
        """Lets `sum` add terms up."""
        return self if type(other) is int and other == 0 else NotImplemented


class BasicTerm(Term):
    """One of the four kinds of term that solvers understand."""

    __slots__ = ()

    def parts(self) -> tuple[Term, ...]:
        return (self,)


@final
@attrs.frozen(init=False, repr=False)
class MultiTerm(Term):
    """The sum of any number of terms, of any kinds and in any order.

    Examples
    --------
    >>> drift, noise = sj.DriftTerm(lambda t, y, args: -y), sj.DiffusionTerm(lambda t, y, args: 1)
    >>> sj.MultiTerm(drift, noise) == drift + noise
    True
    """

    terms: tuple[Term, ...]

    def __init__(self, *terms: Term) -> None:
        for term in terms:
            _checks.instance("Each argument of MultiTerm", term, Term, _EXAMPLE)
        object.__setattr__(self, "terms", terms)

    def __repr__(self) -> str:
        return f"MultiTerm({', '.join(map(repr, self.terms))})"

    def parts(self) -> tuple[Term, ...]:
        return self.terms


def basic_terms(term: Term, name: str = "terms", depth: int = 0) -> list[BasicTerm]:
    """`term` taken apart as far as it goes."""
    _checks.instance(name, term, Term, f"{_EXAMPLE}, or a sum of terms made with +")
    if isinstance(term, BasicTerm):
        return [term]
    owner = f"{type(term).__name__}.parts()"
    if depth > 200:
        raise TypeError(f"{owner} leads back to itself. Return the built-in terms it is made of.")
    parts = term.parts()
    listed = parts if isinstance(parts, Iterable) else [parts]
    return [b for part in listed for b in basic_terms(part, f"Each of {owner}", depth + 1)]
