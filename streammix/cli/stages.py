"""The main job, and its stages alone."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streammix.cli.common import (
    ConfigPath,
    LogFormat,
    LogOption,
    Overrides,
    limit_threads,
    load,
    reporting,
)
from streammix.errors import ConfigError

if TYPE_CHECKING:
    from streammix.cli.display import Display
    from streammix.config import Config
    from streammix.models.model import Model
    from streammix.pipeline.jobs import JobResult
    from streammix.storage import Storage

ModelOption = Annotated[
    str | None, typer.Option(metavar="MODEL.json", help="A saved model; by default the latest fit.")
]
OutputOption = Annotated[
    str | None, typer.Option(metavar="DIR", help="A folder of their own for these results.")
]
ClustersOption = Annotated[
    int | None, typer.Option(min=1, help="Take this count from the fit, and not the chosen one.")
]


def run(
    config: ConfigPath,
    overrides: Overrides = None,
    force: Annotated[bool, typer.Option("--force", help="Fit even if nothing is new.")] = False,
    log_format: LogOption = LogFormat.auto,
) -> None:
    """Prepare, fit, score and report."""
    with reporting(log_format) as display:
        settings = load(config, overrides)
        from streammix.pipeline import jobs

        outcome = jobs.run(settings, display, force)
        _conclude(outcome, settings, display)
        jobs.check_drift(outcome, settings)


def prepare(
    config: ConfigPath,
    overrides: Overrides = None,
    rebuild: Annotated[bool, typer.Option("--rebuild", help="Read every file again.")] = False,
    log_format: LogOption = LogFormat.auto,
) -> None:
    """Read the log's new files into the store."""
    with reporting(log_format) as display:
        settings = load(config, overrides)
        from streammix.cli.tables import show_log
        from streammix.pipeline import jobs

        summary = jobs.prepare(settings, display, rebuild)
        display.close()
        show_log(summary)


def fit(
    config: ConfigPath, overrides: Overrides = None, log_format: LogOption = LogFormat.auto
) -> None:
    """Fit each cluster count, and choose one."""
    with reporting(log_format) as display:
        settings = load(config, overrides)
        from streammix.pipeline import jobs

        outcome = jobs.fit(settings, display)
        _conclude(outcome, settings, display)
        jobs.check_drift(outcome, settings)


def score(
    config: ConfigPath,
    model: ModelOption = None,
    output: OutputOption = None,
    clusters: ClustersOption = None,
    only_new: Annotated[
        bool, typer.Option("--only-new", help="Only sessions that are new, or have changed.")
    ] = False,
    overrides: Overrides = None,
    log_format: LogOption = LogFormat.auto,
) -> None:
    """Give each session its cluster, under the model's own rules."""
    with reporting(log_format) as display:
        if model or output or only_new:
            settings, saved, run = _load_with_model(
                config, overrides, model, output, clusters, display
            )
            from streammix.pipeline import new_logs

            outcome = new_logs.score(settings, saved, display, run if only_new else None)
        else:
            settings = load(config, overrides)
            from streammix.pipeline import jobs

            if any(each.strip().startswith("input.path") for each in overrides or ()):
                display.warn(
                    f"These scores replace the fit's in {settings.output}. To score another log "
                    "and keep both, give --output a folder."
                )
            outcome = jobs.score(settings, display, clusters)
        if outcome:
            _conclude(outcome, settings, display)


def report(
    config: ConfigPath, overrides: Overrides = None, log_format: LogOption = LogFormat.auto
) -> None:
    """Write report.html for the latest fit."""
    with reporting(log_format) as display:
        settings = load(config, overrides)
        from streammix.pipeline import jobs

        _conclude(jobs.report(settings, display), settings, display)


def predict(
    config: ConfigPath,
    model: ModelOption = None,
    output: OutputOption = None,
    steps: Annotated[int, typer.Option(min=1, help="How many jumps ahead to look.")] = 1,
    top: Annotated[int, typer.Option(min=1, help="How many of the likeliest states to give.")] = 3,
    reach: Annotated[
        str | None,
        typer.Option(metavar="STATE", help="Give the chance of reaching it before leaving."),
    ] = None,
    clusters: ClustersOption = None,
    overrides: Overrides = None,
    log_format: LogOption = LogFormat.auto,
) -> None:
    """Forecast what sessions in progress do next."""
    with reporting(log_format) as display:
        settings, saved, _ = _load_with_model(config, overrides, model, output, clusters, display)
        from streammix.pipeline import new_logs
        from streammix.results.predictions import Question

        outcome = new_logs.predict(settings, saved, Question(steps, top, reach), display)
        _conclude(outcome, settings, display)


def _load_with_model(
    config: Path,
    overrides: list[str] | None,
    model: str | None,
    output: str | None,
    clusters: int | None,
    display: "Display",
) -> tuple["Config", "Model", "Storage"]:
    """The settings for applying a saved model to a log, the model, and the folder of its run."""
    from streammix.config import parse_names, parse_places, read_settings

    if not output:
        raise ConfigError("Give --output a folder for these results, apart from those of the fit.")
    settings = read_settings(config, overrides or ())
    if any(each.strip().startswith(("sessions.", "states.")) for each in overrides or ()):
        display.warn("The model's own rules for sessions and states apply, and not those of --set.")
    resources = settings.get("resources")
    limit_threads(resources.get("threads") if isinstance(resources, dict) else None)
    from streammix.fitting.naming import renamed
    from streammix.models.file import model_path, read_model
    from streammix.pipeline.places import run_of
    from streammix.pipeline.rules import under_model
    from streammix.results.summary import read_summary

    path = model_path(model or parse_places(settings, config).output)
    run = run_of(path)
    if clusters:
        path = f"{path.removesuffix(Path(path).name)}candidates/{clusters}.json"
    saved = read_model(path)
    if not model:  # The config's names are for its own fit.
        saved = renamed(saved, parse_names(settings, config), read_summary(run).labelled)
    settings["output"] = output if "://" in output else str(Path(output).absolute())
    return under_model(settings, saved, config), saved, run


def _conclude(outcome: "JobResult", settings: "Config", display: "Display") -> None:
    from streammix.cli.tables import show_results

    display.close()
    pointer = "latest.json" if "://" in settings.output else "latest"
    show_results(outcome.summary, f"{settings.output}/{pointer}")


COMMANDS = (run, prepare, fit, score, report, predict)
