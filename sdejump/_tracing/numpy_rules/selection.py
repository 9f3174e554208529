"""The entries that a traced mask picks, as in ``out[mask] = f(y[mask])``."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from ..branching import raise_where
from ..graph import apply, key_of, select
from ..symbols import entries_of
from ..trace import refuse
from .values import fold, operand, traced_array

_ENTRYWISE = (np.where, np.clip, np.round, np.around, np.sinc, np.nan_to_num, np.copy, np.real)
_ENTRYWISE_LIKE = (np.zeros_like, np.ones_like, np.full_like)
_NEUTRAL = {np.sum: 0.0, np.prod: 1.0, np.any: False, np.all: True, np.count_nonzero: False}


def refuse_mask(*_: Any, **__: Any) -> NoReturn:
    refuse(
        "a mask picks a number of entries that depends on a traced value",
        "Use np.where(mask, a, b), which keeps the shape.",
    )


def _first_picked(a: tuple[Any, Any], b: tuple[Any, Any]) -> tuple[Any, Any]:
    return apply("or", a[0], b[0]), select(a[0], a[1], b[1])


class Selection(np.lib.mixins.NDArrayOperatorsMixin):
    """``values[mask]``, whose length is not known. Operations are applied to all the `values`.

    With `positions`, it stands for ``np.flatnonzero(mask)``, and can be used as an index.
    """

    ndim = 1

    def __init__(self, values: Any, mask: Any, positions: bool = False) -> None:
        self.values, self.mask, self.positions = traced_array(values), mask, positions

    def under(self, mask: Any) -> Any:
        """All the values, provided that `mask` is the one that picked them."""
        ours, theirs = (list(map(key_of, entries_of(m))) for m in (self.mask, mask))
        if ours != theirs:
            refuse_mask()
        return self.values.reshape(mask.shape)

    def _map(self, function: Callable[..., Any], args: Any, kwargs: dict[str, Any]) -> Selection:
        def spread(x: Any) -> Any:
            if type(x) is Selection:
                return x.under(self.mask)
            return x if x is None or not operand(x).ndim else refuse_mask()

        options = {k: v if k == "dtype" else spread(v) for k, v in kwargs.items()}
        return Selection(function(*map(spread, args), **options), self.mask)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        out = options.pop("out", None)
        if method != "__call__" or ufunc.signature or ufunc.nout > 1 or options:
            refuse_mask()
        result = self._map(ufunc, inputs, {})
        if out is None:
            return result
        if type(out[0]) is not Selection:
            refuse_mask()
        out[0].values[...], out[0].positions = result.under(out[0].mask), False
        return out[0]

    def __array_function__(self, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if func in _ENTRYWISE + _ENTRYWISE_LIKE and (func is not np.where or len(args) == 3):
            return self._map(func, args, kwargs)
        if len(args) != 1 or kwargs:
            refuse_mask()
        if func in _NEUTRAL:
            return func(np.where(self.mask, self.values, _NEUTRAL[func]))
        if func is np.size:
            return self.size
        if func is np.mean:
            return self.sum() / self.size
        if func not in (np.max, np.amax, np.min, np.amin):
            refuse_mask()
        empty = ValueError(f"{func.__name__} of an empty array has no value")
        raise_where(~np.any(self.mask), empty)
        worst = -np.inf if func in (np.max, np.amax) else np.inf
        return func(np.where(self.mask, self.values, worst))

    @property
    def size(self) -> Any:
        return np.sum(self.mask)

    def __getitem__(self, index: Any) -> Any:
        """The first or the last of the entries picked."""
        if type(index) is not int or index not in (0, -1):
            refuse_mask()
        raise_where(~np.any(self.mask), IndexError("the mask picks no entry"))
        pairs = list(zip(entries_of(self.mask), entries_of(self.values), strict=True))
        return fold(_first_picked, pairs[::-1] if index else pairs)[1]

    def __getattr__(self, name: str) -> Any:
        if name in ("sum", "prod", "mean", "max", "min", "any", "all", "copy"):
            return lambda *args, **kwargs: getattr(np, name)(self, *args, **kwargs)
        if name.startswith("_"):
            raise AttributeError(name)
        refuse_mask()

    __array__ = __len__ = __iter__ = __bool__ = __float__ = __setitem__ = refuse_mask
