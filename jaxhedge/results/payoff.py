"""What a bond, a forward and listed options pay together, in O(N)."""

import jax.numpy as jnp
from jaxtyping import Array, Float


def lines_by_gap(
    strikes: Array, is_call: Array, forward_price: Array, bond: Array, forward: Array, weights: Array
) -> tuple[Float[Array, " gaps"], Float[Array, " gaps"]]:
    """Φ at each gap's origin, and its slope in the gap."""
    puts, calls = jnp.where(is_call, 0.0, weights), jnp.where(is_call, weights, 0.0)
    put_slopes = -jnp.pad(jnp.cumsum(puts[::-1])[::-1], (0, 1))
    call_slopes = jnp.pad(jnp.cumsum(calls), (1, 0))
    widths = jnp.diff(strikes)
    from_puts = jnp.pad(jnp.cumsum((-put_slopes[1:-1] * widths)[::-1])[::-1], (0, 1))
    from_calls = jnp.pad(jnp.cumsum(call_slopes[1:-1] * widths), (1, 0))
    values = bond + forward * (strikes - forward_price) + from_puts + from_calls
    return jnp.concatenate([values[:1], values]), forward + put_slopes + call_slopes
