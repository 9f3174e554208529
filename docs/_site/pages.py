"""Running the Python blocks of a Markdown page, for the tests and for redrawing the figures.

A `text` block straight after a Python block shows what it prints. The first image after a Python
block that draws is that drawing.
"""

from __future__ import annotations

import contextlib
import io
import re
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import matplotlib

matplotlib.use("Agg")

import matplotlib.pyplot as plt

_CODE = re.compile(r"^( *)```(?:python|py)\b[^\n]*\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
_OUTPUT = re.compile(r"\s*^( *)```text\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
_IMAGE = re.compile(r"!\[[^\]]*\]\(([^)]+)\)")


class Block(NamedTuple):
    line: int  # of the opening fence, from 1
    code: str
    shown: slice | None  # where in the page its output is
    image: str | None  # the first before the next block


def blocks(text: str) -> list[Block]:
    matches, found = list(_CODE.finditer(text)), []
    for k, match in enumerate(matches):
        end = matches[k + 1].start() if k + 1 < len(matches) else len(text)
        output, image = _OUTPUT.match(text, match.end()), _IMAGE.search(text, match.end(), end)
        line, shown = text.count("\n", 0, match.start()) + 1, output and slice(*output.span(2))
        found.append(Block(line, textwrap.dedent(match[2]), shown, image and image[1]))
    return found


def run(page: Path) -> Iterator[tuple[Block, str]]:
    """Each block and what it printed, in a fresh namespace and a temporary working directory.

    The figures that a block drew are open until the next one starts.
    """
    found, source = blocks(page.read_text("utf-8")), ""
    for block in found:
        source += "\n" * (block.line - source.count("\n")) + block.code
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        # Tracebacks and the tracer read source files. This one has the page's line numbers.
        script = Path(folder, f"{page.name}.py")
        script.write_text(source, "utf-8")
        namespace = {"__name__": "__main__"}
        for block in found:
            code = compile("\n" * block.line + block.code, script, "exec", dont_inherit=True)
            try:
                with contextlib.redirect_stdout(io.StringIO()) as out, warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
                    exec(code, namespace)
                yield block, out.getvalue()
            finally:
                plt.close("all")
