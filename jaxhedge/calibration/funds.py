"""What a leveraged fund's own history shows: its price, and how it lags its promise."""

from collections.abc import Sequence

import numpy as np

from jaxhedge.calibration.completion import STALE_DAYS
from jaxhedge.calibration.price_series import (
    ClaimHistories,
    OneHistory,
    Prices,
    Series,
    as_series,
    is_many,
    require_comparable,
)
from jaxhedge.calibration.realised import has_own, leverage_of, traded
from jaxhedge.calibration.result import Calibration
from jaxhedge.calibration.stale_closes import STALE_CODE, halted, stale
from jaxhedge.claims.base import Claim, Observable
from jaxhedge.errors import InputError, Notice
from jaxhedge.market.conventions.calendars import days_a_year, shared_days
from jaxhedge.params import ranges, replace

_FEWEST_DAYS = 40
_STALE_FOR_FEE = np.timedelta64(92, "D")  # After which interest rates may have moved too far


def claim_histories(history: ClaimHistories, claims: Sequence[Claim]) -> list[Series | None]:
    """One series or None for each claim, from such a list or from one history that serves them all."""
    if not is_many(history):
        shared = None if history is None else as_series(history, "claim_history")
        kinds = {traded(claim) for claim in claims} - {None}
        if shared is not None and len(kinds) != 1:
            raise InputError(
                f"claim_history is the price of a fund or another asset, and the claims are on {len(kinds)} "
                "of those. Give a list with one history or None for each claim."
            )
        return [shared if traded(claim) else None for claim in claims]
    if len(history) != len(claims):
        raise InputError(
            f"claim_history has {len(history)} entries for {len(claims)} claims. Give one for each."
        )
    for claim, item in zip(claims, history, strict=True):
        if item is not None and not traded(claim):
            raise InputError(
                f"A claim on {claim.on} has no history of its own. Only a fund or another asset has."
            )
    return [None if item is None else as_series(item, "claim_history") for item in history]


def _last_years(fund: Series, prices: Prices, years: int = 1) -> tuple[np.ndarray, np.ndarray, int]:
    """The simple returns of the underlying and the fund over the last years that they share, on the days on
    which both have one, and the trading days in a year."""
    closes = np.stack([prices.closes[:, 0], fund.on(prices.dates)])
    ended = np.arange(len(prices)) > np.flatnonzero(closes[1] > 0).max(initial=-1)
    closes = closes[:, shared_days(prices.dates, fund.dates) & ~ended]
    year = min(prices.days_a_year, days_a_year(fund.dates))
    for row in closes:
        known = np.flatnonzero(row > 0)
        row[np.setdiff1d(np.arange(len(row)), known[~stale(row[known])])] = np.nan
    closes = closes[:, -years * year - 1 :]
    returns = closes[:, 1:] / closes[:, :-1] - 1
    underlying, own = returns[:, ~np.isnan(returns).any(axis=0)]
    return underlying, own, year


def _gaps(fund: Series, prices: Prices, leverage: float, years: int) -> tuple[np.ndarray, int]:
    """The running sum of the fund's log return less that of ℓ times each day's return, and the days a year."""
    underlying, own, year = _last_years(fund, prices, years)
    alive = leverage * underlying > -1
    return np.append(0, np.cumsum(np.log1p(own[alive]) - np.log1p(leverage * underlying[alive]))), year


def _usual_gap(fund: Series, prices: Prices, leverage: float) -> float | None:
    """A year's worth. The median over all quarters sees each quarterly dividend once, and ignores a one-off.

    Financing follows interest rates, so that is moved by as much as the last half year's median month differs
    from the year's. A median month holds no quarterly dividend.
    """
    total, year = _gaps(fund, prices, leverage, years=1)
    if len(total) <= _FEWEST_DAYS:
        return None

    def median(sums: np.ndarray, span: int) -> float:
        return float(np.median(sums[span:] - sums[:-span]) * year / span)

    lately = median(total[-(year // 2) - 1 :], year // 12) - median(total, year // 12)
    return median(total, min(year // 4, len(total) - 1)) + lately


def observed_fee(fund: Series, prices: Prices, leverage: float, rate: float) -> np.ndarray | None:
    """The `fee` that explains the last year that both histories share, or None if that has too few days.

    It holds fees, financing and the dividends of both.
    """
    usual = _usual_gap(fund, prices, leverage)
    return None if usual is None else np.asarray((1 - leverage) * rate - usual)


def observed_tracking(fund: Series, prices: Prices, leverage: float) -> np.ndarray | None:
    """The `tracking` that the last three years show, or None if no fee can be fitted.

    A day's gap mostly reverses on the next, so it is measured over longer spans, from what today's fee explains.
    Dividends inflate the gaps of months, and old interest rates those of quarters, so the smaller figure counts.
    """
    if (usual := _usual_gap(fund, prices, leverage)) is None:
        return None
    total, year = _gaps(fund, prices, leverage, years=3)
    total -= usual * np.arange(len(total)) / year
    spans = (year // 12, min(year // 4, (len(total) - 1) // 3))
    return np.asarray(min(np.mean((total[n:] - total[:-n]) ** 2) * year / n for n in spans) ** 0.5)


def lacks_tracking(on: Observable) -> bool:
    return "tracking" in ranges(type(on)) and vars(on)["tracking"] is None and leverage_of(on) is not None


def fund_parameters(
    on: Observable, fund: Series, prices: Prices, rate: float, *, fit_fee: bool, fit_tracking: bool = True
) -> dict[str, np.ndarray]:
    """The fields of `on` that the fund's history gives, from its rows up to the last of `prices`."""
    if (leverage := leverage_of(on)) is None:
        return {}
    found = {}
    if fit_fee and has_own(on, "fee"):
        found["fee"] = observed_fee(fund, prices, leverage, rate)
    if fit_tracking and lacks_tracking(on):
        found["tracking"] = observed_tracking(fund, prices, leverage)
    return {name: value for name, value in found.items() if value is not None}


def leverage_warnings(fund: Series, prices: Prices, leverage: float) -> list[Notice]:
    underlying, own, _ = _last_years(fund, prices)
    if len(own) < _FEWEST_DAYS or not underlying.any():
        return []
    slope = underlying @ own / (underlying @ underlying)
    if abs(slope - leverage) <= 0.15 * max(abs(leverage), 1):
        return []
    message = (
        f"Over its last year the fund moved {slope:.3g} times as much as the underlying, but its leverage "
        f"is given as {leverage:g}. Check leverage, and that the two histories belong together."
    )
    return [Notice("leverage-mismatch", message)]


def complete_fund(
    claim: Claim,
    history: OneHistory,
    calibration: Calibration,
    *,
    fit_spot: bool = True,
    fit_fee: bool = True,
    fit_tracking: bool = True,
) -> tuple[Claim, dict[str, str], tuple[Notice, ...]]:
    """The claim with its fund's spot, fee and tracking from its history, where those came from, and warnings."""
    (fund,), on = claim_histories([history], [claim]), claim.on
    if fund is None or (leverage := leverage_of(on)) is None:
        return claim, {}, ()
    notices: list[Notice] = []
    spot, fee = fit_spot and has_own(on, "spot"), fit_fee and has_own(on, "fee")
    tracking = fit_tracking and lacks_tracking(on)
    found = _from_history(on, leverage, fund, calibration, notices, spot=spot, fee=fee, tracking=tracking)
    sources = {f"claim.on.{name}": "history" for name in found}
    return replace(claim, on=replace(on, **found)), sources, tuple(dict.fromkeys(notices))


def _from_history(
    on: Observable,
    leverage: float,
    fund: Series,
    calibration: Calibration,
    notices: list[Notice],
    *,
    spot: bool,
    fee: bool,
    tracking: bool,
) -> dict[str, np.ndarray]:
    prices, today, found = calibration._prices, calibration._today, {}
    if prices is not None:
        require_comparable([Series(prices.dates, prices.closes[:, 0]), fund])
    if today is None and prices is not None and prices.dates.dtype.kind == "M":
        today = prices.dates[-1]
    known = fund.closes > 0
    if today is not None and fund.dated and (known & (fund.dates <= today)).any():
        known &= fund.dates <= today
    if not known.any():
        raise InputError("The fund's history has no positive price. Check that the right column is read.")
    last = fund.dates[known][-1]
    apart = abs(int((today - last).astype(int))) if today is not None and fund.dated else 0
    notices += fund.warnings
    if spot and halted(fund.closes[known])[-1]:
        message = "The fund's history ends in repeated closes, as if nothing had traded. State its spot."
        notices.append(Notice(STALE_CODE, message))
    if spot:
        found["spot"] = np.asarray(fund.closes[known][-1])
        if apart > STALE_DAYS:
            message = (
                f"The fund's spot {found['spot']:.6g} is its close of {last}, {apart:,} days from {today}. "
                "State its spot, or give a newer history."
            )
            notices.append(Notice("stale-fund", message))
    if prices is not None:
        notices += leverage_warnings(fund, prices, leverage)
        rate = float(calibration.model.rate)
        found |= fund_parameters(on, fund, prices, rate, fit_fee=fee, fit_tracking=tracking)
        if "fee" in found and fund.dated and today - (end := min(last, prices.dates[-1])) > _STALE_FOR_FEE:
            message = (
                f"The fund's fee is fitted to the year up to {end}, where one of the histories ends, as if "
                "rate had been the same then. If it was not, state expense_ratio or give a newer history."
            )
            notices.append(Notice("stale-fee", message))
    needs = f"to fit it, the fund and the underlying need {_FEWEST_DAYS} days in common"
    if fee and "fee" not in found:
        message = (
            f"The fund's fee is left at {float(vars(on)['fee']):g}: {needs}. State expense_ratio or fee."
        )
        notices.append(Notice("fee-not-fitted", message))
    if tracking and "tracking" not in found:
        message = f"The stated error leaves out the fund's tracking error: {needs}. State tracking."
        notices.append(Notice("tracking-not-fitted", message))
    return found
