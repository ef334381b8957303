"""What can go wrong on simulated paths."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxhedge.core.checks import Check
from jaxhedge.core.numerics import safe_divide
from jaxhedge.engines.monte_carlo.bias import Bias

# Halved steps may be as crowded with jumps as whole ones. So this share of a crowded path's payment is in doubt.
CROWDING_ERROR = 0.1
_MATERIAL = 1e-3


def path_checks(total: Array, absorbed: Array, infinite: Array, crowding: Array | None) -> tuple[Check, ...]:
    """`total` adds up all that was sampled. The rest are shares of the paths: those on which S ends at zero,
    those on which a claim's payment is infinite, and those with more jumps in a step than it has slots.
    """
    absorbed, infinite = jax.lax.stop_gradient((absorbed, infinite))
    crowding = jnp.zeros(()) if crowding is None else crowding
    return (
        Check.no_solution(
            ~jnp.isfinite(total),
            "not-finite",
            "Some simulated paths gave NaN or infinity. Check that the model's and the claim's functions are "
            "finite wherever a step can land, and try more steps or a shorter maturity.",
        ),
        Check.no_solution(
            infinite > 0,
            "absorbed",
            "The price falls to zero on {:.2g}% of the paths, and its realised variance and its logarithm are "
            "infinite there. Use a bounded claim, a shorter maturity or a beta of 1.",
            100 * infinite,
        ),
        Check.warning(
            (_differentiated(total) > 0) & (absorbed > 0.01),
            "noisy-gradient",
            "The underlying falls to zero on {:.2g}% of the paths, which makes a gradient much noisier than "
            "the value. Compare seeds, and raise paths if they differ.",
            100 * absorbed,
        ),
        Check.warning(
            crowding > 0.01,
            "crowded-jumps",
            "On {:.3g}% of the paths some step holds too many jumps to draw one by one. Their sum is exact, but "
            "funds, realised variance, barriers and extremes see them only roughly. Raise steps.",
            100 * crowding,
        ),
    )


def bias_warning(bias: Bias, noise: Array, size: Array) -> Check:
    """For a bias that is beyond doubt, well above the standard error, and not negligible beside `size`."""
    share = jnp.where(bias.certain > 3 * noise, safe_divide(bias.certain, jnp.abs(size)), 0.0).max()
    return Check.warning(
        share > _MATERIAL,
        "step-bias",
        "The simulation's steps are too long: they move the result by about {:.2g}%, which is more than its "
        "noise. That is counted in error, and not in the standard error. Raise steps.",
        100 * share,
    )


def tail_warning(missed: Array, noise: Array, size: Array) -> Check:
    return Check.warning(
        jnp.any((missed > 3 * noise) & (missed > 10 * _MATERIAL * jnp.abs(size))),
        "unreached-tail",
        "Part of the value lies in outcomes too rare for the paths to reach, so the price may be short by {:.3g}. "
        "That is counted in error. Use an analytic engine, or price a put and use put-call parity.",
        missed.max(),
    )


def unpaid_warning(unpaid: Array) -> Check:
    return Check.warning(
        unpaid,
        "unreached-tail",
        "The claim pays on none of the simulated paths, so the hedge holds nothing and its error is unknown. "
        "Check the strike, raise paths, or use an analytic engine.",
    )


@jax.custom_jvp
def _differentiated(x: Array) -> Array:
    """1 while x is being differentiated, and otherwise 0."""
    return jnp.zeros_like(x)


_differentiated.defjvp(lambda primals, _: (jnp.ones_like(primals[0]), jnp.zeros_like(primals[0])))
