"""Iterated integrals, against the faster of sdeint's two methods at the same error bound."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

import sdejump as sj

from ..contenders import Apart, Contender, Known, Settings, Task, race
from ..known import squared_areas
from ..rows import Row, compare, faster

_H = 2.0**-8
_TOL = _H**1.5
_KNOWN = Known(0.25, (_TOL / _H) ** 2)  # a truncated series lacks the variance of its error

# How many matrices we, Ikpw and Iwik draw. Iwik's cost grows as m⁶, which rules it out at m = 50.
_COUNTS = {2: (2**20, 2**17, 2**17), 10: (2**16, 2**14, 2**10), 50: (2**11, 2**10, 0)}


def _ours(m: int, count: int) -> Contender:
    dw = np.random.default_rng(0).normal(0, math.sqrt(_H), (count, m))
    task = Task(
        lambda: sj.iterated_integrals(dw, _H, tol=_TOL, rng=0, progress=False),
        lambda integrals: (squared_areas(integrals, _H), count),
    )
    return Contender("sdejump", task, _KNOWN)


def _sdeint(method: str, bound: sj.LevyArea, m: int, count: int) -> Apart:
    terms = next(p for p in range(1, 10**6) if bound.error(m, _H, p) <= _TOL)
    options = {"method": method, "m": m, "h": _H, "terms": terms}
    name = f"{method}, {terms} terms"
    return Apart(name, "peers.with_sdeint:areas", _KNOWN, count, split=True, **options)


def areas(settings: Settings) -> Iterator[Row]:
    for m, (count, fourier, wiktorsson) in _COUNTS.items():
        ours = _ours(m, settings.size(count))
        peers = [_sdeint("Ikpw", sj.Fourier(), m, settings.size(fourier))]
        if wiktorsson:
            peers.append(_sdeint("Iwik", sj.Wiktorsson(), m, settings.size(wiktorsson)))
        race([ours, *peers], min(settings.repeats, 5))
        peer = min(peers, key=lambda peer: math.inf if peer.failure else peer.best.cost)
        row = compare(f"Lévy areas, m = {m}: sdeint", faster(20), ours, peer, "matrix")
        yield row if row.forced else row._replace(detail=f"{row.detail} ({peer.name})")
