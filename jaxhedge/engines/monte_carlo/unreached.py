"""The error from outcomes that are too rare for the paths, which no spread between shares can show."""

from collections.abc import Iterable

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhedge.claims.base import Claim
from jaxhedge.claims.payoffs import StruckClaim
from jaxhedge.core.numerics import safe_sqrt
from jaxhedge.engines.monte_carlo.source import Source


def one_more_path(source: Source, ranges: Float[Array, " claims"]) -> Float[Array, " columns"]:
    """About what one path beyond all the others would add to each mean. `ranges` are the observables'."""

    def payment(claim: Claim, reach: Array) -> Array:
        flat = claim.digital if isinstance(claim, StruckClaim) else claim.power == 0
        return jnp.abs(claim.quantity) * (reach > 0 if flat else reach / 4)

    return _by_column(source.claims, map(payment, source.claims, ranges)) / source.paths


def missed_tails(
    source: Source,
    observed: Float[Array, "shares claims"],
    absorbed: Array,
    lacking: Float[Array, " columns"],
) -> Float[Array, " columns"]:
    """What each unbounded claim lacks, where the mean of its observable falls clearly short of the known one.

    `lacking` is the same, as judged from the control variates.
    """
    noise = safe_sqrt(observed.var(axis=0) / (len(observed) - 1))
    least, seen = source.least_means(), observed.mean(axis=0)
    short = jnp.where((absorbed == 0) & (least - seen > 5 * noise + 1e-6 * jnp.abs(seen)), least - seen, 0.0)
    own = (jnp.abs(claim.quantity) * gap for claim, gap in zip(source.claims, short, strict=True))
    unbounded = (
        (claim.exact_power > 0) & (claim.barrier is None or claim.barrier.kind != "up-and-out")
        for claim in source.claims
    )
    return _by_column(source.claims, unbounded) * jnp.maximum(_by_column(source.claims, own), lacking)


def _by_column(claims: tuple[Claim, ...], values: Iterable[Array | bool]) -> Float[Array, " columns"]:
    columns = (jnp.broadcast_to(value, (claim.size,)) for claim, value in zip(claims, values, strict=True))
    return jnp.concatenate([jnp.zeros(0), *columns])
