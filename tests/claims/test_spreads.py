"""Call spreads against the contract's own words, and books of them against a plain sum."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

import jaxhedge as jh
from jaxhedge.claims.book import in_legs, join_alike
from jaxhedge.claims.netting import Netted

LEVELS = np.linspace(0, 300, 601)


def credited(level, strike, cap=None, floor=None, buffer=None, participation=1.0):
    change = level / strike - 1
    if change >= 0:
        return strike * min(participation * change, np.inf if cap is None else cap)
    if floor is None and buffer is None:
        return 0.0
    return strike * max(min(change + (buffer or 0), 0), -1 if floor is None else floor)


def paid_by(leg):
    side, beyond = leg.side, LEVELS[:, None] - leg.strike
    return (beyond >= 0 if leg.digital else np.maximum(side * beyond, 0)) @ leg.quantity


@settings(max_examples=40)
@given(
    strike=st.floats(50, 150),
    terms=st.fixed_dictionaries(
        {"participation": st.floats(0.1, 3)},
        optional={"cap": st.floats(0, 1), "floor": st.floats(-1, 0), "buffer": st.floats(0, 1)},
    ),
    on=st.sampled_from([jh.Spot(), jh.LETF(3)]),
)
def test_a_spread_and_its_legs_pay_what_the_contract_says(strike, terms, on):
    spread = jh.CallSpread(strike, quantity=-2, on=on, **terms)
    expected = [-2 * credited(level, strike, **terms) for level in LEVELS]
    np.testing.assert_allclose(spread.pay(LEVELS[:, None])[:, 0], expected, atol=1e-10)
    np.testing.assert_allclose(sum(map(paid_by, spread.legs())), expected, atol=1e-10)


def test_a_netted_book_pays_the_sum_of_its_claims():
    spreads = [jh.CallSpread([90, 100], cap=[0.1, 0.3], buffer=0.1), jh.CallSpread(90, cap=0.2, buffer=0.2)]
    (joined,), _ = join_alike(spreads, keep_order=False)
    book = Netted.of(in_legs([joined, jh.Forward(80, quantity=3), jh.Put([0, 90])]))
    terms = [(90, 0.1, None, 0.1), (100, 0.3, None, 0.1), (90, 0.2, None, 0.2)]
    expected = [sum(credited(s, *one) for one in terms) + 3 * (s - 80) + max(90 - s, 0) for s in LEVELS]
    np.testing.assert_allclose(book.pay(LEVELS), expected, atol=1e-10)


def test_each_spread_has_one_price_and_its_slope_in_the_cap():
    strikes, caps, model = np.array([95.0, 105.0]), np.array([0.08, 0.15]), jh.GBM(spot=100, vol=0.2)

    def call(strike):
        score = np.log(100 / strike) / 0.2 + 0.1
        return 100 * ndtr(score) - strike * ndtr(score - 0.2), ndtr(score - 0.2)

    def prices(caps):
        return jh.price(
            model, jh.CallSpread(strikes, cap=caps, buffer=0.1, participation=0.8), maturity=1
        ).value

    values, slopes = jax.jvp(prices, (caps,), (np.ones(2),))
    upper, chance = call(strikes * (1 + caps / 0.8))
    put = call(0.9 * strikes)[0] - 100 + 0.9 * strikes
    np.testing.assert_allclose(values, 0.8 * (call(strikes)[0] - upper) - put, rtol=1e-11)
    np.testing.assert_allclose(slopes, strikes * chance, rtol=1e-11)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"floor": 0.1}, "floor is 0.1, but it must be between -1 and 0"),
        ({"buffer": 10}, "buffer is 10"),
        ({"cap": [0.1, 0.2, 0.3]}, "strike has 2, cap has 3"),
    ],
)
def test_bad_terms_are_named(terms, words):
    with pytest.raises(jh.InputError, match=words):
        jh.CallSpread([100, 105], **terms)
