"""What a move in the market does to a claim's observable and barrier."""

import jax
import numpy as np

from jaxhedge.claims.base import Claim, Observable, shape_of
from jaxhedge.claims.extremes import Extreme
from jaxhedge.claims.observables import LETF, Asset, Average, Realised
from jaxhedge.claims.past import Past
from jaxhedge.claims.path import PathFunction
from jaxhedge.engines.dates.base import watched
from jaxhedge.params import replace, unchecked
from jaxhedge.studies.risk.market import RUINED, Market, Move

_INSTANT = 1e-7  # The share of a claim's life that a sudden move takes


def moved(claim: Claim, market: Market, move: Move, maturity: float) -> Claim:
    """The same contract after the move. What is past stays as it is, and today's price is part of it."""
    claim_after = replace(claim, on=_moved(claim.on, market, move, maturity))
    if (barrier := claim.barrier) is None or _to_barrier(claim, market) > 0:
        return claim_after
    # No move undoes a touch.
    return replace(
        claim_after, barrier=replace(barrier, level=np.asarray(barrier.level * RUINED**barrier.side))
    )


def _to_barrier(claim: Claim, market: Market) -> float:
    """The size of the return that reaches it; at most 0 if it is touched."""
    assert claim.barrier is not None
    return claim.barrier.side * (float(claim.barrier.level) / float(watched(claim, market.model).spot) - 1)


def _moved(on: Observable, market: Market, move: Move, maturity: float) -> Observable:
    spot, change = market.spots[0], max(np.ravel(move.returns)[0], RUINED - 1)
    if isinstance(on, LETF):
        return replace(on, spot=np.asarray(on.spot * max(1 + on.leverage * change, RUINED)))
    if isinstance(on, Extreme):
        return replace(on, past=Past(_record(on, spot)))
    years = move.years
    if isinstance(on, Average) and on.fixings and years >= wait_for_fixing(on, maturity):
        on, years = _after_fixings(on, spot, years, maturity), 0.0
    if isinstance(on, Realised):
        years += _INSTANT * maturity
    on = on.after(years, spot, maturity)
    if isinstance(on, Realised) and (past := on.past) is not None:  # The move is itself a return.
        variance = past.value ** (2 / on.power) + np.log1p(change) ** 2 / past.years
        on = replace(on, past=replace(past, value=variance ** (on.power / 2)))
    return jax.tree.map(lambda leaf: np.asarray(leaf, float), on)


def wait_for_fixing(on: Observable, maturity: float) -> float:
    """The years to an average's next fixing, and otherwise to the maturity."""
    if not isinstance(on, Average) or on.fixings is None:
        return maturity
    return maturity / on.fixings if on.next_fixing is None else float(on.next_fixing)


def _after_fixings(on: Average, spot: float, years: float, maturity: float) -> Average:
    """With the fixings of the next `years` made at `spot`."""
    assert on.fixings is not None
    dates = np.linspace(wait_for_fixing(on, maturity), maturity, on.fixings)
    made = int(np.searchsorted(dates, years * (1 + 1e-9), side="right"))
    value, count = (spot, 0) if on.past is None else (on.past.value, on.past.fixings or 0)
    share, left = count / (count + made), on.fixings - made
    value = spot * (value / spot) ** share if on.mean == "geometric" else spot + share * (value - spot)
    past = unchecked(Past, value=value, fixings=count + made, years=None)
    return replace(on, fixings=left, past=past, next_fixing=dates[made] - years if left > 1 else None)


def _record(on: Extreme, spot: float) -> float:
    return spot if on.record is None else on.side * max(on.side * spot, on.side * float(on.record))


def followed(claim: Claim, market: Market) -> list[int]:
    """The assets on which its value depends."""
    if market.is_coupled:
        return list(range(market.model.assets))
    on = claim.on
    if isinstance(on, PathFunction):
        assets = set(np.ravel(on.assets).tolist())
    else:
        assets = {(shape_of(on, market.model) or on).asset}
    return sorted(assets | ({0} if claim.barrier is not None and not isinstance(on, Asset) else set()))


def room(claim: Claim, market: Market, direction: np.ndarray) -> tuple[float, float]:
    """How far down and up the prices can move, by multiples of these returns, before the value has a kink."""
    on, kinks = claim.on, []  # Each is a side, the return that reaches it, and the pace of that return.
    if claim.barrier is not None and (distance := _to_barrier(claim, market)) > 0:
        pace = on.leverage if isinstance(on, LETF) else 1.0
        kinks.append((claim.barrier.side, distance, pace * direction[watched(claim, market.model).asset]))
    if isinstance(on, Extreme):
        kinks.append((on.side, abs(_record(on, market.spots[0]) / market.spots[0] - 1), direction[0]))
    down, up = (
        min((float(far / abs(pace)) for side, far, pace in kinks if side * pace * way > 0), default=np.inf)
        for way in (-1, 1)
    )
    return down, up
