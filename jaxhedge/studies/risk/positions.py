"""All that is owed and held, as claims that `price` can value and as lines that need no engine."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, cast

import jax
import numpy as np
from jaxtyping import Float

from jaxhedge.claims.base import Claim, Observable, maturity_of
from jaxhedge.claims.book import fingerprint, in_legs, shape_key
from jaxhedge.claims.observables import LETF, Asset, Spot
from jaxhedge.claims.payoffs import Call, DigitalCall, DigitalPut, Forward, Put, StruckClaim
from jaxhedge.params import Number, replace
from jaxhedge.results.base import HedgeResult
from jaxhedge.results.listed_hedge import Hedge
from jaxhedge.results.orders import option_tables
from jaxhedge.results.rebalanced_hedge import RebalancedHedge
from jaxhedge.results.strip_hedge import StripHedge
from jaxhedge.studies.risk.market import RUINED, Market, Move

if TYPE_CHECKING:
    from jaxhedge.problem.dated import DatedProblem

# The amounts of each contract that are owed, that are held, and that are held and have a quote.
OWED, HELD, QUOTED = np.eye(3)
_KINDS = {cls.kind: cls for cls in (Call, Put, DigitalCall, DigitalPut)}
_PANELS, _NODES = 60, 8  # Of the quadrature over a strip's strikes


class Lot(NamedTuple):
    """Contracts that differ in their strike alone."""

    claim: Claim
    amounts: Float[np.ndarray, "3 size"]


class Bundle(NamedTuple):
    """Lots with one observable, barrier and date."""

    lots: list[Lot]
    maturity: float

    @property
    def example(self) -> Claim:
        return self.lots[0].claim

    @property
    def claims(self) -> tuple[Claim, ...]:
        return tuple(lot.claim for lot in self.lots)


class Line(NamedTuple):
    """`units` of a forward on an asset, and `cash`, both due at `maturity`."""

    asset: int
    units: float
    cash: float
    maturity: float

    def value(self, market: Market, move: Move) -> float:
        growth = max(1 + np.broadcast_to(move.returns, market.spots.shape)[self.asset], RUINED)
        due = self.units * growth * market.forward(self.asset, self.maturity, move.years) + self.cash
        return market.discount(self.maturity, move.years) * due


class Shares(NamedTuple):
    """Shares of this `worth`, bought with a loan. They break even if their price grows at the `carry`."""

    asset: int
    worth: float
    leverage: float
    carry: float

    def value(self, market: Market, move: Move) -> float:
        change = self.leverage * np.broadcast_to(move.returns, market.spots.shape)[self.asset]
        return self.worth * (max(change, -1.0) - self.carry * move.years)


@dataclass
class Positions:
    lines: list[Line | Shares] = field(default_factory=list)
    mid_value: float | None = None  # Of the quoted options that are held
    gross_mid: float = 0.0  # The same, with sales counted as purchases
    _entries: dict[tuple[float, Hashable], dict[Hashable, list[tuple[Claim, np.ndarray]]]] = field(
        default_factory=dict
    )

    @classmethod
    def of(cls, result: HedgeResult, market: Market) -> "Positions":
        positions, problem, hedge = cls(), result.problem, jax.device_get(result)
        default = float(problem.maturity)
        for claim in problem.claims:
            positions._add(claim, default, OWED[:, None])
        ends = np.cumsum([claim.size for claim in problem.extra], dtype=int)
        for claim, weights in zip(problem.extra, np.split(hedge.extra_weights, ends)[:-1], strict=True):
            positions._add(claim, default, np.outer(HELD, weights))
        positions.lines.append(Line(0, 0.0, float(hedge.bond), float(getattr(hedge, "horizon", default))))
        if isinstance(result, StripHedge):
            positions._add_strip(result)
        else:
            positions._add_listed(cast(Hedge, hedge))
        if isinstance(hedge, RebalancedHedge):
            positions.lines.append(_shares(hedge, market))
        return positions

    def bundles(self) -> Iterator[Bundle]:
        for (maturity, _), kinds in self._entries.items():
            lots = [lot for lot in map(_netted, kinds.values()) if lot.amounts.any()]
            if lots:
                yield Bundle(lots, maturity)

    def _add(self, claim: Claim, default: float, amounts: np.ndarray) -> None:
        """`amounts` has one column, or one for each claim of a list."""
        key = float(maturity_of(claim, default)), fingerprint((claim.on, claim.barrier))
        for leg in in_legs([claim]):
            each = amounts if amounts.shape[1] == 1 else np.tile(amounts, leg.size // claim.size)
            self._entries.setdefault(key, {}).setdefault(shape_key(leg), []).append((leg, each))

    def _add_forward(self, on: Observable, units: float, strike: float, maturity: float) -> None:
        if isinstance(on, Spot | Asset):
            self.lines.append(Line(on.asset, units, -units * strike, maturity))
        else:  # A fund that can be wiped out has no formula for its mean.
            self._add(Forward(strike, on=on), maturity, units * HELD[:, None])

    def _add_listed(self, hedge: Hedge) -> None:
        tables, weights, start = option_tables(hedge.problem), np.asarray(hedge.weights), 0
        bids, asks = hedge.bids, hedge.asks
        mids = np.full(weights.shape, np.nan) if bids is None or asks is None else (bids + asks) / 2
        quoted = np.where(np.isfinite(mids), weights, 0.0)
        if quoted.any():
            self.mid_value, self.gross_mid = np.array([quoted, np.abs(quoted)]) @ np.nan_to_num(mids)
        amounts = np.outer(HELD, weights) + np.outer(QUOTED, quoted)
        for table, maturity in tables:
            rows = start + np.flatnonzero(weights[start : start + np.size(table.strikes)])
            start += np.size(table.strikes)
            for cls, chosen in ((Call, rows[hedge.is_call[rows]]), (Put, rows[~hedge.is_call[rows]])):
                if chosen.size:
                    claim = cls(hedge.strikes[chosen], on=table.on or Spot())
                    self._add(claim, maturity or float(hedge.maturity), amounts[:, chosen])
        series = getattr(hedge.problem.instruments, "with_forward", [0] * len(hedge.forwards))
        terms = zip(series, hedge.forwards, hedge.forward_prices, hedge.forward_maturities, strict=True)
        for at, units, strike, maturity in terms:
            self._add_forward(tables[at][0].on or Spot(), float(units), float(strike), float(maturity))

    def _add_strip(self, hedge: StripHedge) -> None:
        maturity, forward_price = float(hedge.maturity), float(hedge.forward_price)
        self._add_forward(Spot(), float(hedge.forward), forward_price, maturity)
        for point in (points := hedge.points()):
            self._add(_KINDS[point["kind"]](point["strike"]), maturity, point["weight"] * HELD[:, None])
        low, high = hedge.strike_range
        if not low < high:
            return
        breaks = np.clip([forward_price, *(point["strike"] for point in points)], low, high)
        edges = np.log(np.unique(np.r_[np.geomspace(low, high, _PANELS), breaks]))
        (nodes, weights), halves = np.polynomial.legendre.leggauss(_NODES), np.diff(edges)[:, None] / 2
        strikes = np.exp(edges[:-1, None] + halves * (1 + nodes)).ravel()
        held = np.asarray(hedge.density_at(strikes)) * strikes * (halves * weights).ravel()
        for cls, chosen in ((Call, strikes >= forward_price), (Put, strikes < forward_price)):
            if chosen.any():
                self._add(cls(strikes[chosen]), maturity, np.outer(HELD, held[chosen]))


def _netted(entries: list[tuple[Claim, np.ndarray]]) -> Lot:
    """One unit at each different strike, so that what is both owed and held is valued once."""
    first = entries[0][0]
    undated = first if maturity_of(first) is None else replace(first, maturity=None)
    if not isinstance(first, StruckClaim):
        return Lot(undated, np.broadcast_to(sum(amounts for _, amounts in entries), (3, first.size)))

    def each(values: Number, claim: Claim) -> np.ndarray:
        return values * np.ones(claim.size)

    strikes = np.concatenate([each(cast(StruckClaim, claim).strike, claim) for claim, _ in entries])
    amounts = np.hstack([amounts * each(claim.quantity, claim) for claim, amounts in entries])
    strikes, places = np.unique(strikes, return_inverse=True)
    amounts = np.array([np.bincount(places, row) for row in amounts])
    return Lot(replace(undated, strike=strikes, quantity=np.ones(())), amounts)


def _shares(hedge: RebalancedHedge, market: Market) -> Shares:
    problem = cast("DatedProblem", hedge.problem)
    assert problem.rebalance is not None
    worth, day = float(hedge.rebalancing.shares * hedge.rebalancing.price), 1e-3 * float(hedge.horizon)
    if problem.rebalance.trade == "underlying":
        return Shares(0, worth, 1.0, np.log(market.forward(0, day) / market.spots[0]) / day)
    from jaxhedge.engines.dates.shares.traded import traded_claim

    exposure = problem.dated_exposure()
    on = exposure.claims[traded_claim(exposure, problem.rebalance.trade) or 0].claim.on
    if isinstance(on, LETF):
        return Shares(0, worth, float(on.leverage), -np.log(market.discount(day)) / day)
    return Shares(on.asset, worth, 1.0, market.growth(on.asset))
