"""The times at which the coefficients are sampled, and integrals over them."""

import functools
import math
from collections.abc import Iterable
from typing import Protocol, runtime_checkable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.claims.base import Coordinate
from jaxhedge.core.numerics import gauss_legendre, panel_rule
from jaxhedge.models.base import HasCoefficients
from jaxhedge.params import Number

# With more fixings than this their steps are smoothed, which moves the average's variance by under 4e-6 of it.
_EXACT_FIXINGS = 256


@runtime_checkable
class HasBreaks(Protocol):
    def break_times(self) -> Float[Array, " breaks"]:
        """The times at which the drift or the volatility jumps or bends."""


class TimeQuadrature(eqx.Module):
    """Gauss–Legendre nodes on panels of [0, T] that end at each fixing and each break of the model."""

    edges: Float[Array, " edges"]
    nodes: int = eqx.field(static=True)  # In each panel

    @classmethod
    def of(
        cls, model: HasCoefficients, maturity: Number, coordinates: Iterable[Coordinate], order: int
    ) -> "TimeQuadrature":
        exact = [each for each in coordinates if each.fixings is not None and each.fixings <= _EXACT_FIXINGS]
        counts = {1, *(each.fixings or 1 for each in exact)}
        even = np.unique(
            np.concatenate([[0.0, 1.0], *(each.date_shares() for each in exact if each.first is None)])
        )
        edges = maturity * jnp.asarray(even)
        if moved := [maturity * each.date_shares()[:-1] for each in exact if each.first is not None]:
            edges = jnp.sort(jnp.concatenate([edges, *moved]))
        if isinstance(model, HasBreaks) and len(breaks := model.break_times()):
            edges = jnp.sort(jnp.concatenate([edges, jnp.clip(breaks, 0, maturity)]))
        # On one panel this is exact for a model that does not depend on time.
        return cls(edges, max(4, math.ceil((3 * order + 4) / math.sqrt(max(counts)))))

    @property
    def times(self) -> Float[Array, " times"]:
        return panel_rule(self.edges, self.nodes)[0]

    @property
    def weights(self) -> Float[Array, " times"]:
        return panel_rule(self.edges, self.nodes)[1]

    def finer(self) -> "TimeQuadrature":
        """A quadrature whose nodes fall elsewhere and closer together, to test this one against."""
        pieces = max(2, 97 // (len(self.edges) - 1))
        starts = self.edges[:-1, None] + jnp.diff(self.edges)[:, None] * np.arange(pieces) / pieces
        return TimeQuadrature(jnp.append(starts, self.edges[-1]), 3)

    def share_to_come(self, mean: Coordinate) -> Float[Array, " times"]:
        """The share of an average's dates that lie after each time."""
        elapsed = self.times / self.edges[-1]
        if (fixings := mean.fixings) is None:
            return 1 - elapsed
        passed = elapsed * fixings
        if mean.first is not None:
            passed = jnp.maximum(1 + (elapsed - mean.first) / (1 - mean.first) * (fixings - 1), 0.5)
        return 1 - (jnp.floor(passed) if fixings <= _EXACT_FIXINGS else passed - 0.5) / fixings

    def remaining(self, values: Float[Array, "times ..."]) -> Float[Array, "times ..."]:
        """∫ values from each time to T."""
        widths = jnp.diff(self.edges)
        by_panel = widths[:, None, None] * values.reshape(len(widths), self.nodes, -1)
        totals = jnp.einsum("n,pnv->pv", gauss_legendre(self.nodes)[1], by_panel)
        later = np.triu(np.ones((len(widths),) * 2), 1) @ totals
        return (jnp.einsum("mn,pnv->pmv", tail_rule(self.nodes), by_panel) + later[:, None]).reshape(
            values.shape
        )


@functools.cache
def tail_rule(count: int) -> np.ndarray:
    """The matrix that takes a polynomial's values at the nodes on [0, 1] to its integral from each node to 1."""
    legendre = np.polynomial.legendre
    nodes = 2 * gauss_legendre(count)[0] - 1
    integrals = legendre.legint(np.linalg.inv(legendre.legvander(nodes, count - 1)), lbnd=1)
    return -legendre.legvander(nodes, count) @ integrals / 2
