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
    """Dynamics under P. Asset 0 is S, the one that is hedged with. Rates are continuous, per year."""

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
        """E_Q[S_T]. It is a NumPy value when the parameters are, even under a caller's `jit`."""

    @abc.abstractmethod
    def risk_neutral(self) -> Self:
        """The same model under Q."""

    @property
    def assets(self) -> int:
        return 1

    def discount(self, maturity: Number) -> Number:
        return exp(-self.rate * maturity)

    def explosion_time(self, exponent: Exponent) -> Number:
        """The maturity from which E[exp(exponent)] is infinite, for real weights."""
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
    """A model in which E_P[S_T] = spot·exp(drift·T). The drift defaults to rate − dividend."""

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
    if not isinstance(x, np.ndarray | np.generic | float):
        return jnp.exp(x)
    with np.errstate(over="ignore"):  # The result's own check reports a number that is not finite.
        return np.exp(x)


@runtime_checkable
class HasGaussianForm(Protocol):
    def gaussian_form(self) -> tuple[Float[Array, " assets"], Float[Array, "assets assets"]]:
        """The mean and covariance, per year, of the log prices, which are a Brownian motion."""


@runtime_checkable
class HasTransform(Protocol):
    def log_transform(self, exponent: Exponent, maturity: Number) -> Complex[Array, "..."]:
        """log E[exp(exponent)], for complex weights that broadcast. Paths on which a fund dies count as 0."""

    def explosion_time(self, exponent: Exponent) -> Number: ...


@runtime_checkable
class HasTransformBound(Protocol):
    def log_transform_bound(self, exponent: Exponent, maturity: Number) -> Float[Array, "..."]:
        """A bound on log |transform| that falls steadily, for one that dips and revives with the frequency."""


class ElasticForm(NamedTuple):
    """dS = drift·S·dt + a·S^β·dW, absorbed at 0, and da = ν·a·dZ with correlation ρ. With no ν, a is constant."""

    drift: Number
    vol: Number  # Of log S today: a·S^(β − 1)
    beta: Number
    nu: Number = None
    rho: Number = None


@runtime_checkable
class HasElasticForm(Protocol):
    def elastic_form(self) -> ElasticForm: ...


@runtime_checkable
class HasCoefficients(Protocol):
    """dx = drift_vector(t, x) dt + volatility_matrix(t, x) dW. The state starts with the assets' log prices."""

    def initial_state(self) -> Float[Array, " states"]: ...

    def drift_vector(self, t: Array, x: Array) -> Float[Array, " states"]: ...

    def volatility_matrix(self, t: Array, x: Array) -> Float[Array, "states noises"]: ...
