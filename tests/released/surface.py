"""What users may rely on, as lines of text: names, arguments, flags and JSON keys.

`python -m tests.released.surface` adds what is new to promised.txt. It never removes a line.
"""

import contextlib
import importlib
import inspect
import io
import json
import re
import shlex
import shutil
import tempfile
from pathlib import Path

import typer

import jaxhedge
from jaxhedge.app import cli
from tests.app.conftest import CHAIN_SPEC, DEMO, SPEC

ROOT = Path(__file__).parents[2]
PROMISED = Path(__file__).with_name("promised.txt")
RECORD = "python -m tests.released.surface"

# What these define is public, as far as the manual mentions it.
MODULES = (
    "params",
    "law",
    "models.base",
    "models.sampling",
    "claims.base",
    "engines.base",
    "engines.registry",
    "results.orders",
)
# Internal, though the manual has the same words for other things.
NAMESAKES = ("models.base.exp", "params.parameters", "params.unchecked")
IMPORTED_BY_EXAMPLES = (
    "drawing.hedge.plot_errors",
    "drawing.hedge.plot_hedge",
    "drawing.hedge.plot_weights",
    "app.report.outcomes.Outcomes",
)
# The problems are those of tests/app, so that their compiled programs are shared. init writes the last files.
RUNS = {
    "init": "init letf",
    "hedge on a ladder": "hedge spec.toml",
    "hedge on quotes": "hedge quoted.toml",
    "hedge on a strip": "hedge spec.toml --set 'instruments={strip=[0, inf], at=[0.9, 1.0, 1.1]}'",
    "hedge with sensitivities": "hedge spec.toml --sensitivities",
    "price": "price spec.toml",
    "sweep": "sweep spec.toml --vary model.rho=0.5,0.9,1.5 --vary limits.budget_fraction=0.5:1:3",
    "calibrate to a chain": "calibrate quoted.toml --set \"model={kind='gbm'}\"",
    "calibrate to a history": "calibrate letf-backtest.toml --set model.kind=gbm",
    "backtest": "backtest letf-backtest.toml --set model.kind=gbm --set backtest.every=63",
    "inspect a chain": "inspect chain.csv",
    "inspect a history": "inspect letf-index.csv",
}


def promised():
    return set(PROMISED.read_text().splitlines())


def survey():
    """Every line that holds now, and those of them that are public.

    A promise is held against the first, so that dropping a name from the manual does not break it.
    """
    words, interfaces = _words_in_the_manual(), {*_flags(), *_json_keys()}
    offered, public = set(interfaces), set(interfaces)
    for name, thing, is_public in _named_things(words):
        members = _members(thing)
        # A class's fields are its arguments, and its undocumented fields are internal.
        hidden = set() if name in IMPORTED_BY_EXAMPLES else members - words
        offered |= _lines(name, thing, members, hidden=set())
        if is_public:
            public |= _lines(name, thing, members, hidden=hidden)
    return offered, public


def _lines(name, thing, members, *, hidden):
    lines = {name, *_arguments(name, thing, hidden)}
    for member in members - hidden:
        lines |= {f"{name}.{member}", *_arguments(f"{name}.{member}", getattr(thing, member, None), set())}
    return lines


def _words_in_the_manual():
    """Those in code, but for the parts of a warning's code."""
    pages = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    spans = (span for page in pages for span in re.findall(r"(?s)```.*?```|`.*?`", page.read_text("utf-8")))
    return {
        word
        for span in spans
        if not re.fullmatch(r"`[a-z]+(-[a-z]+)+`", span)
        for word in re.findall(r"\w+", span)
    }


def _named_things(words):
    for name in jaxhedge.__all__:
        yield name, getattr(jaxhedge, name), True
    for path in MODULES:
        for name, thing in _contents(path).items():
            is_own = getattr(thing, "__module__", None) == f"jaxhedge.{path}"
            yield f"{path}.{name}", thing, is_own and name in words and f"{path}.{name}" not in NAMESAKES
    for full_name in IMPORTED_BY_EXAMPLES:
        path, _, name = full_name.rpartition(".")
        if name in (contents := _contents(path)):
            yield full_name, contents[name], True


def _contents(path):
    try:
        module = importlib.import_module(f"jaxhedge.{path}")
    except ModuleNotFoundError:  # Its names are then reported as gone.
        return {}
    return {name: getattr(module, name) for name in dir(module) if not name.startswith("_")}


def _is_ours(thing):
    return str(getattr(thing, "__module__", "")).startswith("jaxhedge")


def _members(thing):
    """What a class inherits from Python or a library changes with their versions, so it is left out."""
    if not inspect.isclass(thing):
        return set()
    names = {name for base in thing.__mro__ if _is_ours(base) for name in vars(base)}
    names |= {"args"} if issubclass(thing, Exception) else set()
    return {
        name for name in {*names, *getattr(thing, "__dataclass_fields__", ())} if not name.startswith("_")
    }


def _arguments(name, thing, hidden):
    if not (callable(thing) and _is_ours(thing)):
        return
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:  # An exception with Python's own constructor.
        return
    named = [one for one in parameters if one.name != "self" and not one.name.startswith("_")]
    for place, one in enumerate(named):
        if one.name in hidden:
            continue
        yield f"{name}({one.name})"
        if one.default is not one.empty:
            yield f"{name}({one.name} is optional)"
        if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD):
            yield f"{name}({one.name} at {place})"


def _flags():
    group = typer.main.get_command(cli.app)
    for name, command in {"jaxhedge": group, **group.commands}.items():
        own = [flag for option in command.params for flag in (*option.opts, *option.secondary_opts)]
        flags = [*own, *group.context_settings["help_option_names"]]
        yield from (f"{name} {flag}" for flag in flags if flag.startswith("-"))


def _json_keys():
    keys = set()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("spec.toml").write_text(SPEC)
        Path("quoted.toml").write_text(CHAIN_SPEC)
        shutil.copy(DEMO / "chain.csv", ".")
        for name, line in RUNS.items():
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                assert cli.run([*shlex.split(line), "--json"]) == 0, line
            keys.update(_paths(json.loads(printed.getvalue()), f"JSON of {name}: "))
    return keys


def _paths(value, above):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{above}/{key}"
            yield from _paths(item, f"{above}/{key}")
    elif isinstance(value, list):
        for item in value:
            yield from _paths(item, f"{above}/*")


def record(public):
    before = promised()
    PROMISED.write_text("".join(f"{line}\n" for line in sorted(before | public)), newline="\n")
    return sorted(public - before)


if __name__ == "__main__":
    added = record(survey()[1])
    print(*added, f"Added {len(added)} lines to {PROMISED.name}.", sep="\n")
