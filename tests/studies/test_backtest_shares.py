"""The delta hedge and the account of traded shares, against plain loops and replication."""

import math
from statistics import NormalDist, fmean
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxhedge as jh
from jaxhedge.calibration.price_series import as_histories
from jaxhedge.calibration.realised import Today
from jaxhedge.calibration.windows import Windows
from jaxhedge.hedging.shares import shares_along
from jaxhedge.studies.backtest import scoring
from jaxhedge.studies.backtest.closing import Closing
from jaxhedge.studies.backtest.delta import delta_hedge, variance_forecast
from jaxhedge.studies.backtest.trading import Account, Share
from tests.calibration import generated
from tests.studies.test_backtest import CLOSES, FUND, STARTS, run

RATE, DIVIDEND = 0.08, 0.03


def closing_of(claims, closes=None, years=1):
    """By default every day moves by the same amount, up or down. More `years` are the same year in finer steps."""
    days = 252 * years
    if closes is None:
        closes = np.exp(0.2 / days**0.5 * np.random.default_rng(0).choice([-1, 1], 50 * days).cumsum())
    series, own = as_histories(closes), [None] * len(claims)
    windows = Windows.cut(series, claims, own, maturity=float(years), warmup=5, every=days)
    count, today = len(windows.starts), Today(np.array(RATE / years), np.ones(1), DIVIDEND / years)
    return Closing(windows, today, SimpleNamespace(), np.full(count, days), np.zeros(count, bool))


def test_the_delta_hedge_of_a_call_on_a_fund_is_black_scholes_at_its_forecast():
    result, start = run(), STARTS[3]
    squares, path = np.diff(np.log(FUND)) ** 2, FUND[start : start + 22] / FUND[start]
    deltas = []
    for day in range(21):
        past = squares[: start + day]
        recent = np.average(past, weights=0.5 ** (np.arange(len(past))[::-1] / 21))
        std = math.sqrt((recent + fmean(past[-756:])) / 2 * (21 - day))
        deltas.append(NormalDist().cdf(math.log(path[day]) / std + std / 2))
    error = 2 * deltas[0] - 1 + deltas @ np.diff(path) - max(path[-1] - 1, 0)
    assert result.errors["delta"][3] == pytest.approx(error, abs=1e-12)
    assert result.delta_turnover[3] == pytest.approx(np.abs(np.diff(deltas)) @ path[1:-1], abs=1e-12)
    assert not result.turnover.any() and "a daily delta hedge" in result.verdict


@pytest.mark.parametrize(
    ("claims", "most"),
    [
        ([jh.Forward(0.9)], 1e-9),
        ([jh.Put([0.9, 1.1], quantity=[2, -1]), jh.Call(1.0, maturity=0.5)], 0.01),
        ([jh.DigitalPut(1.02)], 0.1),
        ([jh.Payoff(lambda s: s**2)], 0.001),
        ([jh.Call(1.1, on=jh.LETF(-2, fee=0.02))], 0.01),
        ([jh.Call(1.0, barrier=jh.Barrier("down-and-out", 0.9))], 0.03),
        ([jh.Put(1.0, barrier=jh.Barrier("up-and-in", 1.05))], 0.06),
        ([jh.Call(1.0, on=jh.Average("arithmetic", fixings=12))], 0.02),
        ([jh.Put(1.0, on=jh.Average("geometric"))], 0.01),
    ],
)
def test_where_volatility_is_steady_the_delta_hedge_replicates(claims, most):
    closing = closing_of(claims, years=4)
    owed = sum(closing.worth(claim, place).sum(axis=1) for place, claim in enumerate(claims))
    error = delta_hedge(closing, claims, 0.0)[0] - owed
    assert np.sqrt(np.mean(error**2)) < most * owed.std()


def test_a_variance_swap_takes_no_shares_and_a_lookback_those_of_its_rule_of_thumb():
    for on in (jh.Variance(), jh.Variance(fixings=12)):
        swap = [jh.Forward(0.03, on=on)]
        paid, turnover = delta_hedge(closing_of(swap), swap, 0.0)
        np.testing.assert_allclose(paid, 0.01, atol=1e-12)
        assert not turnover.any()
    lookback, call = ([jh.Call(1.1, on=on)] for on in (jh.Maximum(), jh.Spot()))
    np.testing.assert_allclose(
        *(delta_hedge(closing_of(one), one, 0.0) for one in (lookback, call)), atol=1e-9
    )


def test_a_book_nets_its_shares():
    book = [jh.Call(1.0), jh.Put(1.0, quantity=-1)]
    assert delta_hedge(closing_of(book), book, 0.0)[1].max() < DIVIDEND * 2


def test_the_forecast_sees_no_later_row():
    (series,), (other,) = as_histories(CLOSES), as_histories(np.r_[CLOSES[:3001], 2 * CLOSES[3001:]])
    first, second = (variance_forecast(one, series.dates) for one in (series, other))
    np.testing.assert_array_equal(first[:3001], second[:3001])
    assert second[3001] > 2 * first[3001]


def test_the_account_is_that_of_a_cash_balance():
    closing, cost = closing_of([jh.Call(1.0)], generated.gbm(0, rows=600)), 0.001
    closing.rows[1] = 100  # As if unwound
    held, share = np.random.default_rng(0).normal(size=(len(closing.rows), 252)), Share.underlying(closing)
    account = Account.of(closing, share, held, cost)
    for window in (0, 1):
        cash, shares, trades = 0.0, 0.0, []
        for row, price in enumerate(share.prices[window]):
            cash = cash * math.exp(RATE / 252) + shares * price * math.expm1(DIVIDEND / 252)
            trade = (held[window, row] if row < closing.rows[window] else 0.0) - shares
            cash, shares = cash - trade * price - cost * abs(trade) * price, shares + trade
            trades.append(abs(trade) * price)
        assert account.gains[window] - account.costs[window] == pytest.approx(cash, abs=1e-12)
        assert account.turnover[window] == pytest.approx(sum(trades[1 : closing.rows[window]]))


def test_a_rebalanced_window_is_its_cash_flows_and_no_share_sees_a_later_row(monkeypatch):
    seen, cost = [], 0.001
    monkeypatch.setattr(scoring, "shares_along", lambda *given: seen.append(shares_along(*given)) or seen[-1])
    options = {"rebalance": jh.Rebalance(2, trade="fund", cost=cost), "fixed": {"rate": RATE}, "every": 500}
    options |= {"engine": jh.MonteCarlo(paths=2048)}
    result, held = run("historical", **options), seen[1]
    last, fund = CLOSES[3521] / CLOSES[3500], FUND[3500:3522] / FUND[3500]
    cash, trades = 0.0, np.diff(held, prepend=0, append=0) * fund
    for trade in trades:
        cash = cash * math.exp(RATE / 252) - trade - cost * abs(trade)
    cash += result.bonds[1] + result.forwards[1] * (last - math.exp(RATE / 12))
    cash += result.weights[1] @ np.maximum([0.95 - last, 1 - last, last - 1.05], 0)
    assert result.errors["hedge"][1] == pytest.approx(cash - max(fund[-1] - 1, 0), abs=1e-12)
    assert result.turnover[1] == pytest.approx(np.abs(trades[1:-1]).sum()) and not trades[1:-1:2].any()
    assert result.to_dict()["by_window"][1]["trading_cost"] == pytest.approx(
        cost * np.abs(trades).sum(), rel=0.01
    )

    noise = np.where(np.arange(generated.ROWS) > 3510, 1.03, 1.0)
    with jax.no_tracing():
        other = run("historical", CLOSES * noise, FUND * noise**3, **options)
    np.testing.assert_array_equal(seen[3][:11], held[:11])
    np.testing.assert_array_equal(other.weights, result.weights)
    assert seen[3][12] != held[12] and other.errors["delta"][0] == result.errors["delta"][0]
