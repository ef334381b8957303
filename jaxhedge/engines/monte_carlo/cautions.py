"""What can go wrong on simulated paths."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxhedge.checks import Check
from jaxhedge.claims.base import Claim
from jaxhedge.claims.observables import Variance, Volatility


def cautions(claims: tuple[Claim, ...], total: Array, absorbed: Array) -> tuple[Check, ...]:
    """`total` adds up all that was sampled, and `absorbed` is the share of paths on which S ends at zero."""
    absorbed = jax.lax.stop_gradient(absorbed)
    checks = [
        Check.no_solution(
            ~jnp.isfinite(total),
            "not-finite",
            "Some simulated paths gave NaN or infinity. Check that the model's and the claim's functions are "
            "finite wherever a step can land, and try more steps or a shorter maturity.",
        ),
        Check.warning(
            (_differentiated(total) > 0) & (absorbed > 0.01),
            "noisy-gradient",
            "The underlying falls to zero on {:.2g}% of the paths, so a few paths that come close can dominate "
            "a gradient, most of all when beta is below 0.5. Compare seeds, or use finite differences.",
            100 * absorbed,
        ),
    ]
    if any(isinstance(claim.on, Variance | Volatility) and claim.power > 0 for claim in claims):
        checks.append(
            Check.no_solution(
                absorbed > 0,
                "absorbed",
                "The underlying falls to zero on {:.2g}% of the paths, and its realised variance is infinite "
                "there. Use a bounded claim such as a put, a shorter maturity or a beta of 1.",
                100 * absorbed,
            )
        )
    return tuple(checks)


@jax.custom_jvp
def _differentiated(x: Array) -> Array:
    """1 while x is being differentiated, and otherwise 0."""
    return jnp.zeros_like(x)


_differentiated.defjvp(lambda primals, _: (jnp.ones_like(primals[0]), jnp.zeros_like(primals[0])))
