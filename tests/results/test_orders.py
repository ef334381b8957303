import csv
import io
from datetime import date

import jax
import numpy as np
import pytest

import jaxhedge as jh
from jaxhedge.results.orders import orders, orders_csv, write_orders

MODEL = jh.GBM(spot=100.0, vol=0.2, rate=0.02)
PRICES = {"bids": [0.8, 4.0, 1.2], "asks": [0.9, 4.2, 1.3]}


def quotes(**options):
    return jh.Quotes([90.0, 100.0, 110.0], **PRICES | options)


def spread_hedge(**options):
    """A put spread, a forward and some cash, which the quotes replicate."""
    book = [jh.Put(100.0, quantity=300), jh.Put(90.0, quantity=-200), jh.Forward(120.0, quantity=50)]
    limits = jh.Limits(whole_contracts=True, spread_aversion=0.1)
    return jh.hedge(MODEL, book, quotes(**options), maturity=0.25, limits=limits)


def test_quotes_are_sorted_together():
    given = jh.Quotes([110, 90], bids=[1, np.nan], asks=[2, 3], ask_sizes=[5, 6], symbols=["C", "P"])
    assert [list(part) for part in (given.strikes, given.bids, given.asks, given.ask_sizes)] == [
        [90, 110],
        [0, 1],
        [3, 2],
        [6, 5],
    ]
    assert given.listing.symbols == ("P", "C")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"bids": [1.0, 4.0, 1.2]}, "At strike 90 the bid 1 is above the ask 0.9"),
        ({"bids": [-1.0, 4.0, 1.2]}, "bids is -1"),
        ({"asks": [0.9, np.nan, 1.3]}, "asks is nan"),
        ({"asks": [0.9, 4.2]}, "asks has 2 entries for 3 strikes"),
        ({"asks": "cheap"}, "asks must be a list of numbers"),
        ({"bid_sizes": [1, -2, 3]}, "bid_sizes holds -2"),
        ({"is_call": [True, False, True]}, "is_call must be false for the lower strikes"),
        ({"symbols": ["A"]}, "symbols has 1 entries"),
        ({"maturity": -1}, "maturity is -1"),
    ],
)
def test_bad_quotes_are_refused(change, words):
    with pytest.raises(jh.InputError, match=words):
        quotes(**change)


@pytest.mark.parametrize(
    ("strikes", "words"), [([90, 90], "quoted twice"), ([0, 90], "strikes is 0"), ([], "no quotes")]
)
def test_bad_strikes_are_refused(strikes, words):
    with pytest.raises(jh.InputError, match=words):
        jh.Quotes(strikes, bids=np.ones(len(strikes)), asks=np.ones(len(strikes)))


def test_warns_where_the_options_are_not_what_the_hedge_takes_them_for():
    given = quotes(american=True, parity_forward=100.0, maturity=0.25)
    found = [notice.code for notice in given.notices_for(101.0, 0.5)]
    assert found == ["american", "forward-mismatch", "maturity-mismatch"]
    assert not quotes(american=False, parity_forward=100.0, maturity=91 / 365).notices_for(100.1, 0.25)


def test_text_stays_out_of_the_compiled_programs_key():
    first, second = quotes(symbols="ABC").bare(), quotes(symbols="XYZ", american=True).bare()
    assert jax.tree.structure(first) == jax.tree.structure(second)


def test_orders_list_the_traded_legs_then_forward_and_cash(tmp_path):
    hedge = spread_hedge(symbols=["P90", "P100", "C110"], expiry=date(2030, 3, 15))
    write_orders(hedge, tmp_path / "orders.csv")
    rows = list(csv.reader((tmp_path / "orders.csv").read_text().splitlines()))
    assert rows[:3] == [
        ["symbol", "side", "contracts", "type", "strike", "expiry", "limit_price", "units", "cost"],
        ["P90", "sell", "2", "put", "90", "2030-03-15", "0.8", "200", "-160"],
        ["P100", "buy", "3", "put", "100", "2030-03-15", "4.2", "300", "1260"],
    ]
    forward, cash = orders(hedge)[2:]
    assert (forward.type, forward.side, cash.type, cash.side) == ("forward", "buy", "cash", "sell")
    assert (forward.units, cash.units) == pytest.approx((50, 50 * (120 - 100 * np.exp(0.005))), rel=1e-6)
    assert sum(order.cost for order in orders(hedge)) == pytest.approx(float(hedge.cost))


@pytest.mark.parametrize(
    "symbol", ["=1+1", "+A1", "-A1", "@SUM(A1)", " \t=A1", "＝A1", "A\r=A1", "A;=A1", 'A",=A1']
)
def test_a_symbol_cannot_become_a_formula(symbol):
    text = orders_csv(spread_hedge(symbols=[symbol, "B", "C"]))
    rows = list(csv.reader(io.StringIO(text)))
    assert [len(row) for row in rows] == [9] * 5
    assert rows[1][0][0] in "'A" and "A1" in rows[1][0] or rows[1][0] == "'=1+1"
    assert not set(text) & set("\r\t;")


def test_limits_that_clash_raise():
    with pytest.raises(jh.NoSolutionError, match="budget and floor"):
        jh.hedge(MODEL, jh.Call(100.0), quotes(), maturity=0.25, limits=jh.Limits(budget=1, floor=5))
