"""The kind of model that a fit completes, whether built in or the user's own."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias, TypeVar

import numpy as np

from jaxhedge.calibration.historical import Historical
from jaxhedge.calibration.optimiser.unknowns import Values
from jaxhedge.calibration.price_series import Prices
from jaxhedge.core.trees import Nested
from jaxhedge.errors import InputError, suggest
from jaxhedge.models.base import Model
from jaxhedge.models.registry import MODELS
from jaxhedge.models.scenarios import Scenarios
from jaxhedge.params import Range, as_array, is_traced, ranges, replace, revalidate
from jaxhedge.problem.validation import SHARED_BY_MEASURES

EntryT = TypeVar("EntryT")
ModelChoice: TypeAlias = str | type[Model] | Model  # A kind such as "heston", a class or a model
Fixed: TypeAlias = Mapping[str, Nested | None]  # A value of None is not stated


@dataclasses.dataclass(frozen=True, eq=False)
class Family:
    """A class, with the `example` of it that the user gave, and the `guesses` at parameters that are free."""

    cls: type[Model]
    example: Model | None = None
    guesses: Values = dataclasses.field(default_factory=dict)

    @property
    def kind(self) -> str:
        return getattr(self.cls, "kind", self.cls.__name__)

    @property
    def ranges(self) -> dict[str, Range]:
        return ranges(self.cls)

    @property
    def resamples(self) -> bool:
        """Whether the model keeps its history, and brings its own estimator."""
        return issubclass(self.cls, Historical)

    def entry_in(self, table: Mapping[str, EntryT]) -> EntryT | None:
        """What a table by kind has for this very class. A subclass may have other dynamics, so it has none."""
        return table.get(self.kind) if MODELS.get(self.kind) is self.cls else None

    def is_required(self, name: str) -> bool:
        return self.cls.__dataclass_fields__[name].default is dataclasses.MISSING

    @property
    def dynamics(self) -> list[str]:
        """The parameters that shape the law under both measures, less the optional ones that are not set."""
        names = (name for name in self.ranges if name not in SHARED_BY_MEASURES)
        return [name for name in names if self.is_required(name) or self.suggested(name) is not None]

    def suggested(self, name: str) -> np.ndarray | None:
        """The user's own value for a free parameter, or else its default."""
        value = self.guesses.get(name, self.cls.__dataclass_fields__[name].default)
        return None if value is None or value is dataclasses.MISSING else np.asarray(value, dtype=float)

    def start(self, name: str) -> np.ndarray:
        """Where a search starts, for a model with no starting values of its own."""
        if (value := self.suggested(name)) is not None:
            return value
        low, high = self.ranges[name].low, self.ranges[name].high
        if math.isfinite(low):
            return np.asarray((low + high) / 2 if math.isfinite(high) else low + 0.3)
        return np.asarray(high - 0.3 if math.isfinite(high) else 0.1)

    def build(self, values: Values, prices: Prices | None = None) -> Model:
        if self.example is not None:  # It may hold more than numbers, such as functions.
            model = replace(self.example, **{name: as_array(value) for name, value in values.items()})
            revalidate(model)
            return model
        history = {"history": prices} if self.resamples else {}
        return self.cls(**history, **values)


def stated_values(
    model: ModelChoice | Family, fixed: Fixed | None, free: Sequence[str] = ()
) -> tuple[Family, Values]:
    """The family of a kind, class or model, and the values that the model and `fixed` state, less `free`."""
    family = model if isinstance(model, Family) else _family_of(model)
    if not isinstance(fixed, Mapping | None):
        raise InputError(f'fixed must hold values by name, such as {{"kappa": 2.0}}, not {fixed!r}.')
    allowed = family.ranges
    own = [name for name in allowed if isinstance(model, Model) and name not in getattr(model, "fitted", ())]
    given = {name: getattr(model, name) for name in own} | dict(fixed or {})
    if is_traced(given):
        raise InputError(
            "A fit cannot run under jit, vmap or grad. Fit first, and transform what uses the model."
        )
    for name in given:
        if name not in allowed:
            raise InputError(
                f"{name} is not a parameter of the {family.kind} model. {suggest(str(name), allowed)}"
            )
    stated = {name: as_array(value) for name, value in given.items() if value is not None}
    for name, value in stated.items():
        allowed[name].require(name, value)
    for name in free:
        if name not in allowed:
            raise InputError(
                f"free names {name!r}, which is not a whole parameter of the {family.kind} model. "
                + suggest(name, allowed)
            )
    guesses = {name: stated.pop(name) for name in free if name in stated}
    return dataclasses.replace(family, guesses=family.guesses | guesses), stated


def free_names(free: str | Sequence[str] | None) -> list[str]:
    names = [] if free is None else [free] if isinstance(free, str) else free
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f'free must be a list of names, such as ["drift"], not {free!r}.')
    return list(names)


def _family_of(model: ModelChoice) -> Family:
    if isinstance(model, str) and model not in MODELS:
        raise InputError(f"The model's kind {model!r} is unknown. {suggest(model, MODELS)}")
    cls = MODELS[model] if isinstance(model, str) else type(model) if isinstance(model, Model) else model
    if not (isinstance(cls, type) and issubclass(cls, Model)):
        raise InputError(
            f"model must be one of {', '.join(MODELS)}, or a subclass of Model or an object of one, "
            f"not {model!r:.80}."
        )
    family = Family(cls)
    if issubclass(cls, Scenarios):
        raise InputError("Scenarios have no dynamics to fit, or to start anew in a window. Give a model.")
    if "spot" not in family.ranges or not hasattr(cls, "kind"):
        raise InputError(
            f"A fit needs the {family.kind} model to have a kind, and a parameter named spot. "
            "Declare them, or subclass PriceModel and give it a kind."
        )
    if family.resamples:
        return family
    fields = [field for field in dataclasses.fields(cls) if field.init and field.name not in family.ranges]
    if isinstance(model, Model):
        return Family(cls, model if fields else None)
    if lacking := [f.name for f in fields if f.default is f.default_factory is dataclasses.MISSING]:
        raise InputError(
            f"The {family.kind} model needs {', '.join(lacking)}, which no fit can give. "
            "Pass a model in place of its class, and name in free what may move."
        )
    return family
