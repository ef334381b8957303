"""`init`, the demo, and the commands that fit."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql

import jaxhedge as jh
from jaxhedge.app.spec.whole_spec import read_spec
from jaxhedge.app.starters import STARTERS, generated
from tests.app.conftest import FUND_SPEC

ROOT = Path(__file__).parents[2]
ACROSS_DATES = ("asian-dates", "barrier", "annuity")


def closes(path):
    return np.loadtxt(path, delimiter=",", skiprows=2, usecols=1)


@pytest.mark.parametrize("name", STARTERS)
def test_the_commented_keys_are_valid(cli, name):
    cli.json("init", name)
    spec = Path(f"{name}.toml")
    text, count = re.subn(r"^# (?=\w+ = )", "", spec.read_text(), flags=re.MULTILINE)
    spec.write_text(text)
    days = 364 if name == "annuity" else 119 if name in ACROSS_DATES else 90
    assert read_spec(spec, ()).require_maturity() == days / 365 and (count or name == "asian")


def test_init_never_overwrites(cli):
    Path("letf-fund.csv").write_text("mine")
    before = sorted(Path().iterdir())
    assert "letf-fund.csv" in cli.error("init", "letf")
    assert sorted(Path().iterdir()) == before and Path("letf-fund.csv").read_text() == "mine"
    assert "Did you mean 'letf'" in cli.error("init", "left")
    assert "--folder" in cli.error("init", "asian", "--folder", "chain.csv")


def test_the_demo_is_read():
    demo = read_spec(ROOT / "examples/demo/demo.toml", ())
    assert (demo.chains[0].spot, demo.chains[0].american, demo.warnings) == (5000, False, ())


def test_the_next_days_files_carry_on_from_the_first(cli):
    cli.json("init", "daily")
    chain = jh.read_chain("daily-next/daily-expiries.csv", expiry="2026-06-18")
    index, fund = (closes(f"daily-next/daily-{name}.csv") for name in ("index", "fund"))
    assert (str(chain.as_of), chain.spot) == ("2026-03-23", pytest.approx(index[-1], abs=0.01))
    carry = (generated.RATE - generated.DIVIDEND) * 87 / 365
    assert chain.forward == pytest.approx(chain.spot * math.exp(carry), rel=1e-4)
    np.testing.assert_array_equal(index[:-1], closes("daily-index.csv"))
    assert fund[-1] / 80 - 1 == pytest.approx(3 * (index[-1] / 5000 - 1), abs=1e-3)


def test_what_is_stated_wins_and_parity_gives_the_rest(cli):
    out = cli.json("hedge", "quoted.toml", "--set", "model.rate=0.05", "--set", "model.dividend=")
    assert "model.rate" not in out["filled"]
    assert out["filled"]["model.dividend"] == {
        "value": pytest.approx([0.022, 0], abs=2e-4),
        "source": "chain",
    }
    assert out["forward_price"] == pytest.approx(cli.json("inspect", "chain.csv")["forward"])


def test_a_strike_in_money_on_a_fund_with_no_spot_warns(cli):
    out = cli.json(
        "price", "spec.toml", "--set", "claim={payoff='put', strike=80, on={kind='letf', leverage=2}}"
    )
    assert "claim.on.spot" in out["warnings"][0]["message"]
    assert out["filled"]["claim.on.spot"] == {"value": 1, "source": "default"}


def test_calibrate_to_a_history_writes_a_spec_that_needs_no_fit(cli):
    cli.json("init", "letf")
    Path("prices.toml").write_text(FUND_SPEC)
    Path("out").mkdir()
    out = cli.json("calibrate", "prices.toml", "--write", "out/fitted.toml", "--output", "fit.json")
    returns = np.diff(np.log(closes("letf-index.csv")))
    vol = returns.std() * math.sqrt(252)
    assert out["parameters"]["vol"] == pytest.approx(vol, rel=1e-5)
    assert out["standard_errors"]["drift"] == pytest.approx(vol / math.sqrt(len(returns) / 252), rel=0.02)
    assert jh.load("fit.json").to_frame().loc["vol", "value"] == out["parameters"]["vol"]
    assert re.search(rf"vol +{out['parameters']['vol']:.6g} .* history", cli.text("calibrate", "prices.toml"))

    fitted, refitted = jh.run_spec("out/fitted.toml", "price"), jh.run_spec("prices.toml", "price")
    assert fitted.fit is None and refitted.fit is not None
    assert fitted.to_dict()["prices"] == refitted.to_dict()["prices"]
    # The strikes lie about 1, so the claim is at the money on a fund at 1, and not at its last close of 80.
    assert (refitted.spec["model"]["spot"], refitted.spec["claim"]["on"]["spot"]) == (1, 1)
    assert [notice.code for notice in refitted.warnings] == ["unit-spots"]
    assert "an input" in cli.error("calibrate", "prices.toml", "--write", "prices.toml")
    assert "fits nothing" in cli.error("hedge", "out/fitted.toml", "--bands")


def test_calibrate_to_a_chain(cli):
    out = cli.json("calibrate", "quoted.toml", "--set", "model={kind='gbm'}")
    assert out["sources"]["vol"] == "chain" and 0.13 < out["parameters"]["vol"] < 0.2


def test_calibrate_through_the_hedge_recovers_the_correlation_behind_some_weights(cli):
    weights = [option["weight"] for option in cli.json("hedge", "spec.toml")["options"]]
    settings = ("--set", "model.rho=0.7", "--set", f"calibrate={{free='rho', weights={weights}}}")
    out = cli.json("calibrate", "spec.toml", *settings)
    assert (out["parameters"]["rho"], out["sources"]["rho"]) == (pytest.approx(0.9, abs=1e-4), "hedge")


def test_the_calibrate_table_reaches_the_fit_through_the_hedge(cli, monkeypatch):
    seen = []

    def spy(kind, *, through, free, **others):
        seen.append((free, through))
        raise jh.NoSolutionError("The fit stalled.")

    monkeypatch.setattr(jh, "calibrate", spy)
    Path("samples.csv").write_text("Claim,Underlying\n" + "".join(f"{n},{n + 100}\n" for n in range(50)))
    settings = ("--set", "calibrate={free='rho', weights=[0, 0, 0.3, 0.4, 0.2, 0, 0]}")
    for options in (settings, ("--set", "calibrate.scenarios=samples.csv")):
        assert "stalled" in cli.error("calibrate", "spec.toml", *options, status=3)
    (free, to_weights), (_, to_samples) = seen
    assert free == ["rho"] and to_weights.weights[3] == 0.4 and to_weights.maturity == 1
    assert [column[1] for column in to_samples.scenarios] == [101, 1]
    assert cli.json("hedge", "spec.toml", *settings)["warnings"][0]["code"] == "through-unused"
    Path("scenarios.csv").write_text("spot,payoff\n1,2\n")
    assert "underlying" in cli.error("calibrate", "spec.toml", "--set", "calibrate.scenarios=scenarios.csv")


def test_backtest_scores_the_rule_on_the_right_windows(cli):
    cli.json("init", "letf")
    arguments = ("backtest", "letf-backtest.toml", "--set", "model.kind=gbm", "--set", "backtest.every=63")
    out = cli.json(*arguments, "--csv", "windows.csv", "--output", "backtest.json")
    index, fund = closes("letf-index.csv"), closes("letf-fund.csv")
    starts = np.arange(756, len(index) - 63, 63)
    rule = np.maximum(3 * (index[starts + 63] / index[starts] - 1), 0)
    errors = rule - np.maximum(fund[starts + 63] / fund[starts] - 1, 0)
    assert (out["windows"], out["rmse"]["rule"]) == (len(starts), pytest.approx(np.sqrt(np.mean(errors**2))))
    assert len(jh.load("backtest.json").to_frame()) == len(starts)
    header, *rows = Path("windows.csv").read_text().splitlines()
    assert len(rows) == len(starts) and "start" in header.split(",")
    table = cli.text(*arguments)
    assert "rule of thumb" in table and max(map(len, table.splitlines())) <= 80
    assert "instruments.strikes" in cli.error("backtest", "letf.toml")
    assert "model.history" in cli.error("backtest", "spec.toml")


def test_options_that_expire_today_are_fitted_over_the_hours_left(cli):
    deviation = 0.2 * (4 / 8760) ** 0.5
    rows = [
        f"SPXW260303{letter}{1000 * strike:08},{value - 0.05:.4f},{value + 0.05:.4f},5001"
        for strike in range(4970, 5035, 5)
        for letter, side in (("C", ql.Option.Call), ("P", ql.Option.Put))
        for value in [ql.blackFormula(side, strike, 5000, deviation)]
    ]
    Path("today.csv").write_text("\n".join(["symbol,bid,ask,underlying_price", *rows]))
    Path("today.toml").write_text(
        '[model]\nkind = "gbm"\n[claim]\npayoff = "call"\nstrike = 5002\n'
        '[instruments]\nchain = "today.csv"\nas_of = 2026-03-03T12:00:00-05:00\n'
    )
    out = cli.json("price", "today.toml", "--output", "today.json")
    assert out["maturity"] == pytest.approx(4 / 8760)
    assert out["filled"]["model.vol"]["value"] == pytest.approx(0.2, rel=1e-4)
    assert jh.read_chain("today.csv", as_of=jh.load("today.json").spec["instruments"]["as_of"]).maturity > 0
    assert "no time of day" in cli.error("price", "today.toml", "--set", "instruments.as_of=2026-03-03")
