"""The simpler hedges across dates, from the second moments of the options and forwards that make them.

The rule is a payoff of S at each claim's maturity. Like the hedge, it is sold if it is alive at the exit.
"""

import math
from typing import Any, NamedTuple, cast

import jax
import numpy as np

from jaxhedge.claims.base import maturity_of
from jaxhedge.claims.netting import Netted
from jaxhedge.claims.payoffs import Call
from jaxhedge.hedging.hedge import measure
from jaxhedge.hedging.pricing import price as price_of
from jaxhedge.instruments.calendar import MAX_EXPIRIES, SAME_DATE
from jaxhedge.instruments.ladder import Ladder
from jaxhedge.instruments.limits import NO_LIMITS
from jaxhedge.instruments.quotes import Quotes, on_one_day
from jaxhedge.params import replace
from jaxhedge.problem.dated import DatedProblem
from jaxhedge.results.alternatives import Alternative, Alternatives
from jaxhedge.results.base import HedgeResult
from jaxhedge.studies.alternatives.payoffs import Replica, Rule, spread_about, thinned, without_options

_GRID, _KINKS, _FEWEST = 128, 256, 16  # Strikes, shared among the dates; and the least for one date
_VOL, _REACH = 0.2, 16.0  # They only set the scale of the grid.
_JUMP = 1e-4  # Half the width of the spread that stands for a jump
_COLLINEAR = 1e-10


class _Leg(NamedTuple):
    """The rule of one date, and the strikes that it takes."""

    rule: Rule
    strikes: np.ndarray
    quotes: Quotes | None  # Any that expire then


def compare(hedge: HedgeResult) -> Alternatives:
    problem = cast(DatedProblem, jax.device_get(hedge.problem))
    legs, end = _legs(problem), float(problem.end)
    exact, apart = all(leg.rule.is_the_claim for leg in legs), list[_Leg]()
    if len(legs) > MAX_EXPIRIES or (exact and problem.slots is not None):  # These need only a price.
        legs, apart = [], legs
    offered = np.unique(
        [float(date) for _, date in problem.instruments.offered().series(problem.last_maturity)]
    )
    offered = offered[
        : 1 + (offered < end * (1 - SAME_DATE)).sum()
    ]  # Those alive at the horizon move as one.
    tables = {leg.rule.date: leg.strikes for leg in legs}
    tables |= {date: np.zeros(0) for date in offered.tolist() if date not in tables}
    calendar = replace(
        problem.instruments,
        tables=tuple(Ladder(strikes, maturity=date) for date, strikes in tables.items()),
        extra=(),
        with_forward=(),
        underlyings=(0,) * len(tables),
    )
    simple = replace(problem, instruments=calendar, limits=NO_LIMITS, rebalance=None).planned(problem.engine)
    moments, expiries = cast(Any, jax.device_get(measure(simple)))
    columns, discount = simple.dated_exposure().columns(), float(cast(Any, hedge).discount)
    gram, prices = moments.grams.mean(axis=0), moments.prices.mean(axis=0)

    error, cost, first = -1.0 * (np.arange(len(gram)) == columns.claim), 0.0, 0
    discounts = np.asarray(calendar.curve(problem.model).discount(expiries.maturities))
    for at, (rule, strikes, quotes) in enumerate(legs):
        options, price = first + np.arange(len(strikes)), expiries.forward_prices[at]
        replica = Replica.of(rule, strikes, strikes >= price, price)
        error[options], error[columns.forwards.start + at] = replica.weights, replica.forward
        error[columns.bond] += replica.bond * discounts[at] / discount
        cost += replica.bond * discounts[at] + replica.weights @ prices[options]
        if quotes is not None:  # What the quoted strikes can follow is paid for at the quotes.
            quoted = Replica.of(rule, quotes.strikes, quotes.are_calls(price), price)
            cost += quoted.cost(quotes, discounts[at])
            quoted = Replica.of(rule, quotes.strikes, quotes.strikes >= price, price)
            by_model = np.interp(quotes.strikes, strikes, prices[options]) if len(strikes) else 0.0
            cost -= quoted.bond * discounts[at] + (quoted.weights * by_model).sum()
        first += len(strikes)
    cost += sum(_cost(problem, leg) for leg in apart)
    square = 0.0 if exact else math.nan if apart else error @ gram @ error

    places = np.append(columns.forwards.start + np.flatnonzero(np.isin([*tables], offered)), columns.claim)
    means = gram[columns.bond, places]
    covariance = gram[np.ix_(places, places)] - np.outer(means, means)
    slopes = np.linalg.lstsq(covariance[:-1, :-1], covariance[:-1, -1], rcond=_COLLINEAR)[0]
    explained = float(slopes @ covariance[:-1, -1] / max(covariance[-1, -1], 1e-300))
    rmse = 0.0 if square < 1e-14 * gram[-1, -1] else math.sqrt(square)
    return Alternatives(
        Alternative(rmse, float(cost)),
        *without_options(hedge, discount, explained, float(slopes @ means[:-1])),
    )


def _cost(problem: DatedProblem, leg: _Leg) -> float:
    """Of one date's rule: at the quotes as far as their strikes can follow it, and otherwise by the model."""
    (rule, _, quotes), curve = leg, problem.instruments.curve(problem.model)
    forward, bend, discount = (
        float(each(rule.date)) for each in (curve.forward, curve.forward_bend, curve.discount)
    )
    grid = _apart(_knots(rule, forward, _KINKS, _GRID))
    replica, cost = Replica.of(rule, grid, grid >= forward, forward), 0.0
    strikes, weights, bond = grid, replica.weights, replica.bond
    if quotes is not None:
        cost = Replica.of(rule, quotes.strikes, quotes.are_calls(forward), forward).cost(quotes, discount)
        quoted = Replica.of(rule, quotes.strikes, quotes.strikes >= forward, forward)
        strikes, weights = np.append(grid, quotes.strikes), np.append(weights, -quoted.weights)
        bond -= quoted.bond
    # As one claim, in a length that the dates share. A put is the call less a forward at its strike.
    spare = (0, -len(strikes) % _KINKS)
    calls = Netted.of([Call(np.pad(strikes, spare, "edge") / bend, quantity=bend * np.pad(weights, spare))])
    found = price_of(problem.model, calls, maturity=rule.date, pricing=problem.pricing).value
    mean = float(found) / float(problem.model.discount(rule.date))
    return cost + discount * (bond + mean - weights @ np.maximum(forward - strikes, 0.0))


def _legs(problem: DatedProblem) -> list[_Leg]:
    dates = [float(maturity_of(claim, problem.maturity)) for claim in problem.claims]
    series = [
        one for one in problem.instruments.offered().series(problem.last_maturity) if one.table.on is None
    ]
    legs = []
    grid, most = (max(count // len({*dates}), _FEWEST) for count in (_GRID, _KINKS))
    for date in sorted({*dates}):
        claims = [claim for claim, due in zip(problem.claims, dates, strict=True) if due == date]
        rule = Rule.of(claims, date, problem.model)
        strikes = _bends(rule, _knots(rule, rule.spots[0], most, grid))
        then = (one for one, due in series if isinstance(one, Quotes) and on_one_day(date, float(due)))
        if (quotes := next(then, None)) is not None:
            strikes = np.union1d(strikes, _bends(rule, quotes.strikes))
        legs.append(_Leg(rule, _apart(strikes), quotes))
    return legs


def _knots(rule: Rule, centre: float, most_kinks: int, count: int) -> np.ndarray:
    """The rule's kinks, and `count` more strikes about the centre for where it curves."""
    kinks = thinned(rule.kinks, most_kinks)
    kinks = np.outer(kinks, [1 - _JUMP, 1 + _JUMP]) if rule.may_jump else kinks
    return np.union1d(kinks, spread_about(centre, _VOL * math.sqrt(min(rule.date, 1.0)), _REACH, count))


def _bends(rule: Rule, strikes: np.ndarray) -> np.ndarray:
    """Those at which a replica of the rule holds options."""
    strikes = _apart(strikes)
    return strikes[Replica.of(rule, strikes, strikes > 0, rule.spots[0]).weights != 0]


def _apart(strikes: np.ndarray) -> np.ndarray:
    """Two that differ by rounding alone would make a slope of noise."""
    return strikes[np.diff(strikes, prepend=0.0) > 1e-6 * strikes]
