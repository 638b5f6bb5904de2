"""Which unlabelled sessions would teach the regressions most.

A weight's precision is what the labelled sessions have told of it. A session is worth the variance
that its label would take from the predictions for all sessions. So it is uncertain, has features
that are common and little labelled, and is unlike those chosen before it.
"""

from streammix.classifying.features import Matrix
from streammix.models.groups import Array

_PRIOR_PRECISION = 1.0  # About the regressions' ridge, for routes of length 1.


def most_useful(labelled: Matrix, unlabelled: Matrix, doubts: Array, count: int) -> list[int]:
    """Rows are routes of length 1. doubts: 1 - Σ probability², for each unlabelled session."""
    squares = (unlabelled**2).astype(float)
    precision = _PRIOR_PRECISION + doubts.mean() / 2 * (labelled**2).sum(axis=0)
    need, open_doubts, chosen = doubts @ squares, doubts / 2, list[int]()
    for _ in range(min(count, doubts.size)):
        gains = open_doubts * (squares @ (need / precision**2))
        gains /= 1 + open_doubts * (squares @ (1 / precision))
        gains[chosen] = -1
        chosen.append(best := int(gains.argmax()))
        own = slice(*squares.indptr[best : best + 2])
        precision[squares.indices[own]] += open_doubts[best] * squares.data[own]
    return chosen
