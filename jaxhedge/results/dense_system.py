"""The paper's Ψ, γ and z̃, for study. No solver uses them: Ψ is too ill conditioned."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.instruments.ladder import Terms
from jaxhedge.law import Moments
from jaxhedge.results.portfolio import extra_prices, lines_by_gap, model_prices

MAX_DENSE_STRIKES = 10_000


class System(NamedTuple):
    """For the payoffs Z: the bond and the forward if allowed, the options by strike, then the extras."""

    gram: Float[Array, "payoffs payoffs"]  # Ψ = E_P[Z·Zᵀ]
    target: Float[Array, " payoffs"]  # γ = E_P[Z·Ξ]
    prices: Float[Array, " payoffs"]  # z̃; the mid on quotes


def dense_system(moments: Moments, terms: Terms, options: int) -> System:
    """The system on the first `options` strikes."""
    chosen = np.flatnonzero([terms.bond, terms.forward, *[True] * options])
    holdings = np.eye(len(terms.strikes) + 2)[chosen]
    level, slope = jax.vmap(
        lambda held: lines_by_gap(
            terms.strikes, terms.is_call, terms.forward_price, held[0], held[1], held[2:]
        )
    )(holdings)
    mass = moments.mass
    gram = (level * mass[0] + slope * mass[1]) @ level.T + (level * mass[1] + slope * mass[2]) @ slope.T
    target = level @ moments.target[0] + slope @ moments.target[1]
    quoted = terms.bids is not None and terms.asks is not None
    option_prices = (terms.bids + terms.asks) / 2 if quoted else model_prices(moments, terms)  # type: ignore[operator]
    prices = jnp.concatenate([jnp.stack([terms.discount, 0.0]), option_prices])[chosen]
    if (extra := moments.extra) is not None:
        border = level @ extra.by_gap[0] + slope @ extra.by_gap[1]
        gram = jnp.block([[gram, border], [border.T, extra.gram]])
        target = jnp.concatenate([target, extra.with_claim])
    return System(gram, target, jnp.concatenate([prices, extra_prices(moments, terms)]))
