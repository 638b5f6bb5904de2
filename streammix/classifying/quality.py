"""How good some probabilities are. Each table of them is [sessions, labels]."""

import numpy as np

from streammix.classifying.records import CalibrationBin, Quality
from streammix.classifying.scores import log_odds
from streammix.models.groups import Array

_MOST_BINS, _SESSIONS_A_BIN = 10, 30  # With fewer, a bin's share of right answers is noise.
_LEAST_LOG = np.log(1e-15)  # So that one confident mistake does not make the whole loss.


def judge(log_probabilities: Array, labels: Array, weights: Array) -> Quality:
    right = log_probabilities.argmax(axis=1) == labels
    own = log_probabilities[np.arange(labels.size), labels].clip(min=_LEAST_LOG)
    claimed = np.exp(log_probabilities.max(axis=1))
    count = int(np.clip(labels.size // _SESSIONS_A_BIN, 2, _MOST_BINS))
    edges = np.quantile(claimed, np.arange(1, count) / count)
    bins = np.unique(edges.searchsorted(claimed), return_inverse=True)[1]
    sizes, claims, hits = (np.bincount(bins, weights * each) for each in (1, claimed, right))
    return Quality(
        accuracy=np.average(right, weights=weights),
        auc=aucs(log_odds(log_probabilities), labels, weights).mean(),
        log_loss=-np.average(own, weights=weights),
        calibration_error=np.abs(claims - hits).sum() / sizes.sum(),
        calibration=[
            CalibrationBin(sessions=sessions, claimed=claim, right=hit)
            for sessions, claim, hit in zip(
                np.bincount(bins).tolist(), claims / sizes, hits / sizes, strict=True
            )
        ],
    )


def aucs(scores: Array, labels: Array, weights: Array) -> Array:
    """For each label, the chance that one of its sessions outscores another's; a tie is a half."""
    found = []
    for label, column in enumerate(scores.T):
        rank = np.unique(column, return_inverse=True)[1]
        own, rest = (
            np.bincount(rank, weights * side) for side in (labels == label, labels != label)
        )
        found.append((own * (rest.cumsum() - rest / 2)).sum() / (own.sum() * rest.sum()))
    return np.array(found)


def auc_standard_error(areas: Array, counts: Array) -> float:
    """Of their mean, by Hanley and McNeil (1982). Two labels have one area between them."""
    rest, areas = counts.sum() - counts, areas.clip(0.5, 1)
    own_pairs, other_pairs = areas / (2 - areas) - areas**2, 2 * areas**2 / (1 + areas) - areas**2
    variances = areas * (1 - areas) + (counts - 1) * own_pairs + (rest - 1) * other_pairs
    return float(np.sqrt((variances.clip(min=0) / (counts * rest)).mean() / (counts.size - 1)))
