"""Choosing among candidates by sessions that they were not fitted to."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from streammix.engines.logits import score_normalised
from streammix.errors import ConfigError
from streammix.fitting.candidates import Candidate
from streammix.models.groups import Array
from streammix.records import Record
from streammix.store.dataset import Dataset
from streammix.store.row_blocks import ShardBlock, fold

_HELD_OUT = 0.2


class HeldOut(Record):
    """Each is for one held-out session."""

    log_likelihood: float
    shortfall: float
    """From the best candidate, on the same sessions."""
    standard_error: float
    """Of the shortfall."""


def split(dataset: Dataset, seed: int) -> tuple[Dataset, Dataset]:
    """The sessions to fit, and those held out."""
    salt = -1 - seed  # The search's samples use the seed itself.
    training = dataset.only(partial(fold, salt, _HELD_OUT, 1))
    testing = dataset.only(partial(fold, salt, 0, _HELD_OUT))
    if testing.sessions < 2 or not training.sessions:
        raise ConfigError(
            f"{dataset.sessions} sessions are too few to hold some out. Use model.criterion: bic."
        )
    return training, testing


def compare(candidates: Sequence[Candidate], testing: Dataset) -> list[HeldOut]:
    weights = [each.model.weights(testing.layout) for each in candidates]
    testing.reads.times += 1
    totals, squares = np.zeros(len(weights)), np.zeros((len(weights), len(weights)))
    for block_totals, block_squares in testing.engine.map(
        partial(_moments, weights), testing.blocks
    ):
        totals, squares = totals + block_totals, squares + block_squares
    sessions, best = testing.weight, int(totals.argmax())
    shortfall = (totals[best] - totals) / sessions
    variance = np.maximum(squares[best] / sessions - shortfall**2, 0) / max(sessions - 1, 1)
    return [
        HeldOut(log_likelihood=total / sessions, shortfall=behind, standard_error=spread**0.5)
        for total, behind, spread in np.column_stack([totals, shortfall, variance]).tolist()
    ]


def simplest_good_enough(
    candidates: Sequence[Candidate], scores: Sequence[HeldOut], least_gain: float
) -> int:
    """least_gain: for one session."""
    good = [
        index
        for index, each in enumerate(scores)
        if each.shortfall <= each.standard_error or each.shortfall < least_gain
    ]
    return min(good, key=lambda index: (candidates[index].clusters, candidates[index].parameters))


def _moments(weights: Sequence[Array], block: ShardBlock) -> tuple[Array, Array]:
    """Each candidate's total log-density, and each pair's total squared difference."""
    live, scores = block.live(), (score_normalised(block, each, block.logits) for each in weights)
    densities, copies = (
        np.array([each.log_density[live] for each in scores]),
        block.rows().weights[live],
    )
    squares = np.array([((densities - own) ** 2 * copies).sum(axis=1) for own in densities])
    return (densities * copies).sum(axis=1), squares
