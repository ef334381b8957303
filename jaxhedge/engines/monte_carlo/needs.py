"""What some claims need to see of a path, which decides the grid and whether a scheme has any bias."""

import dataclasses
from typing import cast

import numpy as np

from jaxhedge.claims.barrier import Barrier
from jaxhedge.claims.base import Claim, Coordinate, Observable, shape_of
from jaxhedge.claims.extremes import Extreme
from jaxhedge.claims.path import PathFunction
from jaxhedge.models.base import Model
from jaxhedge.models.sampling import Sampler
from jaxhedge.params import Number


@dataclasses.dataclass(frozen=True)
class PathNeeds:
    fixings: tuple[int, ...]  # Each count of dates at which prices are read
    uneven: bool  # Whether some of those are not T/n, …, T
    integral: bool  # A mean over all of time
    moves: bool  # Every move on the way, as a fund and the continuous variance do
    extremes: bool  # For a barrier, or as what is paid on
    lookback: bool  # The latter
    both_extremes: bool  # The highest and the lowest point together

    @classmethod
    def of(cls, model: Model, claims: tuple[Claim, ...]) -> "PathNeeds":
        shapes = [_shape(claim.on, model) for claim in claims]
        sides = [
            {part.side for part in (claim.on, claim.barrier) if isinstance(part, Extreme | Barrier)}
            for claim in claims
        ]
        return cls(
            fixings=tuple(sorted({count for _, count in shapes if count is not None})),
            uneven=any((shape := shape_of(claim.on, model)) and shape.first is not None for claim in claims),
            integral=("geometric", None) in shapes or ("arithmetic", None) in shapes,
            moves=("fund", None) in shapes or ("variance", None) in shapes,
            extremes=any(sides),
            lookback=any(isinstance(claim.on, Extreme) for claim in claims),
            both_extremes=any(len(each) > 1 for each in sides),
        )

    @property
    def final(self) -> bool:
        """Whether final prices are all that they need."""
        return not (self.fixings or self.integral or self.moves or self.extremes)

    def met_exactly(self, sampler: Sampler) -> bool:
        """Whether steps of any length give these claims the right law."""
        if self.integral or self.both_extremes:
            return False
        return sampler.brownian if self.extremes else sampler.exact if self.moves else sampler.exact_prices


def fixing_shares(claim: Claim, model: Model, maturity: Number) -> Number:
    """The times at which the claim reads prices, as shares of its maturity."""
    shape = shape_of(claim.on, model)
    if shape is not None and shape.first is not None:
        return cast(Coordinate, claim.on.coordinate(model, maturity)).date_shares()
    count = _shape(claim.on, model)[1] or 1
    return np.arange(1, count + 1) / count


def _shape(on: Observable, model: Model) -> tuple[str | None, int | None]:
    """The observable's form and its count of fixings."""
    if isinstance(on, PathFunction):
        return None, on.fixings
    if (shape := shape_of(on, model)) is None:
        return None, None
    return shape.form, shape.dates
