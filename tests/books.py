"""Generated quotes and holdings, and the best trades from them by CVXPY, written from the definition."""

import dataclasses

import numpy as np
from scipy.stats import norm

import jaxhedge as jh

YEARS, RATE, DIVIDEND, VOLS, RHO, SPOT, LOT = 0.5, 0.04, 0.02, (0.2, 0.25), 0.9, 100.0, 10.0
MODEL = jh.CorrelatedGBM(
    spot=[SPOT, 50.0], drift=[0.07, 0.08], vol=VOLS, rho=RHO, rate=RATE, dividend=DIVIDEND
)
CLAIM = jh.Call(52.0, on=jh.Asset(1), quantity=1000.0)
DISCOUNT, FORWARD = np.exp(-RATE * YEARS), SPOT * np.exp((RATE - DIVIDEND) * YEARS)
STRIKES = np.arange(70.0, 141.0, 5.0)


def black(forward, strike, deviation, side=1.0):
    d = np.log(forward / strike) / deviation + deviation / 2
    return side * (forward * norm.cdf(side * d) - strike * norm.cdf(side * (d - deviation)))


def _law():
    """S on a grid with its chances; the claim's mean given S; and the claim's variance about that."""
    z = np.linspace(-9, 9, 36_001)
    chances, (own, other) = norm.pdf(z) / norm.pdf(z).sum(), np.array(VOLS) * np.sqrt(YEARS)
    mean = 50 * np.exp(0.08 * YEARS + RHO * other * z - (RHO * other) ** 2 / 2)
    given = 1000 * black(mean, 52.0, other * np.sqrt(1 - RHO**2))
    square = chances @ (1000 * np.maximum(50 * np.exp(0.08 * YEARS + other * z - other**2 / 2) - 52, 0)) ** 2
    return SPOT * np.exp(0.07 * YEARS + own * z - own**2 / 2), chances, given, square - chances @ given**2


PRICES, CHANCES, GIVEN, FLOOR = _law()


def quote(strike, side):
    """The bid and the ask."""
    fair = DISCOUNT * black(FORWARD, strike, (0.21 - 0.1 * np.log(strike / FORWARD)) * np.sqrt(YEARS), side)
    half = 0.03 + 0.01 * fair
    return np.maximum(fair - half, 0.0), fair + half


def quotes(rows=slice(None)):
    strikes = STRIKES[rows]
    bids, asks = quote(strikes, np.where(strikes >= FORWARD, 1.0, -1.0))
    sizes = np.full(len(strikes), 12.0)
    return jh.Quotes(
        strikes, bids=bids, asks=asks, bid_sizes=sizes, ask_sizes=sizes, multiplier=LOT, maturity=YEARS
    )


def quoted(kind, strike, contracts, **others):
    bid, ask = quote(strike, 1.0 if kind == "call" else -1.0)
    return jh.Holding(kind, strike, contracts, bid=bid, ask=ask, bid_size=12, ask_size=12, **others)


def holdings(seed):
    """Out of the money, in the money, with no quote, and shares."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 12, 6) * rng.choice([-1, 1], 6, p=[0.35, 0.65])
    calls, puts = (rng.choice(strikes, 3, replace=False) for strikes in (STRIKES[7:13], STRIKES[2:6]))
    return [
        *(jh.Holding("call", calls[at], sizes[at]) for at in (0, 1)),
        jh.Holding("put", puts[0], sizes[2]),
        quoted("call", puts[rng.integers(2)], sizes[3]),
        quoted("put", calls[2], sizes[4]),
        jh.Holding("call", 112.5, abs(sizes[5]) // 3),
        jh.Holding(shares=float(rng.integers(-100, 100)), cash=500.0),
    ]


def after(hedge):
    """Holdings that say what the hedge traded, as a file of positions does."""
    given = {(one.kind, one.strike): one for one in hedge.problem.holdings or ()}
    shares = float(np.sum(hedge.forwards)) * DISCOUNT * FORWARD / SPOT
    paid = float(hedge.spread_paid + (0.0 if hedge.fees_paid is None else hedge.fees_paid))
    found = [
        jh.Holding(shares=shares, cash=DISCOUNT * hedge.bond - shares * SPOT, paid=paid, spent=hedge.cost)
    ]
    for kind, strike, weight, trade in zip(
        hedge.kinds, hedge.strikes, hedge.weights, hedge.trades, strict=True
    ):
        if weight or trade:
            one = given.get((kind, float(strike)), jh.Holding(str(kind), strike, 0))
            found.append(dataclasses.replace(one, contracts=weight / LOT, traded=trade / LOT))
    return found


@dataclasses.dataclass
class Book:
    """The variables are the trades in each option, the bond and the forward."""

    holdings: list
    fee: float = 0.0

    def __post_init__(self):
        offered = [("call" if strike >= FORWARD else "put", strike) for strike in STRIKES]
        options = [one for one in self.holdings if one.kind]
        self.rows = list(
            dict.fromkeys([*offered, *((one.kind, one.strike) for one in options if one.contracts)])
        )
        self.sides = np.array([1.0 if kind == "call" else -1.0 for kind, _ in self.rows])
        self.strikes = np.array([strike for _, strike in self.rows])
        bids, asks = quote(self.strikes, self.sides)
        self.mids, self.halves = np.r_[(bids + asks) / 2, DISCOUNT, 0], (asks - bids) / 2 + self.fee / LOT
        self.held = np.zeros(len(self.rows) + 2)
        self.low, self.high = np.where(bids > 0, -1e5, 0.0), np.full(len(bids), 1e5)
        for one in self.holdings:
            if one.kind is None:
                self.held[-2:] += (
                    (one.cash + one.shares * SPOT) / DISCOUNT,
                    one.shares * np.exp(DIVIDEND * YEARS),
                )
            elif one.contracts:
                self.held[at := self.rows.index((one.kind, one.strike))] += one.contracts * LOT
                if at >= len(offered):
                    self.low[at], self.high[at] = sorted([0, -self.held[at] * (one.ask is not None)])
        columns = np.column_stack([self.payoffs(PRICES), GIVEN])
        self.root = np.linalg.qr(np.sqrt(CHANCES)[:, None] * columns, mode="r") / 1000

    def payoffs(self, s):
        s = np.asarray(s)[:, None]
        return np.hstack([np.maximum(self.sides * (s - self.strikes), 0), np.ones_like(s), s - FORWARD])

    def rules(self, trades, limits, absolute):
        """Expressions that are at most 0 when the limits hold."""
        position, movable = self.held + trades, np.flatnonzero(self.low < self.high)
        rules = [self.low - trades[:-2], trades[:-2] - self.high]
        if "budget" in limits:
            rules.append((self.mids @ trades + self.halves @ absolute(trades[:-2]) - limits["budget"]) / 100)
        if "max_position" in limits:
            rules.append(absolute(position[movable]) - limits["max_position"])
        if limits.get("long_only"):
            rules.append(-position[movable])
        if limits.get("quoted_sizes"):
            rules.append(absolute(trades[:-2]) - 12 * LOT)
        if "floor" in limits:
            rules.append((limits["floor"] - self.payoffs(np.append(0, self.strikes)) @ position) / 100)
            rules.append((self.payoffs([1e3]) - self.payoffs([1e3 + 1])) @ position)
        return rules

    def best(self, fixed=(), **limits):
        """The least objective. `fixed` gives some trades by row."""
        import cvxpy as cp

        trades, charges = 100 * cp.Variable(len(self.held)), cp.Variable()
        rules = [rule <= 0 for rule in self.rules(trades, limits, cp.abs)]
        rules += [trades[at] == amount for at, amount in dict(fixed).items()]
        rules += [limits.get("spread_aversion", 1) * self.halves @ cp.abs(trades[:-2]) <= 1000 * charges]
        error = cp.sum_squares(self.root[:, :-1] @ (self.held + trades) - self.root[:, -1])
        return np.sqrt(
            FLOOR + 1e6 * cp.Problem(cp.Minimize(error + charges**2), rules).solve(solver="CLARABEL")
        )

    def scored(self, hedge, **limits):
        """The objective of the hedge's own positions, once its figures and limits are checked."""
        position = np.append(np.zeros(len(self.rows)), [hedge.bond, hedge.forward])
        rows = [self.rows.index(row) for row in zip(hedge.kinds, np.asarray(hedge.strikes), strict=True)]
        position[rows] = hedge.weights
        trades = position - self.held
        np.testing.assert_allclose(np.r_[hedge.trades, hedge.bond_trade], trades[[*rows, -2]], atol=1e-7)
        assert max(np.max(rule) for rule in self.rules(trades, limits, abs)) < 1e-6
        assert np.count_nonzero(hedge.weights) <= limits.get("max_legs", np.inf)
        assert np.count_nonzero(hedge.trades) <= limits.get("max_trades", np.inf)
        if limits.get("whole_contracts"):
            np.testing.assert_allclose(trades[:-2] / LOT, np.round(trades[:-2] / LOT), atol=1e-11)
        error = np.sqrt(FLOOR + 1e6 * np.sum((self.root @ np.append(position, -1)) ** 2))
        charges = self.halves @ abs(trades[:-2])
        objective = np.hypot(error, limits.get("spread_aversion", 1) * charges)
        figures = (
            hedge.rmse,
            hedge.objective,
            hedge.cost,
            hedge.spread_paid + (self.fee and hedge.fees_paid),
        )
        np.testing.assert_allclose(
            figures, (error, objective, self.mids @ trades + charges, charges), 1e-6, 1e-6
        )
        return objective
