"""price(): the value of claims under Q."""

import functools
from collections.abc import Sequence
from types import ModuleType

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.claims.base import Claim, maturity_of
from jaxhedge.claims.book import Book, as_claims, join_alike, listed_terms, taken
from jaxhedge.core.checks import OK, Check, Diagnostics
from jaxhedge.core.progress import doing
from jaxhedge.engines.base import Engine
from jaxhedge.engines.books import means_of, priced_as
from jaxhedge.engines.registry import OUT_OF_DEPTH, choose_engine, is_auto, second_try, stand_in
from jaxhedge.models.base import Model
from jaxhedge.params import Module, Number, concrete, concrete_tree, is_traced, replace, require_x64
from jaxhedge.problem import validation
from jaxhedge.results.base import blank_if_failed, or_instead
from jaxhedge.results.price import Price
from jaxhedge.runtime.batching import Plans, in_blocks, switch, varies
from jaxhedge.runtime.programs import program, runs_now

_PRICES, _LAWS = 4096, 32  # In a block
_FEW_DATES = 3  # With more, lists are filled out to a few lengths, so that the dates share programs.


@doing("Pricing")
def price(
    model: Model,
    claim: Claim | Sequence[Claim],
    *,
    maturity: Number = None,
    engine: Engine | str | None = None,
    pricing: validation.Pricing = None,
) -> Price:
    """Today's value of claims: exp(−rate·maturity)·E_Q[claim], quantity included.

    Args:
        model: How prices move. Under Q its drift is rate − dividend.
        claim: One claim or a list.
        maturity: In years, for each claim that has none of its own.
        engine: As for `hedge`.
        pricing: As for `hedge`.

    Returns:
        A `Price`, in the claim's currency. Its value is one number for one claim, and a vector for a list of
        claims or of strikes. A negative quantity gives a negative value. Each date has its own engine,
        and `engine` is "auto" if they differ. A book from `read_claims` keeps the order of its rows.

    >>> import jaxhedge as jh
    >>> round(float(jh.price(jh.GBM(spot=100, vol=0.2), jh.Call(100), maturity=1).value), 6)
    7.965567
    """
    require_x64()
    model, claims = validation.checked_model(model), as_claims(claim)
    if not isinstance(claim, Book) and all(maturity_of(one) is None for one in claims):
        maturity, pricing = validation.checked_maturity(maturity), validation.checked_pricing(model, pricing)
        return _on_one_date(model, claim if isinstance(claim, Claim) else claims, maturity, engine, pricing)
    dates, pricing = _by_date(claims, maturity), validation.checked_pricing(model, pricing)
    if isinstance(claim, Claim):
        return _on_one_date(model, _undated(claim), dates[0][0], engine, pricing)
    padded = isinstance(claim, Book) or len(dates) > _FEW_DATES
    prices, columns, start = [], [], 0
    for date, places in dates:
        due = [_undated(claims[at]) for at in places]
        calls, found = _in_shared_sizes(due) if padded else ([due], np.arange(sum(one.size for one in due)))
        prices += [_on_one_date(model, some, date, engine, pricing) for some in calls]
        columns.append(start + found)
        start += sum(one.size for some in calls for one in some)
    if len(prices) == 1 and not padded:
        return prices[0]
    owners = [at for _, places in dates for at in places]
    order = np.argsort(np.repeat(owners, [claims[at].size for at in owners]), kind="stable")
    return _joined(prices, np.concatenate(columns)[order[claim.order] if isinstance(claim, Book) else order])


def _undated(claim: Claim) -> Claim:
    return claim if maturity_of(claim) is None else replace(claim, maturity=None)


def _in_shared_sizes(claims: Sequence[Claim]) -> tuple[list[list[Claim]], np.ndarray]:
    """Each kind by itself, filled out to one of a few lengths; and where each claim then lies among them all."""
    kinds, order = join_alike(claims, keep_order=False)
    calls, places, start = [], [], 0
    for kind in kinds:
        size = kind.size
        length = 4 if size <= 4 else max(64, 2 ** (size - 1).bit_length())
        calls.append([taken(kind, np.arange(length) % size) if listed_terms(kind) else kind])
        places.append(start + np.arange(size))
        start += calls[-1][0].size
    return calls, np.concatenate(places)[order]


def _by_date(claims: Sequence[Claim], default: Number) -> list[tuple[Number, list[int]]]:
    """Each maturity, and the places of the claims that have it."""
    if default is not None or any(maturity_of(claim) is None for claim in claims):
        default = validation.checked_maturity(default)
    found: dict[float | str, tuple[Number, list[int]]] = {}
    for at, claim in enumerate(claims):
        date = maturity_of(claim, default)
        # A date that is traced may move alone, even if it now agrees with another.
        key = str(id(date)) if is_traced(date) or np.ndim(date) else float(date)
        found.setdefault(key, (date, []))[1].append(at)
    return [(validation.checked_maturity(date), places) for date, places in found.values()]


def _joined(prices: Sequence[Price], order: np.ndarray) -> Price:
    """The prices of several dates as one result, which fails if any of them does."""
    xp: ModuleType = jnp if is_traced(prices) else np  # NumPy compiles nothing.
    checks = [one.diagnostics for one in prices]
    status, raised = checks[0].status, []
    ids = {wording: at for at, wording in enumerate({w: None for one in checks for w in one.wordings})}
    seen = np.zeros(len(ids), bool)
    for one in checks:
        # A warning that several dates raise is given once.
        is_a = np.eye(len(ids), dtype=bool)[[ids[wording] for wording in one.wordings]]
        raised.append(xp.asarray(one.raised) & ~(is_a & seen).any(axis=1))
        seen = seen | (is_a & raised[-1][:, None]).any(axis=0)
        status = xp.where(xp.asarray(status) == OK, one.status, status)
    values, wordings = (
        xp.concatenate([one.values for one in checks]),
        sum((one.wordings for one in checks), ()),
    )
    diagnostics = Diagnostics(status, xp.concatenate(raised), values, wordings)
    columns = [
        xp.concatenate([getattr(one, name) for one in prices])[order] * xp.where(status == OK, 1.0, np.nan)
        for name in ("value", "standard_error", "error")
    ]
    kinds = {one.engine for one in prices}
    return jax.device_put(
        Price(diagnostics, columns[0], columns[1], columns[2], kinds.pop() if len(kinds) == 1 else "auto")
    )


def _on_one_date(
    model: Model,
    claim: Claim | Sequence[Claim],
    maturity: Number,
    engine: Engine | str | None,
    pricing: validation.Pricing,
) -> Price:
    claims: tuple[Claim, ...]
    order = None
    if isinstance(claim, Claim):
        claims, single = (
            (claim,),
            all(np.ndim(getattr(claim, name)) == 0 for name in listed_terms(claim)),
        )
    else:
        single, (claims, order) = False, join_alike(claim, keep_order=False)
    validation.require_one_problem(model, claims, pricing)
    priced = validation.pricing_model(model, pricing)

    chosen = choose_engine(engine, (priced,), claims)
    validation.refuse_at_once(
        validation.moment_checks(priced, claims, maturity, 1), (priced, claims, maturity)
    )
    reserve = stand_in(chosen, (priced,), claims) if is_auto(engine) else None

    def request(engine: Engine, reserve: Engine | None = None) -> _Request:
        planned = engine.plan_means(priced, priced_as(engine, claims), maturity)
        made = _Request(model, pricing, claims, maturity, order, planned, reserve, single)
        if not runs_now(made) or reserve is not None:
            return made
        return replace(made, claims=tuple(map(planned.shared, claims)), engine=planned.padded((priced,)))

    if reserve is None or (trial := concrete_tree(request(chosen))) is None:
        result, rough = in_blocks(_price, request(chosen, reserve), _blocks)
        result = result.raise_if_failed()
        if is_auto(engine) and concrete(rough) and (second := second_try(chosen, (priced,), claims)):
            other = _price(request(second))[0]
            return other if _error_bound(other) < _error_bound(result) else result
        return result
    with jax.core.eval_context():  # A caller's `jit` must not stage the trial.
        result, poor = _price(trial)
    if poor or is_traced(request(chosen)):
        result = _price(request(reserve if poor else chosen))[0]
    return result.raise_if_failed()


def _error_bound(result: Price) -> float:
    """A bound on a book's whole error; infinite if it is not known now."""
    known = concrete_tree((result.error, 2 * result.standard_error))
    return np.inf if known is None else float(np.sum(known))


class _Request(Module):
    model: Model
    pricing: validation.Pricing
    claims: tuple[Claim, ...]
    maturity: Number
    order: np.ndarray | None
    engine: Engine
    reserve: Engine | None  # It stands in, inside the compiled program, if the engine is poor
    single: bool = eqx.field(static=True)


def _blocks(request: _Request, varied: _Request) -> Plans[_Request]:
    """How to work through a batch of prices."""
    one_law = not varies(
        (varied.model, varied.pricing, varied.maturity, [claim.on for claim in varied.claims])
    )
    if request.reserve is not None:  # Taken one at a time, only the laws that need it are simulated.
        return 0, [(request, request.reserve.block(one_law=True) if one_law else 1)]
    return 0, [(request, _PRICES if one_law else max(_LAWS, request.engine.block(one_law=False)))]


@program
def _price(request: _Request) -> tuple[Price, Array]:
    """Also whether `auto` would pass over this engine."""
    result, poor = _by_engine(request, request.engine)
    if (reserve := request.reserve) is not None:
        priced = validation.pricing_model(request.model, request.pricing)
        planned = reserve.plan_means(priced, priced_as(reserve, request.claims), request.maturity)
        result = or_instead(result, poor, lambda: _by_engine(request, planned)[0])
        result = replace(result, engines=(request.engine.kind, reserve.kind))
    return result, poor


def _by_engine(request: _Request, engine: Engine) -> tuple[Price, Array]:
    model, pricing, claims = request.model, request.pricing, request.claims
    maturity, order = request.maturity, request.order
    priced = validation.pricing_model(model, pricing)
    index, plans = engine.tiers((priced,), priced_as(engine, claims), maturity)
    estimate = switch(index, [functools.partial(means_of, plan, priced, claims, maturity) for plan in plans])
    columns = priced.discount(maturity) * jnp.stack(
        [estimate.means, estimate.standard_errors, estimate.errors]
    )
    columns = columns[:, 0] if request.single else columns if order is None else columns[:, order]
    message = (
        "The price is not a finite number. Check the parameters for extreme values, or try another engine."
    )
    diagnostics = Diagnostics.of(
        (
            *validation.input_checks(model, pricing, maturity, claims),
            *validation.observable_checks(model, claims, maturity),
            *validation.moment_checks(priced, claims, maturity, 1),
            *estimate.checks,
            Check.no_solution(~jnp.all(jnp.isfinite(columns)), "not-finite", message),
        )
    )
    value, standard_error, error = blank_if_failed(diagnostics, columns)
    poor = estimate.rough | diagnostics.has(OUT_OF_DEPTH.get(engine.kind, ()))
    return Price(diagnostics, value, standard_error, error, engine.kind), poor
