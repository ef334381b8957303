"""The generated chain in many vendors' text layouts."""

from tests.market.generated import (
    AS_OF,
    CALLS,
    DATED,
    FAR_ONLY,
    FAR_PAIRS,
    PLAIN,
    PUTS,
    SPOT,
    by_expiry,
    german,
    old_cboe,
    rows,
    unix,
    wide,
)
from tests.market.json_layouts import JSON_LAYOUTS

# File name: (text, whether it gives the quote date, whether it gives the spot).
LAYOUTS = JSON_LAYOUTS | {
    "plain.csv": (PLAIN, False, False),
    "dated.csv": (DATED, True, True),
    "cboe.csv": (
        wide(
            f'\nXYZ INDEX,Last: {SPOT},Change:  2.1\n"Date: March 4, 2031 at 4:20 PM EST",Bid: 1,'
            f"Ask: 2,Size: 1*1\n"
            "Expiration Date,Calls,Last Sale,Net,Bid,Ask,Strike,Puts,Last Sale,Net,Bid,Ask",
            lambda c, p: (
                f"{c.expiry:%a %b %d %Y},{c.occ()},0,0,{c.bid},{c.ask},{c.strike},"
                f"{p.occ()},0,0,{p.bid},{p.ask}"
            ),
        ),
        True,
        True,
    ),
    "cboe_2013.dat": (
        wide(
            f"XYZ (XYZ CORP),{SPOT},-0.27,\nMar 04 2031 @ 19:06 ET,Bid,1.5,Ask,1.6,Size,1x2,Vol,33,\n"
            "Calls,Last Sale,Net,Bid,Ask,Vol,Open Int,Puts,Last Sale,Net,Bid,Ask,Vol,Open Int,",
            lambda c, p: "\n".join(
                f"{old_cboe(c, venue)},0,0,{c.bid},{c.ask + more},0,0,{old_cboe(p, venue)},0,0,"
                f"{p.bid},{p.ask},0,0,"
                for venue, more in (("-8", 1), ("", 0), ("-E", 2))
            ),
        ),
        True,
        True,
    ),
    "orats.csv": (
        wide(
            "ticker,cOpra,pOpra,stkPx,expirDate,yte,strike,cBidPx,cValue,cAskPx,pBidPx,pValue,"
            "pAskPx,cBidIv,trade_date",
            lambda c, p: (
                f"XYZ,{c.occ()},{p.occ()},{SPOT},{c.expiry:%m/%d/%Y},0.3,{c.strike},{c.bid},1,{c.ask},"
                f"{p.bid},1,{p.ask},0.2,3/4/2031"
            ),
        ),
        True,
        True,
    ),
    "optionmetrics.csv": (
        rows(
            "secid,date,symbol,exdate,last_date,cp_flag,strike_price,best_bid,best_offer,ticker,"
            "exercise_style",
            lambda o: (
                f"1,04MAR2031,XYZ {o.expiry:%y%m%d}{o.letter}{o.strike * 1000},{o.expiry:%d%b%Y},,{o.letter},"
                f"{o.strike * 1000},{o.bid},{o.ask},XYZ,E"
            ),
        ),
        True,
        False,
    ),
    "thousandths.csv": (
        rows("cp,strike,bid,offer", lambda o: f"{o.letter},{o.strike * 1000},{o.bid},{o.ask}", FAR_ONLY),
        False,
        False,
    ),
    "historical.csv": (
        rows(
            "UnderlyingSymbol,UnderlyingPrice,Exchange,OptionRoot,OptionExt,Type,Expiration,"
            " DataDate,Strike,Last,Bid,Ask",
            lambda o: (
                f"XYZ,{SPOT},*,{o.occ()},,{o.kind},{o.expiry:%m/%d/%Y},03/04/2031 04:00:00 PM,{o.strike},0,"
                f"{o.bid},{o.ask}"
            ),
        ),
        True,
        True,
    ),
    "ivolatility.csv": (
        rows(
            "symbol,exchange,date,adjusted close,option symbol,expiration,strike,call/put,style,ask,"
            "bid,unadjusted",
            lambda o: (
                f"XYZ,NYSE,03/04/31,600,{o.occ('XYZ   ')},{o.expiry:%m/%d/%y},{o.strike},{o.letter},A,"
                f"{o.ask},{o.bid},{SPOT}"
            ),
        ),
        True,
        True,
    ),
    "dolthub.csv": (
        rows(
            "date,act_symbol,expiration,strike,call_put,bid,ask,vol",
            lambda o: f"{AS_OF},XYZ,{o.expiry},{o.strike},{o.kind.title()},{o.bid},{o.ask},0.3",
        ),
        True,
        False,
    ),
    "alpha_vantage.csv": (
        rows(
            "contractID,symbol,expiration,strike,type,last,mark,bid,bid_size,ask,ask_size,date",
            lambda o: f"{o.occ()},XYZ,{o.expiry},{o.strike},{o.kind},0,0,{o.bid},5,{o.ask},7,{AS_OF}",
        ),
        True,
        False,
    ),
    "thetadata.csv": (
        rows(
            "root,expiration,strike,right,ms_of_day,bid_size,bid_exchange,bid,ask_size,ask_exchange,ask,date",
            lambda o: (
                f"XYZ,{o.expiry:%Y%m%d},{o.strike * 1000},{o.letter},57600000,5,4,{o.bid},7,4,"
                f"{o.ask},20310304"
            ),
        ),
        True,
        False,
    ),
    "databento.csv": (
        rows(
            "ts_recv,side,price,size,bid_px_00,ask_px_00,bid_sz_00,ask_sz_00,symbol",
            lambda o: f"{AS_OF}T20:59:00.000000000Z,N,,0,{o.bid},{o.ask},5,7,{o.occ('XYZ   ')}",
        ),
        True,
        False,
    ),
    "ibkr.csv": (
        rows(
            "conId,symbol,lastTradeDateOrContractMonth,strike,right,multiplier,exchange,localSymbol,"
            "bid,ask,undPrice",
            lambda o: (
                f"77,XYZ,{o.expiry:%Y%m%d},{o.strike},{o.letter},100,SMART,{o.occ('XYZ   ')},{o.bid or -1},"
                f"{o.ask},{SPOT}"
            ),
        ),
        False,
        True,
    ),
    "ibkr_export.csv": (
        rows(
            "Financial Instrument,Bid Size,Bid,Ask,Ask Size",
            lambda o: f"XYZ {o.expiry:%b%d'%y} {o.strike} {o.kind.upper()},5,{o.bid},{o.ask},7",
        ),
        False,
        False,
    ),
    "yahoo_page.csv": (
        rows(
            "Contract Name,Last Trade Date (EST),Strike,Last Price,Bid,Ask,% Change",
            lambda o: f'{o.occ()},3/4/2031 3:59 PM,"{o.strike:,.2f}",0,{o.bid or "-"},{o.ask},+1.0%',
        ),
        True,
        False,
    ),
    "datareader.csv": (
        rows(
            "Strike,Expiry,Type,Symbol,Last,Bid,Ask,Root,IsNonstandard,Underlying,Underlying_Price,"
            "Quote_Time",
            lambda o: (
                f"{o.strike},{o.expiry},{o.kind},{o.occ()},0,{o.bid},{o.ask},XYZ,False,XYZ,{SPOT},"
                f"{AS_OF} 16:00:00"
            ),
        ),
        True,
        True,
    ),
    "merged.csv": (
        wide(
            ",bid_x,ask_x,strike,bid_y,ask_y",
            lambda c, p: f"0,{p.bid},{p.ask},{c.strike},{c.bid},{c.ask}",
            FAR_PAIRS,
        ),
        False,
        False,
    ),
    "nasdaq_page.tsv": (
        "Calls\t\t\t\tPuts\nExp. Date\tBid\tAsk\tStrike\tBid\tAsk\n"
        + "".join(
            by_expiry(
                lambda e, pairs: wide(
                    f"{e:%B %d, %Y}",
                    lambda c, p: f"{e:%b %d}\t{c.bid}\t{c.ask}\t{c.strike}\t{p.bid}\t{p.ask}",
                    pairs,
                )
            )
        ),
        False,
        False,
    ),
    "option-chain-ED-XYZ-19-Sep-2031.csv": (
        wide(
            "CALLS,,PUTS\n,OI,CHNG IN OI,BID QTY,BID,ASK,ASK QTY,STRIKE,BID QTY,BID,ASK,ASK QTY,OI,",
            lambda c, p: f',-,-,75,{c.bid},{c.ask},"1,12,500","{c.strike:,.2f}",75,{p.bid},{p.ask},75,-,',
            FAR_PAIRS,
        ),
        False,
        False,
    ),
    "xyz-options-exp-2031-09-19-monthly-side-by-side-03-04-2031.csv": (
        wide(
            'Type,Last,Bid,Ask,"Open Int",Strike,Type,Last,Bid,Ask,"Open Int"',
            lambda c, p: f'Call,N/A,{c.bid},{c.ask},0,"{c.strike:,.2f}",Put,N/A,{p.bid},{p.ask},0',
            FAR_PAIRS,
            '"Downloaded from Barchart.com as of 03-04-2031 05:37pm CST"',
        ),
        True,
        False,
    ),
    "barchart_futures.csv": (
        rows("Strike,Last,Bid,Ask", lambda o: f'"{o.strike:,.2f}{o.letter}",1.5s,{o.bid},{o.ask}', FAR_ONLY),
        False,
        False,
    ),
    "thinkorswim.csv": (
        f"\ufeffStock quote and option quote for XYZ on 3/4/31 10:30:11\n\nUNDERLYING\nLAST,LX,BID,"
        f'ASK,Size\n"{SPOT:,}",P,1,2,1 x 2\n\n'
        + "\n".join(
            by_expiry(
                lambda e, pairs: wide(
                    f"{e:%d %b %y}  (45)  100 (Weeklys)\n,,Mark,BID,BX,ASK,AX,Exp,Strike,BID,BX,ASK,"
                    f"AX,Mark,,",
                    lambda c, p: (
                        f",,<empty>,{c.bid},C,{c.ask},P,{e:%d %b %y},{c.strike},{p.bid},P,{p.ask},C,.5,,"
                    ),
                    pairs,
                )
            )
        ),
        True,
        True,
    ),
    "optionsdx.txt": (
        wide(
            "[QUOTE_UNIXTIME], [QUOTE_DATE], [UNDERLYING_LAST], [EXPIRE_DATE], [C_SIZE], [C_BID],"
            " [C_ASK], [STRIKE], "
            "[P_BID], [P_ASK], [P_SIZE], [STRIKE_DISTANCE]",
            lambda c, p: (
                f"{unix(AS_OF) + 72000}, {AS_OF}, {SPOT}, {c.expiry}, 5 x 7, {c.bid}, {c.ask}, {c.strike}, "
                f"{p.bid}, {p.ask}, 5 x 7, 3"
            ),
        ),
        True,
        True,
    ),
    "bloomberg.csv": (
        "Calls,,,,,Puts,,,,\nStrike,Ticker,Bid,Ask,IVM,Strike,Ticker,Bid,Ask,IVM\n"
        + "".join(
            by_expiry(
                lambda e, pairs: wide(
                    f"{e:%d-%b-%y} (45d); CSize 100; R 4.0; IFwd 1216.4,,,,,"
                    f"{e:%d-%b-%y} (45d); CSize 100,,,,",
                    lambda *both: ",".join(
                        f"{o.strike},XYZ {e.month}/{e:%d/%y} {o.letter}{o.strike},{o.bid},{o.ask},#N/A N/A"
                        for o in both
                    ),
                    pairs,
                )
            )
        ),
        False,
        False,
    ),
    "eurex.csv": (
        f"Stand: 04.03.2031 17:30;;\nBasiswert: {german(SPOT)}\n"
        + "".join(
            rows(
                f"\n{side} - Verfall 19.09.2031\nBasispreis;Geld Vol.;Geld;Brief;Brief Vol.;Abrechnungspreis",
                lambda o: f"{german(o.strike)};1.000;{german(o.bid)};{german(o.ask)};20;n/a",
                some,
                "Gesamt;;;;280;",
            )
            for side, some in (("Calls", CALLS), ("Puts", PUTS))
        ),
        True,
        True,
    ),
    "euronext.csv": (
        wide(
            "September 2031 Prices - 04/03/31\nSettl.,Last,Bid,Ask,,Strike,,Bid,Ask,Last,Settl.",
            lambda c, p: f"1,-,{c.bid},{c.ask},C,{c.strike},P,{p.bid},{p.ask},-,1",
            FAR_PAIRS,
        ),
        False,
        False,
    ),
    "merged_header.csv": (
        wide(
            "Calls,,,Strike,Puts,,\nBid,Ask,Last,,Last,Bid,Ask",
            lambda c, p: f"{c.bid},{c.ask},1,{c.strike},1,{p.bid},{p.ask}",
            FAR_PAIRS,
        ),
        False,
        False,
    ),
    "split_header.csv": (
        rows(
            "Type,Strike,Bid,,Ask,\n,,Size,Price,Size,Price",
            lambda o: f"{o.letter},{o.strike},5,{o.bid},7,{o.ask}",
            FAR_ONLY,
        ),
        False,
        False,
    ),
    "combined.csv": (
        rows(
            "Description,Bid/Ask",
            lambda o: f"XYZ {o.expiry:%m/%d/%Y} {o.strike}.00 {o.letter},{o.bid} / {o.ask}",
        ),
        False,
        False,
    ),
    "years.csv": (
        rows(
            "date,T,K,is_call,bid,ask,S",
            lambda o: f"{AS_OF},{o.days / 365:.5f},{o.strike},{int(o.letter == 'C')},{o.bid},{o.ask},{SPOT}",
        ),
        True,
        True,
    ),
    "coded_types.csv": (PLAIN.replace("call", "-1").replace("put", "1"), False, False),
    "years_as_dte.csv": (
        rows(
            "index,expiration,strike,bid,ask,dte,CALL",
            lambda o: f"{o.strike},{o.expiry},{o.strike},{o.bid},{o.ask},{o.days / 365},{o.letter == 'C'}",
        ),
        False,
        False,
    ),
    "old_nasdaq.csv": (
        wide(
            "Calls,Bid,Ask,Root,Strike,Puts,Bid,Ask",
            lambda c, p: (
                f'"{c.expiry:%b %d, %Y}",{c.bid},{c.ask},XYZ,{c.strike},"{c.expiry:%b %d, %Y}",{p.bid},{p.ask}'
            ),
        ),
        False,
        False,
    ),
    "two_settlements.csv": (
        rows(
            "cp_flag,strike_price,best_bid,best_offer,am_settlement",
            lambda o: f"{o.letter},{o.strike}000,0,9,0\n{o.letter},{o.strike}000,{o.bid},{o.ask},1",
            FAR_ONLY,
        ),
        False,
        False,
    ),
    "no_types.csv": (
        rows("strike,bid,ask", lambda o: f"{o.strike},{o.bid},{o.ask}", CALLS + PUTS),
        False,
        False,
    ),
    "spaces.txt": (
        rows(
            "   Type   Strike Price   Bid Price   Ask Price",
            lambda o: f"{o.kind:>7}{o.strike:>15}{o.bid:>12}{o.ask:>12}",
            FAR_ONLY,
        ),
        False,
        False,
    ),
    "r.txt": (
        rows(
            '"type" "strike" "bid" "ask"',
            lambda o: f'"{FAR_ONLY.index(o) + 1}" "{o.kind}" {o.strike} {o.bid} {o.ask}',
            FAR_ONLY,
        ),
        False,
        False,
    ),
    "table.md": (
        rows(
            "| Type | Strike | Bid | Ask |\n|---|---|---|---|",
            lambda o: f"| {o.kind} | ${o.strike} | ${o.bid} | ${o.ask} |",
            FAR_ONLY,
        ),
        False,
        False,
    ),
}
