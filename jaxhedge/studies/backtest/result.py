"""What a backtest found."""

import dataclasses
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from jaxhedge.core.plain import Document
from jaxhedge.errors import Notice
from jaxhedge.params import require_count
from jaxhedge.results.deferred import deferred
from jaxhedge.results.shown import Shown
from jaxhedge.studies.backtest.comparison import Comparison

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Backtest(Shown):
    """Arrays have a row for each window. Every spot is 1 at a window's start, and money is in those units.

    Attributes:
        starts: The date, or the row, on which each hedge was bought.
        ends: That of the horizon, when money is counted.
        underlying: Its price at the end.
        payoffs: What the claim paid with interest, or was worth.
        errors: What a portfolio paid less what the claim did, so a shortfall is negative. The keys are
            "hedge", "rule", "forward", "cash" and "delta".
        comparisons: The hedge against each of the other four.
        predicted_rmse: What the model expected of its hedge.
        costs: Paid at the start.
        bonds: Units of a bond that pays 1.
        forwards: Units of the forward; across dates, of the last one.
        strikes: Those of the columns of `weights`.
        weights: The options held, positive when bought.
        skipped: How many windows could not be scored.
        warnings: Those of the histories, the fits and the hedges.
        maturities: Those of the columns of `weights`, in years from a window's start.
        horizon: A window's length in years. It and the next two are None if everything has one date.
        forward_maturities: Those of the columns of `forward_weights`.
        forward_weights: Units of each maturity's forward.
        unwound: Whether the barrier was hit, and the hedge sold. It and `closed` are None without `unwind`.
        closed: The date, or the row, of that hit, and otherwise the end.
        predicted_low: The 5% quantile of the hedge's error under its own model; NaN if that gives no paths.
        predicted_high: The 95% quantile.
        turnover: The value of the shares that the hedge traded after the start and before the closing sale.
        delta_turnover: That of the daily delta hedge.
        trading_costs: With `rebalance`, what its trades in shares cost, with interest. The error bears it.
        spots: On quotes, the underlying's price in money at each start. It and the next two are None otherwise.
        accounts: The "premium" of the hedge at mid prices, and the "spread" and "fees" on top, which add up to
            `costs`; the "trading_cost"; and the "pnl" at expiry after all those, of selling the claim for the
            premium and hedging it.
        trades: Each option traded: the window's "start", and its "expiry", "kind", "strike", "weight" and
            "price", in money. It stands in for `strikes` and `weights`, which on quotes have no columns.
    """

    shown_as: ClassVar[str] = "backtest"
    LABELS: ClassVar = {
        "hedge": "this hedge",
        "rule": "rule of thumb",
        "forward": "forward only",
        "cash": "cash only",
        "delta": "daily delta hedge",
    }

    starts: np.ndarray
    ends: np.ndarray
    underlying: np.ndarray
    payoffs: np.ndarray
    errors: dict[str, np.ndarray]
    comparisons: dict[str, Comparison]
    predicted_rmse: np.ndarray
    costs: np.ndarray
    bonds: np.ndarray
    forwards: np.ndarray
    strikes: np.ndarray
    weights: np.ndarray
    skipped: int
    warnings: tuple[Notice, ...]
    maturities: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0))
    horizon: float | None = None
    forward_maturities: np.ndarray | None = None
    forward_weights: np.ndarray | None = None
    unwound: np.ndarray | None = None
    closed: np.ndarray | None = None
    predicted_low: np.ndarray | None = None
    predicted_high: np.ndarray | None = None
    turnover: np.ndarray | None = None
    delta_turnover: np.ndarray | None = None
    trading_costs: np.ndarray | None = None
    spots: np.ndarray | None = None
    accounts: dict[str, np.ndarray] | None = None
    trades: dict[str, np.ndarray] | None = None

    @property
    def windows(self) -> int:
        """How many were scored."""
        return len(self.starts)

    @property
    def rmse(self) -> dict[str, float]:
        """The root mean square of each of `errors`."""
        return {name: float(np.sqrt(np.mean(errors**2))) for name, errors in self.errors.items()}

    @property
    def mean_error(self) -> dict[str, float]:
        """The mean of each of `errors`. Below 0, the portfolio fell short on average."""
        return {name: float(errors.mean()) for name, errors in self.errors.items()}

    @property
    def totals(self) -> dict[str, float] | None:
        """The sum of each of `accounts` over the windows."""
        return (
            None if self.accounts is None else {name: float(one.sum()) for name, one in self.accounts.items()}
        )

    @property
    def in_band(self) -> float | None:
        """The share of the hedge's errors within the predicted band, which should be 0.9. None with no band."""
        low, high, errors = self.predicted_low, self.predicted_high, self.errors["hedge"]
        if low is None or high is None or not (known := np.isfinite(low + high)).any():
            return None
        rounding = 1e-10 * np.abs(self.payoffs).max()  # An exact hedge has a band of no width.
        return float(np.mean(((low - rounding <= errors) & (errors <= high + rounding))[known]))

    @property
    def verdict(self) -> str:
        """The comparison with the rule of thumb, the delta hedge, and any simpler hedge that did better."""
        return " ".join(
            one.sentence(name)
            for name, one in self.comparisons.items()
            if name in ("rule", "delta") or (one.ratio or 0) > 1
        )

    def to_frame(self) -> "pd.DataFrame":
        """One row for each window."""
        import pandas as pd

        return pd.DataFrame(self.by_window())

    def worst(self, n: int = 5) -> "pd.DataFrame":
        """The windows with the hedge's largest errors, of either sign."""
        return self.to_frame().iloc[self.worst_rows(n)]

    def to_dict(self) -> Document:
        """Plain values, ready for JSON."""
        return deferred("presentation.printing:document")(self)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws each window's error, for the hedge, the rule of thumb and the delta hedge, and the band."""
        return deferred("presentation.plots.study_plots:plot_backtest")(self, ax)

    def by_window(self) -> dict[str, np.ndarray]:
        """The columns of `to_frame`, as arrays."""
        window = {
            "start": self.starts,
            "end": self.ends,
            "underlying": self.underlying,
            "payoff": self.payoffs,
        }
        window |= {name: errors for name, errors in self.errors.items() if name != "delta"}
        window |= {"predicted_rmse": self.predicted_rmse, "cost": self.costs}
        if self.unwound is not None and self.closed is not None:
            window |= {"unwound": self.unwound, "closed": self.closed}
        # A CSV's reader may count its columns, so the newer ones come last.
        names = ("predicted_low", "predicted_high", "turnover", "delta_turnover")
        newer = {"delta": self.errors.get("delta")} | {name: getattr(self, name) for name in names}
        newer |= {"trading_cost": self.trading_costs, "spot": self.spots, **(self.accounts or {})}
        return window | {name: column for name, column in newer.items() if column is not None}

    def by_maturity(self) -> dict[str, np.ndarray]:
        """For each maturity: how many options it has, and the mean over the windows of the units held."""
        due = self.maturities[:1] if self.forward_maturities is None else self.forward_maturities
        forwards = (
            self.forwards[:, None][:, : len(due)] if self.forward_weights is None else self.forward_weights
        )
        dates = np.union1d(self.maturities, due)
        of_date = self.maturities[:, None] == dates
        return {
            "maturity": dates,
            "options": of_date.sum(axis=0),
            "bought": self.weights.clip(min=0).mean(axis=0) @ of_date,
            "sold": (-self.weights).clip(min=0).mean(axis=0) @ of_date,
            "forward": forwards.mean(axis=0) @ (due[:, None] == dates),
        }

    def worst_rows(self, count: int) -> np.ndarray:
        """The places of the windows that `worst` lists."""
        require_count("n", count, at_least=0, at_most=10**7)
        return np.argsort(-np.abs(self.errors["hedge"]), kind="stable")[:count]
