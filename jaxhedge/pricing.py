"""price(): the value of claims under Q."""

import functools
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge import validation
from jaxhedge.batching import Plans, in_blocks, switch, varies
from jaxhedge.checks import Check, Diagnostics
from jaxhedge.claims.base import Claim
from jaxhedge.claims.book import as_claims, join_alike
from jaxhedge.engines.base import Engine
from jaxhedge.engines.registry import OUT_OF_DEPTH, choose_engine, is_auto, stand_in
from jaxhedge.models.base import Model
from jaxhedge.params import Module, Number, concrete_tree, is_traced, replace, require_x64
from jaxhedge.programs import program
from jaxhedge.results.base import blank_if_failed, or_instead
from jaxhedge.results.price import Price


def price(
    model: Model,
    claim: Claim | Sequence[Claim],
    *,
    maturity: Number,
    engine: Engine | str | None = None,
    pricing: validation.Pricing = None,
) -> Price:
    """exp(−rate·maturity)·E_Q[claim], quantity included. The other arguments are those of `hedge`.

    The value is one number for one claim, and a vector for a list of claims or of strikes.

    >>> import jaxhedge as jh
    >>> round(float(jh.price(jh.GBM(spot=100, vol=0.2), jh.Call(100), maturity=1).value), 6)
    7.965567
    """
    require_x64()
    model, claims = validation.checked_model(model), as_claims(claim)
    maturity, pricing = validation.checked_maturity(maturity), validation.checked_pricing(model, pricing)
    order = None
    if isinstance(claim, Claim):
        single = all(np.ndim(getattr(claim, name, 0)) == 0 for name in ("strike", "quantity"))
    else:
        single, (claims, order) = False, join_alike(claims, keep_order=False)
    validation.require_one_problem(model, claims, pricing)
    priced = validation.pricing_model(model, pricing)

    chosen = choose_engine(engine, (priced,), claims)
    reserve = stand_in(chosen, (priced,), claims) if is_auto(engine) else None
    request = _Request(model, pricing, claims, maturity, order, single)
    if concrete_tree(request) is None or reserve is None:
        planned = replace(request, engine=chosen.plan_means(priced, claims, maturity), reserve=reserve)
        return in_blocks(_price, planned, _blocks)[0].raise_if_failed()
    with jax.core.eval_context():  # A caller's `jit` must not stage the trial.
        trial, poor = _price(
            replace(concrete_tree(request), engine=chosen.plan_means(priced, claims, maturity))
        )
        chosen = reserve if poor else chosen
    if chosen is not reserve and not is_traced(request):
        return trial.raise_if_failed()
    return _price(replace(request, engine=chosen.plan_means(priced, claims, maturity)))[0].raise_if_failed()


class _Request(Module):
    model: Model
    pricing: validation.Pricing
    claims: tuple[Claim, ...]
    maturity: Number
    order: np.ndarray | None
    single: bool = eqx.field(static=True)
    engine: Engine | None = None
    reserve: Engine | None = None


def _blocks(request: _Request, varied: _Request) -> Plans[_Request]:
    """How to work through a batch of prices."""
    one_law = not varies(
        (varied.model, varied.pricing, varied.maturity, [claim.on for claim in varied.claims])
    )
    if request.reserve is None:
        return 0, [(request, 4096 if one_law else max(32, request.engine.block(one_law=False)))]
    return 0, [(request, request.reserve.block(one_law=True) if one_law else 1)]


@program
def _price(request: _Request) -> tuple[Price, Array]:
    """Also whether `auto` would pass over this engine."""
    result, poor = _by_engine(request, request.engine)
    if (reserve := request.reserve) is not None:
        result = or_instead(result, poor, jax.jit(lambda: _by_engine(request, reserve)[0]))
        result = replace(result, engines=(request.engine.kind, reserve.kind))
    return result, poor


def _by_engine(request: _Request, engine: Engine) -> tuple[Price, Array]:
    model, pricing, claims, maturity, order = (
        request.model,
        request.pricing,
        request.claims,
        request.maturity,
        request.order,
    )
    priced = validation.pricing_model(model, pricing)
    index, plans = engine.plan_means(priced, claims, maturity).tiers((priced,), claims, maturity)
    estimate = switch(index, [functools.partial(plan.means, priced, claims, maturity) for plan in plans])
    columns = priced.discount(maturity) * jnp.stack(
        [estimate.means, estimate.standard_errors, estimate.errors]
    )
    columns = columns[:, 0] if request.single else columns if order is None else columns[:, order]
    message = (
        "The price is not a finite number. Check the parameters for extreme values, or try another engine."
    )
    diagnostics = Diagnostics.of(
        (
            *validation.input_checks(model, pricing, maturity, claims),
            *validation.moment_checks(priced, claims, maturity, 1),
            *estimate.checks,
            Check.no_solution(~jnp.all(jnp.isfinite(columns)), "not-finite", message),
        )
    )
    value, standard_error, error = blank_if_failed(diagnostics, columns)
    poor = estimate.rough | diagnostics.has(OUT_OF_DEPTH.get(engine.kind, ()))
    return Price(diagnostics, value, standard_error, error, engine.kind), poor
