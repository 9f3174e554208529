"""Interruption, the progress bar, and refusing what cannot run."""

import concurrent.futures as cf
import io
import os
import re
import subprocess
import sys

import numpy as np
import pytest

import sdejump as sj
from sdejump._engines import memory, progress, threads

NOISE = sj.DiffusionTerm(lambda t, y, args: 1.0)
SOLVER = sj.FixedGridSolver(sj.Euler(), 1.0)

INTERRUPTED = """
import concurrent.futures as cf, multiprocessing, os, signal, sys, threading
import sdejump as sj
from sdejump._engines.progress import Progress

assert not {"tqdm", "matplotlib", "xarray", "distributed", "cloudpickle"} & set(sys.modules)
signal.signal(signal.SIGINT, signal.default_int_handler)
noise, solver = sj.DiffusionTerm(lambda t, y, args: 1.0), sj.FixedGridSolver(sj.Euler(), 1.0)


def run(study, t1, **options):
    return study(noise, solver, 0, t1, 0.0, max_steps=10**15, rng=0, **options)


def interrupt(study, t1, **options):
    looks = iter(range(10**9))
    Progress.watch = lambda *_: next(looks) == 2 and os.kill(os.getpid(), signal.SIGINT)
    try:
        run(study, t1, **options)
    except KeyboardInterrupt:
        print("stopped")
    Progress.watch = lambda *_: None
    assert run(sj.solve, 1, executor=options.get("executor")).ys == expected


expected = run(sj.solve, 1).ys
interrupt(sj.solve, 1e14)
interrupt(sj.solve, 1e14, paths=100)
interrupt(sj.solve, 1e14, engine="numpy")
interrupt(sj.estimate, 1, paths=10**15)
for thread in set(threading.enumerate()) - {threading.current_thread()}:
    thread.join()
with cf.ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("fork")) as pool:
    interrupt(sj.solve, 1e14, paths=1000, executor=pool)
with cf.ThreadPoolExecutor(1) as pool:
    interrupt(sj.estimate, 1e14, paths=1000, executor=pool)
"""


@pytest.mark.skipif(os.name != "posix", reason="it sends itself SIGINT")
def test_ctrl_c_stops_endless_runs_and_the_next_solve_works():
    done = subprocess.run(
        [sys.executable, "-c", INTERRUPTED], capture_output=True, text=True, timeout=300
    )
    assert (done.returncode, done.stdout) == (0, "stopped\n" * 6), done.stderr


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "show", "delay", "shown"),
    [
        (Terminal, None, 0, True),
        (Terminal, None, 1e9, False),
        (Terminal, False, 0, False),
        (io.StringIO, None, 0, False),
        (io.StringIO, True, 1e9, True),
    ],
)
def test_when_the_bar_shows(stream, show, delay, shown, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(progress, "DELAY_SECONDS", delay)
    monkeypatch.setattr(threads, "POLL_SECONDS", 0)
    sj.estimate(NOISE, SOLVER, 0, 3, 0.0, paths=5, progress=show, engine="numpy")
    text = sys.stderr.getvalue()
    assert re.search(r"100%.*5/5 paths.*\n$", text) if shown else not text


@pytest.mark.parametrize("pooled", [False, True])
def test_the_bar_moves_within_one_path(pooled, engine, monkeypatch, capsys):
    monkeypatch.setattr(threads, "POLL_SECONDS", 1e-3)
    monkeypatch.setattr("sdejump._engines.executors.POLL_SECONDS", 1e-3)
    span = 2e7 if engine == "compiled" else 4e3
    with cf.ThreadPoolExecutor(1) as pool:
        options = {"progress": True, "engine": engine, "executor": pool if pooled else None}
        sj.solve(NOISE, SOLVER, span, 2 * span, 0.0, **options)
    shares = list(map(int, re.findall(r"(\d+)%", capsys.readouterr().err)))
    assert shares == sorted(shares) and shares[-1] == 100 and any(0 < x < 100 for x in shares)


@pytest.mark.parametrize("study", [sj.solve, sj.estimate])
@pytest.mark.parametrize(
    ("name", "value"),
    [("workers", 0), ("workers", 1.5), ("executor", cf.ThreadPoolExecutor), ("progress", "yes")],
)
def test_bad_resources_are_refused_before_any_work(study, name, value):
    calls = []
    drift = sj.DriftTerm(lambda t, y, args: calls.append(t) or 0.0)
    with pytest.raises((TypeError, ValueError), match=f"{name} must be"):
        study(drift, SOLVER, 0, 1, 0.0, paths=2, **{name: value})
    assert not calls


def test_output_beyond_memory_is_refused(engine):
    saveat = sj.SaveAt(ts=np.linspace(0, 1, 10_000))
    with pytest.raises(ValueError, match=r"GiB.*sj\.estimate"):
        sj.solve(NOISE, SOLVER, 0, 1, 0.0, paths=10**11, saveat=saveat, engine=engine)


def test_trajectories_beyond_memory_are_refused_early(monkeypatch):
    monkeypatch.setattr(memory, "_capacity", lambda: 2**30)
    with pytest.raises(ValueError, match=r"steps=True.*1,000,000 paths.*sj\.estimate"):
        sj.solve(NOISE, SOLVER, 0, 1000, 0.0, paths=10**6, saveat=sj.SaveAt(steps=True))
