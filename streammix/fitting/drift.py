"""How far the clusters have moved since an earlier model."""

import numpy as np

from streammix.fitting.naming import match_clusters
from streammix.models.groups import Array
from streammix.models.layout import Layout, Statistic
from streammix.models.model import Model
from streammix.records import Record
from streammix.store.dataset import Dataset, expected_under


class ClusterDrift(Record):
    cluster: int
    previous_cluster: int
    name: str | None
    share: float
    dwell: float | None
    jumps: float


class Drift(Record):
    """The largest of each measure, and each pair of matched clusters. See DriftSettings."""

    share: float
    jumps: float
    dwell: float | None
    log_likelihood: float | None
    log_likelihood_per_session: dict[str, float | None]
    new_states: list[str]
    clusters: list[ClusterDrift]


def measure_drift(model: Model, previous: Model, dataset: Dataset) -> Drift:
    dataset = dataset.remembering(model, previous)
    layout, unseen = dataset.layout, previous.unseen(dataset.layout)
    usable, sums = previous.for_layout(layout), expected_under(model, dataset).sums
    now, before = model.aligned(layout), usable.aligned(layout)
    jumps_before = before.jumps.p * ~layout.columns_touching(unseen)[layout.jumps]
    leaving = layout.by_context.total(sums[:, layout.jumps])
    jumps_now = now.jumps.p
    if now.exits and before.exits:  # Leaving is one more place to go.
        jumps_now = jumps_now * layout.by_context.spread(1 - now.exits.p)
        jumps_before = jumps_before * layout.by_context.spread(1 - before.exits.p)
        leaving = leaving + layout.read(sums, Statistic.EXIT)
    clusters, dwells = [], []
    for old, new in zip(*match_clusters(model, previous, dataset), strict=True):
        if now.dwell and before.dwell:
            ratio = now.dwell.mean()[new] / before.dwell.mean()[old]
            known = now.dwell.family.known(layout, sums[new])
            dwells.append(_mean(np.abs(np.log(ratio)), known * ~unseen))
        moved = _total_variation(jumps_now[new], jumps_before[old], layout)
        if now.exits and before.exits:
            moved = moved + np.maximum(now.exits.p[new] - before.exits.p[old], 0)
        clusters.append(
            ClusterDrift(
                cluster=new + 1,
                previous_cluster=old + 1,
                name=model.names[new],
                share=now.mixing.weight[new] - before.mixing.weight[old],
                dwell=dwells[-1] if dwells else None,
                jumps=_mean(moved, leaving[new]),
            )
        )
    gone = np.delete(before.mixing.weight, [each.previous_cluster - 1 for each in clusters])
    added = np.delete(now.mixing.weight, [each.cluster - 1 for each in clusters])
    then = previous.log_likelihood_per_session if usable.terms == previous.terms else None
    today = float(expected_under(usable, dataset).log_likelihood[0]) / dataset.weight
    return Drift(
        share=max([*(abs(each.share) for each in clusters), *gone, *added]),
        jumps=max(each.jumps for each in clusters),
        dwell=max(dwells, default=None),
        log_likelihood=None if then is None else today - then,
        log_likelihood_per_session={
            "previous_model_then": then,
            "previous_model_now": today,
            "model_now": model.log_likelihood_per_session,
        },
        new_states=[state for state, new in zip(layout.states, unseen, strict=True) if new],
        clusters=clusters,
    )


def beyond_limits(drift: Drift | None, limits: dict[str, float]) -> str | None:
    beyond = [
        f"{name} by {abs(drift[name]):.3g} (drift.max_{name}_change is {limit:g})"
        for name, limit in limits.items()
        if drift and abs(drift[name] or 0) > limit
    ]
    return f"The clusters have drifted: {'; '.join(beyond)}." if beyond else None


def _total_variation(now: Array, before: Array, layout: Layout) -> Array:
    """By context. Today's jumps are all listed, so this is the mass that has moved onto them."""
    return layout.by_context.total(np.maximum(now - before, 0))


def _mean(values: Array, weights: Array) -> float:
    return float((values * weights).sum() / max(weights.sum(), 1e-300))
