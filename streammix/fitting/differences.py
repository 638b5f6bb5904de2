"""Where a cluster's difference from all sessions comes from."""

import numpy as np

from streammix.models.family import Family
from streammix.models.model import Model

PARTS = ("entry", "route", "pace", "exit")


def sources_of_difference(model: Model, family: Family) -> list[dict[str, float]]:
    """For each cluster, each term's share of what its sessions gain over the pooled chain."""
    assert model.sums is not None
    gains = [
        model.weights(family.layout, [part]) - family.one_kind.weights(family.layout, [part])
        for part in PARTS
    ]
    by_part = np.maximum(np.einsum("pkf,kf->kp", gains, model.sums), 0)
    shares = by_part / np.maximum(by_part.sum(axis=1, keepdims=True), 1e-6)
    return [dict(zip(PARTS, own, strict=True)) for own in shares.tolist()]
