"""NumPy's array functions on traced values."""

from __future__ import annotations

from typing import Any

import numpy as np

from .graph import select
from .numpy_ufuncs import elementwise
from .symbols import FUNCTIONS, HOOKS, Sym, SymArray, as_array
from .trace import refuse


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = as_array(x)
    if ord is not None:
        refuse("only the Euclidean norm is traced")
    if x.size == 1 and axis is None and not keepdims:
        return abs(x.ravel()[0])
    return np.sqrt(np.sum(x * x, axis=axis, keepdims=keepdims))


FUNCTIONS.update(
    {
        np.where: lambda pred, a, b: elementwise(select, pred, a, b),
        np.clip: lambda x, low, high: np.minimum(np.maximum(x, low), high),
        np.linalg.norm: _norm,
        np.outer: lambda a, b: as_array(a).reshape(-1, 1) * as_array(b).reshape(1, -1),
    }
)


def _wrap(result: Any) -> Any:
    if type(result) is np.ndarray and result.dtype == object:
        return result.view(SymArray)
    return type(result)(map(_wrap, result)) if type(result) in (list, tuple) else result


def dispatch(func: Any, args: Any, kwargs: Any) -> Any:
    """Use our rule, or else NumPy's own code, which mostly just moves entries about."""
    if func in FUNCTIONS:
        return FUNCTIONS[func](*args, **kwargs)
    args = [as_array(x) if type(x) is Sym else x for x in args]
    return _wrap(func._implementation(*args, **kwargs))


HOOKS["function"] = dispatch
HOOKS["getitem"] = np.ndarray.__getitem__
