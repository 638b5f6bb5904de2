"""`streammix run`, from Python."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from streammix.api.inputs import Location
from streammix.api.mixture import MarkovMixture
from streammix.api.notices import warning_progress
from streammix.api.settings import overridden
from streammix.config import parse_config, read_settings
from streammix.errors import ConfigError
from streammix.pipeline import jobs
from streammix.report import Figure, notebook_view, read_figures
from streammix.results.export import assignment_files


@dataclass(frozen=True, eq=False)
class Run:
    """A finished run. Its folder stays until `keep_runs` later runs have been made."""

    folder: Path
    summary: dict[str, Any] = field(repr=False)

    @cached_property
    def model(self) -> MarkovMixture:
        """The chosen fit, with the run's settings."""
        return MarkovMixture.load(self.folder)

    @property
    def assignments(self) -> pl.LazyFrame:
        """A row for each session, in no useful order."""
        return pl.scan_parquet(assignment_files(self.folder), glob=False, hive_partitioning=False)

    @property
    def users(self) -> pl.LazyFrame:
        """A row for each user, if input.user or sessions.gap says who they are."""
        files = assignment_files(self.folder, "users")
        return pl.scan_parquet(files, glob=False, hive_partitioning=False)

    def figures(self) -> dict[str, Figure]:
        """The report's figures, by name."""
        return read_figures(self.folder / "report.html")

    def _repr_html_(self) -> str:
        return notebook_view(self.model._model, self.model._summary, self.folder)


def run(
    config: Location | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    force: bool = False,
) -> Run:
    """Prepare, fit, score and report.

    Args:
        config: A YAML file; or its settings as a dict, with paths from the working folder.
        overrides: As for --set, such as {"model.clusters": 3}.
        force: Fit even if the log and the settings are those of the latest run.
    """
    if isinstance(config, Mapping):
        path, settings = None, config
    elif isinstance(config, str | os.PathLike):
        path, settings = Path(config), read_settings(Path(config))
    else:
        raise ConfigError(
            f"Cannot take a {type(config).__name__} as a config. Give a YAML file's path, or a "
            "dict of settings; for a log in memory, use MarkovMixture."
        )
    checked = parse_config(overridden(settings, overrides), path)
    with warning_progress() as progress:
        outcome = jobs.run(checked, progress, force)
    jobs.check_drift(outcome, checked)
    return Run(outcome.folder, outcome.summary.as_dict())
