"""Where a sweep's numbers collect while it runs."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxhedge.core.checks import OK
from jaxhedge.errors import InputError, JaxhedgeError, Notice
from jaxhedge.results.base import HedgeResult
from jaxhedge.results.listed_hedge import Hedge
from jaxhedge.results.orders import Order, orders
from jaxhedge.studies.sweep.point_notices import BatchNotice

MAX_KEPT_BYTES = 2**31
ALWAYS = ("rmse", "cost", "rmse_floor", "bond", "forward", "shadow_price", "claim_mean", "claim_std")
BY_DATE = ("maturities", "forwards", "forward_maturities")


class Figures(NamedTuple):
    """What is kept of one hedge, or of a batch."""

    columns: dict[str, Array]
    vectors: dict[str, Array]

    @classmethod
    def of(cls, result: HedgeResult, vectors: tuple[str, ...]) -> "Figures":
        names = [*ALWAYS, "worst_shortfall", "budget"]
        if result.problem.quoted:
            names += ["spread_paid", "objective", "forward_price"]
        if result.problem.fees is not None:
            names += ["fees_paid", "objective"]
        columns = {name: getattr(result, name) for name in names if getattr(result, name) is not None}
        if result.problem.needs_programme:
            # The sum keeps the NaN of a failure.
            columns["legs"] = (result.weights != 0).sum(axis=-1) + 0 * result.cost
        if (before := getattr(result, "before", None)) is not None:
            columns["trades"] = (result.weights != before.weights).sum(axis=-1) + 0 * result.cost
        if result.problem.reserve is not None:
            stood_in = vars(result)["stood_in"]
            columns["simulated"] = (False if stood_in is None else stood_in) + 0 * result.cost
        if result.sampled:
            noise = vars(result)["standard_errors"]
            columns |= {"rmse_standard_error": noise.rmse, "cost_standard_error": noise.cost}
        return cls(columns, {name: getattr(result, name) for name in vectors})


class Recorder:
    """Arrays with a row for each point, NaN until it is solved."""

    def __init__(self, size: int, advance: Callable[[int], None]) -> None:
        self.size, self.advance = size, advance
        self.status = np.zeros(size, np.int8)
        self.columns = {name: np.full(size, np.nan) for name in ALWAYS}
        self.vectors: dict[str, np.ndarray] = {}
        self.point_notices: list[BatchNotice] = []
        self.notices: list[Notice] = []
        # Of points that are solved alone. Across dates, the vectors do not tell an option's table.
        self.engines: set[str] = set()
        self.orders: dict[int, list[Order]] = {}

    def require_room(self, width: int) -> None:
        if (needed := 8 * self.size * width) > MAX_KEPT_BYTES:
            raise InputError(
                f"The weights of {self.size:,} points would take {needed / 2**30:.3g} GiB. "
                "Give fewer values or strikes, or in Python pass weights=False."
            )

    def record(
        self, points: np.ndarray, figures: Figures, status: int | Array, notices: Iterable[BatchNotice]
    ) -> None:
        """`points` holds flat indices, in the shape of the batch."""
        self.status[points] = status
        self.point_notices += notices
        for name, values in figures.columns.items():
            if name not in self.columns:
                self.columns[name] = np.full(self.size, np.nan)
            self.columns[name][points] = values
        for name, values in figures.vectors.items():
            self._keep(name, points, np.asarray(values))
        self.advance(points.size)

    def _keep(self, name: str, points: np.ndarray, values: np.ndarray) -> None:
        width = values.shape[-1]
        if points.size == self.size and np.all(np.diff(points.ravel()) == 1):  # One tile, in order: no copy.
            self.vectors[name] = values.reshape(self.size, width)
            return
        old = self.vectors.get(name)
        if old is None or old.shape[1] < width:
            self.require_room(width)
            self.vectors[name] = np.full((self.size, width), np.nan)
            if old is not None:
                self.vectors[name][:, : old.shape[1]] = old
        self.vectors[name][points, :width] = values

    def fail(self, points: np.ndarray, error: JaxhedgeError) -> None:
        notice = BatchNotice(error.exit_status, "failed", str(error), points.ravel())
        self.record(points, Figures({}, {}), error.exit_status, [notice])

    def record_one(self, point: np.ndarray, result: HedgeResult, vectors: tuple[str, ...]) -> None:
        if (failure := result.diagnostics.failure()) is not None:
            return self.fail(point, failure)
        known = jax.device_get(result)
        figures = Figures.of(known, vectors)
        self.engines.add(known.engine)
        if "maturities" in vectors and isinstance(known, Hedge) and known.problem.quoted:
            self.orders[int(point)] = orders(known)
        notices = [BatchNotice(OK, notice.code, notice.message, point.ravel()) for notice in result.warnings]
        return self.record(point, figures, OK, notices)
