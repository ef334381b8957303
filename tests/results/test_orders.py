import csv
import io
from datetime import date

import numpy as np
import pytest

import jaxhedge as jh
from jaxhedge.results.orders import orders, orders_csv, write_orders
from tests.instruments.quoted import MODEL, quotes


def spread_hedge(**options):
    """A put spread, a forward and some cash, which the quotes replicate."""
    book = [jh.Put(100.0, quantity=300), jh.Put(90.0, quantity=-200), jh.Forward(120.0, quantity=50)]
    limits = jh.Limits(whole_contracts=True, spread_aversion=0.1)
    return jh.hedge(MODEL, book, quotes(**options), maturity=0.25, limits=limits)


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
