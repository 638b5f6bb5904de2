"""What a profile's variance gains from the model's being an estimate too.

An estimate moves with the model's weights by a gradient G, so it gains G Σ Gᵀ, where Σ is their
covariance. A weighted mean also shares noise with the fit, through each session's score s: that
adds 2 B Σ Gᵀ, with B = Σ uᵢ yᵢ sᵢ. A corrected mean does not: its residuals are free of the path.
"""

from typing import Any

import numpy as np

from streammix.models.groups import Array, mixed
from streammix.results.profiles.means import Means
from streammix.results.profiles.outcomes import Observations


def added_variance(
    means: Means, sample: Observations, rows: Any, logits: Array, covariance: Array
) -> Array:
    """[clusters, columns].

    sample: weighted to stand for all sessions. rows: sparse, what decides each one's posterior.
    logits: the weights of the mixing term's columns.
    """
    posterior, by_column, added = sample.posterior, rows.T.tocsr(), []
    expected, width = mixed(means.of_columns.T, posterior), logits.shape[1]
    odds = logits @ by_column[:width]
    odds = np.exp(odds - odds.max(axis=0))

    def summed(factors: Array) -> Array:
        return np.asarray(by_column @ factors.T).T

    for cluster, u in enumerate(mixed(means.mixing, posterior) * sample.weights):
        if means.is_corrected:
            pairs = zip(posterior, means.of_columns, strict=True)
            slopes = np.hstack([summed(u * p * (expected - own[:, None])) for p, own in pairs])
            shared = np.zeros_like(slopes)
        else:
            shared = np.hstack([summed(u * p * sample.values) for p in posterior])
            slopes = -shared
            np.split(slopes, len(posterior), axis=1)[cluster][...] += summed(u * sample.values)
            # A score in the mixing term's columns is what the posterior adds to the prior.
            for own, prior in zip(np.split(shared, len(odds), 1), odds / odds.sum(0), strict=True):
                own[:, :width] -= (by_column[:width] @ (u * prior * sample.values).T).T
        slopes, shared = means.linearised(cluster, slopes), means.linearised(cluster, shared)
        added.append(((slopes + 2 * shared) * (np.nan_to_num(slopes) @ covariance)).sum(axis=1))
    return np.maximum(added, 0)
