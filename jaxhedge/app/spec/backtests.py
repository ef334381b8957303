"""A spec's backtest."""

from typing import TYPE_CHECKING

import jaxhedge
from jaxhedge.app.spec.whole_spec import Stated
from jaxhedge.errors import InputError

if TYPE_CHECKING:
    from jaxhedge import Backtest
    from jaxhedge.studies.backtest.quoted_days import QuotedDays


def backtest_of(stated: Stated) -> "Backtest":
    stated.require_claims()
    stated.require_instruments()
    if not stated.histories:
        raise stated.root.table("model").missing("history", "A backtest needs the underlying's prices.")
    if stated.chains:
        raise InputError(
            "A backtest cannot use instruments.chain as one day's quotes. Give instruments.strikes as multiples "
            "of the spot, such as [0.9, 1.0, 1.1]; or a chain with many quote dates, backtest.days and no as_of."
        )
    if stated.holdings:
        raise InputError(
            "A backtest starts each window from an empty book, so it cannot use [holding]. Remove it."
        )
    if begun := [item.on for item in (*stated.claims, *stated.extras) if "start" in item.on]:
        raise InputError(f"Each window of a backtest starts a new claim. Remove {begun[0].name('start')}.")
    if stated.ons:
        raise InputError(
            f"A backtest hedges with options on the underlying alone. Remove {stated.ons[0].table.name('on')}."
        )
    if stated.fees is not None and not stated.chains_by_date:
        raise InputError(
            "A backtest counts [fees] only on a chain with many quote dates, which backtest.days asks for. "
            "Remove the table."
        )
    return jaxhedge.backtest(
        stated.model_class.kind,
        [item.claim for item in stated.claims],
        _quoted_days(stated) if stated.chains_by_date else stated.unquoted,
        history=stated.histories,
        maturity=stated.maturity if stated.chains_by_date else stated.require_maturity(),
        claim_history=stated.claim_histories,
        fixed=stated.fixed,
        free=stated.calibrate.get("free"),
        limits=stated.limits,
        engine=stated.engine,
        pricing=stated.pricing,
        drift_prior=stated.calibrate.get("drift_prior"),
        fit_fee=not any("fee" in item.on for item in stated.claims),
        relative_strikes=stated.relative_strikes,
        horizon=stated.horizon,
        rebalance=stated.rebalance,
        fees=stated.fees,
        **stated.backtest,
    )


def _quoted_days(stated: Stated) -> "QuotedDays":
    from jaxhedge.studies.backtest.quoted_days import QuotedDays

    offer, *others = stated.offers
    if others or offer.extras:
        raise InputError(
            "A backtest on quotes pays for all that it holds at the chain's prices. Give one [instruments] table, "
            "with no extra."
        )
    return QuotedDays(stated.chains_by_date[0], offer.kinds, offer.bond, offer.forward)
