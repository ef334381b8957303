"""The solve under tracing: a callback finds the active set, and the KKT system on it gives the derivatives."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxhedge.solvers.programme.arrays import Values
from jaxhedge.solvers.programme.search import Outcome, is_finite, search
from jaxhedge.solvers.programme.statement import Programme
from jaxhedge.solvers.programme.support import FREE, Conditions, Factored, Support, settle


def traced_search(programme: Programme) -> Outcome:
    outcome = _on_host(search, Outcome.failed(programme, 0), programme)
    return outcome._replace(support=_differentiable(programme, outcome.support))


def traced_settle(programme: Programme, support: Support) -> Support:
    return _differentiable(programme, _on_host(settle_safely, Support.blank(programme), programme, support))


def settle_safely(programme: Programme, support: Support) -> Support:
    """`settle`, with NaN for an answer where the numbers are not finite."""
    if is_finite(programme) and np.isfinite(support.point).all():
        return settle(programme, support)
    return support._replace(point=np.full(programme.layout.size, np.nan))


def _on_host(function: Callable[..., Any], like: Any, *arguments: Any) -> Any:
    shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), like)

    def call(*given: Any) -> Any:
        found = function(*jax.tree.map(np.asarray, given))
        return jax.tree.map(lambda leaf, shape: np.asarray(leaf, shape.dtype), found, shapes)

    return jax.pure_callback(call, shapes, *jax.lax.stop_gradient(arguments), vmap_method="sequential")


def _differentiable(programme: Programme, support: Support) -> Support:
    """The same solution, as the root of the KKT conditions. Nothing is smoothed."""
    conditions, box = Conditions.of(jnp, programme, support.signs), programme.box(jnp)
    size, free = programme.layout.size, support.state == FREE

    def errors(unknowns: Values) -> Values:
        point = support.pinned(jnp, box, unknowns[:size])
        gradient, missed = conditions.errors(jnp, point, unknowns[size:])
        return jnp.concatenate([jnp.where(free, gradient, unknowns[:size]), missed])

    def invert(_: Any, right: Values) -> Values:
        return _on_host(_solve_linear, right, conditions, free, right)

    root = jax.lax.custom_root(
        errors,
        jnp.concatenate([jnp.where(free, support.point, 0.0), support.multipliers]),
        solve=lambda _, known: known,
        tangent_solve=lambda linear, right: jax.lax.custom_linear_solve(
            linear, right, invert, symmetric=True
        ),
    )
    return support._replace(point=support.pinned(jnp, box, root[:size]), multipliers=root[size:])


def _solve_linear(conditions: Conditions, free: np.ndarray, right: np.ndarray) -> np.ndarray:
    if not all(np.isfinite(part.values).all() for part in (conditions.curvature, conditions.equations)):
        return np.full_like(right, np.nan)
    found = Factored(conditions, free, len(right) - len(free)).solve(right)
    found[: len(free)][~free] = right[: len(free)][~free]
    return found
