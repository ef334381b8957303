"""The holdings of which a strategy is a sum: each contract's Black delta, and corrections to be fitted.

Each is an exposure: the money at the horizon that is gained for a return of 1 in what is traded.
"""

from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.claims.base import Claim
from jaxhedge.claims.observables import LETF, Asset, Spot
from jaxhedge.claims.payoffs import StruckClaim
from jaxhedge.core.numerics import once
from jaxhedge.engines.dates.base import DatedExposure, Strategy, watched
from jaxhedge.engines.dates.legs import Legs, barrier_value, is_struck
from jaxhedge.engines.dates.shares import greeks
from jaxhedge.engines.dates.shares.greeks import bell, chance
from jaxhedge.engines.dates.shares.outlooks import Closes, Fund, Now, Outlook, outlook_for
from jaxhedge.engines.dates.shares.traded import Traded, covariances
from jaxhedge.engines.monte_carlo.engine import sampler_of
from jaxhedge.instruments.calendar import SAME_DATE, Curve, Expiries
from jaxhedge.models.fast_math import fast_exp
from jaxhedge.models.sampling import Sampler
from jaxhedge.params import Module, Number, replace

_ANCHORS = 12  # Strikes at which an expiry's deltas are corrected
_ALL_ANCHORS = 24
_MOST_VARIANCE = 25.0


class State(NamedTuple):
    """One day on a block of paths. Lists have an entry for each claim and then each extra."""

    time: Array
    log_prices: Float[Array, "assets paths"]  # Relative to today's
    variance: Float[Array, " paths"]  # A year, of log S, for the coming day
    pasts: list[Array]
    touched: list[Array]  # Whether its barrier has been


class Terms(NamedTuple):
    """The last axis of each is the paths."""

    options: Float[Array, "series strikes paths"]
    forwards: Float[Array, "series paths"]
    claims: list[Array]  # One row for a claim of the book, and one for each strike of an extra
    corrections: list[Array]  # Each is a family, of about one size.


class Basis(Module):
    traded: Traded
    curve: Curve
    expiries: Expiries
    sampler: Sampler
    claims: tuple[Claim, ...]
    outlooks: tuple[Outlook, ...]
    covariances: Float[Array, "assets assets"]  # Today's, over the variance of S
    growths: Float[Array, " assets"]  # A year, under Q
    factors: Float[Array, "factors 1"]  # Today's
    usual: Array  # The variance a year of log S today
    horizon: Number
    book: int = eqx.field(static=True)  # How many of the claims are owed

    @classmethod
    def of(cls, exposure: DatedExposure, expiries: Expiries, traded: int | None) -> Self:
        """`traded` is as `traded_claim` gives it."""
        model, contracts = exposure.model, exposure.claims + exposure.extra
        sampler, growth = sampler_of(model), sampler_of(exposure.pricing).growth
        growths = jnp.zeros(model.assets) + (model.rate if growth is None else growth)
        outlooks = tuple(outlook_for(claim.on, model, due) for claim, due in contracts)
        factors = sampler.factors(sampler.start(jnp.zeros((sampler.start_draws, 3))), 3)[:, :1]
        local = sampler.variance_ahead(jnp.zeros(()), jnp.zeros((model.assets, 1)), factors, jnp.zeros(()))
        matrix = (
            jnp.ones((1, 1))
            if model.assets == 1 and local is not None
            else covariances(sampler, model.assets)
        )
        return cls(
            Traded.of(exposure, outlooks, growths, traded),
            exposure.curve,
            expiries,
            sampler,
            tuple(claim for claim, _ in contracts),
            outlooks,
            matrix / (matrix[0, 0] + 1e-100),
            growths,
            factors,
            matrix[0, 0] if local is None else local[0],
            exposure.horizon,
            len(exposure.claims),
        )

    def variance(self, time: Array, log_prices: Array, factors: Array) -> Array:
        """For a `State`, from the model's own."""
        local = self.sampler.variance_ahead(time, log_prices, factors, jnp.zeros(()))
        return jnp.zeros(log_prices.shape[1]) + (self.usual if local is None else local)

    def realised(self, years: Number) -> Array:
        """The variance of log S that is expected from today until then."""
        level, slope = self.sampler.variance_line(years)
        return jnp.reshape((level + slope * self.usual) * years, jnp.shape(years))

    @property
    def mean_covariances(self) -> Array:
        """A year, until the horizon."""
        return self.covariances * (self.realised(self.horizon) / self.horizon + 1e-12)

    def room(self, claim: Claim, log_prices: Array, past: Array) -> Array:
        """The log distance to the claim's barrier, which is infinite if it has none."""
        line, barrier = watched(claim, self.curve.model), claim.barrier
        level = past[..., 0, :] if line.fund else log_prices[..., line.asset, :]
        return (
            jnp.inf + level
            if barrier is None
            else barrier.side * (jnp.log(barrier.level / line.spot) - level)
        )

    def terms(self, state: State) -> Terms:
        state = state._replace(variance=once(jnp.minimum(state.variance, _MOST_VARIANCE)))
        options, forwards, corrections = self._of_options(state)
        rows = []
        for index, outlook in enumerate(self.outlooks):
            now, worth = self._now(state, outlook.maturity, outlook.coordinate.asset)
            delta, shapes = self._of_claim(index, state, now)
            rows.append(worth * (delta if index >= self.book else delta.sum(axis=0, keepdims=True)))
            summed = _rows([shape.sum(axis=0) for shape in shapes])
            corrections.append(worth * self._bends(now, outlook.maturity)[:, None] * summed)
        return Terms(options, forwards, rows, corrections)

    def stacked(self, terms: Terms) -> Float[Array, "rows paths"]:
        """A row for each of `Columns`, and then for each correction."""
        paths = terms.forwards.shape[-1]
        book = sum(terms.claims[1 : self.book], terms.claims[0])
        forwards = 0 * terms.forwards if self.traded.is_underlying else terms.forwards
        columns = [terms.options[self.expiries.places], 0 * book, forwards, *terms.claims[self.book :]]
        corrections = (family.reshape(-1, paths) for family in terms.corrections)
        return jnp.concatenate([*columns, 0 * forwards, book, *corrections])

    def blank(self, paths: int) -> Terms:
        return jax.tree.map(jnp.zeros_like, jax.eval_shape(self.terms, self.today(paths)))

    def shares(self, strategy: Strategy, state: State) -> tuple[Array, Array]:
        """The holding at the centre of the band, and the price of a share."""
        traded, level = self.traded, self.traded.level(state.log_prices, state.pasts)
        price = traded.price(level)
        terms = self.terms(state)
        one_path = jax.tree.map(lambda part: part[..., :1], terms)
        (mix,) = jax.linear_transpose(self.stacked, one_path)(strategy.mix[:, None])
        parts = jax.tree.map(lambda each, part: each.ravel() @ part.reshape(each.size, -1), mix, terms)
        shares = sum(jax.tree.leaves(parts)) / (price * traded.interest(state.time))
        return jnp.where(traded.is_open(state.time, level), shares, 0.0), price

    def opening(self, strategy: Strategy) -> tuple[Array, Array]:
        """The same today."""
        shares, price = self.shares(strategy, self.today(1))
        return shares[0], price[0]

    def today(self, paths: int) -> State:
        zero, log_prices = jnp.zeros((1, paths)), jnp.zeros((len(self.growths), paths))
        still = Closes.of(jnp.array([0.0, 1e-9]), zero.repeat(2, axis=0))
        pasts = [outlook.past(still)[0] for outlook in self.outlooks]
        return State(jnp.zeros(()), log_prices, zero[0] + self.usual, pasts, [zero[0] > 0] * len(pasts))

    def _now(self, state: State, maturity: Array, asset: int) -> tuple[Now, Array]:
        """With what 1 at the maturity is worth at the horizon, which is 0 once that has passed."""
        alive, curve = maturity > state.time * (1 + SAME_DATE), self.curve
        years = jnp.where(alive, maturity - state.time, maturity)
        level, slope = self.sampler.variance_line(years)
        variance = self.covariances[asset, asset] * (level + slope * state.variance) + 1e-8
        carry = (
            self.growths[asset] * years
            if asset
            else jnp.log(curve.forward(maturity) / curve.forward(state.time))
        )
        worth = alive * curve.discount(maturity) / curve.discount(self.horizon)
        return Now(state.time, state.log_prices[asset], years, carry, variance), worth

    def _bends(self, now: Now, maturity: Array) -> Float[Array, "... bends paths"]:
        """How a correction may vary with the time left and the volatility."""
        root = jnp.sqrt(now.years / maturity)
        return _rows([1.0, root, root * jax.lax.rsqrt(0.1 + 0.9 / (self.usual + 1e-4) * now.variance)])

    def _beta(self, asset: int, fund: Fund | None = None) -> Number:
        """Of an asset, or of a fund on it, against what is traded."""
        return self.traded.beta(self.mean_covariances, asset, fund)

    def _of_options(self, state: State) -> tuple[Array, Array, list[Array]]:
        expiries, dates = self.expiries, self.expiries.maturities[:, None]
        now, worth = self._now(state, dates, 0)
        log_forward = (jnp.log(self.curve.model.spots[0]) + now.carry + now.level)[:, None]
        forward = once(self._beta(0) * worth * fast_exp(log_forward[:, 0]))
        variance = (now.variance * now.years)[:, None]

        def scores(kinks: Array, variance: Array) -> Array:
            inverse = once(jax.lax.rsqrt(variance))
            return once((log_forward + variance / 2) * inverse) - kinks[..., None] * inverse

        kinks, bends = Legs.of_options(expiries).kinks, self._bends(now, dates)
        deltas = forward[:, None] * (chance(scores(kinks, variance)) - ~expiries.is_call[..., None])
        last = jnp.argmax(expiries.maturities)
        steady = self._beta(0) * worth[last] * expiries.forward_prices[last]
        corrections = [_rows([forward[last], steady])[:, None] * bends[last]]
        if any(expiries.counts):
            if kinks.shape[1] > (count := min(_ANCHORS, max(3, _ALL_ANCHORS // len(dates)))):
                reach = jnp.sqrt(self.realised(dates) + 1e-12)
                kinks = jnp.log(expiries.forward_prices)[:, None] + reach * np.linspace(-3, 2.5, count)
                variance = variance + (reach[..., None] * 2.75 / (count - 1)) ** 2
            score = once(scores(kinks, variance))
            bump = once(forward[:, None] * bell(score))
            corrections += [shape[:, None] * bends[:, :, None] for shape in (bump, bump * score)]
        return deltas, forward, corrections

    def _of_claim(self, index: int, state: State, now: Now) -> tuple[Array, list[Array]]:
        """Its delta, and the shapes of the corrections to that."""
        claim, outlook, past = self.claims[index], self.outlooks[index], state.pasts[index]
        forecast = outlook.forecast(now, past)
        log_forward, std = forecast.log_forward, jnp.maximum(forecast.std, 1e-6)
        if outlook.lognormal and is_struck(claim):
            assert isinstance(claim, StruckClaim)
            found = greeks.of_legs(Legs.of_claim(claim), log_forward, std, digital=claim.digital)
        else:
            found = greeks.of_any(claim, lambda logs: outlook.observable(logs, past), log_forward, std)
        beta = self._beta(outlook.coordinate.asset, outlook if isinstance(outlook, Fund) else None)
        lean = beta * (forecast.loading if forecast.lean is None else forecast.lean)
        delta, shapes = beta * forecast.loading * found.delta, [lean * shape for shape in found[1:]]
        if (barrier := claim.barrier) is None:
            return delta, shapes

        line = watched(claim, self.curve.model)
        room = self.room(claim, state.log_prices, past)
        touched, spent = state.touched[index] | (room <= 0), float(not barrier.knocks_out)
        if is_struck(claim) and isinstance(claim.on, Spot | Asset | LETF):
            assert isinstance(claim, StruckClaim)
            own = beta * _barrier_slopes(claim, room, log_forward, std)
        else:
            seen = self._now(state, outlook.maturity, line.asset)[0]
            spread = std if line.fund else jnp.sqrt(seen.variance * seen.years)
            sign, spared = 1 - 2 * spent, 2 * chance(room / spread) - 1
            nearing = -2 * sign * barrier.side * bell(room / spread) / spread * found.value
            nearing = nearing * (beta if line.fund else self._beta(line.asset))
            own = jnp.stack([(spent + sign * spared) * delta + nearing, nearing])
        more = [jnp.where(touched, 0.0, part) for part in own]
        return jnp.where(touched, spent * delta, own[0]), more + [
            jnp.where(touched, spent, 1.0) * one for one in shapes
        ]


def _barrier_slopes(
    claim: StruckClaim, room: Array, log_forward: Array, std: Array
) -> Float[Array, "2 legs paths"]:
    """Its delta and its vega, while the barrier has not been touched."""
    assert claim.barrier is not None
    side = claim.barrier.side

    def value(shift: Array, std: Array) -> Array:
        def of_leg(strike: Array, quantity: Array) -> Array:
            leg = replace(claim, strike=strike, quantity=quantity)
            return barrier_value(leg, room - side * shift, log_forward + shift, std)

        return jax.vmap(of_leg)(claim.strikes, claim.quantity + jnp.zeros(claim.size))

    slopes = jax.linearize(value, 0 * std, std)[1]
    return jax.vmap(slopes)(*(jnp.eye(2)[..., None] * jnp.ones_like(std)))


def _rows(parts: list[Number]) -> Array:
    """Stacked before their last axis. On a CPU `jnp.stack` would work each out one number at a time."""
    first, *others = (part[..., None, :] for part in jnp.broadcast_arrays(*parts))
    for place, part in enumerate(others, 1):
        first = jnp.where(np.arange(len(parts))[:, None] == place, part, first)
    return once(first)
