"""The simpler hedges on one date, from the law's sums between strikes.

The engine's program is that of the hedge wherever it can be, with other strikes, so that nothing is compiled.
"""

import math
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from jaxhedge.hedging.hedge import measure
from jaxhedge.instruments.ladder import Ladder, Terms
from jaxhedge.instruments.limits import NO_LIMITS
from jaxhedge.law import Moments
from jaxhedge.params import replace
from jaxhedge.problem.checked import Problem
from jaxhedge.results.alternatives import Alternative, Alternatives
from jaxhedge.results.base import HedgeResult
from jaxhedge.results.payoff import lines_by_gap
from jaxhedge.studies.alternatives.payoffs import Replica, Rule, spread_about, thinned, without_options

_FEWEST, _MOST, _MOST_KINKS = 32, 512, 4096  # Knots
# For a rule that curves: a grid's reach in deviations, and a fine one's knots and reach into heavy tails.
_REACH, _GRID, _FAR, _FARTHEST_LOG = 8.0, 240, 100.0, 12.0
_PASSES = 8  # Of an analytic engine, each on the next knots
_POINTS = (np.arange(16) + 0.5) / 16  # At which a line is fitted in each gap
# What lines may miss of the rule, over its error. That moves the error by about half the square of this.
_ROUGH, _CLOSE = 0.02, 1e-4


class Gaps(NamedTuple):
    """The fields of `Moments` of the same names."""

    knots: np.ndarray
    mass: np.ndarray
    target: np.ndarray
    pricing: np.ndarray
    claim_square: float

    @classmethod
    def of(cls, passes: list[Moments]) -> Self:
        """Each pass starts at the last knot of the one before."""

        def joined(name: str) -> np.ndarray:
            sums = [getattr(each, name) for each in passes]
            return np.hstack([sums[0][:, :1], *(part[:, 1:-1] for part in sums), sums[-1][:, -1:]])

        knots = np.concatenate([passes[0].knots[:1], *(each.knots[1:] for each in passes)])
        return cls(knots, joined("mass"), joined("target"), joined("pricing"), float(passes[0].claim_square))

    @property
    def origins(self) -> np.ndarray:
        return np.concatenate([self.knots[:1], self.knots])

    def regression(self) -> tuple[float, float, float]:
        """E[S], Var(S) and Cov(Ξ, S)."""
        mass, target = self.mass, self.target
        centre = (self.origins @ mass[0] + mass[1].sum()) / mass[0].sum()
        shift = self.origins - centre
        variance = np.sum(mass[2] + shift * (2 * mass[1] + shift * mass[0]))
        return float(centre), max(float(variance), 0.0), float(np.sum(target[1] + shift * target[0]))


class _Lines(NamedTuple):
    """The rule as a level and a slope in each gap. It is exact where the rule is straight between the knots."""

    gaps: Gaps
    lines: np.ndarray
    misfit: float  # The root mean square of what they miss

    @classmethod
    def of(cls, rule: Rule, gaps: Gaps) -> Self:
        first, last = np.nan_to_num(abs(gaps.mass[1] / gaps.mass[0]), posinf=0.0)[[0, -1]]
        beyond = -np.log(_POINTS)  # A tail is taken to fall off exponentially.
        low, high = gaps.knots[[0, -1]]
        below = low * np.expm1(-beyond * np.clip(first / low, 1e-3, 1.0))
        above = high * beyond * np.clip(last / high, 1e-3, 1.0)
        u = np.vstack([below, np.diff(gaps.knots)[:, None] * _POINTS, above])
        values = rule(gaps.origins[:, None] + u)
        offsets, moves = (part - part.mean(axis=1, keepdims=True) for part in (u, values))
        slopes = (offsets * moves).sum(axis=1) / (offsets**2).sum(axis=1).clip(1e-300)
        missed = ((moves - slopes[:, None] * offsets) ** 2).mean(axis=1) @ abs(gaps.mass[0])
        return cls(gaps, np.stack([values.mean(axis=1) - slopes * u.mean(axis=1), slopes]), missed**0.5)

    @property
    def rmse(self) -> float:
        (level, slope), mass, square = self.lines, self.gaps.mass, self.gaps.claim_square
        own = level**2 @ mass[0] + 2 * (level * slope) @ mass[1] + slope**2 @ mass[2]
        error = square + own - 2 * (self.lines * self.gaps.target).sum()
        return 0.0 if error < 1e-14 * square else math.sqrt(error)

    def price(self, forward_price: float) -> float:
        """Not discounted. As in a hedge, the forward costs nothing, whatever the noise in the mean of S."""
        gaps = self.gaps
        drift = (gaps.origins - forward_price) @ gaps.pricing[0] + gaps.pricing[1].sum()
        slope = self.lines[1, np.searchsorted(gaps.knots, forward_price)]
        return (self.lines * gaps.pricing).sum() - slope * drift


def compare(hedge: HedgeResult) -> Alternatives:
    problem = _on_a_ladder(hedge)
    moments, terms = _measured(problem)
    own, discount, price = Gaps.of([moments]), float(terms.discount), float(terms.forward_price)
    centre, variance, covariance = own.regression()
    slope = covariance / variance if variance > 1e-14 * centre**2 else 0.0
    explained = slope * covariance / max(float(hedge.claim_std) ** 2, 1e-300)
    simple = without_options(hedge, discount, explained, slope * (centre - price))
    if any(claim.on.kind == "sampled" for claim in problem.claims):
        return Alternatives(Alternative(math.nan, math.nan), *simple)

    rule = Rule.of(jax.device_get(problem.claims), problem.maturity, problem.model)
    fitted = _fitted(rule, problem, own, float(hedge.claim_std), sampled=moments.replicas is not None)
    if problem.quoted:
        cost = _at_the_quotes(rule, jax.device_get(problem.instruments), own, terms, fitted)
    else:
        cost = discount * fitted.price(price)
    return Alternatives(Alternative(0.0 if rule.is_the_claim else fitted.rmse, float(cost)), *simple)


def _on_a_ladder(hedge: HedgeResult) -> Problem[Any]:
    """The hedge's own problem, unless that has no sums between strikes or they are too many to take again."""
    problem = hedge.problem.with_reserve() if getattr(hedge, "stood_in", None) else hedge.problem
    offered = problem.instruments.offered()
    problem = replace(problem, limits=NO_LIMITS, instruments=offered)
    if problem.quoted or (offered.form == Ladder.form and 0 < np.size(offered.listed_strikes) <= _MOST):
        return problem
    return replace(problem, instruments=Ladder([float(hedge.forward_price)], extra=offered.extra))


def _measured(problem: Problem[Ladder]) -> tuple[Moments, Terms]:
    return jax.device_get(measure(problem))


def _fitted(rule: Rule, problem: Problem[Ladder], own: Gaps, risk: float, *, sampled: bool) -> _Lines:
    """On the first knots that will do: the hedge's own, then the rule's kinks, and then a fine grid too."""

    def will_do(lines: _Lines) -> bool:
        return lines.misfit <= (_ROUGH if sampled else _CLOSE) * max(lines.rmse, 0.05 * risk)

    # A command has kept the hedge's own sums, so these save a second simulation.
    within = sampled and own.knots[0] <= rule.kinks[0] and rule.kinks[-1] <= own.knots[-1]
    if within and will_do(lines := _Lines.of(rule, own)):
        return lines
    (centre, variance, _), size = own.regression(), max(len(own.knots), _FEWEST)
    deviation, kinks = math.sqrt(math.log1p(variance / centre**2)), thinned(rule.kinks, _MOST_KINKS)
    far = max(_FARTHEST_LOG / max(deviation, _FARTHEST_LOG / _FAR), _REACH)
    for count, reach in ((_FEWEST // 2, _REACH), (_GRID, far)):
        knots = np.union1d(kinks, spread_about(centre, deviation, reach, max(size - len(kinks), count)))
        lines = _Lines.of(rule, _summed(problem, knots, size, 1 if sampled else _PASSES))
        if will_do(lines):
            break
    return lines


def _summed(problem: Problem[Ladder], knots: np.ndarray, size: int, most_passes: int) -> Gaps:
    """In passes of `size` knots, or in one of a new size if that would take too many."""
    size = size if len(knots) - 1 <= most_passes * (size - 1) else len(knots)
    table, passes = problem.instruments, []
    if not table.quoted:
        table = Ladder([1.0], bond=table.bond, forward=table.forward, kinds=table.kinds, extra=table.extra)
    table = replace(table, **{name: np.resize(getattr(table, name), size) for name in table.by_strike})
    for start in range(0, max(len(knots) - 1, 1), size - 1):
        strikes = knots[np.minimum(start + np.arange(size), len(knots) - 1)]
        passes.append(_measured(replace(problem, instruments=replace(table, strikes=strikes)))[0])
    return Gaps.of(passes)


def _at_the_quotes(rule: Rule, quotes: Ladder, own: Gaps, terms: Terms, fitted: _Lines) -> float:
    """Q is not known, so what the quoted strikes cannot follow of the rule counts at its mean under P."""
    count, price = np.size(quotes.strikes), float(terms.forward_price)
    replica = Replica.of(rule, quotes.strikes, np.asarray(terms.is_call)[:count], price)
    held = (replica.bond, replica.forward, np.pad(replica.weights, (0, len(own.knots) - count)))
    lines = np.stack(lines_by_gap(terms.strikes, terms.is_call, terms.forward_price, *held))  # type: ignore[arg-type]
    rest = (fitted.lines * fitted.gaps.mass[:2]).sum() - (lines * own.mass[:2]).sum()
    return replica.cost(quotes, float(terms.discount)) + float(terms.discount) * rest
