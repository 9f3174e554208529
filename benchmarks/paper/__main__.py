"""Run the experiments of Kelly, Lord and Sun; rewrite the tables and figures of docs/paper.md."""

from __future__ import annotations

import argparse
import time
import warnings
from pathlib import Path

from tqdm import tqdm

import sdejump as sj

from ..speed.report import machine
from . import backstop, figures, tables
from .experiments import EXPERIMENTS
from .measuring import measure

DOCS = Path(__file__).parents[2] / "docs"
_START, _END = "<!-- results: start -->", "<!-- results: end -->"


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    quick = "fewer paths and levels, and coarser references; writes to build/paper"
    parser.add_argument("--quick", action="store_true", help=quick)
    parser.add_argument("--into", type=Path, help="write the page and figures to this folder")
    return parser.parse_args()


def write_page(results: str, folder: Path) -> None:
    before, start, rest = (DOCS / "paper.md").read_text("utf-8").partition(_START)
    _, end, after = rest.partition(_END)
    if not end:
        raise ValueError(f"docs/paper.md must hold {_START} and then {_END}.")
    (folder / "paper.md").write_text(f"{before}{start}\n\n{results}\n\n{end}{after}", "utf-8")


def main() -> None:
    options, began, hardware = _options(), time.monotonic(), machine().splitlines()[0]
    folder = options.into or (DOCS.parent / "build" / "paper" if options.quick else DOCS)
    # Projections are part of the methods under test, and show in their errors.
    warnings.simplefilter("ignore", sj.ProjectionWarning)
    outcomes, shares = {}, []
    with tqdm(total=len(EXPERIMENTS) + len(backstop.PROBLEMS), unit="experiment") as bar:
        for name, experiment in EXPERIMENTS.items():
            bar.set_description(experiment.title)
            chosen = experiment.quick() if options.quick else experiment
            outcomes[name] = measure(chosen, quick=options.quick)
            bar.update()
        for title in backstop.PROBLEMS:
            bar.set_description(f"Backstop: {title}")
            shares.append(backstop.measure_shares(title, quick=options.quick))
            bar.update()
    run = "A quick run, too small for its verdicts to count," if options.quick else "The run"
    spent = f"{time.monotonic() - began:.0f} s, with {time.process_time():.0f} s of CPU time"
    results = f"{tables.markdown(outcomes, shares)}\n\n{hardware}\n{run} took {spent}."
    print(results)
    figures.draw(outcomes, shares, folder / "figures")
    write_page(results, folder)
    print(f"\nWrote {folder / 'paper.md'} and its figures.")


if __name__ == "__main__":
    main()
