"""Released names, arguments, flags and JSON keys stay. Never remove a line from promised.txt."""

import pytest

import jaxhedge as jh
from tests.released import surface


@pytest.fixture(scope="module")
def found():
    return surface.survey()


def test_nothing_promised_has_gone(found):
    offered, _ = found
    if gone := sorted(surface.promised() - offered):
        pytest.fail("\n".join(["Users rely on these, and they have gone. Bring them back:", *gone]), False)


def test_everything_public_is_recorded(found):
    _, public = found
    if new := sorted(public - surface.promised()):
        advice = f"This is public and new. If it is meant to stay, record it with `{surface.RECORD}`:"
        pytest.fail("\n".join([advice, *new]), False)


def test_a_changed_signature_shows_as_gone_and_as_new(monkeypatch):
    def load(file, strict=False): ...

    load.__module__ = jh.load.__module__
    monkeypatch.setattr(jh, "load", load)
    monkeypatch.setattr(surface, "RUNS", {})
    offered, public = surface.survey()
    assert {"load(path)", "load(path at 0)"} <= surface.promised() - offered
    assert {"load(file at 0)", "load(strict is optional)"} <= public - surface.promised()


def test_recording_only_adds(monkeypatch, tmp_path):
    monkeypatch.setattr(surface, "PROMISED", tmp_path / "promised.txt")
    surface.PROMISED.write_text("kept\nold\n")
    assert surface.record({"kept", "new"}) == ["new"]
    assert surface.PROMISED.read_text() == "kept\nnew\nold\n"
