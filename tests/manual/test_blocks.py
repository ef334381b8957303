"""Every block of the manual runs, as do the docstrings' examples and the notebook."""

import doctest
import importlib
import os
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

from jaxhedge.runtime import disk_cache
from tests.manual.pages import BY_WHEEL, PAGES, ROOT, Block, Reader, blocks, is_shown

DOCTESTED = [path for path in sorted((ROOT / "jaxhedge").rglob("*.py")) if ">>> " in path.read_text("utf-8")]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page) and page not in BY_WHEEL], ids=lambda page: page.name
)
def test_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")
    with disk_cache.for_a_command():  # It puts back the settings that a page changes.
        Reader().follow(page)


def test_the_reader_sees_a_wrong_figure_a_failed_command_and_an_unknown_language(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    output = "  Cost   717,769  +/- 87; paid today\nGENX1,buy,18,135.3\n"
    assert is_shown("Cost 718,000 +/- 95; paid today", output) and is_shown("GENX1,buy,18,135.3", output)
    assert not is_shown("Cost 700,000 +/- 87; paid today", output) and not is_shown(
        "GENX1,buy,19,135.3", output
    )
    assert not is_shown("Price 717,769 +/- 87; paid today", output)
    with pytest.raises(AssertionError, match="absent.csv"):
        Reader().sh(Block("sh", "", "jaxhedge inspect absent.csv"))
    Path("page.md").write_text("```bash\nls\n```\n")
    with pytest.raises(AttributeError, match="bash"):
        Reader().follow(Path("page.md"))


@pytest.mark.parametrize("path", DOCTESTED, ids=lambda path: path.stem)
def test_docstring_examples_hold(path):
    name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    failed, tried = doctest.testmod(importlib.import_module(name))
    assert tried and not failed


def test_the_notebook_shows_the_tables_and_plots_that_are_saved_in_it(tmp_path, monkeypatch):
    def outputs(notebook):
        return [output for cell in notebook.cells for output in cell.get("outputs", ())]

    def text(output):
        return output.get("text") or output.data["text/plain"]

    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    saved, run = (nbformat.read(ROOT / "examples/tour.ipynb", as_version=4) for _ in range(2))
    nbclient.execute(run, cwd=tmp_path, timeout=600)

    kinds = [kind for output in outputs(run) for kind in output.get("data", ())]
    assert kinds.count("text/html") >= 2 and kinds.count("image/png") >= 3
    for old, new in zip(outputs(saved), outputs(run), strict=True):
        assert not [line for line in text(old).splitlines() if line and not is_shown(line, text(new))], text(
            new
        )
