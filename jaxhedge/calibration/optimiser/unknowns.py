"""The entries of a set of parameters that a fit may move, and coordinates in which they have no bounds."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.params import Range

Value: TypeAlias = float | np.ndarray | Array  # A JAX value inside a fit's compiled loop
Values: TypeAlias = dict[str, Value]
VectorT = TypeVar("VectorT", np.ndarray, Array)
_INSIDE = 1e-3  # How far from a bound a fit starts, where the gradient has not yet vanished


class Entry(NamedTuple):
    """One number of a parameter. That of a matrix is above the diagonal, and stands for its mirror too."""

    name: str
    position: tuple[int, ...] = ()

    def __str__(self) -> str:
        return self.name + "".join(f"[{at}]" for at in self.position)


def entries_of(name: str, value: Value) -> list[Entry]:
    return [Entry(name, at) for at in np.ndindex(np.shape(value)) if len(at) < 2 or at[0] < at[1]]


def place(values: Mapping[str, Value], entries: Iterable[Entry], numbers: np.ndarray | Array) -> Values:
    """A copy of `values` with those entries set. NumPy numbers give NumPy values."""
    placed = dict(values)
    for position, (name, index) in enumerate(entries):
        for at in {index, index[::-1]}:
            if isinstance(numbers, np.ndarray):
                placed[name] = copy = np.array(placed[name], dtype=float)
                copy[at] = numbers[position]
            else:
                placed[name] = (
                    jnp.asarray(placed[name]).at[at].set(numbers[position]) if at else numbers[position]
                )
    return placed


@dataclasses.dataclass(frozen=True)
class Unknowns:
    """Hashable, so that it can be a static argument. A matrix is a correlation matrix, and is free as a
    whole."""

    entries: tuple[Entry, ...]
    ranges: tuple[Range, ...]

    @classmethod
    def of(cls, entries: Iterable[Entry], ranges: Mapping[str, Range]) -> "Unknowns":
        listed = tuple(entries)
        return cls(listed, tuple(ranges[entry.name] for entry in listed))

    def read(self, values: Mapping[str, Value]) -> np.ndarray:
        return np.array([np.asarray(values[name])[index] for name, index in self.entries], dtype=float)

    def unbounded(self, numbers: np.ndarray) -> np.ndarray:
        """The inverse of `bounded`, for numbers moved just inside their bounds."""
        point = numbers.copy()
        for position, (number, allowed) in enumerate(zip(numbers, self.ranges, strict=True)):
            if allowed.high - allowed.low < math.inf:
                share = np.clip((number - allowed.low) / (allowed.high - allowed.low), _INSIDE, 1 - _INSIDE)
                point[position] = math.log(share / (1 - share))
            elif allowed.low > -math.inf:
                point[position] = math.log(number - allowed.low if number > allowed.low else _INSIDE)
            elif allowed.high < math.inf:
                point[position] = math.log(allowed.high - number if number < allowed.high else _INSIDE)
        positions, rows, columns, size = self._matrix()
        if size:
            matrix = np.eye(size) * (1 + 1e-9)
            matrix[columns, rows] = numbers[positions]
            root = np.linalg.cholesky(matrix)
            point[positions] = (root / np.diag(root)[:, None])[columns, rows]
        return point

    def bounded(self, point: VectorT) -> VectorT:
        """A sigmoid between two bounds and an exponential from one. A correlation matrix is built from a
        triangular root whose rows have unit length."""
        xp: ModuleType = np if isinstance(point, np.ndarray) else jnp
        low = np.array([allowed.low for allowed in self.ranges])
        high = np.array([allowed.high for allowed in self.ranges])
        below, above = low > -math.inf, high < math.inf
        anchor, width = np.select([below, above], [low, high], 0.0), np.where(below & above, high - low, 0.0)
        grown = xp.exp(xp.clip(point, -200, 200))
        one_sided = xp.where(below | above, np.where(below, 1.0, -1.0) * grown, point)
        share = grown / (1 + grown) if xp is np else jax.nn.sigmoid(point)
        numbers = anchor + xp.where(below & above, width * share, one_sided)
        positions, rows, columns, size = self._matrix()
        if size:
            root = jnp.eye(size).at[columns, rows].set(point[positions])
            root = root / jnp.linalg.norm(root, axis=1, keepdims=True)
            numbers = jnp.asarray(numbers).at[positions].set((root @ root.T)[rows, columns])
        return numbers

    def _matrix(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
        cells = [(at, *entry.position) for at, entry in enumerate(self.entries) if len(entry.position) == 2]
        positions, rows, columns = np.array(cells, dtype=int).reshape(-1, 3).T
        return positions, rows, columns, int(columns.max(initial=-1)) + 1
