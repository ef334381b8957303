"""A finite set of strikes, and the terms on which a solver may trade them."""

from typing import TYPE_CHECKING, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxhedge.claims.base import Observable
from jaxhedge.errors import InputError, Notice, suggest
from jaxhedge.instruments.base import Extras, Instruments
from jaxhedge.instruments.held import OFFERED, PADDING, Held
from jaxhedge.instruments.underlyings import as_underlying
from jaxhedge.params import Module, Number, Range, as_array, parameter, replace

MAX_STRIKES = 1_000_000
KINDS = ("out-of-the-money", "calls", "puts")
_SIZES = (32, 128, 512)


class Terms(Module):
    """The instruments as a solver sees them. There is at least one strike. But for holdings, puts come first."""

    strikes: Float[Array, " knots"]  # Sorted
    listed: Bool[Array, " knots"]  # False for padding and repeats, which must get zero weight
    is_call: Bool[Array, " knots"]
    forward_price: Float[Array, ""]
    discount: Float[Array, ""]
    extra_prices: Float[Array, " extra"]  # NaN where the model sets the price
    multiplier: Float[Array, ""]
    bond: bool = eqx.field(static=True)
    forward: bool = eqx.field(static=True)
    # Quotes, per unit of the underlying; a bid of 0 is no bid. None where the model sets the prices.
    bids: Float[Array, " knots"] | None = None
    asks: Float[Array, " knots"] | None = None
    # In contracts; NaN where unknown.
    bid_sizes: Float[Array, " knots"] | None = None
    ask_sizes: Float[Array, " knots"] | None = None
    fee: Float[Array, ""] | None = None  # For each contract traded
    held: Held | None = None
    # With holdings: which would be calls by the table's own rule, and the forwards that one share comes to.
    by_rule: Bool[Array, " knots"] | None = None
    per_share: Float[Array, ""] | None = None


def _as_strikes(strikes: Number) -> Number:
    if isinstance(strikes, range | list | tuple | np.ndarray) and np.iterable(strikes):
        _require_few(len(strikes))
    array = as_array(strikes)
    return np.unique(array) if isinstance(array, np.ndarray) and array.ndim <= 1 else array


def _as_maturities(maturity: Number) -> Number:
    array = as_array(maturity)
    return np.unique(array) if isinstance(array, np.ndarray) and array.ndim == 1 else array


def _require_few(count: int) -> None:
    if count > MAX_STRIKES:
        raise InputError(f"There are {count:,} strikes, and the limit is {MAX_STRIKES:,}. Lower their count.")


class Ladder(Instruments):
    """Puts struck below the forward price and calls at or above it, priced by the model.

    Args:
        strikes: In money. They are sorted and repeats are dropped. An empty list leaves the bond and forward.
        multiplier: The units of the underlying in one contract.
        maturity: When the options expire, in years. A list gives the same strikes at each date. Left out, it
            is the latest claim's maturity.
        kinds: "out-of-the-money", against each maturity's forward price; or "calls" or "puts" at every strike.
        on: What the options and the forward are on, if not S: an `LETF` or an `Asset`.
        bond: Whether the hedge may lend and borrow, by a bond that pays 1 at maturity.
        forward: Whether it may trade a forward, which costs nothing and pays S less the forward price.
        extra: Other claims that it may trade, each a claim or an `Extra`.
    """

    form: ClassVar[str] = "ladder"
    listed: ClassVar[bool] = True
    by_strike: ClassVar[tuple[str, ...]] = ("strikes",)  # The fields with an entry for each strike

    strikes: Number = eqx.field(converter=_as_strikes, metadata={"range": Range(0, np.inf, True, axes=1)})
    multiplier: Number = parameter(above=0, default=100.0, kw_only=True)
    maturity: Number = eqx.field(
        converter=_as_maturities, default=None, kw_only=True, metadata={"range": Range(0, 1000, True, axes=1)}
    )
    kinds: str = eqx.field(static=True, default=KINDS[0], kw_only=True)
    on: Observable | None = eqx.field(default=None, converter=as_underlying, kw_only=True)
    held: Held | None = eqx.field(default=None, init=False, repr=False)

    if TYPE_CHECKING:
        # A type checker does not see that `extra` is converted.
        def __init__(
            self,
            strikes: Number,
            *,
            multiplier: Number = 100.0,
            maturity: Number = None,
            kinds: str = "out-of-the-money",
            on: Observable | None = None,
            bond: bool = True,
            forward: bool = True,
            extra: Extras = (),
        ) -> None: ...

        @property
        def bids(self) -> Number: ...

        @property
        def asks(self) -> Number: ...
    else:
        # The model sets the prices. As properties, these would stop a subclass from having fields of their names.
        bids = asks = None

    def __check_init__(self) -> None:
        if self.kinds not in KINDS:
            raise InputError(f"kinds {self.kinds!r} is unknown. {suggest(str(self.kinds), KINDS)}")
        if self.maturity is not None and not np.size(self.maturity):
            raise InputError("maturity is an empty list. Give at least one, in years.")

    @property
    def listed_strikes(self) -> Number:
        return self.strikes

    def notices_for(self, model_forward: float | None, maturity: float | None) -> tuple[Notice, ...]:
        """`notices`, and where these options differ from what a hedge takes them for, as far as that is given."""
        return ()

    def padded(self) -> Self:
        """With the last strike repeated up to one of a few counts, so that few programs compile."""
        count = np.size(self.strikes)
        own = type(self).__dataclass_fields__.keys() - Ladder.__dataclass_fields__.keys()
        # A subclass's own fields may have an entry for each strike.
        if not count or not np.ndim(self.strikes) or (own and "by_strike" not in vars(type(self))):
            return self
        if count > _SIZES[-1] and not self.quoted:  # Such a grid is chosen once, and trimming it is slow.
            return self
        step = max(1024, 2 ** count.bit_length() // 16)
        size = next((size for size in _SIZES if size >= count), count + -count % step)
        rows = np.minimum(np.arange(size), count - 1)
        held = self.held and self.held.padded(size)
        return replace(self, held=held, **{name: getattr(self, name)[rows] for name in self.by_strike})

    def offered(self) -> Self:
        if self.held is None:
            return self
        kept = np.asarray(self.held.access) == OFFERED
        return replace(self, held=None, **{name: getattr(self, name)[kept] for name in self.by_strike})

    def are_calls(self, forward_price: Number) -> Number:
        """Which of the options are calls by the table's rule. A held one may be of the other kind."""
        if self.kinds == KINDS[0]:
            return self.strikes >= forward_price
        return np.full(np.shape(self.strikes), self.kinds == "calls")

    def terms(self, forward_price: Array, discount: Array, *, in_order: bool) -> Terms:
        """The instruments as a solver sees them. `in_order` promises sorted strikes, which saves a sort."""
        strikes, held = jnp.atleast_1d(self.strikes), self.held
        if strikes.size == 0:
            strikes, listed = jnp.reshape(forward_price, (1,)), jnp.zeros(1, bool)
            held = held and held.padded(1)
        elif held is not None:  # A strike may come twice.
            listed = held.access != PADDING
        else:
            strikes = strikes if in_order else jnp.sort(strikes)
            listed = jnp.concatenate([jnp.ones(1, bool), strikes[1:] > strikes[:-1]])
        prices = [
            jnp.full(item.claim.size, jnp.nan) if item.price is None else jnp.atleast_1d(item.price)
            for item in self.extra
        ]
        by_rule = jnp.asarray(replace(self, strikes=strikes).are_calls(forward_price))
        return Terms(
            strikes=strikes,
            listed=listed,
            is_call=by_rule if held is None else held.calls(jnp, by_rule),
            held=held,
            by_rule=None if held is None else by_rule,
            forward_price=forward_price,
            discount=discount,
            extra_prices=jnp.concatenate([jnp.zeros(0), *prices]),
            multiplier=self.multiplier,
            bond=self.bond,
            forward=self.forward,
        )
