"""Backtests on generated histories of chains, against a plain account of the cash flows."""

import datetime
import json

import jax
import numpy as np
import pandas as pd
import pytest

import jaxhedge as jh
from benchmarks.backtests import generated_chains, generated_closes
from jaxhedge.market import read_chains
from jaxhedge.studies.backtest import on_quotes

INDEX, FUND = generated_closes(4000)
ROWS, RATE, DIVIDEND, FEE = np.arange(3000, 3200, 17), 0.03, 0.01, 0.65
CHAINS, CLAIM = generated_chains(INDEX, ROWS), jh.Call(1.0, on=jh.LETF(3))
DAYS = INDEX.index[ROWS]


def run(chains=CHAINS, claim=CLAIM, **options):
    settings = {"history": INDEX, "claim_history": FUND, "days": 45, "fees": jh.Fees(FEE)}
    return jh.backtest("gbm", claim, chains, **settings | options)


def codes(result):
    return {notice.code for notice in result.warnings}


@pytest.fixture(scope="module")
def result():
    return run()


def test_each_window_is_the_account_of_its_cash_flows(result):
    np.testing.assert_array_equal(result.starts, DAYS)
    trades, table = pd.DataFrame(result.trades), result.to_frame()
    assert (trades["weight"] < 0).any() and len(set(result.ends - result.starts)) > 5
    for number, day in enumerate(DAYS):
        offered = CHAINS[CHAINS["quote_date"] == day]
        expiry = min(offered["expiration"], key=lambda expiry: abs((expiry - day).days - 45))
        legs = trades[trades["start"] == day].merge(
            offered, left_on=["expiry", "kind", "strike"], right_on=["expiration", "type", "strike"]
        )
        assert result.ends[number] == expiry and (legs["expiry"] == expiry).all()
        spot, last, years, units = INDEX[day], INDEX[expiry], (expiry - day).days / 365, legs["weight"]
        paid, fees = units @ np.where(units > 0, legs["ask"], legs["bid"]), units.abs().sum() * FEE / 100
        discount, bond = np.exp(-RATE * years), spot * result.bonds[number]
        premium = units @ (legs["bid"] + legs["ask"]) / 2 + bond * discount
        cash = (premium - paid - fees - bond * discount) / discount + bond
        cash += units @ np.maximum(np.where(legs["kind"] == "call", 1, -1) * (last - legs["strike"]), 0)
        cash += result.forwards[number] * (last - spot * np.exp((RATE - DIVIDEND) * years))
        cash -= spot * max(FUND[expiry] / FUND[day] - 1, 0)
        row = table.iloc[number]
        # The carry is read back from quotes of four decimals.
        assert [spot * row["pnl"], spot * row["premium"]] == pytest.approx([cash, premium], abs=2e-3)
        assert spot * row["fees"] == pytest.approx(fees) and row["spot"] == pytest.approx(spot)
        assert spot * row["spread"] == pytest.approx(paid - units @ (legs["bid"] + legs["ask"]) / 2)
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert plain["totals"]["pnl"] == pytest.approx(sum(row["pnl"] for row in plain["by_window"]))
    assert "After costs" in repr(result) and "Profit and loss" in jh.render_report(result)


def test_fees_count_with_the_spread_in_the_fit(result):
    dear = run(fees=jh.Fees(10 * FEE), every=80)
    extra = 9 * FEE / 100
    wide = run(CHAINS.assign(bid=(CHAINS["bid"] - extra).clip(0), ask=CHAINS["ask"] + extra), every=80)
    np.testing.assert_array_equal(dear.starts, DAYS[::5])
    np.testing.assert_allclose(dear.accounts["pnl"], wide.accounts["pnl"], atol=1e-4)
    assert (dear.accounts["fees"] < 0.9 * 10 * result.accounts["fees"][::5]).all()


def test_no_window_sees_a_later_row_and_other_expiries_and_strikes_compile_nothing(result):
    later = np.where(np.arange(len(INDEX)) > ROWS[1], 1.1, 1.0)
    chains = pd.concat(
        [CHAINS[CHAINS["quote_date"] <= DAYS[1]], generated_chains(INDEX * later, ROWS[2:5] + 3)]
    )
    with jax.no_tracing():
        other = run(chains, history=INDEX * later, claim_history=FUND * later**3)
    early = result.trades["start"] <= DAYS[1]
    np.testing.assert_array_equal(other.trades["weight"][: early.sum()], result.trades["weight"][early])
    assert other.windows == 5 and other.payoffs[1] != result.payoffs[1]


def test_adjusted_closes_settle_the_options_at_the_chains_spot():
    """A listed call is its own hedge, and pays on the unadjusted price."""
    adjusted = INDEX * np.exp(0.04 * (np.arange(len(INDEX)) - len(INDEX)) / 252) / 4
    expiry = pd.Timestamp(run(every=500).ends[0])
    chains = generated_chains(INDEX, np.array([ROWS[0], INDEX.index.get_loc(expiry)]))
    found = run(chains, history=adjusted)
    assert found.underlying[0] == pytest.approx(INDEX[expiry] / INDEX[DAYS[0]], abs=1e-12)
    assert found.underlying[1] == pytest.approx(adjusted[found.ends[1]] / adjusted[expiry], abs=1e-12)
    assert {"adjusted-history", "adjusted-settlement"} <= codes(found)
    np.testing.assert_allclose(
        run(chains.drop(columns="underlying_price"), history=adjusted).spots, found.spots, rtol=0.01
    )


def test_a_snapshot_before_the_close_still_settles_at_the_close():
    snapshots = INDEX * np.where(np.arange(len(INDEX)) == ROWS[0], 1.004, 1.0)
    found = run(generated_chains(snapshots, ROWS[:3]))
    np.testing.assert_allclose(found.underlying * found.spots, INDEX[found.ends], rtol=1e-12)
    assert not {"adjusted-history", "adjusted-settlement"} & codes(found)


def test_days_that_give_no_window_are_skipped_and_counted():
    chains = pd.concat(
        [CHAINS[CHAINS["quote_date"] <= DAYS[3]], generated_chains(INDEX, np.array([500, 3990]))]
    )
    chains.loc[chains["quote_date"] == DAYS[1], ["bid", "ask"]] = 0.0
    found = run(chains, history=INDEX.drop(DAYS[3]))
    np.testing.assert_array_equal(found.starts, DAYS[[0, 2]])
    assert found.skipped == 4 and {"no-quotes", "no-close", "short-past"} <= codes(found)


def test_a_file_of_many_days_is_read_as_each_of_its_days(tmp_path):
    CHAINS.sample(frac=1, random_state=0).to_csv(file := tmp_path / "all.csv", index=False)
    for day in DAYS[:2]:
        table = CHAINS[CHAINS["quote_date"] == day].drop(columns="quote_date")
        (tmp_path / f"{day:%j}.csv").write_text(f"As of {day:%Y-%m-%d}\n{table.to_csv(index=False)}")
    whole, apart = read_chains(file), read_chains(sorted(tmp_path.glob("[0-9]*.csv")))
    assert list(whole) == list(DAYS.date) and list(apart) == list(DAYS.date[:2])
    alone = jh.read_chain(file, as_of=DAYS[1].date())
    for chains in (whole, apart):
        ours, theirs = (chain.of_expiry(alone.expiries[1]) for chain in (chains[DAYS[1].date()], alone))
        pd.testing.assert_frame_equal(ours.to_frame(), theirs.to_frame())
        assert (ours.spot, ours.forward, ours.maturity) == (theirs.spot, theirs.forward, theirs.maturity)


def test_rebalancing_windows_of_too_many_shapes_is_refused_before_any_fit(monkeypatch):
    monkeypatch.setattr(on_quotes, "_MOST_SHAPES", 3)
    with pytest.raises(jh.InputError, match="Raise the backtest's every"):
        run(rebalance=jh.Rebalance())


@pytest.fixture(scope="module")
def spec(tmp_path_factory):
    folder = tmp_path_factory.mktemp("quotes")
    CHAINS.to_csv(folder / "chains.csv", index=False)
    for name, closes in (("index", INDEX), ("fund", FUND)):
        closes.rename_axis("date").rename("close").to_csv(folder / f"{name}.csv")
    fund = {"kind": "letf", "leverage": 3, "history": str(folder / "fund.csv")}
    return {
        "model": {"kind": "gbm", "history": str(folder / "index.csv")},
        "claim": {"payoff": "call", "strike": 1.0, "on": fund},
        "instruments": {"chain": str(folder / "chains.csv")},
        "backtest": {"days": 45},
        "fees": {"per_contract": FEE},
    }


def test_a_spec_runs_the_same_backtest(spec, result):
    assert jh.run_spec(spec, "backtest").to_dict()["totals"] == pytest.approx(result.totals)


@pytest.mark.parametrize(
    ("command", "overrides", "words"),
    [
        ("hedge", {}, "only backtest can use"),
        ("price", {}, "only backtest can use"),
        ("backtest", {"instruments.as_of": DAYS[0].date()}, "no as_of"),
        ("backtest", {"backtest.days": None}, "set backtest.days"),
        ("backtest", {"instruments.expiry": 30}, "both choose the expiry"),
        ("backtest", {"instruments.extra": {"payoff": "call", "strike": 1.0}}, "no extra"),
        ("backtest", {"fees.per_contract": -1}, "per_contract"),
    ],
)
def test_a_bad_spec_is_named(spec, command, overrides, words):
    with pytest.raises(jh.InputError, match=words):
        jh.run_spec(spec, command, overrides=overrides)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"days": None}, "Set days"),
        ({"days": 0}, "days is 0"),
        ({"maturity": 1.0}, "remove maturity"),
        ({"horizon": jh.Horizon(0.1)}, "Remove the horizon"),
        ({"fees": 0.65}, "fees must be like"),
        ({"warmup": 3500}, "warmup is 3,500"),
        ({"claim": jh.Call(55.0, on=jh.LETF(3))}, "multiple of the spot"),
        ({"history": INDEX.to_numpy(), "claim_history": FUND.to_numpy()}, "a history with dates"),
        ({"chains": CHAINS[CHAINS["quote_date"] == DAYS[0]]}, "one day's quotes"),
        ({"chains": CHAINS.drop(columns="quote_date")}, "no quote dates"),
        ({"chains": {datetime.datetime(2020, 1, 1): None}}, "quote dates for keys"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(jh.InputError, match=words):
        run(**options)
