"""Samples of the underlying and of what claims pay, a block at a time, wherever they come from."""

import abc
import math
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.claims.base import Claim
from jaxhedge.engines.monte_carlo.layout import SHARES
from jaxhedge.engines.monte_carlo.payments import Reading, payments
from jaxhedge.models.scenarios import HasRows


class Batch(NamedTuple):
    """One block of samples. There is a column for each claim, a list of strikes giving one each."""

    share: Array
    weights: Float[Array, " paths"]  # Over all blocks they add up to 1, or nearly
    underlying: Float[Array, " paths"]
    payments: Float[Array, "columns paths"]
    controls: Float[Array, "columns paths"]


class Source(eqx.Module):
    @property
    @abc.abstractmethod
    def blocks(self) -> int: ...

    @property
    @abc.abstractmethod
    def paths(self) -> int: ...

    @abc.abstractmethod
    def batch(self, number: Array, *, means_only: bool = False) -> Batch:
        """With `means_only`, a payment may be replaced by a conditional mean, which has less noise."""

    def control_means(self) -> Float[Array, " columns"] | None:
        """The exact mean of each column's control variate, if that is known."""
        return None


class Rows(Source):
    """The user's own samples, dealt into shares at random so that their order does not matter."""

    model: HasRows
    claims: tuple[Claim, ...]

    @property
    def blocks(self) -> int:
        return SHARES

    @property
    def paths(self) -> int:
        return self.model.rows

    def batch(self, number: Array, *, means_only: bool = False) -> Batch:
        dealt = np.full(math.ceil(self.paths / SHARES) * SHARES, -1, np.int32)
        dealt[: self.paths] = np.random.default_rng(0).permutation(self.paths)
        rows = jnp.asarray(dealt.reshape(-1, SHARES).T)[number]
        underlying = self.model.column(None)[rows]
        paid = jnp.concatenate(
            [jnp.zeros((0, len(rows)))]
            + [
                payments(claim, Reading(self.model.column(claim.on)[rows], self.paths))
                for claim in self.claims
            ]
        )
        weights = jnp.where(rows < 0, 0.0, self.model.chances()[rows])
        return Batch(number, weights, underlying, paid, jnp.zeros_like(paid))
