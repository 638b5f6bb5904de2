"""Commands that need no config."""

import json
import re
from pathlib import Path
from typing import Annotated

import typer

from streammix.cli.common import reporting
from streammix.errors import ConfigError
from streammix.wording import counted


def simulate(
    model: Annotated[Path, typer.Argument(metavar="MODEL.json", help="The model to draw from.")],
    sessions: Annotated[int, typer.Option(min=1, help="How many sessions.")],
    output: Annotated[Path, typer.Option(help="A new folder for the log.")],
    visits: Annotated[
        str | None,
        typer.Option(help="Visits a session, as 4-25 (the default); with exits, only a limit."),
    ] = None,
    days: Annotated[int, typer.Option(min=1, help="The days over which sessions start.")] = 7,
    labelled: Annotated[
        float, typer.Option(min=0, max=1, help="The share of sessions to give a label.")
    ] = 0,
    seed: Annotated[int, typer.Option(min=0, help="Fixes all random choices.")] = 0,
) -> None:
    """Write a partitioned Parquet click log, drawn from a model."""
    with reporting():
        from streammix.cli.tables import show_line
        from streammix.models.file import read_model
        from streammix.pipeline.places import writing
        from streammix.results.simulated_people import read_people
        from streammix.results.simulation import Simulation

        lengths = None
        if visits:
            if not (match := re.fullmatch(r"(\d{1,8})(?:-(\d{1,8}))?", visits)):
                raise ConfigError("Give --visits a number such as 10, or a range such as 4-25.")
            lengths = int(match[1]), int(match[2] or match[1])
        people = read_people(model, drawn_from := read_model(model))
        simulation = Simulation(drawn_from, sessions, lengths, days, labelled, seed, people)
        with writing(output):
            events = simulation.write(output)
        show_line(f"{counted(events, 'event')} of {counted(sessions, 'session')} in {output}")


def compare(
    first: Annotated[
        str, typer.Argument(metavar="A", help="An output folder, or a table as PATH[:COLUMN].")
    ],
    second: Annotated[str, typer.Argument(metavar="B", help="Likewise.")],
    on: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="An id column; may be repeated.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, and no table.")] = False,
) -> None:
    """Cross-tabulate two sets of clusters or labels, with their adjusted Rand index."""
    with reporting():
        from streammix.cli.tables import show_comparison
        from streammix.results.comparison import Grouping, compare

        found = compare(*Grouping.pair(first, second), on or ())
        figures = vars(found) | {"counts": found.counts.tolist(), "ari": found.ari}
        print(json.dumps(figures)) if as_json else show_comparison(figures)


def schema() -> None:
    """Print the JSON Schema of a config, for editors and checks."""
    from streammix.config import Config

    print(json.dumps(Config.model_json_schema() | {"title": "streammix config"}, indent=2))


COMMANDS = (simulate, compare, schema)
