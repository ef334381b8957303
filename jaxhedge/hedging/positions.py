"""From a file's positions to the holdings that count in a hedge."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import jax

from jaxhedge import params
from jaxhedge.claims.base import Observable
from jaxhedge.core.plain import Document
from jaxhedge.errors import InputError, Notice
from jaxhedge.hedging.holdings import quoted
from jaxhedge.instruments.holding import Holding
from jaxhedge.instruments.underlyings import spot_of, underlying_key
from jaxhedge.market.cells.messages import counted, listed, shown
from jaxhedge.market.cells.symbols import clean_root, occ_symbol
from jaxhedge.market.chains.chain import Chain, digest_of
from jaxhedge.market.conventions.futures import FUTURES, Future, delivery_of
from jaxhedge.market.conventions.markets import US
from jaxhedge.market.conventions.products import Product, product_of, standard_root
from jaxhedge.market.conventions.settlement import is_monthly
from jaxhedge.market.positions.position import Position, Positions
from jaxhedge.market.positions.reader import read_positions
from jaxhedge.market.sheets.containers import Source
from jaxhedge.models.base import Model
from jaxhedge.results.shares import share_name, shares_in_a_future

OTHER, CASH, EXPIRED, ADJUSTED = "another underlying", "cash", "expired", "adjusted contract"
_WARNINGS = {
    (OTHER, CASH): ("positions-ignored", "Ignored {} of cash or on other underlyings: {}."),
    (EXPIRED,): (
        "positions-expired",
        "Left out {} with no day left to run: {}. Add any shares or cash that they settled for.",
    ),
    (ADJUSTED,): (
        "positions-adjusted",
        "Left out {} of adjusted contracts, which deliver something else than the standard ones: {}. The hedge "
        "does not count their risk. State each as a holding, with its own strike and multiplier.",
    ),
}


class Ignored(NamedTuple):
    """A position that does not count. The reason is "another underlying", "cash", "expired" or "adjusted contract"."""

    position: Position
    reason: str


class Counted(NamedTuple):
    """A file's positions, sorted for one hedge.

    Attributes:
        holdings: Those that count, for `hedge(holding=)`. A future is the shares and the loan that move as it does.
        ignored: The others, each with its reason.
        warnings: The reader's, and those that list the ignored.
        futures: The rows behind the holdings of the same symbols.
        names: The ticker of each underlying.
        quotes: The time and the digest of today's quotes.
        today: Their date, if it is known.
    """

    holdings: tuple[Holding, ...]
    ignored: tuple[Ignored, ...]
    warnings: tuple[Notice, ...]
    futures: tuple[Position, ...]
    names: Mapping[Hashable, str]
    quotes: str
    today: date | None

    def facts(self) -> Document:
        """For the JSON: how many holdings count, and each position that does not."""
        count = sum(one.kind is not None or one.shares is not None for one in self.holdings)
        return {
            "counted": count,
            "ignored": [row.facts() | {"reason": reason} for row, reason in self.ignored],
        }


class _Underlying(NamedTuple):
    on: Observable | None
    name: str
    product: Product
    chains: list[Chain]

    def has(self, row: Position, ticker: str) -> bool:
        """Whether the row is on this, if `ticker` is its root or its underlying."""
        if self.product.market == US and row.currency not in ("", "USD"):
            return False
        if row.kind == "future" and self.on is None and any(one.root == ticker for one in self.futures):
            return True
        if _bare(ticker) in map(_bare, [self.name, *(chain.root or self.name for chain in self.chains)]):
            # Some shares have a future's ticker. A future that is not known here may be of another month.
            return (
                self.product.on != "future"
                if row.kind == "shares"
                else not (row.kind == "future" and row.delivery)
            )
        is_weekly = self.product.on == "index" and ticker == f"{self.name}W"
        return row.kind not in ("shares", "future") and (is_weekly or _family(ticker, row) == self.name)

    @property
    def futures(self) -> tuple[Future, ...]:
        return FUTURES.get(self.name, ()) if self.product.on != "share" else ()


def holdings_of(
    positions: Source | Positions | None,
    chain: Chain | Sequence[Chain] | None,
    model: Model,
    *,
    funds: Sequence[tuple[Observable, Chain | None]] = (),
    others: Sequence[Holding] = (),
    underlying: str | None = None,
    as_of: date | None = None,
) -> Counted:
    """The positions that count in a hedge on this chain, and a list of those that do not.

    Options of any expiry and sibling root count, as do shares of the underlying and futures on an index. What a
    written file records of its trades is passed on only if the quotes are the same.

    Args:
        positions: A file or a frame, or what `read_positions` gave. None is an empty book.
        chain: The quotes on S, or None if the model prices the options.
        model: It gives the carry of a future.
        funds: For each table of instruments with an `on`, that observable and its chain.
        others: Holdings beside the file's.
        underlying: The ticker of S, where the chain names none.
        as_of: Today's date, where no chain gives it.

    Raises:
        InputError: If a row that may be on one of these underlyings cannot be read.
    """
    if not isinstance(positions, Positions):
        positions = Positions(()) if positions is None else read_positions(positions)
    chains = [] if chain is None else [chain] if isinstance(chain, Chain) else list(chain)
    of_funds = [_underlying(on, [] if own is None else [own], None, model) for on, own in funds]
    warnings = [notice for notice in positions.warnings if notice.code != "bad-rows"]
    if not (underlying or any(one.origin.underlying for one in chains)):
        underlying = _sole_underlying(positions, of_funds, warnings)
    underlyings = [_underlying(None, chains, underlying, model), *of_funds]
    every = [one for each in underlyings for one in each.chains]
    today = next((one.as_of for one in every if one.as_of), as_of)
    quotes = _stamp(every, model)

    holdings, futures, ignored, faults = list[Holding](), list[Position](), list[Ignored](), list[str]()
    for row in positions:
        home, reason = _home(row, underlyings)
        if home is not None and (
            fault := row.fault or ("it is not understood" if row.kind == "other" else "")
        ):
            faults.append(f"{row.place}, '{shown(row.symbol)}': {fault}")
        elif home is None or reason:
            ignored += [Ignored(row, reason)] * (row.quantity != 0)
        elif (holding := _holding(row, home, today, model, row.quotes == quotes)) is None:
            ignored += [Ignored(row, EXPIRED)] * (row.quantity != 0)
        elif row.quantity or holding.traded is not None or holding.paid is not None:
            holdings.append(holding)
            futures += [_named(row, home, today)] * (row.kind == "future")
    if faults:
        lines = listed(faults, limit=50, separator="\n  ")
        raise InputError(
            f"Cannot read {counted(len(faults), 'position')}:\n  {lines}\nCorrect or remove them."
        )
    any_counts = bool(holdings)
    holdings += [one if every else _by_maturity(one, today) for one in others]
    for each in underlyings:
        for one in each.chains:
            holdings = list(quoted(holdings, one, each.on))
    names = {underlying_key(one.on): one.name for one in reversed(underlyings)}
    warnings += _warnings(ignored, any_counts, underlyings[0].name)
    return Counted(tuple(holdings), tuple(ignored), tuple(warnings), tuple(futures), names, quotes, today)


def _underlying(on: Observable | None, chains: list[Chain], name: str | None, model: Model) -> _Underlying:
    if name:
        product = product_of(clean_root(name), float(spot_of(on, model)), occ=True)
        return _Underlying(on, product.underlying or clean_root(name), product, chains)
    origin = next((chain.origin for chain in chains if chain.origin.underlying), None)
    return _Underlying(
        on, origin.underlying if origin else share_name(on), origin.product if origin else Product(), chains
    )


def _bare(ticker: str) -> str:
    return re.sub(r"[./ ]", "", ticker.upper())


def _family(ticker: str, row: Position) -> str:
    """SPX for SPXW."""
    return product_of(ticker, row.strike or 0.0).underlying or ticker


def _sole_underlying(positions: Positions, funds: list[_Underlying], warnings: list[Notice]) -> str | None:
    rows = [row for row in positions if row.is_option and row.ticker and _home(row, funds)[0] is None]
    families = sorted({_family(standard_root(row.ticker, 0, occ=True) or row.ticker, row) for row in rows})
    if not families or any(_bare(row.ticker) == _bare(share_name(None)) for row in positions):
        return None
    fix = "Give its ticker as underlying."
    if len(families) > 1:
        raise InputError(
            f"{positions.source} has options on {listed(families)}, and no chain names the underlying. {fix}"
        )
    message = f"No chain names the underlying, so it was taken to be {shown(families[0])}. {fix}"
    warnings.append(Notice("underlying-assumed", message))
    return families[0]


def _stamp(chains: list[Chain], model: Model) -> str:
    """With no chain, the model is the quotes."""
    stamps = sorted({chain.stamp() for chain in chains})
    digests = [stamp.digest for stamp in stamps] or [digest_of(jax.tree.leaves(model))]
    return " ".join(
        filter(None, [*dict.fromkeys(stamp.time for stamp in stamps), *(f"id:{one}" for one in digests)])
    )


def _home(row: Position, underlyings: list[_Underlying]) -> tuple[_Underlying | None, str]:
    """What the row is on, or why it does not count."""
    first = next((one for one in underlyings if one.on is None), None)
    if row.kind == "cash":  # Only the hedge's own: a broker's is the whole account's.
        return (first, "") if row.quotes else (None, CASH)
    if not row.ticker and (row.is_option or (row.fault and not row.symbol)):
        return first, ""
    standard = row.is_option and standard_root(row.ticker, row.strike or 0.0, occ=True)
    for one in underlyings:
        if one.has(row, row.ticker):
            return one, ""
        if row.is_option and (one.has(row, standard or "") or one.has(row, row.underlying)):
            return None, ADJUSTED
    return None, OTHER


def _holding(
    row: Position, home: _Underlying, today: date | None, model: Model, same: bool
) -> Holding | None:
    """None if it has expired. `same` says that it was written on today's quotes."""
    assert row.quantity is not None
    if row.kind == "cash":
        return Holding(
            cash=row.quantity, paid=(row.paid or 0.0) if same else None, spent=row.spent if same else None
        )
    if row.kind == "shares":
        return Holding(shares=row.quantity, on=home.on)
    row, live = (
        _named(row, home, today),
        {part.expiry for one in home.chains for part in one.by_expiry or [one]},
    )
    if today and row.expiry and (row.expiry < today or (row.expiry == today and today not in live)):
        return None
    by_date = row.is_option and bool(home.chains)
    years = row.maturity if by_date or row.expiry is None else _years_to(row, today)
    if row.kind == "future":
        shares = (row.quantity or 0.0) * (row.multiplier or 1.0) * shares_in_a_future(model, years or 0.0)
        return Holding(shares=shares, cash=-shares * float(spot_of(None, model)), symbol=row.symbol)
    return Holding(
        row.kind,
        row.strike,
        row.quantity,
        row.expiry if by_date else None,
        maturity=years,
        on=home.on,
        multiplier=row.multiplier,
        symbol=_symbol(row, home.product),
        traded=row.traded if same and row.traded else None,
    )


def _by_maturity(holding: Holding, today: date | None) -> Holding:
    """Options at the model's prices have no dates."""
    if holding.expiry is None or today is None or holding.expiry <= today:
        return holding
    return params.replace(holding, expiry=None, maturity=(holding.expiry - today).days / 365)


def _years_to(row: Position, today: date | None) -> float:
    if today is None or row.expiry is None:
        raise _undated(row)
    return (row.expiry - today).days / 365


def _undated(row: Position) -> InputError:
    return InputError(
        f"{row.place} has a date, '{shown(row.symbol)}', but nothing gives today's. Give as_of."
    )


def _named(row: Position, home: _Underlying, today: date | None) -> Position:
    """A listed future with its usual symbol, its date and its units. Any other row is as it was."""
    future = next((one for one in home.futures if row.kind == "future" and one.root == row.root), None)
    if future is None or not (row.delivery or row.expiry):
        return row
    if today is None:
        raise _undated(row)
    expiry = future.expiry_of(row.delivery or delivery_of(row.expiry or today), today)
    return replace(row, symbol=future.root + delivery_of(expiry), expiry=expiry, multiplier=future.units)


def _symbol(row: Position, product: Product) -> str:
    """The OCC's, where the row says which series the option is of."""
    if not row.root or row.expiry is None:
        return ""
    if product.market != US:
        return row.symbol
    # SPX on a day with no monthly expiry names the underlying, and the series is SPXW.
    if product.settles_at_open(row.root) and not (product.always_at_open or is_monthly(row.expiry, US)):
        return ""
    return occ_symbol(row.root, row.expiry, row.kind, row.strike or 0.0)


def _warnings(ignored: list[Ignored], any_counts: bool, name: str) -> Iterable[Notice]:
    for reasons, (code, template) in _WARNINGS.items():
        if rows := [row for row, reason in ignored if reason in reasons]:
            names = [
                f"{shown(row.symbol)} ({'; '.join(filter(None, (row.place, row.fault)))})" for row in rows
            ]
            message = template.format(counted(len(rows), "position"), listed(names, limit=20))
            yield Notice(
                code, message + f" None is on {shown(name)}." * (OTHER in reasons and not any_counts)
            )
