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

_SIZES = (1, 32, 512)  # The strikes of a lot are padded to one of these, and more go in several parts.
_SIMULATED_SIZES = (1, 8, 32, 128)  # Each path pays on every strike.
_MOST_STRIKES = 2048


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
        models, claims = (market.model,), tuple(lot.claim for lot in bundle.lots)
        chosen = choose_engine(engine, models, claims)
        if chosen.kind == MonteCarlo.kind:
            return cls.simulated(bundle, market, simulation)
        parts = [part for lot in bundle.lots for part in _in_parts(_thinned(lot, _MOST_STRIKES), _SIZES)]
        may_give_way = engine is None and last_resort(chosen, models, claims) is not None
        return cls(bundle._replace(lots=parts), market, chosen, may_give_way=may_give_way)

    @classmethod
    def simulated(cls, bundle: Bundle, market: Market, simulation: Simulation) -> "Valuer":
        lots = [
            part
            for lot in bundle.lots
            for part in _in_parts(_thinned(lot, _SIMULATED_SIZES[-1]), _SIMULATED_SIZES)
        ]
        engine = simulation.engine
        if not sampler_of(market.model).discrete:  # Other steps would take other draws.
            engine = engine.plan_means(market.model, tuple(lot.claim for lot in lots), bundle.maturity)
        return cls(bundle._replace(lots=lots), market, engine, simulation.runs)

    @property
    def is_simulated(self) -> bool:
        return isinstance(self.engine, MonteCarlo)

    def values(self, moves: Sequence[Move]) -> Float[np.ndarray, "moves runs 3"]:
        """Of each kind of amount. The first move is to be none."""
        amounts, found, errors, sizes = np.hstack([lot.amounts for lot in self.bundle.lots]), [], [], []
        for move in moves:
            runs = self._prices(move)
            if not found:
                self.warnings += [notice for result in runs[0] for notice in result.warnings]
            prices = np.array([np.hstack([np.asarray(one.value) for one in results]) for results in runs])
            found.append(prices @ amounts.T * self.market.bends(self.bundle.maturity, move.years)[1])
            errors.append(
                np.abs(amounts[:2]).sum(axis=0) @ np.hstack([np.asarray(one.error) for one in runs[0]])
            )
            sizes.append(np.abs(amounts[:2]).sum(axis=0) @ np.abs(prices[0]))
        doubts = {notice.code for notice in self.warnings} & {*OUT_OF_DEPTH.get(self.engine.kind, ())}
        if self.may_give_way and (
            doubts or max(errors) > ROUGH * max(sizes) + _dust(self.bundle, self.market)
        ):
            raise TooRough
        return np.array(found)

    def _prices(self, move: Move) -> list[list[Price]]:
        bundle, market = self.bundle, self.market
        model, on = (
            market.after(move, bundle.maturity),
            moved(bundle.example.on, market, move, bundle.maturity),
        )
        claims, maturity = [replace(lot.claim, on=on) for lot in bundle.lots], bundle.maturity - move.years
        if not isinstance(self.engine, MonteCarlo):  # One at a time, lots of any date share a program.
            return [[price(model, claim, maturity=maturity, engine=self.engine) for claim in claims]]
        seeds = (int(self.engine.seed) + np.arange(self.runs)) % 2**53
        engines = [replace(self.engine, seed=np.asarray(seed, float)) for seed in seeds]
        return [[price(model, claims, maturity=maturity, engine=engine)] for engine in engines]


def _dust(bundle: Bundle, market: Market) -> float:
    """An error that matters to no one, as on options that are worth next to nothing."""
    return 1e-9 * sum(np.sum(np.abs(lot.amounts) * getattr(lot.claim, "strike", 1.0)) for lot in bundle.lots)


def _in_parts(lot: Lot, sizes: Sequence[int]) -> list[Lot]:
    if not isinstance(lot.claim, StruckClaim):
        return [lot]
    count = lot.claim.size
    size = next((size for size in sizes if size >= count), sizes[-1])
    strikes = np.pad(lot.claim.strike, (0, -count % size), "edge")
    amounts = np.pad(lot.amounts, [(0, 0), (0, -count % size)])
    parts = (slice(start, start + size) for start in range(0, count, size))
    return [Lot(replace(lot.claim, strike=strikes[part]), amounts[:, part]) for part in parts]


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
