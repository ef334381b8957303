"""What every model has, and the capabilities that an engine may ask of one."""

import abc
from typing import ClassVar, NamedTuple, Protocol, Self, runtime_checkable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxhedge.claims.base import Claim, Exponent
from jaxhedge.core.checks import Check
from jaxhedge.errors import InputError
from jaxhedge.params import Number, Parameterised, as_array, parameter, replace


class Model(Parameterised):
    """Dynamics under P. Asset 0 is S, the one that is hedged with. Rates are continuous, per year.

    A subclass names its `kind`, declares `rate` and its other numbers with `parameter`, and adds the methods
    of each `Has…` protocol that it can offer.
    """

    kind: ClassVar[str]
    # False where the realised variance takes one value with a chance between 0 and 1, as with rare jumps alone.
    smooth_variance: ClassVar[bool] = True
    rate: eqx.AbstractVar[Number]

    @property
    @abc.abstractmethod
    def spots(self) -> Float[Array, " assets"]:
        """Today's price of each asset."""

    @abc.abstractmethod
    def forward_price(self, maturity: Number) -> Number:
        """E_Q[S_T] at `maturity`, in years. It is a NumPy value when the parameters are, even under `jit`."""

    @abc.abstractmethod
    def risk_neutral(self) -> Self:
        """The same model under Q."""

    @property
    def assets(self) -> int:
        """How many assets it has."""
        return 1

    def discount(self, maturity: Number) -> Number:
        """exp(−rate·maturity): today's price of 1 paid at `maturity`, in years."""
        return exp(-self.rate * maturity)

    def explosion_time(self, exponent: Exponent) -> Number:
        """The maturity, in years, from which E[exp(exponent)] is infinite, for real weights."""
        return np.inf

    def checks(self) -> tuple[Check, ...]:
        """Conditions that tie several parameters together, for when they are traced."""
        return ()

    def own_claim(self) -> Claim:
        """The claim to hedge when none is given."""
        raise InputError("claim is None. Give a claim, such as Call(1.0).")


class SpotModel(Model):
    """A model whose forward price is spot·exp((rate − dividend)·T)."""

    spot: eqx.AbstractVar[Number]
    dividend: eqx.AbstractVar[Number]

    @property
    def spots(self) -> Array:
        return jnp.atleast_1d(self.spot)

    def forward_price(self, maturity: Number) -> Number:
        return self.spot * exp((self.rate - self.dividend) * maturity)


class PriceModel(SpotModel):
    """A model in which E_P[S_T] = spot·exp(drift·T).

    Args:
        spot: Today's price of S, above 0.
        drift: The mean growth of S under P, continuous and per year. Left out, it is rate − dividend.
        rate: The interest rate, continuous and per year: 0.05 is 5%.
        dividend: The dividend yield, continuous and per year.
    """

    spot: Number = parameter(above=0, kw_only=True)
    drift: Number = parameter(default=None, kw_only=True)
    rate: Number = parameter(default=0.0, kw_only=True)
    dividend: Number = parameter(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        if self.drift is None:
            rate, dividend = as_array(self.rate), as_array(self.dividend)
            # A rate that is not a number is reported by the field's own check.
            self.drift = rate - dividend if eqx.is_array(rate) and eqx.is_array(dividend) else 0.0

    def risk_neutral(self) -> Self:
        return replace(self, drift=self.rate - self.dividend)


def exp(x: Number) -> Number:
    """eˣ, by NumPy for a NumPy value or a float, so that it stays known under a caller's `jit`."""
    if not isinstance(x, np.ndarray | np.generic | float):
        return jnp.exp(x)
    with np.errstate(over="ignore"):  # The result's own check reports a number that is not finite.
        return np.exp(x)


@runtime_checkable
class HasGaussianForm(Protocol):
    """A model that the Gaussian engine can serve."""

    def gaussian_form(self) -> tuple[Float[Array, " assets"], Float[Array, "assets assets"]]:
        """The mean and covariance, per year, of the log prices, which are a Brownian motion."""


@runtime_checkable
class HasTransform(Protocol):
    """A model that the Fourier engine can serve."""

    def log_transform(self, exponent: Exponent, maturity: Number) -> Complex[Array, "..."]:
        """log E[exp(exponent)], for complex weights that broadcast. Paths on which a fund dies count as 0."""

    def explosion_time(self, exponent: Exponent) -> Number:
        """The maturity, in years, from which E[exp(exponent)] is infinite, for real weights."""


@runtime_checkable
class HasRestart(HasTransform, Protocol):
    """A model whose transform also holds from a later day, so that it can value options on simulated paths."""

    def restarted(self, variance: Number) -> "HasRestart":
        """The model from a day with this variance, which is its one factor if it has any."""


@runtime_checkable
class HasTransformBound(Protocol):
    """A model that tells the Fourier engine how fast its transform decays."""

    def log_transform_bound(self, exponent: Exponent, maturity: Number) -> Float[Array, "..."]:
        """A bound on log |transform| that falls steadily, for one that dips and revives with the frequency."""


class ElasticForm(NamedTuple):
    """dS = drift·S·dt + a·S^β·dW, absorbed at 0, and da = ν·a·dZ with correlation ρ. With no ν, a is constant.

    Args:
        drift: The mean growth of S, continuous and per year.
        vol: Today's volatility of log S per √year: a·S^(β − 1).
        beta: β, from 0 to 1.
        nu: ν per √year, or None.
        rho: ρ, or None with no ν.
    """

    drift: Number
    vol: Number
    beta: Number
    nu: Number = None
    rho: Number = None


@runtime_checkable
class HasElasticForm(Protocol):
    """A model that the forward-equation engine can serve."""

    def elastic_form(self) -> ElasticForm:
        """The model's parameters in the form of CEV or SABR."""


@runtime_checkable
class HasCoefficients(Protocol):
    """dx = drift_vector(t, x) dt + volatility_matrix(t, x) dW. The state starts with the assets' log prices."""

    def initial_state(self) -> Float[Array, " states"]:
        """Today's x."""

    def drift_vector(self, t: Array, x: Array) -> Float[Array, " states"]:
        """The drift per year of the state `x` at time `t`, in years."""

    def volatility_matrix(self, t: Array, x: Array) -> Float[Array, "states noises"]:
        """The loading of each state on each independent noise, per √year."""
