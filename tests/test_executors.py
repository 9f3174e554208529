"""The same results wherever the paths run."""

import concurrent.futures as cf
import multiprocessing
import os
import pickle
import signal
import sys
import threading

import numpy as np
import pytest
from scipy.stats import norm

import sdejump as sj
from sdejump._engines import executors
from sdejump._engines.llvm.machine import cache
from sdejump._engines.progress import Progress

# Forking a process that has threads is part of what is under test.
pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")

SOLVER = sj.robust_milstein(2**-4)
TERMS = (
    sj.DriftTerm(lambda t, y, args: args * y - 3 * y**3)
    + sj.DiffusionTerm(lambda t, y, args: 0.2 * (1 - y**2))
    + sj.JumpTerm(lambda t, y, z, args: z * y, sj.CompoundPoisson(2, norm(0, 0.1)))
)


def process_pool(method):
    if method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this system cannot {method}")
    return cf.ProcessPoolExecutor(2, mp_context=multiprocessing.get_context(method))


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address="127.0.0.1:0",
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module", params=["threads", "fork", "spawn", "dask"])
def executor(request):
    if request.param == "dask":
        yield request.getfixturevalue("client")
        return
    threads = request.param == "threads"
    with cf.ThreadPoolExecutor(3) if threads else process_pool(request.param) as pool:
        yield pool


def bits(sol):
    paths = [(x.ts, x.ys, x.ws, x.marks) for x in sol.trajectories or ()]
    arrays = [sol.ys, sol.result, sol.event_times, *sol.stats.values(), *sum(paths, ())]
    return [x.tobytes() for x in arrays]


def local_model():
    """Classes and lambdas that no other process can import, as in a notebook."""

    class Halfway(sj.OneStepMap):
        strong_order = 0.5

        def step(self, sde, t, y, noise):
            middle = y + noise.h / 2 * sde.drift(t, y)
            return y + noise.h * sde.drift(t, middle) + sde.diffusion_prod(t, y, noise.dw)

    terms = sj.DriftTerm(lambda t, y, args: -args * y) + sj.DiffusionTerm(lambda t, y, args: 0.5)
    return terms + TERMS.parts()[-1], sj.JumpAdaptedSolver(Halfway(), sj.UniformGrid(0.25))


def test_the_same_bits_as_a_local_run(executor, engine):
    count = 1003 if engine == "compiled" else 23
    problem = (*local_model(), 0, 1, 0.5, sj.PerPath(np.linspace(0, 2, count)))
    options = {"paths": range(7, 7 + 2 * count, 2), "rng": 0, "engine": engine}
    saveat = sj.SaveAt(ts=[0.3, 1], steps=True)
    here, there = (
        sj.solve(*problem, saveat=saveat, executor=x, **options) for x in (None, executor)
    )
    assert bits(here) == bits(there) and there.engine == engine
    here, there = (sj.estimate(*problem, executor=x, **options) for x in (None, executor))
    assert (here.mean, here.variance) == (there.mean, there.variance)


def test_local_exceptions_and_warnings_come_back(executor, engine):
    class Awkward(Exception):
        def __init__(self, first, second):  # so it cannot be unpickled
            super().__init__(f"{first} {second}")

    class Caution(UserWarning):
        pass

    def drift(t, y, args):
        sj.ops.warn(y >= 10, Caution, "high")
        if y == 17:
            raise Awkward("bad", "start")
        return 0.0

    problem = (sj.DriftTerm(drift), SOLVER, 0, 0.05, sj.PerPath(np.arange(40.0)))
    options = {"executor": executor, "engine": engine}
    with pytest.warns(Caution, match="On 30 of 40 paths: high") as caught:
        sol = sj.solve(*problem, throw=False, **options)
    assert len(caught) == 1 and np.flatnonzero(sol.result == sj.Result.RAISED).tolist() == [17]
    with pytest.raises(Awkward, match="bad start") as raised:
        sj.estimate(*problem, **options)
    assert "Path 17" in raised.value.__notes__[0] and raised.traceback[-1].name == "drift"


def test_studies_on_dask(client):
    growth = sj.DiffusionTerm(lambda t, y, args: 0.3 * y)
    model = (growth, lambda h: sj.FixedGridSolver(sj.Euler(), h), 0, 1, 1.0)
    here, there = (
        sj.multilevel(*model, fn=lambda t, y, args: y**2, rmse=0.02, rng=0, executor=x)
        for x in (None, client)
    )
    assert (here.mean, here.stderr) == (there.mean, there.stderr)


def test_ctrl_c_frees_dasks_workers(client, monkeypatch):
    def watch(self, finished, monitors):
        if any(client.run(lambda dask_worker: dask_worker.state.executing_count).values()):
            raise KeyboardInterrupt

    monkeypatch.setattr(Progress, "watch", watch)
    with pytest.raises(KeyboardInterrupt):
        sj.solve(TERMS, SOLVER, 0, 1e12, 0.5, 1.0, paths=99, max_steps=10**15, executor=client)
    for worker in client.nthreads():
        assert client.submit(abs, -1, workers=[worker], pure=False).result(timeout=120) == 1


def test_each_worker_compiles_once(client):
    def compilations():
        from sdejump._engines.llvm.machine import cache

        return cache.compilations

    before, here = client.run(compilations), cache.compilations
    noise = sj.DiffusionTerm(lambda t, y, args: np.cos(args * y))
    for args in (0.3, 0.4):
        sj.estimate(noise, SOLVER, 0, 1, 0.0, args, paths=100_000, executor=client)
    after = client.run(compilations)
    assert max(after[worker] - before[worker] for worker in after) == 1
    assert cache.compilations == here


class Recording(cf.Executor):
    """Two threads behind pickling, which note what they are sent."""

    _max_workers = 2

    def __init__(self):
        self.pool, self.sizes, self.futures, self.most = cf.ThreadPoolExecutor(2), [], [], 0

    def submit(self, fn, /, *args):
        data = pickle.dumps((fn, args))
        self.sizes.append(len(data))
        self.futures.append(self.pool.submit(lambda fn, args: fn(*args), *pickle.loads(data)))
        self.most = max(self.most, sum(not future.done() for future in self.futures))
        return self.futures[-1]

    def shutdown(self, wait=True, *, cancel_futures=False):
        self.pool.shutdown(wait)


@pytest.mark.parametrize("forgetful", [False, True])
def test_few_tasks_are_in_flight_and_tables_are_not_sent_with_each(forgetful, monkeypatch):
    monkeypatch.setattr(executors, "_TASK_FLOATS", 10_000)
    if forgetful:  # as when every worker is new
        monkeypatch.setattr("sdejump._engines.shipping._Arrivals.open", open_only_with_data())
    ts, starts = np.linspace(0, 1, 50_000), sj.PerPath(np.linspace(0, 1, 50_000))
    problem = (sj.DriftTerm(lambda t, y, args: np.interp(y, ts, ts) + t), SOLVER, 0, 0.1, starts)
    with Recording() as executor:
        assert bits(sj.solve(*problem, executor=executor)) == bits(sj.solve(*problem))
    large = sum(size > ts.nbytes for size in executor.sizes)
    assert len(executor.sizes) > 30 and executor.most <= 4
    assert large > 20 if forgetful else large <= 4


def open_only_with_data():
    from sdejump._engines.shipping import _Arrivals

    original = _Arrivals.open
    return lambda self, parcel: original(self, parcel) if parcel.data else None


def long_run(study, **options):
    result = study(TERMS, SOLVER, 0, 1, 0.5, 1.0, paths=200_000, rng=1, **options)
    return bits(result) if study is sj.solve else (result.mean, result.variance)


def kill_at_the_sixth_task(executor, monkeypatch):
    """The worker kills itself, as one that is killed while it replies can hang Python's pool."""
    submit, tasks = executor.submit, []

    def submit_and_kill(*args, **options):
        tasks.append(args)
        if len(tasks) == 6:
            submit(signal.raise_signal, signal.SIGKILL)
        return submit(*args, **options)

    monkeypatch.setattr(executor, "submit", submit_and_kill)


@pytest.mark.parametrize("study", [sj.solve, sj.estimate])
def test_a_pool_worker_is_killed_midway(study, monkeypatch):
    expected = long_run(study)
    monkeypatch.setattr(executors, "_GROWTH", 2)
    with process_pool("fork") as pool:
        kill_at_the_sixth_task(pool, monkeypatch)
        with pytest.warns(RuntimeWarning, match="executor is broken"):
            assert long_run(study, executor=pool) == expected


def test_a_dask_worker_is_killed_midway(client, monkeypatch):
    expected, victims = long_run(sj.solve), [min(client.run(os.getpid).values())]

    def watch(self, finished, monitors):
        if 0 < finished < 100_000 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    monkeypatch.setattr(Progress, "watch", watch)
    monkeypatch.setattr(executors, "POLL_SECONDS", 1e-3)
    monkeypatch.setattr(executors, "_GROWTH", 2)
    assert long_run(sj.solve, executor=client) == expected and not victims


def test_what_cannot_be_pickled_is_explained(monkeypatch):
    lock = threading.Lock()
    locked = sj.DriftTerm(lambda t, y, args: 1.0 * lock.locked())
    with Recording() as executor:
        options = {"engine": "numpy", "executor": executor}
        with pytest.raises(TypeError, match=r"must be pickled.*lock"):
            sj.solve(locked, SOLVER, 0, 1, 0.0, **options)
        monkeypatch.setitem(sys.modules, "cloudpickle", None)
        with pytest.raises(TypeError, match=r"sdejump\[dask\]"):
            sj.solve(TERMS, SOLVER, 0, 1, 0.0, 1.0, **options)
        assert sj.solve(TERMS, SOLVER, 0, 1, 0.5, 1.0, paths=9, executor=executor).ok.all()


def test_eight_threads_at_once():
    def run(seed):
        decay = sj.DiffusionTerm(lambda t, y, args: np.exp(-(y**2)) + t)
        return bits(sj.solve(decay, SOLVER, 0, 1, 0.5, paths=500, rng=seed % 2))

    with cf.ThreadPoolExecutor(8) as pool:
        assert list(pool.map(run, range(8))) == [run(0), run(1)] * 4


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_whole_solves_in_other_processes(method):
    cloudpickle = pytest.importorskip("cloudpickle")

    class Call:
        def __reduce__(self):
            return pickle.loads, (cloudpickle.dumps(run),)

    def run():
        noise = sj.DiffusionTerm(lambda t, y, args: np.sin(y))
        return sj.solve(noise, sj.robust_milstein(0.1), 0, 1, 0.5, paths=500, rng=0)

    expected = bits(run())
    with process_pool(method) as pool:
        assert bits(pool.submit(Call()).result(timeout=120)) == expected
