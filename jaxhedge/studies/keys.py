"""The numbers of a problem, named as a spec file names them: `model.vol[1]`, `claim.on.leverage`."""

import dataclasses
import functools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxhedge.core.trees import Tree
from jaxhedge.errors import InputError, suggest
from jaxhedge.instruments.base import Instruments
from jaxhedge.params import Number, is_traced, ranges, replace, revalidate
from jaxhedge.problem.checked import Problem
from jaxhedge.problem.validation import SHARED_BY_MEASURES

Path = tuple[str | int, ...]
_RIVALS = {"budget": "budget_fraction", "budget_fraction": "budget"}
_SPACING = ("from", "to", "count")


@dataclass(frozen=True)
class Key:
    """A field, or one entry of it. It may stand in several places, such as each claim of a book.

    A `real` key can be traced, a `whole` one is a static integer, and `spacing` describes an even ladder.
    """

    name: str
    paths: tuple[Path, ...]
    kind: Literal["real", "whole", "spacing"] = "real"
    shape: tuple[int, ...] = ()  # Of the field, even where one number now serves all its entries
    index: tuple[int, ...] = ()

    @property
    def table(self) -> str:
        return str(self.paths[0][0])

    @property
    def field(self) -> str:
        return str(self.paths[0][-1])

    def entries(self) -> Iterator["Key"]:
        """A key for each number that can move alone. A correlation moves with its mirror image."""
        for index in np.ndindex(self.shape):
            if self.field != "correlation" or index[0] < index[1]:
                yield dataclasses.replace(
                    self, name=self.name + "".join(f"[{i}]" for i in index), index=index
                )

    def is_set(self, problem: Problem) -> bool:
        return all(get_at(problem, path) is not None for path in self.paths)

    def read(self, problem: Problem) -> float:
        """Its value; NaN if it is not set, or if it stands for several that differ."""
        if not self.is_set(problem):
            return np.nan
        found = [get_at(problem, path) for path in self.paths]
        if self.index:
            found = [np.broadcast_to(value, self.shape)[self.index] for value in found]
        values = np.unique(np.concatenate([np.ravel(value) for value in found]))
        return float(values[0]) if len(values) == 1 else np.nan

    def write(self, problem: Problem, value: Number, *, add: bool = False) -> Problem:
        """The problem with this set to `value`, or moved by it. The result's status checks a real value."""
        if self.table == "limits" and self.field in _RIVALS:
            problem = replace(problem, limits=replace(problem.limits, **{_RIVALS[self.field]: None}))
        for path in self.paths:
            new = int(value) if self.kind == "whole" else self._changed(get_at(problem, path), value, add)
            problem = set_at(problem, path, new)
            if self.kind == "whole":
                revalidate(get_at(problem, path[:-1]))
        return problem

    def _changed(self, old: Number, value: Number, add: bool) -> Number:
        xp: ModuleType = jnp if is_traced((old, value)) else np
        old = np.full(self.shape, np.nan) if old is None else old
        if not self.index:
            return xp.asarray(old + value if add else xp.broadcast_to(value, np.shape(old)), dtype=float)
        chosen = np.zeros(self.shape, bool)
        chosen[self.index] = True
        if self.field == "correlation":
            chosen |= chosen.T
        return xp.where(chosen, old + value if add else value, old)


def find_key(problem: Problem, name: str) -> Key:
    known = catalogue(problem)
    if name in known:
        return known[name]
    # Trailing indices pick an entry: [0][1] or [0, 1].
    parts = re.fullmatch(r"(.*?)((?:\[\d{1,9}(?:, ?\d{1,9})*\])*)", str(name), re.DOTALL)
    stem, tail = parts.groups() if parts else (name, "")
    if stem not in known:
        raise InputError(f"{name} is not a number of this problem. {suggest(str(name), known)}")
    key, index = known[stem], tuple(int(digits) for digits in re.findall(r"\d+", tail))
    if not key.shape:
        raise InputError(f"{name} has an index, but {stem} is one number. Leave the index out.")
    if len(index) != len(key.shape) or any(i >= size for i, size in zip(index, key.shape, strict=True)):
        first, last = "[0]" * len(key.shape), "".join(f"[{size - 1}]" for size in key.shape)
        raise InputError(f"There is no {name}: the entries of {stem} run from {first} to {last}.")
    if key.field == "correlation" and index[0] == index[1]:
        raise InputError(f"{name} is on the diagonal, which is always 1. Name an entry such as {stem}[0][1].")
    return dataclasses.replace(key, name=name, index=index)


def is_date(name: str) -> bool:
    return re.fullmatch(r"horizon\.at|((claim|instruments)\S*\.)?maturity(\[\d+\])?", str(name)) is not None


def catalogue(problem: Problem) -> dict[str, Key]:
    """Every numeric field by name, with the limits, pricing overrides and, across dates, dates that are not set."""
    horizon, instruments = getattr(problem, "horizon", None), problem.instruments
    dated = horizon is not None
    keys = [Key("maturity", (("maturity",),)), *_model_keys(problem)]
    claims = [_claim_keys(problem, at, dated=dated) for at in range(len(problem.claims))]
    keys += _each_and_all("claim", claims)
    keys += _walk("limits", ("limits",), problem.limits, unset=True)
    keys += _walk("engine", ("engine",), problem.engine, unset=True)
    keys += _walk("horizon", ("horizon",), horizon, unset=True)
    keys += _walk("rebalance", ("rebalance",), problem.rebalance)
    keys += _walk("fees", ("fees",), problem.fees)
    holdings = enumerate(problem.holdings or ())
    keys += _each_and_all("holding", [_walk("", ("holdings", at), one) for at, one in holdings])
    if tables := getattr(instruments, "tables", None):
        found: list[Iterable[Key]] = []
        for at, one in enumerate(tables):
            own = list(_table_keys(("instruments", "tables", at), one, dated=True))
            if found and one.listing.continues:
                own = [
                    dataclasses.replace(a, paths=a.paths + b.paths)
                    for a, b in zip(found.pop(), own, strict=True)
                ]
            found.append(own)
        # A calendar holds the extras of all its tables.
        extras = _extra_keys(("instruments",), instruments, dated=True)
        keys += _each_and_all("instruments", [extras])
    else:
        found = [_table_keys(("instruments",), instruments, dated=False)]
    return {key.name: key for key in [*keys, *_each_and_all("instruments", found)]}


def _claim_keys(problem: Problem, at: int, *, dated: bool) -> Iterator[Key]:
    """A fund's keys move it in the tables of options on it too, or it would become another fund."""
    claim, tables = problem.claims[at], getattr(problem.instruments, "tables", ())
    same = [
        place for place, one in enumerate(tables) if one.on is not None and eqx.tree_equal(one.on, claim.on)
    ]
    for key in _walk("", ("claims", at), claim, unset=dated):
        shared = key.name.startswith(".on.") and key.kind == "real"
        others = (("instruments", "tables", place, "on", key.field) for place in same if shared)
        yield dataclasses.replace(key, paths=(*key.paths, *others))


def _table_keys(path: Path, table: Instruments, *, dated: bool) -> Iterator[Key]:
    fields = _walk("", path, replace(table, extra=(), held=None), unset=dated)
    yield from (key for key in fields if not table.quoted or key.name.startswith((".multiplier", ".on.")))
    if table.form == "ladder":
        yield from (Key(f".strikes.{end}", ((*path, end),), "spacing") for end in _SPACING)
    yield from _extra_keys(path, table, dated=dated)


def _extra_keys(path: Path, table: Instruments, *, dated: bool) -> Iterator[Key]:
    for place, item in enumerate(table.extra):
        name, inner = f".extra[{place}]", (*path, "extra", place)
        yield from _walk(name, (*inner, "claim"), item.claim, unset=dated)
        yield Key(f"{name}.price", ((*inner, "price"),), shape=_entries(item.claim.size))


def _model_keys(problem: Problem) -> Iterator[Key]:
    model, pricing = problem.model, problem.pricing
    whole_model = isinstance(pricing, eqx.Module)
    fields = ranges(type(model))
    for key in _walk("model", ("model",), model):
        own = key.paths[0] == ("model", key.field) and key.field in fields
        if own and fields[key.field].axes == 1 and not key.shape:
            key = dataclasses.replace(key, shape=_entries(model.assets))
        if own and key.field not in SHARED_BY_MEASURES and not whole_model:
            yield Key(f"pricing.{key.field}", (("pricing", key.field),), shape=key.shape)
        if own and whole_model and key.field in ("spot", "rate", "dividend") and hasattr(pricing, key.field):
            key = dataclasses.replace(key, paths=(*key.paths, ("pricing", key.field)))
        yield key
    if whole_model:
        yield from (k for k in _walk("pricing", ("pricing",), pricing) if k.field not in SHARED_BY_MEASURES)


def _each_and_all(title: str, tables: Sequence[Iterable[Key]]) -> Iterator[Key]:
    """`claim[1].strike` is that of one claim, and `claim.strike` that of every claim that has one."""
    together: dict[str, list[Key]] = {}
    for place, table in enumerate(tables):
        for key in table:
            together.setdefault(key.name, []).append(key)
            if len(tables) > 1:
                yield dataclasses.replace(key, name=f"{title}[{place}]{key.name}")
    for name, keys in together.items():
        paths = tuple(dict.fromkeys(path for key in keys for path in key.paths))
        yield Key(f"{title}{name}", paths, keys[0].kind, keys[0].shape if len(keys) == 1 else ())


def _walk(name: str, path: Path, node: Any, *, unset: bool = False) -> Iterator[Key]:
    if isinstance(node, eqx.Module):
        for field in dataclasses.fields(node):
            if not field.init or field.name.startswith("_"):
                continue
            inner, value = (f"{name}.{field.name}", (*path, field.name)), getattr(node, field.name)
            if not field.metadata.get("static"):
                if value is None and unset and "range" in field.metadata:
                    yield Key(inner[0], (inner[1],))
                yield from _walk(*inner, value)
            elif field.type in (int, int | None, "int", "int | None"):
                yield Key(inner[0], (inner[1],), "whole")
    elif isinstance(node, dict):
        for label, value in node.items():
            yield from _walk(f"{name}.{label}", (*path, label), value)
    elif isinstance(node, tuple | list):
        for place, value in enumerate(node):
            yield from _walk(f"{name}[{place}]", (*path, place), value)
    elif eqx.is_inexact_array(node):
        yield Key(name, (path,), shape=np.shape(node))


def _entries(count: int) -> tuple[int, ...]:
    return (count,) if count > 1 else ()


def get_at(problem: Problem, path: Path) -> Any:
    if path[0] == "pricing" and not isinstance(problem.pricing, eqx.Module):
        return (problem.pricing or {}).get(name := str(path[1]), getattr(problem.model, name))
    return functools.reduce(_child, path, problem)


def _child(node: Any, step: str | int) -> Any:
    return getattr(node, str(step)) if isinstance(node, eqx.Module) else node[step]


def set_at(node: Any, path: Path, value: Tree) -> Any:
    step = path[0]
    if len(path) > 1:
        value = set_at(_child(node, step), path[1:], value)
    if isinstance(node, eqx.Module):
        return replace(node, **{str(step): value})
    if isinstance(node, dict | None):
        return {**(node or {}), step: value}
    items = [value if place == step else item for place, item in enumerate(node)]
    return type(node)(*items) if hasattr(node, "_fields") else type(node)(items)
