"""Term counts, from how fast the transform decays. They come in a few sizes, so that few programs compile."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.claims.base import Claim, Exponent
from jaxhedge.claims.payoffs import StruckClaim
from jaxhedge.engines.fourier.joint import Plane
from jaxhedge.engines.fourier.law import UNDERLYING, legs_of
from jaxhedge.engines.fourier.series import Request, Transform, together
from jaxhedge.params import Number, concrete_tree, replace
from jaxhedge.programs import program

SINGLE_SIZES = (256, 1024, 4096, 16384, 131072)
PRICE_SIZES = (256, 512, *SINGLE_SIZES[1:])
JOINT_SIZES = (64, 128, 256, 512, 1024)
PANEL_SIZES = (128, 192, 256, 512, 1024)
_SINGLE_COUNTS = 0.9 * 2.0 ** np.arange(7, 17.1, 0.25)
_JOINT_COUNTS = np.append(0, 0.9 * 2.0 ** np.arange(1, 10.1, 0.5))


def needed_terms(models: tuple[Any, ...], claims: tuple[Claim, ...], maturity: Number, joint: bool) -> Any:
    """The counts for one variable, for x and W jointly, and of even panels; None if a parameter is traced."""
    # Strikes do not matter, and leaving them out lets a batch of them be planned.
    shapes = tuple(
        replace(claim, quantity=1.0, **({"strike": 1.0} if isinstance(claim, StruckClaim) else {}))
        for claim in claims
    )
    known = concrete_tree((models, shapes, maturity))
    if known is None:
        return None
    leaves, structure = jax.tree.flatten(known)
    arrays = [np.asarray(leaf, np.float64) for leaf in leaves]
    return _remembered(structure, tuple((array.shape, array.tobytes()) for array in arrays), joint)


def size_for(count: float, sizes: tuple[int, ...]) -> int:
    return next((size for size in sizes if count < 0.89 * size), sizes[-1])


@functools.lru_cache(maxsize=256)
def _remembered(
    structure: Any, values: tuple[tuple[tuple[int, ...], bytes], ...], joint: bool
) -> tuple[float, ...]:
    leaves = [np.frombuffer(data).reshape(shape) for shape, data in values]
    with jax.core.eval_context():  # A caller's `jit` must not stage this.
        return tuple(np.asarray(_probe(*jax.tree.unflatten(structure, leaves), joint=joint)).tolist())


@program
def _probe(models: tuple[Any, ...], claims: tuple[Claim, ...], maturity: Array, *, joint: bool) -> Array:
    transforms = [Transform(model, maturity) for model in models]
    legs = legs_of(transforms[0], claims)
    singles = [Request(transforms[0], transforms[0].variable(leg.coordinate)) for leg in legs]
    joints = [jnp.zeros(3)]
    if joint:
        singles += [Request(transform, Exponent(price=1.0)) for transform in transforms]
        planes = [Plane.of(transforms[0], UNDERLYING, leg) for leg in legs if leg.coordinate.form != "price"]
        joints += [_last_large_jointly(plane) for plane in planes]
    return jnp.append(
        jnp.stack(together(functools.partial(_last_large, 1e-13 if joint else 1e-11), singles)).max(),
        jnp.stack(joints).max(axis=0),
    )


def _last_large(tolerance: float, transform: Transform, variable: Exponent, _: Array) -> Array:
    window = transform.window(variable, depth=34.0)
    frequencies = window.frequencies(_SINGLE_COUNTS)
    logs = (transform.log(variable.times(1j * frequencies)) + window.log_shift(frequencies)).real
    return jnp.where(logs + jnp.log(window.length) > np.log(tolerance), _SINGLE_COUNTS, 0).max()


def _last_large_jointly(plane: Plane) -> Array:
    x_counts = np.concatenate([_JOINT_COUNTS, -_JOINT_COUNTS])
    sizes = jnp.abs(plane.terms(x_counts, _JOINT_COUNTS)) * plane.influence(_JOINT_COUNTS)
    large, visible = (sizes > tolerance * sizes[0, 0] for tolerance in (1e-10, 1e-6))
    across = jnp.where(large.any(axis=1), np.abs(x_counts), 0).max()
    along, blunt = (jnp.where(flags.any(axis=0), _JOINT_COUNTS, 0).max() for flags in (large, visible))
    # A panel resolves about four waves of the kink's highest visible harmonic.
    waves = jnp.maximum(blunt, 6) * jnp.abs(plane.slope) * plane.x_window.length / plane.w_window.length
    return jnp.stack([across, along, waves / 4])
