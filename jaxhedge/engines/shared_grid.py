"""Moments for a batch of claims whose conditional means are smooth.

Each m is evaluated on one Chebyshev grid. The map from that grid to the gaps, and so the whole solve, is the
same for every claim, and the batch costs one matrix product.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.core.numerics import gauss_legendre, once, safe_divide
from jaxhedge.engines.panels import NODES, Panels
from jaxhedge.law import Factors, Moments, SmoothLaw

GRID_SIZES = (48, 64, 96, 128, 160, 192, 256, 384)


def needed_nodes(kink_widths: Array, log_travel: Array) -> Array:
    """The nodes that give m to about 1e-11; infinite if m spans too many digits.

    Over half the range of x, `kink_widths` widths of the blurred kink fit, and log m can move by `log_travel`.
    """
    return jnp.where(log_travel < 8, 5.3 * kink_widths + 2 * log_travel + 10, jnp.inf)


def shared_grid_moments(law: SmoothLaw, knots: Array, ends: Array, size: int) -> Moments:
    outline, (low, high) = law.outline, ends
    grid, to_panels, to_last_terms = _operators(size)
    mix = once(law.conditional(low + (high - low) * grid)[:, 0])

    edges = jnp.linspace(low, high, len(to_panels) // NODES + 1)
    density = Panels.tabulate(edges, law.density)
    cardinal = Panels(edges, jnp.asarray(to_panels), many=True)
    target = Panels(edges, density.values * to_panels, many=True).gap_sums(knots, outline.spot, 2)
    pricing = Panels.tabulate(outline.pricing_edges, law.pricing_density)

    x = jnp.log(knots / outline.spot)
    conditional = jax.lax.cond(
        (x[0] >= low) & (x[-1] <= high), lambda: cardinal.at(x) @ mix, lambda: law.conditional(x)[:, 0]
    )
    grid_weights = (density.rule[1] * density.values[:, 0]) @ to_panels
    error = safe_divide(jnp.abs(to_last_terms @ mix).sum(), jnp.abs(mix).max())
    return Moments(
        knots=knots,
        mass=density.gap_sums(knots, outline.spot, 3)[..., 0],
        target=target @ mix,
        pricing=pricing.gap_sums(knots, outline.spot, 2)[..., 0],
        claim_square=outline.gram[0, 0],
        conditional_square=grid_weights @ mix**2,
        conditional=conditional,
        resolved=(x >= outline.resolved[0]) & (x <= outline.resolved[1]),
        error=jax.lax.stop_gradient(error),
        factors=Factors(target, mix),
        checks=outline.checks,
    )


@functools.cache
def _operators(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The grid on [0, 1], and the maps from values on it to the panels' nodes and to the last two terms."""
    grid = np.polynomial.chebyshev.chebpts1(size)
    to_terms = np.linalg.inv(np.polynomial.chebyshev.chebvander(grid, size - 1))
    panels = max(34, size // 3)
    points = (np.arange(panels)[:, None] + gauss_legendre(NODES)[0]).ravel() / panels
    to_panels = np.polynomial.chebyshev.chebvander(2 * points - 1, size - 1) @ to_terms
    return (grid + 1) / 2, to_panels, to_terms[-2:]
