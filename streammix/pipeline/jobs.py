"""The jobs that work on a config's own log and output."""

import json
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from streammix.config import Config
from streammix.errors import ConfigError, DriftError, ModelError
from streammix.fitting.checkpoints import Checkpoints
from streammix.fitting.drift import beyond_limits
from streammix.fitting.naming import renamed
from streammix.models.file import model_json, read_model
from streammix.models.model import Model
from streammix.pipeline.rules import agrees, under_model
from streammix.pipeline.stages import RunWriter
from streammix.pipeline.workspace import Workspace, open_workspace
from streammix.progress import Progress
from streammix.results.describing import describe_log
from streammix.results.export import INTERVALS
from streammix.results.folder import INVENTORY, carry_over
from streammix.results.summary import Summary, read_summary
from streammix.store.dataset import Dataset
from streammix.store.manifest import fingerprint
from streammix.version import __version__


@dataclass(frozen=True)
class Outcome:
    folder: Path
    """The run's own folder, which never changes."""
    summary: Summary

    @classmethod
    def latest(cls, workspace: Workspace) -> "Outcome":
        folder = workspace.output.latest()
        if folder is None:
            raise ModelError(
                f"{workspace.config.output} holds no fit yet. Use `streammix fit` first."
            )
        return cls(folder, read_summary(folder))


def prepare(config: Config, progress: Progress, rebuild: bool = False) -> Summary:
    with open_workspace(config, progress) as workspace:
        return describe_log(workspace.prepare(rebuild=rebuild))


def run(config: Config, progress: Progress, force: bool = False) -> Outcome:
    with open_workspace(config, progress) as workspace:
        previous, dataset = _previous_model(workspace), workspace.prepare()
        identity, latest = _identify(workspace, dataset, previous), workspace.output.latest()
        checkpoints = Checkpoints(workspace.output.store, _with_start(identity, previous))
        if latest and not force and _is_complete(latest, identity):
            progress.note("Nothing new: the log and the settings are those of the latest run.")
        else:
            with workspace.output.new_run() as folder:
                writer = RunWriter(workspace, dataset, folder, Summary(fingerprint=identity))
                model = writer.fit(previous, checkpoints)
                writer.score(model)
                writer.report(model)
                writer.finish()
        checkpoints.clear()
        return Outcome.latest(workspace)


def fit(config: Config, progress: Progress) -> Outcome:
    with open_workspace(config, progress) as workspace:
        previous, dataset = _previous_model(workspace), workspace.prepared()
        identity = _with_start(_identify(workspace, dataset, previous), previous)
        checkpoints = Checkpoints(workspace.output.store, identity)
        with workspace.output.new_run() as folder:
            writer = RunWriter(workspace, dataset, folder)
            writer.fit(previous, checkpoints)
            writer.finish()
        checkpoints.clear()
        return Outcome.latest(workspace)


def score(config: Config, progress: Progress, clusters: int | None = None) -> Outcome:
    """With the latest fit: its chosen count, or another that it tried."""
    return _revise(config, progress, clusters, wants_report=False)


def report(config: Config, progress: Progress) -> Outcome:
    return _revise(config, progress, None, wants_report=True)


def _revise(
    config: Config, progress: Progress, clusters: int | None, wants_report: bool
) -> Outcome:
    """A new run from the latest fit. It has a report if that run had, so that readers lose none."""
    with open_workspace(config, progress) as workspace:
        latest = Outcome.latest(workspace)
        another = clusters not in (None, latest.summary.chosen)
        model = read_model(
            _candidate(latest, clusters) if another else latest.folder / "model.json"
        )
        model = renamed(model, config.model.names, latest.summary.labelled)
        if another and config.model.names:
            progress.warn("model.names go by number. Check that they suit this count's clusters.")
        ruled, dataset = _prepared_for(model, workspace)
        with workspace.output.new_run() as folder:
            writer = RunWriter(ruled, dataset, folder)
            writer.recall(latest.summary)
            writer.summary.settings = latest.summary.settings | {"input": config.shown()["input"]}
            writer.adopt(model)
            carry_over(latest.folder, folder.path, "candidates")
            if not another:
                carry_over(latest.folder, folder.path, INTERVALS)
                writer.summary.take(
                    latest.summary, *_still_true(latest.summary, workspace, dataset)
                )
            if not folder.exists(INTERVALS):
                writer.intervals(model)
            writer.odds(model)
            writer.score(model)
            if wants_report or (latest.folder / "report.html").exists():
                writer.report(model)
            writer.finish()
        return Outcome.latest(workspace)


def _prepared_for(model: Model, workspace: Workspace) -> tuple[Workspace, Dataset]:
    """Under the model's own rules."""
    config = workspace.config
    if agrees(config, model):
        dataset = workspace.prepared()
        if not config.states.top or dataset.manifest.kept_states == model.rules["states"]["keep"]:
            return workspace, dataset
    ruled = replace(workspace, config=under_model(config.model_dump(), model))
    return ruled, ruled.prepared()


def _still_true(earlier: Summary, workspace: Workspace, dataset: Dataset) -> list[str]:
    """The fit's drift; and its fingerprint, if the log and the settings are still those."""
    keys = ["drift"]
    with suppress(ModelError):  # The model that it started from may be gone.
        if earlier.fingerprint == _identify(workspace, dataset, _previous_model(workspace)):
            keys.append("fingerprint")
    return keys


def check_drift(outcome: Outcome, config: Config) -> None:
    """Read from the summary, so that a retry with nothing new fails as the run did."""
    if complaint := beyond_limits(outcome.summary.drift, config.drift.limits):
        raise DriftError(f"{complaint} The results are written; see `drift` in summary.json.")


def _candidate(latest: Outcome, clusters: int | None) -> Path:
    fitted = [candidate.clusters for candidate in latest.summary.candidates]
    if clusters not in fitted:
        raise ConfigError(
            f"The latest fit tried {', '.join(map(str, fitted)) or 'no'} clusters, not {clusters}. "
            f"Take one of those, or fit with --set model.clusters={clusters}."
        )
    return latest.folder / "candidates" / f"{clusters}.json"


def _previous_model(workspace: Workspace) -> Model | None:
    if not _follows_itself(workspace.config):
        start = workspace.config.fit.start_from
        return read_model(start) if start else None
    if latest := workspace.output.latest():
        return read_model(latest / "model.json")
    workspace.progress.note("There is no earlier run to start from, so this fit starts afresh.")
    return None


def _follows_itself(config: Config) -> bool:
    return config.fit.start_from in ("latest", str(Path(config.output, "latest", "model.json")))


def _identify(workspace: Workspace, dataset: Dataset, previous: Model | None) -> str:
    """Equal for two runs of which the second would add nothing."""
    config = workspace.config
    settings = config.model_dump(mode="json", exclude={"resources", "keep_runs", "drift"})
    identity = fingerprint([__version__, settings, dataset.manifest.digest()])
    return identity if _follows_itself(config) else _with_start(identity, previous)


def _with_start(identity: str, previous: Model | None) -> str:
    return fingerprint([identity, model_json(previous).decode() if previous else None])


def _is_complete(run: Path, identity: str) -> bool:
    try:
        same = read_summary(run).fingerprint == identity
    except ModelError:
        return False
    parts = json.loads((run / INVENTORY).read_bytes()) if (run / INVENTORY).exists() else ["?"]
    return same and all((run / name).exists() for name in parts)
