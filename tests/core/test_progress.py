import os
import sys

import jax
import pytest

import jaxhedge as jh
from jaxhedge.core.progress import progress


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_long_run_shows_a_bar_on_a_terminal(monkeypatch):
    reader, writer = os.openpty()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("jaxhedge.core.progress._PATIENCE", 0)
    monkeypatch.setattr("jaxhedge.engines.monte_carlo.engine._LONG_RUN", 64)
    with (
        open(writer, "w") as terminal,
        open(reader, "rb", buffering=0) as screen,
        monkeypatch.context() as patch,
    ):
        patch.setattr(sys, "stderr", terminal)
        jh.price(jh.GBM(spot=1, vol=0.2), jh.Call(1), maturity=1, engine=jh.MonteCarlo(paths=64))
        jax.effects_barrier()
        print("done", file=terminal, flush=True)
        shown = b""
        while b"done" not in shown:
            shown += screen.read(65536)
    assert b"Simulating" in shown and b"100%" in shown


def test_there_is_no_bar_off_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr("jaxhedge.core.progress._PATIENCE", 0)
    with progress("Working", 2) as advance:
        advance(1)
    assert capsys.readouterr() == ("", "")
