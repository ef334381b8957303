"""backtest(): cut the history into windows, hedge each from its past, and score what happened."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from jaxhedge.calibration import history_fit as fits
from jaxhedge.calibration.family import Fixed, ModelChoice, free_names, stated_values
from jaxhedge.calibration.funds import claim_histories, leverage_warnings
from jaxhedge.calibration.optimiser.estimate import DriftPrior, checked_prior
from jaxhedge.calibration.price_series import ClaimHistories, Histories, Prices, Series, as_histories
from jaxhedge.calibration.realised import assets_of, form_of, has_own, leverage_of
from jaxhedge.calibration.relative_strikes import require_relative
from jaxhedge.calibration.windows import MAX_ROWS, Windows
from jaxhedge.claims.base import Claim, maturity_of
from jaxhedge.claims.book import as_claims
from jaxhedge.core.progress import progress
from jaxhedge.core.trees import Nested
from jaxhedge.engines.base import Engine
from jaxhedge.errors import InputError, NoSolutionError, Notice
from jaxhedge.hedging.dates import default_maturity
from jaxhedge.hedging.hedge import Options
from jaxhedge.instruments.base import Instruments
from jaxhedge.instruments.fees import Fees
from jaxhedge.instruments.horizon import Horizon
from jaxhedge.instruments.limits import Limits
from jaxhedge.instruments.rebalance import Rebalance
from jaxhedge.params import replace, require_count, require_flag, require_x64
from jaxhedge.problem import validation
from jaxhedge.studies.backtest.closing import Closing
from jaxhedge.studies.backtest.marks import Marker, require_markable
from jaxhedge.studies.backtest.on_quotes import OnQuotes
from jaxhedge.studies.backtest.quoted_days import Chains, QuotedDays
from jaxhedge.studies.backtest.refitting import Hedger, Position
from jaxhedge.studies.backtest.result import Backtest
from jaxhedge.studies.backtest.scoring import scored
from jaxhedge.studies.backtest.tally import Tally


def backtest(
    model: ModelChoice,
    claim: Claim | Sequence[Claim],
    instruments: "Instruments | Sequence[Instruments] | Chains",
    *,
    history: Histories,
    maturity: float | None = None,
    claim_history: ClaimHistories = None,
    fixed: Fixed | None = None,
    free: str | Sequence[str] | None = None,
    warmup: int = 756,
    every: int | None = None,
    lookback: int | None = None,
    limits: Limits | None = None,
    engine: Engine | str | None = None,
    pricing: Mapping[str, Nested] | None = None,
    horizon: Horizon | None = None,
    drift_prior: DriftPrior | None = None,
    fit_fee: bool = True,
    relative_strikes: bool | None = None,
    rebalance: Rebalance | None = None,
    days: int | None = None,
    fees: Fees | None = None,
) -> Backtest:
    """Refits the model on past rows alone, hedges, and compares each hedge with what the claim then paid.

    Windows start at the rows `warmup`, `warmup + every`, … of the first history, and last until the horizon.
    A date T is round(252·T) rows in, or round(365·T) if it trades at weekends. Every spot is rescaled to 1 at a
    window's start. What has paid earns interest until the horizon. What is still alive then, or when the hedge
    is unwound, is valued under Q by the model refitted on the rows up to that day.

    On the chains of many days, a window starts on each quote date instead, buys that day's options of one expiry
    at their bid or ask, and lasts until that expiry, when the claim pays too.

    Args:
        model: A kind, a class or a model, as in `calibrate`.
        claim: What is owed, with strikes and barriers as multiples of the spot. A list is one book.
        instruments: A `Ladder`, a list of them or a `Strip`, with strikes as multiples of the spot. Or the
            chains of many days: a file, a frame, what `market.read_chains` returns, or a list of chains.
        history: Daily closes, oldest first: a file, a `History`, a pandas series or bare prices, or a list
            with one for each asset.
        maturity: In years, for each claim that has none of its own.
        claim_history: The closes of the claim's fund or asset: one history, or one or None for each claim.
        fixed: Stated values under P, by name, which no window refits.
        free: The names of stated values to fit all the same.
        warmup: The row at which the first window starts, counted from 0.
        every: The rows from one window's start to the next: by default 21. On quotes it is the least, and by
            default every quote date starts one.
        lookback: The most rows that a fit sees. Left out, it sees all up to its window's start.
        limits: As in `hedge`, with money per unit of spot.
        engine: An engine or its name, as in `hedge`.
        pricing: The values that differ under Q, by name.
        horizon: As in `hedge`. With `unwind`, all is sold at the first close at or through the barrier.
        drift_prior: The mean and standard deviation of a normal prior on the drift, per year.
        fit_fee: Whether to fit the fee of a fund that has a history, a fee of 0 and no `expense_ratio`.
        relative_strikes: True takes any strike as a multiple of the spot. Left out, one that is large enough
            to look like money is refused. False is an error.
        rebalance: As in `hedge`. Shares are traded at the closes, and the delta hedge pays the same `cost`.
        days: On quotes, take the expiry nearest to this many calendar days. By default it is 365·`maturity`, or
            each day's only expiry.
        fees: On quotes, what each contract costs to trade.

    Returns:
        Each window's hedge and error, beside those of four simpler hedges. An error is what a portfolio paid
        less what the claim did, per unit of spot, so a shortfall is negative.

    Raises:
        InputError: For bad input, a history too short for any window, or a claim that is still alive when a
            window closes and whose value depends on its past.
        NoSolutionError: If no window has a hedge.
    """
    require_x64()
    require_flag("fit_fee", fit_fee)
    family, stated = stated_values(model, fixed, free_names(free))
    claims = tuple(_rescaled(one) for one in as_claims(claim))
    if not isinstance(pricing, Mapping | None):
        raise InputError(
            'In a backtest, pricing must hold the values that differ under Q, such as {"xi": 0.5}.'
        )
    quoted = QuotedDays.of(instruments)
    tables = [] if quoted else _checked_tables(instruments)
    extra = tuple(item.claim for table in tables for item in table.extra)
    require_relative(relative_strikes, None, claims)
    for table in tables:
        require_relative(relative_strikes, table, claims)
    own, series = claim_histories(claim_history, claims), as_histories(history)
    for one, prices in zip(claims, own, strict=True):
        if prices is not None and form_of(one.on) == "price" and assets_of(one.on) == [len(series)]:
            series.append(prices)
    rows = Prices.of(series)
    stated["spot"] = np.ones(rows.assets if rows.assets > 1 else ())
    fits.require_assets(family, stated, rows)
    checked_prior(drift_prior, rows.assets)
    least = fits.least_rows(family, stated, rows.assets)
    if lookback is not None:
        require_count("lookback", lookback, at_least=least, at_most=MAX_ROWS)
    options = Options(limits=limits, engine=engine, pricing=pricing, horizon=horizon, rebalance=rebalance)
    hedger = Hedger(family, stated, claims, own, fit_fee, tables, drift_prior, options)
    notices = [*rows.warnings, *_mismatches(claims, own, rows)]
    if quoted:
        require_count("warmup", warmup, at_least=0, at_most=MAX_ROWS)
        require_count("every", 1 if every is None else every, at_least=1, at_most=MAX_ROWS)
        away, fee = _days_away(days, maturity, claims, horizon), _per_contract(fees)
        return OnQuotes(hedger, quoted, series, rows, away, fee, least, lookback).run(warmup, every, notices)
    if days is not None or fees is not None:
        raise InputError(
            f"{'fees' if days is None else 'days'} is for a backtest on the quotes of many days, and the model "
            "prices these options. Remove it, or give a chain with many quote dates as the instruments."
        )

    years = float(validation.checked_maturity(default_maturity(maturity, claims, tables)))
    end, unwind = _horizon(horizon, claims, extra, years)
    require_markable(claims, extra, years, end, unwind=unwind)
    padded = own + [None] * len(extra)
    windows = Windows.cut(
        series,
        claims + extra,
        padded,
        maturity=years,
        horizon=end,
        warmup=warmup,
        every=21 if every is None else every,
    )
    for table in tables:  # Refuses options that expire within a row, before any fit.
        if (dates := getattr(table, "maturity", None)) is not None:
            windows.row(float(np.min(dates)))

    options["maturity"], tally = years, Tally(windows.starts)
    positions = _positions(hedger, rows, tally, least=least, lookback=lookback)
    marker = Marker(hedger, positions, rows, least, lookback, tally)
    closing = Closing.of(windows, marker, claims if unwind else ())
    return scored(closing, claims, extra, [*notices, *windows.warnings])


def _days_away(
    days: int | None, maturity: float | None, claims: Sequence[Claim], horizon: Horizon | None
) -> float | None:
    """Of the expiry that is wanted."""
    if horizon is not None or any(maturity_of(claim) is not None for claim in claims):
        raise InputError(
            "In a backtest on quotes the claim pays at each window's expiry, and all is held until then. Remove "
            "the horizon and any claim's own maturity or expiry, and choose the options' expiry with days."
        )
    implied = None if maturity is None else 365 * float(validation.checked_maturity(maturity))
    if days is None:
        return implied
    require_count("days", days, at_least=1, at_most=36_500)
    if implied is not None and abs(implied - days) > max(3, days / 10):
        raise InputError(
            f"days is {days}, but maturity is {implied:.0f} days. The claim pays at the options' expiry, so "
            "remove maturity."
        )
    return days


def _per_contract(fees: Fees | None) -> float:
    if not isinstance(fees, Fees | None):
        raise InputError(f"fees must be like Fees(per_contract=0.65), not {fees!r}.")
    return 0.0 if fees is None else float(fees.per_contract)


def _horizon(
    horizon: Horizon | None, claims: Sequence[Claim], extra: Sequence[Claim], maturity: float
) -> tuple[float, bool]:
    """A window's length in years, and whether the hedge is unwound."""
    dates = [float(validation.checked_maturity(maturity_of(one, maturity))) for one in (*claims, *extra)]
    horizon = Horizon() if horizon is None else horizon
    if not isinstance(horizon, Horizon) or np.ndim(horizon.at):
        raise InputError(f"horizon must be like Horizon(at=0.25) or Horizon(unwind=True), not {horizon!r}.")
    return max(dates[: len(claims)]) if horizon.at is None else float(horizon.at), horizon.unwind


def _rescaled(claim: Claim) -> Claim:
    return replace(claim, on=replace(claim.on, spot=np.ones(()))) if has_own(claim.on, "spot") else claim


def _checked_tables(instruments: object) -> list[Instruments]:
    given = instruments if isinstance(instruments, list | tuple) else [instruments]
    tables = [table for table in given if isinstance(table, Instruments) and not table.quoted]
    if not tables or len(tables) < len(given):
        raise InputError(
            "A backtest needs a Ladder or a Strip, a list of ladders, or a chain with many quote dates, since "
            "Quotes are of one day only."
        )
    if on := next((table.on for table in tables if table.on is not None), None):
        raise InputError(
            f"A backtest pays options from the underlying's closes, so it cannot hold options on {on}. "
            "Remove that table."
        )
    return [
        replace(table, extra=tuple(replace(item, claim=_rescaled(item.claim)) for item in table.extra))
        for table in tables
    ]


def _mismatches(claims: Sequence[Claim], own: Sequence[Series | None], rows: Prices) -> Iterator[Notice]:
    for claim, fund in zip(claims, own, strict=True):
        if fund is not None and (leverage := leverage_of(claim.on)) is not None:
            yield from leverage_warnings(fund, rows, leverage)


def _positions(
    hedger: Hedger, rows: Prices, tally: Tally, *, least: int, lookback: int | None
) -> dict[int, Position]:
    """Each window's position, by its number. Their warnings go to the `tally`.

    A window with no solution keeps the position before it: to drop it would flatter the model.
    """
    positions: dict[int, Position] = {}
    last: Position | None = None
    with progress("Backtesting", len(tally.starts)) as advance:
        for number, start in enumerate(tally.starts):
            past = rows.until(start, rows=lookback)
            outcome = "is skipped" if last is None else "keeps the hedge before it"
            notices: tuple[Notice, ...]
            try:
                if len(past.moves.rows) < least:
                    message = (
                        f"The fit has fewer than {least} rows with a new close, so the window {outcome}."
                    )
                    notices = (Notice("short-past", message),)
                else:
                    last = hedger.position(past.rescaled())
                    notices = last.warnings
            except NoSolutionError as error:
                notices = (Notice("window-failed", f"The window has no solution, and {outcome}. {error}"),)
            if last is not None:
                positions[number] = last
            tally.add(number, notices)
            advance(1)
    if not positions:
        if "window-failed" in tally.by_code:
            raise NoSolutionError(f"No window has a hedge. In the first, {tally.first('window-failed')}")
        raise InputError(f"No window has the {least} rows before it that a fit needs. Give a longer history.")
    return positions
