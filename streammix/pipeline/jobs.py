"""One function for each job that a user can ask for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from streammix.config import Config, parse_config
from streammix.errors import ConfigError, ModelError
from streammix.fitting.checkpoints import Checkpoints
from streammix.models.file import model_json, read_model
from streammix.models.model import Model
from streammix.pipeline.stages import Draft
from streammix.pipeline.workspace import Workspace, open_workspace
from streammix.progress import Progress
from streammix.results.folder import carry_over
from streammix.results.summary import Summary, describe_log, read_summary
from streammix.store.dataset import Dataset
from streammix.store.manifest import fingerprint
from streammix.store.prepare import reduce_fingerprint
from streammix.version import __version__


@dataclass(frozen=True)
class Outcome:
    folder: Path
    """The run's own folder, which never changes."""
    summary: Summary


def prepare(config: Config, progress: Progress, rebuild: bool = False) -> Summary:
    with open_workspace(config, progress) as workspace:
        return describe_log(workspace.prepare(rebuild=rebuild))


def run(config: Config, progress: Progress, force: bool = False) -> Outcome:
    with open_workspace(config, progress) as workspace:
        previous, dataset = _previous_model(workspace), workspace.prepare()
        identity, latest = _identify(workspace, dataset, previous), workspace.output.latest()
        checkpoints = Checkpoints(workspace.output.store, identity)
        if latest and not force and _is_complete(latest, identity):
            progress.note("Nothing new: the log and the settings are those of the latest run.")
        else:
            with workspace.output.new_run() as folder:
                draft = Draft(workspace, dataset, folder, {"fingerprint": identity})
                model = draft.fit(previous, checkpoints)
                draft.score(model)
                draft.report(model)
                draft.finish()
        checkpoints.clear()
        return _outcome(workspace)


def fit(config: Config, progress: Progress) -> Outcome:
    with open_workspace(config, progress) as workspace:
        previous, dataset = _previous_model(workspace), workspace.prepared()
        checkpoints = Checkpoints(workspace.output.store, _identify(workspace, dataset, previous))
        with workspace.output.new_run() as folder:
            draft = Draft(workspace, dataset, folder, {})
            draft.fit(previous, checkpoints)
            draft.finish()
        checkpoints.clear()
        return _outcome(workspace)


def score(config: Config, progress: Progress, clusters: int | None = None) -> Outcome:
    """The config's own log, with the latest fit: its chosen count, or another that it tried."""
    with open_workspace(config, progress) as workspace:
        latest = _latest(workspace, "fit")
        summary, path = read_summary(latest), latest / "model.json"
        if clusters:
            fitted = [candidate["clusters"] for candidate in summary["candidates"]]
            if clusters not in fitted:
                raise ConfigError(
                    f"The latest fit tried {', '.join(map(str, fitted)) or 'no'} clusters, not "
                    f"{clusters}. Take one of those, or fit with --set model.clusters={clusters}."
                )
            path = latest / "candidates" / f"{clusters}.json"
        model = read_model(path)
        workspace = replace(workspace, config=_matching(config, model))
        kept = {key: summary[key] for key in _OF_THE_FIT if key in summary}
        with workspace.output.new_run() as folder:
            draft = Draft(workspace, workspace.prepared(), folder, kept)
            carry_over(latest, folder, "candidates")
            draft.adopt(model)
            draft.score(model)
            draft.finish()
        return _outcome(workspace)


_OF_THE_FIT = ("criterion", "candidates", "other_candidates", "seconds", "warnings")


def report(config: Config, progress: Progress) -> Outcome:
    """The latest run again, with its report written anew."""
    with open_workspace(config, progress) as workspace:
        latest = _latest(workspace, "fit")
        model, summary = read_model(latest / "model.json"), read_summary(latest)
        workspace = replace(workspace, config=_matching(config, model))
        with workspace.output.new_run() as folder:
            draft = Draft(workspace, workspace.prepared(), folder, summary)
            carry_over(latest, folder, "model.json", "candidates")
            if summary.get("scored") == draft.dataset.manifest.digest():
                carry_over(latest, folder, "assignments")
            else:
                summary.pop("fingerprint", None)
                draft.score(model)
            draft.report(model)
            draft.finish()
        return _outcome(workspace)


def score_new(config: Config, model: Model, progress: Progress) -> Outcome:
    """Any log, with a saved model. The config comes from `under_model`."""
    with open_workspace(config, progress) as workspace, workspace.output.new_run() as folder:
        draft = Draft(workspace, workspace.prepare(), folder, {})
        draft.adopt(model)
        draft.score(model)
        draft.finish()
    return _outcome(workspace)


def under_model(settings: Mapping[str, Any], model: Model, path: Path | None = None) -> Config:
    """The settings' input and resources, with the model's own rules for states and sessions."""
    own: dict[str, Any] = {"kind": model.kind, "exit": model.parameters.exit is not None}
    if dwell := model.dwell:
        longest = dwell.longest if dwell.longest < float("inf") else None
        own |= {"dwell": dwell.name, "min_dwell": dwell.shortest, "max_dwell": longest}
        if dwell.name != "truncated_exponential" and (dwell.shortest or longest):
            own["dwell"] = "auto"  # Only then were other families fitted within bounds.
    sessions = model.rules.get("sessions", {}) | {"repeats": "keep" if model.repeats else "merge"}
    rules = {"sessions": sessions, "states": model.rules.get("states", {}), "model": own}
    return parse_config({**settings, **rules}, path)


def _matching(config: Config, model: Model) -> Config:
    """The config itself if it has the model's rules, so that its store serves as it is."""
    ruled = under_model(config.model_dump(), model)
    loose = {"states": ruled.states} if config.states.top else {}
    if config.model.dwell == "auto":
        loose["model"] = ruled.model  # type: ignore[assignment]
    same = reduce_fingerprint(config.model_copy(update=loose), False) == reduce_fingerprint(
        ruled, False
    )
    return config if same else ruled


def _previous_model(workspace: Workspace) -> Model | None:
    start = workspace.config.fit.start_from
    if start is None:
        return None
    if _follows_itself(workspace) and not workspace.output.latest():
        workspace.progress.note("There is no earlier run to start from, so this fit starts afresh.")
        return None
    if _follows_itself(workspace):
        return read_model(_latest(workspace, "fit") / "model.json")
    return read_model(Path(start))


def _follows_itself(workspace: Workspace) -> bool:
    start = workspace.config.fit.start_from
    return bool(start) and Path(start or "") == workspace.output.path / "latest" / "model.json"


def _identify(workspace: Workspace, dataset: Dataset, previous: Model | None) -> str:
    """Equal for two runs that would give the same results."""
    settings = workspace.config.model_dump(mode="json", exclude={"resources", "keep_runs"})
    start = model_json(previous).decode() if previous and not _follows_itself(workspace) else None
    return fingerprint([__version__, settings, dataset.manifest.digest(), start])


def _is_complete(run: Path, identity: str) -> bool:
    try:
        same = read_summary(run).get("fingerprint") == identity
    except ModelError:
        return False
    return same and (run / "model.json").exists() and (run / "assignments").exists()


def _latest(workspace: Workspace, command: str) -> Path:
    if latest := workspace.output.latest():
        return latest
    raise ModelError(f"{workspace.output.path} holds no run yet. Use `streammix {command}` first.")


def _outcome(workspace: Workspace) -> Outcome:
    folder = _latest(workspace, "run")
    return Outcome(folder, read_summary(folder))
