"""The jobs that apply a saved model to any log, with results in a folder of their own."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from streammix.config import Config
from streammix.errors import ConfigError
from streammix.models.model import Model
from streammix.pipeline.jobs import Outcome
from streammix.pipeline.rules import in_progress
from streammix.pipeline.stages import RunWriter
from streammix.pipeline.workspace import Workspace, open_workspace
from streammix.progress import Progress
from streammix.results.inputs import read_inputs, write_inputs
from streammix.results.predictions import Question, write_predictions
from streammix.results.summary import Summary
from streammix.storage import Folder
from streammix.store.bundle import Bundle
from streammix.store.dataset import Dataset
from streammix.store.row_blocks import still_open, with_hashes
from streammix.wording import counted


def score(
    config: Config, model: Model, progress: Progress, new_since: Path | None = None
) -> Outcome | None:
    """The config comes from `under_model`.

    new_since: the model's run. If given, only sessions with an event in a file that is new to this
    output's latest run, or at first to the model's, are scored; None is returned if there are none.
    """
    with open_workspace(config, progress) as workspace:
        _check_output(workspace, "assignments")
        spares = bool(model.exits and model.exits.spares)
        dataset = replace(workspace, needs_spared_exits=spares).prepare_new()
        if new_since:
            dataset = _only_new(workspace, dataset, new_since)
        if not dataset.sessions:
            # Without this, the next night would compare with the model's run again.
            write_inputs(workspace.output.store, dataset)
            progress.note("Nothing new: no session has an event in a new file.")
            return None
        with workspace.output.new_run() as folder:
            writer = RunWriter(workspace, dataset, folder)
            writer.adopt(model)
            writer.score(model)
            writer.finish()
        return Outcome.latest(workspace)


def predict(config: Config, model: Model, question: Question, progress: Progress) -> Outcome:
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
        return Outcome.latest(workspace)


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
            if kind != results and (latest / kind).exists():
                raise ConfigError(
                    f"{workspace.config.output} holds {what}. Give --output another folder."
                )


def _only_new(workspace: Workspace, dataset: Dataset, fitted: Path) -> Dataset:
    output = workspace.output
    seen = read_inputs(Folder(run) if (run := output.latest()) else output.store)
    seen = seen or read_inputs(Folder(fitted))
    new = [file for file in dataset.manifest.files if file.identity not in seen]
    workspace.progress.note(f"{counted(len(new), 'file')} not scored before.")
    stamps = [segment.stamp for file in new for segment in file.segments]
    hashes = [Bundle(workspace.output.store, stamp)["hash"] for stamp in stamps]
    sorted_hashes = np.sort(np.concatenate([np.zeros(0, np.uint64), *hashes]))
    return dataset.only(partial(with_hashes, sorted_hashes))
