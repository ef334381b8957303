"""Checks that a model, some claims and a maturity make sense together."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxhedge.claims.base import Claim, Exponent, Observable, maturity_of, shape_of
from jaxhedge.claims.netting import is_piecewise_linear
from jaxhedge.claims.spreads import CallSpread
from jaxhedge.core.checks import PERCENT, Check
from jaxhedge.engines.books import MAX_APART
from jaxhedge.errors import InputError, NoSolutionError, suggest
from jaxhedge.models.base import HasElasticForm, Model
from jaxhedge.params import (
    Module,
    Number,
    Parameterised,
    Range,
    as_array,
    is_traced,
    parameters,
    ranges,
    replace,
    revalidate,
)
from jaxhedge.runtime.batching import is_staging

# A model for Q, or the parameters in which Q differs from P.
Pricing: TypeAlias = Mapping[str, Number] | Model | None
# Inputs that may hold parameters.
_Input: TypeAlias = Parameterised | Sequence[Parameterised] | Pricing

MAX_BOOK, MAX_EXTRA, MAX_EXTRA_BY_STRIKES = 1_000_000, 500, 5_000_000
MATURITY = Range(0, 1000, excludes_low=True)
# P and Q must agree on today's prices, and Q's drift follows from the carry.
SHARED_BY_MEASURES = ("spot", "drift", "rate", "dividend")
# The size from which a parameter of this name is more likely a percentage than a fraction.
_PERCENT_FROM = {
    "rate": 1, "dividend": 1, "fee": 1, "drift": 2, "vol": 3, "v0": 4, "theta": 4, "jump_mean": 2, "jump_vol": 2,
    "tracking": 0.5, "expense_ratio": 0.2,  # A prospectus writes 0.95 for 0.95%.
    "cap": 2, "participation": 10,
}  # fmt: skip


def checked_model(model: Model) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"model must be a model such as GBM(spot=1, vol=0.2), not {model!r}.")
    return model


def checked_maturity(maturity: Number) -> Number:
    if maturity is None:
        raise InputError("maturity is missing. Give it in years, such as maturity = 0.25.")
    years = as_array(maturity)
    MATURITY.require("maturity", years)
    _require_axes("maturity", years, MATURITY)
    return years


def checked_pricing(model: Model, pricing: Pricing) -> dict[str, Number] | Model | None:
    """A model for Q, or the parameters in which Q differs from `model`."""
    if isinstance(pricing, Model):
        if pricing.assets != model.assets:
            raise InputError(
                f"pricing has {pricing.assets} assets and model has {model.assets}. Make them agree."
            )
        return pricing
    if not isinstance(pricing, Mapping | None):
        raise InputError(f'pricing must be a model, or overrides such as {{"xi": 0.5}}, not {pricing!r}.')
    if not pricing:
        return None
    fields = ranges(type(model))
    known = [name for name in fields if name not in SHARED_BY_MEASURES and getattr(model, name) is not None]
    overrides = {name: as_array(value) for name, value in pricing.items()}
    for name, value in overrides.items():
        if name in SHARED_BY_MEASURES:
            raise InputError(
                f"pricing.{name} cannot be set: under Q it follows from the model. Set model.{name}."
            )
        if name not in known:
            raise InputError(f"pricing.{name} is not a parameter of this model. {suggest(str(name), known)}")
        fields[name].require(f"pricing.{name}", value)
        _require_axes(f"pricing.{name}", value, fields[name])
    revalidate(replace(model, **overrides))
    return overrides


def pricing_model(model: Model, pricing: Pricing) -> Model:
    if isinstance(pricing, Model):
        return pricing.risk_neutral()
    return replace(model, **pricing).risk_neutral() if pricing else model.risk_neutral()


def require_one_problem(model: Model, claims: Sequence[Claim], *others: _Input) -> None:
    """Refuses a batch of values in one field, and a claim on an asset that the model lacks."""
    for name, value, allowed in parameters((model, tuple(claims), others)):
        _require_axes(name, value, allowed)
    for claim in claims:
        asset = claim.on.asset
        if asset < model.assets and (shape := shape_of(claim.on, model)) is not None:
            asset = shape.asset
        if asset >= model.assets:
            raise InputError(
                f"A claim is on the asset with index {asset}, but the model's assets are numbered 0 to "
                f"{model.assets - 1}. Change index, or use a model with more assets (correlated-gbm)."
            )


def require_bounded(claims: Sequence[Claim], extra: Sequence[Claim], strikes: int) -> None:
    """Claims that cannot be netted need the mean product of every pair, whose memory grows as their square."""
    book, others = (sum(claim.size for claim in group) for group in (claims, extra))
    if book > MAX_BOOK:
        raise InputError(f"The book has {book:,} claims, and the limit is {MAX_BOOK:,}. Hedge it in parts.")
    if (apart := sum(claim.size for claim in claims if not is_piecewise_linear(claim))) > MAX_APART:
        raise InputError(
            f"The book has {apart:,} digitals and payoffs of your own, and the limit for those is "
            f"{MAX_APART:,}. Hedge it in parts."
        )
    if any(isinstance(claim, CallSpread) for claim in extra):
        raise InputError("A call spread cannot be an extra instrument. Offer its calls and puts instead.")
    if others > MAX_EXTRA or others * strikes > MAX_EXTRA_BY_STRIKES:
        raise InputError(
            f"There are {others:,} extra instruments and {strikes:,} strikes. The limits are {MAX_EXTRA:,} "
            f"extras, and {MAX_EXTRA_BY_STRIKES:,} for the product. Use fewer."
        )


def _require_axes(name: str, value: Number, allowed: Range) -> None:
    if np.ndim(value) > allowed.axes:
        wanted = ("one number", "a number or a flat list", "a matrix")[allowed.axes]
        raise InputError(
            f"{name} has shape {np.shape(value)}, but it must be {wanted}. For many values use sweep or jax.vmap."
        )


def input_checks(model: Model, pricing: Pricing, maturity: Number, *others: _Input) -> Iterator[Check]:
    """What constructors test on concrete values, again on traced ones."""
    yield MATURITY.check("maturity", maturity)
    for name, value, allowed in parameters((model, others)):
        yield allowed.check(name, value)
    yield from model.checks()
    yield from _percent_warnings(model, pricing, others)
    if pricing is not None:
        priced = pricing_model(model, pricing)
        for name, value, allowed in parameters(priced):
            yield allowed.check(f"pricing.{name}", value)
        yield from priced.checks()
    if isinstance(pricing, Model):
        forward, other = model.forward_price(maturity), pricing.forward_price(maturity)
        differs = ~jnp.isclose(forward, other, rtol=1e-9) | ~jnp.allclose(
            model.spots, pricing.spots, rtol=1e-9
        )
        message = "pricing and model differ in spot, rate or dividend. Give them the same."
        yield Check.bad_input(differs | (model.rate != pricing.rate), message)


def observable_checks(model: Model, claims: Sequence[Claim], maturity: Number) -> Iterator[Check]:
    """Those that need the spot or the claim's maturity, as a past does."""
    for claim in claims:
        yield from claim.on.checks(model.spots[0], maturity_of(claim, maturity))


def _percent_warnings(model: Model, pricing: Pricing, others: tuple[_Input, ...]) -> Iterator[Check]:
    named = [("", name, value) for name, value, _ in parameters(others)]
    for prefix, each in (("", model), ("pricing.", pricing and pricing_model(model, pricing))):
        own = {name: value for name, value, _ in parameters(each)}
        if prefix:
            own = {name: value for name, value in own.items() if name not in SHARED_BY_MEASURES}
        if isinstance(each, HasElasticForm):  # Its volatility is in units of the price.
            own.pop("vol", None)
            vol = each.elastic_form().vol
            message = (
                f"Today's volatility of the price under {prefix[:-1] or 'the model'} is {{:,.0%}} a year. If that "
                "was meant as a percentage, write the volatility times spot^(1 − beta), with 20% as 0.2."
            )
            yield Check.warning(vol >= _PERCENT_FROM["vol"], PERCENT, message, vol)
        if "drift" in own and "rate" in own:  # A drift that follows from the carry is no second slip.
            own["drift"] = jnp.where(own["drift"] == own["rate"] - own.get("dividend", 0), 0.0, own["drift"])
        named += [(prefix, name, value) for name, value in own.items()]
    for prefix, name, value in named:
        if name in _PERCENT_FROM and np.size(value):
            largest = jnp.ravel(value)[jnp.argmax(jnp.abs(value))] if np.ndim(value) else value
            message = (
                f"{prefix}{name} is {{0:g}}, which means {{0:,.0%}}. If you meant {{0:g}}%, write {{1:g}}."
            )
            yield Check.warning(
                jnp.abs(largest) >= _PERCENT_FROM[name], PERCENT, message, largest, largest / 100
            )


def refuse_at_once(checks: Iterable[Check], inputs: Module | tuple[_Input, ...]) -> None:
    """Raises the first infinite moment among the checks, where a call is eager, before anything is compiled."""
    if is_traced(inputs) or is_staging():
        return
    with np.errstate(all="ignore"):
        for check in checks:
            if check.raised:
                raise NoSolutionError(check.wording.template.format(*check.values))


def moment_checks(model: Model, claims: Sequence[Claim], maturity: Number, order: int) -> Iterator[Check]:
    """That each claim has a finite mean (order 1) or second moment (order 2)."""
    default = maturity
    for claim in claims:
        maturity = maturity_of(claim, default)
        capped = claim.barrier is not None and claim.barrier.kind == "up-and-out" and claim.on.kind == "spot"
        if (
            claim.power > 0
            and not capped
            and (exponent := _exponent(claim, model, maturity, order)) is not None
        ):
            fix = "Shorten maturity, lower the volatility of variance, or use a bounded payoff such as a put."
            check = explosion_check(model, exponent, maturity, order, f"The claim on {claim.on}", fix)
            yield replace(check, raised=check.raised & (claim.exact_power > 0))


def _exponent(claim: Claim, model: Model, maturity: Number, order: int) -> Exponent | None:
    on, power = claim.on, order * claim.power
    if type(on).exponent is not Observable.exponent:
        return on.exponent(power)
    shape = shape_of(on, model)
    form = shape and shape.form
    if shape is not None and form != "arithmetic" and shape.link != "exp":
        return None
    if form == "fund":
        return Exponent(funds=((power, on.coordinate(model, maturity).leverage),))  # type: ignore[union-attr]
    return Exponent(variance=power / maturity) if form == "variance" else Exponent(price=power)


def explosion_check(
    model: Model, exponent: Exponent, maturity: Number, order: int, what: str, fix: str
) -> Check:
    if is_traced((model, exponent)):
        model, exponent = jax.lax.stop_gradient((model, exponent))
    time = model.explosion_time(exponent)
    moment, lack = (
        ("mean", "it has no price") if order == 1 else ("second moment", "no hedge has a finite error")
    )
    message = f"{what} has an infinite {moment} in this model from maturity {{:.4g}} on, so {lack}. {fix}"
    return Check.no_solution(maturity >= time, "infinite-moment", message, time)
