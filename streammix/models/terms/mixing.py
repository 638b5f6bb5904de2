"""How large each cluster is."""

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
from streammix.models.covariates import Covariates
from streammix.models.document import Document, require_ones
from streammix.models.groups import Array, Groups
from streammix.models.layout import ROWS, Layout
from streammix.models.probabilities import choose, floored, ladder, safe_log
from streammix.models.terms.base import TRACE, Learner, Pool, Term


@dataclass(frozen=True, eq=False)
class Mixing(Term):
    part = "mixing"

    weight: Array

    @classmethod
    def load(cls, document: Document, layout: Layout) -> Self:
        weight = np.array([cluster.weight for cluster in document.clusters])
        require_ones(weight.sum(), "the weights")
        return cls(layout, weight)

    @property
    def covariates(self) -> Covariates | None:
        return None

    def take(self, clusters: Array) -> Self:
        return replace(self, weight=self.weight[clusters])

    def aligned(self, layout: Layout, numbers: Array) -> Self:
        return replace(self, layout=layout)

    def add_weights(self, weights: Array) -> None:
        weights[:, ROWS] += safe_log(self.weight)

    @property
    def parameter_count(self) -> int:
        return int(self.weight.size - 1)

    def coordinates(self, sums: Array) -> Iterator[Coordinates]:
        outcomes = [
            Alternative([ParameterName(number, "weight")], cells[[ROWS]])
            for number, cells in enumerate(cell_numbers(sums), start=1)
        ]
        yield multinomial((0,), self.weight, outcomes, sums)

    def saved(self, cluster: int) -> dict[str, Any]:
        return {"weight": float(self.weight[cluster])}

    def draw(self, sessions: int, random: np.random.Generator) -> Array:
        return choose(ladder(self.weight[None]), np.zeros(sessions, np.int64), random)


class MixingLearner(Learner[Mixing]):
    def __init__(self, pool: Pool) -> None:
        self._layout = pool.layout

    def estimate(self, sums: Array, mixtures: Groups) -> Mixing:
        return Mixing(self._layout, self.weights(sums, mixtures))

    @staticmethod
    def weights(sums: Array, mixtures: Groups) -> Array:
        return floored(sums[:, ROWS] + TRACE, mixtures, mixtures.sizes)
