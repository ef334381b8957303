"""A problem's claims in words, and its inputs in the form of a spec."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxhedge.claims.base import Claim, maturity_of
from jaxhedge.claims.spreads import TERMS, CallSpread
from jaxhedge.core.plain import Document
from jaxhedge.params import Number
from jaxhedge.presentation.formats import years
from jaxhedge.problem.checked import Problem
from jaxhedge.results.orders import strikes_of

_MOST_NAMED = 2_000


def claim_names(claims: Sequence[Claim], *, most: int | None = None) -> list[str]:
    """A few words for each strike of each claim, or for the first `most`. A large book has a line for each kind."""
    count = sum(claim.size for claim in claims)
    if most is None and count > _MOST_NAMED:
        return [_summary(claim) if claim.size > 1 else names_at([claim], np.arange(1))[0] for claim in claims]
    return names_at(claims, np.arange(min(count, count if most is None else most)))


def names_at(claims: Sequence[Claim], places: np.ndarray) -> list[str]:
    """Of some entries among those of all the claims."""
    names, starts = np.empty(len(places), object), np.cumsum([0, *(claim.size for claim in claims)])
    order = np.argsort(places, kind="stable")
    for claim, start, own in zip(
        claims, starts, np.split(order, np.searchsorted(places[order], starts[1:])), strict=False
    ):
        if len(own):
            names[own] = _names(claim, places[own] - start)
    return names.tolist()


def _names(claim: Claim, places: np.ndarray) -> list[str]:
    def column(values: Number) -> list[float]:
        return np.broadcast_to(values, claim.size)[places].tolist()

    parts = [
        ["" if quantity == 1 else f"{quantity:,.10g} x " for quantity in column(claim.quantity)],
        [claim.kind + f" at {strike:.10g}" * (strike == strike) for strike in column(strikes_of(claim))],
        [f" on {claim.on}"] * len(places),
    ]
    for name in TERMS[2:] if isinstance(claim, CallSpread) else ():
        if (rates := getattr(claim, name)) is not None:
            usual = 1 if name == "participation" else None
            parts.append(["" if rate == usual else f", {name} {100 * rate:.6g}%" for rate in column(rates)])
    ending = _ending(claim)
    return ["".join(words) + ending for words in zip(*parts, strict=True)]


def _summary(claim: Claim) -> str:
    strikes = strikes_of(claim)
    span = f"{strikes.min():.10g} to {strikes.max():.10g}"
    return f"{claim.size:,} {claim.kind}s at {span} on {claim.on}{_ending(claim)}"


def _ending(claim: Claim) -> str:
    barrier = f", {claim.barrier.kind} at {claim.barrier.level:g}" if claim.barrier is not None else ""
    return barrier + ("" if (maturity := maturity_of(claim)) is None else f", due in {years(maturity)}")


def as_spec(problem: Problem) -> Document:
    names = ("maturity", "model", "pricing", "claims", "instruments", "limits", "engine")
    parts = {name.replace("claims", "claim"): getattr(problem, name) for name in names}
    if tables := getattr(problem.instruments, "tables", None):
        parts |= {
            "instruments": tables,
            "extra": problem.instruments.extra,
            "horizon": vars(problem)["horizon"],
        }
    return _plain(parts)


def _plain(node: Any) -> Any:
    if dataclasses.is_dataclass(node):
        names = [field.name for field in dataclasses.fields(node) if field.init and field.name[0] != "_"]
        names = ["kind"] * hasattr(node, "kind") + [name for name in names if name != "notices"]
        return {name: _plain(getattr(node, name)) for name in names}
    if isinstance(node, Mapping):
        return {name: _plain(value) for name, value in node.items()}
    if isinstance(node, tuple | list):
        return [_plain(value) for value in node]
    return getattr(node, "__name__", "a function") if callable(node) else node
