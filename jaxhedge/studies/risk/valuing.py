"""A bundle's value after each of many moves, all by the few compiled programs of `price`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxhedge.claims.payoffs import StruckClaim
from jaxhedge.engines.base import ROUGH, Engine
from jaxhedge.engines.monte_carlo import MonteCarlo
from jaxhedge.engines.monte_carlo.engine import sampler_of
from jaxhedge.engines.registry import OUT_OF_DEPTH, choose_engine, last_resort
from jaxhedge.errors import Notice
from jaxhedge.hedging.pricing import price
from jaxhedge.params import replace
from jaxhedge.results.price import Price
from jaxhedge.studies.risk.market import Market, Move
from jaxhedge.studies.risk.observables import moved
from jaxhedge.studies.risk.positions import Bundle, Lot

# A lot's strikes are padded to one of these counts, so that few programs compile, or thinned to the last.
_SIZES, _SIMULATED_SIZES = (1, 32, 256, 2048), (1, 8, 32, 128)
_SEEDS_APART = 64  # So that no two seeds share a run
_DUST = 1e-9  # Of the notional: an error that matters to no one, as on options that are worth next to nothing


class TooRough(Exception):
    """An analytic engine is out of its depth, and simulation is not."""


class Simulation(NamedTuple):
    """Independent `runs` of the engine, whose spread gives the errors. Every move sees the same draws."""

    engine: MonteCarlo
    runs: int


@dataclass
class Valuer:
    bundle: Bundle
    market: Market
    engine: Engine
    runs: int = 1
    may_give_way: bool = False  # Whether to raise `TooRough`
    warnings: list[Notice] = field(default_factory=list)  # Those of today's value

    @classmethod
    def best(cls, bundle: Bundle, market: Market, engine: Engine | None, simulation: Simulation) -> "Valuer":
        """With `engine`, or else the most exact one that applies."""
        models, claims = (market.model,), bundle.claims
        chosen = choose_engine(engine, models, claims)
        if chosen.kind == MonteCarlo.kind:
            return cls.simulated(bundle, market, simulation)
        may_give_way = engine is None and last_resort(chosen, models, claims) is not None
        return cls(_sized(bundle, _SIZES), market, chosen, may_give_way=may_give_way)

    @classmethod
    def simulated(cls, bundle: Bundle, market: Market, simulation: Simulation) -> "Valuer":
        bundle, engine = _sized(bundle, _SIMULATED_SIZES), simulation.engine
        if not sampler_of(market.model).discrete:  # Other steps would take other draws.
            engine = engine.plan_means(market.model, bundle.claims, bundle.maturity)
        return cls(bundle, market, engine, simulation.runs)

    @property
    def is_simulated(self) -> bool:
        return isinstance(self.engine, MonteCarlo)

    def values(self, moves: Sequence[Move]) -> Float[np.ndarray, "moves runs 3"]:
        """Of each kind of amount. The engine's warnings are kept for the market as it is."""
        amounts, results = (
            np.hstack([lot.amounts for lot in self.bundle.lots]),
            list(map(self._prices, moves)),
        )
        prices = np.array([[run.value for run in runs] for runs in results])
        for move, runs in zip(moves, results, strict=True):
            self.warnings += runs[0].warnings if move.is_none else ()
        if self.may_give_way:
            gross, errors = np.abs(amounts[:2]).sum(axis=0), np.array([runs[0].error for runs in results])
            strikes = np.hstack(
                [getattr(claim, "strike", np.ones(claim.size)) for claim in self.bundle.claims]
            )
            allowed = ROUGH * (np.abs(prices) @ gross).max() + _DUST * strikes @ gross
            codes = OUT_OF_DEPTH.get(self.engine.kind, ())
            if (errors @ gross).max() > allowed or any(notice.code in codes for notice in self.warnings):
                raise TooRough
        bends = np.array([self.market.bends(self.bundle.maturity, move.years)[1] for move in moves])
        return bends[:, None, None] * prices @ amounts.T

    def _prices(self, move: Move) -> list[Price]:
        """One for each run."""
        market, maturity, engines = self.market, self.bundle.maturity, [self.engine]
        model = market.after(move, maturity)
        claims = [moved(claim, market, move, maturity) for claim in self.bundle.claims]
        if isinstance(self.engine, MonteCarlo):
            seeds = [(int(self.engine.seed) * _SEEDS_APART + run) % 2**53 for run in range(self.runs)]
            engines = [replace(self.engine, seed=np.asarray(seed, float)) for seed in seeds]
        return [price(model, claims, maturity=maturity - move.years, engine=engine) for engine in engines]


def _sized(bundle: Bundle, sizes: Sequence[int]) -> Bundle:
    """With one of these counts of strikes in every lot."""
    lots = [_thinned(lot, sizes[-1]) for lot in bundle.lots]
    size = next((size for size in sizes if size >= max(lot.claim.size for lot in lots)), sizes[-1])
    for place, (claim, amounts) in enumerate(lots):
        if isinstance(claim, StruckClaim):
            spare = (0, size - claim.size)
            padded = replace(claim, strike=np.pad(claim.strike, spare, "edge"))
            lots[place] = Lot(padded, np.pad(amounts, [(0, 0), spare]))
    return bundle._replace(lots=lots)


def _thinned(lot: Lot, most: int) -> Lot:
    """On at most so many strikes. Each of a longer list is shared between the two beside it.

    Half are evenly spaced and half follow the strikes, so that neither a cluster nor a tail is coarse.
    """
    if not isinstance(lot.claim, StruckClaim) or lot.claim.size <= most:
        return lot
    strikes, count = lot.claim.strike, most // 2
    kept = np.union1d(
        np.linspace(strikes[0], strikes[-1], count),
        np.quantile(strikes, np.linspace(0, 1, count), method="nearest"),
    )
    upper = np.searchsorted(kept, strikes).clip(1)
    share = (strikes - kept[upper - 1]) / np.diff(kept)[upper - 1]
    amounts = [
        np.bincount(np.r_[upper - 1, upper], np.r_[row * (1 - share), row * share]) for row in lot.amounts
    ]
    return Lot(replace(lot.claim, strike=kept), np.array(amounts))
