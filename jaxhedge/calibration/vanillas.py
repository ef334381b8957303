"""Quick prices of one expiry's puts and calls under Q, for a fit that asks for them hundreds of times."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.claims.base import Carry, Exponent
from jaxhedge.claims.payoffs import Call, Put
from jaxhedge.core.numerics import normal_cdf, safe_divide
from jaxhedge.engines.base import Engine
from jaxhedge.engines.registry import choose_engine
from jaxhedge.models.base import HasGaussianForm, HasTransform, Model
from jaxhedge.models.cev import CEV
from jaxhedge.models.sabr import SABR

_REACH = 80.0  # The contour's length, in units of 1/deviation
_FEWEST_NODES, _MOST_NODES = 512, 4096
_PATHS = 2**14

_Contour = tuple[np.ndarray, np.ndarray]
_Simulation = tuple[Engine, tuple[Put, Call]]


class _HasTransformAndCarry(HasTransform, Carry, Protocol): ...


class Options(NamedTuple):
    """`deviation` is the implied standard deviation of log S at the money. `plan` is the method's own."""

    strikes: np.ndarray
    is_call: np.ndarray
    forward: float
    maturity: float
    deviation: float
    plan: Any = None


class Method(NamedTuple):
    """`means(model, options)` gives the options' mean payoffs, once `prepare` has made their `plan`."""

    name: str
    means: Callable[[Any, Options], Array]  # Each takes a model with what `method_for` found in it
    prepare: Callable[[Model, Options], _Contour | _Simulation | None] = lambda model, options: None
    tolerance: float = 1e-9


def method_for(model: Model) -> Method:
    if isinstance(model, HasGaussianForm):
        return Method("Black's formula", _lognormal)
    if isinstance(model, HasTransform):
        return CONTOUR
    if type(model) in (CEV, SABR):  # The formula is for these very dynamics, which a subclass may change.
        return HAGAN
    return Method("simulation", _simulated, _planned, 1e-5)


def black(options: Options, deviation: float | Array) -> Array:
    sign = jnp.where(options.is_call, 1.0, -1.0)
    upper = jnp.log(options.forward / options.strikes) / deviation + deviation / 2
    owed = options.strikes * normal_cdf(sign * (upper - deviation))
    return sign * (options.forward * normal_cdf(sign * upper) - owed)


def _lognormal(model: HasGaussianForm, options: Options) -> Array:
    return black(options, jnp.sqrt(model.gaussian_form()[1][0, 0] * options.maturity))


def contour_nodes(model: Model, options: Options, stretch: float = 1.0) -> _Contour:
    """Even nodes u, and the matrix from the transform at ½ + iu to the prices. `stretch` spreads them out.

    The trapezium rule is exact but for the prices one period 2π/step away in log strike, so the period is
    kept well beyond the strikes.
    """
    moneyness = np.log(options.forward / options.strikes)
    period = max(2 * np.abs(moneyness).max() + 12 * options.deviation, 40 * options.deviation)
    wanted = _REACH / options.deviation * period / (2 * math.pi)
    count = int(np.clip(2 ** math.ceil(math.log2(wanted)), _FEWEST_NODES, _MOST_NODES))
    step = stretch * 2 * math.pi / period
    nodes = step * (np.arange(count) + 0.5)
    scale = np.sqrt(options.forward * options.strikes)[:, None] * step / (math.pi * (nodes**2 + 0.25))
    angles = np.outer(moneyness, nodes)
    return nodes, np.hstack([scale * np.cos(angles), -scale * np.sin(angles)])


def _along_contour(model: _HasTransformAndCarry, options: Options) -> Array:
    """Lewis's integral for the difference from Black's price, which has no poles."""
    nodes, matrix = options.plan
    power = 0.5 + 1j * nodes
    growth = jnp.log(options.forward / model.spots[0])
    transform = jnp.exp(model.log_transform(Exponent(price=power), options.maturity) - power * growth)
    gap = jnp.exp(-0.5 * options.deviation**2 * (nodes**2 + 0.25)) - transform
    return black(options, options.deviation) + matrix @ jnp.concatenate([gap.real, gap.imag])


def _hagan(model: CEV | SABR, options: Options) -> Array:
    """Hagan, Kumar, Lesniewski and Woodward's implied volatility. CEV is SABR with a constant a."""
    beta, nu, rho = model.beta, getattr(model, "nu", 0.0), getattr(model, "rho", 0.0)
    # With carry the forward's noise has a factor that changes in time. Take its root mean square.
    tilt = 2 * (1 - beta) * jnp.log(options.forward / model.spot)
    alpha = (model.alpha if hasattr(model, "alpha") else model.vol) * jnp.exp(tilt / 4 + tilt**2 / 48)
    moneyness = jnp.log(options.forward / options.strikes)
    local = alpha * (options.forward * options.strikes) ** ((beta - 1) / 2)
    z = nu * moneyness / local
    far = jnp.abs(z) > 1e-4
    distance = jnp.log((jnp.sqrt(1 - 2 * rho * z + z * z) + z - rho) / (1 - rho))
    smile = jnp.where(
        far, safe_divide(z, distance, where=far), 1 - rho * z / 2 + (2 - 3 * rho**2) * z * z / 12
    )
    skew = ((1 - beta) * moneyness) ** 2
    ageing = ((1 - beta) * local) ** 2 / 24 + rho * beta * nu * local / 4 + (2 - 3 * rho**2) * nu**2 / 24
    vol = local * smile * (1 + ageing * options.maturity) / (1 + skew / 24 + skew**2 / 1920)
    return black(options, vol * jnp.sqrt(options.maturity))


def _planned(model: Model, options: Options) -> _Simulation:
    from jaxhedge.engines.monte_carlo import MonteCarlo

    claims = (Put(options.strikes), Call(options.strikes))
    engine = choose_engine(MonteCarlo(paths=_PATHS), (model,), claims)
    return engine.plan_means(model, claims, np.asarray(options.maturity)), claims


def _simulated(model: Model, options: Options) -> Array:
    engine, claims = options.plan
    puts, calls = engine.means(model, claims, options.maturity).means.reshape(2, -1)
    return jnp.where(options.is_call, calls, puts)


CONTOUR = Method("a contour integral", _along_contour, contour_nodes)
HAGAN = Method("Hagan's formula", _hagan)
