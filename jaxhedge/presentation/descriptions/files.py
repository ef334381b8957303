"""What the commands say of files: how one was read, the ignored positions, a starter, and the gaps in a spec."""

import shlex
from dataclasses import dataclass

from jaxhedge.core.plain import Document
from jaxhedge.presentation.description import Body, Column, Description, Section
from jaxhedge.presentation.formats import counted, exact, number

_NEAR_THE_FORWARD, _MOST_ENTRIES, _MOST_POSITIONS = 11, 8, 50
_REASONS = {"no-ask": "no ask", "crossed": "bid above ask"}
_ORIGINS = {"chain": "from the chain", "history": "from the history", "hedge": "fitted through the hedge"}
_Value = list["_Value"] | str | float | None


class _OfDocument(Description[Document]):
    def data(self) -> Document:
        return self.result


class OfFile(_OfDocument):
    """It takes what `market.file_facts.summarise` returns."""

    def title(self) -> str:
        found = self.result
        if found["kind"] == "positions":
            return f"A list of {counted(len(found['positions']), 'position')}"
        return "An option chain" if found["kind"] == "chain" else f"A price history of {found['rows']:,} rows"

    def sections(self) -> list[Section]:
        found = self.result
        parts = [
            (found["kind"] == "chain", Section("", self._terms)),
            (found["kind"] == "history", Section("", self._ends)),
            (found.get("positions"), Section("", lambda rows: _positions(found["positions"], "fault", rows))),
            (found.get("by_expiry"), Section("Expiries", self._expiries)),
            (found.get("quotes"), Section("Quotes", self._quotes)),
            (found.get("dropped"), Section("Would be dropped", self._dropped)),
            (found["understood"], Section("Understood", self._understood)),
            (found["assumed"], Section("Assumed", lambda rows: Body(notes=found["assumed"]))),
        ]
        return [section for present, section in parts if present]

    def _ends(self, rows: int) -> Body:
        ends = {end: self.result[end] for end in ("first", "last")}
        return _facts([(end, number(row["close"], 8), f"on {row['date']}") for end, row in ends.items()])

    def _terms(self, rows: int) -> Body:
        chain = self.result
        facts = [
            ("root", chain.get("root"), ""),
            ("exercise", {True: "American", False: "European", None: None}[chain.get("american")], ""),
            ("multiplier", chain.get("multiplier"), "units in a contract"),
            ("quote date", chain["as_of"] or "unknown", ""),
            ("spot", chain["spot"] or "unknown", ""),
            ("expiry", chain.get("expiry"), ""),
            ("maturity", chain.get("maturity"), "years"),
            ("forward", chain.get("forward"), "from put-call parity"),
            ("discount", chain.get("discount"), "from put-call parity"),
            ("quotes", len(chain["quotes"]) if "quotes" in chain else None, ""),
            ("usable", chain.get("usable"), "out of the money, and free of arbitrage"),
        ]
        advice = "" if "quotes" in chain else " Choose one with --expiry, or a list, or all."
        notes = [f"Expiries: {', '.join(map(str, chain['expiries']))}.{advice}"] * (
            len(chain["expiries"]) > 1 and "by_expiry" not in chain
        )
        known = [(name, _text(value, 7), remark) for name, value, remark in facts if value is not None]
        return _facts(known)._replace(notes=notes)

    def _expiries(self, rows: int) -> Body:
        parts = self.result["by_expiry"]
        columns = [
            Column("Expiry", [str(part["expiry"]) for part in parts], "text"),
            Column("Years", [part["maturity"] for part in parts], "figure", digits=4),
            Column("Forward", [part["forward"] for part in parts], digits=7),
            Column("Discount", [part["discount"] for part in parts], digits=5),
            Column("Quotes", [len(part["quotes"]) for part in parts]),
            Column("Usable", [part["usable"] for part in parts]),
            Column("Dropped", [len(part["dropped"]) for part in parts]),
        ]
        return Body(columns=columns, notes=["Give --expiry one date to see its quotes. --json lists all."])

    def _quotes(self, rows: int) -> Body:
        quotes = {(quote["kind"], quote["strike"]): quote for quote in self.result["quotes"]}
        strikes = sorted({strike for _, strike in quotes})
        centre = self.result.get("forward") or self.result["spot"] or strikes[len(strikes) // 2]
        shown = sorted(sorted(strikes, key=lambda strike: abs(strike - centre))[:_NEAR_THE_FORWARD])
        columns = [
            Column(f"{kind} {side}", [quotes.get((kind, strike), {}).get(side) for strike in shown])
            for kind in ("put", "call")
            for side in ("bid", "ask")
        ]
        notes = [f"These are {len(shown)} of {len(strikes):,} strikes. --json lists all."] * (
            shown != strikes
        )
        return Body(columns=[Column("Strike", shown, digits=8), *columns], notes=notes)

    def _dropped(self, rows: int) -> Body:
        dropped, notes = self.result["dropped"], []
        for reason in dict.fromkeys(quote["reason"] for quote in dropped):
            names = [f"{one['strike']:.10g} {one['kind']}" for one in dropped if one["reason"] == reason]
            more = f" and {len(names) - rows:,} more" if len(names) > rows else ""
            notes.append(f"{_REASONS.get(reason, reason)}: {', '.join(names[:rows])}{more}")
        return Body(notes=notes)

    def _understood(self, rows: int) -> Body:
        roles = self.result["understood"]
        headers = [str(header) for header in roles.values()]
        return Body(columns=[Column("Role", list(roles), "text"), Column("Read from", headers, "prose")])


class OfCounted(_OfDocument):
    """It takes what `Counted.facts` returns."""

    def title(self) -> str:
        return "Positions that were ignored"

    def sections(self) -> list[Section]:
        ignored = self.result["ignored"]
        return [Section(self.title(), lambda rows: _positions(ignored, "reason", rows))] if ignored else []


def _positions(positions: list[Document], remark: str, rows: int) -> Body:
    shown = positions[: max(rows, _MOST_POSITIONS)]

    def column(name: str) -> list[str]:
        cells = (row.get(name) for row in shown)
        return ["" if cell is None else cell if isinstance(cell, str) else exact(cell) for cell in cells]

    columns = [
        Column("Symbol", column("symbol"), "prose"),
        Column("Quantity", column("quantity")),
        Column("Type", column("kind"), "text"),
        Column("On", column("root"), "text", minor=True),
        Column("Expiry", column("expiry"), "text"),
        Column("Strike", column("strike")),
        Column(remark.capitalize(), column(remark), "prose"),
    ]
    notes = [f"These are {len(shown):,} of {len(positions):,}. --json lists all."] * (shown != positions)
    return Body(columns=[one for one in columns if any(one.cells)], notes=notes, wide=True)


class OfStarter(_OfDocument):
    def title(self) -> str:
        spec, *data = self.result["files"]
        return f"Wrote {spec}" + (f", with {', '.join(data)}. The data is generated." if data else ".")

    def summary(self) -> str:
        return f"Next: jaxhedge hedge {shlex.quote(self.result['files'][0])}"


@dataclass
class OfFilled(_OfDocument):
    """What a spec left out, as `{key: {value, source}}`. A page has the same among its inputs."""

    shown: bool = True

    def title(self) -> str:
        return "Not in the spec"

    def sections(self) -> list[Section]:
        facts = [
            (key, _text(entry["value"], 6), _ORIGINS.get(entry["source"], entry["source"]))
            for key, entry in self.result.items()
            if entry["source"] != "default" or entry["value"]
        ]
        return [Section(self.title(), lambda rows: _facts(facts), "text")] if facts and self.shown else []


def _facts(rows: list[tuple[str, str, str]]) -> Body:
    names, values, remarks = zip(*rows, strict=True)
    return Body(columns=[Column("", names, "text"), Column("", values), Column("", remarks, "prose")])


def _text(value: _Value, digits: int) -> str:
    if isinstance(value, list):
        entries = [_text(item, digits) for item in value[:_MOST_ENTRIES]]
        return f"[{', '.join(entries + ['...'] * (len(value) > _MOST_ENTRIES))}]"
    return value if isinstance(value, str) else number(value, digits)
