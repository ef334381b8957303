"""From the chosen options to a chain's quotes, with the forward and discount that they imply."""

import math
import re
from dataclasses import replace

from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.cells.text_columns import is_missing, tidy
from jaxhedge.market.chains.american_parity import Known, fit_any_style
from jaxhedge.market.chains.chain import Chain
from jaxhedge.market.chains.options import Options
from jaxhedge.market.chains.split_strikes import without_old_strikes
from jaxhedge.market.chains.units import in_common_units
from jaxhedge.market.sheets.vendors import Vendor


def with_quotes(
    chain: Chain, options: Options, stated: float | None, vendor: Vendor, reading: Reading
) -> Chain:
    """`stated` is the file's own forward, which serves where no strike has both a call and a put."""
    lot, quotes = chain.multiplier if vendor.sizes_in_units else 1, options.quotes()
    symbols = tuple(map(_symbol, quotes.symbols)) if any(quotes.symbols) else quotes.symbols
    quotes = replace(
        quotes, bid_sizes=quotes.bid_sizes / lot, ask_sizes=quotes.ask_sizes / lot, symbols=symbols
    )
    if chain.on in (None, "share"):
        quotes = without_old_strikes(quotes, chain.spot, chain.source, reading)
    quotes = in_common_units(quotes, stated or chain.spot, vendor, chain.source, reading)
    known = Known(chain.spot, on_future=chain.on == "future")
    forward, discount, doubtful, exercise = fit_any_style(quotes, chain.maturity, chain.american, known)
    if exercise is not None:
        reading.assume("Put-call parity is without each option's premium for early exercise.")
    if doubtful:
        reading.warn(
            "forward-doubtful",
            f"The forward {forward:.7g} rests on calls and puts that disagree or are far from the money. "
            "State spot, rate and dividend, or download the quotes again while the market is open.",
        )
    carry = 0.005 + 0.08 * (2 if chain.maturity is None else max(chain.maturity, 0))
    if forward and chain.spot and chain.on != "volatility" and abs(math.log(forward / chain.spot)) > carry:
        reading.warn(
            "stale-spot",
            f"The stated spot {chain.spot:.7g} is far from the forward {forward:.7g} of put-call parity. "
            "It may be from another time than the quotes or from across a split, or the options may be on a future.",
        )
    if (unquoted := int((~(quotes.asks > 0)).sum())) > len(quotes) / 2:
        reading.warn(
            "few-quotes",
            f"{unquoted} of {len(quotes)} options have no ask. The market may have been shut.",
        )
    return replace(
        chain,
        quotes=quotes,
        forward=forward or stated,
        discount=discount,
        exercise=exercise,
        american=exercise is not None or chain.american,
    )


def _symbol(cell: str) -> str:
    if cell.isalnum() and len(cell) > 8 and cell.isascii():
        return cell
    inner = re.fullmatch(r"\d+ \w{3} [\d. ]+ \((.+)\)", text := tidy(cell))
    return "" if is_missing(text) else inner[1] if inner else text
