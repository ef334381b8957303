"""The law from samples: each path is added to the sums of the one gap in which it ends."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhedge.claims.base import Claim
from jaxhedge.claims.observables import Spot
from jaxhedge.core.numerics import safe_divide, safe_sqrt
from jaxhedge.engines.monte_carlo import smoothing
from jaxhedge.engines.monte_carlo.bias import GROUPS, Bias, Changes, sum_blocks
from jaxhedge.engines.monte_carlo.derivatives import differentiable
from jaxhedge.engines.monte_carlo.path_checks import CROWDING_ERROR, bias_warning, path_checks, unpaid_warning
from jaxhedge.engines.monte_carlo.paths import Paths
from jaxhedge.engines.monte_carlo.source import Batch, Source
from jaxhedge.law import ExtraMoments, Law, Moments
from jaxhedge.params import Number, replace

# Pairs of shares are joined, since each replica costs the solver one more fit.
REPLICAS = 16


class _Sums(NamedTuple):
    by_gap: Float[Array, "replicas gaps terms"]
    totals: Float[Array, "replicas ..."]
    spread: Float[Array, "gaps 2"]  # Of Ξ² and of the weights, both times the weights
    by_bin: Float[Array, "bins terms"]
    absorbed: Array
    infinite: Array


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
        (sums, changes), extras = self._real_sums(knots), self.extras
        (pricing, pricing_means), pricing_changes = self._pricing_sums(knots)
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
        noise = safe_divide(safe_sqrt(claim_means.var() / (REPLICAS - 1)), safe_sqrt(claim_square))
        bias = _relative_bias(sums, self.forward_price, changes, pricing_changes)
        crowding = self.real.crowding()
        error = noise + bias.size + (0.0 if crowding is None else CROWDING_ERROR * crowding)
        unpaid = (claim_square == 0) & isinstance(self.real, Paths)
        if isinstance(self.real, Paths):  # What no path reached is not known to be nothing.
            error = error + jnp.where(unpaid, 1.0, 1 / self.real.paths)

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
        absorbed = sums.absorbed * isinstance(self.real, Paths)
        checks = path_checks(total, absorbed, sums.infinite, crowding)
        return replace(
            assemble(*(part.sum(axis=0) for part in parts)),
            replicas=jax.vmap(assemble)(*(REPLICAS * part for part in parts)),
            checks=(*checks, bias_warning(bias, noise, jnp.ones(())), unpaid_warning(unpaid)),
        )

    def _real_sums(self, knots: Array) -> tuple[_Sums, Changes | None]:
        extras, gaps = self.extras, len(knots) + 1

        def split(batch: Batch) -> Array:
            owed = len(batch.payments) - extras
            return jnp.concatenate([batch.payments[:owed].sum(axis=0)[None], batch.payments[owed:]])

        def figures(inputs: tuple[Array, Array], batch: Batch) -> Array:
            columns = split(batch)
            return jnp.concatenate([columns[:1] ** 2, columns, jnp.abs(batch.underlying - inputs[1])[None]])

        def add(inputs: tuple[Array, Array], sums: _Sums, batch: Batch, weight: Array) -> _Sums:
            knots, forward_price = inputs
            replica, gap, u, w = _place(batch, knots, weight)
            columns = split(batch)
            relative = batch.underlying / forward_price
            spread = jax.lax.stop_gradient(jnp.stack([w * columns[0] ** 2, w * w], axis=1))
            return _Sums(
                sums.by_gap.at[replica, gap].add((w * smoothing.terms(u, columns)).T),
                sums.totals.at[replica].add((w * columns) @ columns.T),
                sums.spread.at[gap].add(spread),
                sums.by_bin.at[smoothing.bin_of(relative)].add(
                    (w * smoothing.terms(relative - 1, columns)).T
                ),
                sums.absorbed + w @ (batch.underlying == 0),
                sums.infinite + w @ batch.infinite,
            )

        def empty() -> _Sums:
            return _Sums(
                by_gap=jnp.zeros((REPLICAS, gaps, 5 + 2 * extras)),
                totals=jnp.zeros((REPLICAS, 1 + extras, 1 + extras)),
                spread=jnp.zeros((gaps, 2)),
                by_bin=jnp.zeros((smoothing.BINS, 5 + 2 * extras)),
                absorbed=jnp.zeros(()),
                infinite=jnp.zeros(()),
            )

        def run(
            inputs: tuple[Source, tuple[Array, Array]], checking: Array | None
        ) -> tuple[_Sums, Changes | None]:
            return sum_blocks(
                inputs[0], inputs[1], add, empty(), figures, 3 + extras, checking=checking, bar=self.bar
            )

        return differentiable(run, (self.real, (knots, self.forward_price)))

    def _pricing_sums(self, knots: Array) -> tuple[tuple[Array, Array], Changes | None]:
        def figures(inputs: tuple[Array, Array], batch: Batch) -> Array:
            return jnp.concatenate([batch.payments, jnp.abs(batch.underlying - inputs[1])[None]])

        def add(
            inputs: tuple[Array, Array], sums: tuple[Array, Array], batch: Batch, weight: Array
        ) -> tuple[Array, Array]:
            replica, gap, u, w = _place(batch, inputs[0], weight)
            by_gap = sums[0].at[replica, gap].add(jnp.stack([w, w * u], axis=1))
            return by_gap, sums[1].at[replica].add(batch.payments @ w)

        def empty() -> tuple[Array, Array]:
            return jnp.zeros((REPLICAS, gaps, 2)), jnp.zeros((REPLICAS, extras))

        def run(
            inputs: tuple[Source, tuple[Array, Array]], checking: Array | None
        ) -> tuple[tuple[Array, Array], Changes | None]:
            return sum_blocks(
                inputs[0],
                inputs[1],
                add,
                empty(),
                figures,
                1 + extras,
                checking=checking,
                bar=self.bar,
                means_only=True,
            )

        extras, gaps = self.extras, len(knots) + 1
        if self.pricing is None:
            return empty(), None
        return differentiable(run, (self.pricing, (knots, self.forward_price)))


def _relative_bias(sums: _Sums, forward_price: Number, real: Changes | None, pricing: Changes | None) -> Bias:
    """The worst bias in E[Ξ²] and in the means of Ξ, the extras and a straddle, each over its root mean square."""
    squares = jnp.diagonal(sums.totals.sum(axis=0))
    roots = safe_sqrt(jnp.append(squares, forward_price**2 * sums.by_bin[:, 2].sum()))
    scaled = [jnp.zeros((GROUPS, 1))]
    if real is not None:
        scaled.append(safe_divide(real, jnp.append(2 * squares[0], roots)))
    if pricing is not None:
        scaled.append(safe_divide(pricing, roots[1:]))
    bias = Bias.of(jnp.concatenate(scaled, axis=1))
    return Bias(bias.size.max(), bias.certain.max())


def _place(batch: Batch, knots: Array, weight: Array) -> tuple[Array, Array, Array, Array]:
    """The block's replica, and each path's gap, position in it and weight."""
    gap = jnp.searchsorted(knots, batch.underlying, side="right")
    u = batch.underlying - knots[jnp.maximum(gap - 1, 0)]
    return batch.share % REPLICAS, gap, u, weight * batch.weights
