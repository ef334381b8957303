"""Bates's model."""

from typing import ClassVar, Self

from jaxhedge.models.heston import Heston
from jaxhedge.models.merton import JumpModel
from jaxhedge.params import Number, parameter, replace


class Bates(JumpModel):
    """Heston's model, and jumps of N(jump_mean, jump_vol²) in log S at the yearly `jump_rate`.

    The jumps are compensated, so E[S_T] = spot·exp(drift·T).

    Args:
        spot: Today's price of S, above 0.
        v0: Today's variance per year, at least 0: 0.04 is a volatility of 20%.
        kappa: κ, the variance's rate of mean reversion per year, at least 0.
        theta: θ, the variance that it reverts to, at least 0.
        xi: ξ, the volatility of the variance, at least 0. The Feller condition need not hold.
        rho: ρ, the correlation of the price's noise with the variance's, from −1 to 1.
        jump_rate: The mean number of jumps a year, at least 0.
        jump_mean: The mean of a jump in log S. Below 0 it is a fall.
        jump_vol: The standard deviation of a jump in log S, at least 0.
        drift: The mean growth of S under P, continuous and per year. Left out, it is rate − dividend.
        rate: The interest rate, continuous and per year: 0.05 is 5%.
        dividend: The dividend yield, continuous and per year.
    """

    kind: ClassVar[str] = "bates"
    between_jumps: ClassVar[type[Heston]] = Heston
    v0: Number = parameter(at_least=0, kw_only=True)
    kappa: Number = parameter(at_least=0, kw_only=True)
    theta: Number = parameter(at_least=0, kw_only=True)
    xi: Number = parameter(at_least=0, kw_only=True)
    rho: Number = parameter(at_least=-1, at_most=1, kw_only=True)

    def restarted(self, variance: Number) -> Self:
        """The model from a day with this `variance`."""
        return replace(self, v0=variance)
