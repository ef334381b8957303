"""A table whose columns stand for keys, with a record in each row. No row or column is left out in silence."""

import dataclasses
import difflib
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Literal

import numpy as np

from jaxhedge.errors import InputError, suggest
from jaxhedge.market.cells.dates import DateColumn, day_or_month
from jaxhedge.market.cells.messages import counted, listed, shown
from jaxhedge.market.cells.numerals import BAD, decimal_mark, is_number, numbers
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.cells.text_columns import convert, distinct, is_missing, sample, tidy
from jaxhedge.market.sheets.chain_vocabulary import squash, stem
from jaxhedge.market.sheets.containers import OneSource, name_of, opened
from jaxhedge.market.sheets.grid import Grid
from jaxhedge.market.sheets.table_finder import SEARCHED_ROWS, Table, with_row_names

Kind = Literal["number", "rate", "date", "word", "label"]
_PERCENT = re.compile(r"%|pct|percent(age)?", re.IGNORECASE)
_TOTAL = re.compile(r"(grand ?|sub ?)?(totals?|sum(me)?|gesamt):?", re.IGNORECASE)
_WIDEST = 100  # Letters of a cell that are read
_MOST_FAULTS = 1_000  # In one message


@dataclasses.dataclass(frozen=True)
class Field:
    """What a column holds, and the other headers that it goes by."""

    kind: Kind
    headers: tuple[str, ...] = ()
    usual: float = 2.0  # A rate above this with no percent sign was more likely meant with one.
    unset: tuple[str, ...] = ()  # Words that say that there is none, whatever the default


@dataclasses.dataclass(eq=False)
class KeyedTable:
    """Numbers and days are NaN, and words empty, where a cell is blank. An `unset` number is −∞."""

    name: str
    unit: str
    lines: np.ndarray
    columns: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    faults: dict[int, list[str]] = dataclasses.field(default_factory=dict)  # By row

    def reject(self, rows: np.ndarray | Sequence[int], fault: str, cells: np.ndarray | None = None) -> None:
        """With `cells`, each row's own takes the place of {} in the fault."""
        for row in np.asarray(rows).tolist():
            text = fault if cells is None else fault.replace("{}", shown(str(cells[row])))
            self.faults.setdefault(row, []).append(text)

    def require_good(self) -> None:
        if self.faults:
            raise bad_rows(self.name, self.unit, {int(self.lines[row]): f for row, f in self.faults.items()})


def bad_rows(name: str, unit: str, faults: Mapping[int, Sequence[str]]) -> InputError:
    """One error for all the `faults` by line. Lines with the same fault share an entry."""
    by_fault: dict[str, list[int]] = {}
    for line in sorted(faults):
        by_fault.setdefault("; ".join(text.rstrip(".") for text in faults[line]), []).append(line)
    entries = [f"{unit}{'s' * (len(lines) > 1)} {_runs(lines)}: {fault}" for fault, lines in by_fault.items()]
    more = [f"and {len(entries) - _MOST_FAULTS:,} more faults"] * (len(entries) > _MOST_FAULTS)
    body = "\n  ".join(entries[:_MOST_FAULTS] + more)
    return InputError(f"{name} has {counted(len(faults), 'bad row')}:\n  {body}\nCorrect or remove them.")


def _runs(lines: list[int]) -> str:
    runs = np.split(np.array(lines), np.flatnonzero(np.diff(lines) > 1) + 1)
    words = [f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs]
    return listed(words, limit=_MOST_FAULTS)


@dataclasses.dataclass(frozen=True)
class Layout:
    """The columns that are known, and the user's word on the others."""

    fields: Mapping[str, Field]
    weighty: Collection[str] = ()  # Headers that are not read, and that would matter if they varied
    named: Mapping[str, str] = dataclasses.field(default_factory=dict)  # The header of some keys
    ignore: Collection[str] = ()
    sheet: str | None = None

    def keys_by_header(self) -> dict[str, str]:
        for key in self.named:
            if key not in self.fields:
                raise InputError(f"columns has the unknown key '{shown(key)}'. {suggest(key, self.fields)}")
        free = {key: field for key, field in self.fields.items() if key not in self.named}
        known = {squash(name): key for key, field in free.items() for name in (key, *field.headers)}
        known |= {squash(header): key for key, header in self.named.items()}
        return known | dict.fromkeys(map(squash, self.ignore), "")


def read_keyed_table(source: OneSource, layout: Layout, reading: Reading) -> KeyedTable:
    """Faults in single rows are kept for the caller, who may find more. The `reading` takes the warnings."""
    with opened(source, reading) as files:
        known = layout.keys_by_header()
        table = _table(files[0], layout, known, reading)
        grid, places = table.grid, _places(table, layout, known, reading)
        found = KeyedTable(grid.name, grid.unit, grid.lines[table.rows])
        cells = {key: _cells(table, place) for key, place in places.items()}
        kinds = {key: layout.fields[key].kind for key in cells}
        if kinds.get("maturity") and "expiry" not in cells and _are_dates(cells["maturity"]):
            cells["expiry"], kinds["expiry"] = cells.pop("maturity"), "date"
        bare = {key: _without_percent(cells[key]) for key in cells if kinds[key] in ("number", "rate")}
        mark = reading.decimal or decimal_mark(
            list(bare.values()), (), separator=grid.separator, name=grid.name
        )
        for key, column in cells.items():
            if key in bare:
                header = table.header[places[key]]
                values = _numbers(found, key, layout.fields[key], column, bare[key], mark, header, reading)
            elif kinds[key] == "date":
                values = _days(found, key, column, reading)
            else:
                values = column if kinds[key] == "label" else convert(column, _word, str)
            found.columns[key] = values
        for row, fault in table.misshapen().items():
            found.faults[row] = [fault]  # What its slipped cells hold is beside the point.
        return found


def _key(header: str, known: Mapping[str, str]) -> str | None:
    names = (squash(header), stem(header), stem(_PERCENT.sub("", header)))
    return next((known[name] for name in names if name in known), None)


def _table(grids: list[Grid], layout: Layout, known: Mapping[str, str], reading: Reading) -> Table:
    name = name_of([grids])
    if layout.sheet is not None:
        titles = [grid.labels[0] for grid in grids if grid.labels]
        if not (grids := [grid for grid in grids if grid.labels[:1] == (layout.sheet,)]):
            raise InputError(f"{name} has no sheet '{shown(layout.sheet)}'. It has: {listed(titles)}.")
    scores = [(grid, *_header(grid, layout, known)) for grid in grids]
    if not (best := max(score for _, score, _ in scores)):
        raise InputError(
            f"{name} has no header that names a known column. Head the columns with keys, such as "
            f"{listed(layout.fields, limit=8)}, or name them with columns."
        )
    (grid, _, top), *others = [each for each in scores if each[1] >= min(best, 2)]
    if others:
        sheets = listed(each.labels[0] for each in (grid, *(other[0] for other in others)))
        raise InputError(f"{name} has such a table in several sheets: {sheets}. Choose one with sheet.")
    header = [tidy(cell) for cell in grid.row(top)]
    rows = _records(grid, top, reading)
    if not len(rows):
        raise InputError(f"{grid.name} has a header and no rows under it. Export it again.")
    header = with_row_names(grid, header, rows)
    return Table(grid, header if grid.separator else header + [""] * (grid.width - len(header)), rows)


def _header(grid: Grid, layout: Layout, known: Mapping[str, str]) -> tuple[int, int]:
    """The most keys that any row near the top names, and the first such row."""
    best = 0, 0
    for row in range(min(len(grid), SEARCHED_ROWS)):
        cells = grid.row(row)[:200]
        if any(map(is_number, cells)):
            if best[0] > 2:
                break
            continue
        keys = {key for cell in cells if (key := _key(cell, known)) and layout.fields[key].kind != "label"}
        best = (len(keys), row) if len(keys) > best[0] else best
    return best


def _records(grid: Grid, top: int, reading: Reading) -> np.ndarray:
    """The rows under the header, less blank ones, the header again, comments, and totals or notes at the end."""
    rows, header = np.arange(top + 1, len(grid)), grid.full_row(top)
    filled, repeats = np.zeros(len(rows), int), np.ones(len(rows), bool)
    for place in range(grid.width):
        column = np.strings.strip(_text(grid.column(place, rows)))
        filled += column != ""
        repeats &= column == header[place].strip()[:_WIDEST]
        if place == 0:
            comments = np.strings.startswith(column, "# ")
    few = min(sum(map(bool, header)) - 1, 1)
    kept, skipped = (filled > 0) & ~repeats, list[int]()
    for at in np.flatnonzero(kept & comments).tolist():
        kept[at] = False
        skipped.append(at)
    for at in np.flatnonzero(kept)[:0:-1]:
        cells = [tidy(cell) for cell in grid.row(rows[at])]
        if not any(map(_TOTAL.fullmatch, cells)) and (filled[at] > few or any(map(is_number, cells))):
            break
        kept[at] = False
        skipped.append(int(at))
    if skipped:
        quoted = (f"{grid.unit} {grid.lines[rows[at]]}, '{_gist(grid, rows[at])}'" for at in sorted(skipped))
        reading.warn(
            "skipped-rows",
            f"In {grid.name} these were taken for notes or totals: {listed(quoted, separator='; ')}.",
        )
    return rows[kept]


def _gist(grid: Grid, row: int) -> str:
    return shown(" ".join(filter(None, grid.row(row))), limit=40)


def _places(table: Table, layout: Layout, known: Mapping[str, str], reading: Reading) -> dict[str, int]:
    """The column of each key. A header that is nearly a key's is an error, and any other a warning."""
    name, places, unknown = table.grid.name, dict[str, int](), list[tuple[int, str]]()
    for place, header in enumerate(table.header):
        if (key := _key(header, known)) is None:
            unknown.append((place, header))
        elif key in places and layout.fields[key].kind != "label":
            raise InputError(
                f"{name} has two columns for {key}: '{shown(table.header[places[key]])}' and '{shown(header)}'. "
                "Rename one, or list it in ignore."
            )
        elif key:
            places.setdefault(key, place)
    for key, header in layout.named.items():
        if key not in places:
            raise InputError(f"{name} has no column '{shown(header)}'. It has: {listed(table.header)}.")
    spellings = [text for text, key in known.items() if key and layout.fields[key].kind != "label"]
    ignored, fix = [], "If it does not matter, list it in ignore."
    for place, header in unknown:
        if not sample(cells := _cells(table, place)):
            continue
        if (near := _nearest(stem(header), spellings)) and known[near] not in places:
            raise InputError(
                f"{name} has the unknown column '{shown(header)}'. If it is {known[near]}, rename it. {fix}"
            )
        if (
            stem(header) in layout.weighty
            and not is_number(sample(cells)[0])
            and len(values := distinct(cells)[0]) > 1
        ):
            raise InputError(
                f"{name} has the column '{shown(header)}', which is not read, and its rows differ: "
                f"{listed(values, limit=4)}. Say the same with the known columns, or split the file. {fix}"
            )
        if header or not np.array_equal(np.diff(numbers(cells, ".")), np.ones(len(cells) - 1)):  # Row numbers
            ignored.append(f"'{shown(header)}'" if header else f"column {place + 1}")
    if ignored:
        reading.warn(
            "ignored-columns",
            f"In {name} these columns were not read: {listed(ignored, limit=50)}. If one matters, name it "
            "with columns. List the others in ignore.",
        )
    return places


def _nearest(word: str, known: Sequence[str]) -> str | None:
    """One slip of the finger changes much of a short word, so those are compared letter by letter."""
    for other in known:
        if len(word) == len(other) > 2 and (
            sorted(word) == sorted(other) or sum(map(str.__ne__, word, other)) == 1
        ):
            return other
    return next(iter(difflib.get_close_matches(word, known, n=1, cutoff=0.8)), None)


def _text(cells: np.ndarray) -> np.ndarray:
    return cells if cells.dtype.kind == "U" else np.array([cell.strip()[:_WIDEST] for cell in cells], str)


def _cells(table: Table, place: int) -> np.ndarray:
    if place >= table.grid.width:
        return np.full(len(table.rows), "")
    return np.strings.strip(_text(table.column(place)))


def _is_error(cells: np.ndarray) -> np.ndarray:
    """A spreadsheet's #N/A is a value that went astray, and must not pass for one that was left out."""
    return np.strings.startswith(cells, "#")


def _word(cell: str) -> str:
    return "" if is_missing(cell) and cell[:1] != "#" else re.sub(r"[\s_]+", "-", tidy(cell).lower())


def _are_dates(cells: np.ndarray) -> bool:
    some = sample(cells)
    return bool(some) and not any(map(is_number, some)) and DateColumn(np.array(some)).any


def _without_percent(cells: np.ndarray) -> np.ndarray:
    if not (np.strings.find(cells, "%") >= 0).any():
        return cells
    return np.strings.strip(np.strings.replace(cells, "%", "", 1))


def _numbers(
    found: KeyedTable,
    key: str,
    field: Field,
    cells: np.ndarray,
    bare: np.ndarray,
    mark: str,
    header: str,
    reading: Reading,
) -> np.ndarray:
    values, signed = numbers(bare, mark), np.strings.find(cells, "%") >= 0
    if field.unset and len(odd := np.flatnonzero(~np.isfinite(values))):
        values[odd[np.isin(convert(cells[odd], squash, str), field.unset)]] = -np.inf
    bad = (values == BAD) | _is_error(cells) | (signed & (field.kind != "rate"))
    found.reject(np.flatnonzero(bad), f"{key} '{{}}' is not a number", cells)
    if field.kind == "rate":
        large = ~signed & np.isfinite(values) & (np.abs(values) > field.usual)
        if not _PERCENT.search(header):
            fault = f"{key} is {{}}, with no percent sign. Add one, or write 8% as 0.08"
            found.reject(np.flatnonzero(large), fault, cells)
            bad |= large
        elif large.any():
            signed[:] = True
        elif len(doubtful := np.flatnonzero(~signed & np.isfinite(values) & (values != 0))):
            value = values[doubtful[0]]  # A workbook holds 0.08 where it shows 8%.
            reading.guess(
                "percent-header",
                f"In {found.name}, {value:g} under '{shown(header)}' was read as {100 * value:g}%. If it is "
                f"{value:g}%, write the percent sign in the cells.",
            )
        values = np.where(signed, values / 100, values)
    return np.where(bad, BAD, values)


def _days(found: KeyedTable, key: str, cells: np.ndarray, reading: Reading) -> np.ndarray:
    column = DateColumn(cells)
    if reading.day_first is None and column.doubtful:
        raise day_or_month(found.name, column.doubtful)
    days = np.where(_is_error(cells), BAD, np.floor(column.days(reading.day_first)))
    found.reject(np.flatnonzero(days == BAD), f"{key} '{{}}' is not a date", cells)
    return days
