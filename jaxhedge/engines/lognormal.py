"""The mean payoff of a claim whose coordinate G is normal."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.claims.base import Claim, Coordinate
from jaxhedge.claims.payoffs import StruckClaim
from jaxhedge.engines.payoff_algebra import kinks_of
from jaxhedge.numerics import normal_cdf, normal_pdf, panel_rule, safe_divide

REACH = 9.5  # Standard deviations. The mass beyond is 1e-21.


def partial_moment(claim: StruckClaim, coordinate: Coordinate, mean: Array, std: Array, power: int) -> Array:
    """E[vᵖᵒʷᵉʳ; the claim pays], for the observable v = exp(offset + G)."""
    whole = jnp.exp(power * (coordinate.offset + mean) + 0.5 * (power * std) ** 2) if power else 1.0
    lead = mean + power * std**2 - coordinate.locate(claim.strikes)
    if claim.side == 0:
        return whole * jnp.ones_like(lead)
    certain = lead >= 0 if claim.side > 0 else lead < 0
    chance = normal_cdf(claim.side * lead * safe_divide(1.0, std))
    return whole * jnp.where(std > 0, chance, certain)


def expected_payoff(
    claim: Claim, coordinate: Coordinate, mean: Array, std: Array, *, nodes: int = 10
) -> Float[Array, "*batch claims"]:
    """E[payoff] for G ~ N(mean, std²), at each of the means: Black's formula, or else a quadrature."""
    if isinstance(claim, StruckClaim) and coordinate.link == "exp":
        level, slope = claim.line()
        constant = level * partial_moment(claim, coordinate, mean[..., None], std, 0)
        if claim.digital:
            return constant
        return constant + slope * partial_moment(claim, coordinate, mean[..., None], std, 1)

    top = REACH + jax.lax.stop_gradient(claim.power * std)
    kinks = kinks_of(claim, coordinate, jnp.min(mean) - REACH * std, jnp.max(mean) + top * std)
    breaks = jnp.clip(safe_divide(kinks - mean[..., None], std), -REACH, top)
    even = jnp.broadcast_to(-REACH + (top + REACH) * np.linspace(0, 1, 18), (*jnp.shape(mean), 18))
    z, weights = panel_rule(jnp.sort(jnp.concatenate([even, breaks], axis=-1)), nodes)
    paid = claim.pay(coordinate.value(mean[..., None] + std * z)[..., None])
    return jnp.einsum("...n,...nc->...c", weights * normal_pdf(z), paid)
