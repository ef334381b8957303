"""The second moments of each contract less the gains of its own shares.

The shares that best hedge a contract are linear in it. So each gets its Black delta and a least-squares
correction, and the solver fits the weights to what is left.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.core.linear_algebra import solve_dense
from jaxhedge.engines.dates.base import TYPICAL_TRADE, Columns, Corrections
from jaxhedge.engines.dates.shares.basis import Basis
from jaxhedge.engines.dates.shares.trading import Schedule, Trading
from jaxhedge.engines.dates.walk import Walk, Walked
from jaxhedge.engines.monte_carlo.blocks import SHARES
from jaxhedge.params import Module, Number

_PRIOR_PATHS = 10  # A correction that fewer paths bear on stays near 0, which leaves the Black delta.


class ShareSums(NamedTuple):
    """Of the basis's rows: the columns less their deltas' gains, and then the corrections' gains."""

    gains: Float[Array, "replicas rows rows"]
    trades: Float[
        Array, "rows rows"
    ]  # The same for the value of one trade, a different one in each of some blocks


class Residuals(Module):
    basis: Basis
    cost: Number  # That of a trade, as the fit counts it
    schedule: Schedule = eqx.field(static=True)

    def empty(self, replicas: int) -> ShareSums:
        rows = len(jax.eval_shape(self.basis.stacked, self.basis.blank(1)))
        return ShareSums(jnp.zeros((replicas, rows, rows)), jnp.zeros((rows, rows)))

    def add(
        self, sums: ShareSums, walk: Walk, walked: Walked, paid: Array, number: Array, weight: Array
    ) -> ShareSums:
        """`paid` has a row for each of `Columns`."""
        trading, weights = Trading.of(self.basis, self.schedule, walk, walked), weight * walked.weights
        signs = np.where(np.arange(len(sums.trades)) < len(paid), -1.0, 1.0)[:, None]
        rows = jnp.pad(paid, [(0, len(signs) - len(paid)), (0, 0)]) + signs * trading.gains(self.basis)
        gains = sums.gains.at[number % len(sums.gains)].add((weights * rows) @ rows.T)
        if not (later := len(trading.open) - 1):
            return sums._replace(gains=gains)
        stride = walk.blocks // SHARES

        def trades() -> Array:
            rows = later * signs * trading.trade(self.basis, (2 * number + 1) * later // (2 * walk.blocks))
            return sums.trades + (stride * weights * rows) @ rows.T

        # One block in each run of `stride` is enough. It is not always the first, which one device would get.
        sampled = number % stride == number // stride % stride
        return ShareSums(gains, jax.lax.cond(sampled, trades, lambda: sums.trades))

    def settled(
        self, sums: ShareSums, columns: Columns, paths: int
    ) -> tuple[Float[Array, "replicas columns columns"], Corrections]:
        """Each replica's residuals take the corrections that were fitted without it."""
        size, totals = columns.claim + 1, sums.gains[:, columns.bond, columns.bond]
        grams, turnover = sums.gains / totals[:, None, None], TYPICAL_TRADE**2 * sums.trades / totals.sum()
        hedged = np.ones(size, bool)
        hedged[columns.bond], hedged[columns.exits] = False, False
        hedged[columns.forwards] = not self.basis.traded.is_underlying
        families = [family.size for family in self.basis.blank(1).corrections]
        whole = grams.mean(axis=0)
        sizes = jnp.split(jnp.diagonal(whole)[size:], np.cumsum(families)[:-1])
        prior = (
            jnp.concatenate([jnp.full_like(part, part.max() * _PRIOR_PATHS / paths) for part in sizes])
            + 1e-100
        )

        def less_corrections(gram: Array) -> Float[Array, "rows columns"]:
            # Centred, so that the bond takes the mean gain and the drift is no reason to hold shares.
            means = gram[columns.bond]
            matrix = (gram - jnp.outer(means, means) + self.cost**2 * turnover)[size:]
            scale = jax.lax.stop_gradient(jax.lax.rsqrt(jnp.diagonal(matrix[:, size:]) + prior))[:, None]
            fitted = solve_dense(
                scale * (matrix[:, size:] + jnp.diag(prior)) * scale.T, scale * matrix[:, :size]
            )
            return jnp.concatenate([jnp.eye(size), -scale * fitted * hedged])

        others = (len(grams) * whole - grams) / (len(grams) - 1)
        maps = jax.lax.map(less_corrections, jnp.concatenate([whole[None], others]))
        traded, trades = self.basis.traded, self.schedule.days / self.schedule.every
        variance = traded.variance(self.basis.mean_covariances) * self.basis.horizon
        fitted = Corrections(
            -maps[0, size:], maps[0].T @ turnover @ maps[0], jnp.asarray(max(trades, 1.0)), variance
        )
        return maps[1:].mT @ grams @ maps[1:], fitted
