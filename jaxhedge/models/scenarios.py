"""The user's own joint samples of the underlying and the claim: the model-free form of the problem."""

from typing import TYPE_CHECKING, ClassVar, Protocol, Self, runtime_checkable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.claims.base import Claim, Exponent, Observable
from jaxhedge.claims.observables import Spot
from jaxhedge.claims.payoffs import Forward
from jaxhedge.core.checks import Check
from jaxhedge.errors import InputError, suggest
from jaxhedge.models.base import SpotModel
from jaxhedge.params import Number, concrete, parameter, replace

if TYPE_CHECKING:
    import os

    import pandas as pd

FEWEST_ROWS, MAX_ROWS = 32, 50_000_000
_NO_WEIGHT = "weights are all zero. Give some scenarios a positive weight."


class Sampled(Observable):
    """The `claim` column of `Scenarios`."""

    kind: ClassVar[str] = "sampled"

    def exponent(self, power: float) -> Exponent | None:
        return None

    def __str__(self) -> str:
        return "the scenarios' own claim"


@runtime_checkable
class HasRows(Protocol):
    """A model that is a finite table of outcomes, so that there is nothing to draw."""

    @property
    def rows(self) -> int: ...

    def objection(self, claims: tuple[Claim, ...]) -> str | None: ...

    def require_rows(self) -> None: ...

    def column(self, on: Observable | None) -> Float[Array, " rows"]:
        """An observable in each row; by default the underlying."""

    def chances(self) -> Float[Array, " rows"]: ...


class Scenarios(SpotModel):
    """Outcomes at maturity under P: the price of S in each, and what the claim pays there.

    Pass None as the claim to hedge that column, or any claim on S alone. Scenarios give no prices: those come
    from quotes, or from a model given as `pricing`.

    Args:
        underlying: S at maturity in each scenario, at least 0. There must be 32 to 50,000,000 of them.
        claim: What is owed in each scenario, in money at maturity.
        spot: Today's price of S, above 0.
        weights: Each scenario's relative chance, at least 0. Left out, they are equal.
        rate: The interest rate, continuous and per year: 0.05 is 5%.
        dividend: The dividend yield, continuous and per year.
    """

    kind: ClassVar[str] = "scenarios"
    underlying: Number = parameter(at_least=0, axes=1)
    claim: Number = parameter(default=None, axes=1)
    spot: Number = parameter(above=0, kw_only=True)
    weights: Number = parameter(at_least=0, default=None, axes=1, kw_only=True)
    rate: Number = parameter(default=0.0, kw_only=True)
    dividend: Number = parameter(default=0.0, kw_only=True)
    _for_pricing: bool = eqx.field(static=True, default=False, init=False, repr=False)

    def __check_init__(self) -> None:
        if not eqx.is_array(self.underlying):
            return  # The field's own check reports it.
        if np.ndim(self.underlying) != 1 or not FEWEST_ROWS <= self.rows <= MAX_ROWS:
            raise InputError(
                f"underlying has the shape {self.underlying.shape}, but it must be one list of "
                f"{FEWEST_ROWS} to {MAX_ROWS:,} prices."
            )
        for name in ("claim", "weights"):
            if eqx.is_array(column := getattr(self, name)) and column.shape != (self.rows,):
                raise InputError(
                    f"{name} has the shape {column.shape}, and underlying has {self.rows:,} entries. "
                    "Give one for each scenario."
                )
        if eqx.is_array(self.weights) and (known := concrete(self.weights)) is not None and not known.any():
            raise InputError(_NO_WEIGHT)

    @classmethod
    def from_csv(
        cls,
        source: "str | os.PathLike[str] | pd.DataFrame",
        *,
        spot: Number,
        underlying: str = "underlying",
        claim: str | None = None,
        weights: str | None = None,
        rate: Number = 0.0,
        dividend: Number = 0.0,
    ) -> Self:
        """Reads scenarios from the columns with these headers, in any letter case.

        Args:
            source: A file's path, or a data frame.
            spot: Today's price of S, above 0.
            underlying: The header of the prices at maturity.
            claim: The header of what is owed. Left out, it is "claim", if there is such a column.
            weights: The header of the chances. Left out, it is "weight" or "weights", if there is one.
            rate: The interest rate, continuous and per year: 0.05 is 5%.
            dividend: The dividend yield, continuous and per year.
        """
        from jaxhedge.market import read_table

        table = read_table(source)

        def column(argument: str, header: str | None, *usual: str) -> np.ndarray | None:
            if header is None:
                return next((table[name] for name in usual if name in table), None)
            if (name := str(header).strip().lower()) not in table:
                raise InputError(
                    f"The scenarios have no numeric column {header!r}. Name it with {argument}=. "
                    + suggest(name, table)
                )
            return table[name]

        return cls(
            underlying=column("underlying", underlying),
            claim=column("claim", claim, "claim"),
            weights=column("weights", weights, "weight", "weights"),
            spot=spot,
            rate=rate,
            dividend=dividend,
        )

    @property
    def rows(self) -> int:
        """The number of scenarios."""
        return np.shape(self.underlying)[-1]

    def risk_neutral(self) -> Self:
        return replace(self, _for_pricing=True)

    def checks(self) -> tuple[Check, ...]:
        return () if self.weights is None else (Check.bad_input(~jnp.any(self.weights > 0), _NO_WEIGHT),)

    def own_claim(self) -> Claim:
        if self.claim is None:
            raise InputError("claim is None, and the scenarios have no claim column. Give one or the other.")
        return Forward(0.0, on=Sampled())

    def objection(self, claims: tuple[Claim, ...]) -> str | None:
        """Why the scenarios cannot give these claims' payoffs, as a clause; None if they can."""
        for claim in claims:
            if claim.barrier is not None:
                return "scenarios hold no paths on which to watch a barrier"
            if not isinstance(claim.on, Spot if self.claim is None else Spot | Sampled):
                return f"the scenarios do not hold {claim.on}"
        return None

    def require_rows(self) -> None:
        """Raises `InputError` if these scenarios stand for Q, of which they say nothing."""
        if self._for_pricing:
            raise InputError(
                "Scenarios are real-world outcomes and give no prices. Use a chain or Quotes, with a price "
                "for each extra instrument, or give a model as pricing."
            )

    def column(self, on: Observable | None) -> Array:
        """In each scenario, `claim` if `on` is the scenarios' own claim, and otherwise `underlying`."""
        return jnp.asarray(self.claim if isinstance(on, Sampled) else self.underlying)

    def chances(self) -> Array:
        """Each scenario's probability. They add up to 1."""
        weights = jnp.ones(self.rows) if self.weights is None else jnp.asarray(self.weights)
        return weights / weights.sum()
