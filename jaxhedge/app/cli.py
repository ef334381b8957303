"""The command line: its options and its help. NumPy and JAX load only when a command needs them."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer.models import OptionInfo

from jaxhedge.app import process

if TYPE_CHECKING:
    from jaxhedge.app.running import Option

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _examples(*lines: str) -> str:
    """\\b keeps the help's formatter from joining the lines."""
    return "\n".join(["\b", "Examples:", *(f"  jaxhedge {line}" for line in lines)])


def _option(
    name: str, metavar: str | None, text: str, at_once: Callable[[bool], None] | None = None
) -> OptionInfo:
    eager = at_once is not None
    return typer.Option(
        name, metavar=metavar, help=text, show_default=False, callback=at_once, is_eager=eager
    )


SpecFile = Annotated[Path, typer.Argument(metavar="SPEC", help="A TOML spec. `jaxhedge init` writes one.")]
Json = Annotated[bool, _option("--json", None, "Print one JSON object in place of tables.")]
Settings = Annotated[
    list[str] | None,
    _option("--set", "KEY=VALUE", "Override a key of the spec; KEY= removes it. Repeatable."),
]
Expiry = Annotated[
    str | None,
    _option("--expiry", "DATE", "The chain's expiry, such as 2026-06-18; several with commas; or all."),
]
Output = Annotated[Path | None, _option("--output", "FILE.json", "Save the result with its resolved spec.")]
Report = Annotated[Path | None, _option("--report", "FILE.html", "Write a self-contained page.")]
Plot = Annotated[Path | None, _option("--plot", "FILE", "Draw the result, as .png, .svg or .pdf.")]
Csv = Annotated[Path | None, _option("--csv", "FILE.csv", "Write every row as CSV.")]
Coordinator = Annotated[
    str | None, _option("--coordinator", "HOST:PORT", "On several hosts: where process 0 listens.")
]
Processes = Annotated[int | None, _option("--processes", "N", "On several hosts: how many processes run.")]
Process = Annotated[int | None, _option("--process", "I", "On several hosts: this one's number, from 0.")]


def _carry_out(
    command: str,
    spec: Path,
    settings: list[str] | None,
    as_json: bool,
    files: dict[str, Path | None],
    *,
    expiry: str | None = None,
    hosts: tuple[str | None, int | None, int | None] = (None, None, None),
    orders_format: str | None = None,
    **options: "Option",
) -> None:
    from jaxhedge.app.commands import Request, carry_out
    from jaxhedge.runtime.startup import Cluster

    settings = [*(settings or ()), *([f"instruments.expiry={expiry}"] if expiry else ())]
    carry_out(Request(command, spec, settings, as_json, files, Cluster.of(*hosts), options, orders_format))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"jaxhedge {process.version()}")
        raise typer.Exit


@app.callback(
    invoke_without_command=True,
    epilog=_examples("init letf", "hedge letf.toml --report letf.html", "inspect quotes.csv", "hedge --help"),
)
def jaxhedge(
    context: typer.Context,
    version: Annotated[bool, _option("--version", None, "Show the version.", _show_version)] = False,
) -> None:
    """Optimal static hedges: from an option chain to an order list.

    The exit status is 0, 2 for bad input, or 3 for a problem that has no solution.
    """
    if context.invoked_subcommand is None:
        print(context.get_help())


@app.command(
    epilog=_examples(
        "hedge letf.toml --orders orders.csv --report hedge.html",
        "hedge letf.toml --set limits.max_legs=4 --set limits.whole_contracts=true",
        "hedge book.toml --risk --orders basket.csv --orders-format ib --positions book.csv",
        "hedge correlated.toml --sensitivities --json",
        "hedge asian-dates.toml --expiry 2026-05-15,2026-07-17",
    )
)
def hedge(
    spec: SpecFile,
    as_json: Json = False,
    settings: Settings = None,
    expiry: Expiry = None,
    sensitivities: Annotated[
        bool, _option("--sensitivities", None, "Add the derivatives of error, cost and weights.")
    ] = False,
    bands: Annotated[bool, _option("--bands", None, "Add 95% bands from the uncertainty of a fit.")] = False,
    risk: Annotated[bool, _option("--risk", None, "Add the Greeks and a stress table.")] = False,
    orders: Annotated[Path | None, _option("--orders", "FILE.csv", "Write the order list.")] = None,
    orders_format: Annotated[
        str | None,
        _option("--orders-format", "NAME", "default, or ib for Interactive Brokers' BasketTrader."),
    ] = None,
    positions: Annotated[
        Path | None,
        _option("--positions", "FILE.csv", "Write the positions after the trades, for the next run."),
    ] = None,
    report: Report = None,
    plot: Plot = None,
    output: Output = None,
    coordinator: Coordinator = None,
    processes: Processes = None,
    process: Process = None,
) -> None:
    """Find the static hedge with the least mean squared error."""
    files = {"orders": orders, "report": report, "plot": plot, "output": output, "positions": positions}
    hosts = (coordinator, processes, process)
    _carry_out(
        "hedge",
        spec,
        settings,
        as_json,
        files,
        expiry=expiry,
        hosts=hosts,
        sensitivities=sensitivities,
        bands=bands,
        risk=risk,
        orders_format=orders_format,
    )


@app.command(epilog=_examples("price asian.toml", "price asian.toml --set engine.paths=1000000 --json"))
def price(
    spec: SpecFile,
    as_json: Json = False,
    settings: Settings = None,
    expiry: Expiry = None,
    output: Output = None,
    coordinator: Coordinator = None,
    processes: Processes = None,
    process: Process = None,
) -> None:
    """Price each claim, at its own maturity, under the pricing measure."""
    hosts = (coordinator, processes, process)
    _carry_out("price", spec, settings, as_json, {"output": output}, expiry=expiry, hosts=hosts)


@app.command(
    epilog=_examples(
        "sweep correlated.toml --vary model.rho=0.5,0.7,0.9",
        "sweep correlated.toml --vary model.rho=0.5:0.9:9 --vary claim.strike=45:55:11 --plot map.png",
        "sweep correlated.toml --vary claim.strike=40:60:2001 --csv strikes.csv",
        "sweep letf.toml --vary claim.strike=60:100:2000 --csv orders-by-strike.csv",
    )
)
def sweep(
    spec: SpecFile,
    vary: Annotated[
        list[str] | None,
        _option("--vary", "KEY=VALUES", "a,b,c or a:b:n (n even steps). Repeatable; the last moves fastest."),
    ] = None,
    as_json: Json = False,
    settings: Settings = None,
    expiry: Expiry = None,
    weights: Annotated[
        bool, _option("--weights", None, "Put each point's weights and orders in the JSON.")
    ] = False,
    csv: Csv = None,
    plot: Plot = None,
    report: Report = None,
    output: Output = None,
    coordinator: Coordinator = None,
    processes: Processes = None,
    process: Process = None,
) -> None:
    """Hedge at every point of a grid of the spec's numbers."""
    from jaxhedge.app.vary import parse_vary

    files = {"csv": csv, "plot": plot, "report": report, "output": output}
    _carry_out(
        "sweep",
        spec,
        settings,
        as_json,
        files,
        expiry=expiry,
        hosts=(coordinator, processes, process),
        vary=parse_vary(vary or []),
        weights=weights,
        progress=True,
        must_solve=True,
    )


@app.command(
    epilog=_examples(
        "calibrate letf.toml --write fitted.toml",
        "calibrate letf.toml --set model.kind=heston --plot smile.png",
    )
)
def calibrate(
    spec: SpecFile,
    as_json: Json = False,
    settings: Settings = None,
    expiry: Expiry = None,
    write: Annotated[
        Path | None, _option("--write", "FILE.toml", "Write the spec with the fitted values.")
    ] = None,
    plot: Plot = None,
    output: Output = None,
) -> None:
    """Fit what a spec leaves out.

    The fit is to model.history, to instruments.chain, or through the hedge, as [calibrate] says.
    """
    _carry_out(
        "calibrate", spec, settings, as_json, {"write": write, "plot": plot, "output": output}, expiry=expiry
    )


@app.command(
    epilog=_examples(
        "backtest letf-backtest.toml --report backtest.html",
        "backtest letf-backtest.toml --set backtest.every=5 --csv windows.csv",
    )
)
def backtest(
    spec: SpecFile,
    as_json: Json = False,
    settings: Settings = None,
    csv: Csv = None,
    plot: Plot = None,
    report: Report = None,
    output: Output = None,
) -> None:
    """Test the hedge on history, against simpler ones."""
    _carry_out(
        "backtest", spec, settings, as_json, {"csv": csv, "plot": plot, "report": report, "output": output}
    )


@app.command(
    epilog=_examples(
        "inspect quotes.csv --expiry 2026-06-18",
        "inspect quotes.csv --expiry all",
        "inspect calls.csv puts.csv",
        "inspect bare.dat --columns strike,call_bid,call_ask,put_bid,put_ask",
        'inspect prices.csv --column "Adj Close"',
    )
)
def inspect(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="A history, positions, or the files of one chain.")
    ],
    as_json: Json = False,
    expiry: Expiry = None,
    root: Annotated[
        str | None, _option("--root", "NAME", "The option root, where there are several.")
    ] = None,
    as_of: Annotated[
        str | None, _option("--as-of", "DATE", "The quote date, where the file has none. It may have a time.")
    ] = None,
    columns: Annotated[
        str | None, _option("--columns", "ROLES", "Each column's role in order, or role=Header pairs.")
    ] = None,
    column: Annotated[
        str | None, _option("--column", "HEADER", "A history's price column, if not the close.")
    ] = None,
    multiplier: Annotated[
        float | None, _option("--multiplier", "UNITS", "Units of the underlying in a contract.")
    ] = None,
    day_first: Annotated[
        bool | None, _option("--day-first/--month-first", None, "How to read 01/02/2026.")
    ] = None,
    decimal: Annotated[str | None, _option("--decimal", "MARK", "The decimal mark: . or ,")] = None,
    encoding: Annotated[
        str | None, _option("--encoding", "NAME", "The text encoding, such as cp1252.")
    ] = None,
) -> None:
    """Show how a chain, a history or a list of positions is read."""
    from jaxhedge.app.commands import present
    from jaxhedge.core.progress import doing
    from jaxhedge.errors import Notice
    from jaxhedge.market import inspect_files
    from jaxhedge.market.file_facts import summarise
    from jaxhedge.presentation.descriptions.files import OfFile
    from jaxhedge.presentation.documents import plain

    with doing("Reading"):
        found = inspect_files(
            files,
            expiry=expiry,
            root=root,
            as_of=as_of,
            columns=columns,
            column=column,
            multiplier=multiplier,
            day_first=day_first,
            decimal=decimal,
            encoding=encoding,
        )
    facts = plain(summarise(found))
    present(facts if as_json else OfFile(facts), [Notice(**notice) for notice in facts["warnings"]])


@app.command(epilog=_examples("init letf", "init asian --folder trial"))
def init(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME", help="daily, letf, correlated, asian, asian-dates, barrier, variance or annuity."
        ),
    ],
    folder: Annotated[Path, _option("--folder", "FOLDER", "Where to write; by default, here.")] = Path(),
    as_json: Json = False,
) -> None:
    """Write a commented example NAME.toml and its generated data."""
    from jaxhedge.app.commands import present
    from jaxhedge.app.starters import write_starter
    from jaxhedge.presentation.descriptions.files import OfStarter
    from jaxhedge.presentation.documents import envelope

    written = OfStarter({"files": [str(path) for path in write_starter(name, folder)]})
    present(envelope("init", written, ()) if as_json else written)


def run(arguments: list[str] | None = None) -> int:
    """Run a command in this process, and return its exit status."""
    return process.guarded(lambda: app(arguments, prog_name="jaxhedge"))


def main() -> None:
    process.main(run)
