"""The failures and warnings of many points. They stay as numbers until someone reads one."""

import functools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Array

from jaxhedge.core.checks import OK, Diagnostics
from jaxhedge.errors import Notice
from jaxhedge.instruments.quotes import Quotes


@dataclass(frozen=True)
class BatchNotice:
    """One message for some points, by flat index. Each row of `blanks` fills the template for one point."""

    status: int
    code: str
    template: str
    points: np.ndarray
    blanks: np.ndarray | None = None

    def notice(self, row: int) -> Notice:
        text = self.template if self.blanks is None else self.template.format(*self.blanks[row])
        return Notice(self.code, text)


def read_diagnostics(diagnostics: Diagnostics, points: np.ndarray) -> Iterator[BatchNotice]:
    """The raised checks of a batch whose elements are at `points`."""
    start = 0
    for column, wording in enumerate(diagnostics.wordings):
        raised = diagnostics.raised[..., column]
        if wording.status == OK:  # The warnings of a failed point describe numbers that mean nothing.
            raised = raised & (diagnostics.status == OK)
        if raised.any():
            blanks = (
                np.asarray(diagnostics.values)[..., start : start + wording.blanks][raised]
                if wording.blanks
                else None
            )
            yield BatchNotice(wording.status, wording.code, wording.template, points[raised], blanks)
        start += wording.blanks


def read_listing(
    quotes: Quotes, forwards: Array, maturities: Array, points: np.ndarray
) -> Iterator[BatchNotice]:
    """What a hedge on the quotes says of them, for points with these forward prices and maturities."""
    pairs, which = np.unique(np.stack([forwards, maturities]), axis=1, return_inverse=True)
    for index, (forward, maturity) in enumerate(pairs.T):
        for notice in quotes.notices_for(forward, maturity):
            yield BatchNotice(OK, notice.code, notice.message, points[which.ravel() == index])


@dataclass
class NoticesByPoint:
    listed: list[BatchNotice] = field(default_factory=list)

    @functools.cached_property
    def _by_point(self) -> dict[int, list[tuple[BatchNotice, int]]]:
        found = defaultdict(list)
        for batch in self.listed:
            for row, point in enumerate(batch.points.tolist()):
                found[point].append((batch, row))
        return dict(found)

    def reason(self, point: int) -> str | None:
        own = self._by_point.get(point, ())
        return next((batch.notice(row).message for batch, row in own if batch.status != OK), None)

    def warnings(self, point: int) -> tuple[Notice, ...]:
        return tuple(batch.notice(row) for batch, row in self._by_point.get(point, ()) if batch.status == OK)

    def codes(self, point: int) -> list[str]:
        return [batch.code for batch, _ in self._by_point.get(point, ()) if batch.status == OK]

    def kinds(self) -> Iterator[tuple[Notice, int, int]]:
        """For each code of warning: its wording at its first point, that point, and how many have it."""
        by_code = defaultdict(list)
        for batch in self.listed:
            if batch.status == OK:
                by_code[batch.code].append(batch)
        for batches in by_code.values():
            first = min(batches, key=lambda batch: batch.points.min())
            count = len(np.unique(np.concatenate([batch.points for batch in batches])))
            yield first.notice(int(first.points.argmin())), int(first.points.min()), count
