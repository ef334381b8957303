"""Lists of claims: checking them, and joining like ones so that compiled programs stay small."""

from collections.abc import Sequence
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np

from jaxhedge.claims.base import Claim, maturity_of
from jaxhedge.claims.payoffs import EitherSide, StruckClaim
from jaxhedge.errors import InputError
from jaxhedge.params import Number, is_traced, replace


def as_claims(claims: Claim | Sequence[Claim]) -> tuple[Claim, ...]:
    listed = tuple(claims) if isinstance(claims, list | tuple) else (claims,)
    if not listed or not all(isinstance(claim, Claim) for claim in listed):
        raise InputError(f"claim must be a claim such as Call(1.0), or a list of them, not {claims!r}.")
    return listed


def latest(dates: Sequence[Number]) -> Number:
    """The last of some dates, which stays known under a caller's `jit` if they are."""
    distinct = list({id(date): date for date in dates}.values())
    return distinct[0] if len(distinct) == 1 else (jnp if is_traced(distinct) else np).array(distinct).max()


def join_alike(claims: Sequence[Claim], *, keep_order: bool) -> tuple[tuple[Claim, ...], np.ndarray]:
    """Claims that differ only in strike and quantity, as one claim with a list of strikes.

    Also returns the index that puts the joined claims' values back in the order given.
    """
    groups: list[list[int]] = []
    for index, claim in enumerate(claims):
        candidates = groups[-1:] if keep_order else groups
        home = next((group for group in candidates if _alike(claims[group[0]], claim)), None)
        if home is None:
            groups.append([index])
        else:
            home.append(index)
    owners = [index for group in groups for index in group]
    order = np.argsort(np.repeat(owners, [claims[index].size for index in owners]), kind="stable")
    return tuple(_join([claims[index] for index in group]) for group in groups), order


def _alike(first: Claim, second: Claim) -> bool:
    if type(first) is not type(second) or not isinstance(first, StruckClaim) or isinstance(first, EitherSide):
        return False
    leaves, structure = jax.tree.flatten((first.on, first.barrier, first.maturity))
    others, other_structure = jax.tree.flatten((second.on, second.barrier, maturity_of(second)))
    return structure == other_structure and all(  # type: ignore[operator]
        a is b or (not is_traced((a, b)) and np.array_equal(a, b))
        for a, b in zip(leaves, others, strict=True)
    )


def _join(claims: list[Claim]) -> Claim:
    if len(claims) == 1:
        return claims[0]
    numbers = [(claim.strike, claim.quantity) for claim in claims if isinstance(claim, StruckClaim)]
    xp: ModuleType = jnp if is_traced(numbers) else np

    def column(name: str) -> Number:
        return xp.concatenate([xp.broadcast_to(getattr(claim, name), (claim.size,)) for claim in claims])

    return replace(claims[0], strike=column("strike"), quantity=column("quantity"))
