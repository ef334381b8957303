"""`on` in a table of instruments: options on a fund or another asset, which may be the claim's own."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxhedge.app.spec.contracts import Contract
from jaxhedge.app.spec.market_files import is_one_spot
from jaxhedge.app.spec.spec_table import Table
from jaxhedge.claims import OBSERVABLES
from jaxhedge.claims.base import Observable
from jaxhedge.claims.payoffs import Forward
from jaxhedge.errors import InputError
from jaxhedge.params import ranges, replace

if TYPE_CHECKING:
    from jaxhedge.market import Chain, History

_TRADED = ("letf", "asset")
_CHARGES = ("fee", "expense_ratio")  # Two ways to state one thing


def read_on(table: Table, claims: Sequence[Contract]) -> Contract | None:
    """None for S. The observable is held as a forward on it, so that it is filled in as a claim's is."""
    if "on" not in table:
        return None
    if isinstance(word := table.values["on"], str):
        table.values["on"] = _of_claims(table, claims) if word.strip().lower() == "claim" else {"kind": word}
    own = table.table("on")
    on = own.build(own.kind("kind", OBSERVABLES, also=["history"]), also=["kind", "history"])
    if on.kind == "spot" or (on.kind == "asset" and on.asset == 0):
        return None
    if on.kind not in _TRADED:
        raise own.refuse("kind", 'something with a price of its own: "letf" or "asset"')
    return Contract(Forward(1.0, on=on), table)


def _of_claims(table: Table, claims: Sequence[Contract]) -> dict[str, object]:
    found = [item for item in claims if item.claim.on.kind in _TRADED]
    said = f'{table.name("on")} is "claim", but'
    if not found:
        raise InputError(f"{said} no claim is on a fund or another asset. Remove it.")
    if not all(_agree(found[0], item) for item in found):
        raise InputError(
            f'{said} the claims are on several. Name one, as in on = {{ kind = "letf", leverage = 3 }}.'
        )
    on = found[0].claim.on
    stated = {key: np.asarray(vars(on)[key]).tolist() for key in ranges(type(on)) if key in found[0].on}
    return {"kind": on.kind} | ({"index": on.asset} if on.kind == "asset" else stated)


def _agree(first: Contract, second: Contract) -> bool:
    """Whether nothing that both state tells their observables apart."""
    one, other = first.claim.on, second.claim.on
    if one.kind != other.kind or one.asset != other.asset:
        return False
    both = (key for key in ranges(type(one)) if key in first.on and key in second.on)
    return all(vars(one)[key] == vars(other)[key] for key in both)


def share_funds(
    contracts: list[Contract], histories: "list[History | None]", chains: "Sequence[Chain | None]"
) -> dict[str, str]:
    """Makes each table's fund the very same as that of the claims on it, in place. Returns what a chain gave.

    The tables are the last of `contracts`, and `chains` are theirs. Each of a fund's keys, and its history,
    may be stated with any of them, and the spot by none.
    """
    sources: dict[str, str] = {}
    for at, chain in enumerate(chains, len(contracts) - len(chains)):
        table = contracts[at]
        if table.claim.on.kind != "letf":
            continue
        quoted = None if chain is None else quoted_spot(chain)
        if "spot" in table.on:
            require_quoted_spot(chain, float(vars(table.claim.on)["spot"]), "The fund's spot")
        # A claim with another spot is on another fund of that leverage.
        group = [
            place
            for place, item in enumerate(contracts)
            if _agree(table, item)
            and ("spot" not in item.on or is_one_spot(vars(item.claim.on)["spot"], quoted))
        ]
        stated: dict[str, float] = {}
        for item in [table, *(contracts[place] for place in group)]:
            stated |= {key: float(vars(item.claim.on)[key]) for key in _lacking(stated, item.on.values)}
        if "spot" not in stated and chain is not None:
            if quoted is None:
                raise table.on.missing("spot", f"{chain.source} does not give the fund's price. State it.")
            stated["spot"] = quoted
            sources |= {contracts[place].on.name("spot"): "chain" for place in group}
        history = next((histories[place] for place in group if histories[place] is not None), None)
        gaps = {place: _lacking(contracts[place].on.values, stated) for place in group}
        for place, keys in gaps.items():
            item, given = contracts[place], {key: stated[key] for key in keys}
            item.on.values.update(given)
            fields = {key: np.asarray(value) for key, value in given.items()}
            on = replace(item.claim.on, **({"fee": None} if "expense_ratio" in given else {}), **fields)
            contracts[place] = Contract(replace(item.claim, on=on), item.table)
            histories[place] = history if histories[place] is None else histories[place]
    return sources


def _lacking(known: dict[str, float], offered: dict[str, float]) -> list[str]:
    """The keys of a fund that are `offered` and not yet `known`."""
    charged = any(key in known for key in _CHARGES)
    keys = ("spot", "tracking", *(() if charged else _CHARGES))
    return [key for key in keys if key in offered and key not in known]


def quoted_spot(chain: "Chain") -> float | None:
    """As the file states it, or else by parity."""
    first = next(iter(chain.by_expiry), chain)
    return chain.spot or (first.forward and first.forward * (first.discount or 1.0))


def require_quoted_spot(chain: "Chain | None", spot: float, key: str) -> None:
    if chain is not None and not is_one_spot(spot, chain.spot):
        raise InputError(
            f"{key} is {spot:.7g}, but the options of {chain.source} are on something priced {chain.spot:.7g}. "
            "Correct it, or check that the chain is the right one."
        )


def offered_on(holding: Contract, tables: Sequence[Contract], filled: Sequence[Observable]) -> Observable:
    """What a holding is on: the `filled` observable of the table that agrees with it."""
    for table, on in zip(tables, filled, strict=True):
        if _agree(table, holding):
            return on
    raise InputError(
        f"{holding.table.name('on')} is {holding.claim.on}, and no table of instruments is on that. "
        "Add one with the same on; strikes = [] offers its shares alone."
    )
