import math
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from jaxhedge.errors import InputError
from jaxhedge.market import read_chain
from jaxhedge.market.chains.arbitrage import arbitrage_free
from jaxhedge.market.file_facts import summarise
from tests.market.generated import AS_OF, FAR, FAR_ONLY, RATE, forward, option

FORWARD, DISCOUNT = forward(FAR), math.exp(-RATE * 199 / 365)
STALE = """type,strike,bid,ask
put,85,0.2,0.3
put,90,0,0
put,95,1.9,2.1
call,100,4.0,4.2
call,105,40.95,44.15
call,110,0.9,1.0
call,115,0.3,0.4
call,120,0.3,0.2
"""


def frame_of(options):
    return pd.DataFrame(
        [(o.kind, o.strike, o.bid, o.ask) for o in options], columns=["type", "strike", "bid", "ask"]
    )


def has_a_law(strikes, is_call, bids, asks, price, discount):
    """Whether some law with the right mean prices every option between its bid and ask."""
    points = np.r_[0, strikes]
    payoffs = np.maximum((points - strikes[:, None]) * np.where(is_call, 1, -1)[:, None], 0)
    payoffs = discount * np.c_[payoffs, is_call]  # The last unknown is mean carried off to infinity.
    found = linprog(
        np.zeros(len(points) + 1),
        A_ub=np.r_[payoffs, -payoffs],
        b_ub=np.r_[asks, -bids],
        A_eq=[np.r_[np.ones(len(points)), 0], np.r_[points, 1]],
        b_eq=[1, price],
    )
    return found.status == 0


def noisy(strikes, rng, noise, share):
    is_call = strikes >= FORWARD
    fair = np.array([option(FAR, "C" if c else "P", k).ask for k, c in zip(strikes, is_call, strict=True)])
    mids = fair * np.exp(noise * rng.normal(size=len(fair)) * (rng.random(len(fair)) < share))
    halves = mids * rng.uniform(0, 0.08, len(mids))
    return strikes, is_call, mids - halves, mids + halves


def test_missing_crossed_and_false_quotes_are_dropped_and_named(save):
    chain = read_chain(save(STALE))
    usable = chain.usable(100.0)
    assert usable.strikes.tolist() == [85, 95, 100, 110, 115]
    assert usable.dropped == (("put", 90, "no-ask"), ("call", 120, "crossed"), ("call", 105, "arbitrage"))
    for notice, name in zip(usable.warnings, ["90 put", "120 call", "105 call"], strict=True):
        assert name in notice.message
    summary = summarise(chain)
    assert len(summary["quotes"]) == 8 and summary["usable"] == 5 and len(summary["dropped"]) == 3


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_the_fewest_quotes_are_dropped(seed):
    rng = np.random.default_rng(seed)
    quotes = noisy(np.sort(rng.choice(np.arange(900.0, 1600, 25), 7, replace=False)), rng, 0.7, 0.6)
    keep = arbitrage_free(*quotes, forward=FORWARD, discount=DISCOUNT)
    assert has_a_law(*(column[keep] for column in quotes), FORWARD, DISCOUNT)
    for more in combinations(range(7), keep.sum() + 1):
        assert not has_a_law(*(column[list(more)] for column in quotes), FORWARD, DISCOUNT)


@pytest.mark.parametrize(("count", "share"), [(300, 0.05), (300, 1.0), (1500, 1.0)])
def test_no_arbitrage_is_left_in_a_long_noisy_chain(count, share):
    quotes = noisy(np.linspace(700, 1900, count), np.random.default_rng(0), 0.05, share)
    keep = arbitrage_free(*quotes, forward=FORWARD, discount=DISCOUNT)
    assert 0.4 < keep.mean() < 1
    some = np.flatnonzero(keep)[:: count // 300]
    assert has_a_law(*(column[some] for column in quotes), FORWARD, DISCOUNT)


@pytest.mark.parametrize("factor", [0.1, 3])
@pytest.mark.parametrize("strike", [1000, 1200, 1400])
def test_the_false_quote_goes_and_not_its_neighbours(strike, factor):
    options = [
        o._replace(bid=o.bid * factor, ask=o.ask * factor) if o.strike == strike else o for o in FAR_ONLY
    ]
    assert [quote.strike for quote in read_chain(frame_of(options)).usable(FORWARD).dropped] == [strike]


def test_arbitrage_is_judged_at_the_chains_own_forward():
    usable = read_chain(frame_of(FAR_ONLY)).usable(1100.0, 0.8)
    assert not usable.dropped
    assert usable.is_call.tolist() == (usable.strikes >= 1100).tolist()


def test_parity_bears_stale_quotes_and_a_stale_spot():
    stale = {900, 1050, 1250, 1500}
    options = [
        o._replace(bid=o.bid + 30, ask=o.ask + 30) if o.letter == "C" and o.strike in stale else o
        for o in FAR_ONLY
    ]
    chain = read_chain(frame_of(options).assign(spot=1100), expiry=FAR, as_of=AS_OF)
    assert chain.forward == pytest.approx(FORWARD, abs=0.01)
    assert chain.discount == pytest.approx(DISCOUNT, abs=3e-5)
    assert [notice.code for notice in chain.warnings] == ["multiplier", "stale-spot"]


def test_a_forward_from_two_stale_pairs_is_doubted(save):
    chain = read_chain(save("strike,call bid,call ask,put bid,put ask\n65,157,159,0,0.1\n85,145,146,0,0.1\n"))
    assert 222 < chain.forward < 231
    assert [notice.code for notice in chain.warnings] == ["multiplier", "forward-doubtful"]


def test_one_side_gives_no_forward_and_may_leave_nothing_usable():
    chain = read_chain(frame_of(FAR_ONLY[::2]))
    assert (chain.forward, chain.discount) == (None, None)
    assert chain.usable(1400.0).strikes.tolist() == [1400, 1450, 1500, 1550]
    with pytest.raises(InputError, match="no usable.*2000"):
        chain.usable(2000.0)
