"""The settings under which a saved model is applied."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from streammix.config import Config, parse_config
from streammix.models.model import Model
from streammix.store.prepare import reduce_fingerprint

_OF_FITTING = ("fit", "drift")


def under_model(settings: Mapping[str, Any], model: Model, path: Path | None = None) -> Config:
    """The settings' input and resources, with the model's own rules for states and sessions."""
    own: dict[str, Any] = {"kind": model.kind, "exit": model.parameters.exit is not None}
    if dwell := model.dwell:
        longest = None if math.isinf(dwell.longest) else dwell.longest
        own |= {"dwell": dwell.name, "min_dwell": dwell.shortest, "max_dwell": longest}
        if dwell.name != "truncated_exponential" and (dwell.shortest or longest):
            own["dwell"] = "auto"  # Only then were other families fitted within bounds.
    sessions = model.rules.get("sessions", {}) | {"repeats": "keep" if model.repeats else "merge"}
    rules = {"sessions": sessions, "states": model.rules.get("states", {}), "model": own}
    kept = {key: value for key, value in settings.items() if key not in _OF_FITTING}
    return parse_config(kept | rules, path)


def matching(config: Config, model: Model) -> Config:
    """The config itself if it has the model's rules, so that its store serves as it is."""
    ruled = under_model(config.model_dump(), model)
    settled: dict[str, Any] = {}
    if config.states.top:
        settled["states"] = config.states.model_copy(
            update={"top": None, "keep": ruled.states.keep}
        )
    if config.model.dwell == "auto" and model.dwell:
        settled["model"] = config.model.model_copy(update={"dwell": ruled.model.dwell})
    own = config.model_copy(update=settled)
    same = reduce_fingerprint(own, False) == reduce_fingerprint(ruled, False)
    same_events = own.states == ruled.states
    return config if same and same_events else ruled


def in_progress(config: Config) -> Config:
    """Without the rules that would hide where a session is now."""
    whole = {"last_visit": "keep", "min_visits": 1, "max_visits": None}
    return config.model_copy(update={"sessions": config.sessions.model_copy(update=whole)})
