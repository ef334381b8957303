"""The exact optimum of the control problem on an active set, and the search for the right set."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxhedge.core.trees import TreeT
from jaxhedge.params import replace
from jaxhedge.solvers.programme.control import Control, Demands, Portfolio
from jaxhedge.solvers.programme.mehrotra import Interior
from jaxhedge.solvers.programme.newton import Newton, least_curvature
from jaxhedge.solvers.programme.support import FREE, HELD, LOWER, UPPER

# Binding demands may depend on each other, so each is a stiff spring, and its multiplier takes up the rest.
_STIFFNESS = 1e9
_ROUNDING = 1e-11
# The damping at each stage of the search, and the most slack that a bound may have and be taken to bind.
_STAGES = ((0.0, 1.0), (1e-8, 1e-6), (1e-4, 1e-9), (1.0, 1e-12))
_ROUNDS = 5


class ActiveSet(NamedTuple):
    state: Int[Array, " instruments"]
    signs: Float[Array, " knots"]  # Whether each option is bought or sold
    held: Float[Array, " instruments"]  # Where the state is HELD
    binding: Demands

    def pinned(self, control: Control, holdings: Array) -> Array:
        bounds = jnp.where(
            self.state == LOWER, control.lower, jnp.where(self.state == UPPER, control.upper, self.held)
        )
        return jnp.where(self.state == FREE, holdings, bounds)

    def spread(self, control: Control, holdings: Array) -> Array:
        return (self.signs * control.half_spreads * holdings[: control.count]).sum(axis=0)


class Unknowns(NamedTuple):
    """The free holdings and the binding demands' multipliers. The other entries are 0."""

    holdings: Array
    multipliers: Demands


class _Standing(NamedTuple):
    held: Portfolio
    spread: Array
    gradient: Array  # Of the Lagrangian, at mid prices
    charge: Array  # What each option's spread adds to that, for a move away from 0
    room: Demands


def _standing(control: Control, active: ActiveSet, point: Unknowns) -> _Standing:
    held = control.portfolio(active.pinned(control, point.holdings))
    spread = active.spread(control, held.holdings)
    multipliers = {
        name: jnp.where(active.binding[name], rows, 0.0) for name, rows in point.multipliers.items()
    }
    gradient = control.in_holdings(control.less_demands(control.fit_gradient(held), multipliers))
    gradient += control.padded(control.ridge) * held.holdings
    charge = control.half_spreads * (
        control.aversion * (control.paid + spread) + multipliers.get("budget", 0.0)
    )
    room = {name: rows - control.least[name] for name, rows in control.demands(held, spread).items()}
    return _Standing(held, spread, gradient, charge, room)


def errors(control: Control, active: ActiveSet, point: Unknowns) -> Unknowns:
    """What the KKT conditions miss by. It is affine in the point, with a symmetric matrix."""
    now = _standing(control, active, point)
    gradient = now.gradient + control.padded(active.signs * now.charge)
    return Unknowns(
        jnp.where(active.state == FREE, gradient, point.holdings),
        {
            name: jnp.where(active.binding[name], -now.room[name], rows)
            for name, rows in point.multipliers.items()
        },
    )


def settle(
    control: Control,
    active: ActiveSet,
    start: Unknowns,
    right: Unknowns | None = None,
    damping: Array | float = 0.0,
) -> Unknowns:
    """The point at which `errors` is `right`, or 0. What they leave open stays where it started."""
    free = active.state == FREE
    freedom = free / (control.padded(control.ridge) + least_curvature(control) + damping)
    newton = Newton.of(
        control, freedom, {n: _STIFFNESS * rows for n, rows in active.binding.items()}, active.signs
    )

    def refine(_: Array, point: Unknowns) -> Unknowns:
        missed = errors(control, active, point)
        missed = missed if right is None else jax.tree.map(jnp.subtract, missed, right)
        gradient = Portfolio(jnp.where(free, missed.holdings, 0.0), jnp.zeros_like(control.centre))
        misses = {
            name: jnp.where(active.binding[name], rows, 0.0) for name, rows in missed.multipliers.items()
        }
        step = newton.solve(gradient, misses)
        return Unknowns(
            point.holdings + jnp.where(free, step.moved.holdings, -missed.holdings),
            {
                name: rows
                + jnp.where(active.binding[name], step.multipliers[name], -missed.multipliers[name])
                for name, rows in point.multipliers.items()
            },
        )

    return jax.lax.fori_loop(0, 3, refine, start)


def solve_linear(control: Control, active: ActiveSet, right: Unknowns) -> Unknowns:
    """The inverse of the matrix in `errors`, times `right`."""
    names = ("centre", "residual", "extra_residual", "lower", "upper", "least", "paid")
    linear = replace(
        control, **jax.tree.map(jnp.zeros_like, {name: getattr(control, name) for name in names})
    )
    return settle(linear, active._replace(held=0 * active.held), jax.tree.map(jnp.zeros_like, right), right)


class Polished(NamedTuple):
    active: ActiveSet
    point: Unknowns
    solved: Array


class _Search(NamedTuple):
    best: Polished
    least: Array
    active: ActiveSet
    going: Array
    rounds: Array


def polish(control: Control, interior: Interior) -> Polished:
    """From an interior point to the exact optimum, where unused legs are exactly 0.

    It pins what leaves its bounds and frees what pulls inward, until neither happens. A point is taken only if
    it keeps every bound, and meets the KKT conditions or is as good as a converged interior point.
    """
    start, size = Unknowns(interior.holdings, interior.multipliers), control.size(interior.objective)

    def guess(most_slack: Array | float) -> ActiveSet:
        binding = {
            name: rows & (interior.slacks[name] < most_slack) for name, rows in interior.binding.items()
        }
        return _active_set(control, interior.holdings, binding)

    def attempt(search: _Search) -> _Search:
        # Where the set is in doubt, damping keeps the point near the interior one, and nothing is freed.
        stage, again = search.rounds // _ROUNDS, search.rounds % _ROUNDS == 0
        damping, most_slack = jnp.asarray(_STAGES)[stage]
        active = _where(again, guess(most_slack), search.active)
        point = settle(control, active, start, damping=damping)
        now = _standing(control, active, point)
        revised, feasible, optimal = _revised(control, active, point, now, 1e-10 * size + 1e-15, stage == 0)
        value = control.objective(now.held, now.spread)
        taken = search.going & feasible & (optimal | (value < search.least))
        best = _where(taken, Polished(active, point, taken), search.best)
        going = search.going & ~(feasible & optimal) & ~(best.solved & (search.rounds >= _ROUNDS - 1))
        return _Search(best, jnp.where(taken, value, search.least), revised, going, search.rounds + 1)

    least = jnp.where(interior.converged, interior.objective + 1e-7 * size, -jnp.inf)
    going = ~interior.infeasible & jnp.isfinite(interior.objective)
    # Where nothing is found, nothing is held.
    empty = jax.tree.map(jnp.zeros_like, guess(0.0))
    empty = empty._replace(state=jnp.full_like(empty.state, HELD))
    search = _Search(
        Polished(empty, jax.tree.map(jnp.zeros_like, start), going & False),
        least,
        empty,
        going,
        jnp.asarray(0),
    )
    found = jax.lax.while_loop(lambda s: s.going.any() & (s.rounds < _ROUNDS * len(_STAGES)), attempt, search)
    return found.best


def _where(condition: Array, first: TreeT, second: TreeT) -> TreeT:
    return jax.tree.map(lambda one, other: jnp.where(condition, one, other), first, second)


def _active_set(control: Control, holdings: Array, binding: Demands) -> ActiveSet:
    count = control.count
    lower, upper = control.lower[:count], control.upper[:count]
    sold = (holdings[:count] < 0) & (lower < 0) | (upper <= 0)
    kinked = _charged(control, binding) | (lower == 0) | (upper == 0)
    unused = jnp.where(sold, binding["sell"], binding["buy"]) & kinked
    state = jnp.where(unused, HELD, FREE)
    if control.capped:
        state = jnp.where(
            binding["buy cap"] & ~sold, UPPER, jnp.where(binding["sell cap"] & sold, LOWER, state)
        )
    state = control.padded(state)
    if len(control.gram):
        state = state.at[count + 2 :].set(
            jnp.where(binding["lower"], LOWER, jnp.where(binding["upper"], UPPER, FREE))
        )
    state = jnp.where(control.lower < control.upper, state, HELD)
    demands = {name: binding[name] for name in control.least}
    return ActiveSet(state, jnp.where(sold, -1.0, 1.0), jnp.zeros_like(control.lower), demands)


def _charged(control: Control, binding: Demands) -> Array:
    """Which options have a spread that costs something."""
    return (control.half_spreads > 0) & ((control.aversion > 0) | binding.get("budget", False))


def room(control: Control, active: ActiveSet) -> tuple[Array, Array]:
    """The bounds, with each option that is charged a spread kept to its side of 0."""
    sides = control.padded(active.signs * _charged(control, active.binding))
    return jnp.where(sides > 0, 0.0, control.lower), jnp.where(sides < 0, 0.0, control.upper)


def _revised(
    control: Control, active: ActiveSet, point: Unknowns, now: _Standing, tolerance: Array, may_free: Array
) -> tuple[ActiveSet, Array, Array]:
    """The next set to try; whether this point keeps its bounds; and whether nothing pulls it elsewhere."""
    holdings, free, count = now.held.holdings, active.state == FREE, control.count
    low, high = room(control, active)
    slop = _ROUNDING * (1 + jnp.abs(holdings))
    under, over = free & (holdings < low - slop), free & (holdings > high + slop)
    slop = _ROUNDING * (1 + jnp.abs(now.held.lines).max(axis=(0, 1)))
    broken = {name: control.demanded[name] & ~(rows >= -slop) for name, rows in now.room.items()}
    turned = (active.signs * holdings[:count] * control.half_spreads < -1e-15) & ~(under | over)[:count]
    feasible = ~jnp.concatenate([under | over, turned, *broken.values()]).any(axis=0)

    # Moving a weight away from 0 pays the spread, and moving it toward 0 saves it.
    charge = control.padded(now.charge)
    up = (holdings < control.upper) & (now.gradient + jnp.where(holdings >= 0, charge, -charge) < -tolerance)
    down = (holdings > control.lower) & (now.gradient - jnp.where(holdings <= 0, charge, -charge) > tolerance)
    loose = {
        name: active.binding[name] & ((rows < -tolerance) | (now.room[name] > slop))
        for name, rows in point.multipliers.items()
    }
    optimal = ~jnp.concatenate([up | down | ~jnp.isfinite(now.gradient), *loose.values()]).any(axis=0)

    freed = may_free & ~free & (up | down)
    state = jnp.where(under, jnp.where(low == 0, HELD, LOWER), jnp.where(freed, FREE, active.state))
    state = jnp.where(over, jnp.where(high == 0, HELD, UPPER), state)
    signs = jnp.where((freed & (holdings == 0))[:count], jnp.where(up[:count], 1.0, -1.0), active.signs)
    signs = jnp.where(turned, -signs, signs)
    binding = {
        name: broken[name] | (rows & ~(may_free & loose[name])) for name, rows in active.binding.items()
    }
    return ActiveSet(state, signs, active.held, binding), feasible, optimal
