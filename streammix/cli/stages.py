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
    from streammix.pipeline.jobs import Outcome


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

        _conclude(jobs.run(settings, display, force), settings, display)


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

        _conclude(jobs.fit(settings, display), settings, display)


def score(
    config: ConfigPath,
    model: Annotated[
        Path | None, typer.Option(help="A saved model, for new logs; by default the latest fit.")
    ] = None,
    output: Annotated[Path | None, typer.Option(help="Where new logs' results go.")] = None,
    clusters: Annotated[
        int | None, typer.Option(min=1, help="Take this count of the latest fit, not the chosen.")
    ] = None,
    overrides: Overrides = None,
    log_format: LogOption = LogFormat.auto,
) -> None:
    """Give each session its cluster, under the model's own rules."""
    with reporting(log_format) as display:
        if model or output:
            settings, saved = load_for_model(config, overrides, model, output, clusters)
            from streammix.pipeline import jobs

            _conclude(jobs.score_new(settings, saved, display), settings, display)
        else:
            settings = load(config, overrides)
            from streammix.pipeline import jobs

            _conclude(jobs.score(settings, display, clusters), settings, display)


def report(
    config: ConfigPath, overrides: Overrides = None, log_format: LogOption = LogFormat.auto
) -> None:
    """Write report.html for the latest fit."""
    with reporting(log_format) as display:
        settings = load(config, overrides)
        from streammix.pipeline import jobs

        _conclude(jobs.report(settings, display), settings, display)


def load_for_model(
    config: Path,
    overrides: list[str] | None,
    model: Path | None,
    output: Path | None,
    clusters: int | None = None,
) -> tuple["Config", "Model"]:
    """The settings for applying a saved model to a log, with results in a folder of their own."""
    from streammix.config import read_settings

    settings = read_settings(config, overrides or ())
    resources = settings.get("resources")
    limit_threads(resources.get("threads") if isinstance(resources, dict) else None)
    from streammix.models.file import read_model
    from streammix.pipeline.jobs import under_model

    if not output:
        raise ConfigError("Give --output a folder for these results, apart from those of the fit.")
    model = model or config.parent / str(settings.get("output", "out")) / "latest"
    if model.is_dir():
        model = model / "latest" if (model / "latest").is_dir() else model
        model = model / "model.json"
    saved = read_model(model.parent / "candidates" / f"{clusters}.json" if clusters else model)
    return under_model(settings | {"output": str(output.absolute())}, saved, config), saved


def _conclude(outcome: "Outcome", settings: "Config", display: "Display") -> None:
    from streammix.cli.tables import show_results

    display.close()
    show_results(outcome.summary, Path(settings.output, "latest"))


COMMANDS = (run, prepare, fit, score, report)
