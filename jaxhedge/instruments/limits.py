"""Limits on a hedge."""

import equinox as eqx

from jaxhedge.errors import InputError
from jaxhedge.params import Number, Parameterised, parameter, require_count, require_flag


class Limits(Parameterised):
    """What a hedge may cost and hold. Money is in the claim's currency, weights in units of the underlying.

    Φ(s) is what the bond, forward and options pay if S ends at s, and m(s) is the claim's mean given that.
    With holdings, the cost and the quoted sizes are of the trades, and the other limits bind the position.

    Args:
        budget: cost ≤ budget. Below 0, the hedge must bring money in.
        budget_fraction: The budget as a share of the cost under the other limits alone.
        max_position: The largest size of each option's weight, and of each extra instrument's.
        long_only: Sell no option and no extra instrument.
        quoted_sizes: Buy at most the size at the ask and sell at most the size at the bid, where known.
        floor: Φ(s) ≥ floor for every s ≥ 0.
        max_shortfall: m(K) − Φ(K) ≤ max_shortfall at every strike K.
        max_legs: At most this many options.
        max_trades: At most this many options change. 0 leaves only the shares and cash.
        whole_contracts: Each option's trade is a multiple of the instruments' multiplier.
        spread_aversion: The hedge minimises rmse² + (spread_aversion × spreads and fees paid)².
    """

    budget: Number = parameter(default=None, kw_only=True)
    budget_fraction: Number = parameter(at_least=0, default=None, kw_only=True)
    max_position: Number = parameter(at_least=0, default=None, kw_only=True)
    long_only: bool = eqx.field(static=True, default=False, kw_only=True)
    quoted_sizes: bool = eqx.field(static=True, default=False, kw_only=True)
    floor: Number = parameter(default=None, kw_only=True)
    max_shortfall: Number = parameter(default=None, kw_only=True)
    max_legs: int | None = eqx.field(static=True, default=None, kw_only=True)
    whole_contracts: bool = eqx.field(static=True, default=False, kw_only=True)
    spread_aversion: Number = parameter(at_least=0, default=1.0, kw_only=True)
    max_trades: int | None = eqx.field(static=True, default=None, kw_only=True)

    def __check_init__(self) -> None:
        if self.budget is not None and self.budget_fraction is not None:
            raise InputError("Both budget and budget_fraction are set. Keep one of them.")
        require_flag("long_only", self.long_only)
        require_flag("quoted_sizes", self.quoted_sizes)
        require_flag("whole_contracts", self.whole_contracts)
        for name in ("max_legs", "max_trades"):
            if (count := getattr(self, name)) is not None:
                require_count(name, count, at_least=0, at_most=1_000)

    @property
    def has_budget(self) -> bool:
        """Whether the cost is capped, in money or as a fraction."""
        return self.budget is not None or self.budget_fraction is not None

    @property
    def is_discrete(self) -> bool:
        """Whether the hedge needs a search for few legs or whole contracts."""
        return self.max_legs is not None or self.max_trades is not None or self.whole_contracts

    @property
    def need_programme(self) -> bool:
        """Whether some limit is beyond the closed form, which handles a budget alone."""
        bounds = (self.max_position, self.floor, self.max_shortfall, self.max_legs, self.max_trades)
        flags = (self.long_only, self.quoted_sizes, self.whole_contracts)
        return any(flags) or any(bound is not None for bound in bounds)


NO_LIMITS = Limits()
