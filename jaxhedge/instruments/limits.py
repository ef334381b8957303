"""Limits on a hedge."""

import equinox as eqx

from jaxhedge.errors import InputError
from jaxhedge.params import Number, Parameterised, parameter, require_count, require_flag


class Limits(Parameterised):
    """What a hedge may cost and hold. Money is in the claim's currency, weights in units of the underlying."""

    budget: Number = parameter(default=None, kw_only=True)
    budget_fraction: Number = parameter(at_least=0, default=None, kw_only=True)
    max_position: Number = parameter(at_least=0, default=None, kw_only=True)
    long_only: bool = eqx.field(static=True, default=False, kw_only=True)
    floor: Number = parameter(default=None, kw_only=True)
    max_shortfall: Number = parameter(default=None, kw_only=True)
    max_legs: int | None = eqx.field(static=True, default=None, kw_only=True)
    whole_contracts: bool = eqx.field(static=True, default=False, kw_only=True)
    spread_aversion: Number = parameter(at_least=0, default=1.0, kw_only=True)

    def __check_init__(self) -> None:
        if self.budget is not None and self.budget_fraction is not None:
            raise InputError("Both budget and budget_fraction are set. Keep one of them.")
        require_flag("long_only", self.long_only)
        require_flag("whole_contracts", self.whole_contracts)
        if self.max_legs is not None:
            require_count("max_legs", self.max_legs, at_least=0, at_most=1_000)

    @property
    def need_programme(self) -> bool:
        """Whether some limit is beyond the closed form, which handles a budget alone."""
        bounds = (self.max_position, self.floor, self.max_shortfall, self.max_legs)
        return self.long_only or self.whole_contracts or any(bound is not None for bound in bounds)
