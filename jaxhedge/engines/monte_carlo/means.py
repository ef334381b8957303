"""Mean payoffs and their standard errors."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhedge.engines.monte_carlo.layout import SHARES, stream
from jaxhedge.engines.monte_carlo.source import Source
from jaxhedge.numerics import safe_divide, safe_sqrt


def sample_means(source: Source, columns: int, *, bar: bool) -> tuple[Array, Array, Array]:
    """Each column's mean and its standard error, and the chance that the underlying ends at zero."""

    def add(source: Source, sums: tuple[Array, Array], number: Array, weight: Array) -> tuple[Array, Array]:
        batch = source.batch(number, means_only=True)
        weights = weight * batch.weights
        terms = SHARES * jnp.stack([batch.payments @ weights, batch.controls @ weights])
        return sums[0].at[batch.share].add(terms), sums[1] + weights @ (batch.underlying == 0)

    sums, absorbed = stream(
        add, source, (jnp.zeros((SHARES, 2, columns)), jnp.zeros(())), source.blocks, bar=bar
    )
    known = source.control_means()
    return *_controlled(sums[:, 0], sums[:, 1], known), absorbed


def _controlled(
    means: Float[Array, "shares columns"], controls: Float[Array, "shares columns"], known: Array | None
) -> tuple[Array, Array]:
    """Regresses the shares' means on their controls' errors.

    Sobol points have already removed most of what a control explains path by path, so a coefficient fitted
    on single paths would add noise. The errors are a jackknife's, which allows for the fit.
    """
    if known is None:
        return means.mean(axis=0), safe_sqrt(means.var(axis=0) / (SHARES - 1))
    misses = controls - known
    # A control with no spread says nothing. One that is far off has tails that the paths do not reach.
    spread = misses.var(axis=0)
    usable = (spread > (1e-13 * known) ** 2) & (misses.mean(axis=0) ** 2 < spread)

    def intercept(weights: Array) -> Array:
        x, y = misses - misses.mean(axis=0), means - means.mean(axis=0)
        x_mean, y_mean = weights @ x, weights @ y
        slope = safe_divide(weights @ (x * y) - x_mean * y_mean, weights @ x**2 - x_mean**2, where=usable)
        return weights @ means - slope * (weights @ misses)

    left_out = intercept((1 - jnp.eye(SHARES)) / (SHARES - 1))
    return intercept(jnp.full(SHARES, 1 / SHARES)), safe_sqrt((SHARES - 1) * left_out.var(axis=0))
