"""Minimising a sum over observations by optax's L-BFGS as one compiled loop or, if it is separable, in NumPy."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.calibration.optimiser.separable import Separable
from jaxhedge.calibration.optimiser.unknowns import Unknowns, Values, place
from jaxhedge.core.progress import doing
from jaxhedge.errors import NoSolutionError
from jaxhedge.params import Number, require_x64
from jaxhedge.runtime.programs import program

if TYPE_CHECKING:
    from optax import OptState

DataT = TypeVar("DataT")
_MOST_ITERATIONS = 3000
_PATIENCE = 4  # Iterations in a row with no real progress, after which the loop ends
_MOST_TANGENTS = 16


@dataclasses.dataclass(frozen=True)
class Criterion(Generic[DataT]):
    """What a fit minimises. `terms(values, data)` has one entry for each observation, and 0 for padding.

    With `squares` they are residuals of order 1, and the loss is half the sum of their squares. Without, they
    are negative log likelihoods. `terms` keys the compiled program, so it must be a module's own function.
    """

    terms: Callable[[Values, DataT], Any]
    squares: bool
    tolerance: float = 1e-11  # A relative fall in the loss below this is no progress
    separable: bool = False  # Whether the terms are as `Separable` takes them. They can then have no prior.

    def in_numpy(self, unknowns: Unknowns, values: Values, data: DataT) -> Separable:
        return Separable(lambda moved: np.asarray(self.terms(moved, data)), unknowns, values)


class Prior(NamedTuple):
    """Independent normal priors on the unknowns. A precision of 0 is no prior."""

    means: np.ndarray
    precisions: np.ndarray

    @classmethod
    def flat(cls, size: int) -> "Prior":
        return cls(np.zeros(size), np.zeros(size))


class Minimum(NamedTuple):
    values: Values
    terms: np.ndarray
    iterations: int


def minimise(
    criterion: Criterion[DataT],
    unknowns: Unknowns,
    values: Values,
    data: DataT,
    *,
    observations: int,
    what: str,
    prior: Prior | None = None,
) -> Minimum:
    """Starts from `values`, and moves only the unknowns. `what` names the fit in an error."""
    require_x64()
    start = unknowns.unbounded(unknowns.read(values))
    prior = prior or Prior.flat(len(start))
    with doing("Fitting"):
        if criterion.separable:
            numbers, terms, iterations = criterion.in_numpy(unknowns, values, data).descend(
                start, tolerance=criterion.tolerance, patience=_PATIENCE, most=_MOST_ITERATIONS
            )
        else:
            inputs = (values, data, prior, start, float(observations))
            numbers, terms, iterations = jax.device_get(
                _descend(*inputs, criterion=criterion, unknowns=unknowns)
            )
    if not np.isfinite(terms).all():
        raise NoSolutionError(
            f"{what} failed: its objective is not a finite number at the starting values. "
            "Check the values that are stated, such as a volatility of 0 or a correlation of 1."
        )
    if iterations >= _MOST_ITERATIONS:
        where = ", ".join(f"{entry} = {x:.4g}" for entry, x in zip(unknowns.entries, numbers, strict=True))
        raise NoSolutionError(
            f"{what} failed: it was still moving after {_MOST_ITERATIONS} iterations, at {where}. "
            "The data may not pin these down. State some of them, or choose a simpler model."
        )
    return Minimum(place(values, unknowns.entries, numbers), terms, int(iterations))


class _Search(NamedTuple):
    point: Array
    optimiser: "OptState"
    best: Array
    least: Array
    idle: Array
    iterations: Array


@program
def _descend(
    values: Values,
    data: DataT,
    prior: Prior,
    start: Number,
    count: float,
    *,
    criterion: Criterion[DataT],
    unknowns: Unknowns,
) -> tuple[Array, Array, Array]:
    import optax  # It takes a while to import, and most hedges fit nothing.

    def terms_at(numbers: Array) -> Array:
        return criterion.terms(place(values, unknowns.entries, numbers), data)

    def mean_loss(point: Array) -> Array:
        numbers = unknowns.bounded(point)
        terms = terms_at(numbers)
        total = 0.5 * terms @ terms if criterion.squares else terms.sum()
        return (total + 0.5 * prior.precisions @ (numbers - prior.means) ** 2) / count

    loss = _with_forward_gradient(mean_loss) if len(start) <= _MOST_TANGENTS else mean_loss
    solver = optax.lbfgs(memory_size=20)

    def advance(search: _Search) -> _Search:
        # The line search leaves the value and gradient of its last point. The first turn has none: its zero
        # gradient makes a step of length 0 that fills them in, so the loss is compiled only once.
        value, gradient = (optax.tree.get(search.optimiser, name) for name in ("value", "grad"))
        first = search.iterations == 0
        step, optimiser = solver.update(
            gradient, search.optimiser, search.point, value=value, grad=gradient, value_fn=loss
        )
        point = search.point + step
        value, gradient = (optax.tree.get(optimiser, name) for name in ("value", "grad"))
        fresh = optax.tree.set(solver.init(start), value=value, grad=gradient)
        optimiser = jax.tree.map(lambda new, old: jnp.where(first, new, old), fresh, optimiser)
        better = value < search.least
        moved = value < search.least - criterion.tolerance * (jnp.abs(value) + 1e-12)
        idle = jnp.where(jnp.abs(gradient).max() > 1e-11, jnp.where(moved, 0, search.idle + 1), _PATIENCE)
        best, least = jnp.where(better, point, search.best), jnp.where(better, value, search.least)
        return _Search(point, optimiser, best, least, idle, search.iterations + 1)

    def unfinished(search: _Search) -> Array:
        return (search.idle < _PATIENCE) & (search.iterations < _MOST_ITERATIONS)

    begun = optax.tree.set(solver.init(start), value=jnp.asarray(1e300))
    zero = jnp.zeros((), int)
    search = jax.lax.while_loop(
        unfinished, advance, _Search(start, begun, start, jnp.asarray(jnp.inf), zero, zero)
    )
    numbers = unknowns.bounded(search.best)
    return numbers, terms_at(numbers), search.iterations


def _with_forward_gradient(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """The same function, whose gradient stores no filter's or simulation's steps."""
    wrapped = jax.custom_jvp(function)

    @wrapped.defjvp
    def rule(points: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        gradient, value = jax.jacfwd(lambda point: (function(point),) * 2, has_aux=True)(points[0])
        return value, gradient @ tangents[0]

    return wrapped
