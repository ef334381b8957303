"""The spot, rate and dividend that a chain and a history give, and the orders that follow. All is generated."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

import jaxhedge as jh
from jaxhedge.calibration.completion import complete
from jaxhedge.presentation.documents import as_document
from jaxhedge.presentation.registry import describe
from jaxhedge.results.orders import orders, orders_csv
from tests.market.contracts import TODAY, codes, forward, message, table

CARRY = {"rate": 0.045, "dividend": 0.015}


def closes(last=100.0, end=TODAY):
    walk = np.exp(np.cumsum(0.01 * np.random.default_rng(0).standard_normal(100)))
    return pd.Series(last * walk / walk[-1], pd.bdate_range(end=end, periods=100))


def filled(quotes, history=None, **stated):
    fit = complete("gbm", {"vol": 0.25, "drift": 0.05} | stated, chain=jh.read_chain(quotes), history=history)
    return fit, [fit.parameters[name] for name in ("spot", "rate", "dividend")]


@pytest.mark.parametrize("american", [False, True])
def test_the_spot_is_that_days_close_or_the_discounted_forward(american):
    quotes = table("XYZ", american=american, **CARRY)
    fit, values = filled(quotes, closes())
    assert values == pytest.approx([100, 0.045, 0.015], abs=5e-4) and fit.sources["spot"] == "history"
    assert not codes(fit)
    for history in (None, closes(end="2026-03-19"), closes(93).to_frame("Adj Close")):
        fit, values = filled(quotes, history, dividend=0.015)
        assert values[0] == pytest.approx(100, rel=3e-4) and "State spot" in message(fit, "spot-assumed")
    saturday = jh.read_chain(quotes, as_of="2026-03-21")
    assert complete("gbm", {"vol": 0.25}, chain=saturday, history=closes()).parameters["spot"] == 100
    assert filled(quotes.assign(underlying_price=100.1), closes())[1][0] == 100.1


def test_options_on_futures_need_no_spot_and_carry_nothing():
    quotes = table(spot=5000, rate=0.045, dividend=0.045, american=True, underlying="ESU26")
    fit, (spot, rate, dividend) = filled(quotes, closes(4950))
    assert spot == pytest.approx(5000, rel=1e-4) and rate == dividend == pytest.approx(0.045, abs=1e-3)
    assert not codes(fit) and filled(quotes, rate=0.03)[1][2] == 0.03


def test_a_chain_far_from_the_history_is_refused_unless_an_index_explains_it():
    for quotes in (table("XYZ"), table("XYZ").query("type == 'put'")):
        with pytest.raises(jh.InputError, match="split.*state spot"):
            filled(quotes, closes(25))
    with pytest.raises(jh.InputError, match="split"):
        filled(table("XYZ", underlying_price=25.0))
    assert codes(filled(table("XYZ", underlying_price=100.0), closes(25))[0]) == {"split"}
    assert filled(table("XYZ"), closes(25), spot=100)[1][0] == 100
    assert filled(table("SPXW"), closes(10))[1][0] == pytest.approx(100, rel=1e-4)


@pytest.mark.parametrize("kinds", [("call", "put"), ("put",)])
def test_a_fit_to_american_quotes_takes_the_premium_out(kinds):
    quotes = table("XYZ", american=True, rate=0.06)
    chain = jh.read_chain(quotes[quotes["type"].isin(kinds)])
    fit = jh.calibrate("gbm", chain=chain, fixed={"spot": 100, "rate": 0.06, "dividend": 0})
    assert fit.parameters["vol"] == pytest.approx(0.25, abs=1e-4)


def test_orders_hold_no_rounding_error_and_say_when_the_multiplier_is_assumed():
    def hedged(quotes):
        model = jh.GBM(spot=100, vol=0.25, rate=0.04)
        return jh.hedge(
            model, jh.Call(110, quantity=1000), jh.read_chain(quotes), limits=jh.Limits(spread_aversion=0)
        )

    known, unknown = hedged(table("XYZ")), hedged(table())
    assert known.forward_price == pytest.approx(forward())
    assert [(leg.strike, leg.contracts) for leg in orders(known)] == [(110, pytest.approx(10))]
    assert sum(option["contracts"] != 0 for option in as_document(describe(known))["options"]) == 1
    assert "warning" not in orders_csv(known)
    assert "Set multiplier" in next(csv.DictReader(io.StringIO(orders_csv(unknown))))["warning"]
