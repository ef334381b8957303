import io
import sys
import time

import jax
import pytest

import jaxhedge as jh
from jaxhedge.app.cli import run
from jaxhedge.core import progress as module
from jaxhedge.core.progress import doing, progress


class Screen(io.StringIO):
    def isatty(self):
        return True

    def wait_for(self, text):
        deadline = time.monotonic() + 30
        while text not in self.getvalue():
            assert time.monotonic() < deadline, self.getvalue()
            time.sleep(0.01)


@pytest.fixture
def terminal(monkeypatch):
    """Call it inside the test, since pytest puts its own streams back after the fixtures."""

    def attach():
        monkeypatch.setattr(sys, "stderr", Screen())
        return sys.stderr

    monkeypatch.setattr(module, "_PATIENCE", 0)
    return attach


def test_the_line_shows_a_bar_and_the_innermost_task_and_is_wiped_after_a_failure(terminal):
    screen = terminal()
    with pytest.raises(ZeroDivisionError), doing("Outer"), progress("Sweeping", 4) as advance, doing("Inner"):
        advance(1)
        screen.wait_for("] 25%: Inner")
        advance(1 // 0)
    *_, drawn, wiped, rest = screen.getvalue().split("\r")
    assert (wiped.strip(), rest) == ("", "") and len(wiped) >= len(drawn.rstrip())


def test_a_quick_task_shows_nothing(terminal, monkeypatch):
    screen = terminal()
    monkeypatch.setattr(module, "_PATIENCE", 60)
    with doing("Working"):
        pass
    assert screen.getvalue() == ""


def test_a_long_simulation_fills_a_bar(terminal, monkeypatch):
    screen, tick = terminal(), module.Ticker.tick

    def slowly(ticker, turn):
        tick(ticker, turn)
        if turn == 0:
            screen.wait_for("Simulating [#")

    monkeypatch.setattr(module.Ticker, "tick", slowly)
    monkeypatch.setattr("jaxhedge.engines.monte_carlo.engine._LONG_RUN", 64)
    jh.price(jh.GBM(spot=1, vol=0.2), jh.Call(1), maturity=1, engine=jh.MonteCarlo(paths=64))
    jax.effects_barrier()
    assert "Compiling" in screen.getvalue() and "Simulating [#" in screen.getvalue()
    assert screen.getvalue().endswith(" \r")


def test_a_command_wipes_the_line_before_it_prints(terminal, monkeypatch, tmp_path):
    screen, spec = terminal(), tmp_path / "spec.toml"
    monkeypatch.setattr(sys, "stdout", screen)
    spec.write_text(
        'maturity = 1\nmodel = {kind = "gbm", spot = 1, vol = 0.2}\nclaim = {payoff = "call", strike = 1}'
    )
    price = jh.price
    monkeypatch.setattr(jh, "price", lambda *a, **k: screen.wait_for("Running price") or price(*a, **k))
    assert run(["price", str(spec)]) == 0
    *_, wiped, printed = screen.getvalue().split("\r")
    assert wiped.isspace() and "0.079655675" in printed


def test_there_is_no_line_off_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr(module, "_PATIENCE", 0)
    with progress("Working", 2) as advance:
        advance(1)
        time.sleep(0.05)
    assert capsys.readouterr() == ("", "")
