"""What comes out of a hedge across dates, and its studies. Two small hedges serve, since compiling is slow."""

import csv
import io
import json
from datetime import date

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import norm

import jaxhedge as jh
from jaxhedge.presentation.documents import envelope
from jaxhedge.presentation.registry import describe
from jaxhedge.results.orders import orders, orders_csv

MODEL = jh.GBM(spot=100, drift=0.08, rate=0.05, vol=0.25)
CALL, LADDER = jh.Call(104.0), jh.Ladder([90, 100, 110], maturity=[0.25, 0.5])
BOOK = [jh.Call(104.0, maturity=0.4, quantity=100), jh.Put(93.0, maturity=0.2, quantity=50)]


def quotes(maturity, expiry, **options):
    """Black's prices, 2% either side."""
    strikes, forward, spread = np.array([90.0, 100, 110]), 100 * np.exp(0.05 * maturity), 0.25 * maturity**0.5
    upper = np.log(forward / strikes) / spread + spread / 2
    calls = forward * norm.cdf(upper) - strikes * norm.cdf(upper - spread)
    mids = np.exp(-0.05 * maturity) * np.where(strikes >= forward, calls, calls - forward + strikes)
    options |= {"maturity": maturity, "expiry": expiry, "symbols": [f"{expiry:%b}{at:g}" for at in strikes]}
    return jh.Quotes(strikes, bids=0.98 * mids, asks=1.02 * mids, **options)


TABLES = [quotes(0.25, date(2030, 3, 15)), quotes(0.5, date(2030, 6, 14), multiplier=10)]


def on_ladder(ladder=LADDER, at=0.4, maturity=1.0, **options):
    return jh.hedge(MODEL, CALL, ladder, maturity=maturity, horizon=jh.Horizon(at), **options)


def swept(vary):
    return jh.sweep(MODEL, CALL, LADDER, vary, maturity=1.0, horizon=jh.Horizon(0.4))


@pytest.fixture(scope="module")
def quoted():
    return jh.hedge(MODEL, BOOK, TABLES)


def test_each_order_has_the_terms_of_its_own_table(quoted):
    listed = orders(quoted)
    options = [one for one in listed if one.type in ("put", "call")]
    terms = {(one.symbol[:3], one.expiry, one.maturity, round(one.units / one.contracts)) for one in options}
    assert terms == {("Mar", "2030-03-15", 0.25, 100), ("Jun", "2030-06-14", 0.5, 10)}
    assert all(one.symbol[3:] == f"{one.strike:g}" for one in options)
    others = [(one.type, one.expiry, one.maturity) for one in listed[len(options) :]]
    assert others == [("forward", "2030-03-15", 0.25), ("forward", "2030-06-14", 0.5), ("cash", "", 0.4)]
    assert listed[-1].limit_price == pytest.approx(np.exp(-0.05 * 0.4))
    assert quoted.exit_spread > 0 and sum(one.cost for one in listed) == pytest.approx(float(quoted.cost))


def test_a_ladders_rows_tell_maturities_apart_and_are_netted_by_expiry():
    hedge = on_ladder()
    rows = list(csv.DictReader(io.StringIO(orders_csv(hedge))))
    assert list(rows[0])[-2:] == ["cost", "maturity"]
    assert [row["maturity"] for row in rows] == [*["0.25"] * 3, *["0.5"] * 3, "0.25", "0.5", "0.4"]
    columns = {column.title: column.cells for column in describe(hedge).order_list(2).columns}
    assert list(zip(columns["Type"], columns["Expiry"], strict=True))[:3] == [
        ("puts", "0.25 years"),
        ("call", "0.25 years"),
        ("puts", "0.5 years"),
    ]
    assert sum(columns["Cost"]) == pytest.approx(float(hedge.cost))


def test_the_json_has_the_dates_and_a_saved_hedge_has_no_profile(quoted, tmp_path):
    data = envelope("hedge", describe(quoted), [])
    assert [(one["maturity"], one["expiry"]) for one in data["options"][2:4]] == [
        (0.25, "2030-03-15"),
        (0.5, "2030-06-14"),
    ]
    assert [one["weight"] for one in data["options"]] == pytest.approx(np.asarray(quoted.weights), abs=1e-6)
    assert [one["maturity"] for one in data["forwards"]] == [0.25, 0.5]
    last = data["forwards"][-1]
    assert (last["weight"], last["price"]) == (data["forward"], data["forward_price"])
    assert [data[key] for key in ("horizon", "unwind", "rmse_floor", "worst_shortfall")] == [
        0.4,
        False,
        0,
        None,
    ]

    (tmp_path / "saved.json").write_text(json.dumps(data | {"spec": {}}))
    saved = jh.load(tmp_path / "saved.json")
    assert saved.maturities.tolist() == [0.25] * 3 + [0.5] * 3
    with pytest.raises(jh.InputError, match="several dates"):
        saved.profile(100.0)


def test_readers_see_the_dates_and_nothing_of_a_final_price(quoted):
    text = " ".join(repr(quoted).split())
    assert "due in 0.4 years" in text and "horizon 0.4 years, 2 expiries" in text and "Exit spread" in text
    assert "floor" not in text and "shortfall" not in text
    titles = [section.title for section in describe(quoted).sections_for("page")]
    assert titles == [
        "Orders",
        "Against simpler hedges",
        "Error",
        "Weights",
        "Cost against error",
        "If the market jumps",
        "Sensitivities",
    ]
    ax = quoted.plot(Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["2030-03-15", "2030-06-14"]


@pytest.mark.parametrize(
    ("key", "values", "alone"),
    [
        ("horizon.at", [0.25, 1.0], lambda at: on_ladder(at=at)),
        ("maturity", [0.3, 2.0], lambda maturity: on_ladder(maturity=maturity)),
        (
            "instruments.maturity[0]",
            [0.1, 0.45],
            lambda first: on_ladder(jh.Ladder(LADDER.strikes, maturity=[first, 0.5])),
        ),
    ],
)
def test_a_sweep_of_a_date_agrees_with_hedge(key, values, alone):
    result = swept({key: [*values, -1.0]})
    assert result.dated and result.ok.tolist() == [True, True, False]
    for point, value in enumerate(values):
        hedge = alone(value)
        for name in ("rmse", "cost", "weights", "maturities", "forwards"):
            assert getattr(result, name)[point] == pytest.approx(np.asarray(getattr(hedge, name)))
        assert result.hedge(point).rmse == hedge.rmse


def test_a_sweep_is_on_one_date_at_a_point_where_its_dates_agree(pair):
    alone = jh.hedge(**pair)
    result = jh.sweep(**pair | {"maturity": None}, vary={"claim.maturity": [1.0]})
    assert result.weights[0] == pytest.approx(np.asarray(alone.weights)) and type(result.hedge(0)) is jh.Hedge


def test_a_sweep_on_several_tables_keeps_each_points_orders(quoted):
    result = jh.sweep(MODEL, BOOK, TABLES, {"instruments[1].multiplier": [10, 5]})
    assert result.orders(0) == orders(quoted)
    ratios = {
        one.maturity: two.contracts / one.contracts
        for one, two in zip(*map(result.orders, (0, 1)), strict=True)
        if one.contracts
    }
    assert ratios == pytest.approx({0.25: 1, 0.5: 2})
    assert "due 2030-06-14" in result.to_frame(orders=True)["orders"][0]


def test_the_frontier_keeps_the_horizon():
    hedge = on_ladder()
    line = jh.frontier(hedge, points=3)
    assert line.rmse[-1] == pytest.approx(float(hedge.rmse)) and np.all(np.diff(line.rmse) < 0)


def test_derivatives_in_dates_match_differences():
    table = jh.sensitivities(on_ladder(), keys=["maturity", "horizon.at", "instruments.maturity[1]"])
    for key, value in zip(table, table.values, strict=True):
        near = swept({key: [value - 1e-4, value + 1e-4]})
        assert table[key].rmse == pytest.approx(np.diff(near.rmse)[0] / 2e-4, rel=1e-5)
    assert table.to_frame(weights=True).columns[3] == (0.5, 90)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: swept({"limits.floor": [0.0]}), "no meaning across dates"),
        (lambda: jh.sweep(MODEL, BOOK, LADDER, {"maturity": [1.0]}), "Vary claim.maturity"),
        (lambda: jh.sensitivities(on_ladder(at=0.5), keys=["horizon.at"]), "the horizon and an expiry"),
        (lambda: jh.sensitivities(on_ladder(), keys=["claim.maturity"]), "not set"),
        (lambda: jh.distribution(MODEL, BOOK), "the claims have several"),
    ],
)
def test_what_has_no_meaning_is_refused(call, words):
    with pytest.raises(jh.InputError, match=words):
        call()
