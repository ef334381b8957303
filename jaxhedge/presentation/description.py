"""What a result shows, as titled figures, tables and plots. Text here is plain: each renderer escapes it."""

import abc
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, Generic, Literal, NamedTuple, TypeAlias

from typing_extensions import TypeVar

from jaxhedge.core.plain import Document
from jaxhedge.errors import InputError, Notice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxhedge.results.shown import Shown

ResultT = TypeVar("ResultT", bound="Shown | Document", default="Shown | Document", covariant=True)
Cell: TypeAlias = str | float | None
Draw: TypeAlias = Callable[["Axes"], "Axes"]


class Figure(NamedTuple):
    """One number. It is left out where its value is None."""

    label: str
    value: float | None
    note: str = ""
    key: str = ""  # In the JSON, if it goes there
    headline: bool = False  # Set large on the page
    shown: bool = True  # False where it would tell a reader nothing
    noise: float = 0.0  # Up to this size it is rounding error, which a reader sees as 0


class Column(NamedTuple):
    """A renderer writes the numbers, and leaves text as it is."""

    title: str
    cells: Sequence[Cell]
    # A "number" has the decimals of its column, and a "figure" its own. "prose" wraps.
    style: Literal["number", "figure", "text", "side", "prose"] = "number"
    digits: int | None = None  # Significant, if not the renderer's own
    total: Cell = ""
    minor: bool = False  # Left out on a narrow screen

    @property
    def is_numeric(self) -> bool:
        return self.style in ("number", "figure")


class Body(NamedTuple):
    """The content of a section. Only the page has room for the caption and the plot."""

    caption: str = ""
    draw: Draw | None = None
    columns: Sequence[Column] = ()
    notes: Sequence[str] = ()
    wide: bool = False
    warnings: Sequence[Notice] = ()  # Of work that was done for this section alone


class Section(NamedTuple):
    """`build` takes the rows that there is room for, and runs only if the section is shown."""

    title: str
    build: Callable[[int], Body]
    only: Literal["page", "text", None] = None
    leads: bool = False  # In text, it comes before the figures
    early: bool = False  # On a page, it comes before the lesser figures and the other sections
    slow: bool = False  # On a page, it is built beside the others


@dataclass
class Description(abc.ABC, Generic[ResultT]):
    """The terminal, a notebook, the JSON and the page each call only what they show.

    `attached` are studies of the result. Their sections follow its own, and their JSON goes under their keys.
    """

    page_name: ClassVar[str] = ""  # Such as "Sweep", if it has a page

    result: ResultT
    attached: Mapping[str, "Description"] = field(default_factory=dict, kw_only=True)

    @abc.abstractmethod
    def title(self) -> str: ...

    def facts(self) -> list[str]:
        """A few words each, on the setting."""
        return []

    def summary(self) -> str:
        return ""

    def opening(self) -> str:
        """The page's first sentence."""
        return self.summary() or self.title()

    def figures(self) -> list[Figure]:
        return []

    def slow_figures(self) -> list[Figure]:
        """Those that a terminal does not wait for. The JSON and the page have them."""
        return []

    def page_figures(self) -> list[Figure]:
        """All that the page shows, in its order."""
        return [*self.slow_figures(), *self.figures()]

    def sections(self) -> list[Section]:
        return []

    def data(self) -> Document:
        """The JSON, beside the figures that have a key."""
        return {}

    def inputs(self) -> Document:
        """The result's inputs in the form of a spec, for a page that was given none."""
        return {}

    def csv(self) -> str:
        """Its main table, with every row."""
        raise InputError(f"{self.title()} has no table to write as CSV.")

    def shown_figures(self, *, page: bool = False) -> list[Figure]:
        return [
            figure._replace(value=0.0) if abs(figure.value) <= figure.noise else figure
            for figure in (self.page_figures() if page else self.figures())
            if figure.shown and figure.value is not None
        ]

    def sections_for(self, medium: Literal["page", "text"]) -> Iterable[Section]:
        yield from (section for section in self.sections() if section.only in (medium, None))
        for study in self.attached.values():
            yield from study.sections_for(medium)
