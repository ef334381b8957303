"""Array tools that serve both NumPy and JAX, whichever `xp` is.

The programme is written down once. NumPy builds it for a concrete solve, which then compiles nothing, and
JAX builds it when it is traced. In NumPy, a refit must also accept complex numbers: see `slopes`.
"""

from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Values: TypeAlias = Any  # A NumPy array or a JAX value


class Entries(NamedTuple):
    """A sparse matrix. Repeated entries add up."""

    rows: Values
    columns: Values
    values: Values

    @classmethod
    def of(cls, xp: ModuleType, *blocks: tuple[Values, Values, Values]) -> "Entries":
        """From blocks of rows, columns and values, each broadcast to the shape of its places."""
        # Adding a zero is far quicker than `broadcast_arrays`.
        shaped = []
        for block in blocks:
            zero = np.zeros(np.shape(block[0] + block[1]), int)
            shaped.append([(part + zero).ravel() for part in block])
        return cls(*map(xp.concatenate, zip(*shaped, strict=True)))

    def times(self, xp: ModuleType, vector: Values, size: int) -> Values:
        products = self.values * vector[self.columns]
        if xp is np:
            sums = np.bincount(self.rows, products.real, size)
            return (
                sums + 1j * np.bincount(self.rows, products.imag, size) if products.dtype == complex else sums
            )
        return xp.zeros(size).at[self.rows].add(products)

    def transposed(self) -> "Entries":
        return Entries(self.columns, self.rows, self.values)


def divide(xp: ModuleType, top: Values, bottom: Values) -> Values:
    """top / bottom where bottom is clearly above 0, and 0 elsewhere, with a finite gradient."""
    usable = bottom > 1e-100
    return xp.where(usable, top / xp.where(usable, bottom, 1.0), 0.0)


def power_of_two(xp: ModuleType, size: Values) -> Values:
    """A unit near `size`, or 1 if that is 0. Changing to it loses no digit, and it has no derivative."""
    usable = (size > 0) & xp.isfinite(size)
    return xp.ldexp(1.0, xp.round(xp.log2(xp.where(usable, size, 1.0))).astype(int))


def option_moments(xp: ModuleType, knots: Values, is_call: Values, sums: Values) -> list[Values]:
    """E[f·optionʲ; in the money] for each j, from the gap sums of f·uʲ. Each is summed from its own tail."""
    widths = xp.diff(knots)
    # For puts the gaps are mirrored, so that u runs down from each gap's right end.
    span = xp.concatenate([xp.zeros(1), widths])
    mirrored = [sums[0, :-1], span * sums[0, :-1] - sums[1, :-1]]
    if len(sums) > 2:
        mirrored.append(span * (mirrored[1] - sums[1, :-1]) + sums[2, :-1])
    puts = _from_tail(xp, widths, mirrored)
    calls = _from_tail(xp, widths[::-1], [part[:0:-1] for part in sums])
    return [xp.where(is_call, call[::-1], put) for put, call in zip(puts, calls, strict=True)]


def _from_tail(xp: ModuleType, widths: Values, sums: list[Values]) -> list[Values]:
    def carried(step: Values) -> Values:
        return xp.concatenate([xp.zeros(1), widths * step])

    found = [xp.cumsum(sums[0])]
    found.append(xp.cumsum(sums[1] + carried(found[0][:-1])))
    if len(sums) > 2:
        found.append(xp.cumsum(sums[2] + carried(2 * found[1][:-1] + widths * found[0][:-1])))
    return found
