"""What every claim and observable tells an engine about itself."""

import abc
from typing import ClassVar, Literal, NamedTuple, Protocol, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef
from jaxtyping import Array

from jaxhedge.claims.barrier import Barrier
from jaxhedge.core.checks import Check
from jaxhedge.core.numerics import safe_sqrt
from jaxhedge.errors import InputError
from jaxhedge.params import Number, Parameterised

Form = Literal["price", "fund", "geometric", "arithmetic", "variance"]
Link = Literal["exp", "identity", "sqrt"]


class Carry(Protocol):
    """The little that an observable needs to know of a model."""

    @property
    def rate(self) -> Number:
        """The interest rate, continuous and per year."""

    @property
    def spots(self) -> Number:
        """Today's price of each asset."""

    def forward_price(self, maturity: Number) -> Number:
        """E_Q[S_T] at `maturity`, in years."""


class Exponent(NamedTuple):
    """The random variable price·X + variance·I + Σ weight·G(leverage), for one asset.

    X = log(S_T/S_0), I is the realised variance over [0, T], and G(ℓ) is the log growth of a fund of leverage
    ℓ before financing and fees. `funds` holds (weight, leverage) pairs. The weights may be complex arrays.
    """

    price: Number = 0.0
    variance: Number = 0.0
    funds: tuple[tuple[Number, Number], ...] = ()

    def plus(self, other: "Exponent") -> "Exponent":
        """The sum of this variable and the `other`."""
        return Exponent(self.price + other.price, self.variance + other.variance, self.funds + other.funds)

    def times(self, factor: Number) -> "Exponent":
        """This variable times `factor`, which may be a complex array."""
        funds = tuple((factor * weight, leverage) for weight, leverage in self.funds)
        # A plain 0 stays one, so that it does not take on the factor's shape.
        price, variance = (w if isinstance(w, float) and w == 0 else factor * w for w in self[:2])
        return Exponent(price, variance, funds)

    def price_as_fund(self) -> "Exponent":
        """The same variable, with X as G(1). Then `plus` keeps its weight apart from the other's."""
        return Exponent(0.0, self.variance, (*self.funds, (self.price, 1.0)))

    def without_jumps(self) -> tuple[Number, Number]:
        """The weights of X and I on a continuous path, where G(ℓ) = ℓX + ½ℓ(1 − ℓ)I."""
        price, variance = self.price, self.variance
        for weight, leverage in self.funds:
            price = price + weight * leverage
            variance = variance + weight * 0.5 * leverage * (1 - leverage)
        return price, variance


class Coordinate(eqx.Module):
    """An observable as link(offset + scale·G), where G depends on the path of one asset and X = log(S/S_0):

    | form | G |
    |---|---|
    | price | X_T |
    | fund | ℓX_T + ½ℓ(1 − ℓ)I on a continuous path, with ℓ the leverage and I the integrated variance |
    | geometric | the mean of X, over the fixings T/n, …, T or, with none, over [0, T] |
    | arithmetic | the mean of S, likewise |
    | variance | I/T or, with n returns, the sum of the squared changes in X over n equal spans, over T |

    Args:
        form: One of the above.
        link: "exp", "identity" or "sqrt".
        offset: What is added to G, such as log S_0 for a price.
        leverage: ℓ, for a fund.
        asset: The index of the asset.
        fixings: n, for a mean.
        tracking: τ, for a fund. G then gains τW_T − ½τ²T, where W is the fund's own Brownian motion.
        returns: n, for a variance.
        scale: Above 0, for a mean or a variance of which part is past; None is 1. With the link "exp", only
            a geometric mean may have one.
        first: For a mean over n > 1 fixings, the time of the first as a share of T. The rest follow evenly
            up to T. None is 1/n.
    """

    form: Form = eqx.field(static=True)
    link: Link = eqx.field(static=True)
    offset: Number = 0.0
    leverage: Number = 1.0
    asset: int = eqx.field(static=True, default=0)
    fixings: int | None = eqx.field(static=True, default=None)
    tracking: Number = None
    returns: int | None = eqx.field(static=True, default=None)
    scale: Number = None
    first: Number = None

    def __check_init__(self) -> None:
        scalable = self.form == "geometric" or (self.form not in ("price", "fund") and self.link != "exp")
        if self.scale is not None and not scalable:
            raise InputError(
                f"A {self.form} coordinate with the link {self.link} takes no scale. Leave it out."
            )

    @property
    def weight(self) -> Number:
        """`scale`, or 1 if there is none."""
        return 1.0 if self.scale is None else self.scale

    @property
    def dates(self) -> int | None:
        """On how many dates a mean or a variance reads the price. None if it is continuous, or is neither."""
        if self.form in ("price", "fund"):
            return None
        return self.returns if self.form == "variance" else self.fixings

    def date_shares(self) -> Number:
        """The time of each of those `dates`, as a share of T."""
        count = self.dates or 1
        if self.first is None or count == 1:
            return np.arange(1, count + 1) / count
        return 1 - (1 - self.first) * np.linspace(1, 0, count)

    def value(self, g: Array) -> Array:
        """The observable, given G."""
        return self.linked(self.offset + (g if self.scale is None else self.scale * g))

    def linked(self, y: Array) -> Array:
        """The observable, given offset + scale·G."""
        return jnp.exp(y) if self.link == "exp" else safe_sqrt(y) if self.link == "sqrt" else y

    def locate(self, value: Array) -> Array:
        """The G at which the observable equals `value`; far below its range if it never falls so low."""
        positive = value > 0
        if self.link == "exp":
            y = jnp.where(positive, jnp.log(jnp.where(positive, value, 1.0)), -1e4)
        else:
            y = jnp.where(positive, value**2, value) if self.link == "sqrt" else value
        return y - self.offset if self.scale is None else (y - self.offset) / self.scale


class OnFund(Protocol):
    """What tells one fund from another."""

    @property
    def leverage(self) -> Number: ...

    @property
    def asset(self) -> Number: ...


def same_fund(first: OnFund, second: OnFund) -> Array:
    """Whether two funds share their tracking error. A bump to one leverage, for a slope, does not part them."""
    return (jnp.abs(first.leverage - second.leverage) < 1e-3) & (first.asset == second.asset)


class Observable(Parameterised):
    """A number that is known at maturity. A subclass names its `kind`, and may give a `coordinate`."""

    kind: ClassVar[str]

    @property
    def asset(self) -> int:
        """The index of the asset whose path it follows."""
        return 0

    def coordinate(self, model: Carry, maturity: Number) -> Coordinate | None:
        """Its form under `model` at `maturity`, in years, for the engines; None if it needs the whole path."""
        return None

    def exponent(self, power: float) -> Exponent | None:
        """A Z such that E[observable^power] is finite when E[exp Z] is; None if it always is.

        Left as it is, the answer comes from the coordinate, and with none it is that of S.
        """
        return Exponent(price=power)

    def after(self, years: Number, spot: Number, maturity: Number) -> Self:
        """The same contract `years` from now, if S stays at `spot` until then. `maturity` is today's.

        `years` is at least 0, and must not reach a fixing.
        """
        return self

    def checks(self, spot: Number, maturity: Number) -> tuple[Check, ...]:
        """What may be amiss in it, where S is at `spot` today and the claim pays in `maturity` years."""
        return ()

    def __str__(self) -> str:
        return f"the {self.kind}"


_SHAPES: dict[PyTreeDef, Coordinate | None] = {}


def shape_of(on: Observable, model: Carry) -> Coordinate | None:
    """The coordinate of `on` under `model`, for its static fields alone. Each kind is traced once."""
    structure = jax.tree.structure(on)
    if structure not in _SHAPES:
        _SHAPES[structure] = jax.eval_shape(lambda on, carry: on.coordinate(carry, 1.0), on, model)
    return _SHAPES[structure]


class Claim(Parameterised):
    """`quantity` times a function of one observable. Positive quantity means that the user owes it.

    A list of strikes makes one claim for each: a book to `hedge`, several prices to `price`.

    Args:
        on: The observable.
        quantity: What multiplies the payoff.
        barrier: A `Barrier` that knocks it out or in, or None.
    """

    kind: ClassVar[str]
    on: eqx.AbstractVar[Observable]
    quantity: eqx.AbstractVar[Number]
    barrier: eqx.AbstractVar[Barrier | None]

    def __check_init__(self) -> None:
        if not isinstance(self.on, Observable):
            raise InputError(f"on must be an observable such as Asset(1) or LETF(3), not {self.on!r}.")
        if not isinstance(self.barrier, Barrier | None):
            raise InputError(f'barrier must be like Barrier("down-and-out", 0.8), not {self.barrier!r}.')

    @property
    @abc.abstractmethod
    def size(self) -> int:
        """How many claims this stands for."""

    @property
    @abc.abstractmethod
    def power(self) -> float:
        """The payoff grows at most like the observable to this power."""

    @property
    def exact_power(self) -> Number:
        """`power`, which is known before tracing, or a lower one that the claim's numbers allow."""
        return self.power

    @abc.abstractmethod
    def pay(self, value: Array) -> Array:
        """What each claim pays, quantity included and barrier ignored.

        The last axis of `value` has length 1 or `size`, and that of the result has length `size`.
        """


def maturity_of(claim: Claim, default: Number = None) -> Number:
    """When the claim pays, in years: its own `maturity` if it has one, and otherwise the `default`."""
    own = getattr(claim, "maturity", None)
    return default if own is None else own


def require_growth(growth: float) -> None:
    """Raises `InputError` unless `growth`, the power that bounds a user's function, is from 0 to 100."""
    if not isinstance(growth, int | float) or not 0 <= growth <= 100:
        raise InputError(f"growth is {growth!r}, but it must be a number between 0 and 100.")
