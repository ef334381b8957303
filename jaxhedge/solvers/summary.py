"""From a solver's portfolio to the result that users read."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.core.checks import Check, Diagnostics
from jaxhedge.core.numerics import safe_sqrt
from jaxhedge.instruments.ladder import Ladder, Terms
from jaxhedge.law import Moments
from jaxhedge.params import replace
from jaxhedge.problem.checked import Problem
from jaxhedge.results.base import blank_if_failed
from jaxhedge.results.listed_hedge import Hedge, StandardErrors
from jaxhedge.solvers.solution import Solution


def summarise(
    problem: Problem[Ladder],
    moments: Moments,
    terms: Terms,
    solution: Solution,
    standard_errors: StandardErrors | None,
) -> Hedge:
    """The result, without its `problem`, which the caller attaches outside compiled code."""
    mean = moments.claim_mean
    std = safe_sqrt(moments.claim_square - mean**2)
    rmse = safe_sqrt(squared_error(moments, solution))
    floor = safe_sqrt(moments.claim_square - moments.conditional_square)
    shortfalls = moments.conditional - solution.values
    if moments.extra is None:
        floor = jnp.where(
            floor > rmse, rmse, floor
        )  # Rounding and noise must not put the floor above the error.
    elif moments.extra.conditional is not None:
        shortfalls = shortfalls - moments.extra.conditional @ solution.extra_weights
    worst = shortfalls.max()
    worst_at = jnp.where(shortfalls == worst, terms.strikes, 0.0).max()  # Far quicker than argmax in a batch

    checks = [*problem.checks(), *moments.checks, *solution.checks]
    if not problem.quoted:
        checks.append(_unresolved_warning(terms, moments))
    checks.append(tail_risk_warning(worst, worst_at, mean, std))
    diagnostics = Diagnostics.of([*checks, finiteness_check(solution.cost, rmse, solution.bond)])

    objective = rmse
    paid = (solution.spread_paid, solution.fees_paid, None if terms.held is None else terms.held.paid)
    if charges := [part for part in paid if part is not None]:
        objective = safe_sqrt(rmse**2 + (problem.limits.spread_aversion * sum(charges)) ** 2)
    # An empty ladder is solved on one placeholder knot.
    options = slice(np.size(problem.instruments.strikes))
    if standard_errors is not None:
        standard_errors = replace(standard_errors, weights=standard_errors.weights[options])
    numbers = {
        "bond": solution.bond,
        "forward": solution.forward,
        "weights": solution.weights[options],
        "extra_weights": solution.extra_weights,
        "prices": solution.prices[options],
        "extra_prices": solution.extra_prices,
        "conditional": moments.conditional[options],
        "cost": solution.cost,
        "rmse": rmse,
        "rmse_floor": floor,
        "objective": objective,
        "claim_mean": mean,
        "claim_std": std,
        "shadow_price": solution.shadow_price,
        "worst_shortfall": worst,
        "worst_shortfall_at": worst_at,
        "error": moments.error,
        "budget": solution.budget,
        "spread_paid": solution.spread_paid,
        "fees_paid": solution.fees_paid,
        "before": solution.before and solution.before._replace(weights=solution.before.weights[options]),
        "errors_by_legs": solution.errors_by_legs,
        "standard_errors": standard_errors,
    }
    return Hedge(
        diagnostics=diagnostics,
        problem=None,  # type: ignore[arg-type]
        forward_price=terms.forward_price,
        strikes=terms.strikes[options],
        is_call=terms.is_call[options],
        **blank_if_failed(diagnostics, numbers),  # type: ignore[arg-type]
    )


def squared_error(moments: Moments, solution: Solution) -> Array:
    """It is a difference of terms as large as the claim's square. Within their rounding, the hedge is exact."""
    return solution.mean_squared_error * ~(solution.mean_squared_error < 1e-14 * moments.claim_square)


def _unresolved_warning(terms: Terms, moments: Moments) -> Check:
    skipped = terms.listed & ~moments.resolved
    return Check.warning(
        jnp.any(skipped),
        "unresolved-strikes",
        "{:.0f} of the strikes have zero weight because the engine does not resolve the law there: the "
        "underlying reaches them too rarely. The first is {:.6g}. Leave them out, or with simulation use more paths.",
        jnp.sum(skipped),
        terms.strikes[jnp.argmax(skipped)],
    )


def tail_risk_warning(shortfall: Array, at: Array, claim_mean: Array, claim_std: Array) -> Check:
    return Check.warning(
        shortfall > 3 * claim_std + 1e-6 * jnp.abs(claim_mean) + 1e-12,
        "tail-risk",
        "If the underlying ends at {:.6g}, the hedge pays {:,.6g} less than the claim is then worth, which is "
        "{:.3g} standard deviations of the claim. Set floor or max_shortfall in the limits to cap that.",
        at,
        shortfall,
        shortfall / claim_std,
    )


def finiteness_check(*numbers: Array) -> Check:
    return Check.no_solution(
        ~jnp.isfinite(sum(numbers)),
        "not-finite",
        "The hedge is not a finite number. Check the parameters and the payoff for extreme values, "
        "or try another engine.",
    )
