"""jitcsde's compiled order 1.5 scheme, with tolerances so loose that it rejects no step."""

from __future__ import annotations

import contextlib
import tempfile
from typing import Any

import numpy as np
from jitcsde import jitcsde_jump, y

from ..contenders import Task
from ..known import H_MAX, two_moments


def paper(paths: int, seed: int) -> Task:
    rng = np.random.default_rng(seed)
    sde = jitcsde_jump(
        lambda t, state: rng.exponential(0.5),
        lambda t, state: rng.normal(0, 0.1) * state,
        [y(0) - 3 * y(0) ** 3],
        [0.2 * (1 - y(0) ** 2)],
        verbose=False,
    )
    with contextlib.chdir(tempfile.gettempdir()):  # or setuptools reads our pyproject.toml
        sde.compile_C(simplify=False)

    def one_path() -> Any:
        sde.set_seed(int(rng.integers(2**31)))
        sde.set_initial_value([0.5], 0.0)
        sde.set_integration_parameters(atol=1, rtol=1, first_step=H_MAX, max_step=H_MAX)
        return sde.integrate(1.0)

    return Task(
        lambda: [one_path() for _ in range(paths)],
        lambda ends: (two_moments(ends), paths / H_MAX),
    )
