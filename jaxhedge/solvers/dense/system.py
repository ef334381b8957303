"""The least-squares problem over the instruments themselves, with their prices and bounds."""

from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxhedge.engines.dates.base import Columns, DenseMoments
from jaxhedge.instruments.calendar import SAME_DATE, Expiries
from jaxhedge.instruments.held import Held, Room, budget_left
from jaxhedge.instruments.limits import Limits
from jaxhedge.instruments.underlyings import spot_of
from jaxhedge.params import Module, Number, replace
from jaxhedge.problem.dated import DatedProblem
from jaxhedge.results.listed_hedge import Before


class Opening(NamedTuple):
    """The holdings, and the trades that the limits force."""

    before: Before
    forced: Float[Array, " options"]
    opened: Bool[Array, " options"]  # Which have been traded on these quotes, or must be
    stuck: Bool[Array, " options"]  # Which stay beyond a limit
    start: Float[Array, " held"]  # The position after the forced trades, less its reserve
    cost: Array  # Of the forced trades
    paid: Array  # Their spreads and fees, and those of earlier trades on these quotes
    spent: Number


class DenseSystem(Module):
    """Minimise E[((start + x)·X − Ξ)²] + aversion²·(paid + half_spreads·|x|)² within the bounds, where the trades x
    have an entry for each of `Columns` before the exits. Their cost is prices·x + half_spreads·|x|. With
    rebalancing, `grams` also holds the square of the mean trading cost.
    """

    grams: Float[Array, "replicas columns columns"]
    prices: Float[Array, "replicas held"]  # The mid on quotes
    half_spreads: Float[Array, " held"]  # On the way in, and the mean of those on the way out
    entry_spreads: Float[Array, " options"]
    fees: Float[Array, " options"]  # Their part of `half_spreads`
    lower: Float[Array, " held"]
    upper: Float[Array, " held"]
    multipliers: Float[Array, " options"]
    aversion: Number
    discount: Array
    opening: Opening | None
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
        sold_early = moments.grams[:, columns.bond, columns.exits].mean(axis=0)[series]
        fee = (0.0 if problem.fees is None else problem.fees.per_contract) / multipliers
        entry, both_ways = (asks - bids) / 2 + fee, 1 + discount * sold_early
        half_spreads = jnp.pad(entry * both_ways, (0, len(given) - len(series)))

        usable, held = expiries.listed[expiries.places] & moments.resolved, calendar.held
        can_sell = usable & ~(quoted & (bids <= 0))
        room = Room.of(
            jnp,
            held,
            limits,
            can_sell=can_sell,
            can_buy=usable,
            sizes=(bid_sizes, ask_sizes),
            lots=multipliers,
        )
        lows, highs = (
            jnp.stack(jnp.broadcast_arrays(*side)) for side in zip(*room.bounds.values(), strict=True)
        )
        offered, last = _forwards(problem, expiries)
        most = jnp.full(extra, np.inf if limits.max_position is None else limits.max_position)
        free = jnp.where(jnp.hstack([calendar.bond, offered]), np.inf, 0.0)
        lower = jnp.hstack([lows.max(axis=0), -free, jnp.zeros(extra) if limits.long_only else -most])
        upper = jnp.hstack([highs.min(axis=0), free, most])
        terms = (
            prices,
            half_spreads,
            entry,
            fee * both_ways,
            lower,
            upper,
            multipliers,
            limits.spread_aversion,
            discount,
        )
        grams = moments.grams
        if problem.rebalance is not None and moments.corrections is not None:
            grams = (
                grams
                + (limits.spread_aversion * problem.rebalance.fitted_cost) ** 2 * moments.corrections.turnover
            )
        system = cls(grams, *terms, None, expiries.counts, extra)
        if held is None:
            return system
        before = _before(problem, expiries, held, last)
        start = jnp.hstack([held.units, before.bond, before.forwards, jnp.zeros(extra)])
        start = start.at[columns.bond].add(-system.reserve(start))
        forced = jnp.pad(room.forced, (0, len(start) - len(series)))
        opening = Opening(
            before._replace(forwards=before.forwards[np.array(calendar.with_forward, int)]),
            room.forced,
            (room.forced != 0) | (held.traded != 0),
            room.stuck,
            start + forced,
            prices.mean(axis=0) @ forced + half_spreads @ jnp.abs(forced),
            held.paid + half_spreads @ jnp.abs(forced),
            held.spent,
        )
        return replace(system, opening=opening)

    @property
    def start(self) -> Number:
        return np.zeros(len(self.lower)) if self.opening is None else self.opening.start

    @property
    def paid(self) -> Number:
        return 0.0 if self.opening is None else self.opening.paid

    def charges(self, amounts: Array) -> Array:
        """All the spreads and fees that count in the objective."""
        return self.paid + self.half_spreads @ jnp.abs(amounts)

    def budget(self, limits: Limits, free_costs: Number) -> tuple[Number, Number]:
        """The cap on the cost, and what the forced trades leave of it. `free_costs` are those with no budget."""
        budget, opening = limits.budget, self.opening
        forced = 0.0 if opening is None else opening.cost
        if limits.budget_fraction is not None:
            budget = limits.budget_fraction * (free_costs + forced)
        if budget is None:
            return None, None
        budget = budget_left(limits, budget, opening and opening.spent)
        return budget, budget - forced

    def exits(self, amounts: Array) -> Float[Array, "... series"]:
        """What it costs to close the options of each series."""
        paid = jnp.abs(amounts[..., self.columns.options]) * self.entry_spreads
        return paid @ jax.nn.one_hot(self.series, len(self.counts))

    def reserve(self, amounts: Array) -> Array:
        """The mean cost of closing options, at the horizon."""
        return self.exits(amounts) @ self.grams[:, self.columns.bond, self.columns.exits].mean(axis=0)

    def error_weights(self, amounts: Array) -> Float[Array, "... columns"]:
        """The position after these trades less the claim, by column. The bond also holds the reserve."""
        amounts = amounts + self.start
        held = amounts.at[..., self.columns.bond].add(self.reserve(amounts))
        return jnp.concatenate([held, -self.exits(amounts), -jnp.ones_like(held[..., :1])], axis=-1)


def _forwards(problem: DatedProblem, expiries: Expiries) -> tuple[Array, Array]:
    """Which series' forwards may be traded, and the last of those on each underlying."""
    calendar, dates = problem.instruments, expiries.maturities
    offered = np.isin(np.arange(len(dates)), calendar.with_forward) & ~_rebalanced(problem)
    alike = offered & np.equal.outer(calendar.underlyings, calendar.underlyings)
    # The forwards that last until the horizon all move as one, so the first of them is enough.
    enough = jnp.where(alike & (dates >= problem.end * (1 - SAME_DATE)), dates, np.inf).min(axis=1)
    free = offered & (dates <= enough)
    return free, jnp.argmax(jnp.where(alike & free, dates, -np.inf), axis=1)


def _rebalanced(problem: DatedProblem) -> np.ndarray:
    """Which series are on what is rebalanced. Its shares do all that a forward can."""
    kind = problem.rebalance and {"fund": "letf"}.get(problem.rebalance.trade, problem.rebalance.trade)
    return np.array(
        [getattr(table.on, "kind", "underlying") == kind for table, _ in problem.instruments.series(0.0)]
    )


def _before(problem: DatedProblem, expiries: Expiries, held: Held, last: Array) -> Before:
    """With a forward for every series. Shares come to the last forward on their underlying, and their worth."""
    calendar, rebalanced = problem.instruments, _rebalanced(problem)
    curve = calendar.curve(problem.model)
    worth = held.shares * jnp.stack([spot_of(table.on, problem.model) for table in calendar.tables])
    forwards = jnp.zeros(len(worth)).at[last].add(worth * ~rebalanced)
    return Before(
        held.units,
        forwards / (curve.discount(expiries.maturities) * expiries.forward_prices),
        (held.cash + worth.sum()) / curve.discount(problem.end),
        None if problem.rebalance is None else held.shares @ rebalanced,
    )
