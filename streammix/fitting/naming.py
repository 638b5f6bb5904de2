"""From a candidate to a model: which cluster gets which number and name."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streammix.config import Config
from streammix.errors import ConfigError
from streammix.fitting.candidates import Candidate
from streammix.models.groups import Array
from streammix.models.model import Model
from streammix.store.dataset import Dataset, expected_under
from streammix.wording import quoted

_GIVEN = "names"


def to_model(
    candidate: Candidate, dataset: Dataset, config: Config, previous: Model | None
) -> Model:
    """Clusters are in a previous model's order if there is one, and otherwise largest first."""
    labels, states = list(dataset.labelled), config.states.model_dump(mode="json")
    if kept := dataset.manifest.kept_states:
        states |= {"top": None, "keep": kept}
    model = replace(
        candidate.model,
        names=(*labels, *[None] * (candidate.clusters - len(labels))),
        rules={"sessions": config.sessions.model_dump(mode="json"), "states": states}
        | _membership(config),
        log_likelihood_per_session=candidate.ascent.log_likelihood / candidate.weight,
    )
    model = model.reordered(np.argsort(-model.mixing.weight, kind="stable"))
    if previous:
        model = _like_previous(model, previous, dataset)
        model = _remembering(model, names_given(previous) if config.model.names else {})
    return renamed(model, config.model.names, labels)


def _membership(config: Config) -> dict[str, Any]:
    """What belongs to a cluster, and how the covariates were made of the log's columns."""
    rules: dict[str, Any] = {"per": "user"} if config.model.per == "user" else {}
    if names := config.model.covariates:
        attributes = config.input.all_attributes
        rules["attributes"] = {n: attributes[n].model_dump(exclude_defaults=True) for n in names}
    return {"membership": rules} if rules else {}


def renamed(model: Model, by_number: Mapping[int, str], labels: Collection[str]) -> Model:
    """A name that was given under this number before stays with its segment, wherever that is."""
    names, given = list(model.names), names_given(model)
    settled = {number: name for number, name in by_number.items() if given.get(number) == name}
    for number, name in by_number.items():
        if number > len(names) or number in settled:
            continue
        settled[number] = name
        if names[number - 1] == name:
            continue
        if names[number - 1] in labels or name in labels:
            label = names[number - 1] if names[number - 1] in labels else name
            raise ConfigError(
                f"model.names calls cluster {number} {quoted(name)}, which is at odds with the "
                f"label {quoted(label)}. Remove that name; a label names its own cluster."
            )
        names = [None if each == name else each for each in names]
        names[number - 1] = name
    return _remembering(replace(model, names=tuple(names)), settled if by_number else given)


def names_given(model: Model) -> dict[int, str]:
    """By the number that each had when it was given."""
    saved = model.rules.get(_GIVEN)
    if isinstance(saved, dict) and all(key.isdecimal() for key in saved):
        return {int(number): name for number, name in saved.items()}
    return {number: name for number, name in enumerate(model.names, 1) if name}


def _remembering(model: Model, given: Mapping[int, str]) -> Model:
    """Recorded only once a cluster has vanished, and the numbers no longer tell."""
    rules = {key: value for key, value in model.rules.items() if key != _GIVEN}
    if not given.items() <= dict(enumerate(model.names, 1)).items():
        rules[_GIVEN] = {str(number): name for number, name in given.items()}
    return replace(model, rules=rules)


def match_clusters(model: Model, previous: Model, dataset: Dataset) -> tuple[Array, Array]:
    """The pairing of previous and new clusters with the least distance in all, in previous order.

    The distance is the root of what a new cluster's sessions lose, per visit, under a previous
    cluster's chain. Sizes play no part, and a cluster with the same name always wins.
    """
    dataset = dataset.remembering(model, previous)
    layout = dataset.layout
    sums, usable = expected_under(model, dataset).sums, previous.for_layout(layout)
    parts = {term.part for term in model.terms} & {term.part for term in usable.terms}
    parts -= {model.mixing.part}
    known = sums * ~layout.columns_touching(previous.unseen(layout))
    own = np.einsum("kf,kf->k", model.weights(layout, parts), known)
    loss = own - np.einsum("if,kf->ik", usable.weights(layout, parts), known)
    distance = np.sqrt(np.maximum(loss, 0) / (known[:, layout.visit_columns].sum(axis=1) + 1e-9))
    return pair_up(distance, previous.names, model.names)


def pair_up(
    cost: Array, rows: Sequence[str | None], columns: Sequence[str | None]
) -> tuple[Array, Array]:
    """The rows, in order, and their columns: equal names, and then the least cost in all."""
    from scipy.optimize import linear_sum_assignment  # Slow to import, and rarely needed.

    same_name = [[bool(row) and row == column for column in columns] for row in rows]
    paired, partners = linear_sum_assignment(cost - np.array(same_name) * (cost.sum() + 1))
    return paired, partners


def _like_previous(model: Model, previous: Model, dataset: Dataset) -> Model:
    old, new = match_clusters(model, previous, dataset)
    names = list(model.names)
    for before, now in zip(old, new, strict=True):
        if names[now] is None and previous.names[before] not in model.names:
            names[now] = previous.names[before]
    added = np.setdiff1d(np.arange(model.clusters), new)
    return replace(model, names=tuple(names)).reordered(np.concatenate([new, added]))
