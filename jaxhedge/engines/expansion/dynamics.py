"""The model's state together with the observables, as one diffusion.

A running average or variance has no noise of its own, so a Gaussian that starts from its coefficients is
singular. Each is therefore replaced by what it would come to if the state stopped moving now. That process
ends at the same value, and by Itô's formula it has noise: the mean of X, for one, is ∫ (1 − t/T) dX.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhedge.claims.base import Coordinate
from jaxhedge.core.numerics import safe_divide
from jaxhedge.engines.expansion.time_quadrature import TimeQuadrature
from jaxhedge.models.base import HasCoefficients
from jaxhedge.params import Number

# These are positive and skewed, so their logarithm is expanded, and becomes one more state.
LOGGED_FORMS = ("arithmetic", "variance")


class Motion(NamedTuple):
    """A process that moves by drift·dt + loading·dW, at each of the quadrature's times."""

    drift: Float[Array, " times"]
    loading: Float[Array, "times noises"]

    def times(self, factor: Array) -> "Motion":
        return Motion(factor * self.drift, jnp.asarray(factor)[..., None] * self.loading)

    def plus(self, other: "Motion") -> "Motion":
        return Motion(self.drift + other.drift, self.loading + other.loading)

    def of_logarithm(self, reciprocal: Array) -> "Motion":
        """The motion of the process's logarithm, given one over its value."""
        relative = self.times(reciprocal)
        return Motion(relative.drift - jnp.sum(relative.loading**2, axis=1) / 2, relative.loading)


class _OfLogarithm(Coordinate):
    """The `outer` coordinate, where its own G is exp(offset + this one's)."""

    outer: Coordinate = eqx.field(kw_only=True)

    def value(self, g: Array) -> Array:
        return self.outer.value(jnp.exp(self.offset + g))

    def locate(self, value: Array) -> Array:
        return Coordinate(self.form, "exp", self.offset).locate(self.outer.locate(value))


class Dynamics(eqx.Module):
    """The processes are the model's states, then the logged observables, then the other observables.

    Each is measured from its value today. The coefficients depend only on the first two groups, the `states`.
    """

    model: HasCoefficients
    quadrature: TimeQuadrature
    observed: tuple[Coordinate, ...]  # Those that are not prices

    @classmethod
    def of(
        cls, model: HasCoefficients, quadrature: TimeQuadrature, coordinates: Sequence[Coordinate]
    ) -> tuple["Dynamics", list[int]]:
        """Also returns the process that each coordinate follows."""
        # Two funds may differ in a traced leverage, and two means in a traced date. Static fields tell the rest.
        keys = [
            (c.form, c.fixings, place if c.form == "fund" or c.first is not None else None)
            for place, c in enumerate(coordinates)
        ]
        distinct = {key: c for key, c in zip(keys, coordinates, strict=True) if c.form != "price"}
        listed = sorted(distinct, key=lambda key: key[0] not in LOGGED_FORMS)
        first = len(model.initial_state())
        processes = [
            c.asset if c.form == "price" else first + listed.index(key)
            for key, c in zip(keys, coordinates, strict=True)
        ]
        return cls(model, quadrature, tuple(distinct[key] for key in listed)), processes

    @property
    def own_states(self) -> int:
        return len(self.model.initial_state())

    @property
    def states(self) -> int:
        return self.own_states + sum(coordinate.form in LOGGED_FORMS for coordinate in self.observed)

    def frozen_variance(self) -> Array:
        """The integrated variance of log S if the state never moved."""
        rates = jax.vmap(self._variance_rate, (0, None))(self.quadrature.times, self.model.initial_state())
        return self.quadrature.weights @ rates

    def as_exponential(self, coordinate: Coordinate, spot: Array) -> tuple[Coordinate, Number]:
        """The observable as a coordinate of power·process: an exponential, unless it is a user's own."""
        form, link, offset = coordinate.form, coordinate.link, coordinate.offset
        if form not in LOGGED_FORMS:
            drag = _drag(coordinate) * self.frozen_variance() if form == "fund" else 0.0
            return Coordinate(form, link, offset + drag), coordinate.weight
        start = jnp.log(spot if form == "arithmetic" else self.frozen_variance() / self.quadrature.edges[-1])
        if link == "exp" or coordinate.scale is not None or not isinstance(offset, float) or offset != 0:
            return _OfLogarithm(form, "identity", start, outer=coordinate), 1.0
        power = 0.5 if link == "sqrt" else 1.0
        return Coordinate(form, "exp", power * start), power

    def coefficients(
        self, moved: Float[Array, " states"]
    ) -> tuple[Float[Array, "times processes"], Float[Array, "times processes processes"]]:
        """The drift and the covariance per year, when the states have moved so far from today's."""
        times, own = self.quadrature.times, self.own_states
        x = self.model.initial_state() + moved[:own]
        drift = jax.vmap(self.model.drift_vector, (0, None))(times, x)
        loading = jax.vmap(self.model.volatility_matrix, (0, None))(times, x)
        price = Motion(drift[:, 0], loading[:, 0])
        variance = functools.cache(lambda: self._variance_motion(x, drift, loading))

        def motion(coordinate: Coordinate, process: int) -> Motion:
            if coordinate.form == "fund":
                return price.times(coordinate.leverage).plus(variance().times(_drag(coordinate)))
            if coordinate.form == "variance":
                return variance().of_logarithm(
                    safe_divide(1.0, self.frozen_variance()) * jnp.exp(-moved[process])
                )
            share = self.quadrature.share_to_come(coordinate)
            if coordinate.form == "geometric":
                return price.times(share)
            returns = Motion(price.drift + jnp.sum(price.loading**2, axis=1) / 2, price.loading)
            return returns.times(share).of_logarithm(jnp.exp(moved[0] - moved[process]))

        added = [motion(coordinate, process) for process, coordinate in enumerate(self.observed, own)]
        drifts = jnp.concatenate([drift, *(each.drift[:, None] for each in added)], axis=1)
        loadings = jnp.concatenate([loading, *(each.loading[:, None] for each in added)], axis=1)
        return drifts, jnp.einsum("tin,tjn->tij", loadings, loadings)

    def _variance_motion(self, x: Array, drift: Array, loading: Array) -> Motion:
        """Of ∫₀ᵗ σ²(s, xₛ) ds + ∫ₜᵀ σ²(s, xₜ) ds."""

        def slope(t: Array, x: Array) -> tuple[Array, Array]:
            first = jax.jacfwd(self._variance_rate, 1)(t, x)
            return first, first

        derivatives = jax.vmap(jax.jacfwd(slope, 1, has_aux=True), (0, None))(self.quadrature.times, x)
        second, first = map(self.quadrature.remaining, derivatives)
        bend = jnp.einsum("tin,tij,tjn->t", loading, second, loading)
        return Motion(jnp.sum(first * drift, axis=1) + bend / 2, jnp.einsum("ti,tin->tn", first, loading))

    def _variance_rate(self, t: Array, x: Array) -> Array:
        return jnp.sum(self.model.volatility_matrix(t, x)[0] ** 2)


def _drag(fund: Coordinate) -> Array:
    return fund.leverage * (1 - fund.leverage) / 2
