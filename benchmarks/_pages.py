"""Writing a benchmark's results into the manual."""

from __future__ import annotations

import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

DOCS = Path(__file__).parents[1] / "docs"
_START, _END = "<!-- results: start -->", "<!-- results: end -->"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def write_results(page: str, paragraphs: Sequence[str]) -> None:
    before, _, rest = (DOCS / page).read_text("utf-8").partition(_START)
    _, end, after = rest.partition(_END)
    if not end:
        raise ValueError(f"{page} must hold {_START} and then {_END}.")
    print(results := "\n\n".join(paragraphs))
    (DOCS / page).write_text(f"{before}{_START}\n\n{results}\n\n{_END}{after}", "utf-8")


def save_figure(figure: Figure, name: str) -> None:
    """With a palette, the file is a third of the size."""
    figure.savefig(png := io.BytesIO(), dpi=110)
    image = Image.open(png).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    image.save(DOCS / "figures" / name, optimize=True)
