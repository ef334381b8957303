"""The daily loop. The chains are generated, and of one size, so that they share a compiled program."""

import csv
import math
from datetime import date
from pathlib import Path

import pytest
from scipy.stats import norm

import jaxhedge as jh
from jaxhedge.hedging.positions import holdings_of
from jaxhedge.market.conventions.markets import US
from jaxhedge.market.conventions.settlement import last_trading_day
from jaxhedge.market.conventions.ticks import on_tick, option_tick
from jaxhedge.results.basket import basket
from jaxhedge.results.orders import orders

RATE, DIVIDEND, YEARS = 0.04, 0.02, 73 / 365
MODEL = jh.GBM(spot=500.0, vol=0.2, rate=RATE, dividend=DIVIDEND)
SPEC = f"""\
[model]
kind = "gbm"
spot = 500.0
vol = 0.2
rate = {RATE}
dividend = {DIVIDEND}

[claim]
payoff = "call"
strike = 490.0
quantity = 30_000

[instruments]
chain = "chain.csv"
expiry = 2027-03-19

[limits]
spread_aversion = 20.0

[fees]
per_contract = 0.65

[holding]
file = "held.csv"
"""


def write_chain(root="SPY", *, wider=0.0, symbol=None):
    lines = ["underlying,quote date,symbol,expiry,type,strike,bid,ask"]
    for expiry in (date(2027, 3, 19), date(2027, 6, 17)):
        years = (expiry - date(2027, 1, 5)).days / 365
        forward, spread = 500 * math.exp((RATE - DIVIDEND) * years), 0.2 * years**0.5
        for strike in (460, 480, 500, 520, 540):
            d = math.log(forward / strike) / spread + spread / 2
            for kind, sign in (("C", 1), ("P", -1)):
                paid = sign * (forward * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - spread)))
                mid, name = (
                    round(paid * math.exp(-RATE * years), 2),
                    f"{root}{expiry:%y%m%d}{kind}{strike:05}000",
                )
                quote = f"{mid - 0.07:.2f},{mid + 0.07 + wider:.2f}"
                lines.append(f"{root},2027-01-05,{symbol or name},{expiry},{kind},{strike},{quote}")
    Path("chain.csv").write_text("\n".join(lines))
    return jh.read_chain("chain.csv", expiry="2027-03-19")


def hold(*lines):
    Path("held.csv").write_text("\n".join(["Symbol,Quantity", *lines]))


def rows(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


@pytest.fixture
def desk(cli):
    Path("book.toml").write_text(SPEC)
    write_chain()
    hold("SPY270319C00460000,40", "SPY,1000", "ACME,500")
    return cli


def test_an_option_in_the_money_counts_and_another_companys_shares_do_not(desk):
    # The claim is these very calls and shares, so nothing is left to trade but the cash that buys them.
    claims = [{"payoff": "call", "strike": 460, "quantity": 4000}]
    claims += [{"payoff": "forward", "strike": 0, "quantity": 1000 * math.exp(DIVIDEND * YEARS)}]
    exact = jh.run_spec("book.toml", overrides={"claim": claims})
    assert orders(exact.result) == [] and float(exact.result.rmse) < 1e-6 * float(exact.result.claim_std)
    (ignored,) = exact.to_dict()["positions"]["ignored"]
    assert (ignored["symbol"], ignored["quantity"], ignored["reason"]) == ("ACME", 500, "another underlying")
    assert any(
        one.code == "positions-ignored" and "ACME (held.csv, line 4)" in one.message for one in exact.warnings
    )


@pytest.mark.parametrize("root", ["SPY", "SPX"])
def test_a_second_run_on_the_same_quotes_trades_nothing(desk, root):
    write_chain(root)
    hold(f"{root}270319C00460000,40", "=ACME(),500")
    daily = ("hedge", "book.toml", "--orders", "orders.csv", "--positions", "held.csv")
    before, first = Path("held.csv").read_text(), desk.json(*daily)
    assert {row["type"] for row in rows("orders.csv")} >= {
        "shares" if root == "SPY" else "future",
        "put",
        "cash",
    }
    assert sum(float(row["cost"]) for row in rows("orders.csv")) + first["fees_paid"] == pytest.approx(
        first["cost"]
    )
    after = Path("held.csv").read_text()
    assert (rows("held.csv")[-1]["symbol"], rows("held.csv")[-1]["quantity"]) == ("'=ACME()", "500")

    assert desk.json(*daily)["objective"] == pytest.approx(first["objective"], rel=1e-9)
    assert rows("orders.csv") == []
    assert (Path("held.csv").read_text(), Path("held.before.csv").read_text()) == (after, before)

    write_chain(root, wider=0.01)  # What was paid on other quotes no longer counts.
    assert desk.json(*daily)["objective"] < 0.99 * first["objective"]


def test_the_forward_becomes_shares_with_their_dividends_and_cash(desk):
    hedge = jh.run_spec("book.toml").result
    (*_, forward, bond), (*_, shares, cash) = orders(hedge, forwards=True), orders(hedge)
    assert (forward.type, shares.type, shares.symbol, shares.limit_price) == ("forward", "shares", "SPY", 500)
    assert shares.units == pytest.approx(forward.units * math.exp(-DIVIDEND * YEARS), rel=1e-12)
    assert shares.cost + cash.cost == pytest.approx(bond.cost)
    (line,) = (line for line in desk.text("hedge", "book.toml").splitlines() if "SPY shares" in line)
    assert float(line.split()[3].replace(",", "")) == pytest.approx(shares.units, rel=1e-4)  # At 80 columns


def test_a_basket_has_whole_quantities_ticks_and_the_last_trading_day(desk):
    write_chain("SPX")
    hold("SPX270319C00460000,40")
    asked = ("--orders", "basket.csv", "--orders-format", "ib", "--positions", "held.csv")
    result = desk.json("hedge", "book.toml", *asked)
    assert (
        Path("basket.csv")
        .read_text()
        .startswith(
            "Action,Quantity,Symbol,SecType,LastTradingDayOrContractMonth,Strike,Right,Exchange,Currency,TimeInForce,"
            "OrderType,LmtPrice\n"
        )
    )
    traded = {(one["kind"][0].upper(), one["strike"]): one for one in result["options"] if one["trade"]}
    options = [row for row in rows("basket.csv") if row["SecType"] == "OPT"]
    assert len(options) == len(traded) > 0
    for row in options:
        one, sign = traded[row["Right"], float(row["Strike"])], 1 if row["Action"] == "BUY" else -1
        assert (row["Symbol"], row["LastTradingDayOrContractMonth"]) == ("SPX", "20270318")
        assert 100 * sign * int(row["Quantity"]) == pytest.approx(one["trade"])
        assert row["LmtPrice"].endswith("0") and 0 <= sign * (float(row["LmtPrice"]) - one["price"]) < 0.1
    futures = [row for row in rows("basket.csv") if row["SecType"] == "FUT"]
    units = sum(int(row["Quantity"]) * {"ES": 50, "MES": 5}[row["Symbol"]] for row in futures)
    assert units == pytest.approx(result["forward"] * math.exp(-RATE * YEARS), abs=25)
    assert {row["LastTradingDayOrContractMonth"] for row in futures} == {"20270319"}
    desk.json("hedge", "book.toml", *asked)
    assert rows("basket.csv") == []


def test_a_ticker_cannot_become_a_formula_in_the_basket(desk):
    write_chain("=A1", symbol=" ")
    hold("=A1,0")
    text, warnings = basket(jh.run_spec("book.toml").result)
    assert {row["Symbol"] for row in csv.DictReader(text.splitlines())} == {"'=A1"}
    assert [one.code for one in warnings] == ["basket-rounded"]


def test_each_row_is_counted_or_named(desk):
    lines = ["SPXW270319C00500000,1", "SPX270617P00480000,2", "/MESH7,3", "SPX261218C00500000,4", "SPY,5"]
    hold(*lines, "SPX1270319C00500000,6", "Cash,7")
    counted = holdings_of("held.csv", write_chain("SPX"), MODEL)
    weekly, later, future = counted.holdings
    assert (
        weekly.ask is None and later.ask == pytest.approx(14.6, abs=1) and later.expiry == date(2027, 6, 17)
    )
    assert future.shares == pytest.approx(15 * math.exp((RATE - DIVIDEND) * YEARS))
    assert future.cash == pytest.approx(-500 * future.shares)
    reasons = [(row.quantity, reason) for row, reason in counted.ignored]
    assert reasons == [(4, "expired"), (5, "another underlying"), (6, "adjusted contract"), (7, "cash")]
    assert all(f"line {line})" in " ".join(one.message for one in counted.warnings) for line in (5, 6, 7, 8))


@pytest.mark.parametrize(
    ("held", "arguments", "words"),
    [
        ("Symbol,Quantity\nSPY270319C00460000,x", [], "held.csv, line 2"),
        ("Symbol,Quantity\nSPY2703C460,1", [], "held.csv, line 2"),
        ("Symbol,Quantity,Cost\nSPY,1,2", ["--positions", "held.csv"], "Only a plain list"),
        ("Symbol,Quantity", ["--positions", "chain.csv"], "an input of this run"),
        ("Symbol,Quantity", ["--orders-format", "ib"], "Add --orders"),
        ("Symbol,Quantity", ["--set", "holding.shares=5"], "a table of its own"),
        ("Symbol,Quantity", ["--set", "instruments.on=claim"], "no claim is on a fund"),
    ],
)
def test_bad_input_is_refused_and_the_positions_stay(desk, held, arguments, words):
    Path("held.csv").write_text(held)
    assert words in desk.error("hedge", "book.toml", *arguments)
    assert Path("held.csv").read_text() == held


@pytest.mark.parametrize("on", ["claim", {"kind": "letf", "leverage": 3}])
def test_options_on_the_claims_fund_are_on_that_very_fund(desk, on):
    from jaxhedge.app.spec import filling
    from jaxhedge.app.spec.whole_spec import read_spec

    Path("fund.csv").write_text("type,strike,bid,ask,underlying price\ncall,70,9,10,77\nput,70,2,3,77\n")
    tables = [{"chain": "chain.csv", "expiry": "2027-03-19"}, {"chain": "fund.csv", "on": on}]
    fund = {"kind": "letf", "leverage": 3, "expense_ratio": 0.01, "tracking": 0.02}
    stated = read_spec("book.toml", {"instruments": tables, "claim.on": fund}.items())
    filled = filling.fill(stated, needs_pricing=False)
    assert vars(filled.ons[0]) == vars(filled.claims[0].on) and filled.ons[0].spot == 77
    assert filled.sources["claim.on.spot"] == "chain" and stated.underlying_chains == stated.chains[:1]


def test_ticks_and_last_trading_days():
    cases = [
        ("SPX", 2.93, 2.95),
        ("SPX", 3.01, 3.1),
        ("SPY", 4.23, 4.23),
        ("XOM", 2.93, 2.93),
        ("XOM", 2.925, 2.95),
    ]
    for ticker, price, expected in [*cases, ("XOM", 15.800000190734863, 15.8)]:
        assert on_tick(price, option_tick(ticker, price), up=True) == expected
    assert last_trading_day(date(2026, 6, 18), US, at_open=True) == date(2026, 6, 17)
    assert last_trading_day(date(2025, 6, 20), US, at_open=True) == date(2025, 6, 18)  # Over Juneteenth
