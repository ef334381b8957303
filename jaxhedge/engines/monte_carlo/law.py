"""The law from samples: each path is added to the sums of the one gap in which it ends."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhedge.claims.base import Claim
from jaxhedge.claims.observables import Spot
from jaxhedge.engines.monte_carlo import smoothing
from jaxhedge.engines.monte_carlo.cautions import cautions
from jaxhedge.engines.monte_carlo.layout import stream
from jaxhedge.engines.monte_carlo.paths import Paths
from jaxhedge.engines.monte_carlo.source import Batch, Source
from jaxhedge.law import ExtraMoments, Law, Moments
from jaxhedge.numerics import safe_divide, safe_sqrt
from jaxhedge.params import Number, replace

# Pairs of shares are joined, since each replica costs the solver one more fit.
REPLICAS = 16


class _Sums(NamedTuple):
    by_gap: Float[Array, "replicas gaps terms"]
    totals: Float[Array, "replicas ..."]
    spread: Float[Array, "gaps 2"]  # Of Ξ² and of the weights, both times the weights
    by_bin: Float[Array, "bins terms"]
    absorbed: Array


class SampledLaw(Law):
    """`real` has a column for each of `claims` and then each extra instrument; `pricing` only the latter."""

    real: Source
    pricing: Source | None
    claims: tuple[Claim, ...]
    extra: tuple[Claim, ...]
    forward_price: Number
    bar: bool = eqx.field(static=True)

    @property
    def extras(self) -> int:
        return sum(claim.size for claim in self.extra)

    def moments(self, knots: Float[Array, " knots"]) -> Moments:
        sums, extras = self._real_sums(knots), self.extras
        pricing, pricing_means = self._pricing_sums(knots)
        by_gap = sums.by_gap.sum(axis=0).T
        claim_square = sums.totals[:, 0, 0].sum()
        resolved = smoothing.resolve(knots, by_gap[:3], by_gap[3:5], sums.spread.T)
        conditional, conditional_square = smoothing.regress(
            sums.by_bin, knots / self.forward_price, self.real.paths
        )
        if all(isinstance(claim.on, Spot) and claim.barrier is None for claim in self.claims):
            paid = sum(claim.pay(knots[:, None]).sum(axis=1) for claim in self.claims)
            conditional, conditional_square = conditional.at[:, 0].set(paid), claim_square
        claim_means = REPLICAS * sums.by_gap[:, :, 3].sum(axis=1)
        error = safe_divide(safe_sqrt(claim_means.var() / (REPLICAS - 1)), safe_sqrt(claim_square))

        def assemble(by_gap: Array, gram: Array, pricing: Array, pricing_means: Array) -> Moments:
            extra = ExtraMoments(
                by_gap=jnp.stack([by_gap[:, 5::2], by_gap[:, 6::2]]),
                with_claim=gram[0, 1:],
                gram=gram[1:, 1:],
                pricing_mean=pricing_means,
                conditional=conditional[:, 1:],
            )
            return Moments(
                knots=knots,
                mass=by_gap[:, :3].T,
                target=by_gap[:, 3:5].T,
                pricing=pricing.T,
                claim_square=gram[0, 0],
                conditional_square=conditional_square,
                conditional=conditional[:, 0],
                resolved=resolved,
                error=jax.lax.stop_gradient(error),
                extra=extra if extras else None,
            )

        parts = (sums.by_gap, sums.totals, pricing, pricing_means)
        total = jnp.stack([part.sum() for part in parts]).sum()
        return replace(
            assemble(*(part.sum(axis=0) for part in parts)),
            replicas=jax.vmap(assemble)(*(REPLICAS * part for part in parts)),
            checks=cautions(self.claims + self.extra, total, sums.absorbed * isinstance(self.real, Paths)),
        )

    def _real_sums(self, knots: Array) -> _Sums:
        extras, gaps = self.extras, len(knots) + 1

        def add(inputs: tuple[Source, Array, Array], sums: _Sums, number: Array, weight: Array) -> _Sums:
            source, knots, forward_price = inputs
            batch = source.batch(number)
            replica, gap, u, w = _place(batch, knots, weight)
            owed = len(batch.payments) - extras
            claim, others = batch.payments[:owed].sum(axis=0), batch.payments[owed:]
            columns = jnp.concatenate([claim[None], others])
            relative = batch.underlying / forward_price
            spread = jax.lax.stop_gradient(jnp.stack([w * claim**2, w * w], axis=1))
            return _Sums(
                sums.by_gap.at[replica, gap].add((w * smoothing.terms(u, columns)).T),
                sums.totals.at[replica].add((w * columns) @ columns.T),
                sums.spread.at[gap].add(spread),
                sums.by_bin.at[smoothing.bin_of(relative)].add(
                    (w * smoothing.terms(relative - 1, columns)).T
                ),
                sums.absorbed + w @ (batch.underlying == 0),
            )

        empty = _Sums(
            by_gap=jnp.zeros((REPLICAS, gaps, 5 + 2 * extras)),
            totals=jnp.zeros((REPLICAS, 1 + extras, 1 + extras)),
            spread=jnp.zeros((gaps, 2)),
            by_bin=jnp.zeros((smoothing.BINS, 5 + 2 * extras)),
            absorbed=jnp.zeros(()),
        )
        return stream(add, (self.real, knots, self.forward_price), empty, self.real.blocks, bar=self.bar)

    def _pricing_sums(self, knots: Array) -> tuple[Array, Array]:
        def add(
            inputs: tuple[Source, Array], sums: tuple[Array, Array], number: Array, weight: Array
        ) -> tuple[Array, Array]:
            batch = inputs[0].batch(number, means_only=True)
            replica, gap, u, w = _place(batch, inputs[1], weight)
            by_gap = sums[0].at[replica, gap].add(jnp.stack([w, w * u], axis=1))
            return by_gap, sums[1].at[replica].add(batch.payments @ w)

        empty = (jnp.zeros((REPLICAS, len(knots) + 1, 2)), jnp.zeros((REPLICAS, self.extras)))
        if self.pricing is None:
            return empty
        return stream(add, (self.pricing, knots), empty, self.pricing.blocks, bar=self.bar)


def _place(batch: Batch, knots: Array, weight: Array) -> tuple[Array, Array, Array, Array]:
    """The block's replica, and each path's gap, position in it and weight."""
    gap = jnp.searchsorted(knots, batch.underlying, side="right")
    u = batch.underlying - knots[jnp.maximum(gap - 1, 0)]
    return batch.share % REPLICAS, gap, u, weight * batch.weights
