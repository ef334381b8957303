"""The style, size and settlement of the chosen options: as the file states them, or else by their product."""

import re
from datetime import date

import numpy as np

from jaxhedge.market.cells.messages import shown
from jaxhedge.market.cells.numerals import LARGEST
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.chains.chain import AM_SETTLEMENT, MULTIPLIER
from jaxhedge.market.chains.options import Options
from jaxhedge.market.conventions import lot_sizes
from jaxhedge.market.conventions.markets import US
from jaxhedge.market.conventions.products import Product
from jaxhedge.market.conventions.settlement import is_monthly
from jaxhedge.market.sheets.vendors import Vendor

_USUAL = 100
_FEWEST_SIZES = 6


def is_american(options: Options, product: Product, reading: Reading) -> bool | None:
    if not np.isnan(options.american).all():
        return bool(np.nanmax(options.american))
    if product.american and product.on == "share":
        reading.assume(
            f"{shown(product.underlying)} is not a known index, so its options were taken to be American."
        )
    return product.american


def multiplier_of(
    given: float | None,
    options: Options,
    product: Product,
    vendor: Vendor,
    days: tuple[date | None, date | None],
    reading: Reading,
) -> float:
    """The user's, the file's, the product's, or 100. `days` are the quote date and the expiry."""
    sizes = options.multiplier[options.multiplier > 0]
    stated = float(np.median(sizes)) if len(sizes) else None
    if given is not None:
        if stated not in (None, given):
            reading.warn(
                MULTIPLIER, f"The file's contracts are for {stated:g} units, but multiplier is {given:g}."
            )
        return given
    if stated is not None:
        return stated
    if product.multiplier is not None:
        if product.multiplier != _USUAL:
            reading.assume(f"A contract is for {product.multiplier:g} units, as is usual for these options.")
        return product.multiplier
    step = _common_step(options) if vendor.sizes_in_units else None
    if lot := _lot(product.underlying, step, *days, reading):
        return lot
    hint = f" Its sizes are all multiples of {step}." if step and step > 1 else ""
    reading.guess(
        MULTIPLIER,
        f"The file does not give the size of a contract, so it was taken as {_USUAL} units.{hint} "
        "Set multiplier before you place orders.",
    )
    return _USUAL


def _common_step(options: Options) -> int | None:
    sizes = np.unique(np.r_[options.bid_size, options.ask_size])
    sizes = sizes[(sizes > 0) & (sizes < LARGEST)]
    whole = len(sizes) >= _FEWEST_SIZES and (sizes % 1 == 0).all()
    return int(np.gcd.reduce(sizes.astype(np.int64))) if whole else None


def _lot(
    index: str, step: int | None, as_of: date | None, expiry: date | None, reading: Reading
) -> int | None:
    """Sizes in units are whole lots, so their common `step` shows which of the index's lots is in force."""
    day = expiry or as_of
    listed = lot_sizes.lot_on(index, day) if day else None
    fitting = [
        lot for lot in (listed, *lot_sizes.all_lots(index)) if lot and (step is None or step % lot == 0)
    ]
    if not fitting:
        return None
    lot = step if step in fitting else fitting[0]
    steady = (
        day is not None
        and day <= lot_sizes.KNOWN_UNTIL
        and lot == listed == lot_sizes.lot_on(index, as_of or day)
    )
    sentence = f"A contract on {index} was taken to be for {lot} units."
    if steady or lot == step:
        reading.assume(sentence)
    else:
        reading.guess(MULTIPLIER, f"{sentence} The exchange revises that: check it, and set multiplier.")
    return lot


def settles_at_open(
    options: Options, product: Product, root: str, expiry: date | None, reading: Reading
) -> bool:
    """Whether they surely do. The warning is also given where the file leaves it open."""
    if not (product.always_at_open or np.isnan(options.at_open).all()):
        sure = likely = bool(np.nanmax(options.at_open))
    else:
        # A description or a title may name the underlying, which the afternoon's series shares.
        symbol = options.symbol[row := options.typical_row()]
        is_series = bool(root) and options.root[row] == root
        is_exact = not symbol or re.search(r"\d{6}[CP]\d", symbol) is not None
        monthly = expiry is not None and is_monthly(expiry, product.market or US)
        monthly &= product.on != "future" or (expiry is not None and expiry.month % 3 == 0)
        named = product.settles_at_open(root if product.has_root(root) else product.underlying)
        sure = product.always_at_open or (named and is_series and (is_exact or monthly))
        likely = sure or (named and monthly)
    if likely:
        which = (
            "These options settle"
            if sure
            else f"If these are {product.underlying}'s monthly options, they settle"
        )
        reading.warn(
            AM_SETTLEMENT,
            f"{which} at the open of their expiry date, hours before a claim that settles at the close, and "
            "the hedge does not count the move between. Where there is a series that settles at the close, such "
            "as SPXW, choose it with root (--root).",
        )
    return sure
