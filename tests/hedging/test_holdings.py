import dataclasses
import itertools
from datetime import date

import jax
import numpy as np
import pytest

import jaxhedge as jh
from tests import books
from tests.books import CLAIM, LOT, MODEL, YEARS, Book, after, holdings, quotes

FEES = jh.Fees(0.5)
TABLES = {"one date": quotes(), "across dates": [quotes(slice(0, 7)), quotes(slice(7, None))]}
LIMITS = [
    {"spread_aversion": 30.0},
    {"budget": 300.0, "max_position": 45.0},
    {"long_only": True, "quoted_sizes": True, "spread_aversion": 10.0},
]


def trade(held, tables="one date", **limits):
    return jax.device_get(
        jh.hedge(MODEL, CLAIM, TABLES[tables], limits=jh.Limits(**limits), holding=held, fees=FEES)
    )


def assert_trades_nothing(hedge):
    assert not hedge.trades.any() and not hedge.forward_trades.any() and hedge.bond_trade == 0
    assert hedge.cost == 0


@pytest.mark.parametrize(
    ("tables", "limits"),
    [
        *(("one date", limits) for limits in [*LIMITS, {"floor": -100.0}]),
        ("across dates", LIMITS[1] | LIMITS[2]),
    ],
)
def test_the_trades_are_cvxpys_and_a_second_run_makes_none(tables, limits):
    for seed in range(4):
        book, hedge = Book(holdings(seed), fee=0.5), trade(holdings(seed), tables, **limits)
        assert book.scored(hedge, **limits) == pytest.approx(book.best(**limits), rel=2e-7)
        if tables == "one date" or seed == 0:  # Across dates, each count of options compiles.
            again = trade(after(hedge), tables, **limits)
            assert_trades_nothing(again)
            assert again.objective == pytest.approx(hedge.objective, rel=1e-9)


def test_with_no_record_of_what_was_paid_a_second_run_trades_again():
    first = trade(holdings(0), spread_aversion=30.0)
    forgotten = [dataclasses.replace(one, paid=None) for one in after(first)]
    assert trade(forgotten, spread_aversion=30.0).trades.any()


@pytest.mark.parametrize(
    "limits",
    [
        {"max_trades": 2},
        {"max_trades": 5, "max_legs": 4, "whole_contracts": True},
        {"budget_fraction": 0.8},
    ],
    ids=str,
)
def test_searches_keep_their_limits_and_stand_by_their_answer(limits):
    for seed in range(3):
        hedge = trade(holdings(seed), spread_aversion=10.0, **limits)
        Book(holdings(seed), fee=0.5).scored(hedge, spread_aversion=10.0, **limits)
        assert_trades_nothing(trade(after(hedge), spread_aversion=10.0, **limits))


def test_two_trades_are_the_best_two():
    book = Book(holdings(1), fee=0.5)
    rows = range(len(book.rows))
    pairs = itertools.combinations(rows, 2)
    best = min(book.best(fixed=dict.fromkeys({*rows} - {*pair}, 0.0)) for pair in pairs)
    assert trade(holdings(1), max_trades=2).objective == pytest.approx(best, rel=2e-7)


def test_limits_that_force_more_trades_than_are_allowed_say_so():
    held = [jh.Holding("call", 110, -5), jh.Holding("put", 90, -5)]
    with pytest.raises(jh.NoSolutionError, match="raise max_trades|Raise max_trades"):
        trade(held, long_only=True, max_trades=1)


def test_an_option_with_no_quote_is_kept_at_the_models_price():
    hedge = trade([jh.Holding("call", 112.5, -3, symbol="XYZ")], **LIMITS[2])
    (at,) = np.flatnonzero(hedge.strikes == 112.5)
    assert hedge.contracts[at] == -3 and np.isnan(hedge.asks[at])
    fair = books.DISCOUNT * books.black(books.FORWARD, 112.5, 0.2 * YEARS**0.5)
    assert hedge.prices[at] == pytest.approx(fair, rel=1e-9)
    said = {notice.code: notice.message for notice in hedge.warnings}
    assert "XYZ" in said["held-unquoted"] and "112.5" in said["held-beyond-limit"]


def test_a_call_in_the_money_counts_as_its_put_a_forward_and_a_bond():
    call = trade([jh.Holding("call", 90, 7)])
    shares = 7 * LOT * np.exp(-books.DIVIDEND * YEARS)
    twin = trade([jh.Holding("put", 90, 7), jh.Holding(shares=shares, cash=-7 * LOT * 90 * books.DISCOUNT)])
    figures = [
        (one.objective, one.cost, one.bond_trade, *one.profile([50.0, 95.0, 150.0])) for one in (call, twin)
    ]
    np.testing.assert_allclose(*figures, rtol=1e-7)


def test_holdings_batch_and_differentiate():
    limits = jh.Limits(max_position=45.0, spread_aversion=10.0)

    def objective(contracts, fee):
        held = [
            jh.Holding("call", 110, contracts),
            books.quoted("call", 90, 3),
            jh.Holding(shares=20.0, paid=9.0),
        ]
        return jh.hedge(
            MODEL, CLAIM, TABLES["one date"], limits=limits, holding=held, fees=jh.Fees(fee)
        ).objective

    contracts, step = np.array([-8.0, 2.0, 12.0]), 1e-4
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(objective, (0, 1)), (0, None)))(contracts, 0.5)
    for at, count in enumerate(contracts):
        assert values[at] == pytest.approx(float(objective(count, 0.5)), rel=1e-7)
        by_count = (objective(count + step, 0.5) - objective(count - step, 0.5)) / (2 * step)
        by_fee = (objective(count, 0.5 + step) - objective(count, 0.5 - step)) / (2 * step)
        np.testing.assert_allclose([slopes[0][at], slopes[1][at]], [by_count, by_fee], rtol=1e-4)


def test_studies_start_from_the_holdings():
    hedge = trade(holdings(2), spread_aversion=30.0)
    vary = {"holding[0].contracts": [holdings(2)[0].contracts, 40.0], "fees.per_contract": [0.5]}
    swept = jh.sweep(MODEL, CLAIM, quotes(), vary, limits=hedge.problem.limits, holding=holdings(2))
    assert swept.cost[0, 0] == pytest.approx(hedge.cost) and swept.cost[1, 0] < hedge.cost - 100
    assert jh.frontier(hedge, budgets=[1e6]).rmse[0] == pytest.approx(hedge.rmse, rel=1e-9)
    assert hedge.alternatives().rule == pytest.approx(trade(None).alternatives().rule)
    moved = [dataclasses.replace(hedge.problem.model, rho=0.9 + step) for step in (1e-5, -1e-5)]
    up, down = (
        jh.hedge(model, CLAIM, quotes(), limits=hedge.problem.limits, holding=holdings(2), fees=FEES)
        for model in moved
    )
    slopes = jh.sensitivities(hedge, keys=["rho"])["rho"]
    for name in ("rmse", "cost", "bond", "forward"):
        assert getattr(slopes, name) == pytest.approx(
            float(getattr(up, name) - getattr(down, name)) / 2e-5, rel=1e-4
        )


def test_an_option_of_another_expiry_counts_as_a_claim_that_is_owned():
    table = jh.Quotes(
        [95.0, 105.0], bids=[2.9, 3.7], asks=[3.1, 3.9], maturity=YEARS, expiry=date(2026, 7, 3)
    )
    held = jh.hedge(MODEL, CLAIM, table, holding=jh.Holding("put", 98, 2, date(2026, 9, 14)))
    owned = jh.Put(98.0, quantity=-200.0, maturity=(182 + 73) / 365)
    plain = jh.hedge(MODEL, [CLAIM, owned], table, maturity=YEARS, horizon=jh.Horizon(at=YEARS))
    assert held.contracts[-1] == 2 and [notice.code for notice in held.warnings] == ["held-unquoted"]
    np.testing.assert_allclose(
        [held.objective, held.cost, *held.weights[:2]],
        [plain.objective, plain.cost, *plain.weights],
        rtol=1e-7,
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"holding": jh.Holding("call", 100, 1, date(2026, 1, 2))}, "today's date"),
        ({"holding": jh.Holding(shares=1.0, on=jh.Asset(1))}, "no table"),
        (
            {"holding": jh.Holding(shares=1.0), "instruments": jh.Ladder([100], forward=False)},
            "Allow the forward",
        ),
        ({"holding": [], "instruments": jh.Strip()}, "strip"),
        ({"fees": FEES, "instruments": jh.Strip()}, "strip"),
        (
            {"holding": jh.Holding("call", 100, 1), "instruments": jh.Ladder([100], maturity=[0.2, 0.5])},
            "several",
        ),
        ({"holding": {"kind": "call"}}, "must be like"),
    ],
)
def test_what_cannot_be_held_is_refused(options, words):
    with pytest.raises(jh.InputError, match=words):
        jh.hedge(MODEL, CLAIM, **{"instruments": quotes(), "maturity": YEARS} | options)


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"kind": "call", "strike": 1},
        {"strike": 1, "shares": 2},
        {"kind": "cal", "strike": 1, "contracts": 1},
    ],
)
def test_a_holding_must_be_whole(fields):
    with pytest.raises(jh.InputError):
        jh.Holding(**fields)
