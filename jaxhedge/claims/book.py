"""Lists of claims: checking them, and joining like ones so that compiled programs stay small."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from types import ModuleType
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxhedge.claims.base import Claim, maturity_of
from jaxhedge.claims.payoffs import EitherSide, StruckClaim
from jaxhedge.claims.spreads import TERMS, CallSpread
from jaxhedge.core.trees import Tree
from jaxhedge.errors import InputError, Notice
from jaxhedge.params import Number, is_traced, replace


class Book(tuple[Claim, ...]):
    """Claims from a file, joined into a few with lists. Use it as any list of claims.

    Attributes:
        order: For each row, its place among the entries of all the claims.
        labels: For each row, its id, or else its line.
        warnings: What the reader said of the file.
    """

    order: np.ndarray
    labels: np.ndarray
    warnings: tuple[Notice, ...]

    @classmethod
    def of(
        cls, claims: Iterable[Claim], order: np.ndarray, labels: np.ndarray, warnings: tuple[Notice, ...]
    ) -> Self:
        book = cls(claims)
        book.order, book.labels, book.warnings = order, labels, warnings
        return book

    def __repr__(self) -> str:
        return f"Book({len(self.order):,} claims of {len(self):,} kinds, {len(self.warnings)} warnings)"


def as_claims(claims: Claim | Sequence[Claim]) -> tuple[Claim, ...]:
    listed = tuple(claims) if isinstance(claims, list | tuple) else (claims,)
    if not listed or not all(isinstance(claim, Claim) for claim in listed):
        raise InputError(f"claim must be a claim such as Call(1.0), or a list of them, not {claims!r}.")
    return listed


def latest(dates: Sequence[Number]) -> Number:
    """The last of some dates, which stays known under a caller's `jit` if they are."""
    distinct = list({id(date): date for date in dates}.values())
    return distinct[0] if len(distinct) == 1 else (jnp if is_traced(distinct) else np).array(distinct).max()


def in_legs(claims: Iterable[Claim]) -> tuple[Claim, ...]:
    """With each call spread as the calls and puts that pay the same."""
    return tuple(leg for claim in claims for leg in (claim.legs() if type(claim) is CallSpread else [claim]))


def fingerprint(tree: Tree) -> Hashable:
    """Equal for trees that are known to be equal. A traced number is known to equal only itself."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, *(
        id(leaf) if isinstance(leaf, jax.core.Tracer) else (np.shape(leaf), np.asarray(leaf).tobytes())
        for leaf in leaves
    )


def setting(claim: Claim) -> Tree:
    """All of a claim but its payoff: its observable, its barrier and its date."""
    return claim.on, claim.barrier, maturity_of(claim)


def grouped(keys: Iterable[Hashable]) -> list[list[int]]:
    """The places of each key, in order of first appearance."""
    groups: dict[Hashable, list[int]] = {}
    for place, key in enumerate(keys):
        groups.setdefault(key, []).append(place)
    return list(groups.values())


def shape_key(claim: Claim) -> Hashable:
    """Equal for claims whose payoffs differ only in numbers that may be lists."""
    if type(claim) is CallSpread:
        return tuple(getattr(claim, name) is None for name in TERMS)
    return type(claim) if isinstance(claim, StruckClaim) and not isinstance(claim, EitherSide) else object()


def join_alike(
    claims: Sequence[Claim], *, keep_order: bool, same: Callable[[Claim], Hashable] | None = None
) -> tuple[tuple[Claim, ...], np.ndarray]:
    """Claims that differ only in numbers that may be lists, as one claim with lists.

    Also returns the index that puts the joined claims' values back in the order given. `same` tells
    settings apart, by default by their values.
    """
    keys: list[Hashable] = [(shape_key(c), same(c) if same else fingerprint(setting(c))) for c in claims]
    if keep_order:
        keys = np.cumsum([at > 0 and key != keys[at - 1] for at, key in enumerate(keys)]).tolist()
    groups = grouped(keys)
    owners = [index for group in groups for index in group]
    order = np.argsort(np.repeat(owners, [claims[index].size for index in owners]), kind="stable")
    return tuple(joined([claims[index] for index in group]) for group in groups), order


def joined(claims: Sequence[Claim]) -> Claim:
    """Claims of one `shape_key` as one, with the setting of the first."""
    if len(claims) == 1:
        return claims[0]
    sizes, columns = [claim.size for claim in claims], {}
    for name in listed_terms(claims[0]):
        values = [getattr(claim, name) for claim in claims]
        xp: ModuleType = jnp if is_traced(values) else np
        columns[name] = xp.concatenate([v * np.ones(size) for v, size in zip(values, sizes, strict=True)])
    return replace(claims[0], **columns)


def taken(claim: Claim, places: np.ndarray | slice) -> Claim:
    """Some of the claims that one with lists stands for."""
    each = np.ones(claim.size)
    return replace(claim, **{name: (getattr(claim, name) * each)[places] for name in listed_terms(claim)})


def listed_terms(claim: Claim) -> list[str]:
    """The names of its numbers that may be lists."""
    names = TERMS if isinstance(claim, CallSpread) else TERMS[:2] if isinstance(claim, StruckClaim) else ()
    return [name for name in names if getattr(claim, name) is not None]
