"""What can go wrong on simulated paths."""

from jaxtyping import Array

from jaxhedge.checks import Check
from jaxhedge.claims.base import Claim
from jaxhedge.claims.observables import Variance, Volatility


def cautions(claims: tuple[Claim, ...], finite: Array, absorbed: Array) -> tuple[Check, ...]:
    """`absorbed` is the share of paths on which the underlying ends at zero."""
    checks = [
        Check.no_solution(
            ~finite,
            "not-finite",
            "Some simulated paths gave NaN or infinity. Check that the model's and the claim's functions are "
            "finite wherever a step can land, and try more steps or a shorter maturity.",
        )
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
