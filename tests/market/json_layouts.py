"""The generated chain in the shapes of JSON that vendors serve."""

import json

from tests.market.generated import (
    ALL,
    AS_OF,
    CALLS,
    FAR,
    FAR_ONLY,
    NEAR,
    PAIRS,
    PUTS,
    SPOT,
    STRIKES,
    by_expiry,
    coin,
    forward,
    rows,
    unix,
)

# File name: (text, whether it gives the quote date, whether it gives the spot).
JSON_LAYOUTS = {
    "cboe.json": (
        json.dumps(
            {
                "timestamp": f"{AS_OF} 16:15:00",
                "data": {
                    "options": [
                        {"option": o.occ(), "bid": o.bid, "bid_size": 3.0, "ask": o.ask} for o in ALL
                    ],
                    "symbol": "^XYZ",
                    "current_price": SPOT,
                    "bid": 1210.0,
                    "ask": 1211.0,
                },
            }
        ),
        True,
        True,
    ),
    "yahoo.json": (
        json.dumps(
            {
                "optionChain": {
                    "result": [
                        {
                            "underlyingSymbol": "XYZ",
                            "expirationDates": [unix(NEAR), unix(FAR)],
                            "strikes": list(STRIKES),
                            "quote": {
                                "regularMarketPrice": SPOT,
                                "regularMarketTime": unix(AS_OF) + 72000,
                                "bid": 1,
                                "ask": 2,
                            },
                            "options": [
                                {"expirationDate": unix(FAR)}
                                | {
                                    side: [
                                        {"strike": {"raw": o.strike, "fmt": "x"}, "bid": o.bid, "ask": o.ask}
                                        for o in some
                                    ]
                                    for side, some in (("calls", CALLS), ("puts", PUTS))
                                }
                            ],
                        }
                    ]
                }
            }
        ),
        True,
        True,
    ),
    "schwab.json": (
        json.dumps(
            {"symbol": "XYZ", "underlyingPrice": SPOT, "underlying": {"bid": 1, "ask": 2, "symbol": "XYZ"}}
            | {
                f"{kind}ExpDateMap": {
                    f"{e}:{(e - AS_OF).days}": {
                        f"{o.strike}.0": [
                            {
                                "putCall": kind.upper(),
                                "symbol": f"XYZ_{e:%m%d%y}{o.letter}{o.strike}",
                                "bid": o.bid,
                                "ask": o.ask,
                                "bidAskSize": "5X7",
                                "strikePrice": o.strike,
                                "expirationDate": unix(e) * 1000 + 72_000_000,
                                "daysToExpiration": o.days,
                                "expirationType": "R",
                                "optionDeliverablesList": [{"symbol": "XYZ", "deliverableUnits": 100}],
                            }
                        ]
                        for o in ALL
                        if (o.expiry, o.kind) == (e, kind)
                    }
                    for e in (NEAR, FAR)
                }
                for kind in ("call", "put")
            }
        ),
        True,
        True,
    ),
    "tradier.json": (
        json.dumps(
            {
                "options": {
                    "option": [
                        {"symbol": o.occ(), "description": f"XYZ {o.expiry:%b %d %Y} ${o.strike}.00 {o.kind}"}
                        | {
                            "type": "option",
                            "bid": o.bid,
                            "ask": o.ask,
                            "underlying": "XYZ",
                            "strike": o.strike,
                        }
                        | {"bid_date": unix(AS_OF) * 1000 + 72_000_000, "expiration_date": str(o.expiry)}
                        | {"option_type": o.kind, "greeks": {"bid_iv": 0.3}}
                        for o in ALL
                    ]
                }
            }
        ),
        True,
        False,
    ),
    "polygon.json": (
        json.dumps(
            {
                "results": [
                    {
                        "day": {"close": 1.0},
                        "details": {
                            "contract_type": o.kind,
                            "expiration_date": str(o.expiry),
                            "strike_price": o.strike,
                        }
                        | {"ticker": f"O:{o.occ()}"},
                        "last_quote": {
                            "ask": o.ask,
                            "bid": o.bid,
                            "last_updated": (unix(AS_OF) + 72000) * 10**9,
                        },
                        "underlying_asset": {"price": SPOT, "ticker": "XYZ"},
                    }
                    for o in ALL
                ]
            }
        ),
        True,
        True,
    ),
    "alpaca.json": (
        json.dumps(
            {
                "snapshots": {
                    o.occ(): {"latestQuote": {"ap": o.ask, "as": 7, "bp": o.bid, "bs": 5, "c": "A"}}
                    for o in ALL
                }
            }
        ),
        False,
        False,
    ),
    "columns.json": (
        json.dumps(
            {
                "s": "ok",
                "optionSymbol": [o.occ() for o in ALL],
                "bid": [o.bid for o in ALL],
                "ask": [o.ask for o in ALL],
            }
        ),
        False,
        False,
    ),
    "lines.jsonl": (
        "\n".join(
            json.dumps({"right": o.letter, "strike": o.strike, "bid": o.bid, "ask": o.ask}) for o in FAR_ONLY
        ),
        False,
        False,
    ),
    "by_expiry.json": (
        json.dumps(
            dict(
                by_expiry(
                    lambda e, pairs: (
                        str(e),
                        {
                            side: [{"strike": o.strike, "bid": o.bid, "ask": o.ask} for o in some]
                            for side, some in zip(("calls", "puts"), zip(*pairs, strict=True), strict=True)
                        },
                    )
                )
            )
        ),
        False,
        False,
    ),
    "nasdaq.json": (
        json.dumps(
            {
                "data": {
                    "lastTrade": f"LAST TRADE: ${SPOT:,} (AS OF MAR 4, 2031)",
                    "table": {
                        "headers": {"c_Bid": "Bid", "strike": "Strike"},
                        "rows": sum(
                            by_expiry(
                                lambda e, pairs: (
                                    [{"expirygroup": f"{e:%B %d, %Y}", "expiryDate": None, "strike": None}]
                                    + [
                                        {
                                            "expirygroup": "",
                                            "expiryDate": f"{e:%b %d}",
                                            "strike": f"{c.strike:,.2f}",
                                        }
                                        | {
                                            "c_Bid": c.bid,
                                            "c_Ask": c.ask,
                                            "p_Bid": p.bid or "--",
                                            "p_Ask": p.ask,
                                        }
                                        for c, p in pairs
                                    ]
                                )
                            ),
                            [],
                        ),
                    },
                }
            }
        ),
        True,
        True,
    ),
    "nse.json": (
        json.dumps(
            {
                "records": {
                    "timestamp": "04-Mar-2031 15:30:00",
                    "underlyingValue": SPOT,
                    "data": [
                        {"strikePrice": c.strike, "expiryDate": f"{c.expiry:%d-%b-%Y}"}
                        | {
                            f"{o.letter}E": {
                                "strikePrice": o.strike,
                                "bidprice": o.bid,
                                "askPrice": o.ask,
                                "totalBuyQuantity": 9,
                            }
                            for o in (c, p)
                        }
                        for c, p in PAIRS
                    ],
                }
            }
        ),
        True,
        True,
    ),
}

IN_COIN = {
    "deribit.csv": rows(
        "Instrument,Size,IV Bid,Bid,Mark,Ask,IV Ask,Size",
        lambda o: f"ETH-19SEP31-{o.strike}-{o.letter},2,-,{coin(o.bid)},0.1,{coin(o.ask)},50,3",
        FAR_ONLY,
    ),
    "deribit.json": json.dumps(
        {
            "result": [
                {
                    "instrument_name": f"ETH-19SEP31-{o.strike}-{o.letter}",
                    "underlying_index": "SYN.ETH-19SEP31",
                }
                | {
                    "bid_price": float(coin(o.bid)),
                    "ask_price": float(coin(o.ask)),
                    "underlying_price": forward(FAR),
                }
                for o in FAR_ONLY
            ]
        }
    ),
    "okx.csv": rows(
        "instId,askPx,bidPx",
        lambda o: f"ETH-USD-310919-{o.strike}-{o.letter},{coin(o.ask)},{coin(o.bid)}",
        FAR_ONLY,
    ),
}
