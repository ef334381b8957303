"""Which product a file's options are, from their roots, their symbols, the vendor and the file's name."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from jaxhedge.market.cells.numerals import LARGEST
from jaxhedge.market.cells.text_columns import distinct
from jaxhedge.market.chains.options import Options
from jaxhedge.market.conventions import products
from jaxhedge.market.conventions.markets import CHINA, CME, CRYPTO, US
from jaxhedge.market.conventions.products import Product
from jaxhedge.market.sheets.titles import Titles
from jaxhedge.market.sheets.vendors import Vendor

_LISTED_IN_AMERICA = re.compile(r"\d{6}[CP]\d|\d{4}[A-X]\d|\d/\d\d?/\d|\|\d{8}\|", re.IGNORECASE)
# Bloomberg names the country after the ticker.
_LISTED_ELSEWHERE = re.compile(r"\S+ (?!US)[A-Z]{2} \d")


def is_us_symbol(symbol: str) -> bool:
    return bool(_LISTED_IN_AMERICA.search(symbol)) and not _LISTED_ELSEWHERE.match(symbol)


def identify(
    options: Options, titles: Titles, vendor: Vendor, labels: Sequence[str], given: str = ""
) -> Product:
    """`given` is the user's root, and `labels` name the file."""
    strikes = options.strike[(options.strike > 0) & (options.strike < LARGEST)]
    if not len(strikes):
        return Product(market=vendor.market)
    row, strike = options.typical_row(), float(strikes.mean())
    names = [name for name in (options.root[row], options.underlying[row], titles.root, given) if name]
    if vendor.market == CRYPTO:
        return products.coin_product(vendor.name, names[0] if names else "")
    occ = is_us_symbol(options.symbol[row])
    found = [products.product_of(name, strike, occ=occ) for name in names]
    found = sorted((one for one in found if one.on), key=lambda one: one.on == "share")
    if not found and all(map(str.isdigit, names)):
        found = [one for one in [products.product_named_in(" ".join(labels), strike)] if one.on]
    product = found[0] if found else _by_vendor(names[0] if names else "", vendor)
    if product.on in (None, "share") and titles.names_an_index:
        return replace(product, american=False, on="index")
    return product


def _by_vendor(name: str, vendor: Vendor) -> Product:
    if vendor.market == CHINA:
        return products.CHINESE_FUND
    if vendor.market != US:
        return Product(name, market=vendor.market, american=None if vendor.market is None else False)
    if stem := products.without_month(name):
        return Product(stem, market=CME, on="future")
    is_ticker = bool(name) and not name.isdigit()
    return products.us_share(name) if is_ticker else Product(market=US, multiplier=100)


def name_summaries(column: np.ndarray, options: Options) -> Iterator[tuple[str, float, bool]]:
    """Each name, with its mean strike and whether its symbols are American ones."""
    names, places = distinct(column)
    strikes = np.bincount(places, options.strike) / np.bincount(places)
    rows = np.zeros(len(names), int)
    rows[places] = np.arange(len(places))
    for name, strike, row in zip(names, strikes.tolist(), rows, strict=True):
        if name:
            yield name, strike, is_us_symbol(options.symbol[row])
