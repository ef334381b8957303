"""hedge, price, sweep and inspect: their JSON, their tables and their files."""

import csv
import math
import re
from pathlib import Path

import pytest
from scipy.stats import norm

import jaxhedge as jh
from jaxhedge.presentation.safe_text import harmless

# From an independent dense solve of spec.toml.
WEIGHTS = [
    -0.00138577665,
    0.05519639735,
    0.28420125695,
    0.35910473922,
    0.16074609482,
    0.03947143312,
    -0.02492101612,
]
RMSE, COST = 0.0876181473071, 0.0863189856261
STRIP = ("--set", "instruments={strip=[0, inf], at=[0.9, 1.0, 1.1]}")


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_hedge_json_on_a_ladder(cli):
    out = cli.json("hedge", "spec.toml")
    assert [option["weight"] for option in out["options"]] == pytest.approx(WEIGHTS, abs=1e-7)
    assert [option["kind"] for option in out["options"]] == 3 * ["put"] + 4 * ["call"]
    assert set(out["options"][0]) == {"kind", "strike", "weight", "price", "maturity"}
    assert (out["rmse"], out["cost"], out["claim_std"]) == pytest.approx(
        (RMSE, COST, 0.187212459099), abs=1e-8
    )
    assert (out["engine"], out["maturity"], out["forward_price"], out["extra"]) == ("gaussian", 1, 1, [])
    assert out["rmse_floor"] < out["rmse"] and out["shadow_price"] == 0
    assert out["filled"]["model.rate"] == {"value": 0, "source": "default"}


def test_hedge_on_a_chain_pays_the_quotes_and_writes_the_orders(cli):
    out = cli.json("hedge", "quoted.toml", "--orders", "orders.csv")
    traded = [option for option in out["options"] if option["weight"]]
    premiums = sum(o["weight"] * (o["ask"] if o["weight"] > 0 else o["bid"]) for o in traded)
    assert out["cost"] == pytest.approx(premiums + out["bond"] * math.exp(-0.04 * 90 / 365))
    assert out["objective"] == pytest.approx(math.hypot(out["rmse"], out["spread_paid"]))
    assert out["filled"]["maturity"] == {"value": 90 / 365, "source": "chain"}
    assert 0 < len(traded) < len(out["options"]) == 22 and "worst_shortfall" in out
    orders = [row for row in rows_of("orders.csv") if row["type"] in ("put", "call")]
    assert [float(row["contracts"]) for row in orders] == pytest.approx(
        [abs(o["contracts"]) for o in traded], rel=1e-5
    )

    table = cli.text("hedge", "quoted.toml")
    assert len(re.findall(r"^  (?:buy|sell) +(?:put|call)", table, re.MULTILINE)) == len(traded)
    assert re.search(rf"total +{out['cost']:,.0f}", table)
    assert max(map(len, table.splitlines())) <= 80


def test_two_thousand_strikes_fit_on_a_screen_and_add_up(cli):
    many = ("--set", "instruments.strikes={from=0.5, to=2, count=2001}")
    lines = cli.text("hedge", "spec.toml", *many).splitlines()
    assert len(lines) < 50 and max(map(len, lines)) <= 80
    *costs, total = (float(line.split()[-1]) for line in lines if re.match("  (buy|sell|total)", line))
    assert sum(costs) == pytest.approx(total, abs=2e-6)
    assert total == pytest.approx(cli.json("hedge", "spec.toml", *many)["cost"], abs=1e-6)


def test_a_strip_has_a_density_and_no_orders(cli):
    out = cli.json("hedge", "spec.toml", *STRIP, "--output", "strip.json")
    assert "options" not in out and out["density"]["strikes"] == [0.9, 1.0, 1.1]
    assert out["rmse"] == pytest.approx(out["rmse_floor"])
    assert "density" in cli.text("hedge", "spec.toml", *STRIP)
    assert jh.load("strip.json").spec["instruments"]["strip"] == [0, math.inf]
    assert "strip" in cli.error("hedge", "spec.toml", *STRIP, "--orders", "orders.csv")


def test_extra_instruments_are_listed_in_order(cli):
    extra = (
        "--set",
        "instruments.extra=[{payoff='call', strike=[1.2, 1.0], on={kind='asset', index=1}, "
        "price=[0.02, 0.07]}]",
    )
    out = cli.json("hedge", "spec.toml", *extra)
    assert [(row["weight"], row["price"]) for row in out["extra"]] == [
        (pytest.approx(0, abs=1e-5), 0.02),
        (pytest.approx(1, abs=1e-5), 0.07),
    ]
    assert "extra 2: call at 1 on asset 1" in cli.text("hedge", "spec.toml", *extra)


def test_sensitivities_match_a_finite_difference(cli):
    slope = cli.json("hedge", "spec.toml", "--sensitivities")["sensitivities"]["rho"]["rmse"]
    up, down = (
        cli.json("hedge", "spec.toml", "--set", f"model.rho={rho}")["rmse"] for rho in (0.9001, 0.8999)
    )
    assert slope == pytest.approx((up - down) / 0.0002, rel=1e-5)
    assert re.search(rf"rho +{slope:.6g}", cli.text("hedge", "spec.toml", "--sensitivities"))


def test_limits_that_clash_exit_with_three(cli):
    message = cli.error(
        "hedge", "quoted.toml", "--set", "limits={budget=1, floor=1000}", "--output", "out.json", status=3
    )
    assert "budget" in message and "floor" in message and not Path("out.json").exists()


def test_price_is_black_scholes_with_the_pricing_override(cli):
    book = "claim=[{payoff='call', strike=[1, 1.1]}, {payoff='put', strike=1, quantity=2}]"
    arguments = ("price", "spec.toml", "--set", book, "--set", "pricing.vol=0.3")
    at_the_money, d = 2 * norm.cdf(0.15) - 1, -math.log(1.1) / 0.3
    out = cli.json(*arguments)
    assert out["prices"] == pytest.approx(
        [at_the_money, norm.cdf(d + 0.15) - 1.1 * norm.cdf(d - 0.15), 2 * at_the_money]
    )
    assert out["standard_errors"] == [0, 0, 0]
    assert "2 x put at 1 on the underlying" in cli.text(*arguments)


def test_sweep_order_failures_and_files(cli):
    vary = ("--vary", "model.rho=0.5,0.9,1.5", "--vary", "limits.budget_fraction=0.5:1:3")
    rows = cli.json("sweep", "spec.toml", *vary, "--output", "rows.csv", "--plot", "map.svg")["rows"]
    assert [tuple(row["values"].values()) for row in rows[2:4]] == [(0.5, 1), (0.9, 0.5)]
    assert rows[5]["rmse"] == pytest.approx(RMSE) and rows[3]["cost"] == pytest.approx(COST / 2)
    assert rows[6]["rmse"] is None and "rho" in rows[6]["reason"]
    assert float(rows_of("rows.csv")[5]["rmse"]) == pytest.approx(RMSE)
    assert "<svg" in Path("map.svg").read_text()
    assert "3 failed" in cli.text("sweep", "spec.toml", *vary)
    assert "Every point" in cli.error("sweep", "spec.toml", "--vary", "model.rho=2,3,4", *vary[2:])


def test_a_sweep_of_strikes_on_a_chain_writes_the_orders_of_each(cli):
    budget = ("--set", "limits.budget=300000")
    cli.text("sweep", "quoted.toml", *budget, "--vary", "claim.strike=45:55:65", "--csv", "rows.csv")
    rows = rows_of("rows.csv")
    alone = cli.json("hedge", "quoted.toml", *budget, "--orders", "orders.csv")
    row, orders = rows[32], rows_of("orders.csv")
    assert len(rows) == 65 and float(row["claim.strike"]) == 50
    assert [float(row[name]) for name in ("cost", "rmse")] == pytest.approx([alone["cost"], alone["rmse"]])
    assert row["warnings"].split() == [warning["code"] for warning in alone["warnings"]]
    for text, order in zip(row["orders"].split(" | "), orders, strict=True):
        side, amount, kind, *_, price = text.split()
        # A sweep keeps the forward, for which the order list has a future of the same date.
        assert (side, kind, price) == (
            order["side"],
            order["type"].replace("future", "forward"),
            order["limit_price"],
        )
        each = 100 * math.exp(-0.04 * 90 / 365) if kind == "forward" else 1  # A future is settled daily.
        assert each * float(amount) == pytest.approx(float(order["contracts"] or order["units"]), rel=1e-6)


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ([], "--vary"),
        (["model.rho"], "no values"),
        (["model.rho=a,b"], "not finite numbers"),
        (["model.rho=0,nan"], "not finite numbers"),
        (["model.rho=0:1"], "even steps"),
        (["model.rho=0:1:2.5"], "whole"),
        (["model.rho=0:1:1e12"], "points"),
        (["model.rho=0", "Model.Rho=1"], "twice"),
        (["model.roh=0,1"], "model.rho"),
    ],
)
def test_bad_vary(cli, options, word):
    assert word in cli.error("sweep", "spec.toml", *(f"--vary={option}" for option in options))


def test_output_paths_are_checked_before_the_work(cli, monkeypatch):
    monkeypatch.setattr(jh, "hedge", lambda **arguments: pytest.fail("The work began."))
    Path("link.csv").symlink_to("chain.csv")
    chain = Path("chain.csv").read_bytes()
    for options, word in [
        (["--orders", "chain.csv"], "an input"),
        (["--orders", "link.csv"], "an input"),
        (["--report", "./quoted.toml"], "an input"),
        (["--orders", "same", "--output", "same"], "also the file"),
        (["--output", "absent/out.json"], "no folder"),
        (["--report", "."], "a folder"),
        (["--plot", "plot.bmp"], ".png"),
        (["--output", "out.toml"], ".json"),
        (["--processes", "2"], "--coordinator"),
    ]:
        assert word in cli.error("hedge", "quoted.toml", *options)
    assert Path("chain.csv").read_bytes() == chain


def test_inspect_a_chain_and_a_history(cli):
    out = cli.json("inspect", "chain.csv")
    assert (out["as_of"], out["spot"], out["expiries"], len(out["quotes"])) == (
        "2026-03-20",
        5000,
        ["2026-06-18"],
        44,
    )
    assert out["forward"] == pytest.approx(5000 * math.exp(0.028 * 90 / 365), abs=0.2)
    assert "put-call parity" in cli.text("inspect", "chain.csv")
    Path("prices.csv").write_text("Date,Open,Close\n01/02/2026,1,2\n02/02/2026,3,4\n")
    options = ("inspect", "prices.csv", "--column", "Open", "--day-first")
    assert cli.json(*options)["first"] == {"date": "2026-02-01", "close": 1}
    assert "on 2026-02-02" in cli.text(*options)


def test_text_from_files_is_never_markup_or_an_escape(cli):
    Path("spec.toml").write_text('"[red]\\u001b[2J\\u202e" = 1\n')
    message = cli.error("hedge", "spec.toml")
    assert r"[red]\x1b[2j\u202e" in message and "\x1b" not in message
    assert harmless("a\rb\x9b\nc") == "a\\rb\\x9b\nc"


def test_a_warning_ends_with_the_code_that_the_manual_lists(cli):
    done = cli("hedge", "spec.toml", "--set", "model.vol=[0.2, 3.0]")
    assert "[percent]\n" in done.err
    assert "[percent]" in repr(jh.run_spec("spec.toml", overrides={"model.vol": [0.2, 3.0]}).result)
