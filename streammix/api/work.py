"""The commands' own stages, run in a temporary folder."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import polars as pl

from streammix.api.inputs import Source
from streammix.api.notices import warning_progress
from streammix.api.settings import Settings
from streammix.config import parse_config
from streammix.errors import LogError
from streammix.fitting.checkpoints import Checkpoints
from streammix.models.file import read_model
from streammix.models.model import Model
from streammix.pipeline.rules import under_model
from streammix.pipeline.stages import Draft
from streammix.pipeline.workspace import open_workspace
from streammix.results.export import read_assignments
from streammix.results.summary import Summary

_OF_THE_FIT = ("criterion", "candidates", "other_candidates", "warnings")
_NEEDING_TIMES = ("gap", "timeout", "duplicates")


def fit(settings: Settings, source: Source) -> tuple[Model, Summary]:
    if settings["model"].get("kind") == "auto":
        kind = "continuous" if source.timed else "discrete"
        settings = settings | {"model": settings["model"] | {"kind": kind}}
    with _draft(settings, source, None) as draft:
        start = draft.workspace.config.fit.start_from
        model = draft.fit(read_model(start) if start else None, Checkpoints())
        _describe(draft, source)
    return model, draft.summary


def assign(settings: Settings, source: Source, model: Model) -> pl.DataFrame:
    """Sorted by id. Lists have a row for each session, empty if the rules set it aside."""
    with scored(settings, source, model, {}) as draft:
        table = pl.concat(read_assignments(draft.folder))
    if source.listed is not None:
        places = pl.DataFrame({"session": pl.int_range(source.listed, eager=True)})
        return places.join(table, on="session", how="left", maintain_order="left")
    # By position, because Polars takes some names as patterns.
    return table.sort(pl.nth(*range(table.columns.index("cluster"))))


@contextmanager
def scored(settings: Settings, source: Source, model: Model, fitted: Summary) -> Iterator[Draft]:
    """A scored log, with a summary that also tells of the fit."""
    if source.listed is not None:  # Lists are sessions already, and have no times.
        rules = model.rules.get("sessions", {})
        rules = {key: value for key, value in rules.items() if key not in _NEEDING_TIMES}
        model = replace(model, rules=model.rules | {"sessions": rules})
    with _draft(settings, source, model) as draft:
        draft.summary.update({key: fitted[key] for key in _OF_THE_FIT if key in fitted})
        draft.summary["chosen"] = model.clusters
        draft.score(model)
        _describe(draft, source)
        draft.summary["settings"] = fitted.get("settings", draft.summary["settings"])
        yield draft


def _describe(draft: Draft, source: Source) -> None:
    draft.describe()
    for folder in ("output", "work_folder"):  # Neither was the caller's choice.
        del draft.summary["settings"][folder]
    if source.frame:
        draft.summary["files"] = 0


@contextmanager
def _draft(settings: Settings, source: Source, model: Model | None) -> Iterator[Draft]:
    with (
        warning_progress() as progress,
        tempfile.TemporaryDirectory(prefix="streammix-", ignore_cleanup_errors=True) as folder,
    ):
        try:
            reading = source.without_absent_label() if model else source
            settings = settings | {"input": reading.settings, "output": folder}
            config = under_model(settings, model) if model else parse_config(settings)
            with open_workspace(config, progress) as workspace:
                dataset = workspace.prepare([source.frame] if source.frame else None)
                yield Draft(workspace, dataset, Path(folder), {})
        except pl.exceptions.PolarsError as error:
            reason = str(error).strip().splitlines()[0]
            raise LogError(f"Cannot read the table: {reason}. Correct it, or its query.") from error
