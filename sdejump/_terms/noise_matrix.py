"""The diffusion terms as one sparse d × m matrix, with its derivatives and its structure."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Sequence, Set
from typing import Any

import numpy as np

from .._tracing.calculus.differences import Point, spectral_radius
from .._tracing.calculus.jacobians import Jacobian, JacobianSum
from .._tracing.failures import PathFailure, fail, taking_notes
from .._tracing.scalars import sum_by
from .._tracing.sparsity import Index, Indices, Pattern, PerPattern
from .._tracing.symbols import Sym
from .._tracing.trace import activate
from .diffusion import DiffusionTerm, symmetric_root
from .noise_slopes import Layout, Slopes
from .setting import Setting, as_flat
from .visits import Visits

MAX_WITH_AREAS = 10_000  # Brownian motions; each matrix of their areas then takes 800 MB
_NAME = "The diffusion g"
_NO_INDICES = np.zeros(0, np.intp)
_TOO_MANY_AREAS = (
    f"the noise does not commute, and over {MAX_WITH_AREAS:,} Brownian motions have too many Lévy "
    "areas to draw. Use sj.Euler() as the map, which has strong order 1/2"
)


class _Block:
    """One term's columns: the places of its entries, and their values."""

    def __init__(self, term: DiffusionTerm, setting: Setting) -> None:
        d, shape = setting.size, setting.shape
        found = setting.result_shape(_NAME, term.g)
        self.diagonal = found in ((), shape)
        if not self.diagonal and found[:-1] != shape:
            shared = ", ".join([*map(str, shape), "m"]) if shape else "m,"
            raise ValueError(
                f"{_NAME} returned shape {found}, but y has shape {shape}. Return a scalar or "
                f"{shape} for a Brownian motion in each entry, or ({shared}) for m shared."
            )
        self.m = d if self.diagonal else found[-1]
        wanted = shape if self.diagonal else found
        what = f"shape {wanted} every time"
        self.function = setting.bind_state_function(
            term.g, lambda value: as_flat(_NAME, value, wanted, what)
        )
        places: Any = np.arange(math.prod(wanted))
        self.root = None
        if term.correlation is not None:
            if len(term.correlation) != self.m:
                raise ValueError(
                    f"correlation has shape {term.correlation.shape}, but g has {self.m} Brownian "
                    f"motions. Pass a {self.m} × {self.m} matrix."
                )
            self.root, places = symmetric_root(term.correlation), np.arange(d * self.m)
        self._kept: Indices | None = None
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
            return values if self._kept is None else values[self._kept]
        if self.diagonal:
            return (values[:, None] * self.root).ravel()
        return (values.reshape(-1, self.m) @ self.root).ravel()


class NoiseMatrix:
    """g, by its entries at `rows` and `columns`. Every method takes ``(t, y, row)``.

    Attributes
    ----------
    promises
        The sets of noise types of which a map needs one, where probes alone vouch for it.
    """

    def __init__(self, terms: Sequence[DiffusionTerm], setting: Setting) -> None:
        self._blocks = blocks = [_Block(term, setting) for term in terms]
        starts = np.cumsum([0, *(block.m for block in blocks)])
        self.d, self.m = d, m = setting.size, int(starts[-1])
        self.rows: Indices = np.concatenate([_NO_INDICES, *(block.rows for block in blocks)])
        self.columns: Indices = np.concatenate(
            [_NO_INDICES, *(b.columns + start for b, start in zip(blocks, starts, strict=False))]
        )
        self._layout = Layout(Index(self.rows, d), Index(self.columns, m), d, m)
        self._stratonovich = np.repeat(
            np.array([term.calculus == "stratonovich" for term in terms], bool), np.diff(starts)
        )
        self.has_stratonovich = bool(self._stratonovich.any())
        self.graphs = [block.function.graph for block in blocks]
        self._points = setting.points
        firsts = np.cumsum([0, *(len(block.rows) for block in blocks)])
        parts = [
            (Jacobian(block, len(block.rows), *self._points), first)
            for block, first in zip(blocks, firsts, strict=False)
        ]
        whole = Jacobian(self._values, len(self.rows), *self._points)
        apart = len(parts) > 1 and not all(self.graphs)
        self.jacobian = JacobianSum(whole, parts if apart else [], d)
        self._visits = Visits(self._values, self.jacobian)
        self._slopes = PerPattern(functools.partial(Slopes, self._layout))
        self.promises: set[frozenset[str]] = set()

    def _values(self, t: Any, y: Any, row: Any) -> Any:
        parts = [block(t, y, row) for block in self._blocks] or [np.zeros(0)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def values(self, t: Any, y: Any, row: Any) -> Any:
        """The entries, which must not be changed."""
        return self._visits.value(t, y, row)

    def with_slopes(self, point: Point) -> tuple[Any, tuple[Pattern, Any] | None]:
        """The entries and their Jacobian, or `None` in place of one that is too full to store."""
        return self._visits.with_slopes(*point)

    def dense(self, values: Any) -> Any:
        places = self.rows * self.m + self.columns
        return sum_by(places, values, self.d * self.m).reshape(self.d, self.m)

    def times(self, values: Any, dw: Any) -> Any:
        return self._layout.times(values, dw)

    def ito_correction(self, t: Any, y: Any, row: Any) -> Any:
        """Half the sum of Dg_i g_i over the Stratonovich columns."""
        g, sparse = self.with_slopes((t, y, row))
        if sparse is None:
            halves = ((i, (np.arange(self.m) == i) / 2) for i in np.flatnonzero(self._stratonovich))
            return self._column_by_column((t, y, row), g, halves)
        return self._slopes(sparse[0]).ito_correction(g, sparse[1], self._stratonovich)

    def milstein_term(self, t: Any, y: Any, row: Any, noise: Any) -> Any:
        """The sum over i and j of Dg_i g_j I_{j,i}."""
        graphs = self.jacobian.whole.graphs
        if graphs and not graphs[1].outputs:
            return np.zeros(self.d)
        g, sparse = self.with_slopes((t, y, row))
        if sparse is None:
            fail(self.m > MAX_WITH_AREAS, _TOO_MANY_AREAS)
            return self._column_by_column((t, y, row), g, enumerate(noise.iterated.T))
        slopes, jacobian = self._slopes(sparse[0]), sparse[1]
        if not slopes.count:
            return np.zeros(self.d)
        # With no graph to prove it, it is enough that the noise commutes at this point.
        if slopes.plain_kinds or (
            "commutative" in self.structure if graphs else slopes.commute_at(g, jacobian)
        ):
            return slopes.symmetric_term(g, jacobian, noise)
        if self.m > MAX_WITH_AREAS:
            fail(True, _TOO_MANY_AREAS)
        return slopes.general_term(g, jacobian, noise)

    def _column_by_column(self, point: Point, g: Any, mixtures: Any) -> Any:
        """The sum of Dg_i (g w) over pairs (i, w), by a difference for each."""
        along, entries = self.jacobian.whole.differences.along, np.zeros(len(g))
        for i, w in mixtures:
            entries = np.where(self.columns == i, along(point, self.times(g, w), g), entries)
        return self._layout.rows.sum(entries)

    def matrix_free_rate(self, point: Point) -> Any:
        """The squared spectral radius of the sum of ±Dg_i, with fixed random signs."""
        product, scale = self.jacobian.whole.differences.operator(point)
        return spectral_radius(lambda v: self.times(product(v), self._signs), scale) ** 2

    @functools.cached_property
    def _signs(self) -> Any:
        return np.random.default_rng(0).choice([-1.0, 1.0], self.m)

    @functools.cached_property
    def structure(self) -> frozenset[str]:
        """Every noise type that holds: everywhere if g has a graph, or else where it was tried."""
        if graphs := self.jacobian.whole.graphs:
            slopes = self._slopes(self.jacobian.whole.pattern)
            commutes = slopes.plain_kinds or slopes.commute_everywhere(graphs)
            return slopes.plain_kinds | ({"general", "commutative"} if commutes else {"general"})
        kinds = {"additive", "decoupled", "commutative", *(["scalar"] if self.m <= 1 else [])}
        with activate(None), taking_notes(), np.errstate(all="ignore"):
            for point in self._points:
                with contextlib.suppress(Exception, PathFailure):
                    if np.isfinite(self.values(*point)).all():
                        kinds &= self._kinds_at(point)
        return frozenset({"general", *kinds})

    def _kinds_at(self, point: Point) -> set[str]:
        g, sparse = self.with_slopes(point)
        if sparse is None:
            return {"scalar", "commutative"} if self.m <= 1 else set()
        return self._slopes(sparse[0]).kinds_at(g, sparse[1])

    def rely_on(self, allowed: Set[str]) -> bool:
        """Whether the noise has one of these types. If only probes say so, paths will check it."""
        holds = self.structure & allowed
        if holds and not holds & {"general", "scalar"} and not self.jacobian.whole.graphs:
            self.promises.add(frozenset(allowed))
        return bool(holds)

    def check_promises(self, point: Point) -> None:
        if not np.isfinite(self.values(*point)).all():
            return  # the path is about to fail for a plainer reason
        kinds = self._kinds_at(point)
        for allowed in self.promises:
            fail(
                not kinds & allowed,
                f"the map supports only {' or '.join(sorted(allowed))} noise, which g is near the "
                "start but not here. Use sj.Milstein(), which supports any noise",
            )
