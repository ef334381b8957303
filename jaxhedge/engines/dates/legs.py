"""Contracts that pay a line on one side of a strike, and Black's formula for them."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhedge.claims.base import Claim
from jaxhedge.claims.observables import LETF, Spot
from jaxhedge.claims.payoffs import StruckClaim
from jaxhedge.core.numerics import normal_cdf, safe_divide
from jaxhedge.instruments.calendar import Expiries
from jaxhedge.params import Number

FAR = 1e4  # Stands for infinity in a log price or a score


class Legs(NamedTuple):
    """Each pays level + slope·v where v is on its `side` of the strike: +1 at or above, −1 below, 0 both."""

    strikes: Float[Array, "... legs"]
    side: Float[Array, "... legs"]
    level: Float[Array, "... legs"]
    slope: Float[Array, "... legs"]

    @classmethod
    def of_claim(cls, claim: StruckClaim) -> "Legs":
        return cls(claim.strikes, jnp.zeros(claim.size) + claim.side, *claim.line())

    @classmethod
    def of_options(cls, expiries: Expiries) -> "Legs":
        side = jnp.where(expiries.is_call, 1.0, -1.0)
        return cls(expiries.strikes, side, -side * expiries.strikes, side)

    @property
    def kinks(self) -> Array:
        """The log strikes."""
        return jnp.where(self.strikes > 0, jnp.log(jnp.where(self.strikes > 0, self.strikes, 1.0)), -FAR)

    def times(self, factor: Number) -> "Legs":
        return self._replace(level=factor * self.level, slope=factor * self.slope)

    def pay(self, value: Array) -> Array:
        pays = (self.side == 0) | ((value >= self.strikes) == (self.side > 0))
        return jnp.where(pays, self.level + self.slope * value, 0.0)

    def black(self, centre: Number, std: Number) -> Array:
        """The mean payoffs for log v ~ N(centre, std²). Both broadcast against the legs."""
        score = self.side * _score(centre - self.kinks, std) + FAR * (self.side == 0)
        tilted = normal_cdf(score + self.side * std)
        return self.level * normal_cdf(score) + self.slope * jnp.exp(centre + std**2 / 2) * tilted

    def black_within(self, centre: Number, std: Number, barrier: Number, side: int) -> Array:
        """The same, counting only where log v ends short of the barrier, which is above it for side +1."""
        low, high = jnp.where(self.side > 0, self.kinks, -FAR), jnp.where(self.side < 0, self.kinks, FAR)
        low, high = (low, jnp.minimum(high, barrier)) if side > 0 else (jnp.maximum(low, barrier), high)
        first, last = _score(centre - jnp.maximum(high, low), std), _score(centre - low, std)
        # From the nearer tail, which keeps the digits that a reflection magnifies.
        flip = jnp.where(first > 0, -1.0, 1.0)

        def chance(shift: Number) -> Array:
            return flip * (normal_cdf(flip * (last + shift)) - normal_cdf(flip * (first + shift)))

        return self.level * chance(0.0) + self.slope * jnp.exp(centre + std**2 / 2) * chance(std)

    def knocked_out(self, start: Number, move: Number, std: Number, barrier: Number, side: int) -> Array:
        """The mean payoffs on the paths of a Brownian motion from `start` that never reach the barrier."""
        tilt = jnp.exp(jnp.minimum(2 * safe_divide(move * (barrier - start), std**2), 600.0))
        mirrored = self.black_within(2 * barrier - start + move, std, barrier, side)
        return self.black_within(start + move, std, barrier, side) - tilt * mirrored


def is_struck(claim: Claim) -> bool:
    """Whether `Legs` describes what it pays."""
    return isinstance(claim, StruckClaim) and type(claim).pay is StruckClaim.pay


def is_plain_option(claim: Claim) -> bool:
    """Whether it is struck on S or on a fund, which is then what any barrier watches."""
    return is_struck(claim) and isinstance(claim.on, Spot | LETF)


def barrier_value(claim: Claim, room: Array, log_forward: Array, std: Array) -> Float[Array, " paths"]:
    """The mean payoff in all of an option on a lognormal price, whose log is `room` short of the barrier."""
    assert claim.barrier is not None and isinstance(claim, StruckClaim)
    legs, level, side = Legs.of_claim(claim), jnp.log(claim.barrier.level), claim.barrier.side
    start, centre, std = (level - side * jnp.maximum(room, 0.0))[:, None], log_forward[:, None], std[:, None]
    spared = legs.knocked_out(start, centre - std**2 / 2 - start, std, level, side)
    return (spared if claim.barrier.knocks_out else legs.black(centre - std**2 / 2, std) - spared).sum(axis=1)


def _score(lead: Array, std: Number) -> Array:
    return jnp.where(std > 0, lead * safe_divide(1.0, std), jnp.where(lead >= 0, FAR, -FAR))
