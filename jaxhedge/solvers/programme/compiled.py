"""The solve under tracing. An active set is found, and the KKT system on it gives the derivatives.

All of it is plain JAX but the search for legs and lots, which calls back to the host.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.params import replace
from jaxhedge.runtime.batching import in_lanes
from jaxhedge.runtime.programs import program
from jaxhedge.solvers.border import independent
from jaxhedge.solvers.programme.active_set import (
    ActiveSet,
    Unknowns,
    errors,
    polish,
    room,
    settle,
    solve_linear,
)
from jaxhedge.solvers.programme.clashes import all_limits
from jaxhedge.solvers.programme.control import Control
from jaxhedge.solvers.programme.mehrotra import solve_interior
from jaxhedge.solvers.programme.newton import Newton, least_curvature
from jaxhedge.solvers.programme.search import SOLVED, STALLED, Outcome, search
from jaxhedge.solvers.programme.statement import Programme
from jaxhedge.solvers.programme.support import FREE, LOWER, UPPER, Support

ResultT = TypeVar("ResultT")

_LANES = 64


class _Found(NamedTuple):
    active: ActiveSet
    point: Unknowns
    solved: Array
    infeasible: Array
    redundant: Array


def traced_search(programme: Programme) -> Outcome:
    if programme.is_discrete:
        outcome = _search_on_host(programme)
        return outcome._replace(support=traced_settle(programme, outcome.support))
    control = Control.of(programme)
    tradable = jnp.less(*(bound[programme.layout.holdings] for bound in programme.bounds["market"]))
    found = _without_derivative(_search, control, tradable, programme.tolerance)
    return Outcome.failed(programme, STALLED)._replace(
        support=_support(programme, control, found.active, found.point),
        status=jnp.where(found.solved, SOLVED, STALLED),
        clash=jnp.where(found.infeasible, all_limits(programme), 0),
        redundant=found.redundant,
    )


compiled_search = program(traced_search)


def traced_settle(programme: Programme, support: Support) -> Support:
    """The optimum on the support's active set."""
    control, places = Control.of(programme), programme.layout.holdings
    binding = {
        name: (support.state[rows] != FREE) & control.demanded[name]
        for name, rows in programme.demands().items()
    }
    active = ActiveSet(support.state[places], support.signs, support.held[places], binding)
    start = Unknowns(support.point[places], jax.tree.map(jnp.zeros_like, control.least))
    return _support(programme, control, active, _without_derivative(settle, control, active, start))


def _without_derivative(function: Callable[..., ResultT], control: Control, *others: object) -> ResultT:
    inputs = jax.lax.stop_gradient((control, *others))
    return in_lanes(lambda inputs: function(*inputs), inputs, _lanes())


def _lanes() -> int:
    """On a CPU, a block's rows must stay in the cache. A GPU wants every lane at once."""
    return _LANES if jax.default_backend() == "cpu" else 4096


def _search(control: Control, tradable: Array, tolerance: Array) -> _Found:
    redundant = _redundant(control, tradable, tolerance)
    fixed = jnp.concatenate([jnp.zeros_like(tradable[: control.count + 2]), redundant])
    control = replace(
        control, lower=jnp.where(fixed, 0.0, control.lower), upper=jnp.where(fixed, 0.0, control.upper)
    )
    interior = solve_interior(control)
    return _Found(*polish(control, interior), interior.infeasible, redundant)


def _redundant(control: Control, tradable: Array, tolerance: Array) -> Array:
    """Which extras add nothing to the span of the bond, forward, options and the extras before them."""
    extras = len(control.gram)
    if not extras:
        return tradable[:0]
    freedom = tradable / (control.padded(control.ridge) + least_curvature(control))
    free = replace(control, aversion=0 * control.aversion)
    newton = Newton.of(free, freedom, {}, jnp.zeros_like(control.ridge), sweep_extras=False)
    return ~jax.vmap(independent, -1, -1)(newton.swept[-extras:, -extras:], tolerance)


def _search_on_host(programme: Programme) -> Outcome:
    shapes = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), Outcome.failed(programme, 0)
    )

    def call(given: Programme) -> Outcome:
        found = search(jax.tree.map(np.asarray, given))
        return jax.tree.map(lambda leaf, shape: np.asarray(leaf, shape.dtype), found, shapes)

    return jax.pure_callback(call, shapes, jax.lax.stop_gradient(programme), vmap_method="sequential")


def _support(programme: Programme, control: Control, active: ActiveSet, known: Unknowns) -> Support:
    """The solution in the programme's layout, as the root of the KKT conditions. Nothing is smoothed."""
    fixed = jax.lax.stop_gradient(control)

    def invert(_: object, right: Unknowns) -> Unknowns:
        return in_lanes(lambda inputs: solve_linear(*inputs), (fixed, active, right), _lanes())

    root = jax.lax.custom_root(
        functools.partial(errors, control, active),
        known,
        solve=lambda _, known: known,
        tangent_solve=lambda linear, right: jax.lax.custom_linear_solve(
            linear, right, invert, symmetric=True
        ),
    )
    holdings = active.pinned(control, root.holdings)
    # Rounding must neither cross a bound nor leave a trace of a holding, and must not touch the derivatives.
    rounded = jnp.clip(jnp.where(jnp.abs(holdings) < 1e-14, 0.0, holdings), *room(control, active))
    rounded = jnp.where(jnp.abs(rounded - holdings) < 1e-9, rounded, holdings)
    holdings = jax.lax.stop_gradient(rounded) + (holdings - jax.lax.stop_gradient(holdings))

    layout, count = programme.layout, control.count
    levels, slopes = control.portfolio(holdings).lines
    spread = active.spread(control, holdings)
    cost, shadow = control.prices @ holdings + spread, jnp.zeros(1)
    if "budget" in control.least:
        cost = jnp.where(active.binding["budget"], -control.least["budget"], cost)
        shadow = root.multipliers["budget"]

    def by_name(vector: Array) -> dict[str, Array]:
        return dict(
            zip(("weights", "bond", "forward", "extra"), jnp.split(vector, count + np.arange(3)), strict=True)
        )

    state = layout.fill(jnp, FREE, **by_name(active.state)).astype(int)
    for name, rows in programme.demands().items():
        state = state.at[rows].set(
            jnp.where(active.binding[name], UPPER if name == "budget" else LOWER, FREE)
        )
    return Support(
        point=layout.fill(
            jnp, 0.0, values=levels[1:], slopes=slopes, spread=spread, cost=cost, **by_name(holdings)
        ),
        multipliers=jnp.pad(shadow, (layout.equations - 1, 0)),
        state=state,
        signs=active.signs,
        held=layout.fill(jnp, 0.0, **by_name(active.held)),
    )
