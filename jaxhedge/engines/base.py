"""What every engine is asked, and what it answers."""

import abc
from typing import ClassVar, Self

import equinox as eqx
from jaxtyping import Array, Float

from jaxhedge.claims.base import Claim, Coordinate, shape_of
from jaxhedge.claims.payoffs import EitherSide
from jaxhedge.core.checks import Check
from jaxhedge.law import Law
from jaxhedge.models.base import Model
from jaxhedge.params import Module, Number, Parameterised, replace
from jaxhedge.runtime.batching import varies_apart

# A simulation beats an analytic engine whose relative error is above this.
ROUGH = 3e-3


class Exposure(Module):
    """The book that is owed, under both measures. Ξ is the sum of all that `claims` pay.

    Args:
        model: The dynamics under P.
        pricing: The dynamics under Q.
        claims: What is owed.
        extra: The payoffs of the extra instruments that the hedge may hold.
        maturity: In years.
        needs_pricing: False where every instrument is quoted. An engine may then leave zeros in place of the
            moments under Q.
    """

    model: Model
    pricing: Model
    claims: tuple[Claim, ...]
    extra: tuple[Claim, ...]
    maturity: Number
    needs_pricing: bool = eqx.field(static=True, default=True)

    @property
    def models(self) -> tuple[Model, ...]:
        """Those whose law is needed."""
        return (self.model, self.pricing) if self.needs_pricing else (self.model,)

    def is_batch_of_strikes(self) -> bool:
        """Whether some `vmap` moves strikes or quantities, and nothing that the law depends on."""
        claims = self.claims + self.extra
        return varies_apart(claims, (self.models, self.maturity, [claim.on for claim in claims]))


class Estimate(eqx.Module):
    """The mean payoff of each claim, not discounted.

    Args:
        means: One for each claim, in money at maturity.
        errors: The engine's estimate of each mean's absolute error, apart from sampling noise.
        standard_errors: From sampling; zero for an analytic engine.
        checks: The failures and warnings, which become the result's.
        rough: Whether a later engine would do clearly better, so that `auto` should move on.
    """

    means: Float[Array, " claims"]
    errors: Float[Array, " claims"]
    standard_errors: Float[Array, " claims"]
    checks: tuple[Check, ...] = ()
    rough: Array | bool = False


class Engine(Parameterised):
    """A way to compute a law. Its sizes are static fields, so that they can shape a compiled program."""

    kind: ClassVar[str]
    uses_devices: ClassVar[bool] = False  # Whether it spreads its own work over them
    # Whether it can read a call or a put whose side is data. A subclass must say so for itself.
    either_side: ClassVar[bool] = False

    @abc.abstractmethod
    def objection(self, model: Model, claims: tuple[Claim, ...]) -> str | None:
        """Why this engine cannot serve, as a clause; None if it can. It depends on no parameter's value."""

    def finer(self) -> Self:
        """What `auto` takes where this falls short, and for a strip, which needs the law's second derivatives."""
        return self

    def plan_law(self, exposure: Exposure) -> Self:
        """A copy with the sizes that the user left out. It runs in Python on every call, so it is quick.

        Parameters may be traced; `params.concrete` tells.
        """
        return self

    def plan_means(self, model: Model, claims: tuple[Claim, ...], maturity: Number) -> Self:
        """The same as `plan_law`, for `means`."""
        return self

    def padded(self, models: tuple[Model, ...]) -> Self:
        """The planned engine, in one of the few sizes that eager calls share."""
        return self

    def shared(self, claim: Claim) -> Claim:
        """The claim in the form in which a call and a put share one compiled program, if the engine allows."""
        return EitherSide.of(claim) if vars(type(self)).get("either_side") else claim

    def tiers(
        self, models: tuple[Model, ...], claims: tuple[Claim, ...], maturity: Number
    ) -> tuple[Array | int, tuple[Self, ...]]:
        """Where traced parameters left a size open: which of a few plans, smallest first, will do.

        It is called under `jit`. Every plan is compiled, and one runs.
        """
        return 0, (self,)

    def block(self, *, one_law: bool) -> int:
        """How many hedges of a batch to compute at once. With `one_law` they differ in their claims alone."""
        return 256 if one_law else 32

    @abc.abstractmethod
    def law(self, exposure: Exposure) -> Law:
        """The joint law of S and the claims of `exposure`. It is called under `jit`, on a planned engine."""

    @abc.abstractmethod
    def means(self, model: Model, claims: tuple[Claim, ...], maturity: Number) -> Estimate:
        """Each claim's mean under `model`, a list of strikes giving one each. Called like `law`."""


def coordinate_of(claim: Claim, model: Model, maturity: Number) -> Coordinate:
    """The claim's coordinate under `model` at `maturity`, in years, once an engine has accepted its form."""
    coordinate = claim.on.coordinate(model, maturity)
    if coordinate is None:
        raise TypeError(f"{claim.on} has no coordinate")
    return coordinate if coordinate.form == "fund" else replace(coordinate, leverage=1.0, tracking=None)


def unsupported_form(
    model: Model, claims: tuple[Claim, ...], forms: tuple[str, ...], *, tracking: bool = False
) -> str | None:
    """An analytic engine's objection to claims that have a barrier or are not of one of its `forms`.

    Args:
        model: The model that the claims are read under.
        claims: The claims to serve.
        forms: The forms of `Coordinate` that the engine handles, such as "price" and "fund". A variance is
            the continuous one.
        tracking: Whether it also handles a fund's `tracking`.

    Returns:
        The objection, as a clause; None if there is none.
    """
    for claim in claims:
        if claim.barrier is not None:
            return "it does not handle barriers"
        if (shape := shape_of(claim.on, model)) is None or shape.form not in forms:
            return f"it does not handle claims on {claim.on}"
        if shape.form == "variance" and shape.returns is not None:
            return f"it does not handle {claim.on} with fixings"
        if shape.form == "fund" and shape.tracking is not None and not tracking:
            return "it does not handle a fund's tracking"
    return None
