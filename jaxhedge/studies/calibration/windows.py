"""Windows of real history, and what claims paid at the end of each."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxhedge.claims.base import Claim, Observable
from jaxhedge.claims.extremes import Extreme
from jaxhedge.claims.observables import LETF, Asset, Average, Spot, Variance, Volatility
from jaxhedge.claims.path import PathFunction
from jaxhedge.errors import InputError, Notice
from jaxhedge.fitting.prices import DAYS_A_YEAR, Series, require_comparable
from jaxhedge.fitting.stale import HALT, STALE_CODE, halted
from jaxhedge.params import require_count
from jaxhedge.studies.calibration.funds import traded

_MOST_ROWS = 10**7


@dataclasses.dataclass(frozen=True, eq=False)
class Windows:
    """Paths have the axes (window, day), start at 1, and repeat the last good price over a gap.

    `own` has, for each claim, the path of its fund or asset from its own history, or None.
    """

    starts: np.ndarray
    ends: np.ndarray
    assets: list[np.ndarray]
    own: list[np.ndarray | None]
    maturity: float
    overlap: int  # How many of the windows that follow one share days with it
    skipped: int
    warnings: tuple[Notice, ...]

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
    ) -> "Windows":
        """From the rows `warmup`, `warmup + every`, … of the first history to round(252·maturity) rows later.

        A window is skipped if a price that some claim needs is missing at either end, or is in a long run of
        repeats there.
        """
        require_count("warmup", warmup, at_least=0, at_most=_MOST_ROWS)
        require_count("every", every, at_least=1, at_most=_MOST_ROWS)
        require_comparable([*histories, *(series for series in own if series is not None)])
        dates, days = histories[0].dates, round(DAYS_A_YEAR * maturity)
        if days < 1:
            raise InputError(
                f"maturity is {maturity:g}, which is less than one row of the history. Raise it."
            )
        rows = np.arange(warmup, len(dates) - days, every)[:, None] + np.arange(days + 1)
        if not len(rows):
            raise InputError(
                f"The history has {len(dates):,} rows, too few for a warmup of {warmup:,} and a window of "
                f"{days:,} more. Lower warmup or maturity, or give a longer history."
            )
        # An extra instrument on a claim's fund follows that fund's prices too.
        known = {
            traded(claim): series for claim, series in zip(claims, own, strict=True) if series is not None
        }
        own = [series or known.get(traded(claim)) for claim, series in zip(claims, own, strict=True)]
        assets = [_live(series).on(dates)[rows] for series in histories]
        paths = [None if series is None else _live(series).on(dates)[rows] for series in own]
        needed = [assets[0]]
        for claim, path in zip(claims, paths, strict=True):
            if path is None and claim.on.asset >= len(assets):
                raise InputError(
                    f"A claim is on asset {claim.on.asset}, which has no history. Give one for each asset."
                )
            needed += [assets[index] for index in _assets_of(claim.on)] if path is None else [path]
        kept = np.all([(path[:, 0] > 0) & ~np.isnan(path[:, -1]) for path in needed], axis=0)
        if not kept.any():
            raise InputError(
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
            isinstance(claim.on, LETF) and path is None for claim, path in zip(claims, paths, strict=True)
        ):
            message = (
                "A fund has no history of its own, so its payoffs come from compounding the underlying's "
                "daily returns. Real funds track less well. Give the fund's history."
            )
            notices.append(Notice("synthetic-fund", message))
        return cls(
            starts=dates[rows[kept, 0]],
            ends=dates[rows[kept, -1]],
            assets=[_relative(path[kept]) for path in assets],
            own=[None if path is None else _relative(path[kept]) for path in paths],
            maturity=maturity,
            overlap=(days - 1) // every,
            skipped=int((~kept).sum()),
            warnings=tuple(dict.fromkeys(notices)),
        )

    def payoffs(self, claims: Sequence[Claim], spots: np.ndarray, rate: float) -> list[np.ndarray]:
        """What each claim paid, with the axes (window, strike), had the assets started at `spots`."""
        assets = [spot * path for spot, path in zip(spots, self.assets, strict=True)]
        paid = []
        for claim, own in zip(claims, self.own, strict=True):
            on = claim.on
            if isinstance(on, LETF):
                path = on.spot * (self._compounded(on, rate) if own is None else own)
            elif isinstance(on, Asset):
                path = assets[on.index] if own is None else spots[on.index] * own
            else:
                path = assets[0]
            paid.append(_paid(claim, _observed(on, path, assets, self.maturity), path))
        return paid

    def rule_of_thumb(self, claims: Sequence[Claim]) -> np.ndarray:
        """The claims' payoff as a desk would guess it from S alone, with every spot at 1.

        A fund becomes 1 + ℓ(S − 1), another asset S, variance the log contract 2(S − 1 − log S)/T, and any
        other path a straight line from 1 to S.
        """
        end = self.assets[0][:, -1]
        line = end[:, None] + (1 - end[:, None]) * np.linspace(1, 0, self.assets[0].shape[1])
        total = np.zeros(len(end))
        for claim in claims:
            on = claim.on
            path = 1 + on.leverage * (line - 1) if isinstance(on, LETF) else line
            if isinstance(on, Variance | Volatility):
                value = _in_units(on, 2 * (end - 1 - _log(end)) / self.maturity)
            else:
                value = _observed(on, path, [line] * len(self.assets), self.maturity)
            total += _paid(claim, value, path).sum(axis=1)
        return total

    def _compounded(self, fund: LETF, rate: float) -> np.ndarray:
        prices = self.assets[0]
        growth = np.maximum(1 + fund.leverage * (prices[:, 1:] / prices[:, :-1] - 1), 0)
        growth *= np.exp(((1 - fund.leverage) * rate - fund.fee) * self.maturity / growth.shape[1])
        return np.cumprod(np.pad(growth, [(0, 0), (1, 0)], constant_values=1), axis=1)


def _assets_of(on: Observable) -> list[int]:
    return np.ravel(on.assets if isinstance(on, PathFunction) else on.asset).tolist()


def _live(series: Series) -> Series:
    return series.without(halted(series.closes))


def _relative(paths: np.ndarray) -> np.ndarray:
    good = paths > 0
    good[:, -1] = True  # A claim settles on the last price, even if that is negative.
    latest = np.maximum.accumulate(np.where(good, np.arange(paths.shape[1]), 0), axis=1)
    return np.take_along_axis(paths, latest, axis=1) / np.where(paths[:, :1] > 0, paths[:, :1], np.nan)


def _log(prices: np.ndarray) -> np.ndarray:
    return np.log(np.where(prices > 0, prices, np.nan))


def _in_units(on: Observable, variance: np.ndarray) -> np.ndarray:
    return np.sqrt(variance.clip(min=0)) if isinstance(on, Volatility) else variance


def _observed(on: Observable, path: np.ndarray, assets: list[np.ndarray], maturity: float) -> np.ndarray:
    """The observable in each window, from daily closes. A fixing goes to the nearest row."""
    days = path.shape[1] - 1

    def fixings(count: int) -> np.ndarray:
        return np.rint(np.linspace(0, days, count + 1)).astype(int)

    if isinstance(on, Spot | Asset | LETF):
        return path[:, -1]
    if isinstance(on, Extreme):
        return on.side * (on.side * path).max(axis=1)
    if isinstance(on, Variance | Volatility):
        return _in_units(on, (np.diff(_log(path)) ** 2).sum(axis=1) / maturity)
    if isinstance(on, Average):
        levels = _log(path) if on.mean == "geometric" else path
        mean = (
            np.trapezoid(levels) / days
            if on.fixings is None
            else levels[:, fixings(on.fixings)[1:]].mean(axis=1)
        )
        return np.exp(mean) if on.mean == "geometric" else np.asarray(mean)
    if isinstance(on, PathFunction):
        prices = np.stack([assets[index][:, fixings(on.fixings)].T for index in _assets_of(on)], axis=1)
        return np.asarray(
            on.read(jax.numpy.asarray(prices if isinstance(on.assets, tuple) else prices[:, 0]))
        )
    raise InputError(f"A history does not show {on}. Change the claim.")


@jax.jit
def _pay(claim: Any, values: np.ndarray) -> Any:
    return claim.pay(values[:, None])


def _paid(claim: Claim, values: np.ndarray, path: np.ndarray) -> np.ndarray:
    paid = np.where(np.isnan(values)[:, None], np.nan, _pay(claim, values))
    if (barrier := claim.barrier) is None:
        return paid
    touched = (barrier.side * (path - barrier.level) >= 0).any(axis=1)
    return paid * (touched != barrier.knocks_out)[:, None]
