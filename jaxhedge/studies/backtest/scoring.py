"""From each window's position, and what its contracts came to, to the result."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from jaxhedge.calibration.realised import traded
from jaxhedge.claims.base import Claim
from jaxhedge.errors import InputError, NoSolutionError, Notice
from jaxhedge.hedging.shares import shares_along
from jaxhedge.problem.dated import DatedProblem
from jaxhedge.results.rebalanced_hedge import RebalancedHedge
from jaxhedge.studies.backtest.closing import Closing
from jaxhedge.studies.backtest.comparison import compared
from jaxhedge.studies.backtest.delta import delta_hedge
from jaxhedge.studies.backtest.refitting import Position
from jaxhedge.studies.backtest.result import Backtest
from jaxhedge.studies.backtest.trading import Account, Share


def scored(
    closing: Closing, claims: tuple[Claim, ...], extra: tuple[Claim, ...], notices: Sequence[Notice]
) -> Backtest:
    windows, positions, tally = closing.windows, closing.marker.positions, closing.marker.tally
    numbers, held = np.array(list(positions)), list(positions.values())
    worth = [closing.worth(claim, place) for place, claim in enumerate(claims + extra)]
    owed = np.hstack(worth[: len(claims)]).sum(axis=1)[numbers]
    rule = np.zeros(len(numbers))
    for claim, values in zip(claims, worth, strict=False):
        rule += closing.rule_of_thumb(claim, values)[numbers]

    problem, underlying = held[0].hedge.problem, windows.assets[0][numbers, -1]
    dated = isinstance(problem, DatedProblem)
    dates = held[0].line.dates
    shares = closing.shares(dates)[numbers]
    if dated:
        hedged = _across_dates(closing, numbers, held, dates, shares)
    else:
        hedged = np.array([one.hedge.profile(end) for one, end in zip(held, underlying, strict=True)])
    if extra:
        hedged += (np.hstack(worth[len(claims) :])[numbers] * _column(held, "extra_weights")).sum(axis=1)
    mean, _, centres, slopes = map(np.array, zip(*(one.line for one in held), strict=True))
    forward = mean + (slopes * (shares - centres)).sum(axis=1)
    cost = 0.0 if problem.rebalance is None else float(problem.rebalance.cost)
    delta, delta_turnover = (values[numbers] for values in delta_hedge(closing, claims, cost))
    gains, trading_costs, turnover = (values[numbers] for values in _rebalanced(closing, claims + extra))
    hedged += gains - trading_costs

    # A payoff that needs the logarithm of a negative price has no value.
    finite = np.isfinite(owed + rule + hedged + forward + delta)
    if not finite.any():
        if "mark-failed" in tally.by_code:
            raise NoSolutionError(f"No window can be scored. In the first, {tally.first('mark-failed')}")
        raise InputError("The claim has no finite payoff in any window. Check its function, and the history.")
    kept, held = numbers[finite], [one for one, good in zip(held, finite, strict=True) if good]
    portfolios = {"hedge": hedged, "rule": rule, "forward": forward, "cash": mean, "delta": delta}
    errors = {name: (payoff - owed)[finite] for name, payoff in portfolios.items()}
    weights = _column(held, "weights")
    strikes = _column(held[:1], "strikes")[0] if weights.size else np.zeros(0)
    own: dict[str, Any] = {"maturities": np.full(len(strikes), windows.horizon)}
    if isinstance(problem, DatedProblem):
        own = {name: _column(held[:1], name)[0] for name in ("maturities", "forward_maturities")}
        own |= {"horizon": windows.horizon, "forward_weights": _column(held, "forwards")}
        if problem.horizon.unwind:
            own |= {"unwound": closing.hit[kept], "closed": closing.dates[kept]}
    return Backtest(
        starts=windows.starts[kept],
        ends=windows.ends[kept],
        underlying=underlying[finite],
        payoffs=owed[finite],
        errors=errors,
        comparisons=compared(errors, owed[finite], windows.overlap),
        predicted_rmse=_column(held, "rmse"),
        costs=_column(held, "cost"),
        bonds=_column(held, "bond"),
        forwards=_column(held, "forward"),
        strikes=strikes,
        weights=weights,
        skipped=windows.skipped + len(windows.starts) - len(kept),
        warnings=tuple(dict.fromkeys([*notices, *tally.notices()])),
        predicted_low=np.array([one.band[0] for one in held]),
        predicted_high=np.array([one.band[1] for one in held]),
        turnover=turnover[finite],
        delta_turnover=delta_turnover[finite],
        trading_costs=None if problem.rebalance is None else trading_costs[finite],
        **own,
    )


def _column(held: Sequence[Position], name: str) -> np.ndarray:
    return np.array([np.asarray(getattr(position.hedge, name)) for position in held])


def _rebalanced(closing: Closing, contracts: Sequence[Claim]) -> Account:
    """What the hedge's own shares came to. `contracts` are the claims and then the extras."""
    windows, rebalance = closing.windows, closing.marker.hedger.options["rebalance"]
    if rebalance is None:
        return Account(*np.zeros((3, len(windows.starts))))
    own = [Share.of(closing, one, place) if traded(one) else None for place, one in enumerate(contracts)]
    share = Share.underlying(closing)
    if rebalance.trade != "underlying":
        pairs = zip(own, map(traded, contracts), strict=True)
        share = next(
            one for one, kind in pairs if one and kind and (kind[0] == "fund") == (rebalance.trade == "fund")
        )
    held = np.zeros((len(windows.starts), windows.days))
    for number, position in closing.marker.positions.items():
        assets = [path[number] for path in windows.assets]
        paths = [None if one is None else one.prices[number] for one in own]
        held[number] = shares_along(cast(RebalancedHedge, position.hedge), windows.times, assets, paths)
    return Account.of(closing, share, held, float(rebalance.cost))


def _across_dates(
    closing: Closing, numbers: np.ndarray, held: Sequence[Position], dates: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """What the bond, the forwards and the options came to. The carry is never fitted, so all windows have the
    same contracts."""
    maturities, strikes, is_call, due, struck = (
        _column(held[:1], name)[0]
        for name in ("maturities", "strikes", "is_call", "forward_maturities", "forward_prices")
    )
    forwards = shares[:, np.searchsorted(dates, due)] - struck * closing.interest(due)
    options = closing.options(maturities, strikes, is_call)[numbers]
    return (
        _column(held, "bond")
        + (_column(held, "forwards") * forwards).sum(axis=1)
        + (_column(held, "weights") * options).sum(axis=1)
    )
