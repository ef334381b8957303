"""The dates of a problem: their defaults, and whether they are all one."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from jaxhedge.claims.base import Claim, maturity_of
from jaxhedge.claims.book import latest
from jaxhedge.errors import InputError
from jaxhedge.hedging.chains import quotes_of
from jaxhedge.instruments.base import Instruments
from jaxhedge.instruments.horizon import Horizon
from jaxhedge.instruments.quotes import on_one_day
from jaxhedge.models.base import Model
from jaxhedge.params import Number, concrete, is_traced, replace
from jaxhedge.problem.checked import Problem

if TYPE_CHECKING:
    from jaxhedge.market import Chain

Table: TypeAlias = "Instruments | Chain"
Offered: TypeAlias = "Instruments | Chain | Sequence[Instruments | Chain]"


def checked_offer(instruments: Offered) -> list[Table]:
    offered: list[Any] = list(instruments) if isinstance(instruments, list | tuple) else [instruments]
    if not offered or not all(isinstance(one, Instruments) or hasattr(one, "usable") for one in offered):
        raise InputError(
            "instruments must be a Ladder, a Strip, Quotes or a chain from read_chain, or a list of them, "
            f"not {instruments!r}."
        )
    # A hedge's own instruments still have its holdings among them.
    return [one.offered() if isinstance(one, Instruments) else one for one in offered]


def default_maturity(maturity: Number, claims: Sequence[Claim], offered: Sequence[Table]) -> Number:
    """That of a claim with none of its own; None if nothing gives it."""
    if maturity is not None:
        return maturity
    if all(maturity_of(claim) is not None for claim in claims):
        return latest([maturity_of(claim) for claim in claims])
    stated = [_stated(one) if isinstance(one, Instruments) else one.require_unexpired() for one in offered]
    if len(stated) > 1:
        return stated[0] if not is_traced(stated) and len({str(date) for date in stated}) == 1 else None
    return None if stated[0] is None or np.ndim(stated[0]) else stated[0]


def with_quotes(
    offered: Sequence[Table], model: Model, claims: Sequence[Claim], maturity: Number, horizon: Horizon | None
) -> list[Instruments]:
    """With the quotes of each chain in its place."""
    tables: list[Instruments] = []
    for one in offered:
        if isinstance(one, Instruments):
            tables.append(one)
        else:
            tables += quotes_of(one, model, [maturity_of(claim, maturity) for claim in claims])
    return tables


def posed(
    draft: Problem, tables: Sequence[Instruments], horizon: Horizon | None, dated: bool | None
) -> Problem:
    """The draft with these instruments: on one date if that is all that it has, or else across dates."""
    first, date = tables[0], None if dated or draft.rebalance else _one_date(draft, tables, horizon)
    if date is None and dated is False:
        raise InputError(
            "This needs the claims and the options on one date. Give them all one maturity, in one table of "
            "instruments on the underlying, and no horizon."
        )
    if date is not None:
        expiry, known = first.listing.maturity, concrete(date)
        if dated is False or expiry is None or known is None or on_one_day(float(known), expiry):
            return _on_one_date(draft, first, date)

    from jaxhedge.problem.dated import DatedProblem

    try:
        return DatedProblem.of(draft, tables, horizon or Horizon())
    except InputError:
        if date is None:
            raise
    # Quotes of another day still serve what only one date allows, such as a floor, and the result warns of it.
    return _on_one_date(draft, first, date)


def _stated(table: Instruments) -> Number:
    """A listing's maturity stays known where the table is an argument of `jit`."""
    return table.listing.maturity or getattr(table, "maturity", None)


def _one_date(draft: Problem, tables: Sequence[Instruments], horizon: Horizon | None) -> Number:
    """The date of everything but quoted options, or None if there are several."""
    table, *others = tables
    if others or table.form == "calendar" or table.on is not None or (horizon is not None and horizon.unwind):
        return None
    dates = [maturity_of(claim, draft.maturity) for claim in draft.claims]
    dates += [maturity_of(item.claim, draft.maturity) for item in table.extra]
    dates += [None if table.listing.maturity else _stated(table), None if horizon is None else horizon.at]
    first, *rest = {id(date): date for date in dates if date is not None}.values()
    # A date that is traced may move alone, even if it now agrees with the others.
    if rest and (is_traced([first, *rest]) or np.ptp(np.hstack([first, *rest])) > 1e-9 * first):
        return None
    return first


def _on_one_date(draft: Problem, table: Instruments, date: Number) -> Problem:
    """With no date but the problem's own, so that it alone moves in a sweep or a derivative."""

    def undated(claim: Claim) -> Claim:
        return claim if maturity_of(claim) is None else replace(claim, maturity=None)

    if any(maturity_of(item.claim) is not None for item in table.extra):
        table = replace(table, extra=tuple(replace(item, claim=undated(item.claim)) for item in table.extra))
    if not table.listing.maturity and _stated(table) is not None:
        table = replace(table, maturity=None)
    return replace(draft, claims=tuple(map(undated, draft.claims)), instruments=table, maturity=date)
