"""The solver for a strip, and the figures of its result."""

from typing import ClassVar

import jax.numpy as jnp

from jaxhedge.core.checks import Check, Diagnostics
from jaxhedge.core.numerics import safe_sqrt
from jaxhedge.instruments.strip import Strip
from jaxhedge.params import replace
from jaxhedge.problem.checked import Problem
from jaxhedge.results.base import blank_if_failed
from jaxhedge.results.strip_hedge import StripHedge
from jaxhedge.runtime.programs import program, runs_now
from jaxhedge.solvers.base import Measured, Solver
from jaxhedge.solvers.strip import theorem
from jaxhedge.solvers.summary import finiteness_check, tail_risk_warning

_LADDER_LIMITS = (
    "max_position",
    "long_only",
    "floor",
    "max_shortfall",
    "max_legs",
    "max_trades",
    "whole_contracts",
)
_TAIL_RISK = (
    "The hedge pays {:,.6g} less than the claim is then worth if the underlying ends at {:.6g}. "
    "To cap that, list the strikes in place of the strip and set floor or max_shortfall in the limits."
)


class StripTheorem(Solver[Strip, StripHedge]):
    """The density of options, from the second derivatives of the law."""

    serves: ClassVar[tuple[str, ...]] = ("strip",)

    def objection(self, problem: Problem[Strip]) -> str | None:
        values = {name: getattr(problem.limits, name) for name in _LADDER_LIMITS}
        refused = [name for name, value in values.items() if value is not None and value is not False]
        if not refused:
            fees = "A strip has no contracts to pay fees on. List the strikes in its place, or drop the fees."
            return None if problem.fees is None else fees
        return (
            f"A strip can be limited only by a budget, not by {' or '.join(refused)}. "
            "List the strikes in place of the strip, or drop that limit."
        )

    def solve(
        self, problem: Problem[Strip], measured: Measured | None = None, *, whole: bool = False
    ) -> StripHedge:
        given = problem.shared() if runs_now(problem) else problem.simplified()
        return replace(_hedge_strip(given), problem=problem)


@program
def _hedge_strip(problem: Problem[Strip]) -> StripHedge:
    model, maturity, strip = problem.model, problem.maturity, problem.instruments
    fix = "List the strikes in place of the strip, or use a model, claim and engine that need no simulation."
    forward_price = jnp.asarray(model.forward_price(maturity))
    law = problem.smooth_law("A strip", fix)
    solution = theorem.solve(law, strip, problem.limits, forward_price, jnp.asarray(model.discount(maturity)))

    moments, shape, strikes = solution.moments, solution.shape, solution.strikes
    mean = moments.claim_mean
    std, rmse = safe_sqrt(moments.claim_square - mean**2), safe_sqrt(solution.mean_squared_error)
    floor = safe_sqrt(moments.claim_square - moments.conditional_square)
    if not strip.extra:
        floor = jnp.where(floor > rmse, rmse, floor)  # Rounding must not put the floor above the error.
    owed = solution.curves[:, 0] - solution.curves[:, 1:-1] @ solution.extra_weights
    shortfalls = owed - shape.pay(strikes, solution.curves)
    worst = jnp.argmax(shortfalls)
    risk = tail_risk_warning(shortfalls[worst], strikes[worst], mean, std)
    risk = Check.warning(risk.raised, risk.wording.code, _TAIL_RISK, shortfalls[worst], strikes[worst])
    finite = finiteness_check(solution.cost, rmse, solution.bond, solution.density.sum())
    diagnostics = Diagnostics.of([*problem.checks(), *moments.checks, *solution.checks, risk, finite])

    kept = ("bond", "forward", "cost", "density", "extra_weights", "extra_prices", "multiplier", "budget")
    numbers = {name: getattr(solution, name) for name in kept} | {
        "rmse": rmse,
        "rmse_floor": floor,
        "claim_mean": mean,
        "claim_std": std,
        "shadow_price": 0.0 - solution.multiplier,
        "worst_shortfall": shortfalls[worst],
        "worst_shortfall_at": strikes[worst],
        "error": moments.error,
        "conditional": solution.curves[:, 0],
        "point_weights": solution.points.weights,
        "point_digitals": solution.points.digitals,
    }
    return StripHedge(
        diagnostics=diagnostics,
        problem=None,  # type: ignore[arg-type]
        forward_price=forward_price,
        strikes=strikes,
        point_strikes=solution.points.strikes,
        point_is_call=solution.points.is_call,
        _shape=replace(shape, lines=blank_if_failed(diagnostics, shape.lines)),
        **blank_if_failed(diagnostics, numbers),
    )
