"""The list of commands."""

import gc
from typing import Annotated, Any

import typer

from streammix.cli import export, init, stages, tools
from streammix.version import __version__

app = typer.Typer(
    help="Find the kinds of visitor in click logs, with mixtures of Markov chains.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_COMMANDS: tuple[Any, ...] = (*init.COMMANDS, *stages.COMMANDS, *tools.COMMANDS, *export.COMMANDS)
for command in _COMMANDS:
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"streammix {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # Imports make half a million objects that never die, and collections would keep visiting them.
    gc.set_threshold(100_000)
    try:
        app(prog_name="streammix")
    finally:
        gc.freeze()
