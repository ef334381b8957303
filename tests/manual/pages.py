"""The manual's pages, and a reader who follows one from top to bottom. CONTRIBUTING.md gives the conventions."""

import contextlib
import io
import math
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import NamedTuple

import tomlkit

from jaxhedge.app import cli
from tests.runtime.test_devices import free_address

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
# These are followed with the command that a wheel installs, and the others in the tests' own process.
BY_WHEEL = [
    ROOT / "README.md",
    DOCS / "tutorial/first-hedge.md",
    *(
        DOCS / f"guides/{name}.md"
        for name in ("leveraged-fund", "illiquid-asset", "average", "barrier", "variance", "annuities")
    ),
]
HOST = "node0:7700"
NUMBER = re.compile(r"(?<![\w.-])-?\d[\d,]*(?:\.\d+)?(?![\w-])")


class Block(NamedTuple):
    language: str
    title: str
    text: str


def blocks(page):
    text = page.read_text("utf-8")
    found = re.findall(r'^```(\w*)(?: title="(.*?)")?\n((?s:.*?))^```$', text, re.MULTILINE)
    assert 2 * len(found) == text.count("```"), f"{page.name} has a fence that would not be run"
    return [Block(*each) for each in found]


def commands(block):
    return [shlex.split(line, comments=True) for line in block.text.splitlines()]


def is_shown(line, output):
    """Whether the output has this line, with its figures right to 2%. Standard errors are themselves noisy."""

    def parts(text):
        text = " ".join(
            re.sub(r"\+/- [\d,.]+", "", text).replace(",", ", " if " " not in text else ",").split()
        )
        figures = [float(figure.replace(",", "")) for figure in NUMBER.findall(text)]
        return NUMBER.sub("#", text), figures

    words, figures = parts(line)
    return any(
        words == others and all(math.isclose(a, b, rel_tol=0.02) for a, b in zip(figures, found, strict=True))
        for others, found in map(parts, output.splitlines())
    )


def in_this_process(arguments):
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(printed):
        status = cli.run(arguments)
    assert status == 0, printed.getvalue()
    return printed.getvalue()


def together(*lines, **options):
    """Runs each as a process, all at once, and returns what they print."""
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8"}
    processes = [subprocess.Popen(line, **streams, **options) for line in lines]
    try:
        printed = "".join(process.communicate(timeout=600)[0] for process in processes)
    finally:
        for process in processes:
            process.kill()
    assert not any(process.returncode for process in processes), printed
    return printed


class Reader:
    """It works in the current folder, and has a method for each language. `jaxhedge` runs a command's arguments."""

    def __init__(self, jaxhedge=in_this_process):
        self.jaxhedge, self.names, self.printed = jaxhedge, {"__name__": "__main__"}, ""

    def follow(self, page):
        found = blocks(page)
        for place, block in enumerate(found):
            if name := block.title.removeprefix("in "):
                assert any(name in later.text for later in found), f"Nothing on {page.name} uses {name}"
                assert any(later.language in ("sh", "python") for later in found[place:])
            getattr(self, block.language)(block)

    def python(self, block):
        if HOST in block.text:
            program = block.text.replace(HOST, free_address())
            together(*([sys.executable, "-c", program, number] for number in "01"))
        elif "use_all_cores" in block.text:  # It must come before JAX first computes.
            together([sys.executable, "-c", block.text])
        else:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(block.text, "<manual>", "exec"), self.names)
            assert "Failed:" not in printed.getvalue()

    def sh(self, block):
        if HOST in block.text:
            lines = commands(block._replace(text=block.text.replace(HOST, free_address())))
            self.printed = together(*([sys.executable, "-m", *words] for words in lines))
        else:
            self.printed = "".join(map(self._command, commands(block)))

    def _command(self, words):
        program, *arguments = words
        if program == "jaxhedge":
            printed = self.jaxhedge(arguments)
            if "--report" in arguments:
                page = Path(arguments[arguments.index("--report") + 1]).read_text("utf-8")
                assert "<svg" in page and "could not be computed" not in page
            return printed
        if program == "make":  # The environment is made, and `make test` is what is running.
            program, *arguments = recipe(*arguments)
            with contextlib.chdir(ROOT):
                return "" if program == "pytest" else self._command([program, *arguments])
        if program == "pip":  # All but the downloads. test_installed.py does install.
            dry = ("--dry-run", "--no-deps", "--no-build-isolation")
            extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
            assert set(re.findall(r"\[(\w+)\]", arguments[-1])) <= set(extras)
            return together([sys.executable, "-m", *words, *dry], cwd=ROOT)
        assert program in ("cp", "cat", "head")
        return together(" ".join(words), shell=True)

    def powershell(self, block):
        """It cannot run here, so it must say what the Makefile does."""
        *_, install, demo, test = (shlex.split(line.replace("\\", "/")) for line in block.text.splitlines())
        assert install[1:] == ["-m", "pip", "install", "-e", ".[dev]"]
        for (program, *arguments), target in ((demo, "demo"), (test, "test")):
            assert [program.removeprefix(".venv/Scripts/"), *arguments] == recipe(target)

    def toml(self, block):
        tables, path = tomllib.loads(block.text), Path(block.title.removeprefix("in "))
        before = tomllib.loads(path.read_text("utf-8")) if block.title.startswith("in ") else {}
        path.write_text(tomlkit.dumps(before | tables), "utf-8")

    def csv(self, block):
        Path(block.title).write_text(block.text, "utf-8")

    def text(self, block):
        missing = [line for line in block.text.splitlines() if line and not is_shown(line, self.printed)]
        assert not missing, self.printed


def recipe(target):
    """The words of a target's one command."""
    line = re.search(rf"^{target}:.*\n\t\$\(BIN\)/(.*)", (ROOT / "Makefile").read_text(), re.MULTILINE)
    return shlex.split(line[1])
