"""What `sweep` returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxhedge.core.checks import OK
from jaxhedge.errors import InputError, Notice
from jaxhedge.hedging.hedge import solve
from jaxhedge.problem.checked import Problem
from jaxhedge.results.base import engine_used
from jaxhedge.results.orders import Order, Position, orders_for, orders_line
from jaxhedge.studies.sweep.axes import Setter, checked, moves_forward
from jaxhedge.studies.sweep.point_notices import Remarks
from jaxhedge.studies.sweep.recorder import ALWAYS, Ledger
from jaxhedge.studies.tables import Tabular, json_ready

if TYPE_CHECKING:
    import pandas as pd

Index = int | tuple[int, ...]


def _column(name: str) -> Any:
    return property(lambda self: self.columns[name])


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Tabular):
    """The hedges on a grid. An array has an axis for each key, in the order given, and NaN for a failure.

    A point is named by its index on each axis, or by one flat index, which is its row in `to_frame`.
    """

    axes: dict[str, np.ndarray]
    columns: dict[str, np.ndarray]
    status: np.ndarray
    # These have one more axis, filled out with NaN where a point has fewer strikes than another.
    strikes: np.ndarray | None
    weights: np.ndarray | None
    extra_weights: np.ndarray | None
    problem: Problem  # Before any key is set
    _setter: Setter
    _chain: Any
    _remarks: Remarks
    _notices: tuple[Notice, ...]
    _extra_prices: np.ndarray | None = None  # Kept on quotes, for the orders

    rmse, cost, rmse_floor, bond, forward, shadow_price, claim_mean, claim_std = map(_column, ALWAYS)

    @classmethod
    def of(
        cls,
        base: Problem,
        setter: Setter,
        axes: Sequence[np.ndarray],
        chain: Any,
        ledger: Ledger,
        weights: bool,
    ) -> "Sweep":
        shape = tuple(len(values) for values in axes)
        vectors = {name: rows.reshape(*shape, rows.shape[1]) for name, rows in ledger.vectors.items()}
        if weights and not vectors:  # Every point failed.
            names = ("weights", "extra_weights", "strikes", *["extra_prices"] * base.quoted)
            vectors = dict.fromkeys(names, np.zeros((*shape, 0)))
        if weights and "strikes" not in vectors:
            vectors["strikes"] = np.broadcast_to(base.instruments.strikes, vectors["weights"].shape)  # type: ignore[attr-defined]
        return cls(
            {key.name: values for key, values in zip(setter.keys, axes, strict=True)},
            {name: column.reshape(shape) for name, column in ledger.columns.items()},
            ledger.status.reshape(shape),
            vectors.get("strikes"),
            vectors.get("weights"),
            vectors.get("extra_weights"),
            base,
            setter,
            chain,
            Remarks(ledger.remarks),
            tuple(dict.fromkeys(ledger.notices)),
            vectors.get("extra_prices"),
        )

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.status.shape

    @property
    def ok(self) -> np.ndarray:
        return self.status == OK

    @property
    def engine(self) -> str:
        simulated = self.columns.get("simulated")
        return engine_used(self.problem.engine_kinds, None if simulated is None else simulated[self.ok] > 0)

    def values_at(self, point: Index) -> dict[str, float]:
        """Each key's value at one point."""
        index = np.unravel_index(self._flat(point), self.shape)
        return {key: values[i].item() for (key, values), i in zip(self.axes.items(), index, strict=True)}

    def reason(self, point: Index) -> str | None:
        """Why that point failed, if it did."""
        return self._remarks.reason(self._flat(point))

    def warnings_at(self, point: Index) -> tuple[Notice, ...]:
        return self._remarks.warnings(self._flat(point))

    def hedge(self, point: Index) -> Any:
        """That point solved alone, as `hedge` returns it."""
        return solve(checked(self._problem_at(point), self._chain)).raise_if_failed()

    def orders(self, point: Index) -> list[Order]:
        """That point's order list, from a sweep on quotes that kept its weights. A failed point has none."""
        if self.weights is None or self.extra_weights is None or self._extra_prices is None:
            raise InputError("Orders need a sweep on quotes or a chain, with weights=True.")
        index = np.unravel_index(self._flat(point), self.shape)
        if not self.ok[index]:
            return []
        problem = self._problem_at(point)
        if self._chain is not None and any(map(moves_forward, self._setter.keys)):
            problem = checked(problem, self._chain)
        quotes: Any = problem.instruments
        weights, forward_price = (
            self.weights[index][: len(quotes.strikes)],
            self.columns["forward_price"][index],
        )
        position = Position(
            strikes=quotes.strikes,
            is_call=quotes.are_calls(forward_price),
            weights=weights,
            prices=np.where(weights > 0, quotes.asks, quotes.bids),
            extra_weights=self.extra_weights[index],
            extra_prices=self._extra_prices[index],
            forward=self.forward[index],
            bond=self.bond[index],
            forward_price=forward_price,
        )
        return orders_for(problem, position)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """That some points failed, and each kind of warning once, with where it first arose."""
        found, failed = list(self._notices), np.flatnonzero(~self.ok)
        if len(failed):
            message = f"{len(failed):,} of {self.ok.size:,} points failed. At {self._place(failed[0])}: "
            found.append(Notice("failed-points", message + str(self.reason(failed[0]))))
        for notice, first, count in self._remarks.kinds():
            where = f" (At {self._place(first)}; {count:,} of {self.ok.size:,} points have such a warning.)"
            found.append(Notice(notice.code, notice.message + where))
        return tuple(found)

    def rows(self, *, weights: bool = False) -> list[dict[str, Any]]:
        """Each point as plain values that JSON can hold, with None for NaN."""
        columns = {name: json_ready(column.ravel()) for name, column in self.columns.items()}
        for name in ("strikes", "weights", "extra_weights") if weights else ():
            if (vector := getattr(self, name)) is not None:
                columns[name] = json_ready(vector.reshape(self.status.size, vector.shape[-1]))
        if weights and self._extra_prices is not None:
            columns["orders"] = [
                [order._asdict() for order in self.orders(at)] for at in range(self.status.size)
            ]
        settings = {key: values.tolist() for key, values in self._settings().items()}
        return [
            {
                "values": {key: values[point] for key, values in settings.items()},
                **{name: column[point] for name, column in columns.items()},
                "status": status,
                "reason": self._remarks.reason(point),
                "warnings": [{"code": n.code, "message": n.message} for n in self._remarks.warnings(point)],
            }
            for point, status in enumerate(self.status.ravel().tolist())
        ]

    def to_frame(self, *, orders: bool = False) -> "pd.DataFrame":
        """One row for each point: the keys, the figures, the status, the reason and the warnings' codes.

        With `orders`, a last column holds the point's order list as one line of text.
        """
        import pandas as pd

        points = range(self.status.size)
        return pd.DataFrame(
            {
                **self._settings(),
                **{name: column.ravel() for name, column in self.columns.items()},
                "status": self.status.ravel(),
                "reason": [self._remarks.reason(point) or "" for point in points],
                "warnings": [" ".join(self._remarks.codes(point)) for point in points],
                **({"orders": [orders_line(self.orders(point)) for point in points]} if orders else {}),
            }
        )

    def plot(self, ax: Any = None, *, value: str = "rmse", lines: bool = False) -> Any:
        """Draws one column: a line for one key and a heat map for two, unless `lines` is set."""
        from jaxhedge.presentation.plots.sweep_plots import plot_sweep

        return plot_sweep(self, ax, value=value, lines=lines)

    def _display(self) -> tuple[str, "pd.DataFrame"]:
        import pandas as pd

        title = f"Sweep of {' × '.join(map(str, self.shape))} hedges, by the {self.engine} engine"
        figures = {name: self.columns[name].ravel() for name in ("rmse", "cost")}
        return title, pd.DataFrame({**self._settings(), **figures})

    def _problem_at(self, point: Index) -> Problem:
        return self._setter(self.problem, list(self.values_at(point).values()))

    def _settings(self) -> dict[str, np.ndarray]:
        grids = np.meshgrid(*self.axes.values(), indexing="ij")
        return {key: grid.ravel() for key, grid in zip(self.axes, grids, strict=True)}

    def _flat(self, point: Index) -> int:
        if isinstance(point, tuple):
            index = [range(size)[i] for size, i in zip(self.shape, point, strict=True)]
            return int(np.ravel_multi_index(index, self.shape))
        return range(math.prod(self.shape))[point]

    def _place(self, point: int) -> str:
        return ", ".join(f"{key} = {value:.6g}" for key, value in self.values_at(point).items())
