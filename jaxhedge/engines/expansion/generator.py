"""The triangular linear ODE whose solution is the expansion.

For observed processes G, E[exp(ξ·(G_T − G_t)) | the states have moved by y] is a Gaussian's transform times a
factor U(t, y, ξ). U solves the backward equation −∂U/∂t = 𝒜U with U(T) = 1, where 𝒜 is the generator with ξ
for each derivative in G, less the Gaussian's own part. A term's order is its degree in y plus the number of
derivatives in y that made it. So count derivatives by one more variable ε, and the expansion to order N is
the polynomial U cut off at total degree N in (y, ε). Its degree in ξ is at most 3N. At y = 0 the coefficient
of εⁿ is the term of order n.
"""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.core.numerics import gauss_legendre
from jaxhedge.engines.expansion.monomials import monomials
from jaxhedge.engines.expansion.time_quadrature import TimeQuadrature, tail_rule


class _Entries(NamedTuple):
    """The non-zero entries of 𝒜: each is `factor` times one of the Taylor coefficients."""

    target: np.ndarray  # The monomial in (y, ε) that is made
    shift: np.ndarray  # The monomial in ξ that multiplies
    source: np.ndarray  # The monomial in (y, ε) that is acted on
    monomial: np.ndarray
    row: np.ndarray  # 0 for a drift, or else 1 + the covariance's row
    column: np.ndarray
    factor: np.ndarray


def corrections(
    drift: Float[Array, "monomials times processes"],
    covariance: Float[Array, "monomials times processes processes"],
    quadrature: TimeQuadrature,
    *,
    states: int,
    order: int,
) -> Float[Array, "orders ..."]:
    """The coefficient of each power of ξ at each order, with one axis for each observed process.

    The arguments are Taylor coefficients. Their processes are the states and then the observed ones.
    """
    observed = drift.shape[-1] - states
    unknowns, duals, shifts = (
        monomials(states + 1, order),
        monomials(observed, 3 * order),
        monomials(observed, 2),
    )
    entries = _entries(states, observed, order)
    before_shift = duals.find(duals.powers - shifts.powers[:, None])
    table = jnp.concatenate([drift[:, :, None], covariance], axis=2)
    values = entries.factor[:, None] * table[entries.monomial, :, entries.row, entries.column]
    widths = jnp.diff(quadrature.edges)
    by_panel = widths[:, None, None] * values.T.reshape(len(widths), quadrature.nodes, -1)

    def cross_panel(end: Array, values: Array) -> tuple[Array, None]:
        operator = jnp.zeros((quadrature.nodes, len(unknowns), len(shifts), len(unknowns)))
        operator = operator.at[:, entries.target, entries.shift, entries.source].add(values)

        def iterate(rates: Array, _: None) -> tuple[Array, None]:
            factor = end + jnp.tensordot(tail_rule(quadrature.nodes), rates, 1)
            shifted = jnp.pad(factor, ((0, 0), (0, 0), (0, 1)))[:, :, before_shift]
            return jnp.einsum("tmrn,tnrk->tmk", operator, shifted), None

        # Each step raises (degree in y) + 2·(degree in ε), so Picard's iteration ends exactly.
        rates, _ = jax.lax.scan(iterate, jnp.zeros((quadrature.nodes, *end.shape)), length=2 * order)
        return end + jnp.tensordot(gauss_legendre(quadrature.nodes)[1], rates, 1), None

    one = np.outer(unknowns.degrees == 0, duals.degrees == 0).astype(float)
    today, _ = jax.lax.scan(cross_panel, jnp.asarray(one), by_panel, reverse=True)
    at_origin = today[np.flatnonzero(unknowns.powers[:, :-1].sum(axis=1) == 0)]
    grid = np.moveaxis(np.indices((3 * order + 1,) * observed), 0, -1)
    return jnp.pad(at_origin, ((0, 0), (0, 1)))[:, duals.find(grid)]


@functools.cache
def _entries(states: int, observed: int, order: int) -> _Entries:
    unknowns, coefficients = monomials(states + 1, order), monomials(states, order)
    source, monomial = np.nonzero(unknowns.degrees[:, None] + coefficients.degrees <= order)
    processes = range(states + observed)
    parts = []
    for acting in [*((i,) for i in processes), *itertools.combinations_with_replacement(processes, 2)]:
        powers = unknowns.powers[source]
        factor = np.full(len(source), 0.5 if acting[:1] == acting[1:] else 1.0)
        for process in (process for process in acting if process < states):
            factor *= powers[:, process]
            powers[:, [process, -1]] += [-1, 1]
        powers[:, :-1] += coefficients.powers[monomial]
        # The constant part of a term in ξ alone belongs to the Gaussian.
        kept = (factor != 0) & ((monomial > 0) | (acting[0] < states))
        shift = monomials(observed, 2).find(np.bincount(acting, minlength=len(processes))[states:])
        row = 0 if len(acting) == 1 else 1 + acting[0]
        fields = (
            unknowns.find(powers[kept]),
            shift,
            source[kept],
            monomial[kept],
            row,
            acting[-1],
            factor[kept],
        )
        parts.append(np.broadcast_arrays(*fields))
    return _Entries(*map(np.concatenate, zip(*parts, strict=True)))
