"""Options of several expiries, from one or more tables, and the terms on which a solver may trade them."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxhedge.core.numerics import namespace
from jaxhedge.errors import InputError, Notice
from jaxhedge.instruments.base import Instruments, Listing
from jaxhedge.instruments.held import KEPT, Held
from jaxhedge.instruments.ladder import Ladder
from jaxhedge.instruments.underlyings import forward_of, underlying_key
from jaxhedge.models.base import Model
from jaxhedge.params import Module, Number, concrete, replace, unchecked

MAX_OPTIONS, MAX_EXPIRIES = 5_000, 100
SAME_DATE = 1e-9  # Dates that differ by less than this share are one.


class Series(NamedTuple):
    """The options of one table that expire together."""

    table: Ladder
    maturity: Number


class Curve(Module):
    """Forward prices and discount factors: the model's, bent to pass through those that parity gives."""

    model: Model
    forwards: Float[Array, "2 points"]  # Maturities, and the forward price at each
    discounts: Float[Array, "2 points"]

    def forward(self, time: Number) -> Array:
        return self.model.forward_price(time) * self.forward_bend(time)

    def forward_bend(self, time: Number) -> Number:
        """The forward price over the model's."""
        return self._bend(time, self.forwards, "forward_price")

    def discount(self, time: Number) -> Array:
        return self.model.discount(time) * self._bend(time, self.discounts, "discount")

    def _bend(self, time: Number, points: Array, method: str) -> Number:
        if not points.size:
            return 1.0
        gaps = jnp.log(points[1] / getattr(self.model, method)(points[0]))
        return jnp.exp(jnp.interp(time, jnp.pad(points[0], (1, 0)), jnp.pad(gaps, (1, 0))))


class Expiries(Module):
    """A row for each series, filled out to one length with its last strike. See `Terms` for the fields."""

    maturities: Float[Array, " series"]
    forward_prices: Float[Array, " series"]
    multipliers: Float[Array, " series"]
    strikes: Float[Array, "series strikes"]
    listed: Bool[Array, "series strikes"]
    is_call: Bool[Array, "series strikes"]
    quotes: Float[Array, "4 series strikes"]  # Bids, asks and their sizes; NaN where the model sets the price
    counts: tuple[int, ...] = eqx.field(static=True)  # Of each series' options

    @property
    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column of each option."""
        rows, columns = np.nonzero(np.arange(self.strikes.shape[1]) < np.array(self.counts)[:, None])
        return rows, columns


class Calendar(Instruments):
    """Ladders and quotes of any maturities, used together. `hedge` makes one from its instruments.

    Attributes:
        tables: As they were given, but for their extra instruments, which are this one's.
        with_forward: The series that have a forward, by underlying and then maturity. Those of one date share it.
        underlyings: For each series, 0 if it is on S, and otherwise a number that those on its underlying share.
        calls: For each series that is not on S, which of its options are calls.
    """

    form: ClassVar[str] = "calendar"
    listed: ClassVar[bool] = True

    tables: tuple[Ladder, ...]
    with_forward: tuple[int, ...] = eqx.field(static=True)
    underlyings: tuple[int, ...] = eqx.field(static=True)
    calls: tuple[tuple[bool, ...], ...] = eqx.field(static=True)
    # From put-call parity: maturities in the first row, and values in the second.
    _forwards: Number
    _discounts: Number
    _parities: Number  # The forward price of each series that is not on S; NaN where the model sets it

    @classmethod
    def of(cls, tables: Sequence[Instruments], default: Number, model: Model) -> Self:
        """`default` is the maturity of a table that states none."""
        extra = tuple(item for table in tables for item in table.extra)
        ladders = [each for table in tables for each in getattr(table, "tables", [table])]
        if not all(isinstance(table, Ladder) for table in ladders):
            raise InputError(
                "A strip has one date, the claim's, and cannot be used with other dates or tables. "
                "List the strikes, or give everything one maturity and no horizon."
            )
        listings = [
            table.listing for table in ladders if table.listing.maturity is not None and table.on is None
        ]
        # One expiry leaves the carry to the model, as a hedge of one date does.
        listings = listings if len({listing.maturity for listing in listings}) > 1 else []
        calendar = unchecked(
            cls,
            bond=all(table.bond for table in ladders),
            forward=any(table.forward for table in ladders),
            extra=extra,
            tables=tuple(replace(table, extra=()) for table in ladders),
            _forwards=_points(listings, "parity_forward"),
            _discounts=_points(listings, "parity_discount"),
        )
        series = calendar.series(default)
        _require_few(series)
        keys = [underlying_key(table.on) for table, _ in series]
        underlyings = tuple(map([*dict.fromkeys([0, *keys])].index, keys))
        return replace(
            calendar,
            with_forward=tuple(
                at for own in sorted({*underlyings}) for at in _with_forward(series, underlyings, own)
            ),
            underlyings=underlyings,
            calls=tuple(_calls(*one, model) if one.table.on is not None else () for one in series),
            _parities=np.array([table.listing.parity_forward for table, _ in series], float),
        )

    @property
    def held(self) -> Held | None:
        """That of all the tables, with the shares by series."""
        parts = [table.held for table in self.tables if table.held is not None]
        return Held.joined(parts) if parts else None

    @property
    def quoted(self) -> bool:  # type: ignore[override]
        """Whether some table has a market's prices."""
        return any(table.quoted for table in self.tables)

    @property
    def listed_strikes(self) -> Number:
        """By table, then maturity, then strike."""
        return self.by_option("strikes")

    @property
    def notices(self) -> tuple[Notice, ...]:
        """Those of every table. Of a kind that many expiries have, it gives the first and their count."""
        by_code: dict[str, dict[Notice, list[Listing]]] = {}
        for table in self.tables:
            for notice in table.notices_for(None, None):
                by_code.setdefault(notice.code, {}).setdefault(notice, []).append(table.listing)
        return tuple(_summed_up(found, len(self.tables)) for found in by_code.values())

    def series(self, default: Number) -> list[Series]:
        """By table, then maturity."""
        found = []
        for table in self.tables:
            dates = default if table.maturity is None else table.maturity
            found += [Series(table, date) for date in (dates if np.ndim(dates) else [dates])]
        return found

    def by_option(self, name: str) -> Number:
        """A field of the tables, such as "bids", with an entry for each option; NaN where a table has none."""
        values = [(getattr(table, name, None), np.size(table.strikes)) for table, _ in self.series(0.0)]
        xp = namespace(*(value for value, _ in values))
        parts = [xp.zeros(size) + (np.nan if value is None else value) for value, size in values]
        return xp.concatenate(parts)

    def curve(self, model: Model) -> Curve:
        return Curve(model, self._forwards, self._discounts)

    def offered(self) -> Self:
        if self.held is None:
            return self
        tables = (table.offered() for table in self.tables)
        return replace(self, tables=tuple(one for one in tables if one.forward or np.size(one.strikes)))

    def forward_prices(self, curve: Curve, default: Number) -> list[Number]:
        """Of each series that is not on S, and None for the others."""
        found = []
        for (table, date), parity in zip(self.series(default), self._parities, strict=True):
            modelled = None if table.on is None else forward_of(table.on, curve.model, date)
            found.append(
                modelled
                if modelled is None
                else namespace(parity, modelled).where(parity > 0, parity, modelled)
            )
        return found

    def bare(self) -> Self:
        # Quotes of one date drop their maturity with their listing.
        tables = (replace(table.bare(), maturity=table.maturity) for table in self.tables)
        return replace(self, tables=tuple(tables))

    def expiries(self, curve: Curve, default: Number) -> Expiries:
        """The options as a solver sees them. Call it under `jit`."""
        series = self.series(default)
        counts = tuple(np.size(table.strikes) for table, _ in series)
        maturities = jnp.stack([jnp.asarray(date, float) for _, date in series])
        prices, rows = curve.forward(maturities), []
        for at, own in enumerate(self.forward_prices(curve, default) if any(self.underlyings) else ()):
            prices = prices if own is None else prices.at[at].set(own)
        for at, ((table, _), price) in enumerate(zip(series, prices, strict=True)):
            terms = table.terms(price, jnp.ones(()), in_order=False)
            if table.on is not None and counts[at]:
                terms = replace(terms, is_call=np.array(self.calls[at]))
            quotes = [terms.bids, terms.asks, terms.bid_sizes, terms.ask_sizes]
            if terms.held is not None and terms.held.unquoted:
                quotes = [jnp.where(terms.held.access == KEPT, jnp.nan, each) for each in quotes]  # type: ignore[arg-type]
            blank, spare = jnp.full_like(terms.strikes, jnp.nan), max(*counts, 1) - len(terms.strikes)
            row = [terms.strikes, terms.is_call, *(blank if each is None else each for each in quotes)]
            rows.append(
                (jnp.pad(jnp.stack(row), [(0, 0), (0, spare)], "edge"), jnp.pad(terms.listed, (0, spare)))
            )
        columns, listed = (jnp.stack(part, axis=-2) for part in zip(*rows, strict=True))
        multipliers = jnp.stack([jnp.asarray(table.multiplier) for table, _ in series])
        return Expiries(
            maturities, prices, multipliers, columns[0], listed, columns[1] > 0, columns[2:], counts
        )


def tables_of(instruments: Instruments) -> list[Instruments]:
    """Itself or, if it is a hedge's own calendar, its tables, with the extra instruments in the first."""
    if not isinstance(instruments, Calendar):
        return [instruments]
    return [replace(instruments.tables[0], extra=instruments.extra), *instruments.tables[1:]]


def _points(listings: Sequence[Listing], name: str) -> np.ndarray:
    known = {one.maturity: value for one in listings if (value := getattr(one, name)) is not None}
    return np.array(sorted(known.items()), float).reshape(-1, 2).T


def _require_few(series: Sequence[Series]) -> None:
    options = sum(np.size(table.strikes) for table, _ in series)
    if options > MAX_OPTIONS:
        raise InputError(
            f"There are {options:,} options, and the limit across dates is {MAX_OPTIONS:,}. "
            "Choose fewer expiries or strikes."
        )
    if len(series) > MAX_EXPIRIES:
        raise InputError(
            f"There are {len(series):,} expiries, and the limit is {MAX_EXPIRIES}. Choose fewer."
        )


def _calls(table: Ladder, date: Number, model: Model) -> tuple[bool, ...]:
    """Fixed now, since an engine takes these puts and calls as claims. Either kind suits a ladder."""
    calls = concrete(table.are_calls(forward_of(table.on, model, date)))
    if calls is None and table.quoted:
        raise InputError(
            f"The quotes on {table.on} must be known to be puts or calls, and here that is traced. Give is_call, "
            "and do not pass the quotes as an argument of jit or vmap."
        )
    calls = np.ones(np.size(table.strikes), bool) if calls is None else np.atleast_1d(calls)
    return tuple((calls if table.held is None else table.held.calls(np, calls)).tolist())


def _with_forward(series: Sequence[Series], underlyings: Sequence[int], own: int) -> tuple[int, ...]:
    dates = {
        at: concrete(date)
        for at, (table, date) in enumerate(series)
        if table.forward and underlyings[at] == own
    }
    if any(date is None for date in dates.values()):  # Traced dates are the same if they are one object.
        return tuple({id(series[at].maturity): at for at in dates}.values())
    order = sorted(dates, key=lambda at: float(dates[at]))  # type: ignore[arg-type]
    times = np.array([dates[at] for at in order], float)
    return tuple(np.array(order, int)[np.diff(times, prepend=0.0) > SAME_DATE * times].tolist())


def _summed_up(found: dict[Notice, list[Listing]], tables: int) -> Notice:
    """One that several expiries have word for word is the whole chain's."""
    (first, listings), *others = found.items()
    expiry = listings[0].expiry
    if tables == 1 or expiry is None or (not others and (len(listings) > 1 or str(expiry) in first.message)):
        return first
    more = f", and likewise for {len(others)} more" if others else ""
    return Notice(first.code, f"{first.message} (That is for the expiry {expiry}{more}.)")
