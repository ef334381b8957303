"""From a chain to the quotes that a hedge may trade."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from jaxhedge.errors import InputError
from jaxhedge.instruments.quotes import Quotes
from jaxhedge.models.base import Model
from jaxhedge.params import Number, concrete

if TYPE_CHECKING:
    from jaxhedge.market import Chain


def quotes_of(chain: "Chain", model: Model, dates: Sequence[Number]) -> list[Quotes]:
    """The options that are out of the money at the model's forward price or, if that is traced, the chain's.

    `dates` are the claims' maturities.
    """
    maturity = dates[0]
    forward, discount = concrete(model.forward_price(maturity)), concrete(model.discount(maturity))
    dividing_price = chain.forward or chain.spot if forward is None else float(forward)
    if dividing_price is None:
        raise InputError(
            "The model is traced and the chain gives no forward price, so puts cannot be told from calls. "
            "Pass Quotes.from_chain(chain, forward) in place of the chain."
        )
    return [Quotes.from_chain(chain, dividing_price, None if discount is None else float(discount))]
