"""Today's prices of the listed options, where the pricing model has a formula or a transform."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhedge.claims.payoffs import Put
from jaxhedge.core.numerics import safe_sqrt
from jaxhedge.engines.dates.base import DatedExposure
from jaxhedge.engines.dates.legs import Legs
from jaxhedge.instruments.calendar import Expiries
from jaxhedge.models.base import HasGaussianForm


def exact_prices(exposure: DatedExposure, expiries: Expiries) -> tuple[Float[Array, " options"], Array]:
    """With their largest error, as a share of the forward price."""
    pricing, curve, dates = exposure.pricing, exposure.curve, expiries.maturities[:, None]
    bends = curve.forward_bend(dates) * jnp.ones_like(dates)
    forwards, error = bends * pricing.forward_price(dates), jnp.zeros(())
    if isinstance(pricing, HasGaussianForm):
        std = safe_sqrt(pricing.gaussian_form()[1][0, 0] * dates)
        means = Legs.of_options(expiries).black(jnp.log(forwards) - std**2 / 2, std)
    else:
        from jaxhedge.engines.fourier import Fourier

        def puts(series: tuple[Array, Array]) -> tuple[Array, Array]:
            found = Fourier().means(pricing, (Put(series[0]),), series[1])
            return found.means, found.errors

        means, errors = jax.lax.map(puts, (expiries.strikes / bends, expiries.maturities))
        means = jnp.maximum(bends * means + expiries.is_call * (forwards - expiries.strikes), 0.0)
        error = (errors / forwards).max()
    return (curve.discount(dates) * means)[expiries.places], error
