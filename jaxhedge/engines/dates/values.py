"""What every contract is worth at the horizon, on a block of paths."""

import dataclasses
import operator
from typing import NamedTuple, Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.claims.base import Claim
from jaxhedge.claims.payoffs import StruckClaim
from jaxhedge.core.numerics import safe_divide
from jaxhedge.core.trees import Tree
from jaxhedge.engines.dates.base import DatedExposure
from jaxhedge.engines.dates.hits import Exit
from jaxhedge.engines.dates.legs import Legs, barrier_value, is_option_on_spot
from jaxhedge.engines.dates.regression import Ahead, Continuation, Regressed
from jaxhedge.engines.dates.smiles import Forecast, Lognormal, Smile, Transformed
from jaxhedge.engines.dates.walk import Seen, Walk, Walked
from jaxhedge.engines.monte_carlo.engine import sampler_of
from jaxhedge.engines.monte_carlo.payments import Reading, payments
from jaxhedge.errors import InputError
from jaxhedge.instruments.calendar import Curve, Expiries
from jaxhedge.models.base import HasGaussianForm, HasRestart, Model
from jaxhedge.models.sampling import Sampler
from jaxhedge.params import Module, replace


@dataclasses.dataclass(frozen=True)
class Lives:
    """Which contracts may be alive at the exit, and how they are valued there."""

    series: tuple[int, ...]
    plain: tuple[bool, ...]  # For each claim and extra: whether its value with no barrier may be needed
    barred: tuple[bool, ...]  # The same for its value with a barrier not yet touched
    by_smile: tuple[bool, ...]  # Whether it is an option on S
    method: str  # For options on S: "black", "transform", "forecast" or "regression"

    @classmethod
    def of(cls, exposure: DatedExposure) -> Self:
        plain, barred, by_smile = [], [], []
        for place, (claim, maturity) in enumerate(exposure.claims + exposure.extra):
            outlives, barrier = exposure.outlives(maturity), claim.barrier
            lives = outlives or exposure.unwind
            triggers = exposure.unwind and place < len(exposure.claims)
            plain.append(lives and not (barrier and barrier.knocks_out))
            barred.append(barrier is not None and (outlives if triggers else lives))
            by_smile.append(is_option_on_spot(claim))
        series = [
            at for at, date in enumerate(exposure.option_dates) if exposure.unwind or exposure.outlives(date)
        ]
        return cls(tuple(series), tuple(plain), tuple(barred), tuple(by_smile), _method(exposure.pricing))

    @property
    def remembers(self) -> bool:
        """Whether some claim's value at the exit depends on its past."""
        return any(self.barred) or self.regresses_claims

    @property
    def regresses_claims(self) -> bool:
        kinds = zip(self.plain, self.barred, self.by_smile, strict=True)
        return any(
            (barred and self.method != "black") if smile else (plain or barred)
            for plain, barred, smile in kinds
        )

    @property
    def needs_later_paths(self) -> bool:
        """Whether paths under Q must go on to every maturity."""
        some = bool(self.series) or any(self.plain)
        return self.regresses_claims or (some and self.method in ("forecast", "regression"))


def _method(pricing: Model) -> str:
    if isinstance(pricing, HasGaussianForm):
        return "black"
    if isinstance(pricing, HasRestart):
        return "transform"
    sampler = sampler_of(pricing)
    forecasts = sampler.discrete and type(sampler).variance_ahead is not Sampler.variance_ahead
    return "forecast" if forecasts else "regression"


class _BlackBarrier(Module):
    """In place of a `Continuation`, where there is a formula."""

    claim: Claim
    smile: Smile

    def values(self, exit: Exit, years: Array, log_forward: Array, seen: Seen) -> Array:
        return barrier_value(self.claim, seen.room, log_forward, self.smile.deviation(exit, years)[:, 0])


class Block(NamedTuple):
    """A block of paths. Options that are always held to expiry are left as the price on their date."""

    weights: Float[Array, " paths"]
    finals: Float[Array, "expired paths"]
    # The live series' options, then their forwards and their exits; the bond; the extras; and the book.
    dense: Float[Array, "columns paths"]
    underlying: Float[Array, " paths"]  # At the exit
    infinite: Array


class Values(Module):
    lives: Lives = eqx.field(static=True)
    curve: Curve
    expiries: Expiries
    walk: Walk  # Under Q
    smiles: Smile | None  # Stacked, with one for each live series
    plain: tuple[Smile | Continuation | None, ...]
    barred: tuple[Continuation | None, ...]
    prices: Tree  # From the later paths, where live values are not Q's own: of the options, and of the extras

    @classmethod
    def of(cls, exposure: DatedExposure, expiries: Expiries, lives: Lives, walk: Walk) -> Self:
        """`walk` is under Q, and reaches the last maturity if `lives` needs that."""
        later = None
        if lives.needs_later_paths:
            run = jax.checkpoint(lambda number: walk.block(number), prevent_cse=False)
            later = jax.lax.map(run, jnp.arange(walk.blocks))
        fitter = _Fitter(exposure, lives.method, walk, later)
        rows, first = np.array(lives.series, int), len(expiries.counts)
        smiles = prices = None
        options = jax.tree.map(lambda part: part[rows], Legs.of_options(expiries))
        mids = expiries.quotes[:2, rows].mean(axis=0)
        own = [at for at, smile in enumerate(lives.by_smile) if smile and lives.plain[at]]
        shared = np.append(rows, [first + at for at in own] if lives.method != "forecast" else []).astype(int)
        if len(shared):  # Only a forecast depends on the strikes, so other smiles are compiled once for all.
            found = jax.lax.map(
                lambda each: fitter.smile(*each),
                (shared, *((options, mids) if lives.method == "forecast" else ())),
            )
            smiles = jax.tree.map(lambda stack: stack[: len(rows)], found) if len(rows) else None
        plain, barred = [], []
        for index, claim in enumerate(walk.claims):
            apart = index >= walk.book
            bare = replace(claim, barrier=None)
            if index in own and lives.method == "forecast":
                legs = Legs.of_claim(cast(StruckClaim, claim))
                plain.append(fitter.smile(first + index, legs, jnp.full(claim.size, jnp.nan)))
            elif index in own:
                plain.append(jax.tree.map(operator.itemgetter(len(rows) + own.index(index)), found))
            else:
                plain.append(fitter.continuation(bare, index, apart=apart) if lives.plain[index] else None)
            barred.append(fitter.continuation(claim, index, apart=apart) if lives.barred[index] else None)
        if lives.method == "forecast" and later is not None and exposure.needs_prices:
            prices = fitter.prices(expiries)
        return cls(lives, exposure.curve, expiries, walk, smiles, tuple(plain), tuple(barred), prices)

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
        at_exit = log_spot + jnp.maximum(exit.log_prices[0], -30.0)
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
            paid = self._claim(walk, index, seen, walked.alive[row], exit, *ahead(row))
            owed.append(growths[row] * paid)
        book = sum(paid.sum(axis=0, keepdims=True) for paid in owed[: walk.book])
        dense = jnp.concatenate([*columns, jnp.ones_like(book), *owed[walk.book :], jnp.asarray(book)])
        expired = np.setdiff1d(np.arange(len(expiries.counts)), rows)
        return Block(walked.weights, finals[expired], dense, jnp.exp(at_exit), walked.infinite)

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


@dataclasses.dataclass
class _Fitter:
    exposure: DatedExposure
    method: str
    walk: Walk
    later: Walked | None  # Every block

    def smile(self, row: Array | int, legs: Legs | None = None, quotes: Array | None = None) -> Smile:
        """A forecast needs the `legs`, and their `quotes`: today's prices, or NaN."""
        exposure, walk, maturity = self.exposure, self.walk, self.walk.dates[row]
        if self.method == "black":
            return Lognormal(cast(HasGaussianForm, exposure.pricing).gaussian_form()[1][0, 0])
        if self.method == "transform":
            longest = maturity if exposure.unwind else maturity - exposure.horizon
            return Transformed.of(exposure.pricing, walk.today(), longest, one_time=not exposure.unwind)
        if self.method == "regression":
            return Regressed.of(walk.sampler, self._ahead(row))
        assert legs is not None and quotes is not None
        forward = exposure.curve.forward(maturity)
        premia = quotes / exposure.curve.discount(maturity) - legs.pay(forward)
        premia = jnp.where(jnp.isnan(quotes), self._premia(row, legs.strikes), jnp.nan_to_num(premia))
        return Forecast.of(walk.sampler, walk.today(), maturity, forward, legs.strikes, premia)

    def continuation(self, claim: Claim, index: int, *, apart: bool) -> Continuation:
        """Stacked, with one for each strike if they are `apart`, and otherwise one for their sum."""
        row = len(self.walk.dates) - len(self.walk.claims) + index

        def fit(claim: Claim) -> Tree:
            if self.method == "black" and is_option_on_spot(claim):
                return _BlackBarrier(claim, self.smile(row))
            seen = cast(Walked, self.later).claims[index]
            return Continuation.of(claim, self.walk.sampler, self._ahead(row), seen)

        if not apart or claim.size == 1:
            return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], fit(claim))
        terms = (cast(StruckClaim, claim).strikes, claim.quantity + jnp.zeros(claim.size))
        return jax.lax.map(lambda one: fit(replace(claim, strike=one[0], quantity=one[1])), terms)

    def prices(self, expiries: Expiries) -> tuple[Array, Array]:
        later, walk, curve, rows = (
            cast(Walked, self.later),
            self.walk,
            self.exposure.curve,
            len(expiries.counts),
        )
        premia = jax.lax.map(lambda each: self._premia(*each), (jnp.arange(rows), expiries.strikes))
        options = premia + Legs.of_options(expiries).pay(expiries.forward_prices[:, None])
        extras = [jnp.zeros(0)]
        for index in range(walk.book, len(walk.claims)):
            seen = later.claims[index]
            paid = payments(walk.claims[index], Reading(seen.observed.ravel(), later.weights.size))
            mean = paid @ (later.weights * seen.survival).ravel() / later.weights.sum()
            extras.append(curve.discount(walk.dates[rows + index]) * mean)
        return (curve.discount(expiries.maturities)[:, None] * options)[expiries.places], jnp.concatenate(
            extras
        )

    def _premia(self, row: Array | int, strikes: Array) -> Array:
        """The mean payoffs of the options that are out of the money."""
        later, date, curve = cast(Walked, self.later), self.walk.dates[row], self.exposure.curve
        finals = curve.model.spots[0] * curve.forward_bend(date) * jnp.exp(later.levels[:, row])
        side = jnp.where(strikes >= curve.forward(date), 1.0, -1.0)

        def total(block: tuple[Array, Array]) -> Array:
            return block[0] @ jnp.maximum(side * (block[1][:, None] - strikes), 0.0)

        sums = jax.lax.map(jax.checkpoint(total, prevent_cse=False), (later.weights, finals))
        return sums.sum(axis=0) / later.weights.sum()

    def _ahead(self, row: Array | int) -> Ahead:
        later, date, model = cast(Walked, self.later), self.walk.dates[row], self.exposure.model
        exit, start = later.exit, jnp.maximum(later.exit.log_prices[:, 0], -30.0)
        carry = jnp.log(model.forward_price(date) / model.forward_price(exit.time))
        return Ahead(
            weights=later.weights * later.alive[:, row],
            exit=exit,
            years=jnp.maximum(date - exit.time, 0.0),
            log_forward=jnp.log(model.spots[0]) + start + carry,
            growth=jnp.exp(jnp.maximum(later.levels[:, row], -30.0) - start - carry),
            normal=cast(Array, later.normals)[:, row],
        )
