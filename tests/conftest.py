import contextlib
import platform

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import sdejump as sj
from sdejump._engines.base import Batch, empty_outputs
from sdejump._engines.compiled import CompiledJob
from sdejump._engines.llvm import machine
from sdejump._engines.threads import run_batch
from sdejump._tracing.branching import explore
from sdejump._tracing.trace import Trace, activate

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(params=["compiled", "numpy"])
def engine(request):
    return request.param


@pytest.fixture(scope="session")
def on_target():
    """``with on_target(width=2, registers=1)``, or ``(plain=True)`` for no vector extensions."""

    @contextlib.contextmanager
    def force(*, plain=False, **changes):
        target = machine.host()
        if plain:
            cpu = "x86-64" if platform.machine() in ("x86_64", "AMD64") else "generic"
            target = machine.Target(cpu, "", width=2, fused=False)
        token = machine.forced_target.set(target._replace(**changes))
        try:
            yield
        finally:
            machine.forced_target.reset(token)

    return force


@pytest.fixture(scope="session")
def in_machine_code():
    """``in_machine_code(fn, *columns)`` applies a function of scalars to arrays, compiled."""

    def run(fn, *columns):
        class Program:
            outputs, logs = {}, {}

            def __call__(self, io):
                results = np.ravel(explore(fn, *io.read_row("x", len(columns))))
                self.outputs = {"y": len(results)}
                io.write("y", 0, results)

        with activate(Trace()):
            job = CompiledJob(Program())
        x = np.ascontiguousarray(np.stack(np.broadcast_arrays(*columns), 1), np.float64)
        batch = Batch(range(len(x)), {"x": x}, empty_outputs(job, len(x)))
        run_batch(job, batch, workers=1)
        y = batch.outputs["y"]
        return y[:, 0] if y.shape[1] == 1 else y

    return run


@pytest.fixture(scope="session")
def assert_mean():
    """Check a sample's mean to four standard errors, plus any bias of the step."""

    def check(sample, expected, bias=0.0):
        sample = np.asarray(sample, float)
        stderr = sample.std(axis=0, ddof=1) / np.sqrt(len(sample))
        gap = np.abs(sample.mean(axis=0) - expected)
        assert np.all(gap <= 4 * stderr + bias), f"{sample.mean(axis=0)} ± {stderr} vs {expected}"

    return check


@pytest.fixture(scope="session")
def uniform():
    """``uniform(h, map)``: a jump-adapted solver on an even grid, Milstein's by default."""
    return lambda h, main=None, **options: sj.JumpAdaptedSolver(
        main or sj.Milstein(), sj.UniformGrid(h), **options
    )
