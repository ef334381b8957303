"""The tutorial and the guides, followed outside the checkout with the command that a wheel installs."""

import os
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from jaxhedge.app.starters import STARTERS
from tests.manual.pages import BY_WHEEL, ROOT, Reader, blocks, commands, together

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the pages use a POSIX shell")


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The new environment's programs. It borrows the dependencies, since to install them again takes minutes."""
    work, pip = tmp_path_factory.mktemp("wheel"), [sys.executable, "-m", "pip", "-q"]
    together([*pip, "wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", work, ROOT])
    venv.create(work / "env", symlinks=True)
    together([*pip, "--python", work / "env/bin/python", "install", "--no-deps", *work.glob("*.whl")])
    (packages,) = work.glob("env/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return work / "env/bin"


@pytest.fixture(autouse=True)
def outside_the_checkout(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.setenv("COLUMNS", "100")


def test_the_package_is_the_wheels_and_is_typed(installed):
    script = "import jaxhedge; print(jaxhedge.__file__)"
    package = Path(subprocess.check_output([installed / "python", "-c", script], text=True).strip()).parent
    assert package.is_relative_to(installed.parent) and (package / "py.typed").exists()


@pytest.mark.parametrize("page", BY_WHEEL, ids=lambda page: page.name)
def test_a_page_runs(installed, page):
    Reader(lambda arguments: together([installed / "jaxhedge", *arguments])).follow(page)


def test_those_pages_run_every_starter_with_a_report():
    lines = [
        words for page in BY_WHEEL for one in blocks(page) if one.language == "sh" for words in commands(one)
    ]
    specs = {path.name for path in (ROOT / "jaxhedge/app/starters").glob("*.toml")}
    assert (
        {words[2] for words in lines if "--report" in words} == specs >= {f"{name}.toml" for name in STARTERS}
    )
