"""The model's value of a contract that is still alive when a window closes."""

import contextlib
import dataclasses
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

import equinox as eqx
import numpy as np

from jaxhedge.calibration.price_series import Prices
from jaxhedge.calibration.realised import Today, form_of
from jaxhedge.claims.base import Carry, Claim, Coordinate, Form, Link, Observable, maturity_of
from jaxhedge.claims.observables import Spot
from jaxhedge.claims.payoffs import Call, DigitalCall, DigitalPut, Forward, Put, StruckClaim
from jaxhedge.engines.monte_carlo import MonteCarlo
from jaxhedge.engines.registry import choose_engine
from jaxhedge.errors import InputError, NoSolutionError, Notice
from jaxhedge.hedging.pricing import price
from jaxhedge.instruments.calendar import SAME_DATE
from jaxhedge.models.base import Model
from jaxhedge.params import Number, parameter, replace
from jaxhedge.studies.backtest.refitting import PATHS, Hedger, Position
from jaxhedge.studies.backtest.tally import Tally

_RUINED = 1e-12  # Stands for a fund at 0, which has no logarithm
_STRIKES = 16  # Contracts are filled out to a multiple of this
_MARKED = Notice(
    "model-marks",
    "A history has no option prices, so what is still alive at the horizon or at the barrier is valued by the "
    "model under Q, from the rows up to that day. The market's prices would differ, and add to the error.",
)


def outlives(date: float, horizon: float) -> bool:
    return date > horizon * (1 + SAME_DATE)


def require_markable(
    claims: Sequence[Claim], extra: Sequence[Claim], maturity: float, horizon: float, *, unwind: bool
) -> None:
    """Refuses a contract that may be alive when a window closes, if its value then depends on its past."""
    unwind = unwind and any(claim.barrier is not None for claim in claims)
    for place, claim in enumerate((*claims, *extra)):
        owed, date, barrier = place < len(claims), float(maturity_of(claim, maturity)), claim.barrier
        plain = form_of(claim.on) in ("price", "fund")
        if plain and barrier is None:
            continue
        name = f"{'The claim' if owed else 'The extra instrument'} on {claim.on}"
        name += " with a barrier" if plain else ""
        if outlives(date, horizon):
            raise InputError(
                f"{name} is still alive at the horizon, {horizon:g}, and a backtest cannot value what depends on "
                f"its past. Set the horizon at its maturity, {date:g}."
            )
        if unwind and not (owed and barrier is not None and (plain or barrier.knocks_out)):
            raise InputError(
                f"{name} may be alive when the barrier is hit, and a backtest cannot value what depends on its "
                "past. Turn off unwind, and set the horizon at its maturity."
            )


class Resumed(Observable):
    """A price or a fund from some day on, whose growth until then is in its offset."""

    kind: ClassVar[str] = "resumed"
    form: Form = eqx.field(static=True)
    link: Link = eqx.field(static=True)
    index: int = eqx.field(static=True)
    offset: Number = parameter()
    leverage: Number = parameter()
    tracking: Number = parameter(default=None)

    @classmethod
    def of(cls, on: Observable, today: Today, growth: float, now: float, date: float) -> Observable:
        """`on`, which started with `today` and pays on `date`. S needs only the model's new spot."""
        if isinstance(on, Spot):
            return on
        start, past, end = (on.coordinate(today, np.asarray(time)) for time in (0.0, now, date))
        assert start is not None and past is not None and end is not None
        # A fund's growth already holds its financing so far.
        financed = past.offset - start.offset if end.form == "fund" else 0.0
        offset = end.offset - financed + np.log(max(growth, _RUINED))
        return cls(end.form, end.link, end.asset, float(offset), float(end.leverage), end.tracking)

    @property
    def asset(self) -> int:
        return self.index

    def coordinate(self, model: Carry, maturity: Number) -> Coordinate:
        return Coordinate(
            self.form, self.link, self.offset, self.leverage, self.index, tracking=self.tracking
        )

    def __str__(self) -> str:
        return f"the {self.form}"


def _shared(claim: Claim) -> tuple[Claim, Number]:
    """In a shape that options, claims and the rule of thumb share, and what then multiplies its prices."""
    if not isinstance(claim, StruckClaim) or type(claim) not in (Call, Put, DigitalCall, DigitalPut, Forward):
        return claim, 1.0
    strikes = np.pad(np.broadcast_to(claim.strike, claim.size), (0, -claim.size % _STRIKES), "edge")
    return replace(claim, strike=strikes, quantity=np.ones(())), claim.quantity


class Day(NamedTuple):
    """What is known when a window closes."""

    model: Model
    charged: list[Observable]  # As `Hedger.charged`


@dataclasses.dataclass
class Marker:
    """Refits once for each window. A contract has one shape in all of them, so they share its program."""

    hedger: Hedger
    positions: Mapping[int, Position]
    rows: Prices
    least: int
    lookback: int | None
    tally: Tally
    days: dict[int, Day] = dataclasses.field(default_factory=dict)

    def day(self, window: int, date: np.datetime64 | int, spots: np.ndarray) -> Day | None:
        """`spots` are in the units of the window's start, as stated values are. None if S is not positive."""
        if not spots[0] > 0:
            self._failed(window, "The price is not positive.")
            return None
        if window not in self.days:
            spots = np.where(spots > 0, spots, 1.0)  # An asset that no claim needs may have no price.
            past = self.rows.until(date, rows=self.lookback)
            past = dataclasses.replace(past, closes=past.rescaled().closes * spots)
            model = self._model(window, past, spots.reshape(np.shape(self.hedger.stated["spot"])))
            self.days[window] = Day(model, self.hedger.charged(model, past))
        return self.days[window]

    def value(self, window: int, model: Model, claim: Claim, left: float) -> np.ndarray:
        """By strike, with `left` years to go; NaN if the model gives none."""
        self.tally.add(window, [_MARKED])
        if type(claim) is Forward and isinstance(claim.on, Spot):
            return claim.quantity * model.discount(left) * (model.forward_price(left) - claim.strike)
        claim = claim if maturity_of(claim) is None else replace(claim, maturity=None)
        shared, quantity = _shared(claim)
        engine, pricing = self._engine(model, shared), self.hedger.options["pricing"]
        try:
            found = price(model, shared, maturity=left, engine=engine, pricing=pricing)
        except NoSolutionError as error:
            self._failed(window, str(error))
            return np.full(claim.size, np.nan)
        self.tally.add(window, found.warnings)
        return quantity * np.ravel(found.value)[: claim.size]

    def _model(self, window: int, past: Prices, spot: np.ndarray) -> Model:
        with contextlib.suppress(NoSolutionError):
            if len(past.moves.rows) >= self.least:
                return self.hedger.fitted(past, spot)[0]
        message = (
            "The model has no fit on the day that the window closes, so its hedge's model gives the marks."
        )
        self.tally.add(window, [Notice("stale-marks", message)])
        return replace(self.positions[window].hedge.problem.model, spot=spot)

    def _engine(self, model: Model, claim: Claim) -> MonteCarlo | None:
        """The most exact one, whichever made the hedge."""
        if not isinstance(choose_engine(None, (model,), (claim,)), MonteCarlo):
            return None
        given = self.hedger.options["engine"]
        return replace(given, steps=None) if isinstance(given, MonteCarlo) else MonteCarlo(paths=PATHS)

    def _failed(self, window: int, cause: str) -> None:
        message = f"The model cannot value what is still alive, so the window is skipped. {cause}"
        self.tally.add(window, [Notice("mark-failed", message)])
