"""A user's own instruments need state no more than their fields."""

import equinox as eqx

import jaxhedge as jh
from jaxhedge.hedging.hedge import prepare
from jaxhedge.instruments.base import Instruments, Listing
from jaxhedge.params import Number, parameter
from jaxhedge.solvers.registry import SOLVERS, choose_solver
from tests.instruments.quoted import MODEL


def test_instruments_with_no_form_are_a_strip():
    class Band(Instruments):
        strip: Number = parameter(axes=1)

    problem = prepare(MODEL, jh.Call(100), Band([90, 110]), maturity=1)
    assert type(choose_solver(problem)) is SOLVERS["strip"]


def test_a_ladder_may_have_its_own_prices_listing_and_maturity():
    class Marked(jh.Ladder):
        bids: Number = parameter(axes=1)
        listing: Listing = eqx.field(static=True)
        maturity: float = eqx.field(static=True)

    problem = prepare(MODEL, jh.Call(100), Marked([90], bids=[0.8], listing=Listing(("P90",)), maturity=0.25))
    assert (problem.maturity, problem.instruments.listing.symbols) == (0.25, ("P90",))
    assert (problem.instruments.bids.tolist(), problem.instruments.asks) == ([0.8], None)
