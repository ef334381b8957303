"""Every Python block of the manual and of the docstrings runs, and every link leads somewhere."""

import doctest
import importlib
import re
import tomllib
from pathlib import Path

import pytest

import jaxhedge as jh

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
DOCTESTED = [path for path in sorted((ROOT / "jaxhedge").rglob("*.py")) if ">>> " in path.read_text("utf-8")]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_blocks_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)
    assert "Failed:" not in capsys.readouterr().out


@pytest.mark.parametrize("path", DOCTESTED, ids=lambda path: path.stem)
def test_docstring_examples_hold(path):
    name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    failed, tried = doctest.testmod(importlib.import_module(name))
    assert tried and not failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_toml_parses(page):
    for block in blocks(page, "toml"):
        assert tomllib.loads(block)
    for target, anchor in re.findall(r"\]\((?!http)([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_every_public_name_loads():
    assert all(getattr(jh, name).__name__ == name for name in jh.__all__)


def test_the_table_of_engines_is_true():
    heston = {"spot": 1, "v0": 0.04, "kappa": 1, "theta": 0.04, "xi": 0.3, "rho": 0}
    jumps = {"jump_rate": 1, "jump_mean": 0, "jump_vol": 0.1}
    models = [
        jh.GBM(spot=1, vol=0.2),
        jh.CorrelatedGBM(spot=[1, 1], vol=0.2, rho=0),
        jh.Heston(**heston),
        jh.Merton(spot=1, vol=0.2, **jumps),
        jh.Bates(**heston, **jumps),
        jh.SABR(spot=1, alpha=0.2, beta=0.5, nu=0.3, rho=0),
        jh.Diffusion(spot=1, drift=lambda t, x: -0.02, volatility=lambda t, x: 0.2),
    ]
    observables = [jh.Spot(), jh.LETF(3), jh.LETF(3, tracking=0.01), jh.Average(), jh.Average("arithmetic")]
    observables += [jh.Variance(), jh.Maximum()]
    kinds = [jh.Gaussian, jh.Fourier, jh.ForwardEquation, jh.Expansion, jh.MonteCarlo]
    engines = {letter: kind() for letter, kind in zip("GFKEM", kinds, strict=True)}
    lines = (ROOT / "docs/engines.md").read_text("utf-8").splitlines()
    rows = [line.split("|")[2:-2] for line in lines if line.endswith("| M |")]
    for on, row in zip(observables, rows, strict=True):
        for model, cell in zip(models, row, strict=True):
            serving = [
                name for name, engine in engines.items() if not engine.objection(model, (jh.Call(1, on=on),))
            ]
            assert serving == cell.split(), (model.kind, on.kind)
