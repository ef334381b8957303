"""The sampling error of a hedge that was fitted to simulated paths."""

import operator
from collections.abc import Callable
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.instruments.ladder import Terms
from jaxhedge.law import Moments
from jaxhedge.params import is_traced, replace
from jaxhedge.results.listed_hedge import StandardErrors
from jaxhedge.solvers.portfolio import mean_squared_error
from jaxhedge.solvers.solution import Solution

_SAMPLED = ("mass", "target", "pricing", "claim_square", "extra")


def assess(
    moments: Moments, terms: Terms, solution: Solution, refit: Callable[[Moments], Solution]
) -> tuple[Solution, StandardErrors | None]:
    """Fits the hedge again without each replica in turn, and scores it on the one left out.

    The mean score replaces the solution's error, which flatters it. The spread of the fits is a jackknife.
    Moments that were not sampled leave the solution as it is.
    """
    if moments.replicas is None:
        return solution, None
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

    xp: ModuleType
    if is_traced((moments, terms, solution)):
        xp, (figures, scores) = jnp, jax.vmap(leave_out)(moments.replicas)
    else:
        fits = [leave_out(jax.tree.map(operator.itemgetter(at), moments.replicas)) for at in range(count)]
        xp, (figures, scores) = np, jax.tree.map(lambda *each: np.stack(each), *fits)
    spreads, noise = jax.lax.stop_gradient((figures, scores)) if xp is jnp else (figures, scores)
    weights, bond, forward, extra, cost = (xp.sqrt((count - 1) * each.var(axis=0)) for each in spreads)
    rmse = xp.sqrt(noise.var() / (count - 1) / (4 * xp.where(noise.mean() <= 0, np.inf, noise.mean())))
    errors = StandardErrors(weights, bond, forward, extra, cost, rmse)
    return replace(solution, mean_squared_error=xp.maximum(scores.mean(), 0.0)), errors
