"""Strikes in thousandths and premiums in coin, told from parity: C - P falls by about 1 for each unit of strike."""

from dataclasses import replace

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.market.chain import Quotes
from jaxhedge.market.parity import pairs_of, robust_line
from jaxhedge.market.reading import Reading
from jaxhedge.market.vendors import Vendor


def in_common_units(
    quotes: Quotes, spot: float | None, vendor: Vendor, name: str, reading: Reading
) -> Quotes:
    """The quotes with strikes and premiums in the same money."""
    pairs = pairs_of(quotes)
    line = robust_line(pairs)
    dearest = (
        float(np.nanmax(quotes.asks[~quotes.is_call | (quotes.asks > 0)], initial=0))
        if (quotes.asks > 0).any()
        else 0
    )
    typical = float(np.median(quotes.strikes))
    # Three pairs may be stale together, so it takes more to refuse a file.
    firm = line is not None and len(pairs.strikes) >= 5
    fall = -line[1] if line else _steepest(quotes)
    if line and 0.7 < line[0] < 1.3 and fall < 0.2 and not vendor.strikes_in_thousandths and fall > 0:
        if vendor.premiums_in_coin or not _round_thousandths(quotes) or not 0.0007 < fall < 0.0012:
            return _from_coin(quotes, line[0] / fall, reading)
    if vendor.premiums_in_coin and 0 < dearest < 20 and fall < 0.01 and typical > 100 and not line:
        price = float(np.median(pairs.strikes / (1 - pairs.gaps))) if len(pairs.strikes) else spot
        if price is None:
            raise InputError(
                f"{name} has premiums in coin, and neither a spot nor a call and a put at one strike to value "
                "the coin by. Download both calls and puts."
            )
        return _from_coin(quotes, price, reading)
    if _round_thousandths(quotes) and fall < 0.0013:
        if line and fall > 0.0005 or vendor.strikes_in_thousandths or spot and 300 < typical / spot < 3000:
            reading.assume("Strikes are in thousandths.")
            return replace(quotes, strikes=quotes.strikes / 1000)
        if fall > 0.0003 and dearest > 1.5 and not spot:
            reading.guess(
                "strike-units",
                "Prices change so little with the strike that strikes were taken to be in thousandths.",
            )
            return replace(quotes, strikes=quotes.strikes / 1000)
    if firm and -1.5 < fall < -0.5:
        raise InputError(
            f"In {name} calls get dearer and puts cheaper as the strike rises, so the two are swapped. "
            "Correct the types, or name the columns with --columns."
        )
    if firm and not 0.2 < fall < 3:
        reading.warn(
            "units",
            f"Call less put falls by {fall:.3g} for each unit of strike, where it should fall by about 1. "
            "The quotes are stale, or strikes and premiums are in different units (cents, or a whole contract).",
        )
    return quotes


def _from_coin(quotes: Quotes, forward: float, reading: Reading) -> Quotes:
    # In coin C - P = 1 - K / F, which is best read near the money.
    pairs = pairs_of(quotes)
    near = np.argsort(np.abs(pairs.strikes - forward))[:5]
    if len(near := near[pairs.gaps[near] < 1]):
        forward = float(np.median(pairs.strikes[near] / (1 - pairs.gaps[near])))
    reading.guess(
        "premiums-in-coin",
        f"Premiums are in coin. They were turned into the strike's currency at the forward, {forward:.7g}.",
    )
    return replace(quotes, bids=quotes.bids * forward, asks=quotes.asks * forward)


def _round_thousandths(quotes: Quotes) -> bool:
    return bool(quotes.strikes.min() >= 250 and (quotes.strikes % 5 == 0).all())


def _steepest(quotes: Quotes) -> float:
    """How fast prices change with the strike where they change fastest, which is at most about 1."""
    slopes = [0.0]
    for side in (quotes.is_call, ~quotes.is_call):
        rows = side & (quotes.asks > 0)
        if rows.sum() > 1:
            slopes.append(
                float(np.quantile(np.abs(np.diff(quotes.asks[rows]) / np.diff(quotes.strikes[rows])), 0.8))
            )
    return max(slopes)
