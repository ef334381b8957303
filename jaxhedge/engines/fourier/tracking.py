"""Funds' tracking errors in a transform. They are normal and independent of the model, which never sees them."""

from typing import NamedTuple

from jaxhedge.claims.base import Exponent, same_fund
from jaxhedge.params import Number


class Tracked(NamedTuple):
    """In place of a leverage among an `Exponent`'s funds, for a fund whose G includes its tracking error."""

    leverage: Number
    tracking: Number

    @property
    def asset(self) -> int:
        return 0

    @classmethod
    def of(cls, fund: "Tracked | Number") -> "Tracked":
        return fund if isinstance(fund, Tracked) else cls(fund, 0.0)


def is_tracked(exponent: Exponent) -> bool:
    return any(isinstance(fund, Tracked) for _, fund in exponent.funds)


def untracked(exponent: Exponent) -> Exponent:
    """The part that the model gives."""
    return exponent._replace(
        funds=tuple((weight, Tracked.of(fund).leverage) for weight, fund in exponent.funds)
    )


def tracking_moments(exponent: Exponent, maturity: Number) -> tuple[Number, Number]:
    """The mean and the variance of the rest. With complex weights they are complex."""
    terms = [(weight * fund.tracking, fund) for weight, fund in exponent.funds if isinstance(fund, Tracked)]
    mean: Number = 0.0
    variance: Number = 0.0
    for loading, fund in terms:
        # Loadings on one Brownian motion are added before they are squared, since huge ones may cancel.
        shared = sum(other * same_fund(fund, each) for other, each in terms)
        variance += shared**2 / sum(1.0 * same_fund(fund, each) for _, each in terms)
        mean -= loading * fund.tracking / 2
    return mean * maturity, variance * maturity
