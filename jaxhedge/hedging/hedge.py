"""hedge(): check the inputs, choose an engine and a solver, and run them."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeAlias, TypedDict, Unpack, overload

import jax
import numpy as np

from jaxhedge.claims.base import Claim, maturity_of
from jaxhedge.claims.book import as_claims, latest
from jaxhedge.core.progress import doing
from jaxhedge.engines.base import ROUGH, Engine
from jaxhedge.engines.books import able_engine
from jaxhedge.engines.registry import OUT_OF_DEPTH, choose_engine, is_auto, second_try, stand_in
from jaxhedge.errors import InputError
from jaxhedge.hedging import dates
from jaxhedge.hedging.dates import Offered
from jaxhedge.hedging.holdings import Holdings, as_holdings, quoted, with_holdings
from jaxhedge.instruments.base import Instruments
from jaxhedge.instruments.fees import Fees
from jaxhedge.instruments.horizon import Horizon
from jaxhedge.instruments.ladder import Ladder
from jaxhedge.instruments.limits import NO_LIMITS, Limits
from jaxhedge.instruments.rebalance import Rebalance
from jaxhedge.instruments.underlyings import claims_on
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
    horizon: Horizon | None
    rebalance: Rebalance | None
    holding: Holdings
    fees: Fees | None


@overload
def hedge(
    model: Model,
    claim: Claims,
    instruments: "Ladder | Chain | Sequence[Ladder | Chain]",
    **options: Unpack[Options],
) -> "Hedge": ...
@overload
def hedge(model: Model, claim: Claims, instruments: "Strip", **options: Unpack[Options]) -> "StripHedge": ...
@overload
def hedge(model: Model, claim: Claims, instruments: Offered, **options: Unpack[Options]) -> HedgeResult: ...
@doing("Hedging")
def hedge(
    model: Model,
    claim: Claims,
    instruments: Offered,
    *,
    maturity: Number = None,
    limits: Limits | None = None,
    engine: Engine | str | None = None,
    pricing: validation.Pricing = None,
    horizon: Horizon | None = None,
    rebalance: Rebalance | None = None,
    holding: Holdings = None,
    fees: Fees | None = None,
) -> HedgeResult:
    """The portfolio Φ, bought once, that minimises E_P[(Φ(S_T) − claim)²] within the limits.

    Args:
        model: How prices move under the real-world measure P.
        claim: What is owed at maturity. A list is hedged as one book. None is the column of `Scenarios`.
        instruments: What may be bought: a `Ladder`, `Quotes`, a chain from `read_chain`, or a `Strip`. A list
            of ladders, quotes and chains is used together.
        maturity: In years, for each claim that has none of its own. With a chain of one expiry, or instruments
            that state one maturity, it defaults to theirs.
        limits: On the cost and the holdings. Left out, there are none.
        engine: An engine or its name. Left out, or "auto", it is the most exact one that applies.
        pricing: The parameters that differ under the pricing measure Q, or a whole model for Q.
        horizon: When money is counted, and whether the hedge is sold at the claim's barrier. Left out, the
            hedge is held until the latest claim's maturity.
        rebalance: How shares are traded around the options. Left out, nothing is traded after today.
        holding: What is already held: a `Holding`, or a list. The result is then the position after trading,
            and its cost is that of the trades.
        fees: What each contract costs to trade. They count with the spread.

    Returns:
        A `Hedge`, which is a `DatedHedge` if the dates differ and a `RebalancedHedge` with `rebalance`, or on
        a strip a `StripHedge`. Weights are in units of the underlying and positive when bought. Money is in
        the claim's currency.

    Raises:
        InputError: For bad input.
        NoSolutionError: If no hedge has a finite error or keeps the limits. Under `jit` or `vmap` a failure
            sets the result's `status` instead, and makes that element's numbers NaN.

    >>> import jaxhedge as jh
    >>> h = jh.hedge(jh.GBM(spot=1, vol=0.2), jh.Call(1.1), jh.Ladder([0.9, 1.1]), maturity=1)
    >>> round(float(h.weights[1]), 9)
    1.0
    """
    problem = _checked(
        model, claim, instruments, maturity, limits, engine, pricing, horizon, rebalance, holding, fees
    )
    validation.refuse_at_once(problem.moment_checks(), problem)
    problem, finish = _planned(problem, auto=is_auto(engine))
    result = (finish() if finish else solve(problem)).raise_if_failed()
    one_ladder = isinstance(problem.instruments, Ladder)
    return _or_better(result) if is_auto(engine) and one_ladder else result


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
    instruments: Offered,
    *,
    maturity: Number = None,
    limits: Limits | None = None,
    engine: Engine | str | None = None,
    pricing: validation.Pricing = None,
    horizon: Horizon | None = None,
    rebalance: Rebalance | None = None,
    holding: Holdings = None,
    fees: Fees | None = None,
    dated: bool | None = None,
) -> Problem:
    """The arguments of `hedge`, checked, with an engine chosen and its sizes fixed.

    `dated` poses it across dates even if they all agree or, if false, refuses dates that differ.
    """
    problem = _checked(
        model, claim, instruments, maturity, limits, engine, pricing, horizon, rebalance, holding, fees, dated
    )
    return _planned(problem, auto=is_auto(engine))[0]


def _checked(
    model: Model,
    claim: Claims,
    instruments: Offered,
    maturity: Number,
    limits: Limits | None,
    engine: Engine | str | None,
    pricing: validation.Pricing,
    horizon: Horizon | None,
    rebalance: Rebalance | None,
    holding: Holdings,
    fees: Fees | None,
    dated: bool | None = None,
) -> Problem:
    require_x64()
    model = validation.checked_model(model)
    claims = as_claims(model.own_claim() if claim is None else claim)
    offered = dates.checked_offer(instruments)
    if not isinstance(limits, Limits | None):
        raise InputError(f"limits must be like Limits(budget=0.1), not {limits!r}.")
    if not isinstance(horizon, Horizon | None):
        raise InputError(f"horizon must be like Horizon(at=0.25) or Horizon(unwind=True), not {horizon!r}.")
    if not isinstance(rebalance, Rebalance | None):
        raise InputError(f"rebalance must be like Rebalance(every=1), not {rebalance!r}.")
    if not isinstance(fees, Fees | None):
        raise InputError(f"fees must be like Fees(per_contract=0.65), not {fees!r}.")
    holdings = as_holdings(holding)
    maturity = validation.checked_maturity(dates.default_maturity(maturity, claims, offered))
    pricing = validation.checked_pricing(model, pricing)
    given = [table for table in offered if isinstance(table, Instruments)]
    extra = tuple(item.claim for table in given for item in table.extra)
    others = (given, limits, pricing, horizon, rebalance, holdings, fees)
    validation.require_one_problem(model, claims + extra + claims_on(given), *others)
    tables = dates.with_quotes(offered, model, claims, maturity, horizon)
    if holdings is not None:
        for chain in (one for one in offered if not isinstance(one, Instruments)):
            holdings = quoted(holdings, chain)
        last = latest([maturity_of(one, maturity) for one in claims])
        tables = with_holdings(tables, holdings, model, last)
    validation.require_bounded(claims, extra, sum(np.size(table.listed_strikes) for table in tables))

    fields: dict[str, object] = {
        "model": model,
        "pricing": pricing,
        "limits": limits or NO_LIMITS,
        "engine": engine,
        "rebalance": rebalance,
        "holdings": holdings,
        "fees": fees,
    }
    fields |= {"claims": claims, "maturity": maturity, "in_order": False, "reserve": None}
    problem = dates.posed(unchecked(Problem, **fields), tables, horizon, dated)
    if problem.instruments.form == "calendar":
        return problem
    models = (model, pricing) if isinstance(pricing, Model) else (model,)
    chosen = choose_engine(engine, models, problem.claims + problem.extra)
    return replace(problem, engine=able_engine(chosen, problem.claims, problem.extra, auto=is_auto(engine)))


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
