"""The engine for claims whose log is jointly normal with log S. The conditional mean is a Black formula."""

from typing import ClassVar, Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.claims.base import Claim, Coordinate, same_fund
from jaxhedge.claims.netting import Netted
from jaxhedge.claims.payoffs import StruckClaim
from jaxhedge.core.checks import Check
from jaxhedge.core.numerics import normal_pdf, once, panel_rule, safe_divide, safe_sqrt
from jaxhedge.engines.base import Engine, Estimate, Exposure, coordinate_of, unsupported_form
from jaxhedge.engines.lognormal import REACH, expected_payoff, partial_moment
from jaxhedge.engines.narrow import NARROW, with_limit
from jaxhedge.engines.payoff_algebra import (
    BaseLeg,
    blurred_kinks,
    columns,
    gram_of,
    kinks_of,
    own_products,
    with_breaks,
)
from jaxhedge.engines.quadrature import accuracy_warning, smooth_moments, with_accuracy_warning
from jaxhedge.engines.shared_grid import GRID_SIZES, needed_nodes, shared_grid_moments
from jaxhedge.law import Moments, Outline, SmoothLaw
from jaxhedge.models.base import HasGaussianForm, Model
from jaxhedge.params import Number, concrete_tree, replace

_RESOLVED = 7.0  # Standard deviations
_EVEN = np.linspace(0, 1, 34)
_ABOUT_A_KINK = np.linspace(-7.2, 7.2, 13)
_FIX = "Give a Payoff its kinks and its growth, or compare with the monte-carlo engine."
_UNDERLYING = Coordinate("price", "exp")
_TRACED_SIZES = (128, 384)  # Each is one more copy of the solve to compile.


class Gaussian(Engine):
    """Exact for prices, funds, geometric averages and variance under GBM and CorrelatedGBM. It has no settings."""

    kind: ClassVar[str] = "gaussian"
    either_side: ClassVar[bool] = True
    # Under `vmap` over strikes, the size of the one grid that serves them all.
    shared_nodes: int | None = eqx.field(static=True, default=None, init=False, repr=False)
    batch: bool = eqx.field(static=True, default=False, init=False, repr=False)
    _sized_later: bool = eqx.field(static=True, default=False, init=False, repr=False)

    def objection(self, model: Model, claims: tuple[Claim, ...]) -> str | None:
        if not isinstance(model, HasGaussianForm):
            return f"log prices are not normal in the {model.kind} model"
        return unsupported_form(model, claims, ("price", "fund", "geometric", "variance"), tracking=True)

    def plan_law(self, exposure: Exposure) -> Self:
        if not exposure.is_batch_of_strikes():
            return self
        batch, (claim, *others) = replace(self, batch=True), exposure.claims + exposure.extra
        if others or not isinstance(claim, StruckClaim) or claim.size > 1:
            return batch
        known = concrete_tree((exposure.model, replace(claim, strike=1.0, quantity=1.0), exposure.maturity))
        if known is None:
            return replace(batch, _sized_later=self.shared_nodes is None)
        with jax.ensure_compile_time_eval():
            needed = float(_needed_nodes(*known))
        return replace(batch, shared_nodes=next((size for size in GRID_SIZES if size >= needed), None))

    def tiers(
        self, models: tuple[Model, ...], claims: tuple[Claim, ...], maturity: Number
    ) -> tuple[Array | int, tuple[Self, ...]]:
        if not self._sized_later:
            return 0, (self,)
        needed = _needed_nodes(*jax.lax.stop_gradient((models[0], claims[0], maturity)))
        plans = tuple(replace(self, shared_nodes=size, _sized_later=False) for size in (*_TRACED_SIZES, None))
        return jnp.sum(~(needed <= np.array(_TRACED_SIZES))), plans

    def block(self, *, one_law: bool) -> int:
        return 2**23 // self.shared_nodes if self.shared_nodes else 1024 if self._sized_later else 256

    def law(self, exposure: Exposure) -> "GaussianLaw":
        model, maturity, book = exposure.model, exposure.maturity, len(exposure.claims)
        legs = [Leg.of(claim, model, maturity) for claim in exposure.claims + exposure.extra]
        mean, std = _mean_and_std(model, _UNDERLYING, maturity)
        pricing_mean, pricing_std = _mean_and_std(exposure.pricing, _UNDERLYING, maturity)
        given_spot = [leg.given(model, _UNDERLYING, maturity) for leg in legs]

        # Weighting by S or by a payoff that grows shifts the mass that matters.
        shifts = jnp.stack([std**2, *(leg.claim.exact_power * leg.slope * std**2 for leg in given_spot)])
        shift = jnp.stack([jnp.minimum(shifts.min(), 0), shifts.max()])
        even = _even_edges(mean, std, 2 * shift)
        outline = Outline(
            spot=model.spots[0],
            edges=with_breaks(even, [leg.breaks(even) for leg in given_spot]),
            pricing_edges=_even_edges(pricing_mean, pricing_std, jnp.stack([0, pricing_std**2])),
            resolved=jax.lax.stop_gradient(mean + shift + _RESOLVED * std * jnp.array([-1, 1])),
            gram=gram_of(len(legs), book, lambda i, j: _products(model, maturity, legs[i], legs[j])),
            extra_pricing_mean=self.means(exposure.pricing, exposure.extra, maturity).means,
            error=sum((leg.relative_error() for leg in legs), start=jnp.asarray(1e-15)),
            checks=(
                Check.bad_input(
                    (std <= 0) | (pricing_std <= 0),
                    "The underlying has no volatility, so options on it cannot hedge. Set vol above 0.",
                ),
            ),
        )
        return GaussianLaw(
            outline,
            mean,
            std,
            pricing_mean,
            pricing_std,
            even,
            given_spot,
            book,
            self.shared_nodes,
            self.batch,
        )

    def means(self, model: Model, claims: tuple[Claim, ...], maturity: Number) -> Estimate:
        legs = [Leg.of(claim, model, maturity) for claim in claims]
        means = jnp.concatenate([jnp.zeros(0), *(leg.mean(model, maturity) for leg in legs)])
        errors = jnp.concatenate([jnp.zeros(0), *(leg.error() for leg in legs)])
        worst = sum((leg.relative_error() for leg in legs), start=jnp.zeros(()))
        return Estimate(means, errors, jnp.zeros_like(means), (accuracy_warning(worst, _FIX),))


class Leg(BaseLeg):
    """A claim whose coordinate is G = intercept + slope·x + std·(a standard normal).

    Black's formula knows no scale, so that of `whole` is taken into G, and `coordinate` has none.
    """

    intercept: Array
    slope: Array
    std: Array
    whole: Coordinate

    @classmethod
    def of(cls, claim: Claim, model: Model, maturity: Number) -> "Leg":
        whole = coordinate_of(claim, model, maturity)
        mean, std = _mean_and_std(model, whole, maturity)
        return cls(claim, replace(whole, scale=None), mean, jnp.zeros(()), std, whole)

    def given(self, model: Model, other: Coordinate, maturity: Number) -> "Leg":
        """The same claim, once the other coordinate is known to be x."""
        mean, std = _mean_and_std(model, other, maturity)
        covariance = _covariance(model, self.whole, other, maturity)
        slope = safe_divide(covariance, std**2)
        left = self.std**2 - slope * covariance
        left = jnp.where(left > 1e-14 * self.std**2, left, 0.0)
        return replace(self, intercept=self.intercept - slope * mean, slope=slope, std=safe_sqrt(left))

    def expected(self, x: Array | float = 0.0) -> Array:
        return expected_payoff(self.claim, self.coordinate, self.intercept + self.slope * x, self.std)

    def mean(self, model: Model, maturity: Number) -> Array:
        variance = _covariance(model, self.whole, self.whole, maturity)
        cumulants = jnp.stack([self.intercept, variance, 0.0])
        return with_limit(
            self.expected(), self.error(), self.std < NARROW, self.claim, self.coordinate, cumulants
        )

    def error(self) -> Array:
        """How far a coarser quadrature is from `expected`. A formula gives 0."""
        coarse = expected_payoff(self.claim, self.coordinate, self.intercept, self.std, nodes=7)
        return jax.lax.stop_gradient(jnp.abs(coarse - self.expected()))

    def relative_error(self) -> Array:
        # The mean may be near 0 by cancellation, so the scale includes the payoff a deviation either side.
        near = self.claim.pay(self.coordinate.value(self.intercept + self.std * np.array([[-1.0], [1.0]])))
        return safe_divide(self.error(), jnp.abs(self.expected()) + jnp.abs(near).mean(axis=0)).max()

    def breaks(self, edges: Array) -> Array:
        ends = self.intercept + self.slope * edges[np.array([0, -1])]
        kinks = kinks_of(self.claim, self.coordinate, ends.min() - self.std, ends.max() + self.std)
        return blurred_kinks(kinks, self.intercept, self.slope, self.std, _ABOUT_A_KINK)


class GaussianLaw(SmoothLaw):
    outline: Outline
    mean: Array
    std: Array
    pricing_mean: Array
    pricing_std: Array
    even_edges: Array  # Those of the outline that no strike moves
    legs: list[Leg]
    book: int = eqx.field(static=True)
    shared_nodes: int | None = eqx.field(static=True)
    batch: bool = eqx.field(static=True)

    def density(self, x: Array) -> Array:
        return normal_pdf((x - self.mean) / self.std) / self.std

    def pricing_density(self, x: Array) -> Array:
        return normal_pdf((x - self.pricing_mean) / self.pricing_std) / self.pricing_std

    def conditional(self, x: Array) -> Array:
        def given(leg: Leg) -> Array:  # A netted book is on S itself.
            netted = isinstance(leg.claim, Netted)
            return leg.claim.pay(leg.coordinate.value(x)[..., None]) if netted else leg.expected(x)

        return once(columns([given(leg) for leg in self.legs], self.book))

    def weighted(self, x: Array) -> Array:
        return self.density(x)[:, None] * self.conditional(x)

    def moments(self, knots: Array) -> Moments:
        if self.shared_nodes is not None:
            moments = shared_grid_moments(self, knots, self.even_edges[np.array([0, -1])], self.shared_nodes)
        elif self.batch:
            moments = smooth_moments(self, knots, exact_tails=True, plain_edges=self.even_edges)
        else:  # On one set of panels, P and Q share the work of cutting the gaps.
            edges = jnp.sort(jnp.concatenate([self.outline.edges, self.outline.pricing_edges]))
            shared = replace(self, outline=replace(self.outline, edges=edges, pricing_edges=edges))
            moments = smooth_moments(shared, knots, exact_tails=True)
        return with_accuracy_warning(moments, _FIX)


@jax.jit
def _needed_nodes(model: Model, claim: Claim, maturity: Number) -> Array:
    leg = Leg.of(claim, model, maturity).given(model, _UNDERLYING, maturity)
    std = _mean_and_std(model, _UNDERLYING, maturity)[1]
    travel = jnp.abs(leg.slope) * std * (REACH + std * (1 + jnp.abs(leg.slope)))
    return needed_nodes(travel / leg.std, travel)


def _even_edges(mean: Array, std: Array, shift: Array) -> Array:
    low, high = jax.lax.stop_gradient(mean + shift + REACH * std * jnp.array([-1, 1]))
    return low + (high - low) * _EVEN


def _products(model: Model, maturity: Number, first: Leg, second: Leg) -> Array:
    """E[first·secondᵀ], by a quadrature over the first coordinate of the second's conditional mean."""
    claim, coordinate, mean, std = first.claim, first.coordinate, first.intercept, first.std
    if first is second and isinstance(claim, StruckClaim) and coordinate.link == "exp":
        return own_products(claim, [partial_moment(claim, coordinate, mean, std, n) for n in range(3)])
    inner = second.given(model, first.whole, maturity)
    shift = (claim.exact_power + second.claim.exact_power * jnp.abs(inner.slope)) * std**2
    even = _even_edges(mean, std, jnp.stack([-shift, shift]))
    edges = with_breaks(even, [kinks_of(claim, coordinate, even[0], even[-1]), inner.breaks(even)])
    g, weights = panel_rule(edges, 12)
    # A coordinate with no randomness puts every node at its mean.
    density = safe_divide(normal_pdf(safe_divide(g - mean, std)), std)
    g, weights = jnp.where(std > 0, g, mean), jnp.where(std > 0, weights * density, 1 / len(g))
    paid = claim.pay(coordinate.value(g)[:, None])
    return (weights * paid.T) @ (paid if first is second else inner.expected(g))


def _gaussian_form(model: Model) -> tuple[Array, Array]:
    return cast(HasGaussianForm, model).gaussian_form()  # `objection` has refused any other model.


def _mean_and_std(model: Model, coordinate: Coordinate, maturity: Number) -> tuple[Array, Array]:
    drifts, covariances = _gaussian_form(model)
    drift, variance = drifts[coordinate.asset], covariances[coordinate.asset, coordinate.asset]
    leverage = coordinate.leverage
    mean = (leverage * drift + 0.5 * leverage * (1 - leverage) * variance) * maturity
    if coordinate.tracking is not None:
        mean = mean - coordinate.tracking**2 * maturity / 2
    mean = variance if coordinate.form == "variance" else mean * _overlap(coordinate, _UNDERLYING)
    return coordinate.weight * mean, safe_sqrt(_covariance(model, coordinate, coordinate, maturity))


def _covariance(model: Model, first: Coordinate, second: Coordinate, maturity: Number) -> Array:
    if "variance" in (first.form, second.form):
        return jnp.zeros(())
    per_year = _gaussian_form(model)[1][first.asset, second.asset]
    loadings = first.leverage * first.weight * second.leverage * second.weight
    shared = loadings * per_year * maturity * _overlap(first, second)
    if first.tracking is None or second.tracking is None:
        return shared
    return shared + first.tracking * second.tracking * maturity * same_fund(first, second)


def _overlap(first: Coordinate, second: Coordinate) -> Number:
    """The covariance of two averages of a Brownian motion on [0, 1]: the mean of min(s, t) over their dates."""
    s, t = (None if c.form == "geometric" and c.fixings is None else c.date_shares() for c in (first, second))
    if s is None or t is None:
        other = t if s is None else s
        return 1 / 3 if other is None else (other - other**2 / 2).mean()
    xp = np if first.first is None and second.first is None else jnp
    earlier = xp.searchsorted(t, s)
    return (xp.pad(t.cumsum(), (1, 0))[earlier] + s * (len(t) - earlier)).mean() / len(t)
