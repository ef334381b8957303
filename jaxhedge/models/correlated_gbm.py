"""Any number of correlated geometric Brownian motions."""

from types import ModuleType
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.core.checks import Check
from jaxhedge.core.linear_algebra import lowest_eigenvalue
from jaxhedge.core.numerics import safe_divide, safe_sqrt
from jaxhedge.errors import InputError
from jaxhedge.models.base import exp
from jaxhedge.models.gbm import LognormalModel
from jaxhedge.params import Number, concrete, parameter

_NOT_A_CORRELATION = (
    "correlation must be symmetric and positive semidefinite, with ones on its diagonal. "
    "Check its entries: no set of assets can have these correlations."
)


class CorrelatedGBM(LognormalModel):
    """dSᵢ/Sᵢ = driftᵢ·dt + volᵢ·dWᵢ. Asset 0 is S, the one that is hedged with.

    `vol`, `drift` and `dividend` are each a list with one entry for each asset, or one number for all.

    Args:
        spot: A list of today's prices, one for each asset, above 0.
        vol: The volatilities per √year, at least 0: 0.2 is 20%.
        rho: The correlation of two assets, from −1 to 1. Give this or `correlation`.
        correlation: The correlation matrix of any number of assets: symmetric and positive semidefinite, with
            ones on its diagonal.
        drift: The mean growths under P, continuous and per year. Left out, they are rate − dividend.
        rate: The interest rate, continuous and per year: 0.05 is 5%.
        dividend: The dividend yields, continuous and per year.
    """

    kind: ClassVar[str] = "correlated-gbm"
    spot: Number = parameter(above=0, axes=1, kw_only=True)
    drift: Number = parameter(default=None, axes=1, kw_only=True)
    dividend: Number = parameter(default=0.0, axes=1, kw_only=True)
    vol: Number = parameter(at_least=0, axes=1, kw_only=True)
    rho: Number = parameter(at_least=-1, at_most=1, default=None, kw_only=True)
    correlation: Number = parameter(at_least=-1, at_most=1, default=None, axes=2, kw_only=True)

    def __check_init__(self) -> None:
        if any(isinstance(value, str | list) for value in vars(self).values()):
            return  # The field's own check reports it.
        if np.ndim(self.spot) == 0 or np.size(self.spot) == 0:
            raise InputError("spot must be a list with one price for each asset, such as [100, 50].")
        count = self.assets
        for name in ("dividend", "drift", "vol"):
            if (shape := np.shape(getattr(self, name))) and shape[-1] != count:
                raise InputError(
                    f"{name} has {shape[-1]} entries and spot has {count}. Give one for each asset."
                )
        if (self.rho is None) == (self.correlation is None):
            raise InputError("Give either rho (for two assets) or correlation (a matrix), and not both.")
        if self.rho is not None and count != 2:
            raise InputError(
                f"rho is for two assets, and spot has {count}. Give the matrix correlation instead."
            )
        if self.correlation is not None:
            if np.shape(self.correlation)[-2:] != (count, count):
                raise InputError(
                    f"correlation must be a {count} × {count} matrix, since spot has {count} entries."
                )
            known = concrete(self.correlation)
            if known is not None and np.isfinite(known).all() and not _is_correlation(known, np):
                raise InputError(_NOT_A_CORRELATION)

    @property
    def assets(self) -> int:
        return np.shape(self.spot)[-1]

    def forward_price(self, maturity: Number) -> Number:
        dividend = self.dividend[0] if np.ndim(self.dividend) else self.dividend
        return self.spot[0] * exp((self.rate - dividend) * maturity)

    def checks(self) -> tuple[Check, ...]:
        if self.correlation is None:
            return ()
        matrix = jax.lax.stop_gradient(self.correlation)
        return (Check.bad_input(~_is_correlation(matrix, jnp), _NOT_A_CORRELATION),)

    def correlation_matrix(self) -> Array:
        """The correlations of the assets' noises, from `rho` or `correlation`."""
        identity = np.eye(self.assets)
        if self.correlation is None:
            return jnp.asarray(identity + self.rho * (1 - identity))
        return jnp.where(identity == 1, 1.0, (self.correlation + self.correlation.T) / 2)

    def gaussian_form(self) -> tuple[Array, Array]:
        vol = jnp.broadcast_to(self.vol, (self.assets,))
        return self.drift - vol**2 / 2, jnp.outer(vol, vol) * self.correlation_matrix()

    def volatility_matrix(self, t: Array, x: Array) -> Array:
        return jnp.reshape(self.vol, (-1, 1)) * _lower_root(self.correlation_matrix())


def _is_correlation(matrix: Number, xp: ModuleType) -> Array | np.bool_:
    tolerance = 1e-10
    symmetric = xp.abs(matrix - xp.swapaxes(matrix, -1, -2)).max() <= tolerance
    unit = xp.abs(xp.diagonal(matrix, axis1=-2, axis2=-1) - 1).max() <= tolerance
    lowest = np.linalg.eigvalsh(matrix).min() if xp is np else lowest_eigenvalue(matrix)
    return symmetric & unit & (lowest >= -tolerance)


def _lower_root(matrix: Array) -> Array:
    """The Cholesky factor. The library's gives NaN for a singular matrix, such as that of ρ = 1."""
    rows = jnp.arange(len(matrix))

    def eliminate(rest: Array, index: Array) -> tuple[Array, Array]:
        pivot = rest[index, index]
        column = safe_divide(rest[index], safe_sqrt(pivot), where=(rows >= index) & (pivot > 1e-14))
        return rest - jnp.outer(column, column), column

    return jax.lax.scan(eliminate, matrix, rows)[1].T
