"""Memory and compilations at scale. Run ``python -m benchmarks.scale``; it rewrites its table.

Each row runs in a new process, as a process's peak memory never falls. It needs Linux or macOS.
"""

from __future__ import annotations

import argparse
import concurrent.futures as cf
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import sdejump as sj
from sdejump._engines.llvm.machine import cache

from .speed.report import machine

PAGE = Path(__file__).parents[1] / "docs" / "results.md"
START, END = "<!-- results: start -->", "<!-- results: end -->"
TERMS = (
    sj.DriftTerm(lambda t, y, k: -k * y)
    + sj.DiffusionTerm(lambda t, y, k: 0.2 * y)
    + sj.JumpTerm(lambda t, y, z, k: z * y, sj.CompoundPoisson(1.0, marks=0.1))
)


def many_paths(paths: int) -> None:
    sj.estimate(TERMS, sj.robust_milstein(0.25), 0, 1, 1.0, 1.0, paths=paths, rng=0, progress=False)


def many_steps(steps: int) -> None:
    solver = sj.robust_milstein(1 / steps)
    sj.solve(TERMS, solver, 0, 1, 1.0, 1.0, rng=0, max_steps=2 * steps, progress=False)


def sweep_at_once(values: int) -> None:
    rates = sj.PerPath(np.repeat(np.linspace(0, 2, values), 1000))
    sj.solve(TERMS, sj.robust_milstein(0.25), 0, 1, 1.0, rates, rng=0, progress=False)


def sweep_in_a_loop(values: int) -> None:
    for k in np.linspace(0, 2, values):
        sj.estimate(TERMS, sj.robust_milstein(0.25), 0, 1, 1.0, k, paths=1000, rng=0)


def many_models(models: int) -> None:
    """Each has a graph of its own: the digits of its number choose a chain of operations."""
    operations = (np.abs, np.negative, np.square, np.floor)
    for number in range(models):

        def drift(t: float, y: float, args: None, number: int = number) -> float:
            for place in range(5):
                y = operations[number >> 2 * place & 3](0.5 * y + t)
            return np.minimum(y, 1.0)

        sj.solve(sj.DriftTerm(drift), sj.FixedGridSolver(sj.Euler(), 0.25), 0, 1, 0.5, paths=8)


WORK: list[tuple[str, Callable[[int], None], tuple[int, ...]]] = [
    ("`estimate`, {:,} paths of about 5 steps", many_paths, (10**6, 10**8)),
    ("`solve`, one path of {:,} steps", many_steps, (10**3, 10**8)),
    ("{:,} values of a parameter, 1,000 paths each, by `PerPath`", sweep_at_once, (1000,)),
    ("{:,} values, one `estimate` for each", sweep_in_a_loop, (1000,)),
    ("{:,} different models", many_models, (100, 1000)),
]


def measure(work: Callable[[int], None], size: int) -> tuple[float, int, float]:
    """The process's peak memory in MiB, its compilations, and the seconds that the work took."""
    began = time.perf_counter()
    work(size)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return peak / unit, cache.compilations, time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a hundredth of the work; only print")
    quick = parser.parse_args().quick
    lines = [
        machine().partition("\n")[0],
        "",
        "| Work | Peak memory | Compilations | Time |",
        "|---|--:|--:|--:|",
    ]
    print(*lines, sep="\n")
    for name, work, sizes in WORK:
        for size in (size // 100 if quick else size for size in sizes):
            with cf.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                peak, compilations, seconds = pool.submit(measure, work, size).result()
            cells = name.format(size), f"{peak:.0f} MiB", f"{compilations:,}", f"{seconds:.1f} s"
            lines.append(f"| {' | '.join(cells)} |")
            print(lines[-1], flush=True)
    if not quick:
        text = PAGE.read_text("utf-8")
        before, after = text[: text.index(START)], text[text.index(END) :]
        PAGE.write_text("\n\n".join([before + START, "\n".join(lines), after]), "utf-8")


if __name__ == "__main__":
    main()
