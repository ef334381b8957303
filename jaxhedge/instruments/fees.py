"""What a broker and an exchange charge."""

from jaxhedge.params import Number, Parameterised, parameter


class Fees(Parameterised):
    """They count with the spread: in the cost, and in what the hedge minimises.

    Args:
        per_contract: Paid on each option contract that is bought or sold, in the quotes' currency.
    """

    per_contract: Number = parameter(at_least=0, default=0.0)
