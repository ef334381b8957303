"""calibrate(): fit what is left out, and then anything that is to be fitted through the hedge."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from jaxhedge.calibration.completion import complete
from jaxhedge.calibration.family import Fixed, ModelChoice, free_names, stated_values
from jaxhedge.calibration.optimiser.estimate import DriftPrior
from jaxhedge.calibration.optimiser.unknowns import Values
from jaxhedge.calibration.price_series import Histories, Prices
from jaxhedge.calibration.relative_strikes import are_relative
from jaxhedge.calibration.result import Calibration
from jaxhedge.calibration.through_hedge import ThroughHedge, fit_through
from jaxhedge.claims.book import as_claims
from jaxhedge.core.progress import doing
from jaxhedge.core.trees import Nested
from jaxhedge.errors import InputError, Notice
from jaxhedge.instruments.base import Instruments
from jaxhedge.params import replace

if TYPE_CHECKING:
    from jaxhedge.market import Chain


@doing("Calibrating")
def calibrate(
    model: ModelChoice,
    *,
    history: "Histories | None" = None,
    chain: "Chain | None" = None,
    maturity: float | None = None,
    fixed: Fixed | None = None,
    pricing: Mapping[str, Nested] | None = None,
    free: str | Sequence[str] | None = None,
    drift_prior: DriftPrior | None = None,
    through: ThroughHedge | None = None,
    relative_strikes: bool | None = None,
) -> Calibration:
    """Fits a model by gradient: P to a price `history` by likelihood, and Q to a `chain` by least squares.

    Args:
        model: A kind such as "heston", a class, or a model, whose values then count as stated. The class or
            model may be the user's own.
        history: Daily closes, oldest first: a file, a `History`, a pandas series or bare prices, or a list
            with one for each asset.
        chain: Quotes from `read_chain`. They give the spot, the carry and the parameters under Q. Of several
            expiries the one nearest to `maturity` is used, at its own maturity.
        maturity: In years. Left out, it is that of `through`, or else the chain's.
        fixed: Stated values under P, by name and in the model's units.
        pricing: Stated values that differ under Q, by name.
        free: The names of stated values to fit all the same. With `through`, the parameters to fit through
            the hedge, such as "drift[1]"; by default the drift.
        drift_prior: The mean and standard deviation of a normal prior on the drift, per year: 0.05 is 5%.
            Each is one number, or one for each asset.
        through: A hedge to fit `free` through, once the history and the chain have given the rest.
        relative_strikes: Whether strikes are multiples of the spot. If so, every spot is 1. Left out, they
            are taken to be only if those of `through` lie about 1, the history's last close does not, and
            no spot or chain is given.

    Returns:
        The model and the values that differ under Q, with each value's source and standard error.

    Raises:
        InputError: For bad input, or if nothing is left to fit.
        NoSolutionError: If a fit's objective is not finite, or its search does not settle.

    >>> import numpy as np, jaxhedge as jh
    >>> prices = np.exp(np.cumsum(np.tile([0.01, -0.01], 500)))
    >>> round(jh.calibrate("gbm", history=prices).parameters["vol"], 3)
    0.159
    """
    names = free_names(free)
    # A fit through the hedge starts from the stated values, so it frees none of them yet.
    family, stated = stated_values(model, fixed, names if through is None else ())
    if not isinstance(through, ThroughHedge | None):
        raise InputError(f"through must be a ThroughHedge, not {through!r:.80}.")
    prices = None if history is None else Prices.of(history)
    completed = functools.partial(
        complete,
        family,
        stated,
        history=prices,
        chain=chain,
        pricing=pricing,
        drift_prior=drift_prior,
        unit_spots=_has_unit_spots(relative_strikes, stated, prices, chain, through),
    )
    if through is None:
        calibration = completed(maturity=maturity)
        if unfitted := [name for name in names if calibration.sources.get(name, "default") == "default"]:
            raise InputError(
                f"These data do not show {', '.join(unfitted)}. Take it out of free, or give a history."
            )
        if not calibration.fitted:
            fix = (
                "Give a history or a chain" if history is None and chain is None else "Leave a parameter out"
            )
            raise InputError(
                f"There is nothing to fit. {fix}, and name in free any stated value that may move."
            )
        return calibration

    if not names and "drift" in (fixed or {}):
        raise InputError("drift is stated, so it stays fixed. Leave it out, or name what to fit in free.")
    names = names or ["drift"]
    start = completed(maturity=through.maturity if maturity is None else maturity)
    estimate = fit_through(start.model, start.pricing, names, through, history)
    notices = [*start.warnings, *estimate.warnings, *estimate.covariance.warnings]
    if drift_prior is not None and "drift" in estimate.values and start.sources["drift"] == "history":
        notices.append(
            Notice("prior-unused", "drift_prior sets only where the fit through the hedge starts.")
        )
    return dataclasses.replace(
        start,
        model=replace(start.model, **estimate.values),
        sources=start.sources | dict.fromkeys(estimate.values, "hedge"),
        fits=(*start.fits, estimate.fit),
        warnings=tuple(dict.fromkeys(notices)),
        _covariance=start._covariance.beside(estimate.covariance),
    )


def _has_unit_spots(
    relative: bool | None,
    stated: Values,
    prices: Prices | None,
    chain: "Chain | None",
    through: ThroughHedge | None,
) -> bool:
    instruments, has_chain = None, chain is not None
    if through is not None:
        if isinstance(through.instruments, Instruments):
            instruments = through.instruments
        else:
            has_chain = True
    return are_relative(
        relative,
        instruments=instruments,
        has_chain=has_chain,
        claims=() if through is None else as_claims(through.claim),
        spot=stated.get("spot"),
        last_close=prices.closes[-1, 0] if prices else None,
    )
