"""Generated markets on a finite set of outcomes, and the dense programme on them, written from its definition."""

import dataclasses
import itertools

import numpy as np
from scipy.stats import norm

from jaxhedge import Limits
from jaxhedge.instruments.ladder import Terms
from jaxhedge.law import ExtraMoments, Moments
from jaxhedge.solvers.programme import optimum

FORWARD, DISCOUNT, VOL = 100.0, 0.97, 0.2


def black(forward, strike, vol, is_call=True):
    side = np.where(is_call, 1.0, -1.0)
    d = np.log(forward / strike) / vol + vol / 2
    return side * (forward * norm.cdf(side * d) - strike * norm.cdf(side * (d - vol)))


@dataclasses.dataclass
class Market:
    """S is lognormal on a grid. The claim is `mean(S)` plus noise, and each extra shares some of that noise."""

    strikes: np.ndarray
    bids: np.ndarray | None
    asks: np.ndarray | None
    sizes: np.ndarray
    kink: float = 100.0
    quantity: float = 10.0
    drift: float = 0.05
    noise: float = 1.0
    extras: int = 0
    bond: bool = True
    forward: bool = True
    multiplier: float = 1.0
    points: int = 1500

    @classmethod
    def random(cls, seed, count=25, *, quoted=True, **changes):
        rng = np.random.default_rng(seed)
        strikes = np.linspace(55, 170, count) + rng.uniform(-30, 30, count) / count
        fair = DISCOUNT * black(FORWARD, strikes, 0.22 - 0.1 * np.log(strikes / FORWARD), strikes >= FORWARD)
        half = 0.03 + fair * rng.uniform(0.005, 0.04, count)
        quotes = (np.maximum(fair - half, 0), fair + half) if quoted else (None, None)
        sizes = rng.integers(1, 6, (2, count)).astype(float)
        return cls(strikes, *quotes, sizes, **{"kink": rng.uniform(90, 115)} | changes)

    def mean(self, s):
        return self.quantity * black(FORWARD * (s / FORWARD) ** 1.5, self.kink, 0.1)

    def extra_means(self, s):
        return black(np.asarray(s)[:, None], 95.0 + 15 * np.arange(self.extras), 0.15)

    def outcomes(self):
        """S, its probabilities under P and Q, the claim and the extras, with four kinds of noise at each S."""
        z = np.repeat(np.linspace(-6, 6, self.points), 4)
        s = FORWARD * np.exp(VOL * z - VOL**2 / 2)
        p, q = norm.pdf(z - self.drift / VOL), norm.pdf(z)
        shocks = np.tile([[1, 1], [1, -1], [-1, 1], [-1, -1]], (self.points, 1))
        extras = self.extra_means(s) + (shocks @ [[1.0, 0.5], [1.0, -2.0]])[:, : self.extras]
        return s, p / p.sum(), q / q.sum(), self.mean(s) + self.quantity * self.noise * shocks[:, 0], extras

    def measured(self):
        s, p, q, claim, extras = self.outcomes()
        knots, count = self.strikes, len(self.strikes)
        gap = np.searchsorted(knots, s, side="right")
        u = s - np.append(knots[0], knots)[gap]

        def sums(weights, powers):
            return np.stack([np.bincount(gap, weights * u**j, count + 1) for j in range(powers)])

        extra = None
        if self.extras:
            by_gap = np.stack([sums(p * column, 2) for column in extras.T], axis=-1)
            gram = extras.T @ (p[:, None] * extras)
            extra = ExtraMoments(by_gap, (p * claim) @ extras, gram, q @ extras, self.extra_means(knots))
        moments = Moments(
            knots=knots,
            mass=sums(p, 3),
            target=sums(p * claim, 2),
            pricing=sums(q, 2),
            claim_square=p @ claim**2,
            conditional_square=p @ self.mean(s) ** 2,
            conditional=self.mean(knots),
            resolved=np.ones(count, bool),
            error=np.zeros(()),
            extra=extra,
        )
        terms = Terms(
            strikes=knots,
            listed=np.ones(count, bool),
            is_call=knots >= FORWARD,
            forward_price=np.array(FORWARD),
            discount=np.array(DISCOUNT),
            extra_prices=np.full(self.extras, np.nan),
            multiplier=np.array(self.multiplier),
            bond=self.bond,
            forward=self.forward,
            bids=self.bids,
            asks=self.asks,
            bid_sizes=None if self.bids is None else self.sizes[0],
            ask_sizes=None if self.bids is None else self.sizes[1],
        )
        return moments, terms

    def solve(self, **limits):
        return optimum.solve(*self.measured(), Limits(**limits))

    def payoffs(self, s):
        """Of each option, the bond and the forward."""
        s = np.asarray(s)[:, None]
        options = np.maximum(np.where(self.strikes >= FORWARD, 1, -1) * (s - self.strikes), 0)
        return np.hstack([options, np.ones_like(s), s - FORWARD])

    def dense(self):
        """A root R of the second moments of the instruments and the claim; mids; half spreads."""
        s, p, q, claim, extras = self.outcomes()
        columns = np.column_stack([self.payoffs(s), extras, claim])
        count = len(self.strikes)
        mids, halves = DISCOUNT * q @ columns[:, :-1], np.zeros(columns.shape[1] - 1)
        mids[count : count + 2] = DISCOUNT, 0.0
        if self.bids is not None:
            mids[:count], halves[:count] = (self.asks + self.bids) / 2, (self.asks - self.bids) / 2
        return np.linalg.qr(np.sqrt(p)[:, None] * columns, mode="r"), mids, halves

    def rules(self, x, limits, dense, absolute):
        """Expressions that are at most 0 when the limits hold. `x` is an array or a CVXPY variable."""
        count, (_, mids, halves) = len(self.strikes), dense
        options, linear = x[:count], x[: count + 2]
        traded = x[np.r_[:count, count + 2 : count + 2 + self.extras]]
        rules = [absolute(x[count + i]) for i, allowed in enumerate([self.bond, self.forward]) if not allowed]
        if self.bids is not None and (self.bids == 0).any():
            rules.append(-options[np.flatnonzero(self.bids == 0)])
        if "budget" in limits:
            rules.append(mids @ x + halves @ absolute(x) - limits["budget"])
        if "max_position" in limits:
            rules.append(absolute(traded) - limits["max_position"])
        if limits.get("long_only"):
            rules.append(-traded)
        if limits.get("quoted_sizes") and self.bids is not None:
            rules += [-options - self.sizes[0] * self.multiplier, options - self.sizes[1] * self.multiplier]
        if "floor" in limits:
            rules.append(limits["floor"] - self.payoffs(np.append(0, self.strikes)) @ linear)
            rules.append((self.payoffs([1e3]) - self.payoffs([1e3 + 1])) @ linear)
        if "max_shortfall" in limits:
            pays = np.hstack([self.payoffs(self.strikes), self.extra_means(self.strikes)])
            rules.append(self.mean(self.strikes) - pays @ x - limits["max_shortfall"])
        return rules

    def check(self, solution, **limits):
        """Asserts that the portfolio keeps every limit and is scored rightly. Returns its objective."""
        assert not failures(solution)
        dense = root, mids, halves = self.dense()
        x = np.concatenate([solution.weights, [solution.bond, solution.forward], solution.extra_weights])
        if solution.budget is not None:
            limits["budget"] = solution.budget
        for rule in self.rules(x, limits, dense, abs):
            assert np.max(rule) <= 1e-8 * self.quantity
        assert np.count_nonzero(solution.weights) <= limits.get("max_legs", np.inf)
        if limits.get("whole_contracts"):
            contracts = solution.weights / self.multiplier
            np.testing.assert_allclose(contracts, np.round(contracts), rtol=0, atol=1e-12)
        error, spread = np.sum((root @ np.append(x, -1)) ** 2), halves @ abs(x)
        np.testing.assert_allclose(solution.mean_squared_error, error, rtol=1e-8)
        np.testing.assert_allclose(solution.cost, mids @ x + spread, rtol=1e-9, atol=1e-8 * self.quantity)
        return np.sqrt(error + (limits.get("spread_aversion", 1) * spread) ** 2)

    def reference(self, *, fixed=None, **limits):
        """CVXPY's objective and weights. `fixed` holds some weights, with NaN for the free ones."""
        import cvxpy as cp

        dense = root, _, halves = self.dense()
        x, spread = cp.Variable(len(halves)), cp.Variable()
        rules = [rule <= 0 for rule in self.rules(x, limits, dense, cp.abs)] + [halves @ cp.abs(x) <= spread]
        if fixed is not None and len(held := np.flatnonzero(~np.isnan(fixed))):
            rules.append(x[held] == fixed[held])
        error = cp.sum_squares(root[:, :-1] @ x - root[:, -1])
        problem = cp.Problem(cp.Minimize(error + cp.square(limits.get("spread_aversion", 1) * spread)), rules)
        problem.solve(solver="CLARABEL")
        return np.sqrt(problem.value), None if x.value is None else x.value[: len(self.strikes)]

    def best_legs(self, size, **limits):
        """The least objective over every set of this many options."""
        count = len(self.strikes)
        sets = itertools.combinations(range(count), size)
        masks = (np.where(np.isin(np.arange(count), legs), np.nan, 0.0) for legs in sets)
        return min(self.reference(fixed=mask, **limits)[0] for mask in masks)


def raised(solution):
    return [check for check in solution.checks if check.raised]


def failures(solution):
    return [
        check.wording.template.format(*check.values) for check in raised(solution) if check.wording.status
    ]
