import json
from pathlib import Path
from typing import NamedTuple

import pytest

from jaxhedge.app.cli import run

SPEC = """\
maturity = 1.0

[model]
kind = "correlated-gbm"
spot = [1, 1]
drift = [0.12, 0.12]
vol = [0.2, 0.2]
rho = 0.9

[claim]
payoff = "call"
strike = 1.0
on = { kind = "asset", index = 1 }

[instruments]
strikes = [0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3]
"""

CHAIN_SPEC = """\
[model]
kind = "correlated-gbm"
spot = [5000, 50]
drift = [0.07, 0.08]
vol = [0.17, 0.25]
rho = 0.85
rate = 0.04
dividend = 0.012

[claim]
payoff = "call"
strike = 50.0
quantity = 200_000
on = { kind = "asset", index = 1 }

[instruments]
chain = "chain.csv"
"""

FUND_SPEC = """\
maturity = 0.25

[model]
kind = "gbm"
history = "letf-index.csv"

[claim]
payoff = "call"
strike = 1.0
on = { kind = "letf", leverage = 3, history = "letf-fund.csv" }

[instruments]
strikes = [0.9, 1.0, 1.1]
"""
DEMO = Path(__file__).parents[2] / "examples" / "demo"


class Done(NamedTuple):
    status: int
    out: str
    err: str


def _refuse(word):
    raise AssertionError(f"{word} in the JSON")


class Command:
    """The command line, run in this process."""

    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, *arguments):
        status = run([str(argument) for argument in arguments])
        return Done(status, *self._capsys.readouterr())

    def text(self, *arguments):
        done = self(*arguments)
        assert done.status == 0, done.err
        return done.out

    def json(self, *arguments):
        document = json.loads(self.text(*arguments, "--json"), parse_constant=_refuse)
        assert document["format"] == 1
        assert all(set(warning) == {"code", "message"} for warning in document["warnings"])
        return document

    def error(self, *arguments, status=2):
        done = self(*arguments)
        assert (done.status, done.out) == (status, ""), done.err
        return done.err


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs in an empty folder with spec.toml (a ladder), and quoted.toml with its chain.csv."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("JAXHEDGE_DEBUG", "1")
    Path("spec.toml").write_text(SPEC)
    Path("quoted.toml").write_text(CHAIN_SPEC)
    Path("chain.csv").write_bytes((DEMO / "chain.csv").read_bytes())
    return Command(capsys)
