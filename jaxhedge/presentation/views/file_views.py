"""What `inspect` understood of a chain or a history."""

import shlex

from jaxhedge.presentation.documents import Document
from jaxhedge.presentation.screen import Screen, column, number

_NEAR_THE_FORWARD = 11
_REASONS = {"no-ask": "no ask", "crossed": "bid above ask", "arbitrage": "arbitrage"}


def show_inspection(screen: Screen, document: Document) -> None:
    (_show_chain if document["kind"] == "chain" else _show_history)(screen, document)
    if understood := document["understood"]:
        columns = {"role": list(understood), "read from": [str(header) for header in understood.values()]}
        screen.table(columns, left=list(columns), title="Understood")
    if document["assumed"]:
        screen.say("Assumed", bold=True)
        for sentence in document["assumed"]:
            screen.say(sentence, attached=True)


def _show_history(screen: Screen, document: Document) -> None:
    screen.say(f"A price history of {document['rows']:,} rows", bold=True)
    screen.facts(
        [(end, number(document[end]["close"], 8), f"on {document[end]['date']}") for end in ("first", "last")]
    )


def _show_chain(screen: Screen, document: Document) -> None:
    screen.say("An option chain", bold=True)
    style = {True: "American", False: "European", None: None}[document.get("american")]
    rows = [
        ("root", document.get("root"), ""),
        ("exercise", style, ""),
        ("multiplier", document.get("multiplier"), "units in a contract"),
        ("quote date", document["as_of"] or "unknown", ""),
        ("spot", document["spot"] or "unknown", ""),
        ("expiry", document.get("expiry"), ""),
        ("maturity", document.get("maturity"), "years"),
        ("forward", document.get("forward"), "from put-call parity"),
        ("discount", document.get("discount"), "from put-call parity"),
    ]
    if "quotes" in document:
        rows.append(("quotes", len(document["quotes"]), ""))
        rows.append(("usable", document.get("usable"), "out of the money, and free of arbitrage"))
    screen.facts([(name, number(value, 7), remark) for name, value, remark in rows if value is not None])
    if len(document["expiries"]) > 1:
        advice = "" if "quotes" in document else " Choose one with --expiry."
        screen.say(f"Expiries: {', '.join(map(str, document['expiries']))}.{advice}")
    if document.get("quotes"):
        _show_quotes(screen, document)
    if dropped := document.get("dropped"):
        screen.say("Would be dropped", bold=True)
        for reason in dict.fromkeys(quote["reason"] for quote in dropped):
            names = [
                f"{quote['strike']:.10g} {quote['kind']}" for quote in dropped if quote["reason"] == reason
            ]
            more = f" and {len(names) - 40:,} more" if len(names) > 40 else ""
            screen.say(f"{_REASONS.get(reason, reason)}: {', '.join(names[:40])}{more}", attached=True)


def _show_quotes(screen: Screen, document: Document) -> None:
    quotes = {(quote["kind"], quote["strike"]): quote for quote in document["quotes"]}
    strikes = sorted({strike for _, strike in quotes})
    centre = document.get("forward") or document["spot"] or strikes[len(strikes) // 2]
    shown = sorted(sorted(strikes, key=lambda strike: abs(strike - centre))[:_NEAR_THE_FORWARD])
    columns = {"strike": column(shown, 8)}
    for kind in ("put", "call"):
        for side in ("bid", "ask"):
            columns[f"{kind} {side}"] = column(quotes.get((kind, strike), {}).get(side) for strike in shown)
    part = f" ({len(shown)} of {len(strikes):,} strikes; --json lists all)" if shown != strikes else ""
    screen.table(columns, title=f"Quotes{part}")


def show_starter(screen: Screen, document: Document) -> None:
    spec, *data = document["files"]
    screen.say(f"Wrote {spec}" + (f", with {', '.join(data)}. The data is generated." if data else "."))
    screen.say(f"Next: jaxhedge hedge {shlex.quote(spec)}", attached=True)
