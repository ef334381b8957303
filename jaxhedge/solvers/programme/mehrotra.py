"""Mehrotra's interior-point method on the control problem, with a programme in each lane.

Each option is two amounts, bought and sold, and they are their own slacks.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxhedge.params import replace
from jaxhedge.solvers.programme.control import Control, Demands, Portfolio
from jaxhedge.solvers.programme.newton import Newton, least_curvature

MAX_ROUNDS = 120
# As shares of the objective: the gap that tells which bounds bind, and the widest that counts as converged.
_FINE_GAP, _GAP = 1e-13, 1e-8
_DISTANT = 1e4  # A bound this far away would upset the start. The active set still enforces it.
_ENORMOUS = 1e5  # Limits clash if no holdings up to this many times the claim can meet them.
# No demand is stiffer than the inverse of this, so that demands which depend on each other lose few digits.
_GIVE = 1e-10
_SIDES = (("buy", 1.0), ("sell", -1.0))

# By name: the demands; "buy" and "sell"; "buy cap" and "sell cap"; and the extras' "lower" and "upper".
Rows = dict[str, Array]


class Iterate(NamedTuple):
    held: Portfolio
    slacks: Rows
    multipliers: Rows


class Interior(NamedTuple):
    """Where the method stopped."""

    holdings: Array
    multipliers: Demands
    binding: Rows
    slacks: Rows
    objective: Array
    converged: Array
    infeasible: Array


class _Search(NamedTuple):
    point: Iterate
    binding: Rows
    going: Array
    feasible: Array
    infeasible: Array
    left: Array  # The share of the first residuals that the steps so far have not removed
    rounds: Array


def solve_interior(control: Control) -> Interior:
    method = _Method(control)
    start = method.start()
    lanes = jnp.ones_like(control.lead)
    search = _Search(start, method.applies, lanes > 0, lanes < 0, lanes < 0, lanes, 0 * lanes)
    search = jax.lax.while_loop(lambda search: search.going.any(), method.advance, search)
    point = search.point._replace(held=control.portfolio(search.point.held.holdings))
    objective = control.objective(point.held, method.spread(point.slacks))
    converged = method.is_optimal(point, objective)
    return Interior(
        holdings=point.held.holdings,
        multipliers={name: point.multipliers[name] for name in control.least},
        binding=search.binding,
        slacks=point.slacks,
        objective=objective,
        converged=converged,
        infeasible=search.infeasible,
    )


class _Method:
    """Lives for one trace."""

    def __init__(self, control: Control) -> None:
        # Without some charge on the spread, nothing stops buying and selling one option at once.
        self.control = replace(control, aversion=jnp.maximum(control.aversion, 1e-12))
        count, lower, upper = control.count, control.lower, control.upper
        self.reach = {"buy": upper[:count], "sell": -lower[:count]}
        self.least = dict(control.least)
        self.applies = {
            name: rows & (self.least[name] > -_DISTANT) for name, rows in control.demanded.items()
        }
        self.movable = lower < upper
        for side, reach in self.reach.items():
            self.applies[side] = reach > 0
            if control.capped:
                self._bound(f"{side} cap", -reach, reach > 0)
        if len(control.gram):
            self._bound("lower", lower[count + 2 :], self.movable[count + 2 :])
            self._bound("upper", -upper[count + 2 :], self.movable[count + 2 :])
        self.pairs = jnp.maximum(_total(self.applies), 1)

    def _bound(self, name: str, least: Array, wanted: Array) -> None:
        self.applies[name] = wanted & (least > -_DISTANT)
        self.least[name] = jnp.where(self.applies[name], least, 0.0)

    def each(self, function: Callable[[str], Array | float], otherwise: float = 0.0) -> Rows:
        return {name: jnp.where(rows, function(name), otherwise) for name, rows in self.applies.items()}

    def start(self) -> Iterate:
        control = self.control
        amount = jnp.minimum(1.0, 30 / control.count)
        amounts = {side: jnp.minimum(amount, reach / 2) for side, reach in self.reach.items()}
        held = control.portfolio(control.padded(amounts["buy"] - amounts["sell"]))
        room = self.rows(held, amounts)
        slacks = self.each(
            lambda n: amounts[n] if n in amounts else jnp.abs(room[n] - self.least[n]) + 1, 1.0
        )
        return Iterate(held, slacks, self.each(lambda name: 0.003 * amount / slacks[name]))

    def amount(self, slacks: Rows, side: str) -> Array:
        return jnp.where(self.applies[side], slacks[side], 0.0)

    def spread(self, slacks: Rows) -> Array:
        return (self.control.half_spreads * (self.amount(slacks, "buy") + self.amount(slacks, "sell"))).sum(0)

    def rows(self, held: Portfolio, slacks: Rows) -> Rows:
        """What `least` bounds. It is linear, so it serves a step too."""
        extras = held.holdings[self.control.count + 2 :]
        caps = {f"{side} cap": -self.amount(slacks, side) for side in self.reach}
        return self.control.demands(held, self.spread(slacks)) | caps | {"lower": extras, "upper": -extras}

    def residuals(self, point: Iterate) -> Rows:
        rows = self.rows(point.held, point.slacks)
        return self.each(lambda n: rows[n] - self.least[n] - point.slacks[n] if n in self.least else 0.0)

    def gradient(self, point: Iterate, own: float = 1.0) -> tuple[Portfolio, Rows]:
        """Of the Lagrangian: in the portfolio, and beside that in each side's amounts. `own` weighs the objective."""
        control, (held, slacks, multipliers) = self.control, point
        gradient = jax.tree.map(lambda part: own * part, control.fit_gradient(held))
        gradient = control.less_demands(gradient, {name: multipliers[name] for name in control.least})
        price = own * control.aversion * (control.paid + self.spread(slacks)) + multipliers.get("budget", 0.0)
        by_side = {
            side: price * control.half_spreads
            + own * control.ridge * slacks[side]
            + multipliers.get(f"{side} cap", 0.0)
            - multipliers[side]
            for side in self.reach
        }
        return self._less_bounds(gradient, multipliers), by_side

    def _less_bounds(self, gradient: Portfolio, multipliers: Rows) -> Portfolio:
        if "lower" not in multipliers:
            return gradient
        pushes = multipliers["upper"] - multipliers["lower"]
        return gradient._replace(holdings=gradient.holdings.at[self.control.count + 2 :].add(pushes))

    def advance(self, search: _Search) -> _Search:
        """One round, in the lanes that are still going."""
        control, point = self.control, search.point
        _, slacks, multipliers = point
        direction = self._directions(point)
        before = self.gap(point)

        def longest(step: Iterate) -> Array:
            falls = self.each(
                lambda n: jnp.maximum(-step.slacks[n] / slacks[n], -step.multipliers[n] / multipliers[n])
            )
            return 1 / _largest(falls).clip(1e-3)

        trial = direction(self.each(lambda name: -slacks[name] * multipliers[name]), 0.0)
        length = jnp.minimum(longest(trial), 1.0)
        second = self.each(lambda name: trial.slacks[name] * trial.multipliers[name])
        fall = jnp.clip(1 - length + length**2 * _total(second) / (before + 1e-300), 1e-3, 1.0)
        aim = fall**4 * before / self.pairs
        # After a short trial, its second-order term points far beyond where it holds.
        trust = jnp.minimum(1.0, 3 * length)
        step = direction(self.each(lambda n: aim - slacks[n] * multipliers[n] - trust * second[n]), aim)
        length = jnp.minimum((1 - jnp.clip(fall**2, 1e-5, 0.01)) * longest(step), 1.0)

        moved = jax.tree.map(lambda now, change: now + length * change, point, step)
        gap = self.gap(moved)
        objective = control.objective(moved.held, self.spread(moved.slacks))
        feasible = self._is_feasible(moved)
        # Once it has converged, a step that strays from the limits has run into rounding.
        strays = (before < _GAP * control.size(objective)) & (search.left < 1e-10) & ~feasible
        taken = search.going & jnp.isfinite(gap + objective) & ~(strays & search.feasible)
        left = search.left * (1 - length)
        done = (gap < _FINE_GAP * control.size(objective)) & (left < 1e-10) & feasible
        infeasible = self._proves_infeasible(moved, taken)
        going = taken & ~done & ~infeasible & (search.rounds < MAX_ROUNDS)
        # Tapia's test needs no scale: a bound binds if its slack falls faster than its multiplier.
        binding = self.each(
            lambda n: step.slacks[n] * multipliers[n] < step.multipliers[n] * slacks[n], False
        )
        after = _Search(moved, binding, going, feasible, infeasible, left, search.rounds + 1)
        return jax.tree.map(lambda new, old: jnp.where(taken, new, old), after, search)._replace(going=going)

    def _directions(self, point: Iterate) -> Callable[[Rows, Array | float], Iterate]:
        """Factors Newton's system. The function takes the change wanted in each slack × multiplier."""
        control, count, (_, slacks, multipliers) = self.control, self.control.count, point
        spreads, damping = control.half_spreads, least_curvature(control)
        residuals, (gradient, by_side) = self.residuals(point), self.gradient(point)
        give = {name: _GIVE * (name in control.least) for name in self.applies}
        stiffness = self.each(lambda n: multipliers[n] / (slacks[n] + give[n] * multipliers[n]))

        # The two sides of an option are eliminated, which leaves its weight.
        buy, sell = (
            jnp.where(
                self.applies[side],
                1 / (stiffness[side] + stiffness.get(f"{side} cap", 0.0) + control.ridge + damping[:count]),
                0.0,
            )
            for side in self.reach
        )
        inverse = 1 / (buy + sell + 1e-300)
        shares, both = {"buy": buy * inverse, "sell": sell * inverse}, 4 * buy * sell * inverse
        freedom = control.padded(buy + sell)
        if "lower" in stiffness:
            extras = self.movable[count + 2 :] / (
                stiffness["lower"] + stiffness["upper"] + damping[count + 2 :]
            )
            freedom = freedom.at[count + 2 :].set(extras)
        tied = {name: stiffness[name] for name in control.least}
        newton = Newton.of(control, freedom, tied, shares["buy"] - shares["sell"], (both * spreads**2).sum(0))

        def direction(wanted: Rows, aim: Array | float) -> Iterate:
            misses = self.each(lambda name: wanted[name] / multipliers[name] - residuals[name])
            pushes = self.each(lambda name: stiffness[name] * misses[name])
            # The last term keeps both sides of an option with no spread from growing without end.
            pulls = {s: pushes[s] - pushes.get(f"{s} cap", 0.0) - by_side[s] - aim for s in self.reach}
            on_weights = shares["buy"] * pulls["buy"] - shares["sell"] * pulls["sell"]
            mean = (pulls["buy"] + pulls["sell"]) / 2
            whole = self._less_bounds(gradient, pushes)
            whole = whole._replace(holdings=whole.holdings - control.padded(on_weights))
            step = newton.solve(whole, {name: misses[name] for name in tied}, (spreads * both * mean).sum(0))

            churned, weights = both * (mean - spreads * step.spread_price) / 2, step.moved.holdings[:count]
            amounts = {side: sign * shares[side] * weights + churned for side, sign in _SIDES}
            rows = self.rows(step.moved, amounts) | amounts
            changes = self.each(
                lambda n: step.multipliers[n] if n in tied else stiffness[n] * (misses[n] - rows[n])
            )
            # For a demand that binds, the change in its row is mostly rounding.
            moves = self.each(
                lambda n: (
                    (wanted[n] - slacks[n] * changes[n]) / multipliers[n]
                    if n in tied
                    else rows[n] + residuals[n]
                )
            )
            return Iterate(step.moved, moves, changes)

        return direction

    def _dual_residual(self, point: Iterate, own: float) -> Array:
        """The largest entry of the Lagrangian's gradient, worked out afresh."""
        control, count = self.control, self.control.count
        gradient, by_side = self.gradient(point, own)
        whole = control.in_holdings(gradient)
        parts = [
            jnp.where(self.applies[side], sign * whole[:count] + by_side[side], 0.0) for side, sign in _SIDES
        ]
        return jnp.abs(jnp.concatenate([*parts, jnp.where(self.movable, whole, 0.0)[count:]])).max(axis=0)

    def gap(self, point: Iterate) -> Array:
        return _total(self.each(lambda name: point.slacks[name] * point.multipliers[name]))

    def _is_feasible(self, point: Iterate) -> Array:
        residuals = self.residuals(point)
        missed = _largest(
            {name: jnp.abs(residuals[name]) / (1 + point.slacks[name]) for name in self.least} or residuals
        )
        return missed < 1e-11 * (1 + jnp.abs(point.held.holdings).max(axis=0))

    def is_optimal(self, point: Iterate, objective: Array) -> Array:
        size, extent = self.control.size(objective), 1 + jnp.abs(point.held.holdings).max(axis=0)
        stationary = self._dual_residual(point, 1.0) * extent < 1e-6 * size + 1e-11
        return (self.gap(point) < _GAP * size) & self._is_feasible(point) & stationary

    def _proves_infeasible(self, point: Iterate, going: Array) -> Array:
        """Farkas: valued at their multipliers, the limits ask for more than any sane portfolio can give."""
        asked = _total(self.each(lambda name: self.least.get(name, 0.0) * point.multipliers[name]))
        suspect = going & (asked > _ENORMOUS)
        return jax.lax.cond(
            suspect.any(),
            lambda: suspect & (asked > _ENORMOUS * self._dual_residual(point, 0.0)),
            lambda: suspect,
        )


def _total(rows: Rows) -> Array:
    return jnp.stack([part.sum(axis=0) for part in rows.values()]).sum(axis=0)


def _largest(rows: Rows) -> Array:
    return jnp.stack([part.max(axis=0) for part in rows.values()]).max(axis=0)
