"""The model for Q after a move in prices, volatility or time."""

from typing import NamedTuple, Protocol, runtime_checkable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.errors import InputError
from jaxhedge.instruments.calendar import Curve
from jaxhedge.models.base import HasCoefficients, HasElasticForm, Model
from jaxhedge.models.diffusion import Diffusion
from jaxhedge.params import Module, Number, ranges, replace
from jaxhedge.runtime.programs import program

RUINED = 1e-9  # What is left of a price that a move takes to zero
_LEAST_VOL = 0.01  # No fall takes a volatility below this.
_VEGA_MOVES = {
    "gbm": "vol",
    "correlated-gbm": "the vol of every asset together, with the correlations fixed",
    "merton": "vol, the volatility between jumps, with the jumps fixed",
    "heston": "today's volatility √v0 and the long-run √theta together",
    "bates": "today's volatility √v0 and the long-run √theta together, with the jumps fixed",
    "cev": "today's local volatility, by scaling vol",
    "sabr": "today's volatility of the price, by scaling alpha",
    "diffusion": "today's volatility of each price, by scaling its row of the volatility matrix",
    "historical": "today's vol and long_vol together",
}


@runtime_checkable
class _HasCovariance(Protocol):
    def covariance(self) -> np.ndarray: ...


@runtime_checkable
class _HasJumps(Protocol):
    def diffusion(self) -> Model: ...


class Move(NamedTuple):
    """`returns` and `vols` are each one number for all assets, or have an entry for each."""

    returns: Number = 0.0  # Of the prices, at once
    vols: Number = 0.0  # Added to the volatilities
    years: float = 0.0  # That pass

    @property
    def is_none(self) -> bool:
        return not any(map(np.any, self))


def _covariance(model: Model) -> np.ndarray:
    """Today's, a year, of the assets' returns between jumps. It is NaN if the model does not say."""
    if isinstance(model, _HasJumps):
        return _covariance(model.diffusion())
    if isinstance(model, _HasCovariance):
        return model.covariance()
    if not isinstance(model, HasCoefficients):
        vol = vars(model).get("vol", np.nan) if model.assets == 1 else np.nan
        return np.reshape(vol, (1, 1)) ** 2
    loadings = np.asarray(_loadings(model))[: model.assets]
    return loadings @ loadings.T


@program
def _loadings(model: HasCoefficients) -> Array:
    return model.volatility_matrix(jnp.zeros(()), model.initial_state())


class Market:
    """Today's model for Q and, where put-call parity bends its carry, the `curve`."""

    def __init__(self, model: Model, curve: Curve | None) -> None:
        fields, covariance = ranges(type(model)), _covariance(model)
        has_vol = isinstance(model, Diffusion) or fields.keys() & {"vol", "v0", "alpha"}
        if not has_vol or not fields.keys() >= {"spot", "dividend"} or np.isnan(covariance).any():
            raise InputError(
                f"Risk moves a model's spot and vol, and reads its dividend. The {model.kind} model lacks one of those "
                "names. Name them so, or state the model as a Diffusion."
            )
        self.model, self.curve = model, curve
        self.spots = np.broadcast_to(vars(model)["spot"], model.assets)
        self.vols = np.sqrt(np.diagonal(covariance))
        self.betas = np.r_[1.0, covariance[0, 1:] / (covariance[0, 0] or np.inf)]
        self._bends: dict[float, np.ndarray] = {}

    @property
    def vega_moves(self) -> str:
        return _VEGA_MOVES.get(self.model.kind, "the model's volatility")

    @property
    def is_coupled(self) -> bool:
        """Whether one asset's price may steer another's."""
        return isinstance(self.model, Diffusion)

    def bends(self, maturity: float, years: float) -> np.ndarray:
        """The curve's forward price and discount over the model's, to this date once some years have passed."""
        if self.curve is None:
            return np.ones(2)
        if years < 0:  # Before today the curve goes on as it starts.
            return self.bends(maturity, 0.0) * self.bends(-years, 0.0)
        for time in {maturity, years} - self._bends.keys():
            discount = self.curve.discount(time) / self.curve.model.discount(time)
            self._bends[time] = np.array([self.curve.forward_bend(time), discount])
        return self._bends[maturity] / self._bends[years]

    def discount(self, maturity: float, years: float = 0.0) -> float:
        return float(self.model.discount(maturity - years) * self.bends(maturity, years)[1])

    def forward(self, asset: int, maturity: float, years: float = 0.0) -> float:
        """An asset's forward price, with its spot as it is today."""
        growth = self.growth(asset) * (maturity - years)
        return float(self.spots[asset] * np.exp(growth) * (1.0 if asset else self.bends(maturity, years)[0]))

    def growth(self, asset: int) -> float:
        """The model's drift of an asset under Q."""
        return float(self.model.rate - np.broadcast_to(vars(self.model)["dividend"], self.spots.shape)[asset])

    def after(self, move: Move, maturity: float) -> Model:
        """The model for what pays at `maturity`. Every move gives the same shapes, so one program serves all."""
        model, own = self.model, vars(self.model)

        def each(values: Number) -> np.ndarray:
            several = model.assets > 1 or np.ndim(own["spot"])
            return np.array(np.broadcast_to(values, model.assets) if several else np.ravel(values)[0], float)

        changes = {"spot": each(self.spots * np.maximum(1 + move.returns, RUINED))}
        if self.curve is not None:
            bend = np.log(self.bends(maturity, move.years)[0]) / (maturity - move.years)
            changes["dividend"] = each(own["dividend"] - bend * (np.arange(model.assets) == 0))
        scales = np.divide(
            _shifted(self.vols, move.vols), self.vols, np.ones(model.assets), where=self.vols > 0
        )
        if isinstance(model, Diffusion):
            return replace(_later(model, scales, move), **changes)
        if isinstance(model, HasElasticForm):
            name = "alpha" if "alpha" in own else "vol"
            unit = self.spots ** (1 - model.elastic_form().beta)
            changes[name] = each(_shifted(self.vols, move.vols) * unit)
        elif "v0" in own:
            changes["v0"] = each(_shifted(np.sqrt(own["v0"]), move.vols) ** 2)
            changes["theta"] = each(_shifted(np.sqrt(own["theta"]), move.vols) ** 2)
        else:
            changes |= {
                name: each(_shifted(own[name], move.vols)) for name in own.keys() & {"vol", "long_vol"}
            }
        return replace(model, **changes)


def _shifted(vols: np.ndarray, shift: Number) -> np.ndarray:
    return np.maximum(vols + shift, np.minimum(vols / 2, _LEAST_VOL))


class _Later(Module):
    """A diffusion's drift under Q, some years on."""

    model: Diffusion
    years: Number

    def __call__(self, t: Array, x: Array) -> Array:
        return self.model.drift_vector(t + self.years, x)


class _Scaled(_Later):
    """Its volatility then, with a factor for each state."""

    scales: Number

    def __call__(self, t: Array, x: Array) -> Array:
        return self.scales[:, None] * self.model.volatility_matrix(t + self.years, x)


def _later(model: Diffusion, scales: np.ndarray, move: Move) -> Diffusion:
    years, factors = np.asarray(move.years, float), 0 if model.factors is None else np.size(model.factors)
    return replace(
        model,
        drift=_Later(model, years),
        volatility=_Scaled(model, years, np.r_[scales, np.ones(factors)]),
        pricing_drift=None,  # Under Q the prices' drifts follow their volatility, and `drift` has the factors'.
        args=None,
        breaks=None if model.breaks is None else np.asarray(np.maximum(model.breaks - years, 0.0)),
    )
