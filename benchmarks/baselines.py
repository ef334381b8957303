"""The same hedges as a competent NumPy and SciPy user would write them."""

import clarabel
import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.special import ndtr

# Two correlated assets that start at 1, with no rates; the claim is a call on the second.
DRIFT, VOL, MATURITY = 0.12, 0.2, 1.0
MEAN, STD = (DRIFT - VOL**2 / 2) * MATURITY, VOL * MATURITY**0.5


def conditional_call(x, strike, rho):
    """The call's mean given that the first asset's log is x."""
    mean, std = MEAN + rho * (x - MEAN), STD * np.sqrt(1 - rho**2)
    d = (mean - np.log(strike)) / std
    return np.exp(mean + std**2 / 2) * ndtr(d + std) - strike * ndtr(d)


def gap_rule(strikes, order):
    """Gauss–Legendre nodes in log S over the gaps, with each tail in 64 panels; and each panel's gap."""
    x = np.log(strikes)
    low, high = np.linspace(MEAN - 9 * STD, x[0], 65)[:-1], np.linspace(x[-1], MEAN + 10 * STD, 65)[1:]
    edges = np.concatenate([low, x, high])
    nodes, weights = np.polynomial.legendre.leggauss(order)
    points = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    density = np.exp(-0.5 * ((points - MEAN) / STD) ** 2) / (STD * np.sqrt(2 * np.pi))
    starts = np.concatenate([[0], np.arange(64, 64 + len(x))])
    return points, density * np.diff(edges)[:, None] * weights / 2, starts


def dense_hedge(strikes, rho, budget_fraction=1.0):
    """Ψ in closed form, factored by Cholesky. Returns the options' weights."""
    sign = np.where(strikes >= 1, 1.0, -1.0)
    z = (MEAN - np.log(strikes)) / STD
    whole = np.exp(np.arange(3) * MEAN + (np.arange(3) * STD) ** 2 / 2)
    t0, t1, t2 = (whole[n] * ndtr(sign * (z + n * STD)) for n in range(3))
    # Two options of one kind both pay where the one further out does.
    outer = np.where(
        sign[:, None] > 0, *(f.outer(*[np.arange(len(z))] * 2) for f in (np.maximum, np.minimum))
    )
    options = t2[outer] - np.add.outer(strikes, strikes) * t1[outer] + np.outer(strikes, strikes) * t0[outer]
    options *= np.equal.outer(sign, sign)
    means = sign * (t1 - strikes * t0)
    border = np.stack([means, sign * (t2 - strikes * t1) - means])
    corner = np.array([[1, whole[1] - 1], [whole[1] - 1, whole[2] - 2 * whole[1] + 1]])
    gram = np.block([[corner, border], [border.T, options]])

    points, weights, starts = gap_rule(strikes, 4)
    weighted = weights * conditional_call(points, 1.0, rho)
    g0, g1 = (np.add.reduceat(part.sum(axis=1), starts) for part in (weighted, weighted * np.exp(points)))
    below = strikes * np.cumsum(g0)[:-1] - np.cumsum(g1)[:-1]
    above = np.cumsum(g1[::-1])[-2::-1] - strikes * np.cumsum(g0[::-1])[-2::-1]
    target = np.concatenate([[g0.sum(), g1.sum() - g0.sum()], np.where(sign > 0, above, below)])
    d = -np.log(strikes) / STD + STD / 2
    prices = np.concatenate([[1, 0], sign * (ndtr(sign * d) - strikes * ndtr(sign * (d - STD)))])

    factor = scipy.linalg.cho_factor(gram, check_finite=False)
    free, cheaper = scipy.linalg.cho_solve(factor, np.column_stack([target, prices]), check_finite=False).T
    return (free + (budget_fraction - 1) * (prices @ free) / (prices @ cheaper) * cheaper)[2:]


def hat_system(strikes, claim_strikes, rho):
    """The hats' nodes, Ψ's two bands and each claim's γ, on the fewest points that give the weights to 1e-7."""
    points, weights, starts = gap_rule(strikes, 3)
    nodes = np.concatenate([[strikes[0] - 1], strikes, [strikes[-1] + 1]])
    gap = np.searchsorted(starts, np.arange(len(points)), side="right") - 1
    t = (np.exp(points) - nodes[gap, None]) / np.diff(nodes)[gap, None]
    left, mixed, right = (
        np.add.reduceat((weights * part).sum(axis=1), starts) for part in ((1 - t) ** 2, t * (1 - t), t**2)
    )
    bands = np.stack([np.append(0, mixed), np.append(left, 0) + np.append(0, right)])
    m = conditional_call(points[..., None], claim_strikes, rho)
    parts = np.add.reduceat(np.stack([weights * (1 - t), weights * t], axis=1) @ m, starts)
    sides = np.pad(parts[:, 0], ((0, 1), (0, 0))) + np.pad(parts[:, 1], ((1, 0), (0, 0)))
    return nodes, bands, sides


def tridiagonal_hedges(strikes, claim_strikes, rho):
    """The hat basis, vectorised over the claims."""
    nodes, bands, sides = hat_system(strikes, claim_strikes, rho)
    values = scipy.linalg.solveh_banded(bands, sides, check_finite=False)
    return np.diff(np.diff(values, axis=0) / np.diff(nodes)[:, None], axis=0).T


def clarabel_hedges(strikes, bids, asks, claim_strikes, rho, budget):
    """A loop over Clarabel on the sparse programme, set up once. Returns each squared objective less E[Ξ²].

    The unknowns are the hats' heights, the size of each option's weight, and the spread paid.
    """
    nodes, bands, sides = hat_system(strikes, claim_strikes, rho)
    count, same = len(strikes), sparse.eye_array(len(strikes))
    slopes = np.diff(np.eye(count + 2), axis=0) / np.diff(nodes)[:, None]
    weights, pivot = np.diff(slopes, axis=0), np.searchsorted(strikes, 1.0)
    bond = np.eye(count + 2)[pivot] + (1 - nodes[pivot]) * slopes[pivot]
    cost, weights = bond + (bids + asks) / 2 @ weights, sparse.csr_array(weights)
    rules = sparse.block_array(
        [
            [None, (asks - bids)[None] / 2, -np.eye(1)],
            [cost[None], None, np.eye(1)],
            [weights, -same, None],
            [-weights, -same, None],
        ],
        format="csc",
    )
    gram = sparse.diags_array([bands[1], bands[0, 1:]], offsets=[0, 1])
    curvature = sparse.block_diag([gram, sparse.csc_array((count, count)), np.eye(1)], format="csc")
    pulls = -np.pad(sides.T, ((0, 0), (0, count + 1)))
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.presolve_enable = False
    settings.tol_gap_abs, settings.tol_gap_rel = 1e-11, 1e-9
    cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(2 * count + 1)]
    solver = clarabel.DefaultSolver(
        curvature, pulls[0], rules, np.pad([0, budget], (0, 2 * count)), cones, settings
    )

    def solve(pull):
        solver.update(q=pull)
        return 2 * solver.solve().obj_val

    return np.array([solve(pull) for pull in pulls])


def simulated_fund_hedge(strikes, *, paths, steps, drift, v0, kappa, theta, xi, rho, maturity):
    """Euler paths of Heston's model, and least squares of an at-the-money 3× fund call on the options."""
    rng, dt = np.random.default_rng(0), maturity / steps
    x, v, integrated = np.zeros(paths), np.full(paths, v0), np.zeros(paths)
    for _ in range(steps):
        z = rng.standard_normal((2, paths))
        variance = np.maximum(v, 0) * dt
        root = np.sqrt(variance)
        x += drift * dt - variance / 2 + root * (rho * z[0] + np.sqrt(1 - rho**2) * z[1])
        v += kappa * (theta * dt - variance) + xi * root * z[0]
        integrated += variance
    s, claim = np.exp(x), np.maximum(np.exp(3 * x - 3 * integrated) - 1, 0)
    options = np.maximum(np.where(strikes >= 1, 1, -1) * (s[:, None] - strikes), 0)
    payoffs = np.column_stack([np.ones(paths), s - 1, options])
    return np.linalg.lstsq(payoffs.T @ payoffs, payoffs.T @ claim, rcond=None)[0][2:]
