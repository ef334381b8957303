"""The solver for options of several dates."""

from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxhedge.core.checks import Check
from jaxhedge.engines.dates.base import DenseMoments
from jaxhedge.instruments.calendar import Calendar, Expiries
from jaxhedge.instruments.limits import Limits
from jaxhedge.params import concrete_tree, replace
from jaxhedge.problem.checked import Problem
from jaxhedge.problem.dated import DatedProblem
from jaxhedge.results.dated_hedge import DatedHedge
from jaxhedge.results.listed_hedge import System
from jaxhedge.runtime.batching import Plans, in_blocks
from jaxhedge.runtime.programs import program, runs_now
from jaxhedge.solvers.base import Move, Slopes, Solver
from jaxhedge.solvers.dense.settling import settle
from jaxhedge.solvers.dense.summary import summarise
from jaxhedge.solvers.dense.system import DenseSystem
from jaxhedge.solvers.kept_law import measure_once

if TYPE_CHECKING:
    from jaxhedge.solvers.dense.search import Found

_Measured: TypeAlias = tuple[DenseMoments, Expiries]
_Inputs: TypeAlias = "tuple[DatedProblem, _Measured | None, Found | None]"
_BLOCK_CELLS = 2**18  # Hedges × options²


class Dense(Solver[Calendar, DatedHedge]):
    """In closed form under a budget alone. Quotes and other limits take a search on the host first."""

    serves: ClassVar[tuple[str, ...]] = ("calendar",)
    found: "Found | None" = None  # A search's result, which derivatives can keep

    def solve(self, problem: Problem[Calendar], measured: Any = None, *, whole: bool = False) -> DatedHedge:
        bare, found = cast(DatedProblem, problem).simplified(), self.found
        if runs_now((bare, measured)):  # In two programs, so that other limits reuse the engine's.
            measured = measured or self.measure(bare)
            found = found or _search_now(bare, measured)
        inputs = (bare, measured, found)
        return replace(_compiled(inputs) if whole else in_blocks(_compiled, inputs, _blocks), problem=problem)

    def measure(self, problem: Problem[Calendar]) -> Any:
        return measure_once(_measure, cast(DatedProblem, problem).simplified())

    def slopes(self, problem: Problem[Calendar], move: Move, directions: np.ndarray) -> Slopes:
        found = _search_now(cast(DatedProblem, problem), self.measure(problem))
        return Solver.slopes(Dense(found), problem, move, directions)


def system_of(hedge: DatedHedge) -> System:
    problem = hedge.problem.simplified()
    measured, calendar = Dense().measure(problem), problem.instruments
    terms = _terms(replace(problem, engine=None), measured)
    columns, gram = terms.columns, np.asarray(measured[0].grams).mean(axis=0)
    forwards = columns.forwards.start + np.array(calendar.with_forward, int)
    held = np.r_[np.full(int(calendar.bond), columns.bond), forwards, columns.options, columns.extra]
    prices = np.asarray(terms.prices).mean(axis=0)
    return System(*jax.device_put((gram[np.ix_(held, held)], gram[held, -1], prices[held])))


def _search_now(problem: DatedProblem, measured: _Measured) -> "Found | None":
    if not problem.needs_programme:
        return None
    from jaxhedge.solvers.dense.search import search  # SciPy is slow to load.

    known = cast(tuple[DatedProblem, _Measured], concrete_tree((problem, measured)))
    with jax.core.eval_context():
        system = _terms(replace(known[0], engine=None), known[1])
        system = replace(system, grams=known[1][0].grams) if system.grams is None else system
        return search(system, known[0].limits, compact=True)


def _search_on_host(system: DenseSystem, limits: Limits) -> "Found":
    from jaxhedge.solvers.dense.search import nothing_found, search

    shapes = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), nothing_found(system, limits)
    )
    inputs = jax.lax.stop_gradient((system, limits))
    return jax.pure_callback(
        lambda *each: search(*each, compact=False), shapes, *inputs, vmap_method="sequential"
    )


@program
def _measure(problem: DatedProblem) -> _Measured:
    return problem.measure()


@program
def _terms(problem: DatedProblem, measured: _Measured) -> DenseSystem:
    """Less the second moments if they are the engine's own, which would be copied."""
    system = DenseSystem.of(problem, *measured)
    return replace(system, grams=None) if problem.rebalance is None else system


def _blocks(inputs: _Inputs, _: _Inputs) -> Plans[_Inputs]:
    problem = inputs[0]
    alone = problem.engine.uses_devices or problem.horizon.unwind
    return 0, [
        (inputs, 1 if alone else max(1, _BLOCK_CELLS // (64 + len(problem.instruments.listed_strikes)) ** 2))
    ]


@program
def _compiled(inputs: _Inputs) -> DatedHedge:
    problem, measured, found = inputs
    measured, limits = measured or problem.measure(), problem.limits
    system = DenseSystem.of(problem, *measured)
    if problem.needs_programme and found is None:
        found = _search_on_host(system, limits)
    sets = (None,) if found is None else found.sets
    free_costs = None if limits.budget_fraction is None else settle(system, sets[0], None).costs
    budgets, left = system.budget(limits, free_costs)
    fits = settle(system, sets[-1], left)
    budget = None if budgets is None else jnp.ravel(budgets)[0]
    by_legs = None if found is None or limits.max_legs is None or system.opening else found.errors_by_legs
    checks = _failures(limits, fits.affordable, found)
    system = replace(system, grams=measured[0].grams)
    hedge = summarise(problem, measured, system, fits, checks, budget=budget, errors_by_legs=by_legs)
    if problem.rebalance is None:
        return hedge
    from jaxhedge.solvers.dense.rebalancing import with_shares

    return with_shares(hedge, problem, measured[0], system, fits.amounts[0])


def _failures(limits: Limits, affordable: jax.Array, found: "Found | None") -> list[Check]:
    message = "No portfolio meets the budget and the other limits together. Raise it, or allow the bond."
    if not limits.has_budget:
        message = "No trades bring the holdings within all the limits. Raise max_trades or max_legs."
    if found is None:
        return [Check.no_solution(~affordable & (limits.budget is not None), "budget", message)]
    from jaxhedge.solvers.dense.search import INFEASIBLE, STALLED

    stalled = "The quadratic programme did not converge, so there is no answer. Set max_position, or use fewer strikes."
    return [
        Check.no_solution(found.status == INFEASIBLE, "limits", message),
        Check.no_solution(found.status == STALLED, "not-converged", stalled),
    ]
