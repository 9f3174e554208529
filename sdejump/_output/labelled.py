"""A solution as an xarray dataset."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .extras import require

if TYPE_CHECKING:
    from .solution import Solution


def as_dataset(solution: Solution, paths: range | None) -> Any:
    xarray = require("xarray", "xarray")
    if solution.trajectories is not None and not len(solution.ts):
        raise ValueError(
            "This solution holds only trajectories, whose times differ by path. "
            "Solve with saveat=sj.SaveAt(ts=...) to put the paths on shared times."
        )
    by_path = () if paths is None else ("path",)
    axes = solution.ys.ndim - len(by_path) - 1
    state = ("state",) if axes == 1 else tuple(f"state_{k}" for k in range(axes))
    columns = {
        "result": solution.result,
        "ok": solution.ok,
        "event_times": solution.event_times,
        "event_index": solution.event_index,
        **solution.stats,
    }
    return xarray.Dataset(
        {"ys": ((*by_path, "time", *state), solution.ys)}
        | {name: (by_path, np.asarray(values)) for name, values in columns.items()},
        coords={"time": solution.ts}
        | ({} if paths is None else {"path": paths.start + paths.step * np.arange(len(paths))}),
        # A seed may have 128 bits, which netCDF can hold only as text.
        attrs={"engine": solution.engine, "seed": str(solution.seed)},
    )
