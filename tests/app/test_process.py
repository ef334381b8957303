"""The command as a process: imports, the cache, signals and pipes."""

import json
import os
import signal
import subprocess
import sys
from datetime import timedelta
from importlib import metadata
from pathlib import Path

import pytest

from jaxhedge.app import process
from jaxhedge.app.starters.generated import EXPIRY, Market
from tests.app.conftest import FUND_SPEC

COMMAND = [sys.executable, "-m", "jaxhedge"]
posix = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and pipes")


def test_help_version_init_and_inspect_import_no_jax(cli):
    script = """
import sys
from jaxhedge.app.cli import run
for line in ("--help", "hedge --help", "--version", "inspect chain.csv", "init asian"):
    assert run(line.split()) == 0
assert not {"jax", "tomlkit", "platformdirs"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert f"jaxhedge {metadata.version('jaxhedge')}" in done.stdout


@pytest.mark.parametrize("command", ["hedge", "price", "sweep", "calibrate", "backtest", "inspect", "init"])
def test_help_has_examples(cli, command):
    assert f"Examples:\n    jaxhedge {command} " in cli.text(command, "--help")


def test_a_wrong_option_exits_with_two(cli):
    assert "--json" in cli.error("hedge", "spec.toml", "--jsno")


def test_a_second_run_compiles_nothing_and_loads_no_heavy_module(cli, tmp_path):
    environment = {key: value for key, value in os.environ.items() if not key.startswith("JAX_")}
    environment |= {"XDG_CACHE_HOME": str(tmp_path / "cache"), "PYTHONPROFILEIMPORTTIME": "1"}
    runs, entries = [], []
    for rho in (0.5, 0.6):
        arguments = [*COMMAND, "hedge", "quoted.toml", "--json", "--set", f"model.rho={rho}"]
        runs.append(subprocess.run(arguments, env=environment, capture_output=True, text=True, check=True))
        entries.append({path: path.stat().st_ino for path in (tmp_path / "cache" / "jaxhedge").rglob("*")})
    assert any(path.is_file() for path in entries[0]) and entries[0] == entries[1]
    assert json.loads(runs[1].stdout)["rmse"] < json.loads(runs[0].stdout)["rmse"]
    imported = {line.rpartition("|")[2].strip() for line in runs[1].stderr.splitlines()}
    assert "jax" in imported and not imported & {"matplotlib", "optax", "rich", "jinja2", "openpyxl"}
    assert "tomlkit" not in imported


COUNTING = """
import contextlib, io, json, sys, jax
from jaxhedge.app.cli import run

events, counts = [], {}
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
for line in sys.argv[1:]:
    events.clear()
    with contextlib.redirect_stdout(io.StringIO()):
        assert run(line.split()) == 0, line
    loaded = events.count("/jax/compilation_cache/cache_hits")
    counts[line] = events.count("/jax/core/compile/backend_compile_duration") - loaded
print(json.dumps(list(counts.values())))
"""


def test_no_command_compiles_when_warm_nor_for_a_put_on_another_days_chain(cli, tmp_path):
    cli.text("init", "letf")
    Path("letf.toml").write_text(
        Path("letf.toml").read_text() + '[engine]\nkind = "monte-carlo"\npaths = 2048\n'
    )
    Path("fund.toml").write_text(FUND_SPEC)
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "cache")}
    lines = [
        "hedge letf.toml --report page.html --orders orders.csv",
        "price spec.toml",
        "sweep spec.toml --vary model.rho=0.5,0.6",
        "calibrate letf.toml",
        "backtest fund.toml",
    ]

    def counts(*lines):
        return json.loads(subprocess.check_output([sys.executable, "-c", COUNTING, *lines], env=environment))

    assert counts(*lines)[0] > 0
    # Other strikes, a nearer expiry and a history of another length.
    for name, expiry in (("letf-chain.csv", EXPIRY), ("nearer.csv", EXPIRY - timedelta(14))):
        Path(name).write_text(Market().chain_csv(range(4300, 5800, 100), [expiry]))
    rows = Path("letf-index.csv").read_text().splitlines(keepends=True)
    Path("short.csv").write_text("".join(rows[:9] + rows[14:]))
    changes = "--set claim.payoff=put --set instruments.chain=nearer.csv --set model.history=short.csv"
    assert counts(*lines, f"{lines[0]} {changes}") == [0] * 6
    assert "largest on a weight" in Path("page.html").read_text().lower()


@posix
def test_a_cache_folder_that_the_group_can_write_to_is_left_alone_with_a_warning(cli, monkeypatch, tmp_path):
    (folder := tmp_path / "team").mkdir()
    folder.chmod(0o770)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(folder))
    done = subprocess.run([*COMMAND, "price", "spec.toml", "--json"], capture_output=True, text=True)
    assert done.returncode == 0 and "chmod go-w" in done.stderr and not list(folder.iterdir())
    assert json.loads(done.stdout)["prices"] == pytest.approx([0.0796556746])


@pytest.mark.skipif(sys.platform != "linux", reason="names Linux's folder")
@pytest.mark.parametrize("xdg", ["", "relative"])
def test_the_cache_is_under_the_home_unless_a_full_path_moves_it(cli, tmp_path, xdg):
    environment = {key: value for key, value in os.environ.items() if not key.startswith("JAX_")}
    environment |= {"HOME": str(tmp_path), "XDG_CACHE_HOME": xdg}
    done = subprocess.run([*COMMAND, "price", "absent.toml"], env=environment, capture_output=True)
    assert done.returncode == 2 and (tmp_path / ".cache" / "jaxhedge" / "programs").is_dir()
    assert not Path("relative").exists()


def test_a_cache_folder_that_cannot_be_made_is_done_without(cli, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "chain.csv/cache")
    done = subprocess.run([*COMMAND, "price", "spec.toml", "--json"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout)["prices"] == pytest.approx([0.0796556746])


@posix
@pytest.mark.parametrize(
    "arguments", [["inspect", "chain.csv"], ["inspect", "chain.csv", "--json"], ["--help"]]
)
def test_a_closed_pipe_ends_quietly(cli, arguments):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, *arguments], stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert done.returncode != 0 and done.stderr == ""


@posix
def test_ctrl_c_ends_quietly(cli):
    os.mkfifo("slow.csv")
    # A test run in the background inherits an ignored SIGINT.
    script = "import signal as s; s.signal(2, s.default_int_handler); import jaxhedge.app.cli as c; c.main()"
    child = subprocess.Popen([sys.executable, "-c", script, "hedge", "slow.csv"], stderr=subprocess.PIPE)
    with Path("slow.csv").open("w"):  # This returns once the command is reading.
        child.send_signal(signal.SIGINT)
        assert child.communicate(timeout=60)[1] == b""
    assert child.returncode == process.INTERRUPTED


def test_an_unexpected_fault_shows_no_traceback(capsys, monkeypatch):
    monkeypatch.delenv("JAXHEDGE_DEBUG", raising=False)
    assert process.guarded(lambda: 1 / 0) == 1
    assert capsys.readouterr().err.startswith("Internal error: ZeroDivisionError")
