"""JSON of any common shape: records, columns, or records under keys that name a type, a date or a symbol."""

import json
import math
import re
from collections.abc import Iterator
from itertools import islice
from typing import TypeAlias

from jaxhedge.errors import InputError
from jaxhedge.market.cells.dates import find_dates, read_cell
from jaxhedge.market.cells.symbols import parse_symbol
from jaxhedge.market.sheets.chain_vocabulary import chain_meaning, squash
from jaxhedge.market.sheets.grid import Grid, as_text, grid_of
from jaxhedge.market.sheets.history_vocabulary import history_meaning
from jaxhedge.market.sheets.size_limits import MAX_CELLS, check_size

Json: TypeAlias = "str | float | list[Json] | dict[str, Json] | None"
Record: TypeAlias = dict[str, Json]
_INHERITED = ("expiry", "strike", "type", "underlying", "date", "spot", "root", "multiplier")
_BOOK = "levels"  # Databento lists the best bid and ask first under this key.
_NEXT_PAGE = re.compile(r"next(page)?(url|token|cursor|link)?|hasmore|hasnext(page)?|continuation(token)?")
# Comments and a comma after the last item; strings are matched only to be stepped over.
_LOOSE = re.compile(r'("(?:[^"\\]|\\.)*")|//[^\n]*|,(?=\s*[\]}])')


def looks_like_json(text: str) -> bool:
    return re.match(r'\s*(//.*\n\s*)*(\{\s*["}/]|\[\s*[\[{"\]\d/])', text[:2000]) is not None


def read_records(text: str, name: str) -> list[Grid]:
    """A grid for each kind of record in the file."""
    walk = _Walk()
    try:
        walk.visit(content := _load(text, name), "", {})
    except RecursionError:
        raise InputError(f"{name} is nested too deeply to be a table of quotes or prices.") from None
    grids = []
    for records in walk.groups.values():
        header = list(dict.fromkeys(key for record in records for key in record))
        check_size(name, len(header) * len(records), MAX_CELLS, "cells")
        rows = ([as_text(record.get(key)) for key in header] for record in records)
        grids.append(grid_of(name, [header, *rows], unit="record", first=0))
    grids += [grid_of(name, rows, unit="record") for rows in walk.arrays]
    for grid in grids:
        grid.facts, grid.has_next_page = walk.facts, _has_next_page(content)
    return grids


def _has_next_page(content: Json, depth: int = 2) -> bool:
    """Of several pages in one file, the last one counts."""
    page = content[-1] if isinstance(content, list) and content else content
    return isinstance(page, dict) and any(
        _has_next_page(value, depth - 1)
        if depth and isinstance(value, dict)
        else _NEXT_PAGE.fullmatch(squash(key)) and value not in (None, "", "null", "none", False)
        for key, value in islice(page.items(), 100)
    )


def _load(text: str, name: str) -> Json:
    try:
        return json.loads(text)
    except ValueError:
        text = _LOOSE.sub(lambda match: match[1] or "", text)
    values, position, decoder, gap = [], 0, json.JSONDecoder(strict=False), re.compile(r"\s*")
    try:
        while (space := gap.match(text, position)) and space.end() < len(text):
            value, position = decoder.raw_decode(text, space.end())
            values.append(value)
    except ValueError as error:
        raise InputError(
            f"{name} is not valid JSON: {error}. It may be cut short: download it again."
        ) from None
    return values[0] if len(values) == 1 else values


def _role(key: str) -> str:
    meaning = chain_meaning(key)
    return meaning.role if meaning else ""


def _flatten(node: Record, prefix: str = "") -> Iterator[tuple[str, Json]]:
    for key, value in node.items():
        if isinstance(value, dict):
            if "raw" in value:
                yield prefix + key, value["raw"]
            else:
                yield from _flatten(value, f"{prefix}{key}.")
        elif key == _BOOK and isinstance(value, list) and value and isinstance(value[0], dict):
            yield from _flatten(value[0], f"{prefix}{key}.")
        elif not isinstance(value, list):
            yield prefix + key, value


def _holds_records(node: Record) -> bool:
    """Whether this is a folder of records, and not itself one."""
    nested = any(
        value and isinstance(value, list) and isinstance(value[0], dict | list)
        or isinstance(value, dict) and _holds_records(value)
        for key, value in node.items() if key != _BOOK
    )  # fmt: skip
    return (nested or _as_columns(node) is not None) and not {"strike", "ask"} <= {
        _role(key) for key, value in node.items() if not isinstance(value, list | dict)
    }


def _as_columns(node: Record) -> list[Record] | None:
    """The records of {"strike": [...], "bid": [...]}, or of pandas' {"strike": {"0": ...}, ...}."""
    lists = {key: value for key, value in node.items() if isinstance(value, list | dict) and value}
    if not any(
        _role(key) in ("ask", "bid") or (meaning := history_meaning(key)) and meaning.role == "close"
        for key in lists
    ):
        return None
    keyed = {key: value for key, value in lists.items() if isinstance(value, dict)}
    if len(keyed) == len(lists):
        index = list(dict.fromkeys(row for value in keyed.values() for row in value))
        if all(row[:1].isdigit() for row in index):
            return [{"index": row, **{key: value.get(row) for key, value in keyed.items()}} for row in index]
        return None
    count = max(map(len, lists.values()))
    columns = {key: value for key, value in lists.items() if isinstance(value, list) and len(value) == count}
    if len(columns) < 2 or any(isinstance(value[0], dict | list) for value in columns.values()):
        return None
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


class _Walk:
    def __init__(self) -> None:
        self.groups: dict[frozenset[str], list[Record]] = {}
        self.arrays: list[list[list[str]]] = []
        self.facts: list[tuple[str, str]] = []
        self.names: Json = None

    def visit(self, node: Json, path: str, context: Record) -> None:
        if isinstance(node, dict):
            self._visit_object(node, path, context)
        elif isinstance(node, list):
            self._visit_list(node, path, context)

    def _visit_list(self, items: list[Json], path: str, context: Record) -> None:
        if items and all(isinstance(item, list) and item and not isinstance(item[0], dict) for item in items):
            self.arrays.append(
                [[as_text(value) for value in item] for item in items if isinstance(item, list)]
            )
            return
        objects = [item for item in items if isinstance(item, dict)]
        if any(map(_holds_records, objects[:3])) or not objects:
            for item in items:
                self.visit(item, path, context)
        else:
            self._add([dict(_flatten(item)) for item in objects], context)

    def _visit_object(self, node: Record, path: str, context: Record) -> None:
        plain = {key: value for key, value in node.items() if not isinstance(value, list | dict)}
        self.facts += [(path + key, as_text(value)) for key, value in plain.items()][:200]
        if not re.search("quote|underl", path.split(".")[-2] if path else "", re.IGNORECASE):
            context = context | {key: value for key, value in plain.items() if _role(key) in _INHERITED}
        # ThetaData names the option beside its quotes, and the columns in a header above all the options.
        if isinstance(contract := node.get("contract"), dict):
            context = context | {key: value for key, value in contract.items() if _role(key)}
        if isinstance(header := node.get("header"), dict):
            self.names = header.get("format") or self.names
        names = node.get("columns") or node.get("column_names") or node.get("fields") or self.names
        rows = node.get("data") or node.get("ticks") or node.get("response")
        if isinstance(names, list) and isinstance(rows, list):
            keys = [str(key.get("name") if isinstance(key, dict) else key) for key in names]
            records = [dict(zip(keys, row, strict=False)) for row in rows if isinstance(row, list)]
            if isinstance(labels := node.get("index"), list):
                for record, label in zip(records, labels, strict=False):
                    record["index"] = label
            if records:
                return self._add(records, context)
        if (columns := _as_columns(_with_indicators(node)) or _as_keyed(node)) is not None:
            return self._add(columns, context)
        for key, value in node.items():
            if isinstance(value, list | dict):
                # Alpaca keys each series of bars by its ticker.
                said = {"symbol": key} if path == "bars." else _said_by(key)
                self.visit(value, f"{path}{key}.", context | said)

    def _add(self, records: list[Record], context: Record) -> None:
        """Records with the same roles go in one table, and take from above what they do not say."""
        keys = dict.fromkeys(key for record in records for key in record)
        roles = frozenset(filter(None, map(_role, keys)))
        extra = {key: value for key, value in context.items() if _role(key) not in roles}
        named = frozenset(key for key in keys | extra if _role(key) or history_meaning(key))
        self.groups.setdefault(named, []).extend(record | extra for record in records)


def _said_by(key: str) -> Record:
    if side := re.match(r"(call|put)(s$|$|_|exp|opt)", key, re.IGNORECASE):
        return {"type": side[1]}
    if next(find_dates(key), None):
        return {"expiry": key.partition(":")[0]}
    return {}


def _as_keyed(node: Record) -> list[Record] | None:
    """The records of {"2024-01-02": {...}} or {"SPY240119C00450000": {...}}."""
    values = list(node.values())
    if len(values) > 1 and all(isinstance(value, float | int | None) for value in values):
        dated = all(read_cell(key)[0] > 0 for key in islice(node, 3))
        return [{"date": key, "value": value} for key, value in node.items()] if dated else None
    records = {key: value for key, value in node.items() if isinstance(value, dict)}
    if not records or len(records) < len(node) or _holds_records(next(iter(records.values()))):
        return None
    first = next(iter(node))
    if not math.isnan(parse_symbol(first).kind):
        label = "contract symbol"
    elif next(find_dates(first), None):
        label = "date"
    elif first.replace(".", "", 1).isdigit():
        label = "index" if first.isdigit() and (int(first) < 1 or len(first) > 8) else "k"
    else:
        return None
    return [dict([(label, key), *_flatten(value)]) for key, value in records.items()]


def _with_indicators(node: Record) -> Record:
    """Yahoo's chart keeps the times apart from the prices."""
    indicators = node.get("indicators")
    if not isinstance(indicators, dict):
        return node
    parts = [
        part[0]
        for part in indicators.values()
        if isinstance(part, list) and part and isinstance(part[0], dict)
    ]
    return {"timestamp": node.get("timestamp")} | {
        key: value for part in parts for key, value in part.items()
    }
