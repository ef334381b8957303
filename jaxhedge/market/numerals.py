"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.market.cells import convert, is_missing, sample, tidy
from jaxhedge.market.wording import shown

# A column holds NaN where a value is missing, and this where it is no number.
BAD = math.inf

_CURRENCY = (
    r"(?:(?:US|HK|[ACRS])?\$|[€£¥₹₩₽₿]|Rs\.?|kr\.?|zł|円|元"
    r"|USD[TC]?|EUR|GB[PX]|CHF|JPY|INR|CAD|AUD|HKD|CNY|KRW|BRL|SEK|NOK|DKK|PLN|BTC|ETH)"
)
_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])? ?{_CURRENCY}? ?(?P<inner>[-+])?(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)"
    rf"(?P<exponent>e[-+]?\d+)? ?{_CURRENCY}?(?P<after>-)?(?(open)\))",
    re.IGNORECASE | re.ASCII,
)
_FORMS = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}(?:(?:[{group}' ]\d{{3}})+|(?:,\d\d)+,\d{{3}}))(?:[{mark}](\d*))?")
    for mark, group in (".,", ",.")
}
_SCALES = {"k": 1e3, "m": 1e6, "b": 1e9}


def readings(cell: str) -> tuple[float, float]:
    """The cell's value with a decimal point and with a decimal comma; BAD where it cannot be read so."""
    match = _NUMBER.fullmatch(tidy(cell)) if len(cell) < 400 else None
    if match is None:
        return (math.nan, math.nan) if is_missing(cell) else (BAD, BAD)
    sign = -1 if match["open"] or "-" in (match["sign"], match["inner"], match["after"]) else 1
    values = []
    for mark, form in _FORMS.items():
        parts = form.fullmatch(match["digits"])
        if parts is None or (mark in parts[1]) or (match["exponent"] and not parts[1].isdigit() and parts[1]):
            values.append(BAD)
        else:
            whole = re.sub(r"\D", "", parts[1])
            value = float(f"{whole or 0}.{parts[2] or 0}{match['exponent'] or ''}")
            values.append(sign * value if value < BAD else BAD)
    return values[0], values[1]


def number(cell: str, mark: str = ".") -> float:
    """The value of one cell. The decimal `mark` settles only forms like 1,234, which can be read both ways."""
    point, comma = readings(cell)
    first, second = (point, comma) if mark == "." else (comma, point)
    return second if first == BAD else first


def is_number(cell: str) -> bool:
    return bool(cell) and math.isfinite(number(cell))


def numbers(cells: np.ndarray, mark: str) -> np.ndarray:
    """A column's values: NaN where missing, and BAD where a cell is no number."""
    if mark == ".":
        try:
            values = np.where(cells == "", "nan", cells).astype(float)
        except ValueError:
            return convert(cells, _plain_first)
        return np.where(np.isinf(values), BAD, values)
    return convert(cells, lambda cell: number(cell, mark))


def _plain_first(cell: str) -> float:
    try:
        value = float(cell)
    except ValueError:
        return number(cell)
    return BAD if math.isinf(value) else value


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
    marks = _evidence(cell for column in columns for cell in sample(column))
    if marks:
        return marks
    cells = dict.fromkeys(
        cell for column in columns for cell in column.tolist() if "," in cell or "." in cell
    )
    doubtful = next((cell for cell in cells if is_number(cell)), None)
    marks = _evidence(cells) or doubtful and _evidence(cell for column in others for cell in sample(column))
    if marks or doubtful is None or ("." in doubtful and separator != ";"):
        return marks or "."
    # Whole numbers of three digits beside 1,050 show that the mark groups thousands.
    if any(re.fullmatch(r"[1-9]\d{1,2}", tidy(cell)) for column in columns[1:] for cell in sample(column)):
        return "." if "," in doubtful else ","
    raise InputError(
        f"{name}: '{shown(doubtful)}' may have a decimal mark or a thousands separator, and no other number "
        "settles it. Name the decimal mark with decimal (--decimal . or --decimal ,)."
    )


def _evidence(cells: Iterable[str]) -> str | None:
    lead = 0
    for cell in cells:
        point, comma = readings(cell)
        lead += (comma == BAD) - (point == BAD)
    return None if lead == 0 else "." if lead > 0 else ","
