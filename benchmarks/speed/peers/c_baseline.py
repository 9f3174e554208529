"""Our own hand-vectorised C, built with the command in its header."""

from __future__ import annotations

import ctypes
import os
import re
import shlex
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ..contenders import Failure, Task
from ..known import H_MAX, RHO, two_moments

_SOURCE = Path(__file__).parents[2] / "adaptive_milstein.c"


def _build() -> Any:
    os.environ["OMP_PROC_BIND"] = "spread"  # left free, woken threads at times share one core
    command = shlex.split(re.search(r"// Build: (.*)", _SOURCE.read_text())[1])
    with tempfile.TemporaryDirectory() as folder:
        library = str(Path(folder) / "baseline.so")
        command += ["-o", library]
        built = subprocess.run(command, cwd=_SOURCE.parent, capture_output=True, text=True)
        if built.returncode:
            raise Failure(f"it does not build: {built.stderr}")
        solve = ctypes.CDLL(library).solve
    solve.argtypes = [ctypes.c_int64, *[ctypes.c_double] * 3, ctypes.c_void_p]
    solve.restype = ctypes.c_double
    return solve


def paper(paths: int, seed: int, *, rate: float) -> Task:
    """Its seed is fixed, and it fills whole blocks of 64 paths."""
    solve, ends = _build(), np.empty(-(-paths // 64) * 64)
    return Task(
        lambda: solve(len(ends), rate, H_MAX, RHO, ends.ctypes.data),
        lambda steps: (two_moments(ends), steps),
    )
