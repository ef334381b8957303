"""What the shares are of, and how other prices move with it."""

from collections.abc import Sequence
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.claims.base import same_fund, shape_of
from jaxhedge.core.numerics import safe_divide
from jaxhedge.engines.dates.base import DatedExposure
from jaxhedge.engines.dates.shares.outlooks import Fund, Outlook
from jaxhedge.engines.dates.walk import RUINED
from jaxhedge.errors import InputError
from jaxhedge.instruments.calendar import SAME_DATE, Curve
from jaxhedge.market.conventions.calendars import WEEKDAYS_A_YEAR
from jaxhedge.models.fast_math import fast_exp
from jaxhedge.models.sampling import Sampler, Shocks
from jaxhedge.params import Module, Number, concrete, concrete_tree

_PROBES = 4096


class Traded(Module):
    """Its `level` is the log of its price over today's."""

    curve: Curve
    spot: Number
    growth: Number  # A year, at which holding it with borrowed money breaks even. S has the curve's.
    horizon: Number
    fund: Fund | None
    asset: int = eqx.field(static=True)
    claim: int | None = eqx.field(static=True)  # The one whose past is the fund's level

    @classmethod
    def of(
        cls, exposure: DatedExposure, outlooks: Sequence[Outlook], growths: Array, claim: int | None
    ) -> Self:
        curve, end = exposure.curve, exposure.horizon
        outlook = None if claim is None else outlooks[claim]
        asset = 0 if outlook is None else outlook.coordinate.asset
        if isinstance(outlook, Fund):
            return cls(curve, outlook.spot, exposure.model.rate, end, outlook, asset, claim)
        return cls(curve, exposure.model.spots[asset], growths[asset], end, None, asset, None)

    @property
    def is_underlying(self) -> bool:
        return self.fund is None and self.asset == 0

    def level(self, log_prices: Array, pasts: Sequence[Array]) -> Array:
        """Any axes before those of the assets and of the pasts' rows are kept."""
        return (
            jnp.maximum(log_prices[..., self.asset, :], RUINED)
            if self.claim is None
            else pasts[self.claim][..., 0, :]
        )

    def break_even(self, time: Array) -> Array:
        """The level at which shares bought today have gained nothing."""
        if self.is_underlying:
            return jnp.log(self.curve.forward(time) / self.spot)
        return self.growth * time if self.fund is None else -jnp.log(self.curve.discount(time))

    def price(self, level: Array) -> Array:
        return self.spot * fast_exp(level)

    def interest(self, time: Array) -> Array:
        """What 1 at this time is worth at the horizon."""
        return self.curve.discount(time) / self.curve.discount(self.horizon)

    def is_open(self, time: Array, level: Array) -> Array:
        """Whether it can be held. A fund's path ends with the last claim on it."""
        last = self.horizon if self.fund is None else jnp.minimum(self.horizon, self.fund.maturity)
        return (level > RUINED + 1) & (time < last * (1 - SAME_DATE))

    def variance(self, covariances: Array) -> Array:
        """A year, of its return."""
        return self._covariance(covariances, self.asset, self.fund)

    def beta(self, covariances: Array, asset: int, fund: Fund | None) -> Number:
        """The slope against its return of that of an asset, or of a fund on that asset."""
        if fund is None and self.fund is None and asset == self.asset:
            return 1.0
        return safe_divide(self._covariance(covariances, asset, fund), self.variance(covariances))

    def _covariance(self, covariances: Array, asset: int, fund: Fund | None) -> Array:
        mine, theirs = (1.0 if one is None else one.coordinate.leverage for one in (self.fund, fund))
        shared: Number = 0.0
        if fund is not None and self.fund is not None:
            shared = same_fund(fund.coordinate, self.fund.coordinate) * fund.tracking * self.fund.tracking
        return mine * theirs * covariances[self.asset, asset] + shared


def traded_claim(exposure: DatedExposure, trade: str) -> int | None:
    """The latest of the claims on the fund or the asset that is to be traded; None for the underlying."""
    if trade == "underlying":
        return None
    found = {}
    for index, (claim, due) in enumerate(exposure.claims):
        shape = shape_of(claim.on, exposure.model)
        if shape is not None and (
            shape.form == "fund" if trade == "fund" else shape.form == "price" and shape.asset
        ):
            found[index] = due
    if not found:
        kind = "a leveraged fund" if trade == "fund" else "another asset"
        raise InputError(f'rebalance.trade is "{trade}", but no claim is on {kind}. Trade the "underlying".')
    ons = [concrete_tree(exposure.claims[index].claim.on) for index in found]
    if any(on is not None and ons[0] is not None and not eqx.tree_equal(on, ons[0]) for on in ons):
        raise InputError(
            f'rebalance.trade is "{trade}", but the claims are on several. Hedge each apart, or trade the "underlying".'
        )
    return max(found, key=lambda index: float(concrete(found[index]) or 0.0))


def covariances(sampler: Sampler, assets: int) -> Float[Array, "assets assets"]:
    """A year, of the assets' log returns over the first day, on fixed draws with exact second moments."""
    (normals, uniforms), generator, day = (
        sampler.draws,
        np.random.default_rng(0),
        jnp.asarray(1 / WEEKDAYS_A_YEAR),
    )
    half = np.linalg.qr(generator.standard_normal((_PROBES // 2, normals)))[0].T * np.sqrt(_PROBES / 2)
    even = generator.permuted(np.tile((np.arange(_PROBES) + 0.5) / _PROBES, (uniforms, 1)), axis=1)
    state = sampler.start(jnp.zeros((sampler.start_draws, _PROBES)))
    step = sampler.step(state, jnp.zeros(()), day, Shocks(jnp.hstack([half, -half]), jnp.asarray(even)))
    moves = jnp.maximum(step.moved(jnp.zeros((assets, _PROBES))), -1.0)
    moves = moves - moves.mean(axis=1, keepdims=True)
    return moves @ moves.T / (_PROBES * day)
