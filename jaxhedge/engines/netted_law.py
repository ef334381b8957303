"""A netted book on S, summed from the law of S alone. Between neighbouring kinks and strikes it is a line."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhedge.claims.netting import Netted
from jaxhedge.claims.payoffs import Forward
from jaxhedge.engines.base import Engine, Exposure
from jaxhedge.law import Law, Moments
from jaxhedge.params import replace

# The expansion judges its own error by the claim, so it must see the book. A simulation gains nothing.
_ENGINES = ("gaussian", "fourier", "forward-equation")


def law_for_sums(engine: Engine, exposure: Exposure) -> Law:
    """The engine's law, or one that gives the same sums between strikes in less time and memory."""
    book, *rest = exposure.claims
    if not isinstance(book, Netted) or engine.kind not in _ENGINES:
        return engine.law(exposure)
    return NettedLaw(engine.law(replace(exposure, claims=tuple(rest) or (Forward(0.0, quantity=0.0),))), book)


class NettedLaw(Law):
    rest: Law  # With all the other claims
    book: Netted

    def moments(self, knots: Float[Array, " knots"]) -> Moments:
        coarse, kinks = self.rest.moments(knots), self.book.kinks
        fine = self.rest.moments(jnp.sort(jnp.append(knots, jnp.where(kinks > 0, kinks, knots[0]))))
        origins = fine.origins

        def passed(points: Array) -> Array:
            """How many of them lie at or below each fine gap."""
            return jnp.append(
                jnp.sum(points < origins[0]), jnp.searchsorted(points, fine.knots, side="right")
            )

        level, slope = jnp.asarray(self.book.lines)[passed(kinks)].T
        line = jnp.stack([level + slope * origins, slope])  # In u
        target = jnp.stack([(line * fine.mass[:2]).sum(axis=0), (line * fine.mass[1:]).sum(axis=0)])
        gap = passed(knots)
        shifted = target.at[1].add((origins - coarse.origins[gap]) * target[0])
        added = (line * (target + 2 * fine.target)).sum()
        extra = coarse.extra
        if extra is not None and fine.extra is not None:
            extra = replace(extra, with_claim=extra.with_claim + jnp.tensordot(line, fine.extra.by_gap, 2))
        return replace(
            coarse,
            target=coarse.target + jax.ops.segment_sum(shifted.T, gap, len(knots) + 1, True).T,
            claim_square=coarse.claim_square + added,
            conditional_square=coarse.conditional_square + added,
            conditional=coarse.conditional + self.book.pay(knots),
            extra=extra,
        )
