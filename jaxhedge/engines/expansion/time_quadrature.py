"""The times at which the coefficients are sampled, and integrals over them."""

import functools
import math
from collections.abc import Iterable
from typing import Protocol, runtime_checkable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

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
        cls, model: HasCoefficients, maturity: Number, fixings: Iterable[int | None], order: int
    ) -> "TimeQuadrature":
        counts = {1, *(count for count in fixings if count is not None and count <= _EXACT_FIXINGS)}
        edges = maturity * jnp.asarray(np.unique([n / count for count in counts for n in range(count + 1)]))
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

    def share_to_come(self, fixings: int | None) -> Float[Array, " times"]:
        """The share of an average's dates that lie after each time."""
        elapsed = self.times / self.edges[-1]
        if fixings is None:
            return 1 - elapsed
        return (
            1
            - (jnp.floor(elapsed * fixings) if fixings <= _EXACT_FIXINGS else elapsed * fixings - 0.5)
            / fixings
        )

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
