"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.market.cells.messages import shown
from jaxhedge.market.cells.text_columns import BATCH, code_points, convert, is_missing, sample, tidy

# A column holds NaN where a value is missing, and this where it is no number.
BAD = math.inf
LARGEST = 1e15  # No price or size is as large.

_CURRENCY = (
    r"(?:(?:US|HK|[ACRS])?\$|[€£¥₹₩₽₿]|Rs\.?|kr\.?|zł|円|元"
    r"|USD[TC]?|EUR|GB[PX]|CHF|JPY|INR|CAD|AUD|HKD|CNY|KRW|BRL|SEK|NOK|DKK|PLN|BTC|ETH)"
)
# An s marks a settlement price.
_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])? ?{_CURRENCY}? ?(?P<inner>[-+])?(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)"
    rf"(?P<exponent>e[-+]?\d+)?(?-i:s)? ?{_CURRENCY}?(?P<after>-)?(?(open)\))",
    re.IGNORECASE | re.ASCII,
)
# Thousands are grouped by the other mark, an apostrophe or a space; India groups lakhs by two.
_FORMS = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}(?:(?:[,' ]\d{3})+|(?:,\d\d)+,\d{3}))(?:\.(\d*))?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}(?:[.' ]\d{3})+)(?:,(\d*))?"),
}
_USUAL = {
    ".": re.compile(r"\$?(?:\d{1,20}|[1-9]\d{0,2}(?:,\d{3}){1,6})(?:\.\d+)?", re.ASCII),
    ",": re.compile(r"(?:\d{1,20}|[1-9]\d{0,2}(?:\.\d{3}){1,6})(?:,\d+)?", re.ASCII),
}
_POWERS = np.array([float(10**power) for power in range(16)])
_SCALES = {"k": 1e3, "m": 1e6, "b": 1e9}


def values_by_mark(cell: str) -> tuple[float, float]:
    """The cell's value with a decimal point and with a decimal comma; BAD where it cannot be read so."""
    match = _NUMBER.fullmatch(tidy(cell)) if len(cell) < 400 else None
    if match is None:
        return (math.nan, math.nan) if is_missing(cell) else (BAD, BAD)
    sign = -1 if match["open"] or "-" in (match["sign"], match["inner"], match["after"]) else 1
    values = []
    for form in _FORMS.values():
        parts = form.fullmatch(match["digits"])
        if parts is None or (match["exponent"] and not parts[1].isdigit() and parts[1]):
            values.append(BAD)
        else:
            whole = re.sub(r"\D", "", parts[1])
            value = float(f"{whole or 0}.{parts[2] or 0}{match['exponent'] or ''}")
            values.append(sign * value if value < BAD else BAD)
    return values[0], values[1]


def number(cell: str, mark: str = ".") -> float:
    """The value of one cell. The decimal `mark` settles only doubtful forms like 1,234."""
    if _USUAL[mark].fullmatch(cell):
        return float(
            cell.replace(".", "").replace(",", ".") if mark == "," else cell.lstrip("$").replace(",", "")
        )
    point, comma = values_by_mark(cell)
    first, second = (point, comma) if mark == "." else (comma, point)
    return second if first == BAD else first


def is_number(cell: str) -> bool:
    return bool(cell) and math.isfinite(number(cell))


def numbers(cells: np.ndarray, mark: str) -> np.ndarray:
    """A column's values: NaN where missing, and BAD where a cell is no number."""
    values = np.empty(len(cells))
    for start in range(0, len(cells), BATCH):
        values[start : start + BATCH] = _plain(cells[start : start + BATCH], mark)
    if len(rest := np.flatnonzero(values == BAD)):
        values[rest] = convert(cells[rest], lambda cell: number(cell, mark))
    return values


def are_numbers(cells: np.ndarray) -> np.ndarray:
    """With either decimal mark."""
    return np.isfinite(numbers(cells, "," if len(cells) and "," in cells[len(cells) // 2] else "."))


def _plain(cells: np.ndarray, mark: str) -> np.ndarray:
    """Cells of digits and at most one mark, all at once; BAD for the others. It is faster than
    `float`, and as exact: 15 digits and their power of ten are whole numbers that a float holds."""
    cells = cells if cells.dtype.kind == "U" else cells.astype("U16")
    lengths = np.strings.str_len(cells).clip(max=16).astype(np.int8)
    plain, whole = lengths <= 15, np.zeros(len(cells))
    marks, decimals = np.zeros((2, len(cells)), np.int8)
    for place, code in enumerate(code_points(cells)[:, : lengths[plain].max(initial=0)].T.copy()):
        digit, is_mark = code - np.uint32(ord("0")), code == ord(mark)
        is_digit = digit < 10
        plain &= is_digit | is_mark | (lengths <= place)
        whole = np.where(is_digit, whole * 10 + digit, whole)
        decimals += marks & is_digit
        marks += is_mark
    values = np.where(
        plain & (marks < 2) & (marks < lengths), whole / _POWERS.take(decimals, mode="clip"), BAD
    )
    return np.where(lengths == 0, np.nan, values)


def size(cell: str, mark: str) -> float:
    """A quoted size, such as 1,500 or 1.2K; NaN if it is anything else."""
    text = tidy(cell)
    scale = _SCALES.get(text[-1:].lower())
    value = number(text[:-1], mark) * scale if scale else number(text, mark)
    return value if 0 <= value < BAD else math.nan


def decimal_mark(
    columns: Sequence[np.ndarray], others: Iterable[np.ndarray], *, separator: str, name: str
) -> str:
    """The decimal mark of a table, from its price `columns`, or failing them from the `others`."""
    marks = _likelier_mark(cell for column in columns for cell in sample(column))
    if marks:
        return marks
    cells = dict.fromkeys(
        cell for column in columns for cell in column.tolist() if "," in cell or "." in cell
    )
    doubtful = next((cell for cell in cells if is_number(cell)), None)
    marks = (
        _likelier_mark(cells)
        or doubtful
        and _likelier_mark(cell for column in others for cell in sample(column))
    )
    if marks or doubtful is None or ("." in doubtful and separator != ";"):
        return marks or "."
    if marks := next(filter(None, map(own_mark, columns)), None):
        return marks
    raise InputError(
        f"{name}: '{shown(doubtful)}' may have a decimal mark or a thousands separator, and no other number "
        "settles it. Name the decimal mark with decimal (--decimal . or --decimal ,)."
    )


def own_mark(column: np.ndarray) -> str | None:
    """The decimal mark as one column shows it. 950 beside 1,050 shows that the comma groups thousands."""
    cells = [tidy(cell) for cell in sample(column)]
    if mark := _likelier_mark(cells):
        return mark
    marked = [cell for cell in cells if ("," in cell or "." in cell) and is_number(cell)]
    whole = [number(cell) for cell in cells if cell not in marked and is_number(cell)]
    if not (marked and whole):
        return None
    mark = "." if "," in marked[0] else ","
    return mark if max(whole) < 1000 <= min(number(cell, mark) for cell in marked) < 2 * max(whole) else None


def _likelier_mark(cells: Iterable[str]) -> str | None:
    lead = 0
    for cell in cells:
        if abs(lead) > 8:
            break
        if "," not in cell and "." not in cell:
            continue
        point, comma = values_by_mark(cell)
        lead += (comma == BAD) - (point == BAD)
    return None if lead == 0 else "." if lead > 0 else ","
