"""Whole contracts: round the legs jointly, then trade a contract or two at a time while that helps."""

import numpy as np

from jaxhedge.solvers.programme.basis import Basis, Holding
from jaxhedge.solvers.programme.screening import Residual, around, best_move
from jaxhedge.solvers.programme.subset import Trial, solve_subset

_WINDOW = 12  # How many legs move together
_NONE = np.zeros(0, int)


class LotSearch:
    """Every trial that it returns is in whole contracts, with the bond, forward and extras refitted."""

    def __init__(self, basis: Basis, ideal: Trial):
        """The basis's bounds on options must be whole numbers of contracts."""
        self.basis, self.ideal, self.lot = basis, ideal, basis.lot
        self.residual = Residual(basis, basis.others)
        self.curvature = self.residual.diagonal()

    def hold(self, start: Holding, legs: np.ndarray, contracts: np.ndarray) -> Trial:
        basis = self.basis
        weights = np.clip(contracts * self.lot, basis.lower[legs], basis.upper[legs])
        return solve_subset(basis, basis.moved(start, legs, weights), _NONE)

    def round_slopes(self, relaxed: Holding) -> Trial:
        """Rounds the running total of contracts, which is the payoff's slope, so that errors do not add up."""
        legs = self.basis.legs(relaxed)
        totals = np.round(np.cumsum(relaxed.amounts[legs] / self.lot))
        return self.hold(relaxed, legs, np.diff(totals, prepend=0.0))

    def round_in_turn(self, relaxed: Holding) -> Trial:
        """Rounds one leg at a time, and lets the next few make up for it."""
        basis, holding = self.basis, relaxed
        legs = basis.legs(relaxed)
        for place in range(len(legs)):
            window, trials = legs[place : place + _WINDOW], []
            exact = holding.amounts[window[0]] / self.lot
            nearest = np.round(exact)
            for contracts in (nearest, nearest + np.sign(exact - nearest)):
                lower, upper = basis.lower[window], basis.upper[window]
                lower[0] = upper[0] = np.clip(contracts * self.lot, lower[0], upper[0])
                trials.append(solve_subset(basis, holding, window, (lower, upper)))
                if trials[0].feasible and abs(exact - nearest) < 0.2:
                    break
            holding = (trials[-1] if trials[-1].beats(trials[0]) else trials[0]).holding
        return solve_subset(basis, holding, _NONE)

    def branch(self, best: Trial, start: Holding, legs: np.ndarray, nodes: int) -> tuple[Trial, int]:
        """Branch and bound over `legs`, with other options as in `start`. Also returns the nodes left.

        If some are left, nothing on these legs beats the result.
        """
        basis, lot = self.basis, self.lot
        pending = [(-np.inf, start, basis.lower[legs], basis.upper[legs])]
        while pending and nodes > 0:
            bound, start, lower, upper = pending.pop()
            if best.feasible and bound >= best.threshold:
                continue
            nodes -= 1
            trial = solve_subset(basis, start, legs, (lower, upper))
            if not (trial.feasible and trial.beats(best)):
                continue
            exact = trial.holding.amounts[legs] / lot
            off = abs(exact - np.round(exact))
            if not (off > 1e-9).any():
                whole = self.hold(trial.holding, legs, np.round(exact))
                best = whole if whole.beats(best) else best
                continue
            leg = np.argmax(np.where(off > 1e-9, off**2 * self.curvature[legs], -1.0))
            capped, raised = upper.copy(), lower.copy()
            capped[leg], raised[leg] = np.floor(exact[leg]) * lot, np.ceil(exact[leg]) * lot
            sides = [(trial.value, trial.holding, lower, capped), (trial.value, trial.holding, raised, upper)]
            pending += sides if exact[leg] % 1 > 0.5 else sides[::-1]
        return best, nodes

    def improve(self, best: Trial, most_legs: int, rounds: int) -> Trial:
        """Makes the best trade in one or two options, for each window of legs in turn, until none helps."""
        unchanged = 0
        for turn in range(rounds):
            legs = self.basis.legs(best.holding)
            windows = max(1, -(-len(legs) // _WINDOW))
            if unchanged >= windows:
                break
            better = self._trade(best, legs[turn % windows * _WINDOW :][:_WINDOW], most_legs - len(legs))
            best, unchanged = better, unchanged + 1 if better is best else 0
        return best

    def _trade(self, best: Trial, window: np.ndarray, spare_legs: int) -> Trial:
        basis, lot, amounts = self.basis, self.lot, best.holding.amounts
        legs = basis.legs(best.holding)
        firsts = window if len(window) > 2 else around(basis.options, window, 0, 12)
        seconds = np.union1d(around(basis.options, window, 3, 40), legs[:: 1 + len(legs) // 48])
        held = np.round(amounts / lot)
        # The first option gains or loses a contract or is closed. The second does so, or takes its place.
        one, other = np.ones(len(firsts)), held[firsts]
        steps = np.array(
            [(one, 0 * one), (-one, 0 * one), (one, one), (one, -one), (-one, one), (-one, -one)]
        )
        steps = np.concatenate([steps, [(-other, other), (-other, one), (-other, -one), (-other, 0 * one)]])
        first, second, first_step, second_step = np.broadcast_arrays(
            firsts[:, None], seconds, steps[:, 0, :, None], steps[:, 1, :, None]
        )
        cross = np.broadcast_to(self.residual.rows(firsts)[:, seconds], first.shape)
        valid = np.where(second_step == 0, second == seconds[:1], first != second)
        moves, steps = (
            np.stack([first[valid], second[valid]]),
            np.stack([first_step[valid], second_step[valid]]),
        )
        # A trade in the second option alone is a trade in it twice, of which one is nothing.
        alone = np.tile(basis.options, 2)
        lone_steps = np.repeat([[0.0, 0.0], [1.0, -1.0]], len(basis.options), axis=1)
        moves, steps = np.hstack([moves, [alone, alone]]), np.hstack([steps, lone_steps])
        cross = np.append(cross[valid], np.zeros(len(alone)))

        before = held[moves]
        after = (before + steps) * lot
        allowed = ((after >= basis.lower[moves]) & (after <= basis.upper[moves])).all(axis=0)
        allowed &= ((after != 0).sum(axis=0) - (before != 0).sum(axis=0) <= spare_legs) & steps.any(axis=0)
        moves, steps, before, after = (part[:, allowed] for part in (moves, steps * lot, before, after))
        bend = (steps**2 * self.curvature[moves]).sum(axis=0) + 2 * steps[0] * steps[1] * cross[allowed]
        spread = (basis.half_spreads[moves] * (abs(after) - abs(before) * lot)).sum(axis=0)

        def bounds_from(trial: Trial) -> np.ndarray:
            value, gradient = self.residual.seen_from(trial, best.holding)
            return value + 2 * (gradient[moves] * steps).sum(axis=0) + bend + trial.spread_price * spread

        def make(move: int) -> Trial:
            traded = steps[:, move] != 0
            return self.hold(best.holding, moves[traded, move], np.round(after[traded, move] / lot))

        return best_move(best, self.ideal, bounds_from, make, 12)
