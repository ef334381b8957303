"""Makes what values each contract at the exit: a smile, a formula or a regression."""

import dataclasses
from typing import cast

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxhedge.claims.base import Claim, Exponent
from jaxhedge.claims.payoffs import StruckClaim
from jaxhedge.engines.dates.base import DatedExposure
from jaxhedge.engines.dates.hits import Exit
from jaxhedge.engines.dates.legs import Legs, barrier_value
from jaxhedge.engines.dates.lives import Lives, Underlying
from jaxhedge.engines.dates.regression import Ahead, Continuation, Regressed
from jaxhedge.engines.dates.smiles import Forecast, Lognormal, Smile, Transformed
from jaxhedge.engines.dates.walk import RUINED, Seen, Walk, Walked
from jaxhedge.engines.monte_carlo.payments import Reading, payments
from jaxhedge.engines.monte_carlo.trackers import Fund, Price, Tracker
from jaxhedge.instruments.calendar import Expiries
from jaxhedge.models.base import HasGaussianForm, HasRestart
from jaxhedge.params import Module, Number, replace


class BlackBarrier(Module):
    """In place of a `Continuation`, where there is a formula."""

    claim: Claim
    smile: Smile

    def values(self, exit: Exit, years: Array, log_forward: Array, seen: Seen) -> Array:
        return barrier_value(self.claim, seen.room, log_forward, self.smile.deviation(exit, years)[:, 0])


class OtherLine(Module):
    """A fund or another asset, which an option is on."""

    tracker: Price | Fund
    growth: Number  # A year under Q. For a fund, it is what stopping at zero adds.

    def log_forward(self, log_prices: Array, past: Array, carry: Array, years: Array) -> Array:
        """At the exit, from which the log forward price of S has `carry` to go."""
        line = self.tracker
        moved = log_prices[line.asset] if isinstance(line, Price) else past[0] + line.leverage * carry
        return jnp.log(line.spot) + moved + self.growth * years


@dataclasses.dataclass
class Fitter:
    """A `row` is a place among the walk's dates, and an `index` one among its claims."""

    exposure: DatedExposure
    lives: Lives
    walk: Walk  # Under Q
    later: Walked | None  # Every block, if the paths go on to the last maturity

    def smile(self, row: Array | int, legs: Legs | None = None, quotes: Array | None = None) -> Smile:
        """For options on S. A forecast needs the `legs`, and their `quotes`: today's prices, or NaN."""
        if self.lives.method != "forecast":
            return self._smile(row, None)
        assert legs is not None and quotes is not None
        curve, maturity = self.exposure.curve, self.walk.dates[row]
        forward = curve.forward(maturity)
        premia = quotes / curve.discount(maturity) - legs.pay(forward)
        modelled = self._premia(self._finals(row), forward, legs.strikes)
        premia = jnp.where(jnp.isnan(quotes), modelled, jnp.nan_to_num(premia))
        return Forecast.of(self.walk.sampler, self.walk.today(), maturity, forward, legs.strikes, premia)

    def claim_smile(self, index: int) -> Smile:
        row, line, claim = self._row(index), self.line(index), cast(StruckClaim, self.walk.claims[index])
        if self.lives.method != "forecast":
            return self._smile(row, index if line else None)
        if line is None:
            return self.smile(row, Legs.of_claim(claim), jnp.full(claim.size, jnp.nan))
        model, maturity, today = self.exposure.model, self.walk.dates[row], self.walk.today()
        carry = jnp.log(model.forward_price(maturity) / model.spots[0])
        forward = jnp.exp(line.log_forward(today.log_prices, jnp.zeros(1), carry, maturity))
        premia = self._premia(self._later.claims[index].observed, forward, claim.strikes)
        fund = _leverage(line.tracker), _tracking(line.tracker)
        return Forecast.of(self.walk.sampler, today, maturity, forward, claim.strikes, premia, *fund)

    def line(self, index: int) -> OtherLine | None:
        """What the claim is an option on, if that is not S."""
        on: Underlying | None = self.lives.underlyings[index]
        if on in (None, "spot"):
            return None
        tracker, pricing = cast(Price | Fund, self.walk.trackers[index]), self.exposure.pricing
        if on == "asset":
            drifts, covariances = cast(HasGaussianForm, pricing).gaussian_form()
            return OtherLine(tracker, (drifts + jnp.diagonal(covariances) / 2)[tracker.asset])
        if self.lives.method != "transform":
            return OtherLine(tracker, 0.0)
        leverage = _leverage(tracker)
        mean = cast(HasRestart, pricing).log_transform(Exponent(funds=((1.0, leverage),)), 1.0).real
        return OtherLine(tracker, mean - leverage * jnp.log(pricing.forward_price(1.0) / pricing.spots[0]))

    def continuation(self, claim: Claim, index: int, *, apart: bool) -> Continuation:
        """Stacked, with one for each strike if they are `apart`, and otherwise one for their sum."""

        def fit(claim: Claim) -> Module:
            if self.lives.method == "black" and self.lives.underlyings[index]:
                return BlackBarrier(claim, self.claim_smile(index))
            ahead = self._ahead(self._row(index), index)
            return Continuation.of(claim, self.walk.sampler, ahead, self._later.claims[index])

        if not apart or claim.size == 1:
            return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], fit(claim))
        terms = (cast(StruckClaim, claim).strikes, claim.quantity + jnp.zeros(claim.size))
        return jax.lax.map(lambda one: fit(replace(claim, strike=one[0], quantity=one[1])), terms)

    def prices(self, expiries: Expiries) -> tuple[Array, Array]:
        """Today's, of the options and of the extras, from the later paths."""
        later, walk, curve = self._later, self.walk, self.exposure.curve
        premia = jax.lax.map(
            lambda each: self._premia(self._finals(each[0]), *each[1:]),
            (jnp.arange(len(expiries.counts)), expiries.forward_prices, expiries.strikes),
        )
        options = premia + Legs.of_options(expiries).pay(expiries.forward_prices[:, None])
        options, extras = curve.discount(expiries.maturities)[:, None] * options, [jnp.zeros(0)]
        for index in range(walk.book, len(walk.claims)):
            seen = later.claims[index]
            paid = payments(walk.claims[index], Reading(seen.observed.ravel(), later.weights.size))
            mean = paid @ (later.weights * seen.survival).ravel() / later.weights.sum()
            extras.append(curve.discount(walk.dates[self._row(index)]) * mean)
        return options[expiries.places], jnp.concatenate(extras)

    @property
    def _later(self) -> Walked:
        return cast(Walked, self.later)

    def _row(self, index: int) -> int:
        return len(self.walk.dates) - len(self.walk.claims) + index

    def _smile(self, row: Array | int, index: int | None) -> Smile:
        """With an index, it is for the other line that this claim is on."""
        exposure, walk, maturity = self.exposure, self.walk, self.walk.dates[row]
        tracker = None if index is None else cast(Price | Fund, walk.trackers[index])
        tracking = _tracking(tracker)
        if self.lives.method == "black":
            asset = tracker.asset if tracker else 0
            covariances = cast(HasGaussianForm, exposure.pricing).gaussian_form()[1]
            variance = _leverage(tracker) ** 2 * covariances[asset, asset]
            return Lognormal(variance if tracking is None else variance + tracking**2)
        if self.lives.method == "regression":
            return Regressed.of(walk.sampler, self._ahead(row, index))
        longest = maturity if exposure.unwind else maturity - exposure.horizon
        leverage = None if tracker is None else _leverage(tracker)
        return Transformed.of(
            exposure.pricing, walk.today(), longest, leverage, one_time=not exposure.unwind, tracking=tracking
        )

    def _finals(self, row: Array | int) -> Array:
        curve = self.exposure.curve
        return (
            curve.model.spots[0]
            * curve.forward_bend(self.walk.dates[row])
            * jnp.exp(self._later.levels[:, row])
        )

    def _premia(self, finals: Array, forward: Array, strikes: Array) -> Array:
        """The mean payoffs of the options that are out of the money."""
        weights, side = self._later.weights, jnp.where(strikes >= forward, 1.0, -1.0)

        def total(block: tuple[Array, Array]) -> Array:
            return block[0] @ jnp.maximum(side * (block[1][:, None] - strikes), 0.0)

        sums = jax.lax.map(jax.checkpoint(total, prevent_cse=False), (weights, finals))
        return sums.sum(axis=0) / weights.sum()

    def _ahead(self, row: Array | int, index: int | None) -> Ahead:
        """Of S, or of the other line that the claim at `index` is on."""
        later, date, model = self._later, self.walk.dates[row], self.exposure.model
        exit, normal = later.exit, cast(Array, later.normals)[:, row]
        years = jnp.maximum(date - exit.time, 0.0)
        carry = jnp.log(model.forward_price(date) / model.forward_price(exit.time))
        if index is not None and (line := self.line(index)) is not None:
            seen, normal = later.claims[index], jnp.sign(_leverage(line.tracker)) * normal
            log_forward = jax.vmap(line.log_forward)(exit.log_prices, seen.past, carry, years)
            final = jnp.log(jnp.maximum(seen.observed, line.tracker.spot * jnp.exp(RUINED)))
        else:
            log_spot = jnp.log(model.spots[0])
            log_forward = log_spot + jnp.maximum(exit.log_prices[:, 0], RUINED) + carry
            final = log_spot + jnp.maximum(later.levels[:, row], RUINED)
        weights = later.weights * later.alive[:, row]
        return Ahead(weights, exit, years, log_forward, jnp.exp(final - log_forward), normal)


def _leverage(tracker: Tracker | None) -> Number:
    return tracker.leverage if isinstance(tracker, Fund) else 1.0


def _tracking(tracker: Tracker | None) -> Number:
    return tracker.tracking if isinstance(tracker, Fund) else None
