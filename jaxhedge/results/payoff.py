"""What a bond, a forward and listed options pay together, in O(N). NumPy inputs compile nothing."""

from jaxtyping import Array, Float

from jaxhedge.core.numerics import namespace


def lines_by_gap(
    strikes: Array, is_call: Array, forward_price: Array, bond: Array, forward: Array, weights: Array
) -> tuple[Float[Array, " gaps"], Float[Array, " gaps"]]:
    """Φ at each gap's origin, and its slope in the gap."""
    xp = namespace(strikes, is_call, forward_price, bond, forward, weights)

    def from_left(steps: Array) -> Array:
        return xp.concatenate([xp.zeros(1), xp.cumsum(steps)])

    def from_right(steps: Array) -> Array:
        return from_left(steps[::-1])[::-1]

    put_slopes = -from_right(xp.where(is_call, 0.0, weights))
    call_slopes = from_left(xp.where(is_call, weights, 0.0))
    widths = xp.diff(strikes)
    values = bond + forward * (strikes - forward_price)
    values = values + from_right(-put_slopes[1:-1] * widths) + from_left(call_slopes[1:-1] * widths)
    return xp.concatenate([values[:1], values]), forward + put_slopes + call_slopes
