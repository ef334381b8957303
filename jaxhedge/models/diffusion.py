"""Any Markov diffusion, from the user's own drift and volatility functions."""

from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.core.checks import Check
from jaxhedge.core.trees import Nested, Tree
from jaxhedge.errors import InputError
from jaxhedge.models.base import SpotModel, exp
from jaxhedge.params import Number, as_array, parameter, replace

# A function of the time, the state and, if there are any, the `args`.
Coefficient: TypeAlias = Callable[..., Nested]

_UNTRACEABLE = (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError)


class _Split(eqx.Module):
    """A module with leaves that are not numbers, such as a network's activation, in a form that `jit` takes."""

    numbers: Coefficient
    rest: Coefficient = eqx.field(static=True)

    def __call__(self, *arguments: Tree) -> Nested:
        return eqx.combine(self.numbers, self.rest)(*arguments)


def _as_function(function: Coefficient | None) -> Coefficient | None:
    """The function as a pytree whose leaves are its parameters."""
    if not callable(function):
        return function
    if jax.tree_util.all_leaves([function]):
        return jax.tree_util.Partial(function)
    function = jax.tree.map(lambda leaf: as_array(leaf) if isinstance(leaf, float) else leaf, function)
    numbers, rest = eqx.partition(function, eqx.is_array)
    return _Split(numbers, rest) if jax.tree.leaves(rest) else function


def _as_arguments(args: Tree) -> Tree:
    return jax.tree.map(as_array, args)


class Diffusion(SpotModel):
    """dx = drift(t, x)·dt + volatility(t, x)·dW under P, with W a vector of independent Brownian motions.

    The time t is in years. The state x is a vector: the *logarithms* of the prices, then any other factors.
    Write the functions with `jax.numpy`. With one state, each may return a number.

    Args:
        spot: Today's price of S, or a list of prices that starts with it, above 0.
        drift: A function that returns the drift per year of each state.
        volatility: A function that returns a matrix, with one row for each state and one column for each
            noise.
        pricing_drift: A function that returns the whole drift under Q. Left out, each log price drifts at
            rate − dividend − ½·variance, and the factors keep their drift.
        factors: Today's values of the states that are not prices.
        breaks: The times, in years, at which the functions jump or bend, such as the pillars of a term
            structure.
        args: Any pytree of numbers, which each function then takes third. To differentiate in the functions'
            parameters, pass them here, or make the functions equinox modules.
        rate: The interest rate, continuous and per year: 0.05 is 5%.
        dividend: The dividend yield, continuous and per year: one number, or one for each price.
    """

    kind: ClassVar[str] = "diffusion"
    spot: Number = parameter(above=0, axes=1, kw_only=True)
    drift: Coefficient = eqx.field(converter=_as_function, kw_only=True)
    volatility: Coefficient = eqx.field(converter=_as_function, kw_only=True)
    pricing_drift: Coefficient | None = eqx.field(converter=_as_function, default=None, kw_only=True)
    factors: Number = parameter(default=None, axes=1, kw_only=True)
    breaks: Number = parameter(at_least=0, default=None, axes=1, kw_only=True)
    args: Any = eqx.field(converter=_as_arguments, default=None, kw_only=True)
    rate: Number = parameter(default=0.0, kw_only=True)
    dividend: Number = parameter(default=0.0, axes=1, kw_only=True)
    is_pricing: bool = eqx.field(static=True, default=False, init=False, repr=False)

    def __check_init__(self) -> None:
        numbers = (self.spot, self.dividend, np.zeros(0) if self.factors is None else self.factors)
        if not all(eqx.is_array(value) for value in numbers):
            return  # The field's own check reports it.
        if np.size(self.spot) == 0 or any(value.ndim > 1 for value in numbers):
            raise InputError("spot, dividend and factors must each be a number or a flat list of numbers.")
        if np.ndim(self.dividend) and np.size(self.dividend) != self.assets:
            raise InputError("dividend must be one number, or a list with one for each entry of spot.")
        if not all(eqx.is_array(leaf) for leaf in jax.tree.leaves(self.args)):
            raise InputError(f"args must hold only numbers and arrays, not {self.args!r}.")
        states = self.assets + np.size(numbers[2])
        self._require_shape("drift", states, axes=1)
        self._require_shape("volatility", states, axes=2)
        if self.pricing_drift is not None:
            self._require_shape("pricing_drift", states, axes=1)

    def _require_shape(self, name: str, states: int, *, axes: int) -> None:
        signature = f"{name}(t, x{'' if self.args is None else ', args'})"
        if not callable(function := getattr(self, name)):
            raise InputError(f"{name} must be a function {signature}, not {function!r}.")
        try:
            point = jax.ShapeDtypeStruct((states,), float)
            shape = jax.eval_shape(lambda t, x: self._call(function, t, x), 0.0, point).shape
        except _UNTRACEABLE as error:
            raise InputError(
                f"JAX cannot trace {name}. Use jax.numpy in place of numpy and math, "
                "and jnp.where in place of if."
            ) from error
        except (TypeError, ValueError, LookupError, AttributeError) as error:
            raise InputError(f"{signature} fails when x is a vector of length {states}: {error}") from error
        if not (len(shape) == axes or (states == 1 and len(shape) < axes)) or shape[:1] not in (
            (),
            (states,),
        ):
            wanted = f"({states},)" if axes == 1 else f"({states}, noises)"
            raise InputError(
                f"{signature} returns shape {shape}, but it must return {wanted}: "
                f"the state holds {self.assets} log price(s) and {states - self.assets} factor(s)."
            )

    def _call(self, function: Coefficient, t: Number, x: Array) -> Array:
        return jnp.asarray(function(t, x) if self.args is None else function(t, x, self.args), dtype=float)

    @property
    def assets(self) -> int:
        return np.shape(self.spot)[-1] if np.ndim(self.spot) else 1

    def forward_price(self, maturity: Number) -> Number:
        spot, dividend = (value[0] if np.ndim(value) else value for value in (self.spot, self.dividend))
        return spot * exp((self.rate - dividend) * maturity)

    def risk_neutral(self) -> Self:
        return replace(self, is_pricing=True)

    def checks(self) -> tuple[Check, ...]:
        model, now = jax.lax.stop_gradient(self), jnp.zeros(())
        start = model.initial_state()
        total = model.drift_vector(now, start).sum() + model.volatility_matrix(now, start).sum()
        message = "drift or volatility is not finite at today's state. Check the functions, spot and factors."
        checks = [Check.bad_input(~jnp.isfinite(total), message)]
        if model.pricing_drift is not None:
            given = jnp.ravel(model._call(model.pricing_drift, now, start))[0]
            fair = model._fair_drifts(now, start)[0]
            message = (
                "pricing_drift gives log S a drift of {:g} today, which allows arbitrage. "
                "Make its first entry rate − dividend − ½·variance, which is {:g}."
            )
            checks.append(Check.bad_input(~(jnp.abs(given - fair) <= 1e-9), message, given, fair))
        return tuple(checks)

    def break_times(self) -> Array:
        """`breaks` as a vector of years, which is empty if there are none."""
        return jnp.zeros(0) if self.breaks is None else jnp.ravel(self.breaks)

    def initial_state(self) -> Array:
        """Today's state: the log prices, then the factors."""
        prices = jnp.log(self.spots)
        return prices if self.factors is None else jnp.concatenate([prices, jnp.atleast_1d(self.factors)])

    def drift_vector(self, t: Array, x: Array) -> Array:
        """The drift per year of the state `x` at time `t`: under P or, after `risk_neutral`, under Q."""
        if self.is_pricing and self.pricing_drift is not None:
            return jnp.ravel(self._call(self.pricing_drift, t, x))
        drift = jnp.ravel(self._call(self.drift, t, x))
        return jnp.concatenate([self._fair_drifts(t, x), drift[self.assets :]]) if self.is_pricing else drift

    def volatility_matrix(self, t: Array, x: Array) -> Array:
        """The loadings of the state `x` at time `t`: a row for each state and a column for each noise."""
        return jnp.reshape(self._call(self.volatility, t, x), (len(x), -1))

    def _fair_drifts(self, t: Array, x: Array) -> Array:
        loadings = self.volatility_matrix(t, x)[: self.assets]
        return self.rate - self.dividend - jnp.sum(loadings**2, axis=1) / 2
