"""What a sudden move in the market does to a hedge and its claims."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxhedge.presentation.description import Body, Column, Figure
from jaxhedge.presentation.formats import aligned, failure, number, rounded
from jaxhedge.results.base import HedgeResult

if TYPE_CHECKING:
    from jaxhedge.studies.risk import Risk, Stress

CRASH = "If the market jumps"
_FALL, _VOL_RISE = -0.2, 0.1  # The crash of the page's tile
_ROUNDING = 1e-7  # Of the figures that net to it
_TOO_LONG = "For this book the table takes long, so it is left out. --risk adds it."


@dataclass
class Crash:
    """A page's stress table: that of `risk`, or else a quick one."""

    hedge: HedgeResult
    risk: "Risk | None"

    def table(self) -> Body:
        if isinstance(self._found, str):
            return Body(self._found, wide=True)
        # No one asked for this table, so its doubts stay beside it.
        body, doubts = stress_table(*self._found), [notice.message for notice in self._found[0].warnings]
        return body._replace(notes=[*body.notes, *doubts])

    def figure(self) -> Figure:
        label = f"If the spot falls {-_FALL:.0%}"
        if isinstance(self._found, str):
            return Figure(label, None)
        stress = self._found[0]
        cell = list(stress.spot_moves).index(_FALL), list(stress.vol_moves).index(_VOL_RISE)
        bare, noise = rounded(-stress.claims[cell]), _ROUNDING * np.abs(stress.claims).max()
        net = float(stress.net[cell])
        effect = "a loss" if net < -noise else "a gain" if net > noise else "no change"
        note = f"{effect} today, with volatility up {100 * _VOL_RISE:g} points. Unhedged: {bare}"
        return Figure(label, net, note, headline=True, noise=noise)

    @functools.cached_property
    def _found(self) -> "tuple[Stress, str] | str":
        """The table and what its volatility is, or why there is none."""
        from jaxhedge.studies.risk.quick import quick_stress

        if self.risk is not None:
            return self.risk.stress, self.risk.vega_moves
        try:
            return quick_stress(self.hedge) or _TOO_LONG
        except Exception as error:  # The hedge is sound, and one table is not worth losing it for.
            return f"There is no table. {failure(error)}"


def stress_table(stress: "Stress", vega_moves: str) -> Body:
    net = without_rounding(stress.net, np.abs(stress.claims).max())
    still = int(np.flatnonzero(stress.vol_moves == 0)[0])
    cells = np.reshape(aligned(np.c_[net, -stress.claims[:, still]].ravel(), 4, tiny=False), (len(net), -1))
    titles = [f"Vol {100 * move:+g} pts" if move else "Vol as it is" for move in stress.vol_moves]
    columns = [Column("Spot", [f"{move:+.0%}" if move else "0%" for move in stress.spot_moves])]
    columns += [Column(title, column.tolist()) for title, column in zip(titles, cells.T, strict=False)]
    columns.append(Column("Unhedged, vol as it is", cells[:, -1].tolist(), minor=True))
    notes = [
        "The change in the hedge less the claims, at once and with no trade. Below zero is a loss. "
        f"A move in volatility is one in {vega_moves}."
    ]
    if stress.standard_errors is not None:
        notes[0] += f" Standard errors are up to {number(stress.standard_errors.max(), 2)}."
    return Body(columns=columns, notes=notes, wide=True)


def without_rounding(net: np.ndarray, gross: np.ndarray) -> np.ndarray:
    """Rounding error is shown as the zero that it stands for."""
    return np.where(np.abs(net) <= _ROUNDING * gross, 0.0, net)
