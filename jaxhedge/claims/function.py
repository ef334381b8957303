"""A claim that pays any function of an observable."""

from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxhedge.claims.barrier import Barrier
from jaxhedge.claims.base import Claim, Coordinate, Observable, require_growth
from jaxhedge.claims.observables import Spot
from jaxhedge.errors import InputError
from jaxhedge.params import Number, parameter

_FOUND_KINKS = 8
_SCAN_POINTS = 2048
_ZOOM_POINTS = 33
_ZOOMS = 13


class Payoff(Claim):
    """Pays `function(observable)`.

    Args:
        function: From one number to one number, written with `jax.numpy`.
        on: The observable that it is written on; by default `Spot()`.
        quantity: What multiplies the payoff: positive if the user owes it.
        barrier: A `Barrier` that knocks it out or in, or None.
        growth: The function must grow no faster than the observable to this power, from 0 (bounded) to 100.
        kinks: The values of the observable at which the function bends or jumps. Left out, the analytic
            engines search for the eight sharpest.
        maturity: When it pays, in years. Left out, it is the `maturity` given to `hedge` or `price`.
    """

    kind: ClassVar[str] = "payoff"
    function: Callable[[Array], ArrayLike] = eqx.field(static=True)
    on: Observable = eqx.field(default_factory=Spot, kw_only=True)
    quantity: Number = parameter(default=1.0, kw_only=True)
    barrier: Barrier | None = eqx.field(default=None, kw_only=True)
    growth: float = eqx.field(static=True, default=1.0, kw_only=True)
    kinks: Number = parameter(default=None, axes=1, kw_only=True)
    maturity: Number = parameter(above=0, at_most=1000, default=None, kw_only=True)

    def __check_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"Payoff needs a function, such as lambda s: s**2, not {self.function!r}.")
        require_growth(self.growth)

    @property
    def size(self) -> int:
        return 1

    @property
    def power(self) -> float:
        return float(self.growth)

    def pay(self, value: Array) -> Array:
        try:
            amounts = jax.vmap(self.function)(jnp.ravel(value))
        except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
            raise InputError(
                "JAX cannot trace the Payoff's function. Use jax.numpy in place of numpy and math, "
                "jnp.maximum in place of max, and jnp.where in place of if."
            ) from error
        if jnp.size(amounts) != jnp.size(value):
            raise InputError("The Payoff's function must return one number for one number.")
        return self.quantity * jnp.reshape(amounts, jnp.shape(value))

    def find_kinks(self, coordinate: Coordinate, low: Array, high: Array) -> Array:
        """Values of the coordinate at which a quadrature should break. A false one does no harm."""
        if self.kinks is not None:
            return coordinate.locate(jnp.atleast_1d(self.kinks))

        def roughness(points: Array) -> Array:
            paid = jax.lax.stop_gradient(self.pay(coordinate.value(points)[..., None])[..., 0])
            return jnp.abs(jnp.diff(paid, n=4))

        low, high = jax.lax.stop_gradient((low, high))
        scan = jnp.linspace(low, high, _SCAN_POINTS)
        rough = roughness(scan)
        windows = jnp.stack([jnp.roll(rough, shift) for shift in range(-5, 6)])
        # A kink stands out from the points five away, which the steep tail of a smooth payoff does not.
        contrast = rough / (windows[0] + windows[-1] + 1e-9 * jnp.max(rough) + 1e-300)
        _, peaks = jax.lax.top_k(jnp.where(rough >= windows.max(axis=0), contrast, 0.0), _FOUND_KINKS)

        def zoom(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
            centres, step = state[0], state[1] / 6
            points = centres[:, None] + step * (jnp.arange(_ZOOM_POINTS) - _ZOOM_POINTS // 2)
            best = jnp.argmax(roughness(points), axis=1) + 2
            return (jnp.take_along_axis(points, best[:, None], axis=1)[:, 0], step), None

        (found, _), _ = jax.lax.scan(zoom, (scan[peaks + 2], scan[1] - scan[0]), length=_ZOOMS)
        # The kink is fixed in the observable's value, so it moves with the coordinate's offset and scale.
        moved = coordinate.locate(jax.lax.stop_gradient(coordinate.value(found).clip(max=1e150)))
        return found + (moved - jax.lax.stop_gradient(moved))
