"""Samples of the underlying and of what claims pay, a block at a time, wherever they come from."""

import abc
import math
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxhedge.claims.base import Claim
from jaxhedge.engines.monte_carlo.blocks import SHARES
from jaxhedge.engines.monte_carlo.payments import Reading, payments
from jaxhedge.models.scenarios import HasRows


class Batch(NamedTuple):
    """One block of samples. There is a column for each claim, a list of strikes giving one each."""

    share: Array
    weights: Float[Array, " paths"]  # Over all blocks they add up to 1, or nearly
    underlying: Float[Array, " paths"]
    payments: Float[Array, "columns paths"]
    controls: Float[Array, "columns paths"]
    observed: Float[Array, "claims paths"]
    infinite: Bool[Array, " paths"]  # Whether a payment only stands in for an infinite one


class Source(eqx.Module):
    claims: tuple[Claim, ...]

    @property
    @abc.abstractmethod
    def blocks(self) -> int: ...

    @property
    @abc.abstractmethod
    def paths(self) -> int: ...

    @property
    def biased(self) -> bool:
        """Whether shorter steps could change the law of the samples."""
        return False

    @abc.abstractmethod
    def batch(self, number: Array, *, means_only: bool = False, halved: Array | None = None) -> Batch:
        """With `means_only`, a payment may be replaced by a conditional mean, which has less noise.

        Where `halved` is true, the same paths take each step in two. Passing it rules out reverse mode.
        """

    def crowding(self) -> Array | None:
        """The share of paths with jumps that a claim needs to see one by one, and that are lumped together."""
        return None

    def control_means(self) -> Float[Array, " columns"] | None:
        """The exact mean of each column's control variate, if that is known."""
        return None

    def least_means(self) -> Float[Array, " claims"]:
        """What the mean of each claim's observable is known to be at least."""
        return jnp.full(len(self.claims), -jnp.inf)

    def clearances(self) -> Float[Array, " claims"]:
        """How far each claim's barrier is from today's price, as a share of it; 0 with no barrier."""
        return jnp.zeros(len(self.claims))


class Rows(Source):
    """The user's own samples, dealt into shares at random so that their order does not matter."""

    model: HasRows

    @property
    def blocks(self) -> int:
        return SHARES

    @property
    def paths(self) -> int:
        return self.model.rows

    def batch(self, number: Array, *, means_only: bool = False, halved: Array | None = None) -> Batch:
        dealt = np.full(math.ceil(self.paths / SHARES) * SHARES, -1, np.int32)
        dealt[: self.paths] = np.random.default_rng(0).permutation(self.paths)
        rows = jnp.asarray(dealt.reshape(-1, SHARES).T)[number]
        underlying = self.model.column(None)[rows]
        observed = [self.model.column(claim.on)[rows] for claim in self.claims]
        columns = [
            payments(claim, Reading(values, self.paths))
            for claim, values in zip(self.claims, observed, strict=True)
        ]
        paid = jnp.concatenate([jnp.zeros((0, len(rows))), *columns])
        weights = jnp.where(rows < 0, 0.0, self.model.chances()[rows])
        readings, infinite = jnp.array(observed).reshape(-1, len(rows)), jnp.zeros(len(rows), bool)
        return Batch(number, weights, underlying, paid, jnp.zeros_like(paid), readings, infinite)
