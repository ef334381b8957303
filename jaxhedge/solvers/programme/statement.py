"""The programme, stated so that every limit is a bound on one variable.

The variables are the hat basis's coefficients, which are Φ at the knots, and all that follows from them:
the slope in each gap, each option's weight, the bond, the forward, the spread paid and the cost. Sparse
equations tie them together. None divides by a gap's width, so close or repeated strikes do no harm.
"""

import dataclasses
import functools
import itertools
from types import ModuleType
from typing import NamedTuple

import equinox as eqx
import numpy as np

from jaxhedge.instruments.held import Room
from jaxhedge.instruments.ladder import Terms
from jaxhedge.instruments.limits import Limits
from jaxhedge.law import Moments
from jaxhedge.params import Module, replace, unchecked
from jaxhedge.solvers.programme.arrays import Entries, Values, power_of_two
from jaxhedge.solvers.programme.fit import Fit
from jaxhedge.solvers.programme.opening import Opening, Prices, room_for

# The least curvature of the objective in a weight that the law does not settle. It only breaks ties.
RIDGE = 1e-12


@dataclasses.dataclass(frozen=True)
class Layout:
    """Where each variable lies. `mean_payoffs` is Φ plus the extra instruments' mean, at each knot."""

    knots: int
    extra: int
    has_mean_payoffs: bool

    def __getitem__(self, name: str) -> np.ndarray:
        return np.arange(*self._spans[name])

    @functools.cached_property
    def _spans(self) -> dict[str, tuple[int, int]]:
        return dict(
            zip(self.sizes, itertools.pairwise([0, *itertools.accumulate(self.sizes.values())]), strict=True)
        )

    @functools.cached_property
    def sizes(self) -> dict[str, int]:
        n = self.knots
        vectors = {"values": n, "slopes": n + 1, "weights": n, "mean_payoffs": n * self.has_mean_payoffs}
        singles = dict.fromkeys(("at_zero", "bond", "forward", "spread", "cost"), 1)
        return vectors | {"extra": self.extra} | singles

    @property
    def size(self) -> int:
        return sum(self.sizes.values())

    @property
    def holdings(self) -> np.ndarray:
        """Where the instruments lie: the options by strike, the bond, the forward, then the extras."""
        return np.concatenate([self[name] for name in ("weights", "bond", "forward", "extra")])

    @property
    def equations(self) -> int:
        """Their count. The last two define the spread paid and the cost."""
        return (2 + self.has_mean_payoffs) * self.knots + 4

    def fill(self, xp: ModuleType, default: float, **parts: Values) -> Values:
        """A vector over all the variables."""
        if not parts:
            return xp.zeros(self.size) + default
        filled = [xp.zeros(size) + parts.get(name, default) for name, size in self.sizes.items()]
        return xp.concatenate(filled)


class Units(NamedTuple):
    """Powers of two that bring the claim, S and each extra instrument to about 1."""

    money: Values
    length: Values
    extras: Values

    @classmethod
    def of(cls, xp: ModuleType, moments: Moments, limits: Limits) -> "Units":
        mass, origins = moments.mass, xp.concatenate([moments.knots[:1], moments.knots])
        mean = xp.sum(origins * mass[0] + mass[1])
        shift = origins - mean
        variance = xp.sum(mass[2] + shift * (2 * mass[1] + shift * mass[0]))
        claim_mean, square = moments.target[0].sum(), moments.claim_square
        # A limit far from the claim forces the hedge to its own size.
        forced = [xp.sqrt(xp.maximum(square - claim_mean**2, 1e-6 * abs(square)))]
        forced += [] if limits.floor is None else [limits.floor - claim_mean]
        forced += [] if limits.budget is None else [claim_mean - limits.budget]
        forced += [] if limits.max_shortfall is None else [-limits.max_shortfall]
        squares = xp.zeros(0) if moments.extra is None else xp.diagonal(moments.extra.gram)
        return cls(
            money=power_of_two(xp, xp.stack(forced).max()),
            length=power_of_two(xp, xp.sqrt(xp.maximum(variance, 1e-8 * mean**2))),
            extras=power_of_two(xp, xp.sqrt(abs(squares))),
        )

    @property
    def weight(self) -> Values:
        return self.money / self.length


class Programme(Module):
    """Minimise the fit's error + aversion²·(paid + spread)² + Σ ridge·weight², within the bounds. All is in `units`."""

    fit: Fit
    units: Units
    knots: Values
    is_call: Values
    forward_price: Values
    discount: Values
    mids: Values
    half_spreads: Values
    extra_prices: Values
    extra_means: Values  # [knots, extra]: each extra instrument's mean given S
    aversion: Values
    ridge: Values
    lot: Values
    tolerance: Values  # The engine's error, as a share of an extra instrument's mean square
    # The lower and upper bound that each limit puts on every variable. "market" is what cannot be traded.
    bounds: dict[str, tuple[Values, Values]]
    paid: Values  # The spreads and fees that count before any of its own
    prices: Prices  # In money
    opening: Opening | None
    stuck: Values  # Which held options stay beyond a limit
    layout: Layout = eqx.field(static=True)
    absent: tuple[str, ...] = eqx.field(static=True)  # The bond or the forward, if it may not be held
    max_legs: int | None = eqx.field(static=True)
    max_trades: int | None = eqx.field(static=True)
    whole_contracts: bool = eqx.field(static=True)

    @classmethod
    def of(cls, xp: ModuleType, moments: Moments, terms: Terms, limits: Limits, units: Units) -> "Programme":
        """With every limit but the budget."""
        money, length, extras = units
        fit = Fit.of(xp, moments, money, length, extras)
        count, extra = len(terms.strikes), moments.extra
        layout = Layout(count, len(extras), extra is not None and limits.max_shortfall is not None)
        prices, room = Prices.of(xp, moments, terms), room_for(xp, moments, terms, limits)
        opening, mids, half_spreads = Opening.of(xp, terms, prices, room), prices.mids, prices.charges
        held, paid, twinned = xp.zeros((2, count + 1)), xp.zeros(()), False
        if opening is not None:
            held, paid = opening.lines, (opening.paid + opening.charges) / money
            fit = fit._replace(centre=fit.centre - held / xp.stack([money, units.weight])[:, None])
            mids = mids - opening.flips * terms.discount * (terms.forward_price - terms.strikes)
            twinned = xp.concatenate([xp.zeros(1, bool), terms.listed[1:] & (xp.diff(moments.knots) == 0)])
        extra_prices, extra_means = xp.zeros(0), xp.zeros((count, len(extras)))
        if extra is not None:
            by_model = terms.discount * extra.pricing_mean
            extra_prices = xp.where(xp.isnan(terms.extra_prices), by_model, terms.extra_prices)
            extra_means = extra_means if extra.conditional is None else extra.conditional / extras
        held_by_spread = (limits.spread_aversion * half_spreads / length) ** 2
        return unchecked(  # A jackknife builds hundreds.
            cls,
            fit=fit,
            units=units,
            knots=moments.knots / length,
            is_call=terms.is_call if terms.by_rule is None else terms.by_rule,
            forward_price=terms.forward_price / length,
            discount=terms.discount,
            mids=mids / length,
            half_spreads=half_spreads / length,
            extra_prices=extra_prices / extras,
            extra_means=extra_means,
            aversion=limits.spread_aversion,
            ridge=xp.where(fit.faint | twinned, xp.maximum(RIDGE - held_by_spread, 0.0), 0.0),
            lot=terms.multiplier / units.weight,
            tolerance=xp.clip(100 * moments.error, 1e-10, 1e-7),
            bounds=_bounds(xp, layout, moments, terms, limits, units, room, held),
            paid=paid,
            prices=prices,
            opening=opening,
            stuck=room.stuck,
            layout=layout,
            absent=_absent(terms),
            max_legs=limits.max_legs,
            max_trades=limits.max_trades,
            whole_contracts=limits.whole_contracts,
        )

    @property
    def is_discrete(self) -> bool:
        return self.max_legs is not None or self.max_trades is not None or self.whole_contracts

    @property
    def forced_cost(self) -> Values:
        """In money."""
        return 0.0 if self.opening is None else self.opening.cost

    def bounded(self, name: str, lower: Values, upper: Values) -> "Programme":
        return replace(self, bounds=self.bounds | {name: (lower, upper)})

    def with_budget(self, xp: ModuleType, budget: Values) -> "Programme":
        upper = self.layout.fill(xp, np.inf, cost=(budget - self.forced_cost) / self.units.money)
        return self.bounded("budget", self.layout.fill(xp, -np.inf), upper)

    def without(self, name: str) -> "Programme":
        return replace(self, bounds={key: pair for key, pair in self.bounds.items() if key != name})

    def box(self, xp: ModuleType) -> tuple[Values, Values]:
        """The tightest bounds on each variable."""
        lowers, uppers = zip(*self.bounds.values(), strict=True)
        return xp.stack(lowers).max(axis=0), xp.stack(uppers).min(axis=0)

    def demands(self) -> dict[str, np.ndarray]:
        """Where the variables lie that some limit in use bounds, other than the holdings."""
        layout, floor, shortfall = self.layout, "floor" in self.bounds, "max_shortfall" in self.bounds
        kinds = {
            "payoff": (
                np.append(layout["at_zero"], layout["values"]),
                floor or (shortfall and not layout.extra),
            ),
            "rising": (layout["slopes"][-1:], floor),
            "mean_payoff": (layout["mean_payoffs"], layout.has_mean_payoffs),
            "budget": (layout["cost"], "budget" in self.bounds),
        }
        return {name: places for name, (places, used) in kinds.items() if used}

    def objective(self, xp: ModuleType) -> tuple[Entries, Values, Values]:
        """H, c and r, where the objective is a constant + (z − c)ᵀH(z − c) − 2rᵀ(z − c)."""
        layout, fit = self.layout, self.fit
        values, slopes, weights, extra = (layout[name] for name in ("values", "slopes", "weights", "extra"))
        levels = np.concatenate([values[:1], values])
        lines = np.stack([levels, slopes])[..., None]
        curvature = Entries.of(
            xp,
            (levels, levels, fit.mass[0]),
            (levels, slopes, fit.mass[1]),
            (slopes, levels, fit.mass[1]),
            (slopes, slopes, fit.mass[2]),
            (weights, weights, self.ridge),
            (lines, extra, fit.border),
            (extra, lines, fit.border),
            (extra[:, None], extra, fit.gram),
            (layout["spread"], layout["spread"], self.aversion**2),
        )
        centre = layout.fill(xp, 0.0, values=fit.centre[0, 1:], slopes=fit.centre[1], spread=-self.paid)
        at_values = fit.residual[0, 1:] + fit.residual[0, 0] * (values == values[0])
        pull = layout.fill(xp, 0.0, values=at_values, slopes=fit.residual[1], extra=fit.extra_residual)
        return curvature, centre, pull

    def equations(self, xp: ModuleType, signs: Values) -> Entries:
        """A, where Az = 0. `signs` says whether each option is bought or sold."""
        layout, knots, n = self.layout, self.knots, self.layout.knots
        values, slopes, weights, extra = (layout[name] for name in ("values", "slopes", "weights", "extra"))
        kinks, joins, mean_payoffs = np.arange(n), np.arange(n, 2 * n - 1), 2 * n - 1 + np.arange(n)
        at_zero, bond, forward, spread, cost = layout.equations - 5 + np.arange(5)
        # The gap between the last put and the first call holds the bond and the forward alone.
        middle = xp.sum(~self.is_call)
        origin = xp.maximum(middle - 1, 0)
        blocks = [
            (kinks, slopes[1:], 1.0),
            (kinks, slopes[:-1], -1.0),
            (kinks, weights, -1.0),
            (joins, values[1:], 1.0),
            (joins, values[:-1], -1.0),
            (joins, slopes[1:-1], -xp.diff(knots)),
            (at_zero, values[0], 1.0),
            (at_zero, slopes[0], -knots[0]),
            (bond, values[0] + origin, 1.0),
            (bond, slopes[0] + middle, self.forward_price - knots[origin]),
            (forward, slopes[0] + middle, 1.0),
            (spread, weights, self.half_spreads * signs),
            (cost, weights, self.mids),
            (cost, extra, self.extra_prices),
            (cost, layout["bond"], self.discount),
            (cost, layout["spread"], 1.0),
            (at_zero + np.arange(5), layout["at_zero"] + np.arange(5), -1.0),
        ]
        if layout.has_mean_payoffs:
            blocks += [(mean_payoffs, values, 1.0), (mean_payoffs, layout["mean_payoffs"], -1.0)]
            blocks += [(mean_payoffs[:, None], extra, self.extra_means)]
        return Entries.of(xp, *blocks)


def _absent(terms: Terms) -> tuple[str, ...]:
    return tuple(name for name in ("bond", "forward") if not getattr(terms, name))


def _bounds(
    xp: ModuleType,
    layout: Layout,
    moments: Moments,
    terms: Terms,
    limits: Limits,
    units: Units,
    room: Room,
    held: Values,
) -> dict[str, tuple[Values, Values]]:
    """`held` is the line that the holdings pay in each gap, in money."""

    def between(lower: dict[str, Values], upper: dict[str, Values]) -> tuple[Values, Values]:
        return layout.fill(xp, -np.inf, **lower), layout.fill(xp, np.inf, **upper)

    def scaled(bound: Values) -> Values:
        finite = xp.isfinite(bound)
        return xp.where(finite, xp.where(finite, bound, 0.0) / units.weight, bound)

    absent = dict.fromkeys(_absent(terms), 0.0)
    others: dict[str, tuple[dict[str, Values], dict[str, Values]]] = {
        "market": (absent, absent),
        "long_only": ({"extra": 0.0}, {}),
    }
    if limits.max_position is not None:
        most = limits.max_position * units.extras / units.money
        others["max_position"] = ({"extra": -most}, {"extra": most})
    bounds = {}
    for name, (low, high) in room.bounds.items():
        lower, upper = others.get(name, ({}, {}))
        bounds[name] = between(lower | {"weights": scaled(low)}, upper | {"weights": scaled(high)})
    levels, slopes = held
    if limits.floor is not None:
        at_strikes = xp.where(terms.listed, (limits.floor - levels[1:]) / units.money, -np.inf)
        at_zero = (limits.floor - levels[0] + slopes[0] * moments.knots[0]) / units.money
        rising = xp.append(np.full(layout.knots, -np.inf), 0.0 - slopes[-1] / units.weight)
        bounds["floor"] = between({"values": at_strikes, "at_zero": at_zero, "slopes": rising}, {})
    if limits.max_shortfall is not None:
        least = (moments.conditional - limits.max_shortfall - levels[1:]) / units.money
        name = "mean_payoffs" if layout.has_mean_payoffs else "values"
        bounds["max_shortfall"] = between({name: xp.where(terms.listed, least, -np.inf)}, {})
    return bounds
