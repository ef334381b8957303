"""What a solver on a finite set of strikes returns."""

from typing import TYPE_CHECKING

from jaxtyping import Array, Float

from jaxhedge.core.checks import Check
from jaxhedge.params import Module
from jaxhedge.results.listed_hedge import Before

if TYPE_CHECKING:
    from jaxhedge.solvers.programme.optimum import Record


class Solution(Module):
    """A portfolio and its score. A weight is in units of the underlying, and positive when bought."""

    weights: Float[Array, " knots"]
    bond: Float[Array, ""]
    forward: Float[Array, ""]
    extra_weights: Float[Array, " extra"]
    prices: Float[Array, " knots"]  # The model's; on quotes the ask if bought, the bid if sold, else the mid
    extra_prices: Float[Array, " extra"]
    values: Float[Array, " knots"]  # Φ at the knots, without the extra instruments
    cost: Float[Array, ""]
    mean_squared_error: Float[Array, ""]
    shadow_price: Float[Array, ""]  # The fall in the squared objective for one more unit of budget
    budget: Float[Array, ""] | None = None  # In money, even when it was given as a fraction
    spread_paid: Float[Array, ""] | None = None
    errors_by_legs: Float[Array, " legs"] | None = None  # The objective with 1, 2, … options
    support: "Record | None" = None  # The programme's record of which constraints bind, for solving again
    checks: tuple[Check, ...] = ()
    fees_paid: Float[Array, ""] | None = None
    before: Before | None = None  # With holdings, the weights are the position, and the cost is of the trades
