"""The form in which an engine takes a book, and which engines can take a large one."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.claims.base import Claim
from jaxhedge.claims.book import in_legs
from jaxhedge.claims.netting import is_piecewise_linear, netted
from jaxhedge.claims.observables import Spot
from jaxhedge.engines.base import Engine, Estimate
from jaxhedge.engines.registry import ENGINES
from jaxhedge.errors import InputError
from jaxhedge.models.base import Model
from jaxhedge.params import Number, replace

MAX_APART = 2_000  # Claims that are not netted. An analytic engine takes the product of every pair.
_MAX_PRODUCTS = 2_000_000  # Of the netted claims and the others
SIMULATION = "monte-carlo"
_ANALYTIC = ("gaussian", "fourier", "forward-equation", "expansion")  # A user's own engine nets nothing.


def book_for(engine: Engine | None, claims: Sequence[Claim]) -> tuple[Claim, ...]:
    """On one date: call spreads as their legs, and many legs as one claim where the engine gains by it."""
    kind = None if engine is None else engine.kind
    chosen = [_nets(kind, claim) for claim in claims]
    return (
        *netted([claim for claim, nets in zip(claims, chosen, strict=True) if nets]),
        *in_legs(claim for claim, nets in zip(claims, chosen, strict=True) if not nets),
    )


def priced_as(engine: Engine, claims: tuple[Claim, ...]) -> tuple[Claim, ...]:
    """A simulation takes a call spread whole, since the noise in its legs largely cancels."""
    return claims if engine.kind == SIMULATION else in_legs(claims)


def means_of(engine: Engine, model: Model, claims: tuple[Claim, ...], maturity: Number) -> Estimate:
    """As `Engine.means`, with the legs of each call spread added up."""
    parts = [priced_as(engine, (claim,)) for claim in claims]
    found = engine.means(model, tuple(leg for legs in parts for leg in legs), maturity)
    widths = [sum(leg.size for leg in legs) for legs in parts]
    if widths == [claim.size for claim in claims]:
        return found

    def added(values: Array) -> Array:
        pieces = zip(claims, jnp.split(values, np.cumsum(widths)[:-1]), strict=True)
        return jnp.concatenate([piece.reshape(-1, claim.size).sum(axis=0) for claim, piece in pieces])

    return replace(
        found, **{name: added(getattr(found, name)) for name in ("means", "errors", "standard_errors")}
    )


def able_engine(engine: Engine, claims: Sequence[Claim], extra: Sequence[Claim], *, auto: bool) -> Engine:
    """This one or, for a book that is too large for it, simulation if the choice is open."""
    apart = sum(claim.size for claim in claims if not _nets(engine.kind, claim))
    total, others = (sum(claim.size for claim in group) for group in (claims, extra))
    if engine.kind == SIMULATION or (
        apart <= MAX_APART and (total - apart) * (apart + others) <= _MAX_PRODUCTS
    ):
        return engine
    if auto:
        return ENGINES[SIMULATION]()
    raise InputError(
        f"The {engine.kind} engine cannot hedge {total:,} claims of which {apart + others:,}, extras included, "
        f"are not calls, puts, forwards or call spreads on the underlying. Leave the engine out, or use {SIMULATION}."
    )


def _nets(kind: str | None, claim: Claim) -> bool:
    on_spot = kind in _ANALYTIC and type(claim.on) is Spot
    return is_piecewise_linear(claim) and (kind == SIMULATION or on_spot)
