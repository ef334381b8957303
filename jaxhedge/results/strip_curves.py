"""The functions whose second derivative a strip holds: each column's conditional mean, and q/p.

They may bend or jump at the edges of the law's panels, as a claim on S itself does at its strike. So each is
read a hair to either side of a point, which gives both limits there.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.core.numerics import safe_divide
from jaxhedge.law import SmoothLaw

_HAIR = 1e-9  # Of the resolved range


class Jet(NamedTuple):
    """Functions of x = log(S/spot) and their first two derivatives in x, with one row for each point."""

    value: Array
    slope: Array
    bend: Array

    def rows(self, index: slice | int) -> "Jet":
        return Jet(*(part[index] for part in self))

    def moved(self, step: Array) -> "Jet":
        return Jet(
            self.value + step * (self.slope + step * self.bend / 2), self.slope + step * self.bend, self.bend
        )


class Sides(NamedTuple):
    """The limits from the left and from the right."""

    left: Jet
    right: Jet
    curvature: Array  # S²·∂²/∂S², as the mean of the two sides

    @classmethod
    def of(cls, before: Jet, after: Jet, hair: Array) -> "Sides":
        curvature = (before.bend - before.slope + (after.bend - after.slope)) / 2
        return cls(before.moved(hair), after.moved(-hair), curvature)

    def second_derivative(self, strikes: Array) -> Float[Array, "points curves"]:
        """In S. A kink's point mass is left out."""
        return self.curvature / strikes[:, None] ** 2


class Curves(eqx.Module):
    """E_P[Ξ | S], E_P[Z | S] for each extra instrument Z, and last discount·q/p, which is 0 with no budget."""

    law: SmoothLaw
    discount: Array | None

    @property
    def hair(self) -> Array:
        return _HAIR * jax.lax.stop_gradient(jnp.diff(self.law.outline.resolved)[0])

    def position(self, s: Array) -> Array:
        """log(s/spot), kept within the resolved range. s may be 0 or infinite."""
        spot, resolved = self.law.outline.spot, self.law.outline.resolved
        low, high = spot * jnp.exp(resolved)
        inside = (s > low) & (s < high)
        nearest_end = jnp.where(s <= low, resolved[0], resolved[1])
        return jnp.where(inside, jnp.log(jnp.where(inside, s, spot) / spot), nearest_end)

    def __call__(self, x: Float[Array, " points"]) -> Float[Array, "points curves"]:
        law, ratio = self.law, jnp.zeros_like(x)
        if self.discount is not None:
            ratio = self.discount * safe_divide(law.pricing_density(x), law.density(x))
        return jnp.column_stack([law.conditional(x), ratio])

    def read(self, plain: Array, *groups: Array) -> tuple[Jet, list[Sides]]:
        """The curves at the `plain` points, and both limits at each group's, all in one evaluation."""
        sided = [group + side * self.hair for group in groups for side in (-1, 1)]
        x = jnp.concatenate([plain, *sided])
        (value, slope), (_, bend) = _with_derivative(_with_derivative(self))(x)
        jet = Jet(*jax.lax.optimization_barrier((value, slope, bend)))
        ends = np.cumsum([len(part) for part in (plain, *sided)])
        parts = [jet.rows(slice(start, end)) for start, end in zip(ends, ends[1:], strict=False)]
        pairs = zip(parts[::2], parts[1::2], strict=True)
        return jet.rows(slice(ends[0])), [Sides.of(a, b, self.hair) for a, b in pairs]

    def continued(self, sides: Sides, s: Array) -> Float[Array, "points curves"]:
        """The curves at s, from `sides` at its position: along their tangent where s is not resolved."""
        beyond = s / (self.law.outline.spot * jnp.exp(self.position(s))) - 1
        return sides.right.value + sides.right.slope * beyond[:, None]


class Shape(eqx.Module):
    """Φ: a line in each region, and inside the strip also a mix of the curves."""

    curves: Curves
    ends: Float[Array, " 2"]  # Of the strip's resolved part, as values of x
    forward_price: Array
    lines: Float[Array, "3 2"]  # Level and slope below, above and inside
    mix: Float[Array, " curves"]

    def holds(self, s: Array) -> Array:
        """Whether there are options at these strikes."""
        low, high = self.curves.law.outline.spot * jnp.exp(self.ends + self.curves.hair * np.array([-1, 1]))
        return (s >= low) & (s <= high) & (self.ends[0] < self.ends[1])

    def pay(self, s: Array, curves: Float[Array, "points curves"]) -> Array:
        low, high = self.curves.law.outline.spot * jnp.exp(self.ends - self.curves.hair)
        region = jnp.where(s < low, 0, jnp.where(s >= high, 1, 2))
        level, slope = self.lines[region].T
        return level + slope * (s - self.forward_price) + jnp.where(region == 2, curves @ self.mix, 0.0)


def _with_derivative(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """For a function that treats each point apart."""
    return lambda x: jax.jvp(function, (x,), (jnp.ones_like(x),))  # type: ignore[return-value]
