"""The engine that expands any diffusion about a Gaussian."""

import math
from collections.abc import Sequence
from typing import ClassVar, Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.claims.base import Claim, shape_of
from jaxhedge.claims.payoffs import StruckClaim
from jaxhedge.core.checks import Check
from jaxhedge.core.numerics import safe_divide
from jaxhedge.engines.base import ROUGH, Engine, Estimate, Exposure, coordinate_of, unsupported_form
from jaxhedge.engines.expansion.dynamics import Dynamics
from jaxhedge.engines.expansion.expanded import Expanded, highest_order
from jaxhedge.engines.expansion.hermite import Series
from jaxhedge.engines.expansion.law import (
    Book,
    ExpandedLaw,
    Leg,
    claim_gap,
    density_gap,
    even_edges,
    resolved_range,
)
from jaxhedge.engines.expansion.time_quadrature import TimeQuadrature
from jaxhedge.engines.narrow import NARROW, with_limit
from jaxhedge.law import Outline
from jaxhedge.models.base import HasCoefficients, Model
from jaxhedge.params import Number, replace, require_count

MAX_ORDER = 10
MAX_UNKNOWNS = 500  # The monomials in the states; time and memory grow as their square
_TOLERANCE = 0.01
_TIME_TOLERANCE = 1e-3
_LEAST_NOISE = 1e-5  # Of a simulation, as a share of what the claim can pay
_NEARBY = np.array([0.0, -0.25, 0.25])  # Standard deviations


class Expansion(Engine):
    """Expands a diffusion's generator about today's state, for short maturities (Lorig, Pagliarani, Pascucci).

    At order N the error in the mean of a call falls as T^((N + 2)/2) or faster. The result's `error` is the
    gap between two orders, and a gap above 1% brings a warning.

    Args:
        order: N, from 0 to 10. Order 0 is the Gaussian itself. A model with many states allows fewer.
    """

    kind: ClassVar[str] = "expansion"
    either_side: ClassVar[bool] = True
    order: int = eqx.field(static=True, default=4)

    def __check_init__(self) -> None:
        require_count("order", self.order, at_least=0, at_most=MAX_ORDER)

    def objection(self, model: Model, claims: tuple[Claim, ...]) -> str | None:
        if not isinstance(model, HasCoefficients):
            return f"the {model.kind} model is not a diffusion"
        reason = unsupported_form(model, claims, ("price", "fund", "geometric", "arithmetic", "variance"))
        if reason is not None:
            return reason
        shapes = [shape_of(claim.on, model) for claim in claims]
        if any(shape and shape.form != "price" and shape.asset for shape in shapes):
            return "it follows the path of asset 0 alone"
        states = jax.eval_shape(_states, model, claims).shape[0]
        top = highest_order(self.order)
        if math.comb(states + 1 + top, top) > MAX_UNKNOWNS:
            fitting = [n for n in range(2, top, 2) if math.comb(states + 1 + n, n) <= MAX_UNKNOWNS]
            return f"with {states} states it " + (
                f"goes up to order {fitting[-1]}" if fitting else "is too large"
            )
        return None

    def finer(self) -> Self:
        return replace(self, order=self.order + 2)

    def law(self, exposure: Exposure) -> ExpandedLaw:
        maturity = exposure.maturity
        expanded, legs = self._expand(exposure.model, exposure.claims + exposure.extra, maturity)
        book, dropped = Book.of(expanded, legs, len(exposure.claims))
        underlying, gram = book.underlying, book.gram()
        fixed = jax.lax.stop_gradient
        gaps = [density_gap(fixed(underlying)), claim_gap(fixed(book), fixed(gram)), dropped]
        misfits = expanded.misfits()

        pricing, extra_means = underlying, jnp.zeros(gram.shape[-1] - 1)
        if exposure.needs_pricing:
            expanded, legs = self._expand(exposure.pricing, exposure.extra, maturity)
            singles, dropped = expanded.singles([0, *(leg.process for leg in legs)])
            extra_means, _, relative = _means(legs, singles)
            pricing = singles[0]
            gaps += [density_gap(fixed(pricing)), relative, dropped]
            misfits = jax.tree.map(jnp.maximum, misfits, expanded.misfits())

        error, checks = self._error_and_checks(jnp.stack(gaps).max(), *misfits)
        flat = "The underlying has no volatility today, so there is no Gaussian to expand about. "
        outline = Outline(
            spot=exposure.model.spots[0],
            edges=underlying.mean + underlying.std * book.edges(),
            pricing_edges=pricing.mean + pricing.std * even_edges(0.0, pricing.std),
            resolved=resolved_range(underlying),
            gram=gram[0],
            extra_pricing_mean=extra_means,
            error=error,
            checks=(
                Check.bad_input(
                    (underlying.std <= 0) | (pricing.std <= 0),
                    flat + "Set it above 0, or use engine = monte-carlo.",
                ),
                *checks,
            ),
        )
        return ExpandedLaw(outline, book, pricing)

    def means(self, model: Model, claims: tuple[Claim, ...], maturity: Number) -> Estimate:
        expanded, legs = self._expand(model, claims, maturity)
        singles, dropped = expanded.singles([leg.process for leg in legs])
        means, errors, relative = _means(legs, singles)
        means = _with_limits(means, legs, singles, expanded.variances())
        misfits = expanded.misfits()
        unseen = (dropped + sum(misfits)) * jnp.abs(jax.lax.stop_gradient(means))
        errors = errors + unseen + _far_errors(legs, singles)
        # However small a price is, its own error counts, down to what a simulation could tell.
        sizes, noise = jax.lax.stop_gradient((jnp.abs(means), _LEAST_NOISE * _scales(legs, singles, 5.0)))
        share = safe_divide(
            errors - misfits[1] * sizes, sizes + noise / _TOLERANCE, where=sizes + noise > 1e-12
        ).max()
        _, checks = self._error_and_checks(jnp.stack([relative, dropped, share]).max(), *misfits)
        return Estimate(means, errors, jnp.zeros_like(means), checks, jnp.any(errors > ROUGH * sizes + noise))

    def _expand(
        self, model: Model, claims: tuple[Claim, ...], maturity: Number
    ) -> tuple[Expanded, list[Leg]]:
        coordinates = [coordinate_of(claim, model, maturity) for claim in claims]
        quadrature = TimeQuadrature.of(_diffusion(model), maturity, coordinates, highest_order(self.order))
        dynamics, processes = Dynamics.of(_diffusion(model), quadrature, coordinates)
        forms = [dynamics.as_exponential(coordinate, model.spots[0]) for coordinate in coordinates]
        legs = [
            Leg(claim, coordinate, process, power)
            for claim, (coordinate, power), process in zip(claims, forms, processes, strict=True)
        ]
        return Expanded.of(dynamics, self.order), legs

    def _error_and_checks(
        self, gap: Array, in_state: Array, in_time: Array
    ) -> tuple[Array, tuple[Check, ...]]:
        """The relative error, and what to say of it."""
        error = jnp.maximum(gap, in_state)
        return error + in_time, (
            Check.no_solution(
                ~jnp.isfinite(gap),
                "expansion-undefined",
                "The expansion is not finite: the drift or the volatility is not smooth at today's state, or the "
                "maturity is far too long for it. Use engine = monte-carlo.",
            ),
            Check.warning(
                error > _TOLERANCE,
                "expansion-error",
                f"The expansion at order {self.order} may be off by {{:.1%}}: the maturity is too long for it, "
                "or the model is not smooth. Use engine = monte-carlo.",
                error,
            ),
            Check.warning(
                in_time > _TIME_TOLERANCE,
                "expansion-time",
                "The drift or the volatility changes too sharply in time for the expansion, which may be off by "
                "{:.1%}. List those times in the Diffusion's breaks, or use engine = monte-carlo.",
                in_time,
            ),
        )


def _diffusion(model: Model) -> HasCoefficients:
    return cast(HasCoefficients, model)  # `objection` has refused any other model.


def _states(model: Model, claims: tuple[Claim, ...]) -> Array:
    """An array with one entry for each state of the expansion."""
    coordinates = [coordinate_of(claim, model, 1.0) for claim in claims]
    return jnp.zeros(Dynamics.of(_diffusion(model), TimeQuadrature(jnp.zeros(2), 1), coordinates)[0].states)


def _means(legs: Sequence[Leg], singles: dict[int, Series]) -> tuple[Array, Array, Array]:
    """Each claim's mean, the gap in it between orders, and the largest relative gap."""
    if not legs:
        return jnp.zeros(0), jnp.zeros(0), jnp.zeros(())
    values = []
    for leg in legs:
        # A gap can pass through 0 at one strike, so it is also taken a little to each side.
        series = singles[leg.process]
        terms = jnp.repeat(series.terms[:, None], len(_NEARBY), axis=1)
        values.append(leg.expected(Series(series.mean + series.std * _NEARBY, series.std, terms)))
    means, gaps = jnp.concatenate(values, axis=-1)
    errors = jnp.abs(jax.lax.stop_gradient(gaps)).max(axis=0)
    sizes = jax.lax.stop_gradient(jnp.maximum(jnp.abs(means).max(axis=0), 0.1 * _scales(legs, singles, 2.0)))
    return means[0], errors, safe_divide(errors, sizes, where=sizes > 1e-12).max()


def _with_limits(means: Array, legs: Sequence[Leg], singles: dict[int, Series], variances: Array) -> Array:
    parts = []
    for leg, own in zip(legs, _by_leg(legs, means), strict=True):
        series = singles[leg.process]
        cumulants = series.cumulants(variances[leg.process]) * leg.power ** np.arange(1, 4)
        parts.append(with_limit(own, 0.0, series.std < NARROW, leg.claim, leg.coordinate, cumulants))
    return jnp.concatenate(parts)


def _far_errors(legs: Sequence[Leg], singles: dict[int, Series]) -> Array:
    """Where the orders disagree on the density as a whole, they can agree at a far strike and both be wrong."""
    stakes = []
    for leg, scale in zip(legs, _by_leg(legs, _scales(legs, singles, 3.0)), strict=True):
        series, claim = singles[leg.process], leg.claim
        if isinstance(claim, StruckClaim):
            reach = 1.0 if claim.digital else jnp.minimum(3 * series.std, 1.0)
            scale = jnp.maximum(scale, jnp.abs(claim.line()[0]) * reach)
        stakes.append(jnp.minimum(density_gap(series), 1.0) ** 4 * scale)
    return jax.lax.stop_gradient(jnp.concatenate(stakes))


def _by_leg(legs: Sequence[Leg], values: Array) -> list[Array]:
    return jnp.split(values, np.cumsum([leg.claim.size for leg in legs])[:-1])


def _scales(legs: Sequence[Leg], singles: dict[int, Series], reach: float) -> Array:
    """How much each claim can pay, `reach` standard deviations out. A price near 0 is judged against that."""
    scales = []
    for leg in legs:
        series = singles[leg.process]
        moves = leg.power * (series.mean + series.std * np.array([[-reach], [reach]]))
        scales.append(jnp.abs(leg.claim.pay(leg.coordinate.value(moves))).max(axis=0))
    return jnp.concatenate(scales)
