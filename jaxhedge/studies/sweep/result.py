"""What `sweep` returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple, cast

import numpy as np

from jaxhedge.core.checks import OK
from jaxhedge.core.plain import Document, json_ready
from jaxhedge.errors import InputError, Notice
from jaxhedge.hedging.hedge import solve
from jaxhedge.problem.checked import Problem
from jaxhedge.results.base import HedgeResult, engine_used
from jaxhedge.results.deferred import deferred
from jaxhedge.results.orders import Order, Position, orders_for, orders_line
from jaxhedge.results.shown import Shown
from jaxhedge.studies.sweep.axes import Setter, are_quotes, checked, moves_forward
from jaxhedge.studies.sweep.point_notices import NoticesByPoint
from jaxhedge.studies.sweep.recorder import BY_DATE, Recorder
from jaxhedge.studies.sweep.stated import Stated

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from jaxhedge.instruments.quotes import Quotes
    from jaxhedge.market import Chain

Index = int | tuple[int, ...]


class _Across(NamedTuple):
    """What a sweep across dates keeps beside its arrays."""

    stated: Stated
    engines: set[str]
    orders: dict[int, list[Order]]


class _Column:
    """The column of a sweep that has this attribute's name."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, sweep: "Sweep", owner: type) -> np.ndarray:
        return sweep.columns[self._name]


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Shown):
    """The hedges on a grid. An array has an axis for each key, in the order given, and NaN for a failure.

    A point is named by its index on each axis, or by one flat index, which is its row in `to_frame`.
    `rmse`, `cost`, `rmse_floor`, `bond`, `forward`, `shadow_price`, `claim_mean` and `claim_std` are columns,
    with the units and signs of a `HedgeResult`.

    Attributes:
        axes: Each key's values.
        columns: Each figure, by name.
        status: 0, or 2 for bad input and 3 for no solution.
        strikes: With one more axis, which is filled out with NaN where a point has fewer than another.
        weights: Of the options at those strikes, positive when bought. None if they were not kept.
        extra_weights: Of the extra instruments, likewise.
        problem: The checked inputs, before any key is set.
        maturities: Across dates, those of the options, in years. None on one date.
        forwards: Across dates, the weight of each forward, likewise.
        forward_maturities: Theirs.
    """

    shown_as: ClassVar[str] = "sweep"

    axes: dict[str, np.ndarray]
    columns: dict[str, np.ndarray]
    status: np.ndarray
    strikes: np.ndarray | None
    weights: np.ndarray | None
    extra_weights: np.ndarray | None
    problem: Problem
    _setter: Setter
    _chain: "Chain | None"
    _point_notices: NoticesByPoint
    _notices: tuple[Notice, ...]
    _extra_prices: np.ndarray | None = None  # Kept on quotes, for the orders
    maturities: np.ndarray | None = None
    forwards: np.ndarray | None = None
    forward_maturities: np.ndarray | None = None
    _across: _Across | None = None

    rmse = _Column()
    cost = _Column()
    rmse_floor = _Column()
    bond = _Column()
    forward = _Column()
    shadow_price = _Column()
    claim_mean = _Column()
    claim_std = _Column()

    @property
    def keys(self) -> tuple[str, ...]:
        """Those that were varied, in the order of the axes."""
        return tuple(self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """How many values each key has."""
        return self.status.shape

    @property
    def ok(self) -> np.ndarray:
        """Whether each point succeeded."""
        return self.status == OK

    @property
    def dated(self) -> bool:
        """Whether its dates differ, or may at some point."""
        return self._across is not None

    @property
    def engine(self) -> str:
        """The kind of engine that was used, or "auto" if the points used two."""
        if self._across is not None and (used := self._across.engines):
            return min(used) if len(used) == 1 else "auto"
        simulated = self.columns.get("simulated")
        return engine_used(self.problem.engine_kinds, None if simulated is None else simulated[self.ok] > 0)

    def values_at(self, point: Index) -> dict[str, float]:
        """Each key's value at one point."""
        index = np.unravel_index(self._flat(point), self.shape)
        return {key: values[i].item() for (key, values), i in zip(self.axes.items(), index, strict=True)}

    def place(self, point: Index) -> str:
        """The same in words, such as "model.rho = 0.5"."""
        return ", ".join(f"{key} = {value:.6g}" for key, value in self.values_at(point).items())

    def reason(self, point: Index) -> str | None:
        """Why that point failed, if it did."""
        return self._point_notices.reason(self._flat(point))

    def warnings_at(self, point: Index) -> tuple[Notice, ...]:
        """What is doubtful at that point."""
        return self._point_notices.warnings(self._flat(point))

    def hedge(self, point: Index) -> HedgeResult:
        """That point solved alone, as `hedge` returns it."""
        return solve(checked(self._problem_at(point), self._chain)).raise_if_failed()

    def orders(self, point: Index) -> list[Order]:
        """That point's order list, from a sweep on quotes that kept its weights. A failed point has none."""
        if self.weights is None or self.extra_weights is None or self._extra_prices is None:
            raise InputError("Orders need a sweep on quotes or a chain, with weights=True.")
        index = np.unravel_index(self._flat(point), self.shape)
        if not self.ok[index]:
            return []
        if self._across is not None:
            return list(self._across.orders[self._flat(point)])
        problem = self._problem_at(point)
        if self._chain is not None and any(map(moves_forward, self._setter.keys)):
            problem = checked(problem, self._chain)
        quotes = problem.instruments
        assert are_quotes(quotes)  # Only a sweep on quotes keeps the extras' prices.
        weights, forward_price = (
            self.weights[index][: len(quotes.strikes)],
            self.columns["forward_price"][index],
        )
        position = Position(
            strikes=quotes.strikes,
            is_call=quotes.are_calls(forward_price),
            weights=weights,
            prices=np.where(weights > 0, np.asarray(quotes.asks), np.asarray(quotes.bids)),
            extra_weights=self.extra_weights[index],
            extra_prices=self._extra_prices[index],
            forward=self.forward[index],
            bond=self.bond[index],
            forward_price=forward_price,
        )
        return orders_for(cast("Problem[Quotes]", problem), position)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """That some points failed, and each kind of warning once, with where it first arose."""
        found, failed = list(self._notices), np.flatnonzero(~self.ok)
        if len(failed):
            message = f"{len(failed):,} of {self.ok.size:,} points failed. At {self.place(failed[0])}: "
            found.append(Notice("failed-points", message + str(self.reason(failed[0]))))
        for notice, first, count in self._point_notices.kinds():
            where = f" (At {self.place(first)}; {count:,} of {self.ok.size:,} points have such a warning.)"
            found.append(Notice(notice.code, notice.message + where))
        return tuple(found)

    def rows(self, *, weights: bool = False) -> list[Document]:
        """Each point as plain values that JSON can hold, with None for NaN."""
        columns: Document = {name: json_ready(column.ravel()) for name, column in self.columns.items()}
        for name in ("strikes", "weights", "extra_weights", *BY_DATE) if weights else ():
            if (vector := getattr(self, name)) is not None:
                columns[name] = json_ready(vector.reshape(self.status.size, vector.shape[-1]))
        if weights and self._extra_prices is not None:
            columns["orders"] = [
                [order.columns() for order in self.orders(at)] for at in range(self.status.size)
            ]
        settings = {key: values.tolist() for key, values in self._settings().items()}
        return [
            {
                "values": {key: values[point] for key, values in settings.items()},
                **{name: column[point] for name, column in columns.items()},
                "status": status,
                "reason": self._point_notices.reason(point),
                "warnings": [
                    {"code": n.code, "message": n.message} for n in self._point_notices.warnings(point)
                ],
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
                "reason": [self._point_notices.reason(point) or "" for point in points],
                "warnings": [" ".join(self._point_notices.codes(point)) for point in points],
                **({"orders": [orders_line(self.orders(point)) for point in points]} if orders else {}),
            }
        )

    def plot(self, ax: "Axes | None" = None, *, value: str = "rmse", lines: bool = False) -> "Axes":
        """Draws the column `value`: a line for one key and a heat map for two, unless `lines` is set."""
        return deferred("presentation.plots.sweep_plots:plot_sweep")(self, ax, value=value, lines=lines)

    def _problem_at(self, point: Index) -> Problem:
        source = self.problem if self._across is None else self._across.stated
        return self._setter(source, list(self.values_at(point).values()))

    def _settings(self) -> dict[str, np.ndarray]:
        grids = np.meshgrid(*self.axes.values(), indexing="ij")
        return {key: grid.ravel() for key, grid in zip(self.axes, grids, strict=True)}

    def _flat(self, point: Index) -> int:
        if isinstance(point, tuple):
            index = [range(size)[i] for size, i in zip(self.shape, point, strict=True)]
            return int(np.ravel_multi_index(index, self.shape))
        return range(math.prod(self.shape))[point]


def as_sweep(
    base: Problem,
    source: Problem,
    setter: Setter,
    axes: Sequence[np.ndarray],
    chain: "Chain | None",
    recorder: Recorder,
    weights: bool,
) -> Sweep:
    """From what was recorded of each point. `source` is what the keys were written into."""
    shape = tuple(len(values) for values in axes)
    vectors = {name: rows.reshape(*shape, rows.shape[1]) for name, rows in recorder.vectors.items()}
    if weights and not vectors:  # Every point failed.
        names = ("weights", "extra_weights", "strikes", *["extra_prices"] * base.quoted)
        vectors = dict.fromkeys(names, np.zeros((*shape, 0)))
    if weights and "strikes" not in vectors:
        vectors["strikes"] = np.broadcast_to(base.instruments.listed_strikes, vectors["weights"].shape)
    return Sweep(
        {key.name: values for key, values in zip(setter.keys, axes, strict=True)},
        {name: column.reshape(shape) for name, column in recorder.columns.items()},
        recorder.status.reshape(shape),
        vectors.get("strikes"),
        vectors.get("weights"),
        vectors.get("extra_weights"),
        base,
        setter,
        chain,
        NoticesByPoint(recorder.point_notices),
        tuple(dict.fromkeys(recorder.notices)),
        vectors.get("extra_prices"),
        **{name: vectors.get(name) for name in BY_DATE},
        _across=_Across(source, recorder.engines, recorder.orders) if isinstance(source, Stated) else None,
    )
