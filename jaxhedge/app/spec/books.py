"""A book of claims from a file. Rows that differ only in their payoff's numbers become one claim with lists."""

import copy
import dataclasses
import datetime
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from jaxhedge.app.spec.contracts import BookTable, Contract, Today, as_book, read_claim, with_maturity
from jaxhedge.app.spec.market_files import read_histories
from jaxhedge.app.spec.spec_table import Table, keys_of
from jaxhedge.app.spec.toml_text import Value, normalise
from jaxhedge.claims import OBSERVABLES, PAYOFFS
from jaxhedge.claims.book import Book
from jaxhedge.claims.spreads import TERMS
from jaxhedge.core.plain import Document
from jaxhedge.errors import InputError
from jaxhedge.market.cells.dates import given_day, to_date
from jaxhedge.market.cells.numerals import BAD
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.sheets.chain_vocabulary import squash
from jaxhedge.market.sheets.keyed_table import Field, KeyedTable, Layout, read_keyed_table
from jaxhedge.params import Range, ranges, replace, require_x64

if TYPE_CHECKING:
    from jaxhedge.market.sheets.containers import OneSource

MAX_GROUPS = 20_000
_OPTIONS = ("file", "columns", "ignore", "sheet", "day_first", "decimal", "encoding")
_STARTS = ("initial", "start", "starting", "term start")
_LEVELS = ("level", "index", "index level", "index value")
_IDS = ("policy", "contract", "claim", "trade", "deal", "segment", "account")
FIELDS = {
    "payoff": Field(
        "word", ("type", "kind", "payoff type", "option type", "claim type", "call/put", "put/call")
    ),
    "strike": Field(
        "number",
        ("strike price", "strike level", "index start", *(f"{a} {b}" for a in _STARTS for b in _LEVELS)),
    ),
    "quantity": Field("number", ("qty", "units")),
    "notional": Field("number", ("notional amount", "account value", "segment value", "crediting base")),
    "expiry": Field(
        "date",
        (
            "expiration",
            "expiry date",
            "expiration date",
            "maturity date",
            "end date",
            "term end",
            "term end date",
        ),
    ),
    "maturity": Field("number", ("years to maturity", "time to maturity")),
    "cap": Field(
        "rate", ("cap rate", "rate cap", "index cap"), unset=("uncapped", "nocap", "unlimited", "none")
    ),
    "floor": Field("rate", ("floor rate",), usual=1.0, unset=("nofloor", "none")),
    "buffer": Field("rate", ("buffer rate",), usual=1.0, unset=("nobuffer", "none")),
    "participation": Field("rate", ("participation rate", "par rate", "part rate", "par"), usual=10.0),
    "on.kind": Field("word", ("on", "observable")),
    "on.index": Field("number", ("asset",)),
    "on.leverage": Field("number", ("leverage",)),
    "on.spot": Field("number"),
    "on.fee": Field("rate"),
    "on.expense_ratio": Field("rate", ("expense_ratio",), usual=0.2),
    "on.tracking": Field("rate", ("tracking",)),
    "on.mean": Field("word", ("mean",)),
    "on.fixings": Field("number", ("fixings",)),
    "on.next_fixing": Field("number", ("next_fixing",)),
    "on.start": Field("date", ("start", "start date", "term start", "term start date")),
    "on.past.value": Field("number", ("past.value",)),
    "on.past.fixings": Field("number", ("past.fixings",)),
    "on.past.years": Field("number", ("past.years",)),
    "barrier.kind": Field("word", ("barrier type",)),
    "barrier.level": Field("number", ("barrier",)),
    "id": Field(
        "label",
        (
            "name",
            "label",
            "ref",
            "reference",
            *(f"{a} {b}" for a in _IDS for b in ("", "id", "no", "number")),
        ),
    ),
}
_WEIGHTY = ("index", "indexname", "underlying", "symbol", "ticker", "currency", "ccy", "side", "direction")
_PAYOFFS = {squash(kind): kind for kind in PAYOFFS} | {"c": "call", "p": "put"}
_PER_ROW = (*TERMS, "notional")


def read_claims(
    source: "OneSource",
    *,
    as_of: datetime.date | str | None = None,
    defaults: Mapping[str, Value] | None = None,
    columns: Mapping[str, str] | None = None,
    ignore: Sequence[str] = (),
    sheet: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Book:
    """Read a book of claims, one to a row, with the keys of a spec's `[claim]` as columns.

    Args:
        source: A CSV file, a workbook or a pandas frame.
        as_of: Today's date, from which an `expiry` is counted, in calendar days over 365.
        defaults: Values for the cells that are blank or absent, such as {"payoff": "call-spread"}.
        columns: The header of some keys, such as {"cap": "Max Rate"}.
        ignore: The headers of columns that do not matter. Any other that is not read gives a warning.
        sheet: The sheet to read, if several hold claims.
        day_first: Whether 01/02/2026 is in February, if the file does not show it.
        decimal: "." or ",", if the file does not show it.
        encoding: The text's, if it is not found.

    Returns:
        The claims, for `hedge` or `price`, with `labels` and `warnings`. `price` keeps the rows' order.

    Raises:
        InputError: With the line and the fault of every bad row.
    """
    require_x64()
    stated = Table(normalise(defaults or {}), "defaults")
    if "start" in stated.values.get("on", ()) or "history" in stated.values.get("on", ()):
        raise InputError("defaults.on has start or history, which only a spec can use. State past instead.")
    layout, reading = _layout(columns or {}, ignore, sheet), Reading(day_first, decimal, encoding)
    rows = read_keyed_table(source, layout, reading)
    today = None if as_of is None else Today(to_date(given_day(as_of, "as_of", day_first)), "as_of")
    dated = []
    for item, places in _grouped(rows, stated, reading):
        if "expiry" in item.table and today is None:
            raise InputError(f"{rows.name} gives dates of expiry. Give as_of, the day to count them from.")
        try:
            if "start" in item.on:
                raise InputError("start needs a history, which only a spec has. Give past.value instead")
            dated.append(with_maturity(item, today, []))
        except InputError as error:
            rows.reject(places, str(error))
    rows.require_good()
    return as_book(dated, [item.claim for item in dated])


def read_book(table: Table, folder: Path) -> list[Contract]:
    """Those of a [claim] table with a `file`. Its other keys are the defaults."""
    if table.get("file", str) is None:
        raise table.refuse("file", "one file's name in quotes")
    (path,) = table.files("file", folder)
    named, ignore = table.table("columns"), table.values.get("ignore", [])
    if not isinstance(ignore, list) or not all(isinstance(header, str) for header in ignore):
        raise table.refuse("ignore", 'a list of headers, such as ["Agent", "State"]')
    layout = _layout(dict(_flat(named.values)), ignore, table.get("sheet", str))
    reading = Reading(table.get("day_first", bool), table.get("decimal", str), table.get("encoding", str))
    if isinstance(table.values.get("on"), dict):
        read_histories(table.table("on"), folder)  # So that the spec holds its full path
    stated = Table({key: value for key, value in table.values.items() if key not in _OPTIONS}, table.path)
    rows = read_keyed_table(path, layout, reading)
    found = [item for item, _ in _grouped(rows, stated, reading)]
    rows.require_good()
    return found


def _layout(columns: Mapping[str, Value], ignore: Sequence[str], sheet: str | None) -> Layout:
    if not isinstance(columns, Mapping) or not all(isinstance(header, str) for header in columns.values()):
        raise InputError('columns must give the header of some keys, as in { cap = "Max Rate" }.')
    return Layout(
        FIELDS,
        _WEIGHTY,
        cast(Mapping[str, str], columns),
        [ignore] if isinstance(ignore, str) else ignore,
        sheet,
    )


def _flat(values: Document, prefix: str = "") -> Iterator[tuple[str, Value]]:
    for key, value in values.items():
        if isinstance(value, dict) and key != "history":
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield "on.kind" if prefix + key == "on" else prefix + key, value


def _defaults(stated: Table) -> dict[str, Value]:
    flat = Table(dict(_flat(stated.values)), stated.path)
    flat.allow([*(key for key in FIELDS if key != "id"), "on.history", *_OPTIONS])
    for key in _PER_ROW:
        if key in flat:
            flat.numbers(key, dataclasses.replace(ranges(PAYOFFS["call-spread"]).get(key, Range()), axes=0))
    for key, known in (("payoff", PAYOFFS), ("on.kind", OBSERVABLES)):
        if key in flat:
            flat.choice(key, known)
    return flat.values


def _grouped(rows: KeyedTable, stated: Table, reading: Reading) -> list[tuple[Contract, np.ndarray]]:
    """A contract for each group of good rows, with their places. The faults of the others go to `rows`."""
    defaults, columns, count = _defaults(stated), rows.columns, len(rows.lines)
    for key, example in (("payoff", '"call-spread"'), ("strike", "100")):
        if key not in columns and key not in defaults:
            raise InputError(
                f"{rows.name} has no column for {key}. Add one, name it with columns, or give all the rows one "
                f"value, such as {key} = {example} in {stated.path}."
            )
    terms = {key: columns[key] for key in _PER_ROW if key in columns}
    settings = {key: column for key, column in columns.items() if key not in (*terms, "id")}
    if "on.start" in settings:  # A claim on a price has no past, so its start must not part the rows.
        kinds = settings.get("on.kind", np.full(count, ""))
        kinds = np.where(kinds == "", str(defaults.get("on.kind", "spot")), kinds)
        settings["on.start"] = np.where(np.isin(kinds, ("spot", "asset")), np.nan, settings["on.start"])
    codes = np.zeros(count, int)
    for column in (*settings.values(), *(np.isnan(term) + 2 * (term == -np.inf) for term in terms.values())):
        ranks = np.unique(column, return_inverse=True)[1]
        codes = np.unique(codes * (ranks.max() + 1) + ranks, return_inverse=True)[1]
    if codes.max() >= MAX_GROUPS:
        raise InputError(
            f"{rows.name} has {codes.max() + 1:,} kinds of claim that differ in their date, observable or barrier, "
            f"and the limit is {MAX_GROUPS:,}. Split the file."
        )
    order, found = np.argsort(codes, kind="stable"), []
    for places in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        own = {key: _plain(key, column[places[0]]) for key, column in settings.items()}
        if BAD in own.values():
            continue  # Its cell has been reported.
        try:
            item = _contract(rows, places, {k: v for k, v in own.items() if v is not None}, terms, defaults)
        except InputError as error:
            rows.reject([row for row in places.tolist() if not _is_misshapen(rows, row)], str(error))
            continue
        ids = columns["id"][places] if "id" in columns else None
        table = BookTable(
            item.table.values,
            stated.name("file"),
            rows.name,
            rows.unit,
            rows.lines[places],
            ids,
            (*reading.warnings,),
        )
        found.append((Contract(item.claim, table), places))
    return found


def _is_misshapen(rows: KeyedTable, row: int) -> bool:
    return any("under a header" in fault for fault in rows.faults.get(row, ()))


def _plain(key: str, cell: np.generic) -> Value:
    """As a spec would hold it; None if it is blank."""
    if isinstance(value := cell.item(), str):
        return (_PAYOFFS.get(squash(value), value) if key == "payoff" else value) or None
    if np.isnan(value):
        return None
    return to_date(value) if FIELDS[key].kind == "date" and value != BAD else value


def _contract(
    rows: KeyedTable,
    places: np.ndarray,
    own: dict[str, Value],
    terms: Mapping[str, np.ndarray],
    defaults: Mapping[str, Value],
) -> Contract:
    """For rows that share their `own` settings, and have blanks in the same `terms`."""
    lists = {key: column[places] for key, column in terms.items() if not np.isnan(column[places[0]])}
    values = _applicable(defaults, {*own, *lists}, own) | own
    for key in _PER_ROW:
        if key in values:
            lists[key] = np.full(len(places), values.pop(key), float)
    lists = {key: column for key, column in lists.items() if column[0] != -np.inf}
    for pair in (("quantity", "notional"), ("expiry", "maturity")):
        if not any(key in lists or key in values for key in pair) and (
            blank := [key for key in pair if key in rows.columns]
        ):
            raise InputError(f"{blank[0]} is blank")
    for key in ("payoff", "strike"):
        if key not in values and key not in lists:
            raise InputError(f"{key} is blank")
    if "quantity" in lists and "notional" in lists:
        raise InputError("quantity and notional are both given. Keep one, or list the other in ignore")

    table = Table(_nested(values) | {"strike": 1.0})
    cls = PAYOFFS[table.choice("payoff", PAYOFFS)]
    for key, column in lists.items():
        if key not in (*ranges(cls), "notional"):
            raise InputError(f"a {cls.kind} has no {key}. Leave it blank, or make the payoff call-spread")
        allowed = (
            Range(0, excludes_low=True)
            if key == "strike" and "notional" in lists
            else ranges(cls).get(key, Range())
        )
        for at in np.flatnonzero(~allowed.holds(column) & (column != BAD)).tolist():
            hint = ". A floor that limits the loss to 10% is -10%" * (key == "floor")
            rows.reject([places[at]], f"{key} is {column[at]:g}, but it must be {allowed}{hint}")
    if "notional" in lists:
        with np.errstate(all="ignore"):
            lists["quantity"] = lists.pop("notional") / lists["strike"]
    return Contract(replace(read_claim(table), **lists), table)


def _applicable(defaults: Mapping[str, Value], given: set[str], own: Mapping[str, Value]) -> dict[str, Value]:
    """The defaults that a row leaves open, and that its payoff and its observable have."""
    merged = {**defaults, **own}
    payoff, on = PAYOFFS.get(str(merged.get("payoff"))), str(merged.get("on.kind", "spot"))
    rivals = [("quantity", "notional"), ("expiry", "maturity"), ("on.fee", "on.expense_ratio")]
    taken = given.union(*(pair for pair in rivals if given.intersection(pair)))

    def applies(key: str) -> bool:
        if key.startswith("on.") and on != defaults.get("on.kind", on):
            return False
        if key.startswith("on.") and "on.kind" in own and "on.kind" not in defaults and on in OBSERVABLES:
            fields = {field.name for field in dataclasses.fields(OBSERVABLES[on])}
            return {"start": "past", "history": "spot"}.get(name := key.split(".")[1], name) in fields
        return key not in TERMS or "payoff" not in own or payoff is None or key in keys_of(payoff)

    return {key: copy.deepcopy(value) for key, value in defaults.items() if key not in taken and applies(key)}


def _nested(flat: Mapping[str, Value]) -> Document:
    values: Document = {}
    for key, value in flat.items():
        *parents, last = key.split(".")
        home = values
        for parent in parents:
            home = home.setdefault(parent, {})
        home[last] = value
    return values
