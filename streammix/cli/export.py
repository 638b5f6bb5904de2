"""Commands that write a run's results in other forms."""

from collections.abc import Callable
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from streammix.cli.common import Overrides, reporting
from streammix.errors import ConfigError
from streammix.wording import listed, quoted

Writers = dict[str, Callable[[Path], None]]


class Format(StrEnum):
    csv = "csv"
    svg = "svg"
    png = "png"


def export(
    source: Annotated[
        Path, typer.Argument(metavar="SOURCE", help="The YAML settings, or a folder of results.")
    ],
    output: Annotated[Path, typer.Option(help="The folder to write to.")],
    formats: Annotated[
        list[Format] | None,
        typer.Option("--format", help="Tables (csv, the default) or figures; may be repeated."),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Such as states, flow or flow-2; may be repeated."),
    ] = None,
    verbatim: Annotated[
        bool, typer.Option("--verbatim", help="CSV for programs: no guard against formulas.")
    ] = False,
    overrides: Overrides = None,
) -> None:
    """Write the latest run's tables as CSV, or its figures as SVG or PNG."""
    with reporting() as display:
        from streammix.cli.tables import show_line
        from streammix.results.export import find_run

        run, writers = find_run(_results_folder(source, overrides)), Writers()
        for format in formats or [Format.csv]:
            writers |= _tables(run, verbatim) if format == Format.csv else _figures(run, format)
        if not only and "assignments.csv" in writers and not (run / "assignments").exists():
            display.warn("The latest run has no assignments. `streammix score` makes them.")
            del writers["assignments.csv"]
        for file in _chosen(list(writers), only):
            writers[file](output / file)
            show_line(str(output / file))


def _results_folder(source: Path, overrides: list[str] | None) -> Path:
    if source.is_dir():
        return source
    from streammix.config import parse_places, read_settings
    from streammix.pipeline.places import fetched_output

    return fetched_output(parse_places(read_settings(source, overrides or ()), source))


def _tables(run: Path, verbatim: bool) -> Writers:
    from streammix.models.file import read_model
    from streammix.results.export import read_assignments, read_intervals, write_csv
    from streammix.results.label_tables import LABEL_TABLES
    from streammix.results.summary import read_summary
    from streammix.results.tables import PROFILE_TABLES, TABLES
    from streammix.storage import Folder

    model, summary = read_model(run / "model.json"), read_summary(run)
    tables = {name: parts(model, summary) for name, parts in TABLES.items()}
    for name in ("covariates", *PROFILE_TABLES, *LABEL_TABLES):
        if (table := next(tables.pop(name))).height:
            tables[name] = iter([table])
    if (intervals := read_intervals(Folder(run))) is not None:
        tables["intervals"] = iter([intervals])
    tables["assignments"] = read_assignments(run)
    if (run / "users").exists():
        tables["users"] = read_assignments(run, "users")
    return {
        f"{name}.csv": partial(write_csv, parts, verbatim=verbatim)
        for name, parts in tables.items()
    }


def _figures(run: Path, format: Format) -> Writers:
    from streammix.report import read_figures

    figures = read_figures(run / "report.html")
    return {f"{name}.{format}": figure.save for name, figure in figures.items()}


def _chosen(files: list[str], only: list[str] | None) -> list[str]:
    """A figure that is drawn for each cluster also answers to its name without the number."""
    families = {file: Path(file).stem.rstrip("0123456789").removesuffix("-") for file in files}
    names = {file: {Path(file).stem, family} for file, family in families.items()}
    for name in only or ():
        if not any(name in own for own in names.values()):
            raise ConfigError(
                f"--only {quoted(name)}: in this --format the run has "
                f"{listed(dict.fromkeys(families.values()), 30)}."
            )
    return [file for file in files if not only or names[file] & set(only)]


COMMANDS = (export,)
