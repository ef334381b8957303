"""Few trades, few legs and whole contracts, when options are held already.

The searches for legs and lots count what a portfolio changes. Here they are run with some options left out of the
count, or with some closed first.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from jaxhedge.results.listed_hedge import Before
from jaxhedge.solvers.programme.arrays import Values
from jaxhedge.solvers.programme.basis import Basis, Holding
from jaxhedge.solvers.programme.legs import LegSearch
from jaxhedge.solvers.programme.screening import Residual
from jaxhedge.solvers.programme.subset import Trial, best_of, solve_subset, solve_whole

# The best portfolio with at most so many legs, in whole contracts if those are asked for, from the ideal one.
Plain: TypeAlias = Callable[[Basis, Trial, int | None], Trial]
_PASSES, _PATIENCE = 8, 2
_NONE = np.zeros(0, int)


class Start(Protocol):
    """See `Opening`."""

    @property
    def before(self) -> Before: ...

    @property
    def forced(self) -> Values: ...

    @property
    def opened(self) -> Values: ...


class Counts(NamedTuple):
    """What `max_legs` and `max_trades` count. The arrays have an entry for each option."""

    max_legs: int | None
    max_trades: int | None
    position: np.ndarray  # In the basis's units, before any of its trades
    opened: np.ndarray  # Whether it is among today's trades already
    forced: int  # How many the other limits force

    @classmethod
    def of(cls, max_legs: int | None, max_trades: int | None, start: Start | None, unit: Values) -> "Counts":
        """With no holdings the arrays are empty."""
        if start is None:
            return cls(max_legs, max_trades, np.zeros(0), np.zeros(0, bool), 0)
        position = (start.before.weights + start.forced) / unit
        return cls(max_legs, max_trades, position, start.opened, int(np.count_nonzero(start.forced)))

    def closes(self, trades: np.ndarray) -> np.ndarray | bool:
        """Which of these trades leave no position, and must not under `max_legs`."""
        return bool(self.position.size and self.max_legs is not None) and abs(self.position + trades) < 1e-12

    def after(self, trades: np.ndarray) -> "Counts":
        return self._replace(position=self.position + trades, opened=self.opened | (trades != 0))

    @property
    def held(self) -> np.ndarray:
        return np.flatnonzero(abs(self.position) > 1e-12)

    @property
    def trades_left(self) -> int | None:
        return None if self.max_trades is None else max(self.max_trades - int(self.opened.sum()), 0)


def best_trades(basis: Basis, counts: Counts, plain: Plain) -> Trial | None:
    """The best found, or None. It searches again from its own answer, as a second run would, until that stands."""
    if counts.max_trades is not None and counts.forced > counts.max_trades:
        return None
    best: Trial | None = None
    for _ in range(_PASSES):
        start = basis.nothing() if best is None else best.holding
        origin, now = basis.starting_at(start), counts.after(start.amounts[: basis.count])
        found = min(_candidates(origin, now, plain), key=lambda trial: trial.value, default=None)
        if found is None or (best is not None and found.value >= best.value * (1 - 1e-9)):
            break
        best = _joined(basis, start, found)
    return best


def _joined(basis: Basis, start: Holding, trial: Trial) -> Trial:
    """A trial on `basis.starting_at(start)`, as one on the basis."""
    amounts = (start.amounts + trial.holding.amounts)[: basis.count]
    amounts = np.where(abs(amounts) < 1e-12, 0.0, amounts)
    return solve_subset(basis, basis.moved(basis.nothing(), np.arange(basis.count), amounts), _NONE)


def _candidates(basis: Basis, counts: Counts, plain: Plain) -> Iterator[Trial]:
    """Portfolios that keep every limit. Under `max_legs` held options are closed in turn, the least needed first."""
    legs, closed, least, misses = counts.max_legs, basis.nothing(), np.inf, 0
    while True:
        now, origin = counts.after(closed.amounts[: basis.count]), basis.starting_at(closed)
        shut = np.flatnonzero(closed.amounts)
        origin = origin.only(np.setdiff1d(origin.options, shut))
        if counts.max_trades is not None and now.opened.sum() > max(counts.max_trades, counts.opened.sum()):
            return
        trials = [
            trial
            for trial in _within(origin, now, plain)
            if trial.feasible
            and (legs is None or len(now.after(trial.holding.amounts[: basis.count]).held) <= legs)
        ]
        if trials:
            yield (trial := _joined(basis, closed, best_of(trials)) if len(shut) else best_of(trials))
            least, misses = min(least, trial.value), 0 if trial.value < least else misses + 1
        if legs is None or misses >= _PATIENCE or (option := _least_needed(origin, now)) is None:
            return
        closed = basis.moved(closed, np.array([option]), -now.position[[option]])


def _within(basis: Basis, counts: Counts, plain: Plain) -> Iterator[Trial]:
    """Portfolios that keep `max_trades`, and that are likely to keep `max_legs`."""
    held, opened, left = counts.held, np.flatnonzero(counts.opened), counts.trades_left
    room = None if counts.max_legs is None else counts.max_legs - len(held)
    if room is None:
        yield _fewest(basis, opened, left, plain)
    elif room >= 0 and left is None:
        yield _fewest(basis, held, room, plain)
    elif room >= 0 and left is not None:
        free = np.intersect1d(held, opened)
        yield _fewest(basis.only(np.intersect1d(held, basis.options)), free, left, plain)
        for most in {min(room, left), left}:
            yield _fewest(basis, free, most, plain)


def _fewest(basis: Basis, free: np.ndarray, most: int | None, plain: Plain) -> Trial:
    """With any trades in the `free` options, and in at most so many others."""
    ideal, free = solve_whole(basis)[0], np.intersect1d(free, basis.options)
    if most is None or not len(free) or not ideal.feasible:
        return plain(basis, ideal, most) if ideal.feasible else ideal
    counted = basis.uncounted(free)
    *_, chosen = LegSearch(counted, ideal).by_size(min(most, len(counted.options)))
    narrow = basis.only(np.union1d(free, counted.legs(chosen.holding)))
    ideal = solve_subset(narrow, chosen.holding, narrow.options)
    return plain(narrow, ideal, None) if ideal.feasible else ideal


def _least_needed(basis: Basis, counts: Counts) -> int | None:
    """The held option whose closing costs least, once the rest have made up for it. None if none can be closed."""
    held = np.intersect1d(counts.held, basis.options)
    position = counts.position[held]
    closable = (basis.lower[held] <= 1e-12 - position) & (-position - 1e-12 <= basis.upper[held])
    if not closable.any():
        return None
    wanted = position + solve_subset(basis, basis.nothing(), held).holding.amounts[held]
    inverse = (Residual(basis, np.concatenate([held, basis.others])).whitening ** 2).sum(axis=0)
    return int(held[np.argmin(np.where(closable, wanted**2 / inverse[: len(held)], np.inf))])
