"""Mean payoffs, with their standard errors and an estimate of every other error."""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVarTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhedge.claims.base import Claim
from jaxhedge.core.numerics import safe_divide, safe_sqrt
from jaxhedge.engines.base import Estimate
from jaxhedge.engines.monte_carlo.bias import GROUPS, Bias, Changes, sum_blocks
from jaxhedge.engines.monte_carlo.blocks import SHARES
from jaxhedge.engines.monte_carlo.curvature import curvature_terms
from jaxhedge.engines.monte_carlo.derivatives import differentiable
from jaxhedge.engines.monte_carlo.path_checks import CROWDING_ERROR, bias_warning, path_checks, tail_warning
from jaxhedge.engines.monte_carlo.source import Batch, Source
from jaxhedge.engines.monte_carlo.unreached import missed_tails, one_more_path

Inputs = TypeVarTuple("Inputs")


class _Sums(NamedTuple):
    paid: Float[Array, "shares 2 columns"]  # Of the payments and of their controls
    weights: Float[Array, " shares"]
    paid_at_zero: Float[Array, " columns"]  # On the paths where S ends at zero
    absorbed: Array
    infinite: Array
    observed: Float[Array, "shares claims"]
    ranges: Float[Array, " claims"]  # Of the observables in one block, on average


class _Estimates(NamedTuple):
    figures: Array  # The means, and then their standard errors
    unseen_error: Float[Array, " columns"]  # The error from what the paths do not show
    missed: Float[Array, " columns"]  # The part of it that is known to lie in a tail
    absorbed: Array
    infinite: Array
    crowding: Array | None


def estimate_means(
    build: Callable[[*Inputs], Source], inputs: tuple[*Inputs], claims: tuple[Claim, ...], *, bar: bool
) -> Estimate:
    """The means of the claims over build(*inputs). The last of the inputs is the maturity."""
    columns = sum(claim.size for claim in claims)

    def run(inputs: tuple[*Inputs], checking: Array | None) -> tuple[_Estimates, Changes | None]:
        return _sample(build(*inputs), columns, checking, bar=bar)

    curved = functools.partial(
        curvature_terms,
        lambda inputs: run(inputs, None)[0].figures,
        lambda inputs: build(*inputs),
        2 * columns,
    )
    found, changes = differentiable(run, inputs, curved)
    means, standard_errors = found.figures.reshape(2, columns)
    bias = Bias.of(jnp.zeros((GROUPS, columns)) if changes is None else changes)
    checks = path_checks(means.sum(), found.absorbed, found.infinite, found.crowding)
    noise, size, unseen_error, missed = jax.lax.stop_gradient(
        (standard_errors, means, found.unseen_error, found.missed)
    )
    checks = (*checks, bias_warning(bias, noise, size), tail_warning(missed, noise, size))
    return Estimate(means, bias.size + unseen_error, standard_errors, checks)


def _sample(
    source: Source, columns: int, checking: Array | None, *, bar: bool
) -> tuple[_Estimates, Changes | None]:
    def add(_: None, sums: _Sums, batch: Batch, weight: Array) -> _Sums:
        weights = weight * batch.weights
        at_zero = jax.lax.stop_gradient(weights * (batch.underlying == 0))
        terms = SHARES * jnp.stack([batch.payments @ weights, batch.controls @ weights])
        observed = jax.lax.stop_gradient(batch.observed)
        return _Sums(
            sums.paid.at[batch.share].add(terms),
            sums.weights.at[batch.share].add(SHARES * weights.sum()),
            sums.paid_at_zero + jax.lax.stop_gradient(batch.payments) @ at_zero,
            sums.absorbed + at_zero.sum(),
            sums.infinite + jax.lax.stop_gradient(weights) @ batch.infinite,
            sums.observed.at[batch.share].add(SHARES * observed @ jax.lax.stop_gradient(weights)),
            sums.ranges + weight / blocks * jnp.ptp(observed, axis=1),
        )

    blocks, claims = source.blocks, len(source.claims)
    shapes = ((SHARES, 2, columns), SHARES, columns, (), (), (SHARES, claims), claims)
    empty = _Sums(*map(jnp.zeros, shapes))
    sums, changes = sum_blocks(
        source, None, add, empty, _payments, columns, checking=checking, bar=bar, means_only=True
    )
    paid, known = _centred(sums), source.control_means()
    means, errors, lacking = _controlled(paid[:, 0], paid[:, 1], known)
    missed = jax.lax.stop_gradient(missed_tails(source, sums.observed, sums.absorbed, lacking))
    unseen_error = one_more_path(source, sums.ranges) + missed
    if (crowding := source.crowding()) is not None:
        unseen_error = unseen_error + CROWDING_ERROR * crowding * (
            jnp.abs(means) + errors * source.paths**0.5
        )
    figures = jnp.concatenate([means, errors])
    return _Estimates(
        figures, jax.lax.stop_gradient(unseen_error), missed, sums.absorbed, sums.infinite, crowding
    ), changes


def _payments(_: None, batch: Batch) -> Array:
    return batch.payments


def _centred(sums: _Sums) -> Array:
    """The shares' means, less a baseline times the error in their weights, whose true mean is 1.

    That takes most of the noise out of a likelihood ratio. For the chance of absorption the best baseline
    is what is paid at zero.
    """
    usual = sums.paid.sum(axis=0) / sums.weights.sum()
    at_zero = safe_divide(sums.paid_at_zero, sums.absorbed)
    baseline = jnp.where(sums.absorbed > 0, jnp.stack([at_zero, jnp.zeros_like(at_zero)]), usual)
    excess = (sums.weights - 1)[:, None, None]
    held = jax.lax.stop_gradient(excess)
    return sums.paid - usual * held - jax.lax.stop_gradient(baseline) * (excess - held)


def _controlled(
    means: Float[Array, "shares columns"], controls: Float[Array, "shares columns"], known: Array | None
) -> tuple[Array, Array, Array]:
    """Regresses the shares' means on their controls' errors.

    Sobol points have already removed most of what a control explains path by path, so a coefficient fitted
    on single paths would add noise. The errors are a jackknife's, which allows for the fit.
    Last comes the part of each mean that may lie in tails which the paths do not reach.
    """
    if known is None:
        return means.mean(axis=0), safe_sqrt(means.var(axis=0) / (SHARES - 1)), jnp.zeros(means.shape[1])
    misses = controls - known
    # A control with no spread says nothing. One that is far off has tails that the paths do not reach.
    spread = misses.var(axis=0)
    usable = (spread > (1e-13 * known) ** 2) & (misses.mean(axis=0) ** 2 < spread)

    def intercept(weights: Array) -> Array:
        x, y = misses - misses.mean(axis=0), means - means.mean(axis=0)
        x_mean, y_mean = weights @ x, weights @ y
        slope = safe_divide(weights @ (x * y) - x_mean * y_mean, weights @ x**2 - x_mean**2, where=usable)
        slope = jnp.where(
            spread > (1e-9 * known) ** 2, slope, jax.lax.stop_gradient(slope)
        )  # Else it is rounding
        return weights @ means - slope * (weights @ misses)

    left_out = intercept((1 - jnp.eye(SHARES)) / (SHARES - 1))
    # The payoff is taken to lack as much for each unit that the control lacks, as it has for each that it has.
    lack, seen = jnp.maximum(-misses.mean(axis=0), 0.0), controls.mean(axis=0)
    missed = jnp.where(usable, 0.0, safe_divide(lack * jnp.abs(means.mean(axis=0)), jnp.abs(seen)))
    return intercept(jnp.full(SHARES, 1 / SHARES)), safe_sqrt((SHARES - 1) * left_out.var(axis=0)), missed
