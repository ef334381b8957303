"""The stress table alone, at a cost that every page can bear."""

from typing import cast

import numpy as np

from jaxhedge.engines.monte_carlo import MonteCarlo, simulate
from jaxhedge.engines.monte_carlo.engine import sampler_of
from jaxhedge.engines.monte_carlo.needs import PathNeeds
from jaxhedge.params import replace
from jaxhedge.results.base import HedgeResult
from jaxhedge.results.listed_hedge import Hedge
from jaxhedge.studies.risk.market import Move
from jaxhedge.studies.risk.observables import moved
from jaxhedge.studies.risk.result import Stress
from jaxhedge.studies.risk.run import FEWEST_PATHS, STRESS_RUNS, Book
from jaxhedge.studies.risk.valuing import Simulation, Valuer

_MOST_BUNDLES = 40
_WORK = 2**22  # Paths × steps and strikes, for each cell of the table
_PATHS = 2**11


def quick_stress(hedge: HedgeResult) -> tuple[Stress, str] | None:
    """On few paths, and with what its volatility is. None if even that would take long."""
    book = Book(hedge, None)
    if len(book.bundles) > _MOST_BUNDLES:
        return None
    valuers = [Valuer.best(one, book.market, None, Simulation(book.simulator, 1)) for one in book.bundles]
    work = sum(_work(valuer) for valuer in valuers if valuer.is_simulated)
    if work * STRESS_RUNS * FEWEST_PATHS > _WORK:
        return None
    # A model that steps by days simulates even its listed options, and its pricing programs are slow to compile.
    one_date = isinstance(hedge, Hedge) and hedge.problem.instruments.form != "calendar"
    few = sum(claim.size for claim in hedge.problem.claims) * _PATHS <= _WORK
    if work and one_date and few and sampler_of(book.market.model).discrete:
        return book.stress(_path_by_path(cast(Hedge, hedge), book)), book.market.vega_moves
    paths = 2 ** int(np.log2(_WORK / (STRESS_RUNS * max(work, 1))))
    book.simulator = replace(book.simulator, paths=min(paths, book.simulator.paths))
    return book.stress(), book.market.vega_moves


def _work(valuer: Valuer) -> int:
    """For one path."""
    claims, model = valuer.bundle.claims, valuer.market.model
    steps = cast(MonteCarlo, valuer.engine).plan_means(model, claims, valuer.bundle.maturity).steps or 1
    return max([steps, *PathNeeds.of(model, claims).fixings]) + sum(claim.size for claim in claims) // 4


def _path_by_path(hedge: Hedge, book: Book) -> np.ndarray:
    """The values after each move, with a path for each run. One small program serves claims and hedge alike."""
    market, maturity, exposure = book.market, float(hedge.maturity), hedge.problem.exposure()
    quoted = np.asarray(hedge.weights) * (hedge.asks is not None and np.isfinite(hedge.asks))
    options = replace(hedge, weights=quoted, bond=np.zeros(()), forward=np.zeros(()))

    def values(move: Move) -> np.ndarray:
        claims, extras = (
            tuple(moved(claim, market, move, maturity) for claim in group)
            for group in (exposure.claims, exposure.extra)
        )
        after = replace(exposure, model=market.after(move, maturity), claims=claims, extra=extras)
        underlying, owed, extra, weights = simulate(after, _PATHS)
        held = np.asarray(hedge.profile(underlying)) + extra @ np.asarray(hedge.extra_weights)
        paid = np.c_[owed, held, np.asarray(options.profile(underlying))]
        return market.discount(maturity) * paid * weights[:, None] * len(weights)

    return np.array([values(move) for move in book.moves])
