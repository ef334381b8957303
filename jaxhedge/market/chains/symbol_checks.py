"""Where a column and an option's own symbol disagree, the symbol wins: it names what would be traded."""

import re

import numpy as np

from jaxhedge.market.cells.dates import to_date
from jaxhedge.market.cells.messages import counted, shown
from jaxhedge.market.cells.numerals import LARGEST
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.cells.symbols import Contracts
from jaxhedge.market.chains.options import Options
from jaxhedge.market.conventions.calendars import SATURDAY
from jaxhedge.market.conventions.markets import US
from jaxhedge.market.conventions.products import Product
from jaxhedge.market.sheets.chain_vocabulary import LAST_TRADING_DAY, squash

_THOUSANDTH = 6e-4  # A symbol rounds the strike to this.


def follow_symbols(
    options: Options, said: Contracts, expiry_header: str, product: Product, name: str, reading: Reading
) -> dict[float, float]:
    """Corrects the options in place, and returns each overruled expiry with the one that replaced it."""

    def overrule(field: str, word: str, rows: np.ndarray) -> None:
        if rows.any():
            reading.warn(
                "symbol-mismatch",
                f"In {name} the {word} of {counted(int(rows.sum()), 'option')} is not that in the symbol, as for "
                f"{shown(options.symbol[rows.argmax()])}. The symbol's was taken.",
            )
            setattr(options, field, np.where(rows, getattr(said, field), getattr(options, field)))

    overrule("kind", "type", options.kind == 1 - said.kind)
    overrule("strike", "strike", _other_strikes(options.strike, said))
    if options.root is not said.root:
        overrule("root", "root", (said.root != "") & (options.root != said.root) & (said.firm_expiry == 1))
    differs, moved = (said.firm_expiry == 1) & (np.abs(options.expiry - said.expiry) > 0), {}
    is_last_trade = re.fullmatch(LAST_TRADING_DAY, squash(expiry_header)) is not None
    for key in np.unique(options.expiry[differs] + 1j * said.expiry[differs]).tolist():
        rows = differs & (options.expiry == key.real) & (said.expiry == key.imag)
        day_before = (product.market or US).last_open(to_date(key.imag - 1)) == to_date(key.real)
        at_open = options.at_open[rows][0] == 1 or product.settles_at_open(said.root[rows][0])
        if day_before and to_date(key.imag).weekday() == SATURDAY and not is_last_trade:
            differs &= ~rows  # Until 2015 symbols had the Saturday after the day of settlement.
            continue
        moved[key.real] = key.imag
        if day_before and is_last_trade and (at_open or to_date(key.imag).weekday() == SATURDAY):
            options.expiry, differs = np.where(rows, key.imag, options.expiry), differs & ~rows
    overrule("expiry", "expiry", differs)
    return moved


def _other_strikes(strikes: np.ndarray, said: Contracts) -> np.ndarray:
    """Some vendors' symbols hold thousandths without saying so, which is no disagreement."""
    differs = (
        (said.firm_strike == 1) & (said.strike > 0) & (np.maximum(np.abs(strikes), said.strike) < LARGEST)
    )
    for scale in (1, 1e3, 1e-3):
        rows = np.flatnonzero(differs)
        differs[rows] = (
            np.abs(strikes[rows] / scale - said.strike[rows]) > _THOUSANDTH + 1e-6 * said.strike[rows]
        )
    return differs
