"""Derivatives by differences, for functions that have no graph or too large a one.

Each slope comes from a step ahead and a step back, of unequal lengths. Together they have second
order, and their disagreement gives away a step that is too long, a kink, the edge of a domain, or
a dependence on another entry that was nudged with this one.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..failures import PathFailure, taking_notes
from ..sparsity import MAX_PER_ROW, Index, Indices, Pattern, colours_of, search, union
from ..trace import activate

Point = tuple[Any, Any, Any]
Probe = Callable[[Any], Any]

_FLOOR = 0.01  # the first step does not shrink with an entry below this share of its usual size
_SHRINK, _RUNGS = 256, 3
_FEW = 6  # up to this many columns are nudged one by one


class _Grain(NamedTuple):
    """How to treat a function that is only so accurate. All four are relative."""

    rounding: float
    step: float
    smooth: float  # the two sides of a slope may differ by this share of it,
    faint: float  # or their changes by this share of the result


_FINE = _Grain(1e-15, 2.0**-18, 1e-3, 5e-10)
_COARSE = _Grain(1e-6, 2.0**-10, 1e-2, 3e-6)  # for float32, or the tolerance of an inner solver


def tried(fn: Probe, size: int, x: Any) -> Any:
    """`fn` at a point that the path itself never visits, where failing is no error."""
    try:
        return fn(x)
    except (Exception, PathFailure):
        return np.full(size, np.nan)


class _Plan:
    """Which columns are nudged together, and where each entry's change is then found."""

    def __init__(self, pattern: Pattern, height: int, ratios: Any) -> None:
        width = len(ratios)
        self.pattern, self.complete = pattern, len(pattern.rows) == height * width
        self.colours = np.arange(width) if self.complete else colours_of(pattern, height, width)
        self.count = int(self.colours.max()) + 1
        self.rows, self.columns = Index(pattern.rows, height), Index(pattern.columns, width)
        self.places = Index(
            self.colours[pattern.columns] * height + pattern.rows, self.count * height
        )
        self.has_gaps = len(pattern.rows) < self.count * height
        self.ratios, self.own_ratios = ratios, self.columns.pick(ratios)

    def changes(self, probe: Probe, here: Any, y: Any, there: Any) -> Any:
        """The results' change as each colour in turn moves from `y` to `there`, laid end to end."""
        if self.count == 1:
            return probe(there) - here
        points = (np.where(self.colours == colour, there, y) for colour in range(self.count))
        return np.concatenate([probe(x) - here for x in points])


class _Site(NamedTuple):
    """Where slopes are taken. `step` is the first to try, and `size` how far `y` is from zero."""

    probe: Probe
    here: Any
    y: Any
    size: Any
    step: Any
    grain: _Grain


def _slopes(plan: _Plan, site: _Site) -> tuple[Any, Indices | None]:
    """The entries, and any rows that may depend on more than the plan allows for."""
    probe, here, y, _, step, grain = site
    forward = plan.changes(probe, here, y, y + step)
    backward = plan.changes(probe, here, y, y - plan.ratios * step)
    ahead, behind = plan.places.pick(forward), plan.places.pick(backward)
    gap = behind / plan.own_ratios + ahead
    slopes = (ahead - gap / (1 + plan.own_ratios)) / plan.columns.pick(step)
    gap = np.abs(gap)
    smooth = gap <= grain.smooth * np.abs(ahead)
    doubts = []
    if not (smooth.all() and np.isfinite(slopes).all()):
        level = plan.rows.pick(np.abs(here))
        rough = ~((smooth | (gap <= grain.faint * level)) & np.isfinite(slopes))
        if rough.any():
            slopes, rough = _refined(plan, site, rough, ahead, behind)
            doubts.append(plan.pattern.rows[rough])
    for change, expected in ((forward, ahead), (backward, behind)) if plan.has_gaps else ():
        if np.count_nonzero(change != 0) > np.count_nonzero(expected != 0):
            change[plan.places.places] = 0
            doubts.append(np.flatnonzero(change) % len(here))
    return slopes, np.unique(np.concatenate(doubts)) if doubts else None


def _refined(plan: _Plan, site: _Site, rough: Any, ahead: Any, behind: Any) -> tuple[Any, Any]:
    """Try ever shorter steps for the rough entries, and keep the slopes with the least error."""
    probe, here, y, size, step, grain = site
    pick, level = plan.columns.pick, plan.rows.pick(np.abs(here))
    faint, blur = grain.faint * level / pick(step), grain.rounding * level
    best, _, least = _joined(ahead, behind, pick(step), pick(plan.ratios * step), blur)
    sloping, first = np.sign(ahead) * np.sign(behind) < 0, (ahead, behind)
    sides = (ahead / pick(step), -behind / pick(plan.ratios * step))
    for _ in range(_RUNGS):
        shorter = np.where(
            size > 0, np.minimum(step / _SHRINK, grain.step * size), step / _SHRINK**2
        )
        step = np.where(plan.columns.sum(1.0 * rough) > 0, np.maximum(shorter, 1e-14 * size), step)
        up, down = y + step, y - plan.ratios * step
        ahead, behind = (plan.places.pick(plan.changes(probe, here, y, x)) for x in (up, down))
        slopes, gap, error = _joined(ahead, behind, pick(up - y), pick(y - down), blur)
        # A slope that vanishes on a closer look has only sunk below the function's own rounding.
        error = np.where(sloping & (ahead == 0) & (behind == 0), np.inf, error)
        better = rough & ((error < least) | (np.isnan(best) & np.isfinite(slopes)))
        best, least = np.where(better, slopes, best), np.where(better, error, least)
        settled = better & (gap <= grain.smooth * np.abs(slopes) + faint) & (error < np.inf)
        rough = rough & ~settled
        if not rough.any():
            return best, rough
    # A change that does not shrink with the step is a jump. Only the other side has a slope.
    right, left = (
        rough & (np.abs(last) > np.abs(change) / 2)
        for last, change in zip((ahead, behind), first, strict=True)
    )
    other = np.where(right & left, 0.0, np.where(right, sides[1], sides[0]))
    return np.where(right | left, np.where(np.isfinite(other), other, 0.0), best), rough


def _joined(ahead: Any, behind: Any, up: Any, down: Any, blur: Any) -> tuple[Any, Any, Any]:
    """The slope, the gap between its two sides, and its error. One side will do at an edge."""
    right, left = ahead / up, -behind / down
    gap = np.abs(right - left)
    both = np.isfinite(gap)
    one_sided = np.where(np.isfinite(right), right, left)
    slopes = np.where(both, right + (left - right) * (up / (up + down)), one_sided)
    return slopes, gap, np.where(both, gap + blur / up, np.inf)


@functools.lru_cache(maxsize=16)
def _one_column(height: int) -> _Plan:
    return _Plan(Pattern.full(height, 1), height, np.array([1.5]))


def difference(
    fn: Probe, x: Any, v: Any, typical: Any, here: Any = None, grain: _Grain = _FINE
) -> Any:
    """The derivative along `v`. `typical` is the usual size of `x`, and `here` is ``fn(x)``."""
    here = fn(x) if here is None else here
    with taking_notes(), np.errstate(all="ignore"):
        reach = np.max(np.abs(v) / np.maximum(np.abs(x), _FLOOR * typical), initial=0.0)
        if not 0 < reach < np.inf:
            return np.full(np.shape(here), 0.0 * reach)
        nearness = np.max(np.abs(v / x), initial=0.0, where=np.not_equal(x, 0))

        def probe(s: Any) -> Any:
            return np.ravel(tried(fn, np.size(here), x + s[0] * v))

        size = np.array([1 / nearness if nearness else 0.0])
        step = np.array([grain.step / reach])
        site = _Site(probe, np.ravel(here), np.zeros(1), size, step, grain)
        return _slopes(_one_column(np.size(here)), site)[0].reshape(np.shape(here))


class Differences:
    """The Jacobian of ``fn(t, y, row)``, in a number of calls set by its fullest row.

    The pattern is found at `points`, checked at every use, and grows if it proves too small.
    """

    def __init__(self, fn: Callable[..., Any], height: int, points: Sequence[Point]) -> None:
        self._fn, self._height, self._width = fn, height, len(points[0][1])
        self._ratios = np.random.default_rng(0).uniform(1.3, 2.3, self._width)
        self._plan: _Plan | None = None
        self._grain = _FINE
        with activate(None), taking_notes(), np.errstate(all="ignore"):
            # Where the start is zero, the results hint at the units.
            start, here = np.abs(points[0][1]), tried(lambda p: fn(*p), height, points[0])
            extent = np.max(np.abs(here), initial=0.0, where=np.isfinite(here)) or 1.0
            self._floor = _FLOOR * np.where(start == 0, min(extent, 1.0), start)
            self._erratic = self._find_erratic(points)
            if any(map(self._is_coarse, points)):
                self._grain = _COARSE
            self._raise_floor(points[0], max(extent, 1.0))
            self._plan = self._first_plan(points)

    def _find_erratic(self, points: Sequence[Point]) -> Any:
        """The results that differ from call to call. They have no slope, and count as flat."""
        erratic = np.zeros(self._height, bool)
        for t, y, row in points[:2]:
            once, again = (tried(lambda p: self._fn(*p), self._height, (t, y, row)) for _ in "12")
            erratic |= np.abs(once - again) > 1e-9 * np.abs(once)
        return erratic if erratic.any() else None

    def _site(self, point: Point, here: Any = None) -> _Site:
        t, y, row = point
        probe: Probe = functools.partial(tried, lambda x: self._fn(t, x, row), self._height)
        if self._erratic is not None:
            raw, here = probe, None

            def probe(x: Any) -> Any:
                return np.where(self._erratic, 0.0, raw(x))

        size = np.abs(y)
        step = np.maximum(size, self._floor)
        step *= self._grain.step
        return _Site(probe, probe(y) if here is None else here, y, size, step, self._grain)

    def _is_coarse(self, point: Point) -> bool:
        """Whether some result follows a long step in a straight line, but not a tiny one."""
        probe, here, y, _, step, _ = self._site(point)
        long = self._ratios * step * (_COARSE.step / _FINE.step)
        ahead, behind, near = ((probe(y + k * long) - here) / k for k in (1, -1.5, 1e-6))
        straight = np.abs(ahead - behind) < 0.05 * np.abs(ahead)
        clear = np.abs(ahead) > _COARSE.faint * np.abs(here)
        return bool((straight & clear & (np.abs(near - ahead) > np.abs(ahead) / 2)).any())

    def _raise_floor(self, point: Point, extent: float) -> None:
        """A start at or near zero says little of the units: lengthen steps that rounding hides."""
        probe, here, y, size, step, grain = self._site(point)
        # Much farther out, a function may warn or never return.
        limit = grain.step * np.where(size == 0, 1e3 * extent, np.maximum(size, 1.0))
        least = 2 * grain.faint * np.abs(here)
        one_by_one = self._width <= _FEW
        for chosen in np.eye(self._width) if one_by_one else [np.ones(self._width)]:
            last, hidden = step, np.abs(probe(y + chosen * step) - here) < least
            while hidden.any() and (chosen * (last < limit)).any():
                last = np.minimum(1e3 * last, limit)
                whole, half = (probe(y + chosen * last * share) - here for share in (1, 0.5))
                shown = hidden & ~(np.abs(whole) < least)
                if (shown & (np.abs(whole - 2 * half) < grain.smooth * np.abs(whole))).any():
                    self._floor = np.where(chosen, last / grain.step, self._floor)
                hidden &= ~shown

    def _first_plan(self, points: Sequence[Point]) -> _Plan | None:
        if self._width <= _FEW:
            return self._complete
        nothing = np.zeros(0, np.intp)
        plan: _Plan | None = _Plan(Pattern(nothing, nothing), self._height, self._ratios)
        for point in reversed(points):  # the start is the likeliest to be special
            if plan and np.isfinite((site := self._site(point)).here).all():
                plan = self._settled(plan, site)[0]
        return plan

    @functools.cached_property
    def _complete(self) -> _Plan:
        return _Plan(Pattern.full(self._height, self._width), self._height, self._ratios)

    def _settled(self, plan: _Plan, site: _Site) -> tuple[_Plan | None, Any]:
        """A plan that holds here, with its entries; or `None` if the Jacobian is dense."""
        if not len(plan.pattern.rows):
            there = site.probe(site.y + self._ratios * site.step)
            if (there == site.here).all():
                return plan, np.zeros(0)
        slopes, doubted = _slopes(plan, site)
        if doubted is None or not len(doubted) or plan.complete:
            return plan, slopes
        found = self._search(plan.pattern, doubted, site)
        if found is None:
            return None, None
        pattern = union([plan.pattern, found], self._width)[0]
        if len(pattern.rows) == len(plan.pattern.rows):
            return plan, slopes
        if np.bincount(pattern.rows).max() > 2 * MAX_PER_ROW:
            return None, None
        plan = _Plan(pattern, self._height, self._ratios)
        return plan, _slopes(plan, site)[0]

    def _search(self, known: Pattern, doubted: Indices, site: _Site) -> Pattern | None:
        """All that the `doubted` rows depend on here. Mostly they just have a kink."""
        probe, here, y, _, step, _ = site
        sides, sound = (y + step, y - self._ratios * step), np.isfinite(here)

        def moves(columns: Indices) -> Any:
            results = []
            for side in sides:
                x = y.copy()
                x[columns] = side[columns]
                results.append(probe(x))
            moved = np.fmax(np.abs(results[0] - here), np.abs(results[1] - here)) != 0
            return moved & sound

        expected = np.zeros(self._width, bool)
        expected[known.columns[np.isin(known.rows, doubted)]] = True
        if moves(np.flatnonzero(~expected))[doubted].any():
            return search(moves, np.arange(self._height), np.arange(self._width))
        return search(moves, doubted, np.flatnonzero(expected))

    def sparse(self, point: Point, here: Any = None) -> tuple[Pattern, Any] | None:
        """The pattern and the entries, or `None` if the Jacobian is dense. `here` is the value."""
        if self._plan is None:
            return None
        with taking_notes():
            plan, slopes = self._settled(self._plan, self._site(point, here))
        if plan is None:
            return None
        self._plan = plan
        return plan.pattern, slopes

    def dense(self, point: Point) -> tuple[Pattern, Any]:
        """Every entry, at two calls for each column."""
        with taking_notes():
            return self._complete.pattern, _slopes(self._complete, self._site(point))[0]

    def along(self, point: Point, v: Any, here: Any) -> Any:
        site = self._site(point, here)
        return difference(site.probe, site.y, v, self._floor / _FLOOR, site.here, site.grain)

    def operator(self, point: Point) -> tuple[Probe, Any]:
        """Products with the Jacobian, at one call and about seven digits each; and y's scale."""
        with taking_notes():
            probe, here, y, _, step, grain = self._site(point)

        def product(v: Any) -> Any:
            reach = 16 * np.max(np.abs(v) / step)
            if not reach > 0:
                return np.zeros(self._height)
            with taking_notes():
                slopes = (probe(y + v / reach) - here) * reach
                if not (finite := np.isfinite(slopes)).all():
                    slopes = np.where(finite, slopes, (here - probe(y - v / reach)) * reach)
            return slopes

        return product, step / grain.step


def spectral_radius(product: Probe, scale: Any) -> Any:
    """An estimate, by the power method, for a linear map on vectors of this scale."""
    v, growths = scale * _random_vector(len(scale)), []
    for _ in range(8):
        v = product(v)
        growths.append(np.max(np.abs(v) / scale))
        if not 0 < growths[-1] < np.inf:
            return growths[-1]
        v = v / growths[-1]
    return np.prod(np.power(growths[-4:], 0.25))


@functools.lru_cache(maxsize=2)
def _random_vector(size: int) -> Any:
    return np.random.default_rng(0).uniform(-0.5, 1.0, size)
