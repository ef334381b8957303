"""A problem's claims in words, and its inputs in the form of a spec."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxhedge.claims.base import Claim, maturity_of
from jaxhedge.core.plain import Document
from jaxhedge.presentation.formats import years
from jaxhedge.problem.checked import Problem
from jaxhedge.results.orders import strikes_of


def claim_names(claims: Iterable[Claim]) -> list[str]:
    """A few words for each strike of each claim."""
    return [name for claim in claims for name in _names(claim)]


def _names(claim: Claim) -> list[str]:
    barrier = f", {claim.barrier.kind} at {claim.barrier.level:g}" if claim.barrier is not None else ""
    due = "" if (maturity := maturity_of(claim)) is None else f", due in {years(maturity)}"
    strikes = [f" at {strike:.10g}" * (not np.isnan(strike)) for strike in strikes_of(claim)]
    return [
        f"{'' if quantity == 1 else f'{quantity:,.10g} x '}{claim.kind}{strike} on {claim.on}{barrier}{due}"
        for strike, quantity in zip(strikes, np.broadcast_to(claim.quantity, claim.size), strict=True)
    ]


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
