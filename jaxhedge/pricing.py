"""price(): the value of claims under Q."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from jaxhedge import validation
from jaxhedge.checks import Check, Diagnostics
from jaxhedge.claims.base import Claim
from jaxhedge.claims.book import as_claims, join_alike
from jaxhedge.engines.base import Engine
from jaxhedge.engines.registry import choose_engine, is_auto, needs_trial, stand_in
from jaxhedge.models.base import Model
from jaxhedge.params import Number, require_x64
from jaxhedge.programs import program
from jaxhedge.results.base import blank_if_failed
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

    def run(engine: Engine) -> Price:
        planned = engine.plan_means(priced, claims, maturity)
        return _price(model, pricing, claims, maturity, planned, order, single=single)

    chosen = choose_engine(engine, (priced,), claims)
    result = run(chosen)
    if (
        is_auto(engine)
        and needs_trial(chosen)
        and (other := stand_in(chosen, result.diagnostics, (priced,), claims))
    ):
        result = run(other)
    return result.raise_if_failed()


@program
def _price(
    model: Model,
    pricing: validation.Pricing,
    claims: tuple[Claim, ...],
    maturity: Number,
    engine: Engine,
    order: np.ndarray | None,
    *,
    single: bool,
) -> Price:
    priced = validation.pricing_model(model, pricing)
    estimate = engine.means(priced, claims, maturity)
    columns = priced.discount(maturity) * jnp.stack(
        [estimate.means, estimate.standard_errors, estimate.errors]
    )
    columns = columns[:, 0] if single else columns if order is None else columns[:, order]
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
    return Price(diagnostics, value, standard_error, error, engine.kind)
