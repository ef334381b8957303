"""Lists of positions. The files are generated: the layouts follow brokers', and every number is made up."""

from datetime import date

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxhedge.errors import InputError
from jaxhedge.market import Chain, Positions, inspect_files, read_positions

EXPIRY = date(2027, 3, 19)
BOOK = {
    ("call", "SPX", 5200.0, EXPIRY): 1200,
    ("put", "SPX", 4500.0, EXPIRY): -7,
    ("shares", "ACME", None, None): 30,
}
CALL, PUT = "SPX   270319C05200000", "SPX   270319P04500000"
LAYOUTS = {
    "plain": f"Symbol,Quantity\n{CALL},1200\n{PUT},-7\nACME,30\n",
    "no header": f"{CALL},1200\n{PUT},-7\n# a remark\nACME,30\n",
    "spaces": f"Symbol Quantity\n{CALL} 1200\n{PUT} -7\nACME 30\n",
    "quantity first": f"1200 {CALL}\n-7 {PUT}\n30 ACME\n",
    "semicolons": f"Symbol;Quantity;Price\n{CALL};1.200;12,5\n{PUT};-7;3,25\nACME;30;1,5\n",
    "parentheses": f'Ticker,Qty\n{CALL},"1,200"\n{PUT},(7)\nACME,30\nTotal,1223\n',
    "columns": "Underlying,Expiration Date,Strike,Put/Call,Side,Contracts\nSPX,03/19/2027,5200,C,Long,1200\n"
    "SPX,03/19/2027,4500,P,Short,7\nACME,,,,Long,30\n",
    "long and short": f"Security,Long Qty,Short Qty\n{CALL},1200,\n{PUT},,7\nACME,30,0\n",
    "schwab": '"Positions for All-Accounts as of 06:15 PM ET"\n\n"One ...1"\n"Symbol","Description","Qty (Quantity)",'
    '"Asset Type",\n"SPX 03/19/2027 5200.00 C","CALL S & P 500 INDEX $5200 EXP 03/19/27","1,000","Option",\n'
    '"Cash & Cash Investments","--","--","Cash and Money Market",\n"Account Total","--","--","--",\n\n"Two ...2"\n'
    '"Symbol","Description","Quantity","Asset Type",\n"SPX 03/19/2027 5200.00 C","","200","Option",\n'
    '"SPX 03/19/2027 4500.00 P","","-7","Option",\n"ACME","ACME 100 COVERED CALL FUND","30","ETFs & Funds",\n',
    "fidelity": "Account Number,Symbol,Description,Quantity,Current Value,Type\nZ1,SPAXX**,MONEY MARKET,,$5.00,Cash,\n"
    'Z1, -SPX270319C5200,"SPX MAR 19 2027 $5,200 CALL",1200,$1,Margin,\nZ2, -SPX270319P4500,,-7,-$1,Short,\n'
    'Z2,ACME,ACME INC,30,$1,Cash,\nZ2,Pending activity,,,$3,,\n\n"A notice, made up."\n',
    "activity statement": "Statement,Header,Field Name,Field Value\nStatement,Data,Title,Activity Statement\n"
    "Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult\n"
    'Open Positions,Data,Summary,Equity and Index Options,USD,SPX 19MAR27 5200 C,"1,200",100\n'
    "Open Positions,Data,Lot,Equity and Index Options,USD,SPX 19MAR27 5200 C,1200,100\n"
    "Open Positions,Data,Summary,Equity and Index Options,USD,SPX 19MAR27 4500 P,-7,100\n"
    "Open Positions,Data,Summary,Stocks,USD,ACME,30,1\nOpen Positions,Total,,Stocks,USD,,30,\n"
    "Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Date/Time,Quantity,Proceeds\n"
    "Trades,Data,Order,Stocks,USD,ACME,2027-01-04,30,-90\n",
    "flex query": "ClientAccountID,CurrencyPrimary,EndingCash\nU1,USD,5\n"
    "ClientAccountID,AssetClass,Symbol,UnderlyingSymbol,Strike,Expiry,Put/Call,ReportDate,Quantity,Side,LevelOfDetail\n"
    f"U1,OPT,{CALL},SPX,5200,20270318,C,20270105,1200,Long,SUMMARY\n"
    f"U1,OPT,{CALL},SPX,5200,20270318,C,20270105,1200,Long,LOT\n"
    f"U1,OPT,{CALL},SPX,5200,20270318,C,20270104,999,Long,SUMMARY\n"
    f"U1,OPT,{PUT},SPX,4500,20270318,P,20270105,-7,Short,SUMMARY\nU1,STK,ACME,ACME,,,,20270105,30,Long,SUMMARY\n"
    "ClientAccountID,Symbol,TradeDate,Quantity,Buy/Sell\nU1,ACME,20270104,30,BUY\n",
    "framed flex query": "BOF,U1,Query,2\nBOS,POST,Positions\nHEADER,POST,Symbol,Quantity\n"
    f"DATA,POST,{CALL},1200\nDATA,POST,{PUT},-7\nDATA,POST,ACME,30\nEOS,POST,3\nBOS,TRNT,Trades\n"
    "HEADER,TRNT,Symbol,Quantity\nDATA,TRNT,ACME,5\nEOS,TRNT,1\nEOF,U1\n",
    "last trading day": "symbol,secType,lastTradeDateOrContractMonth,strike,right,position\n"
    "SPX,OPT,20270318,5200,C,1200\nSPX,OPT,20270318,4500,P,-7\nACME,STK,,0,,30\n",
    "etrade": "Account,Net Account Value\nOne,5\n\nSymbol,Security type(s),Sort by\n,All,Symbol\n\n"
    "Symbol,Last Price $,Quantity,Value $\nSPX Mar 19 '27 $5200 Call,1,1200.0000,1\n  01/04/2027,1,1200.0000,1\n"
    "SPX Mar 19 '27 $4500 Put,1,-7.0000,1\nACME,1,30.0000,1\nCASH,,,5\nTOTAL,,,8\nGenerated at Jan 5 2027\n",
    "thinkorswim account": "Account Trade History\n,Exec Time,Side,Qty,Symbol,Exp,Strike,Type\n"
    ",1/4/27 09:30:00,SELL,-7,SPX,19 MAR 27,4500,PUT\n\nEquities\nSymbol,Description,Qty\nACME,ACME INC,+30\n\n"
    "Options\nSymbol,Option Code,Exp,Strike,Type,Qty\nSPX,SPX270319C5200,19 MAR 27,5200,CALL,+1200\n"
    "SPX,SPX270319P4500,19 MAR 27,4500,PUT,-7\n,OVERALL TOTALS,,,,\n\nProfits and Losses\n"
    "Symbol,Description,P/L Open,P/L %,Mark,Other\nSPX,S & P 500 INDEX,5,5,5,5\n",
    "thinkorswim positions": "Position Statement\n\nInstrument,Qty,Days,Mark\nACME,+30,,1\nACME INC COM,+30,,1\n"
    "SPX,,,\n100 19 MAR 27 5200 CALL,+1200,73,1\n100 19 MAR 27 4500 PUT,-7,73,1\n",
    "tastytrade": "Account,Symbol,Type,Quantity,Exp Date,Strike Price,Call/Put,Bid (Sell),Ask (Buy)\n"
    f'5W1,{CALL},OPTION,1200,"Mar 19, 2027",5200,Call,1,2\n5W1,{PUT},OPTION,-7,"Mar 19, 2027",4500,Put,1,2\n'
    "5W1,ACME,STOCK,30,,,,1,2\n",
    "vanguard": "Account Number,Investment Name,Symbol,Shares,\n1,CALL,SPX 270319 C 5200.00,1200,\n"
    "1,PUT,SPX 270319 P 4500.00,-7,\n1,ACME INC,ACME,30,\n\n"
    "Account Number,Trade Date,Transaction Type,Symbol,Shares,\n1,2027-01-04,Buy,ACME,30,\n",
    "robinhood": "chain_symbol,expiration_date,strike_price,option_type,type,quantity\n"
    "SPX,2027-03-19,5200.0000,call,long,1200.0000\nSPX,2027-03-19,4500.0000,put,short,7.0000\nACME,,,,long,30\n",
    "tradestation": "Symbol,Position,Average Price\nSPX 270319C5200,1200 Long,1\nSPX 270319P4500,7 Short,1\n"
    "ACME,30 Long,1\n",
}


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "held.csv").write_text(text)
        return tmp_path / "held.csv"

    return write


def totals(positions):
    found = {}
    for row in positions:
        assert not row.fault, row
        if row.kind != "cash":
            key = (row.kind, row.ticker, row.strike, row.expiry)
            found[key] = found.get(key, 0) + row.quantity
    return found


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_book(file, layout):
    path = file(LAYOUTS[layout])
    assert totals(read_positions(path)) == BOOK
    assert isinstance(inspect_files(path), Positions)


def test_a_workbook_counts_each_account_and_not_its_lots(tmp_path):
    sheets = {"One": [(CALL, 1200)], "Two": [(PUT, -7), ("ACME", 30)], "Tax lots": [("ACME", 30)]}
    with pd.ExcelWriter(tmp_path / "held.xlsx") as writer:
        for name, rows in sheets.items():
            pd.DataFrame(rows, columns=["Symbol", "Quantity"]).to_excel(writer, sheet_name=name, index=False)
    positions = read_positions(tmp_path / "held.xlsx")
    assert totals(positions) == BOOK and not positions.is_plain


@pytest.mark.parametrize("symbol", ["/ESH27", "ESH7", "@ESH27", "/ESH27:XCME", "ES 19MAR27", "ES MAR27"])
def test_a_future_is_read_with_its_month(file, symbol):
    (row,) = read_positions(file(f"Symbol,Quantity\n{symbol},-2\n"))
    assert (row.kind, row.root, row.delivery[0], row.delivery[-1], row.quantity) == (
        "future",
        "ES",
        "H",
        "7",
        -2,
    )


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        (f"{CALL},ten,", "'ten' is not a number"),
        (f"{CALL},,", "no quantity"),
        (CALL, "no quantity"),
        ("SPX 5200 CALL,3,", "no expiry"),
        (f"{CALL},-3,Long", "both long and short"),
        (f"{CALL},3,Flat", "neither long nor short"),
        ("ACME,1,200,Long", "more cells"),
    ],
)
def test_a_bad_row_is_kept_and_reported_by_line(file, row, fault):
    positions = read_positions(file(f"Symbol,Quantity,Side\n{PUT},1,Long\n{row}\n"))
    assert len(positions) == 2 and fault in positions.rows[1].fault
    assert "held.csv, line 3" in positions.warnings[0].message


def test_what_is_no_list_of_positions_is_refused(file):
    with pytest.raises(InputError, match="lists trades or orders"):
        read_positions(file(f"Symbol,Quantity,Trans Code\n{CALL},1,BTO\n"))
    with pytest.raises(InputError, match="quantity=Held"):
        read_positions(file(f"Symbol,Mine,Price\n{CALL},1,2\n"))
    assert (
        read_positions(file(f"Symbol,Mine,Price\n{CALL},1,2\n"), columns="quantity=Mine").rows[0].quantity
        == 1
    )
    assert isinstance(inspect_files(file(f"Symbol,Bid,Ask,Size\n{CALL},1,2,5\n{PUT},1,2,5\n")), Chain)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.tuples(st.text("SPXAC 0279/-$=.", max_size=22), st.integers(-999, 999)), min_size=1, max_size=5
    )
)
def test_no_row_with_a_quantity_is_lost(rows):
    rows = [(f"X{symbol}", count) for symbol, count in rows]
    read = read_positions(pd.DataFrame(rows, columns=["Symbol", "Quantity"]))
    assert [row.quantity for row in read] == [count for _, count in rows]
