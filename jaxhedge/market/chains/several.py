"""A chain of the expiries that the user chose: none, one, a list or all."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from jaxhedge.errors import InputError, Notice
from jaxhedge.market.cells.messages import listed
from jaxhedge.market.chains.board import Board
from jaxhedge.market.chains.chain import Chain, Expiry
from jaxhedge.market.chains.expiries import as_expiry

T = TypeVar("T")


def with_listed(board: Board, days: Sequence[float]) -> Chain:
    if len(days) < 2:
        return board.chain(days[0]) if days else board.unchosen()
    # Two names may mean one expiry.
    parts = list(dict.fromkeys(_named(board.chain, day, as_expiry(day)) for day in days))
    whole = board.unchosen()
    for part in parts:
        if part.require_unexpired() is None:
            raise _undated(whole)
        if not part.is_quoted():
            raise InputError(
                f"{part.source} has no usable quote for the expiry {part.expiry}. Take it out of expiry."
            )
    return _joined(whole, parts, ())


def with_all(board: Board) -> Chain:
    whole = board.unchosen()
    if whole.quotes is not None and whole.maturity is None:  # Its one expiry has no known maturity.
        return whole
    parts: list[Chain] = []
    left: dict[str, list[Expiry]] = {}
    for expiry in whole.expiries:
        if (days := whole.days_to(expiry)) is None:
            raise _undated(whole)
        if days <= 0:
            cause = "have expired" if days else "expire on the quote date"
        elif (part := _named(whole.of_expiry, expiry, expiry)).is_quoted():
            parts.append(part)
            continue
        else:
            cause = "have no usable quote"
        left.setdefault(cause, []).append(expiry)
    causes = "; ".join(f"those that {cause}: {listed(found, limit=40)}" for cause, found in left.items())
    if not parts:
        raise InputError(
            f'{whole.source} has no expiry to hedge with, since "all" leaves out {causes}. '
            "Give the quotes of a later expiry, or name one that expires today by its date."
        )
    notices = [Notice("expiries-left-out", f"Of the expiries, left out {causes}.")] * bool(left)
    return _joined(whole, parts, notices)


def _named(read: Callable[[T], Chain], wanted: T, expiry: Expiry) -> Chain:
    """An error in one expiry's quotes says which that is."""
    try:
        return read(wanted)
    except InputError as error:
        if str(expiry) in str(error):
            raise
        raise InputError(f"For the expiry {expiry}: {error}") from error


def _undated(whole: Chain) -> InputError:
    return InputError(
        f"{whole.source} does not give the date of its quotes, which several expiries need for their "
        "maturities. Give it with as_of (--as-of)."
    )


def _joined(whole: Chain, parts: list[Chain], notices: Sequence[Notice]) -> Chain:
    if len(parts) == 1:
        return replace(parts[0], warnings=(*parts[0].warnings, *notices))
    rising = sorted(parts, key=lambda part: part.maturity or 0.0)
    return replace(whole, by_expiry=tuple(rising), warnings=(*whole.warnings, *notices))
