"""Elementary functions in forms that XLA vectorises well on a CPU, for the inner loop of a simulation."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.core.numerics import polynomial


def fit_polynomial(
    function: Callable[[float], float], low: float, high: float, *, degree: int
) -> list[float]:
    """The coefficients of its Chebyshev interpolant, in a variable that runs from −1 to 1."""
    fit = np.polynomial.Chebyshev.interpolate(np.vectorize(function), degree, (low, high))
    return np.polynomial.chebyshev.cheb2poly(fit.coef).tolist()


def log_of_ratio(r: Array) -> Array:
    """log((1 + r)/(1 − r)), to 1e-13 for |r| < 0.18 and to 1e-6 for |r| < 0.5."""
    return r * polynomial([2 / order for order in range(1, 17, 2)], r * r)


@jax.custom_jvp
def fast_log(x: Array) -> Array:
    """log x for positive normal numbers, to 1e-13. XLA's float64 log is not vectorised on a CPU."""
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # Leaves a mantissa between √½ and √2
    mantissa = jax.lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    return exponent.astype(jnp.int32) * math.log(2) + log_of_ratio(ratio)


fast_log.defjvps(lambda tangent, _, x: tangent / x)


@jax.custom_jvp
def fast_exp(x: Array) -> Array:
    """exp x, to a relative 1e-13. It is 0 below −709 and infinite above 709.5. XLA's own has a slow division."""
    doublings = jnp.clip(x * (1 / math.log(2)), -1023.0, 1024.0)
    whole = jnp.round(doublings)
    # Adding 2⁵² leaves a whole number in the lowest bits.
    scale = jax.lax.bitcast_convert_type(whole + (2.0**52 + 1023), jnp.int64) << 52
    series = [math.log(2) ** order / math.factorial(order) for order in range(12)]
    return polynomial(series, doublings - whole) * jax.lax.bitcast_convert_type(scale, jnp.float64)


fast_exp.defjvps(lambda tangent, result, _: tangent * result)
