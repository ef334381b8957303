"""Observables that the analytic engines can describe: prices, funds, averages and variance."""

from typing import ClassVar, Self

import equinox as eqx

from jaxhedge.claims.base import Carry, Coordinate, Exponent, Link, Observable
from jaxhedge.claims.past import (
    MAX_FIXINGS,
    Past,
    extended,
    in_words,
    percent_checks,
    price_checks,
    require_past,
)
from jaxhedge.core.checks import Check
from jaxhedge.core.numerics import log, safe_sqrt
from jaxhedge.errors import InputError, suggest
from jaxhedge.params import Number, parameter, replace, require_count

MEANS = ("geometric", "arithmetic")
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
    """The mean of S over the time to maturity T, and over its `past` if it has one.

    Args:
        mean: "geometric" or "arithmetic".
        fixings: The number n of dates T/n, …, T, from 1 to 100,000. Left out, the mean is over all of [0, T].
        past: The mean so far, of the same kind: `Past(value, fixings=m)` if it has fixings, and otherwise
            `Past(value, years=τ)`. Its weight in the whole is m/(m + n), or τ/(τ + T).
        next_fixing: The years to the first of two or more fixings to come, above 0 and below T. The rest follow
            evenly up to T. Left out, it is T/n.
    """

    kind: ClassVar[str] = "average"
    mean: str = eqx.field(static=True, default="geometric")
    fixings: int | None = eqx.field(static=True, default=None)
    past: Past | None = eqx.field(default=None, kw_only=True)
    next_fixing: Number = parameter(above=0, default=None, kw_only=True)

    def __check_init__(self) -> None:
        if self.mean not in MEANS:
            raise InputError(f"The average's mean {self.mean!r} is unknown. {suggest(str(self.mean), MEANS)}")
        _require_fixings(self.fixings)
        if self.fixings is None:
            require_past(self.past, "an average with no fixings to come", "years", is_price=True)
        else:
            require_past(self.past, "an average with fixings", "fixings", is_price=True)
        if self.next_fixing is not None and (self.fixings or 1) == 1:
            raise InputError("next_fixing needs two or more fixings to come. Leave it out, or set fixings.")

    def coordinate(self, model: Carry, maturity: Number) -> Coordinate:
        geometric, scale = self.mean == "geometric", None
        offset = log(model.spots[0]) if geometric else 0.0
        if (past := self.past) is not None:
            scale = past.share_to_come(maturity, self.fixings)
            offset = offset + (1 - scale) * ((log(past.value) if geometric else past.value) - offset)
        first = None if self.next_fixing is None else self.next_fixing / maturity
        if geometric:
            return Coordinate("geometric", "exp", offset, fixings=self.fixings, scale=scale, first=first)
        return Coordinate("arithmetic", "identity", offset, fixings=self.fixings, scale=scale, first=first)

    def after(self, years: Number, spot: Number, maturity: Number) -> Self:
        def blend(old: Number, share: Number) -> Number:
            return spot * (old / spot) ** share if self.mean == "geometric" else spot + share * (old - spot)

        if self.fixings is None:
            return replace(self, past=extended(self.past, years, blend))
        wait = maturity / self.fixings if self.next_fixing is None else self.next_fixing
        return self if self.fixings == 1 else replace(self, next_fixing=wait - years)

    def checks(self, spot: Number, maturity: Number) -> tuple[Check, ...]:
        found = price_checks(self.past, spot)
        if self.next_fixing is None:
            return found
        message = "next_fixing is {:g}, but the last fixing is at the maturity, {:g}. Give fewer years."
        return (*found, Check.bad_input(self.next_fixing >= maturity, message, self.next_fixing, maturity))

    def __str__(self) -> str:
        return f"the {self.mean} average{in_words(self.past)}"


class Realised(Observable):
    """The realised volatility of log S to some `power`."""

    power: ClassVar[int]
    fixings: int | None = eqx.field(static=True, default=None)
    past: Past | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        _require_fixings(self.fixings)
        require_past(self.past, f"a {self.kind}", "years", is_price=False)

    def coordinate(self, model: Carry, maturity: Number) -> Coordinate:
        offset, scale = 0.0, None
        if (past := self.past) is not None:
            scale = past.share_to_come(maturity, None)
            offset = (1 - scale) * past.value ** (2 // self.power)
        link: Link = "identity" if self.power == 2 else "sqrt"
        return Coordinate("variance", link, offset, returns=self.fixings, scale=scale)

    def exponent(self, power: float) -> Exponent | None:
        return None

    def after(self, years: Number, spot: Number, maturity: Number) -> Self:
        def blend(old: Number, share: Number) -> Number:
            return old * (share if self.power == 2 else safe_sqrt(share))

        return replace(self, past=extended(self.past, years, blend))

    def checks(self, spot: Number, maturity: Number) -> tuple[Check, ...]:
        return percent_checks(self.past, self.power)

    def __str__(self) -> str:
        return f"the {self.kind}{in_words(self.past)}"


class Variance(Realised):
    """The realised variance of log S, per year: 0.04 is a volatility of 20%.

    Args:
        fixings: The number n of dates T/n, …, T, from 1 to 100,000. The variance is then Σ log²(Sᵢ/Sᵢ₋₁)/T, from
            today's spot and with no mean removed. Left out, it is continuous.
        past: `Past(value, years=τ)`, the variance a year that is realised so far. With V that of the time to
            come, the whole is (τ·value + T·V)/(τ + T).
    """

    kind: ClassVar[str] = "variance"
    power: ClassVar[int] = 2


class Volatility(Realised):
    """The square root of the realised variance per year.

    Args:
        fixings: As for `Variance`.
        past: As for `Variance`, but its value is the volatility so far.
    """

    kind: ClassVar[str] = "volatility"
    power: ClassVar[int] = 1


def _require_fixings(fixings: int | None) -> None:
    if fixings is not None:
        require_count("fixings", fixings, at_least=1, at_most=MAX_FIXINGS)
