"""The manual's links lead somewhere, and its lists are those of the code."""

import ast
import importlib
import re
import tomllib

import pytest
import typer

import jaxhedge as jh
from jaxhedge.app import cli
from jaxhedge.app.starters import STARTERS
from jaxhedge.hedging import positions
from jaxhedge.market.chains import chain
from tests.manual.pages import DOCS, PAGES, ROOT

# The place of the code among the arguments of each call that makes a warning.
MAKERS = {"Notice": 0, "warn": 0, "guess": 0, "_Skip": 0, "warning": 1}
# Where a code is no constant: the codes that it can be, or none if it passes on one from elsewhere.
WORKED_OUT = {
    ("hedging/positions.py", "code"): [code for code, _ in positions._WARNINGS.values()],
    ("market/chains/chain.py", "f'quotes-{reason}'"): [f"quotes-{reason}" for reason in chain._REASONS],
    ("results/basket.py", "code"): re.findall(
        r'"(basket-\w+)":', (ROOT / "jaxhedge/results/basket.py").read_text("utf-8")
    ),
    ("studies/backtest/on_quotes.py", "code"): ["no-quotes"],
    ("app/saving.py", "item['code']"): [],
    ("app/spec/seasoning.py", "code"): [],
    ("market/cells/reading.py", "code"): [],
    ("studies/backtest/tally.py", "code"): [],
}


def read(page):
    return (DOCS / page).read_text("utf-8")


def codes_in_the_source():
    for path in sorted((ROOT / "jaxhedge").rglob("*.py")):
        name = path.relative_to(ROOT / "jaxhedge").as_posix()
        for call in ast.walk(ast.parse(path.read_text("utf-8"))):
            maker = ast.unparse(call.func).rpartition(".")[2] if isinstance(call, ast.Call) else None
            if maker not in MAKERS or not call.args or ast.unparse(call.func) == "guess":
                continue
            code = call.args[MAKERS[maker]]
            text = ast.unparse(code)
            if isinstance(code, ast.Constant):
                yield code.value
            elif text.isupper():
                yield getattr(importlib.import_module(f"jaxhedge.{name[:-3].replace('/', '.')}"), text)
            elif not text.endswith(".code"):
                yield from WORKED_OUT[name, text]


def test_the_page_of_warnings_has_each_code_once_with_its_cause_and_what_to_do():
    rows = re.findall(r"^\| `([\w-]+)` \| \w*[^|]+ \| [^|]+ \|$", read("reference/warnings.md"), re.MULTILINE)
    assert sorted(rows) == sorted(set(codes_in_the_source()))


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md"], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_every_public_name_loads_and_is_listed():
    assert all(getattr(jh, name).__name__ == name for name in jh.__all__)
    assert not set(jh.__all__) - set(re.findall(r"`(\w+)`", read("reference/python.md")))


def test_every_option_and_starter_is_listed():
    options = (
        option for command in typer.main.get_command(cli.app).commands.values() for option in command.params
    )
    flags = {
        flag for option in options for flag in (*option.opts, *option.secondary_opts) if flag.startswith("--")
    }
    listed = re.findall(r"`([\w-]+)", read("reference/commands.md") + read("reference/files.md"))
    assert not {*flags, *STARTERS} - set(listed)


def test_the_changelog_opens_with_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert re.search(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.MULTILINE)[1] == version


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
    lines = read("reference/engines.md").splitlines()
    rows = [line.split("|")[2:-2] for line in lines if line.endswith("| M |")]
    for on, row in zip(observables, rows, strict=True):
        for model, cell in zip(models, row, strict=True):
            serving = [
                name for name, engine in engines.items() if not engine.objection(model, (jh.Call(1, on=on),))
            ]
            assert serving == cell.split(), (model.kind, on.kind)
