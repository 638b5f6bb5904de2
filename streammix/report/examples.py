"""The store's sample of real sessions, each with its probability of being in each cluster."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streammix.engines.passes import score
from streammix.models.groups import Array
from streammix.store.dataset import Dataset
from streammix.store.examples import Examples, read_examples

_LENGTHS_SHOWN = (0.25, 0.5, 0.75, 0.9)  # As quantiles of a cluster's sessions.
_MOST_TRIED = 200


@dataclass(frozen=True, eq=False)
class ScoredExamples:
    examples: Examples
    posterior: Array
    """[clusters, sessions]"""

    @classmethod
    def of(cls, dataset: Dataset, weights: Array) -> "ScoredExamples":
        examples = read_examples(dataset)
        if not examples.visits.size:
            return cls(examples, np.zeros((len(weights), 0)))
        return cls(examples, score(examples.block, weights).posterior)

    @property
    def size(self) -> int:
        return int(self.examples.visits.size)

    @cached_property
    def owner(self) -> Array:
        """Each visit's session."""
        return np.repeat(np.arange(self.size), np.diff(self.examples.offsets))

    @cached_property
    def durations(self) -> Array:
        """Each session's total of known dwells; NaN if it has none."""
        examples, known = self.examples, np.isfinite(self.examples.dwell)
        totals = np.bincount(self.owner[known], examples.dwell[known], self.size)
        # Only the start of a very long session is kept, so the rest is taken to go at its pace.
        scaled = totals * examples.visits / np.diff(examples.offsets)
        return np.where(np.bincount(self.owner[known], minlength=self.size), scaled, np.nan)

    def weights(self, cluster: int | None) -> Array:
        """How much each session counts in a cluster, or in all together."""
        return np.ones(self.size) if cluster is None else self.posterior[cluster]

    def quartiles(self, values: Array, cluster: int | None) -> list[float] | None:
        """Of one value for each session; None with too little to go on."""
        known = np.isfinite(values)
        weights = self.weights(cluster)[known]
        if weights.sum() < 0.5:
            return None
        found = np.quantile(
            values[known], [0.25, 0.5, 0.75], weights=weights, method="inverted_cdf"
        )
        return [float(value) for value in found]

    def visits_of(self, session: int) -> tuple[Array, Array]:
        """States and dwells."""
        own = slice(*self.examples.offsets[session : session + 2])
        return self.examples.state[own], self.examples.dwell[own]

    def typical(self, cluster: int) -> list[int]:
        """Sessions with different paths, from short to long, out of the cluster's surer half."""
        members = np.flatnonzero(self.posterior.argmax(axis=0) == cluster)
        if not members.size:
            return []
        lengths, probability = self.examples.visits, self.posterior[cluster]
        surer = probability[members] >= min(np.median(probability[members]), 0.9)
        by_path: dict[bytes, int] = {}
        for length in np.quantile(lengths[members], _LENGTHS_SHOWN):
            order = np.lexsort((np.abs(lengths[members] - length), ~surer))
            for session in members[order[:_MOST_TRIED]].tolist():
                if (path := self.visits_of(session)[0].tobytes()) not in by_path:
                    by_path[path] = session
                    break
        return sorted(by_path.values(), key=lambda session: lengths[session])
