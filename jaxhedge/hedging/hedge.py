"""hedge(): check the inputs, choose an engine and a solver, and run them."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import jax
import numpy as np

from jaxhedge.claims.base import Claim
from jaxhedge.claims.book import as_claims
from jaxhedge.engines.base import ROUGH, Engine
from jaxhedge.engines.registry import OUT_OF_DEPTH, choose_engine, is_auto, second_try, stand_in
from jaxhedge.errors import InputError
from jaxhedge.instruments.base import Instruments
from jaxhedge.instruments.ladder import Ladder, Terms
from jaxhedge.instruments.limits import Limits
from jaxhedge.instruments.quotes import Quotes
from jaxhedge.law import Moments
from jaxhedge.models.base import Model
from jaxhedge.params import Number, concrete, concrete_tree, is_traced, replace, require_x64
from jaxhedge.problem import validation
from jaxhedge.problem.checked import Problem
from jaxhedge.results.base import or_instead
from jaxhedge.results.listed_hedge import Hedge
from jaxhedge.runtime.batching import Plans, batches_of, in_blocks, varies
from jaxhedge.runtime.programs import program
from jaxhedge.solvers.closed_form import kkt
from jaxhedge.solvers.summary import summarise

if TYPE_CHECKING:
    from jaxhedge.market import Chain

_NO_LIMITS = Limits()
_BLOCK_CELLS = 2**25  # Hedges × strikes
_PROGRAMMES = 1024  # In a block

_Inputs: TypeAlias = tuple[Problem, tuple[Moments, Terms] | None]


def hedge(
    model: Model,
    claim: Claim | Sequence[Claim] | None,
    instruments: "Instruments | Chain",
    *,
    maturity: Number = None,
    limits: Limits | None = None,
    engine: Engine | str | None = None,
    pricing: validation.Pricing = None,
) -> Any:
    """The portfolio Φ, bought once, that minimises E_P[(Φ(S_T) − claim)²] within the limits.

    A list of claims is hedged as one book. `instruments` is a `Ladder`, `Quotes` or a chain, which give a
    `Hedge`, or a `Strip`, which gives a `StripHedge`. `maturity` is in years; with a chain it defaults to the
    expiry. `pricing` holds the parameters that differ under Q, or a whole model for Q.

    A failure raises `InputError` or `NoSolutionError`. Under `jit` or `vmap` it sets the result's `status`
    instead, and makes that element's numbers NaN.

    >>> import jaxhedge as jh
    >>> h = jh.hedge(jh.GBM(spot=1, vol=0.2), jh.Call(1.1), jh.Ladder([0.9, 1.1]), maturity=1)
    >>> round(float(h.weights[1]), 9)
    1.0
    """
    problem = _checked(model, claim, instruments, maturity, limits, engine, pricing)
    validation.refuse_at_once(problem.moment_checks(), problem)
    result = solve(_planned(problem, auto=is_auto(engine))).raise_if_failed()
    return _or_better(result) if is_auto(engine) and isinstance(result, Hedge) else result


def _or_better(result: Hedge) -> Hedge:
    """A second try in place of a hedge whose error is known to be large, if that does better."""
    problem, error = result.problem, concrete(result.error)
    if error is None or error <= ROUGH or problem.engine.kind in OUT_OF_DEPTH:
        return result
    engine = second_try(problem.engine, problem.exposure().models, problem.claims + problem.extra)
    if engine is None:
        return result
    other = solve(problem.planned(engine))
    (own, _), (seen, noise) = (
        (np.hypot(mean, std), doubt)
        for mean, std, doubt in concrete_tree([(h.claim_mean, h.claim_std, h.error) for h in (result, other)])
    )
    # Paths miss far tails in silence, so they must also reach all of the claim's mean square.
    misses = other.standard_errors is not None and seen < own * (1 - 4 * noise)
    return other if noise < error and not misses else result


def prepare(
    model: Model,
    claim: Claim | Sequence[Claim] | None,
    instruments: "Instruments | Chain",
    *,
    maturity: Number = None,
    limits: Limits | None = None,
    engine: Engine | str | None = None,
    pricing: validation.Pricing = None,
) -> Problem:
    """The arguments of `hedge`, checked, with an engine chosen and its sizes fixed."""
    problem = _checked(model, claim, instruments, maturity, limits, engine, pricing)
    return _planned(problem, auto=is_auto(engine))


def _checked(
    model: Model,
    claim: Claim | Sequence[Claim] | None,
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
    if maturity is None and not isinstance(instruments, Instruments):
        maturity = instruments.require_unexpired()
    elif maturity is None:
        maturity = getattr(getattr(instruments, "listing", instruments), "maturity", None)
    maturity, pricing = validation.checked_maturity(maturity), validation.checked_pricing(model, pricing)
    extra = tuple(item.claim for item in getattr(instruments, "extra", ()))
    validation.require_one_problem(model, claims + extra, instruments, limits, pricing)
    if not isinstance(instruments, Instruments):
        instruments = _quotes(instruments, model, maturity)

    validation.require_bounded(claims, extra, np.size(getattr(instruments, "strikes", 0)))
    models = (model, pricing) if isinstance(pricing, Model) else (model,)
    chosen = choose_engine(engine, models, claims + extra)
    return Problem(model, claims, instruments, maturity, limits or _NO_LIMITS, chosen, pricing)


def _planned(problem: Problem, *, auto: bool) -> Problem:
    chosen, models = (
        problem.engine,
        [each for each in (problem.model, problem.pricing) if isinstance(each, Model)],
    )
    claims = problem.claims + problem.extra
    if auto and not isinstance(problem.instruments, Ladder):
        finer = chosen.finer()
        return problem.planned(chosen if any(finer.objection(model, claims) for model in models) else finer)
    if not auto or (reserve := stand_in(chosen, models, claims)) is None:
        return problem.planned(chosen)
    if (trial := concrete_tree(problem)) is None:
        return replace(problem.planned(chosen), reserve=reserve)
    with jax.core.eval_context():  # A caller's `jit` must not stage the trial.
        poor = bool(solve(trial.planned(chosen)).diagnostics.has(OUT_OF_DEPTH[chosen.kind]))
    return problem.planned(reserve if poor else chosen)


def solve(problem: Problem, measured: tuple[Moments, Terms] | None = None, *, whole: bool = False) -> Any:
    """The hedge of a prepared problem. A failure is left in the result's status.

    `measured`, from `measure`, saves the engine's work when only the limits have changed. Under `vmap`,
    `whole` takes the batch in one block, on one device, with the engine's plan as it is.
    """
    if not isinstance(problem.instruments, Ladder):
        from jaxhedge.results.strip_hedge import hedge_strip

        return hedge_strip(problem)
    lean = problem.simplified()
    if batches_of(lean.claims) and not whole:  # An engine may have a faster way for a batch.
        lean = lean.planned(lean.engine)
    if problem.needs_programme and not is_traced((lean, measured)):
        result = _by_clarabel(lean, measured)
    elif whole:
        result = _compiled((lean, measured))
    else:
        result = in_blocks(_compiled, (lean, measured), _blocks)
    return replace(_trimmed(result, np.size(problem.instruments.strikes)), problem=problem)


def measure(problem: Problem) -> tuple[Moments, Terms]:
    """The engine's half of `solve`, which does not depend on the limits."""
    return _measure(replace(_padded(problem.simplified()), limits=_NO_LIMITS, reserve=None))


@program
def _measure(problem: Problem) -> tuple[Moments, Terms]:
    def measured(sized: Problem) -> tuple[Moments, Terms]:
        moments, terms = sized.measure()
        return replace(moments, factors=None), terms

    return problem.by_tier(measured)


def _blocks(inputs: _Inputs, flags: _Inputs) -> Plans[_Inputs]:
    """How to work through a batch of hedges."""
    (problem, measured), varied = inputs, flags[0]
    observables = [claim.on for claim in varied.claims + varied.extra]
    one_law = not varies((varied.model, varied.pricing, varied.maturity, varied.engine, observables))
    most = max(1, _BLOCK_CELLS // max(1, np.size(problem.instruments.strikes)))  # type: ignore[attr-defined]
    most = min(most, _PROGRAMMES) if problem.needs_programme else most
    if one_law and not varies((varied.claims, varied.instruments)):
        return 0, [(inputs, most)]
    if problem.reserve is not None and not one_law:
        return 0, [(inputs, 1)]  # So that only those that need it are simulated.
    # Each tier would be another copy of the programme to compile.
    index, tiers = problem.tiers() if one_law and not problem.needs_programme else (0, [problem])
    return index, [((tier, measured), min(most, tier.engine.block(one_law=one_law))) for tier in tiers]


@program
def _compiled(inputs: _Inputs) -> Hedge:
    problem, measured = inputs
    result = _by_one_engine(problem, measured)
    if problem.reserve is None:
        return result
    poor = result.diagnostics.has(OUT_OF_DEPTH[problem.engine.kind])
    return or_instead(result, poor, lambda: _by_one_engine(problem.with_reserve(), None))


def _by_one_engine(problem: Problem, measured: tuple[Moments, Terms] | None) -> Hedge:
    if problem.needs_programme:
        from jaxhedge.solvers import programme

        moments, terms = measured or _measure(problem)
        return _summarise_programme(problem, moments, terms, programme.solve(moments, terms, problem.limits))

    def in_closed_form(sized: Problem) -> Hedge:
        moments, terms = measured or sized.measure()
        refit = functools.partial(kkt.solve, terms=terms, limits=problem.limits)
        return summarise(problem, moments, terms, refit(moments), refit)

    return in_closed_form(problem) if measured else problem.by_tier(in_closed_form)


def _by_clarabel(problem: Problem, measured: tuple[Moments, Terms] | None) -> Hedge:
    # Outside `jit`, so that only the engine and the summary are compiled.
    from jaxhedge.solvers import programme

    moments, terms = measured or measure(problem)
    solution = programme.solve(moments, terms, problem.limits)
    result = _summarise_programme(_padded(problem), moments, terms, solution)
    if problem.reserve is not None and result.diagnostics.has(OUT_OF_DEPTH[problem.engine.kind]):
        return replace(_by_clarabel(problem.with_reserve(), None), stood_in=np.asarray(True))
    return result


@program
def _summarise_programme(problem: Problem, moments: Moments, terms: Terms, solution: Any) -> Hedge:
    from jaxhedge.solvers import programme

    refit = functools.partial(programme.refit, terms=terms, limits=problem.limits, solution=solution)
    return summarise(problem, moments, terms, solution, refit)


def _padded(problem: Problem) -> Problem:
    """Quotes with their last strike repeated up to one of a few counts, so that a new chain seldom compiles."""
    quotes = problem.instruments
    if not isinstance(quotes, Quotes):
        return problem
    count = len(quotes.strikes)
    size = next((size for size in (128, 512) if size >= count), count + -count % 1024)
    rows = np.minimum(np.arange(size), count - 1)
    columns = {
        name: getattr(quotes, name)[rows] for name in ("strikes", "bids", "asks", "bid_sizes", "ask_sizes")
    }
    return replace(problem, instruments=replace(quotes, **columns))


def _trimmed(result: Hedge, count: int) -> Hedge:
    if len(result.strikes) <= count:
        return result

    def trim(column: Any) -> Any:
        if column is None or len(column) <= count:
            return column
        # NumPy slices without compiling.
        return column[:count] if is_traced(column) else jax.device_put(np.asarray(column)[:count])

    names = ("strikes", "is_call", "weights", "prices", "conditional", "errors_by_legs")
    errors = result.standard_errors
    return replace(
        result,
        standard_errors=errors and replace(errors, weights=trim(errors.weights)),
        **{name: trim(getattr(result, name)) for name in names},
    )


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
