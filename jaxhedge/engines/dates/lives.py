"""Which contracts may be alive at the exit, and how they are valued there."""

import dataclasses
from typing import Literal, Self

from jaxhedge.claims.base import Claim
from jaxhedge.claims.observables import LETF, Asset
from jaxhedge.engines.dates.base import DatedExposure
from jaxhedge.engines.dates.legs import is_plain_option, is_struck
from jaxhedge.engines.monte_carlo.engine import sampler_of
from jaxhedge.models.base import HasGaussianForm, HasRestart, Model
from jaxhedge.models.sampling import Sampler

Method = Literal["black", "transform", "forecast", "regression"]
Underlying = Literal["spot", "fund", "asset"]


@dataclasses.dataclass(frozen=True)
class Lives:
    series: tuple[int, ...]
    plain: tuple[bool, ...]  # For each claim and extra: whether its value with no barrier may be needed
    barred: tuple[bool, ...]  # The same for its value with a barrier not yet touched
    underlyings: tuple[Underlying | None, ...]  # What it is an option on, if a smile can value it
    method: Method  # That of the smiles

    @classmethod
    def of(cls, exposure: DatedExposure) -> Self:
        plain, barred, underlyings, method = [], [], [], _method(exposure.pricing)
        for place, (claim, maturity) in enumerate(exposure.claims + exposure.extra):
            outlives, barrier = exposure.outlives(maturity), claim.barrier
            lives = outlives or exposure.unwind
            triggers = exposure.unwind and place < len(exposure.claims)
            plain.append(lives and not (barrier and barrier.knocks_out))
            barred.append(barrier is not None and (outlives if triggers else lives))
            underlyings.append(_underlying(claim, method))
        dates = enumerate(exposure.option_dates)
        series = [at for at, date in dates if exposure.unwind or exposure.outlives(date)]
        return cls(tuple(series), tuple(plain), tuple(barred), tuple(underlyings), method)

    @property
    def remembers(self) -> bool:
        """Whether some claim's value at the exit depends on its past."""
        kinds = zip(self.plain, self.underlyings, strict=True)
        return any(self.barred) or any(plain and on in ("fund", None) for plain, on in kinds)

    @property
    def needs_later_paths(self) -> bool:
        """Whether paths under Q must go on to every maturity."""
        kinds = zip(self.plain, self.barred, self.underlyings, strict=True)
        regressed = any(
            (barred and self.method != "black") if on else (plain or barred) for plain, barred, on in kinds
        )
        some = bool(self.series) or any(self.plain)
        return regressed or (some and self.method in ("forecast", "regression"))


def _method(pricing: Model) -> Method:
    if isinstance(pricing, HasGaussianForm):
        return "black"
    if isinstance(pricing, HasRestart):
        return "transform"
    sampler = sampler_of(pricing)
    forecasts = sampler.discrete and type(sampler).variance_ahead is not Sampler.variance_ahead
    return "forecast" if forecasts else "regression"


def _underlying(claim: Claim, method: Method) -> Underlying | None:
    if is_plain_option(claim):
        return "fund" if isinstance(claim.on, LETF) else "spot"
    return "asset" if method == "black" and is_struck(claim) and isinstance(claim.on, Asset) else None
