"""Observables that the analytic engines can describe: prices, funds, averages and variance."""

from typing import ClassVar

import equinox as eqx

from jaxhedge.claims.base import Carry, Coordinate, Exponent, Observable
from jaxhedge.core.numerics import log
from jaxhedge.errors import InputError, suggest
from jaxhedge.params import Number, parameter, require_count

MEANS = ("geometric", "arithmetic")
MAX_FIXINGS = 100_000
MAX_ASSETS = 1_000


class Spot(Observable):
    """S, the price at maturity of the asset that is hedged with."""

    kind: ClassVar[str] = "spot"

    def coordinate(self, model: Carry, maturity: Number) -> Coordinate:
        return Coordinate("price", "exp", log(model.spots[0]))

    def __str__(self) -> str:
        return "the underlying"


class Asset(Observable):
    """The price at maturity of one of the model's assets.

    Args:
        index: The asset's place in the model, counted from 0. Asset 0 is S.
    """

    kind: ClassVar[str] = "asset"
    index: int = eqx.field(static=True)

    def __check_init__(self) -> None:
        require_count("index", self.index, at_least=0, at_most=MAX_ASSETS - 1)

    @property
    def asset(self) -> int:
        return self.index

    def coordinate(self, model: Carry, maturity: Number) -> Coordinate:
        return Coordinate("price", "exp", log(model.spots[self.index]), asset=self.index)

    def __str__(self) -> str:
        return f"asset {self.index}"


class LETF(Observable):
    """A leveraged fund on S: spot·(S/S₀)^ℓ·exp(½ℓ(1 − ℓ)·I + ((1 − ℓ)·rate − fee)·T).

    I is the integrated variance of log S. When S jumps, the fund moves by ℓ times the simple return, and stops
    at zero.

    Args:
        leverage: ℓ. It is negative for an inverse fund.
        spot: The fund's own price today, above 0.
        fee: All that the fund lags by, net of the dividends that it earns, as a continuous rate per year. It
            is 0 if neither it nor `expense_ratio` is given.
        expense_ratio: In place of `fee`, the yearly charge in the prospectus: 0.0095 is 0.95%. Then fee =
            expense_ratio − ℓ·dividend.
        tracking: τ, at least 0: the volatility a year of its drift away from the formula. The fund is multiplied
            by exp(τW − ½τ²t), under P and Q alike. Funds of one leverage share the Brownian motion W, which is
            independent of all else.
    """

    kind: ClassVar[str] = "letf"
    leverage: Number = parameter()
    spot: Number = parameter(above=0, default=1.0)
    fee: Number = parameter(default=None)
    expense_ratio: Number = parameter(default=None, kw_only=True)
    tracking: Number = parameter(at_least=0, default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.fee is None and self.expense_ratio is None:
            self.fee = 0.0

    def __check_init__(self) -> None:
        if self.fee is not None and self.expense_ratio is not None:
            raise InputError(
                "fee and expense_ratio are both given. Keep expense_ratio for the charge in the fund's "
                "prospectus, or fee for all that it lags by, net of the dividends that it earns."
            )

    def coordinate(self, model: Carry, maturity: Number) -> Coordinate:
        if self.expense_ratio is None:
            financing = ((1 - self.leverage) * model.rate - self.fee) * maturity
        else:  # The forward shows the dividends of any model, whatever it calls them.
            carry = log(model.forward_price(maturity) / model.spots[0])
            financing = (model.rate - self.expense_ratio) * maturity - self.leverage * carry
        return Coordinate("fund", "exp", log(self.spot) + financing, self.leverage, tracking=self.tracking)

    def exponent(self, power: float) -> Exponent:
        return Exponent(funds=((power, self.leverage),))

    def __str__(self) -> str:
        return "the leveraged fund"


class Average(Observable):
    """The mean of S over the time to maturity T.

    Args:
        mean: "geometric" or "arithmetic".
        fixings: The number n of dates T/n, …, T, from 1 to 100,000. Left out, the mean is over all of [0, T].
    """

    kind: ClassVar[str] = "average"
    mean: str = eqx.field(static=True, default="geometric")
    fixings: int | None = eqx.field(static=True, default=None)

    def __check_init__(self) -> None:
        if self.mean not in MEANS:
            raise InputError(f"The average's mean {self.mean!r} is unknown. {suggest(str(self.mean), MEANS)}")
        _require_fixings(self.fixings)

    def coordinate(self, model: Carry, maturity: Number) -> Coordinate:
        if self.mean == "geometric":
            return Coordinate("geometric", "exp", log(model.spots[0]), fixings=self.fixings)
        return Coordinate("arithmetic", "identity", fixings=self.fixings)

    def __str__(self) -> str:
        return f"the {self.mean} average"


class Variance(Observable):
    """The realised variance of log S, per year: 0.04 is a volatility of 20%.

    Args:
        fixings: The number n of dates T/n, …, T, from 1 to 100,000. The variance is then Σ log²(Sᵢ/Sᵢ₋₁)/T, from
            today's spot and with no mean removed. Left out, it is continuous.
    """

    kind: ClassVar[str] = "variance"
    fixings: int | None = eqx.field(static=True, default=None)

    def __check_init__(self) -> None:
        _require_fixings(self.fixings)

    def coordinate(self, model: Carry, maturity: Number) -> Coordinate:
        return Coordinate("variance", "identity", returns=self.fixings)

    def exponent(self, power: float) -> Exponent | None:
        return None


class Volatility(Observable):
    """The square root of the realised variance per year.

    Args:
        fixings: As for `Variance`.
    """

    kind: ClassVar[str] = "volatility"
    fixings: int | None = eqx.field(static=True, default=None)

    def __check_init__(self) -> None:
        _require_fixings(self.fixings)

    def coordinate(self, model: Carry, maturity: Number) -> Coordinate:
        return Coordinate("variance", "sqrt", returns=self.fixings)

    def exponent(self, power: float) -> Exponent | None:
        return None


def _require_fixings(fixings: int | None) -> None:
    if fixings is not None:
        require_count("fixings", fixings, at_least=1, at_most=MAX_FIXINGS)
