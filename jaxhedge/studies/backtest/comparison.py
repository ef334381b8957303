"""How sure one can be that one hedge beat another, on windows that overlap."""

import dataclasses
import math

import numpy as np

_RESAMPLES = 4000
_FEWEST_BLOCKS = 5
_NAMES = {
    "rule": "the rule of thumb",
    "forward": "a forward alone",
    "cash": "cash alone",
    "delta": "a daily delta hedge",
}


@dataclasses.dataclass(frozen=True)
class Comparison:
    """The hedge's root mean squared error over another's, with a 95% interval and a two-sided p-value for 1.

    `wins` counts the windows in which the hedge's error was the smaller. The ratio is None if the other made
    no error, and the rest is None then or if the windows are too few.
    """

    ratio: float | None
    low: float | None
    high: float | None
    p_value: float | None
    wins: int

    @classmethod
    def of(cls, ours: np.ndarray, theirs: np.ndarray, *, overlap: int, scale: float) -> "Comparison":
        """By a circular block bootstrap. Blocks span the overlap twice, and grow with the cube root of the
        count."""
        count, wins = len(ours), int(np.sum(np.abs(ours) < np.abs(theirs)))
        squares = np.stack([ours, theirs]) ** 2
        if squares[1].mean() <= (1e-10 * scale) ** 2:
            return cls(None, None, None, None, wins)
        ratio = math.sqrt(squares[0].sum() / squares[1].sum())
        length = max(2 * overlap + 1, round(count ** (1 / 3)))
        if (blocks := round(count / length)) < _FEWEST_BLOCKS:
            return cls(ratio, None, None, None, wins)
        sums = squares[:, (np.arange(count)[:, None] + np.arange(length)) % count].sum(axis=2)
        totals = sums[:, np.random.default_rng(0).integers(count, size=(_RESAMPLES, blocks))].sum(axis=2)
        logs = 0.5 * np.log(np.divide(*(totals + (1e-10 * scale) ** 2)))
        # With few blocks a bootstrap understates the spread, as the normal does beside Student's t.
        from scipy.special import stdtrit

        widening = stdtrit(blocks - 1, 0.975) / 1.96 * math.sqrt(blocks / (blocks - 1))
        middle = np.median(logs)
        ratios = np.exp(middle + widening * (logs - middle))
        low, high = np.quantile(ratios, [0.025, 0.975]).tolist()
        rarer = min(np.sum(ratios >= 1), np.sum(ratios <= 1))
        return cls(ratio, low, high, min(1.0, float(2 * (rarer + 1) / (_RESAMPLES + 1))), wins)

    def sentence(self, other: str) -> str:
        name = _NAMES[other]
        if self.ratio is None:
            return f"The hedge did not beat {name}, which made no error."
        verb = "beat" if self.ratio < 1 else "lost to" if self.ratio > 1 else "tied with"
        if self.low is None or self.high is None:
            doubt = "; the windows are too few to say how sure that is"
        else:
            doubt = f" (95% interval {self.low:.2f} to {self.high:.2f})"
            doubt += ", which may be chance" if self.low <= 1 <= self.high else ""
        return f"The hedge {verb} {name}, with {self.ratio:.2f} times its error{doubt}."


def compared(errors: dict[str, np.ndarray], payoffs: np.ndarray, overlap: int) -> dict[str, Comparison]:
    """The hedge against each of the others."""
    scale = float(np.abs(payoffs).max()) or 1.0
    others = (name for name in errors if name != "hedge")
    return {
        name: Comparison.of(errors["hedge"], errors[name], overlap=overlap, scale=scale) for name in others
    }
