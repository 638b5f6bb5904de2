"""The jobs that apply a saved model to any log, with results in a folder of their own."""

from dataclasses import replace
from functools import partial

from streammix.config import Config
from streammix.errors import ConfigError
from streammix.models.model import Model
from streammix.pipeline.jobs import JobResult
from streammix.pipeline.only_new import find_new
from streammix.pipeline.rules import in_progress
from streammix.pipeline.stages import RunWriter
from streammix.pipeline.workspace import Workspace, open_workspace
from streammix.progress import Progress
from streammix.results.predictions import Question, write_predictions
from streammix.results.summary import Summary
from streammix.storage import Storage
from streammix.store.dataset import Dataset
from streammix.store.row_blocks import still_open
from streammix.wording import counted


def score(
    config: Config, model: Model, progress: Progress, new_since: Storage | None = None
) -> JobResult | None:
    """The config comes from `under_model`.

    new_since: the model's run. If given, only sessions that are new or changed since this output's
    latest run, or at first since the model's, are scored; None is returned if there are none.
    """
    with open_workspace(config, progress) as workspace:
        _check_output(workspace, "assignments")
        scoring = replace(workspace, needs_spared_exits=bool(model.exits and model.exits.spares))
        new = scoring.for_new_log(partial(find_new, fitted=new_since)) if new_since else None
        if not (dataset := new.dataset if new else scoring.prepare_new()):
            progress.note("Nothing new: no session is new, or has changed.")
            return None
        with workspace.output.new_run() as folder:
            writer = RunWriter(workspace, dataset, folder)
            writer.adopt(model)
            writer.score(model)
            writer.finish()
            if new:
                new.write(folder)
        if new:
            new.tidy(workspace.output.store)
        return JobResult.of(writer)


def predict(config: Config, model: Model, question: Question, progress: Progress) -> JobResult:
    question.check(model, config.input.session)
    with open_workspace(in_progress(config), progress) as workspace:
        _check_output(workspace, "predictions")
        whole = workspace.prepare_new()
        dataset = open_sessions(whole)
        if ended := whole.sessions - dataset.sessions:
            progress.note(f"Left out: {counted(ended, 'session')} that the gap or timeout ended.")
        with workspace.output.new_run() as folder:
            writer = RunWriter(workspace, dataset, folder, Summary(predictions=vars(question)))
            writer.adopt(model)
            with progress.stage("predict"):
                write_predictions(model, dataset, question, folder.child("predictions"), progress)
            writer.finish()
        return JobResult.of(writer)


def open_sessions(dataset: Dataset) -> Dataset:
    """Those still open, where a gap or a timeout tells; otherwise all."""
    open_after = dataset.manifest.horizon.open_after
    return dataset if open_after is None else dataset.only(partial(still_open, open_after))


def _check_output(workspace: Workspace, results: str) -> None:
    """Other jobs read an output's latest run, so it must keep holding the same kind of results."""
    if latest := workspace.output.latest():
        for kind, what in (
            ("candidates", "a fit"),
            ("assignments", "scores"),
            ("predictions", "predictions"),
        ):
            if kind != results and latest.holds(kind):
                raise ConfigError(
                    f"{workspace.config.output} holds {what}. Give --output another folder."
                )
