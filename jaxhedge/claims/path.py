"""An observable that is the user's own function of the path."""

from collections.abc import Callable, Sequence
from typing import ClassVar, NoReturn

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr, Var, jaxprs_in_params
from jaxtyping import Array, ArrayLike

from jaxhedge.claims.base import Exponent, Observable, require_growth
from jaxhedge.claims.observables import MAX_ASSETS
from jaxhedge.claims.past import MAX_FIXINGS
from jaxhedge.errors import InputError
from jaxhedge.params import require_count
from jaxhedge.runtime.jaxprs import Traced

_STEPWISE = {"lt", "le", "gt", "ge", "sign", "floor", "ceil", "round", "rem", "argmax", "argmin"}


def _as_indices(assets: int | Sequence[int]) -> int | Sequence[int]:
    return tuple(assets) if isinstance(assets, list | range) else assets


class PathFunction(Observable):
    """`function(prices)`, where prices holds S at the times 0, T/n, …, T.

    Args:
        function: From one path's prices to one number, written with `jax.numpy`.
        fixings: n, from 1 to 100,000.
        assets: The index of the asset to follow. With a list of them, prices has a column for each.
        growth: The function must grow no faster than the prices to this power, from 0 (bounded) to 100.
    """

    kind: ClassVar[str] = "path-function"
    function: Callable[[Array], ArrayLike] = eqx.field(static=True)
    fixings: int = eqx.field(static=True, kw_only=True)
    assets: int | Sequence[int] = eqx.field(static=True, default=0, converter=_as_indices, kw_only=True)
    growth: float = eqx.field(static=True, default=1.0, kw_only=True)

    def __check_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"PathFunction needs a function, such as jnp.median, not {self.function!r}.")
        require_count("fixings", self.fixings, at_least=1, at_most=MAX_FIXINGS)
        for index in self.assets if isinstance(self.assets, tuple) and self.assets else (self.assets,):
            require_count("assets", index, at_least=0, at_most=MAX_ASSETS - 1)
        require_growth(self.growth)

    @property
    def asset(self) -> int:
        """The highest index among `assets`."""
        return int(np.max(self.assets))

    def exponent(self, power: float) -> Exponent | None:
        return Exponent(price=power * self.growth) if self.growth else None

    def read(self, prices: Array) -> Array:
        """The observable on each path. Paths run along the last axis of `prices`."""
        try:
            values = jnp.asarray(jax.vmap(self.function, in_axes=-1)(prices), float)
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise InputError(
                "JAX cannot trace the PathFunction's function. Write it with jax.numpy, "
                "with jnp.where in place of if and of boolean masks."
            ) from error
        if values.size != prices.shape[-1]:
            raise InputError("The PathFunction's function must return one number for one path.")
        fix = "Use Barrier or a digital for the jump, or smooth it with jax.nn.sigmoid"
        return refuse_hidden_jumps(self.function, prices[..., 0], values.ravel(), fix)

    def __str__(self) -> str:
        return "a function of the path"


def refuse_hidden_jumps(
    function: Callable[[Array], ArrayLike], example: Array, values: Array, fix: str
) -> Array:
    """`values`, which came from `function`. If that may jump, differentiating them raises an error."""
    traced = Traced.of(function, jax.ShapeDtypeStruct(example.shape, example.dtype))[0].code
    if not _may_jump(traced, set(traced.invars)):
        return values

    @jax.custom_jvp
    def guard(values: Array, example: Array) -> Array:
        return values

    @guard.defjvp
    def refuse(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> NoReturn:
        raise InputError(
            "The claim's function compares or rounds prices, so it may jump, and a gradient along simulated "
            f"paths would miss that. {fix}, or write it with jnp.maximum and jnp.minimum."
        )

    return guard(values, example)


def _may_jump(jaxpr: Jaxpr, moving: set[Var]) -> bool:
    """Whether a stepwise operation acts on something that depends on the variables in `moving`."""
    for equation in jaxpr.eqns:
        reached = [isinstance(var, Var) and var in moving for var in equation.invars]
        if not any(reached) or equation.primitive.name == "custom_jvp_call":
            moving.update(equation.outvars if any(reached) else ())
            continue
        kinds = [
            getattr(var.aval, "dtype", np.dtype(float)).kind
            for var in (equation.invars[0], *equation.outvars)
        ]
        if equation.primitive.name in _STEPWISE or kinds == ["f", "i"]:
            return True
        for inner in jaxprs_in_params(equation.params):
            direct = equation.primitive.name in ("jit", "pjit")
            entering = {var for index, var in enumerate(inner.invars) if not direct or reached[index]}
            if _may_jump(inner, entering):
                return True
        moving.update(equation.outvars)
    return False
