"""The sampling error of a hedge that was fitted to simulated paths."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxhedge.core.numerics import safe_divide, safe_sqrt
from jaxhedge.instruments.ladder import Terms
from jaxhedge.law import Moments
from jaxhedge.params import replace
from jaxhedge.results.listed_hedge import StandardErrors
from jaxhedge.solvers.portfolio import mean_squared_error
from jaxhedge.solvers.solution import Solution

_SAMPLED = ("mass", "target", "pricing", "claim_square", "extra")


def assess(
    moments: Moments, terms: Terms, solution: Solution, refit: Callable[[Moments], Solution]
) -> tuple[Solution, StandardErrors]:
    """Fits the hedge again without each replica in turn, and scores it on the one left out.

    The mean score replaces the solution's error, which flatters it. The spread of the fits is a jackknife.
    """
    if moments.replicas is None:
        raise TypeError("these moments were not sampled")
    count = len(moments.replicas.claim_square)
    whole = replace(moments, replicas=None, checks=())

    def leave_out(replica: Moments) -> tuple[tuple[Array, ...], Array]:
        rest = {
            name: jax.tree.map(
                lambda mean, part: (count * mean - part) / (count - 1),
                getattr(whole, name),
                getattr(replica, name),
            )
            for name in _SAMPLED
        }
        fit = refit(replace(whole, **rest))
        figures = (fit.weights, fit.bond, fit.forward, fit.extra_weights, fit.cost)
        return figures, mean_squared_error(replica, terms, fit)

    figures, scores = jax.vmap(leave_out)(moments.replicas)
    error = jnp.maximum(scores.mean(), 0.0)
    weights, bond, forward, extra, cost = (safe_sqrt((count - 1) * figure.var(axis=0)) for figure in figures)
    rmse = safe_divide(safe_sqrt(scores.var() / (count - 1)), 2 * safe_sqrt(error))
    errors = StandardErrors(weights, bond, forward, extra, cost, rmse)
    return replace(solution, mean_squared_error=error), jax.lax.stop_gradient(errors)
