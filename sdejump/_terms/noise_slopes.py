"""The nonzero derivatives of the diffusion matrix, and the sums that are made of them."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._tracing.calculus.identities import PRIME, Residues
from .._tracing.function import Function
from .._tracing.scalars import muladd, strong_mul, sum_by
from .._tracing.sparsity import Index, Indices, Pattern, find

_CANCELLED = 1e-6  # differences are a good deal more accurate than this


class Layout(NamedTuple):
    """The places of the entries of a d × m matrix."""

    rows: Index
    columns: Index
    d: int
    m: int

    def times(self, values: Any, dw: Any) -> Any:
        return self.rows.sum(values * self.columns.pick(dw))

    def is_diagonal(self, used: Any = slice(None)) -> bool:
        """Whether no two of these entries share a row or a column."""
        sides = (self.rows.places[used], self.columns.places[used])
        return all(np.bincount(side).max(initial=0) <= 1 for side in sides)


class Slopes:
    """The derivatives ∂g[r, i]/∂y[k] at the places of `pattern`, as arrays with an item for each.

    Those along an entry `k` that has no noise play no part in Milstein's sum, and are left out.
    Methods take the entries of `g` and of its `jacobian`.
    """

    def __init__(self, layout: Layout, pattern: Pattern) -> None:
        self._layout, self._pattern = layout, pattern
        rows, columns, d, m = layout.rows.places, layout.columns.places, layout.d, layout.m
        noisy = np.zeros(d, bool)
        noisy[rows] = True
        self._kept = Index(np.flatnonzero(noisy[pattern.columns]), len(pattern.rows))
        entries, k = map(self._kept.pick, pattern)
        self.count = len(k)
        self._r, self._i, self._k = Index(rows[entries], d), Index(columns[entries], m), Index(k, d)
        # Those for which g[k, i] is not zero, and the places of these entries.
        paired, partner = find(rows * m + columns, k * m + self._i.places)
        self._paired, self._partner = Index(paired, self.count), Index(partner, len(rows))
        # Whether each row k holds only g[k, i], so that the sum has only the I_{i,i}.
        self._no_mixing = len(paired) == self.count and np.bincount(rows).max(initial=0) <= 1

    def _along(self, directions: Any, jacobian: Any) -> Any:
        """The sum over i and k of ∂g[:, i]/∂y[k] times a direction for each (k, i)."""
        slopes = self._kept.pick(jacobian)
        if type(slopes) is type(directions) is np.ndarray:
            total = self._r.sum(directions * slopes)
            if math.isfinite(total[0] if len(total) == 1 else total.sum()):
                return total
        return self._r.sum(strong_mul(directions, slopes))

    def _own(self, g: Any) -> Any:
        return self._paired.sum(self._partner.pick(g))

    def ito_correction(self, g: Any, jacobian: Any, chosen: Any) -> Any:
        """Half the sum of Dg_i g_i over the `chosen` columns."""
        directions, wanted = self._own(g) / 2, self._i.pick(chosen)
        return self._along(
            directions if wanted.all() else np.where(wanted, directions, 0), jacobian
        )

    def symmetric_term(self, g: Any, jacobian: Any, noise: Any) -> Any:
        """Milstein's sum with I_{j,i} = (dw_j dw_i - h [i = j])/2, which needs no m × m work."""
        dw, own = self._i.pick(noise.dw), self._own(g)
        if self._no_mixing:
            return self._along(own * (0.5 * muladd(dw, dw, -noise.h)), jacobian)
        kick = self._k.pick(self._layout.times(g, noise.dw))
        return self._along(muladd(kick, dw, -noise.h * own) * 0.5, jacobian)

    def general_term(self, g: Any, jacobian: Any, noise: Any) -> Any:
        """The sum over i of Dg_i v_i, where v_i is the sum over j of g_j I_{j,i}."""
        group, entry, column, which = self._products
        products = g[entry] * noise.iterated[self._layout.columns.places[entry], column]
        return self._along(sum_by(group, products, int(which.max()) + 1)[which], jacobian)

    @functools.cached_property
    def _products(self) -> tuple[Indices, ...]:
        """For each distinct (k, i) among the slopes, the entries of g's row k."""
        rows, m = self._layout.rows.places, self._layout.m
        pairs, which = np.unique(self._k.places * m + self._i.places, return_inverse=True)
        k, i = np.divmod(pairs, m)
        order, lengths = np.argsort(rows, kind="stable"), np.bincount(rows)
        group = np.repeat(np.arange(len(pairs)), lengths[k])
        offsets = np.cumsum(lengths)[k] - np.cumsum(lengths[k])
        return group, order[np.arange(len(group)) + offsets[group]], i[group], which

    @functools.cached_property
    def plain_kinds(self) -> frozenset[str]:
        """The noise types that follow from the places of the entries alone."""
        return frozenset(self._kinds(slice(None), slice(None)))

    def _kinds(self, used: Any, live: Any) -> Iterator[str]:
        entries, k = self._pattern.rows[live], self._pattern.columns[live]
        if not len(k):
            yield "additive"
        if self._layout.m <= 1:
            yield "scalar"
        if (self._layout.rows.places[entries] == k).all() and self._layout.is_diagonal(used):
            yield "decoupled"

    def kinds_at(self, g: Any, jacobian: Any) -> set[str]:
        """The noise types that hold at one point."""
        used, live = g != 0, jacobian != 0
        used[self._pattern.rows[live]] = True
        kinds = set(self._kinds(used, live))
        return kinds | {"commutative"} if kinds or self.commute_at(g, jacobian) else kinds

    @functools.cached_property
    def _mixtures(self) -> Any:
        return np.random.default_rng(0).standard_normal((2, self._layout.m))

    def commute_at(self, g: Any, jacobian: Any) -> bool:
        """Whether D(g u)(g w) = D(g w)(g u) at one point, for random u and w."""
        (u, w), slopes = self._mixtures, self._kept.pick(jacobian)
        first, second = (
            strong_mul(self._i.pick(a) * self._k.pick(self._layout.times(g, b)), slopes)
            for a, b in ((u, w), (w, u))
        )
        bracket, size = self._r.sum(first - second), self._r.sum(np.abs(first) + np.abs(second))
        return bool((np.abs(bracket) <= _CANCELLED * size).all())

    def commute_everywhere(self, graphs: tuple[Function, Function]) -> bool:
        """The same for the graphs of `g` and of its Jacobian, by a point in a finite field."""
        point, layout = Residues(), self._layout
        g, derivatives = (point.of(graph) for graph in graphs)
        u, w = ([point.unknown((name, i)) for i in range(layout.m)] for name in "uw")
        gu, gw, bracket = [0] * layout.d, [0] * layout.d, [0] * layout.d
        for value, r, i in zip(g, layout.rows.places, layout.columns.places, strict=True):
            gu[r] += value * u[i]
            gw[r] += value * w[i]
        places = (x.places for x in (self._kept, self._r, self._i, self._k))
        for place, r, i, k in zip(*places, strict=True):
            bracket[r] += derivatives[place] * (u[i] * gw[k] - w[i] * gu[k])
        return not any(value % PRIME for value in bracket)
