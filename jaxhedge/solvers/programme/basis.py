"""The programme over the instruments themselves, a column at a time, for searches that hold only a few."""

import abc
import copy
import functools
from typing import NamedTuple, Self

import numpy as np

from jaxhedge.solvers.programme.arrays import option_moments
from jaxhedge.solvers.programme.fit import times_mass
from jaxhedge.solvers.programme.statement import Programme

_CACHED_NUMBERS = 10_000_000


class Holding(NamedTuple):
    """An amount of every instrument, with Ψx − γ, and the room left under each demand before spreads."""

    amounts: np.ndarray
    gradient: np.ndarray
    room: np.ndarray


class Basis(abc.ABC):
    """The options, then the bond, the forwards and the extras, which are called the others.

    A demand is a row of `floor` or `max_shortfall`, or, last, the budget. Each is linear in the amounts.
    """

    count: int  # Of the options
    lot: float
    aversion: float
    paid: float  # The spreads and fees that count before any of its own
    constant: float  # E[Ξ²]
    budgeted: bool
    counted: np.ndarray | bool = True  # Which options are legs when they are held
    # An entry for each instrument
    lower: np.ndarray
    upper: np.ndarray
    half_spreads: np.ndarray
    target: np.ndarray
    diagonal: np.ndarray
    least: np.ndarray  # For each demand

    @functools.cached_property
    def options(self) -> np.ndarray:
        """Those that may be held."""
        return np.flatnonzero((self.lower < self.upper)[: self.count])

    @functools.cached_property
    def others(self) -> np.ndarray:
        return self.count + np.flatnonzero((self.lower < self.upper)[self.count :])

    @functools.cached_property
    def stiffening(self) -> np.ndarray:
        """Options that never pay are alike to Ψ. This keeps them apart in a factorisation, and is not scored."""
        return 1e-13 * self.diagonal + 1e-5 * (self.aversion * self.half_spreads) ** 2 + 1e-30

    @abc.abstractmethod
    def demands_on(self, holding: Holding, free: np.ndarray) -> np.ndarray:
        """The demands that can bind when only the `free` instruments change."""

    @abc.abstractmethod
    def columns(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows of Ψ, and of the demands, one for each index."""

    @abc.abstractmethod
    def worth(self, multipliers: np.ndarray) -> np.ndarray:
        """What each instrument adds to the demands, valued at their multipliers."""

    def nothing(self) -> Holding:
        return Holding(np.zeros(len(self.target)), -self.target, -self.least)

    def moved(self, holding: Holding, indices: np.ndarray, amounts: np.ndarray) -> Holding:
        """The holding with new amounts of some instruments."""
        changes = amounts - holding.amounts[indices]
        moved, gradient, room = holding.amounts.copy(), holding.gradient, holding.room
        moved[indices] = amounts
        changed = np.flatnonzero(changes)
        for start in range(0, len(changed), 64):
            part = changed[start : start + 64]
            gram, demands = self.columns(indices[part])
            gradient, room = gradient + changes[part] @ gram, room + changes[part] @ demands
        return Holding(moved, gradient, room)

    def starting_at(self, holding: Holding) -> Self:
        """The basis of the further trades, once these are made and paid for."""
        amounts, spread = holding.amounts, self.half_spreads @ abs(holding.amounts)
        least = -holding.room
        least[len(least) - self.budgeted :] += spread
        return self._changed(
            constant=float(self.constant + amounts @ (holding.gradient - self.target)),
            target=-holding.gradient,
            paid=self.paid + spread,
            least=least,
            lower=np.minimum(self.lower - amounts, 0.0),
            upper=np.maximum(self.upper - amounts, 0.0),
        )

    def only(self, options: np.ndarray) -> Self:
        """With no other option to trade."""
        kept = np.isin(np.arange(len(self.lower)), options) | (np.arange(len(self.lower)) >= self.count)
        return self._changed(lower=np.where(kept, self.lower, 0.0), upper=np.where(kept, self.upper, 0.0))

    def uncounted(self, options: np.ndarray) -> Self:
        """With these options among the others, which are always free and are no legs."""
        return self._changed(
            options=np.setdiff1d(self.options, options),
            others=np.concatenate([options, self.others]),
            counted=~np.isin(np.arange(self.count), options),
        )

    def _changed(self, **changes: object) -> Self:
        changed = copy.copy(self)
        for name in ("options", "others"):
            vars(changed).pop(name, None)
        vars(changed).update(changes)
        return changed

    def legs(self, holding: Holding) -> np.ndarray:
        return np.flatnonzero(holding.amounts[: self.count] * self.counted)

    def objective(self, holding: Holding) -> float:
        amounts = holding.amounts
        spread = self.aversion * (self.paid + self.half_spreads @ abs(amounts))
        return float(self.constant + amounts @ (holding.gradient - self.target) + spread**2)


class LadderBasis(Basis):
    """Options of one date, by strike. A column of Ψ is made when it is asked for."""

    def __init__(self, programme: Programme):
        fit, layout, knots = programme.fit, programme.layout, programme.knots
        self.count, self.lot = layout.knots, float(programme.lot)
        self.aversion, self.paid = float(programme.aversion), float(programme.paid)
        self.side = np.where(programme.is_call, 1.0, -1.0)
        self.strikes = knots - programme.forward_price
        lower, upper = programme.box(np)
        self.variables = held = layout.holdings
        self.lower, self.upper = lower[held], upper[held]
        padding = (0, 2 + layout.extra)
        self.half_spreads = np.pad(programme.half_spreads, padding)

        origins = np.concatenate([self.strikes[:1], self.strikes])

        def against(sums: np.ndarray) -> np.ndarray:
            """E[f·instrument] for the options, bond and forward, from the gap sums of f."""
            options = option_moments(np, knots, programme.is_call, sums)[1]
            return np.append(options, [sums[0].sum(), origins @ sums[0] + sums[1].sum()])

        _, self.first, self.second = option_moments(np, knots, programme.is_call, fit.mass)
        forward = times_mass(np, fit.mass, np.stack([origins, np.ones_like(origins)]))
        across = np.stack([against(sums) for sums in (fit.mass[:2], forward, *np.moveaxis(fit.border, 2, 0))])
        self.across = np.hstack([across, np.vstack([across[2:, -2:].T, fit.gram])])
        self.target = np.append(
            against(times_mass(np, fit.mass, fit.centre) + fit.residual),
            fit.extra_residual + np.einsum("jg,jge->e", fit.centre, fit.border),
        )
        self.constant = float(fit.mean_squared_error(np, 0 * fit.centre, np.zeros(layout.extra)))
        self.ridge = np.pad(programme.ridge, padding)
        self.diagonal = np.append(self.second, np.diagonal(self.across[:, self.count :])) + self.ridge

        self._set_demands(programme, lower, upper)
        self.column = functools.lru_cache(max(64, _CACHED_NUMBERS // (4 * self.count)))(self._column)

    def _set_demands(self, programme: Programme, lower: np.ndarray, upper: np.ndarray) -> None:
        layout, count = programme.layout, self.count
        rows = np.concatenate(
            [layout["at_zero"], layout["slopes"][-1:], layout["values"], layout["mean_payoffs"]]
        )
        # A payoff at `points`, or its slope far to the right where `finite` is 0.
        points = np.concatenate([[-programme.forward_price, 1.0], self.strikes, self.strikes])[: len(rows)]
        finite = 1.0 * (np.arange(len(rows)) != 1)
        extras = np.vstack([np.zeros((count + 2, layout.extra)), programme.extra_means])[: len(rows)]
        kept = np.isfinite(lower[rows])
        self._points, self._finite = points[kept], finite[kept]
        self._on_others = np.column_stack([finite, points, extras])[kept]
        self.budgeted = bool(np.isfinite(budget := upper[layout["cost"][0]]))
        self.prices = np.concatenate([programme.mids, [programme.discount, 0.0], programme.extra_prices])
        self.least = np.append(lower[rows][kept], [-budget] * self.budgeted)
        self.demanded = np.append(rows[kept], layout["cost"][: self.budgeted])  # Their places in the layout
        # A payoff is least at one of its kinks, so a floor alone needs no row at any other strike.
        alone = "max_shortfall" not in programme.bounds and programme.opening is None
        at_strike = np.isin(self.demanded, layout["values"]) & alone
        self._kinks = np.where(at_strike, self.demanded - layout["values"][0], count)

    def demands_on(self, holding: Holding, free: np.ndarray) -> np.ndarray:
        held = holding.amounts != 0
        held[free] = held[self.count] = True
        return np.flatnonzero(held[self._kinks])

    def _column(self, index: int) -> np.ndarray:
        """One instrument's column of Ψ, followed by what it adds to each demand."""
        if index >= self.count:
            gram, pays = self.across[index - self.count], self._on_others[:, index - self.count]
        else:
            side = self.side[index]
            beyond = side * (self.strikes - self.strikes[index])
            outer = np.where(beyond > 0, np.arange(self.count), index)
            options = (self.side == side) * (self.second[outer] + abs(beyond) * self.first[outer])
            options[index] += self.ridge[index]
            gram = np.append(options, self.across[:, index])
            pays = np.maximum(side * (self._points - self._finite * self.strikes[index]), 0.0)
        return np.concatenate([gram, pays, [-self.prices[index]] * self.budgeted])

    def columns(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size = len(self.target)
        both = np.array([self.column(index) for index in indices.tolist()])
        both = both.reshape(len(indices), size + len(self.least))
        return both[:, :size], both[:, size:]

    def worth(self, multipliers: np.ndarray) -> np.ndarray:
        rows = np.flatnonzero(multipliers[: len(self._points)])
        pays = np.maximum(self.side * (self._points[rows, None] - self._finite[rows, None] * self.strikes), 0)
        worth = np.append(multipliers[rows] @ pays, multipliers[rows] @ self._on_others[rows])
        return worth - multipliers[-1] * self.prices if self.budgeted else worth
