"""Functions of x = log(S/spot) held as piecewise polynomials, and their sums between strikes.

A law is evaluated once, on a few hundred nodes of its own. Each gap then costs a few multiplications.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from jaxhedge.core.numerics import gauss_legendre, once, panel_rule, safe_divide

NODES = 12
_MANY_KNOTS = 512


@functools.cache
def _to_chebyshev() -> np.ndarray:
    nodes = 2 * gauss_legendre(NODES)[0] - 1
    return np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, NODES - 1))


class _Pieces(NamedTuple):
    """First one that starts at each knot, and then one at each cut of the panels."""

    starts: Array
    lengths: Array
    leads: Array  # From the origin of its gap to its start
    origins: Array
    panel: Array
    inside: Array  # Whether each knot lies between the first edge and the last
    gap_of_edge: Array
    gap_of_cut: Array
    order: int  # Of the quadrature on each

    def rule(self) -> tuple[Array, Array, Array]:
        """Each node's x, u and weight, as [order, pieces]."""
        nodes, weights = (part[:, None] for part in gauss_legendre(self.order))
        u = self.origins * (jnp.exp(self.leads + self.lengths * nodes) - 1)
        return self.starts + self.lengths * nodes, u, self.lengths * weights

    def by_gap(self, sums: Float[Array, "rows pieces columns"]) -> Float[Array, "rows gaps columns"]:
        own, cuts = jnp.split(sums, [len(self.inside)], axis=1)
        return jnp.pad(own, ((0, 0), (1, 0), (0, 0))).at[:, self.gap_of_cut].add(cuts)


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

    def relative_error(self, least: Array | None = None) -> Float[Array, " columns"]:
        """The highest term, which is about the error of stopping there, over the first or the `least` size."""
        values, widths = jax.lax.stop_gradient((self._by_panel, jnp.diff(self.edges)))
        first, last = jnp.abs(jnp.einsum("dn,pnc->dcp", _to_chebyshev()[[0, -1]], values)) @ widths
        return safe_divide(last, first if least is None else jnp.maximum(first, least))

    def gap_sums(self, knots: Array, spot: Array, powers: int) -> Float[Array, "powers gaps columns"]:
        """∫ f(x)·uʲ dx over each gap, for j below `powers`, with gaps and u as in `Moments`."""
        return _gap_sums(self, knots, jnp.asarray(spot, float), powers)

    def _pieces(self, knots: Array, spot: Array) -> "_Pieces":
        """Edges and knots together cut the line into pieces. Each starts one piece, so nothing is sorted."""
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

        return _Pieces(
            once(starts), once(lengths), once(leads), origins, panel, inside, gap_of_cut[::splits], gap, order
        )

    def _integrate(self, cut: "_Pieces", powers: int) -> Float[Array, "powers gaps columns"]:
        x, u, weights = cut.rule()
        terms = once(self._evaluate(cut.panel, x) * weights[:, None])
        by_power = [
            once(jnp.asarray(sum(terms[n] * u[n] ** j for n in range(cut.order)))) for j in range(powers)
        ]
        return cut.by_gap(self._applied(jnp.stack(by_power), cut.panel))

    def _integrate_change(self, cut: "_Pieces", powers: int, change: Array) -> Array:
        """The same for a change in the values, in a form that is quick to transpose."""
        x, u, weights = cut.rule()
        basis = once(_chebyshev_sum(jnp.eye(NODES), self._local(cut.panel, x)[..., None]))
        terms = jnp.einsum("dn,pnc->pcd", _to_chebyshev(), change.reshape(self._by_panel.shape))[cut.panel]
        shares = [
            once(jnp.asarray(sum(basis[n] * (weights[n] * u[n] ** j)[:, None] for n in range(cut.order))))
            for j in range(powers)
        ]
        return jnp.stack([cut.by_gap((terms * share[:, None]).sum(axis=-1)[None])[0] for share in shares])

    @property
    def _by_panel(self) -> Float[Array, "panels 12 columns"]:
        return self.values.reshape(len(self.edges) - 1, NODES, -1)

    def _evaluate(self, panel: Array, x: Array) -> Float[Array, "rows columns points"]:
        """The polynomials, where x[:, k] lies in panel[k]. With `many`, it evaluates each node's share."""
        t = self._local(panel, x)[:, None]
        if self.many:
            terms = jnp.asarray(_to_chebyshev()[..., None])
        else:
            terms = jnp.einsum("dn,pnc->dcp", _to_chebyshev(), self._by_panel)[:, :, panel]
        return _chebyshev_sum(terms, t)

    def _local(self, panel: Array, x: Array) -> Array:
        """From −1 to 1 across each point's panel."""
        centres, widths = (self.edges[1:] + self.edges[:-1]) / 2, jnp.diff(self.edges)
        return (x - centres[panel]) * safe_divide(2.0, widths, where=widths > 1e-14)[panel]

    def _applied(self, evaluated: Array, panel: Array) -> Float[Array, "rows points columns"]:
        if not self.many:
            return evaluated.swapaxes(1, 2)
        return jnp.einsum("rnp,pnc->rpc", evaluated, self._by_panel[panel])


@functools.partial(jax.custom_jvp, nondiff_argnums=(3,))
def _gap_sums(table: Panels, knots: Array, spot: Array, powers: int) -> Array:
    return table._integrate(table._pieces(knots, spot), powers)


def _gap_sums_jvp(
    powers: int, primals: tuple[Panels, Array, Array], tangents: tuple[Panels, Array, Array]
) -> tuple[Array, Array]:
    """Leibniz's rule. It holds the quadrature's nodes still, and following them would double a gradient's cost."""
    (table, knots, spot), (moved, d_knots, d_spot) = primals, tangents
    cut, count = table._pieces(knots, spot), len(knots)
    origins = jnp.concatenate([knots[:1], knots])
    d_values = jnp.zeros_like(table.values) if _is_zero(moved.values) else moved.values
    if not _is_zero(moved.edges):
        d_values = d_values - _slopes_at_nodes(table) * panel_rule(moved.edges, NODES)[0][:, None]
    sums, change = table._integrate(cut, powers), table._integrate_change(cut, powers, d_values)
    if not _is_zero(moved.edges):
        u = jnp.exp(table.edges) * spot - origins[cut.gap_of_edge]
        steps = jnp.stack([_drops(table) * (u**j)[:, None] for j in range(powers)])
        change = change.at[:, cut.gap_of_edge].add(steps * moved.edges[:, None])
    if _is_zero(d_knots) and _is_zero(d_spot):
        return sums, change
    growth = 0.0 if _is_zero(d_spot) else d_spot / spot
    d_x = (0.0 if _is_zero(d_knots) else d_knots / knots) - growth * jnp.ones(count)
    heights = table._applied(table._evaluate(cut.panel, cut.starts[None]), cut.panel)[0, :count]
    crossing = (
        once(jnp.where(cut.inside[:, None], heights, 0.0)) * d_x[:, None]
    )  # Into the gap on a knot's left
    out_of, drift = jnp.pad(crossing, ((1, 0), (0, 0))), -origins * jnp.concatenate([d_x[:1], d_x])
    widths, rows = (knots - origins[:-1])[:, None], []
    for j in range(powers):
        into = jnp.pad(crossing * widths**j, ((0, 1), (0, 0)))
        rows.append(into + j * (sums[j] * growth + sums[j - 1] * drift[:, None]) if j else into - out_of)
    return sums, change + jnp.stack(rows)


_gap_sums.defjvp(_gap_sums_jvp, symbolic_zeros=True)


def _is_zero(tangent: Array | SymbolicZero) -> bool:
    return isinstance(tangent, SymbolicZero)


def _slopes_at_nodes(table: Panels) -> Float[Array, "nodes columns"]:
    chebyshev, widths = np.polynomial.chebyshev, jnp.diff(table.edges)
    to_slopes = chebyshev.chebval(2 * gauss_legendre(NODES)[0] - 1, chebyshev.chebder(_to_chebyshev()))
    slopes = jnp.einsum("nm,pnc->pmc", to_slopes, table._by_panel)
    return (slopes * safe_divide(2.0, widths, where=widths > 1e-14)[:, None, None]).reshape(
        table.values.shape
    )


def _drops(table: Panels) -> Float[Array, "edges columns"]:
    """How far the functions fall across each edge."""
    to_ends = np.polynomial.chebyshev.chebval(np.array([-1.0, 1.0]), _to_chebyshev())
    first, last = jnp.einsum("ne,pnc->epc", to_ends, table._by_panel)
    return jnp.pad(last, ((1, 0), (0, 0))) - jnp.pad(first, ((0, 1), (0, 0)))


@jax.custom_jvp
def _chebyshev_sum(terms: Float[Array, "12 columns points"], t: Float[Array, "rows 1 points"]) -> Array:
    """Clenshaw's recurrence."""
    latest, previous = terms[-1], jnp.zeros(())
    for degree in range(NODES - 2, 0, -1):
        latest, previous = terms[degree] + 2 * t * latest - previous, latest
    return terms[0] + t * latest - previous


def _chebyshev_sum_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    # Run backwards, the recurrence would be worked out again for each degree.
    (terms, t), (moved_terms, moved_t), parts = primals, tangents, []
    if not _is_zero(moved_terms):
        basis = once(_chebyshev_sum(jnp.eye(NODES)[..., None], t))
        parts.append(jnp.stack([(row[:, None] * moved_terms).sum(axis=0) for row in basis]))
    if not _is_zero(moved_t):
        to_slope = np.pad(np.polynomial.chebyshev.chebder(np.eye(NODES)), ((0, 1), (0, 0)))
        parts.append(once(_chebyshev_sum(jnp.tensordot(to_slope, terms, axes=1), t)) * moved_t)
    sums = _chebyshev_sum(terms, t)
    return sums, functools.reduce(jnp.add, parts) if parts else jnp.zeros_like(sums)


_chebyshev_sum.defjvp(_chebyshev_sum_jvp, symbolic_zeros=True)
