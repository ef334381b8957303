"""From a law's moments to a portfolio that keeps its limits."""

from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxhedge.core.checks import Check
from jaxhedge.core.trees import TreeT
from jaxhedge.instruments.held import budget_left, stuck_warning
from jaxhedge.instruments.ladder import Terms
from jaxhedge.instruments.limits import Limits
from jaxhedge.law import Moments
from jaxhedge.params import is_traced, replace, unchecked
from jaxhedge.solvers.border import redundancy_warning
from jaxhedge.solvers.programme.arrays import Values
from jaxhedge.solvers.programme.clashes import clash_checks, search_failed, stalled
from jaxhedge.solvers.programme.search import NOT_FOUND, STALLED, Outcome, is_finite, search, settle_safely
from jaxhedge.solvers.programme.statement import Programme, Units
from jaxhedge.solvers.programme.support import FREE
from jaxhedge.solvers.solution import Solution

# A trade below this, in the programme's units, is rounding. A book at its optimum is on the point of trading.
_DUST = 1e-8


class Record(NamedTuple):
    """What `refit` needs. With `budget_fraction` there are two outcomes, the first without the budget."""

    units: Units
    outcomes: tuple[Outcome, ...]


def solve(moments: Moments, terms: Terms, limits: Limits) -> Solution:
    """Minimises rmse² + (spread_aversion × spreads and fees)² within the limits. Failures are in `checks`.

    Concrete inputs go to Clarabel, which needs no compiling. Traced ones are solved in plain JAX, and have
    exact derivatives on the active set.
    """
    moments = replace(moments, replicas=None, factors=None)
    xp, (moments, terms, limits) = _namespace((moments, terms, limits))
    find = _search_by_both if xp is np else _compiled().traced_search
    with np.errstate(all="ignore"):  # NaN from upstream passes through, and is reported there.
        units = Units.of(xp, moments, limits)
        programme, outcomes, solution = _solve(
            xp, moments, terms, limits, units, lambda stated, _: find(stated)
        )
        checks = [*_failures(xp, programme, outcomes), *_warnings(xp, programme, terms, limits, solution)]
    if programme.layout.extra:
        checks.append(redundancy_warning(outcomes[-1].redundant))
    return replace(solution, checks=tuple(checks))


def refit(moments: Moments, terms: Terms, limits: Limits, solution: Solution) -> Solution:
    """The optimum under other moments, with the solution's legs, sides, contracts and binding limits.

    It checks nothing.
    """
    if solution.support is None:  # Another solver's solution has no active set to keep.
        return solve(moments, terms, limits)
    moments = replace(moments, replicas=None, factors=None)
    xp, (moments, terms, limits, record) = _namespace((moments, terms, limits, solution.support))
    settle = settle_safely if xp is np else _compiled().traced_settle

    def find(programme: Programme, stage: int) -> Outcome:
        outcome = record.outcomes[stage]
        return outcome._replace(support=settle(programme, outcome.support))

    with np.errstate(all="ignore"):
        return _solve(xp, moments, terms, limits, record.units, find)[2]


def _compiled() -> ModuleType:
    """It takes a while to import, and a hedge on known numbers seldom needs it."""
    from jaxhedge.solvers.programme import compiled

    return compiled


def _search_by_both(programme: Programme) -> Outcome:
    """By Clarabel and, in the rare case that it stalls, by the compiled method."""
    outcome = search(programme)
    if outcome.status != STALLED or outcome.clash or programme.is_discrete or not is_finite(programme):
        return outcome
    return jax.device_get(_compiled().compiled_search(programme))


def _namespace(inputs: TreeT) -> tuple[ModuleType, TreeT]:
    xp = jnp if is_traced(inputs) else np
    return xp, jax.tree.map(xp.asarray, inputs)


def _solve(
    xp: ModuleType,
    moments: Moments,
    terms: Terms,
    limits: Limits,
    units: Units,
    find: Callable[[Programme, int], Outcome],
) -> tuple[Programme, list[Outcome], Solution]:
    programme = Programme.of(xp, moments, terms, limits, units)
    budget, outcomes = limits.budget, []
    if limits.budget_fraction is not None:
        outcomes.append(find(programme, 0))
        free_cost = outcomes[0].support.point[programme.layout["cost"][0]] * units.money
        budget = limits.budget_fraction * (free_cost + programme.forced_cost)
    if budget is not None:
        budget = budget_left(limits, budget, terms.held and terms.held.spent)
        programme = programme.with_budget(xp, budget)
    outcomes.append(find(programme, len(outcomes)))
    solution = _portfolio(xp, programme, terms, outcomes[-1])
    return programme, outcomes, replace(solution, budget=budget, support=Record(units, tuple(outcomes)))


def _portfolio(xp: ModuleType, programme: Programme, terms: Terms, outcome: Outcome) -> Solution:
    layout, units, support = programme.layout, programme.units, outcome.support
    part = {name: support.point[layout[name]] for name in layout.sizes}
    opening, prices = programme.opening, programme.prices.mids
    if opening is not None:
        part |= {name: _without_dust(xp, part[name]) for name in ("weights", "bond", "forward", "cost")}
    weights = trades = part["weights"] * units.weight
    bond, forward = part["bond"][0] * units.money, part["forward"][0] * units.weight
    values, charges = part["values"] * units.money, (support.signs * weights) @ programme.prices.charges
    if opening is not None:
        twins, before, trades = opening.flips * trades, opening.before, trades + opening.forced
        bond = bond + before.bond - twins @ (terms.forward_price - terms.strikes)
        forward = forward + before.forwards.sum() - twins.sum()
        weights, values, charges = (
            before.weights + trades,
            values + opening.lines[0, 1:],
            charges + opening.charges,
        )
        weights = xp.where(abs(weights) < 1e-12 * abs(before.weights), 0.0, weights)
    if terms.asks is not None and terms.bids is not None:
        prices = xp.where(trades > 0, terms.asks, xp.where(trades < 0, terms.bids, prices))
    fees = None
    if terms.fee is not None:
        fees = (xp.sign(trades.real) * trades).sum() * terms.fee / terms.multiplier + 0.0
    spread_paid = None if terms.asks is None else xp.maximum(charges - (0.0 if fees is None else fees), 0.0)
    lines = xp.stack([xp.concatenate([part["values"][:1], part["values"]]), part["slopes"]])
    slack = support.state[layout["cost"][0]] == FREE
    errors = xp.sqrt(xp.maximum(outcome.errors_by_legs, 0.0)) * units.money
    return unchecked(
        Solution,
        weights=weights + 0.0,  # Never −0.
        bond=bond + 0.0,
        forward=forward + 0.0,
        extra_weights=part["extra"] * units.money / units.extras + 0.0,
        prices=prices,
        extra_prices=programme.extra_prices * units.extras,
        values=values,
        cost=part["cost"][0] * units.money + programme.forced_cost,
        mean_squared_error=programme.fit.mean_squared_error(xp, lines, part["extra"]) * units.money**2,
        shadow_price=xp.where(slack, 0.0, xp.maximum(2 * support.multipliers[-1] * units.money, 0.0)),
        spread_paid=spread_paid,
        fees_paid=fees,
        before=opening and opening.before,
        errors_by_legs=None if programme.max_legs is None or opening is not None else errors,
        checks=(),
    )


def _without_dust(xp: ModuleType, amounts: Values) -> Values:
    return xp.where(abs(amounts) < _DUST, 0.0, amounts)


def _failures(xp: ModuleType, programme: Programme, outcomes: list[Outcome]) -> list[Check]:
    first, last = outcomes[0], outcomes[-1]
    status, clash, least = (
        xp.where(first.status != 0, getattr(first, name), getattr(last, name))
        for name in ("status", "clash", "least_budget")
    )
    checks = clash_checks(programme, clash, least)
    if programme.is_discrete:
        checks.append(search_failed(programme, status == NOT_FOUND))
    return [*checks, stalled(programme, (status == STALLED) & (clash == 0))]


def _warnings(
    xp: ModuleType, programme: Programme, terms: Terms, limits: Limits, held: Solution
) -> list[Check]:
    checks = [] if held.before is None else [stuck_warning(programme.stuck, terms.strikes)]
    trades = held.weights if held.before is None else held.weights - held.before.weights
    if terms.asks is not None:
        loose = programme.fit.faint & (programme.ridge > 0) & (abs(trades) > 1e-3 * programme.units.weight)
        message = (
            "The hedge holds {:.0f} options at strikes that the model all but rules out, the largest at "
            "{:.10g}, and too little spread is charged to keep them in check. "
            "Raise spread_aversion, or set max_position or floor."
        )
        largest = terms.strikes[xp.argmax(xp.where(loose, abs(held.weights), 0.0))]
        checks.append(Check.warning(loose.any(), "unchecked-strikes", message, loose.sum() * 1.0, largest))
    if limits.floor is not None and programme.layout.extra:
        message = (
            "The hedge sells an extra instrument, and floor covers only the bond, the forward and the "
            "options on the underlying. Set long_only or max_position to bound that loss."
        )
        checks.append(Check.warning((held.extra_weights < 0).any(), "floor-excludes-extra", message))
    if limits.quoted_sizes:
        unknown = trades != 0
        if terms.bid_sizes is not None and terms.ask_sizes is not None:
            unknown &= xp.isnan(xp.where(trades > 0, terms.ask_sizes, terms.bid_sizes))
        message = "quoted_sizes does not cap {:.0f} of the legs, which have no quoted size. Set max_position."
        checks.append(Check.warning(unknown.any(), "no-quoted-size", message, unknown.sum() * 1.0))
    return checks
