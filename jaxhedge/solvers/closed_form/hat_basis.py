"""The hat basis: piecewise-linear payoffs, given by their values at the strikes in use."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxhedge.core.linear_algebra import solve_tridiagonal
from jaxhedge.instruments.ladder import Terms
from jaxhedge.law import Moments


class Hats(eqx.Module):
    """One hat for each active knot, and one beyond each end, which sets that tail's slope.

    Shapes cannot depend on how many knots are active, so there are always N + 2 nodes and the last are idle.
    """

    positions: Float[Array, " nodes"]
    idle: Bool[Array, " nodes"]
    active: Bool[Array, " knots"]
    segment: Int[Array, " gaps"]  # Each gap lies between nodes `segment` and `segment + 1`
    pivot: Int[Array, ""]  # The segment between the puts and the calls
    # In a gap the left hat is falling − steepness·u, and the right one is rising + steepness·u.
    falling: Float[Array, " gaps"]
    rising: Float[Array, " gaps"]
    steepness: Float[Array, " gaps"]
    forward_price: Float[Array, ""]

    @classmethod
    def of(cls, moments: Moments, terms: Terms, active: Array) -> "Hats":
        knots, size = moments.knots, len(moments.knots) + 2
        segment = jnp.concatenate([jnp.zeros(1, int), jnp.cumsum(active)])
        used = segment[-1]
        nodes = jnp.arange(size)
        positions = jnp.zeros(size).at[jnp.where(active, segment[1:], size)].set(knots, mode="drop")
        reach = jax.lax.stop_gradient(terms.forward_price)
        first, last = (jnp.where(used > 0, positions[index], reach) for index in (1, used))
        positions = jnp.where(nodes == 0, first - reach, positions)
        positions = jnp.where(nodes > used, last + reach * (nodes - used), positions)
        left, right = positions[segment], positions[segment + 1]
        steepness = 1 / (right - left)
        return cls(
            positions=positions,
            idle=nodes > used + 1,
            active=active,
            segment=segment,
            pivot=jnp.sum(active & ~terms.is_call),
            falling=(right - moments.origins) * steepness,
            rising=(moments.origins - left) * steepness,
            steepness=steepness,
            forward_price=terms.forward_price,
        )

    def project(self, sums: Float[Array, "2 gaps columns"]) -> Float[Array, "nodes columns"]:
        """E[f·hat] for each hat, from the gap sums of f and f·u."""
        tilt = self.steepness[:, None] * sums[1]
        parts = jnp.stack(
            [self.falling[:, None] * sums[0] - tilt, self.rising[:, None] * sums[0] + tilt], axis=1
        )
        left, right = jnp.moveaxis(self._by_segment(parts), 1, 0)
        return jnp.pad(left, ((0, 1), (0, 0))) + jnp.pad(right, ((1, 0), (0, 0)))

    def solve(self, mass: Float[Array, "3 gaps"], sides: Float[Array, "nodes columns"]) -> Array:
        """Gram⁻¹·sides in O(N). The Gram matrix is tridiagonal, and well conditioned once scaled."""
        a, b = self.falling, self.rising
        m0, m1, m2 = mass[0], self.steepness * mass[1], self.steepness**2 * mass[2]
        parts = [a * (a * m0 - 2 * m1) + m2, a * b * m0 + (a - b) * m1 - m2, b * (b * m0 + 2 * m1) + m2]
        left, mixed, right = self._by_segment(jnp.stack(parts, axis=1)).T
        diagonal = jnp.where(self.idle, 1.0, jnp.pad(left, (0, 1)) + jnp.pad(right, (1, 0)))
        scale = jax.lax.stop_gradient(jax.lax.rsqrt(jnp.abs(diagonal)))
        beside = mixed * scale[:-1] * scale[1:]
        return scale[:, None] * solve_tridiagonal(diagonal * scale**2, beside, scale[:, None] * sides)

    def bond_and_forward(self) -> Float[Array, "nodes 2"]:
        """The two linear maps that read the bond, Φ(F), and the forward, the slope there, off the values."""
        left, right = self.positions[self.pivot], self.positions[self.pivot + 1]
        nodes = jnp.arange(len(self.positions))[:, None]
        on_left = jnp.stack([right - self.forward_price, -1.0]) * (nodes == self.pivot)
        on_right = jnp.stack([self.forward_price - left, 1.0]) * (nodes == self.pivot + 1)
        return (on_left + on_right) / (right - left)

    def weights(self, values: Float[Array, "nodes columns"]) -> Float[Array, "knots columns"]:
        """Each option's weight: the change of slope at its strike."""
        slopes = (values[self.segment + 1] - values[self.segment]) * self.steepness[:, None]
        return jnp.where(self.active[:, None], jnp.diff(slopes, axis=0), 0.0)

    def at_knots(self, values: Float[Array, "nodes columns"]) -> Float[Array, "knots columns"]:
        segment = self.segment[1:]
        return self.falling[1:, None] * values[segment] + self.rising[1:, None] * values[segment + 1]

    def _by_segment(self, parts: Array) -> Array:
        return jax.ops.segment_sum(parts, self.segment, len(self.segment), indices_are_sorted=True)
