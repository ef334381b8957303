"""hedge(): check the inputs, choose an engine and a solver, and run them."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeAlias, TypedDict, Unpack, overload

import jax
import numpy as np

from jaxhedge.claims.base import Claim
from jaxhedge.claims.book import as_claims
from jaxhedge.core.progress import doing
from jaxhedge.engines.base import ROUGH, Engine
from jaxhedge.engines.registry import OUT_OF_DEPTH, choose_engine, is_auto, second_try, stand_in
from jaxhedge.errors import InputError
from jaxhedge.instruments.base import Instruments
from jaxhedge.instruments.ladder import Ladder
from jaxhedge.instruments.limits import NO_LIMITS, Limits
from jaxhedge.instruments.quotes import Quotes
from jaxhedge.models.base import Model
from jaxhedge.params import Number, concrete, concrete_tree, is_traced, replace, require_x64, unchecked
from jaxhedge.problem import validation
from jaxhedge.problem.checked import Problem
from jaxhedge.results.base import HedgeResult
from jaxhedge.runtime.batching import is_staging
from jaxhedge.solvers.base import Measured
from jaxhedge.solvers.registry import choose_solver

if TYPE_CHECKING:
    from jaxhedge.instruments.strip import Strip
    from jaxhedge.market import Chain
    from jaxhedge.results.listed_hedge import Hedge
    from jaxhedge.results.strip_hedge import StripHedge

Claims: TypeAlias = Claim | Sequence[Claim] | None


class Options(TypedDict, total=False):
    """The keywords of `hedge`."""

    maturity: Number
    limits: Limits | None
    engine: Engine | str | None
    pricing: validation.Pricing


@overload
def hedge(
    model: Model, claim: Claims, instruments: "Ladder | Chain", **options: Unpack[Options]
) -> "Hedge": ...
@overload
def hedge(model: Model, claim: Claims, instruments: "Strip", **options: Unpack[Options]) -> "StripHedge": ...
@overload
def hedge(
    model: Model, claim: Claims, instruments: Instruments, **options: Unpack[Options]
) -> HedgeResult: ...
@doing("Hedging")
def hedge(
    model: Model,
    claim: Claims,
    instruments: "Instruments | Chain",
    *,
    maturity: Number = None,
    limits: Limits | None = None,
    engine: Engine | str | None = None,
    pricing: validation.Pricing = None,
) -> HedgeResult:
    """The portfolio Φ, bought once, that minimises E_P[(Φ(S_T) − claim)²] within the limits.

    Args:
        model: How prices move under the real-world measure P.
        claim: What is owed at maturity. A list is hedged as one book. None is the column of `Scenarios`.
        instruments: What may be bought: a `Ladder`, `Quotes`, a chain from `read_chain`, or a `Strip`.
        maturity: In years. With a chain, or quotes that state one, it defaults to theirs.
        limits: On the cost and the holdings. Left out, there are none.
        engine: An engine or its name. Left out, or "auto", it is the most exact one that applies.
        pricing: The parameters that differ under the pricing measure Q, or a whole model for Q.

    Returns:
        A `Hedge` or, on a strip, a `StripHedge`. Weights are in units of the underlying and positive when
        bought. Money is in the claim's currency.

    Raises:
        InputError: For bad input.
        NoSolutionError: If no hedge has a finite error or keeps the limits. Under `jit` or `vmap` a failure
            sets the result's `status` instead, and makes that element's numbers NaN.

    >>> import jaxhedge as jh
    >>> h = jh.hedge(jh.GBM(spot=1, vol=0.2), jh.Call(1.1), jh.Ladder([0.9, 1.1]), maturity=1)
    >>> round(float(h.weights[1]), 9)
    1.0
    """
    problem = _checked(model, claim, instruments, maturity, limits, engine, pricing)
    validation.refuse_at_once(problem.moment_checks(), problem)
    problem, finish = _planned(problem, auto=is_auto(engine))
    result = (finish() if finish else solve(problem)).raise_if_failed()
    return _or_better(result) if is_auto(engine) and problem.instruments.listed else result


def _or_better(result: HedgeResult) -> HedgeResult:
    """A second try in place of a hedge whose error is known to be large, if that does better."""
    problem, error = result.problem, concrete(result.error)
    if error is None or error <= ROUGH or problem.engine.kind in OUT_OF_DEPTH:
        return result
    engine = second_try(problem.engine, problem.exposure().models, problem.claims + problem.extra)
    if engine is None:
        return result
    other = solve(problem.planned(engine))
    known = concrete_tree([(h.claim_mean, h.claim_std, h.error) for h in (result, other)])
    if known is None:
        return result
    (own, _), (seen, noise) = ((np.hypot(mean, std), stated) for mean, std, stated in known)
    # Paths miss far tails in silence, so they must also reach all of the claim's mean square.
    misses = other.sampled and seen < own * (1 - 4 * noise)
    return other if noise < error and not misses else result


def prepare(
    model: Model,
    claim: Claims,
    instruments: "Instruments | Chain",
    *,
    maturity: Number = None,
    limits: Limits | None = None,
    engine: Engine | str | None = None,
    pricing: validation.Pricing = None,
) -> Problem:
    """The arguments of `hedge`, checked, with an engine chosen and its sizes fixed."""
    problem = _checked(model, claim, instruments, maturity, limits, engine, pricing)
    return _planned(problem, auto=is_auto(engine))[0]


def _checked(
    model: Model,
    claim: Claims,
    instruments: "Instruments | Chain",
    maturity: Number,
    limits: Limits | None,
    engine: Engine | str | None,
    pricing: validation.Pricing,
) -> Problem:
    require_x64()
    model = validation.checked_model(model)
    claims = as_claims(model.own_claim() if claim is None else claim)
    if not isinstance(instruments, Instruments) and not hasattr(instruments, "usable"):
        raise InputError(
            f"instruments must be a Ladder, a Strip, Quotes or a chain from read_chain, not {instruments!r}."
        )
    if not isinstance(limits, Limits | None):
        raise InputError(f"limits must be like Limits(budget=0.1), not {limits!r}.")
    if isinstance(instruments, Instruments):
        stated = getattr(
            instruments, "maturity", instruments.listing.maturity
        )  # A subclass may have its own.
        maturity = validation.checked_maturity(stated if maturity is None else maturity)
        pricing = validation.checked_pricing(model, pricing)
        extra = tuple(item.claim for item in instruments.extra)
        validation.require_one_problem(model, claims + extra, instruments, limits, pricing)
    else:
        maturity = validation.checked_maturity(
            instruments.require_unexpired() if maturity is None else maturity
        )
        pricing = validation.checked_pricing(model, pricing)
        validation.require_one_problem(model, claims, limits, pricing)
        instruments, extra = _quotes(instruments, model, maturity), ()

    validation.require_bounded(claims, extra, np.size(instruments.listed_strikes))
    models = (model, pricing) if isinstance(pricing, Model) else (model,)
    chosen = choose_engine(engine, models, claims + extra)
    given = {
        "model": model,
        "claims": claims,
        "instruments": instruments,
        "maturity": maturity,
        "pricing": pricing,
    }
    return unchecked(
        Problem, **given, limits=limits or NO_LIMITS, engine=chosen, in_order=False, reserve=None
    )


def _planned(problem: Problem, *, auto: bool) -> tuple[Problem, Callable[[], HedgeResult] | None]:
    """With its engine's sizes fixed. Where that took a trial, also what finishes the hedge from there."""
    chosen, claims = problem.engine, problem.claims + problem.extra
    models = [each for each in (problem.model, problem.pricing) if isinstance(each, Model)]
    if auto and not problem.instruments.listed:
        finer = chosen.finer()
        chosen = chosen if any(finer.objection(model, claims) for model in models) else finer
        return problem.planned(chosen), None
    if not auto or (reserve := stand_in(chosen, models, claims)) is None:
        return problem.planned(chosen), None
    if (trial := concrete_tree(problem)) is None:
        return replace(problem.planned(chosen), reserve=reserve), None
    eager = not is_traced(problem) and not is_staging()
    with jax.core.eval_context():  # A caller's `jit` must not stage the trial.
        trial = trial.planned(chosen)
        finish = choose_solver(trial).attempt(trial, OUT_OF_DEPTH[chosen.kind])
    if finish is None:
        return problem.planned(reserve), None
    return (trial, finish) if eager else (problem.planned(chosen), None)


@overload
def solve(problem: Problem[Ladder], measured: Measured | None = None, *, whole: bool = False) -> "Hedge": ...
@overload
def solve(problem: Problem, measured: Measured | None = None, *, whole: bool = False) -> HedgeResult: ...
def solve(problem: Problem, measured: Measured | None = None, *, whole: bool = False) -> HedgeResult:
    """The hedge of a prepared problem, by the solver that suits it. See `Solver.solve`."""
    return choose_solver(problem).solve(problem, measured, whole=whole)


def measure(problem: Problem) -> Measured | None:
    """The engine's half of `solve`, which does not depend on the limits; None where there is no such half."""
    return choose_solver(problem).measure(problem)


def _quotes(chain: "Chain", model: Model, maturity: Number) -> Quotes:
    """The options that are out of the money at the model's forward price or, if that is traced, the chain's."""
    forward, discount = concrete(model.forward_price(maturity)), concrete(model.discount(maturity))
    dividing_price = chain.forward or chain.spot if forward is None else float(forward)
    if dividing_price is None:
        raise InputError(
            "The model is traced and the chain gives no forward price, so puts cannot be told from calls. "
            "Pass Quotes.from_chain(chain, forward) in place of the chain."
        )
    return Quotes.from_chain(chain, dividing_price, None if discount is None else float(discount))
