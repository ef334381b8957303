"""From the fitted amounts to the result that users read."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.core.checks import Check, Diagnostics
from jaxhedge.core.numerics import safe_divide, safe_sqrt
from jaxhedge.engines.dates.base import DenseMoments
from jaxhedge.instruments.calendar import Expiries
from jaxhedge.instruments.held import stuck_warning
from jaxhedge.instruments.quotes import FORWARD_TOLERANCE
from jaxhedge.params import Number
from jaxhedge.problem.dated import DatedProblem
from jaxhedge.results.base import blank_if_failed
from jaxhedge.results.dated_hedge import DatedHedge, DatedLegs
from jaxhedge.results.listed_hedge import StandardErrors
from jaxhedge.solvers.dense.settling import Fits, held_out
from jaxhedge.solvers.dense.system import DenseSystem
from jaxhedge.solvers.summary import finiteness_check

_OFFSETTING = 1_000  # The positions' deviations, over the claim's
_OVERFITTED = 1.25  # The error on other paths, over that on the fit's own


def summarise(
    problem: DatedProblem,
    measured: tuple[DenseMoments, Expiries],
    system: DenseSystem,
    fits: Fits,
    checks: list[Check],
    **figures: Number,
) -> DatedHedge:
    """The result, without its `problem`. `figures` are the budget and the errors by legs."""
    (moments, expiries), columns, opening = measured, system.columns, system.opening
    amounts, trades, cost = system.start + fits.amounts[0], fits.amounts[0][columns.options], fits.costs[0]
    gram = (system.grams if moments.static is None else moments.static).mean(axis=0)
    with_forward = np.array(problem.instruments.with_forward, int)
    mean, square, scores = gram[columns.bond, -1], gram[-1, -1], held_out(system, fits.amounts)
    # Within the rounding of its largest terms, the hedge is exact.
    rmse, std = safe_sqrt(scores.mean() * ~(scores.mean() < 1e-14 * square)), safe_sqrt(square - mean**2)
    weights, forwards = amounts[columns.options], amounts[columns.forwards][with_forward]
    bids, asks = expiries.quotes[:2, *expiries.places]
    mids, reserve = system.prices.mean(axis=0), system.reserve(amounts)
    bond = amounts[columns.bond] + reserve
    if opening is not None:
        trades, held = trades + opening.forced, opening.before.weights
        weights = jnp.where(abs(weights) < 1e-12 * abs(held), 0.0, weights)
        # Every trade was charged an exit, though one that closes a position saves it.
        change = reserve - system.reserve(held)
        cost = cost + opening.cost + system.discount * (change - system.reserve(trades))
        bond = opening.before.bond + fits.amounts[0][columns.bond] + change
    charged, fees = (part @ jnp.abs(trades) for part in (system.half_spreads[columns.options], system.fees))
    on_s = np.array(problem.instruments.underlyings) == 0
    last, own = jnp.argmax(expiries.maturities * (on_s | ~on_s.any())), with_forward[on_s[with_forward]]

    def last_forward(amounts: Array) -> Array:
        held = amounts[..., columns.forwards][..., own]
        return held[..., jnp.argmax(expiries.maturities[own])] if len(own) else held.sum(-1)

    errors = None
    if (count := len(scores)) > 1:
        refits, costs, noise = jax.lax.stop_gradient((fits.amounts[1:], fits.costs[1:], scores))
        spreads, forward, of_cost = (
            jnp.sqrt((count - 1) * each.var(axis=0)) for each in (refits, last_forward(refits), costs)
        )
        of_rmse = safe_sqrt(safe_divide(noise.var() / (count - 1), 4 * noise.mean()))
        errors = StandardErrors(
            spreads[columns.options], spreads[columns.bond], forward, spreads[columns.extra], of_cost, of_rmse
        )
    prices = jnp.where(
        (trades != 0) & ~jnp.isnan(asks), jnp.where(trades > 0, asks, bids), mids[columns.options]
    )
    objective = rmse
    if problem.is_charged or opening is not None:
        objective = safe_sqrt(rmse**2 + (system.aversion * system.charges(fits.amounts[0])) ** 2)
    numbers = {
        "bond": bond,
        "forward": last_forward(amounts),
        "weights": weights,
        "extra_weights": amounts[columns.extra],
        "prices": prices,
        "extra_prices": mids[columns.extra],
        "cost": cost,
        "rmse": rmse,
        "rmse_floor": jnp.zeros(()),
        "objective": objective,
        "claim_mean": mean,
        "claim_std": std,
        "shadow_price": fits.shadow_price,
        "error": moments.error,
        "spread_paid": charged - fees if problem.quoted else None,
        "fees_paid": problem.fees and fees,
        "before": opening and opening.before,
        "exit_spread": reserve if problem.is_charged else None,
        "standard_errors": errors,
        **figures,
    }
    warnings = _warnings(problem, measured, system, fits.amounts[0], rmse, std)
    diagnostics = Diagnostics.of(
        [*problem.checks(), *moments.checks, *checks, *warnings, finiteness_check(fits.costs[0], rmse)]
    )
    series = expiries.places[0]
    legs = DatedLegs(
        expiries.maturities[series],
        system.multipliers,
        bids,
        asks,
        blank_if_failed(diagnostics, forwards),
        expiries.maturities[with_forward],
        expiries.forward_prices[with_forward],
        jnp.asarray(problem.last_maturity),
    )
    return DatedHedge(
        diagnostics=diagnostics,
        problem=None,  # type: ignore[arg-type]
        forward_price=expiries.forward_prices[last],
        strikes=expiries.strikes[expiries.places],
        is_call=expiries.is_call[expiries.places],
        conditional=jnp.full(len(series), jnp.nan),
        worst_shortfall=jnp.asarray(jnp.nan),
        worst_shortfall_at=jnp.asarray(jnp.nan),
        horizon=jnp.asarray(problem.end),
        discount=system.discount,
        legs=legs,
        **blank_if_failed(diagnostics, numbers),  # type: ignore[arg-type]
    )


def _warnings(
    problem: DatedProblem,
    measured: tuple[DenseMoments, Expiries],
    system: DenseSystem,
    amounts: Array,
    rmse: Array,
    std: Array,
) -> list[Check]:
    (moments, expiries), columns, gram = measured, system.columns, system.grams.mean(axis=0)
    places, weights = expiries.places, amounts[columns.options]
    deviations = safe_sqrt(jnp.diagonal(gram) - gram[columns.bond] ** 2)[: len(amounts)]
    gross = safe_divide(
        deviations @ jnp.abs(system.start + amounts), std, where=std > 1e-6 * jnp.sqrt(gram[-1, -1])
    )
    message = (
        "The positions offset one another: alone they would carry {:,.0f} times the claim's risk, so a small error "
        "in the model can undo the hedge. Set max_position, or hedge with fewer strikes or with quotes."
    )
    checks = [Check.warning(gross > _OFFSETTING, "offsetting-positions", message, gross)]
    if weights.size:
        skipped = expiries.listed[places] & ~moments.resolved & jnp.isnan(expiries.quotes[1][places])
        message = (
            "{:.0f} of the options have zero weight because the underlying reaches them too rarely. The first is "
            "struck at {:.6g} and expires in {:.4g} years. Leave them out, or with simulation use more paths."
        )
        at = jnp.argmax(skipped)
        where = expiries.strikes[places][at], expiries.maturities[places[0]][at]
        checks.append(Check.warning(skipped.any(), "unresolved-strikes", message, skipped.sum(), *where))
        if system.opening is not None:
            checks.append(stuck_warning(system.opening.stuck, expiries.strikes[places]))
    if len(system.grams) > 1:
        own = system.error_weights(amounts)
        inside = safe_sqrt(own @ gram @ own)
        message = (
            "The hedge fits noise: its error is {:,.4g} on the paths of the fit, and {:,.4g}, as reported, on "
            "others. Use more paths or fewer strikes, or set max_position."
        )
        checks.append(
            Check.warning(rmse > _OVERFITTED * inside + 1e-3 * std, "overfitted", message, inside, rmse)
        )
    if problem.limits.quoted_sizes:
        bid_sizes, ask_sizes = expiries.quotes[2:, *places]
        unknown = (weights != 0) & jnp.isnan(jnp.where(weights > 0, ask_sizes, bid_sizes))
        message = "quoted_sizes does not cap {:.0f} of the legs, which have no quoted size. Set max_position."
        checks.append(Check.warning(unknown.any(), "no-quoted-size", message, unknown.sum()))
    curve = problem.instruments.curve(problem.model)
    if curve.forwards.size:
        gaps = curve.forward_bend(curve.forwards[0]) - 1
        nearest = gaps[jnp.argmin(jnp.abs(gaps))]
        message = (
            "At no expiry is the forward price from put-call parity nearer than {:+.2%} to the model's. The "
            "hedge takes its forwards from parity, and starts from the model's spot. Check spot."
        )
        checks.append(
            Check.warning(jnp.abs(nearest) > FORWARD_TOLERANCE, "forward-mismatch", message, nearest)
        )
    return checks
