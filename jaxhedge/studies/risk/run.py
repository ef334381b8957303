"""risk(): what a hedge and its claims are worth, and how that changes with the market."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np
from jaxtyping import Float

from jaxhedge.claims.path import PathFunction
from jaxhedge.core.progress import doing
from jaxhedge.engines.base import Engine
from jaxhedge.engines.monte_carlo import MonteCarlo
from jaxhedge.engines.registry import choose_engine, is_auto
from jaxhedge.errors import InputError, Notice
from jaxhedge.models.scenarios import HasRows, Sampled
from jaxhedge.results.base import HedgeResult, require_one_hedge
from jaxhedge.studies.risk import greeks
from jaxhedge.studies.risk.market import Market, Move
from jaxhedge.studies.risk.positions import HELD, OWED, QUOTED, Bundle, Positions
from jaxhedge.studies.risk.result import SIDES, AssetGreeks, Greeks, Risk, Stress
from jaxhedge.studies.risk.valuing import Simulation, TooRough, Valuer

if TYPE_CHECKING:
    from jaxhedge.problem.dated import DatedProblem

FoundT = TypeVar("FoundT")

SPOT_MOVES = (-0.4, -0.2, -0.1, -0.05, 0.0, 0.05, 0.1, 0.2)
VOL_MOVES = (-0.05, 0.0, 0.1, 0.25)
_SIDES = np.array([OWED, HELD, HELD - OWED]).T
_RUNS, STRESS_RUNS = 16, 4
FEWEST_PATHS = 2**10  # In a run
_NOISY = 0.05  # A standard error, over the larger of the claims' figure and the hedge's
_SLIGHT = 0.005  # Of the claim's deviation
_OFF_QUOTES = 0.1  # The model's value less the mid, over the gross premium


def risk(hedge: HedgeResult, *, engine: Engine | str | None = None) -> Risk:
    """The value and Greeks under Q of the claims, the hedge and the net, and a stress table.

    The weights and the forwards' strikes stay fixed. When the underlying moves, a fund moves by its leverage
    times that return, and another asset by its beta times it.

    Args:
        hedge: What `hedge` returned. It may not be a batch.
        engine: The engine for every position. Left out, each has the most exact that applies, and a
            simulation has the hedge's `paths` and `seed`.

    Raises:
        InputError: If the model is `Scenarios`, which gives no prices.

    >>> import jaxhedge as jh
    >>> h = jh.hedge(jh.GBM(spot=100, vol=0.2), jh.Call(100), jh.Ladder([]), maturity=1)
    >>> round(jh.risk(h).claims.delta, 4)
    0.5398
    """
    with doing("Measuring the risk"):
        book = Book(hedge, engine)
        market, positions = book.market, book.positions
        slopes = [greeks.of_line(line, market) for line in positions.lines]
        found, warnings = book.each(greeks.of_bundle, _RUNS)
        stress = book.stress()
    slopes += found
    totals = sum(one.total for one in slopes) / market.spots[0] ** np.array([0, 1, 2, 0, 0])[:, None, None]
    means, errors = _mean_and_error(totals @ _SIDES)
    off = (
        None if positions.mid_value is None else float(totals[0].mean(axis=0) @ QUOTED - positions.mid_value)
    )
    warnings += [*_doubts(hedge, market, means, errors), *stress.warnings]
    claims, held, net = (Greeks(*side) for side in means.T.tolist())
    return Risk(
        claims,
        held,
        net,
        stress,
        _by_asset(slopes, market),
        None
        if errors is None
        else dict(zip(SIDES, (Greeks(*side) for side in errors.T.tolist()), strict=True)),
        off,
        market.vega_moves,
        tuple(dict.fromkeys(warnings)),
    )


class Book:
    """The claims and the hedge, in their market."""

    def __init__(self, hedge: HedgeResult, engine: Engine | str | None) -> None:
        require_one_hedge("risk", hedge)
        problem = hedge.problem
        model, curve = problem.pricing_model(), None
        if isinstance(model, HasRows) or any(isinstance(claim.on, Sampled) for claim in problem.claims):
            raise InputError(
                "Risk needs prices after a move in the market, and scenarios are outcomes at maturity alone. "
                "Use a model such as heston or historical, and state the claim's payoff."
            )
        if problem.instruments.form == "calendar":
            curve = cast("DatedProblem", problem).instruments.curve(model)
            curve = curve if curve.forwards.size or curve.discounts.size else None
        self.market = Market(model, curve)
        self.positions = Positions.of(hedge, self.market)
        self.bundles: list[Bundle] = list(self.positions.bundles())
        self.engine = None if is_auto(engine) else choose_engine(engine, (model,), problem.claims)
        own = next(one for one in (engine, problem.engine, MonteCarlo()) if isinstance(one, MonteCarlo))
        paths = max(own.paths // (2 * _RUNS), FEWEST_PATHS)
        self.simulator = MonteCarlo(paths=paths, steps=own.steps if own is engine else None, seed=own.seed)

    def each(self, work: Callable[[Valuer], FoundT], runs: int) -> tuple[list[FoundT], list[Notice]]:
        """What `work` finds for each bundle, and the engines' warnings."""
        simulation, found, warnings = Simulation(self.simulator, runs), [], []
        for bundle in self.bundles:
            try:
                found.append(work(valuer := Valuer.best(bundle, self.market, self.engine, simulation)))
            except TooRough:
                found.append(work(valuer := Valuer.simulated(bundle, self.market, simulation)))
            warnings += valuer.warnings
        return found, list({notice.code: notice for notice in reversed(warnings)}.values())

    @property
    def moves(self) -> list[Move]:
        """None, and then those of the stress table."""
        return [Move(), *(Move(spot * self.market.betas, vol) for spot in SPOT_MOVES for vol in VOL_MOVES)]

    def stress(self, values: Float[np.ndarray, "moves runs 3"] | None = None) -> Stress:
        """From the values after each of the `moves`, which are found unless they are given."""
        market, positions, moves = self.market, self.positions, self.moves
        if values is None:
            found, _ = self.each(lambda valuer: valuer.values(moves), STRESS_RUNS)
            lines = np.array([sum(line.value(market, move) for line in positions.lines) for move in moves])
            values = sum(found, lines[:, None, None] * HELD)
        changes = ((values[1:] - values[0]) @ _SIDES).reshape(len(SPOT_MOVES), len(VOL_MOVES), -1, 3)
        means, errors = _mean_and_error(changes)
        warnings = []
        if positions.mid_value is not None:
            worth = float(values[0].mean(axis=0) @ QUOTED)
            if abs(worth - positions.mid_value) > _OFF_QUOTES * positions.gross_mid:
                message = (
                    f"The model values the quoted options that are held at {worth:,.6g}, and their mids come to "
                    f"{positions.mid_value:,.6g}. The risk shown is the model's. Give "
                    "[pricing] the market's volatility, or leave out the model's keys for --risk to fit."
                )
                warnings.append(Notice("model-off-quotes", message))
        grid, noise = (np.array(SPOT_MOVES), np.array(VOL_MOVES)), None if errors is None else errors[..., 2]
        return Stress(*grid, means[..., 0], means[..., 1], means[..., 2], noise, tuple(warnings))


def _mean_and_error(runs: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Over the last axis but one. One run has no error."""
    count = runs.shape[-2]
    return runs.mean(axis=-2), runs.std(axis=-2, ddof=1) / np.sqrt(count) if count > 1 else None


def _by_asset(slopes: list[greeks.Slopes], market: Market) -> tuple[AssetGreeks, ...]:
    rows = []
    for asset in sorted({asset for one in slopes for asset in one.by_asset}):
        parts = (one.by_asset[asset].mean(axis=1) for one in slopes if asset in one.by_asset)
        net = sum(parts) @ (HELD - OWED) / market.spots[asset] ** np.array([1, 2, 0])
        rows.append(AssetGreeks(asset, float(market.betas[asset]), *net.tolist()))
    return tuple(rows) if len(rows) > 1 else ()


def _doubts(hedge: HedgeResult, market: Market, means: np.ndarray, errors: np.ndarray | None) -> list[Notice]:
    found = []
    if errors is not None:
        # A Greek that is near 0 may be all noise, so its error must also matter in a typical move.
        years, vol = float(hedge.maturity), market.vols[0]
        move = market.spots[0] * vol * np.sqrt(years)
        worst, typical = errors.max(axis=1), np.array([1.0, move, move**2 / 2, vol / 4, years])
        matters = worst * typical > _SLIGHT * float(hedge.claim_std)
        noisy = np.array(Greeks._fields)[
            matters & (worst > _NOISY * np.abs(means[:, :2]).max(axis=1))
        ].tolist()
        if noisy:
            message = (
                f"The simulation leaves a standard error of over {_NOISY:.0%} in: {', '.join(noisy)}. "
                "Raise the engine's paths."
            )
            found.append(Notice("noisy-greeks", message))
    if any(isinstance(claim.on, PathFunction) for claim in hedge.problem.claims + hedge.problem.extra):
        message = (
            "A PathFunction has no past. Its first price moves with the spot, and as time passes its fixings "
            "close up evenly, so its theta is not that of fixed dates."
        )
        found.append(Notice("path-function-risk", message))
    return found
