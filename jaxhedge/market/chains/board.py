"""One day's options on one underlying, from which the chain of any expiry is made."""

import functools
import math
from dataclasses import dataclass, field, replace
from datetime import date
from typing import NamedTuple

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.market.cells.dates import FIRST_ORDINAL, to_date
from jaxhedge.market.cells.messages import listed
from jaxhedge.market.cells.reading import Reading
from jaxhedge.market.cells.symbols import clean_root
from jaxhedge.market.chains import contract_terms, selection
from jaxhedge.market.chains.adjusted import are_adjusted, are_odd_sized, without_adjusted
from jaxhedge.market.chains.chain import AM_SETTLEMENT, EXPIRED, NO_TIME, Chain, Stamp, digest_of
from jaxhedge.market.chains.expiries import as_expiry, asked_days
from jaxhedge.market.chains.extraction import Extract
from jaxhedge.market.chains.identity import identify
from jaxhedge.market.chains.options import Options
from jaxhedge.market.chains.quoting import with_quotes
from jaxhedge.market.chains.same_day import quote_time, years_left
from jaxhedge.market.chains.underlying_price import is_future_by_expiry, stated_prices
from jaxhedge.market.conventions.markets import US
from jaxhedge.market.conventions.products import Product
from jaxhedge.market.conventions.settlement import settlement
from jaxhedge.market.sheets.size_limits import MAX_STRIKES, check_size
from jaxhedge.market.sheets.vendors import Vendor


class _Series(NamedTuple):
    """The standard options of one root, and of one expiry if that is settled."""

    options: Options
    root: str | None
    product: Product
    vendor: Vendor
    underlying_is_future: bool


@dataclass(frozen=True, eq=False)
class Board:
    """Days are ordinals, or the days to run if the quote date is unknown, or NaN.

    `root`, `as_of` and `multiplier` are the user's, and `reading` has what holds for every expiry.
    """

    options: Options
    extracts: list[Extract]
    by_option: np.ndarray  # The expiry of each
    today: float
    name: str
    root: str | None
    as_of: date | str | None
    multiplier: float | None
    reading: Reading
    _made: dict[float, Chain] = field(default_factory=dict)

    def unchosen(self) -> Chain:
        """The chain of the only expiry, or else one that has no quotes yet."""
        offered = self._offered(math.nan)
        if len(offered) == 1:
            return self.chain(float(offered[0]))
        return self._chain(math.nan)

    def read(self, expiry: date | str | float) -> Chain:
        days = asked_days(expiry, self.reading.day_first)
        if len(days) != 1:
            raise InputError(f"expiry must be one date, or the days to run, not {expiry!r:.80}.")
        return self.chain(days[0])

    def chain(self, wanted: float) -> Chain:
        chosen = self._meant(wanted)
        if chosen not in self._made:
            self._made[chosen] = self._chain(chosen)
        return self._made[chosen]

    def _meant(self, wanted: float) -> float:
        """The expiry that the user means, who may have given days to run, or the date in a column."""
        if wanted < FIRST_ORDINAL and not math.isnan(self.today):
            return self.today + round(wanted)
        moved = (found.moved_expiries[wanted] for found in self.extracts if wanted in found.moved_expiries)
        return wanted if wanted in self.by_option else next(moved, wanted)

    @functools.cached_property
    def _adjusted(self) -> np.ndarray:
        return are_adjusted(self.options)

    def _offered(self, chosen: float) -> np.ndarray:
        """An expiry that only adjusted contracts have is not offered."""
        days, adjusted = self.by_option, self._adjusted
        offered = np.unique(days[~np.isnan(days) & (~adjusted | adjusted.all() | (days == chosen))])
        if not math.isnan(chosen) and chosen not in offered:
            of_root = f" for root {self.root}" if self.root else ""
            raise InputError(
                f"{self.name} has no expiry {as_expiry(chosen)}{of_root}. "
                f"Choose expiry (--expiry) from: {listed(map(as_expiry, offered), limit=100)}"
                f"{' (days to run)' if offered.max(initial=0) < FIRST_ORDINAL else ''}."
            )
        return offered

    def _chain(self, chosen: float) -> Chain:
        offered, reading, today = self._offered(chosen), self.reading.fork(), self.today
        settled = len(offered) <= 1 or not math.isnan(chosen)
        rows = math.isnan(chosen) | (self.by_option == chosen) | ((len(offered) == 1) & self._adjusted)
        series = self._series(rows, reading, settled=settled)
        if self.as_of is None and not np.isnan(series.options.date).all():
            today = float(np.nanmax(series.options.date))

        day = None if math.isnan(today) else to_date(today)
        used = [self.extracts[int(number)] for number in np.unique(series.options.table)]
        spot, forward = stated_prices(series.options, used, reading, is_future=series.underlying_is_future)
        chain = Chain(None, tuple(map(as_expiry, offered)), as_of=day, spot=spot, source=self.name)
        chain = _with_expiry(chain, chosen, today, reading)
        chain = _with_contract_terms(chain, series, self.multiplier, reading)
        if settled:
            chain = _with_settlement(chain, series, self.as_of, self.extracts, reading)
            chain = with_quotes(chain, series.options, forward, series.vendor, reading)
        return replace(
            chain,
            understood=reading.understood,
            assumed=tuple(reading.assumed),
            warnings=tuple(reading.warnings),
            at_open=any(notice.code == AM_SETTLEMENT for notice in reading.warnings),
            _reader=self.read if len(offered) > 1 else None,
            _stamp=self._stamp,
        )

    def _stamp(self) -> Stamp:
        options, undated = self.options, math.isnan(self.today)
        time = "" if undated else quote_time(self.as_of, to_date(self.today), options, self.extracts)
        return Stamp(time, digest_of([options.strike, options.bid, options.ask]))

    def _series(self, rows: np.ndarray, reading: Reading, *, settled: bool) -> _Series:
        options, adjusted = self.options, self._adjusted
        kept = without_adjusted(options[rows], adjusted[rows], self.root, self.name, reading)
        kept, found_root = selection.one_root(kept, reading if settled else Reading())
        first, asked_root = self.extracts[int(kept.table[0])], clean_root(str(self.root or ""))
        product = identify(kept, first.titles, first.vendor, first.table.grid.labels, asked_root)
        standard = ~adjusted | adjusted.all()
        is_future = is_future_by_expiry(options[standard], self.by_option[standard], product, first)
        if settled:
            kept = _one_of_each(kept, product, self.name, reading)
        root = found_root or first.titles.root or asked_root or None
        return _Series(kept, root, product, first.vendor, is_future)


def _one_of_each(options: Options, product: Product, name: str, reading: Reading) -> Options:
    odd = are_odd_sized(options, product.multiplier)
    options = without_adjusted(options, odd, None, name, reading)
    options = selection.one_exchange(selection.one_settlement(options, reading), reading)
    options = selection.one_quote_each(options, name, reading)
    check_size(name, len(options), 2 * MAX_STRIKES, "options of one expiry")
    return options


def _with_expiry(chain: Chain, expiry: float, today: float, reading: Reading) -> Chain:
    if math.isnan(expiry):
        return chain
    days = expiry - today if expiry >= FIRST_ORDINAL else expiry
    if days < 0:
        reading.warn(EXPIRED, f"The options have expired: {as_expiry(expiry)} is before the quote date.")
    elif days == 0 and chain.as_of is None:
        reading.warn(NO_TIME, "The options expire on the quote date, and the file gives no date or time.")
    return replace(chain, expiry=as_expiry(expiry), maturity=None if math.isnan(days) else days / 365)


def _with_contract_terms(chain: Chain, series: _Series, multiplier: float | None, reading: Reading) -> Chain:
    options, product, days = series.options, series.product, (chain.as_of, _expiry_date(chain))
    return replace(
        chain,
        root=series.root,
        on=product.on,
        product=product,
        american=contract_terms.is_american(options, product, reading),
        multiplier=contract_terms.multiplier_of(multiplier, options, product, series.vendor, days, reading),
    )


def _with_settlement(
    chain: Chain, series: _Series, as_of: date | str | None, extracts: list[Extract], reading: Reading
) -> Chain:
    """On the day of expiry, the maturity is the time until the options settle."""
    options, product = series.options, series.product
    at_open = contract_terms.settles_at_open(options, product, chain.root or "", _expiry_date(chain), reading)
    if chain.maturity != 0 or chain.as_of is None:
        return chain
    end = settlement(chain.as_of, product.market or US, at_open=at_open)
    return replace(chain, maturity=years_left(chain, end, as_of, options, extracts, reading))


def _expiry_date(chain: Chain) -> date | None:
    return chain.expiry if isinstance(chain.expiry, date) else None
