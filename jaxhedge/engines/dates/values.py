"""What every contract is worth at the horizon, on a block of paths."""

import operator
from typing import NamedTuple, Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.claims.payoffs import StruckClaim
from jaxhedge.core.numerics import safe_divide
from jaxhedge.engines.dates.base import DatedExposure
from jaxhedge.engines.dates.fitting import Fitter, OtherLine
from jaxhedge.engines.dates.hits import Exit
from jaxhedge.engines.dates.legs import Legs
from jaxhedge.engines.dates.lives import Lives
from jaxhedge.engines.dates.regression import Continuation, Regressed
from jaxhedge.engines.dates.smiles import Smile
from jaxhedge.engines.dates.walk import RUINED, Seen, Walk, Walked
from jaxhedge.engines.monte_carlo.payments import Reading, payments
from jaxhedge.errors import InputError
from jaxhedge.instruments.calendar import Curve, Expiries
from jaxhedge.params import Module, replace


class Block(NamedTuple):
    """A block of paths. Options that are always held to expiry are left as the price on their date."""

    weights: Float[Array, " paths"]
    finals: Float[Array, "expired paths"]
    # The live series' options, then their forwards and their exits; the bond; the extras; and the book.
    dense: Float[Array, "columns paths"]
    underlying: Float[Array, " paths"]  # At the exit
    infinite: Array
    walked: Walked | None  # If the walk records its trail


class Values(Module):
    lives: Lives = eqx.field(static=True)
    curve: Curve
    expiries: Expiries
    walk: Walk  # Under Q
    smiles: Smile | None  # Stacked, with one for each live series
    plain: tuple[Smile | Continuation | None, ...]
    barred: tuple[Continuation | None, ...]
    lines: tuple[OtherLine | None, ...]
    # From the later paths, where live values are not Q's own: of the options, and of the extras.
    prices: tuple[Array, Array] | None

    @classmethod
    def of(cls, exposure: DatedExposure, expiries: Expiries, lives: Lives, walk: Walk) -> Self:
        """`walk` is under Q, and reaches the last maturity if `lives` needs that."""
        later = None
        if lives.needs_later_paths:
            run = jax.checkpoint(lambda number: walk.block(number), prevent_cse=False)
            later = jax.lax.map(run, jnp.arange(walk.blocks))
        fitter = Fitter(exposure, lives, walk, later)
        rows, first = np.array(lives.series, int), len(expiries.counts)
        smiles = prices = None
        options = jax.tree.map(lambda part: part[rows], Legs.of_options(expiries))
        mids = expiries.quotes[:2, rows].mean(axis=0)
        own = [at for at, on in enumerate(lives.underlyings) if on == "spot" and lives.plain[at]]
        own = own if lives.method != "forecast" else []
        shared = np.append(rows, [first + at for at in own]).astype(int)
        if len(shared):  # Only a forecast depends on the strikes, so other smiles are compiled once for all.
            found = jax.lax.map(
                lambda each: fitter.smile(*each),
                (shared, *((options, mids) if lives.method == "forecast" else ())),
            )
            smiles = jax.tree.map(lambda stack: stack[: len(rows)], found) if len(rows) else None
        plain: list[Smile | Continuation | None] = []
        barred = []
        for index, claim in enumerate(walk.claims):
            apart = index >= walk.book
            if not lives.plain[index]:
                plain.append(None)
            elif index in own:
                plain.append(jax.tree.map(operator.itemgetter(len(rows) + own.index(index)), found))
            elif lives.underlyings[index]:
                plain.append(fitter.claim_smile(index))
            else:
                plain.append(fitter.continuation(replace(claim, barrier=None), index, apart=apart))
            barred.append(fitter.continuation(claim, index, apart=apart) if lives.barred[index] else None)
        if lives.method == "forecast" and later is not None and exposure.needs_prices:
            prices = fitter.prices(expiries)
        lines = tuple(fitter.line(at) if plain[at] or barred[at] else None for at in range(len(plain)))
        return cls(lives, exposure.curve, expiries, walk, smiles, tuple(plain), tuple(barred), lines, prices)

    def noise(self, claim_size: Array) -> Array:
        """The sampling error of the fitted values: options' as a share of S's deviation, claims' of their size."""
        fits = [fit for fit in (self.smiles, *self.plain, *self.barred) if hasattr(fit, "noise")]
        sizes = [claim_size if isinstance(fit, Continuation) else 1.0 for fit in fits]
        shares = [
            safe_divide(cast(Regressed, fit).noise, size).max() for fit, size in zip(fits, sizes, strict=True)
        ]
        return jnp.max(jnp.array([0.0, *shares]))

    def block(self, walk: Walk, number: Array, *, under_q: Array | bool) -> Block:
        walked, curve, expiries = walk.block(number), self.curve, self.expiries
        exit, dates, log_spot = walked.exit, walk.dates, jnp.log(curve.model.spots[0])
        if self.lives.series or any(self.lives.plain + self.lives.barred):
            exit = _carried(exit, walk, self.walk, self.lives.method)
        # Paths under Q have the model's flat carry.
        finals = (curve.forward_bend(dates) ** (1.0 * under_q) * jnp.exp(log_spot + walked.levels).T).T
        at_exit = log_spot + jnp.maximum(exit.log_prices[0], RUINED)
        unit = at_exit - jnp.log(curve.forward(exit.time)) + under_q * jnp.log(curve.forward_bend(exit.time))
        growths = curve.discount(dates) / curve.discount(walk.horizon)

        def ahead(row: Array | int) -> tuple[Array, Array]:
            return unit + jnp.log(curve.forward(dates[row])), jnp.maximum(dates[row] - exit.time, 0.0)

        def of_series(inputs: tuple[Array, Legs, Smile]) -> tuple[Array, Array, Array]:
            (row, legs, smile), (log_forward, years) = inputs, ahead(inputs[0])
            alive = jnp.broadcast_to(walked.alive[row], log_forward.shape)
            live = smile.values(legs, log_forward, exit, years, digital=False)
            options = jnp.where(alive[:, None], live, legs.pay(finals[row, :, None]))
            forward = jnp.where(alive, jnp.exp(log_forward), finals[row]) - expiries.forward_prices[row]
            return growths[row] * options.T, growths[row] * forward, 1.0 * alive

        columns, rows = [], np.array(self.lives.series, int)
        if len(rows):
            legs = jax.tree.map(lambda part: part[rows], Legs.of_options(expiries))
            options, forwards, exits = jax.lax.map(of_series, (rows, legs, self.smiles))
            counts = np.array(expiries.counts)[rows]
            columns += [options[np.nonzero(np.arange(options.shape[1]) < counts[:, None])], forwards, exits]
        owed = []
        for index, seen in enumerate(walked.claims):
            row = len(expiries.counts) + index
            log_forward, years = ahead(row)
            if (line := self.lines[index]) is not None:
                log_forward = line.log_forward(exit.log_prices, seen.past, log_forward - at_exit, years)
            paid = self._claim(walk, index, seen, walked.alive[row], exit, log_forward, years)
            owed.append(growths[row] * paid)
        book = sum(paid.sum(axis=0, keepdims=True) for paid in owed[: walk.book])
        dense = jnp.concatenate([*columns, jnp.ones_like(book), *owed[walk.book :], jnp.asarray(book)])
        expired = np.setdiff1d(np.arange(len(expiries.counts)), rows)
        kept = walked if walk.records else None
        return Block(walked.weights, finals[expired], dense, jnp.exp(at_exit), walked.infinite, kept)

    def _claim(
        self, walk: Walk, index: int, seen: Seen, alive: Array, exit: Exit, log_forward: Array, years: Array
    ) -> Float[Array, "rows paths"]:
        """A row for each strike of an extra, and one for a claim of the book."""
        claim, apart = walk.claims[index], index >= walk.book

        def rows(values: Array) -> Array:
            return values if apart else values.sum(axis=0, keepdims=True)

        def valued(fit: Smile | Continuation | None) -> Array | float:
            if isinstance(fit, Smile):
                struck = cast(StruckClaim, claim)
                return rows(
                    fit.values(Legs.of_claim(struck), log_forward, exit, years, digital=struck.digital).T
                )
            return (
                0.0 if fit is None else jax.vmap(lambda one: one.values(exit, years, log_forward, seen))(fit)
            )

        reading = Reading(seen.observed, walk.block_plan.paths, walk.trackers[index].edge())
        paid = rows(payments(claim, reading)) * seen.survival
        if claim.barrier is None and self.plain[index] is None:
            return paid
        live = valued(self.plain[index])
        if claim.barrier is not None:
            live = jnp.where(seen.touched, live, valued(self.barred[index]))
        return jnp.where(alive, live, paid)


def _carried(exit: Exit, real: Walk, priced: Walk, method: str) -> Exit:
    """With Q's factors in place of P's. They have moved as far from today's values as P's have."""
    start, own = real.today(), priced.today()
    if not len(own.factors):
        return exit._replace(factors=exit.factors[:0])
    now, then = (
        real.sampler.variance_ahead(at.time, at.log_prices, at.factors, 0 * at.time) for at in (start, exit)
    )
    if method == "transform" and now is not None and then is not None:
        ratio = safe_divide(own.factors, now, where=now > 1e-8)
        return exit._replace(factors=jnp.where(now > 1e-8, ratio * then, own.factors + then))
    if len(start.factors) != len(own.factors):
        raise InputError(
            "The pricing model's state does not follow from the model's, so it cannot value what is still alive "
            "on the paths. Give pricing as overrides, or as a model of the same kind."
        )
    return exit._replace(factors=exit.factors - start.factors + own.factors)
