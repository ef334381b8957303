"""Where a sweep's numbers collect while it runs."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxhedge.core.checks import OK
from jaxhedge.errors import InputError, JaxhedgeError, Notice
from jaxhedge.studies.sweep.point_notices import Remark

MAX_KEPT_BYTES = 2**31
ALWAYS = ("rmse", "cost", "rmse_floor", "bond", "forward", "shadow_price", "claim_mean", "claim_std")


class Kept(NamedTuple):
    """What is kept of one hedge, or of a batch."""

    columns: dict[str, Any]
    vectors: dict[str, Any]

    @classmethod
    def of(cls, result: Any, vectors: tuple[str, ...]) -> "Kept":
        names = [*ALWAYS, "worst_shortfall", "budget"]
        if getattr(result, "spread_paid", None) is not None:
            names += ["spread_paid", "objective", "forward_price"]
        columns = {name: getattr(result, name) for name in names if getattr(result, name) is not None}
        if result.problem.needs_programme:
            # The sum keeps the NaN of a failure.
            columns["legs"] = (result.weights != 0).sum(axis=-1) + 0 * result.cost
        if result.problem.reserve is not None:
            columns["simulated"] = (False if result.stood_in is None else result.stood_in) + 0 * result.cost
        if (noise := getattr(result, "standard_errors", None)) is not None:
            columns |= {"rmse_standard_error": noise.rmse, "cost_standard_error": noise.cost}
        return cls(columns, {name: getattr(result, name) for name in vectors})


class Ledger:
    """Arrays with a row for each point, NaN until it is solved."""

    def __init__(self, size: int, advance: Callable[[int], None]) -> None:
        self.size, self.advance = size, advance
        self.status = np.zeros(size, np.int8)
        self.columns = {name: np.full(size, np.nan) for name in ALWAYS}
        self.vectors: dict[str, np.ndarray] = {}
        self.remarks: list[Remark] = []
        self.notices: list[Notice] = []

    def require_room(self, width: int) -> None:
        if (needed := 8 * self.size * width) > MAX_KEPT_BYTES:
            raise InputError(
                f"The weights of {self.size:,} points would take {needed / 2**30:.3g} GiB. "
                "Give fewer values or strikes, or in Python pass weights=False."
            )

    def record(self, points: np.ndarray, kept: Kept, status: Any, remarks: Iterable[Remark]) -> None:
        """`points` holds flat indices, in the shape of the batch."""
        self.status[points] = status
        self.remarks += remarks
        for name, values in kept.columns.items():
            if name not in self.columns:
                self.columns[name] = np.full(self.size, np.nan)
            self.columns[name][points] = values
        for name, values in kept.vectors.items():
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
        remark = Remark(error.exit_status, "failed", str(error), points.ravel())
        self.record(points, Kept({}, {}), error.exit_status, [remark])

    def record_one(self, point: np.ndarray, result: Any, vectors: tuple[str, ...]) -> None:
        if (failure := result.diagnostics.failure()) is not None:
            return self.fail(point, failure)
        kept = Kept.of(jax.device_get(result), vectors)
        remarks = [Remark(OK, notice.code, notice.message, point.ravel()) for notice in result.warnings]
        return self.record(point, kept, OK, remarks)
