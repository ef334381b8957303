"""distribution(): the densities of S and the claim's conditional mean, with their derivatives."""

from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxhedge.claims.base import Claim, maturity_of
from jaxhedge.claims.book import as_claims
from jaxhedge.claims.payoffs import Forward
from jaxhedge.core.checks import Diagnostics
from jaxhedge.engines.base import Engine
from jaxhedge.errors import InputError
from jaxhedge.hedging.hedge import prepare
from jaxhedge.instruments.strip import Strip
from jaxhedge.law import SmoothLaw
from jaxhedge.models.base import Model
from jaxhedge.params import Number, concrete, require_count
from jaxhedge.problem import validation
from jaxhedge.problem.checked import Problem
from jaxhedge.results.base import Result, blank_if_failed
from jaxhedge.runtime.programs import program

MAX_DERIVATIVE = 4


class Distribution(Result):
    """The law of S at maturity. Each method takes any array of prices s, and a `derivative` in s up to the fourth.

    Attributes:
        claim_mean: Under P, in the claim's currency, not discounted.
        resolved: The two prices between which the engine trusts the law.
        error: The engine's estimate of its own relative error.
        engine: The kind of the engine.
        diagnostics: The checks that `status`, `reason` and `warnings` are read from.
    """

    claim_mean: Array
    resolved: Float[Array, " 2"]
    error: Array
    engine: str = eqx.field(static=True)
    _law: SmoothLaw = eqx.field(repr=False)

    def density(self, s: ArrayLike, *, derivative: int = 0) -> Array:
        """The density of S under P. Outside `resolved` it may be noise, and slightly negative."""
        return self._at("density", s, derivative)

    def pricing_density(self, s: ArrayLike, *, derivative: int = 0) -> Array:
        """The density of S under Q."""
        return self._at("pricing_density", s, derivative)

    def conditional_mean(self, s: ArrayLike, *, derivative: int = 0) -> Array:
        """E_P[claim | S = s]. It is NaN outside `resolved`."""
        return self._at("conditional", s, derivative)

    def _at(self, name: str, s: ArrayLike, derivative: int) -> Array:
        require_count("derivative", derivative, at_least=0, at_most=MAX_DERIVATIVE)
        batch, points = np.shape(self.status), jnp.asarray(s, dtype=float)

        def evaluate(one: Distribution) -> Array:
            return _evaluate(one, points.ravel(), name=name, derivative=derivative)

        for _ in batch:
            evaluate = jax.vmap(evaluate)
        return evaluate(self).reshape(batch + points.shape)


def distribution(
    model: Model,
    claim: Claim | Sequence[Claim] | None = None,
    *,
    maturity: Number = None,
    engine: Engine | str | None = None,
    pricing: validation.Pricing = None,
) -> Distribution:
    """The densities of S at maturity, and a claim's mean given S, from an analytic engine.

    Args:
        model: How prices move under P.
        claim: One claim, or a list that is added up. Left out, it is S itself.
        maturity: In years, for each claim that has none of its own. The law is that at the claims' one date.
        engine: As for `hedge`. A simulation gives no densities.
        pricing: As for `hedge`.

    Returns:
        A `Distribution`. Its densities are per unit of money.

    >>> import jaxhedge as jh
    >>> law = jh.distribution(jh.GBM(spot=1, vol=0.2, drift=0.02), maturity=1)
    >>> round(float(law.density(1.0)), 6)
    1.994711
    """
    claim = Forward(0.0) if claim is None else claim
    claims = as_claims(claim)
    if any(maturity_of(one) is not None for one in claims):
        dates = [concrete(validation.checked_maturity(maturity_of(one, maturity))) for one in claims]
        if len({round(float(date), 9) for date in dates if date is not None}) > 1:
            raise InputError("distribution is of one date, and the claims have several. Call it for each.")
    problem = prepare(model, claim, Strip(), maturity=maturity, engine=engine, pricing=pricing, dated=False)
    return _distribution(problem.simplified()).raise_if_failed()


@program
def _distribution(problem: Problem) -> Distribution:
    law = problem.smooth_law("distribution", "Use a model, claim and engine that need no simulation.")
    spot = law.outline.spot
    moments = law.moments(spot[None])
    diagnostics = Diagnostics.of([*problem.checks(), *moments.checks])
    numbers = (moments.claim_mean, spot * jnp.exp(law.outline.resolved), moments.error)
    return Distribution(diagnostics, *blank_if_failed(diagnostics, numbers), problem.engine.kind, law)


@program
def _evaluate(result: Distribution, s: Array, *, name: str, derivative: int) -> Array:
    law, outline = result._law, result._law.outline
    edges = outline.pricing_edges if name == "pricing_density" else outline.edges
    low, high = result.resolved if name == "conditional" else outline.spot * jnp.exp(edges[np.array([0, -1])])
    inside = (s >= low) & (s <= high)

    def function(s: Array) -> Array:
        x = jnp.log(s / outline.spot)
        return law.conditional(x)[:, 0] if name == "conditional" else getattr(law, name)(x) / s

    values = _derivative(function, derivative)(jnp.where(inside, s, outline.spot))
    return blank_if_failed(
        result.diagnostics, jnp.where(inside, values, jnp.nan if name == "conditional" else 0.0)
    )


def _derivative(function: Callable[[Array], Array], order: int) -> Callable[[Array], Array]:
    if order == 0:
        return function
    return _derivative(lambda s: jax.jvp(function, (s,), (jnp.ones_like(s),))[1], order - 1)
