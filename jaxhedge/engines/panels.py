"""Functions of x = log(S/spot) held as piecewise polynomials, and their sums between strikes.

A law is evaluated once, on a few hundred nodes of its own. Each gap then costs a few multiplications.
"""

import functools
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.numerics import gauss_legendre, panel_rule, safe_divide

NODES = 12
_MANY_KNOTS = 512


@functools.cache
def _to_chebyshev() -> np.ndarray:
    nodes = 2 * gauss_legendre(NODES)[0] - 1
    return np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, NODES - 1))


class Panels(eqx.Module):
    """Some functions, each a polynomial of degree 11 between neighbouring edges, and 0 outside them."""

    edges: Float[Array, " edges"]
    values: Float[Array, "nodes columns"]  # At the points of `rule`

    @classmethod
    def tabulate(cls, edges: Array, functions: Callable[[Array], Array]) -> "Panels":
        points = panel_rule(edges, NODES)[0]
        # Without the barrier XLA evaluates the functions again inside each of their users.
        return cls(edges, jax.lax.optimization_barrier(functions(points).reshape(len(points), -1)))

    @property
    def rule(self) -> tuple[Array, Array]:
        return panel_rule(self.edges, NODES)

    @property
    def coefficients(self) -> Float[Array, "degree columns panels"]:
        by_panel = self.values.reshape(len(self.edges) - 1, NODES, -1)
        return jnp.einsum("dn,pnc->dcp", _to_chebyshev(), by_panel)

    def at(self, x: Float[Array, " points"]) -> Float[Array, "points columns"]:
        """The functions at points between the first edge and the last."""
        panel = jnp.searchsorted(self.edges[1:-1], x, side="right", method="scan_unrolled")
        return self._evaluate(panel, x[None])[0].T

    def relative_error(self) -> Float[Array, " columns"]:
        """The size of the highest term, which is about the error of stopping there."""
        sizes = jnp.abs(jax.lax.stop_gradient(self.coefficients)) @ jnp.diff(self.edges)
        return safe_divide(sizes[-1], sizes[0])

    def gap_sums(self, knots: Array, spot: Array, powers: int) -> Float[Array, "powers gaps columns"]:
        """∫ f(x)·uʲ dx over each gap, for j below `powers`, with gaps and u as in `Moments`.

        Edges and knots together cut the line into pieces. Each starts one piece, so nothing is sorted.
        """
        count = len(knots)
        order, splits = (4, 4) if count > _MANY_KNOTS else (6, 2)
        steps = np.arange(splits) / splits
        cuts = self.edges[:-1, None] + jnp.diff(self.edges)[:, None] * steps
        cuts = jnp.append(cuts.ravel(), self.edges[-1])
        x = jnp.log(knots / spot)

        # Where a cut and a knot coincide, the cut comes first.
        gap_of_cut = jnp.searchsorted(x, cuts, side="left", method="scan_unrolled")
        cuts_before = jnp.cumsum(jnp.zeros(count + 1, gap_of_cut.dtype).at[gap_of_cut].add(1))
        next_cut = jnp.minimum(cuts_before[:-1], len(cuts) - 1)
        knot_ends = jnp.where(jnp.diff(cuts_before) > 0, cuts[next_cut], jnp.append(x[1:], x[-1]))
        inside = (cuts_before[:-1] > 0) & (cuts_before[:-1] < len(cuts))
        gap = gap_of_cut[:-1]
        cut_ends = jnp.where(jnp.diff(gap_of_cut) > 0, x[jnp.minimum(gap, count - 1)], cuts[1:])
        origin = jnp.maximum(gap - 1, 0)

        starts = jnp.concatenate([jnp.where(inside, x, cuts[0]), cuts[:-1]])
        lengths = jnp.concatenate([jnp.where(inside, knot_ends - x, 0.0), cut_ends - cuts[:-1]])
        leads = jnp.concatenate([jnp.zeros(count), cuts[:-1] - x[origin]])
        origins = jnp.concatenate([knots, knots[origin]])
        cut_of_piece = jnp.concatenate([jnp.where(inside, next_cut - 1, 0), jnp.arange(len(cuts) - 1)])

        nodes, weights = (part[:, None] for part in gauss_legendre(order))
        u = (origins * jnp.expm1(leads + lengths * nodes))[:, None]
        terms = (
            self._evaluate(cut_of_piece // splits, starts + lengths * nodes) * (lengths * weights)[:, None]
        )
        u, terms = jax.lax.optimization_barrier((u, terms))
        pieces = jnp.stack([sum(terms[n] * u[n] ** j for n in range(order)).T for j in range(powers)])
        return jnp.pad(pieces[:, :count], ((0, 0), (1, 0), (0, 0))).at[:, gap].add(pieces[:, count:])

    def _evaluate(self, panel: Array, x: Array) -> Float[Array, "nodes columns pieces"]:
        """Clenshaw's recurrence. Column k of `x` lies in panel[k]."""
        centres = (self.edges[1:] + self.edges[:-1]) / 2
        widths = jnp.diff(self.edges)
        scales = safe_divide(2.0, widths, where=widths > 1e-14)
        t = ((x - centres[panel]) * scales[panel])[:, None]
        coefficients = jax.lax.optimization_barrier(self.coefficients[:, :, panel])
        latest, previous = coefficients[-1], 0.0
        for degree in range(NODES - 2, 0, -1):
            latest, previous = coefficients[degree] + 2 * t * latest - previous, latest
        return coefficients[0] + t * latest - previous
