"""What a programme starts from. Its variables are the trades beyond those that the limits force."""

from types import ModuleType
from typing import NamedTuple

from jaxhedge.instruments.held import KEPT, Room
from jaxhedge.instruments.ladder import Terms
from jaxhedge.instruments.limits import Limits
from jaxhedge.law import Moments
from jaxhedge.results.listed_hedge import Before
from jaxhedge.results.payoff import lines_by_gap
from jaxhedge.solvers.programme.arrays import Values, option_moments


class Prices(NamedTuple):
    """For one unit of each option, in money."""

    mids: Values
    charges: Values  # Half the spread, and the fee

    @classmethod
    def of(cls, xp: ModuleType, moments: Moments, terms: Terms) -> "Prices":
        none = xp.zeros(len(terms.strikes))
        fees = none if terms.fee is None else none + terms.fee / terms.multiplier

        def by_model() -> Values:
            means = option_moments(xp, moments.knots, terms.is_call, moments.pricing)[1]
            return terms.discount * xp.maximum(means, 0.0)

        if terms.asks is None or terms.bids is None:
            return cls(by_model(), fees)
        mids, spreads = (terms.asks + terms.bids) / 2, (terms.asks - terms.bids) / 2
        if terms.held is None or not terms.held.unquoted:
            return cls(mids, spreads + fees)
        quoted = terms.held.access != KEPT
        return cls(xp.where(quoted, mids, by_model()), quoted * spreads + fees)


class Opening(NamedTuple):
    """The holdings and the forced trades, in money and units of the underlying.

    The programme wants puts below calls. So it takes a held option of the other kind for its twin, which by parity
    differs from it by a forward and a bond.
    """

    before: Before
    forced: Values
    opened: Values  # Which options have been traded on these quotes, or must be
    flips: Values  # 1 for a call that is taken as a put, and −1 for the reverse
    lines: Values  # What the position pays after the forced trades, in each gap
    cost: Values  # Of the forced trades
    charges: Values  # Their spreads and fees
    paid: Values  # Those of earlier trades on these quotes

    @classmethod
    def of(cls, xp: ModuleType, terms: Terms, prices: Prices, room: Room) -> "Opening | None":
        if (held := terms.held) is None:
            return None
        forward = held.shares * terms.per_share
        bond = held.cash / terms.discount + forward * terms.forward_price
        legs = (terms.strikes, terms.is_call, terms.forward_price, bond, forward, held.units + room.forced)
        charges = (xp.sign(room.forced.real) * room.forced) @ prices.charges
        return cls(
            Before(held.units, xp.reshape(forward, (1,))[: terms.forward], bond),
            room.forced,
            (room.forced != 0) | (held.traded != 0),
            flips(terms),
            xp.stack(lines_by_gap(*legs)),
            room.forced @ prices.mids + charges,
            charges,
            held.paid,
        )


def flips(terms: Terms) -> Values:
    return 0.0 if terms.by_rule is None else 1.0 * terms.is_call - 1.0 * terms.by_rule


def room_for(xp: ModuleType, moments: Moments, terms: Terms, limits: Limits) -> Room:
    # A quote is a price that can be had. A model's price where its law is noise is not.
    can_buy = terms.listed & moments.resolved if terms.bids is None else terms.listed
    if not (terms.bond and terms.forward):
        can_buy = can_buy & (flips(terms) == 0)
    return Room.of(
        xp,
        terms.held,
        limits,
        can_sell=can_buy if terms.bids is None else can_buy & (terms.bids > 0),
        can_buy=can_buy,
        sizes=None if terms.bid_sizes is None else (terms.bid_sizes, terms.ask_sizes),
        lots=terms.multiplier,
    )
