"""How far the clusters have moved since an earlier model."""

from typing import Any

import numpy as np

from streammix.fitting.naming import match_clusters
from streammix.models.layout import Array, Layout, Statistic
from streammix.models.model import Model
from streammix.store.dataset import Dataset, expected_under


def measure_drift(model: Model, previous: Model, dataset: Dataset) -> dict[str, Any]:
    """For each pair of matched clusters, and the largest of each measure. See DriftSettings."""
    layout = dataset.layout
    usable = previous.for_layout(layout)
    sums = expected_under(model, dataset).sums
    (now, _), (before, unseen) = model.aligned(layout), usable.aligned(layout)
    jumps_before = before.jumps * ~layout.columns_touching(unseen)[layout.jumps]
    leaving = layout.by_source.total(sums[:, layout.jumps])
    staying = leaving + layout.read(sums, Statistic.SURPLUS)
    clusters = []
    for old, new in zip(*match_clusters(model, previous, dataset), strict=True):
        moved = _total_variation(now.jumps[new], jumps_before[old], layout)
        entry = {
            "cluster": int(new) + 1,
            "previous_cluster": int(old) + 1,
            "name": model.names[new],
        }
        entry |= {"share": now.weight[new] - before.weight[old], "dwell": None}
        entry["jumps"] = _mean(moved, leaving[new])
        if model.dwell and usable.dwell:
            ratio = model.dwell.mean(now.dwell)[new] / usable.dwell.mean(before.dwell)[old]
            entry["dwell"] = _mean(np.abs(np.log(ratio)), staying[new] * ~unseen)
        clusters.append(entry)
    gone = np.delete(before.weight, [each["previous_cluster"] - 1 for each in clusters])
    added = np.delete(now.weight, [each["cluster"] - 1 for each in clusters])
    comparable = (
        usable.dwell is previous.dwell and usable.parameters.exit is previous.parameters.exit
    )
    then = previous.log_likelihood_per_session if comparable else None
    today = float(expected_under(usable, dataset).log_likelihood[0]) / dataset.sessions
    return {
        "share": max([*(abs(each["share"]) for each in clusters), *gone, *added]),
        "jumps": max(each["jumps"] for each in clusters),
        "dwell": max(each["dwell"] for each in clusters) if model.dwell and usable.dwell else None,
        "log_likelihood": None if then is None else today - then,
        "log_likelihood_per_session": {
            "previous_model_then": then,
            "previous_model_now": today,
            "model_now": model.log_likelihood_per_session,
        },
        "new_states": [state for state, new in zip(layout.states, unseen, strict=True) if new],
        "clusters": clusters,
    }


def beyond_limits(drift: dict[str, Any], limits: dict[str, float]) -> str | None:
    beyond = [
        f"{name} by {abs(drift[name]):.3g} (drift.max_{name}_change is {limit:g})"
        for name, limit in limits.items()
        if abs(drift.get(name) or 0) > limit
    ]
    return f"The clusters have drifted: {'; '.join(beyond)}." if beyond else None


def _total_variation(now: Array, before: Array, layout: Layout) -> Array:
    """By state. Today's jumps are all listed, so this is the mass that has moved onto them."""
    return layout.by_source.total(np.maximum(now - before, 0))


def _mean(values: Array, weights: Array) -> float:
    return float((values * weights).sum() / max(weights.sum(), 1e-300))
