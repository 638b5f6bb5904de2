"""What a night takes over from earlier runs, any of which may have been damaged since."""

from contextlib import suppress
from typing import Any

from streammix.config import Config
from streammix.errors import ModelError
from streammix.models.file import parse_model
from streammix.models.model import Model
from streammix.progress import Progress
from streammix.results.output import Output
from streammix.results.runs import StoredRun
from streammix.results.summary import read_summary

MODEL = "model.json"


def model_of(run: StoredRun, progress: Progress, name: str = MODEL) -> Model:
    path = run.files.where(name)
    try:
        model = parse_model(run.files.read(name), path)
    except (OSError, ModelError) as error:
        if run.is_intact(name) or "Upgrade" in str(error):
            raise
        raise ModelError(f"{path} is damaged or missing. `streammix run` fits again.") from None
    if not run.is_intact(name):
        progress.warn(f"{path} has changed since it was written, and is taken as it is now.")
    return model


def model_to_follow(output: Output, progress: Progress) -> Model | None:
    """That of the latest run that still has one."""
    for run in output.runs():
        try:
            return model_of(run, progress)
        except ModelError as error:
            if "Upgrade" in str(error):
                raise
            progress.warn(f"{run.files.where(MODEL)} cannot be read, and is passed over.")
    progress.note("There is no earlier run to start from, so this fit starts afresh.")
    return None


def top_states(output: Output, config: Config) -> list[str] | None:
    """The latest run's choice of states.top, if it was made under these settings."""
    for run in output.runs() if config.states.top else ():
        with suppress(ModelError):
            if _of_the_choice(read_summary(run.files).settings) != _of_the_choice(config.shown()):
                return None
            return model_of(run, Progress()).rules.get("states", {}).get("keep") or None
    return None


def _of_the_choice(settings: dict[str, Any]) -> list[Any]:
    source, states = settings.get("input", {}), settings.get("states", {})
    columns = [source.get(key) for key in ("state", "include", "exclude", "window")]
    return [*columns, {key: value for key, value in states.items() if value}]
