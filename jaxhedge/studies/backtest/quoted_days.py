"""From the chains of many days to each window's terms of trade."""

import dataclasses
import math
import os
from collections.abc import Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from jaxhedge.calibration.carry import market_values
from jaxhedge.calibration.optimiser.unknowns import Values
from jaxhedge.errors import InputError, Notice
from jaxhedge.instruments.ladder import KINDS
from jaxhedge.instruments.quotes import Quotes

if TYPE_CHECKING:
    from jaxhedge.market import Chain
    from jaxhedge.market.chains.chain import UsableQuotes
    from jaxhedge.market.sheets.containers import Source

Chains: TypeAlias = "Source | Mapping[date, Chain] | Sequence[Chain] | QuotedDays"

_NEAR, _USUAL_CARRY = (
    0.005,
    0.06,
)  # How far a forward may be from a close on its scale: at once, and in a year


@dataclasses.dataclass(frozen=True)
class QuotedDays:
    """The chain of each quote date. The rest is as for a `Ladder`."""

    chains: "Mapping[date, Chain]"
    kinds: str = KINDS[0]
    bond: bool = True
    forward: bool = True

    @classmethod
    def of(cls, instruments: Any) -> "QuotedDays | None":
        """None unless the instruments are files, frames or chains."""
        given = instruments if isinstance(instruments, list | tuple) else [instruments]
        if isinstance(instruments, QuotedDays):
            return instruments
        if isinstance(instruments, Mapping):
            if not all(type(day) is date for day in instruments):
                raise InputError(
                    "A mapping of chains must have their quote dates for keys, as datetime.date."
                )
            return cls(instruments)
        if given and all(isinstance(one, str | os.PathLike) or hasattr(one, "columns") for one in given):
            from jaxhedge.market import read_chains

            return cls(read_chains(instruments))
        if not given or not all(hasattr(one, "usable") for one in given):
            return None
        if len(by_date := {chain.as_of: chain for chain in given}) < len(given) or None in by_date:
            raise InputError("Each chain of a backtest needs a quote date of its own. Give one with as_of.")
        return cls(by_date)

    def nearest(self, day: date, days: float | None) -> "Chain":
        """That day's chain of the expiry nearest to so many days away, or the later of two."""
        whole = self.chains[day]
        chosen = [part.expiry for part in whole.by_expiry or [whole] if part.quotes is not None]
        later = [one for one in chosen or whole.expiries if isinstance(one, date) and one > day]
        if not later:
            raise InputError(f"{whole.source} has no expiry after that day.")
        if days is None and len(later) > 1:
            raise NoDays(f"{whole.source} has {len(later)} expiries on {day}. Set days, to take the nearest.")
        expiry = min(later, key=lambda one: (abs((one - day).days - (days or 0)), -one.toordinal()))
        return whole if expiry == whole.expiry else whole.of_expiry(expiry)


class NoDays(InputError):
    """Unlike a fault in one day's quotes, it ends the backtest."""


class Market(NamedTuple):
    """One day's quotes of one expiry, in money."""

    chain: "Chain"
    usable: "UsableQuotes"
    spot: float
    carry: Values  # The rate and the dividend, as far as they are not stated
    warnings: tuple[Notice, ...]

    @classmethod
    def of(cls, chain: "Chain", stated: Values, close: float, maturity: float, kinds: str) -> "Market":
        """`close` is the history's, which may be adjusted. `maturity` is in the model's years."""
        known: Values = {name: stated[name] for name in ("rate", "dividend") if name in stated}
        if chain.spot is None and _on_one_scale(chain, close, maturity):
            known["spot"] = np.asarray(close)
        elif chain.spot is None and chain.forward is None:
            raise InputError(
                f"{chain.source} gives neither a spot nor a forward, and has no strike near the close, {close:.6g}."
            )
        found = market_values(known, None, chain, maturity)
        values = {name: float(np.ravel(value)[0]) for name, value in (known | found.values).items()}
        spot, rate, dividend = (values.get(name, 0.0) for name in ("spot", "rate", "dividend"))
        forward, discount = spot * math.exp((rate - dividend) * maturity), math.exp(-rate * maturity)
        carry = {name: value for name, value in found.values.items() if name != "spot"}
        usable = chain.usable(forward, discount, kinds=kinds)
        return cls(chain, usable, spot, carry, (*found.warnings, *chain.warnings, *usable.warnings))

    def quotes(self, offered: QuotedDays, per_contract: float) -> Quotes:
        """Per unit of spot. The fee widens the spread, so the fit counts it. A bid that it eats is no bid."""
        chain, usable, fee = self.chain, self.usable, per_contract / self.chain.multiplier
        return Quotes(
            usable.strikes / self.spot,
            bids=np.maximum(usable.bids - fee, 0) / self.spot,
            asks=(usable.asks + fee) / self.spot,
            is_call=usable.is_call.tolist(),
            bid_sizes=usable.bid_sizes,
            ask_sizes=usable.ask_sizes,
            american=chain.american,
            parity_forward=chain.forward and chain.forward / self.spot,
            multiplier=chain.multiplier,
            bond=offered.bond,
            forward=offered.forward,
        )


def _on_one_scale(chain: "Chain", close: float, maturity: float) -> bool:
    if chain.forward is not None:
        return abs(math.log(chain.forward / close)) < _NEAR + _USUAL_CARRY * maturity
    return bool(np.abs(np.log(chain.require_quotes().strikes / close)).min() < 0.1)
