import jax
import numpy as np
import pytest

import jaxhedge as jh
from tests.instruments.quoted import MODEL, quotes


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


def test_limits_that_clash_raise():
    with pytest.raises(jh.NoSolutionError, match="budget and floor"):
        jh.hedge(MODEL, jh.Call(100.0), quotes(), maturity=0.25, limits=jh.Limits(budget=1, floor=5))
