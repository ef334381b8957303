"""What is held before the hedge trades."""

from datetime import date

import equinox as eqx
import numpy as np

from jaxhedge.claims.base import Observable
from jaxhedge.errors import InputError, suggest
from jaxhedge.instruments.underlyings import as_underlying
from jaxhedge.params import Number, Parameterised, Range, as_array, concrete, parameter

_KINDS = ("call", "put")
_OF_AN_OPTION = ("strike", "contracts", "expiry", "maturity", "multiplier", "bid", "ask", "traded")


def _as_float(value: Number) -> float | None:
    if value is None:
        return None
    if not isinstance(known := concrete(as_array(value)), np.ndarray) or known.dtype != float or known.ndim:
        raise InputError(f"A holding's strike and maturity must each be one known number, not {value!r}.")
    return float(known)


class Holding(Parameterised):
    """An option, shares or cash that is already held. The hedge then pays spreads and fees on its trades alone.

    Args:
        kind: "call" or "put". Left out, it is a holding of `shares` or `cash`.
        strike: The option's, in money.
        contracts: How many are held; below 0 if short.
        expiry: The option's date. Left out with `maturity`, it is that of the instruments.
        maturity: In place of `expiry`, the years that it has to run.
        shares: Units of the underlying, which earn its dividend; below 0 if short.
        cash: Money today, which earns the rate; below 0 if borrowed.
        on: What the option or the shares are on, if not S. A table of the instruments must be on it too.
        multiplier: The units in one contract, if not those of the instruments.
        symbol: The option's, for the orders and the written positions.
        bid: With `ask`, today's quote, at which an option that is not on offer may be closed. A chain gives it.
        ask: In money, for one unit of the underlying.
        bid_size: The contracts at the bid, for `quoted_sizes`.
        ask_size: Those at the ask.
        traded: The part of `contracts` that was traded on today's quotes. It counts towards `max_trades`.
        paid: The spreads and fees already paid on today's quotes. They count with the next trade's.
        spent: The cost of the trades already made on today's quotes. It counts towards the budget.

    >>> import jaxhedge as jh
    >>> book = [jh.Holding("call", 7000, 150), jh.Holding("put", 6000, -20), jh.Holding(shares=300)]
    """

    kind: str | None = eqx.field(static=True, default=None)
    strike: float | None = eqx.field(static=True, default=None, converter=_as_float)
    contracts: Number = parameter(default=None)
    expiry: date | None = eqx.field(static=True, default=None)
    maturity: float | None = eqx.field(static=True, default=None, converter=_as_float, kw_only=True)
    shares: Number = parameter(default=None, kw_only=True)
    cash: Number = parameter(default=None, kw_only=True)
    on: Observable | None = eqx.field(default=None, kw_only=True)
    multiplier: Number = parameter(above=0, default=None, kw_only=True)
    symbol: str = eqx.field(static=True, default="", kw_only=True)
    bid: Number = parameter(at_least=0, default=None, kw_only=True)
    ask: Number = parameter(above=0, default=None, kw_only=True)
    bid_size: Number = eqx.field(default=None, converter=as_array, kw_only=True)
    ask_size: Number = eqx.field(default=None, converter=as_array, kw_only=True)
    traded: Number = parameter(default=None, kw_only=True)
    paid: Number = parameter(at_least=0, default=None, kw_only=True)
    spent: Number = parameter(default=None, kw_only=True)

    def __check_init__(self) -> None:
        as_underlying(self.on)
        for name, allowed in (("strike", Range(0, excludes_low=True)), ("maturity", Range(0, 1000, True))):
            if (value := getattr(self, name)) is not None:
                allowed.require(name, np.asarray(value))
        if self.bid is not None and (self.ask is None or concrete(self.bid > self.ask)):
            raise InputError("bid needs an ask that is no lower. Correct the quote, or leave it out.")
        if not isinstance(self.expiry, date | None):
            raise InputError(f"expiry must be a date such as date(2026, 6, 18), not {self.expiry!r}.")
        if self.expiry is not None and self.maturity is not None:
            raise InputError("expiry and maturity are both set. Keep one of them.")
        if self.kind is None:
            if given := [name for name in _OF_AN_OPTION if getattr(self, name) is not None]:
                raise InputError(f'{given[0]} goes with an option. Add kind = "call" or "put".')
            if all(getattr(self, name) is None for name in ("shares", "cash", "paid", "spent")):
                raise InputError("The holding is empty. Give kind, strike and contracts, or shares, or cash.")
        elif self.kind not in _KINDS:
            raise InputError(f"kind {self.kind!r} is unknown. {suggest(str(self.kind), _KINDS)}")
        elif absent := [name for name in ("strike", "contracts") if getattr(self, name) is None]:
            raise InputError(f"A held {self.kind} needs its {absent[0]}. Add {absent[0]}.")
        elif self.shares is not None:
            raise InputError("shares is set beside an option. Give the shares a holding of their own.")
