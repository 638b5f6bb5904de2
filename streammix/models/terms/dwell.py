"""How long sessions stay. A family says what shape that takes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from streammix.models.coordinates import Coordinates
from streammix.models.document import Document
from streammix.models.dwells import DwellFamily, DwellParameters, saved_family
from streammix.models.groups import Array, Groups
from streammix.models.layout import Layout
from streammix.models.terms.base import Learner, Pool, Term


@dataclass(frozen=True, eq=False)
class Dwell(Term):
    part = "pace"

    family: DwellFamily
    parameters: DwellParameters
    prior: Array | None = None
    """Straight from an M-step: the totals that shrinkage added."""

    @classmethod
    def load(cls, document: Document, layout: Layout) -> Self | None:
        if document.kind == "discrete":
            return None
        family, saved = saved_family(document), [each.dwell or {} for each in document.clusters]
        parameters = {
            name: document.by_state([each.get(name) for each in saved], name)
            for name in family.parameter_scales
        }
        family.check(parameters)
        return cls(layout, family, parameters)

    def mean(self) -> Array:
        """[clusters, states], in seconds."""
        return self.family.mean(self.parameters)

    def at(self, clusters: Any, states: Any) -> DwellParameters:
        return {name: values[clusters, states] for name, values in self.parameters.items()}

    def take(self, clusters: Array) -> Self:
        return replace(self, parameters=self.at(clusters, slice(None)), prior=None)

    def aligned(self, layout: Layout, numbers: Array) -> Self:
        return replace(self, layout=layout, parameters=self.at(slice(None), np.maximum(numbers, 0)))

    def add_weights(self, weights: Array) -> None:
        self.family.add_weights(self.parameters, self.layout, weights)

    def columns_involving(self, states: Array) -> Array:
        """A jump's column also counts the dwell before it, wherever it leads."""
        return self.layout.columns_leaving(states)

    @property
    def parameter_count(self) -> int:
        return self.family.parameter_count(self.parameters)

    def coordinates(self, sums: Array) -> Iterator[Coordinates]:
        return self.family.coordinates(self.parameters, self.layout, sums)

    def by_state(self) -> dict[str, Array]:
        return {"mean_dwell": self.mean(), **self.family.columns(self.parameters)}

    @property
    def needs_format(self) -> int:
        return 2 if {"bins", "truncated"} & set(self.family.saved()) else 1

    def saved_header(self) -> dict[str, Any]:
        return {"dwell": self.family.saved()}

    def saved(self, cluster: int) -> dict[str, Any]:
        return {"dwell": {name: each[cluster].tolist() for name, each in self.parameters.items()}}

    def draw(self, clusters: Array, states: Array, random: np.random.Generator) -> Array:
        return self.family.sample(self.parameters, (clusters, states), random)


class DwellLearner(Learner[Dwell]):
    def __init__(self, pool: Pool, family: DwellFamily) -> None:
        self._layout, self._family = pool.layout, family
        self._typical = family.typical_totals(pool.layout, pool.sums)
        self._pooled = family.totals(pool.layout, pool.prior(Dwell.part))
        self._shrinks, self.signed_statistics = pool.shrinkage.pace > 0, family.signed_statistics

    def estimate(self, sums: Array, mixtures: Groups) -> Dwell:
        family, totals = self._family, self._family.totals(self._layout, sums)
        if not self._shrinks:
            return Dwell(self._layout, family, family.fit(totals, self._typical))
        prior = family.prior_totals(totals, self._pooled, self._typical)
        return Dwell(self._layout, family, family.fit(totals + prior, self._typical), prior)

    def log_prior(self, term: Dwell) -> Array | float:
        if term.prior is None:
            return 0.0
        return np.asarray(self._family.log_prior(term.parameters, term.prior).sum(axis=1))
