"""A sweep's inputs as they were given, for where dates differ or move.

The dates decide the solver, the engine's plan and a chain's expiries, so each point is posed afresh from these.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, Self

import equinox as eqx
import numpy as np

from jaxhedge.claims.base import Claim, maturity_of
from jaxhedge.errors import InputError
from jaxhedge.hedging import dates
from jaxhedge.hedging.hedge import prepare
from jaxhedge.instruments.base import Instruments
from jaxhedge.instruments.calendar import tables_of
from jaxhedge.instruments.horizon import Horizon
from jaxhedge.instruments.limits import Limits
from jaxhedge.params import Number, parameter, replace, unchecked
from jaxhedge.problem.checked import Problem
from jaxhedge.problem.validation import checked_maturity
from jaxhedge.studies.keys import is_date

if TYPE_CHECKING:
    from jaxhedge.market import Chain


class _FromChain(Instruments):
    """A chain, whose options are not chosen yet."""

    quoted = True

    chain: "Chain" = eqx.field(static=True)
    multiplier: Number = parameter(above=0, default=None)  # In place of the chain's own


class _Tables(Instruments):
    tables: tuple[Instruments, ...]


class Stated(Problem[_Tables]):
    """Keys are written into it as into any problem. Its `maturity` and `engine` may be None."""

    horizon: Horizon = Horizon()

    @classmethod
    def of(
        cls,
        base: Problem,
        claims: tuple[Claim, ...],
        offered: Sequence[dates.Table],
        maturity: Number,
        horizon: Horizon | None,
    ) -> Self:
        """`base` is what `prepare` made of the same inputs."""
        return unchecked(
            cls,
            model=base.model,
            claims=claims,
            instruments=unchecked(_Tables, extra=(), tables=tuple(_tables(offered))),
            maturity=None if maturity is None else checked_maturity(maturity),
            limits=base.limits,
            engine=base.engine,
            pricing=base.pricing,
            horizon=horizon or Horizon(),
            rebalance=base.rebalance,
            fees=base.fees,
            holdings=base.holdings,
        )

    def is_needed(self, base: Problem, names: Collection[str]) -> bool:
        """Whether the dates differ, or may come to as these keys move; or there are holdings to place."""
        if "maturity" in names and all(maturity_of(claim) is not None for claim in self._contracts()):
            raise InputError(
                "Every claim has a maturity of its own, so maturity moves nothing. Vary claim.maturity."
            )
        if base.holdings is not None:
            return True
        if base.instruments.form == "calendar" or any(is_date(name) and name != "maturity" for name in names):
            return True
        own = [*map(maturity_of, self._contracts()), self.horizon.at, base.instruments.listing.maturity]
        own += [getattr(table, "maturity", None) for table in self.instruments.tables]
        return "maturity" in names and any(date is not None for date in own)

    def posed(self) -> Problem:
        """As `hedge` poses it: on one date, or across several."""
        given = self.instruments.tables
        offered = [table.chain if isinstance(table, _FromChain) else _in_order(table) for table in given]
        maturity = checked_maturity(dates.default_maturity(self.maturity, self.claims, offered))
        tables: list[Instruments] = []
        for table, one in zip(given, offered, strict=True):
            found = dates.with_quotes([one], self.model, self.claims, maturity, self.horizon)
            if isinstance(table, _FromChain) and table.multiplier is not None:
                found = [replace(quotes, multiplier=table.multiplier) for quotes in found]
            tables += found
        return prepare(
            self.model,
            self.claims,
            tables,
            maturity=maturity,
            limits=self.limits,
            engine=self.engine,
            pricing=self.pricing,
            horizon=self.horizon,
            rebalance=self.rebalance,
            holding=self.holdings,
            fees=self.fees,
        )

    def _contracts(self) -> list[Claim]:
        return [*self.claims, *(item.claim for table in self.instruments.tables for item in table.extra)]


def with_payoff_limits(limits: Limits, names: Collection[str]) -> Limits:
    """With some value for each varied limit that needs one date, since its presence decides the posing."""
    varied = [name for name in ("floor", "max_shortfall") if f"limits.{name}" in names]
    return replace(limits, **dict.fromkeys(varied, np.zeros(()))) if varied else limits


def _tables(offered: Sequence[dates.Table]) -> Iterator[Instruments]:
    for one in offered:
        if not isinstance(one, Instruments):
            yield unchecked(_FromChain, chain=one, multiplier=None, extra=())
        else:
            yield from tables_of(one)


def _in_order(table: Instruments) -> Instruments:
    """Its maturities as a ladder's constructor leaves them."""
    maturity: Number = vars(table).get("maturity")
    return replace(table, maturity=np.unique(maturity)) if np.ndim(maturity) else table
