"""The units of strikes and premiums, told from parity: C - P falls by about 1 for each unit of strike."""

from dataclasses import replace

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.chains.chain import Quotes
from jaxhedge.market.chains.parity import Pairs, pairs_of, robust_line
from jaxhedge.market.sheets.vendors import Vendor

# A few pairs may be stale together, so it takes this many to overrule a file.
_FIRM_PAIRS = 5


def in_common_units(
    quotes: Quotes, spot: float | None, vendor: Vendor, name: str, reading: Reading
) -> Quotes:
    """The quotes with strikes and premiums in the same money. `spot` may be the forward that the file states."""
    pairs = pairs_of(quotes)
    line = robust_line(pairs)
    fall = -line[1] if line else _slope_quantile(quotes)
    dearest = float(np.nan_to_num(quotes.asks).max())
    thousandths = fall < 0.0013 and quotes.strikes.min() >= 250 and (quotes.strikes % 5 == 0).all()
    if vendor.premiums_in_coin and not line and 0 < dearest < 20 and fall < 0.01:
        return _from_coin(quotes, pairs, spot, name, reading)
    # In coin C - P = 1 - K / F. In thousandths it is the same line for a share that is worth 1.
    is_coin_line = line is not None and 0.7 < line[0] < 1.3 and 0 < fall < 0.2
    if line and is_coin_line and (vendor.premiums_in_coin or not (thousandths and fall > 0.0007)):
        return _from_coin(quotes, pairs, line[0] / fall, name, reading)
    if thousandths:
        beside_spot = spot and 300 < np.median(quotes.strikes) / spot < 3000
        if vendor.strikes_in_thousandths or beside_spot or (line and fall > 0.0005):
            reading.assume("Strikes are in thousandths.")
            return replace(quotes, strikes=quotes.strikes / 1000)
        if fall > 0.0003 and dearest > 1.5 and not spot:
            reading.guess("units", "Prices change so slowly that strikes were taken to be in thousandths.")
            return replace(quotes, strikes=quotes.strikes / 1000)
    if len(pairs.strikes) >= _FIRM_PAIRS:
        return _by_parity(quotes, fall, name, reading)
    if len(quotes) >= _FIRM_PAIRS and _slope_quantile(quotes, share=0.4) > 20:
        raise _out_of_scale(name)
    return quotes


def _by_parity(quotes: Quotes, fall: float, name: str, reading: Reading) -> Quotes:
    if -1.5 < fall < -0.5:
        raise InputError(
            f"In {name} calls get dearer and puts cheaper as the strike rises, so the two are swapped. "
            "Correct the types, or name the columns with --columns."
        )
    if 70 < fall < 110:
        reading.guess(
            "units", "Parity shows premiums in cents or for 100 units, so they were divided by 100."
        )
        return replace(quotes, bids=quotes.bids / 100, asks=quotes.asks / 100)
    if 0.007 < fall < 0.011:
        reading.guess("units", "Parity shows strikes in cents, so they were divided by 100.")
        return replace(quotes, strikes=quotes.strikes / 100)
    if fall > 5:
        raise _out_of_scale(name)
    if not 0.2 < fall < 2:
        reading.warn(
            "units",
            f"Call less put falls by {fall:.3g} for each unit of strike, where it should fall by about 1. "
            "The quotes are stale, or strikes and premiums are in different units.",
        )
    return quotes


def _out_of_scale(name: str) -> InputError:
    return InputError(
        f"In {name} prices change far faster than the strike, which no option does. If a strike like 4,500 "
        "was misread, name the decimal mark with decimal (--decimal). Otherwise give strikes and premiums "
        "in the same money, for one unit of the underlying."
    )


def _from_coin(quotes: Quotes, pairs: Pairs, forward: float | None, name: str, reading: Reading) -> Quotes:
    near = np.argsort(np.abs(pairs.strikes - (forward or 0)))[:5]
    if len(near := near[pairs.gaps[near] < 1]):
        forward = float(np.median(pairs.strikes[near] / (1 - pairs.gaps[near])))
    if forward is None:
        raise InputError(
            f"{name} has premiums in coin, and neither a spot nor a call and a put at one strike to value "
            "the coin by. Download both calls and puts."
        )
    reading.guess(
        "premiums-in-coin",
        f"Premiums are in coin. They were turned into the strike's currency at the forward, {forward:.7g}.",
    )
    return replace(quotes, bids=quotes.bids * forward, asks=quotes.asks * forward)


def _slope_quantile(quotes: Quotes, *, share: float = 0.8) -> float:
    """The slope of price against strike that this share of the steps stay under. It is at most about 1."""
    slopes = [0.0]
    for side in (quotes.is_call, ~quotes.is_call):
        rows = side & (quotes.asks > 0)
        if rows.sum() > 1:
            steps = np.diff(quotes.asks[rows]) / np.diff(quotes.strikes[rows])
            slopes.append(float(np.quantile(np.abs(steps), share)))
    return max(slopes)
