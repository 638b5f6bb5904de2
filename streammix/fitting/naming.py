"""From a candidate to a model: which cluster gets which number and name."""

from dataclasses import replace
from functools import partial

import numpy as np

from streammix.config import Config
from streammix.engines.passes import score
from streammix.errors import ConfigError
from streammix.fitting.candidates import Candidate
from streammix.models.layout import Array
from streammix.models.model import Model
from streammix.store.blocks import ShardBlock
from streammix.store.dataset import Dataset
from streammix.wording import quoted


def to_model(
    candidate: Candidate, dataset: Dataset, config: Config, previous: Model | None
) -> Model:
    """Clusters are in a previous model's order if there is one, and otherwise largest first."""
    family, labels = candidate.family, list(dataset.labelled)
    states = config.states.model_dump(mode="json")
    if kept := dataset.manifest.kept_states:
        states |= {"top": None, "keep": kept}
    model = Model(
        family.layout,
        candidate.run.parameters(family),
        family.repeats,
        family.dwell,
        names=(*labels, *[None] * (candidate.clusters - len(labels))),
        rules={"sessions": config.sessions.model_dump(mode="json"), "states": states},
    )
    model = model.reordered(np.argsort(-model.parameters.weight, kind="stable"))
    if previous:
        model = _like_previous(model, previous, dataset)
    names = list(model.names)
    for number, name in config.model.names.items():
        if number > len(names):
            continue
        if names[number - 1] in labels and names[number - 1] != name:
            raise ConfigError(
                f"model.names calls cluster {number} {quoted(name)}, but it is the label "
                f"{quoted(names[number - 1])}. Remove that name, or change the label in the log."
            )
        names = [None if each == name and each not in labels else each for each in names]
        names[number - 1] = name
    return replace(model, names=tuple(names))


def match_clusters(model: Model, previous: Model, dataset: Dataset) -> tuple[Array, Array]:
    """The pairing of previous and new clusters that shares most sessions, in previous order."""
    from scipy.optimize import linear_sum_assignment  # Slow to import, and rarely needed.

    layout = dataset.layout
    before, now = (each.for_layout(layout).weights(layout) for each in (previous, model))
    blocks = dataset.with_labels(()).blocks
    shared = np.sum(list(dataset.engine.map(partial(_shared, before, now), blocks)), axis=0)
    # Relative to the clusters' sizes, or a small one would be traded for a large one's fringe.
    sizes = shared.sum(axis=1, keepdims=True) + shared.sum(axis=0)
    same_name = [[bool(old) and old == new for new in model.names] for old in previous.names]
    gains = shared / (sizes + 1e-9) + np.array(same_name) * model.clusters
    old, new = linear_sum_assignment(gains, maximize=True)
    return old, new


def _like_previous(model: Model, previous: Model, dataset: Dataset) -> Model:
    old, new = match_clusters(model, previous, dataset)
    names = list(model.names)
    for before, now in zip(old, new, strict=True):
        if names[now] is None and previous.names[before] not in model.names:
            names[now] = previous.names[before]
    added = np.setdiff1d(np.arange(model.clusters), new)
    return replace(model, names=tuple(names)).reordered(np.concatenate([new, added]))


def _shared(previous: Array, weights: Array, block: ShardBlock) -> Array:
    before, now = (score(block, each).posterior for each in (previous, weights))
    return np.asarray(np.einsum("in,jn->ij", before, now))
