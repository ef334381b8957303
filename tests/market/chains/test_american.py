"""Early exercise, against QuantLib's fixed-point engine. The quotes are generated."""

import math
from datetime import timedelta

import numpy as np
import pytest

from jaxhedge.market import read_chain
from jaxhedge.market.chains.early_exercise import Carry, premiums
from tests.market.contracts import TODAY, price, table


@pytest.mark.parametrize("seed", range(6))
def test_the_premium_is_quantlibs(seed):
    random = np.random.default_rng(seed)
    rate, dividend, vol = random.uniform([0, 0, 0.1], [0.08, 0.08, 0.6])
    days, strikes = int(random.integers(10, 730)), np.repeat(np.linspace(80, 120, 5), 2)
    years, is_call = days / 365, np.tile([True, False], 5)
    expected = [
        np.subtract(
            *(price(call, strike, 100.0, days, rate, dividend, vol, style) for style in (True, False))
        )
        for call, strike in zip(is_call, strikes, strict=True)
    ]
    carry = Carry(100 * math.exp((rate - dividend) * years), rate * years, dividend * years)
    np.testing.assert_allclose(
        premiums(strikes, is_call, np.array(vol * years**0.5), carry), expected, atol=0.01
    )


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize(
    ("days", "rate", "dividend", "vol"),
    [(365, 0.045, 0.012, 0.18), (730, 0.06, 0.0, 0.3), (365, 0.01, 0.06, 0.25), (365, 0.045, 0.3, 0.8)],
)
def test_parity_gives_the_forward_and_the_rate(days, rate, dividend, vol, stated):
    terms = {"rate": rate, "dividend": dividend, "vol": vol, "expiry": TODAY + timedelta(days)}
    quotes = table("XYZ", american=True, **terms)
    chain = read_chain(quotes.assign(underlying_price=100.0) if stated else quotes)
    assert chain.forward == pytest.approx(100 * math.exp((rate - dividend) * days / 365), rel=5e-4)
    assert -math.log(chain.discount) / chain.maturity == pytest.approx(rate, abs=2e-3)
    assert not chain.usable(chain.forward).dropped


def test_the_quotes_show_their_style_where_nothing_names_it():
    assert read_chain(table(american=True)).american and read_chain(table()).american is None


def test_prices_with_no_premium_lose_none():
    chain = read_chain(table("XYZ", expiry=TODAY + timedelta(365)))
    assert chain.forward == pytest.approx(100 * math.exp(0.04), rel=1e-5) and chain.exercise is None


def test_a_week_does_not_give_the_rate_and_a_stale_pair_does_no_harm():
    assert read_chain(table("XYZ", american=True, expiry=TODAY + timedelta(7)).round(2)).discount is None
    quotes = table("XYZ", american=True, expiry=TODAY + timedelta(365), underlying_price=100.0)
    quotes.loc[3, ["bid", "ask"]] += 2.0
    assert read_chain(quotes).forward == pytest.approx(100 * math.exp(0.04), rel=5e-4)
