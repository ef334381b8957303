"""The programme as a control problem along the strikes, in plain JAX.

The state is the payoff's line in each gap, a level and a slope. At each strike the control, that option's
weight, adds to the slope. Every array may have one more axis at its end, with a programme in each lane.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxhedge.solvers.programme.fit import times_mass
from jaxhedge.solvers.programme.statement import Programme

# By kind, the limits that tie holdings together. Each row must be at least its `least`:
#   payoff: Φ at zero, then at each knot              rising: the slope of Φ beyond the last knot
#   mean_payoff: Φ and the extras' mean at each knot  budget: minus the cost
Demands = dict[str, Array]


class Portfolio(NamedTuple):
    """Holdings and the lines that they pay; or the gradient of something in both."""

    holdings: Float[Array, " instruments"]  # The options by strike, the bond, the forward, then the extras
    lines: Float[Array, "2 gaps"]


class Control(eqx.Module):
    """Minimise half of the fit's error + aversion·(paid + spread)² + Σ ridge·holding², in the programme's units."""

    mass: Float[Array, "3 gaps"]
    centre: Float[Array, "2 gaps"]
    residual: Float[Array, "2 gaps"]
    border: Float[Array, "2 gaps extra"]
    gram: Float[Array, "extra extra"]
    extra_residual: Float[Array, " extra"]
    extra_means: Float[Array, "knots extra"]
    constant: Array
    widths: Float[Array, " knots"]  # From the knot before; 0 for the first
    offsets: Float[Array, " gaps"]  # From each gap's origin to where `payoff` is demanded
    is_call: Bool[Array, " knots"]
    pivot: Float[Array, " gaps"]  # 1 in the gap between the puts and the calls, and 0 elsewhere
    lead: Array  # From that gap's origin to the forward price
    prices: Float[Array, " instruments"]
    half_spreads: Float[Array, " knots"]
    aversion: Array  # Squared
    paid: Array
    ridge: Float[Array, " knots"]
    lower: Float[Array, " instruments"]
    upper: Float[Array, " instruments"]
    least: Demands
    demanded: Demands  # Which rows apply
    absent: tuple[str, ...] = eqx.field(static=True)
    capped: bool = eqx.field(static=True)  # Whether an option can have a finite bound other than 0

    @classmethod
    def of(cls, programme: Programme) -> "Control":
        fit, layout, knots = programme.fit, programme.layout, programme.knots
        lower, upper = programme.box(jnp)
        least = {
            name: -upper[places] if name == "budget" else lower[places]
            for name, places in programme.demands().items()
        }
        demanded = {name: jnp.isfinite(bound) for name, bound in least.items()}
        middle = jnp.sum(~programme.is_call)
        bond_price = programme.discount * ("bond" not in programme.absent)
        return cls(
            mass=fit.mass,
            centre=fit.centre,
            residual=fit.residual,
            border=fit.border,
            gram=fit.gram,
            extra_residual=fit.extra_residual,
            extra_means=programme.extra_means,
            constant=fit.constant,
            widths=jnp.diff(knots, prepend=knots[0]),
            offsets=jnp.pad(-knots[:1], (0, layout.knots)),
            is_call=programme.is_call,
            pivot=1.0 * (jnp.arange(layout.knots + 1) == middle),
            lead=programme.forward_price - knots[jnp.maximum(middle - 1, 0)],
            prices=jnp.hstack([programme.mids, bond_price, 0.0, programme.extra_prices]),
            half_spreads=programme.half_spreads,
            aversion=programme.aversion**2,
            paid=programme.paid,
            ridge=programme.ridge,
            lower=lower[layout.holdings],
            upper=upper[layout.holdings],
            least={name: jnp.where(demanded[name], bound, 0.0) for name, bound in least.items()},
            demanded=demanded,
            absent=programme.absent,
            capped=bool({"max_position", "quoted_sizes"} & set(programme.bounds))
            or programme.opening is not None,
        )

    @property
    def count(self) -> int:
        return len(self.widths)

    def padded(self, options: Array) -> Array:
        """A vector over the options, as one over all the instruments."""
        return jnp.concatenate([options, jnp.zeros((2 + len(self.gram), *options.shape[1:]), options.dtype)])

    def portfolio(self, holdings: Array) -> Portfolio:
        """Each side is summed outwards from the forward price."""
        weights, bond, forward = holdings[: self.count], holdings[self.count], holdings[self.count + 1]
        slopes = forward + self._outwards(weights)
        levels = bond - self.lead * forward + self._outwards(self.widths * slopes[:-1])
        return Portfolio(holdings, jnp.stack([levels, slopes]))

    def in_holdings(self, gradient: Portfolio) -> Array:
        """The whole gradient in the holdings, from its two parts."""
        pull_back = jax.vjp(self.portfolio, jnp.zeros_like(gradient.holdings))[1]
        return pull_back(gradient)[0]

    def demands(self, held: Portfolio, spread: Array) -> Demands:
        levels, slopes = held.lines
        rows = {
            "payoff": lambda: levels + self.offsets * slopes,
            "rising": lambda: slopes[-1:],
            "mean_payoff": lambda: levels[1:] + (self.extra_means * self._extras(held)).sum(axis=1),
            "budget": lambda: -((self.prices * held.holdings).sum(axis=0) + spread)[None],
        }
        return {name: rows[name]() for name in self.least}

    def less_demands(self, gradient: Portfolio, multipliers: Demands) -> Portfolio:
        """A gradient less that of Σ multipliers·demands, with the spread paid held fixed."""
        holdings, (levels, slopes) = gradient
        for name, rows in multipliers.items():
            if name == "payoff":
                levels, slopes = levels - rows, slopes - self.offsets * rows
            elif name == "rising":
                slopes = slopes.at[-1].add(-rows[0])
            elif name == "mean_payoff":
                levels = levels.at[1:].add(-rows)
                holdings = self._plus_extras(holdings, -(self.extra_means * rows[:, None]).sum(axis=0))
            else:
                holdings = holdings + rows * self.prices
        return Portfolio(holdings, jnp.stack([levels, slopes]))

    def fit_gradient(self, held: Portfolio) -> Portfolio:
        """Of half the mean squared error."""
        moved, extras = held.lines - self.centre, self._extras(held)
        lines = times_mass(jnp, self.mass, moved) - self.residual + (self.border * extras).sum(axis=2)
        own = (self.gram * extras).sum(axis=1) - self.extra_residual
        own += (self.border * moved[:, :, None]).sum(axis=(0, 1))
        return Portfolio(self._plus_extras(jnp.zeros_like(held.holdings), own), lines)

    def objective(self, held: Portfolio, spread: Array) -> Array:
        """The squared objective, less the fit's constant."""
        gradient = self.fit_gradient(held)
        error = ((held.lines - self.centre) * (gradient.lines - self.residual)).sum(axis=(0, 1))
        error += (self._extras(held) * (self._extras(gradient) - self.extra_residual)).sum(axis=0)
        error += self.aversion * (self.paid + spread) ** 2
        return error + (self.ridge * held.holdings[: self.count] ** 2).sum(axis=0)

    def size(self, objective: Array) -> Array:
        """The scale on which a change in that objective is judged."""
        return jnp.maximum(jnp.abs(objective + self.constant), 1e-7)

    def _extras(self, held: Portfolio) -> Array:
        return held.holdings[self.count + 2 :]

    def _plus_extras(self, holdings: Array, extras: Array) -> Array:
        return holdings.at[self.count + 2 :].add(extras) if len(extras) else holdings

    def _outwards(self, steps: Float[Array, " knots"]) -> Float[Array, " gaps"]:
        """What changes by `steps` at the knots, and is 0 in the pivot's gap."""
        calls = jax.lax.cumsum(jnp.where(self.is_call, steps, 0.0))
        puts = jax.lax.cumsum(jnp.where(self.is_call, 0.0, steps), reverse=True)
        zero = jnp.zeros_like(calls[:1])
        return jnp.concatenate([zero, calls]) - jnp.concatenate([puts, zero])
