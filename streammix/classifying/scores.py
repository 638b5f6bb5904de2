"""From scores to probabilities and odds. Each array is [sessions, labels]."""

import numpy as np

from streammix.models.groups import Array

_DAMPING = 2.0  # Log-odds up to about this are kept as they are.


def log_softmax(scores: Array) -> Array:
    shifted = scores - scores.max(axis=1, keepdims=True)
    return np.asarray(shifted - np.log(np.exp(shifted).sum(axis=1, keepdims=True)))


def log_odds(scores: Array) -> Array:
    """Of each label against the rest; exact even where a probability rounds to 1."""
    own, rows, best = log_softmax(scores), np.arange(len(scores)), scores.argmax(axis=1)
    others = own.copy("K")
    others[rows, best] = -np.inf
    rest, second = np.log1p(-np.exp(others)), others.max(axis=1)
    rest[rows, best] = second + np.log(np.exp(others - second[:, None]).sum(axis=1))
    return np.asarray(own - rest)


def damped(scores: Array) -> Array:
    return np.asarray(np.arcsinh(log_odds(scores) / _DAMPING))
