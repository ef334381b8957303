"""The rule of thumb as a payoff of the final price, and that payoff in options. NumPy compiles nothing."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from jaxhedge.calibration.realised import Observed, form_of
from jaxhedge.calibration.rule_of_thumb import guessed
from jaxhedge.claims.base import Claim
from jaxhedge.claims.book import in_legs, join_alike
from jaxhedge.claims.observables import MEANS, Spot
from jaxhedge.claims.payoffs import Call, DigitalCall, DigitalPut, Forward, Put, StruckClaim
from jaxhedge.instruments.ladder import Ladder
from jaxhedge.models.base import Model
from jaxhedge.results.alternatives import Alternative
from jaxhedge.results.base import HedgeResult

_LINEAR = (Call, Put, DigitalCall, DigitalPut, Forward)  # A subclass may pay something else.
_STEPS = 252  # Of the straight line, for a mean over all of time
_CELLS = 2**22
_REACH = np.exp(0.02 * np.sinh(np.linspace(0, 6.5, 1024)))  # Growths up to 770, in which kinks are sought


@dataclasses.dataclass(frozen=True)
class Rule:
    """For claims that pay on one date."""

    claims: tuple[Claim, ...]
    date: float
    spots: np.ndarray

    @classmethod
    def of(cls, claims: Sequence[Claim], date: float, model: Model) -> Self:
        spot = getattr(model, "spot", None)  # `spots` would compile a program.
        spots = np.broadcast_to(model.spots if spot is None else spot, model.assets)
        return cls(join_alike(in_legs(claims), keep_order=False)[0], float(date), spots)

    @property
    def is_the_claim(self) -> bool:
        return all(isinstance(claim.on, Spot) and claim.barrier is None for claim in self.claims)

    @property
    def may_jump(self) -> bool:
        return any(type(claim) not in (Call, Put, Forward) or claim.barrier for claim in self.claims)

    def __call__(self, prices: np.ndarray) -> np.ndarray:
        growth = np.ravel(prices) / self.spots[0]
        return sum(self._pays(claim, growth) for claim in self.claims).reshape(np.shape(prices))  # type: ignore[union-attr]

    @functools.cached_property
    def kinks(self) -> np.ndarray:
        """The prices at which it may bend or jump. A false one does no harm."""
        found = [np.ones(1)]  # An extreme bends at the spot, and variance turns there.
        for claim in self.claims:
            strikes = getattr(claim, "strike", getattr(claim, "kinks", None))
            if (record := getattr(claim.on, "record", None)) is not None:  # An extreme with a past
                found.append(np.ravel(record) / self.spots[0])
            for growth in (1 / _REACH, _REACH):
                pieces = [self._seen(claim, part) for part in self._parts(claim, growth)]
                if strikes is not None:
                    found.append(_crossings(np.concatenate([p.values for p in pieces]), growth, strikes))
                if claim.barrier is not None:
                    watched = np.concatenate([piece.watched[:, -1] for piece in pieces])
                    found.append(_crossings(watched, growth, claim.barrier.level))
        return self.spots[0] * np.unique(np.concatenate(found))

    def _pays(self, claim: Claim, growth: np.ndarray) -> np.ndarray:
        if isinstance(claim, StruckClaim) and type(claim) in _LINEAR and claim.barrier is None:
            values = [self._seen(claim, part).values for part in self._parts(claim, growth)]
            return _book(claim, np.concatenate(values))
        from jaxhedge.calibration.windows import paid

        parts = self._parts(claim, growth, claim.size)
        return np.concatenate([paid(claim, self._seen(claim, part)).sum(axis=1) for part in parts])

    def _seen(self, claim: Claim, growth: np.ndarray) -> Observed:
        return guessed(claim.on, growth, self.date, _steps(claim), self.spots)

    @staticmethod
    def _parts(claim: Claim, growth: np.ndarray, width: int = 0) -> list[np.ndarray]:
        return np.array_split(growth, 1 + len(growth) * (_steps(claim) + width) // _CELLS)


def _steps(claim: Claim) -> int:
    return getattr(claim.on, "fixings", None) or (_STEPS if form_of(claim.on) in MEANS else 1)


def _crossings(values: np.ndarray, growth: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Where values that rise or fall with the growth pass each level."""
    order, levels = np.argsort(values), np.ravel(levels)
    inside = levels[(levels > values[order[0]]) & (levels < values[order[-1]])]
    return np.interp(inside, values[order], growth[order])


def _book(claim: StruckClaim, values: np.ndarray) -> np.ndarray:
    """The sum of `claim.pay` over its strikes, by running totals, since there may be thousands of both."""
    strikes, quantities = (np.broadcast_to(part, claim.size) for part in (claim.strike, claim.quantity))
    slopes = claim.direction * quantities * (not claim.digital)
    lines = np.stack([quantities if claim.digital else -slopes * strikes, slopes])[:, np.argsort(strikes)]
    passed = np.searchsorted(np.sort(strikes), values, side="right") if claim.bends else claim.size
    below = np.pad(lines.cumsum(axis=1), [(0, 0), (1, 0)])
    level, slope = (below if claim.side >= 0 else below[:, -1:] - below)[:, passed]
    return level + slope * values


def thinned(points: np.ndarray, most: int) -> np.ndarray:
    return points[np.linspace(0, len(points) - 1, min(most, len(points))).round().astype(int)]


def spread_about(centre: float, deviation: float, reach: float, count: int) -> np.ndarray:
    """Prices out to `reach` deviations of the logarithm, which are closest in the middle."""
    return centre * np.exp(deviation * np.sinh(np.arcsinh(reach) * np.linspace(-1, 1, count)))


class Replica(NamedTuple):
    """The bond, forward and options that pay what a rule does at each strike, and a little beyond the ends."""

    bond: float
    forward: float
    weights: np.ndarray

    @classmethod
    def of(cls, rule: Rule, strikes: np.ndarray, is_call: np.ndarray, forward_price: float) -> Self:
        inner = strikes if len(strikes) else np.array([forward_price])
        nodes = np.concatenate([0.99 * inner[:1], inner, 1.01 * inner[-1:]])
        values = rule(nodes)
        slopes = np.diff(values) / np.diff(nodes)
        weights = np.diff(slopes)[: len(strikes)]
        weights = weights * (abs(weights) > 1e-9 * abs(slopes).max())  # The rest is rounding.
        puts = weights * ~is_call  # Each stands for a call, less a forward at its strike.
        bond = values[0] + slopes[0] * (forward_price - nodes[0]) + puts @ (forward_price - strikes)
        return cls(bond, slopes[0] + puts.sum(), weights)

    def cost(self, quotes: Ladder, discount: float) -> float:
        """Bought at the ask and sold at the bid."""
        return discount * self.bond + self.weights @ np.where(self.weights > 0, quotes.asks, quotes.bids)


def without_options(
    hedge: HedgeResult, discount: float, explained: float, premium: float
) -> tuple[Alternative, Alternative]:
    """Forwards that remove the share `explained` of the claim's variance and earn `premium`; and cash."""
    mean, risk = float(hedge.claim_mean), float(hedge.claim_std)
    left = 1 - explained if 1 - explained > 1e-14 and risk else 0.0
    return Alternative(risk * left**0.5, discount * (mean - premium)), Alternative(risk, discount * mean)
