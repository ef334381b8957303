"""Containers, languages, blocks and vendors' current replies, all holding one generated chain."""

import io
import json
from datetime import datetime

import openpyxl
import pandas as pd
import pytest
import xlwt

from jaxhedge.errors import InputError
from jaxhedge.market import inspect_files, read_chain, read_history, read_table
from tests.market.contracts import codes
from tests.market.generated import (
    AS_OF,
    DATED,
    EXPECTED,
    FAR,
    FAR_ONLY,
    FAR_PAIRS,
    NEAR,
    PAIRS,
    SPOT,
    quotes_of,
    rows,
    unix,
    wide,
)

FRAME = pd.read_csv(io.StringIO(DATED), parse_dates=["quote_date", "expiration"])
EVENING = unix(AS_OF) + 20 * 3600


def check(chain, spot=None):
    assert (quotes_of(chain), chain.as_of, chain.expiry, chain.spot) == (EXPECTED, AS_OF, FAR, spot)
    assert codes(chain) <= {"multiplier"}


def test_parquet_and_xls(tmp_path, save):
    FRAME.set_index("expiration").to_parquet(tmp_path / "quotes.parquet")
    book = xlwt.Workbook()
    sheet, dated = book.add_sheet("Quotes"), xlwt.easyxf(num_format_str="D/M/YY")
    for row, cells in enumerate([FRAME.columns, *FRAME.itertuples(index=False)]):
        for place, cell in enumerate(cells):
            sheet.write(row, place, cell, *[dated] * isinstance(cell, datetime))
    book.save(tmp_path / "quotes.xls")
    for name in ("quotes.parquet", "quotes.xls"):
        check(read_chain(tmp_path / name, expiry=FAR), SPOT)
        with pytest.raises(InputError, match="not a readable"):
            read_chain(save((tmp_path / name).read_bytes()[:700]))


@pytest.mark.parametrize(
    ("read", "header"),
    [(read_chain, "type,strike,ask"), (read_history, "name,date,close"), (read_table, "n,a,b")],
)
def test_formulas_that_were_never_calculated(tmp_path, read, header):
    def saved(last):
        book = openpyxl.Workbook()
        book.active.append([*header.split(","), "note"])
        for row in range(1, 6):
            book.active.append(["call", f"2026-03-0{row}" if "date" in header else row, *last(row)])
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    with pytest.raises(InputError, match="formulas with no saved values.*save it again"):
        read(saved(lambda row: [f"=9-{row}"]))
    if read is not read_table:
        assert read(saved(lambda row: [9 - row, "=1+1"])) is not None


@pytest.mark.parametrize(
    ("encoding", "header", "kinds"),
    [
        ("cp932", "日付,満期日,種別,権利行使価格,買気配,売気配", ("コール", "プット")),
        ("gbk", "日期,到期日,类型,行权价,买价,卖价", ("认购", "认沽")),
    ],
)
def test_eastern_code_pages(save, encoding, header, kinds):
    text = rows(
        header, lambda o: f"{AS_OF},{FAR},{kinds[o.letter == 'P']},{o.strike},{o.bid},{o.ask}", FAR_ONLY
    )
    check(read_chain(save(text, encoding=encoding)))
    history = save(
        f"{header[:2]},{'終値' if encoding == 'cp932' else '收盘'}\n2026-03-19,5\n2026-03-20,6\n",
        encoding=encoding,
    )
    assert read_history(history).closes.tolist() == [5, 6]


@pytest.mark.parametrize(
    "heading",
    [
        "2031年(到期日{day};剩余{left}个自然日;合约乘数10)",
        "満期日 {day:%Y年%m月%d日} 残存{left}日 取引単位 10",
        "Échéance : {day:%d/%m/%Y} ({left} jours) multiplier 10",
        "Vencimiento {day:%d.%m.%Y} - {left} días - contract size 10",
        "{day:%d-%b-%y} ({left}d); CSize 10; R 1.89",
    ],
)
def test_a_heading_gives_the_expiry_the_quote_date_and_the_multiplier(save, heading):
    text = "call bid,call ask,strike,put bid,put ask\n" + "".join(
        wide(
            heading.format(day=day, left=(day - AS_OF).days),
            lambda c, p: f"{c.bid},{c.ask},{c.strike},{p.bid},{p.ask}",
            [pair for pair in PAIRS if pair[0].expiry == day],
        )
        for day in (NEAR, FAR)
    )
    check(chain := read_chain(save(text), expiry=FAR))
    assert chain.multiplier == 10


def test_a_title_does_not_overrule_the_days_of_several_expiries(save):
    header = f"Next expiry: {NEAR}\ndate,dte,type,strike,bid,ask"
    check(
        read_chain(
            save(rows(header, lambda o: f"{AS_OF},{o.days},{o.kind},{o.strike},{o.bid},{o.ask}")), expiry=FAR
        )
    )


def test_blocks_side_by_side_have_their_own_headings(save):
    blocks = [
        [f"{kind}s,,", "Strike,Bid,Ask", f"{day:%d-%b-%y} ({(day - AS_OF).days}d),,"]
        + [f"{o.strike},{o.bid},{o.ask}" for pair in PAIRS for o in pair if (o.expiry, o.kind) == (day, kind)]
        for day in (NEAR, FAR)
        for kind in ("call", "put")
    ]
    blocks[0][-3:] = [",,"] * 3

    def read(*chosen):
        return read_chain(save("\n".join(map(",,".join, zip(*chosen, strict=True)))), expiry=FAR)

    check(read(*blocks))
    assert quotes_of(read(blocks[0], blocks[2])) == [quote for quote in EXPECTED if quote[0] == "call"]


@pytest.mark.parametrize("between", [[], [[""] * 5], [["In dollars", "", "", "", ""]]])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "header",
    [
        [["Calls", "", "Strike", "Puts", ""], ["Bid", "Ask", "", "Bid", "Ask"]],
        [["Calls", "", "", "Puts", ""], ["Bid", "Ask", "Strike", "Bid", "Ask"]],
        [["认购", "", "行权价", "认沽", ""], ["买价", "卖价", "", "买价", "卖价"]],
    ],
)
def test_a_header_of_two_rows(save, header, order, between):
    lines = [header[0], *between, header[1], *([c.bid, c.ask, c.strike, p.bid, p.ask] for c, p in FAR_PAIRS)]
    chain = read_chain(save("\n".join(",".join(map(str, line[::order])) for line in lines)))
    assert quotes_of(chain) == EXPECTED and codes(chain) == {"multiplier"}


def test_exchange_codes_are_no_types_and_a_lower_header_can_be_named(save):
    text = wide(
        "Ask,AX,Bid,Strike,Ask,AX,Bid",
        lambda c, p: f"{p.ask},C,{p.bid},{c.strike},{c.ask},P,{c.bid}",
        FAR_PAIRS,
    )
    assert quotes_of(read_chain(save(text))) == EXPECTED
    text = wide("Calls,Strike,Puts\nLast,,Last", lambda c, p: f"{c.ask},{c.strike},{p.ask}", FAR_PAIRS)
    assert len(read_chain(save(text), columns="price=Last").quotes) == len(EXPECTED)


def test_group_headings_left_behind_by_reversed_columns(save):
    text = wide(
        "Calls,,Strike,Puts,\nAsk,Bid,,Ask,Bid",
        lambda c, p: f"{p.ask},{p.bid},{c.strike},{c.ask},{c.bid}",
        FAR_PAIRS,
    )
    chain = read_chain(save(text))
    assert quotes_of(chain) == EXPECTED and "type-assumed" in codes(chain)


def test_settlement_marks_and_a_stated_type_on_each_side(save):
    text = wide(
        "Type,Last,Strike,Type,Last", lambda c, p: f'Put,{p.ask}s,{c.strike},Call,"{c.ask:,}s"', FAR_PAIRS[:1]
    )
    chain = read_chain(save(text, "esu31-options-exp-09_19_31.csv"), columns="price=Last")
    assert [quote[3] for quote in quotes_of(chain)] == [one.ask for one in FAR_PAIRS[0]]


def test_nses_bhavcopy(save):
    header = "TradDt,FinInstrmTp,TckrSymb,XpryDt,StrkPric,OptnTp,ClsPric,UndrlygPric,SttlmPric,NewBrdLotQty"
    text = rows(
        "\n".join([header, *(f"{AS_OF},STF,{name},{FAR},,,1230,{SPOT},1230,500" for name in "ABCDEFGHIJKL")]),
        lambda o: "\n".join(
            f"{AS_OF},STO,{name},{FAR},{o.strike},{o.letter}E,1,{SPOT},{o.ask},500"
            for name in ("ABC", "ABCP")
        ),
        FAR_ONLY,
    )
    with pytest.raises(InputError, match="price=SttlmPric"):
        inspect_files([save(text)])
    chain = inspect_files([save(text)], columns="price=SttlmPric", root="ABC")
    assert (chain.multiplier, chain.spot, chain.american, chain.as_of) == (500, SPOT, False, AS_OF)
    assert [quote[3] for quote in quotes_of(chain)] == [quote[3] for quote in EXPECTED]
    assert codes(chain) == {"one-price"}
    shares = rows(header, lambda day: f"2026-03-0{day},STK,ABC,,,,10{day},,10{day},1", range(2, 6))
    assert inspect_files([save(shares)]).closes.tolist() == [102, 103, 104, 105]


def each(write):
    return [write(one) for one in FAR_ONLY]


def theta(o, scale):
    return {"expiration": int(f"{FAR:%Y%m%d}"), "strike": scale * o.strike, "right": o.letter}


REPLIES = {
    "bybit": {"retCode": 0, "time": 1000 * EVENING, "result": {"list": each(
        lambda o: {"symbol": f"ETH-19SEP31-{o.strike}-{o.letter}-USDT", "bid1Price": str(o.bid), "bid1Size": "5",
                   "ask1Price": str(o.ask), "ask1Size": "7", "indexPrice": str(SPOT), "underlyingPrice": "1237"}
    )}},
    "deribit": {"result": each(lambda o: {
        "instrument_name": f"ETH_USDC-19SEP31-{o.strike}-{o.letter}", "best_bid_price": o.bid, "best_ask_price": o.ask,
        "index_price": SPOT, "underlying_price": 1237, "timestamp": 1000 * EVENING})},
    "binance": each(lambda o: {
        "symbol": f"ETH-310919-{o.strike}-{o.letter}", "exercisePrice": str(SPOT), "strikePrice": str(o.strike),
        "bidPrice": str(o.bid), "askPrice": str(o.ask), "timestamp": 1000 * EVENING}),
    "tradier": {"options": {"option": each(lambda o: {
        "symbol": o.occ(), "underlying": "XYZ", "root_symbol": "XYZ", "strike": o.strike, "option_type": o.kind,
        "type": "option", "expiration_date": str(FAR), "bid": o.bid, "ask": o.ask,
        "bid_date": 1000 * EVENING * (o.bid > 1), "contract_size": 100})}},
    "thetadata 2": {
        "header": {"next_page": "null", "format": ["ms_of_day", "bid", "ask", "date"]},
        "response": each(lambda o: {
            "ticks": [[57_600_000, o.bid, o.ask, 20310304]], "contract": {"root": "XYZ"} | theta(o, 1000)}),
    },
    "thetadata 3": {"response": each(lambda o: {
        "contract": {"symbol": "XYZ"} | theta(o, 1),
        "data": [{"timestamp": f"{AS_OF}T15:59:59.805", "bid": o.bid, "ask": o.ask}]})},
    "alpaca": {"next_page_token": None, "snapshots": dict(each(
        lambda o: (o.occ(), {"latestQuote": {"bp": o.bid, "ap": o.ask, "t": "2031-03-05T00:59:59.731674112Z"}})
    ))},
    "polygon": {"results": each(lambda o: {
        "details": {"ticker": f"O:{o.occ()}", "expiration_date": str(FAR), "shares_per_contract": 100},
        "last_quote": {"bid": o.bid, "ask": o.ask, "last_updated": 10**9 * EVENING},
        "underlying_asset": {"ticker": "XYZ", "price": SPOT}})},
    "databento": each(lambda o: {
        "ts_recv": str(10**9 * EVENING), "hd": {"ts_event": str(2**64 - 1), "rtype": 193}, "symbol": o.occ("XYZ   "),
        "levels": [{"bid_px": str(round(1e9 * o.bid) or 2**63 - 1), "ask_px": str(round(1e9 * o.ask))}]}),
}  # fmt: skip


@pytest.mark.parametrize("vendor", REPLIES)
def test_vendors_replies(save, vendor):
    has_spot = vendor in ("bybit", "deribit", "binance", "polygon")
    check(read_chain(save(json.dumps(REPLIES[vendor]), "reply.json")), SPOT if has_spot else None)


def test_databentos_prices_are_in_billionths(save):
    text = rows(
        "ts_recv,ts_event,rtype,side,price,size,bid_px_00,ask_px_00,bid_sz_00,ask_sz_00,symbol",
        lambda o: (
            f"{10**9 * EVENING},{2**64 - 1},193,N,{2**63 - 1},0,{round(1e9 * o.bid) or 2**63 - 1},"
            f"{round(1e9 * o.ask)},5,7,{o.occ('XYZ   ')}"
        ),
        FAR_ONLY,
    )
    check(read_chain(save(text)))


@pytest.mark.parametrize(("vendor", "key"), [("polygon", "next_url"), ("alpaca", "next_page_token")])
def test_one_page_of_several(save, vendor, key):
    first = save(json.dumps(REPLIES[vendor] | {key: "abc"}), "1.json")
    assert codes(read_chain(first)) == {"one-page"}
    assert not codes(read_chain([first, save(json.dumps(REPLIES[vendor]), "2.json")]))


@pytest.mark.parametrize(
    "name", ["Fund on the S&P500", "S&P 500 Covered Call ETF", "Growth Fund Class C 2030"]
)
def test_a_funds_name_is_no_option(save, name):
    history = inspect_files(
        [save(rows("Date,Name,NAV", lambda day: f"2026-03-0{day},{name},1{day}", range(2, 6)))]
    )
    assert history.closes.tolist() == [12, 13, 14, 15]


@pytest.mark.parametrize("scale", [1, 1000])
@pytest.mark.parametrize("start", ["1950-01-03", "1969-12-01", "1970-01-05", "1972-06-01"])
def test_unix_times_that_are_negative_or_small(save, start, scale):
    days = pd.bdate_range(start, periods=60).drop("1970-01-01", errors="ignore").date
    text = rows("time,close", lambda day: f"{scale * (unix(day) + 52_200)},{100 + day.day}", days)
    assert inspect_files([save(text)]).dates.tolist() == list(days)
