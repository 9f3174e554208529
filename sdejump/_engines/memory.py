"""Refusing results that the machine cannot hold, before the system kills the process for it."""

from __future__ import annotations

import contextlib
import functools
import os
from pathlib import Path


@functools.cache
def _capacity() -> float:
    limits = [float("inf")]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(ValueError, OSError):  # a container's own limit
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def check_room(floats: float, what: str) -> None:
    if 8 * floats > _capacity():
        raise ValueError(
            f"{what} would take {8 * floats / 2**30:,.1f} GiB, but this machine has "
            f"{_capacity() / 2**30:,.1f} GiB of memory. Ask for fewer paths, save less with "
            "saveat, or use sj.estimate, which gives means and variances in constant memory."
        )
