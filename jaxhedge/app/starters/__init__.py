"""The examples that `jaxhedge init` writes. Nothing here imports JAX."""

import os
from importlib import resources
from pathlib import Path

from jaxhedge.app.process import WRITING
from jaxhedge.app.starters.generated import EXPIRIES, MONTHS, Market
from jaxhedge.errors import InputError, suggest

# The files that go with each NAME.toml, as NAME-<part>.
STARTERS = {
    "letf": ("backtest.toml", "chain.csv", "index.csv", "fund.csv"),
    "correlated": ("chain.csv", "index.csv", "stock.csv"),
    "asian": ("chain.csv", "index.csv"),
    "asian-dates": ("expiries.csv", "index.csv"),
    "barrier": ("expiries.csv", "index.csv"),
    "variance": ("chain.csv", "index.csv"),
    "annuity": ("policies.csv", "months.csv", "index.csv"),
}


def write_starter(name: str, folder: Path) -> list[Path]:
    """Write all of an example's files, the spec first, or none of them."""
    name = name.lower().removesuffix(".toml")
    if name not in STARTERS:
        raise InputError(f"There is no example called {name!r}. {suggest(name, STARTERS)}")
    paths = [folder / f"{name}.toml", *(folder / f"{name}-{part}" for part in STARTERS[name])]
    if present := [str(path) for path in paths if os.path.lexists(path)]:
        raise InputError(
            f"Nothing was written, since init never overwrites and these exist: {', '.join(present)}. "
            "Move them, or choose another --folder."
        )
    market = Market(MONTHS[-1] if name == "annuity" else EXPIRIES[-1])
    _create({path: _content(path, market) for path in paths}, folder)
    return paths


def _content(path: Path, market: Market) -> str:
    if path.suffix == ".toml":
        return resources.files(__name__).joinpath(path.name).read_text("utf-8")
    part = path.stem.rpartition("-")[2]
    if part == "expiries":
        return market.chain_csv(expiries=EXPIRIES)
    if part == "months":
        return market.chain_csv(range(3600, 6401, 50), MONTHS)
    if part == "policies":
        return market.policies_csv()
    return market.chain_csv() if part == "chain" else market.history_csv(part)


def _create(contents: dict[Path, str], folder: Path) -> None:
    created = []
    with WRITING:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for path, content in contents.items():
                with path.open("xb") as stream:
                    created.append(path)
                    stream.write(content.encode())
        except OSError as error:
            for path in created:
                path.unlink()
            raise InputError(
                f"Cannot write in {folder}: {error.strerror}. Choose another --folder."
            ) from error
