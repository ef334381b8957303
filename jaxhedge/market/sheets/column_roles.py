"""Which column plays which role: one set for each row's option, or two with calls and puts side by side."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from jaxhedge.errors import InputError, suggest
from jaxhedge.market.cells.dates import find_dates
from jaxhedge.market.cells.messages import listed, shown
from jaxhedge.market.cells.numerals import is_number
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.cells.symbols import CALL, PUT, kind_of, parse_symbol
from jaxhedge.market.cells.text_columns import sample
from jaxhedge.market.sheets.chain_vocabulary import LAST_RESORT, chain_meaning, squash, stem
from jaxhedge.market.sheets.named_columns import NamedColumns
from jaxhedge.market.sheets.table_finder import Table

_GIVEN, _UNNAMED = -1, 5
_NUMERIC = ("spot", "forward", "ms_of_day", "spot_bid", "spot_ask", "days", "years", "multiplier")


@dataclass
class Side:
    """The columns of one option in each row. `kind` is NaN unless the header or the user states it."""

    columns: dict[str, int]
    kind: float = math.nan
    # Its columns, if it is a block with strikes of its own. It may then have its own headings.
    span: slice | None = None


class _Column(NamedTuple):
    rank: int
    place: int
    side: float | None = None


_Roles = dict[str, list[_Column]]


def find_sides(table: Table, named: NamedColumns, reading: Reading) -> list[Side]:
    stated = next((kind_of(header) for role, header in named.by_header if role == "type"), math.nan)
    roles = _candidates(table, named, stated)
    _check_contents(table, roles)
    if any(column.rank == _GIVEN for column in roles.get("price", ())):
        roles["bid"] = roles["ask"] = roles["price"]
        reading.warn("one-price", "One price serves as both bid and ask, so the hedge pays no spread.")
    quoted = sorted(roles.get("ask") or roles.get("bid_ask") or ())
    if not quoted or not {"strike", "symbol"} & set(roles):
        raise InputError(missing_columns_message(table.grid.name, table.header, set(roles)))
    labelled = sorted({column.side for column in quoted if column.side is not None}, reverse=True)
    twins = [column for column in quoted if _same_name(table, column, quoted[0])]
    if labelled and (quoted[0].side is not None or quoted[0].rank != _GIVEN):
        sides = [Side(_pick(table, roles, kind=kind), kind) for kind in labelled]
    elif len(twins) == 2 or 2 < len(twins) == len(roles.get("strike") or roles["symbol"]):
        sides = [Side(_pick(table, roles, block=block, of=len(twins))) for block in range(len(twins))]
        _mark_spans(table, sides)
    elif len(twins) == 1:
        sides = [Side(_pick(table, roles), stated)]
    else:
        raise InputError(
            f"{table.grid.name} has {len(twins)} columns of asks. Name those to use by their numbers, as in "
            "--columns call_bid=2,call_ask=3,put_bid=4,put_ask=5."
        )
    _pair_sizes(roles, sides)
    # Side by side, an unnamed column of C and P holds the exchanges' codes.
    own_types = not _is_shared("type", sides) and min(roles["type"]).rank != _UNNAMED
    for side in sides:
        if len(sides) > 1 and not (math.isnan(side.kind) and own_types):
            side.columns = {role: place for role, place in side.columns.items() if role != "type"}
        if "bid" not in side.columns and "bid_ask" not in side.columns:
            reading.warn("no-bids", f"{table.grid.name} has no column of bids, so no option can be sold.")
    if others := [table.header[c.place] for c in quoted if c not in twins and not labelled and c.rank < 2]:
        reading.assume(
            f"The asks are those under '{shown(table.header[quoted[0].place])}', not {listed(others)}. "
            "Choose others with --columns bid=NAME,ask=NAME."
        )
    return sides


def _is_shared(role: str, sides: list[Side]) -> bool:
    return len({side.columns.get(role) for side in sides} - {None}) < len(sides)


def _mark_spans(table: Table, sides: list[Side]) -> None:
    """Where the same header is repeated across the page, each block starts at the same name."""
    names = [stem(name) for name in table.header]
    first = next((name for name in names if name), "")
    starts = [place for place, name in enumerate(names) if name == first]
    if len(starts) == len(sides) and not (_is_shared("strike", sides) and _is_shared("symbol", sides)):
        for side, start, stop in zip(sides, starts, [*starts[1:], None], strict=True):
            side.span = slice(start, stop)


def missing_columns_message(name: str, header: list[str], roles: set[str]) -> str:
    """What to tell the user whose header does not make a chain."""
    absent = [role for role in ("bid", "ask") if not roles & {role, "bid_ask"}]
    absent = ["strike"] * (not roles & {"strike", "symbol"}) + absent
    names = [cell for cell in header if cell.strip()]
    message = f"{name} has no column for {' or '.join(absent)}."
    message += f" Its header has: {listed(names, limit=30)}." if names else ""
    message += f" Name what is lacking with --columns {','.join(f'{role}=NAME' for role in absent)}."
    if "price" in roles and "ask" in absent:
        prices = [(m.rank, cell) for cell in names if (m := chain_meaning(cell)) and m.role == "price"]
        example = f", such as price={shown(min(prices)[1])}" if prices else ""
        message += f" To take one price as both bid and ask, give --columns price=NAME{example}."
    return message


def place_of(name: str, header: list[str], source: str) -> int:
    """The column with this header, or this number counted from 1."""
    for same in (str.strip, squash):
        if same(name) in (names := [same(cell) for cell in header]) and same(name):
            return names.index(same(name))
    if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(header):
        return int(name) - 1
    choices = [shown(cell) for cell in header if cell.strip()][:60]
    raise InputError(f"{source} has no column '{shown(name)}'. {suggest(name, choices)}")


def _candidates(table: Table, named: NamedColumns, stated: float) -> _Roles:
    if len(named.in_order) > table.grid.width:
        raise InputError(
            f"columns (--columns) names {len(named.in_order)} columns, but {table.grid.name} has "
            f"{table.grid.width}."
        )
    given = [(role, place) for place, role in enumerate(named.in_order) if role] + [
        (role, place_of(header, table.header, table.grid.name))
        for role, header in named.by_header
        if role and (role != "type" or math.isnan(stated))
    ]
    roles: _Roles = {}
    for role, place in given:
        word, _, rest = role.partition("_")
        side = {"call": CALL, "put": PUT}.get(word)
        roles.setdefault(role if side is None else rest, []).append(_Column(_GIVEN, place, side))
        if side is None and role in ("bid", "ask", "price") and not named.in_order:
            name = stem(table.header[place])
            twins = [i for i, cell in enumerate(table.header) if i != place and name and stem(cell) == name]
            by_number = any(header == str(place + 1) for _, header in named.by_header)
            roles[role] += [_Column(_GIVEN, twin) for twin in twins if not by_number]
    settled = set(roles) | ({"expiry"} if {"days", "years"} & set(roles) else set())
    taken = {place for _, place in given} | set(range(len(named.in_order)))
    for place, name in enumerate(table.header):
        meaning = None if place in taken else chain_meaning(name)
        if meaning and meaning.role not in settled:
            roles.setdefault(meaning.role, []).append(_Column(meaning.rank, place, meaning.side))
    return roles


def _check_contents(table: Table, roles: _Roles) -> None:
    """Names like 'type' and 'symbol' mean many things, so the cells decide."""

    def mostly(place: int, test: Callable[[str], bool], share: float = 0.5) -> bool:
        cells = sample(table.column(place), 12)
        return sum(map(test, cells)) > share * len(cells)

    def keep(role: str, test: Callable[[str], bool], share: float = 0.5) -> list[_Column]:
        columns = roles.pop(role, [])
        if good := [
            column for column in columns if column.rank == _GIVEN or mostly(column.place, test, share)
        ]:
            roles[role] = good
        return [column for column in columns if column not in good]

    def is_symbol(cell: str) -> bool:
        return not math.isnan(parse_symbol(cell).kind)

    def is_kind(cell: str) -> bool:
        return not math.isnan(kind_of(cell))

    # A column named for the underlying may hold its price, or be a frame's row numbers.
    for column in roles.pop("underlying", []):
        name = squash(table.header[column.place])
        is_price = (
            column.rank != _GIVEN
            and name != "secid"
            and mostly(column.place, is_number if name == "index" else _is_amount)
        )
        if not is_price or name.endswith(("symbol", "ticker", "name")):
            # A ticker says more than a vendor's number for it.
            rank = LAST_RESORT if name == "secid" and column.rank != _GIVEN else column.rank
            roles.setdefault("underlying", []).append(column._replace(rank=rank))
        elif name != "index":
            roles.setdefault("spot", []).append(column._replace(rank=4))
    for role in _NUMERIC:
        keep(role, is_number)
    for column in roles.pop("spot", []):
        roles.setdefault("spot" if column.rank <= 0 else "underlying_price", []).append(column)
    codes = keep("type", is_kind, share=0.2)
    for column in keep("symbol", is_symbol):
        # Under 'Calls' there may be the expiry, or true and false.
        if column.side is not None and mostly(column.place, lambda cell: any(find_dates(cell))):
            roles.setdefault("expiry", []).append(column._replace(rank=3))
            continue
        if column.side is not None and len(set(sample(table.column(column.place)))) <= 2:
            codes.append(column._replace(side=None))
            continue
        if is_name := column.rank < 3 and mostly(column.place, lambda cell: " " not in cell.strip()):
            is_name = len(set(cells := sample(table.column(column.place)))) <= max(1, len(cells) / 3)
            is_name = is_name or _has_many_strikes(table, column.place, roles.get("strike"))
        if column.rank < 3:
            role = "underlying" if is_name and column.rank >= 2 else "label"
            roles.setdefault(role, []).append(column._replace(rank=column.rank + 1))
    if codes:
        roles["type_code"] = codes
    if "strike" in roles and mostly(min(roles["strike"]).place, is_symbol):
        roles["strike_symbol"] = roles.pop("strike")
        roles.setdefault("symbol", roles["strike_symbol"])
    used = {column.place for columns in roles.values() for column in columns}
    spare = [place for place in range(min(len(table.header), table.grid.width)) if place not in used]
    for role, test in (("symbol", is_symbol), ("type", is_kind)):
        if role not in roles and (role == "symbol" or "symbol" not in roles):
            # A one-letter exchange code can be C or P, so an unnamed column must hold nothing else.
            found = [place for place in spare if mostly(place, test)]
            found = [p for p in found if role == "symbol" or all(map(test, sample(table.column(p))))]
            found = [p for p in found if role == "type" or parse_symbol(sample(table.column(p))[0]).root]
            if found:
                roles[role] = [_Column(_UNNAMED, place) for place in found]


def _has_many_strikes(table: Table, place: int, strikes: list[_Column] | None) -> bool:
    """An option's own name has one strike, and an underlying's has several."""
    if not strikes:
        return False
    names = table.column(place).tolist()
    return len(set(zip(names, table.column(min(strikes).place).tolist(), strict=True))) > 1.5 * len(
        set(names)
    )


def _is_amount(cell: str) -> bool:
    """A number that is not one of the numeric tickers of Asia, such as 7203 or 0700."""
    return is_number(cell) and not re.fullmatch(r"\d{4}|\d{6}", cell.strip())


def _same_name(table: Table, first: _Column, second: _Column) -> bool:
    names = [stem(table.header[column.place]).rstrip("12") for column in (first, second)]
    return first.rank == second.rank and names[0] == names[1]


def _pick(
    table: Table, roles: _Roles, *, kind: float | None = None, block: int | None = None, of: int = 2
) -> dict[str, int]:
    chosen: dict[str, int] = {}
    for role in sorted(roles, key=lambda role: role != "ask"):
        columns = sorted(roles[role], key=lambda column: column[:2])
        if kind is not None:
            own = [column for column in columns if column.side == kind]
            shared = role not in ("bid", "ask", "bid_ask", "bid_size", "ask_size", "sizes", "symbol", "label")
            columns = own or [column for column in columns if shared and column.side is None]
        elif block is not None:
            twins = [c for c in columns if _same_name(table, c, columns[0]) or role in ("symbol", "label")]
            if len(twins) >= of:
                columns = [sorted(twins[:of], key=lambda column: column.place)[block]]
            elif role in ("bid", "bid_size", "ask_size", "sizes", "symbol", "label"):
                columns = []
        if "ask" in chosen and columns and columns[0].rank != _GIVEN:
            # Of several snapshots in a row, take the one that the asks are from.
            suffix = squash(table.header[chosen["ask"]]).partition("ask")[2]
            if suffix in ("eod", "1545"):
                columns.sort(key=lambda column: not squash(table.header[column.place]).endswith(suffix))
        if columns:
            chosen[role] = columns[0].place
    return chosen


def _pair_sizes(roles: _Roles, sides: list[Side]) -> None:
    """A bare 'Size' beside each bid and each ask belongs to them in order."""
    prices = sorted(
        (side.columns[role], number, role)
        for number, side in enumerate(sides)
        for role in ("bid", "ask")
        if role in side.columns
    )
    sizes = sorted(column.place for column in roles.get("sizes", ()))
    if len(sizes) == len(prices) > 1:
        for place, (_, number, role) in zip(sizes, prices, strict=True):
            sides[number].columns.setdefault(f"{role}_size", place)
            sides[number].columns.pop("sizes", None)
