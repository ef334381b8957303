"""Values at the exit where no formula gives them: least squares on paths that go on to maturity under Q."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.claims.base import Claim
from jaxhedge.claims.payoffs import StruckClaim
from jaxhedge.core.numerics import normal_cdf, normal_pdf, safe_divide, safe_sqrt
from jaxhedge.engines.dates.hits import Exit
from jaxhedge.engines.dates.least_squares import FEW, Polynomials, least_squares
from jaxhedge.engines.dates.legs import Legs, barrier_value, is_plain_option
from jaxhedge.engines.dates.smiles import INSIDE, SCORES, Smile
from jaxhedge.engines.dates.walk import Seen
from jaxhedge.engines.monte_carlo.payments import Reading, payments
from jaxhedge.models.sampling import Sampler
from jaxhedge.params import Module

_LOWEST = -6.0  # To a regression, a log price below this is as good as ruin.
_HERMITE = np.polynomial.hermite_e.hermegauss(24)


class Ahead(NamedTuple):
    """Paths from the exit to one maturity. Every array starts with an axis of blocks."""

    weights: Array  # 0 where the contract is not alive at the exit
    exit: Exit
    years: Array
    log_forward: Array  # At the exit
    growth: Array  # The price at maturity, over that forward
    normal: Array  # A standard normal that follows it


def state_of(exit: Exit, years: Array, *more: Array) -> Float[Array, "states paths"]:
    """The time counts only where it differs between paths."""
    waits = [safe_sqrt(years)[None]] if len(years) > 1 else []
    *pasts, prices = (jnp.maximum(rows, _LOWEST) for rows in (*more, exit.log_prices))
    return jnp.concatenate([*pasts, prices[:1], exit.factors, *waits, prices[1:]])


class Spread(NamedTuple):
    """The deviation of the log price until maturity, as a line in the model's variance at the exit."""

    sampler: Sampler
    level: Array
    slope: Array

    @classmethod
    def of(cls, sampler: Sampler, ahead: Ahead) -> "Spread":
        local = jax.vmap(cls(sampler, jnp.zeros(()), jnp.ones(())).rate)(ahead.exit, ahead.years)
        squares = jnp.minimum(2 * (ahead.growth - 1 - jnp.log(jnp.maximum(ahead.growth, 0.05))), 4.0)
        weights = ahead.weights * ahead.years
        total = jnp.maximum(weights.sum(), 1e-100)
        mean, centre = (ahead.weights * squares).sum() / total, (weights * local).sum() / total
        variance = (weights * (local - centre) ** 2).sum()
        covariance = (ahead.weights * squares * (local - centre)).sum()
        slope = safe_divide(covariance, variance, where=variance > 1e-12 * centre**2 * total)
        slope = jnp.clip(slope, 0.0, 0.98 * safe_divide(mean, centre))
        return cls(sampler, *jax.lax.stop_gradient((mean - slope * centre + 1e-12, slope)))

    def rate(self, exit: Exit, years: Array) -> Array:
        local = self.sampler.variance_ahead(exit.time, exit.log_prices, exit.factors, years)
        return self.level + self.slope * (
            jnp.zeros(exit.log_prices.shape[1]) if local is None else jnp.minimum(local, 25.0)
        )

    def __call__(self, exit: Exit, years: Array) -> Array:
        return jnp.sqrt(self.rate(exit, years) * jnp.maximum(years, 1e-12))


class Regressed(Smile):
    """Each column is fitted to a delta-hedged call, less the same call on a lognormal that follows the path."""

    spread: Spread
    polynomials: Polynomials
    table: Float[Array, "terms columns"]
    noise: Array

    @classmethod
    def of(cls, sampler: Sampler, ahead: Ahead) -> Self:
        spread = Spread.of(sampler, ahead)
        polynomials = Polynomials.of(jax.vmap(state_of)(ahead.exit, ahead.years), ahead.weights)

        def sample(block: Ahead) -> tuple[Array, Array]:
            std = spread(block.exit, block.years)
            root = jnp.exp(jnp.clip(SCORES[:, None] * std / 2, -15, 15))
            control = jnp.exp(std * block.normal - std**2 / 2)
            calls = jnp.maximum(block.growth - root**2, 0.0) - jnp.maximum(control - root**2, 0.0)
            hedged = calls - normal_cdf(jnp.asarray(-SCORES))[:, None] * (block.growth - control)
            return polynomials(state_of(block.exit, block.years)), hedged * INSIDE[:, None] / (root * std)

        return cls(spread, polynomials, *least_squares(sample, ahead, ahead.weights, polynomials.degrees()))

    def deviation(self, exit: Exit, years: Array) -> Array:
        return self.spread(exit, years)[:, None]

    def rows(self, exit: Exit, years: Array) -> Array:
        return self.polynomials(state_of(exit, years)).T @ self.table


class Continuation(Module):
    """What a claim is worth in all, where its barrier, if it has one, has not been touched.

    A first fit gives its observable a lognormal law in each state. The claim's value and Greeks under that law,
    times polynomials, are the terms of the second.
    """

    claim: Claim
    spread: Spread
    polynomials: Polynomials
    floor: Array  # The least observable that has a logarithm; NaN if it takes either sign, and so needs none
    means: Float[Array, " terms"]
    variances: Float[Array, " terms"]
    least_variance: Array
    weights: Float[Array, " terms"]
    noise: Array

    @classmethod
    def of(cls, claim: Claim, sampler: Sampler, ahead: Ahead, seen: Seen) -> Self:
        weights = ahead.weights * (1.0 if claim.barrier is None else ~seen.touched)
        states = jax.vmap(state_of)(ahead.exit, ahead.years, seen.past)
        polynomials, blocks, zero = Polynomials.of(states, weights), (ahead, seen), jnp.zeros(())
        signed = (seen.observed < 0).any()
        floor = jax.lax.stop_gradient(jnp.where(signed, jnp.nan, 1e-3 * seen.observed.mean() + 1e-100))
        logs = jnp.where(
            signed, seen.observed, jnp.log(jnp.maximum(seen.observed, jnp.nan_to_num(floor, nan=1.0)))
        )

        def of_means(block: tuple[Array, Array]) -> tuple[Array, Array]:
            return polynomials(block[0]), block[1][None]

        means = least_squares(of_means, (states, logs), weights)[0][:, 0]
        # The variance is fitted a year, since it must vanish with the time left.
        squares = (logs - jax.lax.map(lambda block: means @ polynomials(block), states)) ** 2
        rates = squares / jnp.maximum(ahead.years, 1e-6)

        def of_variances(block: tuple[Array, Array]) -> tuple[Array, Array]:
            return polynomials(block[0], FEW), block[1][None]

        variances = least_squares(of_variances, (states, rates), weights)[0][:, 0]
        least = 0.05 * safe_divide((weights * rates).sum(), weights.sum()) + 1e-20
        # The first fit only shapes the terms, so a gradient need not pass through it.
        first = jax.lax.stop_gradient((means, variances, least))
        draft = cls(claim, Spread.of(sampler, ahead), polynomials, floor, *first, zero, zero)

        def of_payoffs(block: tuple[Ahead, Seen]) -> tuple[Array, Array]:
            path, one = block
            terms, greeks = draft._terms(path.exit, path.years, path.log_forward, one)
            # These have no mean in any state, and take most of the noise with them.
            controls = [greeks * (path.growth - 1), greeks * path.normal, greeks * (path.normal**2 - 1)]
            paid = payments(claim, Reading(one.observed, weights.size)).sum(axis=0)
            return jnp.concatenate([terms, *controls]), (
                paid if claim.barrier is None else paid * one.survival
            )[None]

        kinds = 3 if claim.barrier is None or is_plain_option(claim) else 7  # Of Greeks
        degrees = np.pad(np.tile(polynomials.degrees(FEW), 1 + kinds), (0, 3 * kinds))
        fitted, noise = least_squares(of_payoffs, blocks, weights, degrees)
        return cls(claim, draft.spread, polynomials, floor, *first, fitted[:, 0], noise)

    def values(self, exit: Exit, years: Array, log_forward: Array, seen: Seen) -> Float[Array, " paths"]:
        terms = self._terms(exit, years, log_forward, seen)[0]
        return self.weights[: len(terms)] @ terms

    def _terms(self, exit: Exit, years: Array, log_forward: Array, seen: Seen) -> tuple[Array, Array]:
        claim, states = self.claim, state_of(exit, years, seen.past)
        few = self.polynomials(states, FEW)
        if claim.barrier is not None and is_plain_option(claim):
            side, std = claim.barrier.side, self.spread(exit, years)

            def barred(room: Array, std: Array) -> Array:
                return barrier_value(claim, room, log_forward + side * (seen.room - room), std)

            value, slopes = jax.linearize(barred, seen.room, std)
        else:
            std = jnp.sqrt(jnp.maximum(self.variances @ few, self.least_variance) * jnp.maximum(years, 1e-12))
            value, slopes = jax.linearize(self._mean_payoff, self.means @ self.polynomials(states), std)
        greeks = [value, slopes(std, 0 * std), slopes(0 * std, std)]
        if claim.barrier is not None and not is_plain_option(claim):
            score = safe_divide(
                seen.room, self.spread(exit, years) * jnp.abs(getattr(claim.on, "leverage", 1.0))
            )
            greeks += [each * bend for each in greeks[:2] for bend in (normal_cdf(score), normal_pdf(score))]
        stacked = jnp.stack(greeks)
        return jnp.concatenate([few, (stacked[:, None] * few).reshape(-1, len(std))]), stacked

    def _mean_payoff(self, mean: Array, std: Array) -> Array:
        claim, signed, (nodes, weights) = self.claim, jnp.isnan(self.floor), _HERMITE
        if isinstance(claim, StruckClaim):
            legs, mean, std = Legs.of_claim(claim), mean[:, None], std[:, None]
            score = legs.side * (mean - legs.strikes) / std + 40 * (legs.side == 0)
            normal = (legs.level + legs.slope * mean) * normal_cdf(
                score
            ) + legs.side * legs.slope * std * normal_pdf(score)
            lognormal = legs.black(jnp.where(signed, 0.0, mean), jnp.where(signed, 1.0, std))
            return jnp.where(signed, normal, lognormal).sum(axis=1)
        points = mean + std * nodes[:, None]
        paid = claim.pay(jnp.where(signed, points, jnp.exp(jnp.where(signed, 0.0, points)))[..., None])
        return weights / weights.sum() @ paid.sum(axis=-1)
