"""The diffusion terms as one sparse d × m matrix, with its derivatives and its structure."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._tracing.identities import PRIME, Residues
from .._tracing.jacobians import Indices, Jacobian
from .._tracing.scalars import strong_mul, sum_by
from .._tracing.symbols import Sym
from .diffusion import DiffusionTerm, symmetric_root
from .setting import Setting, as_flat

_NAME = "The diffusion g"
_NO_INDICES = np.zeros(0, np.intp)


def find(keys: Indices, wanted: Indices) -> tuple[Indices, Indices]:
    """Which of `wanted` occur among the distinct `keys`, and where."""
    if not len(keys):
        return _NO_INDICES, _NO_INDICES
    order = np.argsort(keys)
    places = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
    found = np.flatnonzero(keys[places] == wanted)
    return found, places[found]


class _Block:
    """One term's columns: the places of its entries, and their values."""

    def __init__(self, term: DiffusionTerm, setting: Setting) -> None:
        d, shape = setting.size, setting.shape
        found = setting.result_shape(_NAME, term.g)
        self.diagonal = found in ((), shape)
        if not self.diagonal and found[:-1] != shape:
            raise ValueError(
                f"{_NAME} returned shape {found}, but y has shape {shape}. Return a scalar or "
                f"{shape} for a Brownian motion in each entry, or {(*shape, 'm')} for m shared ones."
            )
        self.m = d if self.diagonal else found[-1]
        wanted = shape if self.diagonal else found
        self.function = setting.bind_state_function(
            term.g, lambda value: as_flat(_NAME, value, wanted, f"shape {wanted} every time")
        )
        places = np.arange(math.prod(wanted))
        self.root = None
        if term.correlation is not None:
            if len(term.correlation) != self.m:
                raise ValueError(
                    f"correlation has shape {term.correlation.shape}, but g has {self.m} Brownian "
                    f"motions. Pass a {self.m} × {self.m} matrix."
                )
            self.root, places = symmetric_root(term.correlation), np.arange(d * self.m)
        self._kept: Any = slice(None)
        if self.root is None and self.function.graph:
            kept = [type(x) is Sym or x != 0 for x in self.function.graph.outputs]
            if not all(kept):
                places = self._kept = np.flatnonzero(kept)
        one_each = self.diagonal and self.root is None
        self.rows, self.columns = (
            (places, places) if one_each else np.divmod(places, max(self.m, 1))
        )

    def __call__(self, t: Any, y: Any, row: Any) -> Any:
        values = self.function(t, y, row)
        if self.root is None:
            return values[self._kept]
        if self.diagonal:
            return (values[:, None] * self.root).ravel()
        return (values.reshape(-1, self.m) @ self.root).ravel()


class _Slopes:
    """The nonzero derivatives ∂g[r, i]/∂y[k], as arrays with an item for each.

    Those along an entry `k` that has no noise play no part in Milstein's sum, and are left out.
    """

    def __init__(self, matrix: NoiseMatrix) -> None:
        entries, k = matrix.jacobian.pattern
        noisy = np.zeros(matrix.d, bool)
        noisy[matrix.rows] = True
        self.kept = np.flatnonzero(noisy[k])
        entries, self.k = entries[self.kept], k[self.kept]
        self.r, self.i = matrix.rows[entries], matrix.columns[entries]
        # Those for which g[k, i] is not zero, and the places of these entries.
        self.paired, self.partner = find(
            matrix.rows * matrix.m + matrix.columns, self.k * matrix.m + self.i
        )


class NoiseMatrix:
    """g, by its entries at `rows` and `columns`. Every method takes ``(t, y, row)``."""

    def __init__(self, terms: Sequence[DiffusionTerm], setting: Setting) -> None:
        self._blocks = blocks = [_Block(term, setting) for term in terms]
        starts = np.cumsum([0, *(block.m for block in blocks)])
        self.d, self.m = setting.size, int(starts[-1])
        self.rows = np.concatenate([_NO_INDICES, *(block.rows for block in blocks)])
        self.columns = np.concatenate(
            [_NO_INDICES, *(b.columns + start for b, start in zip(blocks, starts, strict=False))]
        )
        self._stratonovich = np.repeat(
            np.array([term.calculus == "stratonovich" for term in terms], bool), np.diff(starts)
        )
        self.has_stratonovich = bool(self._stratonovich.any())
        self.jacobian = Jacobian(self.values, len(self.rows), setting.points[0])

    def values(self, t: Any, y: Any, row: Any) -> Any:
        parts = [block(t, y, row) for block in self._blocks] or [np.zeros(0)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def dense(self, values: Any) -> Any:
        places = self.rows * self.m + self.columns
        return sum_by(places, values, self.d * self.m).reshape(self.d, self.m)

    def times(self, values: Any, dw: Any) -> Any:
        return sum_by(self.rows, values * dw[self.columns], self.d)

    @functools.cached_property
    def _slopes(self) -> _Slopes:
        return _Slopes(self)

    def _along(self, directions: Any, point: tuple[Any, ...], which: Any = slice(None)) -> Any:
        """The sum over i and k of ∂g[:, i]/∂y[k] times a direction for each (k, i)."""
        slopes = self.jacobian(*point)[self._slopes.kept[which]]
        return sum_by(self._slopes.r[which], strong_mul(directions, slopes), self.d)

    def ito_correction(self, t: Any, y: Any, row: Any) -> Any:
        """Half the sum of Dg_i g_i over the Stratonovich columns."""
        slopes = self._slopes
        chosen = self._stratonovich[slopes.i[slopes.paired]]
        directions = self.values(t, y, row)[slopes.partner[chosen]] / 2
        return self._along(directions, (t, y, row), slopes.paired[chosen])

    def milstein_term(self, t: Any, y: Any, row: Any, noise: Any) -> Any:
        """The sum over i of Dg_i v_i, where v_i is the sum over j of g_j I_{j,i}."""
        slopes = self._slopes
        if not len(slopes.k):
            return np.zeros(self.d)
        g = self.values(t, y, row)
        if "commutative" in self.structure:
            # Only the symmetric part of I counts, (dw_j dw_i - h [i = j])/2: no m × m work.
            own = sum_by(slopes.paired, g[slopes.partner], len(slopes.k))
            directions = (
                self.times(g, noise.dw)[slopes.k] * noise.dw[slopes.i] - noise.h * own
            ) / 2
        else:
            group, entry, column, which = self._products
            products = g[entry] * noise.iterated[self.columns[entry], column]
            directions = sum_by(group, products, int(which.max()) + 1)[which]
        return self._along(directions, (t, y, row))

    @functools.cached_property
    def _products(self) -> tuple[Indices, ...]:
        """For each distinct (k, i) among the slopes, the entries of g's row k."""
        pairs, which = np.unique(self._slopes.k * self.m + self._slopes.i, return_inverse=True)
        k, i = np.divmod(pairs, self.m)
        order = np.argsort(self.rows, kind="stable")
        bounds = np.searchsorted(self.rows[order], np.arange(self.d + 1))
        entries = [order[bounds[row] : bounds[row + 1]] for row in k]
        group = np.repeat(np.arange(len(pairs)), [len(e) for e in entries])
        return group, np.concatenate(entries), i[group], which

    @functools.cached_property
    def structure(self) -> frozenset[str]:
        """Every noise type that is known to hold."""
        entries, k = self.jacobian.pattern
        diagonal = all(np.bincount(x).max(initial=0) <= 1 for x in (self.rows, self.columns))
        holds = {
            "additive": not len(k),
            "scalar": self.m <= 1,
            "decoupled": bool(diagonal and (self.rows[entries] == k).all()),
        }
        holds["commutative"] = any(holds.values()) or self._commutes()
        return frozenset({"general", *(name for name, true in holds.items() if true)})

    def _commutes(self) -> bool:
        """Whether D(g u)(g w) = D(g w)(g u), for random u and w in a finite field."""
        if not (graphs := self.jacobian.graphs):
            return False
        point, slopes = Residues(), self._slopes
        g, derivatives = (point.of(graph) for graph in graphs)
        u, w = ([point.unknown((name, i)) for i in range(self.m)] for name in "uw")
        gu, gw, bracket = [0] * self.d, [0] * self.d, [0] * self.d
        for value, r, i in zip(g, self.rows, self.columns, strict=True):
            gu[r] += value * u[i]
            gw[r] += value * w[i]
        for place, r, i, k in zip(slopes.kept, slopes.r, slopes.i, slopes.k, strict=True):
            bracket[r] += derivatives[place] * (u[i] * gw[k] - w[i] * gu[k])
        return not any(value % PRIME for value in bracket)
