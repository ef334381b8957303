"""What `jaxhedge inspect` shows: what was understood, what was assumed, and what a hedge would drop."""

import math
from dataclasses import asdict
from datetime import date

import numpy as np

from jaxhedge.core.plain import Document
from jaxhedge.market.chains.chain import Chain
from jaxhedge.market.histories.history import History


def summarise(result: Chain | History) -> Document:
    """Plain values, ready for JSON: dates are ISO text, and what is unknown is None."""
    facts = _of_chain(result) if isinstance(result, Chain) else _of_history(result)
    warnings = [*result.warnings, *facts.pop("warnings", ())]
    return {
        "format": 1,
        **facts,
        "understood": dict(result.understood),
        "assumed": list(result.assumed),
        "warnings": [asdict(notice) for notice in warnings],
    }


def _plain(value: date | str | float | None) -> str | float | None:
    if isinstance(value, float) and math.isnan(value):
        return None
    return value.isoformat() if isinstance(value, date) else value


def _of_history(history: History) -> Document:
    first, last = ({"date": str(history.dates[row]), "close": float(history.closes[row])} for row in (0, -1))
    return {"kind": "history", "rows": len(history), "column": history.column, "first": first, "last": last}


def _of_chain(chain: Chain) -> Document:
    facts: Document = {"kind": "chain"}
    facts |= {
        name: _plain(getattr(chain, name))
        for name in ("root", "as_of", "spot", "american", "multiplier", "expiry", "maturity")
    }
    facts["expiries"] = [_plain(expiry) for expiry in chain.expiries]
    if (quotes := chain.quotes) is None:
        return facts
    rows = zip(quotes.kinds, quotes.strikes.tolist(), quotes.bids.tolist(), quotes.asks.tolist(), strict=True)
    facts |= {
        "forward": chain.forward,
        "discount": chain.discount,
        "quotes": [
            {"kind": kind, "strike": strike, "bid": _plain(bid), "ask": _plain(ask)}
            for kind, strike, bid, ask in rows
        ],
        "usable": None,
        "dropped": [],
    }
    # Which options are out of the money depends on the forward. With none, only a hedge's spec can say.
    if (forward := chain.forward or chain.spot or _between_sides(chain)) is not None:
        usable = chain.screen(forward)
        facts |= {
            "usable": len(usable),
            "dropped": [quote._asdict() for quote in usable.dropped],
            "warnings": usable.warnings,
        }
    return facts


def _between_sides(chain: Chain) -> float | None:
    """In a table with puts below some price and calls above it, the forward that fits the most quotes."""
    quotes = chain.require_quotes()
    puts, calls = quotes.strikes[~quotes.is_call], quotes.strikes[quotes.is_call]
    if not (len(puts) and len(calls) and puts.max() < calls.min()):
        return None
    return max(
        np.linspace(calls.min(), puts.max(), 9)[:-1].tolist(), key=lambda price: len(chain.screen(price))
    )
