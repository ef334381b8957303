"""Numbers and lists in words, for people."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, SupportsFloat

from jaxhedge.errors import JaxhedgeError
from jaxhedge.presentation.description import Cell, Column

MISSING = "-"


def number(value: SupportsFloat | None, digits: int = 6) -> str:
    """At most `digits` significant digits, with thousands marked."""
    if value is None or not math.isfinite(x := float(value)):
        return MISSING
    return f"{x:,.0f}" if 10**digits - 0.5 <= abs(x) < 1e13 else f"{x + 0.0:,.{digits}g}"


def rounded(value: SupportsFloat | None, digits: int = 4) -> str:
    """At least `digits` significant digits, and a power of ten only for the very large or small."""
    if value is None or not 1e-5 <= abs(x := float(value)) < 1e15:
        return number(value, 3)
    return _fixed(x, max(digits - 1 - math.floor(math.log10(abs(x))), 0))


def exact(value: SupportsFloat | None) -> str:
    """An input, such as a strike, as it was given."""
    return number(value, 10)


def aligned(values: Iterable[SupportsFloat | None], digits: int = 6, *, tiny: bool = True) -> list[str]:
    """One count of decimals: `digits` digits for the largest number, and no place that is all zeros.

    With `tiny`, a number that would round to 0 keeps its power of ten.
    """
    column = [math.nan if value is None else float(value) for value in values]
    known = list(filter(math.isfinite, column))
    largest = max(map(abs, known), default=0.0)
    if not 1e-5 <= largest < 1e15:
        return [number(value, digits) for value in column]
    most = max(digits - 1 - math.floor(math.log10(largest)), 0)
    decimals = next((n for n in range(most) if all(round(v, n) == round(v, most) for v in known)), most)

    def write(value: float) -> str:
        if not math.isfinite(value):
            return MISSING
        return f"{value:.1e}" if tiny and value and not round(value, decimals) else _fixed(value, decimals)

    return list(map(write, column))


def _fixed(value: float, decimals: int) -> str:
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


class Notation(NamedTuple):
    """How a renderer writes numbers."""

    alone: Callable[[float | None, int], str]
    digits: int  # Of a number alone
    column_digits: int
    tiny: bool

    def figure(self, value: float | None, digits: int | None = None) -> str:
        return self.alone(value, digits or self.digits)

    def cells(self, column: Column) -> list[str]:
        """The column's cells as text, and last its total."""
        cells: list[Cell] = [*column.cells, column.total]
        numbers = [cell for cell in cells if not isinstance(cell, str)]
        if column.style == "figure":
            written = (self.figure(value, column.digits) for value in numbers)
        else:
            written = (text for text in aligned(numbers, column.digits or self.column_digits, tiny=self.tiny))
        return [cell if isinstance(cell, str) else next(written) for cell in cells]


FULL, BRIEF = Notation(number, 6, 6, tiny=True), Notation(rounded, 4, 5, tiny=False)


def evenly(size: int, rows: int) -> list[int]:
    """At most `rows` places in a list of this size, from its first to its last."""
    count = min(size, rows)
    return [round(step * (size - 1) / max(count - 1, 1)) for step in range(count)]


def percent(share: float) -> str:
    """It never rounds up to all."""
    if 0.999 < share < 1:
        return "over 99.9%"
    return f"{share:.1%}" if 0.99 < share < 1 or 0 < share < 0.01 else f"{share:,.0%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def years(maturity: SupportsFloat) -> str:
    return f"{number(maturity, 4)} year{'' if float(maturity) == 1 else 's'}"


def listing(phrases: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))


def failure(error: Exception) -> str:
    """Why a part of a description could not be computed."""
    return str(error) if isinstance(error, JaxhedgeError) else f"{type(error).__name__}: {error}"[:500]
