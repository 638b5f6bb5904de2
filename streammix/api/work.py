"""The commands' own stages, run in memory or in a temporary folder."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import polars as pl

from streammix.api.inputs import GivenLog
from streammix.api.list_scorer import SessionScores, for_lists
from streammix.api.notices import warning_progress
from streammix.api.settings import Settings
from streammix.config import Config, parse_config
from streammix.errors import ConfigError, LogError
from streammix.fitting.checkpoints import Checkpoints
from streammix.models.file import read_model
from streammix.models.model import Model
from streammix.pipeline.labels import warn_of_lacking_evidence
from streammix.pipeline.new_logs import open_sessions
from streammix.pipeline.rules import in_progress, under_model
from streammix.pipeline.stages import RunWriter
from streammix.pipeline.workspace import open_workspace
from streammix.results.assignments import Scorer
from streammix.results.export import read_table
from streammix.results.memory import OutputInMemory
from streammix.results.predictions import Forecaster, Question
from streammix.results.session_columns import beside
from streammix.results.summary import Summary
from streammix.results.users import write_users
from streammix.storage import Folder, Memory
from streammix.store.dataset import Dataset, expected_under


def fit(settings: Settings, source: GivenLog) -> tuple[Model, Summary]:
    with _fitted(settings, source) as (model, writer):
        return model, writer.summary


def fit_and_score(
    settings: Settings, source: GivenLog
) -> tuple[tuple[Model, Summary], SessionScores]:
    """The scores take no heed of labels, as those of `predict` do not."""
    with _fitted(settings, source) as (model, writer):
        table = _assignments(model, writer.dataset.with_labels(()), source)
        return (model, writer.summary), SessionScores.of(table, model.clusters)


def assign(settings: Settings, source: GivenLog, model: Model) -> pl.DataFrame:
    with _writer(settings, source, model) as writer:
        writer.assign(model)
        return _in_order(_written(writer, "assignments"), source)


def labels_and_predictions(
    settings: Settings, source: GivenLog, model: Model
) -> tuple[pl.Series, pl.Series]:
    """Each session's own label, and the classifier's; in the order of `assign`."""
    assert model.classifier
    with _writer(settings, source, model) as writer:
        dataset, names = writer.dataset.under(model), list(writer.dataset.labelled)
        warn_of_lacking_evidence(model, dataset, writer.workspace.progress)
        scorer, tables = Scorer.of(model, dataset), []
        for block in dataset.blocks:
            table, codes = scorer.table(block), block.with_labels(names).rows().labels
            codes = codes[block.live()] if codes.size else np.full(table.height, -1)
            own = pl.Series("own_label", [*names, None], pl.String).gather(codes)
            tables.append(table.hstack(beside(table.columns, [own])))
        table = _in_order(pl.concat(tables), source)
        return table.to_series(-1), table.to_series(-3 - len(model.classifier.labels))


def criteria(settings: Settings, source: GivenLog, model: Model) -> dict[str, float]:
    """Counting users where clusters are theirs, and each row by its weight."""
    with _writer(settings, source, model) as writer:
        dataset = writer.dataset.under(model)
        (total,), (certainty,), _ = expected_under(model, dataset)
        return model.criteria(float(total), float(certainty), (dataset.users or dataset).weight)


def users(settings: Settings, source: GivenLog, model: Model) -> pl.DataFrame:
    with _writer(settings, source, model) as writer:
        if not (names := writer.workspace.config.user_columns):
            raise ConfigError("Name the column that says whose session it is, in `user`.")
        write_users(model, writer.dataset, writer.folder.child("users"), writer.workspace.progress)
        return _written(writer, "users").sort(pl.nth(*range(len(names))))


def _written(writer: RunWriter, folder: str) -> pl.DataFrame:
    parts = writer.folder.child(folder)
    return pl.concat(read_table(parts.read(name)) for name in sorted(parts.sizes()))


def forecast(
    settings: Settings, source: GivenLog, model: Model, question: Question
) -> pl.DataFrame:
    with _writer(settings, source, model, in_progress) as writer:
        question.check(model, writer.workspace.config.input.session)
        dataset = open_sessions(writer.dataset).under(model)
        tables = map(Forecaster.of(model, dataset, question).table, dataset.blocks)
        return _in_order(pl.concat(tables), source)


def intervals(settings: Settings, source: GivenLog, model: Model) -> pl.DataFrame:
    from streammix.fitting.intervals import find_intervals  # SciPy is slow to load.

    with _writer(settings, source, model) as writer:
        return find_intervals(model, writer.dataset)


@contextmanager
def scored(
    settings: Settings, source: GivenLog, model: Model, fitted: Summary
) -> Iterator[RunWriter]:
    """A scored log, with a summary that also tells of the fit."""
    with _writer(settings, source, model) as writer:
        writer.recall(fitted)
        writer.score(model)
        _describe(writer, source)
        yield writer


def _in_order(table: pl.DataFrame, source: GivenLog) -> pl.DataFrame:
    """Sorted by id. Lists have a row for each session, empty if the rules set it aside."""
    if source.listed is not None:
        places = pl.DataFrame({"session": pl.int_range(source.listed, eager=True)})
        return places.join(table, on="session", how="left", maintain_order="left")
    # By position, because Polars takes some names as patterns.
    return table.sort(pl.nth(*range(table.columns.index("cluster"))))


def _describe(writer: RunWriter, source: GivenLog) -> None:
    own_settings = not writer.summary.settings
    writer.describe()
    for folder in ("output", "work_folder") if own_settings else ():  # Not the caller's choice.
        del writer.summary.settings[folder]
    if source.frame:
        writer.summary.files = 0


def _assignments(model: Model, dataset: Dataset, source: GivenLog) -> pl.DataFrame:
    dataset = dataset.under(model)
    tables = dataset.engine.map(Scorer.of(model, dataset).table, dataset.blocks)
    return _in_order(pl.concat(tables), source)


@contextmanager
def _fitted(settings: Settings, source: GivenLog) -> Iterator[tuple[Model, RunWriter]]:
    if settings["model"].get("kind") == "auto":
        kind = "continuous" if source.timed else "discrete"
        settings = settings | {"model": settings["model"] | {"kind": kind}}
    with _writer(settings, source, None) as writer:
        start = writer.workspace.config.fit.start_from
        model = writer.fit(read_model(start) if start else None, Checkpoints())
        config = writer.workspace.config
        if config.input.all_attributes or config.input.user or config.profiles.funnel:
            writer.profile(model)
        _describe(writer, source)
        yield model, writer


@contextmanager
def _writer(
    settings: Settings,
    source: GivenLog,
    model: Model | None,
    adjust: Callable[[Config], Config] = lambda config: config,
) -> Iterator[RunWriter]:
    if model and source.listed is not None:
        model = for_lists(model)
    with warning_progress() as progress, ExitStack() as stack:
        # Dask's workers could not see this process's memory.
        in_memory = source.is_small and not settings.get("resources", {}).get("scheduler")
        output, folder = OutputInMemory() if in_memory else None, "memory"
        if not in_memory:
            scratch = tempfile.TemporaryDirectory(prefix="streammix-", ignore_cleanup_errors=True)
            folder = stack.enter_context(scratch)
        try:
            settings = settings | {"input": source.settings, "output": folder}
            config = under_model(settings, model) if model else parse_config(settings)
            with open_workspace(adjust(config), progress, output) as workspace:
                prepare = workspace.prepare_new if model else workspace.prepare
                dataset = prepare([source.frame] if source.frame else None)
                yield RunWriter(workspace, dataset, Memory() if in_memory else Folder(Path(folder)))
        except pl.exceptions.PolarsError as error:
            reason = str(error).strip().splitlines()[0]
            raise LogError(f"Cannot read the table: {reason}. Correct it, or its query.") from error
