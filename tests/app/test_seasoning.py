"""A claim's `start`, on generated closes."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxhedge as jh
from jaxhedge.app.spec.contracts import Today, read_contracts
from jaxhedge.app.spec.seasoning import seasoned
from jaxhedge.app.spec.spec_table import Table
from jaxhedge.market import History

TODAY, START = date(2026, 7, 10), date(2026, 4, 10)  # Fridays, 13 weeks apart
DATES = pd.bdate_range("2026-01-02", "2026-07-31")
ALL = pd.Series(100 * np.exp(np.random.default_rng(1).normal(0, 0.01, len(DATES)).cumsum()), DATES).round(2)
LIFE = ALL[str(START) : str(TODAY)].to_numpy()
WEEKS = 7 / 365


def season(on, *, closes=ALL, spot=LIFE[-1], maturity=4 * WEEKS, column="Close", **claim):
    """The past and the warnings' codes."""
    table = {"payoff": "call", "strike": 100, "on": {"start": START} | on} | claim
    (item,) = read_contracts(Table({"claim": table}), "claim")
    history = History(closes.index.to_numpy().astype("M8[D]"), closes.to_numpy(), column)
    found = seasoned(item, history, Today(TODAY, "today"), maturity=maturity, spot=spot)
    return found.claim.on.past, [notice.code for notice in found.warnings]


def variance(closes):
    return (np.diff(np.log(closes)) ** 2).sum() / (13 * WEEKS)


ARITHMETIC = {"kind": "average", "mean": "arithmetic"}


@pytest.mark.parametrize(
    ("on", "value", "fixings"),
    [
        ({"kind": "maximum"}, LIFE.max(), None),
        ({"kind": "minimum"}, LIFE.min(), None),
        ({"kind": "variance"}, variance(LIFE), None),
        ({"kind": "variance", "fixings": 19}, variance(LIFE), None),
        ({"kind": "volatility", "fixings": 4}, variance(LIFE[::5]) ** 0.5, None),
        (ARITHMETIC, (LIFE[1:] + LIFE[:-1]).mean() / 2, None),
        (ARITHMETIC | {"fixings": 20}, LIFE[1:].mean(), 65),
        ({"kind": "average", "fixings": 4}, np.exp(np.log(LIFE[5::5]).mean()), 13),
    ],
)
def test_the_closes_from_the_start_to_today_give_the_past(on, value, fixings):
    past, warnings = season(on)
    assert (past.value, past.fixings, warnings) == (pytest.approx(value, rel=1e-12), fixings, [])
    assert past.years is None or past.years == pytest.approx(13 * WEEKS)


def test_between_fixings_the_schedule_needs_the_next_one():
    on, maturity = ARITHMETIC | {"fixings": 4, "start": date(2026, 4, 7)}, 25 / 365  # On Tuesdays
    past, warnings = season(on | {"next_fixing": 4 / 365}, maturity=maturity)
    assert (past.value, past.fixings, warnings) == (pytest.approx(LIFE[2::5].mean()), 13, [])
    assert season(on | {"start": date(2026, 4, 14)}, maturity=4 * WEEKS)[1] == ["fixing-schedule"]
    assert season(ARITHMETIC | {"fixings": 1}, maturity=WEEKS)[1] == ["fixing-schedule"]


def test_the_spot_stands_for_todays_close_and_sets_the_units():
    past, warnings = season({"kind": "variance"}, closes=ALL[:"2026-07-09"], spot=1.05 * LIFE[-2])
    assert (past.value, warnings) == (pytest.approx(variance([*LIFE[:-1], 1.05 * LIFE[-2]])), [])
    assert season({"kind": "maximum"}, spot=None)[0].value == pytest.approx(LIFE.max() / LIFE[-1])


@pytest.mark.parametrize("on", [{"kind": "volatility"}, ARITHMETIC, ARITHMETIC | {"fixings": 4}])
def test_a_start_today_has_no_weight(on):
    past, warnings = season(on | {"start": TODAY})
    assert (past.share_to_come(0.1, on.get("fixings")), warnings) == (1, [])


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"closes": ALL[:"2026-07-07"]}, "past-incomplete"),
        ({"closes": ALL[::5]}, "past-incomplete"),
        ({"column": "Adj Close"}, "past-adjusted"),
        ({"spot": 2 * LIFE[-1]}, "past-far-from-spot"),
        ({"barrier": {"kind": "down-and-out", "level": float(LIFE.min())}}, "barrier-touched"),
    ],
)
def test_a_doubtful_past_is_warned_of(changes, code):
    assert season({"kind": "maximum"}, **changes)[1] == [code]


@pytest.mark.parametrize(
    ("on", "closes", "message"),
    [
        ({"kind": "maximum"}, ALL["2026-04-13":], "begins on 2026-04-13"),
        ({"kind": "maximum"}, ALL[:"2026-06-30"], "has none after 2026-06-30"),
        ({"kind": "maximum"}, ALL.mask(DATES == "2026-05-05", -1.0), "no positive close for 2026-05-05"),
        ({"kind": "maximum", "start": date(2026, 7, 13)}, ALL, "which is after today"),
        ({"kind": "maximum", "start": "soon"}, ALL, "is not a date"),
        ({"kind": "maximum", "past": {"value": 112}}, ALL, "are both set"),
        ({"kind": "maximum", "past": {"high": 112}}, ALL, "claim.on.past.high is unknown"),
        ({"kind": "maximum", "past": {}}, ALL, "claim.on.past.value is missing"),
        ({"kind": "spot"}, ALL, "has no past"),
        ({"kind": "spot", "past": {"value": 112}}, ALL, "claim.on.past is unknown"),
        (ARITHMETIC | {"fixings": 4, "next_fixing": 0.07}, ALL, "needs evenly spaced fixings"),
    ],
)
def test_what_cannot_give_a_past_is_refused(on, closes, message):
    with pytest.raises(jh.InputError, match=message):
        season(on, closes=closes)


SPEC = f"""\
[model]
kind = "gbm"
spot = {LIFE[-1]}
vol = 0.2

[claim]
payoff = "forward"
strike = 0.0
expiry = 2026-10-09
on = {{ kind = "variance", start = {START}, history = "closes.csv" }}
"""


def test_a_saved_result_holds_the_past_and_runs_again(cli):
    closes = ALL[: str(TODAY)]
    pd.DataFrame({"Close": closes, "Adj Close": 0.9 * closes}).to_csv("closes.csv", index_label="Date")
    Path("swap.toml").write_text(SPEC)
    first = cli.json("price", "swap.toml", "--output", "saved.json")
    assert first["prices"] == pytest.approx([(variance(LIFE) + 0.04) / 2], rel=1e-12)
    assert first["filled"]["claim.on.past.value"]["source"] == "history"
    spec = jh.load("saved.json").spec
    assert spec["claim"]["on"]["past"] == pytest.approx({"value": variance(LIFE), "years": 13 * WEEKS})
    assert jh.run_spec(spec, "price").to_dict()["prices"] == first["prices"]
    assert "Remove claim.on.start" in cli.error(
        "backtest", "swap.toml", "--set", "model.history=closes.csv", "--set", "instruments.strikes=[1.0]"
    )
