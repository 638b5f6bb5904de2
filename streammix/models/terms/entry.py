"""Where sessions begin."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from streammix.models.coordinates import (
    Alternative,
    Coordinates,
    ParameterName,
    cell_numbers,
    multinomial,
)
from streammix.models.document import Document, require_ones
from streammix.models.groups import Array, Groups
from streammix.models.layout import Layout, Statistic
from streammix.models.probabilities import FLOOR, choose, floored, ladder, safe_log
from streammix.models.terms.base import TRACE, Learner, Pool, Term


@dataclass(frozen=True, eq=False)
class Entry(Term):
    part = "entry"
    statistics = (Statistic.FIRST,)

    p: Array
    """[clusters, states]"""

    @classmethod
    def load(cls, document: Document, layout: Layout) -> Self:
        p = document.by_state([cluster.initial for cluster in document.clusters], "initial")
        require_ones(p.sum(axis=1), "each cluster's initial")
        return cls(layout, p)

    def take(self, clusters: Array) -> Self:
        return replace(self, p=self.p[clusters])

    def aligned(self, layout: Layout, numbers: Array) -> Self:
        return replace(self, layout=layout, p=self.p[:, np.maximum(numbers, 0)])

    def add_weights(self, weights: Array) -> None:
        weights[:, self.layout.of(Statistic.FIRST)] += safe_log(self.p)

    def weights_of_unseen(self, unseen: Array) -> Array:
        starts = self.layout.columns_of(Statistic.FIRST) & self.layout.columns_leaving(unseen)
        return np.asarray(starts * np.log(FLOOR))

    @property
    def parameter_count(self) -> int:
        return int(self.p.size - len(self.p))

    def coordinates(self, sums: Array) -> Iterator[Coordinates]:
        for cluster, cells in enumerate(self.layout.read(cell_numbers(sums), Statistic.FIRST)):
            outcomes = [
                Alternative([ParameterName(cluster + 1, "initial", state)], cells[[number]])
                for number, state in enumerate(self.layout.states)
            ]
            yield multinomial((1, cluster), self.p[cluster], outcomes, sums)

    def by_state(self) -> dict[str, Array]:
        return {"initial": self.p}

    def saved(self, cluster: int) -> dict[str, Any]:
        return {"initial": self.p[cluster].tolist()}

    def draw(self, clusters: Array, random: np.random.Generator) -> Array:
        return choose(ladder(self.p), clusters, random)


class EntryLearner(Learner[Entry]):
    def __init__(self, pool: Pool) -> None:
        self._layout, self._strength = pool.layout, pool.shrinkage.entry
        self._one = pool.layout.read(pool.one_observation, Statistic.FIRST)
        self._states = Groups.one(self._one.size)

    def estimate(self, sums: Array, mixtures: Groups) -> Entry:
        counts = self._layout.read(sums, Statistic.FIRST) + (self._strength + TRACE) * self._one
        return Entry(self._layout, floored(counts, self._states, self._one.size))

    def log_prior(self, term: Entry) -> Array | float:
        return self._strength and self._strength * (safe_log(term.p) * self._one).sum(axis=1)
