"""The `columns` option: the user's word on what the columns mean."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from jaxhedge.errors import InputError, suggest
from jaxhedge.market.cells.messages import shown

Columns = str | Sequence[str] | Mapping[str, str] | None
_ALIASES = {"kind": "type", "as_of": "date", "expiration": "expiry", "mid": "price", "adj_close": "adjusted"}


@dataclass(frozen=True)
class NamedColumns:
    """A role for each column in order, or the header of some roles."""

    in_order: tuple[str, ...] = ()
    by_header: tuple[tuple[str, str], ...] = ()

    @property
    def roles(self) -> set[str]:
        return {*self.in_order, *(role for role, _ in self.by_header)} - {""}


def named_columns(columns: Columns, known: Sequence[str]) -> NamedColumns:
    if columns is None:
        return NamedColumns()
    if isinstance(columns, Mapping):
        entries = [f"{role}={header}" for role, header in columns.items()]
    elif isinstance(columns, str | list | tuple):
        entries = columns.split(",") if isinstance(columns, str) else [str(entry) for entry in columns]
    else:
        raise InputError(
            f"columns must be a list of roles, such as strike,bid,ask, not {type(columns).__name__}."
        )
    pairs = [entry.partition("=") for entry in entries]
    roles = [_role(role, known) for role, _, _ in pairs]
    if repeated := next((role for role in roles if role and roles.count(role) > 1), None):
        raise InputError(
            f"columns (--columns) names '{repeated}' twice. For both sides, write call_bid and put_bid."
        )
    return NamedColumns(
        tuple(role for role, (_, sign, _) in zip(roles, pairs, strict=True) if not sign),
        tuple((role, header.strip()) for role, (_, sign, header) in zip(roles, pairs, strict=True) if sign),
    )


def _role(word: str, known: Sequence[str]) -> str:
    role = re.sub(r"[\s-]+", "_", word.strip().lower())
    role = _ALIASES.get(role, role)
    if role in ("", "_", "skip", "ignore", "volume"):
        return ""
    if role not in known:
        raise InputError(
            f"columns (--columns) has the unknown role '{shown(word)}'; write _ to skip a column. "
            + suggest(role, dict.fromkeys(known))
        )
    return role
