"""What an observable comes to on paths of daily closes. Paths have the axes (window, day), and start at 1."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxhedge.claims.base import Claim, Coordinate, Observable
from jaxhedge.claims.extremes import Extreme
from jaxhedge.claims.observables import LETF, MAX_ASSETS, Asset
from jaxhedge.claims.path import PathFunction
from jaxhedge.errors import InputError
from jaxhedge.params import Number, ranges


class Today(NamedTuple):
    """All that an observable may ask of a model."""

    rate: Number
    spots: Number
    dividend: Number = 0.0  # Of asset 0

    def forward_price(self, maturity: Number) -> Number:
        return self.spots[0] * np.exp((self.rate - self.dividend) * maturity)


def unit_coordinate(on: Observable) -> Coordinate | None:
    """The observable's coordinate over a year, with every spot at 1. It tells its form, asset and leverage."""
    return on.coordinate(Today(np.zeros(()), np.ones(MAX_ASSETS)), np.ones(()))


def form_of(on: Observable) -> str | None:
    return None if (coordinate := unit_coordinate(on)) is None else coordinate.form


def assets_of(on: Observable) -> list[int]:
    if (coordinate := unit_coordinate(on)) is not None:
        return [coordinate.asset]
    return np.ravel(on.assets if isinstance(on, PathFunction) else on.asset).tolist()


def leverage_of(on: Observable) -> float | None:
    """If it is on a fund of the underlying."""
    found = unit_coordinate(on)
    return float(found.leverage) if found is not None and (found.form, found.asset) == ("fund", 0) else None


def traded(claim: Claim) -> tuple[str, int, float] | None:
    """The form, asset and leverage of the fund or other asset that the claim is on, if it is on one."""
    found = unit_coordinate(claim.on)
    if found is None or not (found.form == "fund" or (found.form == "price" and found.asset > 0)):
        return None
    return found.form, found.asset, float(found.leverage)


def has_own(on: Observable, name: str) -> bool:
    """Whether it is on a fund, and has the parameter "spot" or "fee" for that fund's history to give."""
    return name in ranges(type(on)) and getattr(on, name) is not None and leverage_of(on) is not None


class Observed(NamedTuple):
    values: np.ndarray
    watched: np.ndarray  # What a barrier watches, as in simulation: an Asset, an LETF, and otherwise S
    growth: np.ndarray | None = None  # The path of the price or the fund, if it is on one


def observe(
    on: Observable,
    assets: list[np.ndarray],
    today: Today,
    maturity: float,
    *,
    own: np.ndarray | None = None,
    variance: np.ndarray | None = None,
) -> Observed:
    """`own` is the path of its fund or asset, if that is known, and `variance` stands in for the realised one.

    A fixing goes to the nearest row.
    """
    underlying, days = today.spots[0] * assets[0], assets[0].shape[1] - 1
    coordinate = on.coordinate(today, np.asarray(maturity))
    if coordinate is None:
        return Observed(_of_whole_path(on, assets, today.spots), underlying)
    path, spot = assets[coordinate.asset], today.spots[coordinate.asset]
    if coordinate.form == "price":
        path = path if own is None else own
        watched = spot * path if isinstance(on, Asset) else underlying
        return Observed(_of_growth(coordinate, path[:, -1]), watched, path)
    if coordinate.form == "fund":
        # The offset's change over time is the financing and fees, which a fund's own prices already hold.
        start = on.coordinate(today, np.zeros(())).offset  # type: ignore[union-attr]
        financing = np.exp(float(coordinate.offset - start) * np.linspace(0, 1, days + 1))
        path = _compounded(path, float(coordinate.leverage)) * financing if own is None else own
        watched = on.spot * path if isinstance(on, LETF) else underlying
        return Observed(_of_growth(coordinate, path[:, -1] / financing[-1]), watched, path)
    if coordinate.form == "variance":
        fixed = path[:, _rows(coordinate.returns or days, days)]
        g = (np.diff(log(fixed)) ** 2).sum(axis=1) / maturity if variance is None else variance
    else:
        levels = log(path) if coordinate.form == "geometric" else spot * path
        if coordinate.fixings is None:
            g = np.trapezoid(levels) / days
        elif coordinate.first is None:
            g = levels[:, _rows(coordinate.fixings, days)[1:]].mean(axis=1)
        else:
            g = levels[:, np.rint(days * coordinate.date_shares()).astype(int)].mean(axis=1)
    return Observed(_linked(coordinate, g), underlying)


def log(prices: np.ndarray) -> np.ndarray:
    return np.log(np.where(prices > 0, prices, np.nan))


def _linked(coordinate: Coordinate, g: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(g), np.nan, coordinate.value(jnp.asarray(g)))


def _of_growth(coordinate: Coordinate, growth: np.ndarray) -> np.ndarray:
    """G is the log of `growth`. A price can end at or below 0, which has no logarithm but still pays."""
    return (
        np.exp(coordinate.offset) * growth if coordinate.link == "exp" else _linked(coordinate, log(growth))
    )


def _compounded(prices: np.ndarray, leverage: float) -> np.ndarray:
    growth = np.maximum(1 + leverage * (prices[:, 1:] / prices[:, :-1] - 1), 0)
    return np.cumprod(np.pad(growth, [(0, 0), (1, 0)], constant_values=1), axis=1)


def _rows(fixings: int, days: int) -> np.ndarray:
    return np.rint(np.linspace(0, days, fixings + 1)).astype(int)


def _of_whole_path(on: Observable, assets: list[np.ndarray], spots: np.ndarray) -> np.ndarray:
    if isinstance(on, Extreme):
        earlier = spots[0] if on.record is None else on.record
        return on.side * (on.side * spots[0] * assets[0]).max(axis=1, initial=on.side * float(earlier))
    if isinstance(on, PathFunction):
        rows = _rows(on.fixings, assets[0].shape[1] - 1)
        prices = np.stack([spots[index] * assets[index][:, rows].T for index in assets_of(on)], axis=1)
        return np.asarray(on.read(jnp.asarray(prices if isinstance(on.assets, tuple) else prices[:, 0])))
    raise InputError(
        f"A history does not show {on}. Give the observable a coordinate, or write it as a PathFunction."
    )
