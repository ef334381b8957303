"""The least-squares problem over the instruments themselves, with their prices and bounds."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.engines.dates.base import Columns, DenseMoments
from jaxhedge.instruments.calendar import SAME_DATE, Expiries
from jaxhedge.params import Module, Number
from jaxhedge.problem.dated import DatedProblem


class DenseSystem(Module):
    """Minimise E[(x·X − Ξ)²] + (aversion·half_spreads·|x|)² within the bounds, where x has an entry for each
    of `Columns` before the exits. The cost is prices·x + half_spreads·|x|. With rebalancing, `grams`
    also holds the square of the mean trading cost.
    """

    grams: Float[Array, "replicas columns columns"]
    prices: Float[Array, "replicas held"]  # The mid on quotes
    half_spreads: Float[Array, " held"]  # On the way in, and the mean of those on the way out
    entry_spreads: Float[Array, " options"]
    lower: Float[Array, " held"]
    upper: Float[Array, " held"]
    multipliers: Float[Array, " options"]
    aversion: Number
    discount: Array
    counts: tuple[int, ...] = eqx.field(static=True)
    extra: int = eqx.field(static=True)

    @property
    def columns(self) -> Columns:
        return Columns.of(sum(self.counts), len(self.counts), self.extra)

    @property
    def series(self) -> np.ndarray:
        """That of each option."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @classmethod
    def of(cls, problem: DatedProblem, moments: DenseMoments, expiries: Expiries) -> Self:
        calendar, limits, (series, _) = problem.instruments, problem.limits, expiries.places
        extra = sum(claim.size for claim in problem.extra)
        columns = Columns.of(len(series), len(expiries.counts), extra)
        bids, asks, bid_sizes, ask_sizes = expiries.quotes[:, *expiries.places]
        quoted, multipliers = ~jnp.isnan(asks), expiries.multipliers[series]
        bids, asks = (jnp.where(quoted, side, 0.0) for side in (bids, asks))
        discount = calendar.curve(problem.model).discount(problem.end)

        stated = [
            item.price + jnp.zeros(item.claim.size)
            if item.price is not None
            else jnp.full(item.claim.size, jnp.nan)
            for item in calendar.extra
        ]
        forwards = jnp.zeros(len(expiries.counts))
        given = jnp.hstack([jnp.where(quoted, (bids + asks) / 2, jnp.nan), discount, forwards, *stated])
        prices = jnp.where(jnp.isnan(given), moments.prices[:, : len(given)], given)
        entry = (asks - bids) / 2
        sold_early = moments.grams[:, columns.bond, columns.exits].mean(axis=0)[series]
        half_spreads = jnp.pad(entry * (1 + discount * sold_early), (0, len(given) - len(series)))

        usable = jnp.where(expiries.listed[expiries.places] & moments.resolved, np.inf, 0.0)
        sell, buy = jnp.where(quoted & (bids <= 0), 0.0, usable), usable
        if limits.quoted_sizes:
            sell, buy = (
                jnp.minimum(most, jnp.nan_to_num(sizes * multipliers, nan=np.inf))
                for most, sizes in ((sell, bid_sizes), (buy, ask_sizes))
            )
        # The forwards that last until the horizon all move as one, so the first of them is enough.
        dates, offered = expiries.maturities, np.isin(np.arange(len(forwards)), calendar.with_forward)
        enough = jnp.where(offered & (dates >= problem.end * (1 - SAME_DATE)), dates, np.inf).min()
        # Shares in the underlying do all that a forward can.
        offered &= problem.rebalance is None or problem.rebalance.trade != "underlying"
        free = jnp.hstack([calendar.bond, offered & (dates <= enough), np.ones(extra, bool)])
        sell, buy = (jnp.concatenate([most, jnp.where(free, np.inf, 0.0)]) for most in (sell, buy))
        places = np.arange(len(given))
        limited = (places < columns.bond) | (places >= columns.extra.start)
        if limits.max_position is not None:
            sell, buy = (
                jnp.where(limited, jnp.minimum(most, limits.max_position), most) for most in (sell, buy)
            )
        if limits.long_only:
            sell = jnp.where(limited, 0.0, sell)
        terms = (prices, half_spreads, entry, -sell, buy, multipliers, limits.spread_aversion, discount)
        grams = moments.grams
        if problem.rebalance is not None and moments.corrections is not None:
            grams = (
                grams
                + (limits.spread_aversion * problem.rebalance.fitted_cost) ** 2 * moments.corrections.turnover
            )
        return cls(grams, *terms, expiries.counts, extra)

    def exits(self, amounts: Array) -> Float[Array, "... series"]:
        """What it costs to close the options of each series."""
        paid = jnp.abs(amounts[..., self.columns.options]) * self.entry_spreads
        return paid @ jax.nn.one_hot(self.series, len(self.counts))

    def reserve(self, amounts: Array) -> Array:
        """The mean cost of closing options, at the horizon."""
        return self.exits(amounts) @ self.grams[:, self.columns.bond, self.columns.exits].mean(axis=0)

    def error_weights(self, amounts: Array) -> Float[Array, "... columns"]:
        """The hedge less the claim, as an amount of each column. The bond also holds the reserve."""
        held = amounts.at[..., self.columns.bond].add(self.reserve(amounts))
        return jnp.concatenate([held, -self.exits(amounts), -jnp.ones_like(held[..., :1])], axis=-1)
