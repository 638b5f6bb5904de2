"""Between an estimator's arguments and a config's settings."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from streammix.config import parse_config
from streammix.config.loading import set_dotted
from streammix.config.model import DWELL_NAMES, RECOMMENDED
from streammix.errors import ConfigError
from streammix.models.model import Model
from streammix.pipeline.rules import under_model
from streammix.wording import quoted

Settings = dict[str, Any]

KEY_OF_ARGUMENT = {
    "clusters": "model.clusters",
    "kind": "model.kind",
    "dwell": "model.dwell",
    "exit": "model.exit",
    "per": "model.per",
    "covariates": "model.covariates",
    "criterion": "model.criterion",
    "starts": "fit.starts",
    "seed": "fit.seed",
    "session": "input.session",
    "state": "input.state",
    "time": "input.time",
    "dwell_column": "input.dwell",
    "label": "input.label",
    "user": "input.user",
    "attributes": "input.attributes",
    "weight": "input.weight",
}
# These may be in `settings` instead, where programs had them before they were arguments.
_KEY_OF_OPTION = {"order": "model.order", "shrinkage": "model.shrinkage"}
_THE_PAPERS = {"model.dwell": "exponential", "model.criterion": "bic"}
_OF_A_RUN = ("input.path", "output", "work_folder", "keep_runs", "drift")


def overridden(settings: Mapping[str, Any], overrides: Mapping[str, Any] | None) -> Settings:
    """A copy. An override's key is dotted, as for --set, or names a section of keys."""
    if not isinstance(overrides, Mapping | None):
        raise ConfigError('Give settings as a dict, such as {"sessions.gap": "30min"}.')
    result: Settings = _plain(settings)
    for key, value in _plain(overrides or {}).items():
        merges = isinstance(value, dict) and isinstance(result.get(key), dict)
        set_dotted(result, str(key), result[key] | value if merges else value)
    return result


def to_settings(arguments: Mapping[str, Any]) -> Settings:
    """Still without input.path and output, and perhaps with model.kind as auto."""
    settings = overridden({}, arguments["settings"])
    for name, key in KEY_OF_ARGUMENT.items():
        if _take(settings, key) is not None:
            raise ConfigError(f"`settings` has {key}. Give that as the argument `{name}`.")
    for key in _OF_A_RUN:
        if _take(settings, key) is not None:
            raise ConfigError(f"`settings` has {key}, which is only for streammix.run. Remove it.")
    if isinstance(fit := settings.get("fit"), dict) and fit.get("start_from") == "latest":
        raise ConfigError("There is no latest run here. Give fit.start_from a saved model's path.")
    dwell = arguments["dwell"]
    if isinstance(dwell, str) and dwell not in (*DWELL_NAMES, "auto"):
        raise ConfigError(
            f"`dwell` is a family: {', '.join(DWELL_NAMES)} or auto. If {quoted(dwell)} is a "
            "column, give it as `dwell_column`."
        )
    given = {key: arguments[name] for name, key in (KEY_OF_ARGUMENT | _KEY_OF_OPTION).items()}
    chosen = {key: value for key, value in given.items() if value is not None}
    if arguments["recommended"]:
        chosen = {key: value for key, value in chosen.items() if _THE_PAPERS.get(key) != value}
        chosen.setdefault("model.criterion", RECOMMENDED["criterion"])
    return overridden({"input": {}, "model": {}}, overridden(settings, chosen))


def to_arguments(model: Model, recorded: Mapping[str, Any] | None) -> dict[str, Any]:
    """Those that would fit such a model again: its run's settings, or else its own rules."""
    if recorded:
        settings = parse_config(recorded).model_dump(mode="json", exclude_defaults=True)
        if (model_settings := recorded.get("model", {})).get("criterion") == "predictive":
            # It has defaults of its own, so the paper's must be spelled out.
            settings["model"] |= {key: model_settings[key] for key in RECOMMENDED}
    else:
        # A model's rules say nothing of columns, but cannot be checked without some.
        stand_in = dict.fromkeys(("path", "session", "state", "time", "user"), "unknown")
        config = under_model({"input": stand_in}, model)
        settings = config.model_dump(mode="json", exclude={"input"}, exclude_defaults=True)
        settings = overridden(settings, {"model.clusters": model.clusters})
        if attributes := model.rules.get("membership", {}).get("attributes"):
            settings["input"] = {"attributes": attributes}
        if shrinkage := model.shrinkage.saved():
            settings["model"]["shrinkage"] = "auto" if isinstance(shrinkage, dict) else shrinkage
    for key in (*_OF_A_RUN, "fit.start_from", "resources"):
        _take(settings, key)
    arguments = {name: _take(settings, key) for name, key in KEY_OF_ARGUMENT.items()}
    arguments["settings"] = {name: part for name, part in settings.items() if part} or None
    return {name: value for name, value in arguments.items() if value is not None}


def _take(settings: Settings, key: str) -> Any:
    section, _, name = key.rpartition(".")
    part = settings.get(section) if section else settings
    return part.pop(name, None) if isinstance(part, dict) else None


def _plain(value: Any) -> Any:
    """A deep copy, with NumPy's values, as from a grid search, turned into Python's."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
