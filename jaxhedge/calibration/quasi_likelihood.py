"""A likelihood for any model of one asset, from the mean and variance that it gives tomorrow's return.

A model's clock starts today, so it says nothing of the past. Each return of the history is taken as the model's
first day from the close before it.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.calibration.family import Family
from jaxhedge.calibration.likelihoods import Days, Filtered, Likelihood, normal_returns
from jaxhedge.calibration.optimiser.unknowns import Entry, Unknowns, Values, place
from jaxhedge.claims.base import Exponent
from jaxhedge.errors import InputError, Notice
from jaxhedge.models.base import HasCoefficients, HasGaussianForm, HasTransform
from jaxhedge.models.sampling import HasSampler, Shocks
from jaxhedge.params import replace
from jaxhedge.runtime.programs import program

_LEVELS = np.linspace(0, 1, 17)  # The model is asked at these shares of the history's range of log prices
_PATHS = 4096
_FREQUENCY = 0.1
_LEAST_EFFECT = 2e-3  # On the log variance, of a typical move that no other parameter can make up for


def _of_gaussian(model: HasGaussianForm, day: float) -> tuple[Array, Array]:
    mean, covariance = model.gaussian_form()
    return jnp.ravel(mean)[0], covariance[0, 0]


def _of_coefficients(model: HasCoefficients, day: float) -> tuple[Array, Array]:
    noon, state = jnp.asarray(day / 2), model.initial_state()
    return model.drift_vector(noon, state)[0], jnp.sum(model.volatility_matrix(noon, state)[0] ** 2)


def _of_transform(model: HasTransform, day: float) -> tuple[Array, Array]:
    value = model.log_transform(Exponent(price=jnp.asarray(1j * _FREQUENCY)), jnp.asarray(day))
    return value.imag / (_FREQUENCY * day), -2 * value.real / (_FREQUENCY**2 * day)


def _of_sampler(model: HasSampler, day: float) -> tuple[Array, Array]:
    """From one step on fixed draws, whose normals have exactly the right means and covariances."""
    sampler, random = model.sampler().until(day), np.random.default_rng(0)
    first, (normals, uniforms) = sampler.start_draws, sampler.draws
    half = np.linalg.qr(random.standard_normal((_PATHS // 2, first + normals)))[0].T * np.sqrt(_PATHS / 2)
    draws = jnp.asarray(np.hstack([half, -half]))
    even = random.permuted(np.tile((np.arange(_PATHS) + 0.5) / _PATHS, (uniforms, 1)), axis=1)
    shocks = Shocks(draws[first:], jnp.asarray(even))
    step = sampler.step(sampler.start(draws[:first]), jnp.zeros(()), jnp.asarray(day), shocks)
    moves = (
        jnp.zeros(_PATHS)
        + step.log_return[0]
        + (0.0 if step.jumps is None else step.over_jumps(step.jumps[:, 0]))
    )
    mean = jnp.average(moves, weights=step.weight)
    return mean / day, jnp.average((moves - mean) ** 2, weights=step.weight) / day


# The mean and variance of tomorrow's log return, per year, of a model with what its key offers.
_Moments = Callable[[Any, float], tuple[Array, Array]]
_OFFERS: dict[type, _Moments] = {
    HasGaussianForm: _of_gaussian,
    HasCoefficients: _of_coefficients,
    HasTransform: _of_transform,
    HasSampler: _of_sampler,
}


def _moments_for(cls: type) -> _Moments | None:
    return next((moments for offer, moments in _OFFERS.items() if issubclass(cls, offer)), None)


def applies(family: Family) -> bool:
    return _moments_for(family.cls) is not None


def _by_level(values: Values, days: Days) -> tuple[Array, Array, Array]:
    """Log prices across the history's range, and the mean and log variance from each."""
    moments = _moments_for(type(days.model))
    assert days.model is not None and moments is not None
    model = replace(days.model, **values)
    levels = days.levels.min() + _LEVELS * jnp.ptp(days.levels)
    spots = jnp.exp(levels).reshape(-1, *np.shape(vars(model)["spot"]))
    means, variances = jax.vmap(lambda spot: moments(replace(model, spot=spot), days.day))(spots)
    return levels, means, jnp.log(variances)


def _read(values: Values, days: Days) -> Filtered:
    levels, means, logs = _by_level(values, days)
    variances = jnp.exp(jnp.interp(days.levels, levels, logs))
    return normal_returns(jnp.interp(days.levels, levels, means), variances, days)


FIRST_DAY = Likelihood("Gaussian quasi-likelihood of the model's first day", _read)


@program
def _effects(point: np.ndarray, values: Values, days: Days, *, unknowns: Unknowns) -> Array:
    """How each unknown moves a day's law at each level, on the scale of what a return can show."""
    deviations = jnp.exp(_by_level(values, days)[2] / 2)

    def law(point: Array) -> Array:
        _, means, logs = _by_level(place(values, unknowns.entries, unknowns.bounded(point)), days)
        return jnp.concatenate([means * np.sqrt(2 * days.day) / deviations, logs]) / np.sqrt(len(_LEVELS))

    return jax.jacfwd(law)(point)


def identified(
    family: Family, free: list[Entry], values: Values, days: Days
) -> tuple[list[Entry], tuple[Notice, ...]]:
    """The entries that the history can tell apart, the strongest first to be chosen, and warnings.

    The others keep the user's values. Where there is none, any number would be made up, so that is an error.
    """
    unknowns = Unknowns.of(free, family.ranges)
    effects = np.asarray(_effects(unknowns.unbounded(unknowns.read(values)), values, days, unknowns=unknowns))
    if not np.isfinite(effects).all():
        return free, ()  # The fit itself reports it.
    chosen: list[Entry] = []
    while (sizes := np.linalg.norm(effects, axis=0)).max() > _LEAST_EFFECT:
        chosen.append(free[sizes.argmax()])
        direction = effects[:, sizes.argmax()] / sizes.max()
        effects = effects - np.outer(direction, direction @ effects)
    method = (
        f"The {family.kind} model has no likelihood of its own, so a history shows only the mean and variance "
        "of its first day, on average over the past."
    )
    held = [entry for entry in free if entry not in chosen]
    if lacking := list(dict.fromkeys(name for name, _ in held if family.suggested(name) is None)):
        raise InputError(
            f"{method} That does not identify {', '.join(lacking)}. State {'it' if len(lacking) == 1 else 'them'} "
            "in fixed, or fit to a chain alone or through the hedge."
        )
    notices = [
        Notice("first-day-fit", f"{method} State any parameter that is today's level of a moving state.")
    ]
    if held:
        message = f"The history cannot identify {', '.join(map(str, held))}, so the starting value is kept."
        notices.append(Notice("not-identified", message))
    return [entry for entry in free if entry in chosen], tuple(notices)
