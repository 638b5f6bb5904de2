"""The jobs that work on a config's own log and output."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from streammix.config import Config
from streammix.errors import ConfigError, DriftError, ModelError
from streammix.fitting.checkpoints import Checkpoints
from streammix.fitting.drift import beyond_limits
from streammix.fitting.naming import renamed
from streammix.models.file import model_json, read_model
from streammix.models.model import Model
from streammix.pipeline import earlier
from streammix.pipeline.places import writing
from streammix.pipeline.rules import agrees, under_model
from streammix.pipeline.stages import RunWriter
from streammix.pipeline.workspace import Workspace, open_workspace
from streammix.progress import Progress
from streammix.results.describing import describe_log
from streammix.results.export import INTERVALS
from streammix.results.output import Output
from streammix.results.runs import StoredRun
from streammix.results.summary import Summary, read_summary
from streammix.storage import Storage
from streammix.store.dataset import Dataset
from streammix.store.manifest import fingerprint
from streammix.version import __version__


@dataclass(frozen=True)
class JobResult:
    output: Output
    run: StoredRun
    summary: Summary

    @cached_property
    def folder(self) -> Path:
        """The run's own folder, which never changes; for a bucket, a copy that is fetched now."""
        with writing(self.output.path):
            return self.output.on_disk(self.run)

    @classmethod
    def latest(cls, workspace: Workspace) -> "JobResult":
        if not (run := workspace.output.latest()):
            raise ModelError(
                f"{workspace.config.output} holds no fit yet. Use `streammix fit` first."
            )
        return cls(workspace.output, run, read_summary(run.files))

    @classmethod
    def of(cls, writer: RunWriter) -> "JobResult":
        """Once it is committed. It is not read back, since another machine may prune it."""
        output = writer.workspace.output
        return cls(output, output.runs()[0], Summary.model_validate(writer.summary.as_dict()))


def prepare(config: Config, progress: Progress, rebuild: bool = False) -> Summary:
    with open_workspace(config, progress) as workspace:
        return describe_log(workspace.prepare(rebuild=rebuild))


def run(config: Config, progress: Progress, force: bool = False) -> JobResult:
    with open_workspace(config, progress) as workspace:
        previous, dataset = _previous_model(workspace), workspace.prepare()
        identity, latest = _identify(workspace, dataset, previous), workspace.output.latest()
        checkpoints = Checkpoints(workspace.output.store, _with_start(identity, previous))
        if latest and not force and _is_complete(workspace, latest, identity):
            progress.note("Nothing new: the log and the settings are those of the latest run.")
            outcome = JobResult.latest(workspace)
        else:
            with workspace.output.new_run() as folder:
                writer = RunWriter(workspace, dataset, folder, Summary(fingerprint=identity))
                model = writer.fit(previous, checkpoints)
                writer.score(model)
                writer.report(model)
                writer.finish()
            outcome = JobResult.of(writer)
        checkpoints.clear()
        return outcome


def fit(config: Config, progress: Progress) -> JobResult:
    with open_workspace(config, progress) as workspace:
        previous, dataset = _previous_model(workspace), workspace.prepared()
        identity = _with_start(_identify(workspace, dataset, previous), previous)
        checkpoints = Checkpoints(workspace.output.store, identity)
        with workspace.output.new_run() as folder:
            writer = RunWriter(workspace, dataset, folder)
            writer.fit(previous, checkpoints)
            writer.finish()
        checkpoints.clear()
        return JobResult.of(writer)


def score(config: Config, progress: Progress, clusters: int | None = None) -> JobResult:
    """With the latest fit: its chosen count, or another that it tried."""
    return _revise(config, progress, clusters, wants_report=False)


def report(config: Config, progress: Progress) -> JobResult:
    return _revise(config, progress, None, wants_report=True)


def _revise(
    config: Config, progress: Progress, clusters: int | None, wants_report: bool
) -> JobResult:
    """A new run from the latest fit. It has a report if that run had, so that readers lose none."""
    with open_workspace(config, progress) as workspace:
        latest = JobResult.latest(workspace)
        another = clusters not in (None, latest.summary.chosen)
        name = _candidate(latest, clusters) if another else earlier.MODEL
        model = earlier.model_of(latest.run, progress, name)
        model = renamed(model, config.model.names, latest.summary.labelled)
        if another and config.model.names:
            progress.warn("model.names go by number. Check that they suit this count's clusters.")
        ruled, dataset = _prepared_for(model, workspace)
        with workspace.output.new_run() as folder:
            writer = RunWriter(ruled, dataset, folder)
            writer.recall(latest.summary)
            writer.summary.settings = latest.summary.settings | {"input": config.shown()["input"]}
            writer.adopt(model)
            is_whole = _carry_over(latest.run, folder, "candidates", progress)
            is_whole &= all(map(latest.run.is_intact, (earlier.MODEL, "summary.json")))
            if not another:
                _carry_over(latest.run, folder, INTERVALS, progress)
                writer.summary.take(latest.summary, "drift")
                if is_whole and _is_of_this_store(latest.summary, workspace, dataset):
                    writer.summary.take(latest.summary, "fingerprint")
            if not folder.exists(INTERVALS):
                writer.intervals(model)
            writer.odds(model)
            writer.score(model)
            if wants_report or latest.run.holds("report.html"):
                writer.report(model)
            writer.finish()
        return JobResult.of(writer)


def _prepared_for(model: Model, workspace: Workspace) -> tuple[Workspace, Dataset]:
    """Under the model's own rules."""
    config = workspace.config
    if agrees(config, model):
        dataset = workspace.prepared()
        if not config.states.top or dataset.manifest.kept_states == model.rules["states"]["keep"]:
            return workspace, dataset
    ruled = replace(workspace, config=under_model(config.model_dump(), model))
    return ruled, ruled.prepared()


def _carry_over(old: StoredRun, new: Storage, part: str, progress: Progress) -> bool:
    """Whether it was all there. A damaged file must not get a new checksum."""
    names = [name for name in old.inventory or old.files.sizes() if name.split("/")[0] == part]
    sound = list(filter(old.is_intact, names))
    for name in sound:
        new.copy_from(old.files, name)
    for name in (each for each in names if each not in sound):
        progress.warn(f"{old.files.where(name)} is damaged, and is left out of the new run.")
    return bool(old.inventory) and sound == names


def _is_of_this_store(summary: Summary, workspace: Workspace, dataset: Dataset) -> bool:
    """Whether the log and the settings are still those of the fit."""
    with suppress(ModelError):  # The model that it started from may be gone.
        return summary.fingerprint == _identify(workspace, dataset, _previous_model(workspace))
    return False


def check_drift(outcome: JobResult, config: Config) -> None:
    """Read from the summary, so that a retry with nothing new fails as the run did."""
    if complaint := beyond_limits(outcome.summary.drift, config.drift.limits):
        raise DriftError(f"{complaint} The results are written; see `drift` in summary.json.")


def _candidate(latest: JobResult, clusters: int | None) -> str:
    fitted = [candidate.clusters for candidate in latest.summary.candidates]
    if clusters not in fitted:
        raise ConfigError(
            f"The latest fit tried {', '.join(map(str, fitted)) or 'no'} clusters, not {clusters}. "
            f"Take one of those, or fit with --set model.clusters={clusters}."
        )
    return f"candidates/{clusters}.json"


def _previous_model(workspace: Workspace) -> Model | None:
    if not _follows_itself(workspace.config):
        start = workspace.config.fit.start_from
        return read_model(start) if start else None
    return earlier.model_to_follow(workspace.output, workspace.progress)


def _follows_itself(config: Config) -> bool:
    own = f"{config.output}/latest/model.json"
    return config.fit.start_from in ("latest", own.replace("/", os.sep), own)


def _identify(workspace: Workspace, dataset: Dataset, previous: Model | None) -> str:
    """Equal for two runs of which the second would add nothing."""
    config = workspace.config
    settings = config.model_dump(mode="json", exclude={"resources", "keep_runs", "drift"})
    # The digest covers the files, and each container may have its own names for these places.
    del settings["output"], settings["work_folder"], settings["input"]["path"]
    identity = fingerprint([__version__, settings, dataset.manifest.digest()])
    return identity if _follows_itself(config) else _with_start(identity, previous)


def _with_start(identity: str, previous: Model | None) -> str:
    return fingerprint([identity, model_json(previous).decode() if previous else None])


def _is_complete(workspace: Workspace, run: StoredRun, identity: str) -> bool:
    try:
        if read_summary(run.files).fingerprint != identity:
            return False
        damage = run.damage(workspace.engine)
    except ModelError:
        damage = ["summary.json"]
    if damage:
        workspace.progress.warn(f"{run.files.where(damage[0])} is damaged, so a new run is made.")
    return not damage and workspace.output.points_to(run)
