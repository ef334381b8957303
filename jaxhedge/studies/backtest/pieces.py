"""Any payoff of one price as cash and calls, so that whatever values a call values it."""

from collections.abc import Callable

import numpy as np

from jaxhedge.claims.base import Claim
from jaxhedge.claims.spreads import CallSpread

# Prices between which a payoff is taken for straight: 0.4% apart near the spot, from 0.007 to 150.
_KNOTS = np.exp(0.1 * np.sinh(np.linspace(-4.6, 4.6, 231)))
_JUMP = 1e-5  # Half the width of the call spread that stands for a jump


def levels_of(claim: Claim) -> np.ndarray:
    """Its strikes and its barrier."""
    strikes = claim.kinks if isinstance(claim, CallSpread) else getattr(claim, "strike", ())
    return np.append(strikes, () if claim.barrier is None else claim.barrier.level)


def in_calls(
    payoff: Callable[[np.ndarray], np.ndarray], breaks: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The cash, the strikes and the quantities. Exact for a payoff that is straight between `breaks`.

    The cash is NaN if the payoff is anywhere not finite.
    """
    spreads = np.outer(breaks[breaks > 0], [1 - _JUMP, 1 + _JUMP])
    knots = np.unique(np.append(_KNOTS, spreads).round(12))
    payoffs = payoff(knots)
    slopes = np.diff(payoffs) / np.diff(knots)
    cash, bends = payoffs[0] - slopes[0] * knots[0], np.diff(slopes, prepend=0.0)
    held = np.append(True, np.abs(bends[1:]) > 1e-9 * np.abs(payoffs[knots < 2]).max())
    cash = float(cash) if np.isfinite(payoffs).all() else np.nan
    return cash, np.append(0.0, knots[1:-1])[held], np.nan_to_num(bends[held])
