"""Whether the price that a file gives for the underlying is the spot, or the future of that expiry."""

import math
from collections.abc import Sequence

import numpy as np

from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.chains.extraction import Extract
from jaxhedge.market.chains.options import Options
from jaxhedge.market.chains.parity import rough_forward
from jaxhedge.market.conventions.products import Product

# The spot may move this far while the expiries of a chain are downloaded.
_DRIFT = 0.002
_WIDE_DRIFT = 0.01


def is_future_by_expiry(options: Options, expiries: np.ndarray, product: Product, used: Extract) -> bool:
    """`options` are those of every expiry, and `expiries` has that of each."""
    priced = (options.underlying_price > 0) & ~np.isnan(expiries)
    if not priced.any() or product.on == "future":
        return False
    if product.on == "index" and used.vendor.index_is_future:
        return True
    prices, dated = options.underlying_price[priced], expiries[priced]
    ends = [options[priced & (expiries == dated[end])] for end in (prices.argmin(), prices.argmax())]
    low, high = (float(np.median(end.underlying_price)) for end in ends)
    if (gap := math.log(high / low)) <= _DRIFT:
        # The VIX cannot be held, so its futures stand far from it.
        return (
            product.on == "volatility" and abs((rough_forward(ends[0].quotes()) or 0) / low - 1) < _WIDE_DRIFT
        )
    near, far = (rough_forward(end.quotes()) for end in ends)
    if near is None or far is None:
        return gap > _WIDE_DRIFT
    return product.on == "volatility" or abs(math.log(far / near) - gap) < gap / 2


def stated_prices(
    options: Options, used: Sequence[Extract], reading: Reading, *, is_future: bool
) -> tuple[float | None, float | None]:
    """The spot and the forward, as far as the file states them."""
    spot, forward, either = map(_median_price, (options.spot, options.forward, options.underlying_price))
    titled = next((found.titles.spot for found in used if found.titles.spot), None)
    if not (spot or titled) and (is_future or (forward and not either)):
        reading.assume("The file's price of the underlying is that of each expiry's future, not the spot.")
    return (spot or titled, forward or either) if is_future else (spot or either or titled, forward)


def _median_price(prices: np.ndarray) -> float | None:
    prices = prices[prices > 0]
    return float(f"{np.median(prices):.15g}") if len(prices) else None
