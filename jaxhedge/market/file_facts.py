"""What `jaxhedge inspect` shows: what was understood, what was assumed, and what a hedge would drop."""

import math
from dataclasses import asdict
from datetime import date

import numpy as np

from jaxhedge.core.plain import Document
from jaxhedge.errors import Notice
from jaxhedge.market.cells.messages import listed
from jaxhedge.market.chains.chain import Chain, Expiry
from jaxhedge.market.histories.history import History
from jaxhedge.market.positions.position import Positions

_OF_AN_EXPIRY = (
    "expiry",
    "maturity",
    "root",
    "multiplier",
    "forward",
    "discount",
    "quotes",
    "usable",
    "dropped",
)


def summarise(result: Chain | History | Positions) -> Document:
    """Plain values, ready for JSON: dates are ISO text, and what is unknown is None."""
    if isinstance(result, Positions):
        facts: Document = {"kind": "positions", "positions": [row.facts() for row in result]}
    else:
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
    if chain.by_expiry:
        parts = [_of_chain(part) for part in chain.by_expiry]
        facts["by_expiry"] = [{name: part[name] for name in _OF_AN_EXPIRY} for part in parts]
        facts["warnings"] = _own_warnings(chain)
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


def _own_warnings(chain: Chain) -> list[Notice]:
    """Those of some expiries only, each once."""
    owners: dict[Notice, list[Expiry | None]] = {}
    for part in chain.by_expiry:
        for notice in part.warnings:
            owners.setdefault(notice, []).append(part.expiry)
    return [
        Notice(notice.code, f"For {listed(expiries)}: {notice.message}")
        for notice, expiries in owners.items()
        if notice not in chain.warnings
    ]


def _between_sides(chain: Chain) -> float | None:
    """In a table with puts below some price and calls above it, the forward that fits the most quotes."""
    quotes = chain.require_quotes()
    puts, calls = quotes.strikes[~quotes.is_call], quotes.strikes[quotes.is_call]
    if not (len(puts) and len(calls) and puts.max() < calls.min()):
        return None
    return max(
        np.linspace(calls.min(), puts.max(), 9)[:-1].tolist(), key=lambda price: len(chain.screen(price))
    )
