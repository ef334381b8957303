"""Windows of real history, and what claims paid in each."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np

from jaxhedge.calibration.price_series import Series, require_comparable
from jaxhedge.calibration.realised import Observed, Today, assets_of, form_of, observe, traded
from jaxhedge.calibration.rule_of_thumb import guessed
from jaxhedge.calibration.stale_closes import HALT, STALE_CODE, halted
from jaxhedge.claims.barrier import Barrier
from jaxhedge.claims.base import Claim, maturity_of
from jaxhedge.errors import InputError, Notice
from jaxhedge.market.conventions.calendars import days_a_year, shared_days
from jaxhedge.params import Number, require_count
from jaxhedge.runtime.programs import program

MAX_ROWS = 10**7


class NoPrices(InputError):
    """Every window lacks a price that it needs."""


@dataclasses.dataclass(frozen=True, eq=False)
class Windows:
    """Paths have the axes (window, day), start at 1, and repeat the last good price over a gap.

    `own` has, for each claim, the path of its fund or asset from its own history, or None.
    """

    dates: np.ndarray
    assets: list[np.ndarray]
    own: list[np.ndarray | None]
    maturity: float  # Of a claim that has none of its own
    horizon: float  # A window's length in years
    days_a_year: int
    overlap: int  # How many of the windows that follow one share days with it
    skipped: int
    warnings: tuple[Notice, ...]
    histories: Sequence[Series]  # Those that `assets` and `own` are cut from
    own_histories: Sequence[Series | None]

    @classmethod
    def cut(
        cls,
        histories: Sequence[Series],
        claims: Sequence[Claim],
        own: Sequence[Series | None],
        *,
        maturity: float,
        warmup: int,
        every: int,
        horizon: float | None = None,
    ) -> "Windows":
        """From the rows `warmup`, `warmup + every`, … of the first history to `horizon` later, in trading days.

        By default that is `maturity`. Beside a history with a shorter week, only its days count. A window is
        skipped if a price that some claim needs is missing at the start or on its last day there, or is in a
        long run of repeats then.
        """
        require_count("warmup", warmup, at_least=0, at_most=MAX_ROWS)
        require_count("every", every, at_least=1, at_most=MAX_ROWS)
        dates = calendar_of(histories, own)
        year, horizon = days_a_year(dates), horizon or maturity
        name = "maturity" if horizon == maturity else "the horizon"
        days = _row(horizon, year, name)
        rows = np.arange(warmup, len(dates) - days, every)[:, None] + np.arange(days + 1)
        if not len(rows):
            raise InputError(
                f"The history has {len(dates):,} rows, too few for a warmup of {warmup:,} and a window of "
                f"{days:,} more. Lower warmup or {name}, or give a longer history."
            )
        # An extra instrument on a claim's fund follows that fund's prices too.
        known = {
            traded(claim): series for claim, series in zip(claims, own, strict=True) if series is not None
        }
        own = [series or known.get(traded(claim)) for claim, series in zip(claims, own, strict=True)]
        assets = [_live(series).on(dates)[rows] for series in histories]
        paths = [None if series is None else _live(series).on(dates)[rows] for series in own]
        needed = [(assets[0], days)]
        for claim, path in zip(claims, paths, strict=True):
            if path is None and (last := max(assets_of(claim.on))) >= len(assets):
                raise InputError(
                    f"A claim is on asset {last}, which has no history. Give one for each asset."
                )
            row = min(_row(float(maturity_of(claim, maturity)), year), days)
            lines = [assets[index] for index in assets_of(claim.on)] if path is None else [path]
            needed += [(line, row) for line in lines]
        kept = np.all([(path[:, 0] > 0) & ~np.isnan(path[:, row]) for path, row in needed], axis=0)
        if not kept.any():
            raise NoPrices(
                "In no window has the claim a price at both ends. Check that its history covers the same "
                "dates as the underlying's, after warmup, and that neither only repeats one close there."
            )
        notices = [notice for series in own if series is not None for notice in series.warnings]
        if any(halted(series.closes).any() for series in (*histories, *own) if series is not None):
            message = (
                f"A history repeats a close {HALT} or more times in a row, as if nothing had traded. Windows "
                "that need such a close at their start or end are skipped."
            )
            notices.append(Notice(STALE_CODE, message))
        if any(
            form_of(claim.on) == "fund" and path is None for claim, path in zip(claims, paths, strict=True)
        ):
            message = (
                "A fund has no history of its own, so its payoffs come from compounding the underlying's "
                "daily returns. Real funds track less well. Give the fund's history."
            )
            notices.append(Notice("synthetic-fund", message))
        return cls(
            dates=dates[rows[kept]],
            assets=[_relative(path[kept]) for path in assets],
            own=[None if path is None else _relative(path[kept]) for path in paths],
            maturity=maturity,
            horizon=horizon,
            days_a_year=year,
            overlap=(days - 1) // every,
            skipped=int((~kept).sum()),
            warnings=tuple(dict.fromkeys(notices)),
            histories=histories,
            own_histories=own,
        )

    @property
    def starts(self) -> np.ndarray:
        return self.dates[:, 0]

    @property
    def ends(self) -> np.ndarray:
        return self.dates[:, -1]

    @property
    def days(self) -> int:
        """The row of the horizon."""
        return self.dates.shape[1] - 1

    @property
    def times(self) -> np.ndarray:
        """Of each row, in years from a window's start."""
        return np.linspace(0, self.horizon, self.days + 1)

    def date_of(self, claim: Claim) -> float:
        """When it pays, in years from a window's start."""
        return float(maturity_of(claim, self.maturity))

    def row(self, date: float) -> int:
        """That of a date in years, which may be past the last."""
        return _row(date, self.days_a_year)

    def observed(self, claim: Claim, own: np.ndarray | None, today: Today) -> Observed:
        """Up to the claim's maturity, or to the horizon if that comes first."""
        date = min(self.date_of(claim), self.horizon)
        seen = np.s_[:, : self.row(date) + 1]
        assets = [path[seen] for path in self.assets]
        return observe(claim.on, assets, today, date, own=None if own is None else own[seen])

    def payoffs(
        self, claims: Sequence[Claim], spots: np.ndarray, rate: float, dividend: float = 0.0
    ) -> list[np.ndarray]:
        """What each claim paid, with the axes (window, strike), had the assets started at `spots`."""
        today = Today(np.asarray(rate), spots, dividend)
        return [
            paid(claim, self.observed(claim, own, today)) for claim, own in zip(claims, self.own, strict=True)
        ]

    def rule_of_thumb(self, claim: Claim, end: np.ndarray) -> np.ndarray:
        """The claim's payoff as a desk would guess it from S alone, which goes from 1 to each of `end`."""
        date = self.date_of(claim)
        seen = guessed(claim.on, end, date, self.row(date), np.ones(len(self.assets)))
        return paid(claim, seen).sum(axis=1)


def calendar_of(histories: Sequence[Series], own: Sequence[Series | None]) -> np.ndarray:
    """The dates that count as rows."""
    given = [*histories, *(series for series in own if series is not None)]
    require_comparable(given)
    dates = histories[0].dates
    for other in given[1:]:
        dates = dates[shared_days(dates, other.dates)]
    return dates


def _row(date: float, days_a_year: int, name: str = "maturity") -> int:
    if (row := round(days_a_year * date)) < 1:
        raise InputError(f"{name} is {date:g}, which is less than one row of the history. Raise it.")
    return row


def _live(series: Series) -> Series:
    return series.without(halted(series.closes))


def _relative(paths: np.ndarray) -> np.ndarray:
    good = paths > 0
    good[:, -1] = ~np.isnan(paths[:, -1])  # A claim settles on the last price, even if that is negative.
    latest = np.maximum.accumulate(np.where(good, np.arange(paths.shape[1]), 0), axis=1)
    return np.take_along_axis(paths, latest, axis=1) / np.where(paths[:, :1] > 0, paths[:, :1], np.nan)


@program
def _pay(claim: Claim, values: Number) -> jax.Array:
    return claim.pay(values[:, None])


def paid(claim: Claim, seen: Observed) -> np.ndarray:
    """With the axes (window, strike)."""
    amounts = np.where(np.isnan(seen.values)[:, None], np.nan, _pay(claim, seen.values))
    if (barrier := claim.barrier) is None:
        return amounts
    return amounts * (touches(barrier, seen).any(axis=1) != barrier.knocks_out)[:, None]


def touches(barrier: Barrier, seen: Observed) -> np.ndarray:
    """Whether each close is at or through the barrier."""
    return barrier.side * (seen.watched - barrier.level) >= 0
