"""Term counts, from how fast the transform decays. They come in a few sizes, so that few programs compile."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef
from jaxtyping import Array

from jaxhedge.claims.base import Claim, Exponent
from jaxhedge.claims.netting import Netted
from jaxhedge.claims.payoffs import Call, EitherSide, StruckClaim
from jaxhedge.engines.fourier.law import UNDERLYING, legs_of
from jaxhedge.engines.fourier.plane import JOINT_TOLERANCE, PROBES_OF_PLANE, Plane, reach_of
from jaxhedge.engines.fourier.series import PROBES, Request, Transform, last_large, series_window, together
from jaxhedge.models.base import Model
from jaxhedge.params import Number, concrete_tree, replace
from jaxhedge.runtime.programs import program

SINGLE_SIZES = (256, 1024, 4096, 16384, 131072)
PRICE_SIZES = (256, 512, *SINGLE_SIZES[1:])
JOINT_SIZES = (64, 128, 256, 512, 1024)
# An eager hedge takes the first of these that holds its three counts: the wait is for a compile, not for a sum.
SHARED_SIZES = (
    (256, 64, 64),
    (256, 128, 256),
    (1024, 256, 512),
    (1024, 512, 1024),
    *((size, 1024, 1024) for size in SINGLE_SIZES[2:]),
)
PANEL_SIZES = (128, 192, 256, 512, 1024)
HEDGE_TOLERANCE, PRICE_TOLERANCE = 1e-13, 1e-11


def needed_terms(
    models: tuple[Model, ...], claims: tuple[Claim, ...], maturity: Number, joint: bool
) -> tuple[float, ...] | None:
    """The counts for one variable, for x and W jointly, and of even panels; None if a parameter is traced."""
    # Strikes do not matter, and leaving them out lets a batch of them be planned.
    claims = tuple(Call(1.0) if isinstance(claim, Netted) else claim for claim in claims)  # It is on S.
    shapes = tuple(
        replace(claim, quantity=1.0, **({"strike": 1.0} if isinstance(claim, StruckClaim) else {}))
        for claim in map(EitherSide.of, claims)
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
    structure: PyTreeDef, values: tuple[tuple[tuple[int, ...], bytes], ...], joint: bool
) -> tuple[float, ...]:
    leaves = [np.frombuffer(data).reshape(shape) for shape, data in values]
    with jax.core.eval_context():  # A caller's `jit` must not stage this.
        return tuple(np.asarray(_probe(*jax.tree.unflatten(structure, leaves), joint=joint)).tolist())


@program
def _probe(models: tuple[Model, ...], claims: tuple[Claim, ...], maturity: Array, *, joint: bool) -> Array:
    transforms = [Transform(model, maturity) for model in models]
    legs = [leg for leg in legs_of(transforms[0], claims) if not leg.banded]
    singles = [Request(transforms[0], transforms[0].variable(leg.coordinate)) for leg in legs]
    joints = [jnp.zeros(3)]
    if joint:
        singles += [Request(transform, Exponent(price=1.0)) for transform in transforms]
        planes = [Plane.of(transforms[0], UNDERLYING, leg) for leg in legs if leg.coordinate.form != "price"]
        joints += [_last_large_jointly(plane) for plane in planes]
    counts = together(functools.partial(_last_large, HEDGE_TOLERANCE if joint else PRICE_TOLERANCE), singles)
    return jnp.append(jnp.array([0.0, *counts]).max(), jnp.stack(joints).max(axis=0))


def _last_large(tolerance: float, transform: Transform, variable: Exponent, _: Array) -> Array:
    window = series_window(transform, variable)
    sizes = transform.log_bound(variable.times(1j * window.frequencies(PROBES)))
    return last_large(window, sizes, tolerance)


def _last_large_jointly(plane: Plane) -> Array:
    sizes = plane.sizes(plane.terms(*PROBES_OF_PLANE), PROBES_OF_PLANE[1])
    (across, along), blunt = reach_of(sizes, JOINT_TOLERANCE), reach_of(sizes, 1e-6)[1]
    # A panel resolves about four waves of the kink's highest visible harmonic.
    waves = jnp.maximum(blunt, 6) * jnp.abs(plane.slope) * plane.x_window.length / plane.w_window.length
    return jnp.stack([across, along, waves / 4])
