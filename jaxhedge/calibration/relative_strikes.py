"""Whether strikes and barriers are multiples of the spot, or in money.

Relative strikes are never scaled: every spot is set to 1 instead. `stated` is the user's `relative_strikes`,
and a number's size counts only where that is None.
"""

from collections.abc import Sequence
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxhedge.calibration.realised import form_of, has_own, unit_coordinate
from jaxhedge.claims.base import Claim
from jaxhedge.errors import InputError, Notice
from jaxhedge.instruments.base import Instruments
from jaxhedge.models.base import Model
from jaxhedge.params import ranges, require_flag

_Tables: TypeAlias = Instruments | Sequence[Instruments] | None

KEY = "relative_strikes"
GUESSED = Notice(
    "unit-spots",
    "The strikes were read as multiples of the spot, so each spot that is not stated is 1. "
    f"Set {KEY} to true to confirm that, or to false if they are in money.",
)
_NEAR = 2.0  # Two numbers are alike if neither is this many times the other
# Where a spot is 1 anyway, a strike above these looks like money: a claim's is warned of, and in a backtest
# a claim's or a ladder's lowest is refused.
_ODD_CLAIM, _HIGHEST_CLAIM, _HIGHEST_LADDER = 5.0, 10.0, 10 / 3
_IF_MEANT = f"If it is meant as a multiple, set {KEY} to true."


def are_relative(
    stated: bool | None,
    *,
    instruments: _Tables,
    has_chain: bool,
    claims: Sequence[Claim],
    spot: ArrayLike | None,
    last_close: float | None,
) -> bool:
    """What is stated, if it can hold. Otherwise, whether the strikes lie about 1 and the history does not.

    Args:
        stated: The user's statement, or None.
        instruments: What is hedged with, but for chains.
        has_chain: Whether a chain gives prices, which are in money. Then nothing is guessed.
        claims: Those that are owed. A fund among them has a spot of its own.
        spot: The model's, if it is stated. Then nothing is guessed.
        last_close: That of the underlying's history, if there is one.
    """
    if stated is None:
        strikes = _strikes(instruments)
        if has_chain or spot is not None or last_close is None or not np.size(strikes):
            return False
        middle = float(np.median(strikes))
        return _is_near(middle, 1.0) and not _is_near(last_close, middle)
    require_flag(KEY, stated)
    if stated:
        if has_chain or any(table.quoted for table in _listed(instruments)):
            raise InputError(
                f"{KEY} is true, but the strikes and prices of a chain or of quotes are in money. "
                f"Give every strike in money and remove {KEY}, or hedge with a list of strikes."
            )
        _require_unit_spots(spot, _with_extras(claims, instruments))
    return bool(stated)


def unit_spot(cls: type[Model]) -> dict[str, np.ndarray]:
    """The spot of a model that has no history. A list must be stated, since its length counts the assets."""
    allowed = ranges(cls).get("spot")
    return {} if allowed is None or allowed.axes else {"spot": np.ones(())}


def require_relative(stated: bool | None, instruments: _Tables, claims: Sequence[Claim]) -> None:
    """For a backtest, which has set every spot to 1: refuses strikes that are, or look like, money."""
    for claim in _with_extras(claims, instruments):
        if seasoned := [key for key in ("past", "next_fixing") if getattr(claim.on, key, None) is not None]:
            raise InputError(
                f"A claim has {seasoned[0]}, which holds for today alone, and each window of a backtest starts a "
                "new claim on another day. Remove it, or the start that it comes from."
            )
    if stated is not None:
        require_flag(KEY, stated)
        if not stated:
            raise InputError(
                f"{KEY} is false, but a backtest starts each window at another price, so it cannot take "
                f"strikes in money. Give them as multiples of the spot, and set {KEY} to true."
            )
        return
    cause = "but in a backtest every spot is rescaled to 1"
    for claim in _with_extras(claims, instruments):
        strike = _lowest_strike(claim)
        if strike > _HIGHEST_CLAIM * _scale(claim) and form_of(claim.on) != "variance":
            raise InputError(
                f"A claim's strike is {strike:g}, {cause}. "
                f"Give it as a multiple of the spot, such as 1.0. {_IF_MEANT}"
            )
    strikes = _strikes(instruments)
    if np.size(strikes) and (lowest := np.min(strikes)) > _HIGHEST_LADDER:
        raise InputError(
            f"The lowest of the strikes is {lowest:g}, {cause}. "
            f"Give them as multiples of the spot, such as [0.9, 1.0, 1.1]. {_IF_MEANT}"
        )


def far_strike_warnings(stated: bool | None, claim: Claim, name: str, fix: str) -> list[Notice]:
    """A strike in money, on an observable that starts at 1, makes a claim that nobody means."""
    if stated or (strike := _lowest_strike(claim)) <= _ODD_CLAIM:
        return []
    message = f"{name} is {strike:g}, but {claim.on} starts at 1. {fix}"
    return [Notice("strike-far-from-spot", f"{message} {_IF_MEANT}" if stated is None else message)]


def _is_near(number: float, other: float) -> bool:
    return bool(other / _NEAR < number < other * _NEAR)


def _lowest_strike(claim: Claim) -> float:
    return float(np.min(getattr(claim, "strike", 0.0)))


def _scale(claim: Claim) -> float:
    """An observable may have a scale of its own, as an index that starts at 100 does."""
    if (found := unit_coordinate(claim.on)) is None:
        return 1.0
    return max(abs(float(found.value(jnp.asarray(float(found.form == "arithmetic"))))), 1.0)


def _listed(instruments: _Tables) -> Sequence[Instruments]:
    return [instruments] if isinstance(instruments, Instruments) else instruments or ()


def _strikes(instruments: _Tables) -> np.ndarray:
    return np.hstack([np.zeros(0), *(table.listed_strikes for table in _listed(instruments))])


def _with_extras(claims: Sequence[Claim], instruments: _Tables) -> list[Claim]:
    return [*claims, *(item.claim for table in _listed(instruments) for item in table.extra)]


def _require_unit_spots(spot: ArrayLike | None, claims: Sequence[Claim]) -> None:
    funds = [("a fund's", vars(claim.on)["spot"]) for claim in claims if has_own(claim.on, "spot")]
    for owner, value in [("the model's", 1.0 if spot is None else spot), *funds]:
        if (others := np.setdiff1d(value, 1.0)).size:
            raise InputError(
                f"{KEY} is true, which puts every spot at 1, but {owner} spot is {others[0]:g}. Leave that "
                f"spot out or make it 1, or give every strike in money and set {KEY} to false."
            )
