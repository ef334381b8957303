import math

import numpy as np
import pytest

from jaxhedge.market import inspect_files, read_chain
from tests.market.generated import AS_OF, EXPECTED, FAR, RATE, SPOT, forward, quotes_of, rows
from tests.market.json_layouts import IN_COIN
from tests.market.layouts import LAYOUTS


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_quotes(save, name):
    text, has_date, has_spot = LAYOUTS[name]
    chain = inspect_files([save(text, name)], expiry=FAR)
    assert quotes_of(chain) == EXPECTED
    assert chain.as_of == (AS_OF if has_date else None)
    assert chain.spot == (SPOT if has_spot else None)
    assert chain.forward == pytest.approx(forward(FAR), abs=0.02)
    assert not {"bad-rows", "repeated-quotes", "units"} & {notice.code for notice in chain.warnings}


@pytest.mark.parametrize("name", IN_COIN)
def test_premiums_in_coin_are_valued_at_the_forward(save, name):
    chain = read_chain(save(IN_COIN[name], name), multiplier=1)
    assert (chain.expiry, chain.root, chain.american) == (FAR, "ETH", False)
    assert chain.forward == pytest.approx(forward(FAR), rel=2e-3)
    np.testing.assert_allclose([row[3] for row in quotes_of(chain)], [row[3] for row in EXPECTED], rtol=2e-3)
    assert [notice.code for notice in chain.warnings] == ["premiums-in-coin"]


def test_what_an_order_needs(save):
    chain = read_chain(save(LAYOUTS["alpha_vantage.csv"][0]), expiry=FAR)
    usable = chain.usable(chain.forward)
    assert usable.symbols[0] == "XYZ310919P00900000" and usable.symbols[-1] == "XYZ310919C01550000"
    assert set(usable.bid_sizes) == {5} and set(usable.ask_sizes) == {7}
    assert chain.american and chain.exercise is None  # These prices hold no premium for it.
    assert chain.maturity == 199 / 365


@pytest.mark.parametrize(
    "name", ["optionsdx.txt", "schwab.json", "databento.csv", "split_header.csv", "alpaca.json"]
)
def test_sizes(save, name):
    quotes = read_chain(save(LAYOUTS[name][0], name), expiry=FAR).quotes
    assert (set(quotes.bid_sizes), set(quotes.ask_sizes)) == ({5}, {7})


def test_sizes_in_units_become_contracts(save):
    name = "option-chain-ED-XYZ-19-Sep-2031.csv"
    chain = read_chain(save(LAYOUTS[name][0], name), multiplier=75)
    assert chain.expiry == FAR
    assert set(chain.quotes.bid_sizes) == {1} and set(chain.quotes.ask_sizes) == {1, 1500}


def test_european_options_give_the_discount(save):
    chain = read_chain(save(LAYOUTS["optionmetrics.csv"][0]), expiry=FAR)
    assert chain.american is False
    assert chain.discount == pytest.approx(math.exp(-RATE * chain.maturity), abs=5e-5)


def test_a_symbol_before_2010_expires_on_the_saturday_after_the_third_friday(save):
    text = rows(
        "Calls,Bid,Ask,Puts,Bid,Ask", str, ["08 Dec 900.00 (SXB LT-E),5,6,08 Dec 900.00 (SXB XT-E),7,8"]
    )
    chain = read_chain(save(text))
    assert str(chain.expiry) == "2008-12-20"
    assert quotes_of(chain) == [("call", 900, 5, 6), ("put", 900, 7, 8)]
