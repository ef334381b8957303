"""One table of a spec, which knows its own path, and turns into a class by that class's fields."""

import dataclasses
import datetime
import functools
import math
import os
import types
import typing
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias, TypeGuard, TypeVar

import numpy as np

from jaxhedge.app.spec.toml_text import Value, locate
from jaxhedge.claims.past import Past
from jaxhedge.core.plain import Document
from jaxhedge.core.trees import Tree
from jaxhedge.errors import InputError, suggest
from jaxhedge.params import Range, ranges

T = TypeVar("T")
Plain: TypeAlias = bool | int | float | str
PlainT = TypeVar("PlainT", bound=Plain)
_Floats: TypeAlias = "float | list[_Floats]"
POSITIVE = Range(0, excludes_low=True)
_WANTED = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}
_SHAPES = ("one number", "a number or a list of numbers", "a list of lists of numbers, all of one length")


@dataclasses.dataclass(frozen=True)
class Table:
    """`values` is part of the spec itself, so what is written there shows in the resolved spec."""

    values: Document
    path: str = ""

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def name(self, key: str) -> str:
        return f"{self.path}.{key}" if self.path else key

    def refuse(self, key: str, wanted: str) -> InputError:
        value = self.values[key]
        text = "the text " if isinstance(value, str) else ""
        return InputError(f"{self.name(key)} is {text}{describe(value)}, but it must be {wanted}.")

    def missing(self, key: str, fix: str) -> InputError:
        return InputError(f"{self.name(key)} is missing. {fix}")

    def allow(self, known: Iterable[str]) -> None:
        names = list(dict.fromkeys(known))
        for key in self.values:
            if key not in names:
                raise InputError(f"The key {self.name(key[:80])} is unknown. {suggest(key[:80], names)}")

    def table(self, key: str) -> "Table":
        """The table at `key`, or an empty one."""
        if not isinstance(values := self.values.get(key, {}), dict):
            raise self.refuse(key, f"a table, headed [{self.name(key)}] or in braces")
        return Table(values, self.name(key))

    def tables(self, key: str) -> list["Table"]:
        """One table, or each of a list of them."""
        listed = self.values.get(key, [])
        if not isinstance(listed, list):
            return [self.table(key)]
        if not all(isinstance(item, dict) for item in listed):
            raise self.refuse(key, f"tables, each headed [[{self.name(key)}]]")
        return [Table(item, f"{self.name(key)}[{index}]") for index, item in enumerate(listed)]

    def choice(self, key: str, known: Iterable[str]) -> str:
        names = list(known)
        if key not in self:
            raise self.missing(key, f"Choose from: {', '.join(names)}.")
        word = self.plain(key, str).strip().lower().replace("_", "-")
        if word not in names:
            raise InputError(f"{self.name(key)} {word[:80]!r} is unknown. {suggest(word[:80], names)}")
        self.values[key] = word
        return word

    def kind(self, key: str, classes: Mapping[str, type[T]], *, also: Iterable[str] = ()) -> type[T]:
        """The class that `key` names. If it is missing, a misspelt key is the likelier fault."""
        if key not in self:
            self.owners([], classes, also=[key, *also])
        return classes[self.choice(key, classes)]

    def owners(self, keys: list[str], classes: Mapping[str, type], *, also: Iterable[str]) -> list[str]:
        """The classes that have all of `keys`. A key of the table that no class has is refused."""
        self.allow([*also, *(name for cls in classes.values() for name in _names(cls))])
        return [kind for kind, cls in classes.items() if all(key in keys_of(cls) for key in keys)]

    def get(self, key: str, *kinds: type[PlainT]) -> PlainT | None:
        """As `plain`, or None if the key is left out."""
        return self.plain(key, *kinds) if key in self else None

    def plain(self, key: str, *kinds: type[PlainT]) -> PlainT:
        """A plain value of one of `kinds`. 1e6 is a whole number; true is not a number."""
        value = self.values[key]
        if _is_number(value):
            whole = int in kinds and abs(value) < 2**63 and value == int(value)
            number = _as_float(value)
            value = int(value) if whole else number if math.isfinite(number) else None
        for kind in kinds:
            if type(value) is kind:
                return value
        raise self.refuse(key, " or ".join(_WANTED[kind] for kind in kinds))

    def numbers(self, key: str, allowed: Range | None = None, *, axes: int = 0) -> np.ndarray:
        """A number, list or matrix, checked against its range if it has one."""
        axes = allowed.axes if allowed else axes
        try:
            array = np.array(_floats(self.values[key], axes))
        except (TypeError, ValueError) as error:
            raise self.refuse(key, _SHAPES[min(axes, 2)]) from error
        if allowed:
            allowed.require(self.name(key), array)
        return array

    def date(self, key: str) -> datetime.date | str | None:
        value = self.values.get(key)
        if value is None or isinstance(value, datetime.date | str):
            return value
        if type(value) is int:
            return str(value)
        raise self.refuse(key, "a date such as 2026-06-18")

    def day(self, key: str, name: str | None = None) -> datetime.date:
        """The date at `key`, in any spelling. An error calls it `name`, or else by its path."""
        from jaxhedge.market.cells.dates import given_day, to_date

        return to_date(given_day(self.date(key), name or self.name(key), None))

    def files(self, key: str, folder: Path) -> list[Path]:
        """One file or several, each of which exists. The spec then holds their full paths."""
        value = self.values[key]
        names = value if isinstance(value, list) else [value]
        if not names or not all(isinstance(name, str) and name.strip() for name in names):
            raise self.refuse(key, "a file's name in quotes, or a list of them")
        paths = [locate(name, folder) for name in names]
        for name, path in zip(names, paths, strict=True):
            if not os.path.exists(path):
                raise InputError(
                    f"{self.name(key)} names {name}, but there is no file {path.absolute()}. "
                    "Paths are relative to the spec."
                )
        self.values[key] = (
            [path.absolute() for path in paths] if isinstance(value, list) else paths[0].absolute()
        )
        return paths

    def arguments(self, cls: type, *, also: Iterable[str] = ()) -> dict[str, Plain | np.ndarray]:
        """The checked values for the fields of `cls`. The caller reads the keys in `also` itself."""
        own = list(also)
        fields = {name: kinds for name, kinds in keys_of(cls).items() if name not in own}
        self.allow([*fields, *own])
        return {
            name: self.plain(name, *kinds) if kinds else self.numbers(name, ranges(cls)[name])
            for name, kinds in fields.items()
            if name in self
        }

    def build(self, cls: type[T], /, *, also: Iterable[str] = (), **given: Tree) -> T:
        if "past" in _names(cls):
            also = [*also, "past"]
            given |= {"past": self.table("past").build(Past)} if "past" in self else {}
        return self.construct(cls, {**self.arguments(cls, also=also), **given})

    def construct(self, cls: type[T], arguments: Mapping[str, Tree]) -> T:
        for name in required(cls):
            if name not in arguments:
                raise self.missing(name, f"Add it to {self.path}.")
        with self.blame():
            return cls(**arguments)

    @contextmanager
    def blame(self) -> Iterator[None]:
        """Put this table's path into an error that names only a field."""
        try:
            yield
        except InputError as error:
            message = str(error)
            prefix = f"{self.path}." if message.split(" ")[0] in self else f"In {self.path}: "
            raise InputError(prefix + message) from error


@functools.cache
def keys_of(cls: type) -> dict[str, tuple[type, ...]]:
    """The fields that a spec can set, with the plain types that each takes; none for a `parameter`."""
    keys: dict[str, tuple[type, ...]] = {}
    for field in dataclasses.fields(cls):
        union = typing.get_origin(field.type) in (types.UnionType, typing.Union)
        kinds = tuple(
            kind for kind in (typing.get_args(field.type) if union else [field.type]) if kind in _WANTED
        )
        if field.init and not field.name.startswith("_") and (kinds or field.name in ranges(cls)):
            keys[field.name] = () if field.name in ranges(cls) else kinds  # type: ignore[assignment]
    return keys


def _names(cls: type) -> list[str]:
    """The keys, and the one table that a class may hold."""
    return [*keys_of(cls), *(field.name for field in dataclasses.fields(cls) if field.name == "past")]


def required(cls: type) -> list[str]:
    unset = dataclasses.MISSING
    return [
        f.name
        for f in dataclasses.fields(cls)
        if f.init and f.default is unset and f.default_factory is unset
    ]


def describe(value: Value) -> str:
    """A value as the user wrote it, kept short."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, dict):
        return "a table"
    if isinstance(value, list):
        return "[" + ", ".join(map(describe, value[:6])) + (", …]" if len(value) > 6 else "]")
    if isinstance(value, str):
        return f'"{value[:60]}"'
    return f"{_as_float(value):.12g}" if _is_number(value) else str(value)


def _is_number(value: Value) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _as_float(value: float) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def _floats(value: Value, axes: int) -> _Floats:
    if _is_number(value):
        return _as_float(value)
    if axes and isinstance(value, list):
        return [_floats(item, axes - 1) for item in value]
    raise TypeError(value)
