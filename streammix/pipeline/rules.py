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
    own: dict[str, Any] = {"kind": model.kind, "exit": bool(model.exits)}
    own["order"] = model.order
    if dwell := model.dwell and model.dwell.family:
        longest = None if math.isinf(dwell.longest) else dwell.longest
        own |= {"dwell": dwell.name, "min_dwell": dwell.shortest, "max_dwell": longest}
        if dwell.name != "truncated_exponential" and (dwell.shortest or longest):
            own["dwell"] = "auto"  # Only then were other families fitted within bounds.
    sessions = model.rules.get("sessions", {}) | {
        "repeats": "keep" if model.jumps.repeats else "merge"
    }
    # A model's times are seconds, even if a JSON tool has dropped their decimal point.
    sessions |= {
        key: float(sessions[key]) for key in ("gap", "timeout") if type(sessions.get(key)) is int
    }
    rules = {"sessions": sessions, "states": model.rules.get("states", {}), "model": own}
    kept = {key: value for key, value in settings.items() if key not in _OF_FITTING}
    own |= {"per": "user" if model.per_user else "session"}
    config = parse_config(kept | rules, path)
    evidence = model.classifier.attribute_rules if model.classifier else {}
    if lacking := {n: own for n, own in evidence.items() if n not in config.input.all_attributes}:
        settings = config.model_dump(exclude_unset=True)
        settings["input"]["attributes"] = config.input.attributes | lacking
        config = parse_config(settings, path)
    if not model.covariates:
        return config
    # A covariate is made of the log's columns as it was for the fit, unless the settings say how.
    saved = model.rules.get("membership", {}).get("attributes", {})
    names = [name for name in model.covariates.names if name not in config.input.all_attributes]
    settings = config.model_dump(exclude_unset=True)
    settings["input"]["attributes"] = config.input.attributes | {n: saved.get(n) for n in names}
    settings["model"]["covariates"] = model.covariates.names
    return parse_config(settings, path)


def agrees(config: Config, model: Model) -> bool:
    """Whether the config has the model's rules, if its states.top chooses the model's states."""
    ruled = under_model(config.model_dump(), model)
    settled: dict[str, Any] = {}
    if config.states.top:
        if not ruled.states.keep:
            return False
        kept = {"top": None, "keep": ruled.states.keep}
        settled["states"] = config.states.model_copy(update=kept)
    chosen: dict[str, Any] = {}
    if config.model.dwell == "auto" and model.dwell:
        chosen["dwell"] = ruled.model.dwell
    if config.model.stored_order >= model.order:
        chosen |= {"order": model.order, "criterion": ruled.model.criterion}
    settled["model"] = config.model.model_copy(update=chosen)
    own = config.model_copy(update=settled)
    same = reduce_fingerprint(own, False) == reduce_fingerprint(ruled, False)
    same &= (own.model.per, own.model.covariates) == (ruled.model.per, ruled.model.covariates)
    return same and own.states == ruled.states


def in_progress(config: Config) -> Config:
    """Without the rules that would hide where a session is now."""
    whole = {"last_visit": "keep", "min_visits": 1, "max_visits": None}
    return config.model_copy(update={"sessions": config.sessions.model_copy(update=whole)})


def without_column(config: Config, column: str) -> Config | None:
    """With no label, attribute, user or weight from a column; None if scoring needs it."""
    source = config.input
    changes: dict[str, Any] = {
        "label": None if source.label == column and not source.label_file else source.label,
        "weight": None if source.weight == column else source.weight,
        "attributes": {
            name: each
            for name, each in source.attributes.items()
            if (each.column or name) != column or name in config.model.covariates
        },
    }
    needs_user = source.attribute_tables or config.model.per == "user"
    if column in (source.user or ()) and not needs_user:
        changes["user"] = None
    changed = source.model_copy(update=changes)
    return None if changed == source else config.model_copy(update={"input": changed})
