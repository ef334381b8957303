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

from jaxhedge.core.numerics import gauss_legendre, once, panel_rule, safe_divide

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
    # With many functions, or a batch of them, it pays to build each linear map once and then apply it.
    many: bool = eqx.field(static=True, default=False)

    @classmethod
    def tabulate(cls, edges: Array, functions: Callable[[Array], Array], *, many: bool = False) -> "Panels":
        points = panel_rule(edges, NODES)[0]
        return cls(edges, once(functions(points).reshape(len(points), -1)), many)

    @property
    def rule(self) -> tuple[Array, Array]:
        return panel_rule(self.edges, NODES)

    def at(self, x: Float[Array, " points"]) -> Float[Array, "points columns"]:
        """The functions at points between the first edge and the last."""
        panel = jnp.searchsorted(self.edges[1:-1], x, side="right", method="scan_unrolled")
        return self._applied(self._evaluate(panel, x[None]), panel)[0]

    def relative_error(self) -> Float[Array, " columns"]:
        """The size of the highest term, which is about the error of stopping there."""
        values, widths = jax.lax.stop_gradient((self._by_panel, jnp.diff(self.edges)))
        first, last = jnp.abs(jnp.einsum("dn,pnc->dcp", _to_chebyshev()[[0, -1]], values)) @ widths
        return safe_divide(last, first)

    def gap_sums(self, knots: Array, spot: Array, powers: int) -> Float[Array, "powers gaps columns"]:
        """∫ f(x)·uʲ dx over each gap, for j below `powers`, with gaps and u as in `Moments`.

        Edges and knots together cut the line into pieces. Each starts one piece, so nothing is sorted.
        """
        count = len(knots)
        order, splits = (7, 1) if self.many else (4, 4) if count > _MANY_KNOTS else (6, 2)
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
        panel = jnp.concatenate([jnp.where(inside, next_cut - 1, 0), jnp.arange(len(cuts) - 1)]) // splits

        starts, lengths, leads = once(starts), once(lengths), once(leads)
        nodes, weights = (part[:, None] for part in gauss_legendre(order))
        u = (origins * (jnp.exp(leads + lengths * nodes) - 1))[:, None]
        terms = once(self._evaluate(panel, starts + lengths * nodes) * (lengths * weights)[:, None])
        by_power = [once(jnp.asarray(sum(terms[n] * u[n] ** j for n in range(order)))) for j in range(powers)]
        pieces = self._applied(jnp.stack(by_power), panel)
        return jnp.pad(pieces[:, :count], ((0, 0), (1, 0), (0, 0))).at[:, gap].add(pieces[:, count:])

    @property
    def _by_panel(self) -> Float[Array, "panels 12 columns"]:
        return self.values.reshape(len(self.edges) - 1, NODES, -1)

    def _evaluate(self, panel: Array, x: Array) -> Float[Array, "rows columns points"]:
        """The polynomials, where x[:, k] lies in panel[k]. With `many`, it evaluates each node's share."""
        centres = (self.edges[1:] + self.edges[:-1]) / 2
        widths = jnp.diff(self.edges)
        scales = safe_divide(2.0, widths, where=widths > 1e-14)
        t = ((x - centres[panel]) * scales[panel])[:, None]
        if self.many:
            terms = jnp.asarray(_to_chebyshev()[..., None])
        else:
            terms = jnp.einsum("dn,pnc->dcp", _to_chebyshev(), self._by_panel)[:, :, panel]
        return _chebyshev_sum(terms, t)

    def _applied(self, evaluated: Array, panel: Array) -> Float[Array, "rows points columns"]:
        if not self.many:
            return evaluated.swapaxes(1, 2)
        return jnp.einsum("rnp,pnc->rpc", evaluated, self._by_panel[panel])


@jax.custom_jvp
def _chebyshev_sum(terms: Float[Array, "12 columns points"], t: Float[Array, "rows 1 points"]) -> Array:
    """Clenshaw's recurrence."""
    latest, previous = terms[-1], jnp.zeros(())
    for degree in range(NODES - 2, 0, -1):
        latest, previous = terms[degree] + 2 * t * latest - previous, latest
    return terms[0] + t * latest - previous


@_chebyshev_sum.defjvp
def _chebyshev_sum_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    # Run backwards, the recurrence would be worked out again for each degree.
    (terms, t), (moved_terms, moved_t) = primals, tangents
    to_slope = np.pad(np.polynomial.chebyshev.chebder(np.eye(NODES)), ((0, 1), (0, 0)))
    slope = once(_chebyshev_sum(jnp.tensordot(to_slope, terms, axes=1), t))
    basis = once(_chebyshev_sum(jnp.eye(NODES)[..., None], t))
    moved = jnp.stack([(row[:, None] * moved_terms).sum(axis=0) for row in basis])
    return _chebyshev_sum(terms, t), moved + slope * moved_t
