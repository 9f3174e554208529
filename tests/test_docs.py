"""Every example in the README, the manual and the docstrings runs, and shows what it prints."""

import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import sdejump as sj


def is_ours(test):
    """A property may take its docstring from NumPy."""
    return test.docstring.strip().splitlines()[0] in Path(test.filename).read_text("utf-8")


ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
DOCSTRINGS = [
    test
    for found in pkgutil.walk_packages(sj.__path__, "sdejump.")
    for test in doctest.DocTestFinder().find(
        importlib.import_module(found.name), globs={"sj": sj, "np": np}
    )
    if test.examples and is_ours(test)
]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (sj, sj.ops, sj.problems, sj.testing)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}
NUMBER = re.compile(r"[-+]?\d[\d,]*(?:\.\d*)?(?:e[-+]?\d+)?")

run_page = runpy.run_path(str(ROOT / "docs" / "_site" / "pages.py"))["run"]


def wording(output):
    """The last digits of a number may differ between processors, and times always do."""
    return "".join(NUMBER.sub("#", output).split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_page(page):
    text = page.read_text("utf-8")
    for block, printed in run_page(page):
        if block.shown:
            assert wording(printed) == wording(text[block.shown]), f"the block at line {block.line}"


@pytest.mark.parametrize("docstring", DOCSTRINGS, ids=lambda docstring: docstring.name)
def test_docstring(docstring):
    runner, report = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS), []
    assert not runner.run(docstring, out=report.append).failed, "".join(report)


def test_every_public_name_has_an_example():
    parser = doctest.DocTestParser()
    assert [name for name, x in PUBLIC.items() if not parser.get_examples(x.__doc__ or "")] == []


def test_the_api_page_lists_every_public_name():
    listed = re.findall(r"^::: (\S+)$", (ROOT / "docs" / "api.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(PUBLIC)
