"""A rebalanced hedge's shares on later days: in a stated state, in a table, and along real closes."""

from collections.abc import Mapping, Sequence
from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxhedge.engines.dates.base import Strategy
from jaxhedge.engines.dates.shares.basis import Basis, State
from jaxhedge.engines.dates.shares.outlooks import Closes, Fund, outlook_for
from jaxhedge.engines.dates.shares.trading import within_band
from jaxhedge.engines.dates.simulation import DatedMonteCarlo
from jaxhedge.errors import InputError, suggest
from jaxhedge.params import Number, Range, as_array, concrete_tree
from jaxhedge.problem.dated import DatedProblem
from jaxhedge.results.rebalanced_hedge import RebalancedHedge
from jaxhedge.runtime.programs import program

_POSITIVE, _NOT_NEGATIVE = Range(0, excludes_low=True), Range(0)
_STEADY = np.linspace(0, 1, 65)  # The shares of the time gone by at which a steady move is drawn
_REACTION = (
    0.06  # The weight of a day's squared return in a variance that closes do not show, as in RiskMetrics
)
_MOVES, _DAYS = np.arange(5, -6, -1), (1, 5, 10, 21, 42, 63, 126, 252)


def shares_at(
    hedge: RebalancedHedge,
    time: ArrayLike,
    state: ArrayLike | Mapping[str, ArrayLike],
    held: ArrayLike | None,
) -> Array:
    """See `RebalancedHedge.shares`."""
    stated = dict(state) if isinstance(state, Mapping) else {"price": state}
    _require_known(hedge.problem, list(stated))
    numbers: dict[str, Number] = {"time": time, **stated} | ({} if held is None else {"held": held})
    for name, value in numbers.items():
        numbers[name] = as_array(1.0 * value if isinstance(value, bool) else value)
        least = _NOT_NEGATIVE if name in ("time", "vol", "variance", "touched") else _POSITIVE
        (Range() if name == "held" else least).require(name, numbers[name])
    try:
        np.broadcast_shapes(*map(np.shape, numbers.values()))
    except ValueError:
        shapes = ", ".join(f"{name} has {np.shape(value)}" for name, value in numbers.items())
        raise InputError(f"The shapes do not broadcast: {shapes}. Give them one length.") from None
    return _at(hedge.problem.simplified(), hedge.strategy, numbers)


def share_table(hedge: RebalancedHedge) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some days of trade, some prices of the underlying, and the shares with the axes (price, day)."""
    problem = hedge.problem
    schedule, spot = cast(DatedMonteCarlo, problem.engine).schedule, float(problem.model.spots[0])
    last = (schedule.days - 1) // schedule.every
    trades = np.unique(np.minimum([*(-(-day // schedule.every) for day in _DAYS), last], last))
    days = schedule.every * np.union1d(trades[:2], trades[-4:])
    # Five round steps make about two deviations.
    step = 0.4 * float(_deviation(problem.simplified()))
    step = min((0.001, 0.0025, 0.005, 0.01, 0.02, 0.025, 0.05, 0.1, 0.15), key=lambda size: abs(size - step))
    prices = spot * (1 + step * _MOVES)
    times = (
        np.pad(days, (0, 6 - len(days))) * float(hedge.horizon) / schedule.days
    )  # One shape, so one program
    return days, prices, np.asarray(hedge.shares(times, prices[:, None]))[:, : len(days)]


def shares_along(
    hedge: RebalancedHedge, times: np.ndarray, assets: Sequence[np.ndarray], own: Sequence[np.ndarray | None]
) -> np.ndarray:
    """The shares held from each close to the next, each from no later close.

    `times` run from 0 to the horizon. Paths start at 1. `own` has, for each claim and then each extra, the path
    of its fund or asset, or None.
    """
    problem, exposure = hedge.problem, hedge.problem.dated_exposure()
    given = list(zip(problem.claims + problem.extra, own, strict=True))
    paths = [  # Like claims have been joined.
        next(
            (_logs(path) for one, path in given if path is not None and eqx.tree_equal(one.on, claim.on)),
            None,
        )
        for claim, _ in exposure.claims + exposure.extra
    ]
    levels, model = np.stack(list(map(_logs, assets)), axis=1), problem.model
    variances = (
        model.variances_after(np.expm1(np.diff(levels[:, 0]))) if hasattr(model, "variances_after") else None
    )
    return np.asarray(_along(problem.simplified(), hedge.strategy, times, levels, paths, variances))


def _logs(path: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(np.nan_to_num(path, nan=1.0), 1e-100))


def _require_known(problem: DatedProblem, names: list[str]) -> None:
    ons: dict[str, list[object]] = {}
    for claim in problem.claims + problem.extra:
        ons.setdefault(outlook_for(claim.on, problem.model, 1.0).name, []).append(concrete_tree(claim.on))
        ons |= {"touched": []} if claim.barrier is not None else {}
    known = ["price", "vol", *(name for name in ons if name != "price")]
    for name in names:
        if name not in known:
            raise InputError(f"The state of this hedge has no {name!r}. {suggest(str(name), known)}")
        if name in ("fund", "asset") and not eqx.tree_equal(*ons[name]):
            raise InputError(
                f"The claims are on several of a {name}, so one price cannot stand for it. Leave it out."
            )
    if "price" not in names:
        raise InputError('The state needs the underlying\'s price, as in {"price": 101.5}.')


def _basis(problem: DatedProblem) -> Basis:
    return cast(DatedMonteCarlo, problem.engine).basis(problem.dated_exposure())


@program
def _deviation(problem: DatedProblem) -> Array:
    """Of log S at the horizon."""
    return jnp.sqrt(_basis(problem).realised(problem.end))


@program
def _at(problem: DatedProblem, strategy: Strategy, numbers: dict[str, Array]) -> Array:
    basis, spots = _basis(problem), problem.model.spots

    def one(given: dict[str, Array]) -> Array:
        time = given["time"]
        log_prices = basis.covariances[:, :1] * jnp.log(given["price"] / spots[0])
        for outlook in basis.outlooks:
            if outlook.name == "asset" and "asset" in given:
                log_prices = log_prices.at[outlook.coordinate.asset].set(
                    jnp.log(given["asset"] / outlook.spot)
                )
        times, pasts = jnp.maximum(time, 1e-9) * _STEADY, []
        for outlook in basis.outlooks:
            asset = outlook.coordinate.asset
            squares = basis.covariances[asset, asset] * basis.realised(time) * _STEADY[:, None]
            past = outlook.past(Closes(times, log_prices[asset] * _STEADY[:, None], squares))[-1]
            stated = len(past) and outlook.name in given
            pasts.append(outlook.stated(given[outlook.name][None], past, time) if stated else past)
        variance = (
            given["vol"][None] ** 2 if "vol" in given else basis.variance(time, log_prices, basis.factors)
        )
        touched = [given.get("touched", jnp.zeros(()))[None] > 0] * len(pasts)
        (target,), (price,) = basis.shares(strategy, State(time, log_prices, variance, pasts, touched))
        if "held" in given:
            target = within_band(given["held"], target, (target != 0) * strategy.band / price)
        for claim, past in zip(basis.claims[: basis.book * problem.horizon.unwind], pasts, strict=False):
            target = jnp.where((basis.room(claim, log_prices, past) <= 0) | touched[0], 0.0, target)
        return target.reshape(())

    flat = dict(zip(numbers, jnp.broadcast_arrays(*numbers.values()), strict=True))
    return jax.vmap(one)(jax.tree.map(jnp.ravel, flat)).reshape(flat["time"].shape)


@program
def _along(
    problem: DatedProblem,
    strategy: Strategy,
    times: Number,
    levels: Number,
    own: list[Number],
    variances: Number,
) -> Array:
    basis, exposure, pasts, touched = _basis(problem), problem.dated_exposure(), [], []
    for outlook, path in zip(basis.outlooks, own, strict=True):
        if path is not None and outlook.name == "asset":
            levels = levels.at[:, outlook.coordinate.asset].set(path)
    log_prices = levels[..., None]
    for claim, outlook, path in zip(basis.claims, basis.outlooks, own, strict=True):
        if path is not None and isinstance(outlook, Fund):
            pasts.append(path[:, None, None])
        else:
            pasts.append(outlook.past(Closes.of(times, log_prices[:, outlook.coordinate.asset])))
        touched.append(jax.lax.cummin(basis.room(claim, log_prices, pasts[-1])) <= 0)
    if variances is None:
        variances = _filtered(basis, times, log_prices)
    dates = jnp.array([*exposure.option_dates, *(due for _, due in exposure.claims + exposure.extra)])
    places = cast(DatedMonteCarlo, problem.engine).schedule.places(times, dates)[:-1]
    states = jax.tree.map(
        lambda rows: rows[places], State(times, log_prices, variances[:, None], pasts, touched)
    )
    targets, prices = jax.vmap(basis.shares, (None, 0))(strategy, states)
    widths = (targets != 0) * strategy.band / prices
    held = jax.lax.scan(lambda held, band: (within_band(held, *band),) * 2, targets[0], (targets, widths))[1][
        :, 0
    ]
    return held[jnp.searchsorted(places, jnp.arange(len(times) - 1), side="right") - 1]


def _filtered(basis: Basis, times: Array, log_prices: Array) -> Array:
    """Each day's variance of log S: the model's at that price or, if it has a factor of its own, a moving mean."""
    if not len(basis.factors):
        return jax.vmap(basis.variance, (0, 0, None))(times, log_prices, basis.factors)[:, 0]

    def react(variance: Array, square: Array) -> tuple[Array, Array]:
        return variance + _REACTION * (square - variance), variance

    squares = jnp.diff(log_prices[:, 0, 0]) ** 2 / jnp.diff(times)
    return jax.lax.scan(react, basis.usual, jnp.append(squares, 0.0))[1]
