"""Measure sdejump against its speed targets. The exit status is 1 if one of our runs failed."""

from __future__ import annotations

import argparse
import collections
import os
import sys
import time
import traceback
import warnings
from collections.abc import Iterator

# Idle threads must sleep, or they would slow the next contender. Libraries read these as they load.
os.environ.update(OMP_WAIT_POLICY="passive", KMP_BLOCKTIME="0", OPENBLAS_THREAD_TIMEOUT="4")
# The peers' temporary arrays must be reused, not handed back to the system and faulted in again.
os.environ.update(MALLOC_MMAP_THRESHOLD_=str(2**25), MALLOC_TRIM_THRESHOLD_=str(2**30))
os.environ.update(JAX_PLATFORMS="cpu", JAX_ENABLE_COMPILATION_CACHE="false")

import sdejump as sj

from . import report
from .contenders import Settings, describe
from .groups import areas, calls, features, paper, same_scheme, scaling
from .rows import Row, within

GROUPS = {
    "c": paper.c_baseline,
    "numba": paper.numba_loop,
    "numpy": paper.numpy_loop,
    "jax": paper.jax_loop,
    "diffrax": paper.diffrax,
    "sdepy": paper.sdepy,
    "pyito": paper.pyito,
    "jitcsde": paper.jitcsde,
    "sdeint": paper.sdeint,
    "g2": same_scheme.g2,
    "merton": same_scheme.merton,
    "bates": same_scheme.bates,
    "one-path": same_scheme.one_path,
    "areas": areas.areas,
    "own": features.own_copies,
    "uneven": features.uneven,
    "saves": features.saves,
    "threads": features.threads,
    "first": calls.first_call,
    "example": calls.example,
    "later": calls.later_calls,
    "lorenz": scaling.lorenz,
    "scaling": scaling.scaling,
}


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    names = f"run just these: {', '.join(GROUPS)}"
    parser.add_argument("--only", nargs="+", choices=GROUPS, metavar="NAME", help=names)
    parser.add_argument("--quick", action="store_true", help="an eighth of the work, fewer repeats")
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    options = parser.parse_args()
    if options.write and options.only:
        parser.error("--write replaces the whole table, so it cannot be used with --only")
    return options


def _rows_of(name: str, settings: Settings) -> Iterator[Row]:
    try:
        yield from GROUPS[name](settings)
    except Exception as error:  # the other groups are still worth running
        traceback.print_exc()
        yield Row(name, within(None), detail=describe(error), forced="failed")


def main() -> int:
    options, began, rows = _options(), time.monotonic(), []
    heading = report.machine()
    if options.quick:
        heading += "\nThis is a quick run: its small sizes favour whoever has the least overhead."
    print(f"{heading}\n\n{'Work: compared with':<48}{'Target':<20}{'Measured':<20}Result")
    # At λ = 250 the scheme projects a few states, as the C baseline does.
    warnings.simplefilter("ignore", sj.ProjectionWarning)
    for name in options.only or GROUPS:
        for row in _rows_of(name, Settings(options.quick)):
            print(report.line(row), flush=True)
            rows.append(row)
    counts = collections.Counter(row.status for row in rows if row.status)
    summary = ", ".join(f"{count} {status}" for status, count in counts.items())
    print(f"\n{summary or 'No targets'}; {time.monotonic() - began:.0f} s in all.")
    if options.write:
        report.write_page(rows, heading)
        report.draw(rows)
    return int("failed" in counts)


if __name__ == "__main__":
    sys.exit(main())
