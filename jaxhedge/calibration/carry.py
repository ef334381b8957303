"""Today's spot, rate and dividend, from a chain or a history."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxhedge.calibration.optimiser.unknowns import Values
from jaxhedge.calibration.price_series import Prices
from jaxhedge.errors import InputError, Notice
from jaxhedge.market.chains.american_parity import Known, guessed_rate, refitted
from jaxhedge.market.conventions.calendars import FRIDAY
from jaxhedge.market.conventions.products import INDEX_FUNDS

if TYPE_CHECKING:
    from jaxhedge.market import Chain

_ODD_DIVIDEND = 0.1
_UNKNOWN_AGE = 30  # Days between the history's end and quotes that have no date
# As logs: a gap between the chain and a close that only a split explains, or for an index, another asset.
_SPLIT, _OTHER_ASSET = 0.2, 0.7
_USUAL_CARRY, _WIDEST_CARRY = 0.06, 0.15  # A year
_SPLIT_FIX = (
    "Download the files again. If the gap is right, as with the history of a related asset, state spot."
)


class Found(NamedTuple):
    values: Values
    sources: dict[str, str]
    warnings: list[Notice]


def market_values(
    stated: Values, prices: Prices | None, chain: "Chain | None", maturity: float | None
) -> Found:
    """What `stated` lacks. With all three left out, the model's forward price is the chain's."""
    found = Found({}, {}, [])
    quoted = None if chain is None else _from_chain(stated, prices, chain, maturity, found)
    found.values.update(quoted or {})
    found.sources.update(dict.fromkeys(found.values, "chain") | found.sources)
    if "spot" not in stated and prices is not None:
        spots = prices.closes[-1].copy()
        spots[0] = found.values.get("spot", spots[0])
        found.values["spot"] = spots if prices.assets > 1 else spots[0]
        found.sources.setdefault("spot", "history")
    spots = stated.get("spot", found.values.get("spot"))
    if spots is None:
        cause = (
            "there is no chain or history"
            if chain is None
            else "the chain gives neither a spot nor a forward"
        )
        raise InputError(f"spot is missing, and {cause} to take it from. State spot.")
    if "dividend" in found.values and np.size(spots) > 1:  # The chain speaks for asset 0 alone.
        found.values["dividend"] = np.pad([found.values["dividend"]], (0, np.size(spots) - 1))
    return found._replace(
        values={name: np.asarray(value, dtype=float) for name, value in found.values.items()}
    )


def _from_chain(
    stated: Values, prices: Prices | None, chain: "Chain", maturity: float | None, found: Found
) -> Values:
    known: dict[str, float] = {
        name: float(np.ravel(stated[name])[0]) for name in ("spot", "rate", "dividend") if name in stated
    }
    # Over a few hours the quotes show no carry: a cent between spot and forward would pass for a huge one.
    brief = maturity is not None and maturity < 1 / 365
    on_future = chain.on == "future" and "spot" not in known
    if "spot" not in known:
        close = _close_of_the_day(prices, chain, maturity, found.warnings)
        is_forward = chain.forward and (brief or on_future)
        if chain.spot is not None and not is_forward:
            slack = 2 * _WIDEST_CARRY * (maturity or 1.0)
            if gap := _split_between(chain, chain.forward, chain.spot, "its own spot", slack):
                raise InputError(f"{gap} {_SPLIT_FIX}")
            known["spot"] = chain.spot
        elif close is not None and not is_forward:
            known["spot"], found.sources["spot"] = close, "history"
    if known.keys() & {"rate", "dividend"} or known.get("spot") != chain.spot:
        chain = refitted(chain, Known(**known, on_future=on_future))
    # An American chain's rate is less sure than its forward, so a stated dividend gives the rate.
    by_carry = chain.exercise is not None and {"spot", "dividend"} <= set(known)
    if maturity is not None and not brief and "rate" not in known and chain.discount and not by_carry:
        known["rate"] = -math.log(chain.discount) / maturity
    if on_future:
        _carry_nothing(known, chain, found.warnings, quiet=brief)
    elif maturity is not None and chain.forward is not None:
        if "spot" not in known:
            _discount_forward(known, chain.forward, maturity, found.warnings, quiet=brief)
        elif not brief and not {"rate", "dividend"} <= set(known):
            _split_carry(known, math.log(chain.forward / known["spot"]) / maturity, chain, found.warnings)
    return {name: value for name, value in known.items() if name not in stated}


def _close_of_the_day(
    prices: Prices | None, chain: "Chain", maturity: float | None, warnings: list[Notice]
) -> float | None:
    """The history's close on the day of the quotes, once it is known that the two are on one scale."""
    if prices is None or prices.dates.dtype.kind != "M":
        return None
    past = prices if chain.as_of is None else prices.until(np.datetime64(chain.as_of))
    if not len(past):
        return None
    age = _UNKNOWN_AGE if chain.as_of is None else (chain.as_of - past.dates[-1].item()).days
    if chain.on != "coin" and age <= 2 and past.dates[-1].item().weekday() == FRIDAY:
        age = 0  # Quotes dated at the weekend are Friday's.
    close, strikes = float(past.closes[-1, 0]), chain.require_quotes().strikes
    daily = float(np.diff(np.log(past.closes[:, 0])).std()) if len(past) > 2 else 0.0
    slack = 4 * daily * math.sqrt(age) + (0.0 if chain.spot else _WIDEST_CARRY * (maturity or 1.0))
    if (level := chain.spot or chain.forward) is None:
        level, slack = float(np.clip(close, strikes[0], strikes[-1])), slack + _SPLIT
    gap = _split_between(chain, level, close, f"the history's close of {past.dates[-1]}", slack)
    # An index's fund is often modelled by the index's own history.
    if gap and chain.root not in INDEX_FUNDS:
        if chain.spot is None:
            raise InputError(f"{gap} {_SPLIT_FIX}")
        warnings.append(
            Notice("split", f"{gap} The spot is the chain's, so the claim's strikes must be on its scale.")
        )
    # Later dividends lower an adjusted close, so it serves only if the forward bears it out.
    is_adjusted = any(notice.code == "adjusted-close" for notice in prices.warnings)
    reach = 0.005 + _USUAL_CARRY * (maturity or 1.0) if is_adjusted else _OTHER_ASSET + slack
    return close if age == 0 and not gap and abs(math.log(level / close)) < reach else None


def _split_between(chain: "Chain", level: float | None, price: float, what: str, slack: float) -> str:
    """What to tell the user, if only a split explains how far `price` is from the options' `level`."""
    if chain.on not in (None, "share") or not level or abs(math.log(level / price)) <= _SPLIT + slack:
        return ""
    return (
        f"{chain.source} quotes options on a price near {level:.4g}, but {what} is {price:.6g}. The likely "
        "cause is a split."
    )


def _carry_nothing(known: dict[str, float], chain: "Chain", warnings: list[Notice], *, quiet: bool) -> None:
    """A future is its own forward: it is modelled as an asset whose dividend is the rate."""
    if (price := chain.forward or chain.spot) is not None:
        known["spot"] = price
    if not known.keys() & {"rate", "dividend"} and not quiet:
        message = (
            "The quotes do not give the interest rate, so rate is taken as 0. State rate if you know it."
        )
        warnings.append(Notice("rate-assumed", message))
    known.setdefault("dividend", known.setdefault("rate", known.get("dividend", 0.0)))


def _discount_forward(
    known: dict[str, float], forward: float, maturity: float, warnings: list[Notice], *, quiet: bool
) -> None:
    rate, dividend = known.get("rate", 0.0), known.get("dividend", 0.0)
    known["spot"] = forward * math.exp((dividend - rate) * maturity)
    if not quiet:
        message = (
            f"Nothing gives the spot on the day of the quotes, so it is taken as {known['spot']:.6g}: the "
            f"forward {forward:.6g}, discounted at a rate of {rate:.3g} and a dividend of {dividend:.3g}. "
            "State spot, or give a history that holds that day's close."
        )
        warnings.append(Notice("spot-assumed", message))


def _split_carry(known: dict[str, float], carry: float, chain: "Chain", warnings: list[Notice]) -> None:
    if "dividend" in known:
        known["rate"] = carry + known["dividend"]
        return
    if "rate" not in known:
        known["rate"] = guessed_rate(carry)
        message = (
            "The quotes give the forward price but not the interest rate, so rate is taken as "
            f"{known['rate']:.3g} and dividend as the rest of the carry. State rate if you know it."
        )
        warnings.append(Notice("rate-assumed", message))
    known["dividend"] = known["rate"] - carry
    if abs(known["dividend"]) > _ODD_DIVIDEND and chain.on != "volatility":
        message = (
            f"The spot {known['spot']:.6g} and the chain's forward {chain.forward:.6g} imply a dividend of "
            f"{known['dividend']:.3g} a year, so the spot may be of another moment than the quotes, or from "
            "across a split. State spot if you know it."
        )
        warnings.append(Notice("odd-carry", message))
