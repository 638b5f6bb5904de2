"""Searching for blocks of states by BIC, after Melnykov (2016).

With the posteriors held fixed, any partition's likelihood follows from the sums alone, and is a
lower bound on what EM then reaches. So most steps need no pass over the data.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from streammix.fitting.candidates import Candidate
from streammix.fitting.em import Limits, Problem, climb
from streammix.models.groups import Array
from streammix.models.layout import Statistic
from streammix.models.terms.ties import Ties
from streammix.store.dataset import Dataset

_NEGLIGIBLE = 1e-6  # A smaller gain may be rounding, and chasing it need never end.


@dataclass(frozen=True)
class _Counts:
    by_state: Array
    """[states, clusters, outcomes]: the expected jumps, and exits, out of each state."""
    price: float
    """What BIC charges for a block, in log-likelihood."""

    @classmethod
    def of(cls, candidate: Candidate) -> "_Counts":
        layout, sums = candidate.family.layout, candidate.ascent.sums
        states = len(layout.states)
        counts = sums[:, layout.jumps].reshape(-1, states, states)
        if candidate.family.exit:
            counts = np.dstack([counts, layout.read(sums, Statistic.EXIT)])
        price = len(sums) * (counts.shape[2] - 1) * math.log(candidate.weight) / 2
        return cls(counts.transpose(1, 0, 2), price)

    def totals(self, block_of: Array) -> Array:
        return np.stack(
            [self.by_state[block_of == b].sum(axis=0) for b in range(block_of.max() + 1)]
        )

    def worth(self, block_of: Array) -> float:
        totals = self.totals(block_of)
        return float(_fit(totals).sum() - self.price * len(totals))

    def merged(self, block_of: Array) -> Array:
        """With the two blocks joined that lose least by it."""
        totals = self.totals(block_of)
        alone, loss = _fit(totals), np.full((len(totals),) * 2, np.inf)
        for block, own in enumerate(totals):
            loss[block, :block] = alone[block] + alone[:block] - _fit(own + totals[:block])
        one, other = np.unravel_index(loss.argmin(), loss.shape)
        return _renumbered(np.where(block_of == one, other, block_of))

    def split(self, block_of: Array) -> Array:
        """With a new block around the state that gains most by leaving its own."""
        own = self.totals(block_of)[block_of]
        gain = _fit(own - self.by_state) + _fit(self.by_state) - _fit(own)
        gain[np.bincount(block_of)[block_of] == 1] = -np.inf
        divided = block_of.copy()
        divided[gain.argmax()] = block_of.max() + 1
        return self.settled(divided)

    def settled(self, block_of: Array) -> Array:
        """With single states moved to other blocks for as long as that gains."""
        block_of, totals, moved = block_of.copy(), self.totals(block_of), True
        while moved:
            moved = False
            for state, own in enumerate(self.by_state):
                here = block_of[state]
                totals[here] -= own
                gain = _fit(totals + own) - _fit(totals)
                if gain.max() > gain[here] + _NEGLIGIBLE and (block_of == here).sum() > 1:
                    block_of[state], moved = gain.argmax(), True
                totals[block_of[state]] += own
        return block_of


def find_blocks(
    candidate: Candidate, dataset: Dataset, direction: str, limits: Limits
) -> Candidate:
    """backward starts with every state alone, and merges; forward with one block, and splits."""
    states = len(dataset.layout.states)
    step, last = (_Counts.merged, 1) if direction == "backward" else (_Counts.split, states)
    block_of = np.arange(states) if direction == "backward" else np.zeros(states, np.int64)
    counts = _Counts.of(candidate)
    while block_of.max() + 1 != last:
        if counts.worth(trial := step(counts, block_of)) <= counts.worth(block_of):
            break
        block_of = trial
    block_of = counts.settled(block_of)
    best = _refitted(candidate, block_of, dataset, limits)
    # The bound is cautious, so go on with true likelihoods while they allow.
    while block_of.max() + 1 != last:
        counts = _Counts.of(best)
        trial = counts.settled(step(counts, block_of))
        rival = _refitted(best, trial, dataset, limits)
        if rival.criteria["bic"] <= best.criteria["bic"]:
            break
        best, block_of = rival, trial
    return best


def _refitted(candidate: Candidate, block_of: Array, dataset: Dataset, limits: Limits) -> Candidate:
    family = replace(candidate.family, ties=Ties(block_of))
    ascent = climb(Problem(family, dataset.data), [candidate.ascent.restarted()], limits)[0]
    return replace(candidate, family=family, ascent=ascent)


def _fit(counts: Array) -> Array:
    """[..., clusters, outcomes] to [...]: Σ n log(n / N), the best that one row can do."""
    counts = np.maximum(counts, 1e-100)
    return np.asarray((counts * np.log(counts / counts.sum(axis=-1, keepdims=True))).sum((-1, -2)))


def _renumbered(block_of: Array) -> Array:
    return np.unique(block_of, return_inverse=True)[1]
