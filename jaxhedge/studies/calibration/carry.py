"""Today's spot, rate and dividend, from a chain or a history."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxhedge.errors import InputError, Notice
from jaxhedge.fitting.prices import Prices
from jaxhedge.fitting.unknowns import Values

if TYPE_CHECKING:
    from jaxhedge.market import Chain

_HIGHEST_GUESSED_RATE = 0.1
_ODD_DIVIDEND = 0.1


class Found(NamedTuple):
    values: Values
    sources: dict[str, str]
    warnings: list[Notice]


def market_values(
    stated: Values, prices: Prices | None, chain: "Chain | None", maturity: float | None
) -> Found:
    """What `stated` lacks. With all three left out, the model's forward price is the chain's."""
    found = Found({}, {}, [])
    quoted = None if chain is None else _from_chain(stated, chain, maturity, found.warnings)
    found.values.update(quoted or {})
    found.sources.update(dict.fromkeys(found.values, "chain"))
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


def _from_chain(stated: Values, chain: "Chain", maturity: float | None, warnings: list[Notice]) -> Values:
    known: dict[str, float] = {
        name: float(np.ravel(stated[name])[0]) for name in ("spot", "rate", "dividend") if name in stated
    }
    # Over a few hours the quotes show no carry: a cent between spot and forward would pass for a huge one.
    brief = maturity is not None and maturity < 1 / 365
    if "spot" not in known and chain.spot is not None and not (brief and chain.forward):
        known["spot"] = chain.spot
    if maturity is not None and not brief and "rate" not in known and chain.discount is not None:
        known["rate"] = -math.log(chain.discount) / maturity
    if maturity is not None and chain.forward is not None:
        if "spot" not in known:
            known["spot"] = chain.forward * math.exp(
                (known.get("dividend", 0) - known.get("rate", 0)) * maturity
            )
        elif not brief and not {"rate", "dividend"} <= set(known):
            _split_carry(known, math.log(chain.forward / known["spot"]) / maturity, chain, warnings)
    return {name: value for name, value in known.items() if name not in stated}


def _split_carry(known: dict[str, float], carry: float, chain: "Chain", warnings: list[Notice]) -> None:
    if "dividend" in known:
        known["rate"] = carry + known["dividend"]
        return
    if "rate" not in known:
        known["rate"] = min(max(carry, 0.0), _HIGHEST_GUESSED_RATE)
        message = (
            "The quotes give the forward price but not the interest rate, so rate is taken as "
            f"{known['rate']:.3g} and dividend as the rest of the carry. State rate if you know it."
        )
        warnings.append(Notice("rate-assumed", message))
    known["dividend"] = known["rate"] - carry
    if abs(known["dividend"]) > _ODD_DIVIDEND:
        message = (
            f"The spot {known['spot']:.6g} and the chain's forward {chain.forward:.6g} imply a dividend of "
            f"{known['dividend']:.3g} a year, so the spot may not be of the same moment as the quotes. "
            "State spot if you know it."
        )
        warnings.append(Notice("odd-carry", message))
