"""The KKT solution on a ladder: w = Ψ⁻¹γ + h·Ψ⁻¹z̃, with h = min(0, (C − z̃ᵀΨ⁻¹γ) / z̃ᵀΨ⁻¹z̃)."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.core.checks import Check
from jaxhedge.core.linear_algebra import solve_dense
from jaxhedge.core.numerics import safe_divide
from jaxhedge.instruments.ladder import Terms
from jaxhedge.instruments.limits import Limits
from jaxhedge.law import Moments
from jaxhedge.solvers.border import solve_border
from jaxhedge.solvers.closed_form.hat_basis import Hats
from jaxhedge.solvers.portfolio import extra_prices, model_prices
from jaxhedge.solvers.solution import Solution


def solve(moments: Moments, terms: Terms, limits: Limits) -> Solution:
    """One factorisation serves every claim and budget: both enter only in the last, linear, step."""
    hats = Hats.of(moments, terms, terms.listed & moments.resolved)
    factors, extra = moments.factors, moments.extra
    target, mix = (
        (moments.target[..., None], jnp.ones(1)) if factors is None else (factors.target, factors.mix)
    )
    readers = hats.bond_and_forward()
    missing = readers[:, np.flatnonzero([not terms.bond, not terms.forward])]
    costs = _hat_costs(hats, moments, terms, readers)
    border = jnp.zeros((len(costs), 0)) if extra is None else hats.project(extra.by_gap)

    # With a budget, the last column is the direction in which the cost falls at the least added error.
    count, capped = len(mix), limits.has_budget
    sides = jnp.column_stack([hats.project(target), *[costs] * capped])
    solved = hats.solve(moments.mass, jnp.column_stack([missing, sides, border]))
    to_missing, free = jnp.split(solved, [missing.shape[1]], axis=1)
    values, to_border = jnp.split(_without(missing, to_missing, free), [sides.shape[1]], axis=1)
    products = sides.T @ values
    prices = extra_prices(moments, terms)
    held = jnp.zeros((0, values.shape[1]))
    checks: tuple[Check, ...] = ()
    if extra is not None:
        left = jnp.column_stack([extra.with_claim, *[prices] * capped]) - border.T @ values
        held, redundant = solve_border(extra.gram, border.T @ to_border, left, moments.error)
        values, products, checks = values - to_border @ held, products + left.T @ held, (redundant,)

    cost = (products[-1, :count] if capped else costs @ values + prices @ held) @ mix
    error = moments.claim_square - mix @ products[:count, :count] @ mix
    budget = limits.budget if limits.budget_fraction is None else limits.budget_fraction * cost
    step = jnp.zeros(())
    if budget is not None:
        curvature = products[-1, -1]
        can_move = curvature > 1e-12 * (costs @ free[:, count])
        step = safe_divide(budget - cost, curvature, where=can_move & (budget < cost))
        cost, error = cost + step * curvature, error + step**2 * curvature
        message = "No instrument here costs anything, so a budget of {:g} cannot be met. Raise it, or allow the bond."
        checks += (
            Check.no_solution(
                ~can_move & (budget < 0) & (limits.budget is not None), "budget", message, budget
            ),
        )

    def blend(matrix: Array) -> Array:
        return matrix @ (jnp.append(mix, step) if capped else mix)

    bond, forward = blend(readers.T @ values)
    return Solution(
        weights=blend(hats.weights(values)),
        bond=bond if terms.bond else jnp.zeros(()),
        forward=forward if terms.forward else jnp.zeros(()),
        extra_weights=blend(held),
        prices=model_prices(moments, terms),
        extra_prices=prices,
        values=blend(hats.at_knots(values)),
        cost=cost,
        mean_squared_error=error,
        shadow_price=0.0 - 2 * step,
        budget=None if budget is None else jnp.asarray(budget),
        checks=checks,
    )


def _hat_costs(hats: Hats, moments: Moments, terms: Terms, readers: Array) -> Array:
    """The price of each hat. The bond and the forward have theirs by contract, whatever the engine's error."""
    pricing = moments.pricing
    mass = pricing[0].sum()
    forward_value = pricing[1].sum() + (moments.origins - terms.forward_price) @ pricing[0]
    means = hats.project(pricing[..., None])[:, 0]
    return terms.discount * (means - readers @ jnp.stack([mass - 1, forward_value]))


def _without(constraints: Array, responses: Array, values: Array) -> Array:
    """The best payoffs on which the constraints read 0, given the best free ones (Lagrange's method)."""
    if constraints.shape[1] == 0:
        return values
    return values - responses @ solve_dense(constraints.T @ responses, constraints.T @ values)
