"""The simpler hedges and the error's quantiles, as the command gives them."""

import re
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest

import jaxhedge as jh
from jaxhedge.models.base import PriceModel
from jaxhedge.presentation.documents import envelope
from jaxhedge.presentation.registry import describe
from jaxhedge.studies.outcomes import Outcomes


def document(result):
    return envelope("hedge", describe(result), ())


def test_the_json_and_the_saved_result_match_plain_paths(cli):
    out = cli.json("hedge", "spec.toml", "--output", "saved.json")
    first, second = np.random.default_rng(0).standard_normal((2, 1_000_000))
    s, other = np.exp(0.1 + 0.2 * np.array([first, 0.9 * first + 0.19**0.5 * second]))
    saved, owed = jh.load("saved.json"), (other - 1).clip(0)
    assert list(out["error_quantiles"]) == ["0.01", "0.05", "0.5", "0.95", "0.99"]
    wanted = np.quantile(saved.profile(s) - owed, [0.01, 0.05, 0.5, 0.95, 0.99])
    np.testing.assert_allclose(list(out["error_quantiles"].values()), wanted, atol=0.005)
    rule = {"rmse": np.sqrt(np.mean(((s - 1).clip(0) - owed) ** 2)), "cost": 0.0796557}
    assert out["alternatives"]["rule"] == pytest.approx(rule, rel=0.003)
    assert out["alternatives"]["cash"] == pytest.approx({"rmse": owed.std(), "cost": owed.mean()}, rel=0.003)
    assert (saved.alternatives, saved.error_quantiles) == (out["alternatives"], out["error_quantiles"])
    assert not {"omitted", "rmse_with_fit"} & set(out)


def test_the_terminal_compiles_and_simulates_nothing_for_the_simpler_hedges(cli, compilations, monkeypatch):
    found = jh.run_spec("quoted.toml").result
    compilations.clear()
    monkeypatch.setattr(Outcomes, "of", lambda *arguments: pytest.fail("It simulated."))
    table = cli.text("hedge", "quoted.toml")
    assert not compilations
    rule = found.alternatives().rule
    share = f"{float(found.rmse) / rule.rmse:.0%} as much"
    assert re.search(rf"rule of thumb +{rule.rmse:,.0f} +{rule.cost:,.0f} +{share}", table)


def test_a_fit_widens_the_error_and_its_quantiles(cli):
    closes = np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.0125, 200)))
    rows = map("{},{}".format, np.busday_offset("2024-01-01", np.arange(200)), closes)
    Path("prices.csv").write_text("\n".join(["date,close", *rows]))
    Path("fitted.toml").write_text(
        'maturity = 1.0\n[model]\nkind = "gbm"\nspot = 1.0\nhistory = "prices.csv"\n'
        '[claim]\npayoff = "forward"\nstrike = 0.0\n[instruments]\nstrikes = []\nforward = false\n'
    )
    run = jh.run_spec("fitted.toml")
    out, errors = run.to_dict(), run.fit.standard_errors
    widening = np.sqrt(1 + (errors["drift"] ** 2 + errors["vol"] ** 2) / run.fit.parameters["vol"] ** 2)
    assert out["rmse_with_fit"] / out["rmse"] - 1 == pytest.approx(widening - 1, rel=0.3)
    assert out["error_quantiles"]["0.95"] == run.result.error_quantiles(fit=run.fit)[0.95]
    shown = describe(run.result)
    shown.stated.fit = run.fit
    assert "rmse_with_fit" in [figure.key for figure in shown.shown_figures(page=True)]


class TransformOnly(PriceModel):
    kind: ClassVar[str] = "transform-only"

    def log_transform(self, exponent, maturity):
        a, b = exponent.without_jumps()
        return (a * self.drift + (a * (a - 1) / 2 + b) * 0.04) * maturity


def test_a_model_with_no_paths_has_no_quantiles_and_says_why():
    out = document(jh.hedge(TransformOnly(spot=1.0), jh.Call(1.0), jh.Ladder([0.9, 1.1]), maturity=1.0))
    assert out["error_quantiles"] is None and "cannot be simulated" in out["omitted"]["error_quantiles"]
    assert out["alternatives"]["rule"] == pytest.approx({"rmse": 0.0, "cost": 0.0796556746})


def test_scenarios_have_the_quantiles_of_their_rows_and_no_rule_for_their_own_claim():
    random = np.random.default_rng(0)
    s = random.lognormal(0, 0.2, 1000)
    owed = (s - 1).clip(0) + random.normal(0, 0.05, 1000)
    quotes = jh.Quotes([1.0], bids=[0.07], asks=[0.08])
    found = jh.hedge(jh.Scenarios(s, owed, spot=1.0), None, quotes, maturity=1.0)
    out = document(found)
    assert out["error_quantiles"]["0.95"] == pytest.approx(
        np.quantile(found.profile(s) - owed, 0.95), abs=1e-3
    )
    line = np.polyfit(s, owed, 1)
    wanted = {"rmse": np.std(np.polyval(line, s) - owed), "cost": np.polyval(line, 1.0)}
    assert out["alternatives"]["forward"] == pytest.approx(wanted)
    assert out["alternatives"]["rule"] == {"rmse": None, "cost": None}
    assert out["omitted"]["alternatives.rule"] in " ".join(repr(found).split())
