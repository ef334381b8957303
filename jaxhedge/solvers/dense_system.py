"""The paper's Ψ, γ and z̃, for study. No solver uses them: Ψ is too ill conditioned."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.instruments.ladder import Ladder, Terms
from jaxhedge.law import Moments
from jaxhedge.problem.checked import Problem
from jaxhedge.results.listed_hedge import Hedge, System
from jaxhedge.results.payoff import lines_by_gap
from jaxhedge.runtime.programs import program
from jaxhedge.solvers.portfolio import extra_prices, model_prices

MAX_DENSE_STRIKES = 10_000


def system_of(hedge: Hedge) -> System:
    """The system of one hedge, from the engine that made it."""
    if hedge.strikes.size > MAX_DENSE_STRIKES:
        raise InputError(
            f"Ψ is dense, so it is offered for at most {MAX_DENSE_STRIKES:,} strikes. Use fewer."
        )
    problem = hedge.problem.with_reserve() if hedge.stood_in else hedge.problem
    return _system(problem.simplified(), options=hedge.strikes.size)


@program
def _system(problem: Problem[Ladder], *, options: int) -> System:
    return dense_system(*problem.measure(), options)


def dense_system(moments: Moments, terms: Terms, options: int) -> System:
    """The system on the first `options` strikes."""
    chosen = np.flatnonzero([terms.bond, terms.forward, *[True] * options])
    holdings = np.eye(len(terms.strikes) + 2)[chosen]
    level, slope = jax.vmap(
        lambda held: lines_by_gap(
            terms.strikes, terms.is_call, terms.forward_price, held[0], held[1], held[2:]
        )
    )(holdings)
    mass = moments.mass
    gram = (level * mass[0] + slope * mass[1]) @ level.T + (level * mass[1] + slope * mass[2]) @ slope.T
    target = level @ moments.target[0] + slope @ moments.target[1]
    bids, asks = terms.bids, terms.asks
    option_prices = model_prices(moments, terms) if bids is None or asks is None else (bids + asks) / 2
    prices = jnp.concatenate([jnp.stack([terms.discount, 0.0]), option_prices])[chosen]
    if (extra := moments.extra) is not None:
        border = level @ extra.by_gap[0] + slope @ extra.by_gap[1]
        gram = jnp.block([[gram, border], [border.T, extra.gram]])
        target = jnp.concatenate([target, extra.with_claim])
    return System(gram, target, jnp.concatenate([prices, extra_prices(moments, terms)]))
