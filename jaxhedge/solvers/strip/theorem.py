"""The paper's theorem: on a strip the density of options is π = (m + (λ/2)·q/p)″.

Options with the density f″ pay f inside the strip and its tangent outside, less its tangent at the forward
price. So no integral here needs f″, and a kink in f is simply a point mass. What is left to find, the bond,
the forward, the options at the edges, the extra instruments and λ, solves a small linear system.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.core.checks import Check
from jaxhedge.core.linear_algebra import solve_dense
from jaxhedge.core.numerics import panel_rule, safe_divide
from jaxhedge.instruments.limits import Limits
from jaxhedge.instruments.strip import Strip
from jaxhedge.law import Moments, SmoothLaw
from jaxhedge.results.strip_curves import Curves, Jet, Shape
from jaxhedge.solvers.border import independent, redundancy_warning
from jaxhedge.solvers.strip.payoff_space import LINES, Inner, Space, line
from jaxhedge.solvers.strip.point_masses import Points, kink_points
from jaxhedge.solvers.strip.validity import (
    completeness_warning,
    ratio_checks,
    tail_warnings,
    unresolved_warning,
)

_TABLE = np.linspace(0, 1, 41)


class StripSolution(eqx.Module):
    shape: Shape
    strikes: Float[Array, " table"]
    density: Float[Array, " table"]
    curves: Float[Array, "table curves"]
    points: Points
    bond: Array
    forward: Array
    extra_weights: Float[Array, " extra"]
    extra_prices: Float[Array, " extra"]
    cost: Array
    mean_squared_error: Array
    multiplier: Array
    budget: Array | None
    moments: Moments
    checks: tuple[Check, ...]


def solve(
    law: SmoothLaw, strip: Strip, limits: Limits, forward_price: Array, discount: Array
) -> StripSolution:
    outline = law.outline
    curves = Curves(law, discount if limits.has_budget else None)
    ends, at_forward = curves.position(strip.strip), jnp.log(forward_price / outline.spot)
    anchors = jnp.append(ends, jnp.clip(at_forward, *ends))
    strikes = _table(law, ends) if strip.at is None else jnp.atleast_1d(strip.at)
    panels = jnp.clip(jnp.sort(jnp.concatenate([outline.edges, outline.pricing_edges])), *ends)
    x, weights = panel_rule(panels, 12)
    corners = jnp.clip(outline.edges, *outline.resolved)
    nodes, (at_anchors, at_strikes, at_corners) = curves.read(x, anchors, curves.position(strikes), corners)

    anchor_prices = outline.spot * jnp.exp(anchors)
    moments = law.moments(anchor_prices[:2])
    inner = Inner(
        outline.spot * jnp.exp(x), weights * law.density(x), weights * law.pricing_density(x), nodes.value
    )
    space = Space.of(moments, forward_price, inner, outline.gram)
    options = _options(at_anchors.left, anchor_prices, forward_price, len(space.gram))

    # At an end that has the forward price on it, the strip's own kind of option is the one on offer.
    is_call = ends > at_forward + curves.hair * np.array([-1, 1])
    straddles = ~is_call[0] & is_call[1]
    is_end = (ends > outline.resolved[0]) & (ends < outline.resolved[1]) & (ends[0] < ends[1])
    simple = _simple_payoffs(anchor_prices[:2] - forward_price, is_call, len(space.gram))
    offered = jnp.array([strip.bond, strip.forward]) | (strip.edges & straddles)
    offered = jnp.concatenate([offered, jnp.tile(strip.edges & is_end, 2)])

    extras = len(outline.gram) - 1
    extra_prices = _extra_prices(strip, discount * outline.extra_pricing_mean)
    prices = (discount * space.pricing).at[len(space.gram) - extras :].set(extra_prices)
    own = jnp.eye(len(space.gram))[-1 - extras :]
    # An extra instrument comes with the options that take out its conditional mean.
    free = jnp.concatenate([simple, own[1:] - options[1:-1]])
    free_prices = jnp.concatenate([jnp.array([discount, 0.0]), free[2:] @ prices])
    wanted = jnp.column_stack([own[0] - options[0], -options[-1]])
    sides = (free @ space.gram @ wanted).at[:, 1].add(free_prices)
    held, redundant = _least_squares(free @ space.gram @ free.T, sides, offered, outline.gram, moments.error)

    # Column 0 is the hedge without a budget, and column 1 what each unit of λ/2 adds to it.
    free_cost, steepness = free_prices @ held + options[np.array([0, -1])] @ prices
    budget = limits.budget if limits.budget_fraction is None else limits.budget_fraction * free_cost
    step, checks = jnp.zeros(()), [redundant, unresolved_warning(strip, strikes, curves)]
    if budget is not None:
        binds, can_move = budget < free_cost, steepness > 1e-10
        step = safe_divide(budget - free_cost, steepness, where=binds & can_move)
        message = (
            "The theorem cannot meet a budget of {:g} with these instruments. Allow the bond, or set edges."
        )
        checks += ratio_checks(strip, curves, binds, steepness)
        checks.append(Check.no_solution(binds & ~can_move, "budget", message, budget))
    held = held @ jnp.stack([1.0, step])
    portfolio = options[0] + step * options[-1] + held @ free
    miss = portfolio - own[0]
    shape = Shape(
        curves, ends, forward_price, portfolio[:LINES].reshape(3, 2), portfolio[LINES : -1 - extras]
    )

    kinks = kink_points(curves, corners, at_corners, shape.mix, ends, at_forward)
    bond, forward = jnp.where(np.array([strip.bond, strip.forward]), held[:2], 0.0)
    # A call less a put at the forward price is a forward, and the two digitals there add up to a bond.
    points = Points(
        strikes=jnp.append(anchor_prices[:2], jnp.full(2, forward_price)),
        is_call=jnp.append(is_call, np.array([False, True])),
        weights=jnp.append(held[2:4], (held[1] - forward) * np.array([-1, 1])),
        digitals=jnp.append(held[4:6], jnp.full(2, held[0] - bond)),
    )
    checks.append(completeness_warning(curves, shape.mix, (x, weights, nodes), ends, at_anchors.left, kinks))
    density = jnp.where(shape.holds(strikes), at_strikes.second_derivative(strikes) @ shape.mix, 0.0)
    checks += tail_warnings(curves, shape.mix, strikes, shape.holds(strikes), density)
    return StripSolution(
        shape=shape,
        strikes=strikes,
        density=density,
        curves=curves.continued(at_strikes, strikes),
        points=jax.tree.map(jnp.append, points, kinks),
        bond=bond,
        forward=forward,
        extra_weights=held[LINES:],
        extra_prices=extra_prices,
        cost=free_cost + step * steepness,
        mean_squared_error=miss @ space.gram @ miss,
        multiplier=2 * step,
        budget=None if budget is None else jnp.asarray(budget),
        moments=moments,
        checks=tuple(checks),
    )


def _options(
    anchors: Jet, prices: Array, forward_price: Array, size: int
) -> Float[Array, "curves variables"]:
    """For each curve f, the payoff of options with the density f″. The anchors are the two ends and the pivot."""
    slopes = anchors.slope / prices[:, None]
    tangents = jnp.stack([anchors.value + slopes * (forward_price - prices)[:, None], slopes], axis=1)
    lines = tangents * np.array([1, 1, 0])[:, None, None] - tangents[2]
    count = slopes.shape[1]
    return jnp.column_stack([lines.reshape(LINES, count).T, jnp.eye(count, size - LINES)])


def _simple_payoffs(moneyness: Array, is_call: Array, size: int) -> Float[Array, "6 variables"]:
    """The bond, the forward, the vanilla at each end and the digital at each end."""
    everywhere = {"below": True, "inside": True, "above": True}
    paying = [
        {"below": ~is_call[end], "inside": is_call[end] == (end == 0), "above": is_call[end]}
        for end in (0, 1)
    ]
    signs = jnp.where(is_call, 1.0, -1.0)
    rows = [line(1.0, 0.0, **everywhere), line(0.0, 1.0, **everywhere)]
    rows += [signs[end] * line(-moneyness[end], 1.0, **paying[end]) for end in (0, 1)]
    rows += [line(1.0, 0.0, **paying[end]) for end in (0, 1)]
    return jnp.pad(jnp.stack(rows), ((0, 0), (0, size - LINES)))


def _least_squares(
    gram: Array, sides: Array, offered: Array, columns: Array, error: Array
) -> tuple[Array, Check]:
    """gram⁻¹·sides, with zero rows for what is not offered and for what the rows before it replicate."""
    sizes = jax.lax.stop_gradient(jnp.append(jnp.diagonal(gram)[:LINES] * offered, jnp.diagonal(columns)[1:]))
    scale = safe_divide(1.0, jnp.sqrt(jnp.abs(sizes)), where=sizes > 1e-250)
    scaled = gram * jnp.outer(scale, scale)
    kept = independent(scaled, jnp.clip(100 * error, 1e-11, 1e-7))
    system = jnp.where(jnp.outer(kept, kept), scaled, jnp.eye(len(kept)))
    scale = jnp.where(kept, scale, 0.0)[:, None]
    redundant = redundancy_warning(jnp.append(~kept[LINES:], False))
    return scale * solve_dense(system, scale * sides), redundant


def _extra_prices(strip: Strip, by_model: Array) -> Array:
    given = [jnp.full(item.claim.size, jnp.nan) if item.price is None else item.price for item in strip.extra]
    stated = jnp.hstack([jnp.zeros(0), *given])
    return jnp.where(jnp.isnan(stated), by_model, stated)


def _table(law: SmoothLaw, ends: Array) -> Array:
    """Even strikes over the part of the strip within three standard deviations of log S; failing that, all of it."""
    x, weights = panel_rule(law.outline.edges, 2)
    mass = weights * law.density(x)
    mean = mass @ x
    span = jnp.clip(mean + 3 * jnp.sqrt(jnp.abs(mass @ (x - mean) ** 2)) * np.array([-1, 1]), *ends)
    low, high = law.outline.spot * jnp.exp(jnp.where(span[0] < span[1], span, ends))
    return jax.lax.stop_gradient(low + (high - low) * _TABLE)
