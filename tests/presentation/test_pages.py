import re
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from scipy.stats import norm

import jaxhedge as jh
from jaxhedge.params import replace
from jaxhedge.presentation.descriptions import hedge_analyses
from jaxhedge.presentation.descriptions.crashes import Crash
from jaxhedge.presentation.descriptions.files import OfCounted
from jaxhedge.presentation.page.charts import inline_svg
from jaxhedge.presentation.page.render import as_page
from jaxhedge.presentation.plots.style import plain
from jaxhedge.presentation.registry import describe
from jaxhedge.studies.outcomes import Outcomes
from jaxhedge.studies.risk import quick, risk

HOSTILE = '</title></svg><script>alert("x")</script><img src=x onerror=y> $\\bad{$ {{7*7}}'


class Parsed(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.attributes, self.text = [], [], ""
        self.feed(str(page))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


def headline(page):
    return Parsed(re.search("<h1>(.*?)</h1>", page)[1]).text


def assert_complete(page, charts):
    parsed = Parsed(page)
    assert not re.findall("could not be computed.*", parsed.text)
    assert parsed.tags.count("svg") == charts and not re.search(r"\b(nan|None)\b", parsed.text)
    ids = [value for name, value in parsed.attributes if name == "id"]
    assert len(ids) == len(set(ids))
    assert set(re.findall(r'(?:href="|url\()#([^")]+)', page)) <= set(ids)
    links = [value for name, value in parsed.attributes if name.endswith(("href", "src"))]
    assert all(link.startswith(("#", "data:")) for link in links) and "script" not in parsed.tags


def test_a_hedge_page(hedged, hedge_html):
    assert_complete(hedge_html, charts=5)
    removed = 1 - hedged.rmse / hedged.claim_std
    assert headline(hedge_html).startswith("To hedge a call on asset 1 struck at 1, buy ")
    assert headline(hedge_html).endswith(f"That costs 0.05180 and removes {removed:.0%} of the risk.")
    first = ["Orders", "Against simpler hedges", "If the market jumps", "Other figures", "Error"]
    rest = ["Payoff", "Weights", "Cost against error", "Sensitivities", "Warnings", "Inputs"]
    assert re.findall("<h2>(.*?)</h2>", hedge_html) == first + rest
    text = Parsed(hedge_html).text
    assert f"rule of thumb{hedged.alternatives().rule.rmse:.5f}" in text
    assert f"1 in 20 above{hedged.error_quantiles()[0.95]:.4f}" in text and "fit uncertainty" not in text
    assert "−0.3959" in hedge_html and "correlated-gbm" in hedge_html


def tiles(page):
    found = re.findall("<dt>(.*?)</dt><dd>(.*?)<small>", page.partition("</header>")[0])
    return {label: float(value.replace("−", "-")) for label, value in found}


def test_the_tiles_give_the_loss_in_a_bad_outcome_and_in_a_crash(hedged, hedge_html):
    crash = risk(hedged).stress.net[1, 2]
    expected = {
        "Cost": 0.0518,
        "Loss, 1 in 100": -hedged.error_quantiles()[0.01],
        "Error (rmse)": float(hedged.rmse),
        "If the spot falls 20%": crash,
    }
    assert list(tiles(hedge_html)) == list(expected) and tiles(hedge_html) == pytest.approx(
        expected, rel=1e-3
    )
    assert "Largest mean shortfall" in hedge_html and "worst" not in hedge_html.lower()


def test_a_page_says_when_its_stress_table_would_take_too_long(hedged):
    many = tuple(jh.Call(1.0, barrier=jh.Barrier("up-and-out", 1.2 + n / 100)) for n in range(50))
    crash = Crash(replace(hedged, problem=replace(hedged.problem, claims=many)), None)
    assert "--risk adds it" in crash.table().caption and crash.figure().value is None


def test_a_page_refuses_what_is_not_the_hedges_fit(hedged):
    with pytest.raises(jh.InputError, match="fit must be"):
        jh.render_report(hedged, fit=hedged.problem.model)


def test_the_samples_have_the_hedges_error_and_the_claims_conditional_law(hedged):
    outcomes = Outcomes.of(hedged)
    assert np.sqrt(outcomes.weights @ outcomes.hedged**2) == pytest.approx(float(hedged.rmse), rel=0.01)
    assert np.sqrt(outcomes.weights @ outcomes.unhedged**2) == pytest.approx(
        float(hedged.claim_std), rel=0.01
    )
    band = outcomes.band()
    centre = 0.1 + 0.9 * (np.log(band.underlying) - 0.1)
    upper = np.maximum(np.exp(centre + norm.ppf(0.9) * 0.2 * np.sqrt(0.19)) - 1, 0)
    np.testing.assert_allclose(band.high[:25], upper[:25], atol=0.015)


def test_a_strip_that_replicates_its_claim():
    page = jh.render_report(jh.hedge(jh.GBM(spot=1, vol=0.2), jh.Call(1.1), jh.Strip(), maturity=1))
    assert_complete(page, charts=5)
    assert "hold a strip of options struck from 0 up" in headline(page)
    assert "buy calls struck at 1.1" in headline(page) and "removes 100%" in headline(page)
    assert tiles(page)["If the spot falls 20%"] == 0


def test_quotes_with_the_users_text_and_sections_that_fail(pair, monkeypatch):
    strikes = pair["instruments"].strikes
    mids = np.array([0.0025, 0.012, 0.036, 0.08, 0.043, 0.021, 0.01])
    quotes = jh.Quotes(strikes, bids=0.98 * mids, asks=1.02 * mids, symbols=[HOSTILE] * 7)
    result = jh.hedge(**pair | {"instruments": quotes})

    def refuse(*arguments):
        raise jh.InputError(f"No samples: {HOSTILE}")

    monkeypatch.setattr(Outcomes, "of", refuse)
    monkeypatch.setattr(hedge_analyses, "sensitivities", lambda result: 1 / 0)
    monkeypatch.setattr(quick, "quick_stress", refuse)
    options = {"inputs": {HOSTILE: {HOSTILE: HOSTILE}}, "sources": {f"{HOSTILE}.{HOSTILE}": HOSTILE}}
    notices = [jh.Notice(HOSTILE, HOSTILE)] * 2
    page = jh.render_report(result, title=HOSTILE + "\udcff\u202e", warnings=notices, **options)
    parsed = Parsed(page.encode().decode())
    assert not {"script", "img"} & set(parsed.tags) and "\u202e" not in page
    assert parsed.text.count(HOSTILE) >= 10 + np.count_nonzero(result.weights)
    assert parsed.text.count("could not be computed") == 2 and "ZeroDivisionError" in parsed.text
    assert "The spread is not drawn. No samples" in parsed.text
    assert f"There is no table. No samples: {HOSTILE}" in parsed.text
    assert list(tiles(page)) == ["Cost", "Error (rmse)", "Unhedged error"]
    assert parsed.tags.count("svg") == 3 and "1 warning<" in page and "Contracts" in parsed.text


def test_ignored_positions_and_the_names_of_files_stay_text():
    ignored = OfCounted({"ignored": [{"symbol": HOSTILE, "quantity": 5, "root": HOSTILE, "reason": HOSTILE}]})
    inputs = {"holding": {"file": HOSTILE}, "claim": [{"file": HOSTILE, "id": HOSTILE}]}
    parsed = Parsed(as_page(ignored, title=None, inputs=inputs, sources={}, warnings=[]))
    assert parsed.text.count(HOSTILE) == 6 and not {"script", "img"} & set(parsed.tags)


def test_text_in_a_chart_stays_text_whatever_the_users_style():
    with matplotlib.rc_context({"text.usetex": True}):
        chart = inline_svg(lambda ax: ax.set_xlabel(plain(HOSTILE)), "chart")
    assert HOSTILE in Parsed(chart).text and "script" not in Parsed(chart).tags


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"cost": -2500.0}, "brings in 2,500 and"),
        ({"cost": 1e-18, "rmse": 1.5, "claim_std": 1.0}, "costs nothing and adds 50% to the risk"),
        ({"rmse": 1e-4, "claim_std": 1.0}, "removes over 99.9%"),
        ({"claim_std": 0.0}, "has no risk"),
        ({"weights": np.zeros(7), "bond": 0.0, "forward": 1e-17}, "trade nothing"),
        ({"weights": np.eye(7)[0], "bond": -1.0, "forward": 0.0}, "buy puts struck at 0.7 and borrow cash"),
    ],
)
def test_the_opening_sentence(hedged, changes, words):
    result = replace(hedged, **changes)
    assert words in describe(result).opening()


def test_a_sweep_page(swept, tmp_path):
    jh.write_report(swept, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert_complete(page, charts=2)
    assert "runs from 0.0876 to 0.1726" in headline(page) and "of which 3 failed" in headline(page)
    assert page.count("rho must be between") == 4 and page == jh.render_report(swept)


def test_a_sweep_in_which_every_point_failed(pair):
    page = jh.render_report(jh.sweep(**pair, vary={"limits.max_legs": [-1]}))
    assert_complete(page, charts=0)
    assert "max_legs is -1" in page


def test_a_backtest_page(backtested):
    page = jh.render_report(backtested)
    assert_complete(page, charts=2)
    assert headline(page) == backtested.verdict and "2 skipped" in page and "2015-01-05<" in page


def test_other_results_are_refused(pair):
    with pytest.raises(jh.InputError, match="a hedge, a sweep or a backtest"):
        jh.render_report(pair["model"])
