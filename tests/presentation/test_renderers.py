"""One description reaches the terminal, a notebook, the JSON and the page."""

import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import pytest

import jaxhedge as jh
from jaxhedge.presentation.description import Body, Column, Description, Figure, Section
from jaxhedge.presentation.descriptions.backtests import OfBacktest
from jaxhedge.presentation.notebook import as_html
from jaxhedge.presentation.registry import DESCRIPTIONS
from jaxhedge.presentation.terminal import as_text
from tests.presentation.test_pages import HOSTILE, Parsed


def test_a_figure_and_a_table_that_are_added_once_show_everywhere(backtested, monkeypatch):
    class WithCosts(OfBacktest):
        def figures(self):
            return [*super().figures(), Figure("Mean premium", 0.1234, "paid at the start", "mean_premium")]

        def sections(self):
            table = Body(columns=[Column("Dearest", [0.5678])])
            return [*super().sections(), Section("Premiums", lambda rows: table)]

    monkeypatch.setitem(DESCRIPTIONS, "backtest", WithCosts)
    assert backtested.to_dict()["mean_premium"] == 0.1234
    for shown in (repr(backtested), backtested._repr_html_(), jh.render_report(backtested)):
        assert all(text in shown for text in ("Mean premium", "0.1234", "at the start", "Premiums", "0.5678"))


class Table(Description):
    def title(self):
        return self.result["title"]

    def sections(self):
        slow = Section("Slow", lambda rows: pytest.fail("Only a page builds this."), "page")
        return [Section("", lambda rows: Body(columns=self.result["columns"])), slow]


def test_a_users_text_stays_text():
    text = "[bold]x[/bold] :smile: \x1b[2J\u202e"
    table = Table({"title": text, "columns": [Column("a[red]", [text], "text")]})
    assert as_text(table).count(r"[bold]x[/bold] :smile: \x1b[2J\u202e") == 2 and "a[red]" in as_text(table)
    parsed = Parsed(as_html(Table({"title": HOSTILE, "columns": [Column(HOSTILE, [HOSTILE], "text")]})))
    assert parsed.text.count(HOSTILE) == 3 and not {"script", "img"} & set(parsed.tags)


def test_a_narrow_screen_drops_minor_columns_and_cuts_no_number(monkeypatch):
    columns = [Column(f"c{n}", [123456789.0 + n], minor=n == 2) for n in range(6)]
    for width, count in (("110", 6), ("70", 5), ("40", 5)):
        monkeypatch.setenv("COLUMNS", width)
        numbers = re.findall(r"123,456,7\d\d", as_text(Table({"title": "", "columns": columns})))
        assert len(numbers) == count and ("123,456,791" in numbers) == (count == 6)


def test_a_failure_prints_its_reason_and_a_batch_its_arrays():
    batch = jax.vmap(lambda vol: jh.price(jh.GBM(spot=1, vol=vol), jh.Call(1.0), maturity=1))(
        jnp.array([0.2, -0.2])
    )
    assert repr(batch).startswith("Price(") and batch._repr_html_() is None
    assert "0.0796557" in repr(batch[0]) and re.search("Failed: .*vol", repr(batch[1]))


def test_json_loads_no_renderer_and_a_file_needs_no_jax(tmp_path):
    program = """
import sys
from jaxhedge.app.cli import run
for arguments in (["init", "letf"], ["inspect", "letf-chain.csv", "--json"]):
    assert run(arguments) == 0
assert not {"jax", "rich.table", "matplotlib"} & set(sys.modules)
assert run(["inspect", "letf-chain.csv"]) == 0 and "jax" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True, capture_output=True)
