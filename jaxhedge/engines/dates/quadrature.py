"""Across dates under lognormal prices: every second moment is a quadrature of Black formulas."""

import functools
from collections.abc import Callable
from typing import NamedTuple, Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.claims.base import Coordinate, shape_of
from jaxhedge.claims.observables import Spot
from jaxhedge.claims.payoffs import StruckClaim
from jaxhedge.claims.staggered import Staggered
from jaxhedge.core.checks import Check
from jaxhedge.core.numerics import safe_divide, safe_sqrt
from jaxhedge.engines.base import coordinate_of
from jaxhedge.engines.books import MAX_APART
from jaxhedge.engines.dates.base import DatedEngine, DatedExposure, DenseMoments, Owed
from jaxhedge.engines.dates.first_passage import Unwinding
from jaxhedge.engines.dates.groups import Group, held_products, with_series
from jaxhedge.engines.dates.legs import Legs, is_struck
from jaxhedge.engines.dates.staggered import BookMoments, book_moments, terms_for
from jaxhedge.engines.gaussian import Gaussian
from jaxhedge.engines.quadrature import accuracy_warning
from jaxhedge.instruments.calendar import SAME_DATE, Expiries
from jaxhedge.models.base import HasGaussianForm
from jaxhedge.params import replace, unchecked

_WIDEST_CLAIM = 64  # More strikes than this and than any expiry has are cut into groups.
_DOUBTFUL = 1e-5
_FAINT = 1e-16  # An option's mean square, over the forward price's square, below which it is noise


class DatedGaussian(Gaussian, DatedEngine):
    """For calls, puts, digitals and forwards on a price or a fund. With unwind they must be on S."""

    # Whether some contract may be alive at the horizon.
    _outlived: bool = eqx.field(static=True, default=True, init=False, repr=False)
    _terms: int = eqx.field(static=True, default=0, init=False, repr=False)  # Of a staggered book's series

    def objection_across_dates(self, exposure: DatedExposure) -> str | None:
        if not all(isinstance(model, HasGaussianForm) for model in (exposure.model, exposure.pricing)):
            return "log prices are not normal in this model"
        exposure = exposure.unstaggered()[1]
        if sum(claim.size for claim, _ in exposure.claims) > MAX_APART:
            return f"it takes at most {MAX_APART:,} legs that are digital, on a fund, or unwound"
        for place, (claim, _) in enumerate(exposure.claims + exposure.extra):
            shape = shape_of(claim.on, exposure.model)
            if not is_struck(claim):
                return "it handles only calls, puts, digitals and forwards"
            if shape is None or shape.form not in ("price", "fund") or shape.link != "exp":
                return f"it does not handle claims on {claim.on}"
            if exposure.unwind and not isinstance(claim.on, Spot):
                return "it unwinds only claims on the underlying"
            if claim.barrier is not None and not (exposure.unwind and place < len(exposure.claims)):
                return "it handles a barrier only if the hedge is unwound there"
        return None

    def plan_dates(self, exposure: DatedExposure) -> Self:
        dates = [*exposure.option_dates, *(owed.maturity for owed in exposure.claims + exposure.extra)]
        book = exposure.unstaggered()[0]
        return replace(
            self,
            _outlived=exposure.unwind and any(map(exposure.outlives, dates)),
            _terms=0 if book is None else terms_for(exposure, book),
        )

    def second_moments(self, exposure: DatedExposure, expiries: Expiries) -> DenseMoments:
        book, exposure = exposure.unstaggered()
        groups, places = _groups(exposure, expiries)
        covariances = _form(exposure.model)[1]
        products: Callable[[Group, Group], Array] = functools.partial(held_products, covariances)
        if exposure.unwind:
            products = Unwinding.of(exposure, outlived=self._outlived).products
        paired = groups if exposure.unwind else with_series(groups)
        pairs = np.stack(np.triu_indices(len(groups.maturity)))

        def of_pair(pair: Array) -> Array:
            return products(*(jax.tree.map(lambda rows, at=at: rows[at], paired) for at in pair))

        found = jax.lax.map(jax.checkpoint(of_pair, prevent_cse=False), pairs.T)
        means = found[pairs[0] == pairs[1], -1, :-1]
        netted = None if book is None else _of_book(exposure, book, groups, self._terms)
        gram = _assembled(found, pairs, means, places, netted)

        # Each pair gives the means again, by another route.
        roots = safe_sqrt(jnp.diagonal(found[pairs[0] == pairs[1]], axis1=1, axis2=2)[:, :-1])
        resolved = roots**2 > _FAINT * exposure.model.spots[0] ** 2
        misses = safe_divide(jnp.abs(found[:, -1, :-1] - means[pairs[1]]), roots[pairs[1]])
        error = jax.lax.stop_gradient(1e-15 + jnp.where(resolved[pairs[1]], misses, 0.0).max())
        error = error if netted is None else error + netted.error
        prices = exposure.curve.discount(exposure.horizon) * groups.legs.black(*groups.today.T[..., None])
        prices = jnp.append(prices[places.row[:-1], places.column[:-1]], 0.0)[places.order[: places.held]]
        flat = (covariances[0, 0] <= 0) | (_form(exposure.pricing)[1][0, 0] <= 0)
        checks = (
            Check.bad_input(
                flat, "The underlying has no volatility, so options cannot hedge. Set vol above 0."
            ),
            accuracy_warning(error, "Compare with the monte-carlo engine.", _DOUBTFUL),
        )
        return DenseMoments(
            gram[None], jnp.append(prices, 0.0)[None], resolved[expiries.places], error, checks
        )


class _Places(NamedTuple):
    """The group and the leg of each contract. The last is the bond, which is in no group."""

    row: np.ndarray
    column: np.ndarray
    order: np.ndarray  # That of `Columns`, with each of the claims' legs apart at the end
    held: int  # How many are not the claims'


def _form(model: object) -> tuple[Array, Array]:
    return cast(HasGaussianForm, model).gaussian_form()  # The engine has refused any other model.


def _groups(exposure: DatedExposure, expiries: Expiries) -> tuple[Group, _Places]:
    """A group for each series, with its forward and its exit after its options; then the extras and claims."""
    count, strikes = expiries.strikes.shape
    contracts = exposure.extra + exposure.claims
    width = max(strikes + 2, min(max((owed.claim.size for owed in contracts), default=0), _WIDEST_CLAIM))
    forward, zero = expiries.forward_prices, jnp.zeros(count)
    # An exit is worth 1 at the horizon, whenever its series would have paid.
    unit = exposure.curve.discount(exposure.horizon) / exposure.curve.discount(expiries.maturities)
    others = Legs((forward, forward), (zero, zero), (-forward, unit), (zero + 1, zero))  # type: ignore[arg-type]
    legs = Legs(*(jnp.column_stack([a, *b]) for a, b in zip(Legs.of_options(expiries), others, strict=True)))
    underlying = Coordinate("price", "exp", jnp.log(exposure.model.spots[0]))

    def of_series(legs: Legs, maturity: Array) -> Group:
        group = _group(exposure, _filled(legs, width), underlying, maturity)
        live = maturity > exposure.horizon * (1 + SAME_DATE)
        return group._replace(kept=jnp.where(np.arange(width) == strikes + 1, live, 1.0))

    stacks = [jax.vmap(of_series)(legs, expiries.maturities)]
    stacks += [_claim_groups(exposure, owed, width) for owed in contracts]
    starts = np.cumsum([len(stack.maturity) for stack in stacks])
    within = [(start, np.arange(owed.claim.size)) for start, owed in zip(starts, contracts, strict=False)]
    theirs = [(start + index // width, index % width) for start, index in within]
    series, extras = np.arange(count), len(exposure.extra)
    parts = [
        expiries.places,
        (series, 0 * series + strikes),
        *theirs[:extras],
        (series, 0 * series + strikes + 1),
    ]
    held = sum(len(row) for row, _ in parts) + 1
    row, column = (np.concatenate([*part, [0]]) for part in zip(*parts, *theirs[extras:], strict=True))
    order = np.insert(np.arange(len(row) - 1), sum(expiries.counts), len(row) - 1)
    return jax.tree.map(lambda *rows: jnp.concatenate(rows), *stacks), _Places(row, column, order, held)


def _of_book(exposure: DatedExposure, book: Staggered, groups: Group, terms: int) -> BookMoments:
    spots, curve = jnp.asarray(exposure.model.spots), exposure.curve

    def of_slot(asset: Array, date: Array) -> Group:
        price = unchecked(Coordinate, asset=asset, offset=jnp.log(spots[asset]), leverage=1.0, tracking=None)
        return _group(exposure, Legs(*jnp.zeros((4, 0))), price, date)

    slots = jax.vmap(of_slot)(jnp.array(book.assets), book.dates)
    profiles = book.by_date(curve.discount(book.dates) / curve.discount(exposure.horizon), spots)
    return book_moments(_form(exposure.model)[1], profiles, slots, groups, terms)


def _claim_groups(exposure: DatedExposure, owed: Owed, width: int) -> Group:
    claim, coordinate = owed.claim, coordinate_of(owed.claim, exposure.model, owed.maturity)
    legs = _filled(Legs.of_claim(cast(StruckClaim, claim)), claim.size + -claim.size % width)
    stack = jax.vmap(lambda some: _group(exposure, some, coordinate, owed.maturity))(
        Legs(*(part.reshape(-1, width) for part in legs))
    )
    if claim.barrier is None:
        return stack
    vanilla, knock_out = (0.0, 1.0) if claim.barrier.knocks_out else (1.0, -1.0)
    return stack._replace(vanilla=vanilla * stack.vanilla, knock_out=knock_out * stack.vanilla)


def _filled(legs: Legs, width: int) -> Legs:
    """With legs that pay nothing."""
    return Legs(*(jnp.pad(part, (0, width - len(part))) for part in legs))


def _group(exposure: DatedExposure, legs: Legs, coordinate: Coordinate, maturity: Array) -> Group:
    asset, leverage, curve = coordinate.asset, coordinate.leverage, exposure.curve
    tracking = 0.0 if coordinate.tracking is None else coordinate.tracking
    settled = jnp.where(maturity > exposure.horizon * (1 + SAME_DATE), exposure.horizon, maturity)

    def moments(model: object, start: Array, end: Array) -> Array:
        drifts, covariances = _form(model)
        variance = covariances[asset, asset]
        drift = leverage * drifts[asset] + 0.5 * leverage * (1 - leverage) * variance
        return jnp.stack([drift - tracking**2 / 2, leverage**2 * variance + tracking**2]) * (end - start)

    def under_q(start: Array) -> Array:
        found = moments(exposure.pricing, start, maturity)
        bend = jnp.log(curve.forward_bend(maturity) / curve.forward_bend(start)) * (asset == 0)
        return found + jnp.stack([coordinate.offset + leverage * bend, 0.0])

    def as_normal(sums: Array) -> Array:
        return jnp.stack([sums[0], safe_sqrt(sums[1])])

    today = jnp.zeros(())
    return Group(
        legs=legs.times(curve.discount(maturity) / curve.discount(exposure.horizon)),
        maturity=jnp.asarray(maturity, float),
        settled=settled,
        asset=jnp.asarray(asset),
        leverage=jnp.asarray(leverage, float),
        tracking=jnp.asarray(tracking, float),
        law=as_normal(moments(exposure.model, today, settled) + under_q(settled)),
        today=as_normal(under_q(today)),
        kept=jnp.ones(len(legs.side)),
        vanilla=jnp.ones(()),
        knock_out=jnp.zeros(()),
    )


def _assembled(
    found: Array, pairs: np.ndarray, means: Array, places: _Places, book: BookMoments | None
) -> Array:
    """The table of `Columns`, from the products of the groups."""
    numbers = np.zeros((pairs.max() + 1,) * 2, np.int32)
    numbers[pairs[0], pairs[1]] = numbers[pairs[1], pairs[0]] = np.arange(pairs.shape[1])
    # The barrier keeps the compiler from folding these into a constant as large as the table.
    row, column = jax.lax.optimization_barrier((places.row[places.order], places.column[places.order]))
    swapped = (row[:, None] > row) | ((row[:, None] == row) & (column[:, None] > column))
    first, second = jnp.where(swapped, column, column[:, None]), jnp.where(swapped, column[:, None], column)
    gram = found[jnp.asarray(numbers)[row[:, None], row], first, second]
    bond = places.order == len(places.order) - 1
    with_bond = jnp.where(bond, 1.0, means[row, column])
    gram = jnp.where(bond[:, None], with_bond, jnp.where(bond, with_bond[:, None], gram))
    for _ in range(2):
        gram = jnp.vstack([gram[: places.held], gram[places.held :].sum(axis=0)]).T
    if book is None:
        return gram
    products = jnp.where(bond, book.mean, book.products[row, column])
    products = jnp.append(products[: places.held], products[places.held :].sum() + book.square / 2)
    return gram.at[-1].add(products).at[:, -1].add(products)
