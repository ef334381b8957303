"""Greeks by differences, on steps that suit each position's own date, volatility and kinks."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from jaxhedge.claims.observables import LETF
from jaxhedge.engines.monte_carlo.engine import sampler_of
from jaxhedge.studies.risk.market import Market, Move
from jaxhedge.studies.risk.observables import followed, room, wait_for_fixing
from jaxhedge.studies.risk.positions import HELD, Line, Shares
from jaxhedge.studies.risk.valuing import Valuer

Values: TypeAlias = Callable[[Sequence[Move]], Float[np.ndarray, "moves runs 3"]]
_LEAST_VOL, _WIDEST = 0.02, 0.5  # Bounds on a volatility and on a return's deviation, for a step's size alone


class _Steps(NamedTuple):
    spot: float  # Of the deviation of the return to maturity
    vol: float  # Of the volatility
    time: float  # Of the maturity


# A simulation's steps are wide, since a narrow one sees a payoff's jump on only a few paths.
_EXACT, _SIMULATED = _Steps(0.04, 1e-3, 1e-3), _Steps(0.25, 0.05, 1 / 24)
_DAYS_SHARE = 1 / 8  # Of the days to maturity, either way


class Slopes(NamedTuple):
    """The last axis of each has the three kinds of amount. Deltas and gammas are for a unit of return."""

    total: Float[np.ndarray, "5 runs 3"]  # In the order of `Greeks`
    by_asset: dict[int, Float[np.ndarray, "3 runs 3"]]  # Delta, gamma and vega


def of_line(line: Line | Shares, market: Market) -> Slopes:
    def values(moves: Sequence[Move]) -> np.ndarray:
        return np.array([[line.value(market, move) * HELD] for move in moves])

    step, unit = 1e-3, np.eye(market.model.assets)[line.asset]
    today, higher = values([Move(), Move(step * unit)])
    delta, none = (higher - today) / step, np.zeros_like(today)
    times = 1e-4 * getattr(line, "maturity", 1.0) * np.arange(3)
    theta, _ = _derivatives(values, lambda years: Move(years=years), times)
    total = [today, delta * market.betas[line.asset], none, none, theta]
    return Slopes(np.array(total), {line.asset: np.array([delta, none, none])})


def of_bundle(valuer: Valuer) -> Slopes:
    market, claim, maturity = valuer.market, valuer.bundle.example, valuer.bundle.maturity
    steps, assets = _SIMULATED if valuer.is_simulated else _EXACT, followed(claim, market)
    vols = np.maximum(market.vols, _LEAST_VOL)
    leverage = max(abs(float(claim.on.leverage)), 1.0) if isinstance(claim.on, LETF) else 1.0
    (today,) = valuer.values([Move()])

    def values(moves: Sequence[Move]) -> np.ndarray:
        """Today's is known."""
        return np.array([today if move.is_none else valuer.values([move])[0] for move in moves])

    def in_spot(direction: np.ndarray) -> np.ndarray:
        widths = np.minimum(vols[assets] * math.sqrt(maturity), _WIDEST / leverage)
        step = steps.spot / np.abs(direction[assets] / widths).max()
        nodes = _nodes(step, *room(claim, market, direction))
        return _derivatives(values, lambda size: Move(size * direction), nodes)

    def in_vol(asset: int) -> np.ndarray:
        step = steps.vol * vols[asset]
        nodes = step * (np.arange(3) - (market.vols[asset] > 2 * step))
        return _derivatives(values, lambda size: Move(vols=size * units[asset]), nodes)[:1]

    units = np.eye(market.model.assets)
    by_asset = {asset: np.concatenate([in_spot(units[asset]), in_vol(asset)]) for asset in assets}
    if len(assets) == 1:
        delta, gamma = by_asset[assets[0]][:2] * market.betas[assets[0]] ** np.array([1, 2])[:, None, None]
    else:
        delta, gamma = in_spot(market.betas) if market.betas[assets].any() else np.zeros((2, *today.shape))
    theta, _ = _derivatives(values, lambda years: Move(years=years), _times(valuer, steps))
    return Slopes(np.array([today, delta, gamma, sum(one[2] for one in by_asset.values()), theta]), by_asset)


def _times(valuer: Valuer, steps: _Steps) -> np.ndarray:
    """The years that pass at each node."""
    maturity, on = valuer.bundle.maturity, valuer.bundle.example.on
    if valuer.is_simulated and (sampler := sampler_of(valuer.market.model)).discrete:
        days = int(sampler.steps(maturity) or 0)
        if days > 2:  # Whole days pass, and those that are left keep their length.
            # A day's draw is noise, of which a central difference has less. A past cannot be taken back.
            share, nodes = (steps.time, [0, 1, 2]) if hasattr(on, "past") else (_DAYS_SHARE, [-1, 0, 1])
            return maturity / days * max(round(share * days), 1) * np.array(nodes)
    return steps.time * min(maturity, 4 * wait_for_fixing(on, maturity)) * np.arange(3)


def _nodes(step: float, down: float, up: float) -> np.ndarray:
    """About today if there is room before a kink, and otherwise on the side that has more."""
    if (nearest := min(down, up)) > step:
        return min(step, 0.499 * nearest) * np.arange(-2, 3)
    return math.copysign(min(step / 2, max(down, up) / 4.01), up - down) * np.arange(5)


def _derivatives(values: Values, move: Callable[[float], Move], nodes: np.ndarray) -> np.ndarray:
    """The first and the second at 0, of the polynomial through the values at the nodes."""
    scale = np.abs(nodes).max()
    weights = np.linalg.inv(np.vander(nodes / scale, increasing=True))[1:3] * [[1 / scale], [2 / scale**2]]
    found = values([move(float(node)) for node in nodes])
    return np.tensordot(weights, found - found[nodes == 0], 1)
