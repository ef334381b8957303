"""Options and forwards on a fund or another asset. An engine takes them as extras, and a solver as any others."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.claims.payoffs import Call, Forward, Put, StruckClaim
from jaxhedge.core.numerics import safe_divide
from jaxhedge.engines.dates.base import Columns, DenseMoments
from jaxhedge.instruments.base import Extra
from jaxhedge.instruments.calendar import Calendar
from jaxhedge.instruments.ladder import Ladder
from jaxhedge.models.base import Model
from jaxhedge.params import Number, replace, unchecked

_ENOUGH = 30  # The paths on which a simulated option must pay, in effect, for it to be traded
_FAINT = 1e-16  # An option's mean square, over that of its forward, below which it is noise


def as_extras(calendar: Calendar, model: Model, default: Number) -> Calendar:
    """With the puts, the calls and the forward of each series that is not on S as extras, after its own."""
    if not any(calendar.underlyings):
        return calendar
    extra, prices = list(calendar.extra), calendar.forward_prices(calendar.curve(model), default)
    for (table, date), calls, price in zip(calendar.series(default), calendar.calls, prices, strict=True):
        if table.on is None:
            continue
        quoted = table.quoted and not (table.held is not None and table.held.unquoted)
        rows = np.array(calls, bool)
        parts: list[tuple[type[StruckClaim], Number]] = [
            (kind, table.strikes.reshape(-1)[chosen])
            for kind, chosen in ((Put, ~rows), (Call, rows))
            if chosen.any()
        ]
        parts.append((Forward, price))
        for kind, strike in parts:
            claim = unchecked(
                kind, strike=strike, on=table.on, quantity=np.ones(()), barrier=None, maturity=date
            )
            # A price only tells the engine that it need not find one.
            stated = np.zeros(np.shape(strike)) if quoted or kind is Forward else None
            extra.append(unchecked(Extra, claim=claim, price=stated))
    # Their dates stay, for the exits.
    tables = [
        table if table.on is None else replace(Ladder([]), maturity=table.maturity)
        for table in calendar.tables
    ]
    return replace(calendar, tables=tuple(tables), extra=tuple(extra), underlyings=(0,) * len(prices))


def engine_columns(calendar: Calendar) -> tuple[np.ndarray, Columns]:
    """Where the engine has each of the solver's columns, and the engine's own."""
    counts = np.array([np.size(table.strikes) for table, _ in calendar.series(0.0)])
    foreign, extra = np.array(calendar.underlyings) > 0, sum(item.claim.size for item in calendar.extra)
    own = Columns.of(int(counts[~foreign].sum()), len(counts), int(extra + (counts[foreign] + 1).sum()))
    options, forwards = [], np.r_[own.forwards]
    on_s, beyond = 0, own.extra.start + extra
    for at, count in enumerate(counts):
        if foreign[at]:
            options.append(beyond + np.argsort(np.argsort(calendar.calls[at], kind="stable")))
            forwards[at], beyond = beyond + count, beyond + count + 1
        else:
            options.append(on_s + np.arange(count))
            on_s += count
    places = np.r_[*options, own.bond, forwards, np.r_[own.extra][:extra], own.exits, own.claim]
    return places.astype(int), own


def for_the_solver(moments: DenseMoments, calendar: Calendar, paths: int | None) -> DenseMoments:
    """The engine's moments, in the solver's columns. `paths` is None unless they were simulated."""
    if not any(calendar.underlyings):
        return moments
    places, own = engine_columns(calendar)
    counts = [np.size(table.strikes) for table, _ in calendar.series(0.0)]

    def square(grams: Array) -> Array:
        return grams[..., places[:, None], places]

    gram = square(moments.grams if moments.static is None else moments.static).mean(axis=0)
    count, series = sum(counts), np.repeat(np.arange(len(counts)), counts)
    squares = jnp.diagonal(gram)
    enough = squares[:count] > _FAINT * squares[count + 1 + series]
    if paths is not None:
        enough &= paths * safe_divide(gram[count, :count] ** 2, squares[:count]) >= _ENOUGH
    if (fitted := moments.corrections) is not None:
        fitted = fitted._replace(weights=fitted.weights[:, places], turnover=square(fitted.turnover))
    return replace(
        moments,
        grams=square(moments.grams),
        prices=moments.prices[:, places],
        resolved=enough.at[np.flatnonzero(places[:count] < own.bond)].set(moments.resolved),
        static=None if moments.static is None else square(moments.static),
        corrections=fitted,
    )


def for_the_engine(amounts: Number, calendar: Calendar) -> Number:
    """Amounts of the solver's columns, along the last axis, as amounts of the engine's."""
    if not any(calendar.underlyings):
        return amounts
    places, own = engine_columns(calendar)
    return amounts @ np.eye(own.claim + 1)[places]
