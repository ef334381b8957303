"""The tutorial and the guides, followed outside the checkout with what a wheel installs."""

import contextlib
import json
import os
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from jaxhedge.app.starters import STARTERS, generated
from tests.manual.pages import BY_WHEEL, ROOT, Reader, blocks, commands, together

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the pages use a POSIX shell")
COMMANDS = """
import contextlib, io, json, os, sys
from jaxhedge.app import cli, process

def serve():
    for line in sys.stdin:
        folder, arguments = json.loads(line)
        os.chdir(folder)
        with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(printed):
            status = cli.run(arguments)
        print(json.dumps([status, printed.getvalue()]), flush=True)
    return 0

serve.__code__ = serve.__code__.replace(co_stacksize=2**17)  # conftest.py says why.
process.main(serve)
"""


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


@contextlib.contextmanager
def commands_of(python, *unset):
    """Runs a command's arguments. One process serves them all, since each new one would take seconds to import."""
    environment = {name: value for name, value in os.environ.items() if name not in unset} | {
        "COLUMNS": "100"
    }
    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([python, "-I", "-c", COMMANDS], env=environment, **streams) as process:

        def run(arguments):
            print(json.dumps([os.getcwd(), arguments]), file=process.stdin, flush=True)
            status, printed = json.loads(process.stdout.readline())
            assert status == 0, printed
            return printed

        yield run


@pytest.fixture(scope="module")
def command_for(installed):
    """The funds' long simulations are compiled as users have them, and the rest with the tests' quicker flags."""
    with (
        commands_of(installed / "python", "XLA_FLAGS") as optimised,
        commands_of(installed / "python") as quick,
    ):
        yield lambda name: optimised if name in ("first-hedge", "leveraged-fund", "daily", "letf") else quick


@pytest.fixture(autouse=True)
def outside_the_checkout(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)


def test_the_wheel_gives_a_typed_package_and_its_command(installed):
    script = "import jaxhedge; print(jaxhedge.__file__)"
    package = Path(subprocess.check_output([installed / "python", "-c", script], text=True).strip()).parent
    assert package.is_relative_to(installed.parent) and (package / "py.typed").exists()
    assert "Wrote letf.toml" in together([installed / "jaxhedge", "init", "letf"])


@pytest.mark.parametrize("page", BY_WHEEL, ids=lambda page: page.name)
def test_a_page_runs(command_for, page):
    Reader(command_for(page.stem)).follow(page)


@pytest.mark.parametrize("name", ["daily", "letf", "correlated", "asian", "variance"])
def test_each_starter_on_one_date_runs_as_written(command_for, name):
    command = command_for(name)
    files = json.loads(command(["init", name, "--folder", "trial", "--json"]))["files"]
    assert all("generated" in Path(file).read_text()[:600].lower() for file in files)
    out = json.loads(command(["hedge", f"trial/{name}.toml", "--json"]))
    assert 0 < out["rmse_floor"] <= out["rmse"] < out["claim_std"]
    assert out["filled"]["model.spot"]["source"] == "chain"
    assert out["filled"]["model.rate"] == {
        "value": pytest.approx(generated.RATE, abs=1e-3),
        "source": "chain",
    }
    if name in ("daily", "letf"):
        assert out["filled"]["claim.on.spot"] == {"value": 80, "source": "history"}
        assert out["filled"]["claim.on.fee"]["value"] == pytest.approx(generated.FEE, abs=1e-3)
        assert out["warnings"] == []


def test_those_pages_run_every_starter_with_a_report():
    lines = [
        words for page in BY_WHEEL for one in blocks(page) if one.language == "sh" for words in commands(one)
    ]
    specs = {path.name for path in (ROOT / "jaxhedge/app/starters").glob("*.toml")}
    assert (
        {words[2] for words in lines if "--report" in words} == specs >= {f"{name}.toml" for name in STARTERS}
    )
