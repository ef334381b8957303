"""One model expanded about today's state: the law of any one or two of its processes."""

import functools
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.core.numerics import safe_divide, safe_sqrt
from jaxhedge.engines.expansion.dynamics import Dynamics
from jaxhedge.engines.expansion.generator import corrections
from jaxhedge.engines.expansion.hermite import Joint, Series
from jaxhedge.engines.expansion.monomials import monomials
from jaxhedge.engines.expansion.taylor import taylor

_PROBES = np.polynomial.hermite_e.hermegauss(8)
_GEARING = 10.0  # About how much more an option moves than its observable, in relative terms


def highest_order(order: int) -> int:
    """The order that is computed. Odd terms can vanish by symmetry, so the gap always ends on an even one."""
    return max(2, order + order % 2)


class Expanded(eqx.Module):
    """The Taylor coefficients of some dynamics."""

    dynamics: Dynamics
    drift: Float[Array, "monomials times processes"]
    covariance: Float[Array, "monomials times processes processes"]
    order: int = eqx.field(static=True)

    @classmethod
    def of(cls, dynamics: Dynamics, order: int) -> "Expanded":
        drift, covariance = taylor(dynamics.coefficients, monomials(dynamics.states, highest_order(order)))
        return cls(dynamics, drift, covariance, order)

    def singles(self, processes: Sequence[int]) -> tuple[dict[int, Series], Array]:
        """The law of each process, and the size of the terms that had to be dropped."""
        listed = sorted(set(processes))
        joints, dropped = self._solve([(process,) for process in listed])
        return {process: joint.first() for process, joint in zip(listed, joints, strict=True)}, dropped

    def pairs(self, pairs: Sequence[tuple[int, int]]) -> tuple[dict[tuple[int, int], Joint], Array]:
        joints, dropped = self._solve(pairs)
        return dict(zip(pairs, joints, strict=True)), dropped

    def _solve(self, groups: Sequence[tuple[int, ...]]) -> tuple[list[Joint], Array]:
        if len(groups) == 1:
            joint, dropped = self._joint(np.array(groups[0]))
            return [joint], dropped
        joints, dropped = jax.lax.map(self._joint, np.array(groups))
        return [jax.tree.map(lambda leaf, n=n: leaf[n], joints) for n in range(len(groups))], dropped.max()

    def _joint(self, observed: Array | np.ndarray) -> tuple[Joint, Array]:
        quadrature, states, count = self.dynamics.quadrature, self.dynamics.states, len(observed)
        means, covariance = self._gaussian()
        first, last = observed[0], observed[-1]
        std = safe_sqrt(covariance[first, first])
        slope = safe_divide(covariance[first, last], std)
        left = covariance[last, last] - slope**2
        spread = safe_sqrt(jnp.where(left > 1e-12 * covariance[last, last], left, 0.0))

        # The ODE runs on u and v. One that has no noise is measured in the other's units, or else in its own.
        u_unit = jnp.where(std > 0, std, 1.0)
        v_unit = jnp.where(spread > 0, spread, jnp.where(slope != 0, jnp.abs(slope), 1.0))
        identity = jnp.eye(len(means))
        u = identity[first] / u_unit
        view = jnp.vstack([identity[:states], *[u, (identity[last] - slope * u) / v_unit][:count]])
        top = highest_order(self.order)
        terms = corrections(
            self.drift @ view.T, view @ self.covariance @ view.T, quadrature, states=states, order=top
        )
        terms = terms.reshape(top + 1, 3 * top + 1, -1)
        parts = jnp.stack(
            [terms[: self.order + 1].sum(axis=0), terms[min(self.order + 1, top) :].sum(axis=0)]
        )

        # With no noise at order 0 there is no Gaussian for a correction to act on: it can only move the mean.
        j, k = np.indices(parts.shape[1:])
        parts = jnp.where(((j == 0) | (std > 0)) & ((k == 0) | (spread > 0)), parts, 0.0)
        centre, dropped = jnp.stack([means[first], means[last]]), jnp.zeros(())
        for axis, (noise, unit) in enumerate([(std, u_unit), (spread, v_unit)][:count]):
            shift, error = self._as_certain(terms[:, :, 0] if axis == 0 else terms[:, 0])
            centre = centre.at[axis].add(jnp.where(noise > 0, 0.0, unit * shift))
            dropped += jnp.where(noise > 0, 0.0, error)
        return Joint(centre, std, slope, spread, parts), dropped

    def _as_certain(self, terms: Float[Array, "orders degree"]) -> tuple[Array, Array]:
        """The mean that the corrections give a variable with no noise, and the error of ignoring the rest."""
        shifts, top = terms[:, 1], len(terms) - 1
        orders = np.arange(top + 1)
        variance = 2 * terms[:, 2].sum() - shifts @ (1.0 * (orders[:, None] + orders <= top)) @ shifts
        error = jnp.sqrt(jnp.abs(jax.lax.stop_gradient(variance))) + jnp.abs(
            shifts[min(self.order + 1, top) :].sum()
        )
        return shifts[: self.order + 1].sum(), _GEARING * jax.lax.stop_gradient(error)

    def variances(self) -> Float[Array, " processes"]:
        """At order 0."""
        return jnp.diagonal(self._gaussian()[1])

    def _gaussian(self) -> tuple[Array, Array]:
        integrate = functools.partial(jnp.tensordot, self.dynamics.quadrature.weights, axes=1)
        return integrate(self.drift[0]), integrate(self.covariance[0])

    def misfits(self) -> tuple[Array, Array]:
        """Two errors that no gap between orders can show, relative to the states' standard deviations.

        The first is how far the model is from its Taylor polynomial where the state is likely to go, which a
        kink makes large. The second is how badly the time nodes integrate it, which a jump in time does.
        """
        fixed = jax.lax.stop_gradient(self)
        own, quadrature = fixed.dynamics.own_states, fixed.dynamics.quadrature
        bare = Dynamics(fixed.dynamics.model, quadrature, ())
        means, covariance = (part[(slice(own),) * part.ndim] for part in fixed._gaussian())
        stds = safe_sqrt(jnp.diagonal(covariance))

        def integrals(weights: Array, drift: Array, covariance: Array) -> Array:
            variance = jnp.diagonal(covariance, axis1=-2, axis2=-1)
            return jnp.concatenate(
                [
                    safe_divide(weights @ drift[..., :own], stds),
                    safe_divide(weights @ variance[..., :own], stds**2),
                ],
                axis=-1,
            )

        # Along each state's own direction, as it is spread halfway to maturity.
        nodes, chances = _PROBES[0], _PROBES[1] / _PROBES[1].sum()
        moves = means / 2 + nodes[:, None, None] * safe_divide(covariance, stds[:, None]) / np.sqrt(2)
        actual = jax.vmap(lambda move: integrals(quadrature.weights, *bare.coefficients(move)))(
            moves.reshape(-1, own)
        )
        powers = monomials(fixed.dynamics.states, highest_order(self.order)).powers
        values = jnp.prod(moves.reshape(-1, 1, own) ** powers[:, :own], axis=-1) * (
            powers[:, own:].sum(axis=1) == 0
        )
        polynomial = integrals(quadrature.weights, fixed.drift, fixed.covariance)
        misses = jnp.minimum(jnp.nan_to_num(jnp.abs(actual - values @ polynomial), nan=1.0), 1.0)

        finer = Dynamics(bare.model, quadrature.finer(), ())
        late = integrals(finer.quadrature.weights, *finer.coefficients(jnp.zeros(own))) - polynomial[0]
        return jnp.max(chances @ misses.reshape(len(nodes), -1)), jnp.abs(late).max()
