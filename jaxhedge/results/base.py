"""What all results share: a status that survives `vmap`, warnings, and the figures of any hedge."""

import abc
import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, ClassVar, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxhedge.core.checks import OK, Diagnostics
from jaxhedge.core.trees import TreeT
from jaxhedge.errors import InputError, NoSolutionError, Notice
from jaxhedge.params import Module, Number, concrete, concrete_tree, is_traced, replace
from jaxhedge.problem.checked import Problem
from jaxhedge.results.deferred import deferred
from jaxhedge.results.shown import Shown
from jaxhedge.runtime.batching import is_staging, switch

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxhedge.calibration.result import Calibration
    from jaxhedge.results.alternatives import Alternatives

ERROR_LEVELS = (0.01, 0.05, 0.5, 0.95, 0.99)
ResultT = TypeVar("ResultT", bound="Result")


class Result(Module):
    """A pytree. From `vmap`, each field has a leading axis, and `result[i]` is one element."""

    diagnostics: Diagnostics

    @property
    def status(self) -> Array:
        """0, or the command's exit status for the failure: 2 for bad input and 3 for no solution."""
        return self.diagnostics.status

    @property
    def ok(self) -> Array:
        """Whether it succeeded. The numbers of a failure are NaN."""
        if is_traced(self.status) or is_staging():
            return self.status == OK
        return jax.device_put(np.asarray(self.status) == OK)  # NumPy compiles nothing.

    @property
    def reason(self) -> str | None:
        """Why it failed, if it did."""
        failure = self.diagnostics.failure()
        return None if failure is None else str(failure)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What is doubtful in it. For a batch, each kind once."""
        return self.diagnostics.warnings()

    @property
    def printable(self) -> bool:
        """Whether this is one result, with known numbers."""
        return not is_traced(self) and np.ndim(self.status) == 0

    def raise_if_failed(self) -> Self:
        """Raises what an eager call would have. It does nothing while the status is traced."""
        status = concrete(self.status)
        if status is not None and status.any():
            known = concrete_tree(self.diagnostics) or self.diagnostics
            raise known.failure() or NoSolutionError(f"The status is {status}.")
        return self

    def __getitem__(self, index: int | slice | np.ndarray | tuple[int | slice, ...]) -> Self:
        if np.ndim(self.status) == 0:
            raise TypeError("This is one result, not a batch, so it cannot be indexed.")
        np.empty(np.shape(self.status), bool)[index]  # JAX clamps a bad index; this raises, and ends a loop.
        return jax.tree.map(lambda leaf: leaf[index], self)


class ShownResult(Result, Shown):
    """One result prints its description, and a batch prints as the pytree that it is."""

    def __repr__(self) -> str:
        if not self.printable:
            return Result.__repr__(self)
        return Shown.__repr__(self) if self.ok else f"{type(self).__name__}\nFailed: {self.reason}"

    def _repr_html_(self) -> str | None:
        return Shown._repr_html_(self) if self.printable and self.ok else None

    def _require_single(self, method: str) -> None:
        if np.ndim(self.status):
            raise InputError(
                f"{method} needs one result, and this is a batch. Pick one, as in result[0].{method}()."
            )


class HedgeResult(ShownResult):
    """The figures of any hedge. Money is in the claim's currency, and means and errors are under P.

    Attributes:
        bond: Units of a bond that pays 1 at maturity. Below 0 is a loan.
        forward: Units of a forward that pays S − `forward_price`. Below 0 is a sale.
        cost: Paid today. Below 0 is money received.
        rmse: √E[(hedge − claim)²].
        rmse_floor: The least error of any payoff of S alone.
        claim_mean: The claim's mean, not discounted.
        claim_std: Its standard deviation, which is the error of cash alone.
        shadow_price: The fall in the mean squared error for one more unit of budget.
        worst_shortfall: The largest E[claim | S = K] − hedge over the strikes K.
        worst_shortfall_at: The strike at which that is.
        forward_price: The price at which the forward is struck.
        error: The engine's estimate of its own relative error.
        problem: The checked inputs.
        strikes: Those of the options.
        conditional: E[claim | S = K] at each of them.
        extra_weights: The units of each extra instrument, positive when bought.
        extra_prices: The price of one unit of each.
        budget: The cap on the cost, in money even when it was given as a fraction; or None.
        diagnostics: The checks behind `status`, `reason` and `warnings`.
    """

    shown_as: ClassVar[str] = "hedge"

    bond: Array
    forward: Array
    cost: Array
    rmse: Array
    rmse_floor: Array
    claim_mean: Array
    claim_std: Array
    shadow_price: Array
    worst_shortfall: Array
    worst_shortfall_at: Array
    forward_price: Array
    error: Array
    problem: Problem
    strikes: eqx.AbstractVar[Array]
    conditional: eqx.AbstractVar[Array]
    extra_weights: eqx.AbstractVar[Array]
    extra_prices: eqx.AbstractVar[Array]
    budget: eqx.AbstractVar[Array | None]

    if TYPE_CHECKING:  # `weights` is a field in one subclass and a property in another

        @property
        def weights(self) -> Array: ...

        def plot(self, ax: Axes | None = None) -> Axes: ...

    @abc.abstractmethod
    def profile(self, s: ArrayLike) -> Array:
        """Φ(s): what the bond, forward and options pay if the underlying ends at s. Extras are left out."""

    @property
    def maturity(self) -> Number:
        """In years."""
        return self.problem.maturity

    @property
    def engine(self) -> str:
        """The kind of engine that was used."""
        return self.problem.engine.kind

    @property
    def sampled(self) -> bool:
        """Whether it was fitted to samples, and so has standard errors."""
        return False

    def figures(self) -> dict[str, float]:
        """The scalar figures by name."""
        names = ("cost", "rmse", "rmse_floor", "claim_mean", "claim_std", "shadow_price", "worst_shortfall")
        return {name: float(getattr(self, name)) for name in ("bond", "forward", "forward_price", *names)}

    def alternatives(self) -> "Alternatives":
        """The `rmse` and `cost` of the `rule` of thumb, a `forward` alone and `cash`. It runs the engine again.

        >>> import jaxhedge as jh
        >>> h = jh.hedge(jh.GBM(spot=1, vol=0.2), jh.Call(1.1), jh.Ladder([0.9, 1.1]), maturity=1)
        >>> [round(one.rmse / float(h.claim_std), 2) for one in h.alternatives()]
        [0.0, 0.6, 1.0]
        """
        return deferred("studies.alternatives:alternatives")(self)

    def error_quantiles(
        self,
        levels: Sequence[float] = ERROR_LEVELS,
        *,
        paths: int | None = None,
        fit: "Calibration | None" = None,
    ) -> dict[float, float]:
        """Quantiles of what the hedge pays less what the claim pays, under P, by level.

        Args:
            levels: Chances between 0 and 1.
            paths: How many to simulate: by default 65,536, or fewer for thousands of fixings or claims. `Scenarios`
                give their own rows instead.
            fit: The calibration that gave the model. Its parameters are then drawn from their uncertainty.

        Raises:
            InputError: If the model cannot be simulated.
        """
        return deferred("studies.outcomes:quantiles_by_level")(self, levels, paths, fit)


def require_one_hedge(study: str, result: HedgeResult) -> None:
    if not isinstance(result, HedgeResult):
        raise InputError(f"{study} takes the result of hedge(), not a {type(result).__name__}.")
    if is_traced(result):
        raise InputError(f"{study} cannot run under jit, vmap or grad. Transform hedge itself there.")
    if np.ndim(result.status):
        raise InputError(f"{study} needs one hedge, and this is a batch. Pick one, as in result[0].")
    result.raise_if_failed()


def blank_if_failed(diagnostics: Diagnostics, numbers: TreeT) -> TreeT:
    """NaN in place of every number, and of its derivatives, if a check failed."""
    factor = jnp.where(diagnostics.status == OK, 1.0, jnp.nan)
    return jax.tree.map(lambda leaf: leaf * factor, numbers)


def or_instead(result: ResultT, poor: Array, other: Callable[[], ResultT]) -> ResultT:
    """The result or, where it is poor, the other. That runs only if some item of a batch needs it."""
    run: Callable[[], ResultT] = jax.jit(other)  # So that it is traced once.
    shapes = jax.eval_shape(run)

    def skip() -> ResultT:
        return jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), shapes)

    second = switch(poor, [skip, run])

    def choose(own: TreeT, theirs: TreeT) -> TreeT:
        if own is None:  # Such as sampling errors
            own = jax.tree.map(jnp.zeros_like, theirs)
        return jax.tree.map(lambda one, two: jnp.where(poor, two, one), own, theirs)

    fields = (field.name for field in dataclasses.fields(result) if not field.metadata.get("static"))
    numbers = {
        name: choose(vars(result)[name], vars(second)[name]) for name in fields if name != "diagnostics"
    }
    diagnostics = result.diagnostics.or_instead(second.diagnostics, poor)
    return replace(result, **numbers | {"diagnostics": diagnostics, "stood_in": poor})


def engine_used(kinds: Sequence[str], stood_in: Number) -> str:
    """The first kind, or the last if it stood in; "auto" for a batch that used both, or while that is traced."""
    known = np.asarray(False) if stood_in is None else concrete(stood_in)
    if known is not None and not known.any():
        return kinds[0]
    return kinds[-1] if known is not None and known.all() else "auto"
