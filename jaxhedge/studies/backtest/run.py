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
from jaxhedge.claims.base import Claim
from jaxhedge.claims.book import as_claims
from jaxhedge.core.progress import progress
from jaxhedge.core.trees import Nested
from jaxhedge.engines.base import Engine
from jaxhedge.errors import InputError, NoSolutionError, Notice
from jaxhedge.hedging.hedge import Options
from jaxhedge.instruments.base import Instruments
from jaxhedge.instruments.horizon import Horizon
from jaxhedge.instruments.limits import Limits
from jaxhedge.params import replace, require_count, require_flag, require_x64
from jaxhedge.problem import validation
from jaxhedge.studies.backtest.comparison import Comparison
from jaxhedge.studies.backtest.refitting import Hedger, Position
from jaxhedge.studies.backtest.result import Backtest


def backtest(
    model: ModelChoice,
    claim: Claim | Sequence[Claim],
    instruments: Instruments,
    *,
    history: Histories,
    maturity: float | None = None,
    claim_history: ClaimHistories = None,
    fixed: Fixed | None = None,
    free: str | Sequence[str] | None = None,
    warmup: int = 756,
    every: int = 21,
    lookback: int | None = None,
    limits: Limits | None = None,
    engine: Engine | str | None = None,
    pricing: Mapping[str, Nested] | None = None,
    horizon: Horizon | None = None,
    drift_prior: DriftPrior | None = None,
    fit_fee: bool = True,
    relative_strikes: bool | None = None,
) -> Backtest:
    """Refits the model on past rows alone, hedges, and compares each hedge with what the claim then paid.

    Windows start at the rows `warmup`, `warmup + every`, … of the first history, and last round(252·maturity)
    rows, or round(365·maturity) if it trades at weekends. Every spot is rescaled to 1 at a window's start.

    Args:
        model: A kind, a class or a model, as in `calibrate`.
        claim: What is owed, with strikes and barriers as multiples of the spot. A list is one book.
        instruments: A `Ladder` or a `Strip`, with strikes as multiples of the spot.
        history: Daily closes, oldest first: a file, a `History`, a pandas series or bare prices, or a list
            with one for each asset.
        maturity: The length of a window, in years.
        claim_history: The closes of the claim's fund or asset: one history, or one or None for each claim.
        fixed: Stated values under P, by name, which no window refits.
        free: The names of stated values to fit all the same.
        warmup: The row at which the first window starts, counted from 0.
        every: The rows from one window's start to the next.
        lookback: The most rows that a fit sees. Left out, it sees all up to its window's start.
        limits: As in `hedge`, with money per unit of spot.
        engine: An engine or its name, as in `hedge`.
        pricing: The values that differ under Q, by name.
        horizon: As in `hedge`.
        drift_prior: The mean and standard deviation of a normal prior on the drift, per year.
        fit_fee: Whether to fit the fee of a fund that has a history, a fee of 0 and no `expense_ratio`.
        relative_strikes: True takes any strike as a multiple of the spot. Left out, one that is large enough
            to look like money is refused. False is an error.

    Returns:
        Each window's hedge and error, beside those of three simpler hedges. An error is what a portfolio paid
        less what the claim did, per unit of spot, so a shortfall is negative.

    Raises:
        InputError: For bad input, or a history too short for any window.
        NoSolutionError: If no window has a hedge.
    """
    require_x64()
    if horizon is not None:
        raise InputError("A backtest takes no horizon yet.")
    require_flag("fit_fee", fit_fee)
    family, stated = stated_values(model, fixed, free_names(free))
    claims = tuple(_rescaled(one) for one in as_claims(claim))
    instruments = _checked_instruments(instruments, pricing)
    extra = tuple(item.claim for item in instruments.extra)
    require_relative(relative_strikes, instruments, claims)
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
    years = float(validation.checked_maturity(maturity))
    windows = Windows.cut(
        series, claims + extra, own + [None] * len(extra), maturity=years, warmup=warmup, every=every
    )

    funds = [
        fund if fit_fee and has_own(one.on, "fee") and vars(one.on)["fee"] == 0 else None
        for one, fund in zip(claims, own, strict=True)
    ]
    options: Options = {"maturity": years, "limits": limits, "engine": engine, "pricing": pricing}
    hedger = Hedger(family, stated, claims, funds, instruments, drift_prior, options)
    positions, notices = _positions(hedger, rows, windows, least=least, lookback=lookback)
    notices = [*rows.warnings, *windows.warnings, *_mismatches(claims, own, rows), *notices]
    rate, dividend = (float(np.ravel(stated.get(name, 0.0))[0]) for name in ("rate", "dividend"))
    return _scored(windows, positions, claims, extra, rate, dividend, notices)


def _rescaled(claim: Claim) -> Claim:
    return replace(claim, on=replace(claim.on, spot=np.ones(()))) if has_own(claim.on, "spot") else claim


def _checked_instruments(instruments: Instruments, pricing: Mapping[str, Nested] | None) -> Instruments:
    if not isinstance(instruments, Instruments) or instruments.quoted:
        raise InputError("A backtest needs a Ladder or a Strip, since quotes are of one day only.")
    if not isinstance(pricing, Mapping | None):
        raise InputError(
            'In a backtest, pricing must hold the values that differ under Q, such as {"xi": 0.5}.'
        )
    return replace(
        instruments, extra=tuple(replace(item, claim=_rescaled(item.claim)) for item in instruments.extra)
    )


def _mismatches(claims: Sequence[Claim], own: Sequence[Series | None], rows: Prices) -> Iterator[Notice]:
    for claim, fund in zip(claims, own, strict=True):
        if fund is not None and (leverage := leverage_of(claim.on)) is not None:
            yield from leverage_warnings(fund, rows, leverage)


def _positions(
    hedger: Hedger, rows: Prices, windows: Windows, *, least: int, lookback: int | None
) -> tuple[dict[int, Position], list[Notice]]:
    """Each window's position, by its number, and the windows' warnings gathered by kind.

    A window with no solution keeps the position before it: to drop it would flatter the model.
    """
    positions: dict[int, Position] = {}
    by_code: dict[str, list[tuple[np.datetime64 | int, str]]] = {}
    last: Position | None = None
    with progress("Backtesting", len(windows.starts)) as advance:
        for number, start in enumerate(windows.starts):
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
            for notice in notices:
                by_code.setdefault(notice.code, []).append((start, notice.message))
            advance(1)
    if not positions:
        if failures := by_code.get("window-failed"):
            raise NoSolutionError(
                f"No window has a hedge. In the first, from {failures[0][0]}: {failures[0][1]}"
            )
        raise InputError(f"No window has the {least} rows before it that a fit needs. Give a longer history.")
    count = len(windows.starts)
    return positions, [
        Notice(code, f"In {len(seen)} of {count} windows, first in that from {seen[0][0]}: {seen[0][1]}")
        for code, seen in by_code.items()
    ]


def _scored(
    windows: Windows,
    positions: dict[int, Position],
    claims: tuple[Claim, ...],
    extra: tuple[Claim, ...],
    rate: float,
    dividend: float,
    notices: list[Notice],
) -> Backtest:
    paid = windows.payoffs(claims + extra, np.ones(len(windows.assets)), rate, dividend)
    owed, rule = np.hstack(paid[: len(claims)]).sum(axis=1), windows.rule_of_thumb(claims)
    extras = np.hstack([np.zeros((len(owed), 0)), *paid[len(claims) :]])
    # A payoff that needs the logarithm of a negative price has no value.
    kept = [number for number in positions if np.isfinite(owed[number] + rule[number] + extras[number].sum())]
    if not kept:
        raise InputError("The claim has no finite payoff in any window. Check its function, and the history.")
    held, underlying, owed = [positions[number] for number in kept], windows.assets[0][kept, -1], owed[kept]

    def column(name: str) -> np.ndarray:
        return np.array([np.asarray(getattr(position.hedge, name)) for position in held])

    hedged = np.array([position.hedge.profile(end) for position, end in zip(held, underlying, strict=True)])
    if extra:
        hedged += (extras[kept] * column("extra_weights")).sum(axis=1)
    mean, centre, slope = np.array([(one.mean, one.centre, one.slope) for one in held]).T
    portfolios = {
        "hedge": hedged,
        "rule": rule[kept],
        "forward": mean + slope * (underlying - centre),
        "cash": mean,
    }
    errors = {name: payoff - owed for name, payoff in portfolios.items()}
    scale = float(np.abs(owed).max()) or 1.0
    weights = column("weights")
    return Backtest(
        starts=windows.starts[kept],
        ends=windows.ends[kept],
        underlying=underlying,
        payoffs=owed,
        errors=errors,
        comparisons={
            name: Comparison.of(errors["hedge"], errors[name], overlap=windows.overlap, scale=scale)
            for name in ("rule", "forward", "cash")
        },
        predicted_rmse=column("rmse"),
        costs=column("cost"),
        bonds=column("bond"),
        forwards=column("forward"),
        strikes=column("strikes")[0] if weights.size else np.zeros(0),
        weights=weights,
        skipped=windows.skipped + len(windows.starts) - len(kept),
        warnings=tuple(dict.fromkeys(notices)),
    )
