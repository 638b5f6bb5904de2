"""How much each regression and the chains count, by their scores on sessions that they never saw.

A few labels cannot choose among them, so the weights start from a prior that measured well, and
move as far as the labels ask. Their sum is what calibrates the probabilities.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from streammix.classifying.regression import minimise
from streammix.classifying.scores import log_softmax
from streammix.models.groups import Array

CHAINS = "chains"
PRIOR_WEIGHTS = {"route": 0.1, "shape": 0.2, "amount": 0.2, "attributes": 0.1, CHAINS: 0.06}
"""For scores of unit spread."""
_OWN_SPREAD, _SHARED_SPREAD = 1.0, 1.5  # Of the weights' logs, around those.
_BIAS_RIDGE = 0.1  # Toward the labels' shares; it only matters for a label that a fold lacks.
_DOUBT = 2.0  # Log-odds against the chains being right as they are, which few real logs bear out.
_SCALE_SPREAD = 0.15  # Of its log. True chains from few sessions overstate by about so much.
_NEGLIGIBLE = 1e-6
_LARGEST_LOG_WEIGHT = 8.0


@dataclass(frozen=True, eq=False)
class Blend:
    weights: Array
    """For each member's scores."""
    bias: Array
    chain_weight: float
    """For the chains' own log-probabilities: the chance that they are right, times their scale."""
    influence: Array
    """Each member's share in the result. The chains are the last."""

    @classmethod
    def fit(
        cls, names: list[str], scores: Array, chains: Array, labels: Array, weights: Array
    ) -> Self:
        """scores: [members, sessions, labels]. chains: their own log-probabilities."""
        centres = np.einsum("msk,s->mk", scores, weights / weights.sum())
        # With each label's scores together, sums over the labels run along whole arrays.
        standard = np.subtract(scores.mT, centres[..., None], order="C").mT
        spreads = np.sqrt(2 * np.einsum("msk,msk,s->m", standard, standard, weights))
        spreads = spreads / np.sqrt(weights.sum() * scores.shape[2])
        spreads[spreads < 1e-6] = np.inf  # Such a member's scores are rounding errors.
        standard /= spreads[:, None, None]
        prior = np.log([PRIOR_WEIGHTS[name] for name in names])
        factors, bias, loss = _most_probable(standard, labels, weights, prior)
        # Each bias that the blend has fitted to these very sessions gains it a half.
        chain_loss = -np.einsum("s,s->", chains[np.arange(labels.size), labels], weights)
        odds = loss + (bias.size - 1) / 2 - chain_loss - _DOUBT
        right = float(np.exp(-np.logaddexp(0, -odds)))
        scale = _chain_scale(chains, labels, weights) if right > _NEGLIGIBLE else 1.0
        own, influence = factors / spreads, (1 - right) * factors / factors.sum()
        influence[-1] += right
        bias = bias - np.einsum("m,mk->k", own, centres)
        return cls((1 - right) * own, (1 - right) * bias, right * scale, influence)

    def log_probabilities(self, scores: Array, chains: Array) -> Array:
        blended = np.einsum("m,msk->sk", self.weights, scores) + self.bias
        return log_softmax(blended + self.chain_weight * chains)


def _chain_scale(chains: Array, labels: Array, weights: Array) -> float:
    """The factor on their log-probabilities that calibrates them."""
    rows, chains = np.arange(labels.size), np.asfortranarray(chains)

    def objective(point: Array) -> tuple[float, Array]:
        scale = np.exp(point[0].clip(max=_LARGEST_LOG_WEIGHT))
        own, pull = log_softmax(scale * chains), point / _SCALE_SPREAD**2
        slopes = np.einsum("sk,sk->s", np.exp(own), chains) - chains[rows, labels]
        loss = pull[0] * point[0] / 2 - (own[rows, labels] * weights).sum()
        return float(loss), pull + scale * (slopes * weights).sum()

    first_step = 1 / (_SCALE_SPREAD**-2 + weights.sum())
    return float(np.exp(minimise(objective, np.zeros(1), np.array([first_step]))[0]))


def _most_probable(
    scores: Array, labels: Array, weights: Array, prior: Array
) -> tuple[Array, Array, float]:
    """The members' weights, the labels' biases, and the loss with the prior's."""
    members, rows = prior.size, np.arange(labels.size)
    precision = np.linalg.inv(_OWN_SPREAD**2 * np.eye(members) + _SHARED_SPREAD**2)
    counts = np.bincount(labels, weights, scores.shape[2]) + 0.5
    start = np.concatenate([prior, np.log(counts / counts.sum())])

    def objective(point: Array) -> tuple[float, Array]:
        factors, away = np.exp(point[:members].clip(max=_LARGEST_LOG_WEIGHT)), point - start
        own = log_softmax(np.einsum("m,msk->sk", factors, scores) + point[members:])
        errors = np.exp(own)
        errors[rows, labels] -= 1
        errors *= weights[:, None]
        pull = np.concatenate([precision @ away[:members], _BIAS_RIDGE * away[members:]])
        slopes = np.concatenate([factors * np.einsum("msk,sk->m", scores, errors), errors.sum(0)])
        loss = (pull * away).sum() / 2 - (own[rows, labels] * weights).sum()
        return float(loss), slopes + pull

    scale = 1 / np.concatenate([np.full(members, 1 + counts.sum() / 20), counts + _BIAS_RIDGE])
    best = minimise(objective, start, scale, tolerance=1e-6)
    return np.exp(best[:members].clip(max=_LARGEST_LOG_WEIGHT)), best[members:], objective(best)[0]
