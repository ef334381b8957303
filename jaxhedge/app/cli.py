"""The command line: its options and help. JAX loads only when a command needs it."""

from pathlib import Path
from typing import Annotated

import typer

from jaxhedge.app.process import guarded
from jaxhedge.app.process import main as run_process

app = typer.Typer(
    add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False
)

SpecFile = Annotated[Path, typer.Argument(metavar="SPEC")]
Json = Annotated[bool, typer.Option("--json")]
Settings = Annotated[list[str] | None, typer.Option("--set")]


@app.command()
def hedge(spec: SpecFile, as_json: Json = False, settings: Settings = None) -> None:
    from jaxhedge.app import commands

    commands.hedge(commands.Request(spec, settings or [], as_json))


@app.command()
def price(spec: SpecFile, as_json: Json = False, settings: Settings = None) -> None:
    from jaxhedge.app import commands

    commands.price(commands.Request(spec, settings or [], as_json))


@app.command()
def inspect(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="One history, or the files of one chain.")
    ],
    as_json: Json = False,
    expiry: Annotated[
        str | None, typer.Option(metavar="DATE", help="The expiry to show, such as 2026-06-18.")
    ] = None,
    root: Annotated[
        str | None, typer.Option(metavar="NAME", help="The option root, where there are several.")
    ] = None,
    as_of: Annotated[
        str | None, typer.Option(metavar="DATE", help="The quote date, where the file has none.")
    ] = None,
    columns: Annotated[
        str | None, typer.Option(metavar="ROLES", help="Each column's role in order, or role=Header pairs.")
    ] = None,
    column: Annotated[
        str | None, typer.Option(metavar="HEADER", help="A history's price column, if not the close.")
    ] = None,
    day_first: Annotated[
        bool | None,
        typer.Option("--day-first/--month-first", help="How to read 01/02/2026.", show_default=False),
    ] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="The decimal mark: . or ,")] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The text encoding, such as cp1252.")
    ] = None,
) -> None:
    """Show how a chain or a history is read: what was understood, assumed and dropped."""
    from jaxhedge.app.commands import present
    from jaxhedge.app.documents import plain
    from jaxhedge.app.views.files import show_inspection
    from jaxhedge.market import inspect_files
    from jaxhedge.market.summary import summarise

    spelling = {
        "columns": columns,
        "column": column,
        "day_first": day_first,
        "decimal": decimal,
        "encoding": encoding,
    }
    found = inspect_files(files, expiry=expiry, root=root, as_of=as_of, **spelling)
    present(plain(summarise(found)), show_inspection, as_json=as_json)


def run(arguments: list[str] | None = None) -> int:
    """Run a command in this process, and return its exit status."""
    return guarded(lambda: app(arguments, prog_name="jaxhedge"))


def main() -> None:
    run_process(run)
