"""What a file's options are: their size, settlement, underlying and trading day. The quotes are generated."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from jaxhedge.errors import InputError
from jaxhedge.market import read_chain
from jaxhedge.market.conventions.markets import US
from jaxhedge.market.conventions.settlement import monthly_expiry
from tests.market.contracts import EXPIRY, TODAY, codes, forward, message, table

LATER = date(2027, 3, 19)


def named(form, spot, **columns):
    quotes = table(spot=spot, **columns)
    rows = zip(quotes["type"], quotes["strike"], strict=True)
    return quotes.assign(
        instrument=[form.format(c=kind[0].upper(), k=f"{strike:g}") for kind, strike in rows]
    )


@pytest.mark.parametrize(
    ("quotes", "multiplier", "doubted"),
    [
        (table("XYZ"), 100, False),
        (table("NANOS", spot=500), 1, False),
        (table("XYZ", multiplier=10), 10, False),
        (table("ES", spot=60), 100, False),
        (table(spot=5000, underlying="ES"), 50, False),
        (named("EW3U6 {c}{k}", 5000), 50, False),
        (table(spot=5000, underlying="MESU26"), 5, False),
        (table(spot=80, underlying="CLZ6"), 1000, False),
        (table(spot=80, underlying="CL"), 100, True),
        (table(spot=20000, underlying="ODAX"), 5, False),
        (table(spot=3, underlying="510050.SH"), 10_000, False),
        (table(spot=24000, underlying="NIFTY"), 65, False),
        (table(spot=24000, underlying="NIFTY", expiry=LATER), 65, True),
        (named("BTC-18SEP26-{k}-{c}", 80000), 1, False),
        (named("SOL_USDC-18SEP26-{k}-{c}", 200), 10, False),
        (named("BTC-USD-260918-{k}-{c}", 80000), 0.01, False),
        (named("ETH-USD-260918-{k}-{c}", 2000), 0.1, False),
        (named("ETH-USD_UM-260918-{k}-{c}", 2000), 0.01, False),
        (named("SAP GY 09/18/26 {c}{k} Equity", 200), 100, True),
        *((table(underlying=ticker), 100, True) for ticker in ("PETR4", "DB1", "MUV2")),
        (table(), 100, True),
    ],
)
def test_the_multiplier(quotes, multiplier, doubted):
    chain = read_chain(quotes)
    assert (chain.multiplier, "multiplier" in codes(chain)) == (multiplier, doubted)
    assert read_chain(quotes, multiplier=7).multiplier == 7


def test_a_spoilt_symbol_does_not_hide_the_product():
    quotes = table("NANOS")
    quotes.loc[[0, 9, 17], "contract"] = "?!"
    assert read_chain(quotes).multiplier == 1


def test_sizes_count_contracts_on_okx_and_units_elsewhere():
    sizes = {"bid_size": 20, "ask_size": 30}
    assert set(read_chain(named("BTC-USD-260918-{k}-{c}", 80000, **sizes)).quotes.bid_sizes) == {20}
    assert set(read_chain(named("SOL_USDC-18SEP26-{k}-{c}", 200, **sizes)).quotes.bid_sizes) == {2}
    nse = table(spot=24000, underlying="NIFTY", bid_qty=75 * np.arange(1, 19), chng_in_oi=0)
    assert read_chain(nse).multiplier == 75


def test_adjusted_contracts_are_left_out_or_refused():
    standard, odd = table("SQQQ"), table("SQQQ1", spot=20)
    for other in (odd, table("SQQQ", spot=21, multiplier=105)[:8], table("SQQQ", spot=21, ss_flag=1)):
        chain = read_chain(pd.concat([other, standard.assign(multiplier=100)]))
        assert (chain.root, len(chain.quotes)) == ("SQQQ", 18) and codes(chain) == {"adjusted-contracts"}
    for alone in (odd, table(spot=20, underlying="SQQQ1"), table(spot=20).assign(root="SQQQ1")):
        with pytest.raises(InputError, match="only adjusted contracts.*SQQQ1"):
            read_chain(alone)
    both = pd.concat([standard, table("SQQQ1", spot=20, expiry=LATER)])
    assert read_chain(both).expiries == (EXPIRY,) and "SQQQ1" in message(
        read_chain(both), "adjusted-contracts"
    )
    with pytest.raises(InputError, match="SQQQ1"):
        read_chain(both, expiry=LATER)
    assert codes(read_chain(both, root="SQQQ1")) == {"adjusted-contracts"}


@pytest.mark.parametrize(
    ("quotes", "morning"),
    [
        *((table(root), True) for root in ("SPX", "NDX", "RUT", "MNX", "VIXW")),
        *((table(root), False) for root in ("SPXW", "NDXP", "RUTW", "XSP", "MXUSA", "MXACW", "MXWLD")),
        (table("SPX", expiry=date(2026, 6, 18)), True),
        (table(underlying="SPX"), True),
        (table(underlying="SPX", expiry=date(2026, 9, 17)), False),
        (table(underlying="SPX", am_settlement=0), False),
    ],
)
def test_morning_settlement_follows_the_root(quotes, morning):
    chain = read_chain(quotes)
    assert chain.american is False and ("am-settlement" in codes(chain)) == morning


def test_an_expiry_from_a_month_moves_off_a_holiday_and_a_stated_one_does_not():
    quotes = table().assign(expiry="Jun 2026")
    assert read_chain(quotes).expiry == date(2026, 6, 18)
    assert read_chain(quotes, expiry="2026-06-19").expiry == date(2026, 6, 19)
    assert read_chain(quotes.assign(expiry="2026-06-19")).expiry == date(2026, 6, 19)
    assert read_chain(quotes.assign(underlying="OESX")).expiry == date(2026, 6, 19)
    nyse = ql.UnitedStates(ql.UnitedStates.NYSE)
    for year, month in np.ndindex(30, 12):
        friday = ql.Date.nthWeekday(3, ql.Friday, month + 1, 2005 + year)
        assert (
            monthly_expiry(date(2005 + year, month + 1, 1), US) == nyse.adjust(friday, ql.Preceding).to_date()
        )


@pytest.mark.parametrize(
    ("root", "stamp", "day"),
    [
        ("XYZ", "2026-03-19T01:30:00Z", 18),
        ("XYZ", "2026-03-19 06:59:00+00:00", 18),
        ("XYZ", "2026-03-19 07:00:00+00:00", 19),
        ("XYZ", "2026-03-19 09:30:00+09:00", 18),
        ("XYZ", "2026-03-19 02:59", 18),
        ("XYZ", "2026-03-19 03:00", 19),
        ("XYZ", "2026-03-19T00:00:00Z", 19),
        ("XYZ", "2026-03-19T04:00:00Z", 19),
        ("XYZ", "2026-03-18 23:30 PDT", 18),
        ("XYZ", 1773883800000, 18),
        ("XYZ", "2026-03-22 18:00", 20),
        ("XYZ", "2026-03-21", 20),
        ("XYZ", "2026-03-23 01:00", 20),
        ("NIFTY", "2026-03-19T04:00:01Z", 19),
        ("N225", "2026-03-18T23:50:00Z", 19),
    ],
)
def test_a_stamp_gives_the_markets_trading_day(save, root, stamp, day):
    quotes = table(root).drop(columns="date")
    assert read_chain(quotes.assign(timestamp=stamp)).as_of == date(2026, 3, day)
    if isinstance(stamp, str):
        assert read_chain(save(f"As of {stamp}\n{quotes.to_csv(index=False)}")).as_of == date(2026, 3, day)


def test_coins_and_futures_trade_through_the_night_and_the_user_is_believed():
    def day(quotes, stamp, **options):
        return read_chain(quotes.drop(columns="date").assign(timestamp=stamp), **options).as_of.day

    assert day(named("BTC-18SEP26-{k}-{c}", 80000), "2026-03-22T01:00:00Z") == 22
    assert [day(named("ESU6 {c}{k}", 5000), f"2026-03-{at} CT") for at in ("19 01:28", "22 18:00")] == [
        19,
        23,
    ]
    assert day(table("XYZ"), "2026-03-21 10:00", as_of="2026-03-21") == 21


@pytest.mark.parametrize("zero", [0, "1970-01-01 00:00:00+00:00", "0000-00-00", "1899-12-30"])
def test_a_date_of_zero_is_no_date(zero):
    quotes = table("XYZ").drop(columns="date")
    for column in ("timestamp", "lastTradeDate", "quote_date"):
        chain = read_chain(quotes.assign(**{column: zero}))
        assert chain.as_of is None and len(chain.quotes) == 18


@pytest.mark.parametrize(
    "wrong", [{"expiry": date(2026, 9, 17)}, {"type": "call"}, {"strike": 5.0}, {"root": "XYZW"}]
)
def test_the_symbol_wins_over_a_column(wrong):
    quotes = table("XYZ")
    chain = read_chain(quotes.assign(**wrong))
    assert chain.to_frame().equals(read_chain(quotes).to_frame()) and chain.root == "XYZ"
    assert codes(chain) == {"symbol-mismatch"}


def test_a_last_trading_day_is_rightly_before_a_morning_expiry():
    def read(root):
        quotes = table(root).drop(columns="expiry").assign(lastTradeDateOrContractMonth=20260917)
        return read_chain(quotes, expiry="2026-09-17")

    assert (read("SPX").expiry, codes(read("SPX"))) == (EXPIRY, {"am-settlement"})
    assert (read("SPXW").expiry, codes(read("SPXW"))) == (EXPIRY, {"symbol-mismatch"})


def test_underlyings_and_days_are_never_merged():
    many = pd.concat([table(spot=50 + 10 * n, symbol=f"T{chr(65 + n)}") for n in range(20)])
    for quotes in (
        pd.concat([table("AA"), table("AAP")]),
        pd.concat([table("SNO"), table("SNOW", spot=300)]),
        many,
    ):
        with pytest.raises(InputError, match="several underlyings.*--root"):
            read_chain(quotes)
    assert read_chain(many, root="TB").forward == pytest.approx(forward(60), rel=1e-4)
    days = pd.concat([table(), table(spot=101.3, today=date(2026, 3, 23))]).rename(
        columns={"date": "quote_date"}
    )
    with pytest.raises(InputError, match="2 days.*--as-of"):
        read_chain(days)


def test_one_series_may_have_a_root_for_each_range_of_strikes():
    quotes = table(spot=1000, ticker="SPX")
    quotes["root"] = np.where(quotes["strike"] < 900, "SXB", np.where(quotes["strike"] < 1100, "SPX", "SPT"))
    for root in (None, "SPX"):
        chain = read_chain(quotes, root=root)
        assert (chain.root, len(chain.quotes), codes(chain)) == ("SPX", 18, {"am-settlement"})


def test_a_future_by_expiry_is_not_the_spot():
    def both(root, **columns):
        ends = [table(root, expiry=e, underlying_price=round(forward(expiry=e), 2)) for e in (EXPIRY, LATER)]
        return pd.concat(ends).assign(**columns)

    assert read_chain(both("XYZ"), expiry=LATER).spot is None
    assert read_chain(both("XYZ", spot_px=100.0), expiry=LATER).spot == 100
    assert read_chain(both("XYZ", underlying_price=100.0), expiry=LATER).spot == 100
    calls = read_chain(both("XYZ").query("type == 'call'"), expiry=LATER)
    assert calls.spot is None and calls.forward == round(forward(expiry=LATER), 2)
    assert read_chain(table("VIX", spot=20, underlying_price=20.4)).spot is None
    vix = read_chain(table("VIX", spot=20, underlying_price=15.0))
    assert vix.spot == 15 and "stale-spot" not in codes(vix)
    coin = named("BTC-18SEP26-{k}-{c}", 80000, underlying_price=81600.0)
    assert read_chain(coin).spot is None and read_chain(coin.assign(index_price=80000.0)).spot == 80000
    orats = table(spot=5000).pivot(index=["date", "expiry", "strike"], columns="type")
    orats = orats.set_axis(["cBidPx", "pBidPx", "cAskPx", "pAskPx"], axis=1).assign(stkPx=5100.0)
    assert read_chain(orats.assign(ticker="SPX")).spot is None
    assert read_chain(orats.assign(ticker="XYZ")).spot == 5100


@pytest.mark.parametrize("kinds", [("call", "put"), ("call",), ("put",)])
def test_strikes_from_before_a_split(kinds):
    quotes = pd.concat([table("XYZ"), table("XYZ", spot=400)])
    quotes = quotes[quotes["type"].isin(kinds)]
    with pytest.raises(InputError, match="split"):
        read_chain(quotes)
    chain = read_chain(quotes.assign(underlying_price=100.0))
    assert (
        chain.quotes.strikes.max() == 120
        and len(chain.quotes) == 9 * len(kinds)
        and codes(chain) == {"split"}
    )
    assert chain.as_of == TODAY


def test_a_chinese_strike_with_a_letter_is_adjusted():
    quotes = pd.concat([table(spot=3), table(spot=2.95)[:4].astype({"strike": str})], ignore_index=True)
    quotes.loc[18:, "strike"] += "A"
    chain = read_chain(quotes.assign(underlying="510300"))
    assert len(chain.quotes) == 18 and codes(chain) == {"adjusted-contracts"}
