"""The spec's key `relative_strikes`."""

from pathlib import Path

import pytest

import jaxhedge as jh
from jaxhedge.app.spec.filling import fill
from jaxhedge.app.spec.toml_text import read_document
from jaxhedge.app.spec.whole_spec import read_spec
from tests.app.conftest import FUND_SPEC


@pytest.fixture
def spec(cli):
    cli.json("init", "letf")
    Path("relative.toml").write_text(FUND_SPEC)
    return "relative.toml"


def outcome(spec, **overrides):
    """The model's spot, the fund's, and the warnings' codes."""
    filled = fill(read_spec(spec, overrides.items()), needs_pricing=True)
    return float(filled.model.spot), float(filled.claims[0].on.spot), [n.code for n in filled.warnings]


def test_the_key_decides_the_spots_and_only_a_guess_is_warned_of(spec):
    index, fund = (jh.read_history(f"letf-{name}.csv").closes[-1] for name in ("index", "fund"))
    assert outcome(spec) == (1, 1, ["unit-spots"])
    assert outcome(spec, relative_strikes=True) == (1, 1, [])
    assert outcome(spec, relative_strikes=False) == (index, fund, [])
    assert outcome(spec, relative_strikes=True, instruments={"strip": [0.5, 2]}) == (1, 1, [])

    far = {"payoff": "call", "strike": 6, "on": {"kind": "letf", "leverage": 3}}
    assert outcome(spec, claim=far) == (1, 1, ["unit-spots", "strike-far-from-spot"])
    assert outcome(spec, claim=far, relative_strikes=True) == (1, 1, [])
    for claim in ({}, {"claim": far}):  # With the fund's history alone, and with none
        assert outcome(spec, model={"kind": "gbm", "vol": 0.2}, relative_strikes=True, **claim)[:2] == (1, 1)


def test_the_key_is_written_saved_and_read_again(cli, spec):
    options = ("--set", "relative_strikes=true", "--write", "fitted.toml", "--output", "fit.json")
    assert cli.json("calibrate", spec, *options)["parameters"]["spot"] == 1
    assert read_document("fitted.toml")["relative_strikes"] is True
    assert jh.load("fit.json").spec["relative_strikes"] is True
    assert outcome("fitted.toml") == outcome(jh.load("fit.json").spec) == (1, 1, [])
    assert cli.json("calibrate", spec, "--set", "relative_strikes=false")["parameters"]["spot"] > 2


def test_a_key_that_is_wrong_or_cannot_hold_is_refused(cli, spec):
    def error(command, file, *settings):
        return " ".join(cli.error(command, file, *(f"--set={each}" for each in settings)).split())

    assert "relative_strikes is 1, but it must be true or false" in error("hedge", spec, "relative_strikes=1")
    assert "Move relative_strikes above" in error("hedge", spec, "instruments.relative_strikes=true")
    assert "the model's spot is 90" in error("calibrate", spec, "relative_strikes=true", "model.spot=90")
    assert "a fund's spot is 50" in error("price", spec, "relative_strikes=true", "claim.on.spot=50")
    assert "are in money" in error("hedge", "quoted.toml", "relative_strikes=true")
    assert "cannot take strikes in money" in error("backtest", spec, "relative_strikes=false")
