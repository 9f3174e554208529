"""Redraw the tutorials' figures, and rewrite the output that they show, from their own code."""

from __future__ import annotations

import argparse
import io
import subprocess
import sys
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(DOCS / "_site"))

import matplotlib.pyplot as plt  # noqa: E402
import pages  # noqa: E402
from PIL import Image  # noqa: E402

BENCHMARKS = [
    ["-m", "benchmarks.paper"],
    ["-m", "benchmarks.multilevel"],
    ["-m", "benchmarks.work_precision"],
    ["-m", "benchmarks.scale"],
    ["-m", "benchmarks.speed", "--write"],
]


def save_figure(path: Path) -> None:
    """With a palette, the file is a third of the size."""
    plt.savefig(png := io.BytesIO(), dpi=110, bbox_inches="tight")
    image = Image.open(png).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def redraw(page: Path) -> None:
    text, outputs = page.read_text("utf-8"), []
    for block, printed in pages.run(page):
        if block.image and plt.get_fignums():
            save_figure(page.parent / block.image)
        if block.shown:
            outputs.append((block.shown, printed))
    for place, printed in reversed(outputs):
        lines = "".join(line.rstrip() + "\n" for line in printed.splitlines())
        text = text[: place.start] + lines + text[place.stop :]
    page.write_text(text, "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="Markdown files (default: tutorials)")
    parser.add_argument(
        "--benchmarks",
        action="store_true",
        help="also run the benchmarks that draw the other figures (slow; needs the bench extra)",
    )
    options = parser.parse_args()
    for page in options.pages or sorted((DOCS / "tutorials").glob("*.md")):
        print(page, flush=True)
        redraw(page.resolve())
    for command in BENCHMARKS if options.benchmarks else []:
        print("python", *command, flush=True)
        subprocess.run([sys.executable, *command], cwd=DOCS.parent, check=True)


if __name__ == "__main__":
    main()
