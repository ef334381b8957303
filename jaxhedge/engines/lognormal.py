"""The mean payoff of a claim whose coordinate G is normal."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.claims.base import Claim, Coordinate
from jaxhedge.claims.payoffs import StruckClaim
from jaxhedge.core.numerics import normal_cdf, normal_pdf, once, panel_rule, safe_divide
from jaxhedge.engines.payoff_algebra import kinks_of

REACH = 9.5  # Standard deviations. The mass beyond is 1e-21.


def partial_moment(claim: StruckClaim, coordinate: Coordinate, mean: Array, std: Array, power: int) -> Array:
    """E[vᵖᵒʷᵉʳ; the claim pays], for the observable v = exp(offset + G)."""
    whole = jnp.exp(power * (coordinate.offset + mean) + 0.5 * (power * std) ** 2) if power else 1.0
    lead = mean + power * std**2 - coordinate.locate(claim.strikes)
    if not claim.bends:
        return whole * jnp.ones_like(lead)
    certain = claim.by_side(lead >= 0, lead < 0)
    chance = normal_cdf(claim.side * lead * safe_divide(1.0, std))
    return whole * jnp.where(std > 0, chance, certain)


def _black_terms(side: Array, centre: Array, std: Array, strikes: Array) -> tuple[Array, Array, Array]:
    """For log v ~ N(centre, std²): the chance that the option pays, E[v; it pays], and the score of the strike."""
    lead = centre - jnp.where(strikes > 0, jnp.log(jnp.where(strikes > 0, strikes, 1.0)), -1e4)
    score = jnp.where(std > 0, lead * safe_divide(1.0, std), jnp.where(lead >= 0, 1e4, -1e4))
    return normal_cdf(side * score), jnp.exp(centre + std**2 / 2) * normal_cdf(side * (score + std)), score


@jax.custom_jvp
def _black(side: Array, centre: Array, std: Array, strikes: Array) -> Array:
    chance, partial, _ = _black_terms(side, centre, std, strikes)
    return side * (partial - strikes * chance)


@_black.defjvp
def _black_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """The Greeks, in which most terms of the chain rule have cancelled."""
    (side, _, std, strikes), (_, d_centre, d_std, d_strikes) = primals, tangents
    chance, partial, score = _black_terms(*primals)
    partial = once(partial)
    moved = side * (partial * (d_centre + std * d_std) - chance * d_strikes)
    return side * (partial - strikes * chance), moved + strikes * normal_pdf(score) * d_std


def expected_payoff(
    claim: Claim, coordinate: Coordinate, mean: Array, std: Array, *, nodes: int = 10
) -> Float[Array, "*batch claims"]:
    """E[payoff] for G ~ N(mean, std²), at each of the means: Black's formula, or else a quadrature."""
    if isinstance(claim, StruckClaim) and coordinate.link == "exp":
        level, slope = claim.line()
        if claim.bends and not claim.digital:
            centre = coordinate.offset + mean[..., None]
            return (
                claim.side
                * slope
                * _black(jnp.asarray(claim.side, float), centre, jnp.asarray(std), claim.strikes)
            )
        constant = level * partial_moment(claim, coordinate, mean[..., None], std, 0)
        if claim.digital:
            return constant
        return constant + slope * partial_moment(claim, coordinate, mean[..., None], std, 1)

    top = REACH + jax.lax.stop_gradient(claim.exact_power * std)
    kinks = kinks_of(claim, coordinate, jnp.min(mean) - REACH * std, jnp.max(mean) + top * std)
    breaks = jnp.clip(safe_divide(kinks - mean[..., None], std), -REACH, top)
    even = jnp.broadcast_to(-REACH + (top + REACH) * np.linspace(0, 1, 18), (*jnp.shape(mean), 18))
    z, weights = panel_rule(jnp.sort(jnp.concatenate([even, breaks], axis=-1)), nodes)
    paid = claim.pay(coordinate.value(mean[..., None] + std * z)[..., None])
    return jnp.einsum("...n,...nc->...c", weights * normal_pdf(z), paid)
