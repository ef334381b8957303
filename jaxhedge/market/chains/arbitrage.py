"""The fewest quotes to drop so that no static arbitrage is left at bid and ask.

Parity turns each put into a call. Quotes are then free of arbitrage when a convex, falling curve that starts
at (0, discount * forward) and stays above the intrinsic value passes between every bid and its ask. The
highest such curve is the lower convex hull of the asks, so it is enough to compare the bids with that hull.
"""

import numpy as np

_TOLERANCE = 1e-9
# The search costs quotes * reach**2. This keeps it exact for about a thousand quotes in conflict.
_WORK = 1e9
_CAREFUL_ROUNDS = 12


def arbitrage_free(
    strikes: np.ndarray,
    is_call: np.ndarray,
    bids: np.ndarray,
    asks: np.ndarray,
    *,
    forward: float,
    discount: float,
) -> np.ndarray:
    """Which quotes to keep. Strikes rise strictly; among equally small sets, the most outlying is dropped."""
    x = strikes / forward
    parity = np.where(is_call, 0.0, 1 - x)
    scale = discount * forward
    low, high = bids / scale + parity - _TOLERANCE, asks / scale + parity
    keep = (high >= np.maximum(1 - x, 0) - _TOLERANCE) & (low <= 1)
    rows = np.flatnonzero(keep)
    if len(rows):
        keep[rows] = _largest_set(x[rows], low[rows], np.minimum(high[rows], 1))
    return keep


def _largest_set(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Solve among the quotes seen in a conflict, and widen that set until the answer holds for all."""
    worth = _keep_weights(x, (low + high) / 2)
    keep = np.ones(len(x), bool)
    suspects = np.zeros(len(x), bool)
    rounds = 0
    while True:
        rows = np.flatnonzero(keep)
        corners = rows[_hull(x[rows], high[rows])]
        excess = np.where(keep, low - np.interp(x, np.r_[0, x[corners]], np.r_[1, high[corners]]), 0)
        broken = np.flatnonzero(excess > _TOLERANCE / 2)
        if not len(broken) or suspects.all() and rounds:
            return keep & (excess <= _TOLERANCE / 2)
        rounds += 1
        edges = np.searchsorted(corners, broken)
        suspects[corners[np.clip(np.r_[edges - 1, edges], 0, len(corners) - 1)] if len(corners) else []] = (
            True
        )
        # One false ask breaks hundreds of bids, and a few of them are enough to show it.
        order = np.lexsort((-excess[broken], edges))
        place = np.arange(len(order)) - np.searchsorted(edges[order], edges[order])
        suspects[broken[order][place < 2 * rounds]] = True
        if rounds > _CAREFUL_ROUNDS or suspects.mean() > 0.5:
            suspects[:] = True
        keep[:] = True
        keep[suspects] = _best_curve(x[suspects], low[suspects], high[suspects], worth[suspects])


def _keep_weights(x: np.ndarray, mids: np.ndarray) -> np.ndarray:
    """1 for each quote, less a tie-break that grows with its distance from its neighbours' chord."""
    xs, ys = np.r_[0, x], np.r_[1, mids]
    chord = ys[:-2] + (ys[2:] - ys[:-2]) * (xs[1:-1] - xs[:-2]) / (xs[2:] - xs[:-2])
    distance = np.r_[np.abs(ys[1:-1] - chord), max(ys[-1] - ys[-2], 0) * 1.01]
    return 1 - 0.5 * distance / (distance.sum() + _TOLERANCE)


def _hull(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The corners of the falling part of the lower convex hull that starts at (0, 1)."""
    xs, ys = [0.0, *x.tolist()], [1.0, *y.tolist()]
    corners = [0]
    for new in range(1, int(np.argmin(ys)) + 1):
        while len(corners) > 1:
            a, b = corners[-2:]
            if (ys[b] - ys[a]) * (xs[new] - xs[a]) < (ys[new] - ys[a]) * (xs[b] - xs[a]):
                break
            corners.pop()
        corners.append(new)
    return np.array(corners[1:], int) - 1


def _best_curve(x: np.ndarray, low: np.ndarray, high: np.ndarray, worth: np.ndarray) -> np.ndarray:
    """The quotes met by the best convex chain of asks, by dynamic programming over the chain's edges."""
    count = len(x)
    reach = min(count, max(int((_WORK / count) ** 0.5), 8) if count <= 1000 else int(4e5 / count) + 8)
    x, low, high, worth = np.r_[0, x], np.r_[1, low], np.r_[1, high], np.r_[0, worth]
    top = high + _TOLERANCE / 4
    # Entry [j, d] is about the edge into j from j - d; column 0 is the edge from the start.
    slopes = np.full((count + 1, reach + 1), np.inf)
    scores = np.full((count + 1, reach + 1), -np.inf)
    parents = np.zeros((count + 1, reach + 1), np.int32)
    slopes[1:, 0] = (high[1:] - 1) / x[1:]
    least, most = (low[1:] - 1) / x[1:], (top[1:] - 1) / x[1:]
    best, last = float(worth @ (top >= 1)), (0, 0)
    for i in range(1, count + 1):
        scores[i, 0] = worth[1 : i + 1] @ ((least[:i] <= slopes[i, 0]) & (slopes[i, 0] <= most[:i]))
        order = np.argsort(slopes[i])
        ranked = scores[i, order]
        running = np.maximum.accumulate(ranked)
        leaders = order[np.maximum.accumulate(np.where(ranked == running, np.arange(reach + 1), 0))]
        ahead = np.arange(i + 1, min(i + reach, count) + 1)
        run = x[ahead] - x[i]
        out = (high[ahead] - high[i]) / run
        met = ((low[ahead] - high[i]) / run <= out[:, None]) & (out[:, None] <= (top[ahead] - high[i]) / run)
        allowed = np.searchsorted(slopes[i, order], np.append(out, 0), side="right") - 1
        before = np.where(allowed >= 0, running[allowed], -np.inf)
        slopes[ahead, ahead - i] = out
        scores[ahead, ahead - i] = before[:-1] + np.tril(met) @ worth[ahead]
        parents[ahead, ahead - i] = leaders[allowed[:-1]]
        flat = before[-1] + worth[i + 1 :] @ ((low[i + 1 :] <= high[i]) & (high[i] <= top[i + 1 :]))
        if flat > best:
            best, last = flat, (i, int(leaders[allowed[-1]]))
    corners, (corner, step) = [], last
    while corner:
        corners.append(corner)
        corner, step = (corner - step if step else 0), int(parents[corner, step])
    corners = [0, *reversed(corners)]
    curve = np.interp(x, x[corners], high[corners])
    return ((low <= curve + _TOLERANCE / 8) & (curve <= top + _TOLERANCE / 8))[1:]
