"""Newton's step for the control problem, in O(N): a Riccati pass along the strikes, and a small border.

The border holds what reaches across all the strikes: the spread paid, the cost, a bond or a forward that
may not be held, and the extra instruments.
"""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhedge.core.numerics import safe_divide
from jaxhedge.solvers.programme.control import Control, Demands, Portfolio

_TINY = 1e-150
_Pair: TypeAlias = tuple[Array, Array]


class Square(NamedTuple):
    """The form weight·(level + shift·slope)² + rest·slope².

    As a 2×2 matrix, a stiff demand would swamp the law's small terms. In this form nothing is subtracted.
    """

    weight: Array
    shift: Array
    rest: Array

    def plus(self, other: "Square") -> "Square":
        weight, apart = self.weight + other.weight, other.shift - self.shift
        share = other.weight / (weight + _TINY)
        return Square(
            weight, self.shift + share * apart, self.rest + other.rest + self.weight * share * apart**2
        )


class Chain(NamedTuple):
    """The factors LDLᵀ of the problem without its border. The last two gains are those of the first line."""

    widths: Float[Array, " knots"]
    gains: Float[Array, " knots+2"]
    on_level: Float[Array, " knots"]  # A weight falls by this for each unit of level at its strike
    on_slope: Float[Array, " knots"]
    shift: Array

    @classmethod
    def of(cls, widths: Array, stages: Square, freedom: Array) -> "Chain":
        """`stages` are the gaps' costs. A weight costs 1/`freedom`, so one whose freedom is 0 stays put."""

        def step(after: Square, row: tuple[Array, Array, Square]) -> tuple[Square, Square]:
            (width, free, stage), (weight, shift, rest) = row, after
            stiff = 1 + free * rest
            weight *= stiff / (stiff + free * weight * shift**2)
            return Square(weight, shift / stiff + width, rest / stiff).plus(stage), after

        rows, last = (
            (widths, freedom, Square(*(part[:-1] for part in stages))),
            Square(*(part[-1] for part in stages)),
        )
        first, ahead = jax.lax.scan(step, last, rows, reverse=True)
        weight, shift, rest = ahead
        curvature = rest + weight * shift**2
        gains = freedom / (1 + freedom * curvature)
        ends = 1 / (jnp.stack([first.weight, first.rest]) + _TINY)
        return cls(
            widths, jnp.concatenate([gains, ends]), gains * weight * shift, gains * curvature, first.shift
        )

    def backwards(self, weights: Array, lines: Array) -> Float[Array, "knots+2 columns"]:
        """L⁻¹ times the pulls on the weights [knots, columns] and on the lines [2, gaps, columns]."""

        def step(after: _Pair, row: tuple[Array, ...]) -> tuple[_Pair, Array]:
            width, on_level, on_slope, own, own_level, own_slope = row
            pull = after[1] + own
            level = after[0] - on_level * pull
            return (level + own_level, after[1] - on_slope * pull + width * level + own_slope), pull

        rows = (self.widths, self.on_level, self.on_slope, weights, lines[0, :-1], lines[1, :-1])
        (level, slope), pulls = jax.lax.scan(step, (lines[0, -1], lines[1, -1]), rows, reverse=True)
        return jnp.concatenate([pulls, jnp.stack([level, slope - self.shift * level])])

    def forwards(self, pulls: Float[Array, " knots+2"]) -> tuple[Array, Float[Array, "2 gaps"]]:
        """The weights and the lines, from one column of `backwards`."""
        moves = self.gains * pulls

        def weight(level: Array, slope: Array, row: tuple[Array, ...]) -> Array:
            return row[0] - row[1] * level - row[2] * slope

        def step(line: _Pair, row: tuple[Array, ...]) -> tuple[_Pair, _Pair]:
            level = line[0] + row[-1] * line[1]
            return (level, line[1] + weight(level, line[1], row)), line

        rows = (moves[:-2], self.on_level, self.on_slope, self.widths)
        last, before = jax.lax.scan(step, (moves[-2] - self.shift * moves[-1], moves[-1]), rows)
        levels, slopes = (jnp.concatenate([many, one[None]]) for many, one in zip(before, last, strict=True))
        # Not the difference of two slopes: a weight that stays put must move by exactly 0.
        return weight(levels[1:], before[1], rows), jnp.stack([levels, slopes])


class Step(NamedTuple):
    moved: Portfolio
    multipliers: Demands
    spread_price: Array


class Newton(NamedTuple):
    """A factored system. The border's rows are the spread, the cost, what is absent, and then the extras."""

    control: Control
    stiffness: Demands
    chain: Chain
    columns: Float[Array, "knots+2 border"]
    corner: Float[Array, "border border"]
    swept: Float[Array, "border border"]  # The Schur complement, with minus the inverse in what was swept

    @classmethod
    def of(
        cls,
        control: Control,
        freedom: Float[Array, " instruments"],
        stiffness: Demands,
        sides: Float[Array, " knots"],
        churn: Array | float = 0.0,
        *,
        sweep_extras: bool = True,
    ) -> "Newton":
        """A holding's move costs 1/`freedom`, and a demand's miss costs its `stiffness`.

        A weight's move adds `sides` times its half spread to the spread paid. Buying and selling at once
        takes `churn` off the spread paid, for each unit that its price rises.
        """
        count, extras, rows = control.count, len(control.gram), 2 + len(control.absent)
        chain = Chain.of(control.widths, _stages(control, stiffness), freedom[:count])

        border, gram = control.border, control.gram
        if "mean_payoff" in stiffness:
            tied = stiffness["mean_payoff"][:, None] * control.extra_means
            border = border.at[0, 1:].add(tied)
            gram = gram + (tied[:, None] * control.extra_means[:, :, None]).sum(axis=0)
        spread = sides * control.half_spreads
        reads = {"bond": _at_pivot(control, 1.0, 0.0), "forward": _at_pivot(control, 0.0, 1.0)}
        on_lines = [
            0 * reads["bond"],
            control.prices[count] * reads["bond"],
            *(reads[name] for name in control.absent),
        ]
        on_weights = jnp.stack([spread, control.prices[:count] + spread], axis=1)
        columns = chain.backwards(
            _widened(on_weights, 1, rows + extras), jnp.concatenate([jnp.stack(on_lines, axis=2), border], 2)
        )

        explained = ((chain.gains[:, None] * columns)[:, None] * columns[:, :, None]).sum(axis=0)
        budget = stiffness["budget"][0] if "budget" in stiffness else 0.0
        corner = (
            jnp.zeros_like(explained).at[:2, :2].add(-churn).at[0, 0].add(-1 / (control.aversion + _TINY))
        )
        corner = corner.at[1, 1].add(-1 / (budget + _TINY))
        if extras:
            own = jnp.arange(rows, rows + extras)
            corner = corner.at[rows:, rows:].add(gram).at[own, own].add(1 / (freedom[count + 2 :] + _TINY))
            prices = control.prices[count + 2 :]
            corner = corner.at[1, rows:].add(prices).at[rows:, 1].add(prices)
        swept = _swept(corner - explained, rows + extras * sweep_extras)
        return cls(control, stiffness, chain, columns, corner, swept)

    def solve(self, gradient: Portfolio, misses: Demands, spread: Array | float = 0.0) -> Step:
        """The step that takes `gradient` to 0 and raises each demand by its miss, as far as stiffness says.

        `spread` is the change in the spread paid that comes whatever the step.
        """
        control, chain, count = self.control, self.chain, self.control.count
        local = {name: self.stiffness[name] * miss for name, miss in misses.items() if name != "budget"}
        holdings, lines = control.less_demands(gradient, local)
        lines = lines + _at_pivot(control, holdings[count], holdings[count + 1])
        pulls = chain.backwards(-holdings[:count, None], -lines[:, :, None])[:, 0]

        zero = jnp.zeros_like(pulls[0])
        budget = misses["budget"][0] if "budget" in misses else zero
        wanted = jnp.stack([zero - spread, -budget - spread, *[zero] * len(control.absent)])
        right = jnp.concatenate([wanted, -holdings[count + 2 :]])
        border = jnp.zeros_like(right)
        for _ in range(2):  # Where only the border holds a weight, the first pass loses digits.
            left = right - (self.corner * border).sum(axis=1)
            left -= (self.columns * (chain.gains * pulls)[:, None]).sum(axis=0)
            change = -(self.swept * left).sum(axis=1)
            border, pulls = border + change, pulls - (self.columns * change).sum(axis=1)

        weights, lines = chain.forwards(pulls)
        level, forward = (control.pivot * lines).sum(axis=1)
        others = {"bond": level + control.lead * forward, "forward": forward} | dict.fromkeys(
            control.absent, zero
        )
        linear = jnp.stack([others["bond"], others["forward"]])
        moved = Portfolio(jnp.concatenate([weights, linear, border[len(wanted) :]]), lines)
        met = control.demands(moved, zero)
        multipliers = {
            name: border[1:2] if name == "budget" else self.stiffness[name] * (miss - met[name])
            for name, miss in misses.items()
        }
        return Step(moved, multipliers, border[0] + border[1])


def least_curvature(control: Control) -> Float[Array, " instruments"]:
    """What to add to each holding's curvature, so that the chain alone is definite where the law has no mass.

    It slows a step a little, and does not move the point to which steps converge.
    """
    options = (
        1e-9 * control.aversion * control.half_spreads**2
        + 1e-11 * control.prices[: control.count] ** 2
        + 1e-16
    )
    return control.padded(options).at[control.count :].set(1e-14)


def _stages(control: Control, stiffness: Demands) -> Square:
    mass = control.mass
    mean = safe_divide(mass[1], mass[0], where=mass[0] > 1e-100)
    stages, zero = Square(mass[0], mean, jnp.maximum(mass[2] - mean * mass[1], 0.0)), jnp.zeros_like(mean)
    if "payoff" in stiffness:
        stages = stages.plus(Square(stiffness["payoff"], control.offsets, zero))
    if "mean_payoff" in stiffness:
        stages = stages.plus(Square(zero.at[1:].set(stiffness["mean_payoff"]), zero, zero))
    if "rising" in stiffness:
        stages = stages._replace(rest=stages.rest.at[-1].add(stiffness["rising"][0]))
    return stages


def _at_pivot(control: Control, bond: Array | float, forward: Array | float) -> Float[Array, "2 gaps"]:
    """A gradient in the bond and the forward, as one in the lines."""
    return jnp.stack([control.pivot * bond, control.pivot * (control.lead * bond + forward)])


def _widened(array: Array, axis: int, size: int) -> Array:
    return jnp.pad(array, [(0, (size - array.shape[axis]) * (each == axis)) for each in range(array.ndim)])


def _swept(matrix: Array, pivots: int) -> Array:
    """Gauss–Jordan on the first pivots. A quasi-definite matrix needs no exchange of rows."""
    index = jnp.arange(len(matrix)).reshape(-1, *[1] * (matrix.ndim - 2))

    def sweep(place: Array, matrix: Array) -> Array:
        row, here = matrix[place], index == place
        row = jnp.where(here, -1.0, row)
        outer = row[:, None] * row / matrix[place, place]
        return jnp.where(here[:, None] | here, 0.0, matrix) - outer

    return jax.lax.fori_loop(0, pivots, sweep, matrix)
