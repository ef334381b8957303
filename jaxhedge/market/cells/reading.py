"""What the user said about a file, and what was learnt while reading it."""

from dataclasses import dataclass, field, replace

from jaxhedge.errors import InputError, Notice
from jaxhedge.market.cells.messages import counted, listed


@dataclass
class Reading:
    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    understood: dict[str, str] = field(default_factory=dict)
    assumed: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    bad_rows: dict[str, list[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal (--decimal) must be '.' or ',', not {self.decimal!r}.")
        if self.day_first not in (None, True, False):
            raise InputError(f"day_first must be true or false, not {self.day_first!r}.")

    def fork(self) -> "Reading":
        """A copy, for what is learnt of one part of the file."""
        return replace(
            self, understood=dict(self.understood), assumed=list(self.assumed), warnings=list(self.warnings)
        )

    def assume(self, sentence: str) -> None:
        """Record a conclusion that the file supports."""
        if sentence not in self.assumed:
            self.assumed.append(sentence)

    def warn(self, code: str, message: str) -> None:
        if (notice := Notice(code, message)) not in self.warnings:
            self.warnings.append(notice)

    def guess(self, code: str, sentence: str) -> None:
        """Record a conclusion that could be wrong, so that every command shows it."""
        self.assume(sentence)
        self.warn(code, sentence)

    def reject(self, place: str, fault: str) -> None:
        faults = self.bad_rows.setdefault(place, [])
        if fault not in faults:
            faults.append(fault)

    def report_bad_rows(
        self, good: int, *, hint: str = "If a column was mistaken, name it with --columns."
    ) -> None:
        """A few bad rows are left out with a warning. Many mean that the file was not understood."""
        if not self.bad_rows:
            return
        rows = [f"{place}: {', '.join(faults)}" for place, faults in self.bad_rows.items()]
        if len(rows) > good / 4:
            lines = listed(rows, limit=50, separator="\n  ")
            raise InputError(
                f"Cannot read {counted(len(rows), 'row')}:\n  {lines}\nCorrect or remove them. {hint}".strip()
            )
        self.warn(
            "bad-rows", f"Left out {counted(len(rows), 'bad row')}. {listed(rows, limit=50, separator='; ')}."
        )
